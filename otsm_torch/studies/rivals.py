"""Who a link is compared with. A rival has the same limit and the same freedoms, and inherits nothing learned.

Its pulse comes from a family of classical ones. A new family is one more row of `FAMILIES`.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import nn

from ..detection.lmmse import LMMSE
from ..hardware.peaks import ClipAndFilter
from ..hardware.predistorters import IdealPredistorter
from ..link.link import Link
from ..models import LearnedConstellation
from ..pulses.base import Pulse
from ..pulses.classical import CLASSICAL_WINDOWS, Kaiser, Overlapped, Rectangular, Tukey
from ..pulses.filter import Filter
from ..pulses.quadrature import EXCESS_BANDWIDTH
from ..pulses.root_raised_cosine import RootRaisedCosine
from ..runs.trained import fingerprint, weights_of
from ..runs.variation import files_digest
from ..simulation.bench import classical_stand_in, rival_windows
from ..simulation.case import Case
from ..simulation.trained_for import warn_if_untrained
from ..support.described import arguments_of
from ..support.errors import SettingError, check_choice, quietly
from ..theory.filter_design import SNRS_DB, best_shapes
from ..theory.limits import Limit
from ..waveform.pilots import SuperimposedPilots
from ..waveform.waveforms import OTSM
from .cases import dotted
from .tuning import WINDOW, Design, Ladder

_USUAL_SPAN = 16
_HEADROOMS_DB = (0.0, 0.02, 0.1, 0.5, 1.0, 1.55, 3.05, 6.05)  # What a filter leaves to pilots and to an amplifier.
_PILOT_POWER_FACTORS = (1, 0.75, 0.5, 1.5)
_CLIPPING_LEVELS = (0.9, 0.94, 0.98)
_BACK_OFF = "link.amplifier.back_off_db"
_SHARED = ("link.channel", "seed", "run")


@dataclass(frozen=True)
class Family:
    """One kind of classical pulse.

    Attributes:
        kind: Its class.
        is_rival_of: Whether a link's own pulse has the freedoms that this family needs.
        ladders: For that link and a limit. Each gives one pulse, and measurement chooses among those.
        is_taper: Whether it weighs the slot's samples, and so gains nothing where the limit needs no taper.
    """

    kind: type[Pulse]
    is_rival_of: Callable[[Link], bool]
    ladders: Callable[[Link, Limit], list[Ladder]]
    is_taper: bool = True


def filter_span(link: Link) -> int:
    """The span that the link's own pulse allows a rival's filter. It is 0 under a window."""
    return link.window.span if isinstance(link.window, Filter) else 0


def _outlasts_its_slot(link: Link) -> bool:
    """With an amplifier the question is the cheapest design of any kind, so every freedom is given."""
    return link.transmitter.overlap > 0 or filter_span(link) > 0 or link.amplifier is not None


def _is_off_the_grid(link: Link) -> bool:
    """On the grid, Tukey's window is always worse than Kaiser's."""
    return link.sampler is not None


def _may_be_filtered(link: Link) -> bool:
    """On the grid and with no amplifier, a filter is simulated as the rectangular window: its price does not show."""
    return filter_span(link) > 0 or link.amplifier is not None or (_outlasts_its_slot(link) and _is_off_the_grid(link))


def _kaiser(link: Link, limit: Limit) -> list[Ladder]:
    return [Ladder(Kaiser, [step / 2 for step in range(61)])]


def _tukey(link: Link, limit: Limit) -> list[Ladder]:
    return [Ladder(Tukey, [step / 50 for step in range(51)])]


def _overlapped(link: Link, limit: Limit) -> list[Ladder]:
    longest = link.delay_bins
    if link.transmitter.overlap and link.amplifier is None and not filter_span(link):
        longest = link.transmitter.overlap
    overlaps = dict.fromkeys(max(1, longest // divisor) for divisor in (1, 2, 4))
    powers = [step / 10 for step in range(10, 41)]
    ladders = [Ladder(partial(Overlapped, overlap), powers) for overlap in overlaps]
    # Under a power of 1 the edges are fuller, which spends what a loose limit leaves.
    fuller = Ladder(partial(Overlapped, longest), [step / 10 for step in range(2, 10)])
    return [*ladders, fuller]


def _root_raised_cosine(link: Link, limit: Limit) -> list[Ladder]:
    """A filter's rival has its span. Only a receiver that oversamples can undo what a stretched pulse mixes."""
    if link.rate == 1:
        return _free_of_interference(link, limit)
    span = filter_span(link) or _USUAL_SPAN
    stretched = [
        Ladder(partial(_best_stretched, span, limit, index), _HEADROOMS_DB, is_continuous=False)
        for index in range(len(SNRS_DB))
    ]
    if filter_span(link) and link.amplifier is None:
        return stretched
    return [*_free_of_interference(link, limit), *stretched]


