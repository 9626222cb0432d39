"""Reading a finished run: its settings and its weights."""

import hashlib
import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from .. import __path__ as package_path
from ..coding.decoder import Decoder
from ..errors import SettingError, SettingWarning, nearest
from ..files import check_file, read_text
from ..link import Link
from ..models import LearnedWindow
from .config import Config
from .values import read_yaml

FORMAT_VERSION = 2
CONFIGS = next(Path(each) / "configs" for each in package_path if (Path(each) / "configs").is_dir())
Weights = dict[str, dict[str, Tensor]]


@dataclass
class System:
    """A link and its receiver."""

    link: Link
    detector: nn.Module
    decoder: Decoder


def find_run(name: str | Path) -> Path:
    """A run folder, or one of the trained runs that come with the package."""
    shipped = {each.name: each for each in sorted(CONFIGS.glob("trained/*"))}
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


def weights_of(link: Link | None, detector: nn.Module | None) -> Weights:
    parts = {"window": link.window if link else None, "detector": detector}
    return {
        name: {key: each.cpu() for key, each in part.state_dict().items()}
        for name, part in parts.items()
        if part is not None
    }


def fingerprint(weights: Any) -> str:
    digest = hashlib.sha256()
    for part in sorted(weights):
        for key, tensor in sorted(weights[part].items()):
            digest.update(f"{part}.{key}".encode() + tensor.flatten().contiguous().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()


def load_weights(folder: Path, link: Link, detector: nn.Module | None) -> set[str]:
    """Give the run's weights to the window and the detector, where they are of the run's classes. Returns which."""
    theirs = Config(System)
    theirs.update(system_settings(folder), folder)
    owners = {"window": theirs["link.window"].owner, "detector": theirs["detector"].owner}
    parts = {"window": link.window, "detector": detector}
    parts = {
        name: part
        for name, part in parts.items()
        if part is not None and type(part) is owners[name] and part.state_dict()
    }
    if not parts:
        return set()
    cure = "finish the run by repeating its command with the same --out, or restore the file"
    weights = read_torch_file(folder / "weights.pt", cure)
    try:
        intact = fingerprint(weights) == read_manifest(folder).get("weights")
    except (TypeError, AttributeError, RuntimeError, IndexError):
        intact = False
    if not intact:
        raise SettingError(f"{folder / 'weights.pt'} is damaged: {cure}")
    for name, part in parts.items():
        try:
            part.load_state_dict(weights[name])  # type: ignore[union-attr]
        except (RuntimeError, KeyError):
            raise SettingError(
                f"the {name}'s weights in {folder} do not fit its new size: keep the run's settings for it"
            ) from None
    if "window" in parts and isinstance(link.window, LearnedWindow):
        trained = theirs["link"].values() | theirs["link.window"].values()
        now = {"delay_bins": link.delay_bins, "max_oobe_db": link.window.max_oobe_db, "overlap": link.window.overlap}
        for key in (key for key, value in now.items() if trained[key] != value):
            message = f"the window was trained with {key} {trained[key]}: it meets its limit, but train it anew"
            warnings.warn(message, SettingWarning, stacklevel=1)
    return set(parts)


def load_run(run: str | Path) -> tuple[Link, nn.Module]:
    """The link and the detector of a run folder, or of ``default``, ``overlap`` or ``phase_noise``, with their weights.

    A run that used your own classes imports them, so open only folders whose code you trust.
    """
    folder, config = find_run(run), Config(System)
    config.update(system_settings(folder), folder)
    system = config.build()
    load_weights(folder, system.link, system.detector)
    return system.link, system.detector
