"""A loss of your own.

otsm train --training.loss my_loss.WorstFrames --training.loss.share 0.1
"""

import torch
from torch import Tensor

import otsm_torch as otsm


class WorstFrames(otsm.Loss):
    """The cross-entropy of the worst frames of each batch alone.

    Args:
        share: How many of them count.
    """

    def __init__(self, share: float = 0.25) -> None:
        super().__init__()
        self.share = share

    def forward(self, llr: Tensor, frames: otsm.Frames, link: otsm.Link) -> Tensor:
        by_frame = torch.nn.functional.softplus(llr * (2.0 * frames.bits - 1)).mean(1)
        return by_frame.topk(max(1, round(self.share * len(llr)))).values.mean()
