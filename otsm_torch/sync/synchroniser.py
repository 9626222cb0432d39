"""The whole stage: search, confirm, track, and search again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .pattern import Timing
from .search import WINDOW, Candidate, Search, SlidingWindow
from .track import PRESENT, REACH, Sighter, Track
from .tuner import Tuner

# Near the start of a burst, a pilot's tail looks like a weak frame. So the last frames of a window wait for the next.
_STRIDE = WINDOW - 2
# A frame that has lost its end to dropped samples may still decode. The next then starts up to so much of one early.
_EARLY = 0.5
_CANDIDATES_AT_ONCE = 3
_FAILED_RUN = 4  # So many bad checksums in a row mean that the lock may be lost.
_LONGEST_PAUSE = 16  # In windows, between attempts at a signal that does not decode.
_LOOK_BACK = 2 * _LONGEST_PAUSE * _STRIDE
_STRONGER = 1.5
_SURELY_PRESENT = 2 * PRESENT  # Noise passes for a pilot of this strength in one frame of some thousands.


@dataclass(frozen=True)
class AlignedFrames:
    """Consecutive frames, each as a link's receiver expects it but for its gain.

    Attributes:
        samples: ``(frame, sample)``.
        timing: Where they were cut.
        is_present: Whether each one's pilot stands out.
    """

    samples: NDArray[np.complex64]
    timing: Timing
    is_present: NDArray[np.bool_]


class Listener(Protocol):
    """What follows the synchroniser. Both methods say of each frame whether its checksum holds."""

    def confirm(self, samples: NDArray[np.complex64]) -> NDArray[np.bool_]:
        """Try guesses, ``(guess, sample)``, and keep nothing."""

    def take(self, frames: AlignedFrames) -> NDArray[np.bool_]:
        """Receive frames. Those that failed may come again, with a better timing."""


class Synchroniser:
    """Finds the frames of one recording, and hands them to a listener in order.

    The pilot alone cannot tell a true peak from its aliases, nor our signal from another. So a guess becomes a `Track`
    only once one of its frames has passed its checksum.

    Attributes:
        saw_pilot: Whether any guess was strong enough to be no false alarm.
    """

    def __init__(self, tuner: Tuner, search: Search, listener: Listener) -> None:
        self._tuner = tuner
        self._search = search
        self._listener = listener
        self._sighter = Sighter(tuner.pattern)
        self._length = tuner.pattern.length
        self._frequency: float | None = None
        self._progress: Callable[[float], None] = lambda share: None
        self.saw_pilot = False

    def run(self, progress: Callable[[float], None]) -> None:
        """Go through the whole recording. ``progress`` is given the share of it that is done."""
        self._progress = progress
        done = 0.0
        while (found := self._earliest_track(done)) is not None:
            done = self._follow(found)
        progress(1.0)

    def finds_frame_near(self, time: float) -> bool:
        """Whether a frame decodes in the one window around that time."""
        start = max(time - WINDOW / 2 * self._length, -_EARLY * self._length)
        window = SlidingWindow(self._search, self._tuner, start, audible=(0, self._tuner.duration))
        return self._confirmed(window.candidates()) is not None

    def _earliest_track(self, done: float) -> Track | None:
        """The first track after that time. A strong burst may hide a weak one, so the time before is searched again."""
        track = None
        start = done - _EARLY * self._length
        stop = self._tuner.duration
        while (timing := self._acquire(start, audible=(done, stop))) is not None:
            track = Track(self._tuner, self._sighter, timing)
            track.begin(start, _LOOK_BACK)
            strengths = track.strengths(track.first, 1 - track.first)
            first_seen = track.first + int(np.argmax(strengths > PRESENT))
            stop = min(track.timing(first_seen).start, stop - self._length / 2)
            # Everything before the last window has been searched already.
            start = max(start, timing.start - WINDOW * self._length)
        return track

    def _acquire(self, start: float, audible: tuple[float, float]) -> Timing | None:
        """The timing of a good frame from ``start`` on, out of the first window that has one."""
        first_audible, stop = audible
        last_start = stop - self._length / 2
        if first_audible >= last_start:
            return None
        window = SlidingWindow(self._search, self._tuner, start, audible)
        patience = _Patience()
        while window.start < last_start:
            self._progress(window.start / self._tuner.duration)
            candidates = window.candidates()
            if patience.allows(candidates):
                timing = self._confirmed(candidates)
                if timing is not None and start - self._length / 4 < timing.start < last_start:
                    return timing
            window.advance(_STRIDE)
        return None

    def _confirmed(self, candidates: list[Candidate]) -> Timing | None:
        """The timing of a frame that decodes, if any of these guesses gives one."""
        if (known := self._frequency) is not None:  # A carrier stays where it was, and its aliases lie far off.
            spacing = self._tuner.pattern.slots / 2
            candidates = sorted(candidates, key=lambda guess: abs(guess.timing.frequency - known) > spacing)
        for first in range(0, len(candidates), _CANDIDATES_AT_ONCE):
            timings = [self._best_frame(guess) for guess in candidates[first : first + _CANDIDATES_AT_ONCE]]
            samples = np.concatenate([self._tuner.cut(timing, 1) for timing in timings])
            passed = self._listener.confirm(samples)
            if passed.any():
                return timings[int(passed.argmax())]
        return None

    def _best_frame(self, guess: Candidate) -> Timing:
        """The refined timing of the frame that is the most likely to decode."""
        track = Track(self._tuner, self._sighter, guess.timing)
        track.measure(0, WINDOW)
        strengths = track.strengths(0, WINDOW)
        self.saw_pilot |= bool(np.count_nonzero(strengths > 2 * _SURELY_PRESENT) >= 3)
        return track.timing(int(strengths.argmax()))

    def _follow(self, track: Track) -> float:
        """Hand the track's frames over while they decode. Returns the time at which the search goes on."""
        done = track.timing(1).start
        number = track.first
        last_good = 0
        while number - last_good <= _FAILED_RUN:
            track.extend(number + self._tuner.pattern.batch + REACH)
            count = min(self._tuner.pattern.batch, track.last + 1 - number)
            if count <= 0:
                break
            timing = track.timing(number, count)
            is_present = track.strengths(number, count) > _SURELY_PRESENT
            passed = self._listener.take(AlignedFrames(self._tuner.cut(timing, count), timing, is_present))
            if passed.any():
                place = int(np.flatnonzero(passed)[-1])
                last_good = max(last_good, number + place)
                done = max(done, timing.moved(place + 1).start)
                self._frequency = timing.frequency
            number += count
            track.forget_before(number)
            self._progress(done / self._tuner.duration)
        return done


class _Patience:
    """Decoding is slow. So a signal that does not decode is tried ever more seldom, unless it grows stronger."""

    def __init__(self) -> None:
        self._pause = 0
        self._waited = 0
        self._evidence = 0.0

    def allows(self, candidates: list[Candidate]) -> bool:
        """Whether to try this window's candidates. Each yes counts as a failure at the next call."""
        if not candidates:
            self._evidence = 0.0
            return False
        evidence = candidates[0].evidence
        if evidence[:_STRIDE].max() < 0.2 * evidence.max():
            return False
        if evidence.sum() > _STRONGER * self._evidence:
            self._pause = 0
        elif self._waited < self._pause:
            self._waited += 1
            return False
        else:
            self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)
        self._waited = 0
        self._evidence = max(self._evidence, float(evidence.sum()))
        return True
