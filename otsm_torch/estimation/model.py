"""What a receiver knows of its link before any frame arrives."""

from dataclasses import dataclass

import torch
from einops import rearrange
from torch import Tensor

from ..channel.channel import Channel
from ..channel.paths import PathModel, Paths
from ..hardware.continuous import ContinuousChannel, without_prefix
from ..kernels.cyclic import Cyclic
from ..mapping.base import Mapping, power
from ..waveform.receiver import Receiver
from ..waveform.transmitter import Transmitter
from .observation import Observation


@dataclass(frozen=True)
class SignalModel:
    """The link's design and statistics. It holds nothing of any frame.

    Attributes:
        channel: The distribution of the paths.
        phase_step: The variance of the phase's step from one received sample to the next, in rad².
        white_noise: Whether the noise enters after the receive window.
    """

    transmitter: Transmitter
    receiver: Receiver
    propagation: Channel
    mapping: Mapping
    channel: PathModel
    phase_step: float
    white_noise: bool

    def observe(self, received: Tensor, paths: Paths, noise_variance: Tensor, drifting: bool) -> Observation:
        """What a detector is given by a receiver that believes in these paths.

        Args:
            received: Time samples, ``(batch, samples)``.
            paths: The believed channel.
            noise_variance: N0 and whatever else the receiver counts as noise, ``(batch,)``.
            drifting: Whether the phase drifts, unknown, from zero at the first sample.
        """
        sender, length = self.transmitter, received.shape[-1]
        drift = torch.arange(length, device=received.device).to(received.real) * self.phase_step if drifting else None
        if isinstance(self.propagation, ContinuousChannel):
            blocks, rate = self.propagation.blocks(paths, sender), self.propagation.rate
            if prefix := sender.slot.cyclic_prefix * rate:
                blocks, received = without_prefix(blocks, prefix), self._without_prefix(received, rate).flatten(-2)
                drift = None if drift is None else self._without_prefix(drift, rate).flatten()
            return Observation(received, blocks, noise_variance, sender.seen_spreading, self.mapping, drift)
        channel = self.propagation.matrix(paths, length, self.channel.offsets(sender.slot.delay_bins))
        matrix = channel.times(sender.matrix(received.dtype))
        if self.receiver.receive_window:
            weights = self.receiver.samples().to(received.real).repeat(sender.slots)
            if not self.white_noise:  # A detector can undo the window, but for its zeros.
                received, weights = received / torch.where(weights == 0, 1, weights), (weights != 0).to(weights)
            matrix = matrix.scale_rows(weights)
        if sender.waveform.cyclic_prefix is not None:
            matrix, crossing = self._by_slot(matrix)
            received, noise_variance = self._without_prefix(received), noise_variance + crossing
            drift = None if drift is None else self._without_prefix(drift)
        return Observation(received, matrix, noise_variance, sender.spreading, self.mapping, drift)

    def _without_prefix(self, samples: Tensor, rate: int = 1) -> Tensor:
        slot = self.transmitter.slot
        return samples.unflatten(-1, (-1, slot.length * rate))[..., slot.cyclic_prefix * rate :]

    def _by_slot(self, matrix: Cyclic) -> tuple[Cyclic, Tensor]:
        """Each slot's full matrix from symbols to samples, and the power of the tails that cross slots."""
        slot, taps = self.transmitter.slot, matrix.taps
        rows, offsets = (
            torch.arange(slot.delay_bins, device=taps.device),
            torch.tensor(matrix.offsets, device=taps.device),
        )
        by_row = torch.stack([tap.roll(d, -1) for tap, d in zip(taps.unbind(-2), matrix.offsets, strict=True)], -2)
        by_row = rearrange(self._without_prefix(by_row), "... tap slot row -> ... slot row tap")
        source = rows[:, None] + slot.cyclic_prefix - offsets
        inside = (source >= 0) & (source < slot.length)
        carriers = self.transmitter.carriers(taps.dtype)
        dense = (
            taps.new_zeros(*by_row.shape[:-1], slot.length).scatter_add(
                -1, source.clamp(0, slot.length - 1).expand(by_row.shape), by_row * inside
            )
            @ carriers
        )
        diagonals = dense[..., (rows[:, None] + rows) % slot.delay_bins, rows]
        return Cyclic(diagonals, tuple(range(slot.delay_bins))), (power(by_row) * ~inside).sum(-1).mean((-2, -1))
