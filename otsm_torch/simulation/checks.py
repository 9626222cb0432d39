"""Whether a receiver suits a link: features that it gives nothing to do, and links on which the bound is none."""

from torch import nn

from ..coding.decoder import Decoder
from ..coding.ldpc import LDPC
from ..detection.ep import CancellingEP, PhaseTrackingEP
from ..detection.joint import JointEP
from ..detection.loop import TakesSteps
from ..detection.matched_filter import MatchedFilterBound
from ..estimation.known import KnownChannel
from ..hardware.impairment import PLACES
from ..link.link import Link
from ..support.described import arguments_of
from ..support.errors import SettingError, warn
from ..support.idle import warn_if_changed

_MOST_WORK = 2**28  # Each symbol's energy is a sum over all the slots.


def warn_of_idle_decoder(link: Link, decoder: Decoder) -> None:
    if link.code is None:
        warn_if_changed(Decoder, "decoder.", "without link.code", **arguments_of(decoder))
    elif not isinstance(link.code, LDPC):
        rules = {name: getattr(decoder, name) for name in ("iterations", "schedule", "min_sum")}
        warn_if_changed(Decoder, "decoder.", "on a code that has its own decode", **rules)


def warn_of_idle_detector(link: Link, detector: nn.Module) -> None:
    channel_is_given = isinstance(link.estimator, KnownChannel)
    name = type(detector).__name__
    if hasattr(detector, "extra_steps") and not isinstance(detector, TakesSteps) and _has_our_forward(detector):
        warn(f"{name}.extra_steps is never called, because its detector runs no EP loop: subclass EP")
    if isinstance(detector, JointEP) and channel_is_given:
        instead = "plain EP" if link.phase_known and not link.amplifier else "PhaseTrackingEP"
        warn(f"{name} is {instead} while the channel is given: set link.pilots")
    if isinstance(detector, PhaseTrackingEP):
        if not channel_is_given:
            warn("PhaseTrackingEP is plain EP after an estimator: JointEP follows the phase there")
        elif link.phase_known and not link.amplifier:
            warn("PhaseTrackingEP is plain EP while link.phase_known is true: set it to false")
    elif isinstance(detector, CancellingEP) and not (channel_is_given and link.amplifier):
        warn("CancellingEP is plain EP without link.amplifier, and after an estimator: JointEP cancels there")
    if isinstance(detector, MatchedFilterBound) and link.code is None:
        reason = "has no effect on MatchedFilterBound, which is given the channel and the phase"
        if not link.phase_known:
            warn(f"link.phase_known {reason}")
        if link.gain_error_variance:
            warn(f"link.gain_error_variance {reason}")


def _has_our_forward(detector: nn.Module) -> bool:
    return type(detector).forward.__module__.startswith("otsm_torch.")


def why_no_bound(link: Link) -> str | None:
    """Why the matched filter gives no bound on this link, and the cure. None if it gives one.

    It takes the other symbols away through the observation's matrix, and counts the rest as Gaussian noise. Whatever a
    link does to its symbols outside that matrix stays in as noise, and a detector that undoes it can do better.
    """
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
