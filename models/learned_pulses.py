"""A window and a filter that learn their shapes, as sums of sines, and cannot break their limits."""

import functools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from otsm_torch.pulses.filter import Filter, gauss_legendre, gauss_nodes
from otsm_torch.pulses.layout import Slot
from otsm_torch.pulses.mask import Mask
from otsm_torch.pulses.quadrature import EXCESS_BANDWIDTH, Quadrature, band_edge, density_grid
from otsm_torch.pulses.window import Window
from otsm_torch.support.errors import check_count, check_number
from otsm_torch.theory.limits import Limit

from .pulse_modes import Modes, modes_of

_HAMMING_DB = -37.3
_MOST_TERMS = 33
_BLACKMAN_DB = -58.2
_MASK_STEPS = 512  # Frequencies for each bandwidth at which a mask is held.
# An asymmetric pulse starts with its peak this share of the span early. From a symmetric start, no gradient leads away.
_EARLY_PEAK = 0.15
_MANY_POINTS = 8192


class LearnedWindow(Window):
    """A symmetric window: a constant plus sin πu, sin 3πu, ..., all slower than the sample rate.

    Faster terms could build spikes on the sample instants, which cost no spectrum and which no real
    receiver would see.

    At every use, its parts that leak too much are scaled down until it meets its limit. So every value of the weights
    meets the limit, at every frame size.

    Example:
        >>> bool(oobe_db(Link(window=LearnedWindow(max_oobe_db=-45))) <= -45)
        True

    Args:
        max_oobe_db: The limit, at an excess bandwidth of 0.25. The default is Hamming's.
        overlap: R, the samples by which the window outlasts its slot, up to ``delay_bins``.
        min_aclr_db: An ACLR as the limit, in place of the OOBE.
        mask: Or a mask: ``its-g5``, ``802.11p-a`` or a CSV file.
        bandwidth_hz: The signal's bandwidth on that mask. By default it fills the mask's flat top.
    """

    def __init__(
        self,
        max_oobe_db: float = _HAMMING_DB,
        overlap: int = 0,
        min_aclr_db: float | None = None,
        mask: str | None = None,
        bandwidth_hz: float | None = None,
    ) -> None:
        super().__init__()
        self.max_oobe_db = check_number("window.max_oobe_db", max_oobe_db, -120, 0)
        self.overlap = check_count("window.overlap", overlap, 0)
        replaced = max_oobe_db == _HAMMING_DB and (min_aclr_db is not None or mask is not None)
        self.limit = Limit.of(None if replaced else self.max_oobe_db, min_aclr_db, mask, bandwidth_hz, "window.")
        self.weights = nn.Parameter(torch.zeros(_MOST_TERMS))

    def shape(self, u: Tensor, slot: Slot) -> Tensor:
        coefficients = _window_modes(slot, self.overlap, self.limit).coefficients(self.weights.to(u))
        # Scaled by its largest value, as the classical formulas are, so that it cannot win by growing.
        first_half = torch.linspace(0, 0.5, 513, dtype=u.dtype, device=u.device)
        peak = series(first_half, coefficients).abs().max()
        return series(u, coefficients / peak)


@functools.lru_cache(maxsize=64)
def _window_modes(slot: Slot, overlap: int, limit: Limit) -> Modes:
    return modes_of(_WindowTerms(slot, overlap), limit)


