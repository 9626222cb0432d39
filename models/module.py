"""The LightningModule that trains a transmitter, an estimator and a detector, or some of them."""

import math
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from otsm_torch.coding.decoder import Decoder
from otsm_torch.detection.lmmse import LMMSE
from otsm_torch.detection.ml import ML
from otsm_torch.link.frames import Draws, Frames
from otsm_torch.link.link import Link
from otsm_torch.pulses.quadrature import EXCESS_BANDWIDTH
from otsm_torch.simulation.bench import classical_stand_in
from otsm_torch.simulation.counts import Counts, lost_bits
from otsm_torch.simulation.monte_carlo import Sweep, Tally, small_batches
from otsm_torch.simulation.search import Crossing, Target, search, why_not_reached
from otsm_torch.simulation.trained_for import conditions_of, set_trained_for
from otsm_torch.simulation.workers import gather
from otsm_torch.support.errors import SettingError, warn
from otsm_torch.support.seeding import Purpose
from otsm_torch.theory.limits import own_limit
from otsm_torch.theory.spectrum import oobe_db

from .emission import EmissionLimit
from .objective import Objective, raise_snr
from .training import Loss, Training, learning_parameters, weights_by_role

_WARM_UP = 0.05  # The share of the steps over which the learning rates rise.
_MAX_ML_BITS = 12
_DEV_RUN_SNR_DB = 15.0
_SEARCH_ERRORS = 50
_FLOOR_CHECK_ERRORS = 10


