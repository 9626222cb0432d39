"""Pairwise error probabilities and the union bounds on the BER of ML, eqs. 16 to 22, differentiable in the window.

Ξ of eq. 15 is ``(..., paths, paths)``: the Gram matrix of what each path makes of one error.

The sum over pairs of frames depends only on their difference. So it runs over differences, each
weighted by the bit errors of all the pairs that have it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Generator, Tensor

from ..channel.noise import check_snrs, noise_variance, random_phasors
from ..channel.paths import FixedPaths, PathModel, Paths
from ..channel.recorded import RecordedChannel
from ..estimation.observation import Observation
from ..hardware.impairment import PLACES
from ..link.link import Link
from ..mapping.base import Mapping, all_labels
from ..support.arithmetic import power
from ..support.errors import SettingError, check_choice, check_count
from ..support.seeding import Purpose, generator_for

FORMS = ("chernoff", "high_snr", "exact")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_RANK_TOLERANCE = 1e-12
_MAX_TERMS_FIXED = 5 * 10**7
_MAX_TERMS_RANDOM = 2**18
_MAX_LABEL_BITS = 10
_CHUNK_ENTRIES = 2**20
_SAMPLED_ERRORS = 128
_FEW_PATHS = 8


def conditional_pep(xi: Tensor, gains: Tensor, snr_db: float) -> Tensor:
    """Eq. 16: ½ exp(-hᴴΞh / 4N0), for ``(..., paths)`` gains h."""
    distance = (gains.conj() * (xi @ gains[..., None])[..., 0]).sum(-1).real
    return torch.exp(-distance * 10 ** (snr_db / 10) / 4) / 2


def pep(xi: Tensor, channel: PathModel, snr_db: Tensor, form: str = "chernoff") -> Tensor:
    """The PEP averaged over the channel's Rayleigh or Rician gains, ``(snr, ...)``.

    Args:
        xi: Ξ.
        channel: Gives each gain's mean and variance.
        snr_db: ``(snr,)``.
        form: ``chernoff`` is eq. 19, whose exponent is taken with Pξ where the paper prints ξ.
            ``high_snr`` is eq. 20. ``exact`` is Craig's integral.
    """
    form = check_choice("form", form, FORMS)
    means, variances = channel.gain_moments()
    mean = xi.real.new_tensor(means)
    variance = xi.real.new_tensor(variances)
    eigenvalues = _eigenvalues(xi * (variance[:, None] * variance).sqrt())
    scales = 1 / (4 * noise_variance(snr_db.to(variance)))
    scales = scales.view(-1, *[1] * (xi.ndim - 2))

    def mgf(c: Tensor, high_snr: bool = False) -> Tensor:
        """E exp(-c hᴴΞh) = exp(-c μᴴΞ(I + cΣΞ)⁻¹μ) / Π(1 + cλ), for h ~ CN(μ, Σ) and the eigenvalues λ of ΣΞ."""
        terms = c * eigenvalues[:, None]
        if high_snr:
            is_nonzero = eigenvalues[:, None] > _RANK_TOLERANCE * eigenvalues[-1]
            factors = torch.where(is_nonzero, terms, 1)
        else:
            factors = terms + 1
        rayleigh = 1 / factors.prod(0)
        if not any(means):
            return rayleigh
        system = torch.eye(len(mean), device=xi.device) + c[..., None, None] * variance[:, None] * xi
        solved = torch.linalg.solve(system, mean.to(xi)[:, None].expand(*system.shape[:-1], 1))
        fixed_distance = (xi @ solved)[..., 0].real @ mean
        return rayleigh * torch.exp(-c * fixed_distance)

    if form != "exact":
        return mgf(scales, high_snr=form == "high_snr") / 2
    # Craig's integral, (1/π) ∫ mgf(c / sin²θ) dθ from 0 to π/2, by Gauss and Legendre's rule.
    sines = np.sin((_NODES + 1) * math.pi / 4)
    integral = scales.new_zeros(())
    for sine, weight in zip(sines, _WEIGHTS / 4, strict=True):
        integral = integral + mgf(scales / sine**2) * weight
    return integral


def _eigenvalues(matrices: Tensor) -> Tensor:
    """``(eigenvalue, ...)``, rising. Two paths have a closed form, a hundred times as fast as LAPACK."""
    if matrices.shape[-1] != 2:
        return torch.linalg.eigvalsh(matrices).clamp_min(0).movedim(-1, 0)
    a = matrices[..., 0, 0].real
    b = matrices[..., 1, 1].real
    centre = (a + b) / 2
    radius = ((a - b).square() / 4 + power(matrices[..., 0, 1])).clamp_min(1e-300).sqrt()
    return torch.stack([centre - radius, centre + radius]).clamp_min(0)


@dataclass(frozen=True)
class Bound:
    """A union sum at each SNR. It is not clipped, so it can exceed 1.

    Example:
        >>> link = Link(4, 2, "bpsk", channel=FixedPaths([0, 2], [0.4, -1.1]))
        >>> union_bound(link, snr_db=[20, 30]).ber.shape
        torch.Size([2])

    Attributes:
        ber: ``(snr,)``.
        is_estimate: The frame was too large to enumerate, and the sum is over a sample of the errors
            in one or two symbols. It is then no bound.
    """

    ber: Tensor
    is_estimate: bool


class _Differences:
    """The kinds of difference between two labels' symbols, with zero first.

    Attributes:
        values: ``(kind, symbol)``.
        share: The pairs of labels that have each difference, over the number of labels.
        mean_flips: The mean number of bits in which those pairs differ.
    """

    def __init__(self, mapping: Mapping, device: torch.device) -> None:
        if mapping.bits_per_label > _MAX_LABEL_BITS:
            raise SettingError(
                f"the bound handles labels of up to {_MAX_LABEL_BITS} bits, got {mapping.bits_per_label}: "
                "lower index_modulation.active or the modulation"
            )
        labels = all_labels(mapping.bits_per_label, device)
        points = mapping(labels, torch.float64)
        apart = (points[:, None] - points).flatten(0, 1)
        rounded = (torch.view_as_real(apart).flatten(1) * 1e6).round().long()
        keys = torch.cat([rounded.any(1, keepdim=True), rounded], 1)  # The first column sorts zero to the front.
        _, kind, pairs = keys.unique(dim=0, return_inverse=True, return_counts=True)
        flips = (labels[:, None] != labels).sum(-1).flatten().double()
        self.values = apart.new_zeros(len(pairs), apart.shape[1]).index_add(0, kind, apart) / pairs[:, None]
        self.share = pairs.double() / len(labels)
        self.mean_flips = flips.new_zeros(len(pairs)).index_add(0, kind, flips) / pairs

    def errors(self, digits: Tensor) -> tuple[Tensor, Tensor]:
        """For ``(error, label)`` numbers of differences: the ``(error, symbol)`` errors and their weights."""
        weights = self.share[digits].prod(1) * self.mean_flips[digits].sum(1)
        return self.values[digits].flatten(1), weights

    def enumerate(self, labels: int, step: int) -> Iterator[tuple[Tensor, Tensor]]:
        """Every error, ``step`` at a time: the digits of its number give the difference in each label."""
        kinds = len(self.share)
        device = self.share.device
        places = kinds ** torch.arange(labels, device=device)
        for first in range(1, kinds**labels, step):
            numbers = torch.arange(first, min(first + step, kinds**labels), device=device)
            yield self.errors(numbers[:, None] // places % kinds)

    def sample(self, labels: int, step: int, generator: Generator) -> Iterator[tuple[Tensor, Tensor]]:
        """Random errors in one label and in two, weighted to stand for all such errors."""
        kinds = len(self.share)
        count = min(_SAMPLED_ERRORS, step)
        for wrong_labels in range(1, min(2, labels) + 1):
            places = torch.rand(count, labels, generator=generator).topk(wrong_labels).indices
            chosen = torch.randint(1, kinds, places.shape, generator=generator)
            digits = places.new_zeros(count, labels).scatter(1, places, chosen)
            errors, weights = self.errors(digits.to(self.share.device))
            yield errors, weights * math.comb(labels, wrong_labels) * (kinds - 1) ** wrong_labels / count


def check_bound(link: Link, snr_db: Sequence[float], draws: int) -> None:
    check_snrs(snr_db)
    check_count("draws", draws, 1, 10**5)
    if link.code is not None:
        raise SettingError("the union bound is that of an uncoded link: set link.code to none")
    if link.receive_antennas > 1:
        raise SettingError("the union bound is that of one antenna: set link.receive_antennas to 1")
    for name in (*PLACES, "amplifier"):
        if getattr(link, name) is not None:
            raise SettingError(f"the union bound assumes ideal hardware: set link.{name} to none")
    if isinstance(link.channel, RecordedChannel):
        raise SettingError("the union bound needs Gaussian gains, and a recording has its own: change link.channel")


def has_bound(link: Link) -> bool:
    try:
        check_bound(link, [], 1)
    except SettingError:
        return False
    return True


def union_bound(
    link: Link, snr_db: Sequence[float], form: str = "chernoff", *, draws: int = 200, seed: int = 0
) -> Bound:
    """The union bound on the BER of ML detection with the channel and the phase known.

    Args:
        link: Without a code.
        snr_db: The points.
        form: ``chernoff`` is eq. 21 with eq. 19, ``high_snr`` is eq. 22, and ``exact`` sums the exact PEP.
        draws: How many random sets of delays and Dopplers to average over, and of errors for an estimate.
        seed: Fixes those draws.
    """
    check_bound(link, snr_db, draws)
    snrs = torch.tensor(check_snrs(snr_db), dtype=torch.float64)
    generator = generator_for(Purpose.MEASURING, seed)
    paths = link.channel.sample(draws, link.delay_bins, link.sequency_bins, generator)
    return union_sum(link, paths, snrs, form, generator)


def union_sum(link: Link, paths: Paths, snr_db: Tensor, form: str, generator: Generator) -> Bound:
    """`union_bound`, averaged over the delays and Dopplers of ``paths``."""
    link = link.with_known_channel()
    link.transmitter.like = link.transmitter.like.double()
    snr_db = snr_db - 10 * math.log10(link.rate)  # Each sample has that much more noise.
    differences = _Differences(link.mapping, link.transmitter.like.device)
    labels = link.bits_per_frame // link.mapping.bits_per_label

    # Where fixed parts have random phases, those are part of each draw.
    has_phases = link.channel.add_coherently(paths.delays)
    phasors = random_phasors(paths.delays.shape, generator) if has_phases else torch.ones_like(paths.gains)
    paths = paths._replace(gains=phasors.to(paths.gains.device))

    draws_are_equal = isinstance(link.channel, FixedPaths) and not has_phases
    max_terms = _MAX_TERMS_FIXED if draws_are_equal else _MAX_TERMS_RANDOM
    is_estimate = labels * math.log(len(differences.share)) > math.log(max_terms)
    draws = 1 if draws_are_equal and not is_estimate else len(paths.delays)
    entries_per_error = paths.delays.shape[1] * max(link.samples_per_frame, 4 * len(snr_db))
    step = max(1, _CHUNK_ENTRIES // entries_per_error)

    total = differences.share.new_zeros(len(snr_db))
    if is_estimate:
        for draw in range(draws):
            alone = _unit_paths(link, paths, slice(draw, draw + 1))
            for errors, weights in differences.sample(labels, step, generator):
                spread = alone.spreading.spread(errors.view(-1, 1, *alone.spreading.shape))
                xi = _gram((alone.matrix @ spread).flatten(2))
                total = total + pep(xi, link.channel, snr_db, form) @ weights
    else:
        dense = _unit_paths(link, paths, slice(draws)).dense().unflatten(0, (draws, -1))
        for errors, weights in differences.enumerate(labels, step):
            for matrices in dense.split(max(1, step // len(errors))):
                # Draw, path, sample, symbol (k) and error.
                xi = _gram(torch.einsum("dpsk,ek->deps", matrices, errors))
                total = total + pep(xi, link.channel, snr_db, form).sum(1) @ weights
    return Bound(total / (draws * link.bits_per_frame), is_estimate)


def _unit_paths(link: Link, paths: Paths, chosen: slice) -> Observation:
    """A frame for each path of each chosen draw, with that path alone at a gain of size 1: Υ of eq. 13."""
    alone = Paths(*(field[chosen].reshape(-1, 1) for field in paths))
    return link(link.draw(len(alone.delays), 0, Generator())._replace(paths=alone)).observation


def _gram(responses: Tensor) -> Tensor:
    """Ξ of eq. 15, from ``(..., path, sample)``. A batch of tiny matrix products is slower than the plain sum."""
    if responses.shape[-2] > _FEW_PATHS:
        return responses.conj() @ responses.mT
    return (responses.conj()[..., None, :] * responses[..., None, :, :]).sum(-1)
