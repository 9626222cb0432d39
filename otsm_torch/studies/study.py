"""The one way to run a study: cases → tune → measure → rows → report.

A command is a preset. It lists its cases and names a goal, and a `Study` tunes and measures them. `results_of` in
report/rows.py turns the outcomes into rows, and the command hands those to a figure or a page. A goal asks for
a case's error ratios at some SNRs, for the SNR that reaches a target, or for its curve down to some BER.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from ..runs.ledger import Ledger
from ..runs.trained import Weights, fingerprint
from ..simulation.case import Case, Outcome
from ..simulation.counts import Counts, Point
from ..simulation.monte_carlo import Tally, as_snr_db, check_sweep
from ..simulation.search import Target, check_search, probe_for_floor, search, why_not_reached
from ..simulation.status import Status, status
from .job import Job
from .tuning import Design, DesignTuner

DEFAULT_SNRS_DB = (0.0, 4.0, 8.0, 12.0, 16.0, 20.0)


class Goal:
    """What a study asks of each case."""

    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        """Count on from what the ledger holds."""
        raise NotImplementedError

    def so_far(self, case: Case, ledger: Ledger) -> Outcome:
        """What the ledger holds of a case. Where two tallies have an SNR, the later one counts."""
        by_snr: dict[float, Point] = {}
        for tally in self._tallies(case, ledger):
            points = case.sweep().points(sorted(tally.whole | tally.cut), tally)
            by_snr |= {point.snr_db: point for point in points}
        return Outcome(case, [by_snr[snr_db] for snr_db in sorted(by_snr)])

    def _tallies(self, case: Case, ledger: Ledger) -> list[Tally]:
        return [ledger.tally(case)]


@dataclass(frozen=True)
class AtPoints(Goal):
    """The error ratios at given SNRs or Eb/N0s.

    Attributes:
        keeps_earlier_points: Whether the outcome also has the points that an earlier start asked for.
        kind: The ratio in which a floor is stated.
    """

    snr_db: Sequence[float] | None
    ebn0_db: Sequence[float] | None
    min_errors: int
    max_frames: int
    keeps_earlier_points: bool = False
    kind: str = "ber"

    def check(self, case: Case) -> None:
        check_sweep(self._snrs_db(case), self.min_errors, self.max_frames)

    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        sweep = case.sweep()
        points = sweep.measure(self._snrs_db(case), self.min_errors, self.max_frames, ledger.tally(case))
        if self.keeps_earlier_points:
            points = self.so_far(case, ledger).points
        return Outcome(case, points, floor=probe_for_floor(sweep, points, self.kind))

    def _snrs_db(self, case: Case) -> list[float]:
        if not self.snr_db and not self.ebn0_db:
            return list(DEFAULT_SNRS_DB)
        return as_snr_db(case.link, self.snr_db or None, self.ebn0_db or None)


@dataclass(frozen=True)
class AtTarget(Goal):
    """The SNR that reaches a target.

    Attributes:
        climb_suffix: Ends the ledger's name for the rough points of the climb.
    """

    target: Target
    min_errors: int
    climb_suffix: str = ""

    def __post_init__(self) -> None:
        check_search(self.target.ratio, self.min_errors, self.target.kind)

    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        rough, fine = self._tallies(case, ledger)
        sweep = case.sweep()
        crossing = search(sweep, self.target.ratio, case.min_errors or self.min_errors, rough, fine, self.target.kind)
        return Outcome(case, crossing.points, crossing, why_not_reached(sweep, crossing, self.target))

    def _tallies(self, case: Case, ledger: Ledger) -> list[Tally]:
        return [ledger.tally(case, self.climb_suffix), ledger.tally(case, ", near the target")]


@dataclass(frozen=True)
class Effort:
    """How far a curve is followed: to the BER ``goal``, each point stopping as in `simulate`."""

    goal: float
    min_errors: int
    max_frames: int


@dataclass(frozen=True)
class Descent(Goal):
    """The curve down to each effort's BER in turn, a decade a step where it is steep, or to a floor."""

    efforts: Sequence[Effort]
    widest_step_db: float

    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        points: list[Point] = []
        for stage, effort in enumerate(self.efforts):
            points = [point for point in points if not point.upper_limit]
            tally = ledger.tally(case, ", further" * stage)
            points = self._follow(case, points, effort, tally, is_tail=stage > 0)
        return Outcome(case, points)

    def _follow(self, case: Case, points: list[Point], effort: Effort, tally: Tally, is_tail: bool) -> list[Point]:
        sweep = case.sweep()

        def measure(snr_db: float) -> Point:
            return sweep.measure([snr_db], effort.min_errors, effort.max_frames, tally)[0]

        points = points or [measure(0)]
        while points[-1].ber > effort.goal and not _has_levelled(points):
            if is_tail:
                step_db = _tail_step_db(points, effort.goal)
            else:
                step_db = _next_step_db(points, effort.goal, self.widest_step_db)
            points.append(measure(round(points[-1].snr_db + max(0.2, step_db), 1)))

        # A last step may overshoot every error. Halve it, twice at most, for a point that has some.
        for _ in range(2):
            if len(points) < 2 or not points[-1].upper_limit or points[-2].ber <= effort.goal:
                break
            before, last = points[-2:]
            decimals = 1 if last.snr_db - before.snr_db > 0.15 else 2
            middle = measure(round((before.snr_db + last.snr_db) / 2, decimals))
            points[-1:] = [middle] if middle.upper_limit else [middle, last]
        return points


