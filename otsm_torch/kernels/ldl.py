"""LDLᴴ of a Hermitian band, its solve and its banded inverse, on one tile of lanes.

``band[j, k]`` is the entry in row j + k of column j. After `factor` it holds L below the diagonal
and D on it. The band need not be full: column j has ``extent[j, 0]`` entries, and row j has ``extent[j, 1]``,
the diagonal's included. No column ends above the one before it, so the factors fill in nothing outside.
"""

from numba import uint64 as uint  # An unsigned index is not checked for counting from the end.
from numpy.typing import NDArray

from .lanes import conj, flush, load, maximum, real, store
from .launch import inlined, kernel


@inlined
def _take_columns(band: NDArray, extent: NDArray, j: int, work: NDArray) -> None:
    """Take from column j, under its diagonal, each column j - t times ``work[t]``.

    It reads whole columns, two at a time: a wide band does not fit the first-level cache.
    """
    here, reach = uint(j), extent[j, 1]
    for t in range(1, reach, 2):
        near, first, both = uint(j - t), load(work[t]), 1
        if t + 1 < reach:
            far, second, both = uint(j - t - 1), load(work[t + 1]), extent[j - t - 1, 0] - t - 1
            for k in range(1, both):
                total = load(band[here, uint(k)]) - load(band[near, uint(k + t)]) * first
                store(band[here, uint(k)], total - load(band[far, uint(k + t + 1)]) * second)
        for k in range(both, extent[near, 0] - t):
            store(band[here, uint(k)], load(band[here, uint(k)]) - load(band[near, uint(k + t)]) * first)


@inlined
def _take_product(square: NDArray, j: int, reach: int, source: NDArray, total: NDArray) -> None:
    """Take from ``total[1:reach]`` the Hermitian block after row j times ``source[j, 1:reach]``."""
    for t in range(1, reach, 2):
        column, first = uint(j + t), load(source[j, t])
        mine = load(total[t]) - first * real(load(square[column, 0]))
        if t + 1 < reach:
            after, second, link = uint(j + t + 1), load(source[j, t + 1]), load(square[column, 1])
            mine -= conj(link) * second
            theirs = load(total[t + 1]) - link * first - second * real(load(square[after, 0]))
            for k in range(t + 2, reach):
                upper, lower, value = (
                    load(square[column, uint(k - t)]),
                    load(square[after, uint(k - t - 1)]),
                    load(source[uint(j), uint(k)]),
                )
                store(total[uint(k)], load(total[uint(k)]) - upper * first - lower * second)
                mine -= conj(upper) * value
                theirs -= conj(lower) * value
            store(total[t + 1], theirs)
        store(total[t], mine)


@kernel
def factor(extent: NDArray, band: NDArray, floor: NDArray, work: NDArray) -> None:
    """Factor in place. ``floor`` bounds each pivot from below, so rounding cannot turn one negative."""
    for j in range(len(band)):
        pivot = real(load(band[j, 0]))
        for t in range(1, extent[j, 1]):
            entry = load(band[uint(j - t), t])
            scaled = conj(entry) * real(load(band[uint(j - t), 0]))
            store(work[t], scaled)
            pivot -= real(entry * scaled)
        pivot = maximum(real(load(floor[j])), pivot)
        store(band[j, 0], pivot)
        _take_columns(band, extent, j, work)
        inverse = 1.0 / pivot
        for k in range(1, extent[j, 0]):
            store(band[j, k], flush(load(band[j, k]) * inverse))


@kernel
def substitute(extent: NDArray, factors: NDArray, vector: NDArray) -> None:
    """Replace ``vector`` by J⁻¹ times it."""
    size = len(factors)
    for j in range(size):
        total = load(vector[j])
        for t in range(1, extent[j, 1]):
            total -= load(factors[j - t, t]) * load(vector[j - t])
        store(vector[j], total)
    for j in range(size - 1, -1, -1):
        total = load(vector[j]) / real(load(factors[j, 0]))
        for k in range(1, extent[j, 0]):
            total -= conj(load(factors[j, k])) * load(vector[j + k])
        store(vector[j], total)


@kernel
def invert(extent: NDArray, factors: NDArray, inverse: NDArray, work: NDArray) -> None:
    """The band of Z = J⁻¹ by Takahashi's recurrence. ``inverse`` may be ``factors`` itself."""
    for j in range(len(factors) - 1, -1, -1):
        reach, diagonal = extent[j, 0], 1.0 / real(load(factors[j, 0]))
        for k in range(1, reach):
            store(work[k], 0.0)
        _take_product(inverse, j, reach, factors, work)
        for k in range(1, reach):
            diagonal -= real(conj(load(factors[j, k])) * load(work[k]))
            store(inverse[j, k], flush(load(work[k])))
        store(inverse[j, 0], diagonal)


@kernel
def factor_tangent(extent: NDArray, factors: NDArray, direction: NDArray, tangent: NDArray, work: NDArray) -> None:
    """The derivative of `factor` as J moves along diag(``direction``)."""
    size, width = factors.shape
    for j in range(size):
        reach = extent[j, 1]
        d_pivot = real(load(direction[j]))
        for t in range(1, reach):
            entry, d_entry = load(factors[j - t, t]), load(tangent[j - t, t])
            pivot = real(load(factors[j - t, 0]))
            scaled = conj(entry) * pivot
            d_scaled = conj(d_entry) * pivot + conj(entry) * real(load(tangent[j - t, 0]))
            store(work[t], scaled)
            store(work[width + t], d_scaled)
            d_pivot -= real(d_entry * scaled + entry * d_scaled)
        store(tangent[j, 0], d_pivot)
        inverse = -1.0 / real(load(factors[j, 0]))
        for k in range(1, extent[j, 0]):
            store(tangent[j, k], load(factors[j, k]) * d_pivot)
        for t in range(1, reach):
            before, scaled, d_scaled = uint(j - t), load(work[t]), load(work[width + t])
            for k in range(1, extent[before, 0] - t):
                moved = load(tangent[before, uint(k + t)]) * scaled + load(factors[before, uint(k + t)]) * d_scaled
                store(tangent[j, k], load(tangent[j, k]) + moved)
        for k in range(1, extent[j, 0]):
            store(tangent[j, k], flush(load(tangent[j, k]) * inverse))


@kernel
def invert_tangent(extent: NDArray, factors: NDArray, inverse: NDArray, tangent: NDArray, work: NDArray) -> None:
    """The derivative of `invert`: ``tangent`` comes in as that of the factors and leaves as that of Z."""
    for j in range(len(factors) - 1, -1, -1):
        reach, pivot = extent[j, 0], real(load(factors[j, 0]))
        diagonal = -1.0 * real(load(tangent[j, 0])) / pivot / pivot
        for k in range(1, reach):
            store(work[k], 0.0)
        _take_product(tangent, j, reach, factors, work)
        _take_product(inverse, j, reach, tangent, work)
        for k in range(1, reach):
            moved = conj(load(tangent[j, k])) * load(inverse[j, k])
            diagonal -= real(moved + conj(load(factors[j, k])) * load(work[k]))
            store(tangent[j, k], flush(load(work[k])))
        store(tangent[j, 0], diagonal)
