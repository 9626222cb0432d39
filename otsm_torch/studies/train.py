"""``otsm train``."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pytorch_lightning import Trainer

from ..datasets import FrameFile
from ..errors import SettingError
from ..models import LinkModule, Training
from ..runs.folder import write_manifest
from ..runs.trained import CONFIGS, weights_of
from ..runs.values import read_yaml
from ..simulation.processes import rank, world_size
from ..simulation.workers import is_leader
from .compare import Comparing, Subject
from .fitting import TRAINER_DEFAULTS, fit, make_trainer, quiet_lightning
from .job import Job

_FOLDER_VARIABLE = "OTSM_TRAIN_FOLDER"
_EXTENDABLE = [
    "min_errors",
    *(f"trainer.{name}" for name in ("max_epochs", "max_steps", "max_time", "enable_progress_bar")),
]


@dataclass(kw_only=True)
class Command(Comparing):
    """Learn a window and a detector, and compare them with the classical ones.

    Args:
        frames: A file from ``otsm frames`` to train on, in place of fresh draws.
    """

    training: Training
    trainer: Trainer
    frames: str | None = None

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return read_yaml(CONFIGS / "default.yaml") | {"trainer": TRAINER_DEFAULTS}

    def execute(self, job: Job) -> None:
        self.load(self.detector, will_train=True)
        subject = Subject("trained", self.link, self.detector)
        self.check([subject])
        module = LinkModule(self.link, self.detector, self.training, self.target_ber, self.seed, self.decoder)
        frames = FrameFile(self.frames, self.link).draws if self.frames else None
        section = job.config["trainer"]
        settings = {name: value for name, value in section.values().items() if name in section.given}
        with quiet_lightning():
            make_trainer(Path("runs"), settings)  # Only to refuse bad settings before there is a folder.
            self._open(job)
            try:
                fit(make_trainer(job.folder, settings), module, frames)
            finally:
                os.environ.pop(_FOLDER_VARIABLE, None)
        if is_leader():
            write_manifest(job.folder, job.name, weights_of(self.link, self.detector))
            print("Measuring it beside the classical windows and detectors.", flush=True)
        self.compare(job, [subject])
        if is_leader():
            print(f"TensorBoard: tensorboard --logdir {shlex.quote(str(job.folder))}")

    def _open(self, job: Job) -> None:
        """No group of processes exists yet. Those that Lightning starts learn the folder from their environment."""
        if job.out is None and _FOLDER_VARIABLE not in os.environ and world_size() > 1:
            raise SettingError("several processes must agree on a folder: give --out")
        if rank() == 0:
            job.open(extendable=_EXTENDABLE)
            os.environ[_FOLDER_VARIABLE] = str(job.folder)
            print(f"Training into {job.folder}", flush=True)
        else:
            job.folder = job.out or Path(os.environ[_FOLDER_VARIABLE])
