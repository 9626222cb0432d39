"""From the transmit chain to the receiver's samples: on the grid, or in continuous time.

The link sends its frames through a `Medium`, and the receiver's model takes its matrix from the same one.
"""

import functools
from dataclasses import dataclass

import torch
from torch import Generator, Tensor, nn

from ..hardware.sampler import Sampler
from ..hardware.signal import Signal
from ..hardware.transmit_chain import TransmitChain
from ..kernels.cyclic import Cyclic
from ..kernels.matrix import Matrix
from ..waveform.transmitter import Transmitter
from .channel import Channel
from .continuous import ContinuousChannel
from .paths import PathModel, Paths


@dataclass(frozen=True)
class Medium:
    """What is sent is ``(frame, stream, ...)``, and what arrives is ``(frame, antenna, sample)``.

    Paths are as `Draws` holds them, with one set for each pair of an antenna and a stream. There, and at the stages
    that a user may hook, an antenna or a stream axis of length one is left out.

    Attributes:
        chain: What sends.
        propagation: The link's stage that applies the paths.
        channel: Their distribution.
        rate: Received samples for each one sent.
        antennas: How many receive.
    """

    chain: TransmitChain
    propagation: nn.Module
    channel: PathModel
    rate: int
    antennas: int

    @property
    def transmitter(self) -> Transmitter:
        return self.chain.transmitter

    def arrive(self, symbols: Tensor, paths: Paths, generator: Generator) -> Tensor:
        """Send the symbols through the chain and the paths."""
        raise NotImplementedError

    def values(self, grid: Tensor) -> Tensor:
        """A transmitter's grid as the vector that `matrix` multiplies."""
        return self.transmitter.values(grid, unshaped=self.transmitter.continuous)

    def matrix(self, paths: Paths) -> Matrix:
        """A: the pulse and these paths, from the transmitter's `values` to all the received samples."""
        raise NotImplementedError

    def carry(self, signal: Signal, paths: Paths) -> Tensor:
        """What these paths make of any oversampled signal."""
        raise NotImplementedError

    def _to_pairs(self, sent: Tensor, antennas: int) -> Tensor:
        """``(frame, stream, time)`` on the axes of the paths. With ``antennas`` of 1, the antennas share it."""
        by_pair = sent[:, None].expand(-1, antennas, -1, -1)
        lengths = {1: self.antennas, 2: sent.shape[1]}
        return by_pair.squeeze([axis for axis, length in lengths.items() if length == 1])

    def _summed(self, arrived: Tensor, streams: int) -> Tensor:
        """What the paths gave for each pair, added up at each antenna."""
        by_pair = arrived.reshape(len(arrived), self.antennas, streams, arrived.shape[-1])
        return functools.reduce(torch.add, by_pair.unbind(2))


class GridMedium(Medium):
    """The receiver sees the waveform only at the instants of the sent samples."""

    propagation: Channel

    def arrive(self, symbols: Tensor, paths: Paths, generator: Generator) -> Tensor:
        sent = self.chain.send(symbols, 1, generator)
        return self._summed(self.propagation(self._to_pairs(sent, self.antennas), paths), sent.shape[1])

    def matrix(self, paths: Paths) -> Matrix:
        return self._channel_matrix(paths).times(self.transmitter.matrix(paths.gains.dtype))

    def carry(self, signal: Signal, paths: Paths) -> Tensor:
        sent = self.chain.sampled(signal, 1)
        return self._summed(self._channel_matrix(paths) @ self._to_pairs(sent, self.antennas), sent.shape[1])

    def _channel_matrix(self, paths: Paths) -> Cyclic:
        layout = self.transmitter.layout
        return self.propagation.matrix(paths, layout.length, self.channel.offsets(layout.slot.delay_bins))


class ContinuousMedium(Medium):
    """A sampler looks at the continuous waveform, which each path delays by any real time."""

    propagation: ContinuousChannel

    def arrive(self, symbols: Tensor, paths: Paths, generator: Generator) -> Tensor:
        """r = A (gain × values) + carry(distortion). The pulses are delayed exactly, the rest by interpolation."""
        values = self.transmitter(symbols.flatten(0, 1), unshaped=True).unflatten(0, symbols.shape[:2])
        gain, distortion = self.chain.emission(symbols, generator)
        by_pair = self._to_pairs(gain * values, self.antennas)
        distortion = distortion and self._shared(distortion)
        return self._summed(self.propagation(by_pair, paths, self.transmitter, distortion), values.shape[1])

    def matrix(self, paths: Paths) -> Matrix:
        return self.propagation.matrix(paths, self.transmitter)

    def carry(self, signal: Signal, paths: Paths) -> Tensor:
        arrived = self.propagation.carry(self._shared(signal), paths, self.transmitter)
        return self._summed(arrived, signal.samples.shape[1])

    def _shared(self, signal: Signal) -> Signal:
        return signal.with_samples(self._to_pairs(signal.samples, antennas=1))


def propagation_of(channel: PathModel, transmitter: Transmitter, sampler: Sampler | None) -> nn.Module:
    """The stage that applies the paths."""
    period = transmitter.layout.doppler_period
    if sampler is None:
        return Channel(period, channel.sinc_span)
    return ContinuousChannel(period, sampler, channel.longest_delay(transmitter.slot.delay_bins))
