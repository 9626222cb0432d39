"""The classical windows. Each is one continuous function, which gives both its samples and its spectrum."""

import functools
import itertools
import math
from typing import Self

import numpy as np
import torch
from scipy.optimize import brentq, minimize_scalar
from torch import Tensor

from ..support.errors import SettingError, check_count, check_number
from ..support.idle import warn_if_changed
from .layout import Slot
from .quadrature import Quadrature
from .window import Window

_TOLERANCE = 1e-7


class Rectangular(Window):
    """No taper: the window is 1 over its whole slot.

    Example:
        >>> f"{oobe_db(Link(window=Rectangular())):.1f} dB"
        '-18.6 dB'
    """

    _IDLE_SETTINGS = ("normalize",)

    def forward(self, u: Tensor) -> Tensor:
        return torch.ones_like(u)


class Hamming(Window):
    """The window 0.54 - 0.46 cos 2πu, for u from 0 to 1.

    Example:
        >>> f"{oobe_db(Link(window=Hamming())):.1f} dB"
        '-37.3 dB'
    """

    def forward(self, u: Tensor) -> Tensor:
        return 0.54 - 0.46 * torch.cos(math.tau * u)


class Hann(Window):
    """The window 0.5 - 0.5 cos 2πu, for u from 0 to 1.

    Example:
        >>> f"{oobe_db(Link(window=Hann())):.1f} dB"
        '-48.2 dB'
    """

    def forward(self, u: Tensor) -> Tensor:
        return 0.5 - 0.5 * torch.cos(math.tau * u)


class Blackman(Window):
    """The window 0.42 - 0.5 cos 2πu + 0.08 cos 4πu, for u from 0 to 1.

    Example:
        >>> f"{oobe_db(Link(window=Blackman())):.1f} dB"
        '-58.1 dB'
    """

    def forward(self, u: Tensor) -> Tensor:
        return 0.42 - 0.5 * torch.cos(math.tau * u) + 0.08 * torch.cos(2 * math.tau * u)


class BartlettHann(Window):
    """The window 0.62 - 0.48 |u - ½| + 0.38 cos 2π(u - ½), for u from 0 to 1.

    Example:
        >>> f"{oobe_db(Link(window=BartlettHann())):.1f} dB"
        '-47.5 dB'
    """

    def forward(self, u: Tensor) -> Tensor:
        return 0.62 - 0.48 * (u - 0.5).abs() + 0.38 * torch.cos(math.tau * (u - 0.5))


class _Tunable(Window):
    """A window with one parameter, which an OOBE limit can set."""

    max_oobe_db: float | None
    _PARAMETER: str
    _LARGEST: float

    def _take_limit(self, max_oobe_db: float | None) -> None:
        self.max_oobe_db = None
        if max_oobe_db is not None:
            self.max_oobe_db = check_number("window.max_oobe_db", max_oobe_db, -150, 0)
            unused = {self._PARAMETER: getattr(self, self._PARAMETER)}
            warn_if_changed(type(self), "window.", "beside max_oobe_db", **unused)

    def in_slot(self, slot: Slot) -> Self:
        """The same window with its parameter fixed: under a limit, at the gentlest taper that meets it."""
        if self.max_oobe_db is None:
            return self
        return type(self)(**{self._PARAMETER: _gentlest(type(self), slot, self.max_oobe_db)})

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        return self.in_slot(slot)(u)


