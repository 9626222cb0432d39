"""The matched-filter bound."""

from dataclasses import replace

import torch
from einops import einsum
from torch import Tensor

from ..estimation.observation import Observation
from ..support.arithmetic import power
from ..support.errors import SettingError
from ..support.precision import RealModule, exact
from ..waveform.cut_guard import CutGuardSpreading
from ..waveform.spreading import RowSpreading
from .checks import check_inputs


class MatchedFilterBound(RealModule):
    """Detects each symbol with all the others known, so no detector can have a lower BER.

    It takes the other symbols from ``prior``. `simulate` gives it the true bits there, and the true
    channel and phase in the observation. With h_k the k-th column of H = A U, symbol k is then seen as

        x_k + h_kᴴ (r - H x) / |h_k|²,    with the variance N0 / |h_k|²

    That is a bound only if r - H x is noise alone, so `simulate` refuses a link with an impairment or an amplifier.

    Example:
        >>> (point,) = simulate(Link(), MatchedFilterBound(), snr_db=6)
        >>> f"{point.ber:.2f}"
        '0.03'
    """

    @exact
    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """LLRs, ``(batch, bits)``, of each symbol's bits without their own prior."""
        check_inputs(observation, prior)
        if prior is None:
            raise SettingError("MatchedFilterBound must be given the bits sent: use it in simulate, without a code")
        if observation.distortion is not None:
            raise SettingError("MatchedFilterBound is no bound under an amplifier: set link.amplifier to none")
        if observation.mapping.symbols_per_label > 1:
            raise SettingError(
                "MatchedFilterBound takes symbols one by one, which index modulation does not allow: use ML or EP"
            )
        spreading = observation.spreading
        matrix = observation.matrix
        symbols = observation.mapping(prior < 0, prior.dtype).unflatten(1, spreading.shape)
        residual = observation.received - matrix @ spreading.spread(symbols)
        matched = spreading.despread(matrix.adjoint(residual))
        energy = symbol_energy(observation).expand(symbols.shape).clamp_min(1e-20)
        variance = observation.noise_variance[:, None, None] / energy
        return observation.mapping.demap((symbols + matched / energy).flatten(1), variance.flatten(1))


def _column_energy(observation: Observation) -> Tensor:
    """For any waveform, one slot of symbols at a time."""
    spreading = observation.spreading
    like = observation.received
    slots, rows = spreading.shape
    energies = []
    for slot in range(slots):
        basis = like.new_zeros(rows, 1, slots, rows)
        basis[:, 0, slot] = torch.eye(rows, device=like.device)
        energies.append(power(observation.matrix @ spreading.spread(basis)).sum(-1).T)
    return torch.stack(energies, 1)


def symbol_energy(observation: Observation) -> Tensor:
    """The diagonal of UᴴAᴴAU, broadcastable to ``(batch, sequency, delay)``."""
    spreading = observation.spreading
    if isinstance(spreading, CutGuardSpreading):
        return spreading.pick(symbol_energy(replace(observation, spreading=spreading.whole)))
    matrix = observation.matrix
    energy = spreading.pool(matrix.column_power())
    if not isinstance(spreading, RowSpreading):
        return energy
    if not spreading.is_flat(matrix.taps):
        return _column_energy(observation)
    # A symbol meets itself only through taps that lie whole slots apart.
    size = spreading.slot.delay_bins
    _, rows = spreading.shape

    def by_slot(columns: Tensor) -> Tensor:
        return spreading.from_columns(columns)[..., :rows]

    for lag, gram in matrix.echoes(size):
        echoes = []
        for codes in map(spreading.spread, spreading.unit_symbols(gram)):
            code_products = codes.roll(-lag, -1).conj() * codes
            echoes.append(einsum(by_slot(gram), by_slot(code_products), "b n m, k n m -> b k m").real)
        energy = energy + 2 * torch.cat(echoes, 1)
    return energy
