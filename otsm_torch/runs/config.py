"""A tree of settings whose schema is the constructors themselves.

This file lays configs and flags over each other, and finds the key and the class that each word
means. Types are checked one constructor at a time, so that a mistake gets a message about that one setting.
"""

import os
from pathlib import Path
from typing import Any

from torch import nn

from ..hardware.impairment import Impairment
from ..models import Loss
from ..pulses.mask import NAMED
from ..support.described import arguments_of
from ..support.errors import SettingError, nearest, warn
from .case_files import CASE_SETTINGS, found_from
from .classes import CHOICES, Setting, built_in, class_path, find_class, is_section, names_a_class, settings_of
from .conversion import as_plain, convert, dotted, is_plain, with_defaults
from .values import is_nothing, list_items, parse_call, parse_variations, parse_yaml

_FILE_SETTINGS = "alist", "path", "frames", "mask"
_RATES = "otsm train takes training.window_learning_rate or training.detector_learning_rate"
_DEVICE = "otsm train takes trainer.accelerator, and sweeps run on the CPU"
# Words from other tools, whose meaning here no likeness of spelling would find.
_HINTS = {
    "lr": _RATES,
    "learning_rate": _RATES,
    "device": _DEVICE,
    "gpu": _DEVICE,
    "gpus": _DEVICE,
    "cuda": _DEVICE,
    "epochs": "otsm train takes trainer.max_epochs",
}
_MOST_LISTED = 9


