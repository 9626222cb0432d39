"""A comparison's result in a few sentences. A design that breaks the limit is never ranked."""

import math
from collections.abc import Sequence

from ..detection.matched_filter import MatchedFilterBound
from ..simulation.case import Case, Outcome
from ..simulation.search import Target
from .words import design_label, listed, receiver_label


def best_rival(outcomes: Sequence[Outcome], subject: Case) -> Outcome | None:
    """The cheapest rival that meets the subject's limit and reaches the target."""
    limit = subject.limit

    def competes(outcome: Outcome) -> bool:
        case = outcome.case
        if case.role != "rival" or outcome.snr_db is None:
            return False
        if str(case.limit) == str(limit):
            return case.meets_limit
        # A pulse that was fitted for another subject may have freedoms that this one lacks.
        return not case.is_fitted and (limit is None or limit.is_met_by(case.link))

    return min(filter(competes, outcomes), key=lambda outcome: outcome.cost_db, default=None)


def window_verdict(outcomes: Sequence[Outcome], subject: Case, target: Target) -> str:
    """One window under each detector, beside the best rival under the same."""
    name = design_label(subject)
    own = [
        outcome
        for outcome in outcomes
        if outcome.case.link is subject.link
        and outcome.snr_db is not None
        and not isinstance(outcome.case.detector, MatchedFilterBound)
    ]
    if not subject.meets_limit:
        return _breach(subject)
    if not own:
        return f"{name} does not reach {target} at any SNR up to 100 dB, under any detector here."
    sentences = [f"The limit is {subject.limit}."]
    for outcome in own:
        peers = [other for other in outcomes if other.case.detector is outcome.case.detector]
        rival = best_rival(peers, subject)
        need = f"{outcome.snr_db:.1f} dB under {receiver_label(outcome.case)}"
        if outcome is not own[0]:
            sentences.append(
                f"It needs {need}" + ("." if rival is None else f": {_gap(outcome, rival)} its best rival.")
            )
        elif rival is None:
            sentences.append(f"{name} reaches {target} at {need}. No rival does so within the limit.")
        else:
            beside = f"{_gap(outcome, rival)} the best rival within the limit, {design_label(rival.case)}"
            sentences.append(f"{name} reaches {target} at {need}: {beside}.")
    return " ".join(sentences)


def off_grid_verdict(off_grid: Sequence[Outcome], subject: Case) -> str:
    """What is left of a window's lead when paths arrive between the samples."""
    gaps = []
    for outcome in off_grid:
        rate = outcome.case.columns["rate"]
        peers = [other for other in off_grid if other.case.columns["rate"] == rate]
        is_own = outcome.case.window_name == subject.window_name and outcome.snr_db is not None
        if is_own and subject.meets_limit and (rival := best_rival(peers, subject)):
            gaps.append(f"{_gap(outcome, rival)} its best rival at rate {rate}")
    return f"Off the grid it needs {listed(gaps)}." if gaps else ""


def ranking_verdict(outcomes: Sequence[Outcome], target: Target) -> str:
    """The cheapest of the subjects beside the cheapest rival."""
    subjects = [outcome for outcome in outcomes if outcome.case.role == "subject"]
    within = [outcome for outcome in subjects if outcome.case.meets_limit]
    if not within:
        return _breach(subjects[0].case)
    best = min(within, key=lambda outcome: outcome.cost_db)
    case = best.case
    under = f"Under {case.limit} at the antenna"
    if best.snr_db is None:
        return f"{under}, {design_label(case)} does not reach {target}."
    measure = "needs an SNR" if case.link.amplifier is None else "has a power cost"
    text = f"{under}, {target} {measure} of {best.cost_db:.1f} dB ({design_label(case)}; {receiver_label(case)})."
    if (rival := best_rival(outcomes, case)) is None:
        return f"{text} No rival reaches it within the limit."
    text += f" That is {_gap(best, rival)} the best rival, {design_label(rival.case)}"
    theirs = rival.case.link.spectral_efficiency
    if not math.isclose(theirs, case.link.spectral_efficiency, rel_tol=0.01):
        text += f", which carries {theirs:.3g} bit/s/Hz and not {case.link.spectral_efficiency:.3g}"
    return f"{text}."


def floor_notes(outcomes: Sequence[Outcome]) -> list[str]:
    """Why each subject that misses the target does so."""
    return [
        f"{design_label(outcome.case)}, under {receiver_label(outcome.case)}: {outcome.floor}."
        for outcome in outcomes
        if outcome.floor and outcome.case.role == "subject"
    ]


def _breach(case: Case) -> str:
    return f"{design_label(case)} breaks the limit, {case.limit}, by {-case.margin_db:.2f} dB. It is not ranked."


def _gap(own: Outcome, rival: Outcome) -> str:
    """Such as ``2.6 dB less than``."""
    gap_db = rival.cost_db - own.cost_db
    cheaper, dearer = sorted((own, rival), key=lambda outcome: outcome.cost_db)
    are_apart = _interval_db(cheaper)[1] < _interval_db(dearer)[0]
    side = "less" if gap_db > 0 else "more"
    return f"{abs(gap_db):.1f} dB {side}{'' if are_apart else ' (within the intervals)'} than"


def _interval_db(outcome: Outcome) -> tuple[float, float]:
    assert outcome.crossing is not None
    low = -math.inf if outcome.crossing.snr_low_db is None else outcome.crossing.snr_low_db
    high = math.inf if outcome.crossing.snr_high_db is None else outcome.crossing.snr_high_db
    return low + outcome.case.output_back_off_db, high + outcome.case.output_back_off_db
