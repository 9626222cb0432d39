"""The transmitter of eqs. 2 and 3."""

import torch
from einops import rearrange
from torch import Tensor

from ..errors import SettingError, check_choice, check_count, check_kind
from ..kernels.cyclic import Cyclic
from ..mapping.base import Mapping
from ..precision import RealModule, exact
from ..windows.classical import Rectangular, Window
from ..windows.slot import SAMPLINGS, Slot
from .base import Waveform, spreading_of
from .spreading import RowSpreading
from .waveforms import OTSM

MAX_FRAME_SYMBOLS = 2**20
_ZERO = 1e-12  # Blackman's formula gives -1e-17 where it means 0.


class Transmitter(RealModule):
    """Spread each delay row over the slots and apply the window. The arguments are those of `Link`."""

    def __init__(
        self,
        delay_bins: int = 16,
        sequency_bins: int = 16,
        window: Window | None = None,
        sampling: str = "midpoint",
        normalize: str = "energy",
        waveform: Waveform | None = None,
    ) -> None:
        super().__init__()
        window, waveform = Rectangular() if window is None else window, OTSM() if waveform is None else waveform
        check_kind("window", window, Window, "Hann() or SampledWindow(path)")
        check_kind("waveform", waveform, Waveform, "OTFS()")
        self.window, self.waveform = window, waveform
        self.normalize = check_choice("normalize", normalize, ("energy", "peak"))
        self.slots = check_count("sequency_bins", sequency_bins, 1, 2**14)
        self.slot = Slot(
            check_count("delay_bins", delay_bins, 2, 2**12),
            check_choice("sampling", sampling, SAMPLINGS),
            check_count("waveform.zero_padding", waveform.zero_padding, 0, delay_bins - 1),
            check_count("waveform.cyclic_prefix", waveform.cyclic_prefix or 0, 0, delay_bins),
        )
        if delay_bins * sequency_bins > MAX_FRAME_SYMBOLS:
            raise SettingError(
                f"delay_bins × sequency_bins is {delay_bins * sequency_bins:,}, "
                f"over the limit of {MAX_FRAME_SYMBOLS:,}: use a smaller frame"
            )
        self.overlap = check_count("window.overlap", self.window.overlap_in(self.slot), 0, delay_bins)
        self.spreading = spreading_of(waveform, self.slots, self.slot, window)
        self.duration = self.slot.duration(self.overlap)
        # The mean power of each row's symbols, where index modulation makes them unequal.
        self.row_powers: list[float] | None = None
        # Empty. It follows `.to()`, and so tells the device and precision to work in.
        self.like: Tensor
        self.register_buffer("like", torch.empty(0), persistent=False)

    @property
    def dtype(self) -> torch.dtype:
        """float64 after ``.double()``, and else float32: the link has no half-precision form."""
        return torch.promote_types(self.like.dtype, torch.float32)

    @exact
    def forward(self, symbols: Tensor) -> Tensor:
        """s = (W ⊗ G) x.

        Args:
            symbols: ``(..., sequency, delay)``, complex, without the rows of any zero padding.

        Returns:
            Time samples, ``(..., samples)``.
        """
        if symbols.shape[-2:] != self.spreading.shape:
            raise SettingError(f"symbols must end in the axes {self.spreading.shape}, got {tuple(symbols.shape)}")
        if isinstance(self.spreading, RowSpreading):
            return self.matrix(symbols.dtype) @ self.spreading.spread(symbols)
        return self.matrix(symbols.dtype) @ self.waveform.add_prefix(self.waveform.modulate(symbols)).flatten(-2)

    def load_with(self, mapping: Mapping) -> None:
        """Take note of the mapping whose symbols this transmitter will send."""
        slots, rows = self.spreading.shape
        labels, spare = divmod(slots * rows, mapping.symbols_per_label)
        if spare:
            raise SettingError("index_modulation.group must divide the number of symbols in a frame: change it")
        if mapping.symbols_per_label > 1 and type(self.spreading) is RowSpreading:
            self.row_powers = mapping.place_powers().repeat(labels).view(slots, rows).mean(0).tolist()

    def carriers(self, dtype: torch.dtype) -> Tensor:
        """For a waveform with a prefix: what each symbol of a slot sends, ``(sample, symbol)``, prefix and all."""
        basis = torch.eye(self.slot.delay_bins, dtype=dtype, device=self.like.device)
        return self.waveform.add_prefix(self.waveform.modulate(basis[None]))[0].T

    def matrix(self, dtype: torch.dtype) -> Cyclic:
        """The window as a matrix: one diagonal, or two that lie M apart if it overlaps."""
        samples = self.samples().to(dtype)
        if not self.overlap:
            return Cyclic(samples.repeat(self.slots)[None], (0,))
        size = self.slot.length
        return Cyclic(samples.view(2, size).roll(-(size // 2), -1).repeat(1, self.slots), (0, size))

    def instants(self) -> Tensor:
        """The slot's M sample instants or, if the window overlaps, the 2M around it; in samples from its centre."""
        size = self.slot.length
        first, count = (-(size // 2), 2 * size) if self.overlap else (0, size)
        return torch.arange(first, first + count, dtype=torch.float64, device=self.like.device) - (size - 1) / 2

    def samples(self) -> Tensor:
        """The window at its `instants`, in float64."""
        samples = self._unscaled_samples()
        return samples * self._scale(samples)

    def amplitude(self, time: Tensor) -> Tensor:
        """The continuous window, scaled as its samples are. ``time`` is in samples from the slot's centre."""
        return self._unscaled(time) * self._scale(self._unscaled_samples())

    @exact
    def oversampled(self, symbols: Tensor, oversampling: int = 8) -> Tensor:
        """The waveform of eq. 2 over one frame: ``(..., samples * oversampling)``.

        Every ``oversampling``-th value is a sample of `forward`. The subcarriers are numbered from
        -(M // 2), so the band lies around zero. Tails wrap around the frame.
        """
        size, slot = self.slot.delay_bins, self.slot
        spread, oversampling = self.spreading, check_count("oversampling", oversampling, 1, 4096)
        slots = spread.to_slots(symbols) if isinstance(spread, RowSpreading) else self.waveform.modulate(symbols)
        grid = torch.fft.fft(slots, norm="ortho")
        low, high = grid.tensor_split([(size + 1) // 2], -1)
        padded = torch.cat([low, grid.new_zeros(*grid.shape[:-1], size * (oversampling - 1)), high], -1)
        period = torch.fft.ifft(padded, norm="forward") / size**0.5

        steps, total = torch.arange(slot.length * oversampling, device=grid.device), period.new_zeros(())
        for shift in (-1, 0, 1):
            index = steps + shift * len(steps)
            window = self.amplitude(index.double() / oversampling - (slot.length - 1) / 2).to(period.real)
            piece = period[..., (index - slot.cyclic_prefix * oversampling) % period.shape[-1]]
            total = total + (window * piece).roll(shift, -2)
        return rearrange(total, "... slot step -> ... (slot step)")

    def _unscaled(self, time: Tensor) -> Tensor:
        beyond = time.abs() - self.duration / 2
        # At a jump: the middle of it, but for the two samplings that put a sample instant there.
        at_edge = {"midpoint": 0.5, "endpoints": 1.0, "interior": 0.0}[self.slot.sampling]
        inside = (beyond < -1e-9) + at_edge * (beyond.abs() <= 1e-9)
        shape = self.window.shape((time / self.duration + 0.5).clamp(0, 1), self.slot)
        if not (isinstance(shape, Tensor) and shape.shape == time.shape and not shape.is_complex()):
            raise SettingError(f"window {type(self.window).__name__} must return a real torch tensor in the shape of u")
        return shape * inside

    def _unscaled_samples(self) -> Tensor:
        time = self.instants()
        samples = self._unscaled(time)
        sent = (samples.abs() > _ZERO * samples.abs().max()) | ~samples.isfinite()
        return samples * (sent & (time <= time[-1] - self.slot.zero_padding))

    def _scale(self, samples: Tensor) -> Tensor | float:
        if self.normalize == "peak":
            return 1.0
        size = self.slot.length
        rows = samples.view(-1, size).roll(-(size // 2) if self.overlap else 0, -1)
        # With one slot a frame, a tail meets its own head, and their amplitudes add.
        energy = rows.sum(0).square() if self.slots == 1 else rows.square().sum(0)
        if self.row_powers is not None:
            energy = energy[: self.slot.data_rows] * energy.new_tensor(self.row_powers)
        return (energy.sum() / (size - self.slot.zero_padding)).rsqrt()
