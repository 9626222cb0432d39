"""The settings that a link refuses together, before any work starts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import torch

from ..channel.continuous import reached_rows
from ..channel.paths import MAX_DELAY, PathModel
from ..coding.base import Code
from ..estimation.base import Estimator
from ..estimation.classical import BasisEstimator, check_lmmse_size
from ..estimation.known import KnownChannel
from ..hardware.amplifiers import Amplifier
from ..hardware.impairment import PLACES, wanted_rate
from ..hardware.oscillator import Oscillator
from ..hardware.peaks import ClipAndFilter
from ..hardware.predistorters import Predistorter
from ..hardware.sampler import Sampler
from ..kernels.banded import MOST_SPARSE_SHARE, SHORTEST_SPARSE_REACH
from ..mapping.index_modulation import IndexModulation
from ..support.errors import SettingError, check_count, check_kind
from ..waveform.framing import Framing
from ..waveform.pilots import Pilots

if TYPE_CHECKING:
    from .link import Link

MAX_FRAME_TAPS = 2**25
MAX_SPARSE_OVERLAP = 32
MAX_SPARSE_SAMPLES = 2**17
MAX_FILTER_TAPS = 2**24
MAX_SAMPLED_WINDOW_TAPS = 2**23
MAX_SAMPLED_WINDOW_BINS = 128
_PARTS: dict[str, tuple[type, str]] = {
    "channel": (PathModel, "RandomPaths()"),
    "code": (Code, "LDPC()"),
    "index_modulation": (IndexModulation, "IndexModulation()"),
    "sampler": (Sampler, "Sampler(rate=2)"),
    "pilots": (Pilots, "SuperimposedPilots()"),
    "amplifier": (Amplifier, "Rapp(6)"),
    "predistorter": (Predistorter, "IdealPredistorter()"),
    "peak_reducer": (ClipAndFilter, "ClipAndFilter()"),
    "oscillator": (Oscillator, "Oscillator('A')"),
    "estimator": (Estimator, "KnownChannel()"),
    "framing": (Framing, "Framing()"),
}


def check_parts(settings: dict[str, Any]) -> None:
    """Refuse a name or a class where an object belongs."""
    for name, (kind, example) in _PARTS.items():
        if settings[name] is not None:
            check_kind(name, settings[name], kind, example)


def taps_per_frame(link: Link) -> int:
    """A measure of a frame's channel matrix, which sets the size of a batch.

    It depends on neither the pulse nor the guard, so that rivals get the same batches.
    """
    samples = link.transmitter.layout.body * link.receive_antennas
    if link.sampler is not None:  # As at rate 2 under a plain window.
        return 2 * samples * (link.delay_bins + math.ceil(link.channel.longest_delay(link.delay_bins)))
    dense = link.delay_bins if link.transmitter.has_prefix else 0
    return samples * (len(link.channel.offsets(link.delay_bins)) + dense)


@torch.no_grad()
def check_link(link: Link) -> None:
    if link.sampler is not None:
        _check_sampler(link)
    _check_channel(link)
    _check_hardware(link)
    _check_estimator(link)
    if link.code is not None and type(link.code).decode is not Code.decode:
        length = check_count("link.code's n", getattr(link.code, "n", 0))
        check_count("link.code's k", getattr(link.code, "k", 0), 1, length)


def check_receivable(link: Link) -> None:
    """Such a link has a spectrum and can transmit, so it is refused only when it is asked to receive."""
    if link.rate == 1 and link.transmitter.shaper.needs_oversampling:
        raise SettingError(
            f"the pulses of link.window {type(link.window).__name__} may interfere after a matched filter, and one "
            "sample a symbol would hide that: set link.sampler to Sampler(rate=2)"
        )


def _check_sampler(link: Link) -> None:
    transmitter = link.transmitter
    _check_sampled_size(link)
    if link.receiver.receive_window:
        raise SettingError("link.receive_window does not work with link.sampler: leave out one of them")
    if transmitter.slots == 1 and transmitter.overlap and link.framing is None:
        raise SettingError("with link.sampler an overlapping window needs two slots or more: raise link.sequency_bins")
    if prefix := transmitter.slot.cyclic_prefix:
        carriers = transmitter.carriers(torch.complex64)
        if not (carriers.is_meta or torch.allclose(carriers[:prefix], carriers[-prefix:], atol=1e-3)):
            raise SettingError(
                "link.sampler needs a prefix that repeats the slot's end: change link.waveform's settings"
            )


def _check_sampled_size(link: Link) -> None:
    rows = reached_rows(link.transmitter, link.rate, 0, link.channel.longest_delay(link.delay_bins))
    taps = link.delay_bins * link.sequency_bins * len(rows) * link.receive_antennas
    if link.transmitter.shaper.block == 1:  # The matrix is then a narrow band at any size.
        if taps > MAX_FILTER_TAPS:
            raise SettingError(
                f"with link.sampler and a filter a frame may have {MAX_FILTER_TAPS:,} entries in its matrix, and this "
                f"has {taps:,}: use a smaller frame or rate, a shorter filter, fewer receive_antennas, or no sampler"
            )
    elif taps > MAX_SAMPLED_WINDOW_TAPS or link.delay_bins > MAX_SAMPLED_WINDOW_BINS:
        raise SettingError(
            f"with link.sampler and a window a frame may have {MAX_SAMPLED_WINDOW_BINS} delay bins and "
            f"{MAX_SAMPLED_WINDOW_TAPS:,} entries in its matrix, and this has {link.delay_bins} and {taps:,}: "
            "use a smaller frame or rate, fewer receive_antennas, a filter such as RootRaisedCosine, or no sampler"
        )


def _check_channel(link: Link) -> None:
    if link.receive_antennas > 1 and type(link.channel).sample is not PathModel.sample:
        raise SettingError(f"{type(link.channel).__name__} gives one antenna's gains: set link.receive_antennas to 1")
    longest = link.channel.longest_delay(link.delay_bins)
    allowed = min(link.transmitter.layout.body - 1, MAX_DELAY)
    if longest > allowed:
        raise SettingError(
            f"link.channel has a delay of {longest:g} samples, and this frame allows {allowed}: "
            "lower channel.max_delay, or the delays that the channel is given"
        )
    prefix = link.transmitter.waveform.cyclic_prefix
    if prefix is not None and longest > prefix:
        raise SettingError(
            f"waveform.cyclic_prefix is {prefix}, and the channel's longest delay {longest:g} samples: raise it"
        )
    if link.sampler is not None:
        return
    taps = taps_per_frame(link)
    if link.transmitter.overlap:
        taps += taps if _overlaps_sparsely(link) else link.samples_per_frame * link.delay_bins
    if taps > MAX_FRAME_TAPS:
        cure = (
            f", or window.overlap to {MAX_SPARSE_OVERLAP} or less"
            if link.transmitter.overlap > MAX_SPARSE_OVERLAP
            else ""
        )
        raise SettingError(
            f"a frame's matrix would have {taps:,} entries, over the limit of {MAX_FRAME_TAPS:,}: "
            f"lower delay_bins, sequency_bins, receive_antennas or the channel's delays{cure}"
        )


def _overlaps_sparsely(link: Link) -> bool:
    """Whether the window's tails and the channel are so short that the solver need not store a band of a whole slot."""
    if link.receive_antennas > 1 or link.transmitter.has_prefix or link.delay_bins < SHORTEST_SPARSE_REACH:
        return False
    # An estimate has a few more diagonals than the channel, and a window may have a sample at each of its ends.
    diagonals = len(link.channel.offsets(link.delay_bins)) + 4
    overlap = link.transmitter.overlap
    has_short_tails = overlap <= MAX_SPARSE_OVERLAP and overlap + 2 <= MOST_SPARSE_SHARE * link.delay_bins
    return has_short_tails and 3 * diagonals < link.delay_bins and link.samples_per_frame <= MAX_SPARSE_SAMPLES


