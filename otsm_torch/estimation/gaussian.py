"""A Gaussian prior, for a channel of many rays.

Each delay's gain is then a band-limited Gaussian process. The covariance of the coefficients is taken as the product of
one over the delays and one over the functions of time, C = C_delay ⊗ C_time. Only the leading eigenvectors of C_delay,
its modes, are estimated: about five hold the profile EVA on a frame of 64 by 16 symbols.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from einops import einsum
from torch import Generator, Tensor

from ..support.arithmetic import phasor
from ..support.errors import check_choice
from .evidence import Evidence, Moments
from .model import SignalModel
from .prior import ChannelPrior, noise_beside_pilot
from .refit import Tuning

_PATHS_DRAWN = 2**15
_FEWEST_DRAWS = 64
_MOST_DRAWS = 2048
_INSTANTS_A_FUNCTION = 6
_FLAT_SHARE = 1e-3  # Of the power may lie at any delay and Doppler, so that a channel that differs is not lost.
_FLAT_FRAMES = 2
_MAXIMISATION_STEPS = 5
_MOST_COUPLED = 320  # Coefficients that are solved for together.
_WEAKEST_MODE = 1e-5  # As a share of the power.


@dataclass(frozen=True)
class Spread:
    """The two covariances. Their product has a mean power of 1."""

    over_delays: Tensor
    over_time: Tensor

    def blended(self, other: "Spread", share: float) -> "Spread":
        """With that share of the other."""
        over_delays = torch.lerp(self.over_delays.to(other.over_delays), other.over_delays, share)
        return Spread(over_delays, torch.lerp(self.over_time.to(other.over_time), other.over_time, share))

    @cached_property
    @torch.inference_mode(False)
    def modes(self) -> tuple[Tensor, Tensor]:
        """``(delay, mode)``, and their powers."""
        powers, modes = torch.linalg.eigh(self.over_delays)
        is_kept = powers > _WEAKEST_MODE * powers.sum()
        return modes[:, is_kept], powers[is_kept]

    def moments(self, evidence: Evidence) -> Moments:
        modes, powers = self.modes
        if len(powers) * len(self.over_time) > _MOST_COUPLED:
            return evidence._separable_moments(modes, powers, self.over_time)
        return evidence._moments(modes, torch.kron(torch.diag(powers + 0j), self.over_time.contiguous()))


class GaussianEstimator(ChannelPrior):
    """The linear estimate of a channel whose taps each fade as a Gaussian process.

    Example:
        >>> link = Link(channel=TDL("EVA", rays=16), pilots=SuperimposedPilots())
        >>> link.estimator
        GaussianEstimator(covariance='model')

    Args:
        covariance: ``model`` takes it from the link's channel model. ``frames`` knows only the largest delay and
            Doppler, and estimates it from the pilots of each batch of frames that it is given.
    """

    _estimated: Spread | None = None

    def __init__(self, covariance: str = "model") -> None:
        super().__init__()
        self.covariance = check_choice("estimator.covariance", covariance, ("model", "frames"))

    def posterior(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        moments = self._spread(evidence.model).moments(evidence)
        return moments.mean, evidence._error(moments)

    def _spread(self, model: SignalModel) -> Spread:
        if self.covariance == "frames":
            return self._estimated or flat_spread(model)
        name = "spread", model.grid.key, model.channel, model.timing_offset, model.phase_step, model.frequency_tolerance
        return model.transmitter._memo.get(name, [], lambda: _with_flat_share(spread_of_model(model), model))

    def _for_batch(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> Self:
        if self.covariance == "model" or received.is_meta or not len(received):
            return self
        with torch.no_grad():
            fit = self._from_pilot(received, model, noise_variance)
            pilot = model.grid.waveforms(model.pilot_values[None])
            evidence = Evidence.of(model, fit, pilot, noise_beside_pilot(received, model, noise_variance), Tuning())
            adapted = copy.copy(self)
            adapted._estimated = _with_flat_share(spread_of_frames(evidence), model)
        return adapted

    def _prior_words(self) -> str:
        source = "the channel model" if self.covariance == "model" else "each batch of frames"
        return f"a Gaussian prior, whose covariance comes from {source}"


def flat_spread(model: SignalModel) -> Spread:
    """Of a channel that is as likely at any delay and Doppler that the receiver looks at."""
    grid = model.grid

    def compute() -> Spread:
        paths = grid.path_weights(grid.fine_delays).to("cpu", torch.complex128)
        steering = grid.steering.to(paths)
        return Spread(paths.T @ paths / len(paths), steering @ steering.mH / steering.shape[1])

    return model.transmitter._memo.get(("flat spread", grid.key), [], compute)


def spread_of_model(model: SignalModel) -> Spread:
    """From many draws of the link's channel, seen at a few instants of the frame."""
    grid = model.grid
    transmitter = model.transmitter
    draws = min(max(_FEWEST_DRAWS, _PATHS_DRAWN // len(model.channel.powers)), _MOST_DRAWS)
    paths = model.channel.sample(draws, transmitter.slot.delay_bins, transmitter.slots, Generator())

    count = min(grid.rows, _INSTANTS_A_FUNCTION * len(grid.basis))
    instants = ((torch.arange(count) + 0.5) * grid.rows / count).long()
    weights = grid.path_weights(paths.delays - model.timing_offset).cpu() * paths.gains[..., None].to(torch.complex64)
    speeds = math.tau / grid.period * paths.dopplers.float()
    gains = (weights.mT @ phasor(speeds[..., None] * instants)).to(torch.complex128)

    over_delays = einsum(gains, gains.conj(), "draw d t, draw e t -> d e") / (draws * count)
    over_instants = einsum(gains, gains.conj(), "draw d t, draw d u -> t u")
    over_instants = over_instants * model.carrier_correlation((instants[:, None] - instants).double())
    analysis = torch.linalg.pinv(grid.basis.cpu()[:, instants].T.to(gains))
    over_time = analysis @ over_instants @ analysis.mH
    return Spread(over_delays, over_time / over_time.trace().real)


def spread_of_frames(evidence: Evidence) -> Spread:
    """By expectation maximisation, from the flat prior: each step takes the posteriors' second moments for the next.

    A few frames say little, so the flat prior counts as two frames more.
    """
    spread = flat = flat_spread(evidence.model)
    frames = len(evidence.last)
    for _ in range(_MAXIMISATION_STEPS):
        mean, left_over_delays, left_over_time = spread.moments(evidence)
        over_delays = (mean @ mean.mH + left_over_delays).mean(0)
        over_time = (mean.mT @ mean.conj() + left_over_time).mean(0)
        seen = Spread(over_delays, over_time / over_time.trace().real)
        spread = seen.blended(flat, _FLAT_FRAMES / (frames + _FLAT_FRAMES))
    return spread


def _with_flat_share(spread: Spread, model: SignalModel) -> Spread:
    return spread.blended(flat_spread(model), _FLAT_SHARE)
