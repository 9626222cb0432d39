"""Storing a link and a detector that were made in Python."""

from contextlib import closing
from pathlib import Path

import torch
from torch import Generator, Tensor, nn

from ..coding.decoder import Decoder
from ..detection.lmmse import LMMSE
from ..link.link import Link
from ..simulation.trial import evaluating
from ..support.errors import SettingError, check_kind, quietly
from .config import Config
from .folder import RunFolder
from .trained import System, parts_of, weights_of

_CURE = "keep each argument of your class as an attribute of the same name, and change none after it is made"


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