def _check_hardware(link: Link) -> None:
    if link.amplifier is not None and (link.receiver.receive_window or link.transmitter.normalize == "peak"):
        raise SettingError(
            "with link.amplifier the back-off sets the power, and the receiver has no window: "
            "leave out link.normalize and link.receive_window"
        )
    for name in ("amplifier", *PLACES):
        if link.transmitter.pilot_snr_db is not None and getattr(link, name) is not None:
            raise SettingError(
                f"link.{name} needs a signal of a fixed power, and pilots.pilot_snr_db changes it with the SNR: "
                "give pilots.boost_db in its place"
            )
    for place in ("after_channel", "after_noise"):
        wanted = wanted_rate(place, getattr(link, place))
        if wanted not in (None, link.rate):
            raise SettingError(
                f"link.{place} asks for {wanted} samples a symbol, and the receiver takes {link.rate}: "
                f"set link.sampler to Sampler(rate={wanted})"
            )


def _check_estimator(link: Link) -> None:
    if isinstance(link.estimator, KnownChannel):
        return
    if link.transmitter.pilots is None:
        raise SettingError(f"link.estimator {type(link.estimator).__name__} needs link.pilots: give SuperimposedPilots")
    if link.receiver.receive_window or link.gain_error_variance:
        raise SettingError(
            "link.receive_window and link.gain_error_variance need a receiver with a given channel, "
            "and this one estimates it: leave them out"
        )
    if isinstance(link.estimator, BasisEstimator):
        check_lmmse_size(link.samples_per_frame * link.rate)
    link.model.check_size()
