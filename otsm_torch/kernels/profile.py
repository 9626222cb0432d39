"""Solving (AᴴA + diag) x = b tile by tile, forward and backward, whatever the pattern of AᴴA.

Where the unknowns lie on a ring, the order first, last, second, second to last, ... turns it into a band.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import ldl
from .lanes import conj, load, real, store
from .launch import kernel
from .tiles import pack, unpack, unpack_real

_DIAGONAL = -1


class Pattern(NamedTuple):
    """Where the entries of AᴴA lie in the band.

    Attributes:
        place: Of each unknown.
        entries: The row and the column of each entry. An entry on the diagonal has the row -1. Any other also stands
            for its mirror image. Entries add up, because on a short ring two can meet.
        extent: As `ldl` takes it.
    """

    place: NDArray
    entries: NDArray
    extent: NDArray

    @classmethod
    def of(
        cls, size: int, group: int, rows: NDArray, columns: NDArray, on_diagonal: NDArray, is_ring: bool = True
    ) -> "Pattern":
        """For unknowns that stay together in groups, and entries by their rows and columns."""
        place = np.arange(size)
        if is_ring:
            number, within = np.divmod(place, group)
            place = np.minimum(2 * number, 2 * (size // group - number) - 1) * group + within
        rows = place[rows]
        columns = place[columns]

        # Each column reaches down to its lowest entry, and no less far than the column before it.
        diagonal = np.arange(size)
        last_row = diagonal.copy()
        np.maximum.at(last_row, np.minimum(rows, columns), np.maximum(rows, columns))
        last_row = np.maximum.accumulate(last_row)
        first_column = np.searchsorted(last_row, diagonal)
        extent = np.stack([last_row - diagonal, diagonal - first_column], 1) + 1

        entries = np.stack([np.where(on_diagonal, _DIAGONAL, rows), columns], 1)
        return cls(place, entries.astype(np.int32), extent)

    @property
    def width(self) -> int:
        return int(self.extent[:, 0].max())


@kernel
def _pack_folded(rows: NDArray, number: int, place: NDArray, spare: NDArray, folded: NDArray) -> None:
    """A tile of rows, in the band's order."""
    pack(rows, number, spare)
    for q in range(len(spare)):
        store(folded[place[q]], load(spare[q]))


@kernel
def _unfold(folded: NDArray, place: NDArray, natural: NDArray) -> NDArray:
    """From the band's order back to the ring's."""
    for q in range(len(natural)):
        store(natural[q], load(folded[place[q]]))
    return natural


@kernel
def _fill(gram: NDArray, entries: NDArray, extent: NDArray, diagonal: NDArray, band: NDArray) -> None:
    """Lay J = AᴴA + diag into the band."""
    for j in range(len(band)):
        store(band[j, 0], real(load(diagonal[j])))
        for k in range(1, extent[j, 0]):
            store(band[j, k], 0.0)
    for number in range(len(entries)):
        i = entries[number, 0]
        j = entries[number, 1]
        entry = load(gram[number])
        if i == _DIAGONAL:
            store(band[j, 0], load(band[j, 0]) + real(entry))
            continue
        if i >= j:
            store(band[j, i - j], load(band[j, i - j]) + entry)
        if i <= j:
            store(band[i, j - i], load(band[i, j - i]) + conj(entry))


@kernel
def solve_forward(
    first: int, last: int, place: NDArray, entries: NDArray, extent: NDArray, gram: NDArray, diagonal: NDArray,
    rhs: NDArray, mean: NDArray, variance: NDArray, kept: NDArray,
) -> None:  # fmt: skip
    """J⁻¹ rhs and diag(J⁻¹). ``kept[tile]`` takes the factors and the inverse, unless it is empty."""
    size, width = kept.shape[2:]
    vectors = np.empty((3, size), gram.dtype)
    spare = vectors[0]
    floor = vectors[1]
    vector = vectors[2]
    work = np.empty(width, gram.dtype)
    scratch = np.empty((0 if len(kept) else size, width), gram.dtype)
    for number in range(first, last):
        factors = kept[number, 0] if len(kept) else scratch
        inverse = kept[number, 1] if len(kept) else scratch
        _pack_folded(diagonal, number, place, spare, floor)
        _pack_folded(rhs, number, place, spare, vector)
        _fill(gram[number], entries, extent, floor, factors)
        ldl.factor(extent, factors, floor, work)
        ldl.substitute(extent, factors, vector)
        unpack(_unfold(vector, place, spare), number, mean)
        ldl.invert(extent, factors, inverse, work)
        unpack_real(_unfold(inverse[:, 0], place, spare), number, variance)


@kernel
def pivots(
    first: int, last: int, entries: NDArray, extent: NDArray, gram: NDArray, diagonal: NDArray, found: NDArray
) -> None:
    """D of J = L D Lᴴ, in the band's order, for a ``diagonal`` that is the same throughout a frame."""
    size = len(extent)
    width = extent[:, 0].max()
    floor = np.empty(size, gram.dtype)
    work = np.empty(width, gram.dtype)
    factors = np.empty((size, width), gram.dtype)
    for number in range(first, last):
        pack(diagonal, number, floor)
        _fill(gram[number], entries, extent, floor, factors)
        ldl.factor(extent, factors, floor, work)
        unpack_real(factors[:, 0], number, found)


@kernel
def solve_backward(
    first: int, last: int, place: NDArray, entries: NDArray, extent: NDArray, kept: NDArray, mean: NDArray,
    d_mean: NDArray, d_variance: NDArray, d_gram: NDArray, d_diagonal: NDArray, d_rhs: NDArray,
) -> None:  # fmt: skip
    """With μ the mean and λ = J⁻¹ d_mean, the slope in J is -(λμᴴ + μλᴴ)/2 - J⁻¹ diag(d_variance) J⁻¹.

    The last term is the derivative of J⁻¹ as J moves along diag(d_variance).
    """
    size, width = kept.shape[2:]
    vectors = np.empty((4, size), kept.dtype)
    spare = vectors[0]
    mu = vectors[1]
    lam = vectors[2]
    on_diagonal = vectors[3]
    work = np.empty(2 * width, kept.dtype)
    tangent = np.empty((size, width), kept.dtype)
    for number in range(first, last):
        factors = kept[number, 0]
        inverse = kept[number, 1]
        direction = lam  # Its memory is free until λ is needed.
        _pack_folded(d_variance, number, place, spare, direction)
        ldl.factor_tangent(extent, factors, direction, tangent, work)
        ldl.invert_tangent(extent, factors, inverse, tangent, work)

        _pack_folded(mean, number, place, spare, mu)
        _pack_folded(d_mean, number, place, spare, lam)
        ldl.substitute(extent, factors, lam)
        unpack(_unfold(lam, place, spare), number, d_rhs)

        for j in range(size):
            outer = load(lam[j]) * conj(load(mu[j]))
            store(on_diagonal[j], real(load(tangent[j, 0]) - outer))
        unpack_real(_unfold(on_diagonal, place, spare), number, d_diagonal)
        if not len(d_gram):
            continue
        for index in range(len(entries)):
            i = entries[index, 0]
            j = entries[index, 1]
            if i == _DIAGONAL:
                store(d_gram[number, index], load(on_diagonal[j]))
                continue
            entry = load(tangent[j, i - j]) if i >= j else conj(load(tangent[i, j - i]))
            outer = load(lam[i]) * conj(load(mu[j]))
            mirrored = load(mu[i]) * conj(load(lam[j]))
            store(d_gram[number, index], entry * 2.0 - (outer + mirrored))
