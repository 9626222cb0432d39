"""The settings of a training run, what learns in it, and the losses that it may minimise."""

from dataclasses import dataclass

import torch
from torch import Generator, Tensor, nn
from torch.nn.functional import softplus

from otsm_torch.channel.noise import SNR_RANGE_DB
from otsm_torch.link.link import Link
from otsm_torch.pulses.quadrature import EXCESS_BANDWIDTH
from otsm_torch.simulation.trained_for import parts_of
from otsm_torch.support.errors import SettingError, check_bits, check_choice, check_count, check_flag, check_number
from otsm_torch.support.precision import RealModule
from otsm_torch.theory.limits import Limit

_KNEE = 10.0
_LARGEST_PRIOR_DEVIATION = 4.0  # Such a prior holds 0.91 of its bit. From there a decoder needs no further pass.
_RECEIVING_PARTS = "after_channel", "after_noise", "estimator"
ROLES_THAT_LEARN = {
    "window": ("transmitter", "estimator"),
    "detector": ("detector",),
    "both": ("transmitter", "estimator", "detector"),
    "joint": ("transmitter", "estimator", "detector"),
}


def learning_parameters(module: nn.Module) -> list[nn.Parameter]:
    return [parameter for parameter in module.parameters() if parameter.requires_grad]


def role_of(setting: str) -> str:
    """Of the part of that name. Whatever the link does to arriving samples counts as part of its estimator."""
    if setting == "detector":
        return "detector"
    return "estimator" if setting in _RECEIVING_PARTS else "transmitter"


def weights_by_role(link: Link, detector: nn.Module) -> dict[str, list[nn.Parameter]]:
    parts = [part for name in _RECEIVING_PARTS if (part := getattr(link, name)) is not None]
    estimator = learning_parameters(nn.ModuleList(parts))
    transmitter = [weight for weight in learning_parameters(link) if weight not in set(estimator)]
    return {"transmitter": transmitter, "estimator": estimator, "detector": learning_parameters(detector)}


def bit_cross_entropy(llr: Tensor, bits: Tensor) -> Tensor:
    """The mean cross-entropy of LLRs, in nats a bit.

    Beyond 10 nats a bit's loss grows only as a logarithm, so that one lost frame cannot outweigh a thousand others.
    """
    check_bits("bits", bits)
    loss = softplus(llr * (2 * bits.to(llr) - 1))
    return (_KNEE * torch.log1p(loss / _KNEE)).mean()


def decoder_priors(bits: Tensor, share: float, generator: Generator) -> Tensor:
    """LLRs of ``(frames, bits)`` as a decoder would feed them back, by ten Brink's model (2001):

        L = (1 - 2b) σ² / 2 + σ n,    n ~ N(0, 1)

    Each frame has a σ of its own, uniform from 0 to 4. All but a ``share`` of the frames get zeros, as in a first pass.
    """
    strength, lot = torch.rand(2, len(bits), 1, generator=generator, device="cpu").to(bits.device)
    noise = torch.randn(bits.shape, generator=generator, device="cpu").to(bits.device)
    deviation = _LARGEST_PRIOR_DEVIATION * strength * (lot < share)
    return (1 - 2.0 * bits) * deviation.square() / 2 + deviation * noise


class Loss(RealModule):
    """A loss of your own. A subclass defines ``forward(llr, frames, link)``, which returns one number to minimise.

    ``llr`` is the detector's output plus any prior, ``(batch, bits)``. ``frames.bits`` holds the bits that were sent.

    Example:
        >>> class SoftErrors(Loss):
        ...     def forward(self, llr, frames, link):
        ...         return torch.sigmoid(llr * (2.0 * frames.bits - 1)).mean()
    """


