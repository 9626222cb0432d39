"""Measuring how early and how far off the carrier each frame is, once it is roughly aligned."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .pattern import RATE, Pattern, Timing

_DELAY_MARGIN = 3.0  # How far beyond the channel's own range a frame is looked for, in symbols.
_DOPPLER_MARGIN = 3.0  # The same in bins.
_DOPPLER_STEP = 0.5
# These levels are in multiples of the noise in a cell of the ambiguity function.
_NOISE_CEILING = 4.0
_SURE_PATH = 12.0
_LEAST_PATH_SHARE = 0.08  # Of the strongest path. The sidelobes of a pulse are weaker.
_CELL_DELAY = 1 / RATE
PRESENT = 4.0  # The strength from which a frame counts as seen.


@dataclass(frozen=True)
class Fix:
    """Where one frame was seen.

    Attributes:
        start: In symbols by the recording's clock.
        frequency: The carrier's offset.
        strength: The pilot's energy over the noise and the data, near where it was expected.
    """

    start: float
    frequency: float
    strength: float


class Sighter:
    """Takes the centroid of each frame's cross-ambiguity function with the pilot, over delay and Doppler.

    Fading moves one frame's centroid about. Its mean is the channel's mean delay, and no Doppler at all.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern = pattern
        size = len(pattern.pilot)
        shifts = np.arange(-round(RATE * _DELAY_MARGIN), math.ceil(RATE * (pattern.longest_delay + _DELAY_MARGIN)) + 1)
        self._delays = shifts / RATE
        self._conjugate_pilots = np.stack([np.roll(pattern.pilot, shift) for shift in shifts]).conj()
        self._pilot_energy = np.square(np.abs(pattern.pilot)).sum()

        reach = min(pattern.max_doppler + _DOPPLER_MARGIN, max(pattern.slots / 2, pattern.max_doppler))
        steps = math.floor(reach / _DOPPLER_STEP)
        self._dopplers = _DOPPLER_STEP * np.arange(-steps, steps + 1)
        cycles = np.outer(np.arange(size) / size, self._dopplers)
        self._tones = np.exp(-1j * math.tau * cycles).astype(np.complex64)

        near_delays = (self._delays >= -1) & (self._delays <= pattern.longest_delay + 1)
        near_dopplers = np.abs(self._dopplers) <= pattern.max_doppler + 1
        self._is_near = np.outer(near_delays, near_dopplers)
        self._is_in_band = np.abs(fft.fftfreq(size, 1 / RATE)) < 0.5

    def __call__(self, frames: NDArray[np.complex64], timing: Timing) -> list[Fix]:
        """For frames that were cut with that timing."""
        cells = self._ambiguity(frames)
        excess = np.maximum(cells - _NOISE_CEILING, 0)
        strength = (excess * self._is_near).sum((1, 2)) * _CELL_DELAY * _DOPPLER_STEP

        # Squares keep the odd cell of noise from pulling at the centroid.
        weights = np.square(excess)
        weights /= weights.sum((1, 2), keepdims=True) + 1e-12
        lateness = weights.sum(2) @ self._delays - self._pattern.mean_delay
        starts = timing.start + np.arange(len(frames)) * timing.period + self._keeping_all_paths(lateness, cells)
        frequencies = timing.frequency + weights.sum(1) @ self._dopplers
        return list(map(Fix, starts, frequencies, strength))

    def _ambiguity(self, frames: NDArray[np.complex64]) -> NDArray[np.float64]:
        """``(frame, delay, Doppler)``, in multiples of what noise alone would give."""
        peak = np.maximum(np.abs(frames).max(1, keepdims=True), np.finfo(np.float32).tiny)
        frames = frames / peak
        density = np.square(np.abs(fft.fft(frames, norm="ortho")[:, self._is_in_band])).mean(1)
        correlations = np.stack([(frame * self._conjugate_pilots) @ self._tones for frame in frames])
        noise = density.astype(np.float64) * self._pilot_energy + 1e-12
        return np.square(np.abs(correlations)) / noise[:, None, None]

    def _keeping_all_paths(self, lateness: NDArray[np.float64], cells: NDArray[np.float64]) -> NDArray[np.float64]:
        """The nearest lateness that leaves every sure path within the receiver's range of delays.

        So a weak first path stays in view, although it hardly moves the centroid.
        """
        profile = cells.max(2)
        beside = np.pad(profile, ((0, 0), (1, 1)))
        is_peak = (profile >= beside[:, :-2]) & (profile >= beside[:, 2:])
        least = np.maximum(_SURE_PATH, _LEAST_PATH_SHARE * profile.max(1, keepdims=True))
        is_path = is_peak & (profile > least)

        first = np.where(is_path, self._delays, self._delays[-1]).min(1)
        last = np.where(is_path, self._delays, self._delays[0]).max(1)
        lowest = last - self._pattern.longest_delay - _CELL_DELAY / 2
        highest = first + _CELL_DELAY / 2
        return np.where(lowest <= highest, np.clip(lateness, lowest, highest), lateness)
