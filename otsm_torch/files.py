"""Reading text as people save it, and writing files so that a kill never leaves half of one."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from .errors import SettingError


def check_file(path: str | Path, what: str, max_megabytes: int) -> Path:
    """``path``, if it names a file within the size limit. ``what`` is the setting that gave it."""
    try:
        path = Path(path).expanduser()
        found = path.is_file()
    except (OSError, RuntimeError):
        found = False
    if not found:
        raise SettingError(f"{what}: there is no file {path}: check the path")
    if Path(path).stat().st_size > max_megabytes * 2**20:
        raise SettingError(f"{what}: {path} is over the limit of {max_megabytes} MB: is it the right file?")
    return Path(path)


def read_text(path: str | Path, what: str, max_megabytes: int) -> str:
    """A file's text with plain line ends and spaces, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        data = check_file(path, what, max_megabytes).read_bytes()
    except OSError as error:
        raise SettingError(f"{what}: cannot read {path}: {error.strerror}") from None
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n")
            return text.translate({0x0D: "\n", 0xA0: " ", 0x202F: " ", 0x2212: "-"})
    raise SettingError(f"{what}: {path} is not a text file: save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch name with the same suffix, and move it onto ``path`` once it is written."""
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write ``.mat`` for MATLAB or else ``.npz``, atomically."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".mat":
            savemat(file, arrays)
        else:
            np.savez(file, **arrays)
