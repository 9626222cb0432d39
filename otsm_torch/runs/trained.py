"""Reading a finished run: its settings and its weights."""

import contextlib
import hashlib
import io
import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .. import __path__ as package_path
from ..coding.decoder import Decoder
from ..io.files import check_file, read_text, replacing
from ..link.link import Link
from ..pulses.quadrature import EXCESS_BANDWIDTH
from ..simulation.bench import off_the_grid
from ..simulation.trained_for import conditions_of, parts_of, set_trained_for, warn_if_trained_for_another_link
from ..support.described import arguments_of
from ..support.errors import SettingError, nearest, quietly, warn
from ..support.memo import bytes_of
from ..theory.limits import Limit
from .config import Config
from .values import guess, read_yaml

FORMAT_VERSION = 4
CONFIGS = next(Path(root) / "configs" for root in package_path if (Path(root) / "configs").is_dir())
Weights = dict[str, dict[str, Tensor]]


@dataclass
class System:
    """A link and its receiver."""

    link: Link
    detector: nn.Module
    decoder: Decoder


def find_run(name: str | Path) -> Path:
    """A run folder, or one of the trained runs that come with the package."""
    shipped = {run.name: run for run in sorted(CONFIGS.glob("trained/*"))}
    folder = Path(name)
    if not (folder / "run.json").is_file():
        if str(name).lower() in shipped:
            return shipped[str(name).lower()]
        hint = f", or a trained run's name, such as {nearest(str(name), shipped)}" if shipped else ""
        raise SettingError(
            f"run: {name} is not a run folder, for it has no run.json: give a folder that otsm wrote{hint}"
        )
    read_manifest(folder)
    return folder


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(read_text(folder / "run.json", "run", 1))
        newer = manifest["format_version"] > FORMAT_VERSION and manifest["command"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise SettingError(f"{folder / 'run.json'} is damaged: restore it, or use another folder") from None
    if newer:
        raise SettingError(f"{folder} has format {manifest['format_version']}, from a newer otsm-torch: upgrade")
    return dict(manifest)


def system_settings(folder: Path) -> dict[str, Any]:
    """The link, detector and decoder of a run's config."""
    return {key: value for key, value in read_yaml(folder / "config.yaml").items() if key in System.__annotations__}


def read_torch_file(path: Path, cure: str) -> Any:
    """A file of tensors, without running any code that it holds."""
    if not path.is_file():
        raise SettingError(f"{path} is missing: {cure}")
    check_file(path, "checkpoint", 4096)
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(path, map_location="cpu", weights_only=True)
    except Exception:  # A damaged file can raise anything.
        raise SettingError(f"{path} is damaged: {cure}") from None


def write_tensors(path: Path, content: Any) -> None:
    """Atomically. Python writes the bytes, because torch's own writer hides a full disk behind a RuntimeError."""
    serialised = io.BytesIO()
    torch.save(content, serialised)
    with replacing(path) as scratch:
        scratch.write_bytes(serialised.getbuffer())


def weights_of(link: Link, detector: nn.Module | None) -> Weights:
    weights = {}
    for name, part in parts_of(link, detector).items():
        weights[name] = {key: tensor.cpu() for key, tensor in part.state_dict().items()}
    return weights


def fingerprint(weights: Any) -> str:
    digest = hashlib.sha256()
    for part in sorted(weights):
        for key, tensor in sorted(weights[part].items()):
            digest.update(f"{part}.{key}".encode())
            digest.update(bytes_of(tensor))
    return digest.hexdigest()


class StoredRun:
    """A run folder, or the name of a run that comes with the package.

    Attributes:
        config: Its link, detector and decoder.
    """

    def __init__(self, name: str | Path) -> None:
        self.folder = find_run(name)
        self.config = Config(System)
        self.config.update(system_settings(self.folder), self.folder)

    def build(self) -> System:
        """Its parts, with their weights."""
        system = self.config.build()
        loaded = self._load_weights(system.link, system.detector)
        self._record_training(loaded, system.link)
        return system

    def limit(self) -> Limit | None:
        """The limit at the antenna that its training stated, if any."""
        training = self._training_settings()
        stated = {name: guess(training.get(name)) for name in ("max_oobe_db", "min_aclr_db", "mask", "bandwidth_hz")}
        if all(setting is None for setting in stated.values()):
            return None
        if stated["mask"] is not None and (kept := self.folder / str(stated["mask"])).is_file():
            stated["mask"] = str(kept)
        excess_bandwidth = guess(training.get("excess_bandwidth", EXCESS_BANDWIDTH))
        return Limit.of(**stated, prefix="training.", excess_bandwidth=excess_bandwidth)

    def give_weights(self, link: Link, detector: nn.Module | None) -> set[str]:
        """Load its weights into the parts that are of the run's own classes. Returns their names."""
        loaded = self._load_weights(link, detector)
        if loaded:
            # The run's own link may name a file that is refused, and that the caller's link does without.
            with contextlib.suppress(SettingError), quietly(), torch.random.fork_rng([]):
                self._record_training(loaded, self.config["link"].build())
        warn_if_trained_for_another_link(link, None)
        return set(loaded)

    def _load_weights(self, link: Link, detector: nn.Module | None) -> dict[str, nn.Module]:
        sections = self.config["link"].sections | self.config.sections
        stored_classes = {name: section.owner for name, section in sections.items() if section}
        parts = {
            name: part
            for name, part in parts_of(link, detector).items()
            if part.state_dict() and type(part) is stored_classes.get(name)
        }
        weights = self._weights() if parts else {}
        if parts and guess(read_yaml(self.folder / "config.yaml").get("train_steps")):
            warn(f"{self.folder} holds the weights that its sweep began with: to keep trained ones, use otsm train")
        for name, part in parts.items():
            try:
                part.load_state_dict(weights[name])
            except (RuntimeError, KeyError):
                raise self._misfit(name, part) from None
        try:
            link.check_learned_parts()
        except SettingError as error:
            # The run still opens, so that its weights can be read. The link refuses to send.
            warn(f"the weights in {self.folder} fail the link's checks, so do not trust that run's results. {error}")
        return parts

    def _misfit(self, name: str, part: nn.Module) -> SettingError:
        key = name if name == "detector" else f"link.{name}"
        if "learn" in arguments_of(part):
            without = f"leave its size alone and give --{key}.learn false"
        else:
            without = f"give --{key} a classical one, or train one of the new size without --run"
        return SettingError(
            f"the weights of {key} in {self.folder} do not fit its new size: keep the run's settings for it. "
            f"To do without what it has learned, {without}"
        )

    def _record_training(self, parts: dict[str, nn.Module], trained_link: Link) -> None:
        """Let each part remember the link that it was trained on. Other commands' folders do not say."""
        if read_manifest(self.folder)["command"] != "train":
            return
        training = self._training_settings()
        modulations = training.get("modulations")
        if not isinstance(modulations, list):
            modulations = []
        # Left to itself, a window learns off the grid too, unless it learns through the network or an amplifier.
        by_default = training.get("learn") != "joint" and trained_link.amplifier is None
        wanted = guess(training.get("off_grid", False))
        also_off_grid = (by_default if wanted is None else wanted) and off_the_grid(trained_link, 2) is not None
        as_trained = parts_of(trained_link, None)
        for name, part in parts.items():
            conditions = conditions_of(name, as_trained.get(name, part), trained_link, modulations, also_off_grid)
            set_trained_for(part, conditions)

    def _training_settings(self) -> dict[str, Any]:
        return read_yaml(self.folder / "config.yaml").get("training") or {}

    def _weights(self) -> Weights:
        cure = "finish the run by repeating its command with the same --out, or restore the file"
        weights = read_torch_file(self.folder / "weights.pt", cure)
        try:
            intact = fingerprint(weights) == read_manifest(self.folder).get("weights")
        except (TypeError, AttributeError, RuntimeError, IndexError):
            intact = False
        if not intact:
            raise SettingError(f"{self.folder / 'weights.pt'} is damaged: {cure}")
        return dict(weights)


def load_run(run: str | Path) -> tuple[Link, nn.Module]:
    """The link and the detector of a run folder, or of a run that comes with the package, with their weights.

    A run that used your own classes imports them, so open only folders whose code you trust.

    Example:
        >>> link, detector = load_run("overlap")
        >>> link.window
        LearnedWindow(max_oobe_db=-58.2, overlap=16)
    """
    system = StoredRun(run).build()
    return system.link, system.detector
