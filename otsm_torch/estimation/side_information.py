"""What an `Observation` can carry besides r and A, for detectors that do more than equalise."""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor, nn

from ..channel.channel import CachingPaths
from ..channel.paths import Paths
from ..kernels.matrix import Matrix
from .antennas import stack_rows
from .model import SignalModel
from .rows import kept_samples


@dataclass(frozen=True)
class PilotEstimate:
    """A channel estimate, and what it was made from.

    Attributes:
        samples: The received time samples, pilot and all, ``(frame, antenna, sample)``.
        thermal_variance: The noise alone, ``(frame, antenna)``.
        matrix: The estimate as `SignalModel.matrix` gives it, in a batch ``(frame, antenna)``.
        gains: The same on the delays of ``model.delays``, ``(frame, antenna, delay, sample)``, if it was given so.
        error: The variance of its error, ``(frame, antenna)``.
        model: What the receiver knows of the link.
        estimator: What made it.
    """

    samples: Tensor
    thermal_variance: Tensor
    matrix: Matrix
    gains: Tensor | None
    error: Tensor
    model: SignalModel
    estimator: nn.Module | None = None

    def __getitem__(self, frames: slice | Tensor) -> Self:
        return replace(
            self,
            samples=self.samples[frames],
            thermal_variance=self.thermal_variance[frames],
            matrix=self.matrix[frames],
            gains=None if self.gains is None else self.gains[frames],
            error=self.error[frames],
        )


@dataclass(frozen=True)
class Distortion:
    """An amplifier's distortion, as a receiver that is given the channel knows it.

    Attributes:
        variance: The part of the observation's noise variance that it makes up, ``(frame,)``.
        paths: The channel that the receiver was given.
        model: What the receiver knows of the link.
    """

    variance: Tensor
    paths: Paths
    model: SignalModel

    def __getitem__(self, frames: slice | Tensor) -> Self:
        paths = Paths(*(part[frames] for part in self.paths))
        return replace(self, variance=self.variance[frames], paths=CachingPaths.of(paths))

    def rebuild(self, symbols: Tensor) -> Tensor:
        """The distortion that ``(frame, sequency, delay)`` symbols would leave in the observation's ``received``."""
        model = self.model
        assert model.calibration is not None
        arrived = model.medium.carry(model.distortion(symbols[:, None]), self.paths) * model.calibration.gain
        return stack_rows(kept_samples(model, arrived))
