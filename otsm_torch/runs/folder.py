"""The folder that a command writes: new, or the same command's own to go on with. `RunFolder` is its one writer."""

import itertools
import json
import os
import shutil
import time
from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import Any

import torch
import yaml
from filelock import FileLock, Timeout
from torch import Generator, Tensor, nn

from ..coding.decoder import Decoder
from ..detection.lmmse import LMMSE
from ..io.files import HeldFileError, check_not_inputs, move_file, replacing, write_text
from ..link.link import Link
from ..simulation.keys import file_digest
from ..simulation.trial import evaluating
from ..support.errors import SettingError, check_kind, quietly
from .case_files import CASE_SETTINGS, with_files
from .config import Config, differences
from .trained import FORMAT_VERSION, System, Weights, fingerprint, parts_of, read_manifest, weights_of, write_tensors
from .values import read_yaml

_RESULT_SUFFIXES = ".csv", ".png", ".pdf", ".html", ".pt", ".npz", ".mat", ".svg", ".dat", ".bin", ".sigmf-meta"
_RESULT_STEMS = (
    "ber",
    "tradeoff",
    "spectr",
    "psd",
    "window",
    "bound",
    "claims",
    "report",
    "figure",
    "weights",
    "stream",
    "progress",
    "off_grid",
    "payload",
    "missing",
    "frames",
    "channel",
    "cost",
    "outage",
    "seeds",
)
# These say what the run is, and how far it has come. All else that a command writes is a result.
_RECORDS = "run.json", "config.yaml", "weights.pt", "counts.json", "progress.csv"
# Before format 4, a folder did not list its results. These are the ones that a later start may have to take away.
_FIGURES_OF_RECEIVE = "spectrum", "constellation", "snr", "carrier_offset", "clock_offset", "delay_doppler"
_UNLISTED_RESULTS = (
    *("report.html", "ber.csv", "tradeoff.csv", "off_grid.csv"),
    *("payload.bin", "payload.partial.bin", "missing.csv", "channel.npz", "frames.sigmf-meta"),
    *(f"{name}{suffix}" for name in _FIGURES_OF_RECEIVE for suffix in (".png", ".pdf")),
)
_CURE = "keep each argument of your class as an attribute of the same name, and change none after it is made"


def new_folder(command: str) -> Path:
    """A folder under ``runs/`` that no other run has."""
    stem = f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        folder = Path("runs") / (f"{stem}-{number}" if number > 1 else stem)
        try:
            folder.mkdir(parents=True)
        except FileExistsError:
            if folder.is_dir():
                continue
            raise unwritable(folder, "a file is in the way") from None
        except OSError as error:
            raise unwritable(folder, error.strerror) from None
        return folder
    raise AssertionError


def unwritable(folder: Path, reason: str | None) -> SettingError:
    return SettingError(f"--out: cannot write in {folder} ({reason}): choose another --out")


def make_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".probe-{os.getpid()}"
        probe.write_bytes(b"0")
        probe.unlink()
    except OSError as error:
        raise unwritable(folder, error.strerror) from None


def as_yaml(tree: dict[str, Any]) -> str:
    return yaml.safe_dump(tree, sort_keys=False, allow_unicode=True, default_flow_style=False)


def stored_form(config: Config) -> tuple[dict[str, Any], dict[str, Path]]:
    """The config as a folder keeps it, and the windows and matrices that it reads, by their names there.

    A name holds a hash of the file, so a changed file is a changed setting.
    """
    inputs = {}

    def stored_name(file: str) -> str:
        source = Path(file).expanduser()
        digest = file_digest(source)
        name = f"inputs/{digest}-{source.name.removeprefix(digest + '-')}"
        inputs[name] = source
        return name

    def stored_name_if_any(file: str) -> str:
        return stored_name(file) if Path(file).expanduser().is_file() else file

    originals = [(section, name, section.given[name]) for section, name in config.files() if name != "frames"]
    try:
        for section, name, original in originals:
            section.given[name] = stored_name(original)
        tree = config.dump()
        for name in tree.keys() & CASE_SETTINGS:
            tree[name] = with_files(tree[name], stored_name_if_any)
        return tree, inputs
    finally:
        for section, name, original in originals:
            section.given[name] = original


