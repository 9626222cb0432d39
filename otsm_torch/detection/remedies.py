"""Taking a line, a band of noise or a converter's rounding out of `Misses`.

Where the miss e has a likelihood with the score g and the curvature τ, the equaliser is given the Gaussian that has the
same two: the miss g / τ, with the variance 1 / τ. That is EP's extrinsic message.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.special import log_ndtr

from ..support.arithmetic import phasor, power
from .cleaning import Misses

_OUTLIER = 12.0  # Over the geometric mean of the power. One Gaussian sample in a thousand exceeds it.
_LEAST_INFORMATION = 1e-3
_NARROWEST_CELL = 1e-3  # In standard deviations.


@torch.no_grad()
def inliers(misses: Misses) -> Tensor:
    """1 for the samples that a spectrum may be taken from, and 0 for those that an impulse would spoil it by."""
    powers = power(misses.miss)
    levels = (powers + 0.01 * misses.noise).log() * misses.seen
    typical = (levels.mean(-1, keepdim=True) / misses.seen.mean(-1, keepdim=True)).exp()
    return (powers < _OUTLIER * typical).to(powers) * misses.seen


def strongest_line(miss: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The sinusoid that fits the weighted miss best: its amplitude, with a last axis of length 1, and its phasors.

    The FFT of zⁿ obeys X_k = c + z X_k exp(-j2πk / N). A regression over the peak's three bins gives z.
    """
    count = miss.shape[-1]
    weighted = miss * weights
    with torch.no_grad():
        spectrum = torch.fft.fft(weighted)
        bins = power(spectrum).argmax(-1, keepdim=True) + torch.arange(-1, 2, device=miss.device)
        peak = spectrum.gather(-1, bins % count)
        turned = peak * phasor(-math.tau / count * bins.to(weights))
        frequency = (peak * (turned - turned.mean(-1, keepdim=True)).conj()).sum(-1, keepdim=True).angle()
        phasors = phasor(frequency * torch.arange(count, device=miss.device))
    amplitude = torch.linalg.vecdot(phasors, weighted)[..., None] / weights.sum(-1, keepdim=True).clamp_min(1)
    return amplitude, phasors


def without_line(misses: Misses, line: Tensor) -> Misses:
    return replace(misses, miss=misses.miss - line * misses.seen, lines=(*misses.lines, line))


def filtered(misses: Misses, spectrum: Tensor, kept: Tensor) -> Misses:
    """With only that share of each bin of the miss's spectrum. For noise of the density S, it is D / (D + S).

    D is the density without that noise. With κ for the mean share in the signal's band, τ = κ / D.
    """
    in_band = torch.fft.fftfreq(kept.shape[-1], 1 / misses.rate, device=kept.device).abs() <= 0.5
    information = (kept @ (in_band / in_band.sum()).to(kept))[..., None].clamp_min(_LEAST_INFORMATION)
    miss = (misses.miss - torch.fft.ifft(spectrum * (1 - kept))) * (1 / information)
    noise = misses.noise + misses.density * (1 / information - 1)
    return replace(misses, miss=miss, noise=noise, spectrum_kept=kept)


def dequantised(misses: Misses, below: Tensor, above: Tensor) -> Misses:
    """For a converter whose input lay up to so far below and above its output. Both have I and Q as a last axis.

    Each part of the miss is a Gaussian, of which only the cell is known. Its mean there is g σ², and its variance
    σ² (1 - τ σ²). I and Q share the mean of their τ.
    """
    deviation = (misses.variance / 2).sqrt()[..., None].double()
    parts = torch.view_as_real(misses.miss)
    low = (parts - below) / deviation - _NARROWEST_CELL
    high = (parts + above) / deviation + _NARROWEST_CELL
    mean, variance = _truncated_moments(low, high)
    information = (1 - variance).mean(-1).clamp(_LEAST_INFORMATION, 1).to(parts)
    miss = torch.view_as_complex((mean * deviation).to(parts)) / information
    return replace(misses, miss=miss, noise=misses.noise + misses.variance * (1 / information - 1))


def _truncated_moments(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
    """Of a standard Gaussian between two limits. A cell is mirrored to below zero, where its mass does not round."""
    is_mirrored = low + high > 0
    width = high - low
    high = torch.where(is_mirrored, -low, high)
    low = high - width
    log_below_high = log_ndtr(high)
    log_mass = log_below_high + (-(log_ndtr(low) - log_below_high).expm1()).log()
    at_low, at_high = ((-(limit**2) / 2 - log_mass).exp() / math.sqrt(math.tau) for limit in (low, high))
    mean = at_low - at_high
    variance = 1 + low * at_low - high * at_high - mean**2
    return torch.where(is_mirrored, -mean, mean), variance.clamp(0, 1)
