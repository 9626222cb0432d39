"""Lightning's trainer, quiet and with our own errors, a bar, pictures, and checkpoints that a kill cannot spoil."""

import copy
import logging
import math
import signal
import sys
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins import CheckpointIO, ClusterEnvironment
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.plugins.io import TorchCheckpointIO
from pytorch_lightning.strategies import Strategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException
from tqdm import tqdm

from ..datasets import FrameDataModule
from ..link.frames import Draws
from ..models import LinkModule, Training
from ..report.spectra import spectra_plot, windows_plot, write_window
from ..report.style import pixels
from ..report.words import window_label
from ..runs.trained import read_torch_file, write_tensors
from ..simulation.case import SEED_COLUMN, Case
from ..simulation.status import status
from ..simulation.workers import lightning_starts_the_processes, world_size
from ..support.errors import SettingError
from ..support.memo import state_of

TRAINER_DEFAULTS: dict[str, Any] = {
    "limit_train_batches": 100,
    "gradient_clip_val": 0.01,
    "accelerator": "cpu",
    "devices": 1,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
}
_EPOCHS = 10
_DAMAGED = "remove it to train again from the start, or restore it"
_LOG_LEVELS = {
    "pytorch_lightning": logging.ERROR,
    "lightning_fabric": logging.ERROR,
    # These two speak only when asked to.
    "pytorch_lightning.profilers": logging.INFO,
    "pytorch_lightning.callbacks.model_summary": logging.INFO,
}


def last_checkpoint(trainer: Trainer) -> Path:
    return Path(trainer.default_root_dir) / "checkpoints" / "last.ckpt"


class LastCheckpoint(Checkpoint):
    """Saves after each epoch. Unlike ModelCheckpoint it stores no paths, so the folder can be moved or shared."""

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        trainer.save_checkpoint(last_checkpoint(trainer), weights_only=False)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        """The weights still move after the last step, to meet the limit."""
        module._settle()
        path = last_checkpoint(trainer)
        if trainer.is_global_zero and path.exists():
            checkpoint = torch.load(path, weights_only=True)
            checkpoint["state_dict"] = module.state_dict()
            trainer.strategy.save_checkpoint(checkpoint, path)


class AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_tensors(Path(path), checkpoint)


class Bar(Callback):
    """One bar for the whole run. A log file gets it every half minute."""

    _bar: tqdm | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        steps = trainer.estimated_stepping_batches
        self._bar = tqdm(
            desc="Training",
            total=int(steps) if 0 < steps < math.inf else None,
            initial=trainer.global_step,
            mininterval=0.1 if sys.stderr.isatty() else 30,
            maxinterval=60,
            disable=not trainer.is_global_zero,
        )

    def on_train_batch_end(self, trainer: Trainer, module: Any, *batch: Any) -> None:
        if self._bar is None:
            return
        metrics = trainer.callback_metrics
        names = {"loss/total": "loss", "validation_ber/detector": "BER"}
        shown = {name: f"{metrics[key]:.1e}" for key, name in names.items() if key in metrics}
        self._bar.set_postfix(shown, refresh=False)
        self._bar.update(trainer.global_step - self._bar.n)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self.on_train_end(trainer, module)


class Pictures(Callback):
    """Shows the window and its spectrum in TensorBoard as they evolve."""

    _shown: tuple[Hashable, ...] = ()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.on_train_epoch_end(trainer, module)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        state = state_of([module.link])
        if trainer.is_global_zero and isinstance(trainer.logger, TensorBoardLogger) and state != self._shown:
            self._shown = state
            links = {window_label(module.link): module.link}
            figures = {"window": windows_plot(links), "spectrum": spectra_plot(links, module._excess_bandwidth)}
            for name, figure in figures.items():
                trainer.logger.experiment.add_image(name, pixels(figure), trainer.global_step, dataformats="HWC")


class StopAtOnce(Callback):
    """Takes SIGTERM as Ctrl-C. Lightning's own handler broadcasts, and hangs if another process is mid-step."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.default_int_handler)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Drop Lightning's tips, and its warnings about choices that are ours."""
    before = {name: logging.getLogger(name).level for name in _LOG_LEVELS}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|torch.distributed")
        try:
            for name, level in _LOG_LEVELS.items():
                logging.getLogger(name).setLevel(level)
            yield
        finally:
            for name, level in before.items():
                logging.getLogger(name).setLevel(level)


def check_trainer_settings(settings: dict[str, Any]) -> None:
    """Refuse bad settings before there is a folder, by making a trainer that is never used."""
    if isinstance(strategy := settings.get("strategy"), Strategy):
        # A trainer binds its strategy to an accelerator and to plugins, so the user's object is kept for the real one.
        settings = settings | {"strategy": copy.copy(strategy)}
    make_trainer(Path("runs"), settings)


def make_trainer(folder: Path | None, settings: dict[str, Any], *more: Callback) -> Trainer:
    """A trainer that writes under ``folder``, if there is one. The user's loggers, callbacks and plugins join ours."""
    callbacks = [*more, *_callbacks(folder, settings)]
    has_other_end = settings.get("max_steps", -1) != -1 or settings.get("max_time")
    ours: dict[str, Any] = {
        "max_epochs": settings.get("max_epochs", -1 if has_other_end else _EPOCHS),
        "callbacks": callbacks,
        "logger": _loggers(folder, settings) or False,
        "enable_checkpointing": _holds(callbacks, Checkpoint),
        "plugins": _plugins(settings),
        "enable_model_summary": bool(settings.get("enable_model_summary")),
        "enable_progress_bar": _holds(callbacks, ProgressBar),
        "default_root_dir": folder,
    }
    if _names_its_hardware(settings.get("strategy")) and settings.get("accelerator") == TRAINER_DEFAULTS["accelerator"]:
        ours["accelerator"] = "auto"  # Lightning refuses to be given the hardware twice.
    try:
        trainer = Trainer(**settings | ours)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
        raise _refusal(error) from None
    _check(trainer)
    return trainer


