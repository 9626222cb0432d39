"""Solving (AᴴA + diag) x = b, with the diagonal of the inverse, in time linear in the size."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import torch
from einops import rearrange
from numpy.typing import NDArray
from torch import Tensor

from ..support.errors import SettingError
from ..support.precision import exact
from . import profile
from .boundary import check_tensor, first_order, to_numpy
from .cyclic import Cyclic
from .lanes import VECTOR_BYTES, lane_dtype
from .launch import launch
from .matrix import GramPlan, Matrix
from .pieces import cuts_for
from .portable import BlockTridiagonal
from .profile import Pattern
from .sparse import SparseBlocks

SHORTEST_SPARSE_REACH = 128
MOST_SPARSE_SHARE = 0.25
_SMALLEST_BLOCK = 12
_MAX_TILE_BYTES = 64 * 2**20
_solved_frames: ContextVar[list[int] | None] = ContextVar("solved_frames", default=None)


@contextmanager
def counting_solves() -> Iterator[list[int]]:
    """A list that gets the number of frames in each solve that this thread makes."""
    frames: list[int] = []
    token = _solved_frames.set(frames)
    try:
        yield frames
    finally:
        _solved_frames.reset(token)


class NormalEquations:
    """Holds AᴴA for any number of solves. Numba does the work on the CPU, and plain torch elsewhere.

    Args:
        matrix: A.
        is_counted: Whether `counting_solves` sees it. It is to see a frame's equations, and no smaller ones.
    """

    @exact
    def __init__(self, matrix: Matrix, is_counted: bool = True) -> None:
        self._is_counted = is_counted
        self._shape = (*matrix.batch, matrix.size)
        self._dtype = matrix.taps.dtype
        self._system = _solver_for(_with_one_batch_axis(matrix))

    @exact
    def solve(self, diagonal: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
        """J⁻¹ rhs and diag(J⁻¹) for J = AᴴA + diag(``diagonal``). All are ``(..., size)``."""
        check_tensor("the right-hand side", rhs, self._shape, self._dtype)
        fits = all(ours in (1, theirs) for ours, theirs in zip(diagonal.shape[::-1], rhs.shape[::-1], strict=False))
        if not (fits and diagonal.ndim <= rhs.ndim and diagonal.is_floating_point()):
            raise SettingError(f"the diagonal must be real and broadcast to {self._shape}, got {tuple(diagonal.shape)}")
        if self._is_counted and (solved_frames := _solved_frames.get()) is not None:
            solved_frames.append(len(rhs))
        size = rhs.shape[-1]
        diagonal = diagonal.to(self._dtype.to_real()).expand(rhs.shape)
        mean, variance = self._system.solve(diagonal.reshape(-1, size), rhs.reshape(-1, size))
        return mean.view(rhs.shape), variance.view(rhs.shape)


@torch.no_grad()
def log_determinant(matrix: Matrix) -> Tensor:
    """ln det(I + AᴴA) for each matrix of the batch, from the pivots of its factors. It works on the CPU."""
    flat = _with_one_batch_axis(matrix.with_taps(matrix.taps.cpu()))
    ones = flat.taps.real.new_ones(len(flat.taps), flat.size)
    system = _as_sparse_blocks(flat) or _Compiled(flat)
    return system.log_determinant(ones).view(matrix.batch)


def _with_one_batch_axis(matrix: Matrix) -> Matrix:
    return matrix.with_taps(matrix.taps.reshape(-1, *matrix.taps.shape[len(matrix.batch) :]))


def _solver_for(matrix: Matrix) -> "BlockTridiagonal | SparseBlocks | _InPieces":
    if not matrix.taps.is_cpu:
        return BlockTridiagonal(matrix)
    return _as_sparse_blocks(matrix) or _InPieces(matrix)


def _sparse_block(matrix: Cyclic) -> int | None:
    """The block for `SparseBlocks`, if the diagonals form two far clusters and few columns have taps in both."""
    offsets = np.array(matrix.offsets)
    is_near = offsets < offsets.min() + matrix.reach / 2
    width = int(max(np.ptp(offsets[is_near]), np.ptp(offsets[~is_near])))
    if 4 * width >= matrix.reach:
        return None
    is_used = (matrix.taps != 0).any(0).numpy()
    in_both = is_used[is_near].any(0) & is_used[~is_near].any(0)
    return max(width, _SMALLEST_BLOCK) if in_both.mean() <= MOST_SPARSE_SHARE else None


def _as_sparse_blocks(matrix: Matrix) -> SparseBlocks | None:
    """AᴴA by those of its entries that are not zero in every frame. None unless its band is wide and nearly empty."""
    if not (isinstance(matrix, Cyclic) and matrix.reach >= SHORTEST_SPARSE_REACH and (block := _sparse_block(matrix))):
        return None
    plan = matrix.gram_plan()
    lags, _ = plan.tables
    tiles = _Gram.apply(plan.taps, plan, _narrow_lanes(matrix.taps.dtype))
    is_used = tiles.detach().abs().amax((2, 3)).amax(0) > 0
    used = is_used.nonzero()[:, 0]
    real, imaginary = rearrange(tiles[:, used], "tile entry part lane -> part (tile lane) entry")
    entries = torch.complex(real, imaginary)[: len(matrix.taps)]
    columns, lag = np.divmod(used.numpy(), len(lags))
    halves = torch.from_numpy(np.where(lags[lag] == 0, 0.5, 1.0)).to(real)
    return SparseBlocks(entries * halves, (columns + lags[lag]) % matrix.size, columns, matrix.size, block)


def _narrow_lanes(dtype: torch.dtype) -> int:
    return 2 if dtype == torch.complex64 else 1


class _InPieces:
    """Tries each cut in turn, and keeps the first whose pieces agree. If none does, it solves the whole."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._cuts = cuts_for(matrix)
        self._records_gradient = torch.is_grad_enabled()
        self._take_next_cut()

    def _take_next_cut(self) -> None:
        self._cut = next(self._cuts, None)
        # A later solve that needs no gradient must not cost the others theirs.
        with torch.set_grad_enabled(self._records_gradient):
            self._system = _Compiled(self._matrix if self._cut is None else self._cut.matrix(self._matrix.as_blocks()))

    def solve(self, diagonal: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
        while cut := self._cut:
            mean, variance = self._system.solve(cut.split(diagonal, beyond=1.0), cut.split(rhs))
            if cut.agree(mean) and cut.agree(variance):
                return cut.join(mean), cut.join(variance)
            self._take_next_cut()
        return self._system.solve(diagonal, rhs)


class _Compiled:
    """AᴴA in tiles. A tile holds one frame in each lane of a vector."""

    def __init__(self, matrix: Matrix) -> None:
        plan = matrix.gram_plan()
        self.pattern = plan.pattern
        lanes = VECTOR_BYTES // plan.taps.dtype.to_real().itemsize
        if 2 * VECTOR_BYTES * matrix.size * self.pattern.width > _MAX_TILE_BYTES:
            lanes = _narrow_lanes(plan.taps.dtype)
        self.gram = _Gram.apply(plan.taps, plan, lanes)

    def solve(self, diagonal: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
        keep = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in (self.gram, diagonal, rhs))
        return _Solve.apply(self.gram, diagonal, rhs, self.pattern, keep)

    def log_determinant(self, diagonal: Tensor) -> Tensor:
        pivots = torch.empty_like(diagonal)
        band = self.pattern.entries, self.pattern.extent, _records(self.gram)
        launch(profile.pivots, len(self.gram), *band, to_numpy(diagonal), to_numpy(pivots))
        return pivots.log().sum(1)


def _records(tiles: Tensor) -> NDArray:
    """A real ``(..., 2, lanes)`` tensor as an array of complex lanes that shares its memory."""
    array = to_numpy(tiles.flatten(-2))
    return array.view(lane_dtype(array.dtype, tiles.shape[-1], is_complex=True)).reshape(array.shape[:-1])


class _Gram(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, taps: Tensor, plan: GramPlan, lanes: int) -> Tensor:
        tiles = math.ceil(len(taps) / lanes)
        gram = taps.new_empty(tiles, len(plan.pattern.entries), 2, lanes, dtype=taps.dtype.to_real())
        launch(plan.forward, tiles, to_numpy(taps), *plan.tables, _records(gram))
        ctx.save_for_backward(taps)
        ctx.kernel = plan.backward
        ctx.tables = plan.tables
        return gram

    @staticmethod
    @first_order
    def backward(ctx: Any, d_gram: Tensor) -> tuple[Tensor | None, ...]:
        (taps,) = ctx.saved_tensors
        d_taps = taps.new_empty(taps.shape)
        launch(ctx.kernel, len(d_gram), to_numpy(taps), *ctx.tables, _records(d_gram), to_numpy(d_taps))
        return d_taps, None, None


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, gram: Tensor, diagonal: Tensor, rhs: Tensor, pattern: Pattern, keep: bool
    ) -> tuple[Tensor, Tensor]:
        mean = rhs.new_empty(rhs.shape)
        variance = gram.new_empty(rhs.shape)
        kept_tiles = len(gram) if keep else 0  # Only a backward pass needs the factors and the inverse.
        kept = gram.new_empty(kept_tiles, 2, rhs.shape[-1], pattern.width, *gram.shape[-2:])
        solve_share = functools.partial(
            profile.solve_forward,
            place=pattern.place,
            entries=pattern.entries,
            extent=pattern.extent,
            gram=_records(gram),
            diagonal=to_numpy(diagonal),
            rhs=to_numpy(rhs),
            mean=to_numpy(mean),
            variance=to_numpy(variance),
            kept=_records(kept),
        )
        launch(solve_share, len(gram))
        ctx.save_for_backward(kept, mean)
        ctx.pattern = pattern
        ctx.gram_shape = gram.shape
        return mean, variance

    @staticmethod
    @first_order
    def backward(ctx: Any, d_mean: Tensor, d_variance: Tensor) -> tuple[Tensor | None, ...]:
        kept, mean = ctx.saved_tensors
        gram_needs_grad = ctx.needs_input_grad[0]
        d_gram = kept.new_empty(len(kept) if gram_needs_grad else 0, *ctx.gram_shape[1:])
        d_diagonal = kept.new_empty(mean.shape)
        d_rhs = mean.new_empty(mean.shape)
        solve_share = functools.partial(
            profile.solve_backward,
            place=ctx.pattern.place,
            entries=ctx.pattern.entries,
            extent=ctx.pattern.extent,
            kept=_records(kept),
            mean=to_numpy(mean),
            d_mean=to_numpy(d_mean),
            d_variance=to_numpy(d_variance),
            d_gram=_records(d_gram),
            d_diagonal=to_numpy(d_diagonal),
            d_rhs=to_numpy(d_rhs),
        )
        launch(solve_share, len(kept))
        return d_gram if gram_needs_grad else None, d_diagonal, d_rhs, None, None
