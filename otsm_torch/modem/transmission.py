"""From packets to the samples that a radio sends, and their spectrum."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import hann
from torch import Tensor

from ..link.link import Link
from ..pulses.quadrature import FLOOR
from ..support.errors import quietly, warn
from ..sync.pattern import Pattern
from ..sync.tuner import Interpolator
from .air import message_bits, packet_bytes
from .packets import OVERHEAD_BYTES, Packet, packet_count, packets_of

_FEWEST_FRAMES = 6  # The search adds up the pilots of several frames, and a lone one is too weak to be found.
_OVERSAMPLING = 8
# The RMS amplitude of a link without an amplifier. A Gaussian signal reaches 1 once in 10⁷ samples.
_LINEAR_AMPLITUDE = 0.25
_LARGEST_PEAK = 1 - 1e-6  # So that rounding leaves no value over 1.
_NEGLIGIBLE_DB = 0.5  # Resampling lets cut peaks grow again by a few percent.
_NARROWEST_TRANSITION = 0.1  # In symbol rates.
_WIDEST_TRANSITION = 0.25  # As a share of the sample rate. A wider one would round off the cut peaks.
_SEGMENT_SYMBOLS = 1024
_OVERLAPS = 4  # The squares of so many Hann windows add up to a constant, so every sample counts alike.


def coded_bits(link: Link, packets: Iterable[Packet]) -> Tensor:
    """``(frames, bits_per_frame)``. Up to seven bits that no byte fills are zeros."""
    assert link.code is not None
    packed = np.stack([np.frombuffer(packet.pack(), np.uint8) for packet in packets])
    bits = np.unpackbits(packed, axis=1, count=message_bits(link))
    return link.encode(torch.from_numpy(bits).view(-1, link.code.k))


class Transmission:
    """The signal that carries a message at least ``repeat`` times. It may be too long to keep, so it comes in pieces.

    Attributes:
        frames: How many it has.
        samples: Likewise.
    """

    def __init__(
        self, link: Link, pattern: Pattern, data: bytes, repeat: int, sample_rate_hz: float, symbol_rate_hz: float
    ) -> None:
        self._link = link
        self._pattern = pattern
        self._data = data
        self._piece_bytes = packet_bytes(link) - OVERHEAD_BYTES
        packets_a_copy = packet_count(len(data), self._piece_bytes)
        self._copies = max(repeat, math.ceil(_FEWEST_FRAMES / packets_a_copy))
        self._samples_per_symbol = sample_rate_hz / symbol_rate_hz
        self.sample_rate_hz = sample_rate_hz
        self.frames = self._copies * packets_a_copy
        self.samples = self._samples_in(self.frames)

    def pieces(self, progress: Callable[[float], None]) -> Iterator[NDArray[np.complex64]]:
        """The signal within a radio's full scale. It is made twice: first for its peak, and then to be sent."""
        peak = max(float(np.abs(piece).max()) for piece in self._drive(lambda share: progress(share / 2)))
        gain = self._gain_to_fit(peak)
        for piece in self._drive(lambda share: progress((1 + share) / 2)):
            yield gain * piece

    def _gain_to_fit(self, peak: float) -> float:
        """It brings that peak within the full scale of 1. To cut the peak off would spoil the spectrum."""
        gain = min(_LARGEST_PEAK / peak, 1)
        lowered_db = -20 * math.log10(gain)
        if self._link.amplifier is not None and lowered_db > _NEGLIGIBLE_DB:
            warn(
                f"this link's peaks lie {lowered_db:.1f} dB over its amplifier's saturation, so the samples are "
                f"lowered by that much: set the radio's gain so that an amplitude of {gain:.2f} saturates the amplifier"
            )
        return gain

    def _drive(self, progress: Callable[[float], None]) -> Iterator[NDArray[np.complex64]]:
        """What drives the amplifier, at the sample rate. An amplitude of 1 saturates it."""
        pattern = self._pattern
        width = min(self._samples_per_symbol, _OVERSAMPLING)
        transition = max(min(width - pattern.bandwidth, _WIDEST_TRANSITION * width), _NARROWEST_TRANSITION)
        interpolator = Interpolator(width / _OVERSAMPLING, transition / _OVERSAMPLING)
        silence = np.zeros(interpolator.reach + 1, np.complex64)
        step = _OVERSAMPLING / self._samples_per_symbol

        packets = (packet for _ in range(self._copies) for packet in packets_of(self._data, self._piece_bytes))
        frames_done = 0
        for before, batch, after in _with_neighbours(packets, pattern.batch):
            # The peak reducer's filter runs across the joins, so each batch is made between its neighbours.
            waveform = self._waveform([*before, *batch, *after])
            waveform_start = (frames_done - len(before)) * pattern.length * _OVERSAMPLING - len(silence)
            numbers = np.arange(self._samples_in(frames_done), self._samples_in(frames_done + len(batch)))
            yield interpolator(np.concatenate([silence, waveform, silence]), numbers * step - waveform_start)
            frames_done += len(batch)
            progress(frames_done / self.frames)

    @torch.no_grad()
    def _waveform(self, packets: list[Packet]) -> NDArray[np.complex64]:
        with quietly():
            drive = self._link.drive(coded_bits(self._link, packets), _OVERSAMPLING)
        amplitude = _LINEAR_AMPLITUDE if self._link.amplifier is None else 1
        return (amplitude * drive).flatten().cpu().numpy().astype(np.complex64)

    def _samples_in(self, frames: int) -> int:
        return math.ceil(frames * self._pattern.length * self._samples_per_symbol)


def _with_neighbours(packets: Iterable[Packet], size: int) -> Iterator[tuple[list[Packet], list[Packet], list[Packet]]]:
    """Batches of that size, each with the packet before it and the one after it, where there are such."""
    remaining = iter(packets)
    before: list[Packet] = []
    batch = list(itertools.islice(remaining, size))
    while batch:
        following = list(itertools.islice(remaining, size))
        yield before, batch, following[:1]
        before = batch[-1:]
        batch = following


class SpectrumMeter:
    """Welch's estimate for a signal that comes in pieces, with silence before and after it."""

    def __init__(self, samples_per_symbol: float) -> None:
        self._hop = fft.next_fast_len(math.ceil(_SEGMENT_SYMBOLS * samples_per_symbol / _OVERLAPS))
        self._window = hann(_OVERLAPS * self._hop, sym=False).astype(np.float32)
        self._frequencies = fft.fftfreq(len(self._window), 1 / samples_per_symbol)
        self._density = np.zeros(len(self._window))
        self._pending = np.zeros(len(self._window), np.complex64)

    def add(self, piece: NDArray[np.complex64]) -> None:
        samples = np.concatenate([self._pending, piece])
        segments = sliding_window_view(samples, len(self._window))[self._hop :: self._hop]
        self._density += np.square(np.abs(fft.fft(segments * self._window))).sum(0)
        self._pending = samples[len(segments) * self._hop :]

    def oobe_db(self, edge: float, centre: float) -> float:
        """The share of the power that lies further than ``edge`` from ``centre``. Both are in symbol rates.

        It ends the signal.
        """
        self.add(np.zeros(len(self._window), np.complex64))
        bins_beyond = (np.abs(self._frequencies - centre) - edge) / self._frequencies[1]
        outside = self._density @ np.clip(bins_beyond + 0.5, 0, 1)  # A bin on the edge counts in part.
        return 10 * math.log10(max(outside / self._density.sum(), FLOOR))
