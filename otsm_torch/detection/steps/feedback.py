"""Feeding the soft decisions back to the equaliser, less what they took from it.

The extrinsic message is the posterior divided by the cavity, the equaliser's estimate. With α = v_post / v_cav,

    v = v_post / (1 - α),    m = (m_post - α m_cav) / (1 - α)

Damping blends it with the last belief. VAMP (Rangan, Schniter and Fletcher, 2019) averages α and v_post over the frame.
"""

import torch
from torch import Tensor

from ...support.precision import exact
from ..equaliser import Belief
from ..loop import EPState, EPStep

_LARGEST_RATIO = 0.99


class Feedback(EPStep):
    """EP's own feedback. ``variance_scale`` scales each estimate's variance, and so the LLRs too.

    The other arguments are those of `next_belief`. A factor is a number, or ``(batch, 1, 1)``.
    """

    def __init__(self, damping: Tensor | float, by_precision: bool, variance_scale: Tensor | float = 1.0) -> None:
        self.damping = damping
        self.by_precision = by_precision
        self.variance_scale = variance_scale

    def before_deciding(self, state: EPState) -> None:
        state.estimate = Belief(state.estimate.mean, state.estimate.variance * self.variance_scale)

    def after_deciding(self, state: EPState) -> None:
        state.belief = next_belief(
            state.belief, state.estimate, state.posterior, self.damping, by_precision=self.by_precision
        )


class FrameFeedback(Feedback):
    """VAMP's feedback, with one variance for the whole frame."""

    def after_deciding(self, state: EPState) -> None:
        posterior = state.posterior
        ratio = (posterior.variance / state.estimate.variance).mean((1, 2), keepdim=True)
        pooled = Belief(posterior.mean, posterior.variance.mean((1, 2), keepdim=True))
        state.belief = next_belief(state.belief, state.estimate, pooled, self.damping, ratio, self.by_precision)


@exact
def next_belief(
    belief: Belief | None,
    cavity: Belief,
    posterior: Belief,
    damping: Tensor | float,
    ratio: Tensor | None = None,
    by_precision: bool = False,
) -> Belief:
    """The equaliser's next prior: ``posterior`` divided by ``cavity``, blended into ``belief``.

    Args:
        belief: The prior that gave ``cavity``; None for mean 0 and variance 1.
        cavity: The equaliser's extrinsic estimate.
        posterior: The symbols' posterior given that estimate.
        damping: The weight of the new message.
        ratio: α, the share of the posterior that came from the cavity: by default, the ratio of their variances.
        by_precision: Blend precisions and not variances. A sure message then counts at once, where an
            old variance would linger for many iterations above the noise of a deep taper's SNR.
    """
    if ratio is None:
        ratio = posterior.variance / cavity.variance
    # Where the posterior is no surer than the cavity, the quotient is no Gaussian: keep the old prior.
    usable = ratio < _LARGEST_RATIO
    ratio = ratio * usable
    if by_precision:
        old_variance = 1.0 if belief is None else belief.variance + 1e-12
        weighted_old = damping * old_variance
        damping = weighted_old / (weighted_old + (1 - damping) * posterior.variance / (1 - ratio))
    weight = damping * usable.to(ratio.dtype)

    # The extrinsic message, times its weight.
    gain = weight / (1 - ratio)
    mean = posterior.mean * gain - cavity.mean * (gain * ratio)
    variance = posterior.variance * gain
    if belief is None:
        return Belief(mean, variance + (1 - weight))
    return Belief(torch.addcmul(mean, belief.mean, 1 - weight), variance + belief.variance * (1 - weight))
