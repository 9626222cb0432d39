"""From received samples and a believed channel to what a detector is given."""

import torch
from torch import Tensor

from ..kernels.matrix import Matrix
from .antennas import stack_matrix, stack_rows
from .model import SignalModel
from .observation import Observation
from .rows import kept_samples, slot_matrices, without_prefix_rows


def observe(
    model: SignalModel,
    received: Tensor,
    matrix: Matrix,
    noise_variance: Tensor,
    drifting: bool = False,
    is_scaled: bool = False,
) -> Observation:
    """The observation of a receiver that believes in this matrix.

    Args:
        model: What it knows of the link.
        received: Time samples, ``(frame, antenna, sample)``.
        matrix: As `SignalModel.matrix` gives it, in a batch ``(frame, antenna)``.
        noise_variance: Thermal noise and whatever else it counts as noise, ``(frame, antenna)``.
        drifting: Whether the phase drifts, unknown, from zero at the first sample.
        is_scaled: Whether the matrix already has the factor `SignalModel.common_data_gain`.
    """
    transmitter = model.transmitter
    spreading = transmitter.seen_spreading
    antennas = received.shape[1]
    drift_variance = _drift_variance(model, received) if drifting else None

    if model.insertion is not None:
        scale = model.common_data_gain if is_scaled else None
        pilot = model.pilot_values if scale is None else model.pilot_values / scale
        received = received - matrix @ pilot.expand(*received.shape[:2], -1)
    if model.receiver.receive_window:
        received, matrix = _behind_receive_window(model, received, matrix)
    if transmitter.has_prefix:
        received = kept_samples(model, received)
        if transmitter.continuous:
            matrix = without_prefix_rows(model, matrix.as_blocks())
        else:
            matrix, crossing = slot_matrices(model, matrix)
            noise_variance = noise_variance + crossing
    if model.insertion is not None and not is_scaled:
        matrix = matrix.scale_columns(spreading.to_columns(model.insertion.gains))

    return Observation(
        received=stack_rows(received),
        matrix=stack_matrix(matrix),
        noise_variance=noise_variance.mean(1),
        spreading=spreading,
        mapping=model.mapping,
        drift_variance=drift_variance,
        antennas=antennas,
        _model=model,
    )


def observe_gains(model: SignalModel, received: Tensor, gains: Tensor, noise_variance: Tensor) -> Observation:
    """`observe` for gains on the model's delays, ``(frame, antenna, delay, sample)``."""
    if model.common_data_gain is None:
        return observe(model, received, model.grid.matrix(gains), noise_variance)
    # There are far fewer gains to scale than taps.
    matrix = model.grid.matrix(gains * model.common_data_gain)
    return observe(model, received, matrix, noise_variance, is_scaled=True)


def _drift_variance(model: SignalModel, received: Tensor) -> Tensor:
    """The antennas share an oscillator. Each gets a share of the step, so that the variance rises in every row."""
    _, antennas, samples = received.shape
    time = torch.arange(samples, device=received.device).to(received.real)
    within_step = torch.arange(antennas, device=received.device)[:, None] / antennas
    by_antenna = (time + within_step) * model.phase_step
    return stack_rows(kept_samples(model, by_antenna[None]))[0]


def _behind_receive_window(model: SignalModel, received: Tensor, matrix: Matrix) -> tuple[Tensor, Matrix]:
    window = model.receiver.samples().to(received.real).repeat(model.transmitter.slots)
    if model.white_noise:
        return received, matrix.scale_rows(window)
    # The noise passed the window too, so the detector undoes it, but for its zeros.
    is_passed = window != 0
    return received / torch.where(is_passed, window, 1), matrix.scale_rows(is_passed.to(window))
