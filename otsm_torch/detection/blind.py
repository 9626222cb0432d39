"""Searching for a channel by the statistics of the data, where a weak pilot has led astray.

The data passes the same channel as the pilot, so its covariance says more about that channel than a weak pilot does.
The search takes the data as Gaussian, and climbs the likelihood of the samples. That likelihood has several peaks, so
the search starts from several random channels.
"""

import torch
from torch import Generator, Tensor

from ..estimation.model import SignalModel
from ..estimation.observation import Observation
from ..estimation.observe import observe
from ..estimation.refit import Fit, Tuning, correlate, refit
from ..estimation.sparse_prior import denoise
from ..support.arithmetic import power
from ..support.seeding import complex_normal
from .equaliser import Equaliser

# These were tuned on frames of the default link that JointEP loses under a pilot with a tenth of the power.
_STEPS = 24
_START_DEVIATION = 0.3  # Of a random start, over that of the pilot's own estimate.
_ERROR_WEIGHT = 1.5
_FIT_NOISE_SCALE = 1.5
_RETENTION = 1.1


@torch.no_grad()
def search_channels(model: SignalModel, samples: Tensor, noise: Tensor, starts: int) -> Fit:
    """A channel for each row of ``samples``, which holds all its frames ``starts`` times over.

    Every frame gets the same random numbers, so its result does not depend on the rest of the batch.
    """
    grid = model.grid
    generator = Generator().manual_seed(0)

    def draw(*shape: int) -> Tensor:
        return complex_normal((starts, *shape), generator).to(samples).repeat_interleave(len(samples) // starts, 0)

    received_power = power(samples).mean(1)[:, None, None]
    pilot_error = received_power / (grid.rows * model.pilot_share)
    strong_power = (0.5 + 0.5 * received_power) / len(grid.delays)
    random_channel = _START_DEVIATION * pilot_error.sqrt() * draw(len(grid.delays), len(grid.basis))
    coefficients, error = denoise(grid, random_channel, pilot_error, strong_power)
    fit = Fit(coefficients, error, residual=samples)

    for _ in range(_STEPS):
        total_noise = noise + grid.rate * (_ERROR_WEIGHT * fit.error + model.unmodelled + model.distortion_share)
        probe_symbols = draw(*model.transmitter.spreading.shape).sgn()
        probe_noise = total_noise[:, None].sqrt() * draw(grid.rows).sgn()
        fit = _climb(model, samples, fit, total_noise, probe_symbols, probe_noise)
        # In a deep fade the steps can overshoot and grow. No channel is stronger than what was received through it.
        excess = (power(fit.coefficients).sum((1, 2), keepdim=True) / received_power).clamp_min(1)
        fit = Fit(fit.coefficients * excess.rsqrt(), fit.error.minimum(received_power.flatten()), fit.residual)
    return fit


def _climb(
    model: SignalModel, samples: Tensor, fit: Fit, noise: Tensor, probe_symbols: Tensor, probe_noise: Tensor
) -> Fit:
    """One step. The gradient is the correlation of the LMMSE residual with the estimated waveform, less its mean.

    That mean is taken from a probe: a made-up frame of these symbols and this noise, for which the channel is right.
    """
    grid = model.grid
    pilot = model.pilot_values
    matrix = grid.matrix(fit.coefficients @ grid.basis)

    def at_one_antenna(frames: Tensor) -> Observation:
        return observe(model, frames[:, None], matrix[:, None], noise[:, None])

    equaliser = Equaliser(at_one_antenna(samples))

    def explain(frames: Tensor) -> tuple[Tensor, Tensor]:
        """The LMMSE estimate of the data that was sent, and the residual."""
        received = at_one_antenna(frames).received
        estimate = equaliser.estimate(None, received.to(equaliser.observation.received))
        data = model.data_values((estimate.mean / (1 + estimate.variance)).to(samples))
        return data, frames - matrix @ (data + pilot)

    data, residual = explain(samples)
    probe = matrix @ (model.data_values(probe_symbols) + pilot) + probe_noise
    probe_data, probe_residual = explain(probe)

    step_size = noise / power(probe_residual).mean(1)
    tuning = Tuning(
        step_size=step_size[:, None, None],
        retention=_RETENTION,
        baseline=correlate(grid, probe_residual, grid.waveforms(probe_data)),
    )
    start = Fit(fit.coefficients, fit.error, residual)
    fit_noise = _FIT_NOISE_SCALE * noise * step_size
    return refit(grid, start, grid.waveforms(data + pilot), fit_noise[:, None], tuning)
