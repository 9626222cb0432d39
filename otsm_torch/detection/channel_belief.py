"""What the EP loop believes of all that lies between the symbols and the samples.

For the channel A, the phase's drift θ and an amplifier's distortion d, the samples are

    r = exp(jθ) (A U x + d(x)) + n

A `ChannelBelief` holds the estimates of these, and cleans the samples by them at the start of each iteration. The steps
of `steps.refining` improve them from the decisions, and need not know whether A is given or fitted.
"""

import torch
from torch import Tensor

from ..support.arithmetic import phasor, power
from .equaliser import Equaliser
from .loop import EPState, EPStep
from .smoothers import Comparison, CosineSmoother, ExactSmoother

_MISSED_PER_VARIANCE = 3.0
_LEAST_MISSED = 0.003
_UNTRACKED_STEPS = 5


def missed_share(symbol_variance: Tensor) -> Tensor:
    """The share of the distortion's power that a copy misses, if it is made from symbols of this variance."""
    return (_MISSED_PER_VARIANCE * symbol_variance).clamp_max(1) + _LEAST_MISSED


class ChannelBelief(EPStep):
    """As a step, it sets ``state.received`` and the equaliser's noise.

    Attributes:
        samples: r, with the samples as the last axis.
        phase: θ, of the same shape.
        phase_variance: Of its error, ``(batch, 1, 1)``, unless that is counted in the noise.
        rotated: r exp(-jθ).
        smoother: What improves θ. None where no phase is followed.
        is_distorted: Whether there is a distortion to cancel.
        distortion: The last copy of d, as `distortion_of` gave it.
        missed: The share of d's power that this copy misses, ``(batch, 1, 1)``.
    """

    smoother: ExactSmoother | CosineSmoother | None = None
    phase_variance: Tensor | None = None
    distortion: Tensor | None = None
    missed: Tensor | float = 1.0

    def __init__(self, samples: Tensor, is_distorted: bool) -> None:
        self.samples = samples
        self.phase = torch.zeros_like(samples.real)
        self.rotated = samples
        self.is_distorted = is_distorted

    def follow(self, phase: Tensor, variance: Tensor | None) -> None:
        """Take this for the drift."""
        self.phase = phase
        self.phase_variance = variance
        self.rotated = self.samples * phasor(-phase)

    def drift_matters(self) -> bool:
        return True

    def distortion_of(self, symbols: Tensor) -> Tensor:
        """What the amplifier would add to these symbols, with three axes."""
        raise NotImplementedError

    def compare(self, state: EPState) -> Comparison:
        """The samples beside what this iteration's decisions, and all that is believed so far, make of them."""
        raise NotImplementedError


class FixedChannel(ChannelBelief):
    """A is the observation's, so that one equaliser serves all iterations.

    Args:
        equaliser: Where a phase is followed, its noise is raised by what no smoother follows.
        tracks: Whether to follow an unknown phase.
        anchored: Whether its drift is held to start at zero.
    """

    smoother: ExactSmoother | None

    def __init__(self, equaliser: Equaliser, tracks: bool, anchored: bool = True) -> None:
        observation = equaliser.observation
        super().__init__(observation.received.flatten(1), is_distorted=observation.distortion is not None)
        self._observation = observation
        self._whole_noise = equaliser.noise
        self._least_noise = torch.zeros_like(equaliser.noise)
        self._rows_per_column = observation.matrix.rows / observation.matrix.size
        if tracks and observation.drift_variance is not None:
            prior_variance = observation.drift_variance.flatten().to(equaliser.noise)
            self.smoother = ExactSmoother(prior_variance, len(observation), anchored)
            # No smoother follows single steps. A detector that trusts the samples further than that slips more often.
            untracked = _UNTRACKED_STEPS * self._rows_per_column * (prior_variance[1] - prior_variance[0])
            self._least_noise = untracked * equaliser.column_power.mean((1, 2), keepdim=True)
            equaliser.noise = torch.maximum(equaliser.noise, self._least_noise)

    def before_equalising(self, state: EPState) -> None:
        cleaned = self.rotated if self.distortion is None else self.rotated - self.distortion[:, 0]
        if cleaned is not self.samples:
            state.received = cleaned.view_as(state.received)
        state.phase_variance = self.phase_variance
        if self.rotated is not self.samples:
            state._drift = self.phase.view(state.received.shape)
        if self._observation.distortion is not None:
            variance = self._observation.distortion.variance.to(self._whole_noise)[:, None, None]
            noise = self._whole_noise - variance + variance * self.missed
            state.equaliser.noise = torch.maximum(noise, self._least_noise)

    def distortion_of(self, symbols: Tensor) -> Tensor:
        """As it would arrive."""
        assert self._observation.distortion is not None
        return self._observation.distortion.rebuild(symbols).to(self.samples).reshape(len(symbols), 1, -1)

    def compare(self, state: EPState) -> Comparison:
        equaliser = state.equaliser
        expected = (self._observation.matrix @ equaliser.spreading.spread(state.posterior.mean)).flatten(1)
        if self.distortion is not None:
            expected = expected + self.distortion[:, 0]
        samples = self.rotated
        if state._taken is not None:
            samples = samples - state._taken.flatten(1) * phasor(-self.phase)
        if (trust := state._trust()) is not None:
            samples = expected + trust.flatten(1) * (samples - expected)
        return Comparison(samples, expected, equaliser.noise[:, 0] + _interference(state)[:, None])

    def cost(self, state: EPState) -> Tensor:
        """The expected negative log-posterior of the drift and the decisions, ``(batch,)``."""
        assert self.smoother is not None
        seen = self.compare(state)
        misfit = power(seen.samples - seen.expected).mean(1) + _interference(state) / self._rows_per_column
        noise = torch.maximum(self._whole_noise, self._least_noise).flatten()
        return self.phase.shape[1] * misfit / noise + self.smoother.roughness(self.phase)


def _interference(state: EPState) -> Tensor:
    """The received energy of a soft decision's error."""
    return (state.posterior.variance * state.equaliser.column_power).mean((1, 2))
