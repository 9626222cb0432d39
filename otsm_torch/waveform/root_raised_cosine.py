"""The root-raised-cosine filter: the usual way to a clean spectrum, and the windows' rival."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import conv1d, conv_transpose1d


@dataclass(frozen=True)
class RootRaisedCosine:
    """A truncated root-raised-cosine pulse of unit energy.

    Attributes:
        span: Its length in samples, an even number.
        roll_off: Its excess bandwidth.
    """

    span: int
    roll_off: float

    def taps(self, oversampling: int) -> Tensor:
        """``span * oversampling + 1`` values, in float64."""
        t = torch.linspace(-self.span / 2, self.span / 2, self.span * oversampling + 1, dtype=torch.float64, device="cpu")
        a = self.roll_off
        # The flat part of the spectrum and its two cosine edges, a form with no 0/0.
        edges = (torch.sinc(a * t + side) * torch.cos(math.pi * (t + side)) for side in (-0.25, 0.25))
        pulse = (1 - a) * torch.sinc((1 - a) * t) + a * sum(edges)
        return pulse * (oversampling / pulse.square().sum()).sqrt()

    def interpolate(self, samples: Tensor, oversampling: int) -> Tensor:
        """A vector of samples to the waveform, with sample q at ``q * oversampling``."""
        parts = torch.view_as_real(samples).T[:, None]
        shaped = conv_transpose1d(parts, self.taps(oversampling).to(parts)[None, None], stride=oversampling)
        return torch.complex(*shaped[:, 0, self.span * oversampling // 2 :])

    def decimate(self, waveforms: Tensor, oversampling: int) -> Tensor:
        """The matched filter at the sample instants. Each row has half a pulse to spare at each end."""
        taps = self.taps(oversampling).to(waveforms.real)[None, None] / oversampling
        return torch.complex(*(conv1d(part[:, None], taps, stride=oversampling)[:, 0] for part in (waveforms.real, waveforms.imag)))
