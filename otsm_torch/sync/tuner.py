"""Reading a band-limited recording between its samples, and cutting frames out of it once their timing is known."""

import math
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import i0

from .pattern import RATE, Pattern, Timing

_STOPBAND_DB = 70
_PHASES = 2048  # Fractions of a sample in the table. Rounding to them errs by under -65 dB.
_PRODUCTS_AT_ONCE = 2**18
_NARROWEST_TRANSITION = 0.1  # In symbol rates.
# No receiver gives such values. Bytes that are read in the wrong format do, and their squares would overflow.
_LARGEST_VALUE = 1e15


class Interpolator:
    """A low-pass filter that can be read at any time (Smith and Gossett, 1984).

        y(t) = Σ_n x[n] h(t - n),    h(t) = W sinc(W t) × a Kaiser window

    Args:
        width: W, from one half-amplitude edge of the filter to the other, as a share of the sample rate.
        transition: The width of each edge, likewise.

    Attributes:
        reach: y(t) needs the samples up to so far on each side of t.
    """

    def __init__(self, width: float, transition: float) -> None:
        # Kaiser's two formulas.
        taps = (_STOPBAND_DB - 8) / (2.285 * math.tau * transition)
        beta = 0.1102 * (_STOPBAND_DB - 8.7)
        self.reach = math.ceil(taps / 2)
        fractions = np.arange(_PHASES + 1) / _PHASES
        time = fractions[:, None] - np.arange(1 - self.reach, self.reach + 1)
        window = i0(beta * np.sqrt(1 - np.square(time / self.reach))) / i0(beta)
        self._table = (width * np.sinc(width * time) * window).astype(np.float32)

    def __call__(self, samples: NDArray[np.complex64], times: NDArray[np.float64]) -> NDArray[np.complex64]:
        """y at times in samples, each at least `reach` from both ends."""
        whole = np.floor(times).astype(np.int64)
        phases = np.rint((times - whole) * _PHASES).astype(np.int64)
        taps = 2 * self.reach
        real_windows = sliding_window_view(np.ascontiguousarray(samples.real), taps)
        imaginary_windows = sliding_window_view(np.ascontiguousarray(samples.imag), taps)

        result = np.empty(len(times), np.complex64)
        step = max(1, _PRODUCTS_AT_ONCE // taps)
        for first in range(0, len(times), step):
            part = slice(first, first + step)
            weights = self._table[phases[part]]
            earliest = whole[part] + 1 - self.reach
            result.real[part] = np.einsum("nt,nt->n", real_windows[earliest], weights)
            result.imag[part] = np.einsum("nt,nt->n", imaginary_windows[earliest], weights)
        return result


def tone(cycles_a_sample: float, count: int) -> NDArray[np.complex64]:
    """exp(j2π f n) for n from 0, as the outer product of a coarse and a fine tone: that needs few exponentials."""
    side = math.isqrt(count) + 1
    fine = np.exp(1j * math.tau * cycles_a_sample * np.arange(side))
    coarse = np.exp(1j * math.tau * cycles_a_sample * side * np.arange(side))
    return np.outer(coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


class Samples(Protocol):
    """Complex samples that can be read in pieces, as a NumPy array can."""

    def __len__(self) -> int: ...

    def __getitem__(self, piece: slice, /) -> NDArray[np.complex64]: ...


def is_valid(samples: NDArray[np.complex64]) -> NDArray[np.bool_]:
    """False for NaN and for absurd values."""
    with np.errstate(invalid="ignore"):
        return (np.abs(samples.real) < _LARGEST_VALUE) & (np.abs(samples.imag) < _LARGEST_VALUE)


class Tuner:
    """Undoes a radio's DC offset d, carrier offset f, start t₀ and clock error ε:

        r(t) = exp(-j2πft) (y(t) - d),    read at t = t₀ + (1 + ε) k / 2

    Args:
        samples: The recording y.
        samples_per_symbol: Its sample rate over the symbol rate.
        pattern: Gives the frame's length and the band.

    Attributes:
        duration: Of the recording, in symbols.
    """

    def __init__(self, samples: Samples, samples_per_symbol: float, pattern: Pattern) -> None:
        self._samples = samples
        self._samples_per_symbol = samples_per_symbol
        self.pattern = pattern
        self.duration = len(samples) / samples_per_symbol
        # The filter's edge lies between the band and its first image, so that nothing is folded into the band.
        width = min(samples_per_symbol, RATE)
        transition = max(width - pattern.bandwidth, _NARROWEST_TRANSITION)
        self._interpolator = Interpolator(width / samples_per_symbol, transition / samples_per_symbol)

    def cut(self, timing: Timing, count: int) -> NDArray[np.complex64]:
        """So many consecutive frames, ``(frame, sample)``. Beyond the recording's ends they hold zeros."""
        size = RATE * self.pattern.length
        symbol_times = timing.start + np.arange(count * size) * (timing.period / size)
        times = symbol_times * self._samples_per_symbol
        first = math.floor(times[0]) - self._interpolator.reach
        stop = math.ceil(times[-1]) + self._interpolator.reach + 1

        piece = self._without_dc(first, stop)
        samples_per_frame = self.pattern.length * self._samples_per_symbol
        piece *= tone(-timing.frequency / samples_per_frame, len(piece))
        return self._interpolator(piece, times - first).reshape(count, size)

    def _without_dc(self, first: int, stop: int) -> NDArray[np.complex64]:
        """Those samples less their mean. Gaps that were filled with zeros or NaN count as silence."""
        piece = np.zeros(stop - first, np.complex64)
        low = max(first, 0)
        high = min(stop, len(self._samples))
        if low >= high:
            return piece
        recorded = self._samples[low:high]
        valid = is_valid(recorded)
        inside = piece[low - first : high - first]
        np.copyto(inside, recorded, where=valid)

        # A coarse converter gives single zeros all the time. Only a gap gives many in a row.
        is_live = valid & ~_in_gap(inside)
        if live := np.count_nonzero(is_live):
            mean = np.complex64(inside.sum(dtype=np.complex128) / live)
            np.subtract(inside, mean, out=inside, where=is_live)
        return piece


def _in_gap(samples: NDArray[np.complex64], block: int = 64) -> NDArray[np.bool_]:
    """Whether each sample lies in a block of nothing but zeros."""
    has_signal = np.logical_or.reduceat(samples != 0, np.arange(0, len(samples), block))
    return np.repeat(~has_signal, block)[: len(samples)]
