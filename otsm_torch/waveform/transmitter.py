"""The transmitter of eqs. 2 and 3: it spreads the symbols, adds any pilots, and hands the result to the pulse."""

from dataclasses import replace

import torch
from torch import Tensor

from ..kernels.cyclic import Cyclic
from ..pulses.base import Loading, Pulse, Shaper
from ..pulses.classical import Rectangular
from ..pulses.layout import SAMPLINGS, Layout, Slot
from ..pulses.window import GridWindow
from ..support.arithmetic import power
from ..support.errors import SettingError, check_choice, check_count, check_kind
from ..support.memo import Memo
from ..support.precision import RealModule, exact
from .base import Waveform, spreading_of
from .framing import FrameFit
from .pilots import Insertion
from .spreading import RowSpreading, Spreading
from .waveforms import OTSM

MAX_FRAME_SYMBOLS = 2**20
_POWER_OVERSAMPLING = 8
_POWER_CHUNK_VALUES = 2**18


def layout_of(delay_bins: int, sequency_bins: int, sampling: str, waveform: Waveform) -> Layout:
    """The frame of these settings, before any pilots or guard."""
    check_kind("waveform", waveform, Waveform, "OTFS()")
    slots = check_count("sequency_bins", sequency_bins, 1, 2**14)
    slot = Slot(
        delay_bins=check_count("delay_bins", delay_bins, 2, 2**12),
        sampling=check_choice("sampling", sampling, SAMPLINGS),
        zero_padding=check_count("waveform.zero_padding", waveform.zero_padding, 0, delay_bins - 1),
        cyclic_prefix=check_count("waveform.cyclic_prefix", waveform.cyclic_prefix or 0, 0, delay_bins),
    )
    if delay_bins * sequency_bins > MAX_FRAME_SYMBOLS:
        raise SettingError(
            f"delay_bins × sequency_bins is {delay_bins * sequency_bins:,}, "
            f"over the limit of {MAX_FRAME_SYMBOLS:,}: use a smaller frame"
        )
    return Layout(slot, slots)


