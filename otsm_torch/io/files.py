"""Reading text as people save it, and writing files so that a kill never leaves half of one."""

import codecs
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from ..support.errors import SettingError


class HeldFileError(PermissionError):
    """A file could not be replaced, because another program has it open."""


def check_file(path: str | Path, what: str, max_megabytes: int) -> Path:
    """``path``, if it names a file within the size limit. ``what`` is the setting that gave it."""
    try:
        path = Path(path).expanduser()
        status = path.stat()
    except PermissionError as error:
        raise SettingError(f"{what}: cannot read {path}: {error.strerror}") from None
    except (OSError, RuntimeError, ValueError):
        raise SettingError(f"{what}: there is no file {path}: check the path") from None
    if path.is_dir():
        raise SettingError(f"{what}: {path} is a folder: name a file in it")
    if not path.is_file():
        raise SettingError(f"{what}: {path} is a pipe or a device: save what it gives in a file, and name that")
    if status.st_size > max_megabytes * 2**20:
        raise SettingError(f"{what}: {path} is over the limit of {max_megabytes} MB: is it the right file?")
    return path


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
def replacing(path: Path, patience_seconds: float = 5.0) -> Iterator[Path]:
    """Yield a scratch name with the same suffix, and move it onto ``path`` once it is written.

    Windows refuses the move while a viewer or a virus scanner holds the file, so it is tried again. If the file stays
    held, what was written is kept under its `waiting_name`.

    A link is followed, and stays a link. A named pipe or a device cannot be replaced, so it is yielded itself.
    """
    if is_stream(path):
        yield path
        return
    scratch_name = f".{path.stem}.{secrets.token_hex(4)}.part{path.suffix}"
    if path.is_symlink():
        path = Path(os.path.realpath(path))
    scratch = path.with_name(scratch_name)
    try:
        yield scratch
        if _move(scratch, path, patience_seconds):
            with suppress(OSError):
                waiting_name(path).unlink(missing_ok=True)
            return
        kept = f", so the new one is {waiting_name(path)}" if _move(scratch, waiting_name(path), 0) else ""
        raise HeldFileError(f"another program holds {path}{kept}: close that program, and repeat the command")
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    """Whether it is a named pipe or a device, or a link to one."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_not_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write a file that is also read, under whatever name."""
    existing = [path for path in inputs if path.exists()]
    for output in outputs:
        if output.exists() and any(map(output.samefile, existing)):
            raise SettingError(f"--out: {output} is an input, and writing it would lose it: choose another --out")


def move_file(source: Path, target: Path) -> None:
    """Put a finished file in the place of ``target``, as `replacing` does."""
    with replacing(target) as scratch:
        if scratch == target:
            with source.open("rb") as file, target.open("wb") as stream:
                shutil.copyfileobj(file, stream)
            source.unlink()
        else:
            shutil.move(source, scratch)


def waiting_name(path: Path) -> Path:
    """Where a file's newer content lies while another program holds the file."""
    return path.with_name(f"{path.stem}.new{path.suffix}")


def _move(source: Path, target: Path, patience_seconds: float) -> bool:
    deadline = time.monotonic() + patience_seconds
    pause = 0.01
    while True:
        try:
            os.replace(source, target)  # noqa: PTH105
        except PermissionError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(pause)
            pause = min(2 * pause, 0.25)
        else:
            return True


def write_text(path: Path, text: str, patience_seconds: float = 5.0) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path, patience_seconds) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write ``.mat`` for MATLAB or else ``.npz``, atomically."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".mat":
            savemat(file, arrays)
        else:
            np.savez(file, **arrays)
