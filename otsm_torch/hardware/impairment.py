"""Whatever a user puts into the signal's way: before the channel, after it, or after the noise."""

import cmath
import inspect
import math
from typing import Any

from torch import Generator, Tensor, nn

from ..support.errors import SettingError, check_count, check_kind, check_number
from ..support.precision import RealModule
from .signal import Signal

PLACES = "before_channel", "after_channel", "after_noise"
_MOST_RATE = 64


class Impairment(RealModule):
    """Changes time samples in a way that the receiver is not told of. A subclass defines ``forward(samples)``.

    The samples are ``(batch, samples)``, complex, of unit mean power. With `Framing`, the frames of a batch come as one
    long row. Any torch module with such a ``forward`` will do, and a list of them acts in order.

    ``forward`` may take two more arguments, by these names. ``generator`` is for random numbers, so that the seed fixes
    them. ``samples_per_symbol`` tells the rate of the samples. After the channel that is the sampler's rate. Before the
    channel it is 1 on a link without an amplifier or a sampler, and else 8 or the amplifier's oversampling. The
    spectrum and ``link.transmit`` may use a higher one. So a stage with a memory should ask for its own rate.

    Example:
        >>> class Offset(Impairment):
        ...     def forward(self, samples):
        ...         return samples + 0.1

    Attributes:
        samples_per_symbol: Set it to be given the samples at that rate, whatever the link's other settings.
    """

    samples_per_symbol: int | None = None


def as_stage(name: str, given: Any) -> nn.Module | None:
    """One module for what a user put in a place. ``name`` is its setting."""
    if isinstance(given, list | tuple):
        parts = [stage for part in given if (stage := as_stage(name, part)) is not None]
        return nn.Sequential(*parts) if parts else None
    if given is not None:
        check_kind(name, given, nn.Module, "an Impairment, or a list of them")
    return given


def parts_in(stage: nn.Module | None) -> list[nn.Module]:
    """The stages in a place, in the order in which they act."""
    if type(stage) is nn.Sequential:
        return [part for child in stage for part in parts_in(child)]
    return [] if stage is None else [stage]


def wanted_rate(name: str, stage: nn.Module | None) -> int | None:
    """The rate that a stage asks for, if any. ``name`` is its setting."""
    rates = {getattr(part, "samples_per_symbol", None) for part in parts_in(stage)} - {None}
    if len(rates) > 1:
        raise SettingError(f"the parts of link.{name} ask for different samples_per_symbol: give them all one")
    return check_count(f"link.{name}'s samples_per_symbol", rates.pop(), 1, _MOST_RATE) if rates else None  # type: ignore[arg-type]


def impair(name: str, stage: nn.Module | None, signal: Signal, generator: Generator) -> Signal:
    """The signal after the stage, if there is one. ``name`` is its setting."""
    if stage is None:
        return signal
    return signal.through(lambda samples: _call(name, stage, samples, signal.rate, generator))


def _call(name: str, stage: nn.Module, samples: Tensor, rate: int, generator: Generator) -> Tensor:
    if type(stage) is nn.Sequential and any(_extra_arguments(type(part)) for part in parts_in(stage)):
        for part in stage:
            samples = _call(name, part, samples, rate, generator)
        return samples
    offered = {"generator": generator, "samples_per_symbol": rate}
    changed = stage(samples, **{argument: offered[argument] for argument in _extra_arguments(type(stage))})
    return check_returned_samples(name, stage, changed, samples)


def check_returned_samples(name: str, stage: nn.Module, returned: Tensor, given: Tensor) -> Tensor:
    """What a user's stage returned, in the precision of what it was given."""
    if not (isinstance(returned, Tensor) and returned.shape == given.shape and returned.is_complex()):
        raise SettingError(
            f"link.{name} {type(stage).__name__} must return complex samples in the shape that it is given"
        )
    return returned.to(given.dtype)


def _extra_arguments(kind: type[nn.Module]) -> set[str]:
    return inspect.signature(kind.forward).parameters.keys() & {"generator", "samples_per_symbol"}


class IQImbalance(Impairment):
    """A mixer whose two branches differ in gain and are not at right angles. It keeps the mean power.

    It adds the signal's mirror image, μx + νx*. Give it as ``before_channel`` or as ``after_channel``.

    Example:
        >>> IQImbalance(gain_db=1, phase_deg=3)(torch.ones(4, 256) + 0j).shape  # (frames, samples)
        torch.Size([4, 256])

    Args:
        gain_db: The in-phase branch's gain over the other's.
        phase_deg: By how much the angle between them misses 90 degrees.
    """

    def __init__(self, gain_db: float = 0.5, phase_deg: float = 2.0) -> None:
        super().__init__()
        size = 10 ** (-check_number("gain_db", gain_db, -20, 20) / 20)
        other = cmath.rect(size, math.radians(check_number("phase_deg", phase_deg, -45, 45)))
        norm = math.sqrt(2 + 2 * size**2)
        self._direct = (1 + other) / norm
        self._image = (1 - other) / norm

    def forward(self, samples: Tensor) -> Tensor:
        return self._direct * samples + self._image * samples.conj()
