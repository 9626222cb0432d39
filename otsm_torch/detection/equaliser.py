"""The linear half of every detector that scales: one banded solve a call."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ..estimation.observation import Observation
from ..kernels.banded import NormalEquations
from ..support.arithmetic import power
from ..support.errors import SettingError
from ..support.precision import exact
from .checks import check_inputs

# The normal equations square the condition number: in float32 they are 0.2% off at 50 dB.
_SINGLE_PRECISION_NOISE = 10**-3.05
# A prior is taken as no surer than leaves this share of N0 as interference. That costs nothing,
# and keeps 1 - posterior / prior, which the extrinsic estimate divides by, clear of rounding.
_LEAST_INTERFERENCE = 1e-3
# A fading channel is nearly singular. At a high SNR the solve fills its few weak directions with error, which is not
# the independent noise that a soft decision takes it for. So `iterate` treats these shares of the interference
# that is left, and of the misfit that nothing explains, as noise.
NOISE_FROM_INTERFERENCE = 1e-3
_NOISE_FROM_MISFIT = 0.1
_CHANCE_DEVIATIONS = 4  # A misfit within this many standard deviations of the noise's is put down to chance.


@dataclass(frozen=True)
class Belief:
    """A Gaussian for each symbol.

    Example:
        >>> Belief(mean=torch.zeros(4, 16, 16) + 0j, variance=torch.ones(4, 1, 16)).flat()[1].shape
        torch.Size([4, 256])

    Attributes:
        mean: ``(batch, sequency, delay)``, complex.
        variance: Broadcasts against ``mean``: ``(batch, 1, delay)`` where a delay row shares one.
    """

    mean: Tensor
    variance: Tensor

    def flat(self) -> tuple[Tensor, Tensor]:
        """Both as ``(batch, symbols)``."""
        return self.mean.flatten(1), self.variance.expand(self.mean.shape).flatten(1)


class _Rows:
    """The observation's equations, with each row of A and r times its ``scale``. Only what is needed is formed."""

    def __init__(self, observation: Observation, scale: Tensor | None = None) -> None:
        self._observation = observation
        self._scale = scale
        self._records_gradient = torch.is_grad_enabled()
        self._complex_scale = None if scale is None else scale.to(observation.received)
        self.matrix = observation.matrix if scale is None else observation.matrix.scale_rows(scale)

    @cached_property
    def system(self) -> NormalEquations:
        with torch.set_grad_enabled(self._records_gradient):
            return NormalEquations(self.matrix)

    @cached_property
    def column_power(self) -> Tensor:
        with torch.set_grad_enabled(self._records_gradient):
            return self._observation.spreading.pool(self.matrix.column_power())

    def has_scale(self, scale: Tensor) -> bool:
        return self._scale is not None and not scale.is_meta and torch.equal(scale, self._scale)

    def scaled(self, received: Tensor | None) -> Tensor:
        """These samples, or the observation's."""
        own = self._observation.received
        received = own if received is None else received.to(own)
        return received if self._complex_scale is None else received * self._complex_scale

    def matched(self, received: Tensor | None) -> Tensor:
        """Aᴴ r."""
        if received is None or received is self._observation.received:
            return self._own_matched
        return self.matrix.adjoint(self.scaled(received))

    @cached_property
    def _own_matched(self) -> Tensor:
        with torch.set_grad_enabled(self._records_gradient):
            return self.matrix.adjoint(self.scaled(None))


