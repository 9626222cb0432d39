"""Estimating the channel again in each iteration, from the pilot and the soft data together.

The equaliser is given the channel so far, Â, with its error counted as noise:

    r - √p Â c = √(1 - p) Â U x + n,    var(n) = noise_floor + ρ × error_weight × var(A - Â)

After the decision, one round of `estimation.refit` fits the sparse channel to what is believed to have been sent.
"""

from torch import Tensor

from ...estimation.antennas import by_antenna, separately
from ...estimation.model import SignalModel
from ...estimation.observe import observe_gains
from ...estimation.refit import Fit, Tuning, most_overshoot, refit
from ..equaliser import Equaliser
from ..joint_state import JointState
from ..loop import EPStep


class ChannelEstimation(EPStep[JointState]):
    """Makes each iteration's equaliser, and improves the channel from its decisions."""

    def __init__(self, model: SignalModel) -> None:
        self.most_overshoot = most_overshoot(model)

    def before_equalising(self, state: JointState) -> None:
        model = state.model
        samples = state.samples
        if state.arrived_distortion is not None:
            samples = samples - state.arrived_distortion
        noise = state.noise_floor + model.rate * state.controls.error_weight * state.reception.error
        observation = observe_gains(model, samples, state.gains, noise)
        state.equaliser = Equaliser(observation, state.prior)
        state.received = state.equaliser.observation.received

    def after_deciding(self, state: JointState) -> None:
        reception = state.reception
        controls = state.controls
        retention = 1 + controls.retention * state.symbol_variance().expand_as(reception.error)
        tuning = Tuning(
            step_size=_for_refit(controls.step_size),
            retention=_for_refit(retention),
            learned_prior=controls.learned_prior,
            most_overshoot=self.most_overshoot,
            keeps_residual=False,
        )
        fit = Fit(
            coefficients=separately(reception.coefficients),
            error=separately(reception.error),
            residual=separately(state.samples - state.expected),
        )
        noise = separately(controls.fit_noise_scale * state.fit_noise)
        fit = refit(state.model.grid, fit, state.waveforms, noise, tuning)
        reception.coefficients = by_antenna(fit.coefficients, state.antennas)
        reception.error = by_antenna(fit.error, state.antennas)


def _for_refit(factor: Tensor | float) -> Tensor | float:
    """Each antenna's channel is fitted by itself."""
    return separately(factor)[:, None, None] if isinstance(factor, Tensor) else factor
