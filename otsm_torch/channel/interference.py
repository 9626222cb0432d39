"""What other sources add to the signal: impulses, a tone, or a neighbour's band.

A ``level_db`` is a power over the wanted signal's mean power of 1, while the disturbance lasts. Times count in samples
sent, and frequencies in symbol rates from the carrier, so each disturbance is the same at any sampler's rate.
"""

import math

import torch
from einops import rearrange
from torch import Generator, Tensor
from torch.nn.functional import max_pool1d

from ..hardware.impairment import Disturbance, Truth
from ..hardware.signal import Signal
from ..support.arithmetic import phasor
from ..support.errors import check_count, check_number
from ..support.seeding import complex_normal
from .noise import random_phasors

_LEVEL_RANGE_DB = -100, 60


class Impulses(Disturbance):
    """Bursts of white Gaussian noise, which may start at any instant with the same chance.

    All antennas are hit at the same instants, each by noise of its own.

    Example:
        >>> bursts = Impulses(share=1 / 16, level_db=10, length=16)  # One in 256 samples, on average
        >>> bursts(torch.zeros(4, 256) + 0j).shape  # (frames, samples)
        torch.Size([4, 256])

    Args:
        share: Of the time that is hit.
        level_db: The noise's power over the signal's, in a sample that is hit.
        length: Of a burst, in samples sent. Bursts that overlap merge.
    """

    def __init__(self, share: float = 0.04, level_db: float = 20.0, length: int = 1) -> None:
        super().__init__()
        self.share = check_number("Impulses' share", share, 0, 1)
        self.level = _power_of("Impulses' level_db", level_db)
        self.length = check_count("Impulses' length", length, 1, 2**16)

    def _disturb(self, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
        samples = signal.samples
        frames, _, count = samples.shape
        is_hit = self._hits(frames, math.ceil(count / signal.rate), generator).repeat_interleave(signal.rate, -1)
        variance = self.level * is_hit[..., :count].to(samples.real)
        noise = complex_normal(samples.shape, generator).to(samples)
        return samples + variance.sqrt() * noise, Truth.of(samples, variance=variance)

    def _hits(self, frames: int, instants: int, generator: Generator) -> Tensor:
        """``(frame, 1, instant)``. An instant is spared if no burst starts in the ``length`` instants up to it."""
        chance = 1 - (1 - self.share) ** (1 / self.length)
        starts = torch.rand(frames, 1, instants + self.length - 1, generator=generator) < chance
        return max_pool1d(starts.float(), self.length, stride=1)


class Tone(Disturbance):
    """A carrier at a random frequency in the signal's band, with a random phase at each antenna.

    Example:
        >>> Tone(level_db=20)(torch.zeros(1, 3) + 0j).abs().round()
        tensor([[10., 10., 10.]])

    Args:
        level_db: Its power over the signal's.
        sweep: How far its frequency rises during a frame, in symbol rates.
    """

    def __init__(self, level_db: float = 0.0, sweep: float = 0.0) -> None:
        super().__init__()
        self.level = _power_of("Tone's level_db", level_db)
        self.sweep = check_number("Tone's sweep", sweep, -1, 1)

    def _disturb(self, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
        samples = signal.samples
        frames, antennas, count = samples.shape
        time = (torch.arange(count, dtype=torch.float64) - count / 2) / signal.rate
        frequency = torch.rand(frames, 1, 1, generator=generator) - 0.5
        cycles = frequency * time + self.sweep * signal.rate / count * time**2 / 2
        amplitude = math.sqrt(self.level) * random_phasors((frames, antennas, 1), generator)
        tone = amplitude.to(samples) * phasor(math.tau * cycles.frac().to(samples.real))
        return samples + tone, Truth.of(samples, tone=tone)


class Neighbour(Disturbance):
    """Another transmitter: Gaussian noise that fills a band evenly, with a random phase at each antenna.

    No filter comes before the sampler. So what lies beyond half its rate folds back, and may land on the signal.

    Example:
        >>> link = Link(sampler=Sampler(rate=2), after_noise=Neighbour(level_db=10, offset=0.8, width=0.4))
        >>> link.sample(4, snr_db=15).observation.samples.shape
        torch.Size([4, 1, 512])

    Args:
        level_db: Its power over the signal's.
        offset: Of its band's centre from the carrier, in symbol rates. The signal reaches from -0.5 to 0.5.
        width: Of its band, in symbol rates.
    """

    def __init__(self, level_db: float = 0.0, offset: float = 0.4, width: float = 0.1) -> None:
        super().__init__()
        self.level = _power_of("Neighbour's level_db", level_db)
        self.offset = check_number("Neighbour's offset", offset, -64, 64)
        self.width = check_number("Neighbour's width", width, 1e-3, 64)

    def _disturb(self, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
        """One signal runs through all the frames, and one more, so that it is periodic in none of them."""
        samples = signal.samples
        frames, antennas, count = samples.shape
        length = (frames + 1) * count
        lines = max(1, round(self.width / signal.rate * length))
        first = round((self.offset - self.width / 2) / signal.rate * length)
        amplitudes = math.sqrt(self.level / lines) * complex_normal((lines,), generator)
        spectrum = amplitudes.new_zeros(length).index_add(0, (first + torch.arange(lines)) % length, amplitudes)
        other = rearrange(torch.fft.ifft(spectrum, norm="forward"), "(frame time) -> frame 1 time", time=count)
        arrived = other[:frames] * random_phasors((antennas, 1), generator)
        density = self._mean_periodogram(count, signal.rate).to(samples.real)
        return samples + arrived.to(samples), Truth.of(samples, density=density)

    def _mean_periodogram(self, count: int, rate: int) -> Tensor:
        """The transform of the autocorrelation, under the triangle that a frame's ends put on it."""
        lags = torch.arange(count, dtype=torch.float64)
        correlation = torch.sinc(self.width * lags / rate) * phasor(math.tau * self.offset * lags / rate)
        return self.level * (2 * torch.fft.fft(correlation * (1 - lags / count)).real - 1)


def _power_of(name: str, level_db: float) -> float:
    return 10 ** (check_number(name, level_db, *_LEVEL_RANGE_DB) / 10)