def _has_levelled(points: list[Point]) -> bool:
    last = points[-1]
    if last.snr_db >= 80:
        return True
    earlier = [point for point in points if point.snr_db <= last.snr_db - 12]
    return bool(earlier) and earlier[-1].ber < min(2 * last.ber, 1e-2)


def _tail_step_db(points: list[Point], goal: float) -> float:
    """Past the knee, points are dear and noisy: take the slope of the last decade or so, and go a decade at a time."""
    last = points[-1]
    before = next((point for point in reversed(points) if point.ber > 8 * last.ber), None)
    if before is None:
        return 4
    decades = min(1.1, math.log10(last.ber / goal) + 0.1)
    db_a_decade = (last.snr_db - before.snr_db) / math.log10(before.ber / last.ber)
    steepening = 0.6 if db_a_decade < 1 else 1  # A waterfall keeps growing steeper.
    return min(8, decades * db_a_decade * steepening)


def _next_step_db(points: list[Point], goal: float, widest_db: float) -> float:
    if len(points) < 2:
        return widest_db
    before, last = points[-2:]
    last_step_db = last.snr_db - before.snr_db
    last_decades = max(math.log10(before.ber / last.ber), 1e-9)
    # A waterfall grows steeper than its last two points say, so a step aims at no more than twice the last fall.
    decades = min(1.0, math.log10(last.ber / goal) + 0.05, 2 * last_decades + 0.1)
    most_growth = 2 if last.ber > 0.2 or last_decades < 0.15 else 1
    return min(last_step_db * min(decades / last_decades, most_growth), widest_db)


class Study:
    """Tunes and measures cases, on counts that a later start can go on from.

    Attributes:
        outcomes: All so far. After a stop, the last is that of the case that was under way.
        ledger: The counts.
    """

    def __init__(self, path: Path | None, weights: Weights, shown: Status) -> None:
        self.outcomes: list[Outcome] = []
        self.ledger = Ledger(path, fingerprint(weights), self._follow)
        self._shown = shown
        self._measured: Counter[str] = Counter()

    def tune(self, designs: list[Design], goal: AtTarget) -> list[Case | None]:
        """Each design at its best; None for a family that has no pulse within the limit."""
        tuner = DesignTuner(goal.target, goal.min_errors, self.ledger)
        cases = []
        for number, design in enumerate(designs, 1):
            self._shown.title = f"Tuning design {number} of {len(designs)}"
            cases.append(tuner.best(design))
        return cases

    def measure(self, cases: list[Case], goal: Goal, prepare: Callable[[int], Case] | None = None) -> list[Outcome]:
        """Each case's outcome. If cases have to be trained first, ``prepare`` does so, and is given their index."""
        first = len(self.outcomes)
        for index, case in enumerate(cases):
            self._shown.title = f"Case {index + 1} of {len(cases)}"
            self._shown.detail = ""
            self._measure(case if prepare is None else prepare(index), goal)
        return self.outcomes[first:]

    @torch.no_grad()
    def _measure(self, case: Case, goal: Goal) -> None:
        # Two of a user's objects may differ in a way that no setting shows, so no two cases share their counts.
        repeat = self._measured[case.key]
        self._measured[case.key] += 1
        if repeat:
            case = replace(case, repeat=repeat)
        try:
            self.outcomes.append(goal.measure(case, self.ledger))
        except KeyboardInterrupt:
            self.outcomes.append(goal.so_far(case, self.ledger))
            raise

    def _follow(self, snr_db: float, counts: Counts) -> None:
        self._shown.detail = f"{counts.frame_errors} of {counts.frames} frames in error at {snr_db:g} dB"


@contextmanager
def studying(
    job: Job, weights: Weights | None = None, on_stop: Callable[[list[Outcome]], object] | None = None
) -> Iterator[Study]:
    """A study in the job's open folder. Its counts are saved however it ends.

    If it is stopped or fails, ``on_stop`` gets what has been measured.
    """
    study = None
    try:
        with status("Measuring") as shown:
            study = Study(job.folder / "counts.json" if job.config else None, weights or {}, shown)
            try:
                yield study
            finally:
                study.ledger.save()
    except BaseException:
        if on_stop is not None and study is not None:
            on_stop(study.outcomes)
            job.publish()
        raise
