"""The normal equations of a matrix with a few cyclic diagonals, tile by tile, forward and backward.

``gram[tile, q, n]`` is the entry of AᴴA in row q + lags[n] (mod size) of column q. The order
0, size - 1, 1, size - 2, ... turns that ring into a plain band of twice the largest lag.
"""

import numpy as np
from numpy.typing import NDArray

from . import ldl
from .lanes import conj, load, real, store, zeros_like
from .launch import kernel
from .tiles import pack, unpack, unpack_real


@kernel
def _wrap(q: int, size: int) -> int:
    while q >= size:
        q -= size
    return q


@kernel
def _fold(q: int, size: int) -> int:
    """Where sample q of the ring stands in the band."""
    return min(2 * q, 2 * (size - q) - 1)


@kernel
def _pack_folded(rows: NDArray, number: int, spare: NDArray, folded: NDArray) -> None:
    pack(rows, number, spare)
    for q in range(len(spare)):
        store(folded[_fold(q, len(spare))], load(spare[q]))


@kernel
def _unfold(folded: NDArray, natural: NDArray) -> NDArray:
    for q in range(len(natural)):
        store(natural[q], load(folded[_fold(q, len(natural))]))
    return natural


@kernel
def _new_taps(taps: NDArray, like: NDArray) -> NDArray:
    """Rows a little longer than the ring: at a power of two, all would fall into the same cache sets."""
    return np.empty((taps.shape[1], taps.shape[2] + 3), like.dtype)


@kernel
def gram_forward(first: int, last: int, taps: NDArray, lags: NDArray, pairs: NDArray, gram: NDArray) -> None:
    """AᴴA. Each row of ``pairs`` is (n, d, e): diagonal d lies lags[n] below diagonal e."""
    size = gram.shape[1]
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
                    total += conj(load(tile[pairs[pair, 2], other])) * load(tile[pairs[pair, 1], q])
                    pair += 1
                store(gram[number, q, n], total)


@kernel
def gram_backward(
    first: int, last: int, taps: NDArray, lags: NDArray, pairs: NDArray, d_gram: NDArray, d_taps: NDArray
) -> None:
    size = d_gram.shape[1]
    tile, d_tile = _new_taps(taps, d_gram), _new_taps(taps, d_gram)
    for number in range(first, last):
        for d in range(len(tile)):
            pack(taps[:, d], number, tile[d, :size])
            for q in range(size):
                store(d_tile[d, q], 0.0)
        for q in range(size):
            for pair in range(len(pairs)):
                n = pairs[pair, 0]
                here, there = (pairs[pair, 1], q), (pairs[pair, 2], _wrap(q + lags[n], size))
                slope = load(d_gram[number, q, n])
                store(d_tile[here], load(d_tile[here]) + slope * load(tile[there]))
                store(d_tile[there], load(d_tile[there]) + conj(slope) * load(tile[here]))
        for d in range(len(tile)):
            unpack(d_tile[d, :size], number, d_taps[:, d])


@kernel
def _fill(gram: NDArray, lags: NDArray, diagonal: NDArray, band: NDArray) -> None:
    """The band of AᴴA + diag. Entries add up, because on a short ring two lags can meet."""
    size, width = band.shape
    for q in range(size):
        j = _fold(q, size)
        store(band[j, 0], real(load(diagonal[j]) + load(gram[q, 0])))
        for k in range(1, width):
            store(band[j, k], 0.0)
    for q in range(size):
        j = _fold(q, size)
        for n in range(1, len(lags)):
            i, entry = _fold(_wrap(q + lags[n], size), size), load(gram[q, n])
            if i >= j:
                store(band[j, i - j], load(band[j, i - j]) + entry)
            if i <= j:
                store(band[i, j - i], load(band[i, j - i]) + conj(entry))


@kernel
def solve_forward(
    first: int,
    last: int,
    gram: NDArray,
    lags: NDArray,
    diagonal: NDArray,
    rhs: NDArray,
    mean: NDArray,
    variance: NDArray,
    kept: NDArray,
) -> None:
    """J⁻¹ rhs and diag(J⁻¹). ``kept[tile]`` takes the factors and the inverse, unless it is empty."""
    size, width = kept.shape[2:]
    vectors, work = np.empty((3, size), gram.dtype), np.empty(width, gram.dtype)
    spare, floor, vector = vectors[0], vectors[1], vectors[2]
    scratch = np.empty((0 if len(kept) else size, width), gram.dtype)
    for number in range(first, last):
        factors, inverse = (kept[number, 0], kept[number, 1]) if len(kept) else (scratch, scratch)
        _pack_folded(diagonal, number, spare, floor)
        _pack_folded(rhs, number, spare, vector)
        _fill(gram[number], lags, floor, factors)
        ldl.factor(factors, floor, work)
        ldl.substitute(factors, vector)
        unpack(_unfold(vector, spare), number, mean)
        ldl.invert(factors, inverse, work)
        unpack_real(_unfold(inverse[:, 0], spare), number, variance)


@kernel
def solve_backward(
    first: int,
    last: int,
    kept: NDArray,
    lags: NDArray,
    mean: NDArray,
    d_mean: NDArray,
    d_variance: NDArray,
    d_gram: NDArray,
    d_diagonal: NDArray,
    d_rhs: NDArray,
) -> None:
    """With λ = J⁻¹ d_mean, the slope in J is -(λμᴴ + μλᴴ)/2 - J⁻¹ diag(d_variance) J⁻¹."""
    size, width = kept.shape[2:]
    vectors, work = np.empty((3, size), kept.dtype), np.empty(2 * width, kept.dtype)
    spare, mu, lam = vectors[0], vectors[1], vectors[2]
    tangent = np.empty((size, width), kept.dtype)
    for number in range(first, last):
        _pack_folded(d_variance, number, spare, lam)
        ldl.factor_tangent(kept[number, 0], lam, tangent, work)
        ldl.invert_tangent(kept[number, 0], kept[number, 1], tangent, work)
        _pack_folded(mean, number, spare, mu)
        _pack_folded(d_mean, number, spare, lam)
        ldl.substitute(kept[number, 0], lam)
        unpack(_unfold(lam, spare), number, d_rhs)
        for q in range(size):
            j = _fold(q, size)
            store(spare[q], real(load(tangent[j, 0]) - load(lam[j]) * conj(load(mu[j]))))
            if len(d_gram) == 0:
                continue
            store(d_gram[number, q, 0], load(spare[q]))
            for n in range(1, len(lags)):
                i = _fold(_wrap(q + lags[n], size), size)
                entry = load(tangent[j, i - j]) if i >= j else conj(load(tangent[i, j - i]))
                outer = load(lam[i]) * conj(load(mu[j])) + load(mu[i]) * conj(load(lam[j]))
                store(d_gram[number, q, n], entry * 2.0 - outer)
        unpack_real(spare, number, d_diagonal)
