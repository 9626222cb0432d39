"""Making a link and its receiver again with some settings changed."""

import contextlib
import inspect
from pathlib import Path
from typing import Any

from torch import nn

from ..link.assembly import Assembly
from ..simulation.keys import FILE_SETTINGS, file_digest
from ..simulation.trained_for import UNTRAINED, set_trained_for, trained_for
from ..support.described import Described, arguments_of
from ..support.errors import SettingError, warn
from .classes import CHOICES, settings_of
from .config import Config, ListConfig
from .conversion import dotted


def varied(made: Any, changes: dict[str, Any], folder: Path, key: str = "", kind: type | None = None) -> Any:
    """A new object that shares with ``made`` whatever the changes leave alone, weights too.

    Args:
        made: A system, a link, or any part of them.
        changes: Values by dotted key: objects, or text as a flag would give it.
        folder: Where files and users' classes are looked for, besides the current folder.
        key: Where ``made`` stands, for messages.
        kind: The type of the setting that it fills.
    """
    is_list = type(made) is nn.Sequential
    arguments = dict(made.named_children()) if is_list else arguments_of(made)
    config = ListConfig(key, [Config(type(part)) for part in made]) if is_list else Config(type(made), key, kind)
    changes_by_setting: dict[str, dict[str, Any]] = {}
    for changed_key, value in changes.items():
        word, _, rest = changed_key.partition(".")
        name = config.find(word, rest)
        changes_by_setting.setdefault(name, {})[rest] = value

    new_arguments = {}
    for name, its_changes in changes_by_setting.items():
        old = arguments[name]
        if isinstance(made, Assembly) and name == "window":
            old = made.window  # The default one, if none was given.
        new_arguments[name] = _new_value(config, name, old, its_changes, folder)
    if is_list:
        return list((arguments | new_arguments).values())
    if isinstance(made, Assembly):
        return made.replace(**new_arguments)

    if lost := [name for name in arguments if name not in new_arguments and not _keeps(made, name)]:
        raise SettingError(f"{key}: {type(made).__name__} does not keep its {lost[0]}: store it as self.{lost[0]}")
    other = type(made)(**arguments | new_arguments)
    if isinstance(made, nn.Module) and made.state_dict():
        with contextlib.suppress(RuntimeError):  # A lazy layer has no shape yet.
            _copy_weights(made, other)
    return other


def _copy_weights(source: nn.Module, target: nn.Module) -> None:
    """A network of another size starts untrained."""
    if _shapes(source) == _shapes(target):
        target.load_state_dict(source.state_dict())
        set_trained_for(target, trained_for(source))
        return
    set_trained_for(target, UNTRAINED)
    if trained_for(source) not in ({}, UNTRAINED) and target.state_dict():
        warn(f"{type(target).__name__} is untrained at its new size, where the trained weights do not fit: train it")


def _shapes(module: nn.Module) -> dict[str, tuple[int, ...]]:
    return {name: tensor.shape for name, tensor in module.state_dict().items()}


def _keeps(made: Any, name: str) -> bool:
    return "_call" in vars(made) or (hasattr(made, name) and getattr(made, name) is not inspect.Parameter.empty)


def _new_value(config: Config, name: str, old: Any, changes: dict[str, Any], folder: Path) -> Any:
    """One setting's new value. In ``changes``, the key "" holds the value itself, and the others its own settings."""
    key = dotted(config.key, name)
    kind = config.settings[name].kind
    value = changes.get("", old)
    deeper = {rest: change for rest, change in changes.items() if rest}

    def with_deeper_changes(part: Any) -> Any:
        return varied(part, deeper, folder, key, kind) if deeper else part

    is_text = _is_text(value)
    needs_usual_class = value is None and bool(deeper)
    if not (is_text or needs_usual_class):
        if deeper and name not in config.sections:
            raise SettingError(f"{key} has no settings of its own, such as {min(deeper)}: give it one value")
        return with_deeper_changes(value)

    flags = {name: value} if is_text else {}
    for rest, change in deeper.items():
        flags[f"{name}.{rest}"] = change if isinstance(change, dict | list) else str(change)
    config.update(flags, folder)
    if (section := config.sections.get(name)) is None:
        return config.given.get(name)
    names_its_class_again = section.owner is type(old) and isinstance(value, str) and "(" not in value
    if names_its_class_again:  # As with flags, the class then keeps its settings.
        return with_deeper_changes(old)
    built = section.build()
    if isinstance(built, nn.Module):
        set_trained_for(built, UNTRAINED)
    return built


def _is_text(value: Any) -> bool:
    """Whether it is as a flag or a config file gives it, and no object."""
    if isinstance(value, list):
        return all(isinstance(item, str | dict) for item in value)
    return isinstance(value, str | dict)


def unusual_settings(made: Any, prefix: str) -> dict[str, Any]:
    """Those of its settings that are not the defaults, by dotted key."""
    owner: type = type(made)
    parameters = inspect.signature(type(made).__init__).parameters
    found: dict[str, Any] = {}
    for name, value in arguments_of(made).items():
        setting = settings_of(owner)[name]
        is_usual_class = name in ("window", "channel", "waveform") and type(value) is CHOICES[setting.kind]
        if is_usual_class:
            found |= unusual_settings(value, f"{prefix}.{name}")
        elif name in parameters and value != parameters[name].default:
            found[f"{prefix}.{name}"] = value
    return found


def files_digest(made: Any) -> str:
    """Stands for the content of the files that an object and its parts have read."""
    digests = []
    for name, value in arguments_of(made).items():
        if isinstance(value, Described):
            digests.append(files_digest(value))
        elif name in FILE_SETTINGS and isinstance(value, str | Path):
            path = Path(value).expanduser()
            if path.is_file():
                digests.append(file_digest(path))
    return "".join(digests)
