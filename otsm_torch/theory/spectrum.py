"""The mean power spectrum of what leaves the antenna. Frequencies are in bandwidths B = MΔf from the band's centre.

It is the sum of three parts. That of the data is a closed form of the pulse. That of a pilot is one FFT. What an
amplifier or an impairment adds is measured on a fixed set of random frames.

With framing it is the spectrum of the stream. On a cyclic link it is that of one frame that repeats for ever.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from scipy.optimize import brentq
from torch import Tensor

from ..link.link import Link
from ..pulses.quadrature import EXCESS_BANDWIDTH, FLOOR, adjacent_bands, band_edge, density_grid
from ..support.arithmetic import power
from ..support.errors import check_kind, check_number
from ..waveform.cut_guard import CutGuardSpreading, check_rows_are_full

_OVERSAMPLING = 32
_WIDTHS = 1.5, 4, 16  # In symbol rates. The quadrature is exact up to the last.


@dataclass(frozen=True)
class Lines:
    """A spectrum as evenly spaced lines. Each stands for the band up to halfway to its neighbours.

    Attributes:
        frequency: In bandwidths from the band's centre, rising.
        powers: Of each line, in float64.
    """

    frequency: Tensor
    powers: Tensor

    @property
    def total(self) -> Tensor:
        return self.powers.sum()

    def within(self, edge: float) -> Tensor:
        """The power that lies less than ``edge`` from the centre. A line on the edge counts half."""
        inside = (edge - self.frequency.abs()) / self._step + 0.5
        return self.powers @ inside.clamp(0, 1)

    def density(self, centres: Tensor) -> Tensor:
        """The mean density in bins around evenly spaced centres."""
        width = centres[1] - centres[0]
        edges = torch.cat([centres - width / 2, centres[-1:] + width / 2])
        places = ((edges - self.frequency[0]) / self._step + 0.5).clamp(0, len(self.powers) - 1e-9)
        line = places.long()
        part_of_line = places.frac() * self.powers[line]
        # Summing from the nearer end keeps the weak far lines exact.
        below = (self.powers.cumsum(0) - self.powers)[line] + part_of_line
        above = self.powers.flip(0).cumsum(0).flip(0)[line] - part_of_line
        return torch.where(centres < 0, below.diff(), -above.diff()) / width

    @property
    def _step(self) -> Tensor:
        return self.frequency[1] - self.frequency[0]


def _pilot_lines(link: Link) -> Lines | None:
    """A pilot is the same in every frame, so one FFT of its waveform gives its lines."""
    transmitter = link.transmitter
    if (insertion := transmitter.insertion()) is None:
        return None
    waveform = transmitter.shape_grid(insertion.pilot.to(torch.complex128), _OVERSAMPLING)
    frequency = torch.fft.fftfreq(len(waveform), 1 / _OVERSAMPLING, dtype=torch.float64, device=waveform.device)
    powers = power(torch.fft.fft(waveform, norm="forward"))
    return Lines(torch.fft.fftshift(frequency) - transmitter.shaper.centre, torch.fft.fftshift(powers))


def has_spectrum(link: Link) -> bool:
    """Whether the link's spectrum can be stated. If not, asking for it is refused."""
    return link.transmitter.pilot_snr_db is None and not isinstance(link.transmitter.spreading, CutGuardSpreading)