class Equaliser:
    """LMMSE estimation and soft decisions for one observation, as often as a detector needs them.

    For r = A s + n with s = U x, and a belief with the mean m and the variances V, LMMSE gives

        J = AᴴA + N0 V⁻¹,    posterior mean = J⁻¹ (Aᴴ r + N0 V⁻¹ U m),    posterior variance = N0 diag J⁻¹

    and the extrinsic estimate is that posterior divided by the belief (Tüchler, Singer and Koetter, 2002).

    It works in float64 where the SNR is above 30 dB. Phase drift that nobody tracks rotates the
    symbols, so it counts as noise on them, in proportion to their power.

    Example:
        >>> equaliser = Equaliser(Link().sample(4, snr_db=15).observation)
        >>> estimate = equaliser.estimate(equaliser.start())
        >>> estimate.mean.shape, equaliser.llr(estimate).shape
        (torch.Size([4, 16, 16]), torch.Size([4, 512]))

    Args:
        observation: The frames.
        prior: LLRs from a decoder, ``(batch, bits)``.
    """

    @exact
    def __init__(self, observation: Observation, prior: Tensor | None = None) -> None:
        check_inputs(observation, prior)
        self._dtype = observation.noise_variance.dtype
        if observation.noise_variance.is_meta or (observation.noise_variance < _SINGLE_PRECISION_NOISE).any():
            observation = observation.double()
        self.observation = observation
        self.spreading = observation.spreading
        self.prior = None if prior is None else prior.to(observation.noise_variance)
        self._plain_rows = _Rows(observation)
        self._rows = self._weighed_rows = self._plain_rows
        self._weighed_by: Tensor | None = None

        self.noise = observation.noise_variance[:, None, None]
        self.drift: Tensor | None = None
        if observation.drift_variance is not None:
            drift = observation.drift_variance.to(self.noise)
            self.drift = self.spreading.pool(observation.matrix.at_columns(drift)).clamp_max(1)
            # The drift between one symbol's echoes is no common rotation. It acts as white noise.
            spread = observation.matrix.reach / 4
            step = drift.flatten()[1] - drift.flatten()[0]
            self.noise = self.noise + step * spread * self.column_power.mean((1, 2), keepdim=True)

    def __repr__(self) -> str:
        return f"Equaliser({len(self.observation)} frames, {'without' if self.prior is None else 'with'} a prior)"

    @property
    def column_power(self) -> Tensor:
        """The mean received energy of a symbol in each group."""
        return self._rows.column_power

    @exact
    def weigh(self, noise_variance: Tensor | None) -> None:
        """From now on, give each sample this noise variance, in the shape of ``received``. None gives all the same.

        Each row of A and r is scaled by √(N0 / its variance), which makes the noise white again.
        """
        if noise_variance is None:
            self._rows = self._plain_rows
            return
        shape = self.observation.received.shape
        fits = noise_variance.ndim in (0, len(shape)) and all(
            size in (1, needed) for size, needed in zip(noise_variance.shape, shape, strict=False)
        )
        if not fits:
            raise SettingError(f"noise_variance must have the shape {tuple(shape)}, got {tuple(noise_variance.shape)}")
        if not (noise_variance.is_meta or noise_variance.min() > 0):
            raise SettingError("noise_variance must be above zero for every sample, and never NaN")
        scale = noise_variance.to(self.noise).rsqrt().expand(shape).flatten(1) * self.noise[:, 0].sqrt()
        # A step that gives its last variances again keeps their AᴴA. Equal ones may have another gradient.
        if not (noise_variance is self._weighed_by and self._weighed_rows.has_scale(scale.view(shape))):
            self._weighed_rows = _Rows(self.observation, scale.view(shape))
            self._weighed_by = noise_variance
        self._rows = self._weighed_rows

    @exact
    def start(self) -> Belief | None:
        """What the prior alone says of the symbols. None stands for mean 0 and variance 1."""
        seen = self.observation
        if self.prior is None and seen.mapping.centred:
            return None
        prior = self.noise.new_zeros(len(seen), seen.bits_per_frame) if self.prior is None else self.prior
        return self._belief(*seen.mapping.soft_map(prior))

    @exact
    def estimate(
        self,
        belief: Belief | None,
        received: Tensor | None = None,
        drift: Tensor | None = None,
        noise: Tensor | None = None,
    ) -> Belief:
        """What the received samples say of each symbol, given ``belief`` about the others.

        Args:
            belief: The prior of the symbols, with a variance for each group.
            received: Samples to use in place of the observation's, such as after a phase correction.
            drift: The variance of the phase error that is left in those samples.
            noise: A noise variance to use in place of the observation's, ``(batch, 1, 1)``.

        Returns:
            The extrinsic estimate: symbol + CN(0, variance).
        """
        spreading = self.spreading
        noise = self.noise if noise is None else noise
        drift = self.drift if drift is None else drift
        right_side = self._rows.matched(received)

        if belief is None:
            prior_variance = torch.ones_like(self.noise)
        else:
            least = _LEAST_INTERFERENCE * noise / (self.column_power + _LEAST_INTERFERENCE * noise)
            prior_variance = torch.maximum(belief.variance, least.detach())
            if drift is not None:
                prior_variance = prior_variance + drift * spreading.share(power(belief.mean))
            right_side = right_side + spreading.spread(belief.mean * (noise / prior_variance))

        diagonal = (noise / prior_variance).expand(-1, -1, spreading.shape[1])
        solution, inverse_diagonal = self._rows.system.solve(spreading.expand(diagonal), right_side)
        mean = spreading.despread(solution)
        variance = spreading.pool(inverse_diagonal) * noise

        # Dividing the posterior by the belief undoes its shrinkage towards the belief's mean.
        boost = 1 / (1 - variance / prior_variance).clamp_min(8 * torch.finfo(variance.dtype).eps)
        mean = mean * boost if belief is None else belief.mean + (mean - belief.mean) * boost
        return Belief(mean, variance * boost if drift is None else variance * boost + drift)

    @exact
    def iterate(
        self, belief: Belief, received: Tensor | None = None, drift: Tensor | None = None
    ) -> tuple[Belief, Belief]:
        """`estimate` for a belief that comes from a detector's own decisions.

        At a high SNR wrong decisions look sure, and would lock in. So the belief's variance is first raised until it
        explains how badly its mean m fits the samples. For K symbols that each arrive with the energy E:

            v ← v + max(0, (|r - A U m|² - the noise's energy) / K - v E) / E

        Returns:
            The belief with that variance, and the estimate.
        """
        phase_variance = self.drift if drift is None else drift
        uncertainty = belief.variance if phase_variance is None else belief.variance + phase_variance
        interference = (uncertainty * self.column_power).mean((1, 2), keepdim=True)
        symbols = belief.mean.shape[1:].numel()
        by_chance = interference * (1 + _CHANCE_DEVIATIONS / symbols**0.5)
        excess = (self._misfit(belief.mean, received) - by_chance).clamp_min(0)

        symbol_energy = self.column_power.mean((1, 2), keepdim=True)
        belief = Belief(belief.mean, belief.variance + excess / (symbol_energy + 1e-30))
        least_noise = NOISE_FROM_INTERFERENCE * (interference + excess)
        noise = torch.maximum(self.noise + _NOISE_FROM_MISFIT * excess, least_noise)
        return belief, self.estimate(belief, received, drift, noise)

    @exact
    def unexplained(self, symbols: Tensor, received: Tensor | None = None) -> Tensor:
        """How far the matched filter would move each of these symbols, if all the others were right."""
        matched = self._rows.matrix.adjoint(self._residual(symbols, received))
        return self.spreading.despread(matched) * (1 / (self.column_power + 1e-3 * self.noise))

    @exact
    def decide(self, estimate: Belief) -> Belief:
        """The posterior of the symbols under the constellation and the prior."""
        return self._belief(*self.observation.mapping.moments(*estimate.flat(), self.prior))

    @exact
    def llr(self, estimate: Belief) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, in the observation's precision."""
        return self.observation.mapping.demap(*estimate.flat(), self.prior).to(self._dtype)

    def _misfit(self, symbols: Tensor, received: Tensor | None) -> Tensor:
        """The energy, for each symbol, by which these symbols miss the samples, less all that noise could explain."""
        residual = torch.view_as_real(self._residual(symbols, received)).flatten(1)
        samples = residual.shape[1] // 2
        by_chance = self.noise * (samples + _CHANCE_DEVIATIONS * samples**0.5)
        return (residual.square().sum(1)[:, None, None] - by_chance) / symbols.shape[1:].numel()

    def _residual(self, symbols: Tensor, received: Tensor | None) -> Tensor:
        return self._rows.scaled(received) - self._rows.matrix @ self.spreading.spread(symbols)

    def _belief(self, mean: Tensor, variance: Tensor) -> Belief:
        shape = self.spreading.shape
        return Belief(mean.unflatten(1, shape), self.spreading.share(variance.unflatten(1, shape)))
