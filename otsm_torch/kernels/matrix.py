"""The one interface to a channel's matrix, however it is stored."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import torch
from torch import Tensor

from ..support.errors import SettingError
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


class Matrix:
    """A batch of banded matrices A, with the products A x and Aᴴ y.

    `Cyclic` stores a few diagonals, and `Blocks` a row of dense blocks. The leading axes of ``taps`` are the batch.
    """

    taps: Tensor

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
        raise NotImplementedError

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

    def _check_complex(self) -> None:
        if self.taps.dtype not in (torch.complex64, torch.complex128):
            raise SettingError(f"taps must be complex64 or complex128, got {self.taps.dtype}")

    def _suits_kernel(self, vector: Tensor, length: int) -> bool:
        """Whether the compiled product can take this vector. One of the wrong length is refused."""
        if vector.shape[-1:] != (length,):
            raise SettingError(f"this matrix takes vectors of {length} samples, got the shape {tuple(vector.shape)}")
        on_cpu = vector.is_cpu and self.taps.is_cpu
        return on_cpu and vector.dtype == self.taps.dtype and vector.shape[:-1] == self.batch
