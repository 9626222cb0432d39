"""Running Lightning's trainer: quietly, with pictures, and with checkpoints that a kill cannot spoil."""

import logging
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from tqdm import tqdm

from ..datasets import FrameDataModule
from ..errors import SettingError
from ..files import replacing
from ..frames import Draws
from ..models import LinkModule
from ..report.plots import spectra_plot, windows_plot
from ..report.style import pixels
from ..runs.trained import read_torch_file

TRAINER_DEFAULTS: dict[str, Any] = {
    "max_epochs": 10,
    "limit_train_batches": 100,
    "gradient_clip_val": 0.01,
    "accelerator": "cpu",
    "devices": 1,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
}
_DAMAGED = "remove it to train again from the start, or restore it"


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Drop Lightning's tips, and its warnings about choices that are ours."""
    loggers = {each: each.level for each in map(logging.getLogger, ("pytorch_lightning", "lightning_fabric"))}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|torch.distributed")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in loggers.items():
                logger.setLevel(level)


def make_trainer(folder: Path, settings: dict[str, Any]) -> Trainer:
    """A trainer that writes under ``folder``. Any logger, callback or plugin of the user's comes with ours."""

    def given(name: str) -> list[Any]:
        value = settings.get(name)
        return value if isinstance(value, list) else [] if isinstance(value, bool | None) else [value]

    callbacks: list[Callback] = [_Pictures()]
    if settings.get("enable_progress_bar") is not False:
        callbacks.append(_Bar())
    if settings.get("enable_checkpointing") is not False:
        callbacks.append(_LastCheckpoint())
    board = TensorBoardLogger(folder, name="", version="tensorboard", default_hp_metric=False)
    ours: dict[str, Any] = {
        "callbacks": [*callbacks, *given("callbacks")],
        "logger": settings.get("logger") is not False and [board, *given("logger")],
        "plugins": [_AtomicCheckpoints(), *given("plugins")],
        "enable_model_summary": bool(settings.get("enable_model_summary")),
        "enable_progress_bar": False,
        "default_root_dir": folder,
    }
    try:
        return Trainer(**settings | ours)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise SettingError(f"trainer: {' '.join(str(error).split())}") from None


def fit(trainer: Trainer, module: LinkModule, frames: Draws | None = None) -> None:
    """Train, going on from the folder's checkpoint if it has one."""
    settings, last = module.settings, _last(trainer)
    data = FrameDataModule(
        module.link, settings.batch_size, (-settings.snr_spread_db, settings.snr_spread_db), module.seed, frames
    )
    if last.exists():
        saved = read_torch_file(last, _DAMAGED)
        if not (isinstance(saved, dict) and {"state_dict", "optimizer_states", "snr_db"} <= saved.keys()):
            raise SettingError(f"{last} is damaged: {_DAMAGED}")
    try:
        trainer.fit(module, datamodule=data, ckpt_path=last if last.exists() else None, weights_only=True)
    except FloatingPointError as error:
        kept = (
            f"The last good checkpoint is {last}" if last.exists() else "No epoch had ended, so there is no checkpoint"
        )
        raise SettingError(f"{error}: lower the learning rates in training, or check your own layers. {kept}") from None
    except MisconfigurationException as error:
        raise SettingError(f"trainer: {' '.join(str(error).split())}") from None
    except SystemExit:  # Lightning's answer to Ctrl-C and to SIGTERM.
        raise KeyboardInterrupt from None
    module.cpu()


def _last(trainer: Trainer) -> Path:
    return Path(trainer.default_root_dir) / "checkpoints" / "last.ckpt"


class _LastCheckpoint(Checkpoint):
    """Saves after each epoch. Unlike ModelCheckpoint it stores no paths, so the folder can be moved or shared."""

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        trainer.save_checkpoint(_last(trainer), weights_only=False)


class _AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with replacing(Path(path)) as scratch:
            torch.save(checkpoint, scratch)


class _Bar(Callback):
    """One bar for the whole run. A log file gets it every half minute."""

    _bar: tqdm | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        steps, pause = trainer.estimated_stepping_batches, 0.1 if sys.stderr.isatty() else 30
        counts = {"total": int(steps) if 0 < steps < math.inf else None, "initial": trainer.global_step}
        self._bar = tqdm(
            desc="Training", mininterval=pause, maxinterval=60, disable=not trainer.is_global_zero, **counts
        )  # type: ignore[call-overload]

    def on_train_batch_end(self, trainer: Trainer, module: Any, *batch: Any) -> None:
        if self._bar is not None:
            names = {"loss/total": "loss", "validation_ber/detector": "BER"}
            shown = {
                name: f"{trainer.callback_metrics[key]:.1e}"
                for key, name in names.items()
                if key in trainer.callback_metrics
            }
            self._bar.set_postfix(shown, refresh=False)
            self._bar.update(trainer.global_step - self._bar.n)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, module)


class _Pictures(Callback):
    """Shows the window and its spectrum in TensorBoard as they evolve."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if isinstance(trainer.logger, TensorBoardLogger):
            both = ["validation_ber/detector", "validation_ber/lmmse"]
            trainer.logger.experiment.add_custom_scalars({"Validation": {"BER beside LMMSE's": ["Multiline", both]}})
        self.on_train_epoch_end(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.is_global_zero and isinstance(trainer.logger, TensorBoardLogger):
            links = {type(module.link.window).__name__: module.link}
            for name, figure in {"window": windows_plot(links), "spectrum": spectra_plot(links)}.items():
                trainer.logger.experiment.add_image(name, pixels(figure), trainer.global_step, dataformats="HWC")
