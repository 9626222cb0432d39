"""OAMP-Net2, of He, Wen, Jin and Li (2020), on the banded solver.

For r = H x + n with K symbols, each layer takes the last one's symbols x, and has four weights γ, θ, φ and ξ:

    v = (|r - H x|² - the noise's energy) / tr HᴴH        one variance for the frame
    W = v Hᴴ (v H Hᴴ + N0 I)⁻¹,    α = tr(W H) / K        W / α is de-correlated
    z = x + γ W (r - H x) / α
    τ = v (1 - 2θ + θ² / α)
    x ← φ (E[x | z, τ] - ξ z)

The paper writes τ with the traces of (I - θ W H / α)(I - θ W H / α)ᴴ and of W Wᴴ. For the LMMSE matrix they add up to
the form above. So a layer needs only one solve, and its cost is linear in the frame's size.
"""

import torch
from torch import Tensor, nn

from otsm_torch.detection.checks import MAX_ITERATIONS
from otsm_torch.detection.equaliser import Belief, Equaliser
from otsm_torch.estimation.observation import Observation
from otsm_torch.support.arithmetic import power
from otsm_torch.support.errors import check_count, check_flag
from otsm_torch.support.precision import RealModule, exact

_LEAST_INTERFERENCE = 1e-2  # As a share of N0. Once the decisions are right, chance can make v negative.


class OAMPNet(RealModule):
    """Orthogonal approximate message passing with four learned numbers in each layer (He, Wen, Jin and Li, 2020).

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> OAMPNet()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        solves: The number of layers. Each equalises the frame once.
        learn: If false, it has no weights, and is the OAMP that the paper unfolds.
    """

    def __init__(self, solves: int = 10, learn: bool = True) -> None:
        super().__init__()
        self.solves = check_count("detector.solves", solves, 1, MAX_ITERATIONS)
        self.learn = check_flag("detector.learn", learn)
        # For each layer: γ - 1, θ - 1, φ - 1 and ξ.
        self.changes = nn.ParameterList([torch.zeros(solves, 4)] if learn else [])

    @exact
    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        equaliser = Equaliser(observation, prior)
        changes = self.changes[0] if self.learn else torch.zeros(self.solves, 4)
        start = equaliser.start()
        symbols = equaliser.observation.received.new_zeros(len(observation), *observation.spreading.shape)
        if start is not None:
            symbols = start.mean

        for step_change, variance_change, gain_change, leak in changes.to(equaliser.noise):
            estimate = _linear_estimate(equaliser, symbols, 1 + step_change, 1 + variance_change)
            symbols = (1 + gain_change) * (equaliser.decide(estimate).mean - leak * estimate.mean)
        return equaliser.llr(estimate)


def _linear_estimate(equaliser: Equaliser, symbols: Tensor, gamma: Tensor, theta: Tensor) -> Belief:
    """z and τ. For a group of symbols whose cavity is (m, c), W H averages v / (v + c), and W (r - H x) is that times
    m - x.
    """
    variance = _error_variance(equaliser, symbols)
    cavity = equaliser.estimate(Belief(symbols, variance))
    gains = variance / (variance + cavity.variance)
    alpha = gains.mean((1, 2), keepdim=True)
    mean = symbols + gamma * gains / alpha * (cavity.mean - symbols)
    # 1 - α is taken from the variances, because at a high SNR α rounds to 1.
    missed = (cavity.variance / (variance + cavity.variance)).mean((1, 2), keepdim=True)
    return Belief(mean, variance * ((1 - theta).square() + theta.square() * missed / alpha))


def _error_variance(equaliser: Equaliser, symbols: Tensor) -> Tensor:
    """v, as ``(batch, 1, 1)``."""
    seen = equaliser.observation
    residual = seen.received - seen.matrix @ seen.spreading.spread(symbols)
    excess = (power(residual).flatten(1) - equaliser.noise[:, 0]).sum(1)
    interference = excess[:, None, None] / symbols.shape[1:].numel()
    symbol_energy = equaliser.column_power.mean((1, 2), keepdim=True)
    return torch.maximum(interference, _LEAST_INTERFERENCE * equaliser.noise) / (symbol_energy + 1e-30)
