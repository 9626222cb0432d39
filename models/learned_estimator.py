"""A channel prior that a network gives to each frame.

The network looks at the frame's delay-Doppler picture, and says what power P it expects of a path at each fine delay τ
and Doppler ν. With w(τ) ⊗ s(ν) for the coefficients of such a path, the prior is Gaussian with the covariance

    C = Σ P(τ, ν) (w ⊗ s) (w ⊗ s)ᴴ

and the estimate is the linear one under it. Sharp peaks in P make a prior of few paths, and a smooth P one of many.
Sparse Bayesian learning (Tipping, 2001) has the same form, and finds P by many more solves.
"""

from pathlib import Path

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from otsm_torch.estimation.evidence import Evidence
from otsm_torch.estimation.gaussian import flat_spread
from otsm_torch.estimation.grid import DelayGrid
from otsm_torch.estimation.model import SignalModel
from otsm_torch.estimation.prior import ChannelPrior
from otsm_torch.support.arithmetic import power
from otsm_torch.support.errors import SettingError, check_flag

WEIGHTS = Path(__file__).with_name("learned_estimator.pt")
_FEATURES = 13
_WIDTH = 16
_MOST_COEFFICIENTS = 1024
_LEAST_SHARE = 1e-5  # Of a flat prior's power, so that no path is ruled out.


class LearnedEstimator(ChannelPrior):
    """One prior for few paths, many rays and recorded channels. It knows the largest delay and Doppler, and no more.

    It comes trained, serves any SNR and many frame sizes, and goes on learning in `otsm train`.

    Example:
        >>> frames = Link(pilots=SuperimposedPilots(), estimator=LearnedEstimator()).sample(4, snr_db=15)
        >>> JointEP()(frames.observation).shape  # LLRs: (frames, bits)
        torch.Size([4, 512])

    Args:
        pretrained: Start from the weights that come with the package.
    """

    def __init__(self, pretrained: bool = True) -> None:
        super().__init__(rounds=3)
        self.network = nn.Sequential(
            nn.Linear(_FEATURES, _WIDTH), _Block(dilation=1), _Block(dilation=3), nn.SiLU(), nn.Linear(_WIDTH, 3)
        )
        for weights in self.network[-1].parameters():
            nn.init.zeros_(weights)
        if check_flag("estimator.pretrained", pretrained):
            self.load_state_dict(torch.load(WEIGHTS, weights_only=True))

    def posterior(self, evidence: Evidence) -> tuple[Tensor, Tensor]:
        grid = evidence.model.grid
        paths = grid.path_weights(grid.fine_delays[:: 2 if grid.fractional else 1]).to(evidence.last)
        features, seen_power = _picture(evidence, paths)
        outputs = self.network(features.to(next(self.parameters()))).to(features)
        smooth, peaked, caution = (10 * torch.tanh(outputs / 5)).unbind(-1)
        flat_power = 1 / smooth.shape[1:].numel()
        expected = flat_power * (smooth.exp() + _LEAST_SHARE) + seen_power * torch.sigmoid(peaked - 4)

        modes = flat_spread(evidence.model).modes[0].to(paths)
        mean, error = evidence.posterior(modes, _covariance(expected, paths @ modes.conj(), _steering(grid)))
        # The prior was chosen to fit these very samples, so the error that it implies is too hopeful.
        return mean, error.detach() * (caution.mean((1, 2)) / 4).exp()

    def _check_size(self, model: SignalModel) -> None:
        coefficients = len(model.delays) * len(model.grid.basis)
        if coefficients > _MOST_COEFFICIENTS:
            raise SettingError(
                f"LearnedEstimator handles up to {_MOST_COEFFICIENTS:,} delays times functions of time, and this link "
                f"has {coefficients:,}: set link.estimator to GaussianEstimator, or use a smaller frame"
            )

    def _prior_words(self) -> str:
        return "a learned prior"


