"""From messages to the bits of frames, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import torch
from torch import Generator, Tensor

from ..coding.base import Code
from ..coding.decoder import Decoder
from ..coding.interleaver import Interleaver
from ..coding.turbo import turbo_decode
from ..estimation.observation import Observation
from ..support.errors import SettingError, check_bits, check_count, check_kind
from ..support.seeding import random_bits

if TYPE_CHECKING:
    from .link import Link


def interleaver_of(link: Link) -> Interleaver:
    if link.code is None:
        raise SettingError("this link has no code: give it one, such as link.replace(code=LDPC())")
    return Interleaver(link.code.n, link.bits_per_frame, link.code.interleaved)


def codewords_of(code: Code, messages: Tensor) -> Tensor:
    codewords = code.encode(messages)
    if codewords.shape != (len(messages), code.n):
        raise SettingError(f"link.code {type(code).__name__}: encode must return the shape (codewords, {code.n})")
    check_bits("codewords", codewords)
    return codewords


def encode(link: Link, messages: Tensor) -> Tensor:
    """``(codewords, k)`` messages to ``(frames, bits_per_frame)`` bits.

    Codewords of fixed random messages fill the last frame, so that its bits stay random, and so that a receiver that
    decodes all of it finds only codewords.
    """
    interleaver = interleaver_of(link)
    assert link.code is not None
    if messages.ndim != 2 or messages.shape[1] != link.code.k or not len(messages):
        raise SettingError(f"messages must have the shape (codewords, {link.code.k}), got {tuple(messages.shape)}")
    check_bits("messages", messages)
    frames = interleaver.frames_for(len(messages))
    generator = Generator().manual_seed(0)
    spare = frames * link.bits_per_frame // link.code.n - len(messages)
    fillers = random_bits(spare, link.code.k, generator).to(messages.device)
    codewords = codewords_of(link.code, torch.cat([messages.to(fillers), fillers])).to(fillers)
    return interleaver.interleave(codewords, random_bits(frames, link.bits_per_frame, generator).to(fillers))


def decode(
    link: Link, observation: Observation, detector: Callable[..., Tensor], decoder: Decoder | None, count: int | None
) -> Tensor:
    """The LLRs of the first ``count`` messages in those frames; by default of all."""
    interleaver = interleaver_of(link)
    assert link.code is not None
    check_kind("observation", observation, Observation, "link.receive(samples)")
    held = len(observation) * link.bits_per_frame // link.code.n
    if not held:
        raise SettingError(f"a codeword takes {interleaver.frames_for(1)} frames, got {len(observation)}: give more")
    count = held if count is None else check_count("codewords", count, 1, held)
    return turbo_decode(observation[: interleaver.frames_for(count)], count, link.code, detector, decoder)