class RunFolder:
    """Locks a folder for one command, and replaces its results as one set.

    A command writes its results into `draft`, and `publish` moves them into the folder together. So a command that
    fails or is stopped leaves the earlier results, and the settings that belong to them. Counts and checkpoints are
    there to go on from, and are written straight into `path`.

    Args:
        path: The folder.
        command: The name of the command that writes it.
        inputs: Files that the command reads. None of them is ever replaced or removed.
    """

    def __init__(self, path: Path, command: str, inputs: Collection[Path] = ()) -> None:
        self.path = path
        self.draft = path / ".draft"
        self._command = command
        self._inputs = inputs
        self._lock = FileLock(path / ".lock", blocking=False)
        self._manifest: dict[str, Any] = {}
        self._fingerprint: str | None = None

    def open(self, config: Config, weights: Weights | None, extendable: Collection[str] = ()) -> None:
        """Make the folder and save the settings in it, or check that it holds this very run.

        Args:
            config: The settings.
            weights: Those that the results depend on; None if they are yet to be trained.
            extendable: The settings that may change from one start to the next.
        """
        make_writable(self.path)
        self._check_free()
        self._take_lock()
        tree, inputs = stored_form(config)
        is_new = not (self.path / "run.json").exists()
        if is_new:
            self._update_manifest(command=self._command, weights=None, results=[])
        else:
            self._manifest = read_manifest(self.path)
            self._check_same(config, tree, weights, extendable)
            self._upgrade()
            check_not_inputs([self.path / name for name in self._earlier_results()], self._inputs)
        for name, source in inputs.items():
            _copy(source, self.path / name)

        self._fingerprint = self._manifest.get("weights")
        write_text(self.draft / "config.yaml", as_yaml(tree))
        if weights is not None:
            self.store(weights)
        if is_new or not (self.path / "config.yaml").exists():
            self.publish()

    def store(self, weights: Weights) -> None:
        """Add the weights to the draft."""
        self._fingerprint = fingerprint(weights)
        if any(weights.values()):
            write_tensors(self.draft / "weights.pt", weights)

    def publish(self) -> None:
        """Move the draft into the folder. New results, or new weights, take the place of all the earlier results."""
        drafted = sorted(path.name for path in self.draft.iterdir())
        results = [name for name in drafted if name not in _RECORDS]
        has_new_weights = self._fingerprint != self._manifest.get("weights")
        if not (results or has_new_weights):
            results = self._earlier_results()
        outdated = [self.path / name for name in self._earlier_results() if name not in results]
        check_not_inputs([*outdated, *(self.path / name for name in drafted)], self._inputs)

        for path in outdated:
            path.unlink()
        held = []
        for name in drafted:
            try:
                move_file(self.draft / name, self.path / name)
            except HeldFileError as error:  # It waits beside the old one, and the rest need not wait with it.
                held.append(error)
        self._update_manifest(weights=self._fingerprint, results=results)
        if held:
            raise held[0]

    def settings_text(self) -> str:
        """The settings of this start, as YAML."""
        is_drafted = (self.draft / "config.yaml").exists()
        return ((self.draft if is_drafted else self.path) / "config.yaml").read_text(encoding="utf-8")

    def close(self) -> None:
        """Drop what was not published, and let other commands in."""
        if self._lock.is_locked:
            shutil.rmtree(self.draft, ignore_errors=True)
            self._lock.release()

    def _check_free(self) -> None:
        taken = [path.name for path in self.path.iterdir() if _is_ours(path)]
        if taken and not (self.path / "run.json").exists():
            raise SettingError(
                f"--out: {self.path} already holds {min(taken)}, which might be overwritten: choose another --out"
            )

    def _take_lock(self) -> None:
        try:
            self._lock.acquire()
        except Timeout:
            raise SettingError(
                f"--out: another command is writing in {self.path}: wait for it to end, or choose another --out"
            ) from None
        shutil.rmtree(self.draft, ignore_errors=True)  # A command that was killed leaves its draft.
        self.draft.mkdir()

    def _check_same(
        self, config: Config, tree: dict[str, Any], weights: Weights | None, extendable: Collection[str]
    ) -> None:
        folder = self.path
        if (command := self._manifest["command"]) != self._command:
            raise SettingError(f"--out: {folder} holds the results of otsm {command}: choose another --out")
        if (folder / "config.yaml").exists():
            earlier = Config(config.owner)
            earlier.update(read_yaml(folder / "config.yaml"), folder)
            earlier_tree, _ = stored_form(earlier)
            changes = [
                f"{key} was {old}, and is now {new}"
                for key, (old, new) in differences(earlier_tree, tree).items()
                if not key.startswith(tuple(extendable))
            ]
            if changes:
                listed = "; ".join(changes[:4])
                raise SettingError(
                    f"--out: {folder} was made with other settings: {listed}. Use those, or another --out"
                )
        if weights and self._manifest.get("weights") not in (None, fingerprint(weights)):
            raise SettingError(f"--out: {folder} was made with other weights: use the same --run, or another --out")

    def _upgrade(self) -> None:
        """Before an older folder is written again, copy its counts and tables aside: some may be counted anew."""
        if (version := self._manifest["format_version"]) < FORMAT_VERSION:
            copy = self.path / f"format_{version}"
            for path in (*self.path.glob("*.csv"), *self.path.glob("*.json"), *self.path.glob("config.yaml")):
                _copy(path, copy / path.name)
            self._update_manifest()

    def _earlier_results(self) -> list[str]:
        """Those that are still there. Pipes and folders hold no result, and a name never leads out of the folder."""
        listed = self._manifest.get("results", _UNLISTED_RESULTS)
        return sorted(path.name for path in self.path.iterdir() if path.name in listed and path.is_file())

    def _update_manifest(self, **entries: Any) -> None:
        self._manifest |= {"format_version": FORMAT_VERSION, **entries}
        write_text(self.path / "run.json", json.dumps(self._manifest, indent=1) + "\n")


