"""A window or a filter from a user's file."""

import math
from pathlib import Path

import numpy as np
import torch
from scipy.interpolate import CubicSpline, make_interp_spline
from torch import Tensor

from ..support.errors import SettingError, check_choice, check_count, check_number
from .file import WindowFile, read_window
from .filter import LONGEST_SPAN, Filter
from .layout import SAMPLINGS, Slot
from .window import Window

_DEGREE = 7  # At four taps a symbol a cubic spline would leave images near -60 dB.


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
