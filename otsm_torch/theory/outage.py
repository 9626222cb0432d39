"""The limit of a coded link: how often the channel cannot carry its rate."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..channel.noise import check_snrs
from ..estimation.observation import Observation
from ..hardware.impairment import PLACES
from ..kernels.banded import log_determinant
from ..link.checks import taps_per_frame
from ..link.link import Link
from ..support.errors import check_count, check_kind, quietly
from ..support.seeding import Purpose, generator_for

FRAMES = 2000
_TAPS_AT_ONCE = 2**20
_HARDWARE = "amplifier", "predistorter", "peak_reducer", *PLACES


@torch.no_grad()
def outage(link: Link, snr_db: float | Sequence[float], *, frames: int = FRAMES, seed: int = 0) -> Tensor:
    r"""The share of frames whose channel cannot carry the link's information bits, at each SNR.

    $$\log_2 \det(I + A^H A / N_0) < \text{the frame's information bits}$$

    The left side is what white Gaussian symbols could carry, with the channel given and with ideal hardware. The link's
    pulse, pilots, prefixes and antennas all count.

    Example:
        >>> outage(Link(code=LDPC()), [0, 10], frames=100)
        tensor([0.7100, 0.0000], dtype=torch.float64)

    Args:
        link: Its code, if any, sets the rate.
        snr_db: The points, as 1/N0.
        frames: How many channels to draw. Every SNR has the same ones.
        seed: Fixes those draws.
    """
    check_kind("link", link, Link, "Link()")
    check_count("frames", frames, 1, 10**8)
    snrs_db = check_snrs(snr_db)
    ideal = ideal_twin(link)
    needed_bits = link.spectral_efficiency * link.samples_per_frame
    at_once = max(1, _TAPS_AT_ONCE // taps_per_frame(ideal))

    lost = torch.zeros(len(snrs_db), dtype=torch.float64)
    for batch, first in enumerate(range(0, frames, at_once)):
        draws = ideal.draw(min(at_once, frames - first), 0, generator_for(Purpose.MEASURING, seed, batch=batch))
        for index, snr in enumerate(snrs_db):
            observation = ideal(draws._replace(snr_db=draws.snr_db + snr)).observation
            lost[index] += (carried_bits(observation) < needed_bits).sum()
    return lost / frames


def ideal_twin(link: Link) -> Link:
    """The link with the channel given, and with no hardware that distorts. A receiver might undo that."""
    with quietly():
        return link.with_known_channel().replace(**dict.fromkeys(_HARDWARE))


def carried_bits(observation: Observation) -> Tensor:
    """log2 det(I + AᴴA / N0), ``(frame,)``. U drops out, for it is unitary on the columns of A that are not empty."""
    assert observation.thermal_variance is not None
    matrix = observation.matrix
    deviation = observation.thermal_variance.double().sqrt().view(-1, *[1] * (matrix.taps.ndim - 1))
    by_slot = log_determinant(matrix.with_taps(matrix.taps / deviation))
    return by_slot.reshape(len(observation), -1).sum(1) / math.log(2)
