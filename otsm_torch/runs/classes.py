"""Finding the class that a name means, and the settings that its constructor takes."""

import functools
import importlib
import inspect
import re
import sys
import types
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jsonargparse import ArgumentParser
from torch import nn

from ..channel.paths import PathModel, RandomPaths
from ..coding.base import Code
from ..coding.ldpc import LDPC
from ..detection.lmmse import LMMSE
from ..estimation.base import Estimator
from ..estimation.known import KnownChannel
from ..hardware.amplifiers import Amplifier, Rapp
from ..hardware.impairment import Impairment
from ..hardware.oscillator import Oscillator
from ..hardware.peaks import ClipAndFilter
from ..hardware.predistorters import IdealPredistorter, Predistorter
from ..hardware.sampler import Sampler
from ..mapping.constellation import Constellation
from ..mapping.index_modulation import IndexModulation
from ..models import Loss
from ..pulses.base import Pulse
from ..pulses.classical import Rectangular
from ..pulses.filter import Filter
from ..pulses.window import Window
from ..support.errors import SettingError, nearest
from ..waveform.base import Waveform
from ..waveform.framing import Framing
from ..waveform.pilots import Pilots, SuperimposedPilots
from ..waveform.waveforms import OTSM

# A setting of one of these types is a choice among classes. Each has the one meant when none is named.
CHOICES: dict[type, type] = {
    Pulse: Rectangular,
    PathModel: RandomPaths,
    Waveform: OTSM,
    nn.Module: LMMSE,
    Code: LDPC,
    Constellation: Constellation,
    Impairment: Impairment,
    Estimator: KnownChannel,
    Loss: Loss,
    Amplifier: Rapp,
    Framing: Framing,
    Predistorter: IdealPredistorter,
    ClipAndFilter: ClipAndFilter,
    Oscillator: Oscillator,
    Pilots: SuperimposedPilots,
    Sampler: Sampler,
    IndexModulation: IndexModulation,
}
# Only their subclasses can be built.
_BASES = Window, Filter, Predistorter, PathModel, Waveform, Code, Impairment, Estimator, Loss, Amplifier
_ALIASES = {"hanning": "hann"}


@dataclass(frozen=True)
class Setting:
    """One argument of a constructor. ``kind`` is its type, less any ``| None``.

    ``text`` is the default of one that takes a plain name or an object, as ``modulation`` does.
    """

    kind: Any
    optional: bool
    required: bool
    text: str | None = None


@functools.cache
def settings_of(owner: type) -> dict[str, Setting]:
    """The constructor's arguments in order, with those of a parent's that it passes on as ``**kwargs``."""
    found: dict[str, Setting] = {}
    for ancestor in owner.__mro__:
        if ancestor in (nn.Module, object):
            break
        if "__init__" not in vars(ancestor):
            continue
        signature = inspect.signature(vars(ancestor)["__init__"], eval_str=True)
        _, *parameters = signature.parameters.values()
        for parameter in parameters:
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                found.setdefault(parameter.name, _setting_of(parameter))
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
            break
    return found


def _setting_of(parameter: inspect.Parameter) -> Setting:
    hint = parameter.annotation
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    alternatives = typing.get_args(hint) if is_union else (hint,)
    kinds = [kind for kind in alternatives if kind not in (type(None), list[Impairment])]
    required = parameter.default is parameter.empty

    takes_name_or_object = len(kinds) == 2 and kinds[0] is str and kinds[1] in CHOICES
    if takes_name_or_object and not required:
        return Setting(kinds[1], optional=False, required=False, text=parameter.default)
    kind = kinds[0] if len(kinds) == 1 else hint
    return Setting(kind, optional=type(None) in alternatives, required=required)


def is_section(kind: Any) -> bool:
    """Whether a setting of this type has settings of its own."""
    return kind in CHOICES or (isinstance(kind, type) and kind.__name__ in ("Link", "Decoder", "Training", "Trainer"))


