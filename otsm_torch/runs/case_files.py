"""The files that ``vary``, ``cases`` and ``rivals`` name. Those settings stay text until a case is built from them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..simulation.keys import FILE_SETTINGS
from ..support.errors import SettingError
from .classes import CHOICES, built_in, settings_of
from .values import parse_call

CASE_SETTINGS = "vary", "cases", "rivals"


def with_files(value: Any, renamed: Callable[[str], str], key: str = "") -> Any:
    """One of those settings, with the name of each file in it passed through ``renamed``."""
    if isinstance(value, dict):
        return {name: with_files(item, renamed, name) for name, item in value.items()}
    if isinstance(value, list):
        return [with_files(item, renamed, key) for item in value]
    if not isinstance(value, str):
        return value
    if str(key).lower().rpartition(".")[2] in FILE_SETTINGS:
        return renamed(value)
    call = re.sub(r"\w*Path\(('.*?')\)", r"\1", value)  # As an object from Python is stored.
    for file in _files_in_call(call):
        if (new_name := renamed(file)) != file:
            as_argument = rf"""(?<=[(,=])\s*(['"]?){re.escape(file)}\1(?=\s*[,)])"""
            value = call = re.sub(as_argument, repr(new_name).replace("\\", r"\\"), call)
    return value


def found_from(folder: Path, value: Any) -> Any:
    """One of those settings from a config in that folder, where a file is looked for if the current one lacks it."""

    def found(file: str) -> str:
        is_beside_config = not Path(file).exists() and (folder / file).is_file()
        return (folder / file).as_posix() if is_beside_config else file

    return with_files(value, found)


def as_first_named(text: str) -> str:
    """For a label: the text with the copies in a run folder called by their files' own names."""
    return re.sub(r"""[^'"]*inputs/[0-9a-f]{12}-""", "", text)


def _files_in_call(text: str) -> list[str]:
    """Those of a call such as ``SampledWindow('taper.txt')``."""
    try:
        name, positional, named = parse_call("", text)
    except SettingError:
        return []  # The case will refuse it.
    ours = {name.lower(): owner for kind in CHOICES for name, owner in built_in(kind).items()}
    settings = settings_of(ours[name.lower()]) if name.lower() in ours else {}
    arguments = dict(zip(settings, positional, strict=False)) | named
    return [argument for setting, argument in arguments.items() if setting in FILE_SETTINGS]
