"""What a study asks of each case: its error ratios at some SNRs, or the SNR that reaches a target."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ..simulation.case import Case, Outcome
from ..simulation.counts import Point
from ..simulation.floors import probe_for_floor
from ..simulation.ledger import Ledger
from ..simulation.monte_carlo import Tally, as_snr_db, check_sweep
from ..simulation.search import Target, check_search, search, why_not_reached

DEFAULT_SNRS_DB = (0.0, 4.0, 8.0, 12.0, 16.0, 20.0)


class Goal(Protocol):
    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        """Count on from what the ledger holds."""

    def so_far(self, case: Case, ledger: Ledger) -> Outcome:
        """What the ledger holds of a case that was stopped."""


@dataclass(frozen=True)
class AtPoints:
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

    def so_far(self, case: Case, ledger: Ledger) -> Outcome:
        return Outcome(case, counted_points(case, ledger.tally(case)))

    def _snrs_db(self, case: Case) -> list[float]:
        if not self.snr_db and not self.ebn0_db:
            return list(DEFAULT_SNRS_DB)
        return as_snr_db(case.link, self.snr_db or None, self.ebn0_db or None)


@dataclass(frozen=True)
class AtTarget:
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

    def so_far(self, case: Case, ledger: Ledger) -> Outcome:
        by_snr = {point.snr_db: point for tally in self._tallies(case, ledger) for point in counted_points(case, tally)}
        return Outcome(case, [by_snr[snr_db] for snr_db in sorted(by_snr)])

    def _tallies(self, case: Case, ledger: Ledger) -> tuple[Tally, Tally]:
        return ledger.tally(case, self.climb_suffix), ledger.tally(case, ", near the target")


def counted_points(case: Case, tally: Tally) -> list[Point]:
    return case.sweep().points(sorted(tally.whole | tally.cut), tally)
