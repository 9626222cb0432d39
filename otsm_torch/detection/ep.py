"""Expectation propagation, and its special case VAMP. `loop` has the equations."""

from torch import Tensor

from ..estimation.observation import Observation
from ..support.errors import check_count, check_number
from ..support.idle import warn_if_changed
from ..support.precision import exact
from .checks import MAX_ITERATIONS
from .equaliser import Equaliser
from .loop import EPState, EPStep, TakesSteps, run_ep
from .steps.feedback import Feedback, FrameFeedback
from .steps.widening import RegularisedStart, Widening, is_dense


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
        equaliser = Equaliser(observation, prior)
        steps: list[EPStep] = [self._feedback(self.damping, by_precision=True)]
        if is_dense(observation.mapping):
            if self.iterations > 3:  # Later solves must make up for what the first leaves out.
                steps.append(RegularisedStart())
            steps.append(Widening())
        return equaliser.llr(self._run(equaliser, steps).estimate)

    def _run(self, equaliser: Equaliser, steps: list[EPStep], decide_last: bool = False) -> EPState:
        state = EPState(equaliser)
        run_ep(state, [*steps, *self._extra_steps()], self.iterations, decide_last)
        return state


class VAMP(EP):
    """Vector approximate message passing: EP whose denoiser sends back one variance for the whole frame.

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> VAMP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])
    """

    _feedback = FrameFeedback