def _copy(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    with replacing(target) as scratch:
        shutil.copyfile(source, scratch)


def _is_ours(path: Path) -> bool:
    named = path.name in ("config.yaml", "counts.json", "checkpoints", "tensorboard")
    return named or (path.name.startswith(_RESULT_STEMS) and path.suffix in _RESULT_SUFFIXES)


def save_run(folder: str | Path, link: Link, detector: nn.Module | None = None, decoder: Decoder | None = None) -> Path:
    """Store the settings and the weights in a new folder, which `load_run` and ``--run`` then open.

    Args:
        folder: It must not hold another run.
        link: Any classes of your own in it are stored by their import paths.
        detector: By default `LMMSE`. A plain torch module must keep each argument as an attribute of the same name.
        decoder: The turbo receiver's settings.
    """
    check_kind("link", link, Link, "Link()")
    system = System(link, LMMSE() if detector is None else detector, decoder or Decoder())
    config = Config.of(system)
    check_faithful(config, link, system.detector)
    with closing(RunFolder(Path(folder).expanduser(), "save_run")) as run:
        run.open(config, weights_of(link, system.detector))
        run.publish()
    return run.path


@torch.no_grad()
def check_faithful(config: Config, link: Link, detector: nn.Module) -> None:
    """Refuse a config that would open as something else: build it again, and compare the LLRs of two frames."""
    with quietly(), torch.random.fork_rng([]):
        rebuilt_link, rebuilt_detector = _rebuild(config, link, detector)
        expected = _llrs(link, detector)
        found = _llrs(rebuilt_link, rebuilt_detector)
    if expected.shape != found.shape or not torch.allclose(expected, found, rtol=1e-3, atol=1e-3):
        raise SettingError(f"this run cannot be stored, for its settings give other LLRs than it does: {_CURE}")


def _rebuild(config: Config, link: Link, detector: nn.Module) -> tuple[Link, nn.Module]:
    """The config's link and detector, with the weights, the device and the precision of these."""
    like = link.transmitter.like
    rebuilt_link = config["link"].build().to(like.device, like.dtype)
    rebuilt_detector = config["detector"].build().to(like.device)
    if (parameter := next(detector.parameters(), None)) is not None:
        rebuilt_detector.to(parameter.device, parameter.dtype)

    parts = parts_of(rebuilt_link, rebuilt_detector)
    for name, weights in weights_of(link, detector).items():
        try:
            parts[name].load_state_dict(weights)
        except (RuntimeError, KeyError):
            raise SettingError(f"the {name} cannot be stored, for its settings give another size: {_CURE}") from None
    return rebuilt_link, rebuilt_detector


def _llrs(link: Link, detector: nn.Module) -> Tensor:
    torch.manual_seed(0)
    with evaluating(link, detector):
        frames = link.sample(2, 10, Generator())
        return detector(frames.observation, 1 - 2.0 * frames.bits)
