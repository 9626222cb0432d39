"""The banded solve in plain torch, for devices that Numba does not serve."""

import torch
from einops import rearrange
from torch import Tensor
from torch.nn.functional import pad

from .matrix import Matrix


class BlockTridiagonal:
    """AᴴA in the order 0, size - 1, 1, size - 2, ..., cut into blocks as wide as its band."""

    def __init__(self, matrix: Matrix) -> None:
        strips = torch.stack([self._strips(*part, matrix.is_ring) for part in matrix.as_diagonals()]).sum(0)
        self.below, self.on, _ = rearrange(strips, "b (n i side j) -> side n b i j", i=self.block, side=3, j=self.block)

    def _strips(self, taps: Tensor, offsets: tuple[int, ...], is_ring: bool) -> Tensor:
        size = taps.shape[-1]
        half_width = 2 * (max(offsets) - min(offsets))
        self.block = block = min(max(half_width, 8), size)
        self.spare = -size % block
        samples = torch.arange(size, device=taps.device)
        self.place = torch.minimum(2 * samples, 2 * (size - samples) - 1)
        self.order = self.place.argsort()

        # Each row of J keeps three blocks of columns: before, on and after the diagonal.
        strips = taps.new_zeros(len(taps), (size + self.spare) * 3 * block)
        for upper, offset in enumerate(offsets):
            unwrapped = samples + samples.new_tensor(offsets)[:, None] - offset
            others = unwrapped % size
            rows = self.place[others]
            index = rows * 3 * block + self.place - (rows // block - 1) * block
            products = taps[:, upper, others].conj() * taps
            if not is_ring:
                products = products * (others == unwrapped)
            strips = strips.index_add(1, index.flatten(), products.flatten(1))
        return strips

    def solve(self, diagonal: Tensor, rhs: Tensor) -> tuple[Tensor, Tensor]:
        """Block elimination down, then substitution and Takahashi's recurrence up."""
        added = self._cut(diagonal, fill=1).diag_embed()
        parts = self._cut(rhs, fill=0)[..., None]
        pivots = [torch.linalg.inv(self.on[0] + added[0])]  # The inverse of each Schur complement.
        reduced = [parts[0]]
        for n in range(1, len(parts)):
            gain = self.below[n] @ pivots[-1]
            pivots.append(torch.linalg.inv(self.on[n] + added[n] - gain @ self.below[n].mH))
            reduced.append(parts[n] - gain @ reduced[-1])

        means = [pivots[-1] @ reduced[-1]]
        inverses = [pivots[-1]]
        for n in reversed(range(len(parts) - 1)):
            gain = pivots[n] @ self.below[n + 1].mH
            means.append(pivots[n] @ reduced[n] - gain @ means[-1])
            inverses.append(pivots[n] + gain @ inverses[-1] @ gain.mH)
        mean = torch.cat(means[::-1], 1)[..., 0]
        variance = torch.cat([inverse.diagonal(0, -2, -1).real for inverse in inverses[::-1]], 1)
        return mean[:, self.place], variance[:, self.place]

    def _cut(self, vector: Tensor, fill: float) -> Tensor:
        folded = pad(vector[:, self.order], (0, self.spare), value=fill)
        return rearrange(folded, "b (n i) -> n b i", i=self.block)
