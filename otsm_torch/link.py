"""The whole link, from bits to what a detector sees."""

import warnings
from collections.abc import Iterable
from typing import Any, Self

import torch
from torch import Generator, Tensor

from .channel.channel import Channel
from .channel.noise import Noise, PhaseNoise, check_snr_tensor, complex_normal, noise_variance, turn
from .channel.paths import MAX_DELAY, PathModel, Paths, RandomPaths
from .coding.ldpc import LDPC
from .errors import (
    SettingError,
    SettingWarning,
    check_choice,
    check_count,
    check_flag,
    check_kind,
    check_number,
    quietly,
    warn,
)
from .estimation.observation import Observation
from .frames import Draws, Frames
from .idle import warn_if_changed
from .kernels.cyclic import Cyclic
from .mapping.base import Mapping
from .mapping.constellation import Constellation
from .mapping.index_modulation import IndexedConstellation, IndexModulation
from .precision import RealModule, exact
from .seeding import random_bits
from .waveform.ofdm import OFDM
from .waveform.receiver import Receiver
from .waveform.transmitter import Transmitter
from .waveform.waveforms import Waveform
from .windows.classical import Rectangular, Window

MAX_FRAME_TAPS = 2**25
SNR_RANGE_DB = -100, 150


def check_snrs(values: Any, name: str = "snr_db") -> list[float]:
    """One SNR or several, as a list."""
    is_one = isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    return [check_number(name, each, *SNR_RANGE_DB) for each in ([values] if is_one else values)]


