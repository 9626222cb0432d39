"""Finding the SNR at which a link reaches a target BER or FER, or else the floor that holds it above, and its cause."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Generator, Tensor, nn

from ..coding.decoder import Decoder
from ..estimation.base import Estimator
from ..estimation.known import KnownChannel
from ..estimation.model import SignalModel
from ..hardware.impairment import PLACES
from ..link.link import Link
from ..support.described import arguments_of
from ..support.errors import check_count, check_number, quietly, warn
from ..theory.spectrum import amplifier_figures
from .counts import Packing, Point
from .monte_carlo import Sweep, Tally
from .status import Status, status
from .trial import Trial, evaluating

MIN_ERRORS = 1000
_STEP_DB = 4
_FINEST_DB = 0.125
_LOWEST_DB = -40
_HIGHEST_DB = 100
_LEVEL_FROM_DB = 24  # Below it, noise alone keeps many a curve level.
_STRIDE_DB = 16
_FAR_ABOVE = 10  # Times the target.
_FEWEST_GLANCED_FRAMES = 64
# The noise is gone at both, and only the weakest rows of a deep taper still gain from one to the other.
_PROBES_DB = (60.0, 80.0)
_PROBE_FRAMES = 64
_PROBE_ERRORS = 10
_LEAST_ERRORS = 3
_FOLLOWED_PHASE_STEP_RAD2 = math.radians(1) ** 2  # A receiver with pilots follows a phase that drifts less.
_HARMLESS_EVM_PERCENT = 0.03  # Distortion at -70 dB.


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


@torch.no_grad()
def likely_causes(trial: Trial) -> list[str]:
    """What makes errors in this trial when there is no noise, each with its cure. The likeliest comes first."""
    link = trial.link
    causes = []
    if link.sampler is None and not link.transmitter.overlap and not link.transmitter.samples().all():
        causes.append("the window is zero on some delay rows (change link.sampling)")
    if not isinstance(link.estimator, KnownChannel) and _reads_the_estimate(trial):
        causes.append("a first channel estimate that is too poor for this modulation (give link.pilots more power)")
    if amplifier_figures(link).get("evm_percent", 0) > _HARMLESS_EVM_PERCENT:
        reducer = " and the peak reducer" if arguments_of(link).get("peak_reducer") else ""
        causes.append(f"the distortion of the amplifier{reducer} (give link.amplifier more back-off)")
    if _phase_drifts_unseen(link):
        causes.append("phase noise that the receiver is not given (lower it, or use a detector that tracks it)")
    if link.gain_error_variance:
        causes.append("the error on the gains that the receiver is given (lower link.gain_error_variance)")
    for name in PLACES:
        if getattr(link, name) is not None:
            causes.append(f"link.{name}, which the receiver knows nothing of")
    return causes


class _BlindEstimator(Estimator):
    """It gives every delay the same gain, whatever arrives."""

    def estimate(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
        return received.new_ones(len(received), len(model.delays), 1), torch.ones_like(noise_variance)


def _reads_the_estimate(trial: Trial) -> bool:
    """Whether a frame's LLRs change with the estimator. Those of a receiver of raw samples do not."""
    with quietly():
        blind = trial.link.replace(estimator=_BlindEstimator())
    llrs = []
    with evaluating(trial.detector):
        for link in (trial.link, blind):
            llrs.append(trial.detector(link.sample(1, 10, Generator()).observation, None))
    return not torch.equal(*llrs)


def _phase_drifts_unseen(link: Link) -> bool:
    if isinstance(link.estimator, KnownChannel):
        return bool(link.phase_noise.variance_rad2) and not link.phase_known
    return link.phase_noise.variance_rad2 > _FOLLOWED_PHASE_STEP_RAD2


def floor_words(trial: Trial, points: Sequence[Point], kind: str) -> str:
    """A sentence on where the curve ends up, with the interval, and one that gives the likely causes."""
    last = max(points, key=lambda point: point.snr_db)
    lowest = min(points, key=lambda point: point.ratios(kind)[2])
    if last.ratios(kind)[1] > lowest.ratios(kind)[2]:
        rise = f"from {_level_words(lowest, kind)} at {lowest.snr_db:g} dB"
        return f"the {kind.upper()} rises again, {rise} to {_level_words(last, kind)} at {last.snr_db:g} dB"

    # The curve falls no further than its floor, so a measured point that lies lower is the better estimate.
    floor = min(reversed(points), key=lambda point: point.ratios(kind)[0] or point.ratios(kind)[2])
    level = f"the {kind.upper()} levels off: at {floor.snr_db:g} dB it is still {_level_words(floor, kind)}"
    causes = likely_causes(trial) or ["interference that the detector leaves (try another detector)"]
    heading = "The likely cause is" if len(causes) == 1 else "The likely causes are"
    return f"{level}. {heading} {'; '.join(causes)}"


def _level_words(point: Point, kind: str) -> str:
    ratio, low, high = point.ratios(kind)
    return f"{ratio:.1e} [{low:.1e}, {high:.1e}]"


def probe_for_floor(sweep: Sweep, points: Sequence[Point], kind: str) -> str | None:
    """Words on the curve's floor, if a few frames without noise show one. They are no part of the curve.

    Only a link that has a likely cause is probed, and only if its last point has errors enough to wonder about.
    """
    last = max(points, key=lambda point: point.snr_db, default=None)
    if last is None or last.frame_errors < _LEAST_ERRORS or not likely_causes(sweep.trial):
        return None
    probes = []
    for snr_db in _PROBES_DB:
        (probe,) = sweep.measure([snr_db], _PROBE_ERRORS, _PROBE_FRAMES, Tally())
        if probe.frame_errors < 2:
            return None
        probes.append(probe)
    lower, higher = probes
    return floor_words(sweep.trial, [*points, higher], kind) if higher.ber > lower.ber / 4 else None
