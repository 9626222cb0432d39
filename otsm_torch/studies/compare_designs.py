"""The comparison of whole designs: each is tuned under one limit, and they are ranked by their power cost."""

from dataclasses import replace
from typing import Any

from ..io.tables import as_text
from ..report import sections, verdicts
from ..report.comparison import write_window
from ..report.opening import cyclic_notes, opening_lines
from ..report.rows import Results, results_of, write_results
from ..runs.trained import Weights
from ..simulation.bench import same_detector
from ..simulation.case import Case
from ..simulation.status import status
from .goals import AtTarget
from .job import Job
from .rivals import families_for, family_design, named_design, paper_designs, rival_start, shared_detector
from .study import studying
from .tuner import Design


def rival_designs(subjects: list[Case], named: dict[str, dict[str, Any]] | None) -> list[Design]:
    """The user's own or, by default, the paper's windows and the best of each family."""
    detectors = [subject.detector for subject in subjects]
    start = rival_start(subjects[0], shared_detector(subjects[0].link, detectors, bool(named)))
    assert start.limit is not None
    if named:
        return [named_design(start, str(name), settings, detectors) for name, settings in named.items()]
    families = [family_design(start, family, tunes_back_off=True) for family in families_for(start.link, start.limit)]
    return paper_designs(start, subjects, tunes_back_off=True) + families


def rank_designs(
    job: Job,
    subjects: list[Case],
    rivals: list[Design],
    goal: AtTarget,
    weights: Weights,
    training: sections.TrainingRecord,
) -> Results:
    designs = _subject_designs(subjects, are_named=any(rival.case.design for rival in rivals)) + rivals
    with studying(job, weights) as study:
        tuned = study.tune(designs, goal)
        cases = [case for case in tuned if case is not None]
        outcomes = study.measure([case for case in cases if _has_a_cost(case)], goal)
    outcomes.sort(key=lambda outcome: (not outcome.case.meets_limit, outcome.cost_db))

    results = results_of(outcomes, goal.target, with_efficiency=False)
    lead = verdicts.ranking_verdict(outcomes, goal.target)
    notes = verdicts.floor_notes(outcomes) + cyclic_notes(subjects[0].link)
    notes += [design.none_fits for design, case in zip(designs, tuned, strict=True) if case is None]
    table = sections.ranking_table(outcomes, unmeasured=[case for case in cases if not _has_a_cost(case)])

    if job.writes:
        with status("Writing the report"):
            write_results(job.draft, results)
            write_window(job.draft, subjects[0].link)
            page = sections.open_page(job.draft, lead, notes, opening_lines(subjects[0].link, subjects[0].detector))
            sections.add_ranking(page, outcomes, table, goal.target)
            sections.add_spectra(page, job.draft, outcomes, subjects[0])
            sections.add_training(page, training)
            page.finish(job.settings_text())
    return job.finish("\n".join([lead, *notes]), as_text(table), results)


def _subject_designs(subjects: list[Case], are_named: bool) -> list[Design]:
    """Each subject under its own detector, and under the classical one.

    A back-off that was learned stays, if it meets the limit. Any other is tuned as the rivals' are.
    """
    classical = shared_detector(subjects[0].link, [subject.detector for subject in subjects], are_named)
    designs: dict[tuple[str, str], Design] = {}
    for subject in subjects:
        amplifier = subject.link.amplifier
        has_learned = amplifier is not None and amplifier.weight is not None and bool(amplifier.weight.any())
        tunes_back_off = amplifier is not None and not (has_learned and subject.meets_limit)
        cases = [subject]
        if not same_detector(subject.detector, classical):
            cases.append(replace(subject, detector=classical, detector_source=""))
        designs |= {
            (case.window_name, case.detector_name): Design(case, tunes_back_off=tunes_back_off) for case in cases
        }
    return list(designs.values())


def _has_a_cost(case: Case) -> bool:
    """A rival that no back-off brings under the limit has none."""
    return case.meets_limit or case.role == "subject" or case.link.amplifier is None
