"""Which loss each part learns by."""

import math

import torch
from torch import Tensor, nn

from otsm_torch.channel.paths import Paths
from otsm_torch.detection.joint import JointEP
from otsm_torch.detection.lmmse import LMMSE
from otsm_torch.estimation.known import KnownChannel
from otsm_torch.link.frames import Draws, Frames, generator_of
from otsm_torch.link.link import Link
from otsm_torch.simulation.bench import off_the_grid
from otsm_torch.simulation.counts import lost_bits
from otsm_torch.simulation.trial import check_llr_shape
from otsm_torch.support.errors import SettingError
from otsm_torch.support.idle import warn_if_changed
from otsm_torch.support.seeding import fork, random_bits
from otsm_torch.theory.bounds import check_bound, union_sum

from .training import (
    ROLES_THAT_LEARN,
    Loss,
    Training,
    bit_cross_entropy,
    decoder_priors,
    learning_parameters,
    weights_by_role,
)

# A window has few weights, and its loss off the grid is dear. It takes one step of a round, and a network the rest.
_STEPS_A_ROUND = 4
# Off the grid the BER falls about twice as fast with the SNR. At this weight, a dB counts the same on both links.
_OFF_GRID_WEIGHT = 0.5
_BOUND_DRAWS = 16
_PRIORS_STREAM = 32


def raise_snr(draws: Draws, by_db: Tensor | float) -> Draws:
    return draws._replace(snr_db=draws.snr_db + by_db)


