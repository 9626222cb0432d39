"""How a file holds complex samples. A file is read and written in pieces, and is never whole in memory."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.errors import SettingError

# Each format's name, and its SigMF datatype.
RAW_FORMATS = {"cf32": "cf32_le", "ci16": "ci16_le", "ci8": "ci8", "cu8": "cu8"}
FORMATS = ("sigmf", *RAW_FORMATS, "wav")
_SUFFIXES = {
    "sigmf": (".sigmf-data", ".sigmf-meta"),
    "cf32": (".cf32", ".fc32", ".cfile"),
    "ci16": (".ci16", ".sc16", ".cs16"),
    "ci8": (".ci8", ".sc8", ".cs8"),
    "cu8": (".cu8",),
    "wav": (".wav",),
}
_DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16|i8|u8)(_le|_be)?")


def format_of_suffix(path: Path) -> str | None:
    return next((name for name, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes), None)


@dataclass(frozen=True)
class Encoding:
    """I and Q in turn, each as one number of this type. Integers reach their full scale at an amplitude of 1."""

    dtype: np.dtype

    @classmethod
    def of(cls, datatype: str) -> "Encoding":
        """From a SigMF datatype, such as ``ci16_le``."""
        match = _DATATYPE.fullmatch(datatype)
        if match is None:
            raise SettingError(f"the datatype {datatype[:20]!r} is not complex: record I and Q, such as cf32_le")
        number, order = match.groups()
        return cls(np.dtype(f"{'>' if order == '_be' else '<'}{number[0]}{int(number[1:]) // 8}"))

    @property
    def sample_bytes(self) -> int:
        return 2 * self.dtype.itemsize

    def decode(self, numbers: NDArray) -> NDArray[np.complex64]:
        with np.errstate(all="ignore"):  # A file of another format may hold any bit pattern.
            parts = numbers.astype(np.float32)
        if self.dtype.kind != "f":
            parts -= self._centre
            parts /= self._full_scale
        return parts.view(np.complex64)

    def encode(self, samples: NDArray[np.complex64]) -> bytes:
        parts = samples.view(np.float32)
        if self.dtype.kind != "f":
            parts = np.rint(parts * self._full_scale + self._centre)
        return parts.astype(self.dtype).tobytes()

    @property
    def _centre(self) -> float:
        return np.iinfo(self.dtype).max / 2 if self.dtype.kind == "u" else 0.0

    @property
    def _full_scale(self) -> float:
        return np.iinfo(self.dtype).max - self._centre


@dataclass(frozen=True)
class SampleFile:
    """The samples of a recording. A slice reads them from the disk.

    Attributes:
        path: The file that holds them.
        encoding: How.
        spans: Which of its bytes they fill. Headers may lie between those.
        sample_rate_hz: If the file states it.
        metadata: That of a SigMF recording.
        notes: What is odd about the file.
        keeps_alive: Whatever must last as long as the samples are read.
    """

    path: Path
    encoding: Encoding
    spans: tuple[range, ...]
    sample_rate_hz: float | None = None
    metadata: dict[str, Any] | None = None
    notes: tuple[str, ...] = ()
    keeps_alive: object = None

    def __len__(self) -> int:
        return sum(len(span) // self.encoding.sample_bytes for span in self.spans)

    def __getitem__(self, piece: slice) -> NDArray[np.complex64]:
        start, stop, _ = piece.indices(len(self))
        parts = [np.zeros(0, self.encoding.dtype)]
        for span in self.spans:
            held = len(span) // self.encoding.sample_bytes
            if wanted := range(max(start, 0), min(stop, held)):
                parts.append(self._numbers(span, wanted))
            start -= held
            stop -= held
        return self.encoding.decode(np.concatenate(parts))

    def _numbers(self, span: range, samples: range) -> NDArray:
        count = 2 * len(samples)
        offset = span.start + samples.start * self.encoding.sample_bytes
        numbers = np.fromfile(self.path, self.encoding.dtype, count, offset=offset)
        if len(numbers) < count:
            raise SettingError(f"{self.path} became shorter while it was read: let the recorder finish first")
        return numbers

    def with_note(self, note: str) -> "SampleFile":
        return replace(self, notes=(*self.notes, note))

    def read_as(self, raw_format: str) -> "SampleFile":
        return replace(self, encoding=Encoding.of(RAW_FORMATS[raw_format]))
