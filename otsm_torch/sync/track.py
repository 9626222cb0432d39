"""Tracking: measuring how early and how far off the carrier each frame is, and following that from frame to frame."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .pattern import RATE, Pattern, Timing
from .tuner import Tuner

_DELAY_MARGIN = 3.0  # How far beyond the channel's own range a frame is looked for, in symbols.
_DOPPLER_MARGIN = 3.0  # The same in bins.
_DOPPLER_STEP = 0.5
# These levels are in multiples of the noise in a cell of the ambiguity function.
_NOISE_CEILING = 4.0
_SURE_PATH = 12.0
_LEAST_PATH_SHARE = 0.08  # Of the strongest path. The sidelobes of a pulse are weaker.
_CELL_DELAY = 1 / RATE
PRESENT = 4.0  # The strength from which a frame counts as seen.
REACH = 64  # A frame's timing is fitted to so many frames on each side.
_CLOCK_ERROR = 50e-6  # The standard deviation that is assumed before any frame is seen.
_FIRST_BLOCK = 8
_HALF_WEIGHT_STRENGTH = 20.0
_ABSENT_RUN = 3  # So many frames without the pilot end a track.
# A step is a jump if it is this large, stands so many standard errors from zero, and lasts so many frames.
_LEAST_TIME_JUMP = 0.5
_LEAST_FREQUENCY_JUMP = 1.5
_JUMP_SIGNIFICANCE = 6.0
_JUMP_FRAMES = 3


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


class Track:
    """Frames that follow each other without a break, numbered from one that is known to be good.

    Their starts t_k lie on a line, whose slope is the frame's length L by the recording's clock:

        t_k = t₀ + k L (1 + ε)

    Weighted least squares fits t₀ and ε to the frames on both sides of those that are wanted, which averages the
    fading out. The carrier's offset is their weighted mean. The track ends where the pilot does, or where the starts
    jump, as they do when a radio drops samples.

    Args:
        tuner: Cuts the frames.
        sighter: Measures them.
        timing: The rough timing of frame 0.

    Attributes:
        first: The number of its earliest frame.
        last: That of its latest.
    """

    def __init__(self, tuner: Tuner, sighter: Sighter, timing: Timing) -> None:
        self._tuner = tuner
        self._sighter = sighter
        self._rough = timing
        self._fixes: dict[int, Fix] = {}
        self._has_ended = False
        self.first = 0
        self.last = 0

    def timing(self, first: int, count: int = 1) -> Timing:
        """The best guess for so many frames from that number on."""
        numbers, starts, frequencies, weights = self._seen(first - REACH, first + count + REACH)
        if not len(numbers):
            return self._rough.moved(first)
        pattern = self._tuner.pattern
        frames_on = numbers - first
        lateness = starts - frames_on * pattern.length
        mean_frames_on = np.average(frames_on, weights=weights)
        mean_lateness = np.average(lateness, weights=weights)

        # The prior on the clock keeps the slope of a few frames near zero.
        scatter = 0.1 + 0.6 * pattern.delay_spread
        ridge = (scatter / (_CLOCK_ERROR * pattern.length)) ** 2
        centred = frames_on - mean_frames_on
        slope = (weights * centred) @ (lateness - mean_lateness) / (weights @ centred**2 + ridge)
        return Timing(
            start=float(mean_lateness - slope * mean_frames_on),
            period=float(pattern.length + slope),
            frequency=float(np.average(frequencies, weights=weights)),
        )

    def strengths(self, first: int, count: int) -> NDArray[np.float64]:
        return np.array([self._fixes[number].strength for number in range(first, first + count)])

    def measure(self, first: int, count: int) -> None:
        """Look at these frames, where the frames seen so far say that they lie."""
        timing = self.timing(first, count)
        fixes = self._sighter(self._tuner.cut(timing, count), timing)
        self._fixes.update(enumerate(fixes, first))

    def begin(self, earliest_start: float, most_frames: int) -> None:
        """Go back from frame 0 to the track's first frame, but not before that time."""
        self.measure(0, 1)
        while True:
            timing = self.timing(self.first)
            room = min(int((timing.start - earliest_start) // timing.period), most_frames + self.first)
            if room <= 0:
                return
            count = min(room, self._block)
            self.first -= count
            self.measure(self.first, count)
            if (end := self._end(list(range(min(0, self.first + count + REACH), self.first - 1, -1)))) is not None:
                self._forget(range(self.first, end))
                self.first = end
                return

    def extend(self, wanted: int) -> None:
        """Go on to the frame of that number, or to the track's last."""
        while self.last < wanted and not self._has_ended:
            count = self._block
            self.measure(self.last + 1, count)
            self.last += count
            if (end := self._end(list(range(max(0, self.last - count - REACH), self.last + 1)))) is not None:
                self._forget(range(end + 1, self.last + 1))
                self.last = end
                self._has_ended = True

    def forget_before(self, number: int) -> None:
        """Free the memory of frames that no later fit needs."""
        self._forget([old for old in self._fixes if old < number - REACH])

    @property
    def _block(self) -> int:
        """A line through few frames does not reach far."""
        return min(max(_FIRST_BLOCK, self.last - self.first), max(_FIRST_BLOCK, self._tuner.pattern.batch))

    def _forget(self, numbers: range | list[int]) -> None:
        for number in numbers:
            del self._fixes[number]

    def _seen(self, first: int, stop: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """The number, start, frequency and weight of each frame in that range whose pilot was seen."""
        fixes = self._fixes
        numbers = [number for number in range(first, stop) if number in fixes and fixes[number].strength > PRESENT]
        starts = np.array([fixes[number].start for number in numbers])
        frequencies = np.array([fixes[number].frequency for number in numbers])
        strengths = np.array([fixes[number].strength for number in numbers])
        return np.array(numbers), starts, frequencies, strengths / (strengths + _HALF_WEIGHT_STRENGTH)

    def _end(self, outward: list[int]) -> int | None:
        """The last of these frames that belongs to the track, if it ends among them. They lead away from frame 0."""
        end = None
        absent = 0
        for place, number in enumerate(outward):
            absent = 0 if self._fixes[number].strength > PRESENT else absent + 1
            if absent == _ABSENT_RUN:
                # A weak pilot may hide in the noise while its frame can be decoded, so one more frame is kept.
                outward = outward[: place - _ABSENT_RUN + 2]
                end = outward[-1]
                break

        numbers, starts, frequencies, weights = self._seen(min(outward), max(outward) + 1)
        direction = 1 if outward[-1] > outward[0] else -1
        order = slice(None, None, direction)
        lateness = starts - numbers * self._tuner.pattern.length
        for values, least in ((lateness, _LEAST_TIME_JUMP), (frequencies, _LEAST_FREQUENCY_JUMP)):
            jump = _jump(numbers[order], values[order], weights[order], least)
            if jump is not None:
                before_jump = int(numbers[order][jump]) - direction
                end = before_jump if end is None else min(end, before_jump, key=abs)
        return end


def _jump(numbers: NDArray, values: NDArray, weights: NDArray, least: float) -> int | None:
    """The place from which the values leave their line by a step, if they do.

    For each place, a step is fitted together with the line. Both the values and the steps are first freed of their
    best lines, which leaves a fit of one unknown (the Frisch-Waugh theorem).
    """
    count = len(values)
    if count < 2 * _JUMP_FRAMES + 2:
        return None
    root = np.sqrt(weights)
    line, _ = np.linalg.qr(root[:, None] * np.vander(numbers - numbers.mean(), 2))
    places = np.arange(_JUMP_FRAMES, count - _JUMP_FRAMES + 1)
    steps = root[:, None] * (np.arange(count)[:, None] >= places)
    steps -= line @ (line.T @ steps)
    residual = root * (values - values.mean())
    residual -= line @ (line.T @ residual)

    energies = np.square(steps).sum(0)
    sizes = residual @ steps / energies
    explained = sizes**2 * energies
    best = explained.argmax()
    variance = (residual @ residual - explained[best]) / (count - 3)
    is_jump = abs(sizes[best]) > least and explained[best] > _JUMP_SIGNIFICANCE**2 * variance
    return int(places[best]) if is_jump else None
