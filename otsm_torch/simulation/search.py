"""Finding the SNR at which a link reaches a target BER."""

import itertools
import math
from dataclasses import dataclass

from torch import nn

from ..coding.decoder import Decoder
from ..errors import check_count, check_number
from ..link import Link
from .counts import Point
from .monte_carlo import Sweep, Tally

_STEP_DB, _LOWEST_DB, _HIGHEST_DB = 4, -40, 100
_FINEST_DB = 0.125
MIN_ERRORS = 1000


@dataclass(frozen=True)
class Crossing:
    """Where a curve reaches a BER, interpolated between measured points and never beyond them.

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
    def of(cls, points: list[Point], target_ber: float) -> "Crossing":
        points = sorted(points, key=lambda point: point.snr_db)
        snrs = [point.snr_db for point in points]
        # A point with no errors stands at its upper limit.
        middle = [point.ber_high if point.upper_limit else point.ber for point in points]
        sides = [point.ber_low for point in points], [point.ber_high for point in points]
        found, low, high = (interpolate(snrs, bers, target_ber) for bers in (middle, *sides))
        return cls(found, low, high, points)


def interpolate(snr_db: list[float], ber: list[float], target_ber: float) -> float | None:
    """The SNR of the first fall through the target, along a straight line in log BER."""
    for (before, above), (after, below) in itertools.pairwise(zip(snr_db, ber, strict=True)):
        if above > target_ber >= below:
            return (
                before + (after - before) * math.log(above / target_ber) / math.log(above / below) if below else before
            )
    return None


def check_search(target_ber: float, min_errors: int) -> None:
    check_number("target_ber", target_ber, 1e-9, 0.4)
    check_count("min_errors", min_errors)


def search(sweep: Sweep, target_ber: float, min_errors: int, rough: Tally, fine: Tally | None) -> Crossing:
    """Climb in steps of 4 dB until the BER is well under the target, then halve the step that crosses it.

    The climb counts in ``rough`` and stops at a tenth of ``min_errors``; the points around the target, in ``fine``.
    Without ``fine`` the search ends at a step of 1 dB.
    """
    check_search(target_ber, min_errors)
    # Room for that many errors of a few bits each at the target, and for a limit below it from a point with none.
    most = math.ceil(max(20 * min_errors / sweep.trial.bits_each, 4) / target_ber)
    quick = max(1, min_errors // 10), max(sweep.trial.size, most // 10)
    points: dict[float, Point] = {}

    def measure(snrs: list[float], rule: tuple[int, int], tally: Tally) -> list[float]:
        points.update({point.snr_db: point for point in sweep.measure(snrs, *rule, tally)})
        return [points[snr].ber for snr in snrs]

    ber, ladder = 1.0, [float(each) for each in range(0, _HIGHEST_DB + 1, _STEP_DB)]
    while ladder and ber >= target_ber / 5:
        count = 2 if ber > 100 * target_ber else 1  # Far above the target one batch settles a point: fill two threads.
        ber, ladder = min(measure(ladder[:count], quick, rough)), ladder[count:]
    while points[min(points)].ber <= target_ber and min(points) > _LOWEST_DB:
        measure([min(points) - _STEP_DB], quick, rough)

    settled: set[float] = set()
    while bracket := _bracket(points, target_ber):
        low, high = bracket
        width, steep = high - low, points[low].ber > 30 * points[high].ber
        if width > 1 or (fine and steep and width > _FINEST_DB):
            measure([low + width / 2], quick, rough)
        elif fine is None:
            break
        elif (
            doubtful := ({low, high} | {snr for snr, each in points.items() if _straddles(each, target_ber)}) - settled
        ):
            measure(sorted(doubtful), (min_errors, most), fine)
            settled |= doubtful
        else:
            break
    # An upper limit says nothing if a BER under it, and under the target, was measured.
    least = min((each.ber for each in points.values() if 0 < each.ber <= target_ber), default=1)
    return Crossing.of([each for each in points.values() if not each.upper_limit or each.ber_high < least], target_ber)


def _straddles(point: Point, target_ber: float) -> bool:
    return not point.upper_limit and point.ber_low <= target_ber <= point.ber_high


def _bracket(points: dict[float, Point], target_ber: float) -> tuple[float, float] | None:
    pairs = itertools.pairwise(sorted(points))
    return next(((low, high) for low, high in pairs if points[low].ber > target_ber >= points[high].ber), None)


def required_snr(
    link: Link,
    detector: nn.Module,
    target_ber: float = 1e-3,
    *,
    min_errors: int = MIN_ERRORS,
    decoder: Decoder | None = None,
    seed: int = 0,
) -> Crossing:
    """The SNR, up to 100 dB, at which the BER falls to the target. The other arguments are `simulate`'s."""
    sweep = Sweep(link, detector, decoder, seed)
    sweep.trial.warn_of_idle_settings()
    return search(sweep, target_ber, min_errors, Tally(), Tally())
