"""OFDM with a cyclic prefix."""

import math

import torch
from einops import rearrange
from torch import Tensor

from ..errors import SettingError, check_count
from ..kernels.cyclic import Cyclic
from ..mapping.base import power
from ..windows.classical import Rectangular, Window
from ..windows.slot import Slot
from .spreading import Spreading
from .waveforms import Waveform


class OFDM(Waveform):
    """``sequency_bins`` OFDM symbols of ``delay_bins`` subcarriers.

    A detector gets each symbol's full matrix from subcarriers to samples. So it undoes the
    interference between carriers, and gives each carrier a reliability of its own.

    Args:
        cyclic_prefix: Samples repeated before each symbol. It must cover the longest path.
    """

    def __init__(self, cyclic_prefix: int = 6) -> None:
        self.cyclic_prefix = check_count("waveform.cyclic_prefix", cyclic_prefix, 0)

    def spreading(self, slots: int, slot: Slot, window: Window) -> Spreading:
        check_count("waveform.cyclic_prefix", self.cyclic_prefix, 0, slot.delay_bins)
        if not isinstance(window, Rectangular):
            raise SettingError(
                "a taper would spoil OFDM's prefix and the orthogonality of its carriers: "
                "set link.window to Rectangular, or link.waveform to OTSM or OTFS"
            )
        return Spreading(slots, slot)

    def modulate(self, symbols: Tensor, spreading: Spreading) -> Tensor:
        slots = torch.fft.ifft(symbols, norm="ortho")
        return torch.cat([slots[..., slots.shape[-1] - self.cyclic_prefix :], slots], -1).flatten(-2)

    def demodulate(self, slots: Tensor) -> Tensor:
        return torch.fft.fft(slots[..., self.cyclic_prefix :], norm="ortho")

    def keep(self, samples: Tensor, slot: Slot) -> Tensor:
        slots = rearrange(samples, "... (slot sample) -> ... slot sample", sample=slot.length)
        return slots[..., self.cyclic_prefix :]

    def observe(self, matrix: Cyclic, slot: Slot) -> tuple[Cyclic, Tensor | float]:
        """A is ``(..., slot)`` matrices. The tails of fractional delays that cross slots count as noise."""
        size, taps = slot.delay_bins, matrix.taps
        carriers, offsets = (torch.arange(size, device=taps.device), torch.tensor(matrix.offsets, device=taps.device))
        by_row = torch.stack([tap.roll(d, -1) for tap, d in zip(taps.unbind(-2), matrix.offsets, strict=True)], -2)
        by_row = rearrange(self.keep(by_row, slot), "... tap slot sample -> ... slot sample tap")
        source = carriers[:, None] + self.cyclic_prefix - offsets
        inside = (source >= 0) & (source < slot.length)

        def turns(times: Tensor) -> Tensor:
            return torch.exp(1j * math.tau / size * (times[:, None] * carriers % size).to(taps.real.dtype))

        dense = (by_row * inside) @ turns(-offsets) * (turns(carriers) / math.sqrt(size))
        diagonals = dense[..., (carriers[:, None] + carriers) % size, carriers]
        return Cyclic(diagonals, tuple(range(size))), (power(by_row) * ~inside).sum(-1).mean((-2, -1))
