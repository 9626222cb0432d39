"""LDLᴴ of a Hermitian band, its solve and its banded inverse, on one tile of lanes.

``band[j, k]`` is the entry in row j + k of column j. After `factor` it holds L below the diagonal
and D on it.
"""

from numpy.typing import NDArray

from .lanes import conj, flush, load, maximum, real, store, zeros_like
from .launch import kernel


@kernel
def factor(band: NDArray, floor: NDArray, work: NDArray) -> None:
    """Factor in place. ``floor`` bounds each pivot from below, so rounding cannot turn one negative."""
    size, width = band.shape
    for j in range(size):
        reach = min(j + 1, width)
        pivot = real(load(band[j, 0]))
        for t in range(1, reach):
            entry = load(band[j - t, t])
            scaled = conj(entry) * real(load(band[j - t, 0]))
            store(work[t], scaled)
            pivot -= real(entry * scaled)
        pivot = maximum(real(load(floor[j])), pivot)
        store(band[j, 0], pivot)
        inverse = 1.0 / pivot
        for k in range(1, min(width, size - j)):
            total = load(band[j, k])
            for t in range(1, min(reach, width - k)):
                total -= load(band[j - t, k + t]) * load(work[t])
            store(band[j, k], flush(total * inverse))


@kernel
def substitute(factors: NDArray, vector: NDArray) -> None:
    """Replace ``vector`` by J⁻¹ times it."""
    size, width = factors.shape
    for j in range(size):
        total = load(vector[j])
        for t in range(1, min(j + 1, width)):
            total -= load(factors[j - t, t]) * load(vector[j - t])
        store(vector[j], total)
    for j in range(size - 1, -1, -1):
        total = load(vector[j]) / real(load(factors[j, 0]))
        for k in range(1, min(width, size - j)):
            total -= conj(load(factors[j, k])) * load(vector[j + k])
        store(vector[j], total)


@kernel
def invert(factors: NDArray, inverse: NDArray, work: NDArray) -> None:
    """The band of Z = J⁻¹ by Takahashi's recurrence. ``inverse`` may be ``factors`` itself."""
    size, width = factors.shape
    for j in range(size - 1, -1, -1):
        reach = min(width, size - j)
        for t in range(1, reach):
            store(work[t], load(factors[j, t]))
        diagonal = 1.0 / real(load(factors[j, 0]))
        for k in range(1, reach):
            total = zeros_like(load(work[k]))
            for t in range(1, k):
                total -= load(inverse[j + t, k - t]) * load(work[t])
            for t in range(k, reach):
                total -= conj(load(inverse[j + k, t - k])) * load(work[t])
            store(inverse[j, k], flush(total))
            diagonal -= real(conj(load(work[k])) * total)
        store(inverse[j, 0], diagonal)


@kernel
def factor_tangent(factors: NDArray, direction: NDArray, tangent: NDArray, work: NDArray) -> None:
    """The derivative of `factor` as J moves along diag(``direction``)."""
    size, width = factors.shape
    for j in range(size):
        reach = min(j + 1, width)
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
        for k in range(1, min(width, size - j)):
            total = load(factors[j, k]) * d_pivot
            for t in range(1, min(reach, width - k)):
                moved = load(tangent[j - t, k + t]) * load(work[t])
                total += moved + load(factors[j - t, k + t]) * load(work[width + t])
            store(tangent[j, k], flush(total * inverse))


@kernel
def invert_tangent(factors: NDArray, inverse: NDArray, tangent: NDArray, work: NDArray) -> None:
    """The derivative of `invert`: ``tangent`` comes in as that of the factors and leaves as that of Z."""
    size, width = factors.shape
    for j in range(size - 1, -1, -1):
        reach = min(width, size - j)
        for t in range(1, reach):
            store(work[t], load(tangent[j, t]))
        pivot = real(load(factors[j, 0]))
        diagonal = -1.0 * real(load(tangent[j, 0])) / pivot / pivot
        for k in range(1, reach):
            total = zeros_like(load(work[k]))
            for t in range(1, k):
                moved = load(tangent[j + t, k - t]) * load(factors[j, t])
                total -= moved + load(inverse[j + t, k - t]) * load(work[t])
            for t in range(k, reach):
                moved = conj(load(tangent[j + k, t - k])) * load(factors[j, t])
                total -= moved + conj(load(inverse[j + k, t - k])) * load(work[t])
            store(tangent[j, k], flush(total))
            diagonal -= real(conj(load(work[k])) * load(inverse[j, k]) + conj(load(factors[j, k])) * total)
        store(tangent[j, 0], diagonal)
