"""The LDPC code of 5G: 3GPP TS 38.212, sections 5.3.2 and 5.4.2."""

import functools
import math
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from ..support.errors import SettingError, check_count
from .alist import MAX_LENGTH
from .ldpc import LDPC
from .quasi_cyclic import Lifted

_CORE_ROWS = 4
_LARGEST_RATE = 0.95
_LARGEST_MESSAGE = {1: 8448, 2: 3840}  # K_cb of clause 5.2.2, for each base graph.
_PUNCTURED_BLOCKS = 2
_MODULATION_ORDERS = (1, 2, 4, 6, 8, 10)
# Table 5.3.2-1: the lifting sizes Z of each set index i_LS.
_LIFTING_SETS = (
    (2, 4, 8, 16, 32, 64, 128, 256),
    (3, 6, 12, 24, 48, 96, 192, 384),
    (5, 10, 20, 40, 80, 160, 320),
    (7, 14, 28, 56, 112, 224),
    (9, 18, 36, 72, 144, 288),
    (11, 22, 44, 88, 176, 352),
    (13, 26, 52, 104, 208),
    (15, 30, 60, 120, 240),
)
_SET_INDEX = {size: index for index, sizes in enumerate(_LIFTING_SETS) for size in sizes}


class NRLDPC(LDPC):
    """One code block of the 5G data channel, at redundancy version 0, without a CRC.

    The sizes choose the base graph and the lifting size, as the standard says. Filler bits and the first two blocks of
    the message are not sent. A ``length`` beyond the whole codeword repeats it.

    Example:
        >>> code = NRLDPC(512, 1024)
        >>> code.base_graph, code.lifting_size, code.encode(torch.zeros(3, 512)).shape
        (2, 64, torch.Size([3, 1024]))

    Args:
        info_bits: k, from 12 to 8448.
        length: n, the bits that are sent.
        bits_per_symbol: Use the standard's bit interleaver for that modulation, in place of the link's random one.
    """

    def __init__(self, info_bits: int = 512, length: int = 1024, bits_per_symbol: int | None = None) -> None:
        k = check_count("code.info_bits", info_bits, 12, _LARGEST_MESSAGE[1])
        self.n = check_count("code.length", length, math.ceil(k / _LARGEST_RATE), MAX_LENGTH)
        self.base_graph = _base_graph(k, rate=k / length)
        if k > _LARGEST_MESSAGE[self.base_graph]:
            raise SettingError(
                f"at a rate of 1/4 or less, code.info_bits must be from 12 to {_LARGEST_MESSAGE[2]}, got {k}: "
                f"lower it, or keep code.length under {4 * k}"
            )
        size = _lifting_size(k, self.base_graph)
        self.lifting_size = size
        shifts = _shifts(self.base_graph)[_SET_INDEX[size]]
        block_rows, block_columns = shifts.shape
        self._message_blocks = block_columns - block_rows
        fillers = self._message_blocks * size - k

        # Bit selection, clause 5.4.2.1: read round the circular buffer. Positions here do not count the fillers.
        circular_buffer = np.arange(min(_PUNCTURED_BLOCKS * size, k), block_columns * size - fillers)
        sent = np.resize(circular_buffer, length)
        if bits_per_symbol is not None:
            sent = _interleave(sent, bits_per_symbol)
            self.interleaved = True
        self.sent_positions = torch.from_numpy(sent)
        self.message_positions = torch.arange(k)

        # A parity bit that is never sent tells nothing, so it leaves the matrix with its check. Fillers are zeros.
        checks = max(_CORE_ROWS * size, int(sent.max()) + 1 - k)
        rows = math.ceil(checks / size)
        first_parity = k + fillers
        kept = np.concatenate([np.arange(k), first_parity + np.arange(checks)])
        self.lifted: Lifted = Lifted(shifts[:rows, : self._message_blocks + rows], size, checks, kept)
        self.parity_check = self.lifted.matrix()

    def _complete(self, messages: NDArray) -> NDArray:
        """Solve H [c w]ᵀ = 0 of clause 5.3.2 for the parity bits w, one block at a time."""
        shifts = self.lifted.shifts
        first_parity = self._message_blocks
        blocks = np.zeros((len(messages), shifts.shape[1], self.lifting_size), np.uint8)
        bits = blocks.reshape(len(messages), -1)  # The same memory.
        bits[:, : self.k] = messages

        def syndrome(row: int) -> NDArray:
            """What that block row sums to, with the parity blocks that are not yet known at zero."""
            columns = np.flatnonzero(shifts[row] >= 0)
            terms = (np.roll(blocks[:, column], -shifts[row, column], -1) for column in columns)
            return functools.reduce(np.bitwise_xor, terms)

        # In the sum of the core rows, all parity blocks cancel but one shift of the first.
        core_shifts = shifts[:_CORE_ROWS, first_parity]
        remaining_shift = np.bitwise_xor.reduce(core_shifts[core_shifts >= 0] % self.lifting_size)
        core_sum = functools.reduce(np.bitwise_xor, map(syndrome, range(_CORE_ROWS)))
        blocks[:, first_parity] = np.roll(core_sum, remaining_shift, -1)
        # The core is a staircase, in which each row gives the next block. Every later row has a block of its own.
        for row in range(_CORE_ROWS - 1):
            blocks[:, first_parity + row + 1] = syndrome(row)
        for row in range(_CORE_ROWS, len(shifts)):
            blocks[:, first_parity + row] = syndrome(row)
        return bits[:, self.lifted.kept]


def _base_graph(A: int, rate: float) -> int:
    """Clause 7.2.2, for a payload of A bits."""
    if A <= 292:
        return 2
    if A <= 3824 and rate <= 0.67:
        return 2
    if rate <= 0.25:
        return 2
    return 1


def _lifting_size(B: int, base_graph: int) -> int:
    """Z_c of clause 5.2.2: the least lifting size at which K_b blocks hold the B bits."""
    if base_graph == 1:
        K_b = 22
    elif B > 640:
        K_b = 10
    elif B > 560:
        K_b = 9
    elif B > 192:
        K_b = 8
    else:
        K_b = 6
    return min(Z for Z in _SET_INDEX if K_b * Z >= B)


def _interleave(e: NDArray, Q_m: int) -> NDArray:
    """Clause 5.4.2.2: f[i + j Q_m] = e[i E/Q_m + j], for E bits and Q_m bits a symbol."""
    if check_count("code.bits_per_symbol", Q_m, 1, 10) not in _MODULATION_ORDERS:
        raise SettingError(f"code.bits_per_symbol must be 1, 2, 4, 6, 8 or 10, got {Q_m}")
    if len(e) % Q_m:
        raise SettingError(f"code.length must be a multiple of code.bits_per_symbol, got {len(e)}")
    return e.reshape(Q_m, -1).T.ravel()


@functools.cache
def _shifts(base_graph: int) -> NDArray:
    """V_ij of Table 5.3.2-2 or 5.3.2-3 as ``(set index, row, column)``, with -1 for no entry."""
    table = np.loadtxt(Path(__file__).with_name(f"nr_base_graph_{base_graph}.csv"), np.int64, delimiter=",", skiprows=1)
    rows, columns, *values = table.T
    shifts = np.full((len(_LIFTING_SETS), rows.max() + 1, columns.max() + 1), -1)
    shifts[:, rows, columns] = values
    return shifts
