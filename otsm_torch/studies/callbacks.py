"""What we add to Lightning's trainer: a bar, pictures, and checkpoints that a kill cannot spoil."""

import math
import signal
import sys
import threading
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import TensorBoardLogger
from pytorch_lightning.plugins.io import TorchCheckpointIO
from tqdm import tqdm

from ..report.plots import spectra_plot, windows_plot
from ..report.style import pixels
from ..report.words import window_label
from ..runs.trained import write_tensors
from ..support.memo import state_of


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
