"""What a nonlinear stage does to a signal on average."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..support.arithmetic import power
from .signal import Joins, Signal


@dataclass(frozen=True)
class Calibration:
    """Bussgang's decomposition of an output y, scaled to the power of its input, for the clean input s.

        y = gain · s + d,   gain = E[y s*] / E|s|²

    The distortion d is then uncorrelated with s. All values are means over a fixed set of random frames. The powers of
    d and of the lines are shares of that of y. That need not be 1: zero padding sends less, and so may a window between
    its samples. A stage that brought it up to 1 would give the link power for free.

    Attributes:
        power: Of the output before it was scaled, for an input of power 1. An amplifier's saturated power is 1.
        gain: Complex.
        distortion: The power of d.
        frequency: Of each line of the spectrum, in bandwidths from the band's centre, rising.
        lines: The power of y in each line, less that of gain · s.
        error_lines: The power of d in each line.
    """

    power: Tensor
    gain: Tensor
    distortion: Tensor
    frequency: Tensor
    lines: Tensor
    error_lines: Tensor

    @classmethod
    def of(cls, clean: Signal, output: Signal) -> "Calibration":
        input_power = power(clean.samples).mean()
        output_power = power(output.samples).mean()
        gain = (output.samples * clean.samples.conj()).mean() * (input_power * output_power).rsqrt()
        whole = torch.fft.fft(output.rows(), norm="forward") * output_power.rsqrt()
        linear = torch.fft.fft(clean.rows(), norm="forward") * (gain * input_power.rsqrt())
        error_lines = _lines(clean, whole - linear)
        return cls(
            power=output_power / input_power,
            gain=gain,
            distortion=error_lines.sum(),
            frequency=torch.fft.fftshift(clean.frequencies()),
            lines=_lines(clean, whole) - _lines(clean, linear),
            error_lines=error_lines,
        )

    def detached(self) -> "Calibration":
        return Calibration(**{name: value.detach() for name, value in vars(self).items()})


def _lines(signal: Signal, spectrum: Tensor) -> Tensor:
    """The mean power in each bin of one frame's FFT. A stream's finer bins are gathered into the nearest of those."""
    powers = power(spectrum).mean(0)
    if signal.joins is Joins.STREAM:
        frames = len(signal.samples)
        powers = powers.roll(frames // 2).view(-1, frames).sum(1)
    return torch.fft.fftshift(powers)
