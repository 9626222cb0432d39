"""Thermal noise, and the SNR that sets it. Drawing noise is apart from adding it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Generator, Tensor

from ..support.arithmetic import phasor
from ..support.errors import SettingError, check_number
from ..support.precision import RealModule
from ..support.seeding import complex_normal

SNR_RANGE_DB = -100, 150


def random_phasors(shape: Sequence[int], generator: Generator) -> Tensor:
    """exp(j angle) for uniform angles."""
    return phasor(math.tau * torch.rand(*shape, generator=generator, device=generator.device))


def check_snrs(values: Any, name: str = "snr_db") -> list[float]:
    """One SNR or several, as a list."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    return [check_number(name, value, *SNR_RANGE_DB) for value in ([values] if is_one else values)]


def check_snr_tensor(snr_db: Tensor) -> Tensor:
    """Refuse NaN. An infinite SNR means no noise."""
    if not snr_db.is_meta and not (snr_db > -math.inf).all():
        raise SettingError("snr_db holds NaN or minus infinity: give numbers")
    return snr_db


def noise_variance(snr_db: Tensor) -> Tensor:
    """N0. The SNR is 1/N0."""
    return 10 ** (-snr_db / 10)


def one_snr_each(snr_db: Any, frames: int) -> Tensor:
    """``(frames,)``, from one SNR or from one a frame."""
    snrs = snr_db if isinstance(snr_db, Tensor) else torch.tensor(check_snrs(snr_db), dtype=torch.float64)
    if check_snr_tensor(snrs).ndim > 1 or snrs.numel() not in (1, frames):
        raise SettingError(f"snr_db must be one SNR, or one for each of the {frames} frames, got {snrs.numel()}")
    return snrs.expand(frames)


class Noise(RealModule):
    """Adds CN(0, N0) to every sample.

    Example:
        >>> Noise()(torch.zeros(2) + 0j, noise=torch.ones(2) + 0j, snr_db=20).real
        tensor([0.1000, 0.1000])
    """

    def sample(self, shape: Sequence[int], generator: Generator) -> Tensor:
        """Noise of unit variance."""
        return complex_normal(shape, generator)

    def forward(self, samples: Tensor, noise: Tensor, snr_db: Tensor | float) -> Tensor:
        """``samples`` and unit ``noise`` are ``(..., samples)``; ``snr_db`` is a number or ``(...)``."""
        snr_db = check_snr_tensor(torch.as_tensor(snr_db, dtype=samples.real.dtype, device=samples.device))
        return torch.addcmul(samples, noise, noise_variance(snr_db).sqrt()[..., None])
