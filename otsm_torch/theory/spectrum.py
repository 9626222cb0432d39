"""A link's mean power spectrum in closed form. Frequencies are in bandwidths B = MΔf from the band's centre."""

import math

import torch
from torch import Tensor

from ..errors import check_kind, check_number
from ..link import Link
from ..windows.quadrature import EXCESS_BANDWIDTH, FLOOR, Quadrature, band_edge
from ..windows.root_raised_cosine import RootRaisedCosine


def _sampled(link: Link, panels_a_sample: int = 4) -> tuple[Quadrature, Tensor]:
    check_kind("link", link, Link, "Link(window=Hann())")
    slot = link.transmitter.slot
    quadrature = Quadrature(slot, link.transmitter.overlap, link.transmitter.like.device, panels_a_sample)
    return quadrature, link.window.shape(quadrature.u, slot)[None]


def oobe_db(link: Link, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
    """The share of all power that lies further than (1 + excess_bandwidth) B/2 from the centre, in dB.

    Example:
        >>> round(float(oobe_db(Link())), 2)
        -18.57
    """
    quadrature, window = _sampled(link)
    if isinstance(link.window, RootRaisedCosine):
        return 10 * window.new_tensor(1 - link.window.within(band_edge(excess_bandwidth))).clamp_min(FLOOR).log10()
    return quadrature.oobe_db(window[0], excess_bandwidth)


def aclr_db(link: Link, excess_bandwidth: float = EXCESS_BANDWIDTH) -> Tensor:
    """The power in the central B over the power in the B that starts at the OOBE's edge, in dB."""
    (quadrature, window), edge = _sampled(link), band_edge(excess_bandwidth)
    central, near, far = (quadrature.within(window, each)[0, 0] for each in (0.5, edge, edge + 1))
    if isinstance(link.window, RootRaisedCosine):
        central, near, far = window.new_tensor([link.window.within(each) for each in (0.5, edge, edge + 1)])
    return -10 * ((far - near) / 2 / central).clamp_min(FLOOR).log10()


def power_density(link: Link, span: float = 6.0) -> tuple[Tensor, Tensor]:
    """Frequencies out to ``span`` bandwidths, and the power density there in dB. Its integral over them is 1."""
    quadrature, window = _sampled(link, 2 * math.ceil(check_number("span", span, 0.5, 64)))
    size = link.delay_bins
    reach, resolution = math.ceil(span * size), 8 if size <= 128 else 4
    density = quadrature.density(window[0], reach, resolution) / quadrature.total(window)[0, 0]
    frequency = torch.linspace(-reach / size, reach / size, len(density), dtype=torch.float64, device=density.device)
    if isinstance(link.window, RootRaisedCosine):
        density = link.window.response(frequency).square()
    return frequency, 10 * density.clamp_min(1e-30).log10()
