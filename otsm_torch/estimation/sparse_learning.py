"""Estimating a sparse channel under a pilot that makes some delays and Dopplers look alike.

The samples are r = Φ c + n, and W holds the inverse of each sample's noise variance. With G = Φᴴ W Φ and a Gaussian
prior whose covariance C has a block C_d for each delay, the LMMSE estimate is

    T = (I + G C)⁻¹,   u = T Φᴴ W r,   mean = C u,   covariance = C T

That is stable for any pilot. The sparsity comes in through C, as in sparse Bayesian learning (Tipping, 2001). With all
other delays counted as noise, the samples give delay d the likelihood exp(2 Re cᴴ h_d - cᴴ P_d c), its cavity:

    P_d = T_dd⁻¹ (T G)_dd,   h_d = T_dd⁻¹ u_d

A round weighs the hypotheses of `sparse_prior` under each cavity, and takes the power that they then expect at each
Doppler for the next C_d.
"""

import torch
from einops import einsum, rearrange
from torch import Tensor

from ..support.arithmetic import power
from .grid import DelayGrid
from .sparse_prior import WEAK_PATH_POWER, chances_by_kind, doppler_spectrum, posterior_logits

_FAINTEST_PILOT = 1e-4  # Samples that get under this share of the pilot's peak power are left out, for speed.
_MISMATCH = 1e-2  # The share of a path's power that the grid's nearest Doppler may miss.
_CHUNK_ENTRIES = 2**21


