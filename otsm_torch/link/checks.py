"""The settings that a link refuses together before any work starts, and those that work, but hardly as they are meant.

Parts whose weights can change after a link is built are checked again. None of them may gain power for free.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import torch
from torch import Generator, nn

from ..channel.continuous import reached_rows
from ..channel.paths import MAX_DELAY, PathModel
from ..channel.tdl import TDL
from ..coding.base import Code
from ..estimation.base import Estimator
from ..estimation.known import KnownChannel
from ..hardware.amplifiers import Amplifier
from ..hardware.impairment import PLACES, Disturbance, impair, possible_parts, wanted_rate
from ..hardware.oscillator import Oscillator
from ..hardware.peaks import ClipAndFilter
from ..hardware.predistorters import Predistorter
from ..hardware.sampler import Sampler
from ..hardware.signal import Signal
from ..kernels.banded import MOST_SPARSE_SHARE, SHORTEST_SPARSE_REACH
from ..mapping.constellation import Constellation
from ..mapping.index_modulation import IndexModulation
from ..support.arithmetic import power
from ..support.errors import SettingError, check_count, check_kind, warn
from ..support.idle import warn_if_changed
from ..support.memo import state_of
from ..waveform.base import spreading_of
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
Idle = Callable[..., None]
_PROBE_SAMPLES = 2**14
_TOLERANCE_DB = 0.2
_CONSTELLATION_TOLERANCE = 1e-2  # Half precision rounds by less than this.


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


def tells_disturbances(link: Link) -> bool:
    return isinstance(link.estimator, KnownChannel) and link.estimator.disturbances


def _check_told(link: Link) -> None:
    if link.receiver.receive_window:
        raise SettingError("link.receive_window does not work with estimator.disturbances: leave out one of them")
    for place in PLACES:
        for part in possible_parts(getattr(link, place)):
            is_told = place == "after_noise" and type(part).forward is Disturbance.forward
            if not is_told:
                raise SettingError(
                    "estimator.disturbances tells of Impulses, Tone, Neighbour and ADC in link.after_noise, and "
                    f"link.{place} has {type(part).__name__}: leave out one of them"
                )


def _check_estimator(link: Link) -> None:
    if tells_disturbances(link):
        _check_told(link)
    if isinstance(link.estimator, KnownChannel):
        return
    if link.transmitter.pilots is None:
        raise SettingError(f"link.estimator {type(link.estimator).__name__} needs link.pilots: give SuperimposedPilots")
    if link.receiver.receive_window or link.gain_error_variance:
        raise SettingError(
            "link.receive_window and link.gain_error_variance need a receiver with a given channel, "
            "and this one estimates it: leave them out"
        )
    link.model.check_size()
    link.estimator._check_size(link.model)


@torch.no_grad()
def warn_of_settings(link: Link, defaults: type, phase_noise_deg2: float) -> None:
    """``defaults`` is the class whose constructor has the link's default settings."""
    if link.transmitter.like.is_meta:
        return
    idle = partial(warn_if_changed, defaults, "link.")
    _of_erased_rows(link)
    _of_the_phase(link, idle, phase_noise_deg2)
    _of_the_windows(link, idle)
    if link.receive_antennas == 1:
        idle("with one antenna", antenna_correlation=link.antenna_correlation)
    if link.sampler is not None and isinstance(link.channel, TDL) and link.channel.sinc_span:
        warn_if_changed(TDL, "channel.", "beside link.sampler, which delays exactly", sinc_span=link.channel.sinc_span)


def _of_erased_rows(link: Link) -> None:
    if link.sampler is not None:  # Between the sample instants every row is sent.
        return
    slot = link.transmitter.slot
    is_sent = link.transmitter.samples().view(-1, slot.length).any(0)
    erased = slot.data_rows - int(is_sent[: slot.data_rows].sum())
    if erased:
        warn(
            f"{type(link.window).__name__} with sampling {slot.sampling} is zero on {erased} of {slot.data_rows} delay "
            f"rows. Their bits are never sent: the uncoded BER has a floor of {erased / slot.data_rows / 2:.3g}"
        )


def _of_the_phase(link: Link, idle: Idle, phase_noise_deg2: float) -> None:
    phase_is_given = link.phase_known and isinstance(link.estimator, KnownChannel)
    has_offset = link.sampler is not None and link.sampler.frequency_offset != 0
    cure = "while phase_known is true: set link.phase_known to false"
    if has_offset and phase_is_given:
        warn(f"sampler.frequency_offset has no effect on the BER {cure}")
    if link.oscillator is not None:
        idle("beside link.oscillator", phase_noise_deg2=phase_noise_deg2)
        if phase_is_given:
            warn(f"link.oscillator has no effect on the BER {cure}")
        if spacing_hz := getattr(link.channel, "spacing_hz", None):
            rate_hz = link.delay_bins * spacing_hz
            if not math.isclose(rate_hz, link.oscillator.sample_rate_hz, rel_tol=1e-6):
                warn(f"the channel's sample rate is {rate_hz:g} Hz: set oscillator.sample_rate_hz to the same")
    elif isinstance(link.estimator, KnownChannel) and not (phase_noise_deg2 or has_offset):
        idle("while phase_noise_deg2 is 0", phase_known=link.phase_known)
    elif phase_is_given and phase_noise_deg2:
        idle(f"on the BER {cure}", phase_noise_deg2=phase_noise_deg2)


