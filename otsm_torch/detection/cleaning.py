"""Cleaning the samples of a disturbance, inside any detector that runs the EP loop.

The belief (m, V) about the symbols predicts each sample, and says how sure that is:

    z = A U m,    v = |A|² V

The miss r - z would be CN(0, v + N0) in clean air. A detector judges from the misses what to take from each sample, and
how much more noise than N0 is left in it. That is the output stage of generalised AMP (Rangan, 2011).
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor, nn

from ..estimation.base import Estimator
from ..estimation.observation import Observation
from ..estimation.side_information import PilotEstimate
from ..kernels.matrix import Matrix
from ..support.arithmetic import phasor, power
from ..support.errors import SettingError
from ..support.precision import exact
from .equaliser import Equaliser
from .joint import JointEP
from .loop import EPState, EPStep, TakesSteps

_MEDIAN_OVER_MEAN = 0.693  # Of a complex Gaussian's power: ln 2.


@dataclass(frozen=True)
class Misses:
    """The samples beside their prediction. Tensors broadcast against ``(frame, antenna, sample)``.

    Attributes:
        samples: r, as it arrived. So its real and imaginary parts are a converter's I and Q.
        miss: r - z, less what has been taken away so far.
        uncertainty: v.
        noise: N0, and what has been added to it so far.
        rate: Received samples for each one sent.
        seen: 1 for the samples that the detector uses. For those of a prefix it is 0, and so is the miss.
        lines: The sinusoids that have been taken away.
        spectrum_kept: The share of each frequency that has been kept, by the bins of an FFT.
    """

    samples: Tensor
    miss: Tensor
    uncertainty: Tensor
    noise: Tensor
    rate: int
    seen: Tensor
    lines: tuple[Tensor, ...] = ()
    spectrum_kept: Tensor | float = 1.0

    @cached_property
    def variance(self) -> Tensor:
        """Of the miss, if no disturbance is left in it."""
        return self.uncertainty + self.noise

    @cached_property
    def density(self) -> Tensor:
        """Likewise its periodogram's mean in the signal's band, where all of the prediction's error lies."""
        return self.rate * self.uncertainty.mean(-1, keepdim=True) + self.noise.mean(-1, keepdim=True)


Cleaner = Callable[[Misses], Misses]


class CleaningDetector(TakesSteps):
    """Runs another detector with a `Cleaning` step in its loop. A subclass defines the cleaner."""

    def __init__(self, receiver: nn.Module | None) -> None:
        super().__init__()
        self.receiver = JointEP() if receiver is None else _checked(receiver)

    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        return self._detect(observation, prior, self._cleaner(observation))

    def around(self, receiver: nn.Module) -> Self:
        """The same cleaning, with any weights that it has, in the loop of another detector."""
        other = copy.deepcopy(self)
        other.receiver = _checked(receiver)
        other._remember(receiver=receiver)
        return other

    @exact
    def _detect(self, observation: Observation, prior: Tensor | None, clean: Cleaner) -> Tensor:
        def extra_steps() -> list[EPStep]:
            return [Cleaning(clean, self._is_due), *self.receiver._extra_steps(), *self._extra_steps()]

        if observation.pilots is not None:
            observation = _estimated_after_cleaning(observation.pilots, clean)
        receiver = copy.copy(self.receiver)  # It shares the weights, and other threads may be running the original.
        vars(receiver)["extra_steps"] = extra_steps
        return receiver(observation, prior)

    def _cleaner(self, observation: Observation) -> Cleaner:
        return self._clean

    def _clean(self, misses: Misses) -> Misses:
        raise NotImplementedError

    def _is_due(self, iteration: int) -> bool:
        """Whether to judge the misses anew in this iteration. It must hold for the first."""
        return True


def _checked(receiver: nn.Module) -> TakesSteps:
    if not isinstance(receiver, TakesSteps) or isinstance(receiver, CleaningDetector):
        raise SettingError(
            f"detector.receiver must run the EP loop, without a cleaning of its own, and {type(receiver).__name__} "
            "does not: give EP, JointEP or one of their networks"
        )
    return receiver


