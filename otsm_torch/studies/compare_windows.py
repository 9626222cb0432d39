"""The comparison of a link with no amplifier: every window under every detector, on the grid and off it."""

import math
from dataclasses import dataclass, replace

from ..detection.lmmse import LMMSE
from ..detection.matched_filter import MatchedFilterBound
from ..detection.ml import ML
from ..io.tables import as_text, write_csv
from ..link.link import Link
from ..models import LearnedConstellation
from ..pulses.classical import Kaiser, Tukey
from ..report import sections, verdicts
from ..report.comparison import write_window
from ..report.gain import gain_plot
from ..report.opening import cyclic_notes, opening_lines
from ..report.plots import Line
from ..report.rows import Results, results_of, write_results
from ..runs.trained import Weights
from ..simulation.bench import classical_stand_in, off_the_grid, rival_detectors, same_detector
from ..simulation.case import Case, Outcome
from ..simulation.ledger import Ledger
from ..simulation.status import status
from ..support.described import arguments_of
from ..theory.bounds import has_bound, union_bound
from .families import FAMILIES
from .goals import AtTarget
from .job import Job
from .rivals import families_for, family_design, limit_variant, paper_designs, rival_start
from .study import Study, studying
from .tuner import Design

_SAMPLER_RATES = (1, 2)


def taken_window_classes(link: Link) -> list[type]:
    """Those whose plain name goes to a rival. A subject of such a class carries its run's name."""
    if link.amplifier is not None:
        return [family.kind for family in FAMILIES if family.is_rival_of(link)]
    return [] if link.sampler is None else [Tukey]


@dataclass(frozen=True)
class _Effort:
    """A goal that counts fewer errors for some windows. Their intervals are wider for it."""

    goal: AtTarget
    reference_errors: int
    references: set[str]

    def measure(self, case: Case, ledger: Ledger) -> Outcome:
        min_errors = self.reference_errors if case.window_name in self.references else self.goal.min_errors
        return replace(self.goal, min_errors=min_errors).measure(case, ledger)

    def so_far(self, case: Case, ledger: Ledger) -> Outcome:
        return self.goal.so_far(case, ledger)

    def halved(self) -> "_Effort":
        goal = replace(self.goal, min_errors=math.ceil(self.goal.min_errors / 2))
        return _Effort(goal, math.ceil(self.reference_errors / 2), self.references)


def compare_windows(
    job: Job,
    subjects: list[Case],
    goal: AtTarget,
    weights: Weights,
    training: sections.TrainingRecord,
    reference_errors: int,
) -> Results:
    receivers = _receivers(subjects)
    subjects = list({subject.window_name: subject for subject in subjects}.values())
    designs = _rival_designs(subjects, receivers)
    with studying(job, weights) as study:
        rivals = study.tune(designs, goal)
        windows = _windows(subjects, [rival for rival in rivals if rival is not None])
        cases = [
            replace(window, detector=receiver.detector, detector_source=receiver.detector_source)
            for window in windows
            for receiver in receivers
        ]
        effort = _Effort(goal, reference_errors, _references(windows))
        outcomes = study.measure(cases, effort)
        by_rate = _measure_off_the_grid(study, windows, effort.halved())

    results = results_of(outcomes, goal.target, with_efficiency=False)
    sentences = [verdicts.window_verdict(outcomes, subject, goal.target) for subject in subjects]
    sentences += [verdicts.off_grid_verdict(by_rate, subject) for subject in subjects]
    lead = " ".join(filter(None, sentences))
    notes = verdicts.floor_notes(outcomes) + cyclic_notes(subjects[0].link)
    notes += [design.none_fits for design, rival in zip(designs, rivals, strict=True) if rival is None]
    on_grid = [outcome for outcome in outcomes if outcome.case.detector_name == "LMMSE"]
    off_grid_table = sections.off_grid_table(on_grid, by_rate)

    if job.writes:
        with status("Writing the report"):
            write_results(job.draft, results)
            write_window(job.draft, subjects[0].link)
            link_lines = opening_lines(subjects[0].link, subjects[0].detector)
            gain = gain_plot(outcomes, by_rate, subjects[0], goal.target)
            page = sections.open_page(job.draft, lead, notes, link_lines, gain)
            sections.add_windows(page, outcomes, subjects, _write_union_bounds(job, outcomes), goal.target)
            sections.add_spectra(page, job.draft, outcomes, subjects[0])
            if by_rate:
                off_grid = [outcome for found in by_rate.values() for outcome in found]
                write_csv(job.draft / "off_grid.csv", results_of(off_grid, goal.target))
                sections.add_off_grid(page, off_grid_table, by_rate, goal.target)
            sections.add_training(page, training)
            page.finish(job.settings_text())

    tables = [f"SNR in dB for {goal.target}, with 95% intervals:", as_text(sections.window_table(outcomes))]
    if by_rate:
        tables += [sections.OFF_GRID, as_text(off_grid_table)]
    return job.finish("\n".join([lead, *notes]), "\n\n".join(tables), results)


