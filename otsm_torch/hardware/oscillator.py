"""The oscillator's phase noise. Drawing it is apart from applying it."""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from ..channel.noise import turn
from ..errors import check_number
from ..precision import RealModule


class PhaseNoise(RealModule):
    """Wiener phase noise, eq. 7: θ(q) = θ(q - 1) + N(0, σ²), with θ(0) uniform.

    Args:
        variance_deg2: σ², in square degrees a sample.
    """

    def __init__(self, variance_deg2: float = 0.3) -> None:
        super().__init__()
        self.variance_rad2 = check_number("phase_noise_deg2", variance_deg2, 0, 1e6) * math.radians(1) ** 2

    def sample(self, shape: Sequence[int], generator: Generator) -> Tensor:
        """θ in radians, with time last."""
        steps = torch.randn(*shape, generator=generator, device=generator.device).mul_(self.variance_rad2**0.5)
        steps[..., 0].uniform_(0, math.tau, generator=generator)
        return steps.cumsum(-1)

    def forward(self, samples: Tensor, phase: Tensor) -> Tensor:
        """exp(jθ) times the samples. Both are ``(..., samples)``."""
        return samples * turn(phase)