class _WindowTerms:
    """The `Terms` of a window over that slot. It starts as a flat top with sine edges."""

    mask_margin_db = 0.0  # Its frequencies are those at which a link is checked.
    cure = "window.overlap or delay_bins"

    def __init__(self, slot: Slot, overlap: int) -> None:
        self._slot = slot
        self._overlap = overlap
        self._quadrature = Quadrature(slot, overlap)
        self._count = min(_MOST_TERMS, 1 + slot.duration(overlap))
        u = self._quadrature.u
        self._terms = terms_at(u, self._count).movedim(-1, 0)
        edge = max(overlap, 1e-9) / slot.duration(overlap)
        flat_top = torch.sin(math.pi / 2 * (torch.minimum(u, 1 - u) / edge).clamp_max(1))
        products = self._quadrature.total(torch.cat([self._terms, flat_top[None]])).numpy()
        self.total = products[:-1, :-1]
        self.start = products[:-1, -1]
        self.size = f"delay_bins {slot.delay_bins} and overlap {overlap}"

    def within(self, edge: float) -> NDArray:
        return self._quadrature.within(self._terms, edge).numpy()

    def densities(self, mask: Mask) -> tuple[NDArray, NDArray]:
        """A quadratic form Q follows from its values on sums: 2 Qᵢⱼ = Q(i + j) - Q(i) - Q(j)."""
        size = self._slot.delay_bins
        both_sides = density_grid(size, mask.reach, "cpu")
        centre = len(both_sides) // 2
        reach = math.ceil(mask.reach * size)
        quadrature = Quadrature(self._slot, self._overlap, "cpu", 2 * math.ceil(mask.reach))
        terms = terms_at(quadrature.u, self._count).movedim(-1, 0)
        of_sums = np.zeros((centre + 1, self._count, self._count))
        for i, j in zip(*np.tril_indices(self._count), strict=True):
            density = quadrature.density(terms[i] + terms[j], reach, centre // reach)
            of_sums[:, i, j] = of_sums[:, j, i] = density[centre:]
        of_one = np.einsum("fii->fi", of_sums) / 4
        frequency = np.linspace(0, reach / size, centre + 1)
        return frequency, (of_sums - of_one[:, :, None] - of_one[:, None, :]) / 2


class LearnedFilter(Filter):
    """A pulse that is a constant plus sin πu, sin 3πu, ... over its span, up to a frequency well beyond the band.

    At every use, its parts that leak too much are scaled down until it meets its limit. So every value of the weights
    meets the limit. Its pulses may interfere, so the link needs ``Sampler(rate=2)``, and the detector undoes that.
    With a negative excess bandwidth, give the link ``OTSM(scramble=True)`` too.

    Example:
        >>> link = Link(window=LearnedFilter(span=16, excess_bandwidth=-0.2))
        >>> bool(oobe_db(link, excess_bandwidth=-0.2) <= -58.2)
        True

    Args:
        span: Its length in samples, an even number.
        max_oobe_db: The limit on the share of the power beyond the band. The default is Blackman's.
        excess_bandwidth: The band is 1 plus this times the symbol rate. It may be negative, down to -0.5.
        min_aclr_db: An ACLR as the limit, in place of the OOBE.
        mask: Or a mask: ``its-g5``, ``802.11p-a`` or a CSV file.
        bandwidth_hz: The symbol rate on that mask. By default it fills the mask's flat top.
        symmetric: If false, the pulse also has a ramp and sin 2πu, sin 4πu, ... Its phase is then not linear,
            which lets its spectrum fall more steeply at the same span.
    """

    def __init__(
        self,
        span: int = 8,
        max_oobe_db: float = _BLACKMAN_DB,
        excess_bandwidth: float = EXCESS_BANDWIDTH,
        min_aclr_db: float | None = None,
        mask: str | None = None,
        bandwidth_hz: float | None = None,
        symmetric: bool = True,
    ) -> None:
        super().__init__(span)
        self.max_oobe_db = check_number("window.max_oobe_db", max_oobe_db, -120, 0)
        is_replaced = max_oobe_db == _BLACKMAN_DB and (min_aclr_db is not None or mask is not None)
        self.limit = Limit.of(
            max_oobe_db=None if is_replaced else self.max_oobe_db,
            min_aclr_db=min_aclr_db,
            mask=mask,
            bandwidth_hz=bandwidth_hz,
            prefix="window.",
            excess_bandwidth=excess_bandwidth,
        )
        self.symmetric = symmetric
        self.weights = nn.Parameter(torch.zeros(len(_filter_modes(self.span, self.limit, symmetric).start)))

    def impulse_response(self, time: Tensor) -> Tensor:
        coefficients = _filter_modes(self.span, self.limit, self.symmetric).coefficients(self.weights.to(time))
        u = time / self.span + 0.5
        if self.symmetric:
            return series(u, coefficients)
        even, odd = coefficients.chunk(2)
        return series(u, even) + odd_terms_at(u, len(odd)) @ odd


@functools.lru_cache(maxsize=64)
def _filter_modes(span: int, limit: Limit, symmetric: bool) -> Modes:
    return modes_of(_FilterTerms(span, limit, symmetric), limit)


class _FilterTerms:
    """The `Terms` of a filter. It starts as the ideal low-pass filter of its band, or of the symbol rate."""

    mask_margin_db = 0.05
    cure = "window.span"

    def __init__(self, span: int, limit: Limit, symmetric: bool) -> None:
        self._span = span
        self._symmetric = symmetric
        # The terms reach one cycle a sample, and a few more shape the pulse's two ends.
        self._count = span + 5
        time, weights = self._nodes(highest=3)
        terms = self._terms_at(time)
        edge = min(0.5, band_edge(limit.excess_bandwidth))
        self.total = terms.T @ (weights[:, None] * terms)
        peak = 0 if symmetric else -_EARLY_PEAK * span
        self.start = terms.T @ (weights * np.sinc(2 * edge * (time - peak)))
        self.size = f"a span of {span}"

    def within(self, edge: float) -> NDArray:
        nodes, weights = (table.numpy() for table in gauss_legendre(32 + math.ceil(4 * self._span * edge), "cpu"))
        transforms = self._transforms(edge * nodes)
        return 2 * edge * (transforms.T.conj() @ (weights[:, None] * transforms)).real

    def densities(self, mask: Mask) -> tuple[NDArray, NDArray]:
        steps = math.ceil(mask.reach * _MASK_STEPS)
        # A mask may fall in a step, so each of its corners is held from just beyond it too.
        corners = mask.offsets[mask.offsets > 0.25] + 1e-9
        frequency = np.concatenate([np.arange(steps + 1) / _MASK_STEPS, corners])
        transforms = self._transforms(frequency)
        return frequency, (transforms[:, :, None].conj() * transforms[:, None, :]).real

    def _transforms(self, frequency: NDArray) -> NDArray:
        """``(frequency, term)``, complex."""
        time, weights = self._nodes(highest=frequency.max())
        return np.exp(-1j * math.tau * frequency[:, None] * time) @ (weights[:, None] * self._terms_at(time))

    def _nodes(self, highest: float) -> tuple[NDArray, NDArray]:
        time, weights = gauss_nodes(self._span, 20 + 4 * math.ceil(highest), "cpu")
        return time.numpy(), weights.numpy()

    def _terms_at(self, time: NDArray) -> NDArray:
        u = torch.from_numpy(time) / self._span + 0.5
        even = terms_at(u, self._count)
        if self._symmetric:
            return even.numpy()
        return torch.cat([even, odd_terms_at(u, self._count)], -1).numpy()


def terms_at(u: Tensor, count: int) -> Tensor:
    """``(..., term)``: a constant, and sin πu, sin 3πu, ... on 0 ≤ u ≤ 1. These are symmetric."""
    odd = 2 * torch.arange(count - 1, device=u.device) + 1
    return torch.cat([torch.ones_like(u)[..., None], torch.sin(math.pi * odd * u[..., None])], -1)


def odd_terms_at(u: Tensor, count: int) -> Tensor:
    """``(..., term)``: what an asymmetric pulse adds. They are a ramp, and sin 2πu, sin 4πu, ..."""
    cycles = torch.arange(1, count, device=u.device)
    return torch.cat([(1 - 2 * u)[..., None], torch.sin(math.tau * cycles.to(u) * u[..., None])], -1)


def series(u: Tensor, coefficients: Tensor) -> Tensor:
    """The sum of the terms. A sampler asks for many points, and there Clenshaw's recurrence saves most of the sines."""
    if u.numel() < _MANY_POINTS or coefficients.requires_grad or u.requires_grad:
        return terms_at(u, len(coefficients)) @ coefficients
    twice_cosine = 2 * torch.cos(math.tau * u)
    newer = torch.zeros_like(u)
    older = torch.zeros_like(u)
    for coefficient in coefficients[1:].flip(0):
        older.neg_().addcmul_(twice_cosine, newer).add_(coefficient)
        newer, older = older, newer
    return coefficients[0] + (newer + older) * torch.sin(math.pi * u)