def _best_stretched(span: int, limit: Limit, index: int, headroom_db: float) -> Pulse:
    shapes = best_shapes(span, limit, headroom_db)
    if not shapes:
        raise SettingError(f"no root-raised-cosine pulse with a span of {span} meets {limit}")
    return RootRaisedCosine(span, **shapes[index]._asdict())


def _free_of_interference(link: Link, limit: Limit) -> list[Ladder]:
    def tapered(span_and_taper: tuple[int, int]) -> Pulse:
        span, taper = span_and_taper
        return RootRaisedCosine(span, roll_off=0.2, taper=taper)

    rungs = [(span, taper) for span in (16, 24, 32, 64) for taper in range(6)]
    ladders = [Ladder(tapered, rungs, is_continuous=False)]
    if limit.max_oobe_db is not None and link.amplifier is None:
        shortest = Ladder(lambda oobe_db: RootRaisedCosine(max_oobe_db=oobe_db), [limit.max_oobe_db])
        ladders.insert(0, shortest)
    return ladders


FAMILIES = (
    Family(Kaiser, is_rival_of=lambda link: True, ladders=_kaiser),
    Family(Tukey, is_rival_of=_is_off_the_grid, ladders=_tukey),
    Family(Overlapped, is_rival_of=_outlasts_its_slot, ladders=_overlapped),
    Family(RootRaisedCosine, is_rival_of=_may_be_filtered, ladders=_root_raised_cosine, is_taper=False),
)


def learns(part: object) -> bool:
    return isinstance(part, nn.Module) and bool(list(part.parameters()))


def freedoms_of(link: Link) -> dict[str, list[Any]]:
    """For each part of the link that learns, but for its pulse and its back-off: the classical ones to try instead."""
    learned = {name: part for name, part in arguments_of(link).items() if learns(part)}
    choices: dict[str, list[Any]] = {}
    if isinstance(pilots := learned.get("pilots"), SuperimposedPilots):
        powers = [round(pilots.power * factor, 4) for factor in _PILOT_POWER_FACTORS]
        choices["link.pilots"] = [SuperimposedPilots(power) for power in powers if 0.001 <= power <= 0.999]
    if isinstance(reducer := learned.get("peak_reducer"), ClipAndFilter):
        levels = dict.fromkeys((reducer.level, *_CLIPPING_LEVELS))
        choices["link.peak_reducer"] = [
            ClipAndFilter(level, rounds=reducer.rounds, gain=reducer.gain, edge=reducer.edge) for level in levels
        ]
    if isinstance(constellation := learned.get("modulation"), LearnedConstellation):
        choices["link.modulation"] = [LearnedConstellation(constellation.bits_per_label)]  # Untrained, it is Gray's.
    if "predistorter" in learned:
        choices["link.predistorter"] = [IdealPredistorter()]
    if "waveform" in learned and link.transmitter.waveform.cyclic_prefix is None:
        choices["link.waveform"] = [OTSM(link.transmitter.waveform.zero_padding)]
    return choices


