"""Holding a limit at the antenna while a link learns.

Our learned pulses keep their own limit. A pulse of the user's does not, and pilots and amplifiers add to any pulse.
"""

import copy
import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from otsm_torch.hardware.amplifiers import Amplifier
from otsm_torch.link.link import Link
from otsm_torch.support.errors import SettingError, warn
from otsm_torch.theory.limits import Limit, own_limit, without_amplifier

from .training import Training

# The loss grows by this share for each dB over the limit. An amplifier's excess is noisy, so it weighs less.
_LINEAR_WEIGHT = 3.0
_AMPLIFIER_WEIGHT = 0.4
_MARGIN_DB = 0.02
_STEP_DB = 0.05
_MOST_STEPS = 400
_LONGEST_STEP_DB = 3.0
_LONGEST_DISTANCE = 1.0
_LEAST_GAIN_DB = 1e-4
_MOST_HALVINGS = 12


class EmissionLimit:
    """What a `LinkModule` adds to its loss and to its SNR for the sake of the spectrum and the amplifier."""

    def __init__(self, link: Link, settings: Training, link_learns: bool) -> None:
        self._link = link
        self._amplified_chain = link.transmit_chain if link_learns and link.amplifier else None
        stated = settings._limit()
        if stated and not link_learns:
            raise SettingError(
                "training.max_oobe_db, training.min_aclr_db and training.mask hold a learning link to a limit, and "
                "nothing in this link learns: leave them out, or use LearnedWindow(max_oobe_db=...)"
            )
        if stated:
            _check_within_reach(link, stated)
        adds_to_pulse = link.amplifier is not None or link.transmitter.pilots is not None
        self.limit = stated or (own_limit(link) if link_learns and adds_to_pulse else None)
        if self._amplified_chain is not None and not stated:
            if self.limit is None:
                raise SettingError("with an amplifier, training needs a limit at its output: set training.max_oobe_db")
            warn(
                f"the window alone may reach {self.limit}, so that any distortion from the amplifier breaks it: give "
                "the limit as training.max_oobe_db or training.min_aclr_db, and make the window's 1.5 dB stricter"
            )

    def step(self, number: int) -> AbstractContextManager[None]:
        return nullcontext() if self._amplified_chain is None else self._amplified_chain.training_step(number)

    def power_gain_db(self) -> Tensor | float:
        """Zero, with the slope of the output power. So the loss is that of a fixed saturated power, as the cost is."""
        if self._amplified_chain is None:
            return 0.0
        calibration = self._amplified_chain.calibration()
        assert calibration is not None
        power_db = 10 * calibration.power.log10()
        return power_db - power_db.detach()

    def penalty(self) -> Tensor | float:
        if self.limit is None:
            return 0.0
        weight = _LINEAR_WEIGHT if self._amplified_chain is None else _AMPLIFIER_WEIGHT
        return weight * (self.limit.excess_db(self._link) + _MARGIN_DB).clamp_min(0).float()

    @torch.no_grad()
    def settle(self) -> None:
        """After training: bring the link within the limit, or warn that this failed. A penalty alone leaves it near."""
        if self.limit is None or self.limit.excess_db(self._link) <= 0:
            return
        trained = copy.deepcopy(self._link.state_dict())
        amplifier = self._link.amplifier
        if amplifier is not None and amplifier.weight is not None:
            self._back_off(self.limit, amplifier)
        _descend(self.limit, self._link)
        if self.limit.excess_db(self._link) > 0:
            self._link.load_state_dict(trained)  # A vain pursuit of the limit would only spoil what was learned.
            excess_db = self.limit.excess_db(self._link)
            cure = "relax the limit, or give the pulse more freedom"
            if amplifier is not None and amplifier.weight is None:
                cure = "raise amplifier.back_off_db, or set amplifier.learn"
            warn(f"at the antenna the link misses {self.limit} by {excess_db:.2f} dB: {cure}")

    def _back_off(self, limit: Limit, amplifier: Amplifier) -> None:
        linear = without_amplifier(self._link)
        _descend(limit, linear)
        if limit.excess_db(linear) > 0:  # No back-off helps a pulse that breaks the limit by itself.
            return
        for _ in range(_MOST_STEPS):
            if limit.excess_db(self._link) <= -_MARGIN_DB:
                break
            amplifier.back_off_further(_STEP_DB)


def _check_within_reach(link: Link, stated: Limit) -> None:
    """Our learned pulses are pressed against their own limit, where a stricter one of its kind has no slope."""
    own = getattr(link.window, "limit", None)
    if not isinstance(own, Limit) or own.excess_bandwidth != stated.excess_bandwidth:
        return
    for name, is_stricter in {"max_oobe_db": operator.lt, "min_aclr_db": operator.gt}.items():
        wanted, kept = getattr(stated, name), getattr(own, name)
        if wanted is not None and kept is not None and is_stricter(wanted, kept):
            raise SettingError(
                f"training.{name} is {wanted:g}, and {type(link.window).__name__} keeps to {own}, which is less "
                f"strict: set link.window.{name} to {wanted:g} or beyond"
            )


def _descend(limit: Limit, link: Link) -> None:
    """Newton's steps on the excess e: w ← w - e ∇e / |∇e|², each halved until e falls. It moves the weights least."""
    weights = [weight for weight in link.parameters() if weight.requires_grad]
    for _ in range(_MOST_STEPS if weights else 0):
        excess_db = float(limit.excess_db(link))
        if excess_db <= 0:
            return
        with torch.enable_grad():
            excess = limit.excess_db(link)
            if not excess.requires_grad:
                return
            slopes = torch.autograd.grad(excess, weights, materialize_grads=True)
        steepness = max(float(torch.nn.utils.get_total_norm(slopes)), 1e-30)
        # Where the excess is all but level, Newton's step would throw the weights anywhere.
        distance = min(min(excess_db + _MARGIN_DB, _LONGEST_STEP_DB) / steepness, _LONGEST_DISTANCE)
        wanted_db = excess_db - _LEAST_GAIN_DB
        if not _step_while(weights, slopes, distance / steepness, lambda most=wanted_db: limit.excess_db(link) < most):
            return


def _step_while(
    weights: Sequence[Tensor], slopes: Sequence[Tensor], length: float, helps: Callable[..., Tensor]
) -> bool:
    """Take the longest of a few steps against the slopes that helps. If none does, the weights stay as they were."""
    before = [weight.clone() for weight in weights]
    for halvings in range(_MOST_HALVINGS):
        for weight, start, slope in zip(weights, before, slopes, strict=True):
            weight.copy_(start - length / 2**halvings * slope)
        if helps():
            return True
    for weight, start in zip(weights, before, strict=True):
        weight.copy_(start)
    return False
