"""The one tuner: it finds a design's settings that meet its limit and reach the target at the lowest cost.

The cost is the SNR needed plus any output back-off. A search for it takes many points, so only the first candidate
gets one. Each later candidate is counted at one point, at the cost that the best so far needs, and takes its place if
it makes fewer errors there. The settings are tried one at a time. All of this uses other draws than the result does,
so that a lucky candidate cannot flatter it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch

from ..coding.decoder import Decoder
from ..link.link import Link
from ..pulses.base import Pulse
from ..pulses.classical import Rectangular
from ..report.words import class_words, part_words
from ..runs.ledger import Ledger
from ..runs.trained import System
from ..runs.variation import varied
from ..simulation.case import Case
from ..simulation.counts import Point
from ..simulation.monte_carlo import Sweep, small_batches
from ..simulation.search import Target, search
from ..simulation.status import status
from ..support.errors import SettingError, quietly
from ..support.seeding import Purpose
from ..theory.limits import Limit, backed_off, least_back_off_db, without_amplifier

WINDOW = "link.window"
_DECIMALS = 3  # Of a setting between two rungs of a ladder.
_FEWEST_ERRORS = 20
_MOST_ERRORS = 300
FLOOR_SNR_DB = 80.0  # Candidates that do not reach the target are ranked by their ratios here.

# A fitted pulse leaves some of the limit to the amplifier. If the back-off is fixed, it leaves the first that will do.
_HEADROOM_DB = 1.5
_FIXED_BACK_OFF_HEADROOMS_DB = (0.5, 1.5, 3.0, 6.0)
_BACK_OFF_STRIDE_DB = 4.5
_BACK_OFF_STEPS_DB = (1.5, 0.75)
_MOST_EXTRA_BACK_OFF_DB = 40.5


@dataclass(frozen=True)
class Ladder:
    """Pulses that differ in one setting, from the gentlest to the cleanest.

    Attributes:
        make: The pulse at a value of that setting.
        rungs: The values to try, in order.
        is_continuous: Whether the setting is a number that may lie between two rungs.
    """

    make: Callable[[Any], Pulse]
    rungs: Sequence[Any]
    is_continuous: bool = True

    def gentlest(self, is_clean: Callable[[Pulse], bool]) -> Pulse | None:
        """The first pulse that is clean enough. It scans before it bisects, for a spectrum can worsen again."""

        def passes(value: Any) -> bool:
            try:
                return is_clean(self.make(value))
            except SettingError:
                return False

        index = next((index for index, rung in enumerate(self.rungs) if passes(rung)), None)
        if index is None:
            return None
        passing = self.rungs[index]
        if self.is_continuous and index > 0:
            failing = self.rungs[index - 1]
            while (middle := round((failing + passing) / 2, _DECIMALS)) not in (failing, passing):
                if passes(middle):
                    passing = middle
                else:
                    failing = middle
        return self.make(passing)


@dataclass(frozen=True)
class Design:
    """A case with some settings left open.

    Attributes:
        case: What every candidate starts from, with the limit.
        choices: The values to try, by dotted key: objects, or text as a flag would give it. A window may be a `Ladder`.
        tunes_back_off: Whether the amplifier's back-off is open too. It starts at the least that meets the limit.
        family: The class of its pulses, if they have one.
    """

    case: Case
    choices: dict[str, list[Any]] = field(default_factory=dict)
    tunes_back_off: bool = False
    family: str = ""

    @property
    def none_fits(self) -> str:
        """What to say if it has no candidate."""
        name = self.case.design or class_words(self.family)
        return f"{name}: no pulse of this family meets {self.case.limit} on this link."

    def first_choices(self) -> dict[str, Any]:
        return {key: values[0] for key, values in self.choices.items()}

    def with_settings(self, settings: dict[str, Any]) -> Case:
        """The case with those settings. A pulse that is still to be fitted is rectangular."""
        if not settings:
            return self.case
        changes = {key: Rectangular() if isinstance(value, Ladder) else value for key, value in settings.items()}
        start = System(self.case.link, self.case.detector, self.case.decoder or Decoder())
        with quietly():
            system = varied(start, changes, Path())
        return replace(self.case, link=system.link, detector=system.detector, decoder=system.decoder)


@dataclass(frozen=True)
class DesignTuner:
    """Tunes designs for one target.

    Attributes:
        min_errors: Those of the result. A candidate is judged by about half as many.
        ledger: Keeps the counts, so that a later start makes the same choices without counting again.
        purpose: Of the draws. Their seed is the case's plus one.
        frame_share: Of the frames that a search would allow for so many errors, the share that a candidate gets.
    """

    target: Target
    min_errors: int
    ledger: Ledger
    purpose: Purpose = Purpose.MEASURING
    frame_share: float = 1.0

    @torch.no_grad()
    def best(self, design: Design) -> Case | None:
        """The best candidate. If none meets the limit it is the nearest, and if none can be built it is None."""
        contest = _Contest(self)
        descent = _Descent(design, contest)
        descent.reach_the_limit()
        if contest.best is not None and contest.best.meets_limit:
            if design.tunes_back_off:
                descent.stride_back_off()
            for key in design.choices:
                descent.try_each_value(key)
            if design.tunes_back_off:
                descent.refine_back_off()
        return contest.best


class _Contest:
    """The best candidate so far, and the point at which a challenger has to beat it."""

    def __init__(self, tuner: DesignTuner) -> None:
        self.best: Case | None = None
        self._tuner = tuner
        self._target = tuner.target
        self._errors = min(max(_FEWEST_ERRORS, tuner.min_errors // 2), _MOST_ERRORS)
        self._cost_db = math.inf  # Where candidates are compared. It is infinite while the best stays on a floor.
        self._to_beat: Point | None = None
        self._last_snr_db = 0.0
        self._seen: set[str] = set()

    @property
    def is_on_floor(self) -> bool:
        return self._to_beat is not None and self._cost_db == math.inf

    def challenge(self, case: Case | None) -> bool:
        """Whether the case takes the best one's place. One that breaks the limit is never measured."""
        if case is None or case.key in self._seen:
            return False
        self._seen.add(case.key)
        if self.best is None or not self.best.meets_limit:
            wins = self.best is None or case.margin_db > self.best.margin_db
        else:
            wins = case.meets_limit and self._beats(case, self._to_beat or self._place(self.best))
        if wins:
            self.best = case
        return wins

    def _beats(self, case: Case, to_beat: Point) -> bool:
        # On as many frames as the best had, unless it is plainly worse before then.
        point = self._count(case, min_errors=2 * to_beat.frame_errors + 1, max_frames=to_beat.frames)
        ratio = self._target.ratio_at(point)
        if ratio >= self._target.ratio_at(to_beat):
            return False
        # Well under the target, errors are too few to judge the next challenger by.
        must_move = ratio <= self._target.ratio / (1 if self.is_on_floor else 2)
        self._to_beat = None if must_move else point
        return True

    def _place(self, case: Case) -> Point:
        """Search for the case's cost, and count its errors there."""
        sweep = self._sweep(case)
        climb = self._tuner.ledger.tally(case, f", tuning, climb to {self._errors} errors")
        ratio = self._target.ratio
        crossing = search(sweep, ratio, 2 * self._errors, climb, None, self._target.kind, self._last_snr_db)
        self._last_snr_db = crossing.snr_db or 0.0
        self._cost_db = math.inf if crossing.snr_db is None else crossing.snr_db + case.output_back_off_db
        # Floors differ by factors, so few errors tell them apart.
        errors = _FEWEST_ERRORS if crossing.snr_db is None else self._errors
        batches = math.ceil(self._tuner.frame_share * self._target.most_frames(sweep, errors) / sweep.trial.size)
        self._to_beat = self._count(case, errors, batches * sweep.trial.size)
        return self._to_beat

    def _count(self, case: Case, min_errors: int, max_frames: int) -> Point:
        snr_db = FLOOR_SNR_DB if self._cost_db == math.inf else round(self._cost_db - case.output_back_off_db, 2)
        # Each stopping rule has its own counts, or a later start would find more frames and might choose otherwise.
        tally = self._tuner.ledger.tally(case, f", tuning, {min_errors} errors or {max_frames} frames")
        with status(f"candidate {len(self._seen)}"):
            return self._sweep(case).measure([snr_db], min_errors, max_frames, tally)[0]

    def _sweep(self, case: Case) -> Sweep:
        on_other_draws = replace(case, seed=(case.seed + 1) % 2**63)
        return small_batches(on_other_draws.sweep(self._tuner.purpose))


