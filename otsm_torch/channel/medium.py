"""From the transmit chain to the receiver's samples: on the grid, or in continuous time.

The link sends its frames through a `Medium`, and the receiver's model takes its matrix from the same one.
"""

from dataclasses import dataclass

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
    """Paths are ``(frame, path)`` or ``(frame, antenna, path)``, and what arrives has the same leading axes.

    Attributes:
        chain: What sends.
        propagation: The link's stage that applies the paths.
        channel: Their distribution.
        rate: Received samples for each one sent.
    """

    chain: TransmitChain
    propagation: nn.Module
    channel: PathModel
    rate: int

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


class GridMedium(Medium):
    """The receiver sees the waveform only at the instants of the sent samples."""

    propagation: Channel

    def arrive(self, symbols: Tensor, paths: Paths, generator: Generator) -> Tensor:
        sent = self.chain.send(symbols, 1, generator)
        return self.propagation(_for_each_antenna(sent, paths), paths)

    def matrix(self, paths: Paths) -> Matrix:
        return self._channel_matrix(paths).times(self.transmitter.matrix(paths.gains.dtype))

    def carry(self, signal: Signal, paths: Paths) -> Tensor:
        return self._channel_matrix(paths) @ _for_each_antenna(self.chain.sampled(signal, 1), paths)

    def _channel_matrix(self, paths: Paths) -> Cyclic:
        layout = self.transmitter.layout
        return self.propagation.matrix(paths, layout.length, self.channel.offsets(layout.slot.delay_bins))


class ContinuousMedium(Medium):
    """A sampler looks at the continuous waveform, which each path delays by any real time."""

    propagation: ContinuousChannel

    def arrive(self, symbols: Tensor, paths: Paths, generator: Generator) -> Tensor:
        """r = A (gain × values) + carry(distortion). The pulses are delayed exactly, the rest by interpolation."""
        values = self.transmitter(symbols, unshaped=True)
        emission = self.chain.emission(symbols, generator)
        distortion = emission.distortion and _with_antenna_axis(emission.distortion, paths)
        return self.propagation(_for_each_antenna(emission.gain * values, paths), paths, self.transmitter, distortion)

    def matrix(self, paths: Paths) -> Matrix:
        return self.propagation.matrix(paths, self.transmitter)

    def carry(self, signal: Signal, paths: Paths) -> Tensor:
        return self.propagation.carry(_with_antenna_axis(signal, paths), paths, self.transmitter)


def propagation_of(channel: PathModel, transmitter: Transmitter, sampler: Sampler | None) -> nn.Module:
    """The stage that applies the paths."""
    period = transmitter.layout.doppler_period
    if sampler is None:
        return Channel(period, channel.sinc_span)
    return ContinuousChannel(period, sampler, channel.longest_delay(transmitter.slot.delay_bins))


def medium_of(chain: TransmitChain, propagation: nn.Module, channel: PathModel, sampler: Sampler | None) -> Medium:
    if sampler is None:
        return GridMedium(chain, propagation, channel, rate=1)
    return ContinuousMedium(chain, propagation, channel, sampler.rate)


def _has_antennas(paths: Paths) -> bool:
    return paths.gains.ndim == 3


def _for_each_antenna(sent: Tensor, paths: Paths) -> Tensor:
    """Every antenna is sent the same."""
    return sent[:, None].expand(-1, paths.gains.shape[1], -1) if _has_antennas(paths) else sent


def _with_antenna_axis(signal: Signal, paths: Paths) -> Signal:
    return signal.with_samples(signal.samples[:, None]) if _has_antennas(paths) else signal
