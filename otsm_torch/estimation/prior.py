"""The channel's prior: the part that turns what the samples say of a channel into an estimate of it.

The first estimate takes its `Evidence` from the pilot. `JointEP` takes it from the pilot and the soft data, and asks
the same prior.
"""

from torch import Tensor

from ..support.arithmetic import power
from ..support.errors import SettingError, check_count
from .base import Estimator
from .evidence import Evidence
from .model import SignalModel
from .refit import Fit, Tuning, arriving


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
        missed = model.unmodelled * arriving_power(received, noise_variance)
        return fit.coefficients @ model.grid.basis, fit.error + missed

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
        evidence = Evidence.of(model, fit, waveforms, noise, tuning)
        by_arrival, error = self.posterior(evidence)
        coefficients = evidence._by_sending(by_arrival)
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
