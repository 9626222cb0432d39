"""SigMF archives: the pair of files in a tar or a zip file. The samples of a compressed one cannot be read in place."""

import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

from ..support.errors import SettingError
from .formats import SampleFile
from .sigmf_files import META_SUFFIX, open_sigmf

_SUFFIXES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_DAMAGE = tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError


class _TemporaryFolder:
    """It is removed when nothing refers to it any more."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="otsm-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(_SUFFIXES)


def open_archive(path: Path) -> SampleFile:
    """Its one recording, from an unpacked copy that lasts as long as the result."""
    folder = _TemporaryFolder()
    try:
        meta_paths = [file for file in _unpack(path, folder.path) if file.suffix == META_SUFFIX]
    except _DAMAGE as error:
        reason = str(error).partition("\n")[0].rstrip(":")
        raise SettingError(f"the archive {path} cannot be unpacked ({reason}): copy it again, or unpack it") from None
    if len(meta_paths) != 1:
        raise SettingError(f"the archive {path} holds {len(meta_paths)} recordings: unpack it, and give one of them")
    try:
        return replace(open_sigmf(meta_paths[0]), keeps_alive=folder)
    except SettingError as error:
        raise SettingError(str(error).replace(str(folder.path), str(path))) from None


def _unpack(path: Path, folder: Path) -> Iterator[Path]:
    """Each file is copied without its folders, so that no name can lead elsewhere."""
    for name, size, source in _members(path):
        target = folder / Path(name).name
        if target.name.startswith("._"):  # macOS adds such a file of attributes beside each true one.
            continue
        if size > shutil.disk_usage(folder).free:
            raise OSError(f"{folder.parent} has no room for {size:,} bytes")
        with source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        yield target


def _members(path: Path) -> Iterator[tuple[str, int, IO[bytes]]]:
    """The name, the size and the contents of each regular file."""
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    yield entry.filename, entry.file_size, zipped.open(entry)
    else:
        with tarfile.open(path) as tarred:
            for member in tarred:
                if member.isfile() and (contents := tarred.extractfile(member)):
                    yield member.name, member.size, contents
