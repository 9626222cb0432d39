"""The links on which `MatchedFilterBound` is a bound.

It takes the other symbols away through the observation's matrix, and counts the rest as Gaussian noise. Whatever a link
does to its symbols outside that matrix stays in as noise, and a detector that undoes it can do better.
"""

from ..hardware.impairment import PLACES
from ..link.link import Link
from ..support.errors import SettingError

_MOST_WORK = 2**28  # Each symbol's energy is a sum over all the slots.


def why_no_bound(link: Link) -> str | None:
    """Why the matched filter gives no bound on this link, and the cure. None if it gives one."""
    for stage in (*PLACES, "amplifier"):
        if getattr(link, stage) is not None:
            return f"under link.{stage}, which a detector could undo: set link.{stage} to none"
    if link.transmitter.has_prefix and link.channel.sinc_span and link.sampler is None:
        return (
            "where the tails of fractional delays cross the cyclic prefix: "
            "set link.sampler to Sampler, or link.channel.fractional_delays to false"
        )
    if link.mapping.symbols_per_label > 1:
        return "under link.index_modulation, whose symbols cannot be taken one by one: use ML or EP"
    if not link.transmitter.has_prefix and link.sequency_bins**2 * link.delay_bins > _MOST_WORK:
        return f"that can be worked out where sequency_bins² × delay_bins is over {_MOST_WORK:,}: use a shorter frame"
    return None


def check_bound(link: Link) -> None:
    if reason := why_no_bound(link):
        raise SettingError(f"MatchedFilterBound is no bound {reason}")
