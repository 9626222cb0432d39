"""A neural detector for unknown phase noise."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from otsm_torch.detection.channel_belief import FixedChannel
from otsm_torch.detection.equaliser import Belief, Equaliser
from otsm_torch.detection.loop import EPState, EPStep
from otsm_torch.detection.steps.refining import PhaseTracking, steps_for
from otsm_torch.mapping.base import Mapping
from otsm_torch.support.arithmetic import phasor
from otsm_torch.support.errors import check_count
from otsm_torch.support.precision import exact

from .unfolded import FEEDBACK_CONTROLS, LearnedCorrection, UnfoldedEP


class PhaseTrackingNetwork(UnfoldedEP):
    """`UnfoldedEP` with a learned phase smoother in each step, and one start in place of several.

    Two things stand in for the other starts. Slow drift passes through the equaliser almost
    unchanged, so the first iteration serves to try many drifts. And a tracker that goes astray mostly
    settles 90 degrees off, where the symbols fit as well: so the track is left free at its
    start, and then rotated by a multiple of 90 degrees to meet the known first phase. It cancels an amplifier's
    distortion as `CancellingEP` does.

    Example:
        >>> frames = Link(phase_known=False).sample(4, snr_db=15)
        >>> PhaseTrackingNetwork()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        solves: How often each frame is equalised.
        width: Of each network's hidden layers.
        slopes: How many steady drifts to try after the first iteration, a standard deviation apart.
    """

    _controls = FEEDBACK_CONTROLS + 3

    def __init__(self, solves: int = 6, width: int = 24, slopes: int = 7) -> None:
        super().__init__(solves, width)
        self.slopes = check_count("detector.slopes", slopes, 1, 1000)

    def _steps(self, equaliser: Equaliser, correction: LearnedCorrection) -> list[EPStep]:
        channel = FixedChannel(equaliser, tracks=True, anchored=False)
        steps = [correction, *steps_for(channel, tracking=partial(LearnedPhaseTracking, correction=correction))]
        if channel.smoother is None:
            return steps
        return [DriftSearch(channel, channel.smoother.prior_variance, self.slopes), *steps]


class LearnedPhaseTracking(PhaseTracking):
    """Three controls steer the smoother. After each update, any slip by the constellation's symmetry is undone."""

    def __init__(self, channel: FixedChannel, correction: LearnedCorrection) -> None:
        super().__init__(channel)
        self.correction = correction

    def after_deciding(self, state: EPState) -> None:
        channel = self.channel
        assert channel.smoother is not None and state.belief is not None
        log_weight, extra_step, log_variance = self.correction.frame_controls()
        seen = channel.compare(state)
        weighted = replace(seen, noise=seen.noise * (-log_weight[:, 0]).exp())
        phase, variance = channel.smoother.improve(channel.phase, weighted, step_size=1 + extra_step[:, 0])
        assert variance is not None

        slip = _slip(phase, state.equaliser.observation.mapping)
        channel.follow(phase - slip, variance * (2 * log_variance).exp())
        if channel.distortion is not None:
            channel.distortion = channel.distortion * phasor(slip)[..., None]
        state.belief = _rotated(state.belief, slip)
        self.correction.earlier = _rotated(self.correction.earlier, slip)


class DriftSearch(EPStep):
    """Finds the likeliest straight line for the drift from the first estimate, and starts the tracker on it."""

    def __init__(self, channel: FixedChannel, prior_variance: Tensor, slopes: int) -> None:
        self.channel = channel
        self.prior_variance = prior_variance
        self.slopes = [number - (slopes - 1) / 2 for number in range(slopes)]
        # A Wiener process strays from its best straight line with a fifteenth of its last variance.
        channel.phase_variance = (prior_variance[-1] / 15).expand(len(channel.samples), 1, 1)

    def before_equalising(self, state: EPState) -> None:
        if state.iteration == 0:
            state.belief = None  # A decoder's symbols cannot be cancelled before their phase is known.

    def before_deciding(self, state: EPState) -> None:
        if state.iteration == 0:
            phase, state.estimate = self._search(state)
            self.channel.follow(phase, self.channel.phase_variance)
            state.received = state.received * phasor(-phase).view(state.received.shape)

    @exact
    def _search(self, state: EPState) -> tuple[Tensor, Belief]:
        """The line, and the estimate without it."""
        columns = state.equaliser.spreading.spread(state.estimate.mean)
        phase = self._likeliest_line(state, columns)
        return phase, _without_drift(state, columns, phase)

    @torch.no_grad()
    def _likeliest_line(self, state: EPState, columns: Tensor) -> Tensor:
        mapping = state.equaliser.observation.mapping
        drift = self.prior_variance
        ramp = (drift - drift.mean()) / drift[-1].sqrt()
        scores = []
        phases = []
        for slope in self.slopes:
            tilted = _without_drift(state, columns, slope * ramp)
            common = _common_phase(tilted, mapping)
            evidence = mapping.evidence(*_rotated(tilted, -common).flat())
            scores.append(evidence - slope**2 / 2)
            phases.append(common + slope * ramp)
        best = torch.stack(scores).argmax(0)
        phase = torch.stack(phases).take_along_dim(best[None, :, None], 0)[0]
        return phase - _slip(phase, mapping)


def _without_drift(state: EPState, columns: Tensor, phase: Tensor) -> Belief:
    """The estimate, whose spread values are ``columns``, rotated back by a slow drift of the received samples."""
    equaliser = state.equaliser
    rotation = phasor(-equaliser.observation.matrix.at_columns(phase))
    rotated = (columns.flatten(1) * rotation).view_as(columns)
    return Belief(equaliser.spreading.despread(rotated), state.estimate.variance)


def _rotated(belief: Belief, angle: Tensor) -> Belief:
    return Belief(belief.mean * phasor(angle)[..., None], belief.variance)


def _common_phase(estimate: Belief, mapping: Mapping) -> Tensor:
    """``(batch, 1)``. Under QAM a rotation shows in the symbols' mean 4th power; likewise under any symmetry."""
    powers = estimate.mean * (1 / (1 + estimate.variance))
    for _ in range(mapping.symmetry.bit_length() - 1):
        powers = powers * powers
    constellation: Any = getattr(mapping, "constellation", mapping)
    expected = (constellation.points() ** mapping.symmetry).mean().to(powers)
    angle = (powers.mean((1, 2)) * expected.conj()).angle()[:, None] / mapping.symmetry
    return angle * (expected.abs() > 0.05)


def _slip(phase: Tensor, mapping: Mapping) -> Tensor:
    """``(batch, 1)``: the rotation that leaves the constellation as it is and lies nearest to the first phase."""
    sector = math.tau / mapping.symmetry
    return (phase[:, :1].detach() / sector).round() * sector
