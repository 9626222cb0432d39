"""The classical detectors and windows that suit a link, and its twin off the grid."""

from collections.abc import Sequence

from torch import nn

from ..channel.paths import RandomPaths
from ..channel.tdl import TDL
from ..detection.cleaning import CleaningDetector
from ..detection.ep import EP, CancellingEP, PhaseTrackingEP
from ..detection.joint import JointEP
from ..detection.lmmse import LMMSE
from ..detection.matched_filter import MatchedFilterBound
from ..detection.ml import ML
from ..detection.robust import RobustEP
from ..estimation.known import KnownChannel
from ..hardware.sampler import Sampler
from ..link.link import Link
from ..pulses.classical import CLASSICAL_WINDOWS
from ..support.described import arguments_of
from ..support.errors import SettingError, quietly
from .trial import why_no_bound

MAX_ML_BITS = 10  # Beyond this, ML would take most of a comparison's time.


def rival_windows(link: Link) -> dict[str, Link]:
    """The link with each of the paper's windows that its waveform takes, by class name."""
    links = {}
    for window in CLASSICAL_WINDOWS:
        try:
            with quietly():
                links[window.__name__] = link.replace(window=window())
        except SettingError:
            continue
    return links


def classical_stand_in(link: Link, *subjects: nn.Module) -> nn.Module:
    """The classical detector that a network on this link has to beat. It may do as much work as any of the networks."""
    receivers = [detector.receiver for detector in subjects if isinstance(detector, CleaningDetector)]
    plain = _without_cleaning(link, [*subjects, *receivers])
    return RobustEP(plain) if receivers else plain


def _without_cleaning(link: Link, subjects: Sequence[nn.Module]) -> nn.Module:
    if not isinstance(link.estimator, KnownChannel):
        networks = [detector for detector in subjects if isinstance(detector, JointEP) and list(detector.parameters())]
        peers = [JointEP(), *networks]
        return JointEP(
            iterations=max(peer.iterations for peer in peers),
            tolerance=min(peer.tolerance for peer in peers),
            track_noise=any(peer.track_noise for peer in peers),
            restarts=max(peer.restarts for peer in peers),
        )
    iterations = _iterations_beside(subjects)
    phase_drifts = not link.phase_known and link.phase_noise.variance_rad2
    if link.amplifier is not None and not phase_drifts:
        return CancellingEP(iterations)
    return EP(iterations) if link.phase_known else PhaseTrackingEP(iterations)


def _iterations_beside(subjects: Sequence[nn.Module]) -> int:
    """EP equalises at least as often as any of the networks."""
    solves = [solves for detector in subjects if isinstance(solves := getattr(detector, "solves", None), int)]
    return max([EP().iterations, *solves])


def rival_detectors(link: Link, *subjects: nn.Module) -> dict[str, nn.Module]:
    """The classical detectors that suit the link and, last, the bound if it does."""
    detectors: list[nn.Module] = [LMMSE(), EP(_iterations_beside(subjects))]
    stand_in = classical_stand_in(link, *subjects)
    if not isinstance(link.estimator, KnownChannel):
        # The others stay on a floor, at the error of an estimate from the pilot alone.
        detectors = [stand_in]
    elif isinstance(stand_in, RobustEP) or (not link.phase_known and link.phase_noise.variance_rad2):
        detectors.append(stand_in)
    if link.bits_per_frame <= MAX_ML_BITS:
        detectors.append(ML())
    if link.code is None and why_no_bound(link) is None:
        detectors.append(MatchedFilterBound())
    return {type(detector).__name__: detector for detector in detectors}


def same_detector(first: nn.Module, second: nn.Module) -> bool:
    """Whether two detectors without weights have the same class and settings."""
    if type(first) is not type(second) or first.state_dict():
        return False
    if isinstance(first, CleaningDetector) and isinstance(second, CleaningDetector):
        return same_detector(first.receiver, second.receiver)
    return arguments_of(first) == arguments_of(second)


def off_the_grid(link: Link, rate: int) -> Link | None:
    """The link with paths that arrive between the samples; None if it has a code, pilots or a sampler."""
    if any(part is not None for part in (link.sampler, link.code, link.transmitter.pilots)) or link.assigned_stages():
        return None
    channel = link.channel
    try:
        with quietly():
            if type(channel) in (RandomPaths, TDL):
                settings = arguments_of(channel)
                settings["fractional_delays"] = True
                channel = type(channel)(**settings)
            return link.replace(channel=channel, sampler=Sampler(rate)) if channel.sinc_span else None
    except SettingError:
        return None
