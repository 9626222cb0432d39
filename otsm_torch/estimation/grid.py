"""The channel as a receiver with pilots sees it: a gain that varies in time on each of a few delays."""

import math

import numpy as np
import torch
from torch import Tensor

from ..channel.channel import Channel
from ..channel.continuous import blocks_of, reached_rows
from ..channel.medium import Medium
from ..channel.paths import SINC_SPAN, PathModel, Paths, tap_offsets
from ..hardware.signal import Signal
from ..kernels.cyclic import Cyclic
from ..kernels.faded import faded_pulses
from ..kernels.matrix import Matrix
from .doppler_basis import doppler_tables

_FINE_STEP = 0.125  # Of the fine delays, in samples.
_BANDWIDTH = 1.3  # That the interpolation between the delays serves, in symbol rates.


class DelayGrid:
    r"""A basis expansion of the channel. With $s$ the sent waveform, and $b_k$ the basis:

    $$r(t) = \sum_d g_d(t - \tau_d) \, s(t - \tau_d), \qquad g_d(t) = \sum_k a_{dk} \, b_k(t)$$

    So a gain is a function of the time at which a sample was sent. Where delays may be fractional the grid has steps of
    half a sample, which is fine enough for a few neighbours to stand for any delay between them.

    Attributes:
        delays: τ, in samples.
        fractional: Whether they have steps of half a sample.
        groups: Slices of them. Paths a whole sample apart hardly overlap, so a group can be estimated at once.
        rows: The number of received samples.
        rate: How many of them fall to a sample sent.
        period: The received samples over which one bin of Doppler makes one cycle.
        dopplers: A fine grid over all that can occur, in bins.
        basis: ``(function, rows)``: orthogonal functions of unit power that span every such Doppler.
        steering: ``(function, Doppler)``: each Doppler in that basis.
        steering_slopes: Its derivative in the Doppler.
        pulse_length: Values that lie so many samples apart, or more, have `waveforms` that do not meet.
        shifts: Each delay in whole received samples.
        key: It is the same for grids that differ only in their pulses, as those of a training's steps do.
    """

    pulse_length: int

    def __init__(self, medium: Medium, delays: list[float], fractional: bool, max_doppler: float) -> None:
        self._medium = medium
        self._transmitter = transmitter = medium.transmitter
        self.delays = delays
        self.fractional = fractional
        self.groups = [slice(0, None, 2), slice(1, None, 2)] if fractional else [slice(0, None, 1)]
        self.rate = medium.rate
        self.rows = transmitter.layout.length * self.rate
        self.period = transmitter.layout.doppler_period * self.rate
        # A delay is a whole number of received samples and, at rate 1, perhaps half a sample more.
        self.shifts = [math.floor(delay * self.rate) for delay in delays]
        self._halves = [delay * self.rate % 1 != 0 for delay in delays]
        self._fractions = [0.0, 0.5] if any(self._halves) else [0.0]

        dopplers, basis, steering = doppler_tables(self.rows, self.period, round(max_doppler, 3))
        device = transmitter.like.device
        self.key = tuple(delays), self.rows, self.period, max_doppler, device, transmitter.dtype
        self.dopplers = torch.tensor(dopplers, device=device).to(transmitter.dtype)
        self.basis = torch.tensor(basis, device=device).to(transmitter.dtype.to_complex())
        self.steering = torch.tensor(steering, device=device).to(self.basis)
        slopes = np.gradient(steering, dopplers, axis=1) if len(dopplers) > 1 else 0 * steering
        self.steering_slopes = torch.tensor(slopes, device=device).to(self.basis)
        self._analysis = self.basis.mH.resolve_conj().contiguous()

    def waveforms(self, values: Tensor) -> list[Tensor]:
        """What is sent for ``(..., values)``, at the receiver's instants and, if needed, half a sample later."""
        raise NotImplementedError

    def matrix(self, gains: Tensor) -> Matrix:
        """A for gains of the shape ``(..., delay, rows)``, from the transmitter's values to the received samples."""
        raise NotImplementedError

    def sampled(self, signal: Signal) -> Tensor:
        """An oversampled signal as `waveforms` gives them, stacked on the second axis."""
        return torch.stack([self._medium.chain.sampled(signal, self.rate, later) for later in self._fractions], 1)

    def sent(self, waveforms: list[Tensor], group: slice) -> Tensor:
        """The one of the `waveforms` that a group's delays shift."""
        return waveforms[self._halves[group][0]]

    def apply(self, gains: Tensor, waveforms: list[Tensor], group: slice) -> Tensor:
        """What arrives by one group of delays, whose gains are ``(batch, delay, rows)``."""
        return Cyclic(gains, tuple(self.shifts[group])) @ self.sent(waveforms, group).expand(len(gains), -1)

    def align(self, samples: Tensor, group: slice) -> Tensor:
        """``(..., rows)`` samples moved back by each delay of a group, ``(..., delay, rows)``."""
        shifts = self.shifts[group]
        around = torch.arange(shifts[0], shifts[-1] + self.rows, device=samples.device) % self.rows
        return samples.index_select(-1, around).unfold(-1, self.rows, self.rate)

    def correlate(self, residual: Tensor, waveforms: list[Tensor], group: slice) -> Tensor:
        """Its correlation with the waveform at a group's delays and each function, ``(batch, delay, function)``."""
        conjugate = self.sent(waveforms, group).conj().resolve_conj()
        return self.project(self.align(residual, group) * conjugate[..., None, :])

    def delayed(self, waveforms: list[Tensor]) -> Tensor:
        """What would arrive by each delay at a gain of 1, ``(batch, delay, rows)``."""
        copies = [waveforms[half].roll(shift, -1) for shift, half in zip(self.shifts, self._halves, strict=True)]
        return torch.stack(copies, 1)

    def profile(self, powers: list[Tensor]) -> Tensor:
        """The mean power in each received sample, for `waveforms` of these powers and an equal share on every delay."""
        return self.delayed(powers)[0].mean(0)

    def gram(self, waveforms: list[Tensor]) -> tuple[Tensor, Tensor]:
        """The waveform's normalised correlation between the delays, ``(batch, delay, delay)``, and its energy."""
        copies = self.delayed(waveforms)
        gram = (copies @ copies.mH).mT
        energy = gram.diagonal(0, 1, 2).real.mean(1)[:, None, None]
        return gram / energy, energy

    def project(self, gains: Tensor) -> Tensor:
        """``(..., rows)`` to its sums with each function. Over `rows`, they are its coefficients."""
        return gains @ self._analysis

    @property
    def fine_delays(self) -> Tensor:
        """All at which a path can lie, in small steps."""
        if not self.fractional:
            return torch.tensor(self.delays, dtype=torch.float64)
        return torch.arange(self.delays[1], self.delays[-2] + _FINE_STEP / 2, _FINE_STEP, dtype=torch.float64)

    def path_weights(self, delays: Tensor) -> Tensor:
        """Least-squares weights that make a path of each of these delays out of the grid's, ``(..., delay)``."""
        known = torch.tensor(self.delays, dtype=torch.float64)
        if not self.fractional:
            return torch.sinc(delays.double()[..., None] - known).to(self.dopplers)
        correlation = torch.sinc(_BANDWIDTH * (known[:, None] - known)) + 1e-5 * torch.eye(len(known))
        return (torch.sinc(_BANDWIDTH * (delays.double()[..., None] - known)) @ correlation.inverse()).to(self.dopplers)

    @property
    def overlap(self) -> Tensor:
        """The correlation of a white signal between the delays. A channel a has the power tr(aᴴ overlap a)."""
        delays = self.dopplers.new_tensor(self.delays)
        return torch.sinc(delays[:, None] - delays).to(self.basis)


