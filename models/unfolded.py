"""Neural detectors unfolded from expectation propagation, in the manner of He, Wen, Jin and Li (2020).

Each iteration has a small network. From how detection stands, it corrects the equaliser's estimate (m, v):

    m ← (1 - a - b) m + a m_earlier + b m_matched,    v ← v exp(2c)

and sets the factors of the feedback. All its outputs start at zero, which is EP with a damping of 0.95.
"""

import math
from functools import partial

import torch
from torch import Tensor, nn

from otsm_torch.detection.channel_belief import FixedChannel
from otsm_torch.detection.checks import MAX_ITERATIONS
from otsm_torch.detection.equaliser import Belief, Equaliser
from otsm_torch.detection.loop import EPState, EPStep, TakesSteps, run_ep
from otsm_torch.detection.steps.feedback import next_belief
from otsm_torch.detection.steps.refining import Cancellation, steps_for
from otsm_torch.estimation.observation import Observation
from otsm_torch.support.arithmetic import power
from otsm_torch.support.errors import check_count

from .layers import perceptron, squash

_UNTRAINED_DAMPING = math.log(0.95 / 0.05)  # As a logit.
FEEDBACK_CONTROLS = 3


class Denoiser(nn.Module):
    """Reads how detection stands in each delay row and in the frame, and corrects the equaliser's estimate.

    It mixes in the estimate before, and the matched filter's with the soft decisions cancelled, and
    says how noisy the mix is. It sees only ratios, so the same weights serve any SNR and frame size.

    Args:
        width: Of the hidden layers.
        controls: How many more values to give for each row.
    """

    def __init__(self, width: int, controls: int) -> None:
        super().__init__()
        self.network = perceptron(14, width, 3 + controls)

    def forward(self, state: EPState, earlier: Belief) -> tuple[Belief, list[Tensor]]:
        """The corrected estimate, and the controls: each is ``(batch, 1, delay)``, between -1 and 1."""
        estimate = state.estimate
        posterior = state.equaliser.decide(estimate)
        unexplained = state.equaliser.unexplained(posterior.mean, state.received)
        features = _features(state, posterior, unexplained)
        outputs = self.network(features.to(next(self.parameters()).dtype)).to(features)
        earlier_weight, matched_weight, log_scale, *controls = outputs.tanh().movedim(-1, 0).contiguous()

        matched = posterior.mean + unexplained
        own_weight = 1 - earlier_weight - matched_weight
        mean = estimate.mean * own_weight + earlier.mean * earlier_weight + matched * matched_weight
        return Belief(mean, estimate.variance * (2 * log_scale).exp()), controls


@torch.no_grad()
def _features(state: EPState, posterior: Belief, unexplained: Tensor) -> Tensor:
    """Seven ratios for each row, and their means over the frame."""
    equaliser = state.equaliser
    estimate = state.estimate
    share = equaliser.spreading.share
    prior_variance = torch.ones_like(estimate.variance) if state.belief is None else state.belief.variance
    symbol_snr = equaliser.column_power / equaliser.noise
    # These two are about 1 if the estimate is as noisy as it claims, and if the decisions are right.
    scatter = (share(power(estimate.mean - posterior.mean)) + posterior.variance) / estimate.variance
    misfit = share(power(unexplained)) * symbol_snr
    ratios = [
        estimate.variance,
        posterior.variance,
        posterior.variance / estimate.variance,
        prior_variance,
        estimate.variance * symbol_snr,
        scatter,
        misfit,
    ]
    by_row = torch.stack(torch.broadcast_tensors(*ratios), -1).clamp_max(1000)
    by_frame = by_row.mean((1, 2), keepdim=True).expand_as(by_row)
    return squash(torch.cat([by_row, by_frame], -1))


class LearnedCorrection(EPStep):
    """Corrects each iteration's estimate with that iteration's network, and feeds back under its controls.

    Attributes:
        earlier: The last iteration's estimate, as the equaliser gave it.
    """

    earlier: Belief

    def __init__(self, denoisers: list[nn.Module]) -> None:
        self.denoisers = denoisers

    def before_deciding(self, state: EPState) -> None:
        earlier = self.earlier if state.iteration else state.estimate
        self.earlier = state.estimate
        state.estimate, self.controls = self.denoisers[state.iteration](state, earlier)

    def after_deciding(self, state: EPState) -> None:
        log_ratio, log_variance, damping_shift = self.controls[:FEEDBACK_CONTROLS]
        posterior = state.posterior
        ratio = (posterior.variance / state.estimate.variance * log_ratio.exp()).clamp_max(0.9)
        scaled = Belief(posterior.mean, posterior.variance * (2 * log_variance).exp())
        damping = torch.sigmoid(_UNTRAINED_DAMPING + 5 * damping_shift)
        state.belief = next_belief(state.belief, state.estimate, scaled, damping, ratio)

    def frame_controls(self) -> list[Tensor]:
        """The controls that the feedback leaves to other steps, as their means over each frame."""
        return [control.mean((1, 2), keepdim=True) for control in self.controls[FEEDBACK_CONTROLS:]]


class UnfoldedEP(TakesSteps):
    """EP whose damping, variances and denoiser are set row by row by small networks. Untrained, it is nearly EP.

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> UnfoldedEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        solves: How often each frame is equalised.
        width: Of each network's hidden layers.
    """

    _controls = FEEDBACK_CONTROLS

    def __init__(self, solves: int = 4, width: int = 24) -> None:
        super().__init__()
        self.solves = check_count("detector.solves", solves, 1, MAX_ITERATIONS)
        check_count("detector.width", width, 1, 4096)
        self.steps = nn.ModuleList(Denoiser(width, self._controls) for _ in range(solves - 1))
        self.readout = Denoiser(width, 0)

    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        equaliser = Equaliser(observation, prior)
        steps = self._steps(equaliser, LearnedCorrection([*self.steps, self.readout]))
        return equaliser.llr(run_ep(EPState(equaliser), [*steps, *self._extra_steps()], self.solves).estimate)

    def _steps(self, equaliser: Equaliser, correction: LearnedCorrection) -> list[EPStep]:
        return [correction]


class LearnedCancellation(Cancellation):
    """Two controls set how much of the copy is taken away, and how much distortion is believed to be left."""

    def __init__(self, channel: FixedChannel, correction: LearnedCorrection) -> None:
        super().__init__(channel)
        self.correction = correction

    def after_deciding(self, state: EPState) -> None:
        strength, log_variance = self.correction.frame_controls()
        self.rebuild(state, strength=1 + strength, variance_scale=(2 * log_variance).exp())


class CancellingNetwork(UnfoldedEP):
    """`UnfoldedEP` that takes the amplifier's distortion away in each iteration, as far as it trusts its copy.

    Example:
        >>> frames = Link(amplifier=Rapp(3)).sample(4, snr_db=15)
        >>> CancellingNetwork()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        solves: How often each frame is equalised.
        width: Of each network's hidden layers.
    """

    _controls = FEEDBACK_CONTROLS + 2

    def __init__(self, solves: int = 10, width: int = 24) -> None:
        super().__init__(solves, width)

    def _steps(self, equaliser: Equaliser, correction: LearnedCorrection) -> list[EPStep]:
        learned = partial(LearnedCancellation, correction=correction)
        return [correction, *steps_for(FixedChannel(equaliser, tracks=False), cancellation=learned)]
