"""Expectation propagation under the observation's channel. `loop` has the equations."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor

from ..estimation.observation import Observation
from ..support.errors import check_count, check_number
from ..support.idle import warn_if_changed
from ..support.precision import exact
from .channel_belief import FixedChannel
from .checks import MAX_ITERATIONS
from .equaliser import Equaliser
from .loop import EPState, EPStep, TakesSteps, run_ep
from .steps.feedback import Feedback, FrameFeedback
from .steps.refining import steps_for
from .steps.widening import RegularisedStart, Widening, is_dense

ExtraSteps = Callable[[], list[EPStep]]


class EP(TakesSteps):
    """Expectation propagation, with one variance for each delay row.

    It alternates an LMMSE equaliser and soft decisions, and each passes on only what it did not get from the other.

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> EP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        iterations: How often each frame is equalised. Once is LMMSE.
        damping: The weight of each new message's precision and precision-weighted mean; 1 is undamped.
    """

    _feedback = Feedback

    def __init__(self, iterations: int = 10, damping: float = 0.6) -> None:
        super().__init__()
        self.iterations = check_count("detector.iterations", iterations, 1, MAX_ITERATIONS)
        self.damping = check_number("detector.damping", damping, 0.01, 1)
        if iterations == 1:
            warn_if_changed(EP, "detector.", "with one iteration", damping=damping)

    @exact
    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        return self._detect(Equaliser(observation, prior), self._extra_steps)

    def _detect(self, equaliser: Equaliser, extra_steps: ExtraSteps) -> Tensor:
        steps = [self._feedback(self.damping, by_precision=True), *self._steps(equaliser), *extra_steps()]
        return equaliser.llr(run_ep(EPState(equaliser), steps, self.iterations).estimate)

    def _steps(self, equaliser: Equaliser) -> list[EPStep]:
        if not is_dense(equaliser.observation.mapping):
            return []
        has_later_solves = self.iterations > 3  # They must make up for what the first leaves out.
        return [RegularisedStart(), Widening()] if has_later_solves else [Widening()]


class VAMP(EP):
    """Vector approximate message passing: EP whose denoiser sends back one variance for the whole frame.

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> VAMP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])
    """

    _feedback = FrameFeedback


class CancellingEP(EP):
    """EP that knows the transmitter's peak reducer and amplifier. Without an amplifier it is plain `EP`.

    After each iteration it sends its soft symbols through the same steps, and takes their distortion out of the
    samples. `PhaseTrackingEP` and `JointEP` do this too.

    Example:
        >>> frames = Link(amplifier=Rapp(3)).sample(4, snr_db=15)
        >>> CancellingEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        iterations: How often each frame is equalised.
        damping: The weight of each new message; 1 is undamped.
    """

    def __init__(self, iterations: int = 10, damping: float = 0.6) -> None:
        super().__init__(iterations, damping)

    def _steps(self, equaliser: Equaliser) -> list[EPStep]:
        if equaliser.observation.distortion is None:
            return super()._steps(equaliser)
        return steps_for(FixedChannel(equaliser, tracks=False))


class PhaseTrackingEP(CancellingEP):
    """EP with a phase smoother in each iteration, run from several guesses of the drift. The best fit wins.

    It cancels an amplifier's distortion too. Where the phase is known it is `CancellingEP`.

    Example:
        >>> frames = Link(phase_known=False).sample(4, snr_db=15)
        >>> PhaseTrackingEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        iterations: How often each frame is equalised, for each start.
        damping: The weight of each new message; 1 is undamped.
        starts: Steady drifts to start from, spread evenly about zero.
        spacing: Between two starts at the frame's end, in standard deviations of the drift.
    """

    def __init__(self, iterations: int = 10, damping: float = 0.6, starts: int = 5, spacing: float = 1.3) -> None:
        super().__init__(iterations, damping)
        self.starts = check_count("detector.starts", starts, 1, 1000)
        self.spacing = check_number("detector.spacing", spacing)
        if starts == 1:
            warn_if_changed(PhaseTrackingEP, "detector.", "with one start", spacing=spacing)

    def _detect(self, equaliser: Equaliser, extra_steps: ExtraSteps) -> Tensor:
        if equaliser.observation.drift_variance is None:
            return super()._detect(equaliser, extra_steps)
        unstarted = FixedChannel(equaliser, tracks=True)
        llrs = []
        costs = []
        for start in range(self.starts):
            channel = _on_steady_drift(unstarted, slope=(start - (self.starts - 1) / 2) * self.spacing)
            steps = [Feedback(self.damping, by_precision=False), *steps_for(channel), *extra_steps()]
            state = run_ep(EPState(equaliser), steps, self.iterations, decide_last=True)
            llrs.append(equaliser.llr(state.estimate))
            costs.append(channel.cost(state))
        best = torch.stack(costs).argmin(0)
        return torch.stack(llrs).take_along_dim(best[None, :, None], 0)[0]


def _on_steady_drift(unstarted: FixedChannel, slope: float) -> FixedChannel:
    """A copy that starts on a straight line from zero, which ends at ``slope`` standard deviations of the drift."""
    assert unstarted.smoother is not None
    prior_variance = unstarted.smoother.prior_variance
    phase = slope * prior_variance / prior_variance[-1].sqrt()
    # Given its last value, the drift is a Brownian bridge, whose mean variance is a sixth of that value's.
    variance = (prior_variance[-1] / 6).expand(len(unstarted.samples), 1, 1)
    channel = copy.copy(unstarted)
    channel.follow(phase.expand_as(unstarted.phase), variance)
    return channel
