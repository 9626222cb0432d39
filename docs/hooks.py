"""For MkDocs: equations become MathML, so that the site needs no network, and docstrings' examples become code."""

import html
import re
from typing import Any

import griffe
from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(page_html: str, **context: Any) -> str:
    return _EQUATION.sub(
        lambda found: convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline"), page_html
    )


class Examples(griffe.Extension):
    """Griffe reads doctests only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **context: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