class Cleaning(EPStep):
    """Gives the equaliser the samples and the noise variances that a cleaner leaves.

    Args:
        clean: Judges the misses.
        is_due: Whether to judge them anew in the iteration of that number. If not, the last result holds.
    """

    _follows_batch = True

    def __init__(self, clean: Cleaner, is_due: Callable[[int], bool]) -> None:
        self._clean = clean
        self._is_due = is_due
        self._equaliser: Equaliser | None = None
        self._noise: Tensor | None = None

    def before_equalising(self, state: EPState) -> None:
        equaliser = state.equaliser
        observation = equaliser.observation
        has_new_channel = equaliser is not self._equaliser
        if has_new_channel:
            self._equaliser = equaliser
            self._squared_matrix: Matrix | None = None
            self._turn = observation._turn()

        is_due = self._is_due(state.iteration)
        if is_due:
            given = self._misses(state)
            cleaned = self._clean(given)
            self._taken = given.miss - cleaned.miss
            self._added_noise = observation._as_rows((cleaned.noise - given.noise).expand(given.miss.shape))
        if is_due or has_new_channel:
            state._taken = observation._as_rows(self._taken * self._turn.conj()).to(state.received)
        if is_due or equaliser.noise is not self._noise:  # The same variances again save the equaliser a new AᴴA.
            self._noise = equaliser.noise
            self._variance = state.noise_variance + self._added_noise.to(self._noise)

        assert state._taken is not None
        taken = state._taken if state._drift is None else state._taken * phasor(-state._drift)
        state.received = state.received - taken
        state.noise_variance = self._variance

    def _keep(self, frames: Tensor) -> None:
        self._taken = self._taken[frames]
        self._added_noise = self._added_noise[frames]

    def _misses(self, state: EPState) -> Misses:
        equaliser = state.equaliser
        observation = equaliser.observation
        miss = state.received
        if state.belief is not None:
            miss = miss - observation.matrix @ equaliser.spreading.spread(state.belief.mean.to(miss))
        if state._drift is not None:
            miss = miss * phasor(state._drift)
        miss = observation._as_samples(miss) * self._turn
        uncertainty = self._uncertainty(state)
        return Misses(
            samples=miss if observation.samples is None else observation.samples.to(miss),
            miss=miss,
            uncertainty=observation._as_samples(uncertainty),
            noise=equaliser.noise,
            rate=1 if observation._model is None else observation._model.rate,
            seen=observation._as_samples(torch.ones_like(uncertainty[:1])),
        )

    def _uncertainty(self, state: EPState) -> Tensor:
        """v = |A|² V, where V includes what an unknown phase does to the symbols."""
        equaliser = state.equaliser
        spreading = equaliser.spreading
        matrix = equaliser.observation.matrix
        belief = state.belief
        by_group = torch.ones_like(equaliser.noise) if belief is None else belief.variance
        drift = equaliser.drift if state.phase_variance is None else state.phase_variance
        if drift is not None and belief is not None:
            by_group = by_group + drift * spreading.share(power(belief.mean))

        by_group = by_group.expand(-1, -1, spreading.shape[1])
        holds_no_data = spreading.expand(torch.zeros_like(by_group[:1]))
        by_column = (spreading.expand(by_group) - holds_no_data).expand(*matrix.batch, matrix.size)
        if self._squared_matrix is None:
            self._squared_matrix = matrix.with_taps(matrix.taps * matrix.taps.conj())
        return (self._squared_matrix @ by_column.to(matrix.taps)).real.contiguous()


def _estimated_after_cleaning(first: PilotEstimate, clean: Cleaner) -> Observation:
    """The observation with a channel that is estimated from cleaned samples. Its own samples stay as they arrived."""
    assert isinstance(first.estimator, Estimator)
    given = _before_any_estimate(first)
    cleaned = clean(given)
    inflation = cleaned.variance / given.variance
    trust = (inflation.median(-1, keepdim=True).values / inflation).clamp_max(1)
    samples = cleaned.miss * trust

    again = first.estimator(samples.squeeze(1), first.model, first.thermal_variance)
    assert again.pilots is not None
    return replace(
        again,
        received=again.received + again._as_rows(first.samples - samples),
        pilots=replace(again.pilots, samples=first.samples),
        samples=first.samples,
    )


def _before_any_estimate(first: PilotEstimate) -> Misses:
    """Nothing is predicted yet, so the whole signal is the miss. Its power is a median, which impulses hardly move."""
    noise = first.thermal_variance[..., None]
    samples = first.samples
    whole_power = power(samples).median(-1, keepdim=True).values / _MEDIAN_OVER_MEAN
    signal_power = (whole_power - noise).clamp_min(0.01)

    # An embedded pilot is no impulse, even if one path carries all of it.
    profile = first.model.profiles.whole
    highest_profile = torch.where(profile > 1, profile * len(first.model.delays), 1)
    uncertainty = (signal_power * highest_profile).expand(samples.shape)
    return Misses(samples, samples, uncertainty, noise, first.model.rate, seen=noise.new_ones(1))
