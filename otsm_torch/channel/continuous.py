"""The channel in continuous time, seen through a sampler."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from einops import rearrange
from numpy.typing import NDArray
from torch import Tensor

from ..hardware.sampler import Sampler
from ..hardware.signal import Joins, Signal
from ..kernels.blocks import Blocks
from ..support.arithmetic import phasor
from ..support.errors import SettingError
from ..support.precision import RealModule, exact
from ..waveform.transmitter import Transmitter
from .channel import cached, tone_tables, tones
from .paths import Paths

_ROUNDING = 1e-6
_NUDGE = 1e-9  # Keeps an instant that falls on the frame's start from being rounded to its end.


class ContinuousChannel(RealModule):
    r"""Each path delays the real waveform $s$, and the sampler looks at the result at its instants $t$:

    $$r(t) = \sum_p h_p \, e^{j 2\pi \beta_p u / MN} \, s(u), \qquad u = t - \tau_p$$

    On a cyclic link, u is taken modulo the frame. The waveform is a sum of known pulses, so it is worked out exactly
    wherever it is needed.

    Args:
        period: MN, the samples over which one bin of Doppler makes one cycle.
        sampler: Gives the instants.
        longest_delay: Of any path, in samples.
    """

    def __init__(self, period: int, sampler: Sampler, longest_delay: float) -> None:
        super().__init__()
        self.period = period
        self.rate = sampler.rate
        self.timing_offset = sampler.timing_offset
        self.longest_delay = longest_delay

    @exact
    def forward(
        self, values: Tensor, paths: Paths, transmitter: Transmitter, distortion: Signal | None = None
    ) -> Tensor:
        """What arrives, ``(..., samples × rate)``.

        Args:
            values: ``(..., slots × delay)``: what multiplies each of the transmitter's pulses.
            paths: With any real delays.
            transmitter: Gives the pulses.
            distortion: What the hardware adds to their waveform.
        """
        arrived = self.matrix(paths, transmitter) @ values
        return arrived if distortion is None else arrived + self.carry(distortion, paths, transmitter)

    @exact
    def matrix(self, paths: Paths, transmitter: Transmitter) -> Blocks:
        """A, from the transmitter's values to the received samples."""
        return cached(paths, (self, transmitter), lambda: self._build(paths, transmitter))

    def rows_of_a_block(self, transmitter: Transmitter) -> range:
        """The received samples that the first block of values can reach, counted from its own time."""
        return reached_rows(transmitter, self.rate, -self.timing_offset, self.longest_delay - self.timing_offset)

    def carry(self, signal: Signal, paths: Paths, transmitter: Transmitter) -> Tensor:
        """What arrives of a signal that is known by its values alone. It is taken as band-limited to its own rate."""
        layout = transmitter.layout
        like = paths.gains.real
        matched = transmitter.shaper.extent(matched=False)[1] if self._is_matched(transmitter) else 0
        rings = signal.rings(margin=math.ceil(self.longest_delay + abs(self.timing_offset) + matched))
        spectrum = torch.fft.fft(rings, norm="forward")
        frequency = torch.fft.fftfreq(rings.shape[-1], 1 / signal.rate, dtype=like.dtype, device=like.device)
        if self._is_matched(transmitter):
            spectrum = spectrum * transmitter.shaper.receive_filter(frequency).to(spectrum)
        ring_rows = rings.shape[-1] // signal.rate * self.rate
        rows = layout.length * self.rate
        instants = torch.arange(rows, device=like.device) / self.rate + self.timing_offset

        total = spectrum.new_zeros(())
        for delay, gains, speeds in self._by_delay(paths):
            shifted = spectrum * phasor(math.tau * frequency * (self.timing_offset - delay))
            aliased = _fold(shifted, ring_rows)
            delayed = torch.fft.ifft(aliased, norm="forward")[..., :rows]
            sent_at = instants - delay
            if signal.joins is Joins.CYCLIC:
                sent_at = sent_at % layout.length
            fading = (gains[..., None] * phasor(speeds[..., None] * sent_at[..., None, :])).sum(-2)
            total = total + fading * delayed
        return total

    def _is_matched(self, transmitter: Transmitter) -> bool:
        return self.rate == 1 and transmitter.shaper.has_receive_filter

    def _by_delay(self, paths: Paths) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Each run of paths that share their delay in every frame: that delay, their gains and their speeds."""
        count = paths.delays.shape[-1]
        edges = list(range(1, count))
        if edges and not paths.delays.is_meta:
            differs = paths.delays.diff().reshape(-1, count - 1).any(0)
            edges = [edge for edge, is_new in zip(edges, differs, strict=True) if is_new]
        speeds = math.tau / self.period * paths.dopplers
        for start, end in zip([0, *edges], [*edges, count], strict=True):
            yield paths.delays[..., start : start + 1], paths.gains[..., start:end], speeds[..., start:end]

    def _build(self, paths: Paths, transmitter: Transmitter) -> Blocks:
        """Block n has the taps Σₚ exp(jωₚ tₙ) · [hₚ exp(jωₚ u) pulse(u)], for its time tₙ and u from there."""
        delays = paths.delays.double()
        if not delays.is_meta and not ((delays >= 0) & (delays <= self.longest_delay + 1e-4)).all():
            raise SettingError("a path's delay lies outside 0 to the channel's longest_delay(): mend one or the other")
        layout = transmitter.layout
        step = transmitter.shaper.step
        like = paths.gains.real
        rows = self.rows_of_a_block(transmitter)
        tap_delays = _shared_delays(delays)
        by_tap = (tap_delays.shape[-1], -1)
        gains = paths.gains.unflatten(-1, by_tap)  # h: (..., tap, ray)
        speed = math.tau / self.period * paths.dopplers.double().unflatten(-1, by_tap)  # ω, likewise
        instants = torch.arange(rows.start, rows.stop, dtype=torch.float64, device=delays.device) / self.rate
        time = instants + self.timing_offset - tap_delays[..., None]  # u: (..., tap, row)
        shapes = transmitter.block_pulses(time, self.rate, torch.ones_like(time, dtype=gains.dtype))

        angles = speed[..., None] * (time[..., None, :] + layout.lead)
        weights = gains[..., None] * phasor(angles.to(like))  # (..., tap, ray, row)
        pulses = rearrange(
            weights[..., None, :] * shapes[..., None, :, :], "... tap ray value row -> ... (tap ray) (value row)"
        )
        count = layout.body // step
        coarse, fine = tone_tables(speed.flatten(-2), count, stride=step)
        at_blocks = tones(coarse.to(pulses), fine.to(pulses), count)  # (..., path, block)
        taps = (at_blocks.mT @ pulses).unflatten(-1, shapes.shape[-2:])

        if layout.is_cyclic:
            # What comes round the frame's end passed the channel a frame earlier or later, at another Doppler phase.
            blocks, reached, places = self._around_the_end(transmitter)
            arrives_at = time.new_tensor(reached) / self.rate + self.timing_offset
            sent_at = (arrives_at - tap_delays[..., None] + _NUDGE) % layout.length
            rays = gains[..., None] * phasor((speed[..., None] * sent_at[..., None, :]).to(like))
            fading = rays.sum(-2)[..., torch.tensor(places, device=delays.device)]  # (..., tap, block, row)
            taps[..., blocks, :, :] = (fading[..., None, :] * shapes[..., None, :, :]).sum(-4)
        return blocks_of(transmitter, self.rate, rows, taps, transmitter.data_columns())

    def _around_the_end(self, transmitter: Transmitter) -> tuple[list[int], NDArray, NDArray]:
        """The blocks whose pulses cross the frame's end, the rows that they reach, and each tap's place among those."""
        frame = transmitter.layout.length
        step = transmitter.shaper.step
        start, end = transmitter.shaper.extent(matched=self.rate == 1)
        times = np.arange(0, frame, step)
        times = times[(times + start < 0) | (times + end >= frame)]
        rows = (self.rate * times[:, None] + np.array(self.rows_of_a_block(transmitter))) % (self.rate * frame)
        reached, places = np.unique(rows, return_inverse=True)
        return (times // step).tolist(), reached, places.reshape(rows.shape)


def _shared_delays(delays: Tensor) -> Tensor:
    """``(..., path)`` as ``(..., tap)``, where a tap is a run of rays with one delay. Equal frames become one."""
    if delays.is_meta or delays.requires_grad or not delays.numel():
        return delays
    paths = delays.shape[-1]
    by_frame = delays.reshape(-1, paths)
    run_starts = by_frame.diff().any(0).nonzero()[:, 0] + 1
    rays = math.gcd(paths, *run_starts.tolist())
    are_equal = bool((by_frame == by_frame[0]).all())
    return by_frame[0, ::rays] if are_equal else delays[..., ::rays]


def reached_rows(transmitter: Transmitter, rate: int, earliest: float, latest: float) -> range:
    """The received samples that a block of values reaches by paths with delays in that range."""
    start, end = transmitter.shaper.extent(matched=rate == 1)
    first = math.ceil(rate * (start + earliest) - _ROUNDING)
    last = math.floor(rate * (end + latest) + _ROUNDING)
    return range(first, last + 1)


def blocks_of(transmitter: Transmitter, rate: int, rows: range, taps: Tensor, columns: Tensor | None = None) -> Blocks:
    """The matrix over a whole frame whose blocks have these taps in those rows, with any weights on its columns."""
    layout = transmitter.layout
    matrix = Blocks(
        taps,
        first=layout.lead * rate + rows.start,
        step=transmitter.shaper.step * rate,
        lead=layout.lead * rate,
        trail=layout.trail * rate,
    )
    return matrix if columns is None else matrix.scale_columns(columns)


def _fold(spectrum: Tensor, count: int) -> Tensor:
    """The spectrum after sampling at ``count`` points a period: lines that lie so many apart add up."""
    return spectrum.unflatten(-1, (-1, count)).sum(-2)
