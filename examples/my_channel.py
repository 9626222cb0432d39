"""A channel of your own.

otsm simulate --link.channel my_channel.Railway --link.channel.doppler 3
"""

import torch
from torch import Generator, Tensor

import otsm_torch as otsm


class Railway(otsm.PathModel):
    """A train between two masts: one path from ahead, and a later one from behind.

    Args:
        doppler: In bins of 1/(NT).
    """

    def __init__(self, doppler: float = 2.0) -> None:
        super().__init__(powers=[1, 0.5], rician_k=5)
        self.doppler = doppler

    def longest_delay(self, delay_bins: int) -> float:
        return 4

    def geometry(self, count: int, delay_bins: int, slots: int, generator: Generator) -> tuple[Tensor, Tensor]:
        later = 1 + 3 * torch.rand(count, 1, generator=generator)
        return later * torch.tensor([0, 1]), torch.tensor([self.doppler, -self.doppler]).repeat(count, 1)
