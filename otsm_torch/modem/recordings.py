"""Opening and writing a recording in any of the formats."""

import hashlib
import re
import struct
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..io.files import check_file, replacing
from ..support.errors import SettingError, check_choice
from . import sigmf_files, wav
from .formats import FORMATS, RAW_FORMATS, Encoding, SampleFile, format_of_suffix

_OTHER_SIGN = {np.dtype("u1"): ("signed", "ci8"), np.dtype("i1"): ("unsigned", "cu8")}
_GLIMPSES = 64
_GLIMPSE_SAMPLES = 1024
_HEADER_BYTES = 149
# GNU Radio's header is a serialised dictionary. Each key is followed by a byte for its value's type, and by the value.
_FIELDS = {b"strt": ">Q", b"bytes": ">Q", b"type": ">i", b"rx_rate": ">d"}
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}  # By GNU Radio's gr_file_types.


def open_recording(path: str | Path, format: str | None = None) -> SampleFile:
    """A header names the format, or else the suffix. ``format`` overrules both."""
    path = Path(path).expanduser()
    if not path.is_file() and Path(f"{path}{sigmf_files.META_SUFFIX}").is_file():
        path = Path(f"{path}{sigmf_files.META_SUFFIX}")
    check_file(path, "recording", sigmf_files.ANY_SIZE)
    if format is not None and check_choice("format", format, FORMATS) in RAW_FORMATS:
        file = _open_as(path, format)
    else:
        file = _open(path, format)
    if any(len(span) % file.encoding.sample_bytes for span in file.spans):
        file = file.with_note("The file ends within a sample, so it was cut short or has another format.")

    if file.encoding.dtype in _OTHER_SIGN and _has_other_sign(file):
        sign, name = _OTHER_SIGN[file.encoding.dtype]
        if format in RAW_FORMATS:
            return file.with_note(f"The bytes look {sign}: try --format {name}.")
        return file.read_as(name).with_note(f"The bytes look {sign}, so they are read as {name}.")
    return file


def _open(path: Path, format: str | None) -> SampleFile:
    name = format or format_of_suffix(path)
    if sigmf_files.is_archive(path):
        return sigmf_files.open_archive(path)
    if name == "sigmf":
        return sigmf_files.open_sigmf(path)
    if name == "wav" or wav.is_wav(path):
        return wav.open_wav(path)
    if _has_headers(path):
        return _open_segments(path)
    if name is None:
        raise _names_no_format(path)
    return _open_raw(path, name)


def _open_as(path: Path, raw_format: str) -> SampleFile:
    """Where a header or metadata can be read, a raw format overrules its datatype alone."""
    if sigmf_files.is_archive(path):
        return replace(sigmf_files.open_archive(path).read_as(raw_format), metadata=None)
    with suppress(SettingError):
        return replace(_open(path, format=None).read_as(raw_format), metadata=None)
    if path.suffix.lower() == sigmf_files.META_SUFFIX:
        path = check_file(path.with_suffix(sigmf_files.DATA_SUFFIX), "recording", sigmf_files.ANY_SIZE)
    return _open_raw(path, raw_format)


def _open_raw(path: Path, raw_format: str) -> SampleFile:
    return SampleFile(path, Encoding.of(RAW_FORMATS[raw_format]), (range(path.stat().st_size),))


