"""Generators that depend only on what they are for, so any batch can be drawn again anywhere."""

import enum
import math
import zlib
from collections.abc import Sequence

import numpy as np
import torch
from torch import Generator, Tensor

from .errors import check_count


class Purpose(enum.IntEnum):
    """Draws for different purposes never share a seed."""

    MEASURING = 0
    TRAINING = 1
    VALIDATION = 2
    TUNING = 3
    EXPORT = 4
    PROGRESS = 5


def generator_for(purpose: Purpose, seed: int, *key: int, batch: int = 0) -> Generator:
    """The generator of one batch of the stream named by ``seed`` and ``key``."""
    stream = np.random.SeedSequence(check_count("seed", seed, 0, 2**63), spawn_key=key).generate_state(1)
    # torch keeps 32 bits of a seed. Counting up from the stream's hash, no two of its batches can meet.
    number = (int(stream[0]) + batch) % 2**29
    return Generator().manual_seed(8 * number + purpose)  # The lowest three bits hold the purpose.


def from_global_seed() -> Generator:
    """A new generator that ``torch.manual_seed`` fixes."""
    return Generator().manual_seed(int(torch.randint(2**62, (), device="cpu")))


def fork(generator: Generator, stream: int) -> Generator:
    """A generator that this one's state fixes, without drawing from it. So a new random part moves no older draw."""
    state = generator.get_state().numpy().tobytes()
    return Generator(generator.device).manual_seed(zlib.crc32(state, stream))


def complex_normal(shape: Sequence[int], generator: Generator) -> Tensor:
    """CN(0, 1), on the generator's device."""
    return torch.randn(*shape, dtype=torch.complex64, generator=generator, device=generator.device)


def random_bits(count: int, length: int, generator: Generator) -> Tensor:
    """``(count, length)`` fair bits as uint8, eight from each random number."""
    device = generator.device
    shape = count, 1, math.ceil(length / 8)
    octets = torch.randint(256, shape, dtype=torch.uint8, generator=generator, device=device)
    shifts = torch.arange(8, dtype=torch.uint8, device=device)[:, None]
    bits = (octets >> shifts) & 1
    return bits.flatten(1)[:, :length]