class Transmitter(RealModule):
    """Spread each delay row over the slots and apply the pulse. The arguments are those of `Link`.

    A frame takes three forms on its way: the ``symbols``; the `grid` of each slot's values, pilots included; and the
    samples of `forward` or the waveform of `oversampled`.

    ``continuous`` says that a sampler will see the waveform between its samples. The window then has unit power over
    continuous time, or a learned one could hide energy there. A link also gives a ``fit``: what its frame must make
    room for.

    Example:
        >>> Transmitter(window=Hann())(torch.ones(4, 16, 16) + 0j).shape  # (frames, samples)
        torch.Size([4, 256])
    """

    def __init__(
        self,
        delay_bins: int = 16,
        sequency_bins: int = 16,
        window: Pulse | None = None,
        sampling: str = "midpoint",
        normalize: str = "energy",
        waveform: Waveform | None = None,
        continuous: bool = False,
        fit: FrameFit | None = None,
    ) -> None:
        super().__init__()
        window = Rectangular() if window is None else window
        waveform = OTSM() if waveform is None else waveform
        check_kind("window", window, Pulse, "Hann(), RootRaisedCosine() or SampledWindow(path)")
        bare = layout_of(delay_bins, sequency_bins, sampling, waveform)
        self.window = window
        self.waveform = waveform if fit is None else fit.suited(waveform, bare)
        self.pilots = None if fit is None else fit.pilots
        self.normalize = check_choice("normalize", normalize, ("energy", "peak"))
        if self.pilots is not None and self.normalize == "peak":
            raise SettingError("link.pilots share a mean power of 1 with the data: set link.normalize to energy")
        self.continuous = continuous
        self._memo = Memo()
        # Empty. It follows `.to()`, and so tells the device and precision to work in.
        self.like: Tensor
        self.register_buffer("like", torch.empty(0), persistent=False)

        self.slots = bare.slots
        # A pilot may lie in the zero padding. The spreading keeps the data out of it, and the pulse sends every row.
        self.slot = bare.slot if self.pilots is None else replace(bare.slot, zero_padding=0)
        self.overlap = check_count("window.overlap", window.overlap_in(bare.slot), 0, delay_bins)
        self.duration = bare.slot.duration(self.overlap)

        spreading = spreading_of(waveform, self.slots, bare.slot, window, continuous)
        guard = None
        # The mean power of each row's symbols, where index modulation makes them unequal.
        self.row_powers: tuple[float, ...] | None = None
        if fit is not None:
            spreading = fit.with_room_for_pilots(spreading, self._real)
            self.row_powers = fit.row_powers(spreading, self.slot)
            guard = fit.guard(window._shaper(self._loading_on(Layout(self.slot, self.slots))), self.overlap)
        self.layout = Layout(self.slot, self.slots, guard)
        self.spreading = replace(spreading, guard=guard)

    # From symbols to samples.

    @exact
    def forward(self, symbols: Tensor, unshaped: bool = False) -> Tensor:
        """s = (W ⊗ G) x.

        Args:
            symbols: ``(..., sequency, delay)``, complex, without the rows of any zero padding.
            unshaped: Return what multiplies each of the `pulses`, from which a sampler's channel makes the waveform.

        Returns:
            Time samples, ``(..., samples)``.
        """
        if symbols.shape[-2:] != self.spreading.shape:
            raise SettingError(f"symbols must end in the axes {self.spreading.shape}, got {tuple(symbols.shape)}")
        grid = self.grid(symbols)
        if unshaped:
            return self.values(grid, unshaped=True)
        if self.overlap and self.has_prefix:  # The tails repeat the M carriers, and not the whole slot.
            return self.shape_grid(grid, 1)
        return self.matrix(symbols.dtype) @ self.values(grid, unshaped=False)

    @exact
    def oversampled(self, symbols: Tensor, oversampling: int = 8) -> Tensor:
        """The continuous waveform over one frame: ``(..., samples * oversampling)``.

        Under a window, every ``oversampling``-th value is a sample of `forward`. On a cyclic link the tails wrap around
        the frame.
        """
        return self.shape_grid(self.grid(symbols), check_count("oversampling", oversampling, 1, 4096))

    def grid(self, symbols: Tensor) -> Tensor:
        """Data and pilots, ``(..., slot, delay)``: each slot's values or, behind a prefix, its subcarriers."""
        data = self.spreading.to_grid(symbols)
        insertion = self.insertion()
        if insertion is None:
            return data
        return data * insertion.gains.to(data.real) + insertion.pilot.to(data)

    def values(self, grid: Tensor, unshaped: bool) -> Tensor:
        """The vector that the window's matrix multiplies or, if ``unshaped``, the `pulses`."""
        if unshaped:
            return grid.flatten(-2)
        if isinstance(self.spreading, RowSpreading):
            return self.spreading.to_columns(grid)
        slots = self.waveform.add_prefix(self.waveform.modulate(grid))
        return self.layout.with_guard(slots.flatten(-2))

    def shape_grid(self, grid: Tensor, oversampling: int) -> Tensor:
        """`oversampled`, from a `grid`."""
        slots = self.waveform.modulate(grid) if self.has_prefix else grid
        return self.shaper.waveform(slots, oversampling)

    def insertion(self) -> Insertion | None:
        """How pilots and data share a mean power of 1, after the pulse."""
        if (pilots := self.pilots) is None:
            return None
        return self._memo.get("insertion", [self], lambda: pilots._insertion(self.spreading, self._real, self._power))

    def _power(self, grid: Tensor, independent_rows: bool = False) -> Tensor:
        """The mean power that a grid sends, or would if its rows had independent random phases."""
        if independent_rows and self.continuous:  # At the sample instants no two rows meet, but between them they do.
            one_row_each = torch.eye(grid.shape[-1], device=grid.device)[:, None]
            rows_at_once = max(1, _POWER_CHUNK_VALUES // grid.numel())
            return torch.cat([self._power(rows * grid) for rows in one_row_each.split(rows_at_once)]).sum()
        if self.continuous:
            sent = self.shape_grid(grid, _POWER_OVERSAMPLING)
        else:
            sent = self.matrix(grid.dtype) @ self.values(grid, unshaped=False)
        return power(sent).mean(-1)

    # What the channel, the receiver and the spectrum need of it.

    @property
    def dtype(self) -> torch.dtype:
        """float64 after ``.double()``, and else float32: the link has no half-precision form."""
        return torch.promote_types(self.like.dtype, torch.float32)

    @property
    def has_prefix(self) -> bool:
        """Whether each slot goes out by itself behind a prefix, as under OFDM."""
        return self.waveform.cyclic_prefix is not None

    @property
    def pilot_snr_db(self) -> float | None:
        """The pilot's own SNR. Without one, the link's SNR pays for all that is sent."""
        return None if self.pilots is None else self.pilots.pilot_snr_db

    def _check_one_waveform(self) -> None:
        if self.pilot_snr_db is not None:
            raise SettingError(
                "pilots.pilot_snr_db changes the pilot's power with the SNR, so this link has no one waveform and no "
                "one spectrum: give pilots.boost_db in its place, as the pilot's SNR less the data's"
            )

    @property
    def shaper(self) -> Shaper:
        return self.window._shaper(self._loading)

    @property
    def seen_spreading(self) -> Spreading:
        """U as a detector needs it."""
        return self.spreading.before_pulses() if self.continuous else self.spreading

    def matrix(self, dtype: torch.dtype) -> Cyclic:
        """G: the window at the sample instants of a whole frame."""
        return self._memo.get(("matrix", dtype), [self], lambda: self._grid_window.matrix(dtype))

    def carriers(self, dtype: torch.dtype) -> Tensor:
        """For a waveform with a prefix: what each symbol of a slot sends, ``(sample, symbol)``, prefix and all."""
        basis = torch.eye(self.slot.delay_bins, dtype=dtype, device=self.like.device)
        return self.waveform.add_prefix(self.waveform.modulate(basis[None]))[0].T

    def block_pulses(self, time: Tensor, rate: int, weights: Tensor, count: int | None = None) -> Tensor:
        """`Shaper.pulses` for the values of the `grid`. By default they are those of one of the shaper's blocks."""
        shaper = self.shaper
        pulses = shaper.pulses(time, rate, weights, count or shaper.block)
        if self.has_prefix:
            return self.carriers(pulses.dtype)[-self.slot.delay_bins :].T @ pulses
        return pulses

    def data_columns(self) -> Tensor | None:
        """Ones for the values of the flattened `grid` that are sent, and zeros for any zero padding."""
        if not self.slot.zero_padding:
            return None
        is_data = torch.arange(self.slot.delay_bins, device=self.like.device) < self.slot.data_rows
        return is_data.to(self.dtype).repeat(self.slots)

    def instants(self) -> Tensor:
        """The slot's M sample instants or, if the window overlaps, the 2M around it; in samples from its centre."""
        return self._grid_window.instants()

    def samples(self) -> Tensor:
        """The window at its `instants`, in float64."""
        return self._grid_window.samples()

    def amplitude(self, time: Tensor) -> Tensor:
        """The continuous window, scaled as its samples are. ``time`` is in samples from the slot's centre."""
        return self._grid_window.amplitude(time)

    @property
    def _real(self) -> Tensor:
        return self.like.to(self.dtype)

    @property
    def _grid_window(self) -> GridWindow:
        return GridWindow(self.window, self._loading)

    @property
    def _loading(self) -> Loading:
        return self._loading_on(self.layout)

    def _loading_on(self, layout: Layout) -> Loading:
        return Loading(
            layout=layout,
            normalize=self.normalize,
            continuous=self.continuous,
            row_powers=self.row_powers,
            device=self.like.device,
        )

    # Kept for programs that call them. The link itself asks the `shaper`.

    def extent(self, matched: bool) -> tuple[float, float]:
        """The first and the last time, from a slot's first sample, at which its `pulses` are not zero."""
        shaper = self.shaper
        start, end = shaper.extent(matched)
        return start, end + self.slot.length - shaper.step

    def receive_filter(self, frequency: Tensor) -> Tensor:
        """The response of the matched filter. A window has none: its receiver passes the whole signal."""
        return self.shaper.receive_filter(frequency).real.to(frequency)

    def pulses(self, time: Tensor, rate: int, weights: Tensor) -> Tensor:
        """What each value of a slot sends, ``(..., value, step)``, for the arguments of `Shaper.pulses`."""
        pulses = self.block_pulses(time, rate, weights, self.slot.delay_bins)
        is_data = torch.arange(self.slot.delay_bins, device=time.device) < self.slot.data_rows
        return pulses * is_data[:, None]
