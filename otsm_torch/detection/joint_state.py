"""What the joint receiver carries from one iteration to the next, and the factors that steer it."""

from dataclasses import dataclass, fields, replace
from typing import Self

from torch import Tensor


@dataclass(frozen=True)
class Controls:
    """The factors of one iteration: numbers, or one for each frame as ``(batch, 1, 1)``.

    Attributes:
        error_weight: How much of the channel's error the detector counts as noise.
        doubt: Scales the variance of the symbols' estimate before the soft decision.
        damping: The weight of the new belief about the symbols.
        extrinsic: How far the soft pilots lean from the posterior to that belief. The posterior holds the very noise
            that the fit then sees, and so confirms a wrong channel.
        caution: Scales the noise that the channel is fitted under.
        stride: Scales the fit's correlation.
        keep: The fit starts from the channel so far, raised by this times the symbols' variance.
    """

    error_weight: Tensor | float = 1.0
    doubt: Tensor | float = 0.9
    damping: Tensor | float = 0.8
    extrinsic: Tensor | float = 1.0
    caution: Tensor | float = 1.0
    stride: Tensor | float = 1.0
    keep: Tensor | float = 0.0


@dataclass(frozen=True)
class State:
    """How the loop stands. Every field has a row for each antenna of each frame, and a number is ``(batch, 1, 1)``.

    Attributes:
        noise: The thermal noise of a sample, as it is believed.
        coefficients: The channel, in the basis of the receiver's `DelayGrid`.
        error: The variance of its error.
        phase: The drift that has been turned out of the samples, ``(batch, samples)``.
        mean: Of the belief that the next solve starts from.
        variance: Of that belief.
        soft: The posterior mean of the symbols.
        spread: Their mean posterior variance.
        misfit: The power of what they and the channel leave unexplained in a sample.
        change: The mean square of their last change.
        distortion: The amplifier's, as it was last rebuilt.
    """

    samples: Tensor
    prior: Tensor | None
    noise: Tensor
    coefficients: Tensor
    error: Tensor
    phase: Tensor
    mean: Tensor
    variance: Tensor
    soft: Tensor
    spread: Tensor
    misfit: Tensor
    change: Tensor
    distortion: Tensor | None = None

    def __getitem__(self, frames: Tensor) -> Self:
        return replace(
            self,
            **{each.name: value[frames] for each in fields(self) if (value := getattr(self, each.name)) is not None},
        )
