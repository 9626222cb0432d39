"""The files of GNU Radio's File Meta Sink, in which a header comes before each segment of samples."""

import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..support.errors import SettingError
from .formats import Encoding, SampleFile

_HEADER_BYTES = 149
# A header is a serialised dictionary. Each key is followed by a byte that names its value's type, and by the value.
_FIELDS = {b"strt": ">Q", b"bytes": ">Q", b"type": ">i", b"rx_rate": ">d"}
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}  # By GNU Radio's gr_file_types.


class _Header(NamedTuple):
    """The values of `_FIELDS`. The samples start ``length`` bytes after the header does, and fill ``size`` bytes."""

    length: int
    size: int
    number_type: int
    sample_rate_hz: float


def has_headers(path: Path) -> bool:
    with path.open("rb") as file:
        return _header_at(file, 0) is not None


def open_segments(path: Path) -> SampleFile:
    """For a file that `has_headers`."""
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
