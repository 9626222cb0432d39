"""The root-raised-cosine filter: the usual way to a clean spectrum, and the learned pulses' rival."""

import functools
import itertools
import math

import torch
from torch import Tensor
from torch.nn.functional import conv1d, conv_transpose1d

from ..support.errors import SettingError, check_number
from ..support.idle import warn_if_changed
from .filter import LONGEST_SPAN, Filter
from .layout import Slot
from .quadrature import EXCESS_BANDWIDTH, band_edge
from .window import Window

_SIFTING_STEPS = 8  # For each sample, in the coarse search for the shortest filter.
_MOST_INTERFERENCE = 1e-3


@Window.register  # Programs may test for a `Window` where they mean any value of ``link.window``.
class RootRaisedCosine(Filter):
    """In place of a window: each sample goes out as a truncated root-raised-cosine pulse.

    The receiver is matched to it. At a sampler's rate of 1 it applies the same filter first. At a higher rate the
    detector's own matrix does that. Without a sampler the link is that of the rectangular window.

    Example:
        >>> RootRaisedCosine(max_oobe_db=-58.2).span
        16

    Args:
        span: Its length in samples, an even number.
        roll_off: Its excess bandwidth.
        taper: The β of a Kaiser window over it, which softens the truncation.
        max_oobe_db: In place of the others: the shortest that meets this limit with under -30 dB of interference.
        stretch: The pulse is this much wider in time, within the same span, and its band this much narrower. Unless it
            is 1 the pulses interfere, so the link needs ``Sampler(rate=2)``.
    """

    def __init__(
        self,
        span: int = 16,
        roll_off: float = 0.2,
        taper: float = 0.0,
        max_oobe_db: float | None = None,
        stretch: float = 1.0,
    ) -> None:
        if max_oobe_db is not None:
            unused = {"span": span, "roll_off": roll_off, "taper": taper, "stretch": stretch}
            warn_if_changed(RootRaisedCosine, "window.", "beside max_oobe_db", **unused)
            span, roll_off, taper = _shortest(check_number("window.max_oobe_db", max_oobe_db, -150, 0))
            stretch = 1.0
        super().__init__(span)
        self.roll_off = check_number("window.roll_off", roll_off, 0, 1)
        self.taper = check_number("window.taper", taper, 0, 100)
        self.stretch = check_number("window.stretch", stretch, 0.25, 8)

    def impulse_response(self, time: Tensor) -> Tensor:
        return root_raised_cosine(time / self.stretch, self.roll_off) * kaiser_taper(time / (self.span / 2), self.taper)

    def _needs_oversampling(self) -> bool:
        return self.stretch != 1

    # What follows is kept for programs that call it. The link itself uses none of it.

    overlap = 0

    def forward(self, u: Tensor) -> Tensor:
        """No sample is tapered."""
        return torch.ones_like(u)

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        """No sample is tapered."""
        return self(u)

    def response(self, frequency: Tensor) -> Tensor:
        """Its transform at frequencies in bandwidths. It is real, and about 1 inside the band."""
        return self._transform(frequency).real.to(frequency)

    def within(self, edge: float) -> float:
        """The share of its energy that lies less than ``edge`` bandwidths from the centre."""
        return float(self._within(edge, torch.device("cpu")))

    def interpolate(self, samples: Tensor, oversampling: int) -> Tensor:
        """A vector of samples to the waveform, with sample q at ``q * oversampling``."""
        parts = torch.view_as_real(samples).T[:, None]
        taps = self.taps(oversampling).to(parts)[None, None]
        real, imaginary = conv_transpose1d(parts, taps, stride=oversampling)[:, 0]
        return torch.complex(real, imaginary)[self.span * oversampling // 2 :]

    def decimate(self, waveforms: Tensor, oversampling: int) -> Tensor:
        """The matched filter at the sample instants. Each row has half a pulse to spare at each end."""
        taps = self.taps(oversampling).to(waveforms.real)[None, None] / oversampling
        real = conv1d(waveforms.real[:, None], taps, stride=oversampling)
        imaginary = conv1d(waveforms.imag[:, None], taps, stride=oversampling)
        return torch.complex(real, imaginary)[:, 0]


def root_raised_cosine(time: Tensor, roll_off: Tensor | float) -> Tensor:
    """The pulse as the transforms of its spectrum's flat part and two cosine edges. That form has no 0/0."""
    flat = (1 - roll_off) * torch.sinc((1 - roll_off) * time)
    rising = torch.sinc(roll_off * time - 0.25) * torch.cos(math.pi * (time - 0.25))
    falling = torch.sinc(roll_off * time + 0.25) * torch.cos(math.pi * (time + 0.25))
    return flat + roll_off * (rising + falling)


def kaiser_taper(place: Tensor, beta: Tensor | float) -> Tensor:
    """I₀(β √(1 - x²)) / I₀(β), for x from -1 to 1."""
    root = (1 - place.square()).clamp_min(1e-30).sqrt()
    return torch.i0(beta * root) / torch.i0(beta * place.new_ones(()))


@functools.lru_cache(maxsize=16)
def _shortest(max_oobe_db: float) -> tuple[int, float, float]:
    """The span, the roll-off and the taper. A coarse FFT sifts them, and the exact integral has the last word."""
    edge = band_edge(EXCESS_BANDWIDTH)
    allowed = 10 ** (max_oobe_db / 10)
    roll_offs = [round(EXCESS_BANDWIDTH * tenths / 10, 6) for tenths in range(4, 11)]
    tapers = [halves / 2 for halves in range(13)]
    for span in range(2, LONGEST_SPAN + 1, 2):
        candidates = [RootRaisedCosine(span, *shape) for shape in itertools.product(roll_offs, tapers)]
        leak, interference = _rough_figures(candidates, edge)
        is_promising = (leak < 10**0.1 * allowed) & (interference < _MOST_INTERFERENCE)
        for index in interference.argsort().tolist():
            candidate = candidates[index]
            if is_promising[index] and 1 - candidate.within(edge) <= allowed:
                return span, candidate.roll_off, candidate.taper
    raise SettingError(
        f"no filter of up to {LONGEST_SPAN} samples reaches an OOBE of {max_oobe_db:.1f} dB: relax the limit"
    )


def _rough_figures(candidates: list[RootRaisedCosine], edge: float) -> tuple[Tensor, Tensor]:
    """The share of each one's energy beyond the edge, and its interference after the matched filter."""
    span = candidates[0].span
    time = torch.linspace(-span / 2, span / 2, span * _SIFTING_STEPS + 1, dtype=torch.float64, device="cpu")
    taps = torch.stack([candidate.impulse_response(time) for candidate in candidates])
    is_outside = torch.fft.fftfreq(1024 * _SIFTING_STEPS, 1 / _SIFTING_STEPS, device="cpu").abs() > edge
    density = torch.fft.fft(taps, len(is_outside)).abs().square()
    leak = density[:, is_outside].sum(1) / density.sum(1)
    echoes = torch.fft.ifft(density).real[:, ::_SIFTING_STEPS].square()
    return leak, echoes[:, 1:].sum(1) / echoes[:, 0]
