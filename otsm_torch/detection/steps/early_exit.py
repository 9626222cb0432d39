"""Letting each frame leave the loop once it has settled, so that only the hard frames take many iterations.

A frame has settled when, at all its antennas, mean |Δ m_post|² + (Δ N0 / N0)² / 100 is under the tolerance.
"""

import torch
from torch import Tensor

from ...support.arithmetic import power
from ..fitted_channel import FittedChannel
from ..loop import EPState, EPStep

_LEAST_ITERATIONS = 6
_CHECK_EVERY = 2
_NOISE_WEIGHT = 0.01


class EarlyExit(EPStep):
    """It must be the last step. It holds the results of the frames that have left, which in the end are all.

    Args:
        channel: The loop's.
        bits_per_frame: Of the link.
        tolerance: As above.
        extra_steps: Frames that have left are taken out of the batch, unless one of these may count on its size.

    Attributes:
        change: The last iteration's, ``(frame, antenna)``.
        llr: ``(frames, bits)``.
        noise: The thermal noise that each frame ended with, ``(frames,)``.
        misfit: Likewise.
    """

    def __init__(
        self, channel: FittedChannel, bits_per_frame: int, tolerance: float, extra_steps: list[EPStep]
    ) -> None:
        like = channel.noise
        self.channel = channel
        self.tolerance = tolerance
        self.extra_steps = extra_steps
        self.change = torch.ones_like(like)
        self.llr = like.new_zeros(len(like), bits_per_frame)
        self.noise = like.new_zeros(len(like))
        self.misfit = like.new_zeros(len(like))
        self._places = torch.arange(len(like), device=like.device)  # Of the batch's frames, among the results.
        self._open = self._places  # The numbers, in the batch, of the frames that have not left.

    def before_equalising(self, state: EPState) -> None:
        self._last_symbols = state.posterior.mean
        self._last_noise = self.channel.noise

    def after_deciding(self, state: EPState) -> None:
        symbol_change = power(state.posterior.mean - self._last_symbols).mean((1, 2))
        noise_change = (self.channel.noise / self._last_noise - 1).square()
        self.change = symbol_change[:, None] + _NOISE_WEIGHT * noise_change

        done = state.iteration + 1
        if state.is_last or self._open.is_meta:
            self._store(state, self._open)
            state.is_last = True
        elif done >= _LEAST_ITERATIONS and done % _CHECK_EVERY == 0:
            settled = (self.change[self._open] < self.tolerance).all(1)
            if settled.any():
                self._store(state, self._open[settled])
                self._go_on_with(state, self._open[~settled])

    def _store(self, state: EPState, frames: Tensor) -> None:
        places = self._places[frames]
        self.llr = self.llr.index_put((places,), state.equaliser.llr(state.estimate)[frames])
        self.noise[places] = self.channel.noise.detach().mean(1)[frames]
        self.misfit[places] = self.channel.misfit.detach().mean(1)[frames]

    def _go_on_with(self, state: EPState, frames: Tensor) -> None:
        state.is_last = not len(frames)
        self._open = frames
        if all(step._follows_batch for step in self.extra_steps):
            self.channel.keep(state, frames)
            for step in self.extra_steps:
                step._keep(frames)
            self.change = self.change[frames]
            self._places = self._places[frames]
            self._open = torch.arange(len(frames), device=frames.device)
