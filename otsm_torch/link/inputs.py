"""Checking the bits and the samples that a user hands to a link."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from scipy.special import gammainccinv
from torch import Tensor

from ..estimation.known import KnownChannel
from ..support.arithmetic import power
from ..support.errors import SettingError, warn
from .drawing import antenna_axis

if TYPE_CHECKING:
    from .link import Link

_FALSE_ALARM = 1e-9
# The mean power of many frames lies well within the first range, whatever the fading. That of one lies in the second.
_MANY_FRAMES = 16
_USUAL_POWER = 0.1, 10
_POSSIBLE_POWER = 1e-4, 50


def as_bits(name: str, bits: Any) -> Tensor:
    """A tensor or a NumPy array, as a tensor."""
    if isinstance(bits, np.ndarray) and bits.dtype.kind in "biuf":
        return torch.tensor(bits.astype(np.uint8) if np.isin(bits, (0, 1)).all() else bits.astype(float))
    if not isinstance(bits, Tensor):
        raise SettingError(f"{name} must be a tensor or a NumPy array of zeros and ones, got {type(bits).__name__}")
    return bits


def check_bits_fit(bits: Tensor, bits_per_frame: int) -> None:
    if bits.shape[-1:] != (bits_per_frame,):
        raise SettingError(f"bits must be a tensor of the shape (frames, {bits_per_frame}), got {tuple(bits.shape)}")


def warn_unless_random(bits: Tensor) -> None:
    """An estimator takes the data for white noise. Text or zeros put lines into its spectrum, which look like paths.

    For fair bits, each line of the mean periodogram of F frames is gamma-distributed with the shape F.
    """
    if bits.is_meta or not bits.numel():
        return
    frames = bits.reshape(-1, bits.shape[-1])[:64].cpu().float().unique(dim=0)
    lines = power(torch.fft.rfft(1 - 2 * frames, norm="ortho")).mean(0)
    lines[[0, -1]] /= 2  # These two are real, and so vary twice as much.
    if lines.max() > gammainccinv(len(frames), _FALSE_ALARM) / len(frames):
        warn(
            "these bits are far from random, as text and zeros are, and a receiver with pilots loses such frames: "
            "XOR them with a fixed random sequence before you send them, and again after you decode them"
        )


def as_samples(link: Link, samples: Any) -> Tensor:
    """Received samples as ``(frame, antenna, sample)``, on the link's device and in its precision."""
    if isinstance(link.estimator, KnownChannel):
        raise SettingError(
            "link.receive needs link.pilots, such as SuperimposedPilots(), and an estimator that uses them"
        )
    samples = torch.as_tensor(samples)
    shape = (*antenna_axis(link), link.samples_per_frame * link.rate)
    if samples.shape[1:] != shape or not len(samples) or not samples.is_complex():
        raise SettingError(
            f"samples must be complex, of the shape (frames, {', '.join(map(str, shape))}), "
            f"got {tuple(samples.shape)} of {samples.dtype}: cut them into frames"
        )
    if not (samples.is_meta or samples.isfinite().all()):
        raise SettingError("samples hold NaN or infinite values: leave those frames out")
    samples = samples.to(link.transmitter.like.device, link.transmitter.dtype.to_complex())
    return samples.reshape(len(samples), link.receive_antennas, -1)


def warn_of_level(samples: Tensor, noise_variance: Tensor | float) -> None:
    """The receiver assumes that a signal of mean power 1 arrives."""
    if samples.is_meta:
        return
    level = float(power(samples.detach()).mean())
    least, most = _USUAL_POWER if len(samples) >= _MANY_FRAMES else _POSSIBLE_POWER
    if not least < level < most + 2 * float(torch.as_tensor(noise_variance).max()):
        warn(f"samples have a mean power of {level:.2g}, and the receiver assumes a signal of power 1: scale them")
