"""Sum-product decoding on likelihood ratios P(0)/P(1), with one codeword in each lane.

With T the ratio of a bit and r the message of one of its checks, the check hears
tanh(LLR/2) = (T - r)/(T + r), and answers (1 + p)/(1 - p) for the product p of what it heard
from the others. So an edge costs two divisions, and no exp or log.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .lanes import flush, load, maximum, minimum, store, zeros_like
from .launch import kernel
from .tiles import pack_lanes, unpack_lanes

_LARGEST_LLR = 1e4


@kernel
def _iterate(
    starts: NDArray, bits: NDArray, limits: NDArray, edges: NDArray, totals: NDArray, updated: NDArray, layered: bool,
    work: NDArray,
) -> None:  # fmt: skip
    """Visit every check. Layered, ``updated`` is ``totals``; flooding, it comes in as the channel's ratios."""
    for check in range(len(starts) - 1):
        first = starts[check]
        last = starts[check + 1]
        # A sweep forwards keeps the product before each edge, and a sweep backwards joins it to the product after.
        product = zeros_like(load(totals[0])) + 1.0
        for edge in range(first, last):
            total = load(totals[bits[edge]])
            message = load(edges[edge])
            heard = (total - message) / (total + message)
            store(work[edge - first, 0], product)
            store(work[edge - first, 1], heard)
            product = flush(product * heard)
        product = zeros_like(product) + 1.0
        for edge in range(last - 1, first - 1, -1):
            bit = bits[edge]
            others = maximum(minimum(product * load(work[edge - first, 0]), limits[bit]), -limits[bit])
            message = (1.0 + others) / (1.0 - others)
            rest = load(updated[bit]) / load(edges[edge]) if layered else load(updated[bit])
            store(updated[bit], rest * message)
            store(edges[edge], message)
            product = flush(product * load(work[edge - first, 1]))


@kernel
def _weaker(a: Any, b: Any) -> Any:
    """The smaller magnitude, with the product of the signs."""
    return maximum(minimum(a, b), 0.0 - maximum(a, b))


@kernel
def _iterate_min_sum(
    starts: NDArray, bits: NDArray, scale: float, edges: NDArray, totals: NDArray, updated: NDArray, layered: bool,
    work: NDArray,
) -> None:  # fmt: skip
    """`_iterate` on LLRs, by the normalised min-sum rule.

    A check answers each bit with the least magnitude that it heard from the others, times the product of their signs
    and a scale.
    """
    for check in range(len(starts) - 1):
        first = starts[check]
        last = starts[check + 1]
        others = zeros_like(load(totals[0])) + _LARGEST_LLR
        for edge in range(first, last):
            heard = load(totals[bits[edge]]) - load(edges[edge])
            store(work[edge - first, 0], others)
            store(work[edge - first, 1], heard)
            others = _weaker(others, heard)
        others = zeros_like(others) + _LARGEST_LLR
        for edge in range(last - 1, first - 1, -1):
            bit = bits[edge]
            message = _weaker(others, load(work[edge - first, 0])) * scale
            rest = load(updated[bit]) - load(edges[edge]) if layered else load(updated[bit])
            store(updated[bit], rest + message)
            store(edges[edge], message)
            others = _weaker(others, load(work[edge - first, 1]))


@kernel
def _check(starts: NDArray, bits: NDArray, totals: NDArray, neutral: float, done: NDArray, worst: NDArray) -> None:
    """Leave 1 in the lanes of ``worst`` whose syndrome is zero, and -1 in the others that are not done."""
    store(worst[0], 1.0)
    for check in range(len(starts) - 1):
        parity = zeros_like(load(worst[0])) + 1.0
        for edge in range(starts[check], starts[check + 1]):
            excess = load(totals[bits[edge]]) - neutral
            sign = maximum(minimum(excess * 1e20 + 1.0, 1.0), -1.0)
            parity *= sign
        store(worst[0], minimum(load(worst[0]), parity))
        if check % 64 == 63 and not (~done & (worst[0].re > 0)).any():  # Every lane has failed already.
            return