def families_for(link: Link, limit: Limit) -> list[Family]:
    """Those that have no more freedom than the link's own pulse."""
    families = [family for family in FAMILIES if family.is_rival_of(link)]
    try:
        with quietly():
            needs_no_taper = link.amplifier is None and limit.is_met_by(link.replace(window=Rectangular()))
    except SettingError:
        needs_no_taper = False
    return [family for family in families if not (family.is_taper and needs_no_taper)]


def shared_detector(link: Link, subjects: Sequence[nn.Module], are_named: bool) -> nn.Module:
    """The one classical detector under which whole designs are ranked, the subjects' too.

    Named rivals keep a subject's own. The usual rivals do so if it is of the class that suits the link. LMMSE is the
    first iteration of that class, and gives way to it.
    """
    stand_in = classical_stand_in(link, *subjects)
    for detector in subjects:
        is_kept = type(detector) is type(stand_in) or (are_named and type(detector) is not LMMSE)
        if is_kept and not detector.state_dict():
            return detector
    return stand_in


def rival_start(subject: Case, detector: nn.Module) -> Case:
    """What a subject's rivals start from: its link and its limit, under a classical detector."""
    start = Case(subject.link, detector, subject.decoder, subject.seed, role="rival", limit=subject.limit)
    return replace(start, shared_band=subject.band, columns=subject.columns)


def _limit_variant(limit: Limit) -> str:
    """Tells apart the rivals of one family under several limits."""
    if limit.max_oobe_db is None:
        return str(limit)
    if limit.excess_bandwidth == EXCESS_BANDWIDTH:
        return f"{limit.max_oobe_db:g} dB"
    return f"{limit.max_oobe_db:g} dB, excess {limit.excess_bandwidth:g}"


def paper_designs(start: Case, subjects: Sequence[Case], tunes_back_off: bool) -> list[Design]:
    """The paper's windows, whether or not they meet the limit."""
    freedoms = freedoms_of(start.link)
    subject_names = {subject.window_name for subject in subjects}
    designs = []
    for name, link in rival_windows(start.link).items():
        case = replace(start, link=link)
        if name in subject_names and freedoms:
            case = replace(case, source="classical")  # The subject has this window, and other parts that learned.
        elif name in subject_names and tunes_back_off:
            continue
        designs.append(Design(case, freedoms, tunes_back_off))
    return designs


def family_design(start: Case, family: Family, tunes_back_off: bool) -> Design:
    """The best pulse of one family."""
    assert start.limit is not None
    choices = {WINDOW: family.ladders(start.link, start.limit)} | freedoms_of(start.link)
    return Design(start, choices, tunes_back_off, family=family.kind.__name__)


def family_designs(subjects: Sequence[Case], judge: nn.Module) -> list[Design]:
    """Each family's best under each subject's limit, at the link's own back-off."""
    has_several_limits = len({str(subject.limit) for subject in subjects}) > 1
    names = {subject.window_name for subject in subjects}
    designs = {}
    # Where two subjects share a limit, the rivals get the longer overlap.
    for subject in sorted(subjects, key=lambda subject: subject.link.transmitter.overlap):
        assert subject.limit is not None
        for family in families_for(subject.link, subject.limit):
            if family.kind is Kaiser and type(subject.link.window) is Kaiser and 0 <= subject.margin_db < 0.02:
                continue  # It just meets its limit, and so is its own tuned rival.
            needs_variant = has_several_limits or not family.is_taper or family.kind.__name__ in names
            start = replace(rival_start(subject, judge), variant=_limit_variant(subject.limit) if needs_variant else "")
            designs[family.kind, str(subject.limit)] = family_design(start, family, tunes_back_off=False)
    return list(designs.values())


