"""The one comparison: designs are tuned, cases are made of them and measured, and a report sets them side by side."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from ..detection.lmmse import LMMSE
from ..detection.matched_filter import MatchedFilterBound
from ..io.tables import Rows
from ..models import LearnedConstellation
from ..report.comparison import RankingReport, Report, WindowsReport
from ..report.rows import Results
from ..runs.trained import Weights
from ..simulation.bench import classical_stand_in, off_the_grid, rival_detectors, same_detector
from ..simulation.case import Case
from ..simulation.status import status
from ..support.described import arguments_of
from .job import Job
from .rivals import (
    families_for,
    family_design,
    family_designs,
    filter_span,
    named_design,
    paper_designs,
    rival_start,
    shared_detector,
)
from .study import AtTarget, studying
from .tuning import Design

_SAMPLER_RATES = (1, 2)


@dataclass
class Comparison:
    """A kind of comparison names its designs and its report. It may make several cases of each design, or train one."""

    subjects: list[Case]
    goal: AtTarget
    REPORT: ClassVar[type[Report]]

    def run(self, job: Job, weights: Weights, progress: Rows = (), progress_ber: float = 0.0) -> Results:
        """``progress`` holds the rows of any training's ``progress.csv``, which are for a BER of ``progress_ber``."""
        designs = self.designs()
        with studying(job, weights) as study:
            best = study.tune(designs, self.goal)
            tuned = [case for case in best if case is not None]
            cases = self._cases(tuned)
            outcomes = study.measure(cases, self.goal, prepare=lambda index: self._prepared(job, cases[index]))

        misfits = [design.none_fits for design, case in zip(designs, best, strict=True) if case is None]
        report = self.REPORT(self.subjects, tuned, outcomes, self.goal.target, misfits)
        if job.writes:
            with status("Writing the report"):
                page = report.write(job.draft, job.folder.resolve().name)
                report.add_training(page, progress, progress_ber)
                page.finish(job.settings_text())
        return job.finish("\n".join([report.lead(), *report.notes()]), report.tables(), report.results)

    def designs(self) -> list[Design]:
        raise NotImplementedError

    def _cases(self, tuned: list[Case]) -> list[Case]:
        return tuned

    def _prepared(self, job: Job, case: Case) -> Case:
        return case


@dataclass
class Ranking(Comparison):
    """Whole designs, each tuned under one limit, and ranked by their power cost.

    Attributes:
        named: The user's own rivals. By default they are the paper's windows and the best of each family.
    """

    named: dict[str, dict[str, Any]] = field(default_factory=dict)
    REPORT = RankingReport

    def designs(self) -> list[Design]:
        first = self.subjects[0]
        detectors = [subject.detector for subject in self.subjects]
        start = rival_start(first, shared_detector(first.link, detectors, are_named=bool(self.named)))
        assert start.limit is not None
        if self.named:
            rivals = [named_design(start, str(name), settings, detectors) for name, settings in self.named.items()]
        else:
            rivals = paper_designs(start, self.subjects, tunes_back_off=True)
            for family in families_for(start.link, start.limit):
                rivals.append(family_design(start, family, tunes_back_off=True))
        return self._subject_designs(start) + rivals

    def _subject_designs(self, rival: Case) -> list[Design]:
        """Each subject under its own detector, and under the rival's.

        A back-off that was learned stays, if it meets the limit. Any other is tuned as the rivals' are.
        """
        designs = {}
        for subject in self.subjects:
            amplifier = subject.link.amplifier
            has_learned = amplifier is not None and amplifier.weight is not None and bool(amplifier.weight.any())
            tunes_back_off = amplifier is not None and not (has_learned and subject.meets_limit)
            cases = [subject]
            if not same_detector(subject.detector, rival.detector):
                cases.append(replace(subject, detector=rival.detector, detector_source=""))
            for case in cases:
                designs[case.window_name, case.detector_name] = Design(case, tunes_back_off=tunes_back_off)
        return list(designs.values())

    def _cases(self, tuned: list[Case]) -> list[Case]:
        return [case for case in tuned if case.has_a_cost]


@dataclass
class Windows(Comparison):
    """For a link with no amplifier: every window under every detector, and under LMMSE off the grid.

    Attributes:
        reference_errors: The frames in error for those of the paper's windows that are shown only for reference.
    """

    reference_errors: int
    REPORT = WindowsReport

    def __post_init__(self) -> None:
        self._receivers = _receivers(self.subjects)
        self.subjects = list({subject.window_name: subject for subject in self.subjects}.values())

    def designs(self) -> list[Design]:
        first = self.subjects[0]
        judge = first.detector
        if judge.state_dict() or isinstance(judge, MatchedFilterBound):
            judge = self._receivers[0].detector
            if filter_span(first.link):
                judge = classical_stand_in(first.link, first.detector)  # In a narrow band, LMMSE stays on a floor.
        papers = paper_designs(rival_start(first, judge), self.subjects, tunes_back_off=False)
        return papers + family_designs(self.subjects, judge)

    def _cases(self, tuned: list[Case]) -> list[Case]:
        """Windows that are only for reference count fewer errors, and all count half as many off the grid."""
        windows = _windows(self.subjects, tuned)
        has_fitted_rival = any(window.is_fitted for window in windows)
        on_grid = []
        off_grid = []
        for window in windows:
            is_papers = window.role == "rival" and not window.is_fitted
            is_reference = is_papers and (has_fitted_rival or not window.meets_limit)
            errors = self.reference_errors if is_reference else self.goal.min_errors
            for receiver in self._receivers:
                case = replace(window, detector=receiver.detector, detector_source=receiver.detector_source)
                on_grid.append(replace(case, min_errors=errors))
            off_grid += _off_the_grid(replace(window, min_errors=math.ceil(errors / 2)))
        return on_grid + sorted(off_grid, key=lambda case: case.columns["rate"])


def _receivers(subjects: list[Case]) -> list[Case]:
    """A case for each detector: the classical ones, the subjects' own, and last the bound."""
    first = subjects[0]
    classical = rival_detectors(first.link, *(subject.detector for subject in subjects)).values()
    receivers = [replace(first, detector=detector, detector_source="") for detector in classical]
    for subject in subjects:
        if not any(same_detector(subject.detector, receiver.detector) for receiver in receivers):
            receivers.append(subject)
    return sorted(receivers, key=lambda receiver: isinstance(receiver.detector, MatchedFilterBound))


def _windows(subjects: list[Case], rivals: list[Case]) -> list[Case]:
    """A subject that is one of the paper's windows takes that window's place. A learned constellation adds Gray's."""
    windows = {case.window_name: case for case in rivals}
    for subject in subjects:
        windows[subject.window_name] = subject
        if isinstance(learned := arguments_of(subject.link)["modulation"], LearnedConstellation):
            link = subject.link.replace(modulation=LearnedConstellation(learned.bits_per_label))
            source = ", ".join(filter(None, [subject.source or subject.variant, "Gray QAM"]))
            gray = replace(subject, link=link, source=source)  # Untrained, it is Gray's grid.
            windows[gray.window_name] = gray
    return list(windows.values())


def _off_the_grid(window: Case) -> list[Case]:
    """The window under LMMSE with fractional delays, at each of the sampler's rates that suits it."""
    cases = []
    for rate in _SAMPLER_RATES:
        if (link := off_the_grid(window.link, rate)) is not None:
            case = replace(window, link=link, detector=LMMSE(), detector_source="", columns={"rate": rate})
            cases.append(replace(case, former_suffix=f"sampled at rate {rate}"))
    return cases
