"""The one comparison, its kinds, and ``otsm compare``."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import torch
from torch import nn

from ..detection.lmmse import LMMSE
from ..detection.matched_filter import MatchedFilterBound
from ..io.tables import Rows
from ..link.link import Link
from ..models import LearnedConstellation
from ..pulses.classical import CLASSICAL_WINDOWS, Kaiser, Tukey
from ..report.comparison import RankingReport, Report, WindowsReport
from ..report.rows import Results
from ..runs.config import differences
from ..runs.folder import stored_form
from ..runs.trained import StoredRun, Weights, parts_of, weights_of
from ..simulation.bench import classical_stand_in, off_the_grid, rival_detectors, same_detector
from ..simulation.case import Case
from ..simulation.search import MIN_ERRORS, Target, check_search
from ..simulation.status import status
from ..support.described import arguments_of
from ..support.errors import SettingError
from ..support.idle import warn_if_changed
from ..theory.limits import Limit, implied_limit, least_back_off_db, own_limit
from .job import Job, WithReceiver
from .rivals import (
    FAMILIES,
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
_FREE_TO_DIFFER = "link.window", "detector", "decoder"
TRAINED = "trained"  # The name of a subject that is still to be trained.


@dataclass
class Comparison:
    """Designs are tuned, cases are made of them and measured, and a report sets them side by side.

    A kind of comparison names its designs and its report. It may make several cases of each design, or train one.
    """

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
                report.add_costs(page, job.draft)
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


@dataclass(kw_only=True)
class Comparing(WithReceiver):
    """A command that ends in a comparison.

    Args:
        target_ber: The BER at which to compare SNRs.
        min_errors: Frames in error at the two points around the target. The others get a tenth.
        max_oobe_db: The limit at the antenna, for every design. By default it is the one that the run was trained
            under, or the window's own, or else the OOBE that the link has.
        min_aclr_db: Or that limit as an ACLR.
        mask: Or as a mask: ``its-g5``, ``802.11p-a`` or a CSV file.
        bandwidth_hz: The signal's bandwidth on that mask.
        target_fer: Compare at this frame error ratio, in place of the BER.
        rivals: In a config file: named designs, in place of the usual rivals. Each gives its settings by dotted key,
            and a list holds values for the tuner to choose among.
        excess_bandwidth: Places the band of an OOBE or an ACLR. It may be negative, down to -0.5. By default it is the
            run's or the window's own, or else 0.25.
    """

    target_ber: float = 1e-3
    min_errors: int = MIN_ERRORS
    max_oobe_db: float | None = None
    min_aclr_db: float | None = None
    mask: str | None = None
    bandwidth_hz: float | None = None
    target_fer: float | None = None
    rivals: dict[str, dict[str, Any]] | None = None
    excess_bandwidth: float | None = None

    def subject(self, name: str, link: Link, detector: nn.Module, trained_under: Limit | None) -> Case:
        """A case to set beside the classical ones. The name tells it from others of its class."""
        return Case(link, detector, self.decoder, self.seed, limit=trained_under, source=name)

    def _stated_limit(self, first: Case) -> Limit | None:
        """The limit that these settings state, if any. Its level or its band may be left to the run or the window."""
        settings = self.max_oobe_db, self.min_aclr_db, self.mask, self.bandwidth_hz
        if all(setting is None for setting in settings):
            if self.excess_bandwidth is None:
                return None
            usual = first.limit or implied_limit(self.link, self.excess_bandwidth)
            return usual.at(self.excess_bandwidth)
        stated = Limit.of(*settings)
        if stated.mask is None and (own := first.limit or own_limit(self.link)):
            stated = stated.at(own.excess_bandwidth)
        return stated.at(self.excess_bandwidth)

    def check(self, subjects: list[Case]) -> None:
        """Refuse what cannot work, before there is a folder."""
        check_search(self.target_ber, self.min_errors)
        self._goal()
        stated = self._stated_limit(subjects[0])
        will_train = subjects[0].source == TRAINED
        if stated is not None and will_train and self.link.amplifier is None:
            raise SettingError(
                "in training, max_oobe_db, min_aclr_db, mask and excess_bandwidth limit an amplifier's output: give "
                "link.amplifier, or give the limit to the window, as in --link.window.max_oobe_db, or to the training, "
                "as in --training.max_oobe_db"
            )
        for subject in subjects:
            if stated is not None and self.link.amplifier is not None and not will_train:
                least_back_off_db(subject.link, stated)
            subject.check()
        if self.rivals:
            with torch.no_grad():
                self._comparison(subjects).designs()

    @torch.no_grad()
    def measure(self, job: Job, subjects: list[Case], progress: Rows = ()) -> Results:
        """Measure the subjects and their rivals, and write the report. It shows any rows of ``progress.csv``."""
        if self.mask and (stated := self._stated_limit(subjects[0])) and stated.mask is not None and stated.mask.note:
            job.tell(stated.mask.note)
        return self._comparison(subjects).run(job, _weights(subjects), progress, self.target_ber)

    def _comparison(self, subjects: list[Case]) -> Comparison:
        cases = self._cases(subjects)
        if self._ranks_designs:
            return Ranking(cases, self._goal(), self.rivals or {})
        return Windows(cases, self._goal(), self._reference_errors)

    @property
    def _reference_errors(self) -> int:
        """The frames in error for those of the paper's windows that are shown only for reference."""
        return self.min_errors

    @property
    def _ranks_designs(self) -> bool:
        """Whether each design has one row, at its best. If not, every window is measured under every detector."""
        return self.link.amplifier is not None or bool(self.rivals)

    def _goal(self) -> AtTarget:
        target = Target(self.target_ber) if self.target_fer is None else Target(self.target_fer, "fer")
        return AtTarget(target, self.min_errors)

    def _cases(self, subjects: list[Case]) -> list[Case]:
        """Each subject with its limit, and with the words that tell it from the others and from the rivals."""
        stated = self._stated_limit(subjects[0])
        taken = self._taken_window_classes()
        classical = self._classical_detectors(subjects)
        cases = []
        for subject in subjects:
            owner = subjects[0] if self._ranks_designs else subject  # Designs are ranked under one limit.
            limit = stated or owner.limit or implied_limit(owner.link)
            case = replace(subject, limit=limit, source="")
            case = _with_window_name(case, subject, subjects, taken)
            cases.append(_with_detector_name(case, subject, subjects, classical))
        return cases

    def _taken_window_classes(self) -> list[type]:
        """Those whose plain name goes to one of the usual rivals. A subject of such a class carries its run's name."""
        if self.rivals:
            return []
        if self.link.amplifier is not None:
            return [family.kind for family in FAMILIES if family.is_rival_of(self.link)]
        return [] if self.link.sampler is None else [Tukey]

    def _classical_detectors(self, subjects: list[Case]) -> list[nn.Module]:
        detectors = [subject.detector for subject in subjects]
        if self._ranks_designs:
            return [shared_detector(self.link, detectors, are_named=bool(self.rivals))]
        return list(rival_detectors(self.link, *detectors).values())


