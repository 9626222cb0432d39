"""Codes whose matrix is made of shifted identity blocks: their decoding, and the ``.qc`` files that hold them."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.sparse import csr_array
from torch import Tensor

from ..io.files import read_text
from ..kernels import circulant
from ..kernels.lanes import VECTOR_BYTES, lane_dtype
from ..kernels.launch import launch
from ..support.errors import SettingError
from .alist import MAX_LENGTH

_WIDTH = VECTOR_BYTES // 4
_LANES = lane_dtype(np.float32, _WIDTH, is_complex=False)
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
        return int((self.shifts >= 0).sum()) * self._chunks * _WIDTH

    @property
    def _chunks(self) -> int:
        """How many vectors of lanes a block takes."""
        return math.ceil(self.size / _WIDTH)

    def matrix(self) -> csr_array:
        """Each shift s becomes a block with ones at (z, (z + s) mod size). The kept rows and columns remain."""
        size = self.size
        rows, columns = np.nonzero(self.shifts >= 0)
        z = np.arange(size)
        checks = rows[:, None] * size + z
        bits = columns[:, None] * size + (z + self.shifts[rows, columns][:, None]) % size
        shape = self.shifts.shape[0] * size, self.shifts.shape[1] * size
        whole = csr_array((np.ones(checks.size, np.uint8), (checks.ravel(), bits.ravel())), shape=shape)
        return whole[: self.checks][:, self.kept].sorted_indices()

    def decode(self, ratios: Tensor, messages: Tensor, iterations: int, layered: bool, stop_early: bool) -> NDArray:
        """Turn float32 likelihood ratios into posterior ones, in place, and say which codewords are solved."""
        block_rows, block_columns = self.shifts.shape
        rows, columns = np.nonzero(self.shifts >= 0)
        columns = np.ascontiguousarray(columns)
        starts = np.searchsorted(rows, np.arange(block_rows + 1))
        shifts = self.shifts[rows, columns] % self.size

        kept = torch.from_numpy(self.kept)
        all_ratios = ratios.new_ones(len(ratios), block_columns * self.size)
        all_ratios[:, : self.kept[-1]] = float(circulant.LARGEST)
        all_ratios.index_copy_(1, kept, ratios)
        blocks = all_ratios.view(len(ratios), block_columns, self.size).numpy()
        flat_lanes = messages.numpy().reshape(-1, _WIDTH).view(_LANES)
        message_lanes = flat_lanes.reshape(-1, len(rows), self._chunks)
        solved = np.zeros(len(ratios), bool)

        def decode_share(first: int, last: int) -> None:
            numbers, sliding = self._doubled_columns()
            circulant.decode(
                starts=starts,
                columns=columns,
                shifts=shifts,
                checks=self.checks,
                iterations=iterations,
                layered=layered,
                stop_early=stop_early,
                ratios=blocks[first:last],
                messages=message_lanes[first:last],
                solved=solved[first:last],
                numbers=numbers,
                sliding=sliding,
                work=np.empty((np.diff(starts).max() + 1, 3, self._chunks), _LANES),
            )

        launch(decode_share, len(ratios))
        torch.index_select(all_ratios, 1, kept, out=ratios)
        return solved

    def _doubled_columns(self) -> tuple[NDArray, NDArray]:
        """Room for three copies of the doubled columns, and the same memory as lanes that start at every number."""
        block_columns = self.shifts.shape[1]
        length = self.size + self._chunks * _WIDTH
        numbers = np.ones((3, block_columns, length), np.float32)
        first_lanes = numbers.reshape(-1)[:_WIDTH].view(_LANES)
        return numbers, as_strided(first_lanes, (3, block_columns, length - _WIDTH + 1), numbers.strides)


def read_qc(path: str | Path) -> tuple[Lifted, list[int]]:
    """The blocks, and the bits that are not sent.

    The file holds the numbers of block columns and rows and the blocks' size, then the shifts row by row, and then
    perhaps a 1 for each block column that is sent and a 0 for each that is not.
    """

    def fault(problem: str) -> SettingError:
        return SettingError(f"code.alist: {path}: {problem}: mend or replace the file")

    text = re.sub(r"(#|%|//).*", "", read_text(path, "code.alist", 8))
    words = re.findall(r'[^\s,;"]+', text)
    if wrong := [word for word in words if not re.fullmatch(r"-1|[0-9]{1,9}", word)]:
        raise fault(f"{wrong[0][:20]!r} is neither a shift nor -1")
    numbers = [int(word) for word in words]

    columns, rows, size = numbers[:3] if len(numbers) >= 3 else (0, 0, 0)
    if not (0 < rows < columns and 0 < columns * size <= MAX_LENGTH):
        raise fault(f"it must start with its columns, its fewer rows and its block size, for up to {MAX_LENGTH} bits")
    shifts, sent = np.split(np.array(numbers[3:], np.int64), [rows * columns])
    has_shifts = len(shifts) == rows * columns and shifts.max() >= 0
    has_flags = len(sent) in (0, columns) and set(sent) <= {0, 1}
    if not (has_shifts and has_flags):
        raise fault(f"it must hold {rows} rows of {columns} shifts, and then nothing or {columns} zeros and ones")

    blocks = Lifted(shifts.reshape(rows, columns), size, checks=rows * size, kept=np.arange(columns * size))
    return blocks, np.flatnonzero(sent.repeat(size) == 0).tolist()