class _Spectrum:
    """The three parts of a link's spectrum."""

    def __init__(self, link: Link) -> None:
        check_kind("link", link, Link, "Link(window=Hann())")
        transmitter = link.transmitter
        transmitter._check_one_waveform()
        check_rows_are_full(transmitter.spreading)
        self._shaper = transmitter.shaper
        self._pilot = _pilot_lines(link)
        # What the stages behind the pulse add to each line, as shares of all that is sent.
        calibration = link.transmit_chain.antenna_calibration()
        self._added = None if calibration is None else Lines(calibration.frequency, calibration.lines.double())
        slot = transmitter.spreading.slot  # It counts a pilot's guard among the rows that hold no data.
        data_rows = transmitter.row_powers or [1.0] * slot.data_rows
        self._row_powers = torch.tensor([*data_rows, *[0.0] * slot.zero_padding], dtype=torch.float64, device="cpu")
        self._data_gain: Tensor | float = 1.0
        if (insertion := transmitter.insertion()) is not None:
            self._data_gain = insertion.gains[:, : slot.data_rows].double().square().mean()

    def within(self, edges: list[float]) -> Tensor:
        """The share of all power that lies less than each edge from the centre."""
        shares, data_power = self._shaper.power_within(edges, self._row_powers)

        def of_lines(lines: Lines) -> Tensor:
            return torch.stack([lines.within(edge) for edge in edges])

        return self._whole(torch.stack(shares), data_power, of_lines)

    def density(self, frequency: Tensor) -> Tensor:
        _, data_power = self._shaper.power_within([], self._row_powers)
        of_data = self._shaper.density(frequency, self._row_powers)
        return self._whole(of_data, data_power, lambda lines: lines.density(frequency))

    def _whole(self, of_data: Tensor, data_power: Tensor, of_lines: Callable[[Lines], Tensor]) -> Tensor:
        """A figure that is linear in the spectrum, for the whole signal at unit power.

        Args:
            of_data: The figure for the data alone, at unit power.
            data_power: What the data sends in continuous time. That can differ much from what its samples hold.
            of_lines: Gives the figure for any lines.
        """
        figure = of_data
        if self._pilot is not None:
            data_power = self._data_gain * data_power
            figure = (data_power * figure + of_lines(self._pilot)) / (data_power + self._pilot.total)
        if self._added is not None:
            figure = (1 - self._added.total) * figure + of_lines(self._added)
        return figure


@torch.no_grad()
def amplifier_figures(link: Link) -> dict[str, float]:
    """``evm_percent`` and ``output_back_off_db`` of the link's amplifier, or nothing if it has none.

    The EVM is that of the distortion inside the band. It includes what a peak reducer adds.

    Example:
        >>> from otsm_torch import Rapp
        >>> round(amplifier_figures(Link(amplifier=Rapp(back_off_db=20)))["output_back_off_db"])
        20
    """
    check_kind("link", link, Link, "Link(amplifier=Rapp())")
    if (calibration := link.transmit_chain.calibration()) is None:
        return {}
    in_band = Lines(calibration.frequency, calibration.error_lines.double()).within(0.5)
    return {
        "evm_percent": 100 * math.sqrt(in_band / (1 - calibration.distortion)),
        "output_back_off_db": -10 * math.log10(calibration.power),
    }


def oobe_db(link: Link, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
    """The share of all power that lies further than (1 + excess_bandwidth) B/2 from the centre, in dB.

    Example:
        >>> round(float(oobe_db(Link())), 2)
        -18.57
    """
    (inside,) = _Spectrum(link).within([band_edge(excess_bandwidth)])
    return 10 * (1 - inside).clamp_min(FLOOR).log10()


def aclr_db(link: Link, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
    """The power in the central B over the power in the B that starts at the OOBE's edge, in dB.

    With a negative excess, both bands are (1 + excess_bandwidth) B wide.
    """
    central, near, far = _Spectrum(link).within(adjacent_bands(excess_bandwidth))
    adjacent = (far - near) / 2  # The mean of the two sides.
    return -10 * (adjacent / central).clamp_min(FLOOR).log10()


def power_density(link: Link, span: float = 6.0) -> tuple[Tensor, Tensor]:
    """Frequencies out to ``span`` bandwidths, and the power density there in dB. Its integral over them is 1."""
    spectrum = _Spectrum(link)
    frequency = density_grid(link.delay_bins, check_number("span", span, 0.5, 64), link.transmitter.like.device)
    density = spectrum.density(frequency)
    return frequency, 10 * density.clamp_min(1e-30).log10()


@torch.no_grad()
def occupied_bandwidth(link: Link, max_oobe_db: float) -> float:
    """The least width, in symbol rates, outside which the share of the power is within the limit.

    It is infinite if no width up to 16 symbol rates will do, as for a rectangular window under a strict limit.

    Example:
        >>> round(occupied_bandwidth(Link(window=Blackman()), max_oobe_db=-58.1), 2)
        1.25
    """
    allowed = 10 ** (check_number("max_oobe_db", max_oobe_db, -150, 0) / 10)
    spectrum = _Spectrum(link)

    def excess(width: float) -> float:
        outside = 1 - float(spectrum.within([width / 2])[0])
        return math.log(max(outside, FLOOR) / allowed)

    widest = next((width for width in _WIDTHS if excess(width) <= 0), None)
    return math.inf if widest is None else float(brentq(excess, 0, widest, xtol=1e-5))
