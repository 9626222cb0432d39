"""What every command has in common: its first settings, its folder and its progress bar."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from torch import nn
from tqdm import tqdm

from ..errors import SettingWarning
from ..files import read_text
from ..link import Link
from ..runs.config import Config
from ..runs.folder import new_folder, open_folder
from ..runs.trained import Weights, find_run, fingerprint, load_weights, weights_of
from ..simulation.counts import Counts
from ..simulation.ledger import Ledger
from ..simulation.workers import is_leader, on_leader


class Job:
    """One start of a command.

    Attributes:
        folder: Where it writes, once `open` has been called.
    """

    def __init__(self, name: str, config: Config, out: Path | None) -> None:
        self.name, self.config, self.out = name, config, out
        self.folder = Path()

    def open(self, weights: Weights | None = None, extendable: Collection[str] = ()) -> None:
        """Make or reopen the folder. Call it once the settings are known to be good, and before the work."""

        def in_one_process() -> Path:
            folder = self.out or new_folder(self.name)
            open_folder(folder, self.name, self.config, weights, extendable)
            return folder

        self.folder = on_leader(in_one_process)

    @contextmanager
    def counting(self, weights: Weights | None = None) -> Iterator[Ledger]:
        """The folder's counts, with a progress bar. They are saved however the block ends."""
        with tqdm(desc="Measuring", unit=" batches", leave=False, disable=None if is_leader() else True) as bar:

            def advance(curve: str, snr_db: float, counts: Counts) -> None:
                bar.set_postfix_str(
                    f"{curve} at {snr_db:g} dB: {counts.frame_errors} of {counts.frames} in error", False
                )
                bar.update()

            ledger = Ledger(self.folder / "counts.json", fingerprint(weights or {}), advance)
            try:
                yield ledger
            finally:
                ledger.save()

    def settings_text(self) -> str:
        return read_text(self.folder / "config.yaml", "--out", 1)

    def finish(self, heading: str, table: str) -> None:
        report = self.folder / "report.html"
        print(f"{heading}\n\n{table}\n\n" + (f"Report: {report}" if report.exists() else f"Files: {self.folder}"))


@dataclass(kw_only=True)
class Seeded:
    """A command.

    Args:
        seed: Fixes every draw.
    """

    seed: int = 0
    IDLE: ClassVar[tuple[str, ...]] = ()  # How the flags begin that this command's results do not depend on.

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Settings of the link or the detector that this command starts from."""
        return {}

    def execute(self, job: Job) -> None:
        raise NotImplementedError


@dataclass(kw_only=True)
class OnLink(Seeded):
    """A command that works on one link.

    Args:
        run: A finished run's folder, or ``default``, ``overlap`` or ``phase_noise``: start from its link and weights.
    """

    run: str | None = None
    link: Link

    def load(self, detector: nn.Module | None, will_train: bool = False) -> Weights:
        """Give the window and the detector the run's weights. Returns the weights that they then have."""
        loaded = load_weights(find_run(self.run), self.link, detector) if self.run else set()
        for name, part in {"window": self.link.window, "detector": detector}.items():
            if part is not None and name not in loaded and not will_train and list(part.parameters()):
                message = f"{type(part).__name__} has not been trained: for trained weights, give --run a train folder"
                warnings.warn(message, SettingWarning, stacklevel=1)
        return weights_of(self.link, detector)
