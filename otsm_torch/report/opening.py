"""The lines that every command opens with: what link it simulates, and what the receiver is given."""

import textwrap
from collections.abc import Iterable

from torch import nn

from ..detection.joint import JointEP
from ..detection.loop import TakesSteps
from ..detection.told import ToldEP
from ..estimation.known import KnownChannel
from ..estimation.prior import ChannelPrior
from ..estimation.sparse import usual_prior
from ..link.link import Link
from ..support.described import arguments_of
from .words import detector_label, listed, modulation_words, part_words, window_label

_WIDTH = 110
_INDENT = 10
_HARDWARE = ("peak_reducer", "predistorter", "amplifier", "before_channel")


def opening_lines(link: Link, detector: nn.Module | None, varied: str = "") -> str:
    """``varied`` says what the command changes from case to case."""
    lines = {
        "Link": _signal(link),
        "Hardware": ", then ".join(part_words(part) for name in _HARDWARE if (part := getattr(link, name)) is not None),
        "Channel": _channel(link),
        "Receiver": _receiver(link, detector),
        "SNR": _snr(link),
        "Cases": varied,
    }
    described = [
        textwrap.fill(f"{text}.", _WIDTH, initial_indent=f"{heading}:".ljust(_INDENT), subsequent_indent=" " * _INDENT)
        for heading, text in lines.items()
        if text
    ]
    return "\n".join([*described, *_notes(link), ""])


def centre_notes(links: Iterable[Link]) -> list[str]:
    """What has to be said beside these links' spectra, if one of them does not lie about the carrier."""
    if not any(link.transmitter.shaper.centre for link in links):
        return []
    return ["Frequencies count from the band's centre, which under a window lies half a subcarrier below the carrier."]


def cyclic_notes(link: Link) -> list[str]:
    """What has to be said beside the spectrum of a link without framing."""
    if link.framing is not None:
        return []
    return [
        "The OOBE, ACLR and PAPR are those of one frame that repeats for ever. "
        "For those of a real stream, give --link.framing Framing."
    ]


def _signal(link: Link) -> str:
    settings = arguments_of(link)
    parts = [
        f"{part_words(link.transmitter.waveform)} at {link.spectral_efficiency:.4g} bit/s/Hz",
        f"{link.delay_bins} by {link.sequency_bins} symbols of {modulation_words(settings.get('modulation', ''))}",
        f"pulse: {window_label(link)}",
        *(part_words(settings[name]) for name in ("index_modulation", "pilots") if settings.get(name) is not None),
        _framing(link),
        "no code" if link.code is None else f"a code of {link.code.k} bits in {link.code.n}",
    ]
    return "; ".join(parts)


def _framing(link: Link) -> str:
    if link.framing is None:
        return "cyclic frames"
    guard = link.samples_per_frame - link.sequency_bins * link.transmitter.slot.length
    return f"frames in a stream, with a guard of {guard} samples"


def _channel(link: Link) -> str:
    parts = [part_words(link.channel)]
    if link.after_channel is not None:
        parts.append(part_words(link.after_channel))
    if link.after_noise is not None:
        parts.append(f"after the noise, {part_words(link.after_noise)}")
    if link.oscillator is not None:
        parts.append(f"phase noise from {part_words(link.oscillator)}")
    elif variance_deg2 := arguments_of(link).get("phase_noise_deg2", 0):
        parts.append(f"phase noise of {variance_deg2:g} deg² a sample")
    else:
        parts.append("no phase noise")
    return "; ".join(parts)


def _receiver(link: Link, detector: nn.Module | None) -> str:
    parts = [] if detector is None else [detector_label(detector)]
    parts.append("on the grid" if link.sampler is None else f"off the grid, with {part_words(link.sampler)}")
    if link.receive_antennas > 1:
        parts.append(f"{link.receive_antennas} antennas")

    given = ["the frame's start", "the noise level"]
    if link.amplifier is not None:
        given.append("the amplifier's curve")
    if not isinstance(link.estimator, KnownChannel):
        return f"{'; '.join(parts)}. It is given {listed(given)}. {_estimation(link, detector)}"
    error = f" (with gain errors of variance {link.gain_error_variance:g})" if link.gain_error_variance else ""
    given.append(f"the channel{error}")
    given.append("the phase" if link.phase_known else "only the first value of the phase")
    if isinstance(detector, ToldEP):
        given.append("what disturbed each frame")
    return f"{'; '.join(parts)}. It is given {listed(given)}"


def _estimation(link: Link, detector: nn.Module | None) -> str:
    estimator = link.estimator
    may_read_samples_alone = detector is not None and detector.state_dict() and not isinstance(detector, TakesSteps)
    subject = "Unless it reads the raw samples alone, it" if may_read_samples_alone else "It"
    words = f"{subject} estimates the channel and the phase from the pilots, by {type(estimator).__name__}"
    if isinstance(estimator, ChannelPrior):
        return f"{words}, with {estimator._prior_words()}"
    if isinstance(detector, JointEP):
        return f"{words}, and in the loop with {usual_prior(link.channel, link.delay_bins)._prior_words()}"
    return words


def _snr(link: Link) -> str:
    """Nothing, where the SNR pays for all that is sent."""
    if link.transmitter.pilot_snr_db is None:
        return ""
    return (
        "of the data alone: a data symbol's energy over N0. "
        f"The pilot has {link.transmitter.pilot_snr_db:g} dB over the same N0. "
        "Neither the SNR nor Eb/N0 pays for the pilot or for any guard"
    )


def _notes(link: Link) -> list[str]:
    """What the parts that read a file took it for."""
    mask = getattr(getattr(link.window, "limit", None), "mask", None)
    parts = (link.window, mask, link.amplifier, link.channel, link.code)
    return [note for part in parts if isinstance(note := getattr(part, "note", None), str) and note]
