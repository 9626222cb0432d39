"""Finding single paths whose delays lie between those of the receiver's grid."""

import torch
from torch import Tensor

from ..kernels.peaks import strongest_peaks
from .grid import DelayGrid

_FEWEST_PATHS = 8
MOST_PATHS = 16
_NUDGE = 1e-2  # Of a delay, in samples, to find the slope of its weights.
_POSITION_ERROR = 0.1  # How far from where it was found a path may lie, in samples and in bins.
# A peak is as likely a path as not when its energy is this many times the noise.
_THRESHOLD = 5.0


def pursue(grid: DelayGrid, observed: Tensor, gram: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """The coefficients of the strongest paths, and the variance of their error.

    Matching pursuit (Mallat and Zhang, 1993) finds the paths on a fine grid of delays and Dopplers. Each path gives
    three atoms: itself, and its slopes in delay and in Doppler, which correct its place to first order. With the atoms
    as the columns of B, scaled by their prior deviations, one LMMSE step gives all the gains:

        g = (Bᴴ G B + ν I)⁻¹ Bᴴ y

    Args:
        grid: The delays and the basis.
        observed: y, which is ``gram @ coefficients`` plus noise, ``(batch, delay, function)``.
        gram: G, the correlation of the sent waveform between the delays, ``(batch, delay, delay)``.
        noise: ν, the variance of the noise in an entry of y, ``(batch, 1, 1)``.
    """
    nudges = torch.tensor([0, -_NUDGE, _NUDGE], dtype=torch.float64)
    fine_delays, earlier, later = grid.path_weights(grid.fine_delays + nudges[:, None]).to(observed)
    delay_slopes = (later - earlier) / (2 * _NUDGE)
    steering = grid.steering.T
    doppler_slopes = grid.steering_slopes.T

    count = min(max(_FEWEST_PATHS, len(grid.delays) // 2), MOST_PATHS)
    delay, doppler, peak_power = _strongest_peaks(observed, gram, fine_delays, steering, count)
    path_power = peak_power * torch.sigmoid(peak_power / noise[:, 0].detach() - _THRESHOLD)

    # An atom is the outer product of a part over the delays and a part over the functions.
    deviation = path_power.sqrt()
    deviations = torch.cat([deviation, _POSITION_ERROR * deviation, _POSITION_ERROR * deviation], 1)
    delay_parts = torch.cat([fine_delays[delay], delay_slopes[delay], fine_delays[delay]], 1)
    delay_parts = delay_parts * deviations[..., None]
    doppler_parts = torch.cat([steering[doppler], steering[doppler], doppler_slopes[doppler]], 1)

    overlap = (delay_parts @ gram @ delay_parts.mT) * (doppler_parts.conj() @ doppler_parts.mT)
    ridge = noise + 1e-5 * path_power.sum(1)[:, None, None]
    inverse = torch.linalg.inv_ex(overlap + ridge * torch.eye(3 * count, device=observed.device)).inverse
    gains = inverse @ ((delay_parts @ observed) * doppler_parts.conj()).sum(-1, keepdim=True)
    error = noise.flatten() * (inverse * overlap.mT).sum((1, 2)).real
    return (delay_parts * gains).mT @ doppler_parts, error


@torch.no_grad()
def _strongest_peaks(
    observed: Tensor, gram: Tensor, fine_delays: Tensor, steering: Tensor, count: int
) -> tuple[Tensor, Tensor, Tensor]:
    """The index of each peak's fine delay and of its Doppler, and its power: all ``(batch, count)``."""
    analysis = steering.mH
    correlation = fine_delays @ (observed @ analysis)
    # What a path of gain 1 adds to that, as the product of a part over the delays and a part over the Dopplers.
    over_delays = (fine_delays @ gram @ fine_delays.T).mT
    return strongest_peaks(correlation, over_delays, steering @ analysis, count)