class Objective:
    """The losses of one training step. The transmitter's is logged as ``window``, the name that its settings have.

    Attributes:
        roles: The weights that learn, by their role.
        transmitter_learns_apart: Whether it has a loss of its own, in which the given detector has no part.
        by_bound: Whether that loss is the union bound.
        classical_detector: If not, the detector that the transmitter then learns under.
        off_grid_link: The twin with a sampler that a window learns on as well, if any.
    """

    def __init__(self, link: Link, detector: nn.Module, settings: Training) -> None:
        self._link = link
        self._detector = detector
        self._settings = settings
        weights = weights_by_role(link, detector)
        self.roles = {role: weights[role] for role in ROLES_THAT_LEARN[settings.learn] if weights[role]}
        self.transmitter_learns = "transmitter" in self.roles
        self.detector_learns = "detector" in self.roles
        if not self.roles:
            raise SettingError(
                f"with training.learn {settings.learn}, neither {type(link.window).__name__} nor "
                f"{type(detector).__name__} has anything to learn: use LearnedWindow or a network, or otsm compare"
            )
        self.by_bound = settings.loss == "union_bound"
        if self.by_bound:
            check_bound(link, [], 1)
        side_by_side = self.detector_learns and settings.learn == "both"
        self.transmitter_learns_apart = self.transmitter_learns and (self.by_bound or side_by_side)
        # After an estimator, LMMSE alone stays on a floor.
        self.classical_detector = LMMSE() if isinstance(link.estimator, KnownChannel) else JointEP()
        self.off_grid_link = self._twin_off_the_grid()
        self._other_links = {name: link.replace(modulation=name) for name in settings.modulations or []}
        self._warn_of_idle_settings()

    @property
    def uses_detector(self) -> bool:
        """Whether any loss is that of the given detector's LLRs."""
        return self.detector_learns or not self.transmitter_learns_apart

    def losses(self, draws: Draws, snr_db: dict[str, float], step: int) -> dict[str, Tensor]:
        """Each loss, by the name that it is logged under.

        Args:
            draws: Their SNRs are offsets.
            snr_db: What those are added to, for the ``detector`` and, if it learns apart, for the ``window``.
            step: The optimiser's steps so far.
        """
        losses = {}
        resting = self._resting_part(step)
        if self.transmitter_learns_apart and resting is not self._link:
            losses["window"] = self._transmitter_loss(raise_snr(draws, snr_db["window"]))
        if (twin := self.off_grid_link) is not None and resting is not self._link:
            losses["off_grid"] = _OFF_GRID_WEIGHT * self._off_grid_loss(twin, raise_snr(draws, snr_db["off_grid"]))
        draws = raise_snr(draws, snr_db["detector"])
        if self.uses_detector and resting is not self._detector:
            name = "detector" if self.detector_learns or not self.transmitter_learns else "window"
            losses[name] = self._llr_loss(
                self._link, self._detector, draws, through_link=not self.transmitter_learns_apart
            )
        if resting is not None:
            # Processes that train together wait for a gradient of every weight.
            name = next(iter(losses))
            losses[name] = losses[name] + 0 * sum(map(torch.sum, learning_parameters(resting)))
        if self.detector_learns and resting is not self._detector:
            for modulation, link in self._other_links.items():
                losses[modulation] = self._loss_under_other_modulation(link, draws)
        return losses

    @property
    def off_grid_detector(self) -> nn.Module:
        """The one that the window learns under on the grid."""
        return self.classical_detector if self.transmitter_learns_apart else self._detector

    def _resting_part(self, step: int) -> nn.Module | None:
        """Where a window learns off the grid beside a network, the two alternate after the first step."""
        is_beside_network = self.transmitter_learns_apart and self.detector_learns
        if step == 0 or not is_beside_network or self.off_grid_link is None:
            return None
        return self._link if step % _STEPS_A_ROUND else self._detector

    def _twin_off_the_grid(self) -> Link | None:
        wanted = self._settings.off_grid
        if wanted is False:
            return None
        window_learns = self.transmitter_learns and bool(learning_parameters(self._link.window))
        twin = off_the_grid(self._link, rate=2) if window_learns and not self.by_bound else None
        if wanted is None:
            is_plain = type(self.off_grid_detector) is LMMSE and self._link.amplifier is None
            return twin if is_plain else None
        if twin is None:
            raise SettingError(
                "training.off_grid needs a window that learns by a loss on the LLRs, on RandomPaths or TDL, "
                "with no sampler, pilots, code or receive window: leave it out"
            )
        return twin

    def _off_grid_loss(self, twin: Link, draws: Draws) -> Tensor:
        """On draws of its own, which this batch fixes, at the same SNRs."""
        twin = twin.to(draws.noise.device, self._link.transmitter.dtype)
        own_draws = twin.draw(len(draws.bits), draws.snr_db.detach().cpu(), generator_of(draws))
        return self._llr_loss(twin, self.off_grid_detector, own_draws, through_link=True)

    def _transmitter_loss(self, draws: Draws) -> Tensor:
        if self.by_bound:  # Eq. 21 at the batch's mean SNR, over the delays and Dopplers of its first frames.
            paths = Paths(*(field[:_BOUND_DRAWS] for field in draws.paths))
            return union_sum(self._link, paths, draws.snr_db.mean()[None], "chernoff", generator_of(draws)).ber[0]
        return self._llr_loss(self._link, self.classical_detector, draws, through_link=True)

    def _loss_under_other_modulation(self, link: Link, draws: Draws) -> Tensor:
        """In the same channels. The SNR makes up for M-QAM's least squared distance, which goes as 1/(M - 1)."""
        usual_points = 2**self._link.mapping.bits_per_label
        points = 2**link.mapping.bits_per_label
        draws = raise_snr(draws, 10 * math.log10((points - 1) / (usual_points - 1)))
        draws = draws._replace(bits=random_bits(len(draws.bits), link.bits_per_frame, generator_of(draws)))
        return self._llr_loss(link.to(draws.noise.device), self._detector, draws, through_link=False)

    def _llr_loss(self, link: Link, detector: nn.Module, draws: Draws, through_link: bool) -> Tensor:
        with torch.set_grad_enabled(through_link):
            frames = link(draws)
        llr = self._posterior_llr(detector, frames, draws)
        own_loss = self._settings.loss
        if own_loss == "bmi":
            return lost_bits(llr.float(), frames.bits).mean() / link.bits_per_frame
        if not isinstance(own_loss, Loss):
            return bit_cross_entropy(llr, frames.bits)
        loss = own_loss(llr, frames, link)
        if not (isinstance(loss, Tensor) and loss.numel() == 1):
            raise SettingError(f"training.loss {type(own_loss).__name__} must return one number: take a mean")
        return loss.reshape(())

    def _posterior_llr(self, detector: nn.Module, frames: Frames, draws: Draws) -> Tensor:
        """The detector's LLRs plus any prior. A loss on its LLRs alone would teach it to repeat the prior."""
        observation = frames.observation
        if not (share := self._settings.prior_share):
            return check_llr_shape(detector, observation, detector(observation, None))
        prior = decoder_priors(frames.bits, share, fork(generator_of(draws), _PRIORS_STREAM))
        return check_llr_shape(detector, observation, detector(observation, prior)) + prior

    def _warn_of_idle_settings(self) -> None:
        settings = self._settings
        if self.by_bound and not self.uses_detector:
            warn_if_changed(Training, "training.", "on the union bound", prior_share=settings.prior_share)
        if not self.transmitter_learns:
            reason = "while nothing in the transmitter learns"
            warn_if_changed(Training, "training.", reason, window_learning_rate=settings.window_learning_rate)
            if self.by_bound:
                warn_if_changed(Training, "training.", reason, loss=settings.loss)
        reason = "while the detector does not learn"
        if not self.detector_learns:
            warn_if_changed(Training, "training.", reason, modulations=settings.modulations)
        if self.roles.keys() == {"transmitter"}:
            warn_if_changed(Training, "training.", reason, detector_learning_rate=settings.detector_learning_rate)
