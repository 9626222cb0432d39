"""A channel that is estimated again in each iteration, with the soft data as further pilots.

For the channel H, the pulse G, an amplifier's distortion d, and a pilot c with the share p of the power:

    r = exp(jθ) H (G s + d) + n,    s = √(1 - p) U x + √p c

Only c is known. A = H G starts as the estimator's. The noise floor is what would be left if x and H were known:

    noise floor = thermal noise + ρ × (share that the model misses + share of d that is missed) × the channel's power

ρ is the receiver's rate. Noise has ρ times the variance in ρ times the samples. Interference has only the signal's own
band, so more samples do not average it out, and it is counted ρ times to weigh as much as noise of its power.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..estimation.antennas import by_antenna, separately
from ..estimation.observe import observe_gains
from ..estimation.prior import ChannelPrior
from ..estimation.refit import arriving
from ..estimation.rows import at_samples
from ..estimation.side_information import PilotEstimate
from ..estimation.sparse import usual_prior
from ..estimation.sparse_prior import LearnedPrior
from ..support.arithmetic import power
from ..waveform.spreading import RowSpreading
from .channel_belief import ChannelBelief, missed_share
from .equaliser import Belief, Equaliser
from .loop import EPState
from .smoothers import Comparison, CosineSmoother

_LARGEST_POWER = 1.3  # Of the soft symbols. An extrinsic mean can overshoot.
_NEGLIGIBLE_DRIFT = 0.02  # A drift whose variance over the frame is under this share of the noise is not followed.


@dataclass(frozen=True)
class Controls:
    """The factors of one iteration: numbers, or ``(frame, antenna)``. `JointNetwork` learns them.

    Attributes:
        error_weight: How much of the channel's error the equaliser counts as noise.
        extrinsic_weight: How far the soft pilots lean from the posterior to the extrinsic belief.
        fit_noise_scale: Scales the noise that the channel is fitted under.
        step_size: Scales the fit's correlation.
        retention: The fit starts from the channel so far, raised by this times the symbols' variance.
        learned_prior: Changes the chances of what each delay holds.
    """

    error_weight: Tensor | float = 1.0
    extrinsic_weight: Tensor | float = 1.0
    fit_noise_scale: Tensor | float = 1.0
    step_size: Tensor | float = 1.0
    retention: Tensor | float = 0.0
    learned_prior: LearnedPrior | None = None


@dataclass(frozen=True)
class Rebuilt:
    """The frame as one iteration's decisions have it. The variances are ``(frame, antenna)``.

    Attributes:
        waveforms: G s + d, with frames and antennas on one axis.
        expected: What the channel makes of that, ``(frame, antenna, sample)``.
        interference: The power by which the soft symbols' errors make that miss.
        noise_floor: As above.
        noise: What the phase and the channel are fitted under: floor + ρ × max(interference, misfit - floor).
    """

    waveforms: list[Tensor]
    expected: Tensor
    interference: Tensor
    noise_floor: Tensor
    noise: Tensor


class FittedChannel(ChannelBelief):
    """Each iteration gets an equaliser for the channel so far, Â, with its error counted as noise:

        r exp(-jθ) - Ĥ d - √p Â c = √(1 - p) Â U x + n,    var(n) = noise floor + ρ × error_weight × var(A - Â)

    Args:
        estimate: The estimator's.
        state: Its belief is made the start of the decisions too.

    Attributes:
        channel_prior: The estimator, if it is one, and else the prior that suits the link's channel.
        coefficients: The channel in the basis of the receiver's `DelayGrid`, ``(frame, antenna, delay, function)``.
        error: The variance of its error, ``(frame, antenna)``.
        noise: The thermal noise of a sample, as it is believed, likewise.
        misfit: The power of what the soft symbols and the channel leave unexplained in a sample, likewise.
    """

    missed: Tensor
    controls = Controls()

    def __init__(self, estimate: PilotEstimate, state: EPState) -> None:
        self.model = model = estimate.model
        super().__init__(estimate.samples, is_distorted=model.calibration is not None)
        self.smoother = CosineSmoother(model.phase_step)
        self.noise = estimate.thermal_variance
        self.misfit = torch.ones_like(self.noise)
        self._prior = state.equaliser.prior

        if isinstance(estimate.estimator, ChannelPrior):
            self.channel_prior = estimate.estimator
        else:
            self.channel_prior = usual_prior(model.channel, model.transmitter.slot.delay_bins)

        gains, self.error = estimate.gains, estimate.error
        if gains is None:  # The estimator gave paths, which need not lie on the grid.
            on_grid = self.channel_prior.estimate(separately(self.samples), model, separately(self.noise))
            gains, self.error = (by_antenna(values, self.antennas) for values in on_grid)
        self.coefficients = model.grid.project(gains) / model.grid.rows

        frames = len(self.samples)
        unknown = Belief(
            self.samples.new_zeros(frames, *state.equaliser.spreading.shape), self.noise.new_ones(frames, 1, 1)
        )
        state.belief = state.posterior = self._in_own_precision(state.belief or unknown)
        self.missed = missed_share(state._symbol_variance())

    @property
    def antennas(self) -> int:
        return self.samples.shape[1]

    @property
    def power(self) -> Tensor:
        """The channel's, with its error's, ``(frame, antenna)``."""
        overlapping = self.model.grid.overlap @ self.coefficients
        return (self.coefficients.conj() * overlapping).real.sum((2, 3)) + self.error

    def keep(self, state: EPState, frames: Tensor) -> None:
        """Go on with the frames of these numbers alone."""
        assert state.belief is not None
        state.belief = Belief(state.belief.mean[frames], state.belief.variance[frames])
        state.posterior = Belief(state.posterior.mean[frames], state.posterior.variance[frames])
        for name in ("samples", "coefficients", "error", "noise", "misfit", "distortion", "missed", "_prior"):
            if (values := getattr(self, name)) is not None:
                setattr(self, name, values[frames])
        self.follow(self.phase[frames], None)

    def before_equalising(self, state: EPState) -> None:
        model = self.model
        self._gains = self.coefficients @ model.grid.basis
        unmodelled = model.unmodelled + model.distortion_share * self.missed[:, 0]
        self._noise_floor = self.noise + model.rate * unmodelled * self.power
        self._rebuilt: Rebuilt | None = None

        samples = self.rotated if self.distortion is None else self.rotated - self._through(self._added_waveforms())
        noise = self._noise_floor + model.rate * self.controls.error_weight * self.error
        observation = observe_gains(model, samples, self._gains, noise)
        state.equaliser = Equaliser(replace(observation, samples=self.samples, _phase=self.phase), self._prior)
        state.received = state.equaliser.observation.received
        state._trusts_belief = False  # Even the prior's belief meets a channel that may be wrong.

    def after_deciding(self, state: EPState) -> None:
        assert state.belief is not None
        state.belief = self._in_own_precision(state.belief)
        state.posterior = self._in_own_precision(state.posterior)

    def drift_matters(self) -> bool:
        noise = self.noise.detach()
        return not noise.is_meta and self.model.drift_variance > _NEGLIGIBLE_DRIFT * float(noise.min())

    def distortion_of(self, symbols: Tensor) -> Tensor:
        """As it leaves the amplifier, ``(frame, waveform, sample)``, because the channel changes in each iteration."""
        return self.model.grid.sampled(self.model.distortion(symbols))

    def compare(self, state: EPState) -> Comparison:
        rebuilt = self.rebuilt(state)
        return Comparison(self._trusted(state, rebuilt.expected), rebuilt.expected, rebuilt.noise[..., None])

    def rebuilt(self, state: EPState) -> Rebuilt:
        """It is worked out once an iteration, when a step first asks for it."""
        if self._rebuilt is None:
            waveforms = self._soft_pilots(state)
            if self.distortion is not None:
                waveforms = [clean + added for clean, added in zip(waveforms, self._added_waveforms(), strict=True)]
            expected = self._through(waveforms)
            self.misfit = power(self._trusted(state, expected) - expected).mean(-1)
            interference = state._symbol_variance()[:, 0] * (1 - self.model.pilot_share) * self.power
            # Wrong decisions would lock in if their variance could fall under what the misfit shows.
            floor = self._noise_floor
            noise = floor + self.model.rate * torch.maximum(interference, self.misfit - floor)
            self._rebuilt = Rebuilt(waveforms, expected, interference, floor, noise)
        return self._rebuilt

    def noise_by_sample(self, rebuilt: Rebuilt) -> Tensor:
        """Its ``noise``, laid out over the samples. A guard is free of the data's part, and so counts for more."""
        data, whole = self.model.profiles
        missed = self.model.rate * self.model.unmodelled * self.power
        from_data = rebuilt.noise - rebuilt.noise_floor
        floor = rebuilt.noise_floor[..., None] + missed[..., None] * (whole - 1)
        return floor + from_data[..., None] * (data / data.mean())

    def _soft_pilots(self, state: EPState) -> list[Tensor]:
        """G s, for x = m_post + extrinsic_weight × (m_belief - m_post).

        The posterior's mean holds the very noise that the channel's fit then sees, and so would confirm a wrong
        channel. The extrinsic belief does not.
        """
        assert state.belief is not None
        symbols = state.posterior.mean[:, None]
        # A single subcarrier's belief is too wild to serve as a pilot. That of a symbol spread over slots is not.
        if isinstance(state.equaliser.spreading, RowSpreading):
            weight = self.controls.extrinsic_weight
            if isinstance(weight, Tensor):
                weight = weight[..., None, None]
            symbols = symbols + weight * (state.belief.mean[:, None] - symbols)
        symbols = separately(symbols.expand(-1, self.antennas, -1, -1))
        excess = power(symbols).mean((1, 2), keepdim=True) / _LARGEST_POWER
        symbols = symbols * excess.clamp_min(1).rsqrt()
        return self.model.grid.waveforms(self.model.data_values(symbols) + self.model.pilot_values)

    def _added_waveforms(self) -> list[Tensor]:
        """The copy of the distortion in the form of `Rebuilt.waveforms`: all antennas hear the same."""
        assert self.distortion is not None
        return list(separately(self.distortion[:, None].expand(-1, self.antennas, -1, -1)).unbind(1))

    def _through(self, waveforms: list[Tensor]) -> Tensor:
        return by_antenna(arriving(self.model.grid, separately(self._gains), waveforms), self.antennas)

    def _trusted(self, state: EPState, expected: Tensor) -> Tensor:
        """The rotated samples as the other steps have cleaned them. Noisy ones are drawn towards ``expected``."""
        samples = self.rotated
        given = state.equaliser.observation.received
        if state.received is not given:
            samples = samples + at_samples(self.model, state.received - given, elsewhere=0).to(samples)
        if (trust := state._trust()) is not None:
            samples = expected + at_samples(self.model, trust, elsewhere=1).to(self.noise) * (samples - expected)
        return samples

    def _in_own_precision(self, belief: Belief) -> Belief:
        """The equaliser may have worked in float64, which the fit does not need."""
        return Belief(belief.mean.to(self.samples), belief.variance.to(self.noise))