def _of_the_windows(link: Link, idle: Idle) -> None:
    if not link.receiver.receive_window:
        idle("while receive_window is false", noise=link.noise)
    elif link.noise == "physical" and link.transmitter.samples().all():
        warn("link.receive_window has no effect on the BER while link.noise is physical: the detector undoes it")
    settings = {"normalize": link.transmitter.normalize, "sampling": link.transmitter.slot.sampling}
    idle(f"on {type(link.window).__name__}", **{name: settings[name] for name in link.window._IDLE_SETTINGS})


class LearnedParts:
    """Checks each part again whenever it has changed: by training, by loading weights, or by being assigned."""

    def __init__(self) -> None:
        self._checked: dict[str, Hashable] = {}
        self._warned: set[str] = set()

    @torch.no_grad()
    def check(self, link: Link) -> None:
        if link.transmitter.like.is_meta:
            return
        checks: dict[str, tuple[nn.Module | None, Callable[[Link], None]]] = {
            "waveform": (link.transmitter.waveform, _check_waveform),
            "modulation": (link.mapping, _check_mapping),
            "window": (link.window, self._check_window),
            **{place: (getattr(link, place), partial(self._check_impairment, name=place)) for place in PLACES},
        }
        for name, (part, check) in checks.items():
            state = state_of([part])
            if part is not None and self._checked.get(name) != state:
                check(link)
                self._checked[name] = state

    def _warn_once(self, name: str, message: str) -> None:
        if name not in self._warned:
            self._warned.add(name)
            warn(message)

    def _check_window(self, link: Link) -> None:
        transmitter = link.transmitter
        samples = transmitter.samples()
        outline = transmitter.shaper.outline(4)[1]
        if not (samples.isfinite().all() and samples.any() and outline.isfinite().all()):
            raise SettingError("link.window is zero or not finite at the sample instants: change it or link.sampling")
        if transmitter.normalize == "peak":
            gain_db = 10 * (samples.square().sum() / transmitter.slot.length / transmitter.layout.body_power).log10()
            if gain_db > _TOLERANCE_DB:
                self._warn_once(
                    "window",
                    f"link.window sends {gain_db:.1f} dB more power than the SNR assumes, because link.normalize is "
                    "peak: set it to energy",
                )

    def _check_impairment(self, link: Link, name: str) -> None:
        """What a stage f makes of the signal s is (f(s) - f(-s)) / 2. An interferer that it adds drops out of that."""
        stage = getattr(link, name)
        chain = link.transmit_chain
        rate = wanted_rate(name, stage) or 1
        symbols = chain.random_symbols(max(1, _PROBE_SAMPLES // link.samples_per_frame), Generator())
        samples = link.transmitter.forward(symbols) if rate == 1 else link.transmitter.oversampled(symbols, rate)
        global_state = torch.get_rng_state()
        with torch.random.fork_rng([]):
            of_signal = impair(name, stage, Signal(samples, rate, chain.joins), Generator()).samples
            uses_global_generator = not torch.equal(global_state, torch.get_rng_state())
        of_negative = impair(name, stage, Signal(-samples, rate, chain.joins), Generator()).samples
        change_db = 10 * (power((of_signal - of_negative) / 2).mean() / power(samples).mean()).log10()
        if name != "after_noise" and not abs(change_db) < _TOLERANCE_DB:  # There, the noise changes with the signal.
            self._warn_once(
                name,
                f"link.{name} changes the signal's mean power by {change_db:.1f} dB, and the SNR still assumes a power "
                "of 1: scale its output to the power of its input",
            )
        if uses_global_generator:
            self._warn_once(
                f"{name}'s generator",
                f"link.{name} draws from torch's global generator, so sweeps will not repeat: "
                "take a generator argument",
            )


def _check_waveform(link: Link) -> None:
    transmitter = link.transmitter
    spreading_of(transmitter.waveform, transmitter.slots, transmitter.slot, link.window, transmitter.continuous)


def _check_mapping(link: Link) -> None:
    constellation = getattr(link.mapping, "constellation", link.mapping)
    if not isinstance(constellation, Constellation):
        return
    constellation.check()
    mean_power = float(power(constellation.points()).mean())
    if not abs(mean_power - 1) < _CONSTELLATION_TOLERANCE:
        raise SettingError(
            f"link.modulation {type(constellation).__name__} has a mean power of {mean_power:.3g}, and the SNR assumes "
            "1: divide its points by the root of their mean power, as LearnedConstellation does"
        )
