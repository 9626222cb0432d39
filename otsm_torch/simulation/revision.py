"""Telling stored counts that a correction has outdated from those that still hold."""

from torch import nn

from ..channel.paths import AWGN, FixedPaths, RandomPaths
from ..channel.recorded import RecordedChannel
from ..channel.tdl import TDL
from ..coding.ldpc import LDPC
from ..detection.joint import JointEP
from ..detection.lmmse import LMMSE
from ..detection.matched_filter import MatchedFilterBound
from ..detection.ml import ML
from ..estimation.classical import ThresholdEstimator
from ..estimation.known import KnownChannel
from ..estimation.refit import is_coherent, most_overshoot
from ..estimation.sparse import SparseEstimator
from ..hardware.amplifiers import ModifiedRapp
from ..kernels.banded import SHORTEST_SPARSE_REACH
from ..kernels.pieces import SHORTEST_CUT
from ..link.link import Link
from ..pulses.sampled import SampledWindow
from ..waveform.pilots import CombPilots, EmbeddedPilot
from .counts import Packing


def revision_of(link: Link, detector: nn.Module) -> int:
    """The number of the last correction that may have changed this pair's counts. A new correction adds one."""
    if _changed_in_revision_4(link, detector):
        return 4
    if _changed_in_revision_3(link, detector):
        return 3
    if _changed_in_revision_2(link, detector):
        return 2
    return 1


def _changed_in_revision_4(link: Link, detector: nn.Module) -> bool:
    if isinstance(link.channel, RecordedChannel) and link.channel._recording.is_revised:
        return True
    if isinstance(detector, JointEP) and isinstance(link.estimator, KnownChannel) and not link.phase_known:
        return True  # It followed no phase under a given channel.
    # An amplifier's output was brought to a power of 1, whatever went in.
    return link.amplifier is not None or _data_could_make_the_fit_diverge(link, detector)


def _data_could_make_the_fit_diverge(link: Link, detector: nn.Module) -> bool:
    """The joint receiver shortened its steps only under a coherent pilot."""
    pilots = link.transmitter.pilots
    if pilots is None or not isinstance(detector, JointEP):
        return False
    return isinstance(pilots, EmbeddedPilot) or (most_overshoot(link.model) is not None and not is_coherent(link.model))


def _changed_in_revision_3(link: Link, detector: nn.Module) -> bool:
    # Older counts lack the sums over pairs of codewords that the intervals need.
    codewords_share_frames = link.code is not None and Packing(link.code.n, link.bits_per_frame).shares_frames

    reads_a_file = getattr(link.amplifier, "_reading_revised", False) or isinstance(link.channel, RecordedChannel)
    # A sweep's case names the class alone, so no stored setting shows that its default has changed.
    has_another_default = isinstance(link.amplifier, ModifiedRapp)

    is_impaired = link.before_channel is not None or link.after_channel is not None
    return (
        codewords_share_frames
        or reads_a_file
        or has_another_default
        or (isinstance(detector, MatchedFilterBound) and is_impaired)
        or _estimate_could_diverge(link, detector)
        or _has_another_solver(link)
    )


def _has_another_solver(link: Link) -> bool:
    """A long frame's solvers round differently, which can turn a decision that hangs in the balance."""
    transmitter = link.transmitter
    is_cut_into_pieces = transmitter.layout.body >= SHORTEST_CUT
    is_solved_sparsely = bool(transmitter.overlap) and link.delay_bins >= SHORTEST_SPARSE_REACH
    return not transmitter.has_prefix and (is_cut_into_pieces or is_solved_sparsely)


def _estimate_could_diverge(link: Link, detector: nn.Module) -> bool:
    if isinstance(link.estimator, ThresholdEstimator):
        return True
    pilots = link.transmitter.pilots
    fits_sparse_paths = isinstance(link.estimator, SparseEstimator) or isinstance(detector, JointEP)
    if pilots is None or not fits_sparse_paths:
        return False
    return isinstance(pilots, EmbeddedPilot | CombPilots) or is_coherent(link.model)


def _changed_in_revision_2(link: Link, detector: nn.Module) -> bool:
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
