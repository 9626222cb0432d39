"""The loop of expectation propagation, which every iterative detector and every unfolded network runs.

For r = A U x + n, two stages exchange Gaussian messages about the symbols x (Minka, 2001; for detection, Céspedes,
Olmos, Sánchez-Fernández and Pérez-Cruz, 2014):

    equalise:   estimate  = LMMSE(r, belief) / belief     the cavity: what the samples alone say of each symbol
    decide:     posterior = estimate × constellation × the decoder's prior
    feed back:  belief    = posterior / estimate          damped, by a step from `steps.feedback`

Everything else that a detector does is an `EPStep`, which the loop calls between these stages.
"""

from collections.abc import Sequence
from typing import Generic, TypeVar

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

    def __init__(self, equaliser: Equaliser) -> None:
        self.equaliser = equaliser
        self.received = equaliser.observation.received
        self.belief = equaliser.start()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self.received)} frames, iteration {self.iteration})"

    def _begin_iteration(self) -> None:
        self.received = self.equaliser.observation.received

    def _trusts_belief(self) -> bool:
        """Whether the belief's variance can be taken at its word: it comes from the prior, and not from decisions."""
        return self.iteration == 0


State = TypeVar("State", bound=EPState, contravariant=True)


class EPStep(Generic[State]):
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

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def before_equalising(self, state: State) -> None:
        """The place to clean ``state.received``."""

    def before_deciding(self, state: State) -> None:
        """The place to correct ``state.estimate``."""

    def after_deciding(self, state: State) -> None:
        """The place to learn from ``state.posterior``. `EP` skips it in its last iteration, which needs no decision."""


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


def run_ep(state: State, steps: Sequence[EPStep[State]], iterations: int, decide_last: bool = False) -> None:
    """Iterate, and leave the result in ``state``. At each of the three places, the steps act in their order.

    Args:
        state: Where to start.
        steps: One of them must feed the decisions back. One may end the loop early, by setting ``state.is_last``.
        iterations: The most iterations.
        decide_last: Finish the last iteration too, although the LLRs need only its estimate.
    """
    for iteration in range(iterations):
        state.iteration = iteration
        state.is_last = iteration == iterations - 1
        state._begin_iteration()

        for step in steps:
            step.before_equalising(state)
        _equalise(state)

        for step in steps:
            step.before_deciding(state)
        if state.is_last and not decide_last:
            return
        state.posterior = state.equaliser.decide(state.estimate)

        for step in steps:
            step.after_deciding(state)
        if state.is_last:
            return


def _equalise(state: EPState) -> None:
    equaliser = state.equaliser
    if state.belief is None or state._trusts_belief():
        state.estimate = equaliser.estimate(state.belief, state.received, state.phase_variance)
    else:
        state.belief, state.estimate = equaliser.iterate(state.belief, state.received, state.phase_variance)