class _GridOfSamples(DelayGrid):
    """Without a sampler. Half a sample of delay is a sinc."""

    def __init__(self, medium: Medium, delays: list[float], fractional: bool, max_doppler: float) -> None:
        super().__init__(medium, delays, fractional, max_doppler)
        self._window = self._transmitter.matrix(self.basis.dtype)
        self.pulse_length = 1
        if fractional:
            one = self.basis.new_ones(1)
            span = medium.channel.sinc_span or SINC_SPAN
            path = Paths(gains=one, delays=one.real / 2, dopplers=0 * one.real)
            self._half_sample = Channel(None, span).matrix(path, self.rows, tap_offsets(0, span))
            self.pulse_length = self._half_sample.reach + 1

    def waveforms(self, values: Tensor) -> list[Tensor]:
        window = self._window.with_taps(self._window.taps.expand(*values.shape[:-1], -1, -1))
        sent = window @ values
        return [sent, self._half_sample @ sent] if self.fractional else [sent]

    def matrix(self, gains: Tensor) -> Matrix:
        by_group = [Cyclic(gains[..., group, :], tuple(self.shifts[group])) for group in self.groups]
        if not self.fractional:
            return by_group[0].times(self._window)
        between, whole = by_group
        between = between.times(self._half_sample)
        places = torch.tensor([between.offsets.index(offset) for offset in whole.offsets], device=gains.device)
        channel = between.with_taps(between.taps.index_add(-2, places, whole.taps))
        return channel.times(self._window)