class Config:
    """The settings given so far for one class.

    Attributes:
        owner: The class.
        key: Where it stands, such as ``link.window``.
        given: Its own settings.
        sections: Those that are configs in turn; None where an optional one is left out.
    """

    def __init__(self, owner: type, key: str = "", kind: type | None = None) -> None:
        self.owner = owner
        self.key = key
        self.settings = settings_of(owner)
        self._kind = kind
        self.given: dict[str, Any] = {}
        self.sections: dict[str, Config | None] = {}
        for name, setting in self.settings.items():
            if is_section(setting.kind):
                usual_class = CHOICES.get(setting.kind, setting.kind)
                self.sections[name] = None if self._may_be_absent(name) else self._new_section(name, usual_class)

    @classmethod
    def of(cls, made: Any, key: str = "", kind: type | None = None) -> "Config":
        """The settings that would make an object again."""
        if type(made) is nn.Sequential and kind is Impairment:
            return ListConfig(key, [cls.of(part, dotted(key, str(index)), kind) for index, part in enumerate(made)])
        config = Config(type(made), key, kind)
        _check_storable(made, key)
        for name, value in arguments_of(made).items():
            if name == "trainer":  # Callbacks and loggers are objects of the caller's, and are not stored.
                config["trainer"].given = {word: item for word, item in value.items() if is_plain(item)}
            elif name in config.sections and value is None:
                continue
            elif name in config.sections and not isinstance(value, str):
                config.sections[name] = cls.of(value, dotted(key, name), config.settings[name].kind)
            elif name in config.settings:
                config.given[name] = as_plain(dotted(key, name), value)
        return config

    def __getitem__(self, key: str) -> "Config":
        """The section at a dotted key. It must be present."""
        name, _, rest = key.partition(".")
        section = self.sections[name]
        assert section is not None
        return section[rest] if rest else section

    def update(self, tree: dict[str, Any], folder: Path) -> None:
        """Lay nested or dotted settings over these. Files and users' classes are looked for in ``folder`` too."""
        # Shallow keys first, so that a class is chosen before its settings are.
        for key in sorted(tree, key=lambda key: key.count(".")):
            word, _, rest = key.partition(".")
            value = {rest: tree[key]} if rest else tree[key]
            if word.lower() == "init_args" and isinstance(value, dict):
                self.update(value, folder)
            elif (name := self.find(word, rest)) in self.sections:
                self._update_section(name, value, folder)
            elif rest:
                raise SettingError(f"{self._key(name)} has no settings of its own, such as {rest}: give it one value")
            else:
                self._update_value(name, value, folder)

    def find(self, word: str, rest: str = "") -> str:
        """The name of the setting that a word spells."""
        folded = word.strip().replace("-", "_").lower()
        for name in self.settings:
            if name.lower() == folded:
                return name
        typed = self._key(f"{word}.{rest}" if rest else word)[:80]
        raise SettingError(f"there is no setting {typed}: {self._hint_for(folded, typed)}")

    def values(self) -> dict[str, Any]:
        """Its own settings, checked, with the defaults filled in."""
        for name, setting in self.settings.items():
            if setting.required and name not in self.given and name not in self.sections:
                raise SettingError(f"{self.owner.__name__} needs {self._key(name)}: give it")
        plain = {name: value for name, value in self.given.items() if name not in self.sections}
        values = with_defaults(self.owner, self.key, plain)
        for name, setting in self.settings.items():
            if setting.text:
                values[name] = self.given.get(name, setting.text)
        return values

    def build(self) -> Any:
        """An instance, with every section built but Lightning's trainer, which is left as its arguments."""
        values = self.values()
        for name, section in self.sections.items():
            if section is None:
                values.setdefault(name, None)
            elif name == "trainer":
                values[name] = {key: value for key, value in section.values().items() if key in section.given}
            else:
                values[name] = section.build()
        return self.owner(**values)

    def dump(self) -> dict[str, Any]:
        """As a config file holds it. Lightning's defaults are left out, for they change with its version."""
        values = self.values()
        if self.owner.__name__ == "Trainer":
            values = self.given
        tree: dict[str, Any] = {}
        for name, value in values.items():
            tree[name] = value if is_plain(value) else self.given.get(name)
        for name, section in self.sections.items():
            if section is None:
                tree.setdefault(name, None)
            elif self.settings[name].kind in CHOICES:
                tree[name] = section.dump_as_choice()
            else:
                tree[name] = section.dump()
        return {name: tree[name] for name in self.settings if name in tree}

    def dump_as_choice(self) -> Any:
        """With the name of its class."""
        arguments = self.dump()
        return {"class_path": class_path(self.owner)} | ({"init_args": arguments} if arguments else {})

    def files(self) -> list[tuple["Config", str]]:
        """Every setting in the tree that names a file to read."""
        files = []
        for name in _FILE_SETTINGS:
            value = self.given.get(name)
            if value and self._names_file(name) and not (name == "mask" and value.lower() in NAMED):
                files.append((self, name))
        for section in filter(None, self.sections.values()):
            files += section.files()
        return files

    def keys(self) -> list[str]:
        """Every dotted key under this one."""
        keys = [self._key(name) for name in self.settings]
        for section in filter(None, self.sections.values()):
            keys += section.keys()
        return keys

    def _hint_for(self, word: str, typed: str) -> str:
        """What to try in place of the key ``typed``, whose unknown part is ``word``, in lower case."""
        if word in _HINTS:
            return _HINTS[word]

        same_name = [key for key in self.keys() if key.endswith(f".{word}")]
        if not same_name:
            for key, base in self._choices().items():
                for name, other_class in built_in(base).items():
                    if word in settings_of(other_class):
                        return f"give --{key} {name} and --{key}.{word}"

        if not self.settings:
            return f"{self.owner.__name__} has none, so choose another {self.key}"
        hint = f"try {nearest(typed, same_name or self.keys())}."
        if self.key and len(self.settings) <= _MOST_LISTED:
            hint += f" {self.owner.__name__} has {', '.join(self.settings)}."
        return hint

    def _choices(self) -> dict[str, type]:
        """The base class of each choice of class at or under this one, by its key."""
        choices = {}
        if self._kind is not None and self._kind in CHOICES:
            choices[self.key] = self._kind
        for name, section in self.sections.items():
            if section is None:
                choices[self._key(name)] = self.settings[name].kind
        for section in filter(None, self.sections.values()):
            choices |= section._choices()
        return choices

    def _key(self, name: str) -> str:
        return dotted(self.key, name)

    def _may_be_absent(self, name: str) -> bool:
        setting = self.settings[name]
        return bool(setting.text) or (setting.optional and name not in ("window", "channel", "waveform"))

    def _new_section(self, name: str, owner: type) -> "Config":
        return Config(owner, self._key(name), self.settings[name].kind)

    def _names_file(self, name: str) -> bool:
        return name in _FILE_SETTINGS and name in self.settings and self.owner.__module__.startswith("otsm_torch.")

    def _update_value(self, name: str, value: Any, folder: Path) -> None:
        setting = self.settings[name]
        if setting.kind == dict[str, list[Any]] and not (setting.optional and is_nothing(value)):
            # A sweep's variations add to those of the configs before.
            self.given[name] = (self.given.get(name) or {}) | found_from(folder, parse_variations(value))
            return
        value = convert(self._key(name), setting, value)
        if isinstance(value, str) and self._names_file(name) and os.path.lexists(folder / value):
            value = str(folder / value)
        if name in CASE_SETTINGS:
            value = found_from(folder, value)
        self.given[name] = value

    def _update_section(self, name: str, value: Any, folder: Path) -> None:
        key = self._key(name)
        setting = self.settings[name]
        if isinstance(value, str) and value.strip().startswith("{"):
            value = parse_yaml(value, key)
        if setting.kind is Impairment and (items := list_items(value)) is not None:
            stages = self.sections[name] = ListConfig(key, [Config(Impairment) for _ in items]) if items else None
            if stages is not None:
                stages.update({str(index): item for index, item in enumerate(items)}, folder)
            return
        if is_nothing(value):
            if self._may_be_absent(name):
                self.sections[name] = None
            return
        if setting.text and isinstance(value, str) and not names_a_class(value, setting.kind):
            self.given[name] = value
            self.sections[name] = None
            return

        section = self.sections[name]
        owner = section.owner if section else CHOICES[setting.kind]
        call, tree = _class_and_settings(key, setting.kind, value)
        if call is not None:
            owner, arguments = _called_class(key, setting.kind, call, folder)
            tree = arguments | tree
        elif owner in (Impairment, Loss):
            raise SettingError(f"{key} needs a class before its settings: give --{key} file.Class")
        if section is None or section.owner is not owner:
            section = self.sections[name] = self._new_section(name, owner)
        section.update(tree, folder)


