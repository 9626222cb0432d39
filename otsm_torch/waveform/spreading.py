"""U in r = A U x + n, and the groups of symbols that share a variance under it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import pad

from ..pulses.layout import Guard, Layout, Slot

_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Spreading:
    """U = I: every symbol is a column of A, and a group of its own.

    Symbols are ``(..., slots, rows)``. A value for each group broadcasts against them.

    Attributes:
        guard: The frame's. Where A has a column for every sample instant, those of the guard hold nothing.
    """

    slots: int
    slot: Slot
    guard: Guard | None = field(default=None, kw_only=True)

    @property
    def shape(self) -> tuple[int, int]:
        return self.slots, self.slot.data_rows

    def before_pulses(self) -> "Spreading":
        """U for a matrix that has one column for each value of the flattened grid, as it has with a sampler."""
        return CombSpreading(self.slots, self.slot, flat=True, spacing=0)

    def to_grid(self, symbols: Tensor) -> Tensor:
        """The ``(..., slot, delay)`` grid that pilots are added to."""
        return symbols

    def to_columns(self, grid: Tensor) -> Tensor:
        """The values of such a grid in the order of the columns of A."""
        return grid

    def spread(self, symbols: Tensor) -> Tensor:
        """U x."""
        return self.to_columns(self.to_grid(symbols))

    def despread(self, columns: Tensor) -> Tensor:
        """Uᴴ times a value for each column of A."""
        return columns

    def pool(self, columns: Tensor) -> Tensor:
        """A value for each column of A, averaged over each group."""
        return columns

    def share(self, symbols: Tensor) -> Tensor:
        """A value for each symbol, averaged over each group."""
        return symbols

    def expand(self, groups: Tensor) -> Tensor:
        """A value for each group, given to each of its columns of A. A column that holds no data is given 1."""
        return groups


@dataclass(frozen=True)
class CombSpreading(Spreading):
    """U picks the subcarriers that hold data.

    Attributes:
        flat: Whether the matrix takes the whole frame as one vector, and not slot by slot.
        spacing: Every so many subcarriers hold a pilot, one further on in each slot; 0 for none.
    """

    flat: bool
    spacing: int

    @property
    def shape(self) -> tuple[int, int]:
        pilots = self.slot.delay_bins // self.spacing if self.spacing else 0
        return self.slots, self.slot.delay_bins - pilots

    def before_pulses(self) -> Spreading:
        return replace(self, flat=True)

    def to_grid(self, symbols: Tensor, elsewhere: float = 0) -> Tensor:
        if not self.spacing:
            return symbols
        grid = symbols.new_full((*symbols.shape[:-1], self.slot.delay_bins), elsewhere)
        return grid.scatter(-1, self._data_places(symbols.device).expand(symbols.shape), symbols)

    def to_columns(self, grid: Tensor) -> Tensor:
        return grid.flatten(-2) if self.flat else grid

    def despread(self, columns: Tensor) -> Tensor:
        grid = columns.unflatten(-1, (self.slots, -1)) if self.flat else columns
        if not self.spacing:
            return grid
        return grid.gather(-1, self._data_places(grid.device).expand(*grid.shape[:-1], -1))

    def pool(self, columns: Tensor) -> Tensor:
        return self.despread(columns)

    def expand(self, groups: Tensor) -> Tensor:
        by_symbol = groups.expand(groups.shape[:-2] + self.shape)
        return self.to_columns(self.to_grid(by_symbol, elsewhere=1))

    def _data_places(self, device: torch.device) -> Tensor:
        """The subcarrier of each symbol, ``(slot, symbol)``."""
        slots, symbols = self.shape
        pilot_place = torch.arange(slots, device=device)[:, None] % self.spacing
        number = torch.arange(symbols, device=device)
        group = number // (self.spacing - 1)
        within = number % (self.spacing - 1)
        return group * self.spacing + within + (within >= pilot_place)


@dataclass(frozen=True)
class RowSpreading(Spreading):
    """Each delay row is spread over all slots by a unitary transform, and is one group.

    Attributes:
        transform: From symbols to slot values.
        inverse: Back again.
        overlapped: Whether the window overlaps. Slot n is then rotated by πn²/N, without which the tails would cancel
            for some symbols.
        shifted: An overlapping window sends each value twice, M samples apart. This puts its column at the earlier of
            the two times, which on the grid keeps the band of AᴴA at M + L.
    """

    transform: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]
    overlapped: bool
    shifted: bool

    @property
    def whole(self) -> "RowSpreading":
        """U for a frame with a symbol in every place of the ``(sequency, delay)`` grid."""
        return replace(self, slot=replace(self.slot, zero_padding=0))

    def is_data(self, device: torch.device) -> Tensor:
        """Which places of that grid hold a symbol."""
        is_data_row = torch.arange(self.slot.delay_bins, device=device) < self.slot.data_rows
        return is_data_row.expand(self.slots, -1)

    def place(self, symbols: Tensor) -> Tensor:
        """The symbols on that grid, with zeros in its other places."""
        return pad(symbols, (0, self.slot.zero_padding)) if self.slot.zero_padding else symbols

    def pick(self, grid: Tensor) -> Tensor:
        """Of a value for each place or each row of that grid, those of the symbols."""
        return grid[..., : self.slot.data_rows]

    def before_pulses(self) -> Spreading:
        return replace(self, shifted=False, guard=None)

    def to_grid(self, symbols: Tensor) -> Tensor:
        slots = self.transform(self.place(symbols))
        return slots * self._slot_phasors(slots) if self.overlapped else slots

    def to_columns(self, grid: Tensor, elsewhere: float = 0) -> Tensor:
        if not self.shifted:
            return self._layout.with_guard(grid.flatten(-2), elsewhere)
        half = self.slot.delay_bins // 2
        late_rows_first = grid.roll(half, -1).flatten(-2)
        return self._layout.with_guard(late_rows_first, elsewhere).roll(-half, -1)

    def from_columns(self, columns: Tensor) -> Tensor:
        """The inverse of `to_columns`."""
        half = self.slot.delay_bins // 2
        body = self._layout.without_guard(columns.roll(half, -1) if self.shifted else columns)
        grid = rearrange(body, "... (slot delay) -> ... slot delay", slot=self.slots)
        return grid.roll(-half, -1) if self.shifted else grid

    def despread(self, columns: Tensor) -> Tensor:
        slots = self.from_columns(columns)
        if self.overlapped:
            slots = slots * self._slot_phasors(slots).conj()
        return self.pick(self.inverse(slots))

    def pool(self, columns: Tensor) -> Tensor:
        return self.share(self.from_columns(columns)[..., : self.slot.data_rows])

    def share(self, symbols: Tensor) -> Tensor:
        return symbols.mean(-2, keepdim=True)

    def expand(self, groups: Tensor) -> Tensor:
        rows = pad(groups, (0, self.slot.zero_padding), value=1.0)
        return self.to_columns(rows.expand(*rows.shape[:-2], self.slots, -1), elsewhere=1)

    def is_flat(self, like: Tensor) -> bool:
        """Whether each symbol stays in its row, and has an equal share of every slot."""
        sent = (self.transform(symbols) for symbols in self.whole.unit_symbols(like))
        return all((slots.abs() - self.slots**-0.5).abs().max() < 1e-4 for slots in sent)

    def unit_symbols(self, like: Tensor) -> Iterator[Tensor]:
        """For each sequency in turn, the frame with a 1 there in every row. They come in batches that fit in memory."""
        sequencies = torch.arange(self.slots, device=like.device)
        for some in sequencies.split(max(1, _VALUES_AT_ONCE // (self.slots * self.slot.delay_bins))):
            yield (some[:, None] == sequencies).to(like.dtype)[..., None].expand(-1, *self.shape)

    def is_fourier(self, like: Tensor) -> bool:
        """Whether each row is spread by the inverse DFT alone, so that a Doppler shifts its symbols."""
        shape = 1, self.slots, self.slot.delay_bins
        probe = torch.randn(shape, dtype=torch.complex64, generator=torch.Generator(), device="cpu")
        probe = probe.to(like.device, like.dtype.to_complex())
        error = self.whole.to_grid(probe) - torch.fft.ifft(probe, dim=-2, norm="ortho")
        return error.is_meta or bool(error.abs().max() < 1e-4)

    @property
    def _layout(self) -> Layout:
        return Layout(self.slot, self.slots, self.guard)

    def _slot_phasors(self, like: Tensor) -> Tensor:
        n = torch.arange(self.slots, device=like.device)[:, None]
        half_turns = (n * n % (2 * self.slots)).to(like.real.dtype) / self.slots
        return torch.exp(1j * math.pi * half_turns)


@dataclass(frozen=True)
class FrameSpreading(RowSpreading):
    """A unitary transform that mixes the delay rows too. The whole frame is one group."""

    def share(self, symbols: Tensor) -> Tensor:
        return symbols.mean((-2, -1), keepdim=True)

    def is_flat(self, like: Tensor) -> bool:
        return False
