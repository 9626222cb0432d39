"""SigMF recordings: a file of samples and one of metadata, side by side or in a tar or a zip archive."""

import copy
import json
import lzma
import shutil
import tarfile
import tempfile
import warnings
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from ..io.files import check_file, read_text, write_text
from ..io.tables import Rows
from ..support.errors import SettingError, check_count, check_number
from .formats import Encoding, SampleFile

DATA_SUFFIX = ".sigmf-data"
META_SUFFIX = ".sigmf-meta"
ANY_SIZE = 2**30  # In megabytes.
_GENERATOR = "otsm-torch"
_ARCHIVE_SUFFIXES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_DAMAGE = tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError


def open_sigmf(path: Path) -> SampleFile:
    """Either file of the pair names it."""
    meta_path = path.with_suffix(META_SUFFIX)
    if not meta_path.exists() and path.is_file():
        raise SettingError(f"{meta_path} is missing: restore it, or give --format, such as cf32, and --sample_rate_hz")
    text = read_text(meta_path, "recording", 256)
    try:
        metadata = json.loads(text)
        fields = metadata["global"]
        datatype = fields["core:datatype"].strip()
        headers = [capture.get("core:header_bytes", 0) for capture in metadata.get("captures") or [{}]]
    except json.JSONDecodeError as error:
        raise SettingError(
            f"{meta_path} is not JSON, at line {error.lineno} ({error.msg}): mend or restore it"
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise SettingError(
            f"{meta_path} is not SigMF metadata with a global core:datatype: restore it, "
            "or give the file of samples with --format and --sample_rate_hz"
        ) from None
    channels = check_count(f"{meta_path}: core:num_channels", fields.get("core:num_channels", 1))
    if channels == 2 and datatype.startswith("r"):  # I and Q, as the sigmf package converts them from a WAV file.
        datatype = f"c{datatype[1:]}"
    elif channels > 1:
        raise SettingError(f"{meta_path} has several channels, and the modem has one antenna: save one of them")
    if any(headers[1:]):
        raise SettingError(f"{meta_path} has header bytes between its captures: save it as a conforming dataset")

    sample_rate_hz = fields.get("core:sample_rate")
    if sample_rate_hz is not None:
        sample_rate_hz = check_number(f"{meta_path}: core:sample_rate", sample_rate_hz, 1e-3, 1e12)
    data_path = check_file(_data_path(meta_path, fields), "recording", ANY_SIZE)
    held = data_path.stat().st_size
    offset = check_count(f"{meta_path}: core:header_bytes", headers[0], 0, held)
    trailing = check_count(f"{meta_path}: core:trailing_bytes", fields.get("core:trailing_bytes", 0), 0, held - offset)
    return SampleFile(data_path, Encoding.of(datatype), (range(offset, held - trailing),), sample_rate_hz, metadata)


def _data_path(meta_path: Path, fields: dict[str, Any]) -> Path:
    """The standard lets the metadata name another file, but only one in its own folder."""
    name = fields.get("core:dataset")
    if name is None:
        return meta_path.with_suffix(DATA_SUFFIX)
    if not isinstance(name, str) or any(character in name for character in "/\\:\0"):
        raise SettingError(f"{meta_path}: core:dataset must be the name of a file beside it, without a folder")
    return meta_path.parent / name


def write_metadata(data_path: Path, datatype: str, sample_rate_hz: float, sha512: str, description: str) -> None:
    """For a file of samples that has just been written."""
    fields = {
        "core:datatype": datatype,
        "core:sample_rate": sample_rate_hz,
        "core:sha512": sha512,
        "core:description": description,
        "core:recorder": _GENERATOR,
    }
    metadata = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
    write_text(data_path.with_suffix(META_SUFFIX), _validated(metadata))


def annotated(
    metadata: dict[str, Any], frames: Rows, frame_samples: int, total_samples: int, bandwidth_hz: float
) -> str | None:
    """The text of the metadata with a mark on each frame; or None if the recorder's own breaks the standard."""
    from jsonschema import ValidationError
    from sigmf.error import SigMFError

    try:
        metadata = copy.deepcopy(metadata)
        metadata.setdefault("captures", [])
        first_index = metadata["global"].get("core:offset", 0)
        marks = [mark for mark in metadata.get("annotations", []) if mark.get("core:generator") != _GENERATOR]
        for frame in frames:
            start = max(frame["start"], 0)
            stop = min(frame["start"] + frame_samples, total_samples)
            tuned_hz = _tuned_hz(metadata, first_index + start)
            marks.append(_mark(frame, first_index + start, stop - start, tuned_hz, bandwidth_hz))
        metadata["annotations"] = sorted(marks, key=lambda mark: mark["core:sample_start"])
        return _validated(metadata)
    except (ValidationError, SigMFError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def _tuned_hz(metadata: dict[str, Any], sample: int) -> float:
    """The radio's frequency at that sample. If the recording states none, its frequencies count from 0."""
    begun = [capture for capture in metadata["captures"] if capture["core:sample_start"] <= sample]
    return begun[-1].get("core:frequency", 0) if begun else 0


def _mark(frame: Any, start: int, count: int, tuned_hz: float, bandwidth_hz: float) -> dict[str, Any]:
    """Viewers draw it as a box, from its start to its end and between its two edges."""
    carrier_hz = tuned_hz + frame["frequency_offset_hz"]
    return {
        "core:sample_start": start,
        "core:sample_count": count,
        "core:freq_lower_edge": carrier_hz - bandwidth_hz / 2,
        "core:freq_upper_edge": carrier_hz + bandwidth_hz / 2,
        "core:label": f"frame {frame['number']}" if frame["crc_ok"] else "bad frame",
        "core:comment": f"SNR {frame['snr_db']:.1f} dB, carrier offset {frame['frequency_offset_hz']:.0f} Hz",
        "core:generator": _GENERATOR,
    }


def _validated(metadata: dict[str, Any]) -> str:
    from sigmf import SigMFFile  # It takes a while to import, and only SigMF recordings need it.

    # A recorder's extensions are its own affair, and the package warns of those that are not declared.
    with warnings.catch_warnings(action="ignore"):
        recording = SigMFFile(metadata=metadata)
        recording.validate()
        return str(recording.dumps()) + "\n"


class _TemporaryFolder:
    """It is removed when nothing refers to it any more."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="otsm-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith(_ARCHIVE_SUFFIXES)


def open_archive(path: Path) -> SampleFile:
    """Its one recording. Compressed samples cannot be read in place, so a copy lasts as long as the result."""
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
