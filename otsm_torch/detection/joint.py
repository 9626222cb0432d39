"""Detection and channel estimation in turn. `fitted_channel` has the equations."""

import copy

import torch
from torch import Tensor

from ..estimation.antennas import by_antenna, separately
from ..estimation.base import Estimator
from ..estimation.model import SignalModel
from ..estimation.observation import Observation
from ..support.arithmetic import power
from ..support.errors import check_count, check_flag, check_number
from ..support.precision import exact
from .blind import search_channels
from .checks import MAX_ITERATIONS
from .ep import PhaseTrackingEP
from .equaliser import Equaliser
from .fitted_channel import FittedChannel
from .loop import EPState, EPStep, TakesSteps, run_ep
from .steps.early_exit import EarlyExit
from .steps.feedback import Feedback
from .steps.refining import ChannelEstimation, NoiseTracking, steps_for

_VARIANCE_SCALE = 0.9
_LOST_MISFIT = 2.0  # A frame is lost if its misfit is over this many times what noise explains.
_MOST_RESTARTS = 256


class JointEP(TakesSteps):
    """Alternates EP and an estimate of the channel, under the prior of the link's estimator. It needs pilots.

    Each iteration equalises the frame, takes the pilot and the soft data as what was sent, fits the channel to them and
    follows the phase's drift. A frame leaves the loop once its symbols have settled and explain its samples. On a coded
    link the decoder's feedback sharpens the soft data, and so the channel. Under an amplifier it also rebuilds
    the distortion, as `CancellingEP` does. Given the channel, it is `PhaseTrackingEP` with that one's own defaults.

    Example:
        >>> frames = Link(pilots=SuperimposedPilots()).sample(4, snr_db=15)
        >>> JointEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        iterations: The most iterations.
        damping: The weight of each new belief about the symbols.
        tolerance: A frame has settled when its soft symbols change by less than this mean square.
        track_noise: Estimate the noise level too, and take the one that was given only as a start.
        restarts: A frame that ends with over twice the misfit that noise explains is tried this many more times, from
            channels that the data's own statistics suggest. The best fit counts. This allows a weaker pilot.
    """

    def __init__(
        self,
        iterations: int = 40,
        damping: float = 0.8,
        tolerance: float = 1e-3,
        track_noise: bool = False,
        restarts: int = 0,
    ) -> None:
        super().__init__()
        self.iterations = check_count("detector.iterations", iterations, 1, MAX_ITERATIONS)
        self.damping = check_number("detector.damping", damping, 0.01, 1)
        self.tolerance = check_number("detector.tolerance", tolerance, 0, 1)
        self.track_noise = check_flag("detector.track_noise", track_noise)
        self.restarts = check_count("detector.restarts", restarts, 0, _MOST_RESTARTS)

    @exact
    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        equaliser = Equaliser(observation, prior)
        if observation.pilots is None:
            return PhaseTrackingEP()._detect(equaliser, self._extra_steps)
        start = EPState(equaliser)
        channel = FittedChannel(observation.pilots, start)
        result = self._run(start, channel)
        llr = result.llr
        if not self.restarts or llr.is_meta:
            return llr

        lost = _lost_frames(channel, result.misfit)
        # In parts, so that the restarts need no more memory than the batch.
        frames_at_once = max(1, len(llr) // self.restarts)
        for frames in lost.split(frames_at_once) if len(lost) else ():
            retried, misfit = self._restart(copy.copy(start), copy.copy(channel), frames)
            better = misfit < result.misfit[frames]
            llr = llr.index_put((frames[better],), retried[better])
        return llr

    def _run(self, start: EPState, first_channel: FittedChannel) -> EarlyExit:
        """The results of the loop from these two, which stay as they are."""
        channel = copy.copy(first_channel)
        extra_steps = self._extra_steps()
        feedback = Feedback(self.damping, by_precision=False, variance_scale=_VARIANCE_SCALE)
        results = EarlyExit(channel, start.equaliser.observation.bits_per_frame, self.tolerance, extra_steps)
        steps = [*self._steering(feedback, results), feedback, *steps_for(channel), ChannelEstimation(channel)]
        if self.track_noise:
            steps.append(NoiseTracking(channel))
        run_ep(copy.copy(start), [*steps, *extra_steps, results], self.iterations, decide_last=True)
        return results

    def _steering(self, feedback: Feedback, results: EarlyExit) -> list[EPStep]:
        """A network's steps, which set the factors of the others."""
        return []

    def _restart(self, start: EPState, channel: FittedChannel, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The LLRs and the misfit of each of these frames' best restart."""
        channel.keep(start, frames.repeat(self.restarts))
        found = search_channels(channel.model, separately(channel.samples), separately(channel.noise), self.restarts)
        channel.coefficients = by_antenna(found.coefficients, channel.antennas)
        channel.error = by_antenna(found.error, channel.antennas)
        with torch.no_grad():
            tries = self._run(start, channel)

        misfit, best_restart = tries.misfit.view(self.restarts, -1).min(0)
        best = best_restart * len(frames) + torch.arange(len(frames), device=frames.device)
        if not torch.is_grad_enabled():
            return tries.llr[best], misfit
        channel.keep(start, best)  # Only the best is run again, for its gradient.
        return self._run(start, channel).llr, misfit


@torch.no_grad()
@exact
def noise_level(estimator: Estimator, samples: Tensor, model: SignalModel) -> Tensor:
    """The noise variance of each frame's samples: what is left once its channel and its data explain all they can."""
    first_guess = (0.1 * power(samples).mean(1)).clamp_min(1e-9)
    observation = estimator(samples, model, first_guess)
    start = EPState(Equaliser(observation))
    return JointEP(tolerance=1e-5, track_noise=True)._run(start, FittedChannel(observation.pilots, start)).noise


def _lost_frames(start: FittedChannel, misfit: Tensor) -> Tensor:
    """The numbers of the frames that ended with far more misfit than noise explains."""
    floor = start.noise + start.model.rate * start.model.unmodelled * power(start.samples).mean(-1)
    return (misfit > _LOST_MISFIT * floor.mean(1)).nonzero()[:, 0]
