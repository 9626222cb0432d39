"""Solving a long band as overlapping pieces, which fill the lanes and need not close a ring.

The entries of J⁻¹ fall exponentially with their distance from the diagonal (Demko, Moss and Smith, 1984). So the
solution on a stretch of unknowns, the core, hardly depends on those far from it. A piece is a core with a halo on each
side. It is solved as a plain band, with all other unknowns taken for zero, and only its core is kept.

How long a halo must be depends on J. Two pieces both solve the seam between their cores, and each is at its worst
there, with an error that comes from its own end. So their difference measures the error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from .blocks import Blocks
from .matrix import Matrix

SHORTEST_CUT = 2048  # Fewer unknowns are always solved whole.
# The root mean square by which pieces may differ at their seams, as a share of the solution's.
_TOLERANCE = {torch.complex64: 3e-4, torch.complex128: 1e-6}
_LANES = 8  # Not this machine's number, so that every machine cuts alike.
_TILE_ENTRIES = 2**18  # Of a band that the last-level cache holds.
_HALO_WIDTHS = 8  # The shortest halo, in widths of the band.
_CORE_HALOS = 16  # A halo is at least this share of a core, where that costs little.
_HALO_GROWTH = 4


@dataclass(frozen=True)
class Cut:
    """Equal pieces that cover ``size`` unknowns.

    Attributes:
        size: The number of unknowns.
        count: The number of pieces.
        halo: The unknowns on each side of a core.
        width: The unknowns on each side of a seam that are compared.
        is_ring: Whether the first unknown follows the last.
    """

    size: int
    count: int
    halo: int
    width: int
    is_ring: bool

    @property
    def core(self) -> int:
        return math.ceil(self.size / self.count)

    @property
    def length(self) -> int:
        return self.core + 2 * self.halo

    def matrix(self, whole: Blocks) -> Blocks:
        """The columns of each piece, as a plain band in a batch of frames × pieces."""
        return Blocks(self.split(whole.taps), first=0, step=whole.step, trail=whole.span)

    def split(self, values: Tensor, beyond: float = 0.0) -> Tensor:
        """``(frame, size, ...)`` to ``(frame × piece, length, ...)``. Past the ends of a plain band lies ``beyond``."""
        after = self.count * self.core + self.halo - self.size
        if self.is_ring:
            extended = torch.cat([values[:, -self.halo :], values, values[:, :after]], 1)
        else:
            extended = pad(values, (*[0, 0] * (values.ndim - 2), self.halo, after), value=beyond)
        starts = range(0, self.count * self.core, self.core)
        return torch.stack([extended[:, start : start + self.length] for start in starts], 1).flatten(0, 1)

    def join(self, pieces: Tensor) -> Tensor:
        """The cores of ``(frame × piece, length)`` as ``(frame, size)``."""
        cores = pieces[:, self.halo : self.halo + self.core]
        return cores.reshape(-1, self.count * self.core)[:, : self.size].contiguous()

    @torch.no_grad()
    def agree(self, pieces: Tensor) -> bool:
        """Whether in every frame the pieces of a solution give the same at their seams."""
        by_frame = pieces.unflatten(0, (-1, self.count))
        starts = by_frame[..., self.halo - self.width : self.halo + self.width]
        ends = by_frame[..., self.halo + self.core - self.width : self.halo + self.core + self.width]
        differences = ends[:, :-1] - starts[:, 1:]
        if self.is_ring:
            # The last core may run past the ring's end, and so meets the first piece a little way into its core.
            seam = self.halo + self.count * self.core - self.size
            around = ends[:, -1:] - by_frame[:, :1, seam - self.width : seam + self.width]
            differences = torch.cat([differences, around], 1)
        error = differences.abs().square().mean((1, 2))
        scale = by_frame[..., self.halo : self.halo + self.core : 8].abs().square().mean((1, 2))
        return not (error > _TOLERANCE[pieces.dtype.to_complex()] ** 2 * scale).any()


def cuts_for(matrix: Matrix) -> Iterator[Cut]:
    """The cuts that cost less than the whole, with ever longer halos. The matrix has one batch axis."""
    size = matrix.size
    width = matrix.band_width
    frames = matrix.batch[0]
    if size < SHORTEST_CUT or width is None or width == 1 or not frames:
        return

    count = _LANES // math.gcd(frames, _LANES) if frames < _LANES else 1
    while size * width > count * _TILE_ENTRIES:
        count *= 2
    halo = max(_HALO_WIDTHS * width, size // (count * _CORE_HALOS))
    while 4 * halo <= size:
        while count > 1 and size < 2 * count * halo:
            count //= 2
        if count == 1 and not matrix.is_ring:
            return
        yield Cut(size, count, halo, width, matrix.is_ring)
        halo *= _HALO_GROWTH
