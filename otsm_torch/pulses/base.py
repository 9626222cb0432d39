"""The pulse: what turns a frame's values into a continuous waveform. Windows and filters are its two kinds."""

from abc import ABCMeta
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from ..support.precision import RealModule
from .layout import Layout, Slot

JUST_AFTER = 1e-8  # In samples: far enough from a jump to be on one side of it.


@dataclass(frozen=True)
class Loading:
    """What a pulse has to send, and how its power is set.

    Attributes:
        layout: The frame.
        normalize: ``energy`` gives the frame a mean power of 1; ``peak`` leaves a window's formula as it is.
        continuous: Whether that power is taken over continuous time, and not at the sample instants.
        row_powers: The mean power of each delay row's values, if they are unequal.
        device: Where to work.
    """

    layout: Layout
    normalize: str
    continuous: bool
    row_powers: tuple[float, ...] | None
    device: torch.device


class Pulse(RealModule, metaclass=ABCMeta):
    """A `Window` weighs each slot's subcarriers. A `Filter` sends each sample as a pulse of its own."""

    _IDLE_SETTINGS: ClassVar[tuple[str, ...]] = ()  # Those of a link that mean nothing to this pulse.
    _FILLS_SLOT: ClassVar[bool] = False  # Whether its shape is laid over the slot, and so changes with the slot's size.

    def overlap_in(self, slot: Slot) -> int:
        """R, the samples by which each slot's waveform overlaps its neighbours' at the sample instants."""
        raise NotImplementedError

    def _on_grid(self, u: Tensor, slot: Slot) -> Tensor:
        """The window that a receiver sees at the sample instants, over 0 ≤ u ≤ 1."""
        raise NotImplementedError

    def _shaper(self, loading: Loading) -> "Shaper":
        """This pulse at work on such frames."""
        raise NotImplementedError


class Shaper:
    """A pulse at work on one kind of frame. It gives all that the transmitter, the channel and the spectrum need.

    Time is in samples, and frequency in bandwidths B = MΔf. The values of a frame fall into equal blocks, and every
    block sends the same pulses, one `step` after the block before.

    Attributes:
        block: The values of a block: a slot's under a window, and one under a filter.
        step: The samples from one block to the next.
        centre: The frequency of the band's centre.
        needs_oversampling: Whether a receiver must take more than one sample for each one sent.
        has_receive_filter: Whether a receiver of rate 1 has a `receive_filter` that does anything.
        has_real_pulses: Whether its `pulses` are real, for real weights.
    """

    block: int
    step: int
    centre: float
    needs_oversampling = False
    has_receive_filter = False
    has_real_pulses = False

    def __init__(self, loading: Loading) -> None:
        self.loading = loading
        self.layout = loading.layout
        self.slot = loading.layout.slot

    @property
    def duration(self) -> int:
        """The samples that a block's pulses last."""
        first, last = self.extent(matched=False)
        return round(last - first)

    @property
    def multiplications(self) -> float:
        """Real multiplications a sample to make the waveform at twice the sample rate, which holds its band."""
        raise NotImplementedError

    def extent(self, matched: bool) -> tuple[float, float]:
        """The first and the last time, from a block's first sample, at which its `pulses` are not zero."""
        raise NotImplementedError

    def pulses(self, time: Tensor, rate: int, weights: Tensor, count: int) -> Tensor:
        """What each of ``count`` consecutive values sends, as a receiver sees it: ``(..., value, step)``.

        Args:
            time: ``(..., step)``, in float64, from the first value's sample, in steps of 1/``rate``.
            rate: The receiver's. At 1, it applies the `receive_filter` first.
            weights: Complex factors in the shape of ``time``.
            count: Usually `block`.
        """
        raise NotImplementedError

    def waveform(self, slots: Tensor, oversampling: int) -> Tensor:
        """``(..., slot, delay)`` values to the frame's waveform, ``(..., length × oversampling)``."""
        raise NotImplementedError

    def receive_filter(self, frequency: Tensor) -> Tensor:
        """The response of the filter before a receiver of rate 1. By default it passes the whole signal."""
        return frequency.new_ones(frequency.shape)

    def outline(self, steps_a_sample: int) -> tuple[Tensor, Tensor]:
        """The midpoints of equal steps over the pulse, from its centre, and its amplitudes there."""
        raise NotImplementedError

    def power_within(self, edges: list[float], row_powers: Tensor) -> tuple[list[Tensor], Tensor]:
        """The spectrum of independent values with these mean powers in each delay row.

        Returns:
            The share of their power that lies less than each edge from the band's centre, and their whole power as a
            mean over the frame.
        """
        raise NotImplementedError

    def density(self, frequency: Tensor, row_powers: Tensor) -> Tensor:
        """The power density of such values, with an integral of 1, on a grid from `density_grid`."""
        raise NotImplementedError


def midpoints(duration: int, steps_a_sample: int, device: torch.device) -> Tensor:
    """The midpoints of equal steps over a pulse of that duration, from its centre."""
    steps = torch.arange(duration * steps_a_sample, dtype=torch.float64, device=device)
    return (steps + 0.5) / steps_a_sample - duration / 2


def lag_table_to_pulses(table: Tensor, steps: int, rate: int) -> Tensor:
    """A value's pulse is the first value's, whole samples later. So one table over all `lags` serves them all."""
    return table.unfold(-1, steps, rate).flip(-2)


def lags(count: int, steps: int, rate: int, device: torch.device) -> Tensor:
    """The times, from the first step, at which the pulses of ``count`` values are needed."""
    return torch.arange(-(count - 1) * rate, steps, dtype=torch.float64, device=device) / rate
