"""A window's power in a band, differentiable in the window.

With independent symbols the density is Σ_k |G(f - kΔf)|², G being the continuous window's
transform. So the power in a band is a quadratic form in the window, and Gauss-Legendre panels
evaluate it to rounding. Frequencies are in units of the bandwidth B = MΔf, from the band's centre.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from einops import einsum
from torch import Tensor

from ..support.arithmetic import phasor
from ..support.errors import check_number
from .layout import Slot

EXCESS_BANDWIDTH = 0.25
LEAST_EXCESS_BANDWIDTH = -0.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
FLOOR = 1e-15  # What float64 can tell from nothing, as a share of the total.


def band_edge(excess_bandwidth: float) -> float:
    """Where the OOBE starts. With a negative excess, the band is narrower than the symbol rate."""
    return (1 + check_number("excess_bandwidth", excess_bandwidth, LEAST_EXCESS_BANDWIDTH, 4)) / 2


def adjacent_bands(excess_bandwidth: float) -> list[float]:
    """For the ACLR: where the central band ends, and where the adjacent one starts and ends.

    Both are B wide or, with a negative excess, as wide as the narrower band.
    """
    edge = band_edge(excess_bandwidth)
    half_width = min(0.5, edge)
    return [half_width, edge, edge + 2 * half_width]


def density_grid(delay_bins: int, span: float, device: torch.device | str) -> Tensor:
    """Evenly spaced frequencies out to ``span`` bandwidths, rounded up to whole subcarriers, on each side."""
    reach = math.ceil(span * delay_bins)
    resolution = 8 if delay_bins <= 128 else 4
    count = 2 * reach * resolution + 1
    return torch.linspace(-reach / delay_bins, reach / delay_bins, count, dtype=torch.float64, device=device)


class Quadrature:
    """Nodes over one window, and the powers of the waveforms that functions on them give.

    Functions are ``(function, panel, node)``: their values at `u`. A delay row m with the mean power Pₘ sends the pulse
    w(t) dₘ(t), where dₘ is a Dirichlet kernel. So each result is that of M full rows, less (1 - Pₘ) times that of each
    row that is not full.

    Args:
        slot: Its zero padding empties the last rows.
        overlap: R.
        device: Where to work.
        panels_a_sample: More serve higher frequencies.
        row_powers: Pₘ for every row, in place of what the slot says.
    """

    def __init__(
        self,
        slot: Slot,
        overlap: int,
        device: torch.device | str = "cpu",
        panels_a_sample: int = 4,
        row_powers: Tensor | None = None,
    ) -> None:
        self.slot = slot
        powers = [1.0] * slot.data_rows + [0.0] * slot.zero_padding if row_powers is None else row_powers.tolist()
        self._shortfalls = {row: 1 - power for row, power in enumerate(powers) if abs(1 - power) > 1e-9}
        duration = slot.duration(overlap)
        panels = duration * max(panels_a_sample, 2 * math.ceil(32 / duration))
        self._step = duration / panels
        self._offsets = torch.tensor((_NODES + 1) / 2 * self._step, device=device)
        self._weights = torch.tensor(_WEIGHTS / 2 * self._step, device=device)
        self._starts = torch.arange(panels, dtype=torch.float64, device=device) * self._step - duration / 2
        self._time = self._starts[:, None] + self._offsets
        self.u = self._time / duration + 0.5

    def total(self, functions: Tensor) -> Tensor:
        """The quadratic form of all the power, ``(function, function)``."""
        unsent = sum(shortfall * pulse.square() for shortfall, pulse in self._short_rows())
        weighted = functions * (self.slot.delay_bins - unsent) * self._weights
        return einsum(weighted, functions, "i panel node, j panel node -> i j")

    def within(self, functions: Tensor, edge: float) -> Tensor:
        """The quadratic form of the power at |f| < ``edge``: ∬ w(t) w(t') k(t - t') dt dt' for a low-pass kernel k."""
        count = 2 * len(self._starts)  # The panels form a convolution, which an FFT of twice their number gives.
        lags = torch.fft.fftfreq(count, 1 / count, dtype=torch.float64, device=functions.device)
        apart = lags[:, None, None] * self._step + self._offsets[:, None] - self._offsets
        lowpass = 2 * edge * torch.sinc(2 * edge * apart)

        def form(values: Tensor, kernel: Tensor) -> Tensor:
            spectra = torch.fft.fft(values * self._weights, count, dim=1)
            filtered = einsum(torch.fft.fft(kernel, dim=0), spectra, "f a b, j f b -> j f a")
            return einsum(spectra.conj(), filtered, "i f a, j f a -> i j").real / count

        unsent = sum(shortfall * form(functions * pulse, lowpass) for shortfall, pulse in self._short_rows())
        return form(functions, lowpass * self._dirichlet(apart)) - unsent

    def oobe_db(self, window: Tensor, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
        """The share of one function's power that lies outside the band."""
        inside = self.within(window[None], band_edge(excess_bandwidth)) / self.total(window[None])
        return 10 * (1 - inside[0, 0]).clamp_min(FLOOR).log10()

    def density(self, window: Tensor, reach: int, resolution: int) -> Tensor:
        """The density of one function at ``resolution`` points a subcarrier, for ``reach`` of them on each side."""
        size = self.slot.delay_bins
        half_band = (size - 1) * resolution // 2
        last = reach * resolution + half_band
        steps = torch.arange(-last, last + 1, device=window.device)
        points = round(size * resolution / self._step)
        within_panel = phasor(-math.tau / (size * resolution) * steps.double()[:, None] * self._offsets)

        def squared_transform(values: Tensor) -> Tensor:
            by_node = torch.fft.fft(values * self._weights, points, dim=0)
            return (by_node[steps % points] * within_panel).sum(-1).abs().square()

        by_subcarrier = squared_transform(window).unfold(0, 2 * half_band + 1, 1)[:, ::resolution]
        density = by_subcarrier.sum(-1)
        for shortfall, pulse in self._short_rows():
            density = density - shortfall * squared_transform(window * pulse)[half_band:-half_band]
        return density

    def _dirichlet(self, time: Tensor) -> Tensor:
        """The sum of the M subcarriers, sin(πt) / sin(πt/M)."""
        size = self.slot.delay_bins
        periods = (time / size).round()
        rest = time - periods * size
        sign = 1 - 2 * (periods * (size - 1) % 2)
        return sign * size * torch.sinc(rest) / torch.sinc(rest / size)

    def _short_rows(self) -> Iterator[tuple[float, Tensor]]:
        """For each row that is not full: 1 - Pₘ, and what one of its values sends before the window."""
        size = self.slot.delay_bins
        for row, shortfall in self._shortfalls.items():
            yield shortfall, self._dirichlet(self._time - row + (size - 1) / 2) / math.sqrt(size)
