"""OFDM's textbook receiver, which works on the received grid with one gain for each subcarrier."""

import torch
from torch import Tensor

from ..estimation.observation import Observation
from ..support.arithmetic import power
from ..support.errors import SettingError, check_number
from ..support.precision import RealModule, exact
from ..waveform.spreading import CombSpreading
from .checks import check_inputs


@exact
def comb_grids(observation: Observation, detector: str) -> tuple[Tensor, Tensor]:
    """The received grid, ``(frame, antenna, slot, subcarrier)``, and the pilots' grid, with zeros where data lies."""
    spreading = observation.spreading
    has_comb = isinstance(spreading, CombSpreading) and spreading.spacing
    if not has_comb or observation.samples is None or observation.pilot is None:
        raise SettingError(
            f"detector {detector} needs comb pilots: set link.waveform to OFDM, and link.pilots to CombPilots"
        )
    slot = spreading.slot
    if observation.samples.shape[-1] != spreading.slots * slot.length:
        raise SettingError(
            f"detector {detector} needs one sample a symbol, and no guard: set link.sampler and link.framing to none"
        )

    def demodulated(samples: Tensor) -> Tensor:
        slots = samples.unflatten(-1, (spreading.slots, slot.length))
        return torch.fft.fft(slots[..., slot.cyclic_prefix :], norm="ortho")

    is_data = spreading.to_grid(observation.samples.real.new_ones(spreading.shape))
    return demodulated(observation.samples), demodulated(observation.pilot[0]) * (1 - is_data)


class LeastSquares(RealModule):
    """Least squares at the comb's pilots, interpolation between them, and a one-tap equaliser. It runs no estimator.

    Each gain is a mean of the pilots' raw estimates around it, whose weights fall linearly with the distance. By
    default that is linear interpolation within each slot. A wider reach lets in less noise, and blurs the channel.

    Example:
        >>> frames = Link(waveform=OFDM(), pilots=CombPilots()).sample(4, snr_db=15)
        >>> LeastSquares()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 384])

    Args:
        time_reach: The weights reach zero so many slots away.
        frequency_reach: And so many of the pilots' spacings away.
    """

    def __init__(self, time_reach: float = 1.0, frequency_reach: float = 1.0) -> None:
        super().__init__()
        self.time_reach = check_number("detector.time_reach", time_reach, 1, 1000)
        self.frequency_reach = check_number("detector.frequency_reach", frequency_reach, 1, 1000)

    @exact
    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        check_inputs(observation, prior)
        received, pilots = comb_grids(observation, type(self).__name__)
        spreading = observation.spreading
        assert isinstance(spreading, CombSpreading) and observation.thermal_variance is not None
        slots, subcarriers = pilots.shape
        over_time = _triangles(slots, self.time_reach).to(pilots)
        over_frequency = _triangles(subcarriers, self.frequency_reach * spreading.spacing).to(pilots)
        pilot_energy = power(pilots)
        total_weight = over_time.real @ pilot_energy @ over_frequency.real
        gains = over_time @ (received * pilots.conj()) @ over_frequency / total_weight

        # The noise that the estimate lets in disturbs each symbol too.
        noise_share = over_time.real.square() @ pilot_energy @ over_frequency.real.square() / total_weight.square()
        data_power = (1 - pilot_energy.mean()) * subcarriers / spreading.shape[1]
        noise = observation.thermal_variance[:, None, None] * (1 + data_power * noise_share)
        gains = gains * data_power.sqrt()
        energy = power(gains).sum(1) + 1e-30
        estimate = (received * gains.conj()).sum(1) / energy
        estimate, variance = (
            spreading.despread(spreading.to_columns(grid)).flatten(1) for grid in (estimate, noise / energy)
        )
        return observation.mapping.demap(estimate, variance, prior)


def _triangles(size: int, reach: float) -> Tensor:
    """``(size, size)`` weights that fall from 1 on the diagonal to 0 at that distance."""
    places = torch.arange(size)
    return (1 - (places[:, None] - places).abs() / reach).clamp_min(0)