@dataclass
class Training:
    """What learns, and how.

    Example:
        >>> link = Link(window=LearnedWindow(max_oobe_db=-30))
        >>> rows = train(link, LMMSE(), Training(learn="window", snr_db=22), max_steps=2)

    Args:
        learn: ``window``: it and whatever else learns in the link, through the detector. ``detector``: it alone.
            ``both``: side by side, the window under LMMSE. ``joint``: both, end to end.
        loss: ``cross_entropy``; ``bmi``, which maximises the achievable rate, and so softens no large loss; or a
            `Loss` of your own. ``union_bound`` is for the window alone, and leaves a detector the cross-entropy.
        snr_db: The middle of the SNRs to train at. By default it is found before each epoch: where the
            target BER is reached with the window as it stands.
        snr_spread_db: Each frame's SNR is uniform within this much of the middle.
        modulations: Others that the detector should serve too. Each step also trains it on those, with the
            SNR raised to keep the distance between points.
        batch_size: Frames a step.
        window_learning_rate: Adam's highest rate for the window and the rest of the transmitter. It falls along a
            cosine.
        detector_learning_rate: The same for the detector, an estimator, and stages after the channel.
        max_oobe_db: The limit at the antenna. Give it for a window or a filter of your own, and for a link with pilots
            or an amplifier. The link ends within it. By default it is the window's own limit, if that has one. A
            learned pulse's own limit must be at least as strict.
        min_aclr_db: Or that limit as an ACLR.
        mask: Or as a mask: ``its-g5``, ``802.11p-a`` or a CSV file.
        bandwidth_hz: The signal's bandwidth on that mask.
        excess_bandwidth: Places the band of an OOBE or an ACLR. It may be negative, down to -0.5.
        off_grid: On a link without a sampler, the window also learns on the same link with fractional delays and two
            samples a symbol, so that its gain holds at a real receiver. With none, as in ``otsm train``, that happens
            wherever the window learns under LMMSE and the link has such a twin.
        prior_share: The share of the frames that come with priors like a decoder's, as in the later passes of the turbo
            receiver. The link needs no code for that.
    """

    learn: str = "both"
    loss: str | Loss = "cross_entropy"
    snr_db: float | None = None
    snr_spread_db: float = 3.0
    batch_size: int = 64
    window_learning_rate: float = 0.05
    detector_learning_rate: float = 0.005
    modulations: list[str] | None = None
    max_oobe_db: float | None = None
    min_aclr_db: float | None = None
    mask: str | None = None
    bandwidth_hz: float | None = None
    excess_bandwidth: float = EXCESS_BANDWIDTH
    off_grid: bool | None = False
    prior_share: float = 0.0

    def __post_init__(self) -> None:
        self.learn = check_choice("training.learn", self.learn, ("window", "detector", "both", "joint"))
        if not isinstance(self.loss, Loss):
            self.loss = check_choice("training.loss", self.loss, ("cross_entropy", "bmi", "union_bound"))
        if self.loss == "union_bound" and self.learn in ("detector", "joint"):
            raise SettingError("the union bound does not depend on the detector: set training.learn to window or both")
        if self.snr_db is not None:
            check_number("training.snr_db", self.snr_db, *SNR_RANGE_DB)
        check_number("training.snr_spread_db", self.snr_spread_db, 0, 50)
        check_count("training.batch_size", self.batch_size, 1, 2**20)
        check_number("training.window_learning_rate", self.window_learning_rate)
        check_number("training.detector_learning_rate", self.detector_learning_rate)
        check_number("training.prior_share", self.prior_share, 0, 1)
        if self.off_grid is not None:
            check_flag("training.off_grid", self.off_grid)

    def _learning_parts(self, link: Link, detector: nn.Module) -> dict[str, nn.Module]:
        """The parts whose weights it changes, by the names of their settings."""
        roles = ROLES_THAT_LEARN[self.learn]
        parts = parts_of(link, detector)
        return {name: part for name, part in parts.items() if role_of(name) in roles and learning_parameters(part)}

    def _rate_of(self, role: str) -> float:
        return self.window_learning_rate if role == "transmitter" else self.detector_learning_rate

    def _limit(self) -> Limit | None:
        """The limit that these settings state, if any."""
        settings = self.max_oobe_db, self.min_aclr_db, self.mask, self.bandwidth_hz
        if settings == (None,) * 4 and self.excess_bandwidth == EXCESS_BANDWIDTH:
            return None
        return Limit.of(*settings, prefix="training.", excess_bandwidth=self.excess_bandwidth)
