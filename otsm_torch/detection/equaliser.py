"""The linear half of every detector that scales: one banded solve a call."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..kernels.banded import NormalEquations
from ..precision import exact
from ..waveform.mapping import power
from .observation import Observation

# The normal equations square the condition number: in float32 they are 0.2% off at 50 dB.
_SINGLE_PRECISION_NOISE = 10**-3.05
# A prior is taken as no surer than leaves this share of N0 as interference. That costs nothing,
# and keeps 1 - posterior / prior, which the extrinsic estimate divides by, clear of rounding.
_LEAST_INTERFERENCE = 1e-3


@dataclass(frozen=True)
class Belief:
    """A Gaussian for each symbol.

    Attributes:
        mean: ``(batch, sequency, delay)``, complex.
        variance: Broadcasts against ``mean``: ``(batch, 1, delay)`` where a delay row shares one.
    """

    mean: Tensor
    variance: Tensor

    def flat(self) -> tuple[Tensor, Tensor]:
        """Both as ``(batch, symbols)``."""
        return self.mean.flatten(1), self.variance.expand(self.mean.shape).flatten(1)


class Equaliser:
    """LMMSE estimation and soft decisions for one observation, as often as a detector needs them.

    It works in float64 where the SNR is above 30 dB. Phase drift that nobody tracks turns the
    symbols, so it counts as noise on them, in proportion to their power.

    Args:
        observation: The frames.
        prior: LLRs from a decoder, ``(batch, bits)``.
    """

    @exact
    def __init__(self, observation: Observation, prior: Tensor | None = None) -> None:
        self._dtype = observation.noise_variance.dtype
        if observation.noise_variance.is_meta or (observation.noise_variance < _SINGLE_PRECISION_NOISE).any():
            observation = observation.double()
        self.observation, self.spreading = observation, observation.spreading
        self.prior = None if prior is None else prior.to(observation.noise_variance)
        self._system = NormalEquations(observation.matrix)
        self._matched = observation.matrix.adjoint(observation.received)
        self._column_power: Tensor | None = None

        self.noise = observation.noise_variance[:, None, None]
        self.drift: Tensor | None = None
        if observation.drift_variance is not None:
            drift = observation.drift_variance.to(self.noise)
            self.drift = self.spreading.pool(drift).clamp_max(1)
            # The drift between one symbol's echoes is no common turn. It acts as white noise.
            spread = (observation.matrix.offsets[-1] - observation.matrix.offsets[0]) / 4
            step = drift.flatten()[1] - drift.flatten()[0]
            self.noise = self.noise + step * spread * self.column_power.mean((1, 2), keepdim=True)

    @property
    def column_power(self) -> Tensor:
        """The mean received energy of a symbol in each group."""
        if self._column_power is None:
            self._column_power = self.spreading.pool(self.observation.matrix.column_power())
        return self._column_power

    @exact
    def start(self) -> Belief | None:
        """What the prior alone says of the symbols. None stands for mean 0 and variance 1."""
        if self.prior is None:
            return None
        return self._belief(*self.observation.mapping.soft_map(self.prior))

    @exact
    def estimate(self, belief: Belief | None, received: Tensor | None = None, drift: Tensor | None = None) -> Belief:
        """What the received samples say of each symbol, given ``belief`` about the others.

        Args:
            belief: The prior of the symbols, with a variance for each group.
            received: Samples to use in place of the observation's, such as after a phase correction.
            drift: The variance of the phase error that is left in those samples.

        Returns:
            The extrinsic estimate: symbol + CN(0, variance).
        """
        spreading = self.spreading
        rhs = self._matched if received is None else self.observation.matrix.adjoint(received)
        drift = self.drift if drift is None else drift
        if belief is None:
            variance = torch.ones_like(self.noise)
        else:
            least = _LEAST_INTERFERENCE * self.noise / (self.column_power + _LEAST_INTERFERENCE * self.noise)
            variance = torch.maximum(belief.variance, least.detach())
            if drift is not None:
                variance = variance + drift * spreading.share(power(belief.mean))
            rhs = rhs + spreading.spread(belief.mean * (self.noise / variance))

        groups = (self.noise / variance).expand(-1, -1, spreading.shape[1])
        mean, inverse = self._system.solve(spreading.expand(groups), rhs)
        mean, posterior = spreading.despread(mean), spreading.pool(inverse) * self.noise
        boost = 1 / (1 - posterior / variance).clamp_min(8 * torch.finfo(posterior.dtype).eps)
        mean = mean * boost if belief is None else belief.mean + (mean - belief.mean) * boost
        return Belief(mean, posterior * boost if drift is None else posterior * boost + drift)

    @exact
    def unexplained(self, symbols: Tensor, received: Tensor | None = None) -> Tensor:
        """How far the matched filter would move each of these symbols, if all the others were right."""
        matrix = self.observation.matrix
        residual = (self.observation.received if received is None else received) - matrix @ self.spreading.spread(
            symbols
        )
        return self.spreading.despread(matrix.adjoint(residual)) * (1 / (self.column_power + 1e-3 * self.noise))

    @exact
    def decide(self, estimate: Belief) -> Belief:
        """The posterior of the symbols under the constellation and the prior."""
        return self._belief(*self.observation.mapping.moments(*estimate.flat(), self.prior))

    @exact
    def llr(self, estimate: Belief) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, in the observation's precision."""
        return self.observation.mapping.demap(*estimate.flat(), self.prior).to(self._dtype)

    def _belief(self, mean: Tensor, variance: Tensor) -> Belief:
        shape = self.spreading.shape
        return Belief(mean.unflatten(1, shape), self.spreading.share(variance.unflatten(1, shape)))