class _GridOfPulses(DelayGrid):
    """With a sampler. Each delay has the transmitter's own pulses, worked out exactly."""

    def __init__(self, medium: Medium, delays: list[float], fractional: bool, max_doppler: float) -> None:
        super().__init__(medium, delays, fractional, max_doppler)
        transmitter = self._transmitter
        self._reach = reached_rows(transmitter, self.rate, delays[0], delays[-1])
        self._pulses = self._pulses_at(delays, self._reach)
        if transmitter.shaper.has_real_pulses:
            self._pulses = self._pulses.real
        self._count = transmitter.layout.body // transmitter.shaper.step
        # For each delay: when the first tap's sample was sent.
        first_row = transmitter.layout.lead * self.rate + self._reach.start
        self._starts = tuple(first_row - shift for shift in self.shifts)

        own_rows = reached_rows(transmitter, self.rate, 0, self._fractions[-1])
        self._sources = [
            blocks_of(transmitter, self.rate, own_rows, pulses.expand(self._count, -1, -1))
            for pulses in self._pulses_at(self._fractions, own_rows)
        ]
        self.pulse_length = math.ceil(len(own_rows) / self.rate)

    def waveforms(self, values: Tensor) -> list[Tensor]:
        return [source @ values for source in self._sources]

    def matrix(self, gains: Tensor) -> Matrix:
        taps = faded_pulses(gains, self._pulses, self._starts, self._sources[0].step, self._count)
        return blocks_of(self._transmitter, self.rate, self._reach, taps)

    def _pulses_at(self, delays: list[float], rows: range) -> Tensor:
        """``(delay, value, row)``."""
        instants = torch.arange(rows.start, rows.stop, dtype=torch.float64, device=self.basis.device) / self.rate
        time = instants - instants.new_tensor(delays)[:, None]
        return self._transmitter.block_pulses(time, self.rate, torch.ones_like(time, dtype=self.basis.dtype))


def is_fractional(channel: PathModel, timing_offset: float) -> bool:
    """Whether paths can arrive between the receiver's whole samples."""
    return bool(channel.sinc_span or timing_offset % 1)


def searched_delays(channel: PathModel, delay_bins: int, timing_offset: float) -> list[float]:
    """The delays of the grid: all at which a path can seem to arrive and, if they are fractional, one more each way."""
    earliest = min(0, -timing_offset)
    latest = channel.longest_delay(delay_bins) + max(0, -timing_offset)
    if not is_fractional(channel, timing_offset):
        return [float(delay) for delay in range(math.floor(earliest), math.ceil(latest) + 1)]
    return [halves / 2 for halves in range(math.floor(2 * earliest) - 1, math.ceil(2 * latest) + 2)]


def delay_grid(medium: Medium, timing_offset: float, max_doppler: float) -> DelayGrid:
    """The transmitter keeps it for as long as its own weights stay the same."""
    transmitter = medium.transmitter
    kind = _GridOfPulses if transmitter.continuous else _GridOfSamples
    delays = searched_delays(medium.channel, transmitter.slot.delay_bins, timing_offset)
    fractional = is_fractional(medium.channel, timing_offset)
    name = "delay grid", tuple(delays), max_doppler, medium.rate, medium.channel.sinc_span, transmitter.layout.length
    return transmitter._memo.get(name, [transmitter], lambda: kind(medium, delays, fractional, max_doppler))