def _with_window_name(case: Case, subject: Case, subjects: Sequence[Case], taken: Collection[type]) -> Case:
    window = subject.link.window
    if type(window) in CLASSICAL_WINDOWS:
        return case
    if type(window) is Kaiser:
        return replace(case, variant=f"β = {window.in_slot(subject.link.transmitter.slot).beta:g}")
    peers = [other for other in subjects if type(other.link.window) is type(window)]
    return replace(case, source=subject.source) if type(window) in taken or len(peers) > 1 else case


def _with_detector_name(case: Case, subject: Case, subjects: Sequence[Case], classical: Sequence[nn.Module]) -> Case:
    detector = subject.detector
    if any(same_detector(detector, other) for other in classical):
        return case
    others = [*classical, *(other.detector for other in subjects if other is not subject)]
    return replace(case, detector_source=subject.source) if type(detector) in map(type, others) else case


def _weights(subjects: list[Case]) -> Weights:
    return {
        f"{index}{name}": weights
        for index, subject in enumerate(subjects)
        for name, weights in weights_of(subject.link, subject.detector).items()
    }


@dataclass(kw_only=True)
class Command(Comparing):
    """Set runs beside classical rivals that are tuned under the same limit.

    Args:
        runs: Run folders, also given as plain words. Flags for the window and the detector change the first.
    """

    runs: list[str] | None = None

    def execute(self, job: Job) -> Results:
        names = [str(name) for name in (self.run, *(self.runs or [])) if name]
        names = list(dict.fromkeys(names))
        self.run = names[0] if names else None
        weights = self.load(job, self.detector)
        stored = [StoredRun(name) for name in names]
        titles = [run.folder.resolve().name for run in stored]
        if len(set(titles)) < len(titles):
            titles = names

        trained_under = stored[0].limit() if stored else None
        subjects = [self.subject(titles[0] if names else "yours", self.link, self.detector, trained_under)]
        for title, run in zip(titles[1:], stored[1:], strict=True):
            _check_comparable(stored[0], run)
            system = run.build()
            link = self.link.replace(**parts_of(system.link, None))
            subjects.append(self.subject(title, link, system.detector, run.limit()))
        self.check(subjects)
        if self.target_fer is not None:
            warn_if_changed(Comparing, "", "beside target_fer", target_ber=self.target_ber)
        job.open(weights, extendable=("min_errors", "rivals"))
        return self.measure(job, subjects)


def _check_comparable(first: StoredRun, other: StoredRun) -> None:
    for key, (old, new) in differences(stored_form(first.config)[0], stored_form(other.config)[0]).items():
        if not key.startswith(_FREE_TO_DIFFER):
            raise SettingError(
                f"runs must share a link to be compared, but {key} is {old} in {first.folder.name} and {new} in "
                f"{other.folder.name}: compare them one at a time, or with otsm sweep --vary run=..."
            )
