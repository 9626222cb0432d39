"""A disturbance of your own, which run robust has never met, and no classical rule here knows.

otsm train --config robust --run robust --link.after_noise my_disturbance.Overdriven --trainer.max_epochs 2
"""

import torch
from torch import Tensor

import otsm_torch as otsm


class Overdriven(otsm.Impairment):
    """A receiver's amplifier that is driven too hard: it flattens large samples, and turns their phase."""

    def __init__(self, limit: float = 1.0, turn_rad: float = 0.4) -> None:
        super().__init__()
        self.limit = limit
        self.turn_rad = turn_rad

    def forward(self, samples: Tensor) -> Tensor:
        drive = samples.abs().square() / self.limit**2
        saturation = drive / (1 + drive)
        return samples * (1 - saturation).sqrt() * torch.exp(1j * self.turn_rad * saturation)
