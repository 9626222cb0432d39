"""Whatever a user puts into the signal's way, before or after the channel."""

import functools
import inspect

from torch import Generator, Tensor, nn

from ..errors import SettingError
from ..precision import RealModule


class Impairment(RealModule):
    """Changes time samples in a way that the receiver is not told of. A subclass defines ``forward(samples)``.

    The samples are ``(batch, samples)``, complex, of unit mean power. One that needs random numbers defines
    ``forward(samples, generator)`` and draws them from that generator, so that the seed fixes them. Any torch module
    with such a ``forward`` will do, and ``torch.nn.Sequential`` joins several.

    Example:
        >>> class Offset(Impairment):
        ...     def forward(self, samples):
        ...         return samples + 0.1
    """


def impair(name: str, stage: nn.Module | None, samples: Tensor, generator: Generator) -> Tensor:
    """The samples after the stage, if there is one. ``name`` is its setting."""
    if stage is None:
        return samples
    if type(stage) is nn.Sequential and any(_takes_generator(type(each)) for each in stage):
        return functools.reduce(lambda passed, each: impair(name, each, passed, generator), stage, samples)
    changed = stage(samples, generator=generator) if _takes_generator(type(stage)) else stage(samples)
    if not (isinstance(changed, Tensor) and changed.shape == samples.shape and changed.is_complex()):
        raise SettingError(
            f"link.{name} {type(stage).__name__} must return complex samples in the shape that it is given"
        )
    return changed.to(samples.dtype)


@functools.cache
def _takes_generator(kind: type[nn.Module]) -> bool:
    return "generator" in inspect.signature(kind.forward).parameters
