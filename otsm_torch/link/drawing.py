"""Drawing all that is random in a link's frames, with any codewords, and making those draws ready for it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import torch
from torch import Generator, Tensor

from ..channel.channel import CachingPaths
from ..channel.noise import one_snr_each
from ..channel.paths import Paths, gains_at_antennas
from ..coding.base import Code
from ..coding.interleaver import Interleaver
from ..estimation.base import GivenChannel
from ..hardware.impairment import Truth
from ..support.errors import SettingError, check_bits, check_count, warn
from ..support.seeding import complex_normal, random_bits
from .frames import Draws

if TYPE_CHECKING:
    from .link import Link


def antenna_axis(link: Link) -> tuple[int, ...]:
    """What a user gives and gets has an axis for the antenna only if there are several."""
    return () if link.receive_antennas == 1 else (link.receive_antennas,)


def draw(link: Link, count: int, snr_db: float | Tensor, generator: Generator) -> Draws:
    """The order of these draws is fixed: stored counts depend on it."""
    snrs = one_snr_each(snr_db, check_count("count", count, 0))
    samples = link.samples_per_frame * link.rate
    paths = link.channel.sample(count, link.delay_bins, link.sequency_bins, generator)
    if link.receive_antennas > 1:
        gains = gains_at_antennas(link.channel, paths, link.receive_antennas, link.antenna_correlation, generator)
        paths = paths._replace(gains=gains)
    return Draws(
        paths=paths,
        gain_errors=complex_normal(paths.gains.shape, generator),
        phase=link.phase_noise.sample((count, samples), generator),
        noise=link.thermal_noise.sample((count, *antenna_axis(link), samples), generator),
        bits=random_bits(count, link.bits_per_frame, generator),
        snr_db=snrs.to(generator.device).clone(),
    )


def with_codewords(link: Link, drawn: int, kept: int, snr_db: float, generator: Generator) -> tuple[Draws, Tensor]:
    """Draws for so many codewords, cut to the first ``kept`` and carrying them; and their messages."""
    code, interleaver = coding_of(link)
    draws = link.draw(interleaver.frames_for(check_count("count", drawn)), snr_db, generator)
    draws = draws.map(lambda tensor: tensor[: interleaver.frames_for(kept)])
    messages = random_bits(drawn, code.k, generator)[:kept]
    codewords = codewords_of(code, messages).to(draws.bits)
    return draws._replace(bits=interleaver.interleave(codewords, draws.bits)), messages


def prepared_for(link: Link, draws: Draws) -> Draws:
    """The draws on the link's device and in its precision, with the same axes on every part of the paths."""
    if draws.noise.shape[1:-1] != antenna_axis(link):
        raise SettingError(
            f"these draws are not for link.receive_antennas of {link.receive_antennas}: draw them from this link"
        )
    if draws.noise.shape[-1] != link.samples_per_frame * link.rate:
        raise SettingError(
            f"these draws have {draws.noise.shape[-1]} samples a frame, and this link, with its sampler and any guard, "
            f"has {link.samples_per_frame * link.rate}: draw them from this link"
        )
    if draws.phase.dtype in (torch.float16, torch.bfloat16):
        warn("half precision has rounded the draws' phases, delays and SNRs: use bf16-mixed, and not bf16-true")
    device = link.transmitter.like.device
    real = link.transmitter.dtype

    def moved(tensor: Tensor) -> Tensor:
        if tensor.is_complex():
            return tensor.to(device, real.to_complex())
        return tensor.to(device, real if tensor.is_floating_point() else tensor.dtype)

    draws = draws.map(moved)
    gains, delays, dopplers = draws.paths
    if link.receive_antennas > 1:  # The antennas share the delays and the Dopplers.
        delays = delays[:, None].expand(gains.shape)
        dopplers = dopplers[:, None].expand(gains.shape)
    paths = CachingPaths.of(Paths(gains, delays, dopplers), link.channel.offsets(link.delay_bins))
    return draws._replace(paths=paths)


def true_phase(link: Link, draws: Draws) -> Tensor:
    """The oscillator's phase, and the ramp of any carrier offset."""
    if link.sampler is None or not link.sampler.frequency_offset:
        return draws.phase
    return draws.phase + link.sampler.ramp(draws.phase, link.transmitter.layout.doppler_period)


def given_channel(link: Link, draws: Draws, truth: Truth | None) -> GivenChannel:
    """As much of the draws as a receiver without pilots is given."""
    paths = draws.paths
    phase = true_phase(link, draws)
    if link.gain_error_variance:
        deviations = (phase.new_tensor(link.channel.powers) * link.gain_error_variance).sqrt()
        paths = Paths(paths.gains + deviations * draws.gain_errors, paths.delays, paths.dopplers)
    return GivenChannel(paths, phase if link.phase_known else phase[:, :1], link.gain_error_variance, truth)


def coding_of(link: Link) -> tuple[Code, Interleaver]:
    if link.code is None:
        raise SettingError("this link has no code: give it one, such as link.replace(code=LDPC())")
    return link.code, Interleaver(link.code.n, link.bits_per_frame, link.code.interleaved)


def codewords_of(code: Code, messages: Tensor) -> Tensor:
    codewords = code.encode(messages)
    if codewords.shape != (len(messages), code.n):
        raise SettingError(f"link.code {type(code).__name__}: encode must return the shape (codewords, {code.n})")
    check_bits("codewords", codewords)
    return codewords