class ListConfig(Config):
    """Stages that act in turn. Each is a section, under its number from 0."""

    def __init__(self, key: str, parts: list[Config]) -> None:
        super().__init__(nn.Sequential, key)
        self.sections = {str(index): part for index, part in enumerate(parts)}
        self.settings = dict.fromkeys(self.sections, Setting(Impairment, optional=True, required=False))

    def build(self) -> nn.Sequential:
        return nn.Sequential(*(part.build() for part in filter(None, self.sections.values())))

    def dump_as_choice(self) -> Any:
        return [part.dump_as_choice() for part in filter(None, self.sections.values())]


def _class_and_settings(key: str, kind: type, value: Any) -> tuple[str | None, dict[str, Any]]:
    """A section's value as the text that names its class, if any does, and its other settings."""
    call = value
    tree = {}
    if isinstance(value, dict):
        tree = dict(value)
        word = next((word for word in tree if word.lower() == "class_path"), "")
        call = tree.pop(word, None)
    if call is None or (isinstance(call, str) and kind in CHOICES):
        return call, tree
    wanted = "a name or settings" if kind in CHOICES else "settings"
    raise SettingError(f"{key} must be {wanted} of the form 'key: value', got {str(value)[:60]!r}")


def _called_class(key: str, kind: type, call: str, folder: Path) -> tuple[type, dict[str, Any]]:
    """The class of a call such as ``Kaiser(4)``, and its arguments by name."""
    name, positional, named = parse_call(key, call)
    owner = find_class(key, name, kind, folder)
    settings = settings_of(owner)
    if len(positional) > len(settings):
        raise SettingError(f"{key}: {owner.__name__} takes {len(settings)} values, got {len(positional)}")
    return owner, dict(zip(settings, positional, strict=False)) | named


def _check_storable(made: Any, key: str) -> None:
    owner = type(made)
    if "<locals>" in owner.__qualname__:
        raise SettingError(f"{key}: {owner.__name__} is defined inside a function: move it to a file's top level")
    if owner.__module__ == "__main__":
        warn(f"{key}: only this program can open a run with {owner.__name__}: move it to its own file")
    if hasattr(made, "assigned_stages") and (assigned := made.assigned_stages()):
        raise SettingError(f"no config can hold the {min(assigned)} that you assigned: give it as an argument of Link")


def differences(old: Any, new: Any, key: str = "") -> dict[str, tuple[Any, Any]]:
    """The dotted keys at which two dumps differ, with both values."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return {} if old == new else {key: (_brief(old), _brief(new))}
    if old.get("class_path") != new.get("class_path"):
        return {key: (_brief(old), _brief(new))}
    found: dict[str, tuple[Any, Any]] = {}
    for name in old | new:
        deeper = key if name == "init_args" else dotted(key, name)
        found |= differences(old.get(name), new.get(name), deeper)
    return found


def _brief(value: Any) -> Any:
    return value.get("class_path") if isinstance(value, dict) else value