class _Descent:
    """Where one design's search stands: a value for each key, and a back-off beyond the least."""

    def __init__(self, design: Design, contest: _Contest) -> None:
        self._design = design
        self._contest = contest
        self._picks = dict.fromkeys(design.choices, 0)
        self._extra_db = 0.0
        self._built: dict[tuple[int, ...], tuple[Case | None, float | None]] = {}

    def reach_the_limit(self) -> None:
        """Change the settings in turn until a candidate meets the limit."""
        self._try(self._picks, 0.0)
        for key, values in self._design.choices.items():
            for index in range(len(values)):
                if self._contest.best is not None and self._contest.best.meets_limit:
                    return
                self._try(self._picks | {key: index}, 0.0)

    def try_each_value(self, key: str) -> None:
        for index in range(len(self._design.choices[key])):
            self._try(self._picks | {key: index}, self._extra_db)

    def stride_back_off(self) -> None:
        """Go up until the cost rises. Distortion may keep the target out of reach over many dB."""
        extra_db = _BACK_OFF_STRIDE_DB
        while extra_db <= _MOST_EXTRA_BACK_OFF_DB and (self._try(self._picks, extra_db) or self._contest.is_on_floor):
            extra_db += _BACK_OFF_STRIDE_DB

    def refine_back_off(self) -> None:
        for size_db in _BACK_OFF_STEPS_DB:
            for step_db in (-size_db, size_db):
                while self._try(self._picks, self._extra_db + step_db):
                    pass

    def _try(self, picks: dict[str, int], extra_db: float) -> bool:
        if not 0 <= extra_db <= _MOST_EXTRA_BACK_OFF_DB:
            return False
        indices = tuple(picks.values())
        if indices not in self._built:
            self._built[indices] = self._build(picks)
        case, least_db = self._built[indices]
        if case is not None and least_db is not None:
            case = _with_back_off(case, round(least_db + extra_db, 2))
        wins = self._contest.challenge(case)
        if wins:
            self._picks = picks
            self._extra_db = extra_db
        return wins

    def _build(self, picks: dict[str, int]) -> tuple[Case | None, float | None]:
        """The candidate, and the least back-off at which it meets the limit, if that is open and there is one."""
        settings = {key: self._design.choices[key][index] for key, index in picks.items()}
        try:
            case = self._design.with_settings(settings)
        except SettingError:
            return None, None
        if isinstance(ladder := settings.get(WINDOW), Ladder):
            assert case.limit is not None
            link = _fitted(case.link, ladder, case.limit, self._design.tunes_back_off)
            if link is None:
                return None, None
            settings[WINDOW] = link.window
            case = replace(case, link=link, is_fitted=True)
        words = (f"{key} {part_words(value)}" for key, value in settings.items())
        case = replace(case, tuned_settings=", ".join(words))
        if not self._design.tunes_back_off or case.limit is None:
            return case, None
        try:
            return case, least_back_off_db(case.link, case.limit)
        except SettingError:
            return case, None


def _with_back_off(case: Case, back_off_db: float) -> Case:
    words = ", ".join(filter(None, [case.tuned_settings, f"backed off {back_off_db:g} dB"]))
    return replace(case, link=backed_off(case.link, back_off_db), tuned_settings=words)


def _fitted(link: Link, ladder: Ladder, limit: Limit, tunes_back_off: bool) -> Link | None:
    """The link with the ladder's gentlest pulse that meets the limit, or None if it has none."""
    linear = without_amplifier(link)

    def leaving(headroom_db: float) -> Link | None:
        def is_clean(window: Pulse) -> bool:
            return limit.margin_db(linear.replace(window=window)) >= headroom_db

        with quietly():
            window = ladder.gentlest(is_clean)
            return None if window is None else link.replace(window=window)

    if link.amplifier is None:
        return leaving(0.0)
    if tunes_back_off:
        return leaving(_HEADROOM_DB)
    fitted = None
    for headroom_db in _FIXED_BACK_OFF_HEADROOMS_DB:
        fitted = leaving(headroom_db)
        if fitted is None or limit.is_met_by(fitted):
            break
    return fitted