@kernel
def decode(
    first: int, last: int, starts: NDArray, bits: NDArray, limits: NDArray, iterations: int, layered: bool,
    scale: float, stop_early: bool, ratios: NDArray, messages: NDArray, solved: NDArray, like: NDArray,
) -> None:  # fmt: skip
    """Turn the channel's ``ratios`` into posterior ones, in place. A lane that has finished takes the next codeword.

    Check c has the edges ``starts[c]`` to ``starts[c + 1]``, and ``bits`` gives each edge's bit.
    ``messages`` holds each codeword's messages before and after, unless it is empty. ``limits``
    caps |p| for each bit. ``like`` gives the type of the lanes. A ``scale`` above 0 asks for min-sum, and the
    ratios and the messages are then LLRs.
    """
    neutral = 0.0 if scale else 1.0  # The value that favours neither bit.
    width = len(like[0].re)
    length = ratios.shape[1]
    channel = np.empty(length, like.dtype)
    totals = np.empty(length, like.dtype)
    updated = np.empty(length, like.dtype)
    edges = np.empty(len(bits), like.dtype)
    worst = np.empty(1, like.dtype)
    work = np.empty((np.max(starts[1:] - starts[:-1]), 2), like.dtype)
    for tile in (channel, totals, edges):
        for i in range(len(tile)):
            store(tile[i], neutral)

    # Each lane's codeword, the iterations that it has had, and whether it is finished.
    codeword = np.zeros(width, np.int64)
    age = np.zeros(width, np.int64)
    done = np.ones(width, np.bool_)
    waiting = first * width
    end = min(last * width, len(ratios))
    while waiting < end or not done.all():
        # Filling lanes takes a pass over all the memory, so it waits until a few are free.
        if waiting < end and 4 * done.sum() >= width:
            lanes = np.nonzero(done)[0][: end - waiting]
            codeword[lanes] = waiting + np.arange(len(lanes))
            age[lanes] = 0
            done[lanes] = False
            waiting += len(lanes)
            _admit(lanes, codeword, bits, scale, ratios, messages, channel, totals, edges, worst)

        if not layered:
            _copy(channel, updated)
        if scale:
            _iterate_min_sum(starts, bits, scale, edges, totals, totals if layered else updated, layered, work)
        elif layered:
            _iterate(starts, bits, limits, edges, totals, totals, True, work)
        else:
            _iterate(starts, bits, limits, edges, totals, updated, False, work)
        if not layered:
            totals, updated = updated, totals
        age += 1

        spent = ~done & (age == iterations)
        if stop_early or spent.any():
            _check(starts, bits, totals, neutral, done, worst)
            is_solved = worst[0].re > 0
            lanes = np.nonzero(spent | (~done & is_solved & stop_early))[0]
            done[lanes] = True
            solved[codeword[lanes]] = is_solved[lanes]
            unpack_lanes(totals, lanes, codeword, ratios)
            if len(messages):
                unpack_lanes(edges, lanes, codeword, messages)


@kernel
def _admit(
    lanes: NDArray, codeword: NDArray, bits: NDArray, scale: float, ratios: NDArray, messages: NDArray,
    channel: NDArray, totals: NDArray, edges: NDArray, mask: NDArray,
) -> None:  # fmt: skip
    """Start new codewords in these lanes, and leave the others as they are."""
    store(mask[0], 0.0)
    mask[0].re[lanes] = 1
    new = load(mask[0])
    old = 1.0 - new
    pack_lanes(ratios, lanes, codeword, channel)
    for bit in range(len(totals)):
        store(totals[bit], load(totals[bit]) * old + load(channel[bit]) * new)
    if not len(messages):
        neutral = new * (0.0 if scale else 1.0)
        for edge in range(len(bits)):
            store(edges[edge], load(edges[edge]) * old + neutral)
        return
    pack_lanes(messages, lanes, codeword, edges)
    for edge in range(len(bits)):
        total = load(totals[bits[edge]])
        message = load(edges[edge]) * new
        store(totals[bits[edge]], total + message if scale else total * (message + old))


@kernel
def _copy(source: NDArray, target: NDArray) -> None:
    for i in range(len(source)):
        store(target[i], load(source[i]))
