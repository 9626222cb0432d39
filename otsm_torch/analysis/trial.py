"""One batch of a Monte Carlo run."""

import math
from dataclasses import replace

import torch
from torch import Generator, Tensor, nn

from ..coding.decoder import Decoder
from ..coding.interleaver import Interleaver
from ..coding.turbo import turbo_decode
from ..detection.matched_filter import MatchedFilterBound
from ..detection.observation import Observation
from ..errors import SettingError
from ..link import Link
from ..seeding import random_bits
from .counts import Counts

_TILE = 16
_CACHED_TAPS = 2**20  # More than this in a batch gains no speed.
_BATCH_BYTES, _BYTES_A_TAP = 2**29, 96


def frames_per_batch(link: Link) -> int:
    """As many frames as the caches like, in whole tiles, within 512 MB a thread.

    It depends on neither the machine, the window nor the detector, so that all see the same draws.
    """
    taps = link.taps_per_frame + 2 * link.samples_per_frame
    liked = max(_TILE, 2 ** round(math.log2(_CACHED_TAPS / taps)))
    fit = max(1, _BATCH_BYTES // (_BYTES_A_TAP * taps))
    return min(liked, 2 ** (fit.bit_length() - 1))


class Trial:
    """Draws a batch, sends it, detects it and counts its errors.

    Attributes:
        size: Frames in a batch or, on a coded link, codewords.
    """

    def __init__(self, link: Link, detector: nn.Module, decoder: Decoder | None) -> None:
        self._genie = isinstance(detector, MatchedFilterBound) and link.code is None
        self.link = link.replace(phase_known=True, gain_error_variance=0.0) if self._genie else link
        self.detector, self.decoder = detector, decoder or Decoder()
        self.size, self.bits_each = frames_per_batch(link), link.bits_per_frame
        if link.code:
            codewords = max(1, self.size * link.bits_per_frame // link.code.n)
            self.size, self.bits_each = codewords // _TILE * _TILE or codewords, link.code.k

    @torch.no_grad()
    def __call__(self, snr_db: float, generator: Generator, count: int) -> Counts:
        """The counts of the batch's first ``count`` frames or codewords."""
        link, code = self.link, self.link.code
        if code is None:
            frames = link(link.draw(self.size, snr_db, generator).map(lambda each: each[:count]))
            bits, observation = frames.bits, frames.observation
            llr = self._detect(observation, 1 - 2 * bits.to(observation.noise_variance) if self._genie else None)
        else:
            interleaver = Interleaver(code.n, link.bits_per_frame)
            draws = link.draw(interleaver.frames_for(self.size), snr_db, generator)
            draws = draws.map(lambda each: each[: interleaver.frames_for(count)])
            bits = random_bits(self.size, code.k, generator)[:count]
            frames = link(replace(draws, bits=interleaver.interleave(code.encode(bits), draws.bits)))
            llr = turbo_decode(frames.observation, count, code, self._detect, self.decoder)
        return Counts.of(llr, bits.to(llr.device))

    def _detect(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """The detector's LLRs. A wrong shape or a NaN would be counted as a BER without this check."""
        llr, shape = self.detector(observation, prior), (len(observation), observation.bits_per_frame)
        name = type(self.detector).__name__
        if llr.shape != shape:
            raise SettingError(f"detector {name} must return LLRs of shape {shape}, got {tuple(llr.shape)}")
        if llr.sum().isnan() and llr.isnan().any():
            raise SettingError(f"detector {name} returned NaN: check its weights and its arithmetic at this SNR")
        return llr
