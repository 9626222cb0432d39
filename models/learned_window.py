"""A window that learns its shape and cannot exceed its OOBE limit."""

import functools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.linalg import eigh
from torch import Tensor, nn

from otsm_torch.errors import SettingError, check_count, check_number
from otsm_torch.windows.classical import Window
from otsm_torch.windows.quadrature import EXCESS_BANDWIDTH, Quadrature, band_edge
from otsm_torch.windows.slot import Slot

_TERMS, _MANY_POINTS = 33, 8192
_MARGIN_DB = 0.005  # So that another program's quadrature also finds the limit met.


class LearnedWindow(Window):
    """A symmetric window: a constant plus sin πu, sin 3πu, ..., all slower than the sample rate.

    Faster terms could build spikes on the sample instants, which cost no spectrum and which no real
    receiver would see.

    OOBE is a ratio of quadratic forms in the coefficients. In their common eigenvectors the limit
    reads Σ (λᵢ - limit) cᵢ² ≤ 0, and the modes with λᵢ over the limit are scaled down until it holds.
    So every value of the parameters meets the limit, at every frame size.

    Args:
        max_oobe_db: The limit, at an excess bandwidth of 0.25. The default is Hamming's.
        overlap: R, the samples by which the window outlasts its slot, up to ``delay_bins``.
    """

    def __init__(self, max_oobe_db: float = -37.3, overlap: int = 0) -> None:
        super().__init__()
        self.max_oobe_db = check_number("window.max_oobe_db", max_oobe_db, -120, 0)
        self.overlap = check_count("window.overlap", overlap, 0)
        self.weights = nn.Parameter(torch.zeros(_TERMS))

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        start, to_modes, to_terms, excess = map(u.new_tensor, _modes(slot, self.overlap, self.max_oobe_db))
        modes = start + to_modes @ self.weights[: len(start)].to(u)
        spent, allowed = ((sign * excess).clamp_min(0) @ modes.square() for sign in (1, -1))
        modes = torch.where(excess > 0, modes * (allowed / torch.maximum(spent, allowed)).sqrt(), modes)
        # Scaled by its largest value, as the classical formulas are, so that it cannot win by growing.
        coefficients = to_terms @ modes
        peak = (
            (_terms(torch.linspace(0, 0.5, 513, dtype=u.dtype, device=u.device), len(modes)) @ coefficients).abs().max()
        )
        return _series(u, coefficients / peak)


def _series(u: Tensor, coefficients: Tensor) -> Tensor:
    """A sampler asks for many points. There Clenshaw's recurrence takes the place of most of the sines."""
    if u.numel() < _MANY_POINTS or coefficients.requires_grad or u.requires_grad:
        return _terms(u, len(coefficients)) @ coefficients
    twice_cosine, newer, older = 2 * torch.cos(math.tau * u), torch.zeros_like(u), torch.zeros_like(u)
    for coefficient in coefficients[1:].flip(0):
        newer, older = older.neg_().addcmul_(twice_cosine, newer).add_(coefficient), newer
    return coefficients[0] + (newer + older) * torch.sin(math.pi * u)


def _terms(u: Tensor, count: int) -> Tensor:
    odd = 2 * torch.arange(count - 1, device=u.device) + 1
    return torch.cat([torch.ones_like(u)[..., None], torch.sin(math.pi * odd * u[..., None])], -1)


@functools.lru_cache(maxsize=64)
def _modes(slot: Slot, overlap: int, max_oobe_db: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The starting modes, the maps from parameters to modes and from modes to terms, and each λᵢ - limit."""
    quadrature, duration = Quadrature(slot, overlap), slot.duration(overlap)
    terms = _terms(quadrature.u, min(_TERMS, 1 + duration)).movedim(-1, 0)
    total = quadrature.total(terms).numpy()
    leaks, vectors = eigh(total - quadrature.within(terms, band_edge(EXCESS_BANDWIDTH)).numpy(), total)
    limit = 10 ** ((max_oobe_db - _MARGIN_DB) / 10)
    if leaks[0] >= limit:
        lowest = math.ceil(10 * (10 * math.log10(leaks[0]) + _MARGIN_DB)) / 10
        raise SettingError(
            f"window.max_oobe_db is {max_oobe_db:g}, but with delay_bins {slot.delay_bins} and overlap {overlap} the "
            f"lowest that can be reached is {lowest:g}: raise the limit, or window.overlap"
        )

    # Start from a flat top with sine edges, and damp each mode as much as the limit will.
    # Then a step of the optimiser means as much in every direction.
    edge = max(overlap, 1e-9) / duration
    flat = torch.sin(math.pi / 2 * (torch.minimum(quadrature.u, 1 - quadrature.u) / edge).clamp_max(1))
    start = vectors.T @ quadrature.total(torch.cat([terms, flat[None]]))[:-1, -1].numpy()
    damping = np.sqrt(limit / np.maximum(leaks, limit))
    start = start / np.linalg.norm(start)
    start = np.where(leaks > limit, np.clip(start, -damping, damping), start)
    # An orthogonal matrix, whatever signs the eigenvectors come with: saved weights mean the same everywhere.
    values, basis = np.linalg.eigh(total)
    rotation = vectors.T @ (basis * np.sqrt(values)) @ basis.T
    return start, damping[:, None] * rotation, vectors, leaks - limit