def best_classical_design(start: Case, tunes_back_off: bool) -> Design:
    """The best of all the rivals at once. A pulse that does not learn stays."""
    choices = freedoms_of(start.link)
    if learns(start.link.window):
        assert start.limit is not None
        families = families_for(start.link, start.limit)
        # The freest family comes first. It is likely to win, and a plain loser is soon counted.
        ladders = [ladder for family in reversed(families) for ladder in family.ladders(start.link, start.limit)]
        choices = {WINDOW: [*ladders, *(window() for window in CLASSICAL_WINDOWS)]} | choices
    return Design(start, choices, tunes_back_off)


def named_design(start: Case, name: str, settings: dict[str, Any], subjects: Sequence[nn.Module]) -> Design:
    """One of a user's ``rivals``. What it leaves out is tuned as for the best classical rival."""
    try:
        stated = _stated_choices(start, settings)
        tunes_back_off = start.link.amplifier is not None and _BACK_OFF not in stated
        usual = best_classical_design(replace(start, design=name), tunes_back_off)
        choices = dict(stated)
        for key, values in usual.choices.items():
            # Where the user sets a part's own settings, the first classical one stands under them.
            is_stated = any(other.startswith(f"{key}.") for other in stated)
            choices.setdefault(key, values[:1] if is_stated else values)
        if _BACK_OFF in stated and learns(start.link.amplifier):
            choices.setdefault("link.amplifier.learn", [False])
        design = _with_suitable_detector(replace(usual, choices=choices), subjects)
        digest = _check(design)
    except SettingError as error:
        raise SettingError(f"in the rival {name}: {error}") from None
    return replace(design, case=replace(design.case, former_suffix=digest))


def _with_suitable_detector(design: Design, subjects: Sequence[nn.Module]) -> Design:
    """A rival's link may call for another detector than the subjects' does, as it does if it adds pilots."""
    of_link = {key: value for key, value in design.first_choices().items() if key.startswith("link")}
    first = design.with_settings(of_link)
    detector = shared_detector(first.link, subjects, are_named=True)
    try:
        replace(first, detector=detector).sweep().trial.rehearse()
    except SettingError:
        detector = classical_stand_in(first.link, *subjects)
    return replace(design, case=replace(design.case, detector=detector))


def _stated_choices(start: Case, settings: dict[str, Any]) -> dict[str, list[Any]]:
    """A list holds values to choose among, and ``tuned Kaiser`` stands for a family."""
    choices = {}
    for key, given in dotted(settings, "rivals").items():
        if key.startswith(_SHARED):
            raise SettingError(f"all designs share {key}: set it at the top of the config, or use otsm sweep")
        values = list(given) if isinstance(given, list | tuple) else [given]
        if not values:
            raise SettingError(f"{key} has no values to choose among: list one or more")
        choices[key] = values
    if WINDOW in choices:
        choices[WINDOW] = [pulse for value in choices[WINDOW] for pulse in _pulses(start, value)]
    return choices


def _pulses(start: Case, value: Any) -> list[Any]:
    words = value.split() if isinstance(value, str) else []
    if len(words) != 2 or words[0].lower() != "tuned":
        return [value]
    assert start.limit is not None
    families = {family.kind.__name__: family for family in FAMILIES}
    family = families[check_choice("a tuned link.window", words[1], families)]
    return family.ladders(start.link, start.limit)


def _check(design: Design) -> str:
    """Refuse a value that does not work beside the first of the others. Returns a digest of their files and weights."""
    digest = hashlib.sha256()
    first = design.first_choices()
    others = [first | {key: value} for key, values in design.choices.items() for value in values[1:]]
    for settings in [first, *others]:
        case = design.with_settings(settings)
        if (case.link.amplifier is None) != (design.case.link.amplifier is None):
            raise SettingError("all designs have an amplifier, or none has: set link.amplifier at the top")
        case.sweep().trial.rehearse()
        for key, part in (("detector", case.detector), (WINDOW, case.link.window)):
            if key in settings:
                warn_if_untrained(part)
        weights = fingerprint(weights_of(case.link, case.detector))
        digest.update(f"{files_digest(case.link)} {weights}".encode())
    return digest.hexdigest()[:12]
