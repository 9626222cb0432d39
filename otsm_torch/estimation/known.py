"""A receiver that is told the channel."""

from dataclasses import replace

from torch import Tensor

from ..channel.noise import turn
from ..errors import SettingError
from .base import Estimator, Told
from .model import SignalModel
from .observation import Observation


class KnownChannel(Estimator):
    """A receiver that is given the paths and the phase.

    ``link.gain_error_variance`` spoils the gains that it is given, and ``link.phase_known`` can withhold the phase.
    """

    def forward(
        self, received: Tensor, model: SignalModel, noise_variance: Tensor, told: Told | None = None
    ) -> Observation:
        if told is None:
            raise SettingError(
                "samples alone do not give the channel: give the link pilots, and an estimator that uses them"
            )
        # Turning the known phase back out of the samples leaves the noise white, and keeps it out of A.
        drifting = told.phase.shape != received.shape and model.phase_step > 0
        seen = model.observe(received * turn(-told.phase), model.matrix(told.paths), noise_variance, drifting)
        if not told.gain_error_variance:
            return seen
        arriving = seen.matrix.column_power().flatten(1).mean(1) * seen.matrix.size / seen.matrix.rows
        return replace(seen, noise_variance=seen.noise_variance + told.gain_error_variance * arriving)
