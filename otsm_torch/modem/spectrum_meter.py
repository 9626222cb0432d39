"""The spectrum of samples that are too many to keep."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import hann

from ..pulses.quadrature import FLOOR

_SEGMENT_SYMBOLS = 1024
_OVERLAPS = 4  # The squares of so many Hann windows add up to a constant, so every sample counts alike.


class SpectrumMeter:
    """Welch's estimate for a signal that comes in pieces, with silence before and after it."""

    def __init__(self, samples_per_symbol: float) -> None:
        self._hop = fft.next_fast_len(math.ceil(_SEGMENT_SYMBOLS * samples_per_symbol / _OVERLAPS))
        self._window = hann(_OVERLAPS * self._hop, sym=False).astype(np.float32)
        self._frequencies = fft.fftfreq(len(self._window), 1 / samples_per_symbol)
        self._density = np.zeros(len(self._window))
        self._pending = np.zeros(len(self._window), np.complex64)

    def add(self, piece: NDArray[np.complex64]) -> None:
        samples = np.concatenate([self._pending, piece])
        segments = sliding_window_view(samples, len(self._window))[self._hop :: self._hop]
        self._density += np.square(np.abs(fft.fft(segments * self._window))).sum(0)
        self._pending = samples[len(segments) * self._hop :]

    def oobe_db(self, edge: float, centre: float) -> float:
        """The share of the power that lies further than ``edge`` from ``centre``. Both are in symbol rates.

        It ends the signal.
        """
        self.add(np.zeros(len(self._window), np.complex64))
        bins_beyond = (np.abs(self._frequencies - centre) - edge) / self._frequencies[1]
        outside = self._density @ np.clip(bins_beyond + 0.5, 0, 1)  # A bin on the edge counts in part.
        return 10 * math.log10(max(outside / self._density.sum(), FLOOR))
