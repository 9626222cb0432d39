"""Estimating a channel of few paths, which lie on neither the delay grid nor the Doppler grid."""

from dataclasses import replace

from torch import Tensor

from ..channel.paths import PathModel, RandomPaths
from ..waveform.pilots import CombPilots, Pilots
from .base import Estimator
from .classical import BasisEstimator
from .gaussian import GaussianEstimator
from .known import KnownChannel
from .model import SignalModel
from .prior import ChannelPrior, arriving_power, noise_beside_pilot
from .pursuit import MOST_PATHS
from .refit import Fit, Tuning, is_coherent, refit
from .sparse_learning import learn_channel
from .sparse_prior import path_power

_ALWAYS_FEW_PATHS = 6
_UNFOLLOWED_DRIFT = 1 / 40  # A single Doppler does not follow the phase's drift. This share of it stays in the error.


class SparseEstimator(ChannelPrior):
    """The posterior mean of a channel that holds no path, one path or many on each delay, from the pilot alone.

    It knows the largest delay and the largest Doppler, and no more. The data counts as noise. Where the pilot keeps all
    delays and Dopplers apart, as a chirp does, it correlates and denoises each delay by itself. Under any other pilot
    it solves for all delays together, by sparse Bayesian learning, which takes longer.

    Example:
        >>> link = Link(pilots=SuperimposedPilots(), estimator=SparseEstimator())
        >>> samples = link.received(link.draw(4, snr_db=15))
        >>> LMMSE()(link.receive(samples, snr_db=15)).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        rounds: Over all the delays.
    """

    def __init__(self, rounds: int = 3) -> None:
        super().__init__(rounds)

    def _prior_words(self) -> str:
        return "the prior of a few paths"

    def _from_pilot(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> Fit:
        grid = model.grid
        channel_power = arriving_power(received, noise_variance)
        noise = noise_beside_pilot(received, model, noise_variance)
        if model.has_guard or is_coherent(model):
            pilot = grid.waveforms(model.pilot_values[None])
            fit = Fit(*learn_channel(grid, received, pilot, noise, path_power(grid, channel_power), self.rounds), None)
        else:
            fit = super()._from_pilot(received, model, noise_variance)
        return replace(fit, error=fit.error + _UNFOLLOWED_DRIFT * model.drift_variance * channel_power)

    def _refit(self, model: SignalModel, fit: Fit, waveforms: list[Tensor], noise: Tensor, tuning: Tuning) -> Fit:
        return refit(model.grid, fit, waveforms, noise, tuning)


def has_many_paths(channel: PathModel, delay_bins: int) -> bool:
    """Whether the paths are too many to find one by one, or crowd more than two to a whole delay."""
    if isinstance(channel, RandomPaths):  # Each has a delay to itself.
        return False
    room = 2 * (channel.longest_delay(delay_bins) + 1)
    return len(channel.powers) > min(max(_ALWAYS_FEW_PATHS, room), MOST_PATHS)


def usual_prior(channel: PathModel, delay_bins: int) -> ChannelPrior:
    """The prior that suits a channel."""
    return GaussianEstimator() if has_many_paths(channel, delay_bins) else SparseEstimator()


def usual_estimator(pilots: Pilots | None, channel: PathModel, delay_bins: int) -> Estimator:
    """The estimator of a link that names none."""
    if pilots is None:
        return KnownChannel()
    return BasisEstimator() if isinstance(pilots, CombPilots) else usual_prior(channel, delay_bins)
