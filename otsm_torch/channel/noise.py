"""Thermal noise and the oscillator's phase noise. Drawing each is apart from applying it."""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor, nn

from ..errors import SettingError, check_number


def complex_normal(shape: Sequence[int], generator: Generator) -> Tensor:
    """CN(0, 1), on the generator's device."""
    return torch.randn(*shape, dtype=torch.complex64, generator=generator, device=generator.device)


def turn(angle: Tensor) -> Tensor:
    """exp(j angle), several times faster than the complex exponential."""
    return torch.complex(angle.cos(), angle.sin())


def random_turns(shape: Sequence[int], generator: Generator) -> Tensor:
    """exp(j angle) for uniform angles."""
    return turn(math.tau * torch.rand(*shape, generator=generator, device=generator.device))


def check_snr_tensor(snr_db: Tensor) -> Tensor:
    """Refuse NaN. An infinite SNR means no noise."""
    if not snr_db.is_meta and not (snr_db > -math.inf).all():
        raise SettingError("snr_db holds NaN or minus infinity: give numbers")
    return snr_db


def noise_variance(snr_db: Tensor) -> Tensor:
    """N0. The SNR is 1/N0."""
    return 10 ** (-snr_db / 10)


class Noise(nn.Module):
    """Adds CN(0, N0) to every sample."""

    def sample(self, shape: Sequence[int], generator: Generator) -> Tensor:
        """Noise of unit variance."""
        return complex_normal(shape, generator)

    def forward(self, samples: Tensor, noise: Tensor, snr_db: Tensor | float) -> Tensor:
        """``samples`` and unit ``noise`` are ``(..., samples)``; ``snr_db`` is a number or ``(...)``."""
        snr_db = check_snr_tensor(torch.as_tensor(snr_db, dtype=samples.real.dtype, device=samples.device))
        return torch.addcmul(samples, noise, noise_variance(snr_db).sqrt()[..., None])


class PhaseNoise(nn.Module):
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
