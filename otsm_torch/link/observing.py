"""From received samples to what a detector is given."""

from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ..estimation.base import Estimator, GivenChannel
from ..estimation.model import SignalModel
from ..estimation.observation import Observation
from ..support.precision import exact


def observation_of(
    estimator: Estimator,
    model: SignalModel,
    samples: Tensor,
    thermal_variance: Tensor,
    given: GivenChannel | None,
    may_wait: bool,
) -> Observation:
    """The estimator's observation, with the samples that it was made from.

    Args:
        estimator: The link's.
        model: What it knows of the link.
        samples: ``(frame, antenna, sample)``.
        thermal_variance: ``(frame,)``, or ``(frame, antenna)``.
        given: What a receiver without pilots is given.
        may_wait: Whether the link will stay as it is, so that the estimate can be left until something reads it.
    """
    level = 1.0 if model.pilot_gain is None else model.pilot_gain.level
    pilot = model.sent_pilot
    raw: dict[str, Any] = {
        "samples": samples,
        "pilot": None if pilot is None else level * pilot,
        "thermal_variance": thermal_variance.unsqueeze(1).flatten(1).mean(1),
    }
    estimate = partial(_estimate, estimator, model, samples, thermal_variance, given, torch.is_grad_enabled())
    if not may_wait or type(estimator).forward is not Estimator.forward:  # Another forward may change any field.
        return replace(estimate(), **raw)
    spreading = model.transmitter.seen_spreading
    return Observation._deferred(estimate, spreading=spreading, mapping=model.mapping, antennas=samples.shape[1], **raw)


@exact
def _estimate(
    estimator: Estimator,
    model: SignalModel,
    samples: Tensor,
    thermal_variance: Tensor,
    given: GivenChannel | None,
    with_gradient: bool,
) -> Observation:
    """Estimators assume a sent power of 1. Where a pilot's own SNR makes it another, they work on scaled samples."""
    with torch.set_grad_enabled(with_gradient):
        if model.pilot_gain is None:
            return estimator(samples.squeeze(1), model, thermal_variance, given)
        level = model.pilot_gain.level
        at_unit_power = estimator(samples.squeeze(1) / level, model, thermal_variance / level**2, given)
        return replace(
            at_unit_power,
            received=at_unit_power.received * level,
            matrix=at_unit_power.matrix.with_taps(at_unit_power.matrix.taps * level),
            noise_variance=at_unit_power.noise_variance * level**2,
        )
