"""A neural detector unfolded from `CancellingEP`."""

from functools import partial

from otsm_torch.detection.channel_belief import FixedChannel
from otsm_torch.detection.equaliser import Equaliser
from otsm_torch.detection.loop import EPState, EPStep
from otsm_torch.detection.steps.refining import Cancellation, steps_for

from .unfolded import FEEDBACK_CONTROLS, LearnedCorrection, UnfoldedEP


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
