"""Tracking: following the time, the clock and the carrier of consecutive frames."""

import numpy as np
from numpy.typing import NDArray

from .pattern import Timing
from .sighting import PRESENT, Fix, Sighter
from .tuner import Tuner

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
