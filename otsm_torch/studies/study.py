"""The one way to run a study: cases → tune → measure → rows → report.

A command is a preset. It lists its cases and names a goal, and a `Study` tunes and measures them. `results_of` in
report/rows.py turns the outcomes into rows, and the command hands those to a figure or a page. A goal asks for
a case's error ratios at some SNRs, or for the SNR that reaches a target.
"""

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