class Link(RealModule):
    """Transmitter, channel, phase noise and noise. The defaults are the link of the paper's Figure 4.

    Example:
        >>> frames = Link().sample(8, snr_db=15, generator=torch.Generator().manual_seed(0))
        >>> frames.bits.shape, frames.symbols.shape
        (torch.Size([8, 512]), torch.Size([8, 16, 16]))

    Args:
        delay_bins: M.
        sequency_bins: N, a power of two for OTSM.
        modulation: ``bpsk``, ``qpsk``, ``8psk``, ``16qam``, ``64qam`` or ``256qam``.
        window: The transmit window; by default `Rectangular`.
        channel: The distribution of paths; by default `RandomPaths`.
        phase_noise_deg2: The variance of the phase's step from one sample to the next.
        phase_known: Whether the detector knows the phase. If not, it knows its first value and that variance.
        sampling: The window lasts M (``midpoint``), M - 1 (``endpoints``) or M + 1 (``interior``) samples.
        normalize: ``energy`` gives the window's samples a mean square of 1; ``peak`` leaves its formula.
        receive_window: Whether the receiver applies the window too.
        noise: ``physical`` noise enters before the receive window; ``white`` noise after it.
        code: An error-correcting code, or none.
        waveform: `OTSM` (the default), `OTFS` or `OFDM`.
        index_modulation: Which symbols are active carries bits too; or none.
        gain_error_variance: The variance of the error on the gains that the detector is given,
            as a share of each path's mean power.
    """

    def __init__(
        self,
        delay_bins: int = 16,
        sequency_bins: int = 16,
        modulation: str = "qpsk",
        window: Window | None = None,
        channel: PathModel | None = None,
        phase_noise_deg2: float = 0.3,
        phase_known: bool = True,
        sampling: str = "midpoint",
        normalize: str = "energy",
        receive_window: bool = False,
        noise: str = "physical",
        code: LDPC | None = None,
        waveform: Waveform | None = None,
        index_modulation: IndexModulation | None = None,
        gain_error_variance: float = 0.0,
    ) -> None:
        settings = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        super().__init__()
        for name, kind in {"channel": PathModel, "code": LDPC, "index_modulation": IndexModulation}.items():
            if settings[name] is not None:
                check_kind(name, settings[name], kind, "RandomPaths()" if kind is PathModel else f"{kind.__name__}()")
        self.transmitter = Transmitter(delay_bins, sequency_bins, window, sampling, normalize, waveform)
        delay_bins, sequency_bins = self.transmitter.slot.delay_bins, self.transmitter.slots
        self.receiver = Receiver(self.transmitter, receive_window)
        constellation = Constellation(modulation)
        self.mapping: Mapping = (
            IndexedConstellation(constellation, index_modulation) if index_modulation else constellation
        )
        self.channel, self.code = channel or RandomPaths(), code
        trial = self.channel.try_out(delay_bins, sequency_bins)
        self.propagation = Channel(delay_bins * sequency_bins, self.channel.sinc_span)
        self.phase_noise, self.phase_known = PhaseNoise(phase_noise_deg2), check_flag("phase_known", phase_known)
        self.thermal_noise, self.noise = Noise(), check_choice("noise", noise, ("physical", "white"))
        self.gain_error_variance = check_number("gain_error_variance", gain_error_variance, 0, 1)

        self.delay_bins, self.sequency_bins = delay_bins, sequency_bins
        self.samples_per_frame = sequency_bins * self.transmitter.slot.length
        labels, spare = divmod(sequency_bins * self.transmitter.slot.data_rows, self.mapping.symbols_per_label)
        if spare:
            raise SettingError("index_modulation.group must divide the number of symbols in a frame: change it")
        self.bits_per_frame = labels * self.mapping.bits_per_label
        if isinstance(self.mapping, IndexedConstellation) and not isinstance(self.transmitter.waveform, OFDM):
            self.transmitter.row_powers = (
                self.mapping.place_powers().repeat(labels).view(sequency_bins, -1).mean(0).tolist()
            )
        self._check_channel(trial.dopplers)
        self._check_window()
        if phase_known and phase_noise_deg2:
            reason = "on the BER while phase_known is true: set link.phase_known to false"
            warn_if_changed(Link, "link.", reason, phase_noise_deg2=phase_noise_deg2)
        if not phase_noise_deg2:
            warn_if_changed(Link, "link.", "while phase_noise_deg2 is 0", phase_known=phase_known)
        if not receive_window:
            warn_if_changed(Link, "link.", "while receive_window is false", noise=self.noise)
        elif self.noise == "physical" and (self.transmitter.like.is_meta or self.transmitter.samples().all()):
            warn("link.receive_window has no effect on the BER while link.noise is physical: the detector undoes it")
        if isinstance(self.window, Rectangular):
            warn_if_changed(Link, "link.", "on a rectangular window", normalize=self.transmitter.normalize)
        self._settings = settings

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("_settings", ()):
            raise SettingError(f"a link's layers are built from its settings once: use link.replace({name}=...)")
        super().__setattr__(name, value)

    @property
    def window(self) -> Window:
        return self.transmitter.window

    @property
    def spectral_efficiency(self) -> float:
        """Information bits for each transmitted sample, padding and prefixes included. Eb/N0 is SNR over this."""
        return self.bits_per_frame / self.samples_per_frame * (self.code.k / self.code.n if self.code else 1)

    @property
    def taps_per_frame(self) -> int:
        """The entries of a frame's channel matrix, which set its cost in memory."""
        dense = self.delay_bins if isinstance(self.transmitter.waveform, OFDM) else 0
        return self.samples_per_frame * (len(self.channel.offsets(self.delay_bins)) + dense)

    def replace(self, **changes: Any) -> Self:
        """A link with some arguments changed. It shares the others, a learned window among them."""
        return type(self)(**(self._settings | changes)).to(self.transmitter.like.device, self.transmitter.dtype)

    def with_known_channel(self) -> Self:
        """The same link with a receiver that is given the channel and the phase, as the bounds assume."""
        with quietly():
            return self.replace(phase_known=True, gain_error_variance=0.0)

    def sample(self, count: int, snr_db: float | Tensor, generator: Generator | None = None) -> Frames:
        """Draw ``count`` frames of random bits and send them. Without a generator, ``torch.manual_seed`` fixes them."""
        return self(self.draw(count, snr_db, generator))

    @exact
    def draw(self, count: int, snr_db: float | Tensor, generator: Generator | None = None) -> Draws:
        """The random parts of ``count`` frames, at one SNR or at one a frame."""
        if generator is None:
            generator = Generator().manual_seed(int(torch.randint(2**62, (), device="cpu")))
        if not isinstance(snr_db, Tensor):
            snr_db = torch.tensor(check_snrs(snr_db), dtype=torch.float64)
        if check_snr_tensor(snr_db).ndim > 1 or snr_db.numel() not in (1, check_count("count", count, 0)):
            raise SettingError(f"snr_db must be one SNR, or one for each of the {count} frames, got {snr_db.numel()}")
        shape = count, self.samples_per_frame
        paths = self.channel.sample(count, self.delay_bins, self.sequency_bins, generator)
        return Draws(
            paths=paths,
            gain_errors=complex_normal(paths.gains.shape, generator),
            phase=self.phase_noise.sample(shape, generator),
            noise=self.thermal_noise.sample(shape, generator),
            bits=random_bits(count, self.bits_per_frame, generator),
            snr_db=snr_db.to(generator.device).expand(count).clone(),
        )

    @exact
    def forward(self, draws: Draws) -> Frames:
        """Send the draws. The result is differentiable in the window."""
        draws = self._adopt(draws)
        transmitter, symbols = self.transmitter, self._symbols(draws)
        channel = self.channel_matrix(draws.paths)
        arrived = self._arrive(symbols, channel, draws.paths)

        # Turning the known phase back out of the samples leaves the noise white, and keeps it out of A.
        drift = None
        if self.phase_known or not self.phase_noise.variance_rad2:
            noise = draws.noise * turn(-draws.phase)
        else:
            start = draws.phase[:, :1]
            arrived, noise = self.phase_noise(arrived, draws.phase - start), draws.noise * turn(-start)
            steps = torch.arange(self.samples_per_frame, device=start.device).to(start)
            drift = transmitter.waveform.keep(steps * self.phase_noise.variance_rad2, transmitter.slot)

        if self.gain_error_variance:
            deviation = (draws.phase.new_tensor(self.channel.powers) * self.gain_error_variance).sqrt()
            channel = self.channel_matrix(draws.paths._replace(gains=draws.paths.gains + deviation * draws.gain_errors))
        matrix = channel.times(transmitter.matrix(symbols.dtype))
        if self.receiver.receive_window:
            weights = self.receiver.samples().to(draws.phase).repeat(self.sequency_bins)
            if self.noise == "physical":  # A detector can undo the window, but for its zeros.
                weights = (weights != 0).to(weights)
                noise = noise * weights
            arrived, matrix = arrived * weights, matrix.scale_rows(weights)

        received = transmitter.waveform.keep(self.thermal_noise(arrived, noise, draws.snr_db), transmitter.slot)
        matrix, interference = transmitter.waveform.observe(matrix, transmitter.slot)
        if self.gain_error_variance:
            interference = interference + self.gain_error_variance * matrix.column_power().flatten(1).mean(1)
        variance = noise_variance(draws.snr_db) + interference
        observation = Observation(received, matrix, variance, transmitter.spreading, self.mapping, drift)
        return Frames(draws.bits, symbols, observation)

    @exact
    def demodulated(self, draws: Draws) -> Tensor:
        """y of eq. 11, ``(batch, sequency, delay)``."""
        draws = self._adopt(draws)
        arrived = self._arrive(self._symbols(draws), self.channel_matrix(draws.paths), draws.paths)
        arrived = self.phase_noise(arrived, draws.phase)
        noise = self.thermal_noise(torch.zeros_like(arrived), draws.noise, draws.snr_db)
        return self.receiver(arrived, noise) if self.noise == "white" else self.receiver(arrived + noise)

    @exact
    def dense_matrix(self, draws: Draws) -> Tensor:
        """H of eq. 11, ``(batch, MN, symbols)``, for study. No detector that scales forms it."""
        draws = self._adopt(draws)
        slots, rows = self.transmitter.spreading.shape
        basis = torch.eye(slots * rows, dtype=draws.noise.dtype, device=draws.noise.device).view(-1, 1, slots, rows)
        arrived = self.phase_noise(self.channel_matrix(draws.paths) @ self.transmitter(basis), draws.phase)
        return self.receiver(arrived).flatten(2).permute(1, 2, 0)

    def channel_matrix(self, paths: Paths) -> Cyclic:
        """H_T of eq. 6."""
        return self.propagation.matrix(paths, self.samples_per_frame, self.channel.offsets(self.delay_bins))

    def _arrive(self, symbols: Tensor, channel: Cyclic, paths: Paths) -> Tensor:
        """The samples at the receiver, before phase noise and noise."""
        return channel @ self.transmitter(symbols)

    def _symbols(self, draws: Draws) -> Tensor:
        return self.mapping(draws.bits, self.transmitter.dtype).unflatten(1, self.transmitter.spreading.shape)

    def _adopt(self, draws: Draws) -> Draws:
        """The draws on the link's device and in its precision."""
        device, real = self.transmitter.like.device, self.transmitter.dtype
        if draws.phase.dtype in (torch.float16, torch.bfloat16):
            warn("half precision has rounded the draws' phases, delays and SNRs: use bf16-mixed, and not bf16-true")

        def move(each: Tensor) -> Tensor:
            dtype = real.to_complex() if each.is_complex() else real if each.is_floating_point() else each.dtype
            return each.to(device, dtype)

        return draws.map(move)

    def _check_channel(self, dopplers: Tensor) -> None:
        longest, waveform = self.channel.longest_delay(self.delay_bins), self.transmitter.waveform
        if longest > (limit := min(self.samples_per_frame - 1, MAX_DELAY)):
            raise SettingError(
                f"link.channel has a delay of {longest:g} samples, and this frame allows {limit}: "
                "lower channel.max_delay, or the delays that the channel is given"
            )
        if isinstance(waveform, OFDM) and longest > waveform.cyclic_prefix:
            raise SettingError(
                f"waveform.cyclic_prefix is {waveform.cyclic_prefix}, less than the channel's longest delay "
                f"of {longest:g} samples: raise it"
            )
        if dopplers.abs().max() > self.delay_bins * self.sequency_bins / 2:
            message = "link.channel has Dopplers over half the sample rate, which alias. They are in bins, not in Hz"
            warnings.warn(message, SettingWarning, stacklevel=3)
        taps = self.taps_per_frame + self.samples_per_frame * (self.delay_bins if self.transmitter.overlap else 0)
        if taps > MAX_FRAME_TAPS:
            raise SettingError(
                f"a frame's matrix would have {taps:,} entries, over the limit of {MAX_FRAME_TAPS:,}: "
                "lower delay_bins, sequency_bins or the channel's delays"
            )

    @torch.no_grad()
    def _check_window(self) -> None:
        device = next((each.device for each in self.window.parameters()), self.transmitter.like.device)
        samples = self.transmitter.to(device).samples()
        if samples.is_meta:
            return
        if not (samples.isfinite().all() and samples.any()):
            raise SettingError("link.window is zero or not finite at the sample instants: change it or link.sampling")
        rows = self.transmitter.slot.data_rows
        sent = samples.view(-1, self.transmitter.slot.length).any(0)[:rows]
        if erased := rows - int(sent.sum()):
            warnings.warn(
                f"{type(self.window).__name__} with sampling {self.transmitter.slot.sampling} is zero on {erased} of "
                f"{rows} delay rows. Their bits are never sent: the uncoded BER has a floor of {erased / rows / 2:.3g}",
                SettingWarning,
                stacklevel=4,
            )
