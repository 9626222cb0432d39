"""A window or a filter from a user's file, however it was saved."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, make_interp_spline
from torch import Tensor

from ..io.headings import Quantity
from ..io.user_table import Column, UserTable, read_table
from ..support.errors import SettingError, check_choice, check_count, check_number, warn
from .filter import LONGEST_SPAN, Filter
from .layout import SAMPLINGS, Slot
from .window import Window

_AMPLITUDE = Quantity(
    "the amplitude", r"amplitudes?|amp|window|pulse|taps?|weights?|coefficients?|values?|[wgh]", "n|t"
)
_TIME = Quantity("the time", r"t|time")
_INDEX = Quantity("the index", r"[nki]|index|sample", "number")
_OWN_FILTER_ARRAYS = {"amplitude", "g_tx", "taps"}  # In our window.mat, only the first goes with the times.
_NO_AMPLITUDE = Quantity("something else", r"power|energy|squared|psd|phase|imag|imaginary|im", "window|part")
_DEGREE = 7  # At four taps a symbol a cubic spline would leave images near -60 dB.


@dataclass(frozen=True)
class WindowFile:
    """What a file says of a window, or of a filter's taps.

    Attributes:
        amplitudes: Evenly spaced in time.
        duration: The samples that they last, if the file has times.
        note: One line on how the file was read.
        step: The time from one amplitude to the next, in samples, if the file has times.
    """

    amplitudes: NDArray
    duration: int | None
    note: str
    step: float | None = None


def read_window(name: str | Path, setting: str = "window.path") -> WindowFile:
    """Read a row or a column of amplitudes, with or without their times."""
    table = read_table(name, setting, [_AMPLITUDE, _TIME, _INDEX], may_be_one_column=True)
    if len(table.columns) > 1 and len(table.columns[0].cells) > 1 and table.has_names:
        window = _by_names(table)
    else:
        window = _by_places(table)
    amplitudes = window.amplitudes
    if _duration(amplitudes) or _is_index(amplitudes):
        raise table.fault("it holds times or an index, and no amplitudes: add the column amplitude")
    if table.gap and not _is_symmetric(amplitudes):
        raise table.fault(f"line {table.gap} may be an empty row, or a cell with no value: fill it or remove it")
    return window


def _by_names(table: UserTable) -> WindowFile:
    axis = table.find(_TIME) or table.find(_INDEX)
    others = [column for column in table.columns if column is not axis and column.holds_numbers]
    if {column.heading.text for column in others} == _OWN_FILTER_ARRAYS:
        others = [column for column in others if column.heading.text == "amplitude"]
    is_only_choice = axis is not None and len(others) == 1  # Then it may have any name, such as "hann".
    column = others[0] if is_only_choice else table.find(_AMPLITUDE)
    if column is None and table.was_read_by_position:
        return _by_places(table)
    if column is None or not column.holds_numbers:
        raise table.fault("it has no amplitudes: head the columns as 't, amplitude', and give a number in each row")
    for other in others:
        if other is not column and {"phase", "imag", "imaginary", "im"} & {*other.heading.words}:
            raise table.fault(f"a window is real numbers, and it has {other}: save its amplitudes alone")
    amplitudes = _amplitudes(table, column)
    if axis is None:
        return WindowFile(amplitudes, None, table.note({column: "the amplitude"}))

    table.check_lengths([axis, column])
    times = table.real_numbers(axis)
    order = np.argsort(times)
    steps = np.diff(times[order])
    if steps.min() <= steps.max() / 2:
        raise table.fault(f"{axis} does not go in equal steps: give the window at evenly spaced times")
    is_in_samples = axis.unit in ("", "samples")
    duration = _duration(times[order]) if is_in_samples else None
    step = float(steps.mean()) if is_in_samples and axis is table.find(_TIME) and steps.max() < 1 else None
    taken = {axis: "the time in samples" if duration or step else "the order", column: "the amplitude"}
    return WindowFile(amplitudes[order], duration, table.note(taken), step)


def _amplitudes(table: UserTable, column: Column) -> NDArray:
    values = table.real_numbers(column)
    if _NO_AMPLITUDE.is_named_by(column.heading) or column.unit.startswith("db"):
        problem = f"{column} is not a linear amplitude: save the amplitudes, and head them 'amplitude'"
        if not table.was_read_by_position:
            raise table.fault(problem)
        table.warn_of_stored_results(problem)
    return values


def _by_places(table: UserTable) -> WindowFile:
    """One row or one column; or two, of which one holds the times or an index."""
    table.check_lengths(table.columns)
    values = np.stack([_amplitudes(table, column) for column in table.columns], axis=1)
    rows, columns = values.shape
    if columns == 1 and rows > 1:
        column = table.columns[0]
        return WindowFile(_without_pandas_heading(table, values[:, 0]), None, table.note({column: "the amplitude"}))
    if rows == 1 and columns > 1:
        return WindowFile(values[0], None, "")
    if min(rows, columns) == 2 < max(rows, columns):
        word = "column" if columns == 2 else "row"
        vectors = values.T if columns == 2 else values
        for place in (0, 1):
            if duration := _duration(vectors[place]):
                note = f"{table.path.name}: read {word} {place + 1} as the time in samples, the other as the amplitude."
                return WindowFile(vectors[1 - place], duration, note)
        if _is_index(vectors[0]) or _is_index(vectors[0] - 1):
            note = f"{table.path.name}: read {word} 1 as an index, the other as the amplitude."
            return WindowFile(vectors[1], None, note)
    raise table.fault(
        f"it holds a table of shape {values.shape}: give one row or one column of two or more amplitudes, or the "
        "columns t and amplitude as in window.csv"
    )


def _duration(times: NDArray) -> int | None:
    """The samples spanned by the midpoints of equal steps around zero; None if these are no such times."""
    count = len(times)
    step = (times[-1] - times[0]) / (count - 1)
    midpoints = (np.arange(count) - (count - 1) / 2) * step
    duration = round(step * count)
    is_even = np.abs(times - midpoints).max() < step / 4
    is_whole = abs(step * count - duration) < step / 2
    return duration if is_even and is_whole else None


def _is_index(values: NDArray) -> bool:
    return len(values) > 2 and values[0] == 0 and (np.diff(values) == 1).all()


def _is_symmetric(values: NDArray) -> bool:
    return np.allclose(values, values[::-1], atol=1e-3 * np.abs(values).max())


def _without_pandas_heading(table: UserTable, values: NDArray) -> NDArray:
    """pandas heads an unnamed column with a bare 0, and writes every float with a point."""
    column = table.columns[0]
    cells = column.cells
    if isinstance(cells, np.ndarray) or len(cells) < 4 or cells[0] != "0" or column.heading.text:
        return values
    if any(re.fullmatch(r"[+-]?\d+", cell) for cell in cells[1:]):
        return values
    rest = values[1:]
    if _is_symmetric(values) and not _is_symmetric(rest):
        return values
    # A periodic window is a zero and then a symmetric rest too. But its zero continues the curve.
    continued = 3 * rest[0] - 3 * rest[1] + rest[2]
    zero_continues_curve = abs(continued) <= abs(rest[1] - rest[0])
    by_python = any(re.search(r"\.0$|[1-9]\d{15}", cell) for cell in cells)  # MATLAB writes 15 digits.
    if _is_symmetric(rest) and (by_python or not zero_continues_curve):
        return rest
    fault = table.fault(
        "its first line, 0, may be a value or pandas' header: write 0.0 for a value, or remove the line"
    )
    if not table.is_stored:
        raise fault
    warn(f"{fault}. This stored run took it for a value")
    return values


class SampledWindow(Window):
    """A cubic spline through a file's values, which are spread evenly over the window.

    Example:
        >>> np.savetxt("window.txt", np.hamming(257))
        >>> window = SampledWindow("window.txt", sampling="endpoints")
        >>> f"{oobe_db(Link(window=window)):.1f} dB"
        '-37.3 dB'

    Args:
        path: CSV, text, ``.npy`` or ``.mat``, with one row or one column; or one of our own
            ``window`` files, whose times give the overlap.
        overlap: R. By default 0, or what the file's times imply.
        sampling: Where the values lie, as for a link: MATLAB's ``hann(n)`` is ``endpoints``. By default
            the link's own, so that a file of M values gives exactly those samples.
    """

    def __init__(self, path: str, overlap: int | None = None, sampling: str | None = None) -> None:
        super().__init__()
        if not isinstance(path, str | Path):
            raise SettingError("window.path must name a file: save the values with numpy.save, and give its path")
        self.path = path
        self._sampling = sampling and check_choice("window.sampling", sampling, SAMPLINGS)
        found = read_window(path)
        self._values = found.amplitudes
        self._duration = found.duration
        self.note = found.note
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
        spline = CubicSpline(places, self._values)
        return torch.from_numpy(spline(u.cpu().numpy())).to(u)


class SampledFilter(Filter):
    """A smooth curve through a file's taps. The middle of the table is the middle of the pulse.

    Example:
        >>> np.savetxt("taps.txt", RootRaisedCosine(8, 0.35).taps(4))
        >>> SampledFilter("taps.txt", samples_per_symbol=4).span
        8

    Args:
        path: CSV, text, ``.npy`` or ``.mat``, with one row or one column of real taps; or with the columns ``t`` and
            ``amplitude``, as in our own ``taps.csv``, where ``t`` is in symbols.
        samples_per_symbol: The taps for each symbol, 2 or more. A file with times gives it.
    """

    def __init__(self, path: str, samples_per_symbol: float | None = None) -> None:
        if not isinstance(path, str | Path):
            raise SettingError("window.path must name a file: save the taps with numpy.save, and give its path")
        file = read_window(path)
        step = _step(path, file, samples_per_symbol)
        count = len(file.amplitudes)
        # Times at the midpoints of their steps, as in window.csv, leave half a step at each end.
        reach = (count if file.duration else count - 1) * step / 2
        if 2 * reach > LONGEST_SPAN:
            raise SettingError(
                f"window.path: {path} lasts {2 * reach:g} symbols, over the limit of {LONGEST_SPAN}: "
                "check window.samples_per_symbol, or shorten it"
            )
        super().__init__(2 * math.ceil(reach - 1e-6))
        self.path = path
        self.note = file.note
        self._reach = reach
        times = (np.arange(count) - (count - 1) / 2) * step
        self._spline = make_interp_spline(times, file.amplitudes, k=min(_DEGREE, count - 1))

    def impulse_response(self, time: Tensor) -> Tensor:
        amplitude = torch.from_numpy(self._spline(time.detach().cpu().numpy())).to(time)
        return torch.where(time.abs() <= self._reach + 1e-6, amplitude, 0)


def _step(path: str | Path, file: WindowFile, samples_per_symbol: float | None) -> float:
    """The time between two taps, in symbols."""
    own = file.duration / len(file.amplitudes) if file.duration else file.step
    if samples_per_symbol is None:
        if own is None:
            raise SettingError(
                f"window.path: {path} does not say how far apart its taps are: set window.samples_per_symbol, or give "
                "it a column t with their times in symbols"
            )
        return 1 / check_number(f"the taps for each symbol in {path}", round(1 / own, 6), 2, 4096)
    step = 1 / check_number("window.samples_per_symbol", samples_per_symbol, 2, 4096)
    if own is not None and not math.isclose(own, step, rel_tol=1e-3):
        raise SettingError(f"the times in {path} give {1 / own:g} taps a symbol: leave out window.samples_per_symbol")
    return step
