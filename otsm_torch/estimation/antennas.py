"""The antenna axis.

Up to the detector, what was received is ``(frame, antenna, ...)``. A detector sees all the antennas of a frame as more
rows of one matrix, with the antenna counting fastest, so that the matrix stays a band.
"""

from einops import rearrange
from torch import Tensor

from ..kernels.blocks import Blocks
from ..kernels.cyclic import Cyclic
from ..kernels.matrix import Matrix


def stack_rows(samples: Tensor) -> Tensor:
    """``(frame, antenna, ..., row)`` to ``(frame, ..., row × antenna)``."""
    return rearrange(samples, "frame antenna ... row -> frame ... (row antenna)")


def unstack_rows(rows: Tensor, antennas: int) -> Tensor:
    """The inverse of `stack_rows`."""
    return rearrange(rows, "frame ... (row antenna) -> frame antenna ... row", antenna=antennas)


def stack_matrix(matrix: Matrix) -> Matrix:
    """Matrices in a batch ``(frame, antenna, ...)`` as one for each frame, with the rows of `stack_rows`."""
    antennas = matrix.batch[1]
    if antennas == 1:
        return matrix.with_taps(matrix.taps.squeeze(1))
    blocks = matrix.as_blocks()
    return Blocks(
        stack_rows(blocks.taps),
        first=blocks.first * antennas,
        step=blocks.step * antennas,
        lead=blocks.lead * antennas,
        trail=blocks.trail * antennas,
    )


def unstack_diagonals(matrix: Matrix, antennas: int) -> Cyclic | None:
    """The inverse of `stack_matrix` for a link on the grid. None for a matrix that has no such form."""
    if isinstance(matrix, Cyclic):
        return matrix.with_taps(matrix.taps[:, None])
    if not (isinstance(matrix, Blocks) and antennas > 1 and matrix.columns == 1 and matrix.step == antennas):
        return None
    if not matrix.is_ring:
        return None
    taps = unstack_rows(matrix.taps[..., 0, :], antennas).mT
    first = matrix.first // antennas
    return Cyclic(taps, tuple(range(first, first + taps.shape[-2])))


def separately(values: Tensor) -> Tensor:
    """``(frame, antenna, ...)`` as one batch, for work that each antenna does by itself."""
    return values.flatten(0, 1)


def by_antenna(values: Tensor, antennas: int) -> Tensor:
    """The inverse of `separately`."""
    return values.unflatten(0, (-1, antennas))
