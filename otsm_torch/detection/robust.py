"""A classical receiver for disturbances that it is told nothing of.

Its thresholds are tuned on the mixture of run ``robust``, by ``benchmarks/dirty_air.py``.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d

from ..hardware.converter import BEYOND_THE_RAIL
from ..support.arithmetic import power
from .bursts import precision_under_bursts
from .cleaning import CleaningDetector, Misses
from .remedies import dequantised, filtered, inliers, strongest_line, without_line

_MOST_LINES = 3
_LINE = 16.0  # A line's peak over the spectrum's floor.
_BAND = 3.0  # Likewise a band's density.
_BAND_REACH = 3  # The bins on each side that a density is averaged over.
_BAND_WEIGHT = 1.0  # Scales the density that a band is believed to add.
_FLOOR_QUANTILE = 0.25


class RobustEP(CleaningDetector):
    """EP that cleans its samples by classical rules in each iteration, and is told nothing of what disturbs them.

    It takes out spectral lines, notches bands of noise, finds a converter's rails and cells, and weighs impulses and
    bursts down. With pilots it also does so before the first estimate of the channel.

    Example:
        >>> frames = Link(after_noise=Impulses()).sample(4, snr_db=15)
        >>> RobustEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        receiver: The detector whose loop it cleans the samples in: `EP`, any of its kind, or one of their networks.
            By default `JointEP`, which suits any link, and is plain `EP` where the channel and the phase are given.
    """

    def __init__(self, receiver: nn.Module | None = None) -> None:
        super().__init__(receiver)

    def _clean(self, misses: Misses) -> Misses:
        is_inlier = inliers(misses)
        for _ in range(_MOST_LINES):
            misses = _without_strong_line(misses, is_inlier)
        misses = _without_bands(misses)
        misses = _within_rails(misses)
        precision = precision_under_bursts(power(misses.miss) / misses.variance)
        return replace(misses, noise=misses.noise + misses.variance * (1 / precision - 1))


def _without_strong_line(misses: Misses, is_inlier: Tensor) -> Misses:
    amplitude, phasors = strongest_line(misses.miss, is_inlier)
    line = amplitude * phasors
    rest = (power(misses.miss - line) * is_inlier).mean(-1, keepdim=True)
    floor = torch.maximum(misses.rate * rest, misses.density)
    peak = power(amplitude) * is_inlier.sum(-1, keepdim=True)
    return without_line(misses, line * (peak > _LINE * floor))


def _without_bands(misses: Misses) -> Misses:
    """A Wiener filter, for the part of the smoothed periodogram that stands out over its floor."""
    spectrum = torch.fft.fft(misses.miss * inliers(misses))
    density = _running_mean(power(spectrum) / spectrum.shape[-1], _BAND_REACH)
    low_density = density.kthvalue(math.ceil(_FLOOR_QUANTILE * density.shape[-1]), keepdim=True).values
    floor = torch.maximum(misses.density, low_density)
    excess = _BAND_WEIGHT * (density - _BAND * floor).clamp_min(0)
    return filtered(misses, spectrum, kept=floor / (floor + excess))


def _within_rails(misses: Misses) -> Misses:
    """A converter shows in a largest value of I and Q that occurs twice. The smallest is then half its cell."""
    parts = torch.view_as_real(misses.samples.detach())
    sizes = parts.abs()
    rail = sizes.amax((-2, -1), keepdim=True)
    is_at_rail = sizes >= rail * (1 - 1e-6)
    is_converted = is_at_rail.sum((-2, -1), keepdim=True) > 1
    if not (parts.is_meta or is_converted.any()):
        return misses

    inward = sizes.amin((-2, -1), keepdim=True) * is_converted
    outward = torch.where(is_at_rail & is_converted, BEYOND_THE_RAIL * rail, inward)
    is_positive = parts > 0
    return dequantised(misses, below=inward.where(is_positive, outward), above=outward.where(is_positive, inward))


def _running_mean(values: Tensor, reach: int) -> Tensor:
    """Over a ring, from ``reach`` places before each value to as many after it."""
    count = values.shape[-1]
    around = values[..., torch.arange(-reach, count + reach, device=values.device) % count]
    return avg_pool1d(around, 2 * reach + 1, stride=1)