def plain_settings(parser: ArgumentParser, owner: type, key: str | None = None) -> ArgumentParser:
    """Give the parser those of the class's settings that are no sections."""
    sections: set[str | int] = {name for name, setting in settings_of(owner).items() if is_section(setting.kind)}
    parser.add_class_arguments(
        owner, key, as_group=key is not None, skip=sections, instantiate=False, fail_untyped=False
    )
    return parser


@functools.cache
def built_in(base: type) -> dict[str, type]:
    """Our public classes that can fill a setting of that type."""
    package = importlib.import_module("otsm_torch")
    members = {name: getattr(package, name) for name in package.__all__}
    return {
        name: member
        for name, member in members.items()
        if _fits(member, base) and issubclass(member, base) and member not in _BASES
    }


def _fits(candidate: Any, base: type) -> bool:
    """Any torch module is an impairment, and one whose ``forward`` takes a prior is a detector."""
    if not isinstance(candidate, type):
        return False
    if base is nn.Module:
        return issubclass(candidate, nn.Module) and "prior" in inspect.signature(candidate.forward).parameters
    return issubclass(candidate, nn.Module if base is Impairment else base)


def names_a_class(text: str, base: type) -> bool:
    """For a setting that also takes a plain word, such as ``qpsk``."""
    folded = _folded(text)
    is_ours = folded.startswith("learned") or folded in map(str.lower, built_in(base))
    return is_ours or "." in text or "(" in text


def find_class(key: str, name: str, base: type, folder: Path) -> type:
    """One of ours by its name in any case, or a user's by its import path, from here or from ``folder``."""
    module, _, short = name.strip().rpartition(".")
    if short.lower() == "py":
        raise SettingError(f"{key} must name a class and not a file: write {module}.YourClass")
    if base is Pulse and short.lower() in ("csv", "txt", "npy", "npz", "mat"):
        raise SettingError(f"{key} must name a class: for a file, give --{key} SampledWindow --{key}.path {name}")
    if module.split(".")[0] in ("", "otsm_torch"):
        return _our_class(key, name, base)
    return _users_class(key, name, base, folder)


def _our_class(key: str, name: str, base: type) -> type:
    ours = built_in(base)
    if not ours:
        raise SettingError(f"{key} has no {name[:60]!r}: name your own as file.Class")
    short = name.strip().rpartition(".")[2]
    folded = _folded(short)
    for our_name, owner in ours.items():
        if our_name.lower() == _ALIASES.get(folded, folded):
            return owner
    raise SettingError(
        f"{key} has no {name[:60]!r}: try {nearest(short, ours)}.\n"
        f"It takes {', '.join(ours)}, or your own as file.Class"
    )


def _users_class(key: str, name: str, base: type, folder: Path) -> type:
    module, _, short = name.strip().rpartition(".")
    for place in map(str, (Path.cwd(), folder.resolve())):
        if place not in sys.path:
            sys.path.append(place)
    try:
        found = getattr(importlib.import_module(module), short)
    except Exception as error:  # The user's file can raise anything.
        raise SettingError(
            f"{key}: cannot import {name} ({type(error).__name__}: {error}): "
            "its file must lie in this folder or beside the config, and import by itself"
        ) from None
    if _fits(found, base):
        return found
    wanted = f"an otsm_torch.{base.__name__}"
    if base is Pulse:
        wanted = "an otsm_torch.Window or an otsm_torch.Filter"
    if base is nn.Module:
        wanted = "a torch module with forward(observation, prior=None)"
    raise SettingError(f"{key} must be {wanted}, and {name} is not")


def _folded(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).lower()


def class_path(owner: type) -> str:
    """The name that `find_class` finds it by."""
    return owner.__name__ if owner.__module__.startswith("otsm_torch.") else f"{owner.__module__}.{owner.__qualname__}"
