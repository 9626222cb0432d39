"""The stage that says what the receiver believes."""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from ..channel.paths import Paths
from ..hardware.impairment import Truth
from ..kernels.matrix import Matrix
from ..support.arithmetic import power
from ..support.errors import SettingError
from ..support.precision import RealModule
from .antennas import by_antenna, separately
from .model import SignalModel
from .observation import Observation
from .observe import observe
from .side_information import PilotEstimate


@dataclass(frozen=True)
class GivenChannel:
    """What a simulation hands to a receiver without pilots.

    Attributes:
        paths: The channel, with any errors in its gains.
        phase: θ in radians: ``(batch, samples)``, or ``(batch, 1)`` if only its first value is given.
        gain_error_variance: The share of the received power that those errors amount to.
        truth: What disturbed the samples, if the estimator asks for that.
    """

    paths: Paths
    phase: Tensor
    gain_error_variance: float
    truth: Truth | None = None


class Estimator(RealModule):
    """Estimates the channel from received samples. A subclass defines `estimate`, and any detector then works.

    Example:
        >>> class Blind(Estimator):
        ...     def estimate(self, received, model, noise_variance):
        ...         gains = received.new_zeros(len(received), len(model.delays), 1)
        ...         return gains, torch.ones(len(received))
        >>> link = Link(pilots=SuperimposedPilots(), estimator=Blind())
        >>> samples = link.received(link.draw(4, snr_db=15))
        >>> LMMSE()(link.receive(samples, snr_db=15)).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])
    """

    def estimate(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> tuple[Tensor | Paths, Tensor]:
        """The channel, and the variance of its error as a share of unit received power, ``(batch,)``.

        Args:
            received: Time samples, ``(batch, samples)``. Each antenna of each frame is a row of the batch.
            model: What the receiver knows: ``model.delays``, ``model.max_doppler``, and ``model.delayed_pilots()``.
            noise_variance: Of each sample, ``(batch,)``.

        Returns:
            First either `Paths`, or the gain of each of ``model.delays`` at the time of each sample sent, ``(batch,
            delay, samples)``, where a last axis of length 1 means a constant gain.
        """
        raise SettingError(
            f"link.estimator {type(self).__name__} must define estimate(received, model, noise_variance)"
        )

    def forward(
        self, received: Tensor, model: SignalModel, noise_variance: Tensor, told: GivenChannel | None = None
    ) -> Observation:
        """What a detector is given. Only `KnownChannel` is ever told anything.

        ``received`` is ``(frame, sample)`` or ``(frame, antenna, sample)``. ``noise_variance`` has a value for each
        frame, or for each of its antennas.
        """
        received, noise_variance = with_antenna_axis(received, noise_variance)
        antennas = received.shape[1]
        samples = separately(received)
        estimator = self._for_batch(samples, model, separately(noise_variance))
        channel, error = estimator.estimate(samples, model, separately(noise_variance))
        error = by_antenna(self._checked_error(error, samples), antennas).to(noise_variance)
        matrix, gains = self._checked_channel(channel, samples, model)
        matrix = matrix.with_taps(by_antenna(matrix.taps, antennas))

        # Both the estimate's error and the distortion have the signal's own bandwidth, so more samples do not average
        # them out.
        arriving = (power(received).mean(-1) - noise_variance).clamp_min(0)
        interference = model.rate * (error + model.distortion_share * arriving)
        estimate = PilotEstimate(
            samples=received,
            thermal_variance=noise_variance,
            matrix=matrix,
            gains=None if gains is None else by_antenna(gains, antennas),
            error=error,
            model=model,
            estimator=estimator,
        )
        return replace(observe(model, received, matrix, noise_variance + interference), pilots=estimate)

    def _check_size(self, model: SignalModel) -> None:
        """Refuse a link whose frame is too large for it."""

    def _for_batch(self, received: Tensor, model: SignalModel, noise_variance: Tensor) -> Self:
        """Itself, or a copy that has learned from these frames. Nothing is kept, so the seed alone sets the counts."""
        return self

    def _checked_error(self, error: Tensor, samples: Tensor) -> Tensor:
        has_one_each = isinstance(error, Tensor) and error.numel() in (1, len(samples))
        if not (has_one_each and (error.is_meta or (error >= 0).all())):
            raise SettingError(
                f"link.estimator {type(self).__name__} must return a variance of its error for each frame, "
                "with no NaN and none negative"
            )
        return error.flatten().expand(len(samples))

    def _checked_channel(
        self, channel: Tensor | Paths, samples: Tensor, model: SignalModel
    ) -> tuple[Matrix, Tensor | None]:
        """Its matrix and, if it was given so, its gains."""
        if isinstance(channel, Paths):
            return model.matrix(channel), None
        shape = len(samples), len(model.delays), samples.shape[1]
        if not (isinstance(channel, Tensor) and channel.shape in (shape, (*shape[:2], 1))):
            got = tuple(channel.shape) if isinstance(channel, Tensor) else type(channel).__name__
            raise SettingError(
                f"link.estimator {type(self).__name__} must return Paths, or gains of the shape {shape}, "
                f"(frames, delays, samples), got {got}"
            )
        gains = channel.to(samples).expand(shape)
        return model.grid.matrix(gains), gains


def with_antenna_axis(received: Tensor, noise_variance: Tensor) -> tuple[Tensor, Tensor]:
    """The samples as ``(frame, antenna, sample)``, and their noise variance as ``(frame, antenna)``."""
    received = received.unsqueeze(1).flatten(1, -2)
    return received, noise_variance.unsqueeze(1).flatten(1).expand(received.shape[:2])
