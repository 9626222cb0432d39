"""A window that learns its shape and cannot break its limit."""

import functools
import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from otsm_torch.pulses.layout import Slot
from otsm_torch.pulses.mask import Mask
from otsm_torch.pulses.quadrature import Quadrature, density_grid
from otsm_torch.pulses.window import Window
from otsm_torch.support.errors import check_count, check_number
from otsm_torch.theory.limits import Limit

from .pulse_modes import Modes, modes_of
from .sine_series import series, terms_at

_HAMMING_DB = -37.3
_MOST_TERMS = 33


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
        coefficients = _modes(slot, self.overlap, self.limit).coefficients(self.weights.to(u))
        # Scaled by its largest value, as the classical formulas are, so that it cannot win by growing.
        first_half = torch.linspace(0, 0.5, 513, dtype=u.dtype, device=u.device)
        peak = series(first_half, coefficients).abs().max()
        return series(u, coefficients / peak)


@functools.lru_cache(maxsize=64)
def _modes(slot: Slot, overlap: int, limit: Limit) -> Modes:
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
