"""A batch of square matrices, each held as a few cyclic diagonals."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..support.errors import SettingError
from ..support.precision import exact
from .blocks import Blocks
from .boundary import to_numpy
from .lanes import conj, load, store, zeros_like
from .launch import kernel, launch
from .matrix import Diagonals, GramPlan, Matrix, Product
from .profile import Pattern
from .tiles import pack, unpack


@dataclass(frozen=True)
class Cyclic(Matrix):
    """The matrix A whose column q has ``taps[..., d, q]`` in row ``(q + offsets[d]) mod size``.

    Attributes:
        taps: ``(..., diagonal, size)``, complex.
        offsets: One for each diagonal, all different. Diagonals that meet on a short ring add up.
    """

    offsets: tuple[int, ...]

    def __post_init__(self) -> None:
        shape = tuple(self.taps.shape)
        count = len(self.offsets)
        if len(shape) < 2 or 0 in shape[-2:] or not shape[-2] == count == len(set(self.offsets)):
            raise SettingError(f"taps must be (..., {count}, size), a row for each of different offsets, got {shape}")
        super().__post_init__()

    @property
    def batch(self) -> tuple[int, ...]:
        return tuple(self.taps.shape[:-2])

    @property
    def size(self) -> int:
        return self.taps.shape[-1]

    @property
    def rows(self) -> int:
        return self.size

    @property
    def reach(self) -> int:
        return max(self.offsets) - min(self.offsets)

    @property
    def is_ring(self) -> bool:
        return True

    @property
    def band_width(self) -> int | None:
        return self.reach + 1 if 4 * len(self.offsets) > self.reach else None

    @exact
    def apply(self, x: Tensor) -> Tensor:
        if self._suits_kernel(x, self.size):
            return Product.apply(self, self.taps, x, False)
        total = x.new_zeros(())
        for diagonal, offset in self._diagonals():
            total = total + (diagonal * x).roll(offset, -1)
        return total

    @exact
    def adjoint(self, y: Tensor) -> Tensor:
        if self._suits_kernel(y, self.size):
            return Product.apply(self, self.taps, y, True)
        return (self.taps.conj() * self._at_taps(y)).sum(-2)

    def scale_columns(self, weights: Tensor) -> "Cyclic":
        return self.with_taps(self.taps * weights[..., None, :])

    def scale_rows(self, weights: Tensor) -> "Cyclic":
        return self.with_taps(self.taps * self._at_taps(weights))

    def as_blocks(self) -> Blocks:
        """Each column becomes a block."""
        first = min(self.offsets)
        taps = self.taps.mT
        if self.offsets != tuple(range(first, first + self.reach + 1)):
            places = torch.tensor(self.offsets, device=taps.device) - first
            taps = taps.new_zeros(*taps.shape[:-1], self.reach + 1).index_add(-1, places, taps)
        return Blocks(taps[..., None, :], first=first, step=1)

    def as_diagonals(self) -> list[Diagonals]:
        return [(self.taps, self.offsets)]

    def gram_plan(self) -> GramPlan:
        tables, pattern = _tables_and_pattern(self.offsets, self.size)
        return GramPlan(gram_forward, gram_backward, self.taps, tables, pattern)

    def column_power(self) -> Tensor:
        squares = torch.view_as_real(self.taps.resolve_conj()).square().sum(-3)
        return squares[..., 0] + squares[..., 1]

    def at_columns(self, values: Tensor) -> Tensor:
        return values

    def echoes(self, period: int) -> list[tuple[int, Tensor]]:
        products: dict[int, Tensor] = {}
        for (upper, upper_offset), (lower, lower_offset) in itertools.combinations(self._diagonals(), 2):
            lag = lower_offset - upper_offset
            if lag % period == 0:
                product = upper.roll(-lag, -1).conj() * lower
                products[lag] = products.get(lag, 0) + product
        return sorted(products.items())

    def times(self, right: "Cyclic") -> "Cyclic":
        """The product of the two matrices."""
        offsets = sorted({offset + shift for shift in right.offsets for offset in self.offsets})
        if right.offsets == (0,) and offsets == list(self.offsets):
            return self.scale_columns(right.taps[..., 0, :])
        taps = None
        for diagonal, shift in right._diagonals():
            part = self.taps.roll(-shift, -1) * diagonal[..., None, :]
            if taps is None:
                taps = part.new_zeros(*part.shape[:-2], len(offsets), self.size)
            places = [offsets.index(offset + shift) for offset in self.offsets]
            taps.index_add_(-2, torch.tensor(places, device=taps.device), part)
        assert taps is not None
        return Cyclic(taps, tuple(offsets))

    def _multiply(self, vectors: NDArray, adjoint: bool, results: NDArray) -> None:
        taps = to_numpy(self.taps).reshape(-1, *self.taps.shape[-2:])
        launch(_product, len(taps), taps, vectors, np.array(self.offsets) % self.size, adjoint, results)

    def _outer(self, y: Tensor, x: Tensor) -> Tensor:
        return self._at_taps(y) * x.unsqueeze(-2)

    def _at_taps(self, y: Tensor) -> Tensor:
        """For each tap, the entry of y in its row."""
        return torch.stack([y.roll(-offset, -1) for offset in self.offsets], -2)

    def _diagonals(self) -> list[tuple[Tensor, int]]:
        return list(zip(self.taps.unbind(-2), self.offsets, strict=True))


def delay_line(taps: Tensor) -> Matrix:
    """The matrix of a tapped delay line on a cyclic frame: ``(A s)[n] = Σ_d taps[d, n - d] s[n - d]``.

    It turns your own estimate of a channel into the ``matrix`` of an `Observation`, and is differentiable.

    Example:
        >>> taps = torch.tensor([[1, 1, 1], [0.5j, 0.5j, 0.5j]])
        >>> delay_line(taps) @ torch.tensor([0, 0, 2 + 0j])
        tensor([0.+1.j, 0.+0.j, 2.+0.j])

    Args:
        taps: ``(..., delay, sample)``, complex: the gain of the delays 0, 1, 2, … at the time of each sample sent.
    """
    if not isinstance(taps, Tensor) or taps.ndim < 2:
        raise SettingError("taps must be a complex tensor of the shape (frames, delays, samples)")
    return Cyclic(taps, tuple(range(taps.shape[-2])))


@kernel
def _accumulate(total: NDArray, taps: NDArray, x: NDArray, adjoint: bool) -> None:
    for q in range(len(total)):
        total[q] += (taps[q].conjugate() if adjoint else taps[q]) * x[q]


@kernel
def _product(first: int, last: int, taps: NDArray, x: NDArray, shifts: NDArray, adjoint: bool, y: NDArray) -> None:
    size = x.shape[1]
    for frame in range(first, last):
        y[frame] = 0
        for d, shift in enumerate(shifts):
            # The columns whose row does not wrap, then those whose row does.
            for column, row, count in ((0, shift, size - shift), (size - shift, 0, shift)):
                source, target = (row, column) if adjoint else (column, row)
                tap = taps[frame, d, column : column + count]
                _accumulate(y[frame, target : target + count], tap, x[frame, source : source + count], adjoint)


@functools.lru_cache(maxsize=16)
def _tables_and_pattern(offsets: tuple[int, ...], size: int) -> tuple[tuple[NDArray, NDArray], Pattern]:
    """The tables are the distances between diagonals, and a row (index of the distance, lower, upper) for each pair."""
    apart = np.subtract.outer(offsets, offsets)
    lower, upper = np.nonzero(apart >= 0)
    lags, index = np.unique(apart[lower, upper], return_inverse=True)
    pairs = np.stack([index, lower, upper], axis=1)[np.argsort(index, kind="stable")]

    columns = np.repeat(np.arange(size), len(lags))
    distances = np.tile(lags, size)
    return (lags, pairs), Pattern.of(size, 1, (columns + distances) % size, columns, distances == 0)


@kernel
def _wrap(q: int, size: int) -> int:
    while q >= size:
        q -= size
    return q


@kernel
def _new_taps(taps: NDArray, like: NDArray) -> NDArray:
    """Rows a little longer than the ring: at a power of two, all would fall into the same cache sets."""
    return np.empty((taps.shape[1], taps.shape[2] + 3), like.dtype)


@kernel
def gram_forward(first: int, last: int, taps: NDArray, lags: NDArray, pairs: NDArray, gram: NDArray) -> None:
    """AᴴA: ``gram[tile, q * len(lags) + n]`` is its entry in row q + lags[n] (mod size) of column q.

    Each row of ``pairs`` is (n, d, e): diagonal d lies lags[n] below diagonal e.
    """
    size = taps.shape[2]
    tile = _new_taps(taps, gram)
    for number in range(first, last):
        for d in range(len(tile)):
            pack(taps[:, d], number, tile[d, :size])
        for q in range(size):
            pair = 0
            for n in range(len(lags)):
                other = _wrap(q + lags[n], size)
                total = zeros_like(load(tile[0, 0]))
                while pair < len(pairs) and pairs[pair, 0] == n:
                    lower = pairs[pair, 1]
                    upper = pairs[pair, 2]
                    total += conj(load(tile[upper, other])) * load(tile[lower, q])
                    pair += 1
                store(gram[number, q * len(lags) + n], total)


@kernel
def gram_backward(
    first: int, last: int, taps: NDArray, lags: NDArray, pairs: NDArray, d_gram: NDArray, d_taps: NDArray
) -> None:
    """The slope in the taps, from that in AᴴA. Each product of two taps sends a share to both."""
    size = taps.shape[2]
    tile = _new_taps(taps, d_gram)
    d_tile = _new_taps(taps, d_gram)
    for number in range(first, last):
        for d in range(len(tile)):
            pack(taps[:, d], number, tile[d, :size])
            for q in range(size):
                store(d_tile[d, q], 0.0)
        for q in range(size):
            for pair in range(len(pairs)):
                n = pairs[pair, 0]
                here = (pairs[pair, 1], q)
                there = (pairs[pair, 2], _wrap(q + lags[n], size))
                slope = load(d_gram[number, q * len(lags) + n])
                store(d_tile[here], load(d_tile[here]) + slope * load(tile[there]))
                store(d_tile[there], load(d_tile[there]) + conj(slope) * load(tile[here]))
        for d in range(len(tile)):
            unpack(d_tile[d, :size], number, d_taps[:, d])
