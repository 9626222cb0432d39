"""The corrections that have changed counts, so that stored counts from before one are never added to new ones.

To add one, write a function that says which links and detectors it touched, and give it a row in `CORRECTIONS`.
"""

from collections.abc import Callable
from pathlib import Path

from torch import nn

from ..channel.paths import AWGN, FixedPaths, RandomPaths
from ..channel.recorded import RecordedChannel
from ..channel.recording_file import MAX_VALUES, folded, is_passband_pair
from ..channel.tdl import TDL
from ..coding.ldpc import LDPC
from ..detection.joint import JointEP
from ..detection.lmmse import LMMSE
from ..detection.matched_filter import MatchedFilterBound
from ..detection.ml import ML
from ..estimation.classical import ThresholdEstimator
from ..estimation.gaussian import GaussianEstimator
from ..estimation.known import KnownChannel
from ..estimation.refit import is_coherent, needs_line_search
from ..estimation.sparse import SparseEstimator, has_many_paths
from ..io.arrays import read_arrays
from ..kernels.banded import SHORTEST_SPARSE_REACH
from ..kernels.pieces import SHORTEST_CUT
from ..link.link import Link
from ..pulses.sampled import SampledWindow
from ..simulation.counts import Packing
from ..waveform.pilots import CombPilots, EmbeddedPilot


def _had_an_early_fault(link: Link, detector: nn.Module) -> bool:
    channel = link.channel
    transmitter = link.transmitter
    detector_iterates = type(detector) not in (LMMSE, ML, MatchedFilterBound)

    channel_is_not_ours = type(channel) not in (AWGN, FixedPaths, RandomPaths, TDL)
    has_unequal_rician_paths = bool(channel.rician_k) and not isinstance(channel, RandomPaths)
    channel_outlasts_frame = len(channel.offsets(link.delay_bins)) > link.samples_per_frame

    overlaps_itself = bool(transmitter.overlap) and transmitter.slots == 1
    has_another_power = transmitter.row_powers is not None or overlaps_itself

    has_more_checks_than_bits = False
    if isinstance(link.code, LDPC):
        checks, bits = link.code.parity_check.shape
        has_more_checks_than_bits = checks > bits
    return (
        detector_iterates
        or channel_is_not_ours
        or has_unequal_rician_paths
        or channel_outlasts_frame
        or has_another_power
        or isinstance(link.window, SampledWindow)
        or has_more_checks_than_bits
    )


def _codewords_share_frames(link: Link, detector: nn.Module) -> bool:
    """Older counts lack the sums over pairs of codewords that the intervals need."""
    return link.code is not None and Packing(link.code.n, link.bits_per_frame).shares_frames


def _bound_is_impaired(link: Link, detector: nn.Module) -> bool:
    is_impaired = link.before_channel is not None or link.after_channel is not None
    return isinstance(detector, MatchedFilterBound) and is_impaired


def _estimate_could_diverge(link: Link, detector: nn.Module) -> bool:
    if isinstance(link.estimator, ThresholdEstimator):
        return True
    pilots = link.transmitter.pilots
    fits_sparse_paths = isinstance(link.estimator, SparseEstimator) or isinstance(detector, JointEP)
    if pilots is None or not fits_sparse_paths:
        return False
    return isinstance(pilots, EmbeddedPilot | CombPilots) or is_coherent(link.model)


def _has_another_solver(link: Link, detector: nn.Module) -> bool:
    """A long frame's solvers round differently, which can turn a decision that hangs in the balance."""
    transmitter = link.transmitter
    is_cut_into_pieces = transmitter.layout.body >= SHORTEST_CUT
    is_solved_sparsely = bool(transmitter.overlap) and link.delay_bins >= SHORTEST_SPARSE_REACH
    return not transmitter.has_prefix and (is_cut_into_pieces or is_solved_sparsely)


def _recording_was_misread(link: Link, detector: nn.Module) -> bool:
    """The ray tracer's ``paths.a``, and taps that a ``sampling_frequency`` alone spaces, gave another channel."""
    if not isinstance(link.channel, RecordedChannel):
        return False
    in_file = read_arrays(Path(link.channel.path).expanduser(), "channel.path", MAX_VALUES)
    arrays = {folded(name): array for name, array in in_file.items()}
    if "a" in arrays and "tau" in arrays:
        return is_passband_pair(arrays["a"], arrays["tau"])
    recording = link.channel._recording
    return recording.delay_unit == "taps" and not recording.tap_rate_hz and folded("sampling_frequency") in arrays


def _followed_no_phase(link: Link, detector: nn.Module) -> bool:
    """The joint receiver did not under a given channel."""
    return isinstance(detector, JointEP) and isinstance(link.estimator, KnownChannel) and not link.phase_known


def _loop_fitted_another_channel(link: Link, detector: nn.Module) -> bool:
    """The joint receiver's steps could make the fit worse, and it misjudged the power of a channel off the grid."""
    if link.transmitter.pilots is None or isinstance(link.estimator, KnownChannel) or not isinstance(detector, JointEP):
        return False
    return link.model.grid.fractional or needs_line_search(link.model)


def _had_the_sparse_prior(link: Link, detector: nn.Module) -> bool:
    """A channel of many paths did, from the default estimator and in the loop."""
    uses_a_prior = isinstance(link.estimator, GaussianEstimator) or isinstance(detector, JointEP)
    return link.transmitter.pilots is not None and uses_a_prior and has_many_paths(link.channel, link.delay_bins)


# Each row is the revision that made a correction, and whether it may have changed the counts of a link and a detector.
CORRECTIONS: list[tuple[int, Callable[[Link, nn.Module], bool]]] = [
    (2, _had_an_early_fault),
    (3, _codewords_share_frames),
    (3, _bound_is_impaired),
    (3, _estimate_could_diverge),
    (3, _has_another_solver),
    (3, lambda link, detector: isinstance(link.channel, RecordedChannel)),
    (4, _recording_was_misread),
    (4, _followed_no_phase),
    (4, _loop_fitted_another_channel),
    (4, _had_the_sparse_prior),
    (4, lambda link, detector: link.amplifier is not None),  # Its output had a power of 1, whatever went in.
]
REVISION = max(revision for revision, _ in CORRECTIONS)


def still_hold(counted_at: int, link: Link, detector: nn.Module) -> bool:
    """Whether counts of that revision are what this one would count. Of a later revision, nothing is known."""
    since = [touches for revision, touches in CORRECTIONS if revision > counted_at]
    return counted_at <= REVISION and not any(touches(link, detector) for touches in since)