def _callbacks(folder: Path | None, settings: dict[str, Any]) -> list[Callback]:
    callbacks: list[Callback] = [Pictures(), StopAtOnce(), *_as_list(settings.get("callbacks"))]
    if settings.get("enable_progress_bar") is not False and not _holds(callbacks, ProgressBar):
        callbacks.append(Bar())
    if folder and settings.get("enable_checkpointing") is not False and not settings.get("fast_dev_run"):
        callbacks.append(LastCheckpoint())
    return callbacks


def _loggers(folder: Path | None, settings: dict[str, Any]) -> list[Any]:
    if settings.get("logger") is False:
        return []
    loggers = _as_list(settings.get("logger"))
    if folder:
        loggers.insert(0, TensorBoardLogger(folder, name="", version="tensorboard", default_hp_metric=False))
    return loggers


def _plugins(settings: dict[str, Any]) -> list[Any]:
    """The user's, and ours where neither those nor a strategy object bring one of that kind."""
    plugins = _as_list(settings.get("plugins"))
    strategy = settings.get("strategy")
    # The strategy's public `checkpoint_io` would make one where there is none.
    given = [*plugins, getattr(strategy, "_checkpoint_io", None), getattr(strategy, "cluster_environment", None)]
    if not _holds(given, CheckpointIO):
        plugins.append(AtomicCheckpoints())
    if lightning_starts_the_processes() and not _holds(given, ClusterEnvironment):
        plugins.append(LightningEnvironment())  # Or in an sbatch script it would go by SLURM's tasks.
    return plugins


def _names_its_hardware(strategy: object) -> bool:
    if not isinstance(strategy, Strategy):
        return False
    devices = getattr(strategy, "parallel_devices", None) or []
    return strategy.accelerator is not None or any(device.type != "cpu" for device in devices)


def _as_list(setting: Any) -> list[Any]:
    """Lightning takes one object, a list of them, or a flag."""
    if isinstance(setting, bool | None):
        return []
    return list(setting) if isinstance(setting, list) else [setting]


def _holds(objects: list[Any], kind: type) -> bool:
    return any(isinstance(candidate, kind) for candidate in objects)


def _refusal(error: Exception) -> SettingError:
    return SettingError(f"trainer: {' '.join(str(error).split())}")


def _check(trainer: Trainer) -> None:
    """Refuse what Lightning accepts and this training cannot do."""
    batches = trainer.limit_train_batches
    interval = trainer.val_check_interval
    if not (isinstance(batches, int) and batches > 0):
        raise SettingError("the stream of frames is endless: set trainer.limit_train_batches to a number of steps")
    if isinstance(interval, int) and interval > batches and trainer.check_val_every_n_epoch:
        raise SettingError(f"trainer.val_check_interval is longer than an epoch of {batches} steps: lower it")
    if 1 < world_size() != trainer.num_devices * trainer.num_nodes:
        raise SettingError(f"{world_size()} processes were started: make trainer.devices × trainer.num_nodes match")
    if trainer.precision == "16-true":
        raise SettingError("trainer.precision 16-true has too little range for these gradients: use bf16-mixed or 32")
    if trainer.strategy.root_device.type == "mps":
        raise SettingError("windows are worked out in float64, which Apple's GPUs lack: set trainer.accelerator to cpu")


def fit(trainer: Trainer, module: LinkModule, frames: Draws | None = None) -> None:
    """Train, going on from the folder's checkpoint if it has one."""
    data = FrameDataModule(module.link, frames=frames)
    last = last_checkpoint(trainer)
    resumed = _holds(trainer.checkpoint_callbacks, LastCheckpoint) and last.exists()
    if resumed:
        saved = read_torch_file(last, _DAMAGED)
        if not (isinstance(saved, dict) and {"state_dict", "optimizer_states", "snr_db"} <= saved.keys()):
            raise SettingError(f"{last} is damaged: {_DAMAGED}")
    try:
        trainer.fit(module, datamodule=data, ckpt_path=last if resumed else None, weights_only=True)
    except FloatingPointError as error:
        kept = f"The last good checkpoint is {last}" if last.exists() else "There is no checkpoint yet"
        raise SettingError(f"{error}: lower the learning rates in training, or check your own layers. {kept}") from None
    except MisconfigurationException as error:
        raise _refusal(error) from None
    except RuntimeError as error:
        if "Early stopping conditioned on metric" in str(error):
            raise _refusal(error) from None
        raise
    except SystemExit as stop:
        if isinstance(stop, SIGTERMException) or isinstance(stop.__context__, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    finally:
        module.teardown("fit")
    module.cpu()


def train_briefly(case: Case, training: Training, target_ber: float, steps: int, folder: Path | None) -> None:
    """Train in place, in three epochs and without a bar. A folder keeps the checkpoint and the window."""
    length = {
        "max_epochs": 3,
        "limit_train_batches": math.ceil(steps / 3),
        "limit_val_batches": 2,
        "enable_progress_bar": False,
    }
    seed = case.columns.get(SEED_COLUMN, case.seed)
    module = LinkModule(case.link, case.detector, training, target_ber, seed, case.decoder)
    with status("Training"), quiet_lightning():
        fit(make_trainer(folder, TRAINER_DEFAULTS | length), module)
    if folder:
        write_window(folder, case.link)
