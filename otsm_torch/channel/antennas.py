"""The gains of each path at several receive antennas."""

import torch
from torch import Generator, Tensor

from ..support.seeding import complex_normal
from .noise import random_phasors
from .paths import PathModel, Paths


def gains_at_antennas(
    channel: PathModel, paths: Paths, antennas: int, correlation: float, generator: Generator
) -> Tensor:
    """``(frames, antenna, path)``. The fading at antennas i and j has the correlation ``correlation ** |i - j|``.

    The fixed part of a Rician path is the same at every antenna.
    """
    shape = paths.gains.shape
    fading = [complex_normal(shape, generator)]
    for _ in range(antennas - 1):
        fading.append(correlation * fading[-1] + (1 - correlation**2) ** 0.5 * complex_normal(shape, generator))
    mean, variance = torch.tensor(channel.gain_moments(), device=generator.device)
    gains = mean + variance.sqrt() * torch.stack(fading, 1)
    return gains * random_phasors(shape, generator)[:, None] if channel.add_coherently(paths.delays) else gains
