"""The mark for a robust receiver to reach: one that is told each disturbance."""

from dataclasses import replace
from functools import partial

import torch
from torch import nn

from ..estimation.observation import Observation
from ..hardware.impairment import Truth
from ..support.errors import SettingError
from .cleaning import Cleaner, CleaningDetector, Misses
from .remedies import dequantised, filtered


class ToldEP(CleaningDetector):
    """EP that is told what ``link.after_noise`` did to each frame, and uses the true likelihood. No real receiver can.

    It knows which samples impulses hit and how hard, a tone's whole waveform, a neighbour's spectrum, and the cell
    that a converter's input lay in. Only a link with ``KnownChannel(disturbances=True)`` tells that.

    Example:
        >>> link = Link(after_noise=Impulses(), estimator=KnownChannel(disturbances=True))
        >>> ToldEP()(link.sample(4, snr_db=15).observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        receiver: The detector whose loop it cleans the samples in, as for `RobustEP`.
    """

    def __init__(self, receiver: nn.Module | None = None) -> None:
        super().__init__(receiver)

    def _cleaner(self, observation: Observation) -> Cleaner:
        if observation._truth is None:
            raise SettingError(
                "ToldEP must be told the disturbances: set link.estimator to KnownChannel(disturbances=true)"
            )
        return partial(_by_true_likelihood, observation._truth)


def _by_true_likelihood(truth: Truth, misses: Misses) -> Misses:
    misses = replace(misses, miss=misses.miss - truth.tone * misses.seen, noise=misses.noise + truth.variance)
    if truth.density.is_meta or truth.density.any():
        kept = misses.density / (misses.density + truth.density)
        misses = filtered(misses, torch.fft.fft(misses.miss), kept)
    if truth.below.is_meta or truth.below.any():
        misses = dequantised(misses, torch.view_as_real(truth.below), torch.view_as_real(truth.above))
    return misses
