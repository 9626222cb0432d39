"""Following unknown Wiener phase noise.

The samples are r[q] = exp(jθ[q]) y[q] + n[q], and θ has independent steps of the variance σ². With y rebuilt from the
soft symbols, and their uncertainty counted in the noise ν, the likeliest θ minimises

    Σ |r[q] exp(-jθ[q]) - y[q]|² / ν  +  Σ (θ[q] - θ[q - 1])² / 2σ²

A smoother takes one Gauss-Newton step. With D θ the steps over σ, it solves

    (Dᵀ D + diag w) θ' = w θ + 2 Im(r exp(-jθ) y*) / ν,    w = 2 |y|² / ν
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..kernels.banded import NormalEquations
from ..kernels.cyclic import Cyclic
from ..support.arithmetic import power
from ..support.precision import exact

_COSINES = 24


@dataclass(frozen=True)
class Comparison:
    """The samples beside what the soft symbols make of them. The samples are the last axis.

    Attributes:
        samples: r exp(-jθ).
        expected: y.
        noise: ν, with a last axis of length 1.
    """

    samples: Tensor
    expected: Tensor
    noise: Tensor


class ExactSmoother:
    """The step as a tridiagonal solve, which gives what a Kalman smoother would (Rauch, Tung and Striebel, 1965).

    Args:
        prior_variance: Of the drift at each sample.
        frames: How many are smoothed at once.
        anchored: Whether the drift is held to start at zero.
    """

    @exact
    def __init__(self, prior_variance: Tensor, frames: int, anchored: bool) -> None:
        self.prior_variance = prior_variance
        step_variances = prior_variance.diff()
        # Row q of D is (θ[q] - θ[q - 1]) / σ, and row 0 holds θ[0].
        self._stiffness = step_variances.rsqrt()
        anchor = (step_variances[:1] + prior_variance[:1]).rsqrt() * anchored
        diagonal = torch.cat([anchor, self._stiffness])
        below = torch.cat([-self._stiffness, torch.zeros_like(anchor)])
        taps = torch.stack([diagonal, below]).to(prior_variance.dtype.to_complex())
        self._system = NormalEquations(Cyclic(taps.expand(frames, -1, -1), (0, 1)), is_counted=False)

    @exact
    def improve(self, phase: Tensor, seen: Comparison, step_size: Tensor | float = 1.0) -> tuple[Tensor, Tensor]:
        """θ', and the mean variance of its error, ``(batch, 1, 1)``. ``step_size`` scales how far the samples pull."""
        precision = 2 / seen.noise
        weight = power(seen.expected) * precision + 1e-3
        pull = (seen.samples * seen.expected.conj()).imag * (precision * step_size)
        improved, variance = self._system.solve(weight, (weight * phase + pull).to(seen.expected.dtype))
        return improved.real, variance.mean(1)[:, None, None].clamp_max(1)

    def roughness(self, phase: Tensor) -> Tensor:
        """The second sum above, ``(batch,)``."""
        return (phase.diff() * self._stiffness).square().sum(1) / 2


class CosineSmoother:
    """The step with the mean weight w = 2 mean Re(r exp(-jθ) y*) / ν for every sample, as suits an estimated channel.

    Cosines then make the system diagonal, for they are the eigenvectors of the Wiener prior. Over Q samples, the k-th
    has the coefficient

        θ'_k = (w θ + 2 Im(r exp(-jθ) y*) / ν)_k / (w + (πk / Q)² / σ²)

    The constant, k = 0, is the channel's to take.
    """

    def __init__(self, step_variance: float) -> None:
        self.step_variance = step_variance

    def improve(self, phase: Tensor, seen: Comparison, step_size: Tensor | float = 1.0) -> tuple[Tensor, None]:
        """θ'. Its error is counted in the noise floor, and so has no variance of its own."""
        samples = phase.shape[-1]
        frequencies = math.pi / samples * torch.arange(1, min(_COSINES, samples), device=phase.device).to(phase)
        times = torch.arange(samples, device=phase.device) + 0.5
        cosines = math.sqrt(2 / samples) * torch.cos(frequencies[:, None] * times)

        correlation = seen.samples * seen.expected.conj()
        weight = 2 * correlation.real.mean(-1, keepdim=True).clamp_min(1e-6) / seen.noise
        stiffness = frequencies**2 / self.step_variance
        target = weight * phase + correlation.imag * (2 * step_size / seen.noise)
        return (target @ cosines.T / (weight + stiffness)) @ cosines, None
