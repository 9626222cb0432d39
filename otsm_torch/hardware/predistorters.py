"""The stage that bends the signal ahead of the amplifier, so that the two together are more nearly linear."""

from torch import Tensor

from ..support.errors import SettingError
from ..support.precision import RealModule
from .amplifiers import Amplifier
from .impairment import check_returned_samples
from .peaks import limit


class Predistorter(RealModule):
    """A stage just before the amplifier. A subclass defines ``forward(samples)``, and any weights in it can learn.

    The samples are ``(batch, samples)``, complex, at the amplifier's oversampling. An amplitude of 1 saturates the
    amplifier, both in what the stage is given and in what it returns. The receiver knows the stage, as it knows the
    amplifier.

    Example:
        >>> class Expander(Predistorter):
        ...     def forward(self, samples):
        ...         return samples * (1 + samples.abs() ** 6 / 6)
        >>> link = Link(window=RootRaisedCosine(), amplifier=Rapp(9))
        >>> bool(aclr_db(link.replace(predistorter=Expander())) > aclr_db(link) + 3)
        True
    """

    def forward(self, samples: Tensor) -> Tensor:
        raise SettingError(f"link.predistorter {type(self).__name__} must define forward(samples)")

    def _into(self, amplifier: Amplifier, samples: Tensor) -> Tensor:
        """The amplifier's output behind this stage, as a share of its saturated output."""
        return amplify(amplifier, self._checked(samples))

    def _checked(self, samples: Tensor) -> Tensor:
        return check_returned_samples("predistorter", self, self(samples), samples)


class IdealPredistorter(Predistorter):
    """The exact inverse of the amplifier's curve. The two together are a limiter at the saturated output.

    Its ``forward`` gives the output that it aims at. No real predistorter does as well.

    Example:
        >>> IdealPredistorter()(torch.tensor([0.5j, 2]))
        tensor([0.+0.5000j, 1.+0.0000j])
    """

    def forward(self, samples: Tensor) -> Tensor:
        return limit(samples)

    def _into(self, amplifier: Amplifier, samples: Tensor) -> Tensor:
        """f(f⁻¹(y)) = y. The inverse itself is never formed, because it is infinite at saturation for many curves."""
        return self(samples)


def amplify(amplifier: Amplifier, samples: Tensor) -> Tensor:
    """From shares of the saturating input to shares of the saturated output."""
    return amplifier(samples * amplifier.saturating_input) / amplifier.saturated_output
