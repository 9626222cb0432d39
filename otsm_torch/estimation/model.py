"""What a receiver knows of its link before any frame arrives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from ..channel.medium import Medium
from ..channel.paths import PathModel, Paths
from ..hardware.bussgang import Calibration
from ..hardware.signal import Signal
from ..kernels.matrix import Matrix
from ..mapping.base import Mapping
from ..support.arithmetic import power
from ..waveform.pilots import Insertion, PilotGain
from ..waveform.receiver import Receiver
from ..waveform.transmitter import Transmitter
from .doppler_basis import check_basis_size
from .grid import DelayGrid, delay_grid, searched_delays

_SAMPLES_AT_ONCE = 2**17

# These are rules of thumb, as shares of the received power, but for the first, which counts samples' steps.
_UNTRACKED_PHASE_STEPS = 4
_MISSED_BETWEEN_DELAYS = 1e-3
_MISSED_BY_BASIS = 1e-5


class Profiles(NamedTuple):
    """The mean power that arrives in each sample, ``(rows,)``. Both are ``(1,)`` where no guard makes them differ.

    Attributes:
        data: The data's.
        whole: The pilot's where that is over 1, and else 1. What the model misses grows with it.
    """

    data: Tensor
    whole: Tensor


@dataclass(frozen=True)
class SignalModel:
    """The link's design and statistics. It holds nothing of any frame.

    Attributes:
        medium: The transmit chain, and the way from it to the received samples.
        receiver: Holds any receive window.
        phase_step: The variance of the phase's step from one received sample to the next, in rad².
        white_noise: Whether the noise enters after the receive window.
        timing_offset: The sampler's, which widens the range of delays.
        frequency_tolerance: The bins that the carrier's offset does not exceed.
        pilot_gain: If the pilot has an SNR of its own: what that makes of its power in this batch.
    """

    medium: Medium
    receiver: Receiver
    phase_step: float
    white_noise: bool
    timing_offset: float = 0.0
    frequency_tolerance: float = 0
    pilot_gain: PilotGain | None = None

    @property
    def transmitter(self) -> Transmitter:
        return self.medium.transmitter

    @property
    def mapping(self) -> Mapping:
        return self.medium.chain.mapping

    @property
    def channel(self) -> PathModel:
        """The distribution of the paths."""
        return self.medium.channel

    @property
    def rate(self) -> int:
        """Received samples for each one sent."""
        return self.medium.rate

    # The channel.

    def matrix(self, paths: Paths) -> Matrix:
        """The pulse, the amplifier's gain and these paths: from the transmitter's values to the received samples."""
        matrix = self.medium.matrix(paths)
        return matrix if self.calibration is None else matrix.with_taps(matrix.taps * self.calibration.gain)

    def matrix_by_antenna(self, paths: Paths) -> Matrix:
        """`matrix` for a link's own paths, in a batch ``(frame, antenna)``."""
        matrix = self.matrix(paths)
        return matrix.with_taps(matrix.taps.unsqueeze(1).flatten(1, len(matrix.batch)))

    @property
    def drift_variance(self) -> float:
        """The variance of the phase's drift over a frame, in rad²."""
        return self.phase_step * self.rate * self.transmitter.layout.length

    @property
    def unmodelled(self) -> float:
        """The share of the received power that no estimate follows: fast phase noise, and what the grid misses."""
        missed_by_grid = _MISSED_BETWEEN_DELAYS if self.grid.fractional else _MISSED_BY_BASIS
        return _UNTRACKED_PHASE_STEPS * self.phase_step * self.rate + missed_by_grid

    @cached_property
    def max_doppler(self) -> float:
        """The largest Doppler in bins, with room for the carrier's offset and for the phase's drift."""
        largest = self.channel.largest_doppler(self.transmitter.slot.delay_bins, self.transmitter.slots)
        return largest + self.frequency_tolerance + 2 * self.drift_variance**0.5 / math.tau

    def carrier_correlation(self, lags: Tensor) -> Tensor:
        """What the phase noise and an unknown carrier offset leave of a gain's correlation over so many samples."""
        by_phase_noise = (-self.phase_step * lags.abs() / 2).exp()
        return by_phase_noise * torch.sinc(2 * self.frequency_tolerance * lags / self.grid.period)

    def check_size(self) -> None:
        """Refuse a frame that is too large for a `grid`, without building one."""
        layout = self.transmitter.layout
        delays = searched_delays(self.channel, layout.slot.delay_bins, self.timing_offset)
        check_basis_size(layout.length * self.rate, len(delays), self.max_doppler)

    @cached_property
    def grid(self) -> DelayGrid:
        self.check_size()
        return delay_grid(self.medium, self.timing_offset, self.max_doppler)

    @property
    def delays(self) -> list[float]:
        """The delays that an estimate is given on, in samples: whole ones, or halves if the channel has fractions."""
        return self.grid.delays

    # The amplifier.

    @cached_property
    def calibration(self) -> Calibration | None:
        """None without an amplifier."""
        return self.medium.chain.calibration()

    @property
    def distortion_share(self) -> Tensor | float:
        """The power of the amplifier's distortion over that of the undistorted signal."""
        return 0.0 if self.calibration is None else self.calibration.distortion / (1 - self.calibration.distortion)

    def distortion(self, symbols: Tensor) -> Signal:
        """What the amplifier would add to these symbols' waveform, beside an undistorted one of gain 1."""
        assert self.calibration is not None
        grid = self.transmitter.spreading.to_grid(symbols.to(self.transmitter.dtype.to_complex()))
        if self.insertion is not None:
            grid = grid * self.insertion.gains + self.insertion.pilot
        return self.medium.chain.rebuild_distortion(grid, self.calibration)

    # The pilots.

    @cached_property
    def insertion(self) -> Insertion | None:
        """None without pilots."""
        plain = self.transmitter.insertion()
        return plain if plain is None or self.pilot_gain is None else self.pilot_gain.at_unit_power(plain)

    @property
    def sent_pilot(self) -> Tensor | None:
        """The pilot's part of what is sent, at the receiver's rate, ``(stream, sample)``. None without pilots."""
        if self.insertion is None:
            return None
        if self.transmitter.continuous:
            return self.transmitter.shape_grid(self.insertion.pilot[None], self.rate)
        return self.transmitter.matrix(self.pilot_values.dtype) @ self.pilot_values[None]

    @cached_property
    def pilot_values(self) -> Tensor:
        """The pilot as the values that `matrix` multiplies."""
        assert self.insertion is not None
        return self.medium.values(self.insertion.pilot)

    @cached_property
    def common_data_gain(self) -> float | None:
        """The data's amplitude, if it is the same in every place and needs no gradient, and no prefix is dropped."""
        assert self.insertion is not None
        gains = self.insertion.gains
        if gains.is_meta or gains.requires_grad or self.transmitter.has_prefix or gains.min() != gains.max():
            return None
        return float(gains.max())

    @property
    def pilot_share(self) -> Tensor:
        assert self.insertion is not None
        return self.insertion.share

    def delayed_pilots(self) -> Tensor:
        """The pilot as it would arrive by each of `delays` at a gain of 1, ``(delay, samples)``."""
        return self.grid.delayed(self.grid.waveforms(self.pilot_values[None]))[0]

    def data_values(self, symbols: Tensor) -> Tensor:
        """``(batch, sequency, delay)`` symbols as the values that `matrix` multiplies, without the pilot."""
        assert self.insertion is not None
        return self.medium.values(self.transmitter.spreading.to_grid(symbols) * self.insertion.gains)

    @cached_property
    def profiles(self) -> Profiles:
        data = self.data_profile()
        if data.is_meta or data.min() > 0.5 * data.mean():
            return Profiles(data.mean(0, keepdim=True), data.new_ones(1))
        pilot = self.grid.profile([power(waveform) for waveform in self.grid.waveforms(self.pilot_values[None])])
        return Profiles(data, pilot.clamp_min(1))

    @property
    def has_guard(self) -> bool:
        """Whether some samples are nearly free of data."""
        return len(self.profiles.data) > 1

    def data_profile(self) -> Tensor:
        """The mean power of the data in each received sample, if every delay has an equal share."""
        assert self.insertion is not None
        grid = self.grid
        gains = self.insertion.gains
        if self.transmitter.has_prefix or gains.is_meta or gains.min() > 0:
            return (1 - self.pilot_share).expand(grid.rows)
        # Rows whose pulses do not meet are sent together, as a comb.
        delay_bins = gains.shape[1]
        divisors = (count for count in range(grid.pulse_length, delay_bins) if delay_bins % count == 0)
        spacing = next(divisors, delay_bins)
        combs = torch.eye(spacing, device=gains.device).repeat(1, delay_bins // spacing)
        shares = []
        for some in combs.split(max(1, _SAMPLES_AT_ONCE // grid.rows)):
            waveforms = grid.waveforms(self.medium.values(some[:, None] * gains + 0j))
            shares.append(power(torch.stack(waveforms)).sum(1, keepdim=True))
        return grid.profile(list(torch.stack(shares).sum(0)))
