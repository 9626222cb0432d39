"""A neural detector unfolded from expectation propagation."""

import math

import torch
from torch import Tensor, nn

from otsm_torch.detection.ep import MAX_ITERATIONS, propagate
from otsm_torch.detection.equaliser import Belief, Equaliser
from otsm_torch.detection.observation import Observation
from otsm_torch.errors import check_count
from otsm_torch.waveform.mapping import power


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """Two hidden layers. It starts out giving zeros, so that what it steers starts out classical."""
    last = nn.Linear(width, outputs)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)


def squash(ratio: Tensor) -> Tensor:
    """A logarithm that levels off, so that no SNR takes a network far from what it has seen."""
    return torch.tanh((ratio + 1e-6).log() / 6) * 3


class Steering(nn.Module):
    """Reads how detection stands in each delay row and in the frame, and gives each row ``controls`` values.

    It sees only ratios, so the same weights serve any SNR and frame size.
    """

    def __init__(self, width: int, controls: int) -> None:
        super().__init__()
        self.network = perceptron(10, width, controls)

    def forward(self, equaliser: Equaliser, belief: Belief | None, estimate: Belief) -> tuple[Tensor, ...]:
        """Each control is ``(batch, 1, delay)``, between -3 and 3."""
        posterior = equaliser.decide(estimate)
        # About 1 if the estimate is as noisy as it claims to be.
        misfit = (equaliser.spreading.share(power(estimate.mean - posterior.mean)) + posterior.variance) / estimate.variance
        before = torch.ones_like(misfit) if belief is None else belief.variance.expand_as(misfit)
        rows = torch.stack([estimate.variance, posterior.variance, posterior.variance / estimate.variance, misfit, before], -1)
        rows = rows.detach().clamp_max(100)
        features = squash(torch.cat([rows, rows.mean((1, 2), keepdim=True).expand_as(rows)], -1))
        controls = self.network(features.to(next(self.parameters()).dtype)).to(misfit)
        return (3 * torch.tanh(controls / 3)).unbind(-1)


class Refinement(nn.Module):
    """One step of EP with a learned denoiser, variance and damping.

    The denoiser mixes the last two estimates, and takes them to be as noisy as the network says.
    """

    def __init__(self, width: int, damping: float = 0.9) -> None:
        super().__init__()
        self.steering, self._damping = Steering(width, 5), math.log(damping / (1 - damping))

    def forward(self, equaliser: Equaliser, belief: Belief | None, estimate: Belief, earlier: Belief) -> Belief:
        """The next prior of the linear stage."""
        memory, noise, own, variance, damping = self.steering(equaliser, belief, estimate)
        mixed = Belief(estimate.mean + (earlier.mean - estimate.mean) * (memory / 3), estimate.variance * noise.exp())
        posterior = equaliser.decide(mixed)
        share = (posterior.variance / mixed.variance * (own / 2).exp()).clamp_max(0.9)
        posterior = Belief(posterior.mean, posterior.variance * variance.exp())
        return propagate(belief, mixed, posterior, torch.sigmoid(self._damping + 2 * damping), share)


class Readout(nn.Module):
    """The LLRs, from a learned mix of the last two estimates and a learned variance."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.steering = Steering(width, 2)

    def forward(self, equaliser: Equaliser, belief: Belief | None, estimate: Belief, earlier: Belief) -> Tensor:
        memory, noise = self.steering(equaliser, belief, estimate)
        mean = estimate.mean + (earlier.mean - estimate.mean) * (memory / 3)
        return equaliser.llr(Belief(mean, estimate.variance * noise.exp()))


class UnfoldedEP(nn.Module):
    """EP whose damping, variances and denoiser are set row by row by small networks. Untrained, it is nearly EP.

    Args:
        solves: Banded solves a frame.
        width: Of each network's hidden layers.
    """

    def __init__(self, solves: int = 4, width: int = 24) -> None:
        super().__init__()
        self.solves = check_count("detector.solves", solves, 1, MAX_ITERATIONS)
        check_count("detector.width", width, 1, 4096)
        self.steps, self.readout = nn.ModuleList(Refinement(width) for _ in range(solves - 1)), Readout(width)

    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        equaliser = Equaliser(observation, prior)
        belief = equaliser.start()
        earlier = estimate = equaliser.estimate(belief)
        for step in self.steps:
            belief = step(equaliser, belief, estimate, earlier)
            earlier, estimate = estimate, equaliser.estimate(belief)
        return self.readout(equaliser, belief, estimate, earlier)
