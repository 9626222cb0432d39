"""One batch of a Monte Carlo run, how long it takes, and whether its receiver suits its link."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Generator, Tensor, nn

from ..coding.decoder import Decoder
from ..coding.ldpc import LDPC
from ..coding.turbo import turbo_decode
from ..detection.ep import CancellingEP, PhaseTrackingEP
from ..detection.joint import JointEP
from ..detection.loop import TakesSteps
from ..detection.matched_filter import MatchedFilterBound
from ..estimation.known import KnownChannel
from ..estimation.observation import Observation
from ..estimation.side_information import PilotEstimate
from ..hardware.impairment import PLACES
from ..link.checks import taps_per_frame
from ..link.drawing import prepared_for, true_phase, with_codewords
from ..link.frames import Draws
from ..link.link import Link
from ..support.arithmetic import phasor, power
from ..support.described import arguments_of
from ..support.errors import SettingError, check_kind, warn
from ..support.idle import warn_if_changed
from ..support.seeding import complex_normal
from .counts import Counts, Packing
from .trained_for import warn_if_trained_for_another_link

_TILE = 16
_MOST_FRAMES = 4096
_CACHED_TAPS = 2**20  # More than this in a batch gains no speed.
_BATCH_BYTES = 2**29
_BYTES_A_TAP = 96
_MOST_WORK = 2**28  # Each symbol's energy is a sum over all the slots.


def frames_per_batch(link: Link) -> int:
    """As many frames as the caches like, in whole tiles, within 512 MB a thread.

    It depends on neither the machine, the window nor the detector, so that all see the same draws.
    """
    taps = taps_per_frame(link) + 2 * link.transmitter.layout.body
    liked = max(_TILE, 2 ** round(math.log2(_CACHED_TAPS / taps)))
    fit = max(1, _BATCH_BYTES // (_BYTES_A_TAP * taps))
    return min(liked, _MOST_FRAMES, 2 ** (fit.bit_length() - 1))


class Trial:
    """Draws a batch, sends it, detects it and counts its errors.

    Attributes:
        size: Frames in a batch or, on a coded link, codewords.
        bits_per_word: The bits that are counted in one of those.
    """

    def __init__(self, link: Link, detector: nn.Module, decoder: Decoder | None) -> None:
        check_kind("link", link, Link, "Link()")
        check_kind("detector", detector, nn.Module, "EP()")
        self._given_link = link
        # The bound is given the channel, the phase and the other symbols.
        self._has_genie = isinstance(detector, MatchedFilterBound) and link.code is None
        if self._has_genie:
            if reason := why_no_bound(link):
                raise SettingError(f"MatchedFilterBound is no bound {reason}")
            link = link.with_known_channel()
        self.link = link
        self.detector = detector
        self.decoder = decoder or Decoder()
        self.size = frames_per_batch(link)
        self.bits_per_word = link.bits_per_frame
        if link.code:
            codewords = max(1, self.size * link.bits_per_frame // link.code.n)
            in_whole_tiles = codewords // _TILE * _TILE
            self.size = in_whole_tiles or codewords
            self.bits_per_word = link.code.k

    def warn_of_idle_settings(self) -> None:
        """For a user's own choice of link, detector and decoder."""
        warn_if_trained_for_another_link(self._given_link, self.detector)
        warn_of_idle_decoder(self._given_link, self.decoder)
        warn_of_idle_detector(self._given_link, self.detector)

    @torch.no_grad()
    def rehearse(self) -> None:
        """Detect one frame, so that a detector that does not suit the link refuses before any work."""
        frames = self.link.sample(1, 10, Generator())
        with evaluating(self.detector):
            self.detect_uncoded(frames.observation, frames.bits)
            if self.link.code is not None and not isinstance(self.link.code, LDPC):
                self(10, Generator(), 1)

    def detect_uncoded(self, observation: Observation, bits: Tensor) -> Tensor:
        prior = 1 - 2 * bits.to(observation.noise_variance) if self._has_genie else None
        return detect(self.detector, observation, prior)

    def decode(self, observation: Observation, codewords: int) -> tuple[Tensor, Tensor]:
        """The detector's LLRs in the turbo receiver's first pass, and in the end those of the messages."""
        assert self.link.code is not None
        first_pass = detect(self.detector, observation)

        def detector(frames: Observation, prior: Tensor | None = None) -> Tensor:
            return first_pass.clone() if prior is None else detect(self.detector, frames, prior)

        return first_pass, turbo_decode(observation, codewords, self.link.code, detector, self.decoder)

    @torch.no_grad()
    def __call__(self, snr_db: float, generator: Generator, count: int) -> Counts:
        """The counts of the batch's first ``count`` frames or codewords.

        The whole batch is drawn even so, which keeps a frame's draws the same wherever a point stops.
        """
        link = self.link
        code = link.code
        if code is None:
            draws = link.draw(self.size, snr_db, generator).map(lambda field: field[:count])
            frames = link(draws)
            bits = frames.bits
            llr = self.detect_uncoded(frames.observation, bits)
            first_pass = llr
        else:
            draws, bits = with_codewords(link, self.size, count, snr_db, generator)
            frames = link(draws)
            first_pass, llr = self.decode(frames.observation, count)
        packing = None if code is None else Packing(code.n, link.bits_per_frame)
        counts = Counts.of(llr, bits.to(llr.device), packing)
        counts += Counts.of_rate(first_pass, frames.bits, link.samples_per_frame)
        if frames.observation._was_read and frames.observation.pilots is not None:
            counts += _estimation_error(link, draws, frames.observation.pilots, generator)
        return counts


def _estimation_error(link: Link, draws: Draws, estimate: PilotEstimate, generator: Generator) -> Counts:
    """What the estimated channel and the true one, with its phase, make of the same white noise."""
    draws = prepared_for(link, draws)
    truth = estimate.model.matrix_by_antenna(draws.paths)
    probe = complex_normal((*truth.batch, truth.size), generator).to(estimate.samples)
    arrived = (truth @ probe) * phasor(true_phase(link, draws))[:, None]
    error = power(estimate.matrix @ probe - arrived).sum()
    return Counts(channel_error=float(error), channel_power=float(power(arrived).sum()))


@contextmanager
def evaluating(*roots: nn.Module) -> Iterator[None]:
    """Put modules in evaluation mode, and then each back as it was."""
    modes = {module: module.training for root in roots for module in root.modules()}
    try:
        for root in roots:
            root.eval()
        yield
    finally:
        for module, training in modes.items():
            module.training = training


def detect(detector: nn.Module, observation: Observation, prior: Tensor | None = None) -> Tensor:
    """The detector's LLRs. Without these checks, bits, a wrong shape or a NaN would be counted as a BER."""
    llr = check_llr_shape(detector, observation, detector(observation, prior))
    low, high = llr.aminmax()
    if not llr.is_floating_point() or (low == 0 and high == 1):
        raise SettingError(f"detector {type(detector).__name__} returned bits: return LLRs, positive for bit 0")
    if low.isnan():
        raise SettingError(f"detector {type(detector).__name__} returned NaN: check its weights and its arithmetic")
    return llr


def check_llr_shape(detector: nn.Module, observation: Observation, llr: Tensor) -> Tensor:
    shape = len(observation), observation.bits_per_frame
    if llr.shape != shape:
        raise SettingError(
            f"detector {type(detector).__name__} must return LLRs of shape {shape}, got {tuple(llr.shape)}"
        )
    return llr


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
