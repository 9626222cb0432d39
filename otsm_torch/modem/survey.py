"""One pass over a recording, for its spectrum and for signs of trouble."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..sync.tuner import Samples, is_valid

_SEGMENT = 1024
_PIECE = 256 * _SEGMENT
_SEGMENTS_A_PIECE = 32  # So many of a long recording's go into the spectrum.
_LONG = 32 * _PIECE
_AT_THE_RAIL = 0.999
_FEW_LEVELS = 16


@dataclass(frozen=True)
class Survey:
    """What a recording looks like, whatever it holds.

    Attributes:
        frequencies: From -1/2 to 1/2, as shares of the sample rate.
        density: Welch's estimate of the power at each, without the DC offset.
        segments: How many spectra it is the sum of.
        invalid: How many samples are NaN or absurdly large.
        clipped_share: The share of the values of I and Q that lie at the recording's extremes.
        few_levels: How many different values I and Q take, if those are few; else None.
        loudest: The sample in the middle of the loudest stretch.
        is_silent: Whether all valid samples are the same.
    """

    frequencies: NDArray[np.float64]
    density: NDArray[np.float64]
    segments: int
    invalid: int
    clipped_share: float
    few_levels: int | None
    loudest: int
    is_silent: bool


def survey(samples: Samples, progress: Callable[[float], None] = lambda share: None) -> Survey:
    """``progress`` is given the share of the recording that is done."""
    window = np.kaiser(_SEGMENT, 12)
    density = np.zeros(_SEGMENT)
    summed = 0
    invalid = 0
    extremes: list[tuple[float, int]] = []
    levels = np.zeros(0, np.float32)
    loudness: list[tuple[float, int]] = []
    for first in range(0, len(samples), _PIECE):
        progress(first / len(samples))
        piece = samples[first : first + _PIECE]
        valid = is_valid(piece)
        invalid += len(piece) - int(np.count_nonzero(valid))
        if not valid.any():
            continue
        piece = piece if valid.all() else np.where(valid, piece, piece[valid].mean())
        extremes.append(_extreme(piece))
        if len(levels) <= _FEW_LEVELS:
            levels = np.unique(np.concatenate([levels, piece.real, piece.imag]))

        segments = _segments(piece)
        powers = np.square(np.abs(segments), dtype=np.float64).mean(1)
        loudness.append((float(powers.max()), first + _SEGMENT * int(powers.argmax()) + _SEGMENT // 2))
        if len(samples) > _LONG:
            segments = segments[:: _PIECE // _SEGMENT // _SEGMENTS_A_PIECE]
        density += np.square(np.abs(fft.fft(segments * window))).sum(0)
        summed += len(segments)

    largest, _ = max(extremes, default=(0.0, 0))
    at_the_rail = sum(count for extreme, count in extremes if extreme >= _AT_THE_RAIL * largest)
    greatest_power, loudest = max(loudness, default=(0.0, 0))
    return Survey(
        frequencies=fft.fftshift(fft.fftfreq(_SEGMENT)),
        density=fft.fftshift(density),
        segments=summed,
        invalid=invalid,
        clipped_share=at_the_rail / max(1, 2 * len(samples)),
        few_levels=len(levels) if len(levels) <= _FEW_LEVELS else None,
        loudest=loudest,
        is_silent=greatest_power <= (1e-6 * largest) ** 2,
    )


def _extreme(piece: NDArray[np.complex64]) -> tuple[float, int]:
    """The largest size of I or Q, and how many values have it."""
    sizes = np.abs(np.ascontiguousarray(piece).view(np.float32))
    largest = float(sizes.max())
    return largest, int(np.count_nonzero(sizes >= 0.99 * largest))


def _segments(piece: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The piece less its mean, in rows. Zeros fill the last."""
    centred = piece - np.complex64(piece.mean(dtype=np.complex128))
    return np.pad(centred, (0, -len(piece) % _SEGMENT)).reshape(-1, _SEGMENT)
