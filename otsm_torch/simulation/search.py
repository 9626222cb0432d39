"""Finding the SNR at which a link reaches a target BER or FER."""

import itertools
import math
from dataclasses import dataclass

from torch import nn

from ..coding.decoder import Decoder
from ..link.link import Link
from ..support.errors import check_count, check_number, warn
from .counts import Packing, Point
from .floors import floor_words
from .monte_carlo import Sweep, Tally
from .status import Status, status

MIN_ERRORS = 1000
_STEP_DB = 4
_FINEST_DB = 0.125
_LOWEST_DB = -40
_HIGHEST_DB = 100
_LEVEL_FROM_DB = 24  # Below it, noise alone keeps many a curve level.
_STRIDE_DB = 16
_FAR_ABOVE = 10  # Times the target.
_FEWEST_GLANCED_FRAMES = 64


@dataclass(frozen=True)
class Target:
    """An error ratio to reach. ``kind`` is ``ber`` or ``fer``."""

    ratio: float
    kind: str = "ber"

    def __str__(self) -> str:
        return f"{self.kind.upper()} {self.ratio:g}"

    def ratio_at(self, point: Point) -> float:
        return point.ratios(self.kind)[0]

    def most_frames(self, sweep: Sweep, min_errors: int) -> int:
        """Room for that many errors of a few bits each at the target, and for a limit below it if there are none."""
        link = sweep.link
        # Codewords that share a frame fail together, so a point with no errors needs more of them.
        sharing = 1 if link.code is None else Packing(link.code.n, link.bits_per_frame).codewords_per_frame
        if self.kind == "fer":
            return math.ceil(max(2 * min_errors, 8 * sharing) / self.ratio)
        bits = link.bits_per_frame if link.code is None else link.code.k
        return math.ceil(max(20 * min_errors / bits, 4 * sharing) / self.ratio)


@dataclass(frozen=True)
class Crossing:
    """Where a curve reaches a BER, interpolated between measured points and never beyond them.

    Example:
        >>> round(required_snr(Link(channel=AWGN()), LMMSE(), 1e-2).snr_db)
        7

    Attributes:
        snr_db: None if no measured point reaches it.
        snr_low_db: Where the lower ends of the points' intervals reach it.
        snr_high_db: Where their upper ends do.
        points: The curve.
    """

    snr_db: float | None
    snr_low_db: float | None
    snr_high_db: float | None
    points: list[Point]

    @classmethod
    def of(cls, points: list[Point], target: float, kind: str = "ber") -> "Crossing":
        points = sorted(points, key=lambda point: point.snr_db)
        snrs = [point.snr_db for point in points]
        ratios = [point.ratios(kind) for point in points]
        # A point with no errors stands at its upper limit.
        middles = [middle or high for middle, _, high in ratios]
        lows = [low for _, low, _ in ratios]
        highs = [high for _, _, high in ratios]
        return cls(
            snr_db=interpolate(snrs, middles, target),
            snr_low_db=interpolate(snrs, lows, target),
            snr_high_db=interpolate(snrs, highs, target),
            points=points,
        )


def interpolate(snr_db: list[float], ber: list[float], target_ber: float) -> float | None:
    """The SNR of the first fall through the target, along a straight line in log BER."""
    for (before, above), (after, below) in itertools.pairwise(zip(snr_db, ber, strict=True)):
        if above > target_ber >= below:
            if not below:
                return before
            return before + (after - before) * math.log(above / target_ber) / math.log(above / below)
    return None


def check_search(target: float, min_errors: int, kind: str = "ber") -> None:
    check_number(f"target_{kind}", target, 1e-9, 0.4 if kind == "ber" else 0.9)
    check_count("min_errors", min_errors)


def why_not_reached(sweep: Sweep, crossing: Crossing, target: Target) -> str | None:
    """If the search ended above the target: where the curve stays, and the likely cause."""
    if crossing.snr_db is not None or not crossing.points:
        return None
    last = crossing.points[-1]
    if target.ratio_at(last) <= target.ratio:
        return None
    return f"{target} is not reached, for {floor_words(sweep.trial, crossing.points, target.kind)}"