@functools.lru_cache(maxsize=256)
def _gentlest(kind: type[_Tunable], slot: Slot, max_oobe_db: float) -> float:
    """The least value of the window's parameter that meets the limit.

    The OOBE falls to a least value and then rises, as the main lobe passes the band's edge. Tukey's ripples too. So a
    coarse scan brackets the first crossing, and a root finder then places it.
    """
    quadrature = Quadrature(slot, 0)

    def excess_db(value: float) -> float:
        return float(quadrature.oobe_db(kind(value)(quadrature.u))) - max_oobe_db

    values = np.linspace(0, kind._LARGEST, 61).tolist()
    excesses = [excess_db(0.0)]
    if excesses[0] <= 0:
        return 0.0
    for before, value in itertools.pairwise(values):
        excesses.append(excess_db(value))
        if excesses[-1] <= 0:
            crossing = float(brentq(excess_db, before, value, xtol=_TOLERANCE))
            return crossing + _TOLERANCE if value < kind._LARGEST else crossing

    # The least OOBE may lie between two of those values.
    nearest = int(np.argmin(excesses))
    low = values[max(nearest - 1, 0)]
    high = values[min(nearest + 1, len(values) - 1)]
    best = minimize_scalar(excess_db, bounds=(low, high))
    if best.fun > 0:
        lowest_db = math.ceil(10 * (best.fun + max_oobe_db)) / 10
        raise SettingError(
            f"window.max_oobe_db is {max_oobe_db:g}, but with delay_bins {slot.delay_bins} the lowest that "
            f"{kind.__name__} reaches is {lowest_db:g}: raise the limit"
        )
    return float(brentq(excess_db, low, best.x, xtol=_TOLERANCE))


class Kaiser(_Tunable):
    r"""The window $I_0(\beta \sqrt{1 - (2u - 1)^2}) / I_0(\beta)$, for u from 0 to 1.

    Example:
        >>> f"{oobe_db(Link(window=Kaiser(beta=5))):.1f} dB"
        '-43.1 dB'

    Args:
        beta: 0 is rectangular; more is a deeper taper.
        max_oobe_db: In place of ``beta``: take the gentlest taper that meets this limit.
    """

    _PARAMETER = "beta"
    _LARGEST = 30.0

    def __init__(self, beta: float = 4.0, max_oobe_db: float | None = None) -> None:
        super().__init__()
        self.beta = check_number("window.beta", beta, 0, 100)
        self._take_limit(max_oobe_db)

    def forward(self, u: Tensor) -> Tensor:
        return torch.i0(2 * self.beta * (u * (1 - u)).sqrt()) / torch.i0(u.new_tensor(self.beta))


class Tukey(_Tunable):
    """A flat top between two raised-cosine edges.

    Example:
        >>> f"{oobe_db(Link(window=Tukey(0.5))):.1f} dB"
        '-33.9 dB'

    Args:
        alpha: The share of the window that the edges take: 0 is rectangular and 1 is Hann.
        max_oobe_db: In place of ``alpha``: take the shortest edges that meet this limit.
    """

    _PARAMETER = "alpha"
    _LARGEST = 1.0

    def __init__(self, alpha: float = 0.5, max_oobe_db: float | None = None) -> None:
        super().__init__()
        self.alpha = check_number("window.alpha", alpha, 0, 1)
        self._take_limit(max_oobe_db)

    def forward(self, u: Tensor) -> Tensor:
        return _sine_edges(u, self.alpha / 2, power=2)


class Overlapped(Window):
    """A flat top whose edges, a quarter sine raised to ``power``, overlap those of the next slots.

    Example:
        >>> f"{oobe_db(Link(window=Overlapped(8, 1.5))):.1f} dB"
        '-48.8 dB'

    Args:
        overlap: The length of each edge, in samples, up to ``delay_bins``.
        power: 1 keeps the power of every sample equal; more gives a cleaner spectrum.
    """

    def __init__(self, overlap: int = 8, power: float = 1.5) -> None:
        super().__init__()
        self.overlap = check_count("window.overlap", overlap, 0)
        self.power = check_number("window.power", power, 0, 100)
        if not overlap:
            warn_if_changed(Overlapped, "window.", "while overlap is 0", power=power)

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        return _sine_edges(u, self.overlap / slot.duration(self.overlap), self.power)


def _sine_edges(u: Tensor, edge: float, power: float) -> Tensor:
    if edge == 0:
        return torch.ones_like(u)
    return torch.sin(math.pi / 2 * (torch.minimum(u, 1 - u) / edge).clamp_max(1)) ** power


CLASSICAL_WINDOWS = (Rectangular, Hamming, Hann, Blackman, BartlettHann)
