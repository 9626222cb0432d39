"""One batch of a Monte Carlo run."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Generator, Tensor, nn

from ..coding.decoder import Decoder
from ..coding.ldpc import LDPC
from ..coding.turbo import turbo_decode
from ..detection.matched_filter import MatchedFilterBound
from ..estimation.observation import Observation
from ..estimation.side_information import PilotEstimate
from ..link.checks import taps_per_frame
from ..link.drawing import prepared_for, true_phase, with_codewords
from ..link.frames import Draws
from ..link.link import Link
from ..support.arithmetic import phasor, power
from ..support.errors import SettingError, check_kind
from ..support.seeding import complex_normal
from .checks import check_bound, warn_of_idle_decoder, warn_of_idle_detector
from .counts import Counts, Packing
from .trained_for import warn_if_trained_for_another_link

_TILE = 16
_MOST_FRAMES = 4096
_CACHED_TAPS = 2**20  # More than this in a batch gains no speed.
_BATCH_BYTES = 2**29
_BYTES_A_TAP = 96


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
            check_bound(link)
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
        else:
            draws, bits = with_codewords(link, self.size, count, snr_db, generator)
            frames = link(draws)
            llr = turbo_decode(frames.observation, count, code, partial(detect, self.detector), self.decoder)
        packing = None if code is None else Packing(code.n, link.bits_per_frame)
        counts = Counts.of(llr, bits.to(llr.device), packing)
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