def _has_other_sign(file: SampleFile) -> bool:
    """Whether signed bytes are taken for unsigned ones, or the reverse. Frames may decode even so, but badly.

    The mistake moves the small values to the two ends of the scale, and empties its middle. Clipping piles values up
    on the very ends too, but spreads the others evenly.
    """
    starts = range(0, len(file), max(_GLIMPSE_SAMPLES, len(file) // _GLIMPSES))
    if not starts:
        return False
    values = np.concatenate([file[start : start + _GLIMPSE_SAMPLES] for start in starts]).view(np.float32)
    reaches_both_ends = values.min() <= -1 and values.max() >= 1
    inner = int(np.count_nonzero(np.abs(values) < 0.5))
    outer = int(np.count_nonzero(np.abs(values) < 1)) - inner
    return bool(reaches_both_ends and outer > max(3 * inner, 100))


def _names_no_format(path: Path) -> SettingError:
    return SettingError(f"the suffix of {path} names no format: give --format, one of {', '.join(FORMATS)}")


@dataclass(frozen=True)
class Destination:
    """A recording that is to be written.

    Attributes:
        path: The file for the samples.
        container: ``sigmf``, ``wav``, or None for the samples alone.
        datatype: Theirs, by its name in SigMF.
    """

    path: Path
    container: str | None
    datatype: str

    @classmethod
    def of(cls, path: Path, format: str | None) -> "Destination":
        """Under the suffix of a SigMF or WAV file, a raw format gives the datatype."""
        by_suffix = format_of_suffix(path)
        name = by_suffix if format is None else check_choice("format", format, FORMATS)
        if sigmf_files.is_archive(path) and name != "sigmf":
            raise SettingError(f"--out: {path} names a SigMF archive: write a pair of files, such as sent.sigmf-data")
        if name is None:
            raise _names_no_format(path)
        container = next((kind for kind in (name, by_suffix) if kind in ("sigmf", "wav")), None)
        if container == "sigmf":
            stem = path.with_suffix("") if by_suffix == "sigmf" else path
            path = Path(f"{stem}{sigmf_files.DATA_SUFFIX}")
        return cls(path, container, RAW_FORMATS.get(name, RAW_FORMATS["cf32"]))

    @property
    def files(self) -> list[Path]:
        """All that `write` writes."""
        if self.container == "sigmf":
            return [self.path, self.path.with_suffix(sigmf_files.META_SUFFIX)]
        return [self.path]

    @property
    def encoding(self) -> Encoding:
        return Encoding.of(self.datatype)

    def write(
        self,
        pieces: Iterable[NDArray[np.complex64]],
        count: int,
        sample_rate_hz: float,
        description: str,
        on_written: Callable[[NDArray[np.complex64]], None],
    ) -> None:
        """Write ``count`` samples atomically. ``on_written`` gets each piece as the file holds it, after rounding."""
        header = wav.wav_header(self.datatype, count, sample_rate_hz) if self.container == "wav" else b""
        digest = hashlib.sha512()
        with replacing(self.path) as scratch, scratch.open("wb") as file:
            file.write(header)
            for piece in pieces:
                encoded = self.encoding.encode(piece)
                digest.update(encoded)
                file.write(encoded)
                on_written(self.encoding.decode(np.frombuffer(encoded, self.encoding.dtype)))
        if self.container == "sigmf":
            sigmf_files.write_metadata(self.path, self.datatype, sample_rate_hz, digest.hexdigest(), description)


class _Header(NamedTuple):
    """The values of `_FIELDS`. The samples start ``length`` bytes after the header does, and fill ``size`` bytes."""

    length: int
    size: int
    number_type: int
    sample_rate_hz: float


def _has_headers(path: Path) -> bool:
    with path.open("rb") as file:
        return _header_at(file, 0) is not None


def _open_segments(path: Path) -> SampleFile:
    """A file of GNU Radio's File Meta Sink, in which a header comes before each segment of samples."""
    end = path.stat().st_size
    spans = []
    position = 0
    with path.open("rb") as file:
        first = _header_at(file, 0)
        while header := _header_at(file, position):
            start = min(position + header.length, end)
            # A segment's size is written when it ends, so a recorder that was stopped leaves the last one at 0.
            lacks_size = header.size == 0 and _header_at(file, start) is None
            position = end if lacks_size else min(start + header.size, end)
            spans.append(range(start, position))
    assert first is not None
    if first.number_type not in _DATATYPES:
        raise SettingError(f"GNU Radio's header in {path} names a type that is not read: record complex floats")
    notes: tuple[str, ...] = ()
    if end - position > _HEADER_BYTES:
        notes = (f"GNU Radio's header at byte {position:,} is damaged, so the rest of the file is left out.",)
    return SampleFile(path, Encoding.of(_DATATYPES[first.number_type]), tuple(spans), first.sample_rate_hz, notes=notes)


def _header_at(file: BinaryIO, position: int) -> _Header | None:
    file.seek(position)
    serialised = file.read(_HEADER_BYTES)
    values = []
    for key, layout in _FIELDS.items():
        found = re.search(rb"%b.(.{%d})" % (key, struct.calcsize(layout)), serialised, re.DOTALL)
        if found is None:
            return None
        values.append(struct.unpack(layout, found[1])[0])
    header = _Header(*values)
    return header if header.length >= _HEADER_BYTES else None
