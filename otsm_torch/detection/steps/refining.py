"""Steps that improve a `ChannelBelief` from each iteration's decisions. Each sees what the earlier ones have found."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from ...estimation.antennas import by_antenna, separately
from ...estimation.refit import Fit, Tuning, needs_line_search
from ...support.precision import exact
from ..channel_belief import ChannelBelief, missed_share
from ..fitted_channel import FittedChannel
from ..loop import EPState, EPStep

_LARGEST_NOISE_FACTOR = 4
_LEAST_NOISE = 1e-9


class Cancellation(EPStep):
    """Rebuilds an amplifier's distortion (Tellado, Hoo and Cioffi, 2003).

    By Bussgang's decomposition the samples are r = A U x + d(x) + n. The soft symbols go through the transmitter's peak
    reducer and amplifier, which gives a copy of d. The next iteration then equalises

        r' = r - d(m_post),    noise = N0 + var(d) × missed_share(v_post)
    """

    def __init__(self, channel: ChannelBelief) -> None:
        self.channel = channel

    def after_deciding(self, state: EPState) -> None:
        self.rebuild(state)

    @exact
    def rebuild(self, state: EPState, strength: Tensor | float = 1.0, variance_scale: Tensor | float = 1.0) -> None:
        """``strength`` scales the copy, and ``variance_scale`` the symbols' variance: numbers, or ``(batch, 1, 1)``."""
        self.channel.distortion = strength * self.channel.distortion_of(state.posterior.mean)
        self.channel.missed = missed_share(variance_scale * state._symbol_variance())


class PhaseTracking(EPStep):
    """Improves the phase's drift by one step of the channel's smoother."""

    def __init__(self, channel: ChannelBelief) -> None:
        self.channel = channel

    def after_deciding(self, state: EPState) -> None:
        channel = self.channel
        if channel.smoother is not None and channel.drift_matters():
            channel.follow(*channel.smoother.improve(channel.phase, channel.compare(state)))


def steps_for(
    channel: ChannelBelief,
    cancellation: Callable[[Any], EPStep] = Cancellation,
    tracking: Callable[[Any], EPStep] = PhaseTracking,
) -> list[EPStep]:
    """The channel's own step, and those that its observation calls for. A network gives its learned ones."""
    steps: list[EPStep] = [channel]
    if channel.is_distorted:
        steps.append(cancellation(channel))
    if channel.smoother is not None:
        steps.append(tracking(channel))
    return steps


class ChannelEstimation(EPStep):
    """One round of the channel's prior, which fits the channel to what is believed to have been sent."""

    def __init__(self, channel: FittedChannel) -> None:
        self.channel = channel
        self.searches_line = needs_line_search(channel.model)

    def after_deciding(self, state: EPState) -> None:
        channel = self.channel
        controls = channel.controls
        retention = 1 + controls.retention * state._symbol_variance()[:, 0].expand_as(channel.error)
        tuning = Tuning(
            step_size=_for_refit(controls.step_size),
            retention=_for_refit(retention),
            learned_prior=controls.learned_prior,
            searches_line=self.searches_line,
            keeps_residual=False,
        )
        seen = channel.compare(state)
        fit = Fit(separately(channel.coefficients), separately(channel.error), separately(seen.samples - seen.expected))
        rebuilt = channel.rebuilt(state)
        noise = separately(channel.noise_by_sample(rebuilt))[:, None] * _for_refit(controls.fit_noise_scale)
        fit = channel.channel_prior._refit(channel.model, fit, rebuilt.waveforms, noise[:, 0], tuning)
        channel.coefficients = by_antenna(fit.coefficients, channel.antennas)
        channel.error = by_antenna(fit.error, channel.antennas)


def _for_refit(factor: Tensor | float) -> Tensor | float:
    """Each antenna's channel is fitted by itself."""
    return separately(factor)[:, None, None] if isinstance(factor, Tensor) else factor


class NoiseTracking(EPStep):
    """Estimates the noise level, as in expectation maximisation: the part of the misfit that nothing else explains.

        N0' = misfit - the soft symbols' interference - what the model misses

    Each iteration goes half way there, and N0' stays within a factor of 4 of the last level.
    """

    def __init__(self, channel: FittedChannel) -> None:
        self.channel = channel

    def after_deciding(self, state: EPState) -> None:
        channel = self.channel
        rebuilt = channel.rebuilt(state)
        noise = channel.noise
        unmodelled = (rebuilt.noise_floor - noise) / channel.model.rate
        measured = channel.misfit - rebuilt.interference - unmodelled
        measured = measured.clamp(noise / _LARGEST_NOISE_FACTOR, _LARGEST_NOISE_FACTOR * noise)
        channel.noise = torch.lerp(noise, measured, 0.5).clamp_min(_LEAST_NOISE)
