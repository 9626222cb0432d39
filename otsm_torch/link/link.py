"""The whole link. It joins the stages, and holds no physics."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import torch
from torch import Generator, Tensor

from ..channel.medium import ContinuousMedium, GridMedium, propagation_of
from ..channel.noise import Noise, noise_variance, one_snr_each
from ..channel.paths import PathModel, RandomPaths
from ..coding.base import Code
from ..coding.decoder import Decoder
from ..coding.turbo import turbo_decode
from ..detection.joint import noise_level
from ..estimation.base import Estimator, GivenChannel
from ..estimation.grid import is_fractional, searched_delays
from ..estimation.known import KnownChannel
from ..estimation.model import SignalModel
from ..estimation.observation import Observation
from ..estimation.sparse import usual_estimator
from ..hardware.amplifiers import Amplifier
from ..hardware.impairment import PLACES, Impairment, Truth, as_stage, impair, impair_and_tell
from ..hardware.oscillator import Oscillator, phase_noise_of
from ..hardware.peaks import ClipAndFilter
from ..hardware.predistorters import Predistorter
from ..hardware.sampler import Sampler
from ..hardware.signal import Signal
from ..hardware.transmit_chain import TransmitChain
from ..mapping.base import Mapping
from ..mapping.constellation import Constellation
from ..mapping.index_modulation import IndexModulation, mapping_of
from ..pulses.base import Pulse
from ..pulses.layout import Layout
from ..support.arithmetic import phasor
from ..support.errors import (
    SettingError,
    check_bits,
    check_choice,
    check_count,
    check_flag,
    check_kind,
    check_number,
    quietly,
)
from ..support.precision import exact
from ..support.seeding import from_global_seed, random_bits
from ..waveform.base import Waveform
from ..waveform.framing import FrameFit, Framing
from ..waveform.pilots import PilotGain, Pilots, Spread
from ..waveform.receiver import Receiver
from ..waveform.transmitter import Transmitter, layout_of
from ..waveform.waveforms import OTSM
from .assembly import Assembly
from .checks import LearnedParts, check_link, check_parts, check_receivable, tells_disturbances, warn_of_settings
from .drawing import codewords_of, coding_of, draw, given_channel, prepared_for, true_phase, with_codewords
from .frames import Draws, Frames, generator_of
from .inputs import as_bits, as_samples, check_bits_fit, warn_of_level, warn_unless_random

_SHAPING = {
    "delay_bins",
    "sequency_bins",
    "window",
    "sampling",
    "normalize",
    "waveform",
    "sampler",
    "pilots",
    "framing",
}
_CYCLIC_NOTE = (
    "this link is cyclic, so link.receive assumes that each frame's end wraps around to its start, with a jump in "
    "each Doppler phase. No real channel does that, even behind a prefix. For a real signal, "
    "set link.framing to Framing()"
)


class Link(Assembly):
    """Bits → mapping → transmitter → amplifier → channel and sampling → oscillator → noise → receiver → estimator.

    The defaults are the link of the paper's Figure 4.

    Example:
        >>> frames = Link().sample(8, snr_db=15, generator=torch.Generator().manual_seed(0))
        >>> frames.bits.shape, frames.symbols.shape
        (torch.Size([8, 512]), torch.Size([8, 16, 16]))

    Args:
        delay_bins: M, the number of samples in a slot.
        sequency_bins: N, the number of slots in a frame. OTSM needs a power of two.
        modulation: ``bpsk``, ``qpsk``, ``8psk``, ``16qam``, ``64qam``, ``256qam``, or a `Constellation`.
        window: The pulse: a transmit `Window` or a `Filter`. By default `Rectangular`.
        channel: The distribution of paths; by default `RandomPaths`.
        phase_noise_deg2: The variance of the phase's step from one sample to the next.
        phase_known: Whether the detector knows the phase. If not, it knows its first value and that variance.
        sampling: The window lasts M (``midpoint``), M - 1 (``endpoints``) or M + 1 (``interior``) samples.
        normalize: ``energy`` gives the window's samples a mean square of 1; ``peak`` leaves its formula.
        receive_window: Whether the receiver applies the window too.
        noise: ``physical`` noise enters before the receive window; ``white`` noise after it.
        code: An error-correcting code, or none.
        waveform: `OTSM` (the default), `OTFS`, `OFDM` or your own.
        index_modulation: Which symbols are active carries bits too; or none.
        gain_error_variance: The variance of the error on the gains that the detector is given,
            as a share of each path's mean power.
        before_channel: Any module on the time samples that are sent, or a list of them that acts in order.
            The receiver is not told of it.
        after_channel: The same on those that arrive, before the phase noise and the noise.
        estimator: Says what the receiver believes: by default `KnownChannel` or, with pilots, one that uses them.
        sampler: With one, each path delays the real waveform by any real delay. Without, it moves samples on the grid.
        pilots: With them, the receiver estimates the channel and the phase from the samples alone.
        amplifier: Acts on the oversampled waveform. The SNR then refers to its output power.
        predistorter: Comes just before the amplifier. `IdealPredistorter` makes the two a limiter.
        peak_reducer: Cuts the peaks before both.
        oscillator: Phase noise from a density, in place of ``phase_noise_deg2``.
        receive_antennas: They share the delays, the Dopplers and the oscillator. The SNR is that of each one.
        antenna_correlation: Of the fading at neighbouring antennas, from 0 to 1.
        framing: With it, frames follow each other in one signal. Without, each frame is cyclic, as in the paper.
        after_noise: Like ``after_channel``, but on the samples with their noise: the place for a converter.
    """

    _BUILT_FROM: ClassVar[dict[str, set[str]]] = {
        "mapping": {"modulation", "index_modulation"},
        "transmitter": _SHAPING,
        "propagation": {"delay_bins", "sequency_bins", "channel", "sampler"},
        "phase_noise": {"phase_noise_deg2", "sampler", "oscillator"},
        "thermal_noise": set(),
        "estimator": {"estimator"},
        "receiver": {*_SHAPING, "receive_window"},
    }

    def __init__(
        self,
        delay_bins: int = 16,
        sequency_bins: int = 16,
        modulation: str | Constellation = "qpsk",
        window: Pulse | None = None,
        channel: PathModel | None = None,
        phase_noise_deg2: float = 0.3,
        phase_known: bool = True,
        sampling: str = "midpoint",
        normalize: str = "energy",
        receive_window: bool = False,
        noise: str = "physical",
        code: Code | None = None,
        waveform: Waveform | None = None,
        index_modulation: IndexModulation | None = None,
        gain_error_variance: float = 0.0,
        before_channel: Impairment | list[Impairment] | None = None,
        after_channel: Impairment | list[Impairment] | None = None,
        estimator: Estimator | None = None,
        sampler: Sampler | None = None,
        pilots: Pilots | None = None,
        amplifier: Amplifier | None = None,
        predistorter: Predistorter | None = None,
        peak_reducer: ClipAndFilter | None = None,
        oscillator: Oscillator | None = None,
        receive_antennas: int = 1,
        antenna_correlation: float = 0.0,
        framing: Framing | None = None,
        after_noise: Impairment | list[Impairment] | None = None,
    ) -> None:
        super().__init__()
        check_parts(locals())
        # A checkpoint's optimiser finds the weights by the order in which their stages are assigned here.
        self.code = code
        self.mapping = mapping_of(modulation, index_modulation)
        self.framing = framing
        channel = channel or RandomPaths()
        bare = layout_of(delay_bins, sequency_bins, sampling, OTSM() if waveform is None else waveform)
        fit = _frame_fit(bare, channel, self.mapping, pilots, framing, sampler)
        continuous = sampler is not None
        self.transmitter = Transmitter(
            delay_bins, sequency_bins, window, sampling, normalize, waveform, continuous, fit
        )
        self.channel = channel.for_frame(self.delay_bins, self.sequency_bins, self.samples_per_frame)
        self.peak_reducer = peak_reducer
        self.predistorter = predistorter
        self.amplifier = amplifier
        self.before_channel = as_stage("before_channel", before_channel)
        self.transmit_chain = self._new_transmit_chain()

        self.receive_antennas = check_count("receive_antennas", receive_antennas, 1, 64)
        self.antenna_correlation = check_number("antenna_correlation", antenna_correlation, 0, 1)
        self.propagation = propagation_of(self.channel, self.transmitter, sampler)
        self.after_channel = as_stage("after_channel", after_channel)
        self.oscillator = oscillator
        self.sampler = sampler
        self.phase_noise = phase_noise_of(phase_noise_deg2, oscillator, self.rate, self.samples_per_frame)
        self.thermal_noise = Noise()
        self.noise = check_choice("noise", noise, ("physical", "white"))

        self.receiver = Receiver(self.transmitter, receive_window)
        self.phase_known = check_flag("phase_known", phase_known)
        self.gain_error_variance = check_number("gain_error_variance", gain_error_variance, 0, 1)
        self.estimator = estimator or usual_estimator(pilots, self.channel, delay_bins)
        self.after_noise = as_stage("after_noise", after_noise)
        self._remember(**{place: getattr(self, place) for place in PLACES})

        self.to(next((weight.device for weight in self.parameters()), self.transmitter.like.device))
        check_link(self)
        self._learned_parts = LearnedParts()
        self.check_learned_parts()
        warn_of_settings(self, Link, phase_noise_deg2)

    def _new_transmit_chain(self) -> TransmitChain:
        return TransmitChain(
            transmitter=self.transmitter,
            mapping=self.mapping,
            peak_reducer=self.peak_reducer,
            predistorter=self.predistorter,
            amplifier=self.amplifier,
            before_channel=self.before_channel,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in ("mapping", "transmitter") and "transmit_chain" in vars(self):
            self.transmit_chain = self._new_transmit_chain()

    # One frame's way, from its bits to what a detector is given.

    @exact
    def forward(self, draws: Draws) -> Frames:
        """Send the draws through every stage. The result is differentiable in whatever learns."""
        draws = prepared_for(self, draws)
        symbols = self._map(draws.bits)
        samples, truth = self._pass(symbols, draws)
        given = given_channel(self, draws, truth) if isinstance(self.estimator, KnownChannel) else None
        model = replace(self.model, pilot_gain=self._pilot_gain(draws.snr_db))
        observation = self._observe(model, samples, noise_variance(draws.snr_db) * self.rate, given)
        return Frames(draws.bits, symbols.squeeze(1), observation)

    def _map(self, bits: Tensor) -> Tensor:
        """``(frame, bit)`` to ``(frame, stream, sequency, delay)``."""
        check_bits_fit(bits, self.bits_per_frame)
        self.check_learned_parts()
        return self.mapping(bits, self.transmitter.dtype).unflatten(-1, (-1, *self.transmitter.spreading.shape))

    def _pass(self, symbols: Tensor, draws: Draws) -> tuple[Tensor, Truth | None]:
        """The received time samples, ``(frame, antenna, sample)``; and what disturbed them, if the receiver is told."""
        check_receivable(self)
        generator = generator_of(draws)
        arrived = self._impaired("after_channel", self._arrive(symbols, draws, generator), generator)
        arrived = self._through(self.phase_noise, arrived, draws.phase[:, None])
        if self.sampler is not None:  # Its carrier's offset.
            arrived = self._through(partial(self.sampler, period=self.transmitter.layout.doppler_period), arrived)

        # The noise density stays the same, so each sample has ``rate`` times the variance.
        snr_db = draws.snr_db[:, None] - 10 * math.log10(self.rate)
        noise = draws.noise.reshape(arrived.shape)
        window = partial(self.receiver, in_time=True)
        if self.noise == "white":
            arrived = self._through(window, arrived)
        noisy = self._through(self.thermal_noise, arrived, noise, snr_db)
        if tells_disturbances(self):
            return impair_and_tell("after_noise", self.after_noise, self._as_signal(noisy), generator)
        noisy = self._impaired("after_noise", noisy, generator)
        return noisy if self.noise == "white" else self._through(window, noisy), None

    def _arrive(self, symbols: Tensor, draws: Draws, generator: Generator) -> Tensor:
        """Spreading, pilots, pulse and amplifier; then the paths, at the instants at which the receiver samples."""
        gain = self._pilot_gain(draws.snr_db)
        if gain is None:
            return self.model.medium.arrive(symbols, draws.paths, generator)
        # Such a link is linear, so the pilot's gain can come last.
        return gain.pilot * self.model.medium.arrive(symbols * (gain.data / gain.pilot), draws.paths, generator)

    def _pilot_gain(self, snr_db: Tensor) -> PilotGain | None:
        if (pilot_snr_db := self.transmitter.pilot_snr_db) is None:
            return None
        return PilotGain.of(pilot_snr_db, snr_db, math.prod(self.transmitter.spreading.shape), self.samples_per_frame)

    def _impaired(self, place: str, samples: Tensor, generator: Generator) -> Tensor:
        return impair(place, getattr(self, place), self._as_signal(samples), generator).samples

    def _as_signal(self, samples: Tensor) -> Signal:
        return Signal(samples, self.rate, self.transmit_chain.joins)

    def _through(self, stage: Callable[..., Tensor], *by_antenna: Tensor) -> Tensor:
        """A stage that a user may hook or exchange sees an antenna axis only if there are several."""
        if self.receive_antennas > 1:
            return stage(*by_antenna)
        return stage(*(values.squeeze(1) for values in by_antenna))[:, None]

    def _observe(
        self, model: SignalModel, samples: Tensor, variance: Tensor, given: GivenChannel | None
    ) -> Observation:
        """The estimator's observation, with the samples that it was made from.

        Args:
            model: What the estimator knows of the link.
            samples: ``(frame, antenna, sample)``.
            variance: Of the thermal noise: ``(frame,)``, or ``(frame, antenna)``.
            given: What a receiver without pilots is given.
        """
        level = 1.0 if model.pilot_gain is None else model.pilot_gain.level
        pilot = model.sent_pilot
        raw: dict[str, Any] = {
            "samples": samples,
            "pilot": None if pilot is None else level * pilot,
            "thermal_variance": variance.unsqueeze(1).flatten(1).mean(1),
        }
        estimate = partial(_estimate, self.estimator, model, samples, variance, given, torch.is_grad_enabled())
        # The estimate waits until something reads it, unless the link may change, or another forward may set any field.
        is_learning = self.training and any(weight.requires_grad for weight in self.parameters())
        if is_learning or type(self.estimator).forward is not Estimator.forward:
            return replace(estimate(), **raw)
        raw |= {"spreading": model.transmitter.seen_spreading, "mapping": model.mapping}
        return Observation._deferred(estimate, antennas=samples.shape[1], **raw)

    # Random frames.

    def sample(self, count: int, snr_db: float | Tensor, generator: Generator | None = None) -> Frames:
        """Draw ``count`` frames of random bits and send them. Without a generator, ``torch.manual_seed`` fixes them."""
        return self(self.draw(count, snr_db, generator))

    @exact
    def draw(self, count: int, snr_db: float | Tensor, generator: Generator | None = None) -> Draws:
        """The random parts of ``count`` frames, at one SNR or at one a frame. Their bits are no codewords."""
        return draw(self, count, snr_db, generator or from_global_seed())

    def draw_codewords(self, count: int, snr_db: float, generator: Generator | None = None) -> tuple[Draws, Tensor]:
        """The draws of as many frames as ``count`` interleaved codewords fill, and the ``(count, k)`` messages."""
        return with_codewords(self, count, count, snr_db, generator or from_global_seed())

    # Your own bits and samples.

    def encode(self, messages: Tensor) -> Tensor:
        """``(codewords, k)`` messages to the ``(frames, bits_per_frame)`` bits that carry them, interleaved.

        Codewords of fixed random messages fill the last frame, so that its bits stay random, and so that a receiver
        that decodes all of it finds only codewords.
        """
        messages = as_bits("messages", messages)
        code, interleaver = coding_of(self)
        if messages.ndim != 2 or messages.shape[1] != code.k or not len(messages):
            raise SettingError(f"messages must have the shape (codewords, {code.k}), got {tuple(messages.shape)}")
        check_bits("messages", messages)
        frames = interleaver.frames_for(len(messages))
        generator = Generator().manual_seed(0)
        spare = frames * self.bits_per_frame // code.n - len(messages)
        fillers = random_bits(spare, code.k, generator).to(messages.device)
        codewords = codewords_of(code, torch.cat([messages.to(fillers), fillers])).to(fillers)
        return interleaver.interleave(codewords, random_bits(frames, self.bits_per_frame, generator).to(fillers))

    @exact
    def transmit(self, bits: Tensor, oversampling: int = 1) -> Tensor:
        """``(frames, bits_per_frame)`` bits to the ``(frames, samples_per_frame × oversampling)`` values that are sent.

        With `Framing` the rows follow each other: flattened, they are the signal at the antenna.
        """
        generator = Generator() if self.before_channel is None else from_global_seed()
        return self._signal_of(bits, oversampling, partial(self.transmit_chain.send, generator=generator))

    @exact
    def drive(self, bits: Tensor, oversampling: int = 8) -> Tensor:
        """Like `transmit`, but what goes into the amplifier: the signal to hand to a real radio.

        It has the back-off, the peak reducer and the predistorter in it, and an amplitude of 1 saturates the amplifier.
        Under `IdealPredistorter` it is the limited signal that the predistorter aims at. Without an amplifier it is the
        clean signal, at the power that `transmit` gives it.
        """
        return self._signal_of(bits, oversampling, self.transmit_chain.drive)

    def _signal_of(self, bits: Tensor, oversampling: int, send: Callable[[Tensor, int], Tensor]) -> Tensor:
        bits = as_bits("bits", bits).to(self.transmitter.like.device)
        self.transmitter._check_one_waveform()
        symbols = self._map(bits)
        if not isinstance(self.estimator, KnownChannel):
            warn_unless_random(bits)
        sent = send(symbols.reshape(-1, *symbols.shape[-3:]), check_count("oversampling", oversampling, 1, 4096))
        return sent.reshape(*bits.shape[:-1], sent.shape[-1])

    @exact
    def receive(
        self, samples: Tensor, snr_db: float | Tensor | None = None, max_offset: float | None = None
    ) -> Observation:
        """What a detector is given, from received time samples alone. The link needs pilots.

        With `Framing`, the samples are the arrived signal, cut at the times at which `transmit` cut the sent one.
        Without, each frame is assumed to have passed a cyclic channel, which no real one is.

        Args:
            samples: ``(frames, samples_per_frame × rate)``, complex, of unit mean signal power. With several antennas,
                ``(frames, antennas, samples_per_frame × rate)``.
            snr_db: One SNR, or one for each frame. Without it, the noise level is estimated.
            max_offset: How far the carrier may be off, in Doppler bins. By default the sampler's offset, rounded up.
        """
        samples = as_samples(self, samples)
        check_receivable(self)
        self.check_learned_parts()
        if self.framing is None:
            warnings.warn(_CYCLIC_NOTE, stacklevel=4)
        model = self.model
        if max_offset is not None:
            model = replace(model, frequency_tolerance=check_number("max_offset", max_offset, 0, 4096))
        if snr_db is not None:
            snrs_db = one_snr_each(snr_db, len(samples))
            model = replace(model, pilot_gain=self._pilot_gain(snrs_db))
            variance = noise_variance(snrs_db.to(samples.real)) * self.rate
            level = 1.0 if model.pilot_gain is None else model.pilot_gain.level
            warn_of_level(samples / level, variance / level**2)
        elif self.transmitter.pilot_snr_db is not None:
            raise SettingError("pilots.pilot_snr_db sets the pilot's power by the SNR: give link.receive snr_db")
        else:
            warn_of_level(samples, 0.0)
            variance = noise_level(self.estimator, samples.flatten(0, 1), model).view(samples.shape[:2]).squeeze(1)
        return self._observe(model, samples, variance, given=None)

    def decode(
        self,
        observation: Observation,
        detector: Callable[..., Tensor],
        decoder: Decoder | None = None,
        codewords: int | None = None,
    ) -> Tensor:
        """The ``(codewords, k)`` LLRs of the messages that `encode` laid onto these frames, by the turbo receiver.

        Args:
            observation: From `receive`.
            detector: Any detector.
            decoder: The turbo receiver's settings.
            codewords: How many were sent. By default all that the frames hold, with any that `encode` filled up with.
        """
        code, interleaver = coding_of(self)
        check_kind("observation", observation, Observation, "link.receive(samples)")
        held = len(observation) * self.bits_per_frame // code.n
        if not held:
            raise SettingError(
                f"a codeword takes {interleaver.frames_for(1)} frames, got {len(observation)}: give more"
            )
        count = held if codewords is None else check_count("codewords", codewords, 1, held)
        return turbo_decode(observation[: interleaver.frames_for(count)], count, code, detector, decoder)

    # For study.

    @exact
    def received(self, draws: Draws) -> Tensor:
        """The time samples after the noise and any receive window, in the shape that `receive` takes."""
        draws = prepared_for(self, draws)
        return self._pass(self._map(draws.bits), draws)[0].squeeze(1)

    def demodulated(self, draws: Draws) -> Tensor:
        """y of eq. 11, ``(batch, sequency, delay)``."""
        return self.receiver.demodulate(self.received(draws))

    @exact
    def dense_matrix(self, draws: Draws) -> Tensor:
        """H of eq. 11, ``(batch, MN, symbols)``. It leaves out any impairment."""
        if self.receive_antennas > 1:
            raise SettingError("dense_matrix is for one receive antenna: use observation.dense() for several")
        check_receivable(self)
        draws = prepared_for(self, draws)
        slots, rows = self.transmitter.spreading.shape
        basis = torch.eye(slots * rows, device=draws.noise.device).to(draws.noise).view(-1, 1, slots, rows)
        data = self.transmitter.grid(basis) - self.transmitter.grid(0 * basis[:1])
        if gain := self._pilot_gain(draws.snr_db):
            data = data * gain.data
        medium = self.model.medium
        arrived = medium.matrix(draws.paths) @ medium.values(data) * phasor(true_phase(self, draws))
        return self.receiver(arrived).flatten(2).permute(1, 2, 0)

    def with_known_channel(self) -> Self:
        """The same link with a receiver that is given the channel and the phase, as the bounds assume."""
        with quietly():
            return self.replace(phase_known=True, gain_error_variance=0.0, estimator=KnownChannel())

    def check_learned_parts(self) -> None:
        """Refuse a part whose weights have given it more power, or cost it its unitarity. Every use checks this."""
        self._learned_parts.check(self)

    @property
    def delay_bins(self) -> int:
        return self.transmitter.slot.delay_bins

    @property
    def sequency_bins(self) -> int:
        return self.transmitter.slots

    @property
    def samples_per_frame(self) -> int:
        """With any prefixes and any guard."""
        return self.transmitter.layout.length

    @property
    def rate(self) -> int:
        """Received samples for each one sent."""
        return 1 if self.sampler is None else self.sampler.rate

    @property
    def window(self) -> Pulse:
        return self.transmitter.window

    @property
    def bits_per_frame(self) -> int:
        slots, rows = self.transmitter.spreading.shape
        return slots * rows // self.mapping.symbols_per_label * self.mapping.bits_per_label

    @property
    def spectral_efficiency(self) -> float:
        """Information bits for each sample sent, with padding, prefixes and guard counted. Eb/N0 is SNR over this."""
        code_rate = self.code.k / self.code.n if self.code else 1
        return self.bits_per_frame / self.samples_per_frame * code_rate

    @property
    def model(self) -> SignalModel:
        """What the receiver knows of this link before any frame arrives."""
        medium = GridMedium if self.sampler is None else ContinuousMedium
        return SignalModel(
            medium=medium(self.transmit_chain, self.propagation, self.channel, self.rate, self.receive_antennas),
            receiver=self.receiver,
            phase_step=self.phase_noise.variance_rad2,
            white_noise=self.noise == "white",
            timing_offset=self.sampler.timing_offset if self.sampler else 0.0,
            frequency_tolerance=math.ceil(abs(self.sampler.frequency_offset)) if self.sampler else 0,
        )


@exact
def _estimate(
    estimator: Estimator,
    model: SignalModel,
    samples: Tensor,
    thermal_variance: Tensor,
    given: GivenChannel | None,
    with_gradient: bool,
) -> Observation:
    """Estimators assume a sent power of 1. Where a pilot's own SNR makes it another, they work on scaled samples."""
    with torch.set_grad_enabled(with_gradient):
        if model.pilot_gain is None:
            return estimator(samples.squeeze(1), model, thermal_variance, given)
        level = model.pilot_gain.level
        at_unit_power = estimator(samples.squeeze(1) / level, model, thermal_variance / level**2, given)
        return replace(
            at_unit_power,
            received=at_unit_power.received * level,
            matrix=at_unit_power.matrix.with_taps(at_unit_power.matrix.taps * level),
            noise_variance=at_unit_power.noise_variance * level**2,
        )


