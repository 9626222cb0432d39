"""Two-channel WAV files, with I on the left and Q on the right.

libsndfile believes the size in the header. So it loses the samples of a recorder that was stopped, or that went past
4 GiB, and both are usual with radios.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..support.errors import SettingError
from .formats import Encoding, SampleFile

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8",
    (_PCM, 16): "ci16_le",
    (_PCM, 32): "ci32_le",
    (_FLOAT, 32): "cf32_le",
    (_FLOAT, 64): "cf64_le",
}
_KINDS = {datatype: kind for kind, datatype in _DATATYPES.items()}
_FORMAT_CHUNK = struct.Struct("<HHIIHH")
_CHUNK_HEAD = struct.Struct("<4sI")
_FIRST_CHUNK = 12
_LARGEST_SIZE = 2**32 - 1
_MOST_CHUNKS = 1000


def is_wav(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_FIRST_CHUNK)
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:] == b"WAVE"


def open_wav(path: Path) -> SampleFile:
    if not is_wav(path):
        raise SettingError(f"{path} is not a WAV file: if it holds raw samples, give --format, such as ci16")
    end = path.stat().st_size
    with path.open("rb") as file:
        description, stated = _find_data(file, path)
        span, notes = _true_span(file, stated, end)

    kind, channels, sample_rate_hz, _, _, bits = _FORMAT_CHUNK.unpack_from(description)
    if kind == _EXTENSIBLE:
        kind = int.from_bytes(description[24:26], "little")
    if channels != 2:
        raise SettingError(f"{path} has {channels} channel(s), and I and Q need 2: record baseband, and not audio")
    if (kind, bits) not in _DATATYPES:
        raise SettingError(f"{path} has samples of {bits} bits or is compressed: save it as 16-bit or 32-bit float")
    return SampleFile(path, Encoding.of(_DATATYPES[kind, bits]), (span,), float(sample_rate_hz), notes=notes)


def _chunks(file: BinaryIO, start: int) -> Iterator[tuple[bytes, range]]:
    """From that byte on: each chunk's name, and where it says that its body lies. The file is left at the body."""
    for _ in range(_MOST_CHUNKS):
        file.seek(start)
        head = file.read(_CHUNK_HEAD.size)
        if len(head) < _CHUNK_HEAD.size:
            return
        name, size = _CHUNK_HEAD.unpack(head)
        body = range(file.tell(), file.tell() + size)
        yield name, body
        start = body.stop + size % 2


def _find_data(file: BinaryIO, path: Path) -> tuple[bytes, range]:
    """The format chunk, and where the header says that the samples lie."""
    description = b""
    long_size = None
    for name, body in _chunks(file, _FIRST_CHUNK):
        if name == b"fmt ":
            description = file.read(min(len(body), 64))
        elif name == b"ds64":  # RF64's sizes have 64 bits: first the file's, and then the samples' (EBU Tech 3306).
            long_size = int.from_bytes(file.read(16)[8:], "little", signed=True)
        elif name == b"data" and len(description) >= _FORMAT_CHUNK.size:
            size = len(body) if long_size is None else max(long_size, 0)
            return description, range(body.start, body.start + size)
    raise SettingError(f"{path} is cut or damaged before its first sample: copy or record it again")


def _true_span(file: BinaryIO, stated: range, end: int) -> tuple[range, tuple[str, ...]]:
    """Where the samples lie in a file of ``end`` bytes, and a note if its header is wrong."""
    for stop in range(stated.stop, end + 1, 2**32):  # Some recorders state the size modulo 2³².
        if _only_chunks_follow(file, stop, end):
            return range(stated.start, stop), ()
    held = range(stated.start, end)
    if len(stated) in (0, _LARGEST_SIZE):  # The recorder was stopped before it wrote the size.
        return held, ()
    sizes = f"its header promises {len(stated):,} bytes of samples, and it has {len(held):,}"
    if len(stated) > len(held):
        return held, (f"The file is cut short: {sizes}.",)
    return held, (f"The file is read to its end, although {sizes}.",)


def _only_chunks_follow(file: BinaryIO, start: int, end: int) -> bool:
    """Whether the file ends at that byte, but for whole chunks such as its tags."""
    stop = start
    for name, body in _chunks(file, start):
        if not (name.isascii() and name.decode().isprintable()):
            return False
        stop = body.stop
    return 0 <= end - stop <= 1  # A chunk of odd size may be padded.


def wav_header(datatype: str, count: int, sample_rate_hz: float) -> bytes:
    """What comes before so many samples of that datatype."""
    if datatype not in _KINDS:
        raise SettingError("a WAV file's bytes are unsigned: give --format cu8, ci16 or cf32")
    kind, bits = _KINDS[datatype]
    sample_bytes = Encoding.of(datatype).sample_bytes
    size = count * sample_bytes
    byte_rate = round(sample_rate_hz) * sample_bytes
    if sample_rate_hz % 1:
        raise SettingError(f"a WAV file's sample_rate_hz is a whole number, got {sample_rate_hz}: round it")
    if max(size + 64, byte_rate) > _LARGEST_SIZE:
        raise SettingError("a WAV file holds at most 4 GB, and 4 GB a second: write SigMF or cf32")

    description = _FORMAT_CHUNK.pack(kind, 2, round(sample_rate_hz), byte_rate, sample_bytes, bits)
    if kind == _PCM:
        chunks = _chunk(b"fmt ", description)
    else:  # Any other kind must state the size of its further fields, which is 0, and the number of its samples.
        chunks = _chunk(b"fmt ", description + bytes(2)) + _chunk(b"fact", struct.pack("<I", count))
    chunks += _CHUNK_HEAD.pack(b"data", size)
    return _CHUNK_HEAD.pack(b"RIFF", 4 + len(chunks) + size) + b"WAVE" + chunks


def _chunk(name: bytes, body: bytes) -> bytes:
    return _CHUNK_HEAD.pack(name, len(body)) + body
