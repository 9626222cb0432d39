"""Whatever a user puts into the signal's way: before the channel, after it, or after the noise."""

import cmath
import inspect
import math
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor, nn

from ..support.errors import SettingError, check_count, check_kind, check_number
from ..support.precision import RealModule
from ..support.seeding import from_global_seed
from .signal import Joins, Signal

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


class Truth(NamedTuple):
    """What a disturbance did to each sample. Only `ToldEP` is given it. Those of several disturbances add up.

    Attributes:
        tone: A waveform that it added.
        variance: That of the white Gaussian noise that it added.
        density: The mean periodogram of the stationary noise that it added, by the bins of an FFT over a frame.
        below: How far a converter's input may lie under its output: for I in the real part, for Q in the imaginary.
        above: Likewise, over it.
    """

    tone: Tensor
    variance: Tensor
    density: Tensor
    below: Tensor
    above: Tensor

    @classmethod
    def of(cls, samples: Tensor, **effects: Tensor) -> "Truth":
        """With these effects and no others, each in the shape of the samples."""
        nothing = samples.new_zeros(())
        whole = cls(nothing, nothing.real, nothing.real, nothing, nothing)._replace(**effects)
        return cls(*(effect.expand(samples.shape) for effect in whole))


class Disturbance(Impairment):
    """An impairment that is drawn anew for each frame, as the paths are, and that the antennas of a frame share.

    So it is given ``(frame, ..., sample)``, also on a stream.
    """

    def forward(
        self,
        samples: Tensor,
        generator: Generator | None = None,
        samples_per_symbol: int = 1,
        joins: Joins = Joins.CYCLIC,
    ) -> Tensor:
        by_antenna = torch.atleast_2d(samples).unsqueeze(1).flatten(1, -2)
        signal = Signal(by_antenna, samples_per_symbol, joins)
        return self._disturb(signal, generator or from_global_seed())[0].reshape(samples.shape)

    def _disturb(self, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
        """What becomes of ``(frame, antenna, sample)``, and why."""
        raise NotImplementedError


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


def possible_parts(stage: nn.Module | None) -> list[nn.Module]:
    """The same, with all the choices of a `OneOf` in its place."""
    if isinstance(stage, OneOf):
        return possible_parts(stage.choices)
    if type(stage) is nn.Sequential:
        return [part for child in stage for part in possible_parts(child)]
    return parts_in(stage)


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
    if type(stage) is nn.Sequential and any(_extra_arguments(type(part)) for part in parts_in(stage)):
        for part in stage:
            signal = impair(name, part, signal, generator)
        return signal
    offered = {"generator": generator, "samples_per_symbol": signal.rate, "joins": signal.joins}
    arguments = {argument: offered[argument] for argument in _extra_arguments(type(stage))}

    def call(samples: Tensor) -> Tensor:
        return check_returned_samples(name, stage, stage(samples, **arguments), samples)

    return signal.with_samples(call(signal.samples)) if isinstance(stage, Disturbance) else signal.through(call)


def impair_and_tell(name: str, stage: nn.Module | None, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
    """The samples that `impair` gives, and the truth about those of the stage's parts that are disturbances."""
    truth = Truth.of(signal.samples)
    for part in parts_in(stage):
        if isinstance(part, Disturbance) and type(part).forward is Disturbance.forward:
            samples, its_truth = part._disturb(signal, generator)
            signal = signal.with_samples(samples)
            truth = Truth(*map(torch.add, truth, its_truth))
        else:
            signal = impair(name, part, signal, generator)
    return signal.samples, truth


def check_returned_samples(name: str, stage: nn.Module, returned: Tensor, given: Tensor) -> Tensor:
    """What a user's stage returned, in the precision of what it was given."""
    if not (isinstance(returned, Tensor) and returned.shape == given.shape and returned.is_complex()):
        raise SettingError(
            f"link.{name} {type(stage).__name__} must return complex samples in the shape that it is given"
        )
    return returned.to(given.dtype)


def _extra_arguments(kind: type[nn.Module]) -> set[str]:
    return inspect.signature(kind.forward).parameters.keys() & {"generator", "samples_per_symbol", "joins"}


class OneOf(Disturbance):
    """Gives each frame one of several impairments, each with the same chance.

    Example:
        >>> mixture = OneOf([Impulses(share=0), Tone(), [Impulses(), ADC(bits=4)]])
        >>> Link(after_noise=mixture).sample(4, snr_db=15).observation.samples.shape
        torch.Size([4, 1, 256])

    Args:
        choices: Each is an impairment, or a list of them that acts in order. ``Impulses(share=0)`` is clean air.
    """

    def __init__(self, choices: Impairment | list[Impairment] | None = None) -> None:
        super().__init__()
        given = list(choices) if isinstance(choices, list | tuple | nn.Sequential) else [choices]
        stages = [as_stage("OneOf's choices", choice) for choice in given]
        if not stages or None in stages:
            raise SettingError("OneOf's choices must be impairments: give a list such as [Impulses(share=0), Tone()]")
        self.choices = nn.Sequential(*filter(None, stages))
        self.samples_per_symbol = wanted_rate("OneOf", self.choices)
        self._remember(choices=self.choices)

    def _disturb(self, signal: Signal, generator: Generator) -> tuple[Tensor, Truth]:
        """Each choice acts on all the frames, because one with a memory needs their neighbours in a stream."""
        picks = torch.randint(len(self.choices), (len(signal.samples), 1, 1), generator=generator)
        samples = signal.samples
        truth = Truth.of(samples)
        for number, choice in enumerate(self.choices):
            is_picked = (picks == number).to(samples.device)
            changed, its_truth = impair_and_tell("OneOf", choice, signal, generator)
            samples = changed.where(is_picked, samples)
            truth = Truth(*(new.where(is_picked, old) for new, old in zip(its_truth, truth, strict=True)))
        return samples, truth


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
