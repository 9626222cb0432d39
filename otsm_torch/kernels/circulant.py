"""Sum-product decoding of a quasi-cyclic code, with neighbouring checks of one block in the lanes.

The rule is that of `sum_product`. One codeword is decoded at a time, so it stays in the cache and stops on its own.
A block column is stored twice over, end to end, so that any cyclic shift of it is a plain slice.
"""

import numpy as np
from numba import uint64 as uint
from numpy.typing import NDArray

from .lanes import flush, load, maximum, minimum, store, zeros_like
from .launch import kernel

# Totals are capped, so that float32 serves however many checks a bit has. The cap is an LLR of 55.
LARGEST = np.float32(2.0**80)
_SMALLEST = np.float32(2.0**-80)
_SUREST = np.float32(1 - 2.0**-21)


@kernel
def _iterate(
    starts: NDArray, columns: NDArray, shifts: NDArray, size: int, edges: NDArray, totals: NDArray, updated: NDArray,
    turned: NDArray, layered: bool, work: NDArray,
) -> None:  # fmt: skip
    """Visit every block row. A column of ``updated`` is left as its last check saw it, and ``turned`` says how."""
    chunks, width = edges.shape[1], len(edges[0, 0].re)
    for row in range(len(starts) - 1):
        first, last = starts[row], starts[row + 1]
        before, after = work[-1, 0], work[-1, 1]
        for chunk in range(chunks):
            store(before[chunk], 1.0)
            store(after[chunk], 1.0)
        for edge in range(first, last):
            column, e, slot = uint(columns[edge]), uint(edge), uint(edge - first)
            at = shifts[edge] - turned[column]
            at, turned[column] = at + size * (at < 0), shifts[edge]
            for chunk in range(chunks):
                c, message = uint(chunk), load(edges[e, uint(chunk)])
                rest = load(updated[column, uint(at + chunk * width)])
                total = rest if layered else load(totals[column, uint(shifts[edge] + chunk * width)])
                heard = (total - message) / (total + message)
                store(work[slot, 0, c], load(before[c]))
                store(work[slot, 1, c], heard)
                store(work[slot, 2, c], rest / message if layered else rest)
                store(before[c], flush(load(before[c]) * heard))
        for edge in range(last - 1, first - 1, -1):
            column, e, slot = uint(columns[edge]), uint(edge), uint(edge - first)
            for chunk in range(chunks):
                c = uint(chunk)
                others = maximum(minimum(load(after[c]) * load(work[slot, 0, c]), _SUREST), -_SUREST)
                message = (1.0 + others) / (1.0 - others)
                total = maximum(minimum(load(work[slot, 2, c]) * message, LARGEST), _SMALLEST)
                store(updated[column, uint(chunk * width)], total)
                store(updated[column, uint(chunk * width + size)], total)
                store(edges[e, c], message)
                store(after[c], flush(load(after[c]) * load(work[slot, 1, c])))


@kernel
def _is_solved(
    starts: NDArray, columns: NDArray, shifts: NDArray, size: int, checks: int, totals: NDArray, turned: NDArray,
    spare: NDArray,
) -> bool:  # fmt: skip
    width = len(spare[0].re)
    for row in range(len(starts) - 1):
        count = min(size, checks - row * size)
        for start in range(0, count, width):
            parity = zeros_like(load(spare[0])) + 1.0
            for edge in range(starts[row], starts[row + 1]):
                at = shifts[edge] - turned[columns[edge]]
                total = load(totals[uint(columns[edge]), uint(at + size * (at < 0) + start)])
                parity *= maximum(minimum((total - 1.0) * 1e10 + 1.0, 1.0), -1.0)
            store(spare[0], parity)
            for lane in range(min(width, count - start)):
                if spare[0].re[lane] < 0:
                    return False
    return True


@kernel
def _lay(source: NDArray, turned: NDArray, size: int, target: NDArray) -> None:
    """Each column of ``source``, turned back and repeated to the length of the target's."""
    for column in range(len(source)):
        at = size - turned[column] if turned[column] else 0
        for start in range(0, target.shape[1], size):
            for z in range(min(size, target.shape[1] - start)):
                target[uint(column), uint(start + z)] = source[uint(column), uint(at + z)]


@kernel
def decode(
    starts: NDArray, columns: NDArray, shifts: NDArray, checks: int, iterations: int, layered: bool, stop_early: bool,
    ratios: NDArray, messages: NDArray, solved: NDArray, numbers: NDArray, sliding: NDArray, work: NDArray,
) -> None:  # fmt: skip
    """Turn the channel's ``ratios``, ``(codeword, column, size)``, into posterior ones, in place.

    ``messages`` is ``(codeword, edge, chunk)`` lanes, or empty. ``numbers`` is room for three copies of the doubled
    columns, and ``sliding`` is the same memory as lanes that start at every number.
    """
    size, count = ratios.shape[2], ratios.shape[1]
    fresh, still = np.empty(messages.shape[1:], messages.dtype), np.zeros(count, np.int64)
    for codeword in range(len(ratios)):
        edges, turned = messages[codeword] if len(messages) else fresh, np.zeros(count, np.int64)
        _lay(ratios[codeword], still, size, numbers[0])
        _lay(numbers[0], still, size, numbers[1])
        for edge in range(len(edges)):
            if len(messages):
                _multiply(edges[edge], shifts[edge], size, numbers[1, columns[edge]])
            else:
                for chunk in range(edges.shape[1]):
                    store(edges[edge, chunk], 1.0)
        for iteration in range(1, iterations + 1):
            if not layered:
                _lay(numbers[1], turned, size, numbers[2])
                _lay(numbers[0], still, size, numbers[1])
                turned[:] = 0
            _iterate(starts, columns, shifts, size, edges, sliding[2], sliding[1], turned, layered, work)
            if stop_early or iteration == iterations:
                solved[codeword] = _is_solved(starts, columns, shifts, size, checks, sliding[1], turned, work[0, 0])
                if solved[codeword]:
                    break
        _lay(numbers[1], turned, size, ratios[codeword])


@kernel
def _multiply(messages: NDArray, shift: int, size: int, column: NDArray) -> None:
    width = len(messages[0].re)
    for z in range(size):
        at = z + shift - size * (z + shift >= size)
        column[at] = max(min(column[at] * messages[z // width].re[z % width], LARGEST), _SMALLEST)
    for z in range(size, len(column)):
        column[z] = column[z - size]
