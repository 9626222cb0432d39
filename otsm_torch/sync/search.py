"""Acquisition: looking for the pilot at every time and every carrier offset."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter

from .pattern import RATE, Pattern, Timing
from .tuner import Tuner

WINDOW = 10  # The frames whose evidence is added up.
_DEAD_ZONE = 1.5  # In standard deviations. So frames of noise add little to the evidence of a lone frame.
_THRESHOLD_OVER_NOISE = 1.25
_CONVINCING = 1.75  # Times the threshold. A lower peak is most often a false alarm, and its aliases are not listed.
_RIVAL_SHARE = 0.6  # A peak with this share of the highest one's evidence may be the true one.
_CANDIDATES_AN_ALIAS = 4
_OFFSETS_AT_ONCE = 64
_LEAST_ENERGY_SHARE = 0.25
_SILENCE = 1e-12
_SURROUNDINGS = 3


@dataclass(frozen=True)
class Candidate:
    """A guess of where the frames of a window lie.

    Attributes:
        timing: Of the window's first frame.
        evidence: For each frame, in standard deviations of the noise.
    """

    timing: Timing
    evidence: NDArray[np.float32]


class Search:
    """Finds the peaks of the cross-ambiguity function of the recording r and the pilot p:

        C(t, f) = |Σ_n r[t + n] p*[n] exp(-j2πfn/L)|² / Σ_n |r[t + n]|²

    The denominator makes it independent of the gain. A fading channel scatters the pilot, so C is summed over the
    channel's delays and Dopplers, and then over `WINDOW` frames, each L later than the last.

    Args:
        pattern: Gives the pilot.
        max_offset: The largest carrier offset, in bins.
    """

    def __init__(self, pattern: Pattern, max_offset: float) -> None:
        self._pattern = pattern
        self._size = len(pattern.pilot)
        reach = math.ceil(max_offset + pattern.max_doppler)
        self._offsets = np.arange(-reach, reach + 1)
        self._conjugate_spectrum = fft.fft(pattern.pilot, 2 * self._size).conj()

        doppler_side = min(round(pattern.max_doppler), pattern.slots // 4)
        delay_side = round(RATE * min(pattern.longest_delay / 2, 1.5 * pattern.delay_spread))
        self._box = (2 * doppler_side + 1, 2 * delay_side + 1)
        self._most_candidates = _CANDIDATES_AN_ALIAS * math.ceil(len(self._offsets) / pattern.slots)

    def evidence(self, stretches: NDArray[np.complex64]) -> list[NDArray[np.float32]]:
        """The evidence that a frame starts at each ``(offset, sample)`` of a stretch one frame long.

        The first stretch and the last two only give the others their surroundings.
        """
        mean, deviation = self._noise_moments
        maps = []
        for index in range(len(stretches) - _SURROUNDINGS):
            score = (self._smoothed_ambiguity(stretches[index : index + _SURROUNDINGS + 1]) - mean) / deviation
            maps.append(np.maximum(score - np.float32(_DEAD_ZONE), 0))
        return maps

    def candidates(self, maps: list[NDArray[np.float32]], start: float) -> list[Candidate]:
        """The peaks that stand out of the noise, highest first.

        A pilot may have several that are nearly as high. Under a chirp, one sample of delay looks like N + 1 bins.
        """
        total = np.sum(maps, axis=0)
        least = max(self._threshold, _RIVAL_SHARE * total.max())
        most = self._most_candidates if total.max() > _CONVINCING * self._threshold else 1
        found: list[Candidate] = []
        while len(found) < most and total.max() > least:
            row, column = divmod(int(total.argmax()), self._size)
            timing = Timing(
                start=start + column / RATE - self._pattern.mean_delay,
                period=self._pattern.length,
                frequency=float(self._offsets[row]),
            )
            found.append(Candidate(timing, np.array([evidence[row, column] for evidence in maps])))
            self._erase_peak(total, row, column)
        return found

    def _erase_peak(self, total: NDArray[np.float32], row: int, column: int) -> None:
        rows = min(self._box[0] + 1, max(1, self._pattern.slots // 2))
        columns = self._box[1] + RATE * math.ceil(self._pattern.longest_delay + 1)
        around = np.arange(column - columns, column + columns + 1) % self._size
        total[max(0, row - rows) : row + rows + 1, around] = 0

    def _smoothed_ambiguity(self, stretches: NDArray[np.complex64]) -> NDArray[np.float32]:
        """C over the second of four stretches, at a mean of 1 in noise, and averaged over the channel's spread."""
        size = self._size
        stretches = stretches / np.maximum(np.abs(stretches).max(), np.finfo(np.float32).tiny)
        powers = np.square(np.abs(stretches))
        energy_before = np.concatenate([[0], np.cumsum(powers[1:3], dtype=np.float64)])
        energy = energy_before[size:-1] - energy_before[:size]
        if energy.max() < _SILENCE:
            return np.zeros((len(self._offsets), size), np.float32)

        ambiguity = self._squared_correlations(stretches[1:3].ravel())
        noise_per_energy = ambiguity.mean() / energy.mean()
        # At the edge of a burst a few samples hold all the energy, and so few match the pilot by chance too often.
        least_energy = _LEAST_ENERGY_SHARE * powers.sum(1).max()
        ambiguity /= (noise_per_energy * np.maximum(energy, least_energy) + _SILENCE).astype(np.float32)
        return uniform_filter(ambiguity, self._box, mode="constant", cval=1.0)

    def _squared_correlations(self, samples: NDArray[np.complex64]) -> NDArray[np.float32]:
        """The numerator of C. A bin of offset is two bins of this FFT, so one spectrum serves all offsets."""
        spectrum = fft.fft(samples)
        squares = np.empty((len(self._offsets), self._size), np.float32)
        for first in range(0, len(self._offsets), _OFFSETS_AT_ONCE):
            offsets = self._offsets[first : first + _OFFSETS_AT_ONCE]
            shifted = np.stack([np.roll(spectrum, -2 * offset) for offset in offsets])
            shifted *= self._conjugate_spectrum
            correlation = fft.ifft(shifted, overwrite_x=True)[:, : self._size]
            squares[first : first + len(offsets)] = np.square(correlation.real) + np.square(correlation.imag)
        return squares

    @cached_property
    def _noise(self) -> NDArray[np.complex64]:
        """A window of white noise, on which the threshold is set. That suits any pilot."""
        parts = np.random.default_rng(0).standard_normal((WINDOW + _SURROUNDINGS, 2 * self._size), np.float32)
        return parts.view(np.complex64)

    @cached_property
    def _noise_moments(self) -> tuple[np.float32, np.float32]:
        smoothed = self._smoothed_ambiguity(self._noise[: _SURROUNDINGS + 1])
        return smoothed.mean(), smoothed.std()

    @cached_property
    def _threshold(self) -> float:
        """It may be low, for a false alarm costs only time: a checksum has the last word."""
        return _THRESHOLD_OVER_NOISE * float(np.sum(self.evidence(self._noise), axis=0).max())


class SlidingWindow:
    """`WINDOW` frame lengths of a recording, which slide along it. Outside the ``audible`` times it is silent.

    Attributes:
        start: Where it begins, in symbols.
    """

    def __init__(self, search: Search, tuner: Tuner, start: float, audible: tuple[float, float]) -> None:
        self._search = search
        self._tuner = tuner
        self._audible = audible
        self.start = start
        self._maps = deque(self._evidence(start, WINDOW), maxlen=WINDOW)

    def advance(self, frames: int) -> None:
        length = self._tuner.pattern.length
        self._maps.extend(self._evidence(self.start + WINDOW * length, frames))
        self.start += frames * length

    def candidates(self) -> list[Candidate]:
        return self._search.candidates(list(self._maps), self.start)

    def _evidence(self, start: float, count: int) -> list[NDArray[np.float32]]:
        timing = Timing(start, self._tuner.pattern.length, frequency=0.0).moved(-1)
        stretches = self._tuner.cut(timing, count + _SURROUNDINGS)
        first, stop = (max(0, round(RATE * (time - timing.start))) for time in self._audible)
        stretches.ravel()[:first] = 0
        stretches.ravel()[stop:] = 0
        return self._search.evidence(stretches)
