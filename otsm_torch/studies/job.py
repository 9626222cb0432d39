"""What every command has in common: its first settings, its opening lines and its folder."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from torch import nn
from tqdm import tqdm

from ..coding.decoder import Decoder
from ..link.link import Link
from ..report.opening import opening_lines
from ..report.rows import Results
from ..runs.config import Config
from ..runs.folder import RunFolder, new_folder
from ..runs.trained import StoredRun, Weights, parts_of, weights_of
from ..simulation.trained_for import UNTRAINED, set_trained_for, warn_if_untrained
from ..simulation.workers import is_leader, on_leader, rank
from ..theory.limits import Limit, own_limit


class Job:
    """One start of a study.

    Args:
        name: The study's.
        config: Its settings, to be stored. Without them nothing is stored: the results are only returned.
        out: Its folder; by default a new one under ``runs/``.
        tell: Gets messages on how the work goes.

    Attributes:
        folder: Its run folder, once `open` has been called. Counts and checkpoints go here, and results into `draft`.
    """

    def __init__(
        self, name: str, config: Config | None, out: Path | None, tell: Callable[[str], None] | None = None
    ) -> None:
        self.name = name
        self.config = config
        self.out = out
        self.folder = Path()
        self._tell = tell
        self._run_folder: RunFolder | None = None

    def run(self, study: "Seeded") -> Results:
        """Do the study's work. However that ends, the folder is free afterwards."""
        try:
            return study.execute(self)
        finally:
            if self._run_folder is not None:
                self._run_folder.close()

    @property
    def draft(self) -> Path:
        """Where a process that `writes` puts its results. They reach the folder together, at `publish` or `finish`."""
        assert self._run_folder is not None
        return self._run_folder.draft

    @property
    def writes(self) -> bool:
        """Whether this process writes files."""
        return self.config is not None and is_leader()

    @property
    def is_command(self) -> bool:
        """Whether the parts were built from settings. Objects from Python come with their weights."""
        return self._tell is not None

    def tell(self, message: str) -> None:
        if self._tell and rank() == 0:
            with tqdm.external_write_mode():
                self._tell(message)

    def open(
        self, weights: Weights | None = None, extendable: Collection[str] = (), inputs: Collection[Path] = ()
    ) -> None:
        """Make or reopen the folder. Call it once the settings are known to be good, and before the work."""

        def in_one_process(config: Config) -> Path:
            self._run_folder = RunFolder(self.out or new_folder(self.name), self.name, inputs)
            self._run_folder.open(config, weights, extendable)
            return self._run_folder.path

        if (config := self.config) is not None:
            self.folder = on_leader(lambda: in_one_process(config))

    def settings_text(self) -> str:
        assert self._run_folder is not None
        return self._run_folder.settings_text()

    def publish(self, weights: Weights | None = None) -> None:
        """Put the draft, and any new weights, in the place of the folder's earlier results."""
        if self._run_folder is not None:
            if weights is not None:
                self._run_folder.store(weights)
            self._run_folder.publish()

    def finish(self, heading: str, table: str, results: Results | None = None) -> Results:
        """Publish the draft. Returns the results, with the text that a command prints."""
        self.publish()
        if results is None:
            results = Results()
        report = self.folder / "report.html"
        results.summary = f"{heading}\n\n{table}".strip()
        if self.config is not None:
            results.folder = self.folder
            results.summary += f"\n\nReport: {report}" if report.exists() else f"\n\nFiles: {self.folder}"
        return results


@dataclass(kw_only=True)
class Seeded:
    """A study.

    Args:
        seed: Fixes every draw.
    """

    seed: int = 0
    IDLE: ClassVar[tuple[str, ...]] = ()  # How the flags begin that this study's results do not depend on.

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Settings of the link or the detector that its command starts from."""
        return {}

    def execute(self, job: Job) -> Results:
        raise NotImplementedError


@dataclass(kw_only=True)
class OnLink(Seeded):
    """A study of one link.

    Args:
        run: Start from the link and the weights of this run: a folder, or a shipped one such as ``default``.
    """

    run: str | None = None
    link: Link

    def run_limit(self) -> Limit | None:
        """The limit at the antenna that the run was trained under, or else the window's own."""
        trained_under = StoredRun(self.run).limit() if self.run else None
        return trained_under or own_limit(self.link)

    def load(self, job: Job, detector: nn.Module | None, will_train: bool = False, announces: bool = True) -> Weights:
        """Give the link and the detector the run's weights, and print the opening lines. Returns their weights."""
        if job.is_command:
            loaded = StoredRun(self.run).give_weights(self.link, detector) if self.run else set()
            for name, part in parts_of(self.link, detector).items():
                if name not in loaded:
                    set_trained_for(part, UNTRAINED)
            if announces:
                job.tell(opening_lines(self.link, detector))
        if not will_train:
            warn_if_untrained(*parts_of(self.link, detector).values())
        return weights_of(self.link, detector)


@dataclass(kw_only=True)
class WithReceiver(OnLink):
    """A study of one link, under one detector and decoder."""

    detector: nn.Module
    decoder: Decoder
