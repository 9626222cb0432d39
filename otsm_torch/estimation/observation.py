"""What a detector is given."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, replace
from functools import partial
from typing import Any, Self

import torch
from torch import Tensor

from ..hardware.impairment import Truth
from ..kernels.matrix import Matrix
from ..mapping.base import Mapping
from ..support.arithmetic import phasor
from ..support.errors import SettingError
from ..waveform.spreading import Spreading
from .antennas import stack_rows, unstack_rows
from .model import SignalModel
from .rows import at_samples, kept_samples
from .side_information import Distortion, PilotEstimate


class _Estimated:
    """A field that a `deferred` observation works out when it is first read. After that, the instance holds it."""

    def __init__(self, default: Any = MISSING) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, observation: "Observation | None", owner: type) -> Any:
        if observation is None:  # The dataclass asks for the default.
            return self._default
        held = vars(observation)
        held.update(vars(held["_estimate"]()) | held)
        del held["_estimate"]
        return held[self._name]


def _estimated(default: Any = MISSING) -> Any:
    return _Estimated(default)


@dataclass(frozen=True)
class Observation:
    """A batch of frames as the receiver knows them: ``received = matrix @ spreading.spread(x) + CN(0, N0)``.

    The known part of the phase noise, and any pilot, have been removed from ``received``. A channel is estimated only
    when something that depends on it is read. So a receiver that reads ``samples``, ``pilot`` and ``thermal_variance``
    alone does not pay for an estimate.

    Example:
        >>> Link().sample(4, snr_db=10).observation.noise_variance
        tensor([0.1000, 0.1000, 0.1000, 0.1000])

    Attributes:
        received: ``(batch, samples)``, complex. For OFDM without a sampler, ``(batch, slot, samples)``. The samples of
            several antennas take turns, and `by_antenna` parts them.
        matrix: A, which holds the pulse and the channel.
        noise_variance: Of each received sample, ``(batch,)``: N0 times a sampler's rate, plus whatever else the
            receiver counts as noise.
        spreading: U.
        mapping: The constellation.
        drift_variance: If the phase is unknown, its variance at each received sample, in rad².
        antennas: How many receive.
        pilots: If the channel was estimated: what `JointEP` needs to estimate it better.
        distortion: If the channel was given, and an amplifier distorts: what `CancellingEP` needs to cancel that.
        samples: As they arrived, with the pilot and the phase noise in them, ``(frame, antenna, sample)``.
        pilot: As it was sent, at the rate of those samples, ``(stream, sample)``. None without pilots.
        thermal_variance: That of the noise alone in each of those samples, ``(frame,)``.
    """

    received: Tensor = _estimated()  # noqa: RUF009
    matrix: Matrix = _estimated()  # noqa: RUF009
    noise_variance: Tensor = _estimated()  # noqa: RUF009
    spreading: Spreading  # type: ignore[misc]  # The fields above only seem to have defaults.
    mapping: Mapping  # type: ignore[misc]
    drift_variance: Tensor | None = None
    antennas: int = 1
    pilots: PilotEstimate | None = _estimated(None)  # noqa: RUF009
    distortion: Distortion | None = None
    samples: Tensor | None = None
    pilot: Tensor | None = None
    thermal_variance: Tensor | None = None
    # What a step needs to work on ``samples``: the link's design, and the phase that ``received`` was turned back by.
    _model: SignalModel | None = None
    _phase: Tensor | None = None
    _truth: Truth | None = None  # Only under KnownChannel(disturbances=True).

    def __post_init__(self) -> None:
        expected = (*self.matrix.batch, self.matrix.rows)
        if self.received.shape != expected or self.noise_variance.shape != expected[:1]:
            raise SettingError(
                f"this matrix needs received of the shape {expected} and noise_variance of {expected[:1]}, "
                f"got {tuple(self.received.shape)} and {tuple(self.noise_variance.shape)}"
            )

    @classmethod
    def _deferred(cls, estimate: Callable[[], "Observation"], **known: Any) -> Self:
        """One with the ``known`` fields, which takes the others from ``estimate()`` if they are ever read."""
        observation = object.__new__(cls)
        vars(observation).update(known, _estimate=estimate)
        return observation

    @property
    def _was_read(self) -> bool:
        """Whether anything has needed its channel."""
        return "_estimate" not in vars(self)

    def __len__(self) -> int:
        return len(self.received if self.samples is None else self.samples)

    def __getitem__(self, frames: slice | Tensor) -> Self:
        """Some of the frames."""
        if self._was_read:
            return self._with_frames(frames)
        return self._deferred(partial(self._with_frames, frames), **vars(self) | self._raw_of(frames))

    def _raw_of(self, frames: slice | Tensor) -> dict[str, Any]:
        whole = {"samples": self.samples, "thermal_variance": self.thermal_variance, "_phase": self._phase}
        return {name: values[frames] for name, values in whole.items() if values is not None}

    def _with_frames(self, frames: slice | Tensor) -> Self:
        truth = None if self._truth is None else Truth(*(effect[frames] for effect in self._truth))
        return replace(
            self,
            **self._raw_of(frames),
            received=self.received[frames],
            matrix=self.matrix[frames],
            noise_variance=self.noise_variance[frames],
            pilots=None if self.pilots is None else self.pilots[frames],
            distortion=None if self.distortion is None else self.distortion[frames],
            _truth=truth,
        )

    @property
    def by_antenna(self) -> Tensor:
        """``received`` as ``(batch, antenna, samples)``."""
        return unstack_rows(self.received, self.antennas)

    def _as_samples(self, rows: Tensor) -> Tensor:
        """A value for each entry of ``received``, laid out like ``samples``. Those of a prefix are given 0."""
        if self._model is None:
            return unstack_rows(rows.flatten(1), self.antennas)
        return at_samples(self._model, rows, elsewhere=0)

    def _as_rows(self, samples: Tensor) -> Tensor:
        """The inverse of `_as_samples`."""
        kept = samples if self._model is None else kept_samples(self._model, samples)
        return stack_rows(kept).reshape(self.received.shape)

    def _turn(self) -> Tensor:
        """exp(jθ), for the phase by which ``samples`` were turned back to give ``received``."""
        return self.received.new_ones(()) if self._phase is None else phasor(self._phase)

    @property
    def bits_per_frame(self) -> int:
        slots, rows = self.spreading.shape
        return slots * rows // self.mapping.symbols_per_label * self.mapping.bits_per_label

    def double(self) -> "Observation":
        return replace(
            self,
            received=self.received.to(torch.complex128),
            matrix=self.matrix.with_taps(self.matrix.taps.to(torch.complex128)),
            noise_variance=self.noise_variance.double(),
        )

    def dense(self) -> Tensor:
        """A U as ``(batch, samples, symbols)``, for small frames."""
        slots, rows = self.spreading.shape
        basis = torch.eye(slots * rows, dtype=self.received.dtype, device=self.received.device)
        columns = self.matrix @ self.spreading.spread(basis.view(-1, 1, slots, rows))
        return columns.flatten(2).permute(1, 2, 0)
