"""The root-raised-cosine filter: the usual way to a clean spectrum, and the windows' rival."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import conv1d, conv_transpose1d

from ..errors import SettingError

_LONGEST, _STEPS = 128, 8


@dataclass(frozen=True)
class RootRaisedCosine:
    """A truncated root-raised-cosine pulse of unit energy.

    Attributes:
        span: Its length in samples, an even number.
        roll_off: Its excess bandwidth.
        taper: The β of a Kaiser window over it, which softens the truncation.
    """

    span: int
    roll_off: float
    taper: float = 0.0

    @classmethod
    def shortest(cls, max_oobe_db: float, edge: float) -> "RootRaisedCosine":
        """The shortest filter, over roll-offs and tapers, that meets the limit with under -30 dB of interference."""
        for span in range(2, _LONGEST + 1, 2):
            tried = [cls(span, (2 * edge - 1) * share / 10, taper / 2) for share in range(4, 11) for taper in range(13)]
            usable = [each for each in tried if each.oobe_db(edge) <= max_oobe_db and each.interference_db() < -30]
            if usable:
                return min(usable, key=cls.interference_db)
        raise SettingError(
            f"no filter of up to {_LONGEST} samples reaches the window's OOBE of {max_oobe_db:.1f} dB: relax it"
        )

    def taps(self, oversampling: int) -> Tensor:
        """``span * oversampling + 1`` values, in float64."""
        t = torch.linspace(
            -self.span / 2, self.span / 2, self.span * oversampling + 1, dtype=torch.float64, device="cpu"
        )
        a = self.roll_off
        # The flat part of the spectrum and its two cosine edges, a form with no 0/0.
        edges = (torch.sinc(a * t + side) * torch.cos(math.pi * (t + side)) for side in (-0.25, 0.25))
        pulse = (1 - a) * torch.sinc((1 - a) * t) + a * sum(edges)
        pulse = pulse * torch.kaiser_window(len(t), periodic=False, beta=self.taper, dtype=t.dtype, device=t.device)
        return pulse * (oversampling / pulse.square().sum()).sqrt()

    def oobe_db(self, edge: float) -> float:
        """The share of its energy further than ``edge`` bandwidths from the centre."""
        density = self._density()
        outside = torch.fft.fftfreq(len(density), 1 / _STEPS).abs() > edge
        return float(10 * (density[outside].sum() / density.sum()).log10())

    def interference_db(self) -> float:
        """What the other samples add to each one after the matched filter."""
        echoes = torch.fft.ifft(self._density()).real[::_STEPS].square()
        return float(10 * (echoes[1:].sum() / echoes[0]).log10())

    def _density(self) -> Tensor:
        return torch.fft.fft(self.taps(_STEPS), 1024 * _STEPS).abs().square()

    def interpolate(self, samples: Tensor, oversampling: int) -> Tensor:
        """A vector of samples to the waveform, with sample q at ``q * oversampling``."""
        parts = torch.view_as_real(samples).T[:, None]
        shaped = conv_transpose1d(parts, self.taps(oversampling).to(parts)[None, None], stride=oversampling)
        return torch.complex(*shaped[:, 0, self.span * oversampling // 2 :])

    def decimate(self, waveforms: Tensor, oversampling: int) -> Tensor:
        """The matched filter at the sample instants. Each row has half a pulse to spare at each end."""
        taps = self.taps(oversampling).to(waveforms.real)[None, None] / oversampling
        return torch.complex(
            *(conv1d(part[:, None], taps, stride=oversampling)[:, 0] for part in (waveforms.real, waveforms.imag))
        )
