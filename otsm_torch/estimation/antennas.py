"""Several receive antennas as more rows of one matrix.

Up to the estimator, each antenna of each frame is a frame of its own, with the antenna counting fastest.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from einops import rearrange
from torch import Tensor

from ..kernels.blocks import Blocks
from ..kernels.cyclic import Cyclic
from .model import AmplifiedObservation
from .observation import Observation


@dataclass(frozen=True, kw_only=True)
class AntennaObservation(Observation):
    """An observation whose rows run through all the antennas at each sample instant.

    Attributes:
        each: What each antenna sees by itself.
        antennas: How many there are.
    """

    each: Observation
    antennas: int

    def __getitem__(self, frames: slice | Tensor) -> Self:
        numbers = torch.arange(len(self.each), device=self.received.device).view(-1, self.antennas)
        return replace(super().__getitem__(frames), each=self.each[numbers[frames].flatten()])


def by_antenna(observation: Observation) -> tuple[Observation, int]:
    """What each antenna sees, and their number."""
    if isinstance(observation, AntennaObservation):
        return observation.each, observation.antennas
    return observation, 1


def to_each(values: Tensor, antennas: int) -> Tensor:
    """Something that a frame's antennas share, once for each."""
    return values if antennas == 1 else values.repeat_interleave(antennas, 0)


def interleaved(rows: Tensor, antennas: int) -> Tensor:
    """``(frames × antennas, ..., rows)`` to ``(frames, ..., rows × antennas)``."""
    return rearrange(rows, "(b a) ... i -> b ... (i a)", a=antennas)


def combined(each: Observation, antennas: int) -> Observation:
    """One observation a frame. The antennas share an oscillator, and so the phase's drift."""
    if antennas == 1:
        return each
    blocks = each.matrix if isinstance(each.matrix, Blocks) else _as_blocks(each.matrix)
    matrix = Blocks(interleaved(blocks.taps, antennas), blocks.first * antennas, blocks.step * antennas)
    noise, drift = each.noise_variance, each.drift_variance
    if isinstance(each, AmplifiedObservation):  # All antennas hear the same distortion, so it does not average out.
        noise = noise + (antennas - 1) * each.distortion_variance
    if drift is not None:
        step = (drift.flatten()[1] - drift.flatten()[0]) / antennas
        drift = (drift[..., None] + step * torch.arange(antennas, device=drift.device)).flatten(-2)
    parts = interleaved(each.received, antennas), matrix, noise.view(-1, antennas).mean(1)
    return AntennaObservation(*parts, each.spreading, each.mapping, drift, each=each, antennas=antennas)


def is_amplified(observation: Observation) -> bool:
    return isinstance(by_antenna(observation)[0], AmplifiedObservation)


def distortion_in(observation: Observation) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The amplifier's part of the noise variance, and a function from symbols to that distortion."""
    each, antennas = by_antenna(observation)
    assert isinstance(each, AmplifiedObservation)
    rebuild, variance = each.rebuilder(), each.distortion_variance.view(-1, antennas).sum(1)
    return variance, lambda symbols: interleaved(
        rebuild(to_each(symbols, antennas)).flatten().view(len(each), -1), antennas
    )


def _as_blocks(matrix: Cyclic) -> Blocks:
    """Each column is a block of its own."""
    first, taps = min(matrix.offsets), matrix.taps.mT
    index = torch.tensor(matrix.offsets, device=taps.device) - first
    spread = taps.new_zeros(*taps.shape[:-1], matrix.reach + 1).index_add(-1, index, taps)
    return Blocks(spread[..., None, :], first, 1)
