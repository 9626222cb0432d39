"""The mean power spectrum in closed form, differentiable in the window.

With independent symbols the density is Σ_k |G(f - kΔf)|², G being the continuous window's
transform. So the power in a band is a quadratic form in the window, and Gauss-Legendre panels
evaluate it to rounding. Frequencies are in units of the bandwidth B = MΔf, from the band's centre.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from einops import einsum
from scipy.optimize import brentq, minimize_scalar
from torch import Tensor

from ..channel.noise import turn
from ..errors import check_kind, check_number
from ..link import Link
from ..windows.classical import Kaiser
from ..windows.slot import Slot

EXCESS_BANDWIDTH = 0.25
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_FLOOR = 1e-15  # What float64 can tell from nothing, as a share of the total.


class Quadrature:
    """Nodes over one window, and the powers of the waveforms that functions on them give.

    Functions are ``(function, panel, node)``: their values at `u`.
    """

    def __init__(self, slot: Slot, overlap: int, device: torch.device | str = "cpu", panels_a_sample: int = 4) -> None:
        self.slot, duration = slot, slot.duration(overlap)
        panels = duration * max(panels_a_sample, 2 * math.ceil(32 / duration))
        self._step = duration / panels
        self._offsets = torch.tensor((_NODES + 1) / 2 * self._step, device=device)
        self._weights = torch.tensor(_WEIGHTS / 2 * self._step, device=device)
        self._starts = torch.arange(panels, dtype=torch.float64, device=device) * self._step - duration / 2
        self._time = self._starts[:, None] + self._offsets
        self.u = self._time / duration + 0.5

    def total(self, functions: Tensor) -> Tensor:
        """The quadratic form of all the power, ``(function, function)``."""
        density = self.slot.delay_bins - sum(pulse.square() for pulse in self._padding_pulses())
        return einsum(functions * density * self._weights, functions, "i p a, j p a -> i j")

    def within(self, functions: Tensor, edge: float) -> Tensor:
        """The quadratic form of the power at |f| < ``edge``."""
        panels = len(self._starts)
        lags = torch.fft.fftfreq(2 * panels, 1 / (2 * panels), dtype=torch.float64, device=functions.device)
        apart = lags[:, None, None] * self._step + self._offsets[:, None] - self._offsets
        lowpass = 2 * edge * torch.sinc(2 * edge * apart)

        def form(values: Tensor, kernel: Tensor) -> Tensor:
            spectra = torch.fft.fft(values * self._weights, 2 * panels, dim=1)
            filtered = einsum(torch.fft.fft(kernel, dim=0), spectra, "f a b, j f b -> j f a")
            return einsum(spectra.conj(), filtered, "i f a, j f a -> i j").real / (2 * panels)

        unsent = sum(form(functions * pulse, lowpass) for pulse in self._padding_pulses())
        return form(functions, lowpass * self._dirichlet(apart)) - unsent

    def density(self, window: Tensor, reach: int, resolution: int) -> Tensor:
        """The density of one function at ``resolution`` points a subcarrier, for ``reach`` of them on each side."""
        size = self.slot.delay_bins
        half = (size - 1) * resolution // 2
        steps = torch.arange(-reach * resolution - half, reach * resolution + half + 1, device=window.device)
        points = round(size * resolution / self._step)
        turns = turn(-math.tau / (size * resolution) * steps.double()[:, None] * self._offsets)

        def squared_transform(values: Tensor) -> Tensor:
            spectra = torch.fft.fft(values * self._weights, points, dim=0)
            return (spectra[steps % points] * turns).sum(-1).abs().square()

        carriers = squared_transform(window).unfold(0, 2 * half + 1, 1)[:, ::resolution].sum(-1)
        return carriers - sum(squared_transform(window * pulse)[half:-half] for pulse in self._padding_pulses())

    def _dirichlet(self, time: Tensor) -> Tensor:
        """The sum of the M subcarriers, sin(πt) / sin(πt/M)."""
        size = self.slot.delay_bins
        periods = (time / size).round()
        rest = time - periods * size
        return (1 - 2 * (periods * (size - 1) % 2)) * size * torch.sinc(rest) / torch.sinc(rest / size)

    def _padding_pulses(self) -> Iterator[Tensor]:
        """What each zero row would have sent, before the window."""
        size = self.slot.delay_bins
        for row in range(self.slot.data_rows, size):
            yield self._dirichlet(self._time - row + (size - 1) / 2) / math.sqrt(size)


def _sampled(link: Link, panels_a_sample: int = 4) -> tuple[Quadrature, Tensor]:
    check_kind("link", link, Link, "Link(window=Hann())")
    slot = link.transmitter.slot
    quadrature = Quadrature(slot, link.transmitter.overlap, link.transmitter.like.device, panels_a_sample)
    return quadrature, link.window.shape(quadrature.u, slot)[None]


def band_edge(excess_bandwidth: float) -> float:
    return (1 + check_number("excess_bandwidth", excess_bandwidth, 0, 4)) / 2


def oobe_db(link: Link, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
    """The share of all power that lies further than (1 + excess_bandwidth) B/2 from the centre, in dB.

    Example:
        >>> round(float(oobe_db(Link())), 2)
        -18.57
    """
    quadrature, window = _sampled(link)
    inside = quadrature.within(window, band_edge(excess_bandwidth)) / quadrature.total(window)
    return 10 * (1 - inside[0, 0]).clamp_min(_FLOOR).log10()


def aclr_db(link: Link, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
    """The power in the central B over the power in the B that starts at the OOBE's edge, in dB."""
    (quadrature, window), edge = _sampled(link), band_edge(excess_bandwidth)
    central, near, far = (quadrature.within(window, each)[0, 0] for each in (0.5, edge, edge + 1))
    return -10 * ((far - near) / 2 / central).clamp_min(_FLOOR).log10()


def power_density(link: Link, span: float = 6.0) -> tuple[Tensor, Tensor]:
    """Frequencies out to ``span`` bandwidths, and the power density there in dB. Its integral over them is 1."""
    quadrature, window = _sampled(link, 2 * math.ceil(check_number("span", span, 0.5, 64)))
    size = link.delay_bins
    reach, resolution = math.ceil(span * size), 8 if size <= 128 else 4
    density = quadrature.density(window[0], reach, resolution) / quadrature.total(window)[0, 0]
    frequency = torch.linspace(-reach / size, reach / size, len(density), dtype=torch.float64, device=density.device)
    return frequency, 10 * density.clamp_min(1e-30).log10()


def tuned_kaiser(link: Link, max_oobe_db: float) -> Kaiser | None:
    """The gentlest Kaiser window that meets the limit on this link, or None if none does."""

    def excess(beta: float) -> float:
        return float(oobe_db(link.replace(window=Kaiser(beta)))) - max_oobe_db

    # The OOBE falls to a least value and then rises, as the main lobe passes the band's edge.
    best = minimize_scalar(excess, bounds=(0, 30), options={"xatol": 1e-3}).x
    betas = sorted([step / 2 for step in range(61)] + [best])
    for before, beta in zip([0.0, *betas], betas, strict=False):
        if excess(beta) <= 0:
            return Kaiser(brentq(excess, before, beta, xtol=1e-6) if beta else 0.0)
    return None
