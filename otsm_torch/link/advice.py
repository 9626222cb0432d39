"""Warnings about settings that work together, but hardly as their user means them to."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import torch

from ..channel.tdl import TDL
from ..estimation.known import KnownChannel
from ..support.errors import warn
from ..support.idle import warn_if_changed

if TYPE_CHECKING:
    from .link import Link

Idle = Callable[..., None]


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