def learn_channel(
    grid: DelayGrid, received: Tensor, pilot: list[Tensor], noise: Tensor, strong_power: Tensor, rounds: int
) -> tuple[Tensor, Tensor]:
    """The coefficients, ``(batch, delay, function)``, and the variance of their error, ``(batch,)``.

    Args:
        grid: The delays and the basis.
        received: r, ``(batch, rows)``.
        pilot: Its waveforms.
        noise: The variance of all but the pilot in each sample, ``(batch, rows)``, or ``(batch, 1)`` if they share one.
        strong_power: The mean power of a strong path, ``(batch,)``.
        rounds: How often C is updated.
    """
    profile = grid.profile([power(waveform) for waveform in pilot])
    reached = profile > _FAINTEST_PILOT * profile.max()
    columns = _columns(grid, pilot, reached).to(torch.complex128)
    # Delays that reach no sample in common, as whole ones do under an embedded pilot, are separate problems. The cavity
    # of such a delay does not depend on C, so one round is as good as many.
    delays_per_sample = (columns != 0).any(1).sum(0)
    problems = len(grid.delays) if delays_per_sample.max() <= 1 else 1
    rounds = rounds if problems == 1 else 1
    columns = rearrange(columns, "(problem delay) function row -> problem (delay function) row", problem=problems)

    weights = 1 / noise.double()
    shared_gram = None
    if noise.shape[1] == 1:
        shared_gram = columns.conj() @ columns.mT
    else:
        weights = weights[:, reached]
    matched = einsum(received[:, reached] * weights, columns.conj(), "b row, p column row -> b p column")

    means = []
    errors = []
    frames_at_once = max(1, _CHUNK_ENTRIES // (columns[..., 0].numel() * max(columns.shape[1:])))
    for frames in torch.arange(len(received), device=received.device).split(frames_at_once):
        weight = weights[frames, None, None]
        gram = (columns.conj() * weight) @ columns.mT if shared_gram is None else shared_gram * weight
        powers = strong_power[frames, None, None].double().repeat_interleave(problems, 0)
        mean, error = _learn(grid, gram.flatten(0, 1), matched[frames].flatten(0, 1), powers, rounds)
        means.append(mean.reshape(len(frames), len(grid.delays), -1))
        errors.append(error.view(len(frames), -1).sum(1))
    return torch.cat(means).to(received), torch.cat(errors).to(noise)


def _columns(grid: DelayGrid, pilot: list[Tensor], rows: Tensor) -> Tensor:
    """The columns of Φ at these rows, ``(delay, function, row)``."""
    gains = grid.basis[:, None]
    by_delay = [grid.apply(gains, pilot, slice(delay, delay + 1)) for delay in range(len(grid.delays))]
    return torch.stack([columns[:, rows] for columns in by_delay])


def _learn(grid: DelayGrid, gram: Tensor, matched: Tensor, strong_power: Tensor, rounds: int) -> tuple[Tensor, Tensor]:
    delays = matched.shape[1] // len(grid.basis)
    gram = rearrange(gram, "b (d f) (e g) -> b d f e g", d=delays, e=delays)
    matched = rearrange(matched, "b (d f) -> b d f", d=delays)
    many_paths = torch.diag_embed(strong_power * doppler_spectrum(grid)).to(gram)

    prior = many_paths.expand(-1, delays, -1, -1)
    with torch.no_grad():
        for _ in range(rounds):
            inverse, whitened = _solve(gram, matched, prior)
            own_block = _diagonal_blocks(inverse)
            precision = torch.linalg.solve(own_block, einsum(inverse, gram, "b d f e g, b e g d h -> b d f h"))
            information = torch.linalg.solve(own_block, whitened[..., None])
            prior = _next_prior(grid, precision, information, strong_power, many_paths)

    inverse, whitened = _solve(gram, matched, prior)
    mean = einsum(prior, whitened, "b d f g, b d g -> b d f")
    error = einsum(prior, _diagonal_blocks(inverse), "b d f g, b d g f -> b")
    return mean, error.real.clamp_min(0)


def _solve(gram: Tensor, matched: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
    """T and u."""
    product = einsum(gram, prior, "b d f e g, b e g h -> b d f e h").flatten(3).flatten(1, 2)
    identity = torch.eye(product.shape[1], device=product.device)
    inverse = torch.linalg.inv(identity + product)
    whitened = inverse @ matched.flatten(1)[..., None]
    return inverse.reshape(gram.shape), whitened.reshape(matched.shape)


def _diagonal_blocks(matrix: Tensor) -> Tensor:
    return rearrange(matrix.diagonal(0, 1, 3), "b f g d -> b d f g")


def _next_prior(
    grid: DelayGrid, precision: Tensor, information: Tensor, strong_power: Tensor, many_paths: Tensor
) -> Tensor:
    """C_d from the cavity's P_d and h_d, as ``(batch, delay, function, function)``."""
    steering = grid.steering.to(precision)
    path_precision = (steering.conj() * (precision @ steering)).sum(-2).real.clamp_min(0)

    # No hypothesis is exact, so the samples must not tell two apart by more than that.
    trust = 1 / (1 + _MISMATCH * strong_power * path_precision.mean(-1, keepdim=True))
    path_precision = trust * path_precision
    precision = trust[..., None] * precision
    information = trust[..., None] * information

    path_energy = power(information[..., 0] @ steering.conj())
    strong_ratio, strong_moment = _single_path(path_precision, path_energy, strong_power)
    weak_ratio, weak_moment = _single_path(path_precision, path_energy, WEAK_PATH_POWER * strong_power)

    spread = torch.eye(len(steering), device=steering.device) + precision @ many_paths
    many_fit = information.mH @ many_paths @ torch.linalg.solve(spread, information)
    many_ratio = many_fit[..., 0].real - torch.linalg.slogdet(spread).logabsdet[..., None]

    _, strong, weak, many = chances_by_kind(posterior_logits(strong_ratio, weak_ratio, many_ratio))
    by_doppler = strong * strong_moment + weak * weak_moment
    single_paths = (steering * by_doppler[..., None, :]) @ steering.mH
    missed = _MISMATCH * by_doppler.sum(-1, keepdim=True) / strong_power
    return single_paths + (many + missed)[..., None] * many_paths


def _single_path(precision: Tensor, energy: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """For a gain of this prior variance at each Doppler: the log-likelihood ratio, and the posterior second moment."""
    posterior_variance = variance / (1 + variance * precision)
    log_ratio = energy * posterior_variance - torch.log1p(variance * precision)
    return log_ratio, energy * posterior_variance**2 + posterior_variance
