"""A batch of tall matrices, each a ring of dense blocks that overlap."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import torch
from einops import rearrange
from numba import uint64 as uint
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from ..support.errors import SettingError
from ..support.precision import exact
from .boundary import to_numpy
from .lanes import conj, load, store, zeros_like
from .launch import kernel, launch, summing
from .matrix import Diagonals, GramPlan, Matrix, Product
from .profile import Pattern
from .tiles import pack, unpack


@dataclass(frozen=True)
class Blocks(Matrix):
    """The matrix whose column m of block n has ``taps[..., n, m, i]`` in row ``(first + n * step + i) mod rows``.

    Without rows to spare, the last blocks wrap around to the first rows, and the matrix is a ring. With ``lead`` or
    ``trail`` rows nothing may wrap, and the matrix is a plain band.

    Attributes:
        taps: ``(..., block, column, span)``, complex. Taps that meet on a short ring add up.
        first: The row of the first block's first tap.
        step: Rows from one block to the next.
        lead: Spare rows before the blocks' own steps.
        trail: Spare rows after them.
    """

    first: int
    step: int
    lead: int = 0
    trail: int = 0

    def __post_init__(self) -> None:
        if self.taps.ndim < 3 or 0 in self.taps.shape[-3:] or self.step < 1:
            raise SettingError(f"taps must be (..., block, column, span), got {tuple(self.taps.shape)}")
        super().__post_init__()
        if not self.is_ring and not 0 <= self.first <= self.lead + self.trail + self.step - self.span:
            raise SettingError(f"blocks of {self.span} rows from row {self.first} do not fit into {self.rows} rows")

    @property
    def is_ring(self) -> bool:
        return not (self.lead or self.trail)

    @property
    def batch(self) -> tuple[int, ...]:
        return tuple(self.taps.shape[:-3])

    @property
    def count(self) -> int:
        """The number of blocks."""
        return self.taps.shape[-3]

    @property
    def columns(self) -> int:
        """Of one block."""
        return self.taps.shape[-2]

    @property
    def span(self) -> int:
        """The rows of one block."""
        return self.taps.shape[-1]

    @property
    def size(self) -> int:
        return self.count * self.columns

    @property
    def rows(self) -> int:
        return self.lead + self.count * self.step + self.trail

    @property
    def reach(self) -> int:
        return max(0, self.span - self.step)

    @property
    def band_width(self) -> int | None:
        return math.ceil(self.span / self.step) if self.columns == 1 else None

    @exact
    def apply(self, x: Tensor) -> Tensor:
        # Where all frames share the taps, a matrix product is faster, unless the blocks are single columns.
        is_shared_band = self.columns == 1 and not self.batch and x.is_cpu and x.dtype == self.taps.dtype
        if self._suits_kernel(x, self.size) or is_shared_band:
            return Product.apply(self, self.taps, x, False)
        by_block = x.unflatten(-1, (self.count, self.columns)).to(self.taps)
        parts = torch.einsum("...nm,...nmi->...ni", by_block, self.taps).flatten(-2)
        y = parts.new_zeros(*parts.shape[:-1], self.rows)
        return y.index_add(-1, self._row_numbers().flatten(), parts)

    @exact
    def adjoint(self, y: Tensor) -> Tensor:
        if self._suits_kernel(y, self.rows):
            return Product.apply(self, self.taps, y, True)
        by_block = y[..., self._row_numbers()].to(self.taps)
        return torch.einsum("...ni,...nmi->...nm", by_block, self.taps.conj()).flatten(-2)

    @exact
    def scale_columns(self, weights: Tensor) -> "Blocks":
        by_block = weights.unflatten(-1, (self.count, self.columns, 1))
        if weights.is_complex():
            return self.with_taps(self.taps * by_block)
        return self._scaled(by_block)

    @exact
    def scale_rows(self, weights: Tensor) -> "Blocks":
        unrolled = self.first + torch.arange((self.count - 1) * self.step + self.span, device=weights.device)
        for_both_parts = weights.index_select(-1, unrolled.repeat_interleave(2) % self.rows)
        return self._scaled(for_both_parts.unfold(-1, 2 * self.span, 2 * self.step).unsqueeze(-2))

    def _scaled(self, factors: Tensor) -> "Blocks":
        """Scaling `_as_reals` is a quarter of the work of a complex product."""
        return self.with_taps(torch.view_as_complex((self._as_reals() * factors).unflatten(-1, (-1, 2))))

    def as_blocks(self) -> "Blocks":
        return self

    def as_diagonals(self) -> list[Diagonals]:
        rate = self.step // self.columns
        matrices = []
        for phase in pad(self.taps, (0, -self.span % rate)).unflatten(-1, (-1, rate)).unbind(-1):
            # Column m's taps start m rows above its diagonal.
            skewed = [pad(phase[..., m, :], (self.columns - 1 - m, m)) for m in range(self.columns)]
            taps = rearrange(torch.stack(skewed, -1), "... n d m -> ... d (n m)")
            matrices.append((taps, tuple(range(taps.shape[-2]))))
        return matrices

    def gram_plan(self) -> GramPlan:
        table, pattern = _overlaps(self.count, self.columns, self.span, self.step, self.is_ring)
        return GramPlan(gram_forward, gram_backward, self.taps.flatten(1), (self.span, table), pattern)

    def column_power(self) -> Tensor:
        return torch.linalg.vector_norm(self._as_reals(), dim=-1).square().flatten(-2)

    def at_columns(self, values: Tensor) -> Tensor:
        own_rows = values[..., self.lead : self.rows - self.trail]
        return own_rows.unflatten(-1, (self.size, -1)).mean(-1)

    def echoes(self, period: int) -> list[tuple[int, Tensor]]:
        found = []
        blocks_a_period = period // self.columns
        for lag in range(blocks_a_period, math.ceil(self.span / self.step), blocks_a_period):
            rows_apart = lag * self.step
            later = self.taps.roll(-lag, -3)[..., : self.span - rows_apart]
            products = (later.conj() * self.taps[..., rows_apart:]).sum(-1)
            if not self.is_ring:
                has_later = torch.arange(self.count, device=products.device) + lag < self.count
                products = products * has_later[:, None]
            found.append((lag * self.columns, products.flatten(-2)))
        return found

    def _multiply(self, vectors: NDArray, adjoint: bool, results: NDArray) -> None:
        taps = to_numpy(self.taps).reshape(-1, *self.taps.shape[-3:])
        launch(_adjoint_product if adjoint else _product, len(vectors), taps, vectors, self.first, self.step, results)

    def _outer(self, y: Tensor, x: Tensor) -> Tensor:
        return y[..., self._row_numbers()].unsqueeze(-2) * x.unflatten(-1, (self.count, self.columns, 1))

    def _row_numbers(self) -> Tensor:
        """``(block, span)``."""
        starts = self.first + self.step * torch.arange(self.count, device=self.taps.device)
        return (starts[:, None] + torch.arange(self.span, device=self.taps.device)) % self.rows

    def _as_reals(self) -> Tensor:
        """``(..., block, column, span × 2)``."""
        return torch.view_as_real(self.taps.resolve_conj()).flatten(-2)


@functools.lru_cache(maxsize=16)
def _overlaps(count: int, columns: int, span: int, step: int, is_ring: bool) -> tuple[NDArray, Pattern]:
    """A row for each entry of AᴴA on or under its diagonal: its row, its column, and the rows between their blocks."""
    lags = math.ceil(span / step)
    block, lag, later, earlier = np.indices((count, lags, columns, columns)).reshape(4, -1)
    row = (block + lag) % count * columns + later
    table = np.stack([row, block * columns + earlier, lag * step], 1)
    is_lower = (lag > 0) | (later >= earlier)
    table = table[is_lower & (is_ring | (block + lag < count))]
    rows, earlier_columns, apart = table.T
    on_diagonal = (rows == earlier_columns) & (apart == 0)
    return table, Pattern.of(count * columns, columns, rows, earlier_columns, on_diagonal, is_ring)


@kernel
def gram_forward(first: int, last: int, taps: NDArray, span: int, table: NDArray, gram: NDArray) -> None:
    """``taps`` has a row for each frame, and ``table`` is that of `_overlaps`."""
    tile = np.empty(taps.shape[1], gram.dtype)
    for number in range(first, last):
        pack(taps, number, tile)
        for index in range(len(table)):
            later = table[index, 0] * span
            earlier = table[index, 1] * span
            apart = table[index, 2]
            total = zeros_like(load(tile[0]))
            for i in range(span - apart):
                total += conj(load(tile[uint(later + i)])) * load(tile[uint(earlier + apart + i)])
            store(gram[number, index], total)


@kernel
def gram_backward(
    first: int, last: int, taps: NDArray, span: int, table: NDArray, d_gram: NDArray, d_taps: NDArray
) -> None:
    tile = np.empty(taps.shape[1], d_gram.dtype)
    d_tile = np.empty(taps.shape[1], d_gram.dtype)
    for number in range(first, last):
        pack(taps, number, tile)
        for i in range(len(tile)):
            store(d_tile[i], 0.0)
        for index in range(len(table)):
            later = table[index, 0] * span
            earlier = table[index, 1] * span + table[index, 2]
            slope = load(d_gram[number, index])
            for i in range(span - table[index, 2]):
                store(d_tile[earlier + i], load(d_tile[earlier + i]) + slope * load(tile[later + i]))
                store(d_tile[later + i], load(d_tile[later + i]) + conj(slope) * load(tile[earlier + i]))
        unpack(d_tile, number, d_taps)


@kernel
def _product(first: int, last: int, taps: NDArray, x: NDArray, start: int, step: int, y: NDArray) -> None:
    """A x. The ring is unrolled into a line, so that the inner loop has no wrap. One matrix may serve all frames."""
    count, columns, span = taps.shape[1:]
    line = np.empty((count - 1) * step + span, x.dtype)
    for frame in range(first, last):
        line[:] = 0
        entries = taps[frame % len(taps)].reshape(-1)
        for n in range(count):
            top = uint(n * step)
            for column in range(n * columns, (n + 1) * columns):
                weight = x[frame, column]
                for i in range(uint(span)):  # Unsigned throughout, so that it compiles to vectors.
                    line[top + i] += entries[uint(column * span) + i] * weight
        y[frame] = 0
        row = start % y.shape[1]
        for value in line:
            y[frame, row] += value
            row = 0 if row + 1 == y.shape[1] else row + 1


@summing
def _adjoint_product(first: int, last: int, taps: NDArray, y: NDArray, start: int, step: int, x: NDArray) -> None:
    """Aᴴ y, with the ring unrolled likewise."""
    count, columns, span = taps.shape[1:]
    line = np.empty((count - 1) * step + span, y.dtype)
    for frame in range(first, last):
        matrix = taps[frame % len(taps)]
        row = start % y.shape[1]
        for i in range(len(line)):
            line[i] = y[frame, row]
            row = 0 if row + 1 == y.shape[1] else row + 1
        for n in range(count):
            for m in range(columns):
                total = line.dtype.type(0)
                for i in range(span):
                    total += matrix[n, m, i].conjugate() * line[uint(n * step + i)]
                x[frame, n * columns + m] = total
