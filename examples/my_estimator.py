"""A channel estimator of your own.

otsm simulate --link.pilots SuperimposedPilots --link.estimator my_estimator.Correlator --link.channel.max_doppler 0
"""

from torch import Tensor

import otsm_torch as otsm


class Correlator(otsm.Estimator):
    """One constant gain for each delay, from its correlation with the pilot. It suits a channel at rest.

    Args:
        shrink: Scales the gains towards zero.
    """

    def __init__(self, shrink: float = 0.9) -> None:
        super().__init__()
        self.shrink = shrink

    def estimate(self, received: Tensor, model, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
        pilots = model.delayed_pilots()  # (delay, samples)
        energy = pilots.abs().square().sum(-1)
        gains = self.shrink * received @ pilots.mH / energy
        # The data and the noise both disturb each correlation.
        disturbance = 1 - model.pilot_share + noise_variance
        return gains[..., None], disturbance * (1 / energy).sum()
