"""The one way from symbols to the antenna. The link, the spectrum and the receiver's model all take it.

symbols → pulse → back-off → peak reducer → predistorter → amplifier → scaling to the clean power → before_channel
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Generator, Tensor, nn

from ..mapping.base import Mapping
from ..support.errors import SettingError
from ..support.memo import Memo, needs_gradient
from ..support.seeding import random_bits
from ..waveform.transmitter import Transmitter
from .amplifiers import Amplifier
from .bussgang import Calibration
from .impairment import impair, wanted_rate
from .peaks import ClipAndFilter
from .predistorters import Predistorter, amplify
from .signal import Joins, Signal

OVERSAMPLING = 8  # Of the waveform that stands for continuous time, unless an amplifier has its own.
_REBUILD_OVERSAMPLING = 4
_CALIBRATION_SAMPLES = 2**17
_TRAINING_SAMPLES = 2**14
_CALIBRATION_SEED = 7


@dataclass(eq=False)
class TransmitChain:
    """The transmitter and the hardware behind it. The receiver knows all of it but ``before_channel``."""

    transmitter: Transmitter
    mapping: Mapping
    peak_reducer: ClipAndFilter | None
    predistorter: Predistorter | None
    amplifier: Amplifier | None
    before_channel: nn.Module | None

    def __post_init__(self) -> None:
        for name in ("peak_reducer", "predistorter"):
            if getattr(self, name) is not None and self.amplifier is None:
                raise SettingError(
                    f"link.{name} works against an amplifier's saturation: give link.amplifier too, such as Rapp"
                )
        self._memo = Memo()
        self._held: Calibration | None = None

    @property
    def is_linear(self) -> bool:
        """Whether the transmitter's clean signal is all that is sent."""
        return self.amplifier is None and self.before_channel is None

    @property
    def joins(self) -> Joins:
        return Joins.CYCLIC if self.transmitter.layout.is_cyclic else Joins.STREAM

    # What is sent.

    def send(self, symbols: Tensor, oversampling: int, generator: Generator) -> Tensor:
        """What leaves the antenna, ``(frame, ..., samples × oversampling)``.

        At an oversampling of 1, these are the samples that a receiver on the grid sees: after its matched filter, if
        the pulse has one.
        """
        clean = self._clean(symbols, oversampling)
        if self.is_linear:
            return clean
        rate = self._working_rate(oversampling)
        if rate == oversampling:
            return self._to_antenna(self._signal(clean, rate), generator).samples
        gain, distortion = self._emission(symbols, rate, generator)
        return gain * clean + self.sampled(distortion, oversampling)

    def drive(self, symbols: Tensor, oversampling: int) -> Tensor:
        """`send` up to the amplifier's input, as shares of its saturating amplitude; without one, the clean signal."""
        clean = self._clean(symbols, oversampling)
        if self.amplifier is None:
            return clean
        rate = math.lcm(oversampling, self._fine_rate)
        fine = self._signal(clean if rate == oversampling else self._clean(symbols, rate), rate)
        driven = self._backed_off_and_cut(fine)
        if self.predistorter is not None:
            driven = driven.through(self.predistorter._checked)
        added = driven.with_samples(driven.samples - self._level * fine.samples)
        return self._level * clean + self.sampled(added, oversampling)

    def emission(self, symbols: Tensor, generator: Generator) -> tuple[Tensor | float, Signal | None]:
        """What leaves the antenna in continuous time: a gain on the transmitter's clean signal, and a distortion.

        The channel can delay the clean signal exactly, because its pulses are known. It has to interpolate the rest.
        """
        return (
            (1.0, None) if self.is_linear else self._emission(symbols, self._working_rate(self._fine_rate), generator)
        )

    def rebuild_distortion(self, grid: Tensor, calibration: Calibration) -> Signal:
        """What a receiver expects the amplifier to add to each frame's grid, beside a clean signal of gain 1."""
        clean = self._signal(self.transmitter.shape_grid(grid, _REBUILD_OVERSAMPLING), _REBUILD_OVERSAMPLING)
        if clean.joins is Joins.STREAM:  # A receiver works on each frame by itself.
            clean = replace(clean, joins=Joins.SILENCE)
        output = self._at_clean_power(clean, calibration).samples
        return clean.with_samples(output / calibration.gain.to(output) - clean.samples)

    def sampled(self, signal: Signal, rate: int, later: float = 0.0) -> Tensor:
        """A finer signal at ``rate`` values a sample, ``later`` samples late. At rate 1 it is matched first."""
        shaper = self.transmitter.shaper
        if rate == 1 and signal.rate > 1 and shaper.has_receive_filter:

            def matched(rows: Tensor, frequency: Tensor) -> Tensor:
                return torch.fft.ifft(torch.fft.fft(rows) * shaper.receive_filter(frequency).to(rows))

            signal = signal.through_fft(matched)
        if later:
            signal = signal.through(lambda rows: rows.roll(round(later * signal.rate), -1))
        return signal.at_rate(rate).samples

    @property
    def _fine_rate(self) -> int:
        return OVERSAMPLING if self.amplifier is None else self.amplifier.oversampling

    def _working_rate(self, oversampling: int) -> int:
        """The least rate that serves every stage, and a caller who wants that oversampling."""
        needs_waveform = self.amplifier is not None or self.transmitter.continuous
        wanted = wanted_rate("before_channel", self.before_channel)
        return math.lcm(oversampling, self._fine_rate if needs_waveform else 1, wanted or 1)

    def _clean(self, symbols: Tensor, oversampling: int) -> Tensor:
        if oversampling > 1:
            return self.transmitter.oversampled(symbols, oversampling)
        return self.transmitter(symbols.flatten(0, -3)).unflatten(0, symbols.shape[:-2])  # To it, a stream is a frame.

    def _signal(self, samples: Tensor, rate: int) -> Signal:
        return Signal(samples, rate, self.joins, self.transmitter.shaper.centre)

    def _emission(self, symbols: Tensor, rate: int, generator: Generator) -> tuple[Tensor | float, Signal]:
        clean = self._signal(self.transmitter.oversampled(symbols, rate), rate)
        calibration = self.calibration()
        gain = 1.0 if calibration is None else calibration.gain.to(clean.samples)
        sent = self._to_antenna(clean, generator, calibration)
        return gain, clean.with_samples(sent.samples - gain * clean.samples)

    def _to_antenna(self, signal: Signal, generator: Generator, calibration: Calibration | None = None) -> Signal:
        if calibration := calibration or self.calibration():
            signal = self._at_clean_power(signal, calibration)
        wanted = wanted_rate("before_channel", self.before_channel)
        if wanted in (None, signal.rate):
            return impair("before_channel", self.before_channel, signal, generator)
        # The stage works at its own rate, and what it adds there is interpolated.
        given = signal.at_rate(wanted)
        added = impair("before_channel", self.before_channel, given, generator).samples - given.samples
        return signal.with_samples(signal.samples + given.with_samples(added).at_rate(signal.rate).samples)

    def _at_clean_power(self, clean: Signal, calibration: Calibration) -> Signal:
        output = self._amplified(clean)
        return output.with_samples(output.samples * calibration.power.rsqrt().to(output.samples.real))

    def _amplified(self, clean: Signal) -> Signal:
        """The amplifier's output, as a share of its saturated amplitude."""
        assert self.amplifier is not None
        stage = amplify if self.predistorter is None else self.predistorter._into
        return self._backed_off_and_cut(clean).through(partial(stage, self.amplifier))

    def _backed_off_and_cut(self, clean: Signal) -> Signal:
        signal = clean.with_samples(clean.samples * self._level)
        return signal if self.peak_reducer is None else signal.through_fft(self.peak_reducer)

    @property
    def _level(self) -> Tensor | float:
        """The back-off refers to the power within a frame, so a guard does not drive the amplifier harder."""
        assert self.amplifier is not None
        return self.amplifier.drive() / self.transmitter.layout.body_power**0.5

    # What it does on average.

    def calibration(self) -> Calibration | None:
        """Of the amplifier and what comes before it, if there is one. It follows whatever learns, with gradients."""
        if self.amplifier is None:
            return None
        if (held := self._held) is not None:
            return held if torch.is_grad_enabled() else held.detached()
        parts = self._known_parts
        samples = _TRAINING_SAMPLES if needs_gradient(parts) else _CALIBRATION_SAMPLES
        return self._memo.get(("amplifier", self.amplifier.back_off_db), parts, lambda: self._calibrate(samples))

    def antenna_calibration(self) -> Calibration | None:
        """The same for every stage up to the antenna, ``before_channel`` too."""
        if self.before_channel is None:
            return self.calibration()

        def work_out() -> Calibration:
            generator = Generator().manual_seed(_CALIBRATION_SEED)
            clean = self._random_signal(_CALIBRATION_SAMPLES, self._working_rate(self._fine_rate), generator)
            return Calibration.of(clean, self._to_antenna(clean, generator))

        name = "antenna", self.amplifier and self.amplifier.back_off_db
        return self._memo.get(name, [*self._known_parts, self.before_channel], work_out)

    @contextmanager
    def training_step(self, step: int) -> Iterator[None]:
        """One calibration serves the whole step. Its frames are fresh, so that nothing learns their few peaks."""
        self._held = None if self.amplifier is None else self._calibrate(_TRAINING_SAMPLES, step + 1)
        try:
            yield
        finally:
            self._held = None

    def random_symbols(self, count: int, generator: Generator, dtype: torch.dtype | None = None) -> Tensor:
        """``(count, sequency, delay)`` symbols of random bits."""
        slots, rows = self.transmitter.spreading.shape
        labels = slots * rows // self.mapping.symbols_per_label
        bits = random_bits(count, labels * self.mapping.bits_per_label, generator).to(self.transmitter.like.device)
        return self.mapping.forward(bits, dtype or self.transmitter.dtype).view(count, slots, rows)

    @property
    def _known_parts(self) -> list[nn.Module | None]:
        return [self.transmitter, self.mapping, self.peak_reducer, self.predistorter, self.amplifier]

    def _random_signal(self, samples: int, rate: int, generator: Generator) -> Signal:
        count = max(2, samples // self.transmitter.layout.body)
        return self._signal(self.transmitter.oversampled(self.random_symbols(count, generator), rate), rate)

    def _calibrate(self, samples: int, seed_offset: int = 0) -> Calibration:
        generator = Generator().manual_seed(_CALIBRATION_SEED + seed_offset)
        clean = self._random_signal(samples, self._fine_rate, generator)
        calibration = Calibration.of(clean, self._amplified(clean))
        if not (calibration.power.is_meta or 0 < calibration.power < torch.inf):
            raise SettingError("link.amplifier sends nothing, or NaN: check its settings and its back-off")
        return calibration
