"""Soft LMMSE detection."""

import torch
from torch import Tensor

from ..estimation.observation import Observation
from ..support.errors import SettingError, check_flag
from ..support.precision import exact
from .checks import check_inputs
from .equaliser import Belief, Equaliser
from .loop import EPState, TakesSteps, run_ep

_MAX_EXACT_SYMBOLS = 1024
_CHUNK_ENTRIES = 2**22


class LMMSE(TakesSteps):
    """The linear MMSE estimate after soft cancellation of the prior's mean, demapped to extrinsic LLRs.

    Example:
        >>> frames = Link().sample(4, snr_db=15)
        >>> LMMSE()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        exact_variances: Give every symbol its own prior and posterior variance, by dense algebra on
            frames of up to 1024 symbols. By default a delay row shares its mean one, at linear cost.
    """

    def __init__(self, exact_variances: bool = False) -> None:
        super().__init__()
        self.exact_variances = check_flag("detector.exact_variances", exact_variances)

    @exact
    def forward(self, observation: Observation, prior: Tensor | None = None) -> Tensor:
        """Extrinsic LLRs, ``(batch, bits)``, given prior LLRs of that shape."""
        steps = self._extra_steps()
        if not self.exact_variances:
            equaliser = Equaliser(observation, prior)
            return equaliser.llr(run_ep(EPState(equaliser), steps, iterations=1).estimate)
        if steps:
            raise SettingError("detector.exact_variances runs no extra_steps: set it to false")
        check_inputs(observation, prior)
        slots, rows = observation.spreading.shape
        if slots * rows > _MAX_EXACT_SYMBOLS:
            raise SettingError(
                f"detector.exact_variances handles up to {_MAX_EXACT_SYMBOLS} symbols a frame, "
                f"got {slots * rows}: set it to false"
            )
        frames_at_once = max(1, _CHUNK_ENTRIES // (slots * rows) ** 2)
        llrs = []
        for first in range(0, len(observation), frames_at_once):
            frames = slice(first, first + frames_at_once)
            llrs.append(_dense(observation[frames].double(), None if prior is None else prior[frames]))
        return torch.cat(llrs).to(observation.noise_variance.dtype)


def _dense(observation: Observation, prior: Tensor | None) -> Tensor:
    """For r = H x + n and the prior (m, V), with C = H V Hᴴ + N0 I (Tüchler, Singer and Koetter, 2002):

    g_k = h_kᴴ C⁻¹ h_k,    extrinsic mean = m_k + h_kᴴ C⁻¹ (r - H m) / g_k,    extrinsic variance = 1 / g_k - v_k
    """
    equaliser = Equaliser(observation, prior)
    h = observation.dense()
    no_prior = equaliser.noise.new_zeros(len(h), observation.bits_per_frame)
    prior_mean, prior_variance = observation.mapping.soft_map(no_prior if equaliser.prior is None else equaliser.prior)

    noise_covariance = equaliser.noise * torch.eye(h.shape[1], device=h.device)
    filters = torch.linalg.solve(h * prior_variance[:, None] @ h.mH + noise_covariance, h).mH
    gain = (filters * h.mT).sum(-1).real.clamp_min(1e-15)
    residual = observation.received.flatten(1)[..., None] - h @ prior_mean[..., None]
    mean = prior_mean + (filters @ residual)[..., 0] / gain
    variance = (1 / gain - prior_variance).clamp_min(1e-15)

    shape = observation.spreading.shape
    drift = 0 if equaliser.drift is None else equaliser.drift
    return equaliser.llr(Belief(mean.unflatten(1, shape), variance.unflatten(1, shape) + drift))
