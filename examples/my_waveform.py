"""A waveform of your own. It needs only a unitary `modulate`: the inverse and the detectors follow from it.

otsm simulate --link.waveform my_waveform.Chirped --detector EP
"""

import torch
from torch import Tensor, nn

import otsm_torch as otsm


class Chirped(otsm.Waveform):
    """OTFS with each slot turned by a chirp, whose rate can learn.

    Args:
        rate: The chirp's first rate, in radians a slot squared.
    """

    def __init__(self, rate: float = 0.2) -> None:
        super().__init__()
        self.rate = nn.Parameter(torch.tensor(rate))

    def modulate(self, symbols: Tensor) -> Tensor:
        slots = torch.fft.ifft(symbols, dim=-2, norm="ortho")
        number = torch.arange(slots.shape[-2], device=slots.device)[:, None]
        return slots * torch.exp(1j * self.rate * number**2)
