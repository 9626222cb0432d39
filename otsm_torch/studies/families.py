"""The families of classical pulses that rivals are drawn from. A new family is one more row of `FAMILIES`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..link.link import Link
from ..pulses.base import Pulse
from ..pulses.classical import Kaiser, Overlapped, Tukey
from ..pulses.filter import Filter
from ..pulses.root_raised_cosine import RootRaisedCosine
from ..support.errors import SettingError
from ..theory.filter_design import SNRS_DB, best_shapes
from ..theory.limits import Limit

_DECIMALS = 3
_USUAL_SPAN = 16
_HEADROOMS_DB = (0.0, 0.02, 0.1, 0.5, 1.0, 1.55, 3.05, 6.05)  # What a filter leaves to pilots and to an amplifier.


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