class LinkModule(LightningModule):
    """Trains what has parameters in a link and a detector.

    The SNR of each frame that it is given is an offset, which it adds to the SNR that matters: the
    best window depends on it. With a code, that is where the turbo receiver reaches the target.

    Example:
        >>> module = LinkModule(Link(window=LearnedWindow()), UnfoldedEP(), Training(snr_db=25))

    Args:
        link: Its transmitter and its estimator may learn.
        detector: It may learn.
        training: What learns, and how.
        target_ber: Sets the SNR to train at, unless ``training.snr_db`` does.
        seed: Fixes the draws that find that SNR.
        decoder: The turbo receiver's settings, for finding it on a coded link.
    """

    def __init__(
        self,
        link: Link,
        detector: nn.Module,
        training: Training | None = None,
        target_ber: float = 1e-3,
        seed: int = 0,
        decoder: Decoder | None = None,
    ) -> None:
        super().__init__()
        self.link = link
        self.detector = detector
        self.lmmse = LMMSE()
        self.settings = training or Training()
        self.target_ber = target_ber
        self.seed = seed
        self.decoder = decoder
        # As an attribute, a loss with tensors of its own follows this module to its device.
        self.own_loss = self.settings.loss if isinstance(self.settings.loss, Loss) else None
        self._objective = Objective(link, detector, self.settings)
        roles = self._objective.roles
        is_limited = "transmitter" in roles or ("estimator" in roles and self.settings._limit() is not None)
        self.emission = EmissionLimit(link, self.settings, is_limited)
        self._has_one_rate_for_the_link = False
        self._target = Target(target_ber)
        self._snr_db: dict[str, float] = {}  # The SNR to train at, by the loss's name.
        self._on_floor: set[str] = set()  # The losses whose BER levels off above the target.
        self._frozen: list[nn.Parameter] = []
        self._scheduler: Any = None
        self._total_steps = math.inf
        self._offsets_checked = False
        self._is_settled = False
        self._last_losses: dict[str, Tensor] = {}
        self._test_counts = Counts()

    @property
    def stream_settings(self) -> dict[str, Any]:
        """What a `FrameDataModule` takes from this module, unless it was given its own."""
        spread = self.settings.snr_spread_db
        return {"batch_size": self.settings.batch_size, "snr_db": (-spread, spread), "seed": self.seed}

    @property
    def _excess_bandwidth(self) -> float:
        """That of the limit which the link learns under."""
        limit = self.emission.limit or own_limit(self.link)
        return EXCESS_BANDWIDTH if limit is None else limit.excess_bandwidth

    def judges(self) -> dict[str, nn.Module]:
        """The detectors under which training's gain shows."""
        judges: dict[str, nn.Module] = {}
        if self._objective.transmitter_learns_apart:
            judges["window"] = self._objective.classical_detector
        if self._objective.uses_detector:
            judges["detector"] = self.detector
        return judges

    def learning_parts(self) -> dict[str, nn.Module]:
        """The parts whose weights this training changes, by the names of their settings."""
        return self.settings._learning_parts(self.link, self.detector)

    def setup(self, stage: str) -> None:
        if stage != "fit":
            return
        self._offsets_checked = False
        self._is_settled = False
        self._last_losses = {}
        # What does not learn is frozen for this fit alone: the link and the detector are the caller's.
        for role, weights in weights_by_role(self.link, self.detector).items():
            if role not in self._objective.roles:
                self._frozen += weights
        for parameter in self._frozen:
            parameter.requires_grad_(False)

    def teardown(self, stage: str) -> None:
        while self._frozen:
            self._frozen.pop().requires_grad_(True)

    def configure_optimizers(self) -> Any:
        weights = weights_by_role(self.link, self.detector)
        if self._has_one_rate_for_the_link:
            weights |= {"transmitter": learning_parameters(self.link), "estimator": []}
        groups = [{"params": weights[role], "lr": self.settings._rate_of(role)} for role in weights]
        optimizer = torch.optim.Adam([group for group in groups if group["params"]], eps=1e-10)
        self._total_steps = self.trainer.estimated_stepping_batches
        # The scheduler leaves a lambda out of checkpoints, but not a method.
        self._scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: self._rate_share(step))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": self._scheduler, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["snr_db"] = self._snr_db
        checkpoint["on_floor"] = sorted(self._on_floor)
        checkpoint["rates_by_role"] = not self._has_one_rate_for_the_link

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._snr_db = checkpoint["snr_db"]
        self._on_floor = set(checkpoint.get("on_floor", ()))  # Formats 1 and 2 have none.
        self._has_one_rate_for_the_link = not checkpoint.get("rates_by_role")  # As in formats 1 to 3.
        began_off_grid = "off_grid" in self._snr_db
        if self.settings.off_grid not in (None, began_off_grid):
            raise SettingError(f"this run began with training.off_grid {str(began_off_grid).lower()}: keep it so")
        if not began_off_grid:  # A run goes on as it began.
            self._objective.off_grid_link = None

    def on_train_start(self) -> None:
        # A checkpoint holds the rates of the run as long as it was then. It may have been extended since.
        if any(config.scheduler is self._scheduler for config in self.trainer.lr_scheduler_configs):
            for group in self._scheduler.optimizer.param_groups:
                group["lr"] = group["initial_lr"] * self._rate_share(self.global_step)

    def on_train_epoch_start(self) -> None:
        # The searches off the grid are dear, and the SNRs soon settle: they follow epochs 1, 4, 9 and so on.
        is_due = self._objective.off_grid_link is None or math.sqrt(self.current_epoch).is_integer()
        link_learns = self._objective.roles.keys() != {"detector"}
        if (link_learns and is_due) or not self._snr_db:
            self._find_snrs()

    def training_step(self, draws: Draws) -> Tensor:
        self._check_offsets(draws.snr_db)
        with self.emission.step(self.global_step):
            draws = raise_snr(draws, self.emission.power_gain_db())
            losses = self._objective.losses(draws, self._snr_db, self.global_step)
            total = torch.stack([loss.float() for loss in losses.values()]).sum()
            if not total.requires_grad:
                raise SettingError(
                    f"detector {type(self.detector).__name__} gives no gradient to train by: use LMMSE or EP"
                )
            # In proportion to the loss, so that the limit weighs the same at any BER.
            penalty = total.detach() * self.emission.penalty()
            total = total + penalty
        # A step may leave some losses out, and their last values stand for them.
        self._last_losses |= {f"loss/{name}": loss.detach().float() for name, loss in losses.items()}
        self.log("loss/total", sum(self._last_losses.values(), penalty.detach()))
        if len(self._last_losses) > 1:
            self.log_dict(self._last_losses)
        self._last_loss = total.detach()
        return total

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        gradients = [parameter.grad for parameter in learning_parameters(self) if parameter.grad is not None]
        if getattr(self.trainer.precision_plugin, "scaler", None) is not None:
            gradients = []  # A loss scaler expects some infinite gradients, and skips those steps.
        finite = self._last_loss.isfinite() & torch.nn.utils.get_total_norm(gradients).isfinite()
        if not self.trainer.strategy.reduce_boolean_decision(bool(finite), all=True):
            raise FloatingPointError(f"the loss or its gradient turned NaN at step {self.global_step}")

    def on_train_batch_end(self, *batch: Any) -> None:
        """The link checks itself at its next use too, but by then a checkpoint or the weights may have been saved."""
        try:
            self.link.check_learned_parts()
        except SettingError as error:
            raise SettingError(f"training stopped after step {self.global_step}, because {error}") from None

    def on_train_end(self) -> None:
        self._settle()

    def on_fit_end(self) -> None:
        self._settle()  # A fit from a checkpoint that has no step left never starts its training, and so never ends it.

    def _settle(self) -> None:
        """Give the parts their final weights, and note what they were trained for."""
        if self._is_settled:
            return
        self._is_settled = True
        self.emission.settle()
        also_off_grid = self._objective.off_grid_link is not None
        for name, part in self.learning_parts().items():
            set_trained_for(part, conditions_of(name, part, self.link, self.settings.modulations or (), also_off_grid))

    def on_validation_start(self) -> None:
        if not self._snr_db:
            self._find_snrs()

    def validation_step(self, draws: Draws) -> None:
        frames = self._at_training_snr(draws)
        for name, detector in {"detector": self.detector, "lmmse": self.lmmse}.items():
            llr = detector(frames.observation, None).float()
            known_bits = self.link.bits_per_frame - lost_bits(llr, frames.bits).mean()
            figures = {
                f"validation_ber/{name}": ((llr < 0) != frames.bits).float().mean(),
                f"validation_bmi/{name}": known_bits / self.link.samples_per_frame,
            }
            self.log_dict(figures, batch_size=len(llr), sync_dist=True)

    def on_validation_epoch_end(self) -> None:
        figures = {f"snr_db/{name}": snr for name, snr in self._snr_db.items()}
        figures["oobe_db"] = float(oobe_db(self.link, self._excess_bandwidth))
        if self._excess_bandwidth != EXCESS_BANDWIDTH:
            figures["oobe_db_is_at_excess_bandwidth"] = self._excess_bandwidth
        self.log_dict(figures, sync_dist=True)

    def on_test_start(self) -> None:
        self._test_counts = Counts()
        self.on_validation_start()

    def test_step(self, draws: Draws) -> None:
        frames = self._at_training_snr(draws)
        self._test_counts += Counts.of(self.detector(frames.observation, None), frames.bits)

    def on_test_epoch_end(self) -> None:
        """With no errors there is only the upper limit."""
        counts = sum(gather(self._test_counts), Counts())
        low, high = counts.interval()
        if counts.bit_errors:
            self.log_dict({"test_ber": counts.bit_errors / counts.bits, "test_ber_low": low})
        self.log_dict({"test_ber_high": high, "test_snr_db": self._snr_db["detector"]})

    def _at_training_snr(self, draws: Draws) -> Frames:
        snr_db = torch.full_like(draws.snr_db, self._snr_db["detector"])
        return self.link(draws._replace(snr_db=snr_db))

    def _check_offsets(self, offsets_db: Tensor) -> None:
        if not self._offsets_checked and offsets_db.min() > max(self.settings.snr_spread_db, 1):
            middle = self._snr_db["detector"] + float(offsets_db.mean())
            warn(f"LinkModule adds each frame's SNR to its own, so it trains at {middle:.0f} dB: centre snr_db on 0")
        self._offsets_checked = True

    def _rate_share(self, step: int) -> float:
        """The learning rate over its highest value: a linear warm-up, times half a period of a cosine."""
        if not 0 < self._total_steps < math.inf:
            return 1.0
        warm_up = min(1, (step + 1) / (_WARM_UP * self._total_steps))
        done = min(1, step / self._total_steps)
        return warm_up * (1 + math.cos(math.pi * done)) / 2

    def _find_snrs(self) -> None:
        fixed_db = self.settings.snr_db
        if fixed_db is None and getattr(self.trainer, "fast_dev_run", False):
            fixed_db = _DEV_RUN_SNR_DB
        for name, (link, detector) in self._systems_that_set_snrs().items():
            if fixed_db is None:
                self._find_snr(name, link, detector)
            else:
                self._snr_db[name] = fixed_db

    def _find_snr(self, name: str, link: Link, detector: nn.Module) -> None:
        """Find one loss's SNR, starting from its last, on draws that are neither trained on nor measured on.

        A floor is not searched again until learning has lowered it.
        """
        sweep = small_batches(Sweep(link, detector, self.decoder, self.seed, Purpose.TUNING))
        if name in self._on_floor and self._is_above_target(sweep, self._snr_db[name]):
            return
        # A waterfall is so steep that a rough search places it, and codewords are dear.
        fine = None if link.code else Tally()
        crossing = search(sweep, self._target.ratio, _SEARCH_ERRORS, Tally(), fine, start_db=self._snr_db.get(name, 0))
        self._snr_db[name] = _start_of_lowest_stretch(crossing) if crossing.snr_db is None else crossing.snr_db

        self._on_floor.discard(name)
        if reason := why_not_reached(sweep, crossing, self._target):
            self._on_floor.add(name)
            warn(
                f"training under {type(detector).__name__} uses an SNR of {self._snr_db[name]:g} dB, where a floor "
                f"begins: to choose another, set training.snr_db or raise target_ber. {reason}"
            )

    def _is_above_target(self, sweep: Sweep, snr_db: float) -> bool:
        most_frames = self._target.most_frames(sweep, _FLOOR_CHECK_ERRORS)
        (point,) = sweep.measure([snr_db], _FLOOR_CHECK_ERRORS, most_frames, Tally())
        return point.ber > self._target.ratio

    def _systems_that_set_snrs(self) -> dict[str, tuple[Link, nn.Module]]:
        objective = self._objective
        # An untrained network says nothing of where it will work, so a classical detector stands in for it.
        detector = classical_stand_in(self.link) if objective.detector_learns else self.detector
        systems = {"detector": (self.link, detector)}
        if objective.transmitter_learns_apart:
            by_ml = objective.by_bound and self.link.bits_per_frame <= _MAX_ML_BITS
            detector = ML() if by_ml else objective.classical_detector
            systems["window"] = self.link, detector
        if objective.off_grid_link is not None:
            systems["off_grid"] = objective.off_grid_link, detector
        return systems


def _start_of_lowest_stretch(crossing: Crossing) -> float:
    """For a curve that levels off, or whose first point under the target has no errors."""
    lowest = min(point.ber for point in crossing.points)
    return next(point.snr_db for point in crossing.points if point.ber <= 2 * lowest)
