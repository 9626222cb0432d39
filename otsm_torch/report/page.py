"""One self-contained HTML page. All that goes into it is escaped."""

import base64
from html import escape
from pathlib import Path
from urllib.parse import quote

from matplotlib.figure import Figure

from ..io.files import write_text
from ..io.tables import Rows, as_html
from .style import save


class Page:
    """Builds ``report.html`` in a folder, and saves each figure beside it."""

    def __init__(self, folder: Path, title: str, lead: str) -> None:
        self.folder = folder
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>", f'<p class="lead">{escape(lead)}</p>']

    def section(self, heading: str, text: str = "") -> None:
        self._parts.append(f"<h2>{escape(heading)}</h2>")
        if text:
            self.paragraph(text)

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def lines(self, text: str) -> None:
        """Show text as a terminal would."""
        self._parts.append(f'<pre class="lines">{escape(text.strip())}</pre>')

    def figures(self, figures: dict[str, Figure]) -> None:
        """Show figures side by side where there is room. The keys name their files."""
        images = []
        for name, figure in figures.items():
            save(figure, self.folder / name)
            png = (self.folder / f"{name}.png").read_bytes()
            source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
            images.append(f'<img alt="{escape(str(figure.get_label()))}" src="{source}">')
        self._parts.append(f'<div class="figures">{"".join(images)}</div>')

    def table(self, rows: Rows) -> None:
        self._parts.append(f'<div class="wide">{as_html(rows)}</div>')

    def finish(self, settings: str) -> None:
        """Add links to the folder's data and the settings, and write the page."""
        files = sorted(path.name for kind in ("csv", "npz", "mat", "pdf") for path in self.folder.glob(f"[!.]*.{kind}"))
        self.section("Data", "The numbers and the figures of this page lie beside it.")
        links = [f'<a href="{quote(name)}">{escape(name)}</a>' for name in files]
        self._parts.append(f"<p>{', '.join(links)}</p>")
        self.section("Settings")
        style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += f"<title>{self._title}</title><style>{style}</style>"
        body = "\n".join([*self._parts, f'<pre class="wide">{escape(settings)}</pre>'])
        html = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        write_text(self.folder / "report.html", html)
