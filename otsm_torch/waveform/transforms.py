"""The unitary transforms between the delay-sequency, time-frequency and time domains.

Grids are ``(..., sequency, delay)`` or ``(..., slot, subcarrier)``, so flattening one runs delay first.
"""

import functools

import numpy as np
import torch
from einops import einsum, rearrange
from numpy.typing import NDArray
from scipy.linalg import hadamard
from torch import Tensor

from ..support.errors import SettingError
from ..support.precision import exact

_RADIX = 32
_FEWEST_BATCHED_PRODUCTS = 400  # Under this many a frame, torch's batched product takes a far slower path.


def check_power_of_two(sequency_bins: int) -> None:
    if sequency_bins & (sequency_bins - 1):
        below = 2 ** (sequency_bins.bit_length() - 1)
        raise SettingError(f"sequency_bins must be a power of two, got {sequency_bins}: try {below} or {2 * below}")


@exact
def walsh(grid: Tensor) -> Tensor:
    """The Walsh transform in sequency order, along the last axis but one. It is its own inverse.

    Row k of its matrix changes sign k times. It costs O(N log N).

    Example:
        >>> walsh(torch.eye(4))[1]
        tensor([ 0.5000,  0.5000, -0.5000, -0.5000])
    """
    if grid.is_complex():
        parts = torch.view_as_real(grid.resolve_conj())
        return torch.view_as_complex(walsh(parts.flatten(-2)).view(parts.shape))
    size = int(grid.shape[-2])  # Under torch.jit.trace, a size is a tensor.
    check_power_of_two(size)
    if size <= _RADIX:
        matrix = grid.new_tensor(_hadamard(size)[_sequency_order(size)])
        if size * size * grid.shape[-1] < _FEWEST_BATCHED_PRODUCTS:
            return einsum(matrix, grid, "sequency slot, ... slot delay -> ... sequency delay").contiguous()
        return matrix @ grid
    result = grid
    done = 1
    while done < size:  # A Hadamard matrix is the Kronecker product of smaller ones.
        radix = min(_RADIX, size // done)
        result = grid.new_tensor(_hadamard(radix)) @ result.reshape(*grid.shape[:-2], done, radix, -1)
        done *= radix
    return result.view(grid.shape)[..., torch.tensor(_sequency_order(size), device=grid.device), :]


@functools.cache
def _hadamard(size: int) -> NDArray:
    return hadamard(size) / np.sqrt(size)


@functools.cache
def _sequency_order(size: int) -> NDArray:
    """Walsh row k is the Hadamard row whose number is k's Gray code, read backwards."""
    digits = size.bit_length() - 1
    gray_codes = [f"{k ^ (k >> 1):0{digits}b}" for k in range(size)]
    return np.array([int(code[::-1], 2) for code in gray_codes])


def sequency_to_frequency(grid: Tensor) -> Tensor:
    """Delay-sequency to time-frequency, eq. 1: X_TF = F X W."""
    return torch.fft.fft(walsh(grid), norm="ortho")


def frequency_to_sequency(grid: Tensor) -> Tensor:
    """Time-frequency to delay-sequency, eq. 9."""
    return walsh(torch.fft.ifft(grid, norm="ortho"))


def frequency_to_time(grid: Tensor) -> Tensor:
    """Time-frequency to ``(..., slot * delay)`` samples, before any window."""
    return rearrange(torch.fft.ifft(grid, norm="ortho"), "... slot delay -> ... (slot delay)")


def time_to_frequency(samples: Tensor, delay_bins: int) -> Tensor:
    """``(..., slot * delay)`` samples to time-frequency, eq. 8."""
    return torch.fft.fft(rearrange(samples, "... (slot delay) -> ... slot delay", delay=delay_bins), norm="ortho")
