"""``otsm train``."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from pytorch_lightning import Trainer

from ..datasets import FrameFile
from ..io.tables import write_csv
from ..models import LinkModule, Training
from ..report.rows import Results
from ..runs.trained import CONFIGS, weights_of
from ..runs.values import read_yaml
from ..simulation.trained_for import set_trained_for
from ..simulation.workers import rank, world_size
from ..support.errors import SettingError
from .compare import TRAINED, Comparing
from .fitting import TRAINER_DEFAULTS, check_trainer_settings, fit, make_trainer, quiet_lightning
from .job import Job
from .progress import Progress

_FOLDER_VARIABLE = "OTSM_TRAIN_FOLDER"
_FEWEST_REFERENCE_ERRORS = 100
_EXTENDABLE = (
    "min_errors",
    "compare",
    "rivals",
    "target_fer",
    "training.off_grid",  # Its checkpoint holds a run to what it began with.
    "trainer.max_epochs",
    "trainer.max_steps",
    "trainer.max_time",
    "trainer.enable_progress_bar",
)


@dataclass(kw_only=True)
class Command(Comparing):
    """Learn a window and a detector, and compare them with the classical ones.

    Args:
        frames: A file from ``otsm frames`` to train on, in place of fresh draws.
        compare: Whether to measure the result beside the classical rivals, and write the report.
    """

    training: Training
    trainer: Trainer
    frames: str | None = None
    compare: bool = True

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return read_yaml(CONFIGS / "default.yaml") | {"trainer": TRAINER_DEFAULTS}

    def execute(self, job: Job) -> Results:
        self.load(job, self.detector, will_train=True)
        module = LinkModule(self.link, self.detector, self.training, self.target_ber, self.seed, self.decoder)
        for part in module.learning_parts().values():
            set_trained_for(part, {})  # It is about to be trained for this link, so another one needs no warning.
        subject = self.subject(TRAINED, self.link, self.detector, module.emission.limit)
        self.check([subject])
        frames = FrameFile(self.frames, self.link).draws if self.frames else None
        settings = cast(dict[str, Any], self.trainer)  # Its arguments: the trainer needs the folder first.
        with quiet_lightning():
            check_trainer_settings(settings)
            folder = self._open(job) if job.config else None
            progress = Progress(folder and folder / "progress.csv")
            is_dev_run = bool(settings.get("fast_dev_run"))
            callbacks = [] if is_dev_run else [progress]
            try:
                fit(make_trainer(folder, settings, *callbacks), module, frames)
            finally:
                os.environ.pop(_FOLDER_VARIABLE, None)
        job.publish(weights_of(self.link, self.detector))
        if is_dev_run:
            return job.finish("The training step works. With trainer.fast_dev_run, nothing is measured.", "")
        if self.compare:
            job.tell("Measuring it beside the classical windows and detectors.")
            if job.writes and progress.rows:  # So that the report links to it.
                write_csv(job.draft / "progress.csv", progress.rows)
            results = self.measure(job, [subject], progress.rows)
        else:
            results = job.finish("Trained.", progress.summary(), Results(progress.rows))
        if folder:
            results.summary += f"\nTensorBoard: tensorboard --logdir {shlex.quote(str(folder))}"
        return results

    @property
    def _reference_errors(self) -> int:
        return max(self.min_errors // 10, min(self.min_errors, _FEWEST_REFERENCE_ERRORS))

    def _open(self, job: Job) -> Path:
        """No group of processes exists yet. Those that Lightning starts learn the folder from their environment."""
        if job.out is None and _FOLDER_VARIABLE not in os.environ and world_size() > 1:
            raise SettingError("several processes must agree on a folder: give --out")
        if rank() == 0:
            job.open(extendable=_EXTENDABLE)
            os.environ[_FOLDER_VARIABLE] = str(job.folder)
            job.tell(f"Training into {job.folder}")
        else:
            job.folder = job.out or Path(os.environ[_FOLDER_VARIABLE])
        return job.folder
