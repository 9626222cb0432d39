"""Where the samples of a slot and of a frame lie in time."""

from dataclasses import dataclass

from torch import Tensor
from torch.nn.functional import pad

SAMPLINGS = {"midpoint": 0, "endpoints": -1, "interior": 1}


@dataclass(frozen=True)
class Slot:
    """One time slot. Time is in samples from its centre.

    Attributes:
        delay_bins: M, the number of subcarriers.
        sampling: A window lasts M (``midpoint``), M - 1 (``endpoints``) or M + 1 (``interior``) samples.
        zero_padding: How many of the last delay rows are zero.
        cyclic_prefix: Samples repeated before the slot.
    """

    delay_bins: int = 16
    sampling: str = "midpoint"
    zero_padding: int = 0
    cyclic_prefix: int = 0

    @property
    def length(self) -> int:
        """Samples from one slot to the next."""
        return self.delay_bins + self.cyclic_prefix

    @property
    def data_rows(self) -> int:
        return self.delay_bins - self.zero_padding

    def duration(self, overlap: int) -> int:
        """How long a window with that overlap lasts, in samples."""
        return self.length + SAMPLINGS[self.sampling] + overlap


@dataclass(frozen=True)
class Guard:
    """The samples around a frame's slots in which no value is sent.

    Attributes:
        lead: Before the first slot. The pulses of the first values rise here.
        trail: After the last slot. The last pulses and their echoes die away here.
    """

    lead: int
    trail: int


@dataclass(frozen=True)
class Layout:
    """One frame in time. Time is in samples from the frame's start.

    Attributes:
        slot: One of its slots.
        slots: N.
        guard: None for a cyclic frame, whose end wraps around to its start.
    """

    slot: Slot
    slots: int
    guard: Guard | None = None

    @property
    def is_cyclic(self) -> bool:
        return self.guard is None

    @property
    def lead(self) -> int:
        return 0 if self.guard is None else self.guard.lead

    @property
    def trail(self) -> int:
        return 0 if self.guard is None else self.guard.trail

    @property
    def body(self) -> int:
        """The samples of all slots."""
        return self.slots * self.slot.length

    @property
    def length(self) -> int:
        """Samples from one frame to the next."""
        return self.lead + self.body + self.trail

    @property
    def doppler_period(self) -> int:
        """MN: the samples over which one bin of Doppler makes one cycle."""
        return self.slots * self.slot.delay_bins

    @property
    def body_power(self) -> float:
        """The mean power within the slots, if the whole frame has a mean power of 1."""
        return self.length / self.body

    def with_guard(self, body: Tensor, fill: float = 0) -> Tensor:
        """``(..., body)`` values to ``(..., length)``."""
        return body if self.guard is None else pad(body, (self.lead, self.trail), value=fill)

    def without_guard(self, frame: Tensor, rate: int = 1) -> Tensor:
        """``(..., length × rate)`` values to ``(..., body × rate)``."""
        return frame if self.guard is None else frame[..., self.lead * rate : (self.lead + self.body) * rate]