def _frame_fit(
    bare: Layout,
    channel: PathModel,
    mapping: Mapping,
    pilots: Pilots | None,
    framing: Framing | None,
    sampler: Sampler | None,
) -> FrameFit:
    delay_bins = bare.slot.delay_bins
    channel = channel.for_frame(delay_bins, bare.slots, bare.length)
    spread = Spread(
        delay=channel.longest_delay(delay_bins),
        doppler=channel.largest_doppler(delay_bins, bare.slots),
        frequency_offset=0.0 if sampler is None else sampler.frequency_offset,
    )
    seen_delays = _range_of_delays(channel, delay_bins, sampler, searched=pilots is not None)
    return FrameFit(mapping, pilots, framing, spread, 1 if sampler is None else sampler.rate, seen_delays)


def _range_of_delays(
    channel: PathModel, delay_bins: int, sampler: Sampler | None, searched: bool
) -> tuple[float, float]:
    """The least and the greatest delay at which a path arrives or, if ``searched``, an estimator looks for one."""
    if sampler is None:
        offsets = channel.offsets(delay_bins)
        margin = 1 if searched and is_fractional(channel, 0) else 0
        return offsets[0] - margin, offsets[-1] + margin
    delays = [-sampler.timing_offset, channel.longest_delay(delay_bins) - sampler.timing_offset]
    if searched:
        delays += searched_delays(channel, delay_bins, sampler.timing_offset)
    return min(delays), max(delays)
