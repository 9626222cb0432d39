"""DeepRx, of Honkala, Korpi and Huttunen (2021), at a size that trains on one core.

The paper's network has 11 blocks of up to 256 channels, with separable convolutions and batch normalisation. This one
is far narrower, so plain convolutions cost no more time. Each block starts as the identity, which takes the place of
the normalisation, and keeps a frame's LLRs independent of its batch.
"""

import torch
from einops import rearrange
from torch import Tensor, nn

from otsm_torch.detection.checks import check_inputs
from otsm_torch.detection.least_squares import comb_grids
from otsm_torch.estimation.observation import Observation
from otsm_torch.support.errors import SettingError, check_count
from otsm_torch.support.precision import RealModule, exact

_MOST_BITS = 8
_PLACES_AT_ONCE = 2**14
# Over slots and subcarriers: in the first and the last block, in the middle one, and in the others.
_OUTER_DILATION = 1, 1
_MIDDLE_DILATION = 3, 6
_INNER_DILATION = 2, 3


class DeepRx(RealModule):
    """A residual network from OFDM's received grid to LLRs (Honkala, Korpi and Huttunen, 2021). It needs `CombPilots`.

    It runs no estimator, and makes no use of a decoder's prior. It serves a grid of any size.

    Example:
        >>> frames = Link(waveform=OFDM(), pilots=CombPilots()).sample(4, snr_db=15)
        >>> DeepRx()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 384])

    Args:
        blocks: Each has two dilated convolutions.
        channels: Of the hidden grid.
        antennas: How many receive.

    Attributes:
        network: From `planes` to LLRs, ``(frame, 8, slot, subcarrier)``. A symbol's bits are the first of the eight.
            It works on plain tensors, so it can be exported.
    """

    def __init__(self, blocks: int = 5, channels: int = 32, antennas: int = 1) -> None:
        super().__init__()
        check_count("detector.blocks", blocks, 1, 1000)
        check_count("detector.channels", channels, 1, 4096)
        self.antennas = check_count("detector.antennas", antennas, 1, 64)
        self.network = nn.Sequential(
            nn.Conv2d(2 * (2 * antennas + 1), channels, 3, padding=1),
            *(_Block(channels, _dilation(index, blocks)) for index in range(blocks)),
            nn.Conv2d(channels, _MOST_BITS, 1),
        )

    @exact
    def planes(self, observation: Observation) -> Tensor:
        """The network's input, ``(frame, plane, slot, subcarrier)``.

        The planes are the real and imaginary parts of the received grid Y, the pilots X, and the raw estimate Y X*.
        """
        received, pilots = comb_grids(observation, type(self).__name__)
        if received.shape[1] != self.antennas:
            raise SettingError(f"this link has {received.shape[1]} antennas: set detector.antennas to that")
        grids = torch.cat([received, pilots.expand(len(received), 1, -1, -1), received * pilots.conj()], 1)
        planes = rearrange(torch.view_as_real(grids), "frame grid slot carrier part -> frame (grid part) slot carrier")
        return planes.to(next(self.parameters()).dtype)

    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``."""
        check_inputs(observation, prior)
        planes = self.planes(observation).contiguous(memory_format=torch.channels_last)
        mapping = observation.mapping
        if mapping.symbols_per_label > 1 or mapping.bits_per_label > _MOST_BITS:
            raise SettingError(
                f"detector DeepRx gives up to {_MOST_BITS} LLRs for each symbol by itself: "
                "set link.index_modulation to none, and link.modulation to 256qam or less"
            )
        frames_at_once = max(1, _PLACES_AT_ONCE // planes.shape[2:].numel())
        grid = torch.cat([self.network(some) for some in planes.split(frames_at_once)])

        spreading = observation.spreading
        llr = spreading.despread(spreading.to_columns(grid[:, : mapping.bits_per_label]))
        llr = rearrange(llr, "frame bit slot symbol -> frame (slot symbol bit)")
        return llr.to(observation.thermal_variance)


def _dilation(index: int, blocks: int) -> tuple[int, int]:
    if index in (0, blocks - 1):
        return _OUTER_DILATION
    return _MIDDLE_DILATION if index == blocks // 2 else _INNER_DILATION


class _Block(nn.Module):
    def __init__(self, channels: int, dilation: tuple[int, int]) -> None:
        super().__init__()
        self.first = nn.Conv2d(channels, channels, 3, padding=dilation, dilation=dilation)
        self.second = nn.Conv2d(channels, channels, 3, padding=dilation, dilation=dilation, bias=False)
        nn.init.kaiming_normal_(self.first.weight)
        nn.init.zeros_(self.second.weight)

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + self.second(self.first(hidden.relu()).relu())
