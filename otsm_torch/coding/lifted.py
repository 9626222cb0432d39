"""A quasi-cyclic code as its decoder needs it."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from torch import Tensor

from ..kernels import circulant
from ..kernels.lanes import VECTOR_BYTES, lane_dtype
from ..kernels.launch import launch

_WIDTH = VECTOR_BYTES // 4
LEAST_SIZE = 32  # Smaller blocks fill the lanes worse than codewords side by side do.


@dataclass(frozen=True)
class Lifted:
    """The blocks that a parity-check matrix was cut from.

    Attributes:
        shifts: Of each block, or -1 for a block of zeros.
        size: Of a block.
        checks: How many of the rows were kept.
        kept: The columns that were kept. Those left out before the last are known zeros, and those after it unknown.
    """

    shifts: NDArray
    size: int
    checks: int
    kept: NDArray

    @property
    def message_count(self) -> int:
        """A codeword's messages, with those in spare lanes."""
        return int((self.shifts >= 0).sum()) * -(-self.size // _WIDTH) * _WIDTH

    def decode(self, ratios: Tensor, messages: Tensor, iterations: int, layered: bool, stop_early: bool) -> NDArray:
        """Turn float32 likelihood ratios into posterior ones, in place, and say which codewords are solved."""
        rows, columns = np.nonzero(self.shifts >= 0)
        starts, count = np.searchsorted(rows, np.arange(len(self.shifts) + 1)), self.shifts.shape[1]
        lanes, chunks = lane_dtype(np.float32, _WIDTH, is_complex=False), -(-self.size // _WIDTH)
        graph = starts, np.ascontiguousarray(columns), self.shifts[rows, columns] % self.size, self.checks
        whole, kept = ratios.new_ones(len(ratios), count * self.size), torch.from_numpy(self.kept)
        whole[:, : self.kept[-1]] = float(circulant.LARGEST)
        blocks = whole.index_copy_(1, kept, ratios).view(len(ratios), count, self.size).numpy()
        edges = messages.numpy().reshape(-1, _WIDTH).view(lanes).reshape(-1, len(rows), chunks)
        solved = np.zeros(len(ratios), bool)

        def share(first: int, last: int) -> None:
            numbers = np.ones((3, count, self.size + chunks * _WIDTH), np.float32)
            shape = 3, count, numbers.shape[2] - _WIDTH + 1
            sliding = as_strided(numbers.reshape(-1)[:_WIDTH].view(lanes), shape, numbers.strides)
            work = np.empty((np.diff(starts).max() + 1, 3, chunks), lanes)
            data = blocks[first:last], edges[first:last], solved[first:last]
            circulant.decode(*graph, iterations, layered, stop_early, *data, numbers, sliding, work)

        launch(share, len(ratios))
        torch.index_select(whole, 1, kept, out=ratios)
        return solved
