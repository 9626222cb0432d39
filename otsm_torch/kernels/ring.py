"""AᴴA of a matrix with a few cyclic diagonals, tile by tile, forward and backward.

``gram[tile, q * len(lags) + n]`` is its entry in row q + lags[n] (mod size) of column q.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from .lanes import conj, load, store, zeros_like
from .launch import kernel
from .profile import Pattern
from .tiles import pack, unpack


@functools.lru_cache(maxsize=16)
def tables_and_pattern(offsets: tuple[int, ...], size: int) -> tuple[tuple[NDArray, NDArray], Pattern]:
    """The tables are the distances between diagonals, and a row (index of the distance, lower, upper) for each pair."""
    apart = np.subtract.outer(offsets, offsets)
    lower, upper = np.nonzero(apart >= 0)
    lags, index = np.unique(apart[lower, upper], return_inverse=True)
    pairs = np.stack([index, lower, upper], axis=1)[np.argsort(index, kind="stable")]

    columns = np.repeat(np.arange(size), len(lags))
    distances = np.tile(lags, size)
    return (lags, pairs), Pattern.of(size, 1, (columns + distances) % size, columns, distances == 0)


@kernel
def _wrap(q: int, size: int) -> int:
    while q >= size:
        q -= size
    return q


@kernel
def _new_taps(taps: NDArray, like: NDArray) -> NDArray:
    """Rows a little longer than the ring: at a power of two, all would fall into the same cache sets."""
    return np.empty((taps.shape[1], taps.shape[2] + 3), like.dtype)


@kernel
def gram_forward(first: int, last: int, taps: NDArray, lags: NDArray, pairs: NDArray, gram: NDArray) -> None:
    """AᴴA. Each row of ``pairs`` is (n, d, e): diagonal d lies lags[n] below diagonal e."""
    size = taps.shape[2]
    tile = _new_taps(taps, gram)
    for number in range(first, last):
        for d in range(len(tile)):
            pack(taps[:, d], number, tile[d, :size])
        for q in range(size):
            pair = 0
            for n in range(len(lags)):
                other = _wrap(q + lags[n], size)
                total = zeros_like(load(tile[0, 0]))
                while pair < len(pairs) and pairs[pair, 0] == n:
                    lower = pairs[pair, 1]
                    upper = pairs[pair, 2]
                    total += conj(load(tile[upper, other])) * load(tile[lower, q])
                    pair += 1
                store(gram[number, q * len(lags) + n], total)


@kernel
def gram_backward(
    first: int, last: int, taps: NDArray, lags: NDArray, pairs: NDArray, d_gram: NDArray, d_taps: NDArray
) -> None:
    """The slope in the taps, from that in AᴴA. Each product of two taps sends a share to both."""
    size = taps.shape[2]
    tile = _new_taps(taps, d_gram)
    d_tile = _new_taps(taps, d_gram)
    for number in range(first, last):
        for d in range(len(tile)):
            pack(taps[:, d], number, tile[d, :size])
            for q in range(size):
                store(d_tile[d, q], 0.0)
        for q in range(size):
            for pair in range(len(pairs)):
                n = pairs[pair, 0]
                here = (pairs[pair, 1], q)
                there = (pairs[pair, 2], _wrap(q + lags[n], size))
                slope = load(d_gram[number, q * len(lags) + n])
                store(d_tile[here], load(d_tile[here]) + slope * load(tile[there]))
                store(d_tile[there], load(d_tile[there]) + conj(slope) * load(tile[here]))
        for d in range(len(tile)):
            unpack(d_tile[d, :size], number, d_taps[:, d])
