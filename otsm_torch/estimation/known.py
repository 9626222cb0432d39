"""The stage that says what the receiver believes, and its first case: a receiver that is told."""

from dataclasses import dataclass, replace

from torch import Tensor

from ..channel.noise import turn
from ..channel.paths import Paths
from ..precision import RealModule
from .model import SignalModel
from .observation import Observation


@dataclass(frozen=True)
class Told:
    """What a simulation tells a receiver that has no pilots.

    Attributes:
        paths: The channel, with any errors in its gains.
        phase: θ in radians: ``(batch, samples)``, or ``(batch, 1)`` if only its first value is told.
        gain_error_variance: The share of the received power that those errors amount to.
    """

    paths: Paths
    phase: Tensor
    gain_error_variance: float


class Estimator(RealModule):
    """Makes the `Observation` that a detector is given, from the received samples."""

    def forward(self, received: Tensor, model: SignalModel, noise_variance: Tensor, told: Told) -> Observation:
        raise NotImplementedError


class KnownChannel(Estimator):
    """A receiver that is given the paths and the phase.

    ``link.gain_error_variance`` spoils the gains that it is given, and ``link.phase_known`` can withhold the phase.
    """

    def forward(self, received: Tensor, model: SignalModel, noise_variance: Tensor, told: Told) -> Observation:
        # Turning the known phase back out of the samples leaves the noise white, and keeps it out of A.
        drifting = told.phase.shape != received.shape and model.phase_step > 0
        seen = model.observe(received * turn(-told.phase), told.paths, noise_variance, drifting)
        if not told.gain_error_variance:
            return seen
        errors = (
            told.gain_error_variance
            * seen.matrix.column_power().flatten(1).mean(1)
            * seen.matrix.size
            / seen.matrix.rows
        )
        return replace(seen, noise_variance=seen.noise_variance + errors)
