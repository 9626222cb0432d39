"""A receiver that is given the channel."""

from dataclasses import replace

from torch import Tensor

from ..channel.channel import CachingPaths
from ..support.arithmetic import phasor
from ..support.errors import SettingError, check_flag
from .base import Estimator, GivenChannel, with_antenna_axis
from .model import SignalModel
from .observation import Observation
from .observe import observe
from .side_information import Distortion


class KnownChannel(Estimator):
    """A receiver that is given the paths and the phase.

    ``link.gain_error_variance`` spoils the gains that it is given, and ``link.phase_known`` can withhold the phase.

    Example:
        >>> Link().estimator
        KnownChannel(disturbances=False)

    Args:
        disturbances: It is also told what ``link.after_noise`` did to each frame, as `ToldEP` needs.
    """

    def __init__(self, disturbances: bool = False) -> None:
        super().__init__()
        self.disturbances = check_flag("estimator.disturbances", disturbances)

    def forward(
        self, received: Tensor, model: SignalModel, noise_variance: Tensor, told: GivenChannel | None = None
    ) -> Observation:
        if (given := told) is None:
            raise SettingError(
                "samples alone do not give the channel: give the link pilots, and an estimator that uses them"
            )
        received, noise_variance = with_antenna_axis(received, noise_variance)
        # Rotating the known phase out of the samples leaves the noise white, and keeps the phase out of A.
        observation = observe(
            model,
            received=received * phasor(-given.phase)[:, None],
            matrix=model.matrix_by_antenna(given.paths),
            noise_variance=noise_variance,
            drifting=given.phase.shape[-1] != received.shape[-1] and model.phase_step > 0,
        )
        observation = replace(observation, _phase=given.phase[:, None], _truth=given.truth)
        if not given.gain_error_variance and model.calibration is None:
            return observation

        matrix = observation.matrix
        symbol_energy = matrix.column_power().flatten(1).mean(1)
        gain_errors = given.gain_error_variance * symbol_energy * matrix.size / matrix.rows
        observation = replace(observation, noise_variance=observation.noise_variance + gain_errors)
        if model.calibration is None:
            return observation

        # The distortion has the signal's own bandwidth, and every antenna hears the same. So neither more samples nor
        # more antennas average it out.
        data_share = 1 if model.insertion is None else 1 - model.pilot_share
        variance = model.distortion_share * symbol_energy / data_share
        distortion = Distortion(variance, CachingPaths.of(given.paths), model)
        return replace(observation, noise_variance=observation.noise_variance + variance, distortion=distortion)
