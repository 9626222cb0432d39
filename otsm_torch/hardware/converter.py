"""The receiver's analogue-to-digital converter."""

import torch
from torch import Generator, Tensor

from ..support.arithmetic import power
from ..support.errors import check_count, check_number
from .impairment import Disturbance, Truth
from .signal import Signal

BEYOND_THE_RAIL = 1e3  # In rails: as good as infinity, and safe to compute with.


class ADC(Disturbance):
    """Clips I and Q at the rails, and rounds each to the middle of one of 2^bits equal cells between them.

    An ideal gain control sets the rails anew for each frame and antenna. A gradient passes straight through the
    rounding. Give it as ``after_noise``.

    Example:
        >>> ADC(bits=1, full_scale=1)(torch.tensor([[0.6 + 0.8j, -0.8 + 0.6j]]))
        tensor([[ 0.5000+0.5000j, -0.5000+0.5000j]])

    Args:
        bits: For each of I and Q. With many, it only clips.
        full_scale: The rails over the RMS of the frame's complex samples.
    """

    def __init__(self, bits: int = 8, full_scale: float = 2.0) -> None:
        super().__init__()
        self.cells = 2 ** check_count("ADC's bits", bits, 1, 24)
        self.full_scale = check_number("ADC's full_scale", full_scale, 0.01, 1000)

    def _disturb(self, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
        rms = power(signal.samples).mean(-1).clamp_min(1e-20).sqrt()
        rail = self.full_scale * rms[..., None, None]
        step = 2 * rail / self.cells
        top = (self.cells - 1) / 2  # The highest level, in steps.
        clipped = (torch.view_as_real(signal.samples.resolve_conj()) / step).clamp(-top, top)
        level = clipped.detach().floor() + 0.5
        output = torch.view_as_complex((level + (clipped - clipped.detach())) * step)

        below = torch.where(level == -top, BEYOND_THE_RAIL * rail, step / 2)
        above = torch.where(level == top, BEYOND_THE_RAIL * rail, step / 2)
        return output, Truth.of(output, below=torch.view_as_complex(below), above=torch.view_as_complex(above))
