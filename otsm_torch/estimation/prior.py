"""The channel's prior: the part that turns what the samples say of a channel into an estimate of it.

With the coefficients a of a `DelayGrid`, the samples are r = Φ a + n, where Φ holds what is believed to have been sent.
W holds the inverse of each sample's noise variance. The samples then give a the likelihood exp(2 Re aᴴ h - aᴴ Γ a):

    Γ = Φᴴ W Φ,    h = Φᴴ W r

The first estimate makes Φ from the pilot. `JointEP` makes it from the pilot and the soft data, with the same prior.
"""

from dataclasses import dataclass

import torch
from einops import einsum, rearrange
from torch import Tensor

from ..support.arithmetic import power
from ..support.errors import SettingError, check_count
from .base import Estimator
from .model import SignalModel
from .refit import Fit, Tuning, arriving, correlate

_RIDGE = 1e-6  # Of Γ's mean diagonal. It covers Γ's rounding.


@dataclass(frozen=True)
class Evidence:
    """What a batch of frames says of their channels, whose coefficients are ``(frame, delay, function)``.

    A function of the basis hardly changes within a short stretch of time. So Γ is a sum over such stretches, of the
    waveform's correlation between the delays times the functions' products. That is not exact, and so h is worked out
    from the true residual of the last estimate, as h = Γ a + Φᴴ W (r - Φ a). Repeated rounds then end at the exact answer.

    Attributes:
        model: What the receiver knows of the link.
        by_stretch: The weighted correlation of the waveform between the delays, ``(frame, stretch, delay, delay)``.
        last: a, the last estimate.
        correlation: Φᴴ W (r - Φ a).
    """

    model: SignalModel
    by_stretch: Tensor
    last: Tensor
    correlation: Tensor

    @classmethod
    def of(cls, model: SignalModel, fit: Fit, waveforms: list[Tensor], noise: Tensor, tuning: Tuning) -> "Evidence":
        """The arguments are those of `ChannelPrior._refit`."""
        assert fit.residual is not None
        grid = model.grid
        scale = noise.rsqrt().expand(-1, grid.rows)
        weighted = grid.in_stretches(grid.delayed(waveforms) * scale[:, None])
        by_stretch = rearrange(weighted, "frame delay stretch row -> frame stretch delay row")
        correlation = correlate(grid, fit.residual / noise, waveforms)
        last = fit.coefficients * tuning.retention
        return cls(model, by_stretch.conj() @ by_stretch.mT, last, correlation * tuning.step_size)

    def posterior(self, delay_modes: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """The mean of a, and the variance of its error, under a Gaussian prior.

        The channel is a = (U ⊗ I) c, where c has the covariance C. With Γ and h in the same terms,

            Σ = (I + C Γ)⁻¹ C,    mean of c = Σ h

        Args:
            delay_modes: U, ``(delay, mode)``, with orthonormal columns.
            covariance: C, ``(mode × function, mode × function)``, or one such matrix for each frame.
        """
        modes = delay_modes.to(self.last)
        mean, left = self._moments(modes, covariance)
        over_modes = einsum(left, "frame m f n f -> frame m n").to(modes)
        overlap = modes.mH @ self.model.grid.overlap @ modes
        error = (over_modes * overlap.mT).sum((1, 2)).real
        return modes @ mean.to(modes), error.clamp_min(0)

    def _moments(self, modes: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """The mean of c, ``(frame, mode, function)``, and Σ, which has the last two axes twice."""
        gram = self._gram(modes)
        matched = gram @ _as_column(modes.mH @ self.last) + _as_column(modes.mH @ self.correlation)
        covariance = covariance.to(gram).expand_as(gram)
        identity = torch.eye(gram.shape[1], device=gram.device)
        left = torch.linalg.solve_ex(identity + covariance @ gram, covariance).result
        shape = modes.shape[1], self.last.shape[2]
        return (left @ matched).view(-1, *shape), left.reshape(-1, *shape, *shape)

    def _gram(self, modes: Tensor) -> Tensor:
        """Γ for the coefficients of these modes, in double precision."""
        by_stretch = modes.mH @ self.by_stretch @ modes
        gram = einsum(by_stretch, self.model.grid.stretch_products, "frame s m n, s f g -> frame m f n g")
        gram = gram.flatten(3).flatten(1, 2).to(torch.complex128)
        mean_diagonal = gram.diagonal(0, 1, 2).real.mean(1)[:, None, None]
        return gram + _RIDGE * mean_diagonal * torch.eye(gram.shape[1], device=gram.device)


def _as_column(coefficients: Tensor) -> Tensor:
    return coefficients.flatten(1)[..., None].to(torch.complex128)


class ChannelPrior(Estimator):
    """An estimator that `JointEP` also uses in each of its iterations. A subclass defines `posterior`.

    Example:
        >>> class White(ChannelPrior):
        ...     def posterior(self, evidence):
        ...         _, delays, functions = evidence.last.shape
        ...         return evidence.posterior(torch.eye(delays), torch.eye(delays * functions) / (delays * functions))
        >>> frames = Link(pilots=SuperimposedPilots(), estimator=White()).sample(4, snr_db=15)
        >>> JointEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        rounds: How often the first estimate is improved from what it leaves unexplained.
    """

    def __init__(self, rounds: int = 2) -> None:
        super().__init__()
        self.rounds = check_count("estimator.rounds", rounds, 1, 1000)

    def posterior(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        """The coefficients, ``(frame, delay, function)``, and the variance of the channel's error, ``(frame,)``."""
        raise SettingError(f"link.estimator {type(self).__name__} must define posterior(evidence)")

    def estimate(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
        fit = self._from_pilot(received, model, noise_variance)
        return fit.coefficients @ model.grid.basis, fit.error + model.unmodelled * arriving_power(
            received, noise_variance
        )

    def _prior_words(self) -> str:
        """For a command's opening lines."""
        return "a prior of its own"

    def _from_pilot(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> Fit:
        grid = model.grid
        pilot = grid.waveforms(model.pilot_values[None])
        noise = noise_beside_pilot(received, model, noise_variance)
        nothing = received.new_zeros(len(received), len(grid.delays), len(grid.basis))
        fit = Fit(nothing, error=arriving_power(received, noise_variance), residual=received)
        for _ in range(self.rounds):
            fit = self._refit(model, fit, pilot, noise, Tuning())
        return fit

    def _refit(self, model: SignalModel, fit: Fit, waveforms: list[Tensor], noise: Tensor, tuning: Tuning) -> Fit:
        """The fit after one more round.

        Args:
            model: What the receiver knows of the link.
            fit: The channel so far, with its residual under these waveforms.
            waveforms: What is believed to have been sent.
            noise: The variance of all else in each sample, ``(batch, rows)``, or ``(batch, 1)`` if they share one.
            tuning: Changes to the plain round.
        """
        coefficients, error = self.posterior(Evidence.of(model, fit, waveforms, noise, tuning))
        if not tuning.keeps_residual:
            return Fit(coefficients, error, residual=None)
        assert fit.residual is not None
        explained = arriving(model.grid, (coefficients - fit.coefficients) @ model.grid.basis, waveforms)
        return Fit(coefficients, error, fit.residual - explained)


def arriving_power(received: Tensor, noise_variance: Tensor) -> Tensor:
    return (power(received).mean(1) - noise_variance).clamp_min(0.01)


def noise_beside_pilot(received: Tensor, model: SignalModel, noise_variance: Tensor) -> Tensor:
    """The variance of all but the pilot in each sample, ``(batch, rows)``, or ``(batch, 1)`` if they share one."""
    interference = model.profiles.data + model.unmodelled * model.profiles.whole + model.distortion_share
    # Interference has the signal's own bandwidth, so more samples do not average it out.
    return noise_variance[:, None] + model.rate * arriving_power(received, noise_variance)[:, None] * interference
