"""Figures measured on random oversampled waveforms."""

import torch
from scipy.signal import welch
from torch import Generator, Tensor

from ..link.link import Link
from ..pulses.quadrature import EXCESS_BANDWIDTH, band_edge
from ..support.arithmetic import power
from ..support.seeding import Purpose, generator_for

_PEAK_SAMPLES = 2**19
_PEAK_BATCHES = 4
_PEAK_OVERSAMPLING = 8
_STREAM_OVERSAMPLING = 32  # Less would round off a window's jumps, and flatter it.


def random_symbols(link: Link, count: int, generator: Generator) -> Tensor:
    """``(count, sequency, delay)`` in float64, whose rounding lies under any spectrum."""
    return link.transmit_chain.random_symbols(count, generator, torch.float64)


def _random_waveform(link: Link, count: int, oversampling: int, generator: Generator) -> Tensor:
    link.transmitter._check_one_waveform()
    return link.transmit_chain.send(random_symbols(link, count, generator), oversampling, generator)


@torch.no_grad()
def papr_db(link: Link, seed: int = 0) -> float:
    """The ratio of a frame's peak power to the mean power that 1% of frames exceed, at 8 times oversampling.

    It uses 2^19 samples: 2,048 frames of the default size, and never fewer than 4.
    """
    return float(10 * peak_ratios(link, seed).quantile(0.99).log10())


@torch.no_grad()
def peak_ratios(link: Link, seed: int = 0) -> Tensor:
    """Each of many frames' peak power over the mean power, at the antenna."""
    generator = generator_for(Purpose.MEASURING, seed)
    count = max(1, _PEAK_SAMPLES // _PEAK_BATCHES // link.samples_per_frame)
    peaks = []
    means = []
    for _ in range(_PEAK_BATCHES):
        instant = power(_random_waveform(link, count, _PEAK_OVERSAMPLING, generator))
        peaks.append(instant.amax(-1))
        means.append(instant.mean())
    return torch.cat(peaks) / torch.stack(means).mean()


def welch_density(link: Link, signal: Tensor, oversampling: int) -> tuple[Tensor, Tensor]:
    """Welch's estimate from an oversampled signal, on the axes of `power_density`, but linear."""
    segment = min(32 * link.delay_bins * oversampling, len(signal))
    frequency, density = welch(
        signal.cpu().numpy(),
        fs=oversampling,
        window=("kaiser", 20),  # Its sidelobes lie under -150 dB.
        nperseg=segment,
        noverlap=segment * 3 // 4,
        detrend=False,
        return_onesided=False,
    )
    density = density / (density.sum() * oversampling / segment)
    from_centre = torch.from_numpy(frequency) - link.transmitter.shaper.centre
    return torch.fft.fftshift(from_centre), torch.fft.fftshift(torch.from_numpy(density))


class StreamSpectrum:
    """Welch's estimate over 2^16 samples of a link's frames, sent in turn, joins and all."""

    @torch.no_grad()
    def __init__(self, link: Link, seed: int = 0) -> None:
        count = max(4, 2**16 // link.samples_per_frame)
        sent = _random_waveform(link, count, _STREAM_OVERSAMPLING, generator_for(Purpose.MEASURING, seed))
        self._frequency, self._density = welch_density(link, sent.flatten(), _STREAM_OVERSAMPLING)
        self._subcarrier = 1 / link.delay_bins

    def oobe_db(self, excess_bandwidth: float = EXCESS_BANDWIDTH) -> float:
        outside = self._density[self._frequency.abs() > band_edge(excess_bandwidth)]
        return float(10 * (outside.sum() / self._density.sum()).log10())

    def density_db(self) -> tuple[list[float], list[float]]:
        """Every eighth of a bandwidth up to two, and the density there, averaged over one subcarrier's width."""
        centres = [eighths / 8 for eighths in range(17)]
        means = [self._density[(self._frequency - centre).abs() <= self._subcarrier / 2].mean() for centre in centres]
        return centres, (10 * torch.stack(means).log10()).tolist()
