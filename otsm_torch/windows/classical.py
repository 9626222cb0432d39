"""Windows. Each is one continuous function, which gives both its samples and its spectrum."""

import math

import torch
from torch import Tensor

from ..errors import check_count, check_number
from ..idle import warn_if_changed
from ..precision import RealModule
from .slot import Slot


class Window(RealModule):
    """A real, continuous transmit window. A subclass defines ``forward(u)``, its shape on 0 ≤ u ≤ 1.

    A window whose shape depends on the size of the slot overrides `shape` instead.

    Attributes:
        overlap: R, the samples by which the window outlasts its slot. Half reach into each neighbour.
    """

    overlap: int = 0

    def overlap_in(self, slot: Slot) -> int:
        """R in that slot. It is `overlap`, but for a window whose length is set in samples."""
        return self.overlap

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        """The amplitude at ``u``, the share of the window's duration gone by. Both are float64."""
        return self(u)


class Rectangular(Window):
    """1."""

    def forward(self, u: Tensor) -> Tensor:
        return torch.ones_like(u)


class Hamming(Window):
    """0.54 - 0.46 cos 2πu."""

    def forward(self, u: Tensor) -> Tensor:
        return 0.54 - 0.46 * torch.cos(math.tau * u)


class Hann(Window):
    """0.5 - 0.5 cos 2πu."""

    def forward(self, u: Tensor) -> Tensor:
        return 0.5 - 0.5 * torch.cos(math.tau * u)


class Blackman(Window):
    """0.42 - 0.5 cos 2πu + 0.08 cos 4πu."""

    def forward(self, u: Tensor) -> Tensor:
        return 0.42 - 0.5 * torch.cos(math.tau * u) + 0.08 * torch.cos(2 * math.tau * u)


class BartlettHann(Window):
    """0.62 - 0.48 |u - ½| + 0.38 cos 2π(u - ½)."""

    def forward(self, u: Tensor) -> Tensor:
        return 0.62 - 0.48 * (u - 0.5).abs() + 0.38 * torch.cos(math.tau * (u - 0.5))


class Kaiser(Window):
    """I₀(β √(1 - (2u - 1)²)) / I₀(β).

    Args:
        beta: 0 is rectangular; more is a deeper taper.
    """

    def __init__(self, beta: float = 4.0) -> None:
        super().__init__()
        self.beta = check_number("window.beta", beta, 0, 100)

    def forward(self, u: Tensor) -> Tensor:
        return torch.i0(2 * self.beta * (u * (1 - u)).sqrt()) / torch.i0(u.new_tensor(self.beta))


class Tukey(Window):
    """A flat top between two raised-cosine edges.

    Args:
        alpha: The share of the window that the edges take: 0 is rectangular and 1 is Hann.
    """

    def __init__(self, alpha: float = 0.5) -> None:
        super().__init__()
        self.alpha = check_number("window.alpha", alpha, 0, 1)

    def forward(self, u: Tensor) -> Tensor:
        return _sine_edges(u, self.alpha / 2, power=2)


class Overlapped(Window):
    """A flat top whose edges, a quarter sine raised to ``power``, overlap those of the next slots.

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
