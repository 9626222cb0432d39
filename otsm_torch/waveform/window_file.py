"""Reading a window's values from a file, however it was saved."""

import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat, whosmat

from ..errors import SettingError
from ..files import check_file, read_text

_MAX_MEGABYTES, _MAX_VALUES = 32, 2**20
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|[+-]?(nan|inf)", re.IGNORECASE | re.ASCII)
# Spreadsheets' marks for a missing value, and an empty cell before a number. Passing over one would shift the rest.
_LOST_CELL = re.compile(r'#N/A|#[A-Z/0]+[!?]|^(?i:n/?a|null|none|-|"")$|(^[,;]|[,;] *[,;]) *[+-]?[\d.]')


def _fault(path: Path, problem: str) -> SettingError:
    return SettingError(f"window.path: {path}: {problem}")


def read_window(name: str) -> tuple[NDArray, int | None]:
    """The amplitudes and, if the file has times, the samples that they last."""
    path = check_file(name, "window.path", _MAX_MEGABYTES)
    table = np.squeeze(_read_binary(path) if path.suffix.lower() in (".npy", ".npz", ".mat") else _read_table(path))
    if table.dtype.kind not in "fiuc" or np.iscomplex(table).any():
        raise _fault(path, "a window is real numbers: save its amplitudes alone")
    table = np.array(table.real, float)
    if not (np.abs(table) < 1e100).all():
        raise _fault(path, "it holds NaN or infinite values: remove them")
    if table.ndim == 1 and len(table) >= 2:
        if _duration(table):
            raise _fault(path, "it holds times and no amplitudes: add the column amplitude")
        return table, None
    if table.ndim == 2 and table.shape[1] == 2:
        for times, amplitudes in (table.T, table.T[::-1]):
            if duration := _duration(times):
                return amplitudes, duration
    raise _fault(
        path,
        f"it holds a table of shape {table.shape}: give one row or one column of two or more amplitudes, or the "
        "columns t and amplitude as in window.csv",
    )


def _duration(times: NDArray) -> int | None:
    """The samples spanned by the midpoints of equal steps around zero; None if these are no such times."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    even = np.abs(times - (np.arange(len(times)) - (len(times) - 1) / 2) * step).max() < step / 4
    return round(step * len(times)) if even and abs(step * len(times) - round(step * len(times))) < step / 2 else None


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
    text = unicodedata.normalize("NFKC", read_text(path, "window.path", _MAX_MEGABYTES))
    for number, line in enumerate(text.split("\n"), 1):
        if _LOST_CELL.search(line.strip(" ")) and (number > 1 or not re.search("[a-z]{4}", line)):
            raise _fault(path, f"line {number}, {line[:30]!r}, has a cell with no value: fill it or remove it")
    lines = [re.split("[#%]", line)[0].strip() for line in text.split("\n")]
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(',;"\t []')]
    is_data = [all(map(_NUMBER.fullmatch, re.findall(r'[^\s,;"\'\[\]]+', line))) for _, line in numbered]
    if not any(is_data):
        raise _fault(path, "no line of it is numbers alone: give one row or one column of amplitudes")
    start = is_data.index(True)
    # A line that begins with a fraction, or holds one under a header, is a spoilt value and no title.
    if start and (re.search if start > 1 else re.match)(r"[\"']?[+-]?\d*[.,]\d", numbered[start - 1][1]):
        start -= 1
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