def _receivers(subjects: list[Case]) -> list[Case]:
    """A case for each detector: the classical ones, the subjects' own, and last the bound."""
    first = subjects[0]
    classical = rival_detectors(first.link, *(subject.detector for subject in subjects)).values()
    receivers = [replace(first, detector=detector, detector_source="") for detector in classical]
    for subject in subjects:
        if not any(same_detector(subject.detector, receiver.detector) for receiver in receivers):
            receivers.append(subject)
    return sorted(receivers, key=lambda receiver: isinstance(receiver.detector, MatchedFilterBound))


def _rival_designs(subjects: list[Case], receivers: list[Case]) -> list[Design]:
    """The paper's windows, and each family's best under each subject's limit."""
    first = subjects[0]
    is_classical = not first.detector.state_dict() and not isinstance(first.detector, MatchedFilterBound)
    judge = first.detector if is_classical else receivers[0].detector
    if first.link.window.is_filter and not is_classical:
        judge = classical_stand_in(first.link, first.detector)  # In a narrow band, LMMSE stays on a floor.
    has_several_limits = len({str(subject.limit) for subject in subjects}) > 1
    names = {subject.window_name for subject in subjects}
    designs = {}
    # Where two subjects share a limit, the rivals get the longer overlap.
    for subject in sorted(subjects, key=lambda subject: subject.link.transmitter.overlap):
        assert subject.limit is not None
        for family in families_for(subject.link, subject.limit):
            if family.kind is Kaiser and type(subject.link.window) is Kaiser and _just_meets_its_limit(subject):
                continue  # It is its own tuned rival.
            needs_variant = has_several_limits or family.kind.is_filter or family.kind.__name__ in names
            start = replace(rival_start(subject, judge), variant=limit_variant(subject.limit) if needs_variant else "")
            designs[family.kind, str(subject.limit)] = family_design(start, family, tunes_back_off=False)
    return [*paper_designs(rival_start(first, judge), subjects, tunes_back_off=False), *designs.values()]


def _just_meets_its_limit(subject: Case) -> bool:
    return 0 <= subject.margin_db < 0.02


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


def _references(windows: list[Case]) -> set[str]:
    """The names of those of the paper's windows that break the limit, or that have a tuned rival beside them."""
    has_tuned_rival = any(case.is_fitted for case in windows)
    untuned = [case for case in windows if case.role == "rival" and not case.is_fitted]
    return {case.window_name for case in untuned if has_tuned_rival or not case.meets_limit}


def _measure_off_the_grid(study: Study, windows: list[Case], effort: _Effort) -> dict[int, list[Outcome]]:
    """Each window under LMMSE with fractional delays, by the sampler's rate."""
    by_rate = {}
    for rate in _SAMPLER_RATES:
        cases = []
        for window in windows:
            if (link := off_the_grid(window.link, rate)) is not None:
                case = replace(window, link=link, detector=LMMSE(), detector_source="", columns={"rate": rate})
                cases.append(replace(case, former_suffix=f"sampled at rate {rate}"))
        if cases:
            by_rate[rate] = study.measure(cases, effort)
    return by_rate


def _write_union_bounds(job: Job, outcomes: list[Outcome]) -> dict[str, Line]:
    """``bound.csv``, for the frames that ML was run on. Returns its lines by the windows' names."""
    bounds: dict[str, Line] = {}
    rows = []
    for outcome in outcomes:
        case = outcome.case
        if isinstance(case.detector, ML) and case.window_name not in bounds and has_bound(case.link):
            snrs_db = [point.snr_db for point in outcome.points]
            bers = union_bound(case.link, snrs_db, seed=case.seed).ber.tolist()
            bounds[case.window_name] = (snrs_db, bers)
            for snr_db, ber in zip(snrs_db, bers, strict=True):
                rows.append({"snr_db": snr_db, "ber": ber, "window": case.window_name})
    write_csv(job.draft / "bound.csv", rows)
    return bounds
