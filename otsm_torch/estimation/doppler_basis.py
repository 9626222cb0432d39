"""A few functions of time that span every Doppler up to the largest: Slepian's sequences."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..support.errors import SettingError

MAX_BASIS_ENTRIES = 2**25
_DOPPLER_STEP = 0.1  # In bins.
_BASIS_ERROR = 1e-5  # The share of a Doppler tone's power that the basis may miss.
_MOST_INSTANTS = 4096  # The tones are so smooth that their decomposition needs no more.
_MOST_TONE_ENTRIES = 2**24


def check_basis_size(rows: int, delays: int, max_doppler: float) -> None:
    """A frame's gains have a row for each delay, and the basis about one for each bin of Doppler either way."""
    entries = rows * max(delays, math.ceil(2 * max_doppler))
    if entries > MAX_BASIS_ENTRIES:
        raise SettingError(
            f"this frame is too large for the channel estimator, whose basis would have {entries:,} entries where "
            f"{MAX_BASIS_ENTRIES:,} are allowed: lower delay_bins, sequency_bins, or the channel's delays or speed"
        )
    largest = _MOST_TONE_ENTRIES / min(rows, _MOST_INSTANTS) * _DOPPLER_STEP / 2
    if max_doppler > largest:
        raise SettingError(
            f"the channel's Dopplers reach {max_doppler:.0f} bins, and at this frame size the estimator handles "
            f"{largest:.0f}: lower sequency_bins or the channel's speed"
        )


@functools.lru_cache(maxsize=16)
def doppler_tables(rows: int, period: int, max_doppler: float) -> tuple[NDArray, NDArray, NDArray]:
    """The Dopplers; the basis, ``(function, rows)``; and the steering vectors, ``(function, Doppler)``."""
    each_side = math.ceil(max_doppler * rows / period / _DOPPLER_STEP)
    dopplers = np.linspace(-max_doppler, max_doppler, 2 * each_side + 1)
    speeds = math.tau / period * dopplers
    weights = _weights_of_tones(speeds, rows)

    parts = []
    steering = np.zeros((len(weights), len(dopplers)), complex)
    for tones in _stretches(speeds, rows):
        parts.append((weights @ tones).real)
        steering += parts[-1] @ tones.T / rows
    functions = np.concatenate(parts, 1)

    # Functions that are orthogonal at some instants are nearly so at all. Cholesky's factor makes up the rest.
    whitening = np.linalg.inv(np.linalg.cholesky(functions @ functions.T / rows))
    return dopplers, whitening @ functions, whitening @ steering


def _weights_of_tones(speeds: NDArray, rows: int) -> NDArray:
    """Each function is the real part of a sum of the tones, with a row of these weights."""
    instants = min(rows, _MOST_INSTANTS)
    time = (np.arange(instants) - (instants - 1) / 2) * (rows / instants)
    tones = np.exp(1j * speeds[:, None] * time)
    # The Dopplers come in pairs, so the basis is real.
    mixtures, strengths, functions = np.linalg.svd(np.concatenate([tones.real, tones.imag]), full_matrices=False)
    missed = 1 - np.cumsum(strengths**2) / np.sum(strengths**2)
    count = int(np.argmax(missed < _BASIS_ERROR)) + 1
    signs = np.copysign(1, functions[:count, 0])  # The decomposition's own differ between processors.
    of_cosines, of_sines = np.split(mixtures[:, :count] * signs / strengths[:count], 2)
    return (of_cosines - 1j * of_sines).T


def _stretches(speeds: NDArray, rows: int) -> Iterator[NDArray]:
    """The tones over the whole frame, a stretch at a time, with time counted from the frame's middle."""
    first = np.exp(1j * speeds[:, None] * np.arange(min(rows, _MOST_INSTANTS)))
    for start in range(0, rows, _MOST_INSTANTS):
        yield first[:, : rows - start] * np.exp(1j * speeds[:, None] * (start - (rows - 1) / 2))
