"""The key that counts are stored under. It stands for all that they depend on, and for no label or file name."""

import functools
import hashlib
import inspect
import numbers
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor, nn

from ..coding.decoder import Decoder
from ..link.link import Link
from ..support.described import Described, arguments_of
from ..support.memo import bytes_of
from .trained_for import parts_of

FILE_SETTINGS = "path", "alist", "mask"


def key_of(link: Link, detector: nn.Module, decoder: Decoder | None, seed: int) -> str:
    """The classes of the pulse and the detector, for whoever opens the file, and a digest of settings and weights."""
    by_default = {"window": link.window, "channel": link.channel, "waveform": link.transmitter.waveform}
    link_settings = changed_settings(link) | by_default
    weights = {name: part.state_dict() for name, part in parts_of(link, detector).items()}
    words = _spelled([link_settings, detector, decoder or Decoder(), weights, str(seed)])
    return f"{type(link.window).__name__} {type(detector).__name__} {_digest(words.encode())}"


def file_digest(path: Path) -> str:
    """Stands for a file's content."""
    status = path.stat()
    return _digest_of_version(path.resolve(), status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=256)
def _digest_of_version(path: Path, modified_ns: int, size: int) -> str:
    return _digest(path.read_bytes())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _spelled(value: Any) -> str:
    """The same text for equal values, in any process."""
    if isinstance(value, numbers.Number):
        return repr(complex(value))  # type: ignore[call-overload]
    if isinstance(value, Tensor):
        return _digest(bytes_of(value))
    if isinstance(value, np.ndarray):
        return _digest(value.tobytes())
    if isinstance(value, dict):
        return str(sorted(f"{name}={_spelled(item)}" for name, item in value.items()))
    if isinstance(value, list | tuple):
        return str([_spelled(item) for item in value])
    if isinstance(value, Described | nn.Module):
        return f"{type(value).__name__}{_spelled(changed_settings(value))}"
    return repr(value)


def changed_settings(part: Described | nn.Module) -> dict[str, Any]:
    """Defaults are left out, so that a class may gain a setting. A file counts by its content."""
    parameters = inspect.signature(type(part).__init__).parameters
    settings: dict[str, Any] = {}
    for name, value in arguments_of(part).items():
        is_default = name in parameters and _spelled(value) == _spelled(parameters[name].default)
        if name in FILE_SETTINGS and isinstance(value, str | Path) and Path(value).expanduser().is_file():
            settings[name] = file_digest(Path(value).expanduser())
        elif not is_default:
            settings[name] = value
    if not isinstance(part, Described):
        # A plain module may keep its arguments under other names.
        settings |= {name: value for name, value in vars(part).items() if isinstance(value, int | float | str)}
        settings |= dict(part.named_children())
        del settings["training"]
    return settings
