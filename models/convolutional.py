"""A convolutional detector: the template for a network of your own."""

import torch
from einops import rearrange
from torch import Tensor, nn

from otsm_torch.detection.equaliser import Belief, Equaliser
from otsm_torch.detection.loop import EPState, TakesSteps, run_ep
from otsm_torch.estimation.observation import Observation
from otsm_torch.support.errors import check_count

from .layers import squash


class ConvolutionalDetector(TakesSteps):
    """A residual network over the delay-sequency grid that corrects the LMMSE estimate.

    The channel changes with every frame, and mixes symbols that no convolution has for neighbours.
    So each block is also shown the matched filter's view of what its soft decisions leave unexplained.
    It equalises each frame once.

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> ConvolutionalDetector()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        blocks: Rounds of correction.
        channels: Of the hidden grid.
    """

    def __init__(self, blocks: int = 4, channels: int = 16) -> None:
        super().__init__()
        self.channels = check_count("detector.channels", channels, 1, 4096)
        self.blocks = nn.ModuleList(_Block(channels) for _ in range(check_count("detector.blocks", blocks, 1, 1000)))

    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        equaliser = Equaliser(observation, prior)
        state = run_ep(EPState(equaliser), self._extra_steps(), iterations=1)
        estimate = state.estimate
        weights = next(self.parameters())
        hidden = weights.new_zeros(len(observation), self.channels, *observation.spreading.shape)
        for block in self.blocks:
            soft = equaliser.decide(estimate)
            # Where the matched filter, with the other symbols cancelled, puts each symbol, seen from the estimate.
            pull = soft.mean + equaliser.unexplained(soft.mean, state.received) - estimate.mean
            planes = _planes(equaliser, estimate, soft, pull)
            hidden, outputs = block(hidden, planes.to(weights))

            pull_weight, real, imaginary, log_scale = outputs.to(estimate.variance).unbind(1)
            shift = torch.complex(real, imaginary) * estimate.variance.sqrt()
            variance = estimate.variance * (2 * torch.tanh(log_scale / 2)).exp()
            estimate = Belief(estimate.mean + pull_weight * pull + shift, variance)
        return equaliser.llr(estimate)


@torch.no_grad()
def _planes(equaliser: Equaliser, estimate: Belief, soft: Belief, pull: Tensor) -> Tensor:
    """What a block is shown, as ``(batch, 7, sequency, delay)``: two complex offsets, and three variances."""
    planes = []
    for offset in (pull, soft.mean - estimate.mean):
        in_deviations = offset * estimate.variance.rsqrt()
        planes += [in_deviations.real.asinh(), in_deviations.imag.asinh()]
    over_noise = estimate.variance * equaliser.column_power / equaliser.noise
    planes += [squash(estimate.variance), squash(soft.variance), squash(over_noise)]
    return rearrange(list(torch.broadcast_tensors(*planes)), "plane batch n m -> batch plane n m")


class _Block(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.mix = nn.Conv2d(channels + 7, channels, 3, padding=1)
        self.update = nn.Conv2d(2 * channels, channels, 1)
        self.head = nn.Conv2d(channels, 4, 1, bias=False)
        nn.init.zeros_(self.head.weight)

    def forward(self, hidden: Tensor, planes: Tensor) -> tuple[Tensor, Tensor]:
        local = nn.functional.silu(self.mix(torch.cat([hidden, planes], 1)))
        whole = local.mean((2, 3), keepdim=True).expand_as(local)
        hidden = hidden + nn.functional.silu(self.update(torch.cat([local, whole], 1)))
        return hidden, self.head(hidden)
