"""The one interface to a channel's matrix, however it is stored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import torch
from numpy.typing import NDArray
from torch import Tensor

from ..support.errors import SettingError
from .boundary import to_numpy
from .profile import Pattern

if TYPE_CHECKING:
    from .blocks import Blocks

Diagonals = tuple[Tensor, tuple[int, ...]]  # The taps and the offsets of a `Cyclic`.


class GramPlan(NamedTuple):
    """How AᴴA is formed: two kernels, the taps and the tables that they take, and where its entries lie."""

    forward: Callable[..., None]
    backward: Callable[..., None]
    taps: Tensor
    tables: tuple[Any, ...]
    pattern: Pattern


@dataclass(frozen=True)
class Matrix:
    """A batch of banded matrices A, with the products A x and Aᴴ y.

    `Cyclic` stores a few diagonals, and `Blocks` a row of dense blocks. The leading axes of ``taps`` are the batch.
    """

    taps: Tensor

    def __post_init__(self) -> None:
        if self.taps.dtype not in (torch.complex64, torch.complex128):
            raise SettingError(f"taps must be complex64 or complex128, got {self.taps.dtype}")

    @property
    def batch(self) -> tuple[int, ...]:
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of columns."""
        raise NotImplementedError

    @property
    def rows(self) -> int:
        raise NotImplementedError

    @property
    def reach(self) -> int:
        """Over how many rows the echoes of one value spread."""
        raise NotImplementedError

    @property
    def is_ring(self) -> bool:
        """Whether the last columns wrap around to the first rows."""
        raise NotImplementedError

    @property
    def band_width(self) -> int | None:
        """How many columns one shares rows with, itself and the later ones. None if AᴴA is no full, even band."""
        raise NotImplementedError

    def apply(self, x: Tensor) -> Tensor:
        """A x, for x of shape ``(..., size)``. ``matrix @ x`` is the same."""
        raise NotImplementedError

    def adjoint(self, y: Tensor) -> Tensor:
        """Aᴴ y, for y of shape ``(..., rows)``."""
        raise NotImplementedError

    def with_taps(self, taps: Tensor) -> Self:
        """The same layout with other entries, or another batch."""
        return replace(self, taps=taps)

    def scale_columns(self, weights: Tensor) -> Self:
        """A diag(weights), for weights of shape ``(..., size)``."""
        raise NotImplementedError

    def scale_rows(self, weights: Tensor) -> Self:
        """diag(weights) A, for real weights of shape ``(..., rows)``."""
        raise NotImplementedError

    def as_blocks(self) -> "Blocks":
        """The same matrix in that form."""
        raise NotImplementedError

    def as_diagonals(self) -> list[Diagonals]:
        """Square matrices whose AᴴA add up to this one's: one for each of the rows that fall to a column."""
        raise NotImplementedError

    def gram_plan(self) -> GramPlan:
        """For a matrix with one batch axis."""
        raise NotImplementedError

    def column_power(self) -> Tensor:
        """The sum of squares of each column, ``(..., size)``."""
        raise NotImplementedError

    def at_columns(self, values: Tensor) -> Tensor:
        """A value for each row, ``(..., rows)``, as one for each column."""
        raise NotImplementedError

    def echoes(self, period: int) -> list[tuple[int, Tensor]]:
        """For columns whole periods apart that share rows: that distance, and each one's product with the later one."""
        raise NotImplementedError

    def __matmul__(self, x: Tensor) -> Tensor:
        return self.apply(x)

    def __getitem__(self, index: Any) -> Self:
        """Some of the batch."""
        return self.with_taps(self.taps[index])

    def dense(self) -> Tensor:
        """``(..., rows, size)``."""
        basis = torch.eye(self.size, dtype=self.taps.dtype, device=self.taps.device)
        broadcast = [1] * len(self.batch)
        columns = self.apply(basis.view(self.size, *broadcast, self.size))
        return columns.movedim(0, -1)

    def _suits_kernel(self, vector: Tensor, length: int) -> bool:
        """Whether the compiled product can take this vector. One of the wrong length is refused."""
        if vector.shape[-1:] != (length,):
            raise SettingError(f"this matrix takes vectors of {length} samples, got the shape {tuple(vector.shape)}")
        on_cpu = vector.is_cpu and self.taps.is_cpu
        return on_cpu and vector.dtype == self.taps.dtype and vector.shape[:-1] == self.batch

    def _multiply(self, vectors: NDArray, adjoint: bool, results: NDArray) -> None:
        """The compiled A x or Aᴴ y. Both arrays have a row for each frame."""
        raise NotImplementedError

    def _outer(self, y: Tensor, x: Tensor) -> Tensor:
        """The entries of y xᵀ that lie where the taps do."""
        raise NotImplementedError


class Product(torch.autograd.Function):
    """The compiled A x or Aᴴ y. ``taps`` are the matrix's own, given apart so that autograd sees them."""

    @staticmethod
    def forward(ctx: Any, matrix: Matrix, taps: Tensor, vector: Tensor, adjoint: bool) -> Tensor:
        ctx.save_for_backward(taps, vector)
        if any(ctx.needs_input_grad):  # Without its entries, so that the backward pass frees them.
            ctx.layout = matrix.with_taps(torch.empty(taps.shape, dtype=taps.dtype, device="meta"))
        ctx.adjoint = adjoint
        length = matrix.size if adjoint else matrix.rows
        result = vector.new_empty(*vector.shape[:-1], length)
        matrix._multiply(to_numpy(vector).reshape(-1, vector.shape[-1]), adjoint, to_numpy(result).reshape(-1, length))
        return result

    @staticmethod
    def backward(ctx: Any, d_result: Tensor) -> tuple[Tensor | None, ...]:
        taps, vector = ctx.saved_tensors
        matrix = ctx.layout.with_taps(taps)
        d_taps = d_vector = None
        if ctx.needs_input_grad[1]:
            by_row, by_column = (vector, d_result) if ctx.adjoint else (d_result, vector)
            d_taps = matrix._outer(by_row, by_column.conj().resolve_conj())
        if ctx.needs_input_grad[2]:
            d_vector = Product.apply(matrix, taps, d_result, not ctx.adjoint)
        return None, d_taps, d_vector, None
