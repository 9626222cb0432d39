"""One round of fitting a sparse channel to the samples, given what is believed to have been sent.

The samples are r = Φ a + n. A column of Φ is the sent waveform at one delay, times one function of the basis, and has
the energy E. A round is a step of iterative thresholding, with the posterior mean in place of the threshold:

    a ← denoise(a + Φᴴ (r - Φ a) / E)

That takes Φᴴ Φ for E I, which nearly holds for a chirp and for random data. Where the columns overlap too much,
whole steps overshoot further in each round. `needs_line_search` finds such links, and their steps are shortened.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from ..support.arithmetic import power
from ..support.seeding import complex_normal
from ..waveform.pilots import EmbeddedPilot
from .grid import DelayGrid
from .model import SignalModel
from .pursuit import pursue
from .sparse_prior import LearnedPrior, denoise, doppler_spectrum, path_power

# Once single paths are taken out, what a delay still holds has this share of the power, and these log odds against it.
_REST_POWER = 0.1
_REST_LOG_ODDS = 5.0
_POWER_ITERATIONS = 6
_MOST_CROSSTALK = 0.9  # Rounds diverge from 1 on, and power iteration falls a little short.
# The denoiser keeps few of the columns, so a frame stands more. Links were seen to diverge from about 1.8 on.
_MOST_FRAME_CROSSTALK = 1.6


@dataclass(frozen=True)
class Fit:
    """A channel in a `DelayGrid`'s basis.

    Attributes:
        coefficients: ``(batch, delay, function)``.
        error: The variance of its error, summed over the delays, ``(batch,)``.
        residual: The samples less what it explains, ``(batch, rows)``, unless `Tuning` leaves it out.
    """

    coefficients: Tensor
    error: Tensor
    residual: Tensor | None


@dataclass(frozen=True)
class Tuning:
    """Changes to a round. A factor is a number, or ``(batch, 1, 1)``.

    Attributes:
        step_size: Scales the correlation Φᴴ (r - Φ c).
        retention: Scales the channel so far.
        baseline: The correlation that would be seen even if the channel were right. It is taken off.
        learned_prior: Changes the denoiser's logits.
        searches_line: Shorten a step that would fit the samples worse.
        keeps_residual: False saves working out the new residual, where the next round has other waveforms anyway.
    """

    step_size: Tensor | float = 1.0
    retention: Tensor | float = 1.0
    baseline: Tensor | None = None
    learned_prior: LearnedPrior | None = None
    searches_line: bool = False
    keeps_residual: bool = True


def refit(grid: DelayGrid, fit: Fit, waveforms: list[Tensor], noise_by_sample: Tensor, tuning: Tuning) -> Fit:
    """The fit after one more round.

    Args:
        grid: The delays and the basis.
        fit: The channel so far, with its residual under these waveforms.
        waveforms: What is believed to have been sent.
        noise_by_sample: The variance of all that the model leaves unexplained, ``(batch, rows)`` or ``(batch, 1)``.
        tuning: Changes to the plain round.
    """
    assert fit.residual is not None
    noise = noise_by_sample.mean(1)[:, None, None]
    strong_power = path_power(grid, _energy(fit.coefficients).detach())
    correlation = correlate(grid, fit.residual, waveforms)
    if tuning.baseline is not None:
        correlation = correlation - tuning.baseline
    retained = fit.coefficients * tuning.retention

    if grid.fractional:
        gram, energy = grid.gram(waveforms)
        observed = gram @ retained + correlation * (tuning.step_size / energy)
        coefficients, error = _denoise_between_delays(grid, observed, gram, noise / energy, strong_power, tuning)
    else:
        energy = power(grid.sent(waveforms, grid.groups[0])).sum(-1)[:, None, None]
        observed = retained + correlation * (tuning.step_size / energy)
        coefficients, error = denoise(grid, observed, noise / energy, strong_power, tuning.learned_prior)

    # A fit holds a copy, so that a cap on its gradient leaves alone what the error sends to the denoiser's mean.
    if not tuning.keeps_residual and not tuning.searches_line:
        return Fit(coefficients.clone(), error, residual=None)

    change = coefficients - fit.coefficients
    explained = arriving(grid, change @ grid.basis, waveforms)
    if not tuning.searches_line:
        return Fit(coefficients.clone(), error, fit.residual - explained)
    length = _step_length(fit, explained, noise_by_sample)
    shortened = fit.coefficients + length[:, None, None] * change
    error = torch.lerp(fit.error.to(error), error, length.to(error))
    return Fit(shortened, error, fit.residual - length[:, None] * explained)


@torch.no_grad()
def _step_length(fit: Fit, explained: Tensor, noise: Tensor) -> Tensor:
    """How much of a step to take: the length that leaves the least residual, with each sample weighed by its noise.

    A fit of K coefficients also explains about K of the noise, and a denoiser rightly gives that back. So with e = Φ Δ,

        length = (Re rᴴ W e + K / 2) / (eᴴ W e),    between 0 and 1
    """
    assert fit.residual is not None
    gain = ((fit.residual.conj() * explained).real / noise).sum(1)
    energy = (power(explained) / noise).sum(1)
    return ((gain + fit.coefficients.shape[1:].numel() / 2) / (energy + 1e-20)).clamp(0, 1)


def arriving(grid: DelayGrid, gains: Tensor, waveforms: list[Tensor]) -> Tensor:
    """Φ c: the samples that these waveforms give through gains of the shape ``(batch, delay, rows)``."""
    first, *others = (grid.apply(gains[:, group], waveforms, group) for group in grid.groups)
    return sum(others, first)


def correlate(grid: DelayGrid, samples: Tensor, waveforms: list[Tensor]) -> Tensor:
    """Φᴴ r, ``(batch, delay, function)``."""
    if len(grid.groups) == 1:
        return grid.correlate(samples, waveforms, grid.groups[0])
    correlation = samples.new_empty(len(samples), len(grid.delays), len(grid.basis))
    for group in grid.groups:
        correlation[:, group] = grid.correlate(samples, waveforms, group)
    return correlation


def needs_line_search(model: SignalModel) -> bool:
    """For rounds on whole frames. A search takes time, and most links do without."""
    transmitter = model.transmitter

    def choose() -> bool:
        # Beside a guard, a few rows of data can make neighbouring delays look alike, whatever the pilot.
        return isinstance(transmitter.pilots, EmbeddedPilot) or is_coherent(model) or _is_crowded(model)

    return transmitter._memo.get(("line search", model.grid, model.unmodelled), [transmitter], choose)


def is_coherent(model: SignalModel) -> bool:
    """Whether the pilot makes some delays and Dopplers look so alike that whole steps may diverge."""
    return not model.pilot_values.is_meta and _crosstalk_gain(model) > _MOST_CROSSTALK


@torch.no_grad()
def _crosstalk_gain(model: SignalModel) -> float:
    """The spectral radius of D (Φᴴ Φ / E - I), over the delays that lie whole samples apart.

    D holds the denoiser's Wiener gains at an infinite SNR, where only the data disturbs the pilot.
    """
    grid = model.grid
    whole = grid.groups[-1]
    pilot = grid.waveforms(model.pilot_values[None])
    energy = power(grid.sent(pilot, whole)).sum()
    noise = grid.rate * (model.data_profile().min() + model.unmodelled) / energy
    variance = doppler_spectrum(grid) / len(grid.delays[whole])
    root_gain = (variance / (variance + noise)).sqrt()

    def crosstalk(coefficients: Tensor) -> Tensor:
        samples = grid.apply(coefficients @ grid.basis, pilot, whole)
        return grid.correlate(samples, pilot, whole) / energy - coefficients

    return _spectral_radius(crosstalk, root_gain, len(grid.delays[whole]), grid)


@torch.no_grad()
def _is_crowded(model: SignalModel) -> bool:
    """Whether a frame whose data is known may do the same: it has many delays and Dopplers for the samples it fills."""
    if model.pilot_values.is_meta:
        return False
    grid = model.grid
    shape = (1, *model.transmitter.spreading.shape)
    symbols = complex_normal(shape, Generator().manual_seed(0)).sgn().to(grid.basis)
    frame = grid.waveforms(model.data_values(symbols) + model.pilot_values)
    gram, energy = grid.gram(frame)

    def crosstalk(coefficients: Tensor) -> Tensor:
        samples = arriving(grid, coefficients @ grid.basis, frame)
        assumed = gram @ coefficients if grid.fractional else coefficients
        return correlate(grid, samples, frame) / energy - assumed

    return _spectral_radius(crosstalk, 1.0, len(grid.delays), grid) > _MOST_FRAME_CROSSTALK


def _spectral_radius(
    crosstalk: Callable[[Tensor], Tensor], scale: Tensor | float, delays: int, grid: DelayGrid
) -> float:
    """Of a map of the coefficients that is scaled on both sides, by power iteration."""
    vector = complex_normal((1, delays, len(grid.basis)), Generator().manual_seed(0)).to(grid.basis)
    for _ in range(_POWER_ITERATIONS):
        vector = scale * crosstalk(scale * vector / vector.norm())
    return float(vector.norm())


def _denoise_between_delays(
    grid: DelayGrid, observed: Tensor, gram: Tensor, noise: Tensor, strong_power: Tensor, tuning: Tuning
) -> tuple[Tensor, Tensor]:
    """Off the grid one path fills several delays. So single paths are found first, and the delays take the rest."""
    coefficients, error = pursue(grid, observed, gram.expand(len(observed), -1, -1), noise)
    for group in grid.groups:
        unexplained = observed[:, group] - gram[:, group] @ coefficients
        rest, rest_error = denoise(
            grid, unexplained, noise, _REST_POWER * strong_power, tuning.learned_prior, _REST_LOG_ODDS
        )
        coefficients = coefficients.clone()
        coefficients[:, group] += rest
        error = error + rest_error
    return coefficients, error


def _energy(values: Tensor) -> Tensor:
    return power(values).sum((1, 2), keepdim=True)
