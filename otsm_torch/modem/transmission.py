"""From packets to the samples that a radio sends."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..link.link import Link
from ..support.errors import quietly, warn
from ..sync.pattern import Pattern
from ..sync.resampling import Interpolator
from .air import message_bits
from .packets import Packet

_OVERSAMPLING = 8
# The RMS amplitude of a link without an amplifier. A Gaussian signal reaches 1 once in 10⁷ samples.
_LINEAR_AMPLITUDE = 0.25
_LARGEST_PEAK = 1 - 1e-6  # So that rounding leaves no value over 1.
_NEGLIGIBLE_DB = 0.5  # Resampling lets cut peaks grow again by a few percent.
_NARROWEST_TRANSITION = 0.1  # In symbol rates.
_WIDEST_TRANSITION = 0.25  # As a share of the sample rate. A wider one would round off the cut peaks.


def coded_bits(link: Link, packets: Iterable[Packet]) -> Tensor:
    """``(frames, bits_per_frame)``. Up to seven bits that no byte fills are zeros."""
    assert link.code is not None
    packed = np.stack([np.frombuffer(packet.pack(), np.uint8) for packet in packets])
    bits = np.unpackbits(packed, axis=1, count=message_bits(link))
    return link.encode(torch.from_numpy(bits).view(-1, link.code.k))


@dataclass(frozen=True)
class Transmission:
    """A signal that may be too long to keep. Each call of ``drive`` makes it anew, as `transmitted` does."""

    link: Link
    drive: Callable[[], Iterator[NDArray[np.complex64]]]
    frames: int
    samples: int
    sample_rate_hz: float

    def pieces(self, progress: Callable[[float], None]) -> Iterator[NDArray[np.complex64]]:
        """The signal within a radio's full scale. It is made twice: first for its peak, and then to be sent."""
        peak = max(float(np.abs(piece).max()) for piece in self._one_pass(lambda share: progress(share / 2)))
        gain = _gain_to_fit(self.link, peak)
        for piece in self._one_pass(lambda share: progress((1 + share) / 2)):
            yield gain * piece

    def _one_pass(self, progress: Callable[[float], None]) -> Iterator[NDArray[np.complex64]]:
        done = 0
        for piece in self.drive():
            yield piece
            done += len(piece)
            progress(done / self.samples)


def _gain_to_fit(link: Link, peak: float) -> float:
    """It brings that peak within the full scale of 1. To cut the peak off would spoil the spectrum."""
    gain = min(_LARGEST_PEAK / peak, 1)
    lowered_db = -20 * math.log10(gain)
    if link.amplifier is not None and lowered_db > _NEGLIGIBLE_DB:
        warn(
            f"this link's peaks lie {lowered_db:.1f} dB over its amplifier's saturation, so the samples are lowered by "
            f"that much: set the radio's gain so that an amplitude of {gain:.2f} saturates the amplifier"
        )
    return gain


def transmitted(
    link: Link, pattern: Pattern, packets: Iterable[Packet], samples_per_symbol: float
) -> Iterator[NDArray[np.complex64]]:
    """What drives the amplifier, in pieces and at any sample rate. An amplitude of 1 saturates it."""
    width = min(samples_per_symbol, _OVERSAMPLING)
    transition = max(min(width - pattern.bandwidth, _WIDEST_TRANSITION * width), _NARROWEST_TRANSITION)
    interpolator = Interpolator(width / _OVERSAMPLING, transition / _OVERSAMPLING)
    silence = np.zeros(interpolator.reach + 1, np.complex64)
    step = _OVERSAMPLING / samples_per_symbol

    frames_done = 0
    for before, batch, after in _with_neighbours(packets, pattern.batch):
        # The peak reducer's filter runs across the joins, so each batch is made between its neighbours.
        waveform = _waveform(link, [*before, *batch, *after])
        first = math.ceil(frames_done * pattern.length * samples_per_symbol)
        stop = math.ceil((frames_done + len(batch)) * pattern.length * samples_per_symbol)
        waveform_start = (frames_done - len(before)) * pattern.length * _OVERSAMPLING - len(silence)
        times = np.arange(first, stop) * step - waveform_start
        yield interpolator(np.concatenate([silence, waveform, silence]), times)
        frames_done += len(batch)


@torch.no_grad()
def _waveform(link: Link, packets: list[Packet]) -> NDArray[np.complex64]:
    with quietly():
        drive = link.drive(coded_bits(link, packets), _OVERSAMPLING)
    amplitude = _LINEAR_AMPLITUDE if link.amplifier is None else 1
    return (amplitude * drive).flatten().cpu().numpy().astype(np.complex64)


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
