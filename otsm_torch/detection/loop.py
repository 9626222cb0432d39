"""The loop of expectation propagation, which every iterative detector and every unfolded network runs.

For r = A U x + n, two stages exchange Gaussian messages about the symbols x (Minka, 2001; for detection, Céspedes,
Olmos, Sánchez-Fernández and Pérez-Cruz, 2014):

    equalise:   estimate  = LMMSE(r, belief) / belief     the cavity: what the samples alone say of each symbol
    decide:     posterior = estimate × constellation × the decoder's prior
    feed back:  belief    = posterior / estimate          damped, by a step from `steps.feedback`

Everything else that a detector does is an `EPStep`, which the loop calls between these stages.
"""

from collections.abc import Sequence
from types import GenericAlias

import torch
from torch import Tensor

from ..support.errors import SettingError
from ..support.precision import RealModule
from .equaliser import Belief, Equaliser


class EPState:
    """How the EP loop stands for a batch of frames. An `EPStep` reads its attributes, and assigns to them.

    Example:
        >>> state = EPState(Equaliser(Link().sample(4, snr_db=15).observation))
        >>> state.iteration, state.received.shape
        (0, torch.Size([4, 256]))

    Attributes:
        equaliser: Its ``observation`` holds A, U and the samples as they arrived.
        iteration: Counts from 0.
        is_last: Whether this iteration's estimate gives the LLRs.
        received: The samples to equalise. Each iteration starts from the observation's.
        noise_variance: Of each of those samples, in their shape. Each iteration starts from one value for a frame.
            The equaliser trusts a sample less for a higher one, and leaves it out for infinity.
        phase_variance: Of the phase error that is left in them, ``(batch, 1, 1)``, if a step follows the phase.
        belief: The symbols' prior for the equaliser. None stands for mean 0 and variance 1.
        estimate: What the equaliser last said of the symbols. It is there from the first `before_deciding` on.
        posterior: The last soft decisions. They are there from the first `after_deciding` on.
    """

    estimate: Belief
    posterior: Belief
    iteration = 0
    is_last = False
    phase_variance: Tensor | None = None
    _drift: Tensor | None = None  # The phase that a step has turned the observation's ``received`` back by.
    _taken: Tensor | None = None  # What a cleaning has taken from that ``received``, before any such turn.

    def __init__(self, equaliser: Equaliser) -> None:
        self.equaliser = equaliser
        self.received = equaliser.observation.received
        self.belief = equaliser.start()
        self._noise_variance: Tensor | None = None
        # Whether the belief's variance can be taken at its word: it comes from the prior, and not from decisions.
        self._trusts_belief = True

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.received)} frames, iteration {self.iteration})"

    @property
    def noise_variance(self) -> Tensor:
        if self._noise_variance is not None:
            return self._noise_variance
        return self.equaliser.noise[:, 0].expand_as(self.received.flatten(1)).view_as(self.received)

    @noise_variance.setter
    def noise_variance(self, variance: Tensor | float) -> None:
        self._noise_variance = torch.as_tensor(variance).to(self.equaliser.noise)

    def _begin(self, iteration: int, is_last: bool) -> None:
        self.iteration = iteration
        self.is_last = is_last
        self.received = self.equaliser.observation.received
        self._noise_variance = None
        self._trusts_belief = iteration == 0
        self.equaliser.weigh(None)

    def _symbol_variance(self) -> Tensor:
        """The mean variance of the soft decisions, ``(batch, 1, 1)``."""
        return self.posterior.variance.mean((1, 2), keepdim=True)

    def _trust(self) -> Tensor | None:
        """The least noise variance in the frame over each sample's, ``(batch, samples)``. None if all have the same."""
        if self._noise_variance is None:
            return None
        precision = 1 / self._noise_variance.expand(self.received.shape).flatten(1)
        return precision / precision.amax(1, keepdim=True).clamp_min(1e-30)


class EPStep:
    """Something to do in each iteration of EP. A subclass defines any of the three methods.

    A detector makes its steps anew for each batch, so a step may keep what it likes about that batch on ``self``.

    Example:
        >>> class Watch(EPStep):
        ...     def before_deciding(self, state):
        ...         print(state.iteration, tuple(state.estimate.mean.shape))
        >>> class WatchedEP(EP):
        ...     def extra_steps(self):
        ...         return [Watch()]
        >>> llr = WatchedEP(iterations=2)(Link().sample(4, snr_db=15).observation)
        0 (4, 16, 16)
        1 (4, 16, 16)
    """

    __class_getitem__ = classmethod(GenericAlias)  # type: ignore[var-annotated]  # Programs may say EPStep[EPState].
    _follows_batch = False  # Whether frames may leave the batch between iterations. `_keep` is then told of it.

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def before_equalising(self, state: EPState) -> None:
        """The place to clean ``state.received``, or to say how noisy it is in ``state.noise_variance``."""

    def before_deciding(self, state: EPState) -> None:
        """The place to correct ``state.estimate``."""

    def after_deciding(self, state: EPState) -> None:
        """The place to learn from ``state.posterior``. `EP` skips it in its last iteration, which needs no decision."""

    def _keep(self, frames: Tensor) -> None:
        """Go on with the frames of these numbers alone."""


class TakesSteps(RealModule):
    """A detector that runs this loop."""

    def extra_steps(self) -> list[EPStep]:
        """A subclass returns its own `EPStep` objects here, new ones for each batch. They act after the detector's."""
        return []

    def _extra_steps(self) -> list[EPStep]:
        extra = self.extra_steps()
        if not isinstance(extra, list | tuple) or not all(isinstance(step, EPStep) for step in extra):
            raise SettingError(
                f"{type(self).__name__}.extra_steps must return a list of EPStep objects, such as [MyStep()]"
            )
        return list(extra)


def run_ep(state: EPState, steps: Sequence[EPStep], iterations: int, decide_last: bool = False) -> EPState:
    """Iterate, and return ``state``. At each of the three places, the steps act in their order.

    Args:
        state: Where to start.
        steps: One of them must feed the decisions back. One may end the loop early, by setting ``state.is_last``.
        iterations: The most iterations.
        decide_last: Finish the last iteration too, although the LLRs need only its estimate.
    """
    for iteration in range(iterations):
        state._begin(iteration, is_last=iteration == iterations - 1)

        for step in steps:
            step.before_equalising(state)
        _equalise(state)

        for step in steps:
            step.before_deciding(state)
        if state.is_last and not decide_last:
            break
        state.posterior = state.equaliser.decide(state.estimate)

        for step in steps:
            step.after_deciding(state)
        if state.is_last:
            break
    return state


def _equalise(state: EPState) -> None:
    equaliser = state.equaliser
    equaliser.weigh(state._noise_variance)
    if state.belief is None or state._trusts_belief:
        state.estimate = equaliser.estimate(state.belief, state.received, state.phase_variance)
    else:
        state.belief, state.estimate = equaliser.iterate(state.belief, state.received, state.phase_variance)
