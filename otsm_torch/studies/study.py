"""The one way to run a study: cases → tune → measure → rows → report.

A command is a preset. It lists its cases and names a goal, and a `Study` tunes and measures them. `results_of` in
report/rows.py turns the outcomes into rows, and the command hands those to a figure or a page.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import torch

from ..runs.trained import Weights
from ..simulation.case import Case, Outcome
from ..simulation.ledger import Ledger
from ..simulation.status import Status
from .goals import AtTarget, Goal
from .job import Job
from .tuning import Design, DesignTuner


class Study:
    """Tunes and measures cases, on counts that a later start can go on from.

    Attributes:
        outcomes: All so far. After a stop, the last is that of the case that was under way.
    """

    def __init__(self, ledger: Ledger, shown: Status) -> None:
        self.outcomes: list[Outcome] = []
        self._ledger = ledger
        self._shown = shown
        self._measured: Counter[str] = Counter()

    def tune(self, designs: list[Design], goal: AtTarget) -> list[Case | None]:
        """Each design at its best; None for a family that has no pulse within the limit."""
        tuner = DesignTuner(goal.target, goal.min_errors, self._ledger)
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
            self.outcomes.append(goal.measure(case, self._ledger))
        except KeyboardInterrupt:
            self.outcomes.append(goal.so_far(case, self._ledger))
            raise


@contextmanager
def studying(
    job: Job, weights: Weights | None = None, on_stop: Callable[[list[Outcome]], object] | None = None
) -> Iterator[Study]:
    """A study in the job's open folder. If it is stopped or fails, ``on_stop`` gets what has been measured."""
    study = None
    try:
        with job.counting(weights) as (ledger, shown):
            study = Study(ledger, shown)
            yield study
    except BaseException:
        if on_stop is not None and study is not None:
            on_stop(study.outcomes)
            job.publish()
        raise
