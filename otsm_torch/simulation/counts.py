"""Error counts, and the BER with its interval."""

from dataclasses import dataclass

import torch
from scipy.special import gammaincinv
from torch import Tensor

_TAIL = 0.025
# Until a frame has lost many bits, a calm link and a bursty one give the same counts. So the interval always allows
# for a frame that loses this many, or half its bits if that is fewer.
_UNSEEN_BURST_BITS = 64
_FEW_BURSTS = 8  # Errors count as few if this many equal bursts would be as uncertain.


@dataclass(frozen=True)
class Counts:
    """Errors counted by frame. On a coded link a frame is a codeword, and its bits are the message's.

    Attributes:
        squared_errors: The sum over frames of the square of their bit errors.
        worst_frame: The most bit errors in one frame.
    """

    frames: int = 0
    bits: int = 0
    frame_errors: int = 0
    bit_errors: int = 0
    squared_errors: int = 0
    worst_frame: int = 0

    @classmethod
    def of(cls, llr: Tensor, bits: Tensor) -> "Counts":
        """Count the hard decisions of ``(frames, bits)`` LLRs."""
        errors = ((llr < 0).view(bits.dtype) ^ bits).sum(1, dtype=torch.int32).long()
        sums = errors.count_nonzero(), errors.sum(), errors.square().sum(), errors.max()
        return cls(len(bits), bits.numel(), *map(int, sums))

    def __add__(self, other: "Counts") -> "Counts":
        sums = {name: value + vars(other)[name] for name, value in vars(self).items()}
        return Counts(**sums | {"worst_frame": max(self.worst_frame, other.worst_frame)})

    def interval(self) -> tuple[float, float]:
        """A 95% interval for the BER, with frames and not bits as the independent trials.

        It is Fay and Feuer's gamma interval, which suits sums of a few heavy bursts. Its upper end allows for a burst
        that has not been seen yet, so it also serves with no errors, and never falls as errors are added.
        """
        total, burst = self.bit_errors, self._unseen_burst()
        variance = self.squared_errors - total**2 / (self.frames + 1)

        def quantile(mean: float, variance: float, level: float) -> float:
            return float(gammaincinv(mean**2 / variance, level)) * variance / mean / self.bits

        high = quantile(total + burst, variance + burst**2, 1 - _TAIL)
        return quantile(total, variance, _TAIL) if total else 0.0, min(1.0, high)

    @property
    def few_errors(self) -> bool:
        """Whether the interval rests more on the burst that it assumes than on the errors counted."""
        return self.bit_errors < self._unseen_burst() or self.bit_errors**2 < _FEW_BURSTS * self.squared_errors

    def _unseen_burst(self) -> float:
        return max(self.worst_frame, min(_UNSEEN_BURST_BITS, self.bits / self.frames / 2), 1)


@dataclass(frozen=True)
class Point:
    """One measured point of a BER curve. Where ``upper_limit`` is true, only ``ber_high`` says anything.

    Where ``few_errors`` is true, too few frames were in error to support the interval: count more.
    """

    snr_db: float
    ebn0_db: float
    ber: float
    ber_low: float
    ber_high: float
    bit_errors: int
    bits: int
    frame_errors: int
    frames: int
    upper_limit: bool
    few_errors: bool = False

    @classmethod
    def of(cls, snr_db: float, ebn0_db: float, counts: Counts) -> "Point":
        totals = counts.bit_errors, counts.bits, counts.frame_errors, counts.frames
        flags = not counts.bit_errors, counts.few_errors
        return cls(snr_db, ebn0_db, counts.bit_errors / counts.bits, *counts.interval(), *totals, *flags)
