"""A link as a radio needs it, and what the synchroniser may know of it."""

import math

import numpy as np
import torch
from torch import Generator

from ..coding.base import Code
from ..coding.nr import NRLDPC
from ..estimation.known import KnownChannel
from ..hardware.impairment import PLACES
from ..hardware.sampler import Sampler
from ..link.link import Link
from ..support.arithmetic import power
from ..support.errors import SettingError, quietly, warn
from ..support.seeding import random_bits
from ..sync.pattern import RATE, Pattern
from ..waveform.framing import Framing
from .packets import SMALLEST_PACKET

EARLY = 0.5  # The receiver looks for paths from so many symbols before the first one is due.
_LONGEST_BLOCK = 3840  # The message bits that a block of the 5G code holds at any rate.
_BAND_POWER = 0.999
_WIDEST_BAND = 1.5  # The sidelobes of a plain window hold more than the rest, and no radio sends them.
_TRIAL_DRAWS = 256


def for_the_air(link: Link) -> Link:
    """The link with framing, two samples a symbol, one antenna, and whole codewords in each frame.

    It drops the stages that only imitate a radio's faults, for the radio brings its own.
    """
    if link.transmitter.pilots is None:
        raise SettingError(
            "a modem must estimate its channel, and this link has no pilots: "
            "use the run modem, or a link with link.pilots, such as SuperimposedPilots()"
        )
    changes = {
        "framing": _long_enough(link),
        "sampler": Sampler(rate=RATE, timing_offset=EARLY),
        "code": _code_for_one_frame(link),
        "phase_known": False,
        "receive_antennas": 1,
        **dict.fromkeys(PLACES),
    }
    if isinstance(link.estimator, KnownChannel):
        changes |= {"estimator": None, "gain_error_variance": 0.0}
    with quietly():
        link = link.replace(**changes)
    if packet_bytes(link) < SMALLEST_PACKET:
        raise SettingError(
            f"a frame of this link carries {packet_bytes(link)} bytes, and a packet needs {SMALLEST_PACKET}: "
            "raise link.delay_bins or link.sequency_bins"
        )
    return link


def _long_enough(link: Link) -> Framing:
    """The link's own guard, if it is longer than the least that this receiver needs."""
    if link.framing is None or link.framing.guard is None:
        return Framing()
    with quietly():
        least = link.replace(framing=Framing(), sampler=Sampler(rate=RATE, timing_offset=EARLY))
    return link.framing if link.framing.guard + link.transmitter.layout.body > least.samples_per_frame else Framing()


def _code_for_one_frame(link: Link) -> Code:
    """A frame must decode by itself, because its neighbours may be lost."""
    bits = link.bits_per_frame
    if link.code is not None and bits % link.code.n == 0:
        return link.code
    rate = 0.5 if link.code is None else min(link.code.k / link.code.n, 0.9)
    blocks = math.ceil(rate * bits / _LONGEST_BLOCK)
    while bits % blocks:
        blocks += 1
    length = bits // blocks
    code = NRLDPC(max(12, round(rate * length)), max(24, length))
    if link.code is not None:
        warn(f"link.code's {link.code.n} bits do not fill a frame of {bits} evenly, so the modem uses {code}")
    return code


def message_bits(link: Link) -> int:
    """In one frame, before the code."""
    assert link.code is not None
    return link.bits_per_frame // link.code.n * link.code.k


def packet_bytes(link: Link) -> int:
    return message_bits(link) // 8


@torch.no_grad()
def pattern_of(link: Link) -> Pattern:
    transmitter = link.transmitter
    pilot = link.model.sent_pilot
    assert pilot is not None

    paths = link.channel.sample(_TRIAL_DRAWS, link.delay_bins, link.sequency_bins, Generator().manual_seed(0))
    delays = paths.delays.numpy()
    powers = power(paths.gains).numpy()
    mean_delay = float(np.average(delays, weights=powers))
    frame_over_period = link.samples_per_frame / transmitter.layout.doppler_period
    return Pattern(
        pilot=pilot[0].cpu().numpy().astype(np.complex64),
        bandwidth=_bandwidth(link),
        longest_delay=link.channel.longest_delay(link.delay_bins),
        mean_delay=mean_delay,
        delay_spread=math.sqrt(np.average(np.square(delays - mean_delay), weights=powers)),
        max_doppler=link.channel.largest_doppler(link.delay_bins, link.sequency_bins) * frame_over_period,
        slots=link.sequency_bins,
    )


def _bandwidth(link: Link, oversampling: int = 8) -> float:
    """The width about the carrier that holds nearly all the power that is sent, in symbol rates."""
    bits = random_bits(max(2, 2**14 // link.samples_per_frame), link.bits_per_frame, Generator().manual_seed(0))
    sent = link.transmit(bits, oversampling)
    density = power(torch.fft.fft(sent)).sum(0).cpu()
    frequency = torch.fft.fftfreq(len(density), 1 / oversampling)
    distance, order = frequency.abs().sort()
    within = density[order].cumsum(0) / density.sum()
    return min(2 * float(distance[within >= _BAND_POWER][0]), _WIDEST_BAND)
