"""A neural receiver unfolded from `JointEP`."""

from functools import partial

import torch
from torch import Tensor, nn

from otsm_torch.detection.fitted_channel import Controls
from otsm_torch.detection.joint import JointEP
from otsm_torch.detection.loop import EPState, EPStep
from otsm_torch.detection.steps.early_exit import EarlyExit
from otsm_torch.detection.steps.feedback import Feedback
from otsm_torch.estimation.antennas import separately
from otsm_torch.estimation.sparse_prior import split_by_kind
from otsm_torch.support.errors import check_count

from .layers import perceptron, squash

_LARGEST_GRADIENT = 0.3  # Over the number of frames, for each frame's state.
_PRIOR_FEATURES = [3, 7]  # Of the frame's features, the channel's prior sees the symbols' variance and the iteration.


class JointNetwork(JointEP):
    """`JointEP` whose factors and channel prior are set by small networks. Untrained, it is `JointEP`.

    One network reads each frame's state and sets the damping and the other factors of that iteration. Two more make
    the channel's denoiser: they weigh what each delay may hold, and each Doppler. They see only ratios, and all
    iterations share their weights, so these serve any SNR, any frame size and any number of iterations.
    In training mode, each frame's gradient is capped between iterations.

    Example:
        >>> frames = Link(pilots=SuperimposedPilots()).sample(4, snr_db=15)
        >>> JointNetwork()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        iterations: The most iterations.
        width: Of each network's hidden layers.
        tolerance: A frame has settled when its soft symbols change by less than this mean square.
        track_noise: Estimate the noise level too, and take the one that was given only as a start.
        restarts: How many more times a lost frame is tried, as in `JointEP`.
    """

    def __init__(
        self,
        iterations: int = 40,
        width: int = 24,
        tolerance: float = 1e-3,
        track_noise: bool = False,
        restarts: int = 0,
    ) -> None:
        super().__init__(iterations, tolerance=tolerance, track_noise=track_noise, restarts=restarts)
        check_count("detector.width", width, 1, 4096)
        self.knobs = perceptron(8, width, 7)
        self.delays = perceptron(8, width, 5)
        self.dopplers = perceptron(1, width, 1)

    def _steering(self, feedback: Feedback, results: EarlyExit) -> list[EPStep]:
        return [LearnedControls(self, feedback, results)]


class LearnedControls(EPStep):
    """Sets each iteration's feedback and `Controls` from how the frame stands."""

    def __init__(self, network: JointNetwork, feedback: Feedback, results: EarlyExit) -> None:
        self.network = network
        self.feedback = feedback
        self.results = results
        self.channel = results.channel
        self.usual_variance_scale = feedback.variance_scale

    def before_equalising(self, state: EPState) -> None:
        if state.iteration == 0:
            self.largest_gradient = _LARGEST_GRADIENT / len(state.equaliser.observation)
        if self.network.training:
            self._cap_gradients(state)
        features = self._features(state)
        outputs = _bounded(self.network.knobs, features).unbind(-1)
        error_weight, variance_scale, damping, extrinsic_weight, fit_noise_scale, step_size, retention = outputs

        damping_logit = features.new_tensor(self.network.damping).logit() + 3 * damping
        self.feedback.damping = _per_frame(torch.sigmoid(damping_logit))
        self.feedback.variance_scale = _per_frame(_scaled(self.usual_variance_scale, 0.7 * variance_scale))

        usual = Controls()
        dopplers = len(self.channel.model.grid.dopplers)
        squared_doppler = torch.linspace(-1, 1, dopplers, device=features.device).square()[:, None]
        by_doppler = 2 * _bounded(self.network.dopplers, (4 * squared_doppler - 2).to(features))[:, 0]
        prior_features = separately(features)[:, None, _PRIOR_FEATURES]
        self.channel.controls = Controls(
            error_weight=_scaled(usual.error_weight, 1.5 * error_weight),
            extrinsic_weight=usual.extrinsic_weight + 0.3 * extrinsic_weight,
            fit_noise_scale=_scaled(usual.fit_noise_scale, fit_noise_scale),
            step_size=_scaled(usual.step_size, 0.5 * step_size),
            retention=usual.retention + 0.5 * retention,
            learned_prior=partial(self._learned_prior, prior_features, by_doppler),
        )

    def _learned_prior(
        self, frame_features: Tensor, by_doppler: Tensor, logits: Tensor, snr: Tensor, noise_share: Tensor
    ) -> Tensor:
        """Each delay's logits, sharpened, and shifted by kind and by Doppler."""
        with torch.no_grad():
            best_of_kind = torch.stack([kind.amax(-1) for kind in split_by_kind(logits)], -1)
            margins = best_of_kind - best_of_kind.amax(-1, keepdim=True)
            shape = (*logits.shape[:2], -1)
            features = [
                margins.asinh() / 2,
                squash(snr.amax(-1, keepdim=True)),
                squash(noise_share).expand(shape),
                frame_features.expand(shape),
            ]
        nothing, strong, weak, many, sharpness = _bounded(self.network.delays, torch.cat(features, -1)).split(1, -1)
        shifts = torch.cat([3 * nothing, 3 * strong + by_doppler, 3 * weak + by_doppler, 3 * many], -1)
        return _scaled(logits, 0.7 * sharpness) + shifts

    def _cap_gradients(self, state: EPState) -> None:
        """In a frame that wanders, the gradient grows with each iteration, and would drown the other frames'."""
        channel = self.channel
        belief = state.belief
        assert belief is not None
        for carried in (channel.coefficients, channel.error, channel.phase, belief.mean, belief.variance):
            if carried.requires_grad:
                carried.register_hook(partial(_capped, largest=self.largest_gradient))

    @torch.no_grad()
    def _features(self, state: EPState) -> Tensor:
        """Eight ratios for each antenna of each frame, ``(frame, antenna, 8)``."""
        assert state.belief is not None
        channel = self.channel
        channel_power = channel.power
        noise = channel.noise / channel.model.rate
        symbol_variance = state._symbol_variance()[:, 0]
        ratios = [
            noise / channel_power,
            channel.error / channel_power,
            channel.error / noise,
            symbol_variance,
            state.belief.variance.mean((1, 2))[:, None],
            channel.misfit / (channel.noise + symbol_variance * channel_power),
            self.results.change,
            torch.full_like(noise, 1 / (state.iteration + 1)),
        ]
        return squash(torch.stack(torch.broadcast_tensors(*ratios), -1).clamp_max(1000))


def _per_frame(control: Tensor) -> Tensor:
    """The mean over the antennas, shaped to scale symbols."""
    return control.mean(1)[:, None, None]


def _bounded(network: nn.Module, features: Tensor) -> Tensor:
    """The network's outputs, between -1 and 1, in the features' precision."""
    return network(features.to(next(network.parameters()))).to(features).tanh()


def _scaled(value: Tensor | float, log_factor: Tensor) -> Tensor:
    return value * log_factor.exp()


def _capped(gradient: Tensor | None, largest: float) -> Tensor | None:
    if gradient is None:
        return None
    size = torch.linalg.vector_norm(gradient, dim=tuple(range(1, gradient.ndim)), keepdim=True)
    return gradient * (largest / size.clamp_min(largest))
