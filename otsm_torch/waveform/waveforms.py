"""OTSM and OTFS: the waveforms that spread each delay row over the slots."""

import torch
from torch import Tensor

from ..errors import SettingError, check_count
from ..kernels.cyclic import Cyclic
from ..windows.classical import Window
from ..windows.slot import Slot
from .spreading import RowSpreading, Spreading
from .transforms import check_power_of_two, walsh


class Waveform:
    """How symbols become slots, and how the channel then looks to a detector."""

    zero_padding: int = 0
    cyclic_prefix: int = 0

    def spreading(self, slots: int, slot: Slot, window: Window) -> Spreading:
        """U for such a frame. It refuses a frame or a window that does not suit the waveform."""
        raise NotImplementedError

    def modulate(self, symbols: Tensor, spreading: Spreading) -> Tensor:
        """The ``(..., samples)`` values that the window's matrix multiplies."""
        return spreading.spread(symbols)

    def demodulate(self, slots: Tensor) -> Tensor:
        """Received ``(..., slot, sample)`` values to the symbols' domain."""
        raise NotImplementedError

    def keep(self, samples: Tensor, slot: Slot) -> Tensor:
        """The received samples that a detector is given."""
        return samples

    def observe(self, matrix: Cyclic, slot: Slot) -> tuple[Cyclic, Tensor | float]:
        """From the matrix of window and channel: A, and the power of the interference that A leaves out."""
        return matrix, 0.0


class _RowSpread(Waveform):
    def __init__(self, zero_padding: int = 0) -> None:
        """
        Args:
            zero_padding: How many of the last delay rows are left zero.
        """
        self.zero_padding = check_count("waveform.zero_padding", zero_padding, 0)

    def _transform(self, symbols: Tensor) -> Tensor:
        raise NotImplementedError

    def spreading(self, slots: int, slot: Slot, window: Window) -> Spreading:
        check_count("waveform.zero_padding", self.zero_padding, 0, slot.delay_bins - 1)
        if self.zero_padding and window.overlap_in(slot):
            raise SettingError(
                "an overlapping window's tails would fill the zeros that keep slots apart: "
                "set waveform.zero_padding or window.overlap to 0"
            )
        return RowSpreading(slots, slot, self._transform, self.demodulate, overlapped=window.overlap_in(slot) > 0)


class OTSM(_RowSpread):
    """Orthogonal time sequency multiplexing: the Walsh transform spreads each delay row."""

    def spreading(self, slots: int, slot: Slot, window: Window) -> Spreading:
        check_power_of_two(slots)
        return super().spreading(slots, slot, window)

    def _transform(self, symbols: Tensor) -> Tensor:
        return walsh(symbols)

    def demodulate(self, slots: Tensor) -> Tensor:
        return walsh(slots)


class OTFS(_RowSpread):
    """Orthogonal time frequency space modulation: the inverse DFT spreads each delay row."""

    def _transform(self, symbols: Tensor) -> Tensor:
        return torch.fft.ifft(symbols, dim=-2, norm="ortho")

    def demodulate(self, slots: Tensor) -> Tensor:
        return torch.fft.fft(slots, dim=-2, norm="ortho")