def search(
    sweep: Sweep,
    target: float,
    min_errors: int,
    rough: Tally,
    fine: Tally | None,
    kind: str = "ber",
    start_db: float = 0,
) -> Crossing:
    """Climb in steps of 4 dB until the ratio is well under the target, then halve the step that crosses it.

    The climb counts in ``rough`` and stops at a tenth of ``min_errors``; the points around the target, in ``fine``.
    Without ``fine`` the search ends at a step of 1 dB. ``kind`` is ``ber`` or ``fer``. On a floor it gives up early.
    """
    check_search(target, min_errors, kind)
    with status(f"Searching for {Target(target, kind)}") as shown:
        curve = _Search(sweep, Target(target, kind), min_errors, rough, shown)
        curve.climb(start_db)
        curve.descend()
        curve.narrow(fine)
        if fine is not None:
            curve.close_interval()
    return Crossing.of(curve.telling_points(), target, kind)


class _Search:
    """The points of one search so far, and its stages."""

    def __init__(self, sweep: Sweep, target: Target, min_errors: int, rough: Tally, shown: Status) -> None:
        self._sweep = sweep
        self._target = target
        self._min_errors = min_errors
        self._rough_errors = max(1, min_errors // 10)
        self._most_frames = target.most_frames(sweep, min_errors)
        self._rough = rough
        self._shown = shown
        self._points: dict[float, Point] = {}
        self._falls_by_db = -math.inf  # A look ahead has shown that the curve falls again by this SNR.

    def climb(self, start_db: float) -> None:
        """Go up until the ratio is well under the target, or on a floor."""
        first = min(int(start_db) // _STEP_DB * _STEP_DB, _HIGHEST_DB)
        ladder = [float(snr) for snr in range(first, _HIGHEST_DB + 1, _STEP_DB)]
        lowest = 0.0 if start_db else 1.0
        while ladder:
            # Far above the target one batch settles a point, so two points fill two threads.
            count = 2 if lowest > 100 * self._target.ratio else 1
            rungs = ladder[:count]
            del ladder[:count]
            is_far_above = lowest > _FAR_ABOVE * self._target.ratio
            self._keep(self._glance(rungs) if is_far_above else self._measure_roughly(rungs))
            lowest = min(map(self._ratio, rungs))
            if lowest < self._target.ratio / 5 or self._is_on_floor(rungs[-1]):
                return

    def descend(self) -> None:
        """Go down until the first point lies above the target."""
        while self._ratio(min(self._points)) <= self._target.ratio and min(self._points) > _LOWEST_DB:
            self._keep(self._measure_roughly([min(self._points) - _STEP_DB]))

    def narrow(self, fine: Tally | None) -> None:
        """Halve the step that crosses the target, and count in full the points that decide the crossing."""
        settled: set[float] = set()
        while ends := self._bracket():
            low, high = ends
            width = high - low
            is_steep = self._ratio(low) > 30 * self._ratio(high)
            deciding = {low, high, *filter(self._straddles, self._points)} - settled
            if width > 1 or (fine is not None and is_steep and width > _FINEST_DB):
                self._keep(self._measure_roughly([low + width / 2]))
            elif fine is not None and deciding:
                self._keep(self._measure(sorted(deciding), self._min_errors, self._most_frames, fine))
                settled |= deciding
            else:
                return

    def close_interval(self) -> None:
        """If the last point's interval holds the target, the SNR's interval has no upper end without one more point."""
        last_db = max(self._points)
        if self._bracket() and self._straddles(last_db) and last_db < _HIGHEST_DB:
            self._keep(self._measure([last_db + _STEP_DB / 2], self._min_errors, self._most_frames, self._rough))

    def telling_points(self) -> list[Point]:
        """An upper limit says nothing if a ratio under it, and under the target, was measured."""
        ratios = map(self._ratio, self._points)
        least = min((ratio for ratio in ratios if 0 < ratio <= self._target.ratio), default=1)
        kind = self._target.kind
        return [point for point in self._points.values() if not point.upper_limit or point.ratios(kind)[2] < least]

    def _is_on_floor(self, snr_db: float) -> bool:
        """Whether the curve is level here, and climbing on would not bring it through the target.

        A level stretch alone proves nothing: under a deep taper the curve is a staircase, with a step for each weak
        row. So the rest of the way is tried in long strides. Those points are kept only if they show a floor.
        """
        earlier_db = snr_db - 2 * _STEP_DB
        if snr_db < max(_LEVEL_FROM_DB, self._falls_by_db) or earlier_db not in self._points:
            return False
        level = self._ratio(snr_db)
        if level < self._ratio(earlier_db) / 2:
            return False
        if level <= self._target.ratio:
            return True
        strides = []
        for stride_db in [*range(int(snr_db) + _STRIDE_DB, _HIGHEST_DB - _STEP_DB, _STRIDE_DB), _HIGHEST_DB]:
            strides += self._measure_roughly([float(stride_db)])
            if self._target.ratio_at(strides[-1]) <= max(self._target.ratio, level / 4):
                self._falls_by_db = stride_db
                return False
        self._keep(strides)
        return True

    def _bracket(self) -> tuple[float, float] | None:
        for low, high in itertools.pairwise(sorted(self._points)):
            if self._ratio(low) > self._target.ratio >= self._ratio(high):
                return low, high
        return None

    def _straddles(self, snr_db: float) -> bool:
        point = self._points[snr_db]
        _, low, high = point.ratios(self._target.kind)
        return not point.upper_limit and low <= self._target.ratio <= high

    def _ratio(self, snr_db: float) -> float:
        return self._target.ratio_at(self._points[snr_db])

    def _keep(self, points: list[Point]) -> None:
        self._points.update({point.snr_db: point for point in points})

    def _glance(self, snrs_db: list[float]) -> list[Point]:
        """Where most frames have errors, a part of one batch holds as many as a rough point needs."""
        frames = max(_FEWEST_GLANCED_FRAMES, 2 * self._rough_errors)
        if frames >= self._sweep.trial.size:
            return self._measure_roughly(snrs_db)
        points = self._measure(snrs_db, self._rough_errors, frames, self._rough)
        unsettled = [point.snr_db for point in points if point.frame_errors < frames / 2]
        settled = [point for point in points if point.snr_db not in unsettled]
        return settled + (self._measure_roughly(unsettled) if unsettled else [])

    def _measure_roughly(self, snrs_db: list[float]) -> list[Point]:
        max_frames = max(self._sweep.trial.size, self._most_frames // 10)
        return self._measure(snrs_db, self._rough_errors, max_frames, self._rough)

    def _measure(self, snrs_db: list[float], min_errors: int, max_frames: int, tally: Tally) -> list[Point]:
        self._shown.detail = f"point {len(self._points) + 1}, at {snrs_db[0]:g} dB"
        return self._sweep.measure(snrs_db, min_errors, max_frames, tally)


def required_snr(
    link: Link,
    detector: nn.Module,
    target_ber: float = 1e-3,
    *,
    min_errors: int = MIN_ERRORS,
    decoder: Decoder | None = None,
    seed: int = 0,
) -> Crossing:
    """The SNR, up to 100 dB, at which the BER falls to the target. The other arguments are `simulate`'s.

    If the BER levels off above the target, a warning gives that floor and its likely cause.
    """
    sweep = Sweep(link, detector, decoder, seed)
    sweep.trial.warn_of_idle_settings()
    crossing = search(sweep, target_ber, min_errors, Tally(), Tally())
    if reason := why_not_reached(sweep, crossing, Target(target_ber)):
        warn(reason)
    return crossing