class _Block(nn.Module):
    """Each point of the picture learns of its neighbours, of its whole delay, and of the whole frame."""

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.near = nn.Conv2d(_WIDTH, _WIDTH, 3, padding=(1, dilation), dilation=(1, dilation))
        self.far = nn.Linear(4 * _WIDTH, _WIDTH)
        self.mix = nn.Linear(_WIDTH, _WIDTH)

    def forward(self, picture: Tensor) -> Tensor:
        """``(frame, delay, Doppler, channel)``."""
        near = self.near(picture.movedim(-1, 1)).movedim(1, -1)
        of_delay = torch.cat([picture.mean(2, keepdim=True), picture.amax(2, keepdim=True)], -1)
        of_frame = of_delay.mean(1, keepdim=True).expand_as(of_delay)
        far = self.far(torch.cat([of_delay, of_frame], -1))
        return picture + self.mix(nn.functional.silu(near + far))


def _steering(grid: DelayGrid) -> Tensor:
    """Of every other Doppler of the grid's, ``(function, Doppler)``."""
    return grid.steering[:, ::2]


def _covariance(expected: Tensor, paths: Tensor, steering: Tensor) -> Tensor:
    """C for the powers ``(frame, delay, Doppler)``, and for paths in terms of the modes, ``(delay, mode)``."""
    over_time = einsum(expected + 0j, steering[:, None] * steering.conj(), "frame d v, f g v -> frame d f g")
    covariance = einsum(over_time, paths[..., None] * paths[:, None].conj(), "frame d f g, d m n -> frame m f n g")
    return rearrange(covariance, "frame m f n g -> frame (m f) (n g)")


@torch.no_grad()
def _picture(evidence: Evidence, paths: Tensor) -> tuple[Tensor, Tensor]:
    """What the network sees, ``(frame, delay, Doppler, feature)``, and the power that a lone path would have there.

    The picture takes Γ as the same at all times, which makes it cheap. Its values are ratios to the noise.
    """
    grid = evidence.model.grid
    steering = _steering(grid)
    gram = evidence.weighted.conj() @ evidence.weighted.mT
    matched = gram @ evidence.last + evidence.correlation

    def at_fine_delays(correlation: Tensor, of_gram: Tensor) -> tuple[Tensor, Tensor]:
        """The correlation with a path at each, scaled to a noise of 1, and such a path's SNR."""
        precision = ((paths @ of_gram) * paths).sum(-1, keepdim=True).real.abs() + 1e-9
        return paths @ correlation * precision.rsqrt(), precision

    def over_dopplers(values: Tensor) -> Tensor:
        return power(values @ steering.conj())

    by_delay, precision = at_fine_delays(matched, gram)
    snr = over_dopplers(by_delay)
    unexplained, _ = at_fine_delays(evidence.correlation, gram)

    # Counting the other delays as noise tells neighbouring delays apart.
    flat = paths.T @ paths / (len(paths) * len(steering))
    whitening = torch.linalg.inv_ex(torch.eye(len(flat), device=flat.device) + gram @ flat).inverse
    sharpened, sharp_precision = at_fine_delays(whitening @ matched, whitening @ gram)

    rest = _without_strongest_path(by_delay, grid)
    last = paths @ grid.overlap @ evidence.last
    ratios = [
        snr,
        over_dopplers(unexplained),
        over_dopplers(sharpened),
        over_dopplers(rest),
        over_dopplers(last) * precision,
        power(by_delay).mean(-1, keepdim=True),
        power(rest).mean(-1, keepdim=True),
        precision / 100,
        sharp_precision / 100,
    ]
    delay = torch.linspace(-1, 1, len(paths), device=snr.device)[:, None]
    doppler = torch.linspace(-1, 1, steering.shape[1], device=snr.device)
    features = [
        *((ratio + 0.1).log() / 3 for ratio in ratios),
        (snr - snr.amax(-1, keepdim=True)).asinh() / 3,
        delay,
        doppler.square(),
        torch.full_like(delay, grid.fractional),
    ]
    return torch.stack(torch.broadcast_tensors(*(feature.to(snr) for feature in features)), -1), snr / precision


def _without_strongest_path(by_delay: Tensor, grid: DelayGrid) -> Tensor:
    """What each delay holds beside its strongest Doppler, whose sidelobes would hide that."""
    strongest = power(by_delay @ grid.steering.conj()).argmax(-1)
    for atoms in (grid.steering, grid.steering_slopes):
        atom = nn.functional.normalize(atoms.T[strongest], dim=-1)
        by_delay = by_delay - atom * (atom.conj() * by_delay).sum(-1, keepdim=True)
    return by_delay
