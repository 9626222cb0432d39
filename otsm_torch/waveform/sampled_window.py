"""A window from a user's file."""

import re
import warnings
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.io import loadmat, whosmat
from torch import Tensor

from ..errors import SettingError, check_choice, check_count
from ..files import check_file, read_text
from .slot import SAMPLINGS, Slot
from .windows import Window

_MAX_MEGABYTES, _MAX_VALUES = 32, 2**20
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE | re.ASCII)


class SampledWindow(Window):
    """A cubic spline through a file's values, which are spread evenly over the window.

    Args:
        path: CSV, text, ``.npy`` or ``.mat``, with one row or one column; or one of our own
            ``window`` files, whose times give the overlap.
        overlap: R. By default 0, or what the file's times imply.
        sampling: Where the values lie, as for a link: MATLAB's ``hann(n)`` is ``endpoints``. By default
            the link's own, so that a file of M values gives exactly those samples.
    """

    def __init__(self, path: str, overlap: int | None = None, sampling: str | None = None) -> None:
        super().__init__()
        self.path, self._sampling = path, sampling and check_choice("window.sampling", sampling, SAMPLINGS)
        self._values, self._duration = _read(check_file(path, "window.path", _MAX_MEGABYTES))
        self._overlap = None if overlap is None else check_count("window.overlap", overlap, 0)

    def overlap_in(self, slot: Slot) -> int:
        if self._overlap is not None or self._duration is None:
            return self._overlap or 0
        overlap = self._duration - slot.duration(0)
        if not 0 <= overlap <= slot.delay_bins:
            raise SettingError(
                f"window.path: {self.path} lasts {self._duration} samples, which does not fit a slot of {slot.length}: "
                "match link.delay_bins and link.sampling to it, or set window.overlap to stretch it"
            )
        return overlap

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        count = len(self._values)
        sampling = self._sampling or ("midpoint" if self._duration else slot.sampling)
        places = 0.5 + (np.arange(count) - (count - 1) / 2) / (count + SAMPLINGS[sampling])
        return torch.from_numpy(CubicSpline(places, self._values)(u.cpu().numpy())).to(u)


def _fault(path: Path, problem: str) -> SettingError:
    return SettingError(f"window.path: {path}: {problem}")


def _read(path: Path) -> tuple[NDArray, int | None]:
    """The amplitudes and, if the file has times, the samples that they last."""
    table = np.squeeze(_read_binary(path) if path.suffix.lower() in (".npy", ".npz", ".mat") else _read_table(path))
    if table.dtype.kind not in "fiuc" or np.iscomplex(table).any():
        raise _fault(path, "a window is real numbers: save its amplitudes alone")
    table = np.array(table.real, float)
    if not (np.abs(table) < 1e100).all():
        raise _fault(path, "it holds NaN or infinite values: remove them")
    if table.ndim == 1 and len(table) >= 2:
        return table, None
    if table.ndim == 2 and table.shape[1] == 2 and len(table) > 2:
        times, step = table[:, 0], (table[-1, 0] - table[0, 0]) / (len(table) - 1)
        even = np.abs(times - (np.arange(len(times)) - (len(times) - 1) / 2) * step).max() < step / 4
        if even and abs(step * len(times) - round(step * len(times))) < step / 2:
            return table[:, 1], round(step * len(times))
    raise _fault(
        path,
        f"it holds a table of shape {table.shape}: give one row or one column of two or more amplitudes, or the "
        "columns t and amplitude as in window.csv",
    )


def _read_binary(path: Path) -> NDArray:
    try:
        with warnings.catch_warnings(action="ignore"):
            if path.suffix.lower() == ".npy":
                arrays = {"": np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))}
                shapes = {"": arrays[""].shape}
            elif path.suffix.lower() == ".npz":
                with np.load(path, allow_pickle=False) as archive:
                    shapes = {name: (archive.zip.getinfo(f"{name}.npy").file_size // 8,) for name in archive}
                    arrays = {name: archive[name] for name, (size,) in shapes.items() if size <= 2 * _MAX_VALUES}
            else:
                numeric = ("double", "single", "int", "uint")
                shapes = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(numeric)}
                small = [name for name, shape in shapes.items() if np.prod(shape, dtype=float) <= 2 * _MAX_VALUES]
                arrays = loadmat(path, variable_names=small)
    except NotImplementedError:
        raise _fault(path, "it is a MATLAB 7.3 file: save it with -v7") from None
    except Exception:  # A damaged file can raise anything.
        raise _fault(path, f"it is damaged, or not a {path.suffix} file of numbers: save it again") from None
    if max((np.prod(shape, dtype=float) for shape in shapes.values()), default=0) > 2 * _MAX_VALUES:
        raise _fault(path, f"it is over the limit of {_MAX_VALUES:,} values: save the window alone")
    if {"t", "amplitude"} <= shapes.keys() and arrays["t"].size == arrays["amplitude"].size:
        return np.stack([arrays["t"].ravel(), arrays["amplitude"].ravel()], 1)
    vectors = [name for name in shapes if arrays[name].size > 1]
    if len(vectors) != 1:
        raise _fault(path, f"it must hold one vector, but holds {', '.join(vectors) or 'none'}: save the window alone")
    return arrays[vectors[0]]


def _read_table(path: Path) -> NDArray:
    lines = [re.split("[#%]", line)[0].strip() for line in read_text(path, "window.path", _MAX_MEGABYTES).split("\n")]
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(',;"\t []')]
    is_data = [all(map(_NUMBER.fullmatch, re.findall(r'[^\s,;"\'\[\]]+', line))) for _, line in numbered]
    if not any(is_data):
        raise _fault(path, "no line of it is numbers alone: give one row or one column of amplitudes")
    start = is_data.index(True)
    if start and re.match(r"[\s\"']*[+-]?\d*[.,]\d", numbered[start - 1][1]):
        start -= 1  # That is a spoilt value, and no header.
    if not all(is_data[start:]):
        number, line = numbered[is_data.index(False, start)]
        raise _fault(path, f"line {number}, {line[:30]!r}, is not numbers: mend or remove it")

    data = [line for _, line in numbered[start:]]
    decimal_commas = _has_decimal_commas(path, data)
    cells = [re.findall(r"[^\s;\"'\[\]]+", line.replace(",", "." if decimal_commas else " ")) for line in data]
    for (number, line), row in zip(numbered[start:], cells, strict=True):
        if len(row) != len(cells[0]) or not all(map(_NUMBER.fullmatch, row)):
            raise _fault(path, f"line {number}, {line[:30]!r}, is not laid out as the first row is: mend it")
    return np.array([[float(cell.lower().replace("d", "e")) for cell in row] for row in cells])


def _has_decimal_commas(path: Path, lines: list[str]) -> bool:
    """Commas are decimal where there is no point, and something else parts the values or each line has one."""
    text = "\n".join(lines)
    if "." in text or not re.search(r"\d,\d", text) or re.search(r",\d+,|, ", text):
        return False
    if len(lines) == 1 and re.fullmatch(r"[+-]?\d+,\d+", text):
        raise _fault(path, f"{text} may be one value or two: write decimal points")
    before = [line.partition(",")[0] for line in lines]
    if len(lines) > 2 and any(before == [str(first + index) for index in range(len(lines))] for first in (0, 1)):
        raise _fault(
            path, "its commas may be decimal, or may follow an index column: write decimal points, and no index"
        )
    return True
