"""Checking the parts whose weights can change after a link is built. None of them may gain power for free."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Generator, nn

from ..hardware.impairment import PLACES, impair, wanted_rate
from ..hardware.signal import Signal
from ..mapping.constellation import Constellation
from ..support.arithmetic import power
from ..support.errors import SettingError, warn
from ..support.memo import state_of
from ..waveform.base import spreading_of

if TYPE_CHECKING:
    from .link import Link

_PROBE_SAMPLES = 2**14
_TOLERANCE_DB = 0.2
_CONSTELLATION_TOLERANCE = 1e-2  # Half precision rounds by less than this.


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
