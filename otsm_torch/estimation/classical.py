"""The literature's two estimators: a threshold on the delay-Doppler grid, and LMMSE."""

import math
import threading
from typing import Any

import torch
from torch import Generator, Tensor

from ..support.arithmetic import phasor, power
from ..support.errors import SettingError, check_number
from ..waveform.cut_guard import CutGuardSpreading
from .base import Estimator
from .model import SignalModel

_MAX_LMMSE_SAMPLES = 2048
_STATISTICS_PATHS = 2**16
_DOPPLER_QUANTILES = 128
_LOCK = threading.Lock()


class ThresholdEstimator(Estimator):
    """Correlates with the pilot at whole delays and whole Dopplers, and keeps what stands out of the noise.

    With `EmbeddedPilot` this is the estimator of Raviteja, Phan and Hong. It takes what it keeps for the whole channel.
    Under a guard that is cut to the Doppler's extent, it looks only at the bins that the guard keeps clear of data, and
    knows whether the channel's Dopplers are whole.

    Example:
        >>> link = Link(pilots=SuperimposedPilots(), estimator=ThresholdEstimator())
        >>> samples = link.received(link.draw(4, snr_db=15))
        >>> LMMSE()(link.receive(samples, snr_db=15)).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        threshold: In standard deviations of the noise.
    """

    def __init__(self, threshold: float = 3.0) -> None:
        super().__init__()
        self.threshold = check_number("estimator.threshold", threshold, 0, 100)

    def estimate(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
        grid = model.grid
        whole = grid.groups[-1]
        channel_power = (power(received).mean(1) - noise_variance).clamp_min(0.01)
        bins, data_leakage, missed = _searched_dopplers(model)
        noise = noise_variance[:, None] + grid.rate * channel_power[:, None] * model.data_profile() * data_leakage
        waveforms = grid.waveforms(model.pilot_values[None])
        pilot = grid.sent(waveforms, whole)
        energy = power(pilot).sum()

        times = torch.arange(grid.rows, device=received.device)
        tones = phasor(math.tau / grid.period * (bins[:, None] * times).to(noise))

        taps = (grid.align(received, whole) * pilot.conj()) @ tones.mH / energy
        tap_noise = (grid.align(noise, whole) * power(pilot)).sum(-1, keepdim=True) / energy**2
        kept = power(taps) > self.threshold**2 * tap_noise
        kept_taps = taps * kept
        kept_gains = kept_taps @ tones

        # Where the pilot makes several taps look alike, a path shows in each. Least squares scales that back.
        assumed_energy = energy * power(kept_taps).sum((1, 2))
        actual_energy = power(grid.apply(kept_gains, waveforms, whole)).sum(1)
        scale = (assumed_energy / (actual_energy + 1e-20)).clamp_max(1)
        gains = received.new_zeros(len(received), len(grid.delays), grid.rows)
        gains[:, whole] = scale[:, None, None] * kept_gains

        noise_kept = (kept * tap_noise).sum((1, 2))
        paths_dropped = ((power(taps) - tap_noise) * ~kept).sum((1, 2)).clamp_min(0)
        return gains, noise_kept + paths_dropped + channel_power * (model.unmodelled + missed)


def _searched_dopplers(model: SignalModel) -> tuple[Tensor, float, float]:
    """The bins to look at, the share of the data's power that reaches them, and the channel's that they miss."""
    spreading = model.transmitter.spreading
    device = model.transmitter.like.device
    if not isinstance(spreading, CutGuardSpreading):
        # A fractional Doppler leaks into every bin that the slots can tell apart. Whole bins still miss some of it,
        # because they make a gain repeat with the frame.
        slots = spreading.slots
        bins = torch.arange(-(slots // 2), slots - slots // 2, device=device)
        return bins, 1.0, min(1, model.max_doppler) / (2 * slots)
    reach = spreading.doppler_reach
    are_whole = model.channel.integer_dopplers and not model.frequency_tolerance
    # A fractional Doppler leaks 1/(2π²k²) into a bin k away, on average. This is the sum beyond the reach.
    leakage = 0.0 if are_whole else 1 / (math.pi**2 * (reach + 0.5))
    return torch.arange(-reach, reach + 1, device=device), leakage, leakage


class BasisEstimator(Estimator):
    """The LMMSE estimate from the channel's statistics: its power on each delay, and its Doppler spectrum.

    The data counts as noise, with the covariance that those statistics give it. So under OFDM with `CombPilots` this is
    LMMSE interpolation in time and frequency. It serves frames of up to 2,048 received samples.

    With V Λ Vᴴ the covariance of the noiseless samples r, and R that of the coefficients c with them,

        c = R V (Λ + N0 I)⁻¹ Vᴴ r

    Example:
        >>> link = Link(pilots=SuperimposedPilots(), estimator=BasisEstimator())
        >>> samples = link.received(link.draw(4, snr_db=15))
        >>> LMMSE()(link.receive(samples, snr_db=15)).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])
    """

    def __init__(self) -> None:
        super().__init__()
        self._kept: tuple[Any, ...] = ()

    def estimate(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
        eigenvalues, eigenvectors, cross = (part.to(received.device) for part in self._filter(model))
        inverse = 1 / (eigenvalues + noise_variance.double()[:, None])
        whitened = (received @ eigenvectors.to(received).conj()) * inverse.to(noise_variance)
        coefficients = (whitened @ cross.to(received).T).unflatten(1, (len(model.delays), -1))
        error = (1 - inverse @ power(cross).sum(0)).clamp_min(0).to(noise_variance)
        return coefficients @ model.grid.basis, error

    def _check_size(self, model: SignalModel) -> None:
        samples = model.transmitter.layout.length * model.rate
        if samples > _MAX_LMMSE_SAMPLES:
            raise SettingError(
                f"BasisEstimator handles up to {_MAX_LMMSE_SAMPLES:,} samples a frame, got {samples:,}: "
                "set link.estimator to GaussianEstimator or SparseEstimator"
            )

    @torch.no_grad()
    def _filter(self, model: SignalModel) -> tuple[Tensor, Tensor, Tensor]:
        """Λ, V and R V. They are kept for as long as the link stays the same."""
        transmitter = model.transmitter
        self._check_size(model)
        learned = [values.flatten()[:4096].tolist() for values in (model.pilot_values, transmitter.samples())]
        key = learned, id(model.channel), repr(transmitter), model.phase_step, model.max_doppler, model.delays
        with _LOCK:
            if not self._kept or self._kept[0] != key:
                self._kept = key, _covariances(model), model.channel
            return self._kept[1]


def _covariances(model: SignalModel) -> tuple[Tensor, Tensor, Tensor]:
    grid = model.grid
    delay_profile, dopplers = _channel_statistics(model)
    fading = _fading_covariance(model, dopplers)

    slots, rows = model.transmitter.spreading.shape
    symbols = torch.eye(slots * rows, dtype=grid.basis.dtype, device=grid.basis.device).view(-1, slots, rows)
    data_waveforms = grid.waveforms(model.data_values(symbols))
    pilot_waveforms = grid.waveforms(model.pilot_values[None])

    projected = grid.basis.cpu().to(fading).conj() @ fading / grid.rows
    covariance = torch.zeros_like(fading)
    cross = fading.new_zeros(len(grid.delays), *projected.shape)
    for group in grid.groups:
        pilot = grid.sent(pilot_waveforms, group).cpu().to(fading)
        data = grid.sent(data_waveforms, group).cpu().to(fading)
        faded = fading * (pilot.T @ pilot.conj() + data.T @ data.conj())
        for index in range(len(grid.delays))[group]:
            shift = math.floor(grid.delays[index] * grid.rate)
            covariance += delay_profile[index] * faded.roll((shift, shift), (0, 1))
            cross[index] = delay_profile[index] * (projected * pilot.conj()).roll(shift, -1)
    eigenvalues, eigenvectors = torch.linalg.eigh(covariance)
    return eigenvalues.clamp_min(0), eigenvectors, cross.flatten(0, 1) @ eigenvectors


def _channel_statistics(model: SignalModel) -> tuple[Tensor, Tensor]:
    """From many draws of the channel: each delay's share of the power, and quantiles of the Doppler spectrum."""
    transmitter = model.transmitter
    frames = max(1, _STATISTICS_PATHS // len(model.channel.powers))
    paths = model.channel.sample(frames, transmitter.slot.delay_bins, transmitter.slots, Generator())
    gains, delays, dopplers = (values.flatten() for values in paths)
    shares = power(gains).double() / power(gains).sum()

    distances = (delays - model.timing_offset)[:, None] - torch.tensor(model.delays)
    delay_profile = torch.zeros(len(model.delays), dtype=torch.float64)
    delay_profile.index_add_(0, distances.abs().argmin(1), shares)

    order = dopplers.argsort()
    levels = (torch.arange(_DOPPLER_QUANTILES) + 0.5) / _DOPPLER_QUANTILES
    quantiles = torch.searchsorted(shares[order].cumsum(0), levels.double())
    return delay_profile, dopplers[order][quantiles].double()


def _fading_covariance(model: SignalModel, dopplers: Tensor) -> Tensor:
    """Of one delay's gain at any two samples: the product of what Doppler, phase noise and carrier offset give."""
    grid = model.grid
    lags = torch.arange(1 - grid.rows, grid.rows, dtype=torch.float64)
    by_doppler = phasor(math.tau / grid.period * dopplers[:, None] * lags).mean(0)
    return (by_doppler * model.carrier_correlation(lags)).unfold(0, grid.rows, 1).flip(1)
