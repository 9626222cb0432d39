"""From a command's name and words to its help or its work: flags over configs over a run over the defaults."""

import importlib
import inspect
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from jsonargparse import ArgumentParser

from ..runs.classes import CHOICES, built_in, plain_settings, settings_of
from ..runs.config import Config
from ..runs.conversion import dotted
from ..runs.trained import CONFIGS, find_run, system_settings
from ..runs.values import is_nothing, read_yaml
from ..simulation.workers import keep_freed_memory, process_group
from ..studies.job import Job
from ..support.errors import SettingError, check_count, warn
from . import COMMANDS

# A config file may serve several commands. Each passes over those of these settings that it does not have.
SETTINGS_OF_ANY_COMMAND = {
    *("link", "detector", "decoder", "run", "seed", "training", "trainer", "frames", "runs", "target_ber"),
    *("snr_db", "ebn0_db", "min_errors", "max_frames", "excess_bandwidth", "draws", "count", "full"),
    *("oobe_limits_db", "steps", "join", "guard", "modulations", "compare", "vary", "cases", "target_fer"),
    *("train_steps", "x", "y", "labels", "xlim", "ylim", "title", "style", "timed", "seeds"),
    *("max_oobe_db", "min_aclr_db", "mask", "bandwidth_hz", "rivals"),
    *("file", "recording", "format", "repeat", "sample_rate_hz", "spacing_hz", "max_offset_hz"),
}
# The setting that a command's first word gives, if it has no flag.
_FIRST_WORD = {"send": "file", "receive": "recording"}
_LIST_ENDINGS = "_db", "delays", "dopplers", "_ns", "lim", "offsets_hz", "_dbc"
_TAKE_WORDS = "labels", "vary", "modulations"  # Every word up to the next flag is one of their values.
_OTHER_NAMES = {"epochs": "trainer.max_epochs"}
_PLAIN_NAMES = {"modulation": "bpsk, qpsk, 8psk, 16qam, 64qam, 256qam", "loss": "cross_entropy, bmi, union_bound"}
_COMMON = {
    "--config": ("FILE", "A YAML file of settings, or the name of one that comes with the package. Flags override it."),
    "--out": ("DIR", "Where to write. By default a new folder under runs/. The same command goes on where it stopped."),
}


class _Layer(NamedTuple):
    """The settings of one config file or of the flags, and the folder that their paths start from."""

    tree: dict[str, Any]
    folder: Path


def start(name: str, words: list[str]) -> None:
    owner = importlib.import_module(f"otsm_torch.studies.{name}").Command
    config = Config(owner)
    config.update(owner.defaults(), CONFIGS)
    if {"-h", "--help"} & set(words):
        print(describe(name, COMMANDS[name], config))
        return
    flags, files, loose = split(words)
    out = flags.pop("out", None)
    if name == "sweep" and loose and loose[0].endswith((".yaml", ".yml")):
        files.append(loose.pop(0))
    if loose and name in _FIRST_WORD and _FIRST_WORD[name] not in flags:
        flags[_FIRST_WORD[name]] = loose.pop(0)
    if loose and "runs" not in config.settings:
        raise SettingError(f"otsm {name} has no use for {loose[0]!r}: give each setting as --name value")
    layers = [_without_other_commands_settings(_read_config(file), config) for file in files]
    layers.append(_Layer(flags | {"runs": loose} if loose else flags, Path()))
    _lay_over(config, layers, command=name)

    for flag in flags:
        if flag.startswith(owner.IDLE):
            warn(f"--{flag} has no effect on otsm {name}")
    keep_freed_memory()
    torch.manual_seed(check_count("seed", config.values()["seed"], 0, 2**63))  # For a network's first weights.
    with process_group(join=name != "train"):
        job = Job(name, config, None if out is None else Path(out).expanduser(), partial(print, flush=True))
        job.tell(job.run(config.build()).summary)


def _lay_over(config: Config, layers: list[_Layer], command: str) -> None:
    """First the settings of the run that the layers name, and then each layer."""
    if "run" in config.settings and (run := _base_run(layers, default=getattr(config.owner, "run", None))):
        folder = find_run(run)
        stored = {key: value for key, value in system_settings(folder).items() if key in config.settings}
        config.update(stored, folder)

    # Each of these says at which points to measure, so any of them takes the place of all.
    alternatives = {"snr_db", "ebn0_db"}
    if command == "sweep":
        alternatives |= {"target_ber", "target_fer"}
    for layer in layers:
        if alternatives & layer.tree.keys():
            config.given = {key: value for key, value in config.given.items() if key not in alternatives}
        config.update(layer.tree, layer.folder)


def _read_config(name: str) -> _Layer:
    """``small`` and ``configs/small.yaml`` find ours from any folder."""
    path = Path(name).expanduser()
    if not path.is_file() and path.parent in map(Path, ("", "configs", "studies", "configs/studies")):
        ours = [folder / f"{path.stem.lower()}.yaml" for folder in (CONFIGS, CONFIGS / "studies")]
        path = next(filter(Path.is_file, ours), path)
    return _Layer(read_yaml(path), path.parent)


def _without_other_commands_settings(layer: _Layer, config: Config) -> _Layer:
    of_others = SETTINGS_OF_ANY_COMMAND - config.settings.keys()
    tree = {key: value for key, value in layer.tree.items() if key.split(".")[0].lower() not in of_others}
    return _Layer(tree, layer.folder)


def _base_run(layers: list[_Layer], default: str | None) -> str | None:
    """The run that the settings start from: ``run``, or else the first of ``runs``."""
    given = {key.lower(): value for layer in layers for key, value in layer.tree.items()}
    run = given.get("run", default)
    if is_nothing(run):
        runs = given.get("runs")
        run = runs[0] if isinstance(runs, list) and runs else runs
    return str(run) if run and not is_nothing(run) else None


def split(words: list[str]) -> tuple[dict[str, Any], list[str], list[str]]:
    """The flags' values as text, the config files, and the words that belong to no flag."""
    given, loose = _group_by_flag(words)
    flags: dict[str, Any] = {}
    files = []
    for key, values in given:
        if not values and key in ("config", "out", "run"):
            raise SettingError(f"--{key} needs a value: give it a path")
        if key == "config":
            files.append(values[0])
        elif key in _TAKE_WORDS:
            flags.setdefault(key, []).extend(values)
        else:
            flags[key] = " ".join(values) if values else "true"
    return flags, files, loose


def _group_by_flag(words: list[str]) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Each flag with the words that it takes, and the words left over."""
    given: list[tuple[str, list[str]]] = []
    loose = []
    for word in words:
        if word.startswith("--"):
            key, equals, value = word[2:].partition("=")
            key = key.lower().replace("-", "_")
            given.append((_OTHER_NAMES.get(key, key), [value] if equals else []))
            continue
        if given:
            key, values = given[-1]
            continues_a_list = key.endswith(_LIST_ENDINGS) and word[:1] in "+-.[]0123456789"
            if not values or continues_a_list or key in _TAKE_WORDS:
                values.append(word)
                continue
        loose.append(word)
    return given, loose


def describe(name: str, summary: str, config: Config) -> str:
    """The help of a command, from its constructors' signatures and docstrings."""
    parser = ArgumentParser(
        prog=f"otsm {name}", usage="%(prog)s [--SETTING VALUE ...]", description=f"{summary[0].upper()}{summary[1:]}."
    )
    for flag, (metavar, text) in _COMMON.items():
        parser.add_argument(flag, metavar=metavar, help=text)
    _add(parser, config)
    parser.set_defaults(config.given)
    return parser.format_help().replace(", default: null)", ")").replace("(default: null)", "")


def _add(parser: ArgumentParser, config: Config) -> None:
    plain_settings(parser, config.owner, config.key or None)
    for name, section in config.sections.items():
        flag = f"--{dotted(config.key, name)}"
        if config.settings[name].kind in CHOICES:
            parser.add_argument(flag, metavar="NAME", help=_choice_help(config, name, flag))
        elif name == "trainer":
            parser.add_argument("--trainer.NAME", metavar="VALUE", help="Any argument of Lightning's Trainer.")
        elif section:
            _add(parser, section)


def _choice_help(config: Config, name: str, flag: str) -> str:
    setting = config.settings[name]
    section = config.sections[name]
    choices = [_signature(owner) for owner in built_in(setting.kind).values()]
    if name in _PLAIN_NAMES:
        choices.insert(0, _PLAIN_NAMES[name])
    listed = ", ".join(choices) or "none"
    default = section.owner.__name__ if section else setting.text or "none"
    text = f"{listed}; or your own as file.Class. Give its settings as {flag}.NAME. Default: {default}."
    if name == "channel":
        text += " Delays are in samples, and Dopplers in bins."
    return text


def _signature(owner: type) -> str:
    if not settings_of(owner):
        return owner.__name__
    listed = []
    optional = []
    for parameter in inspect.signature(owner).parameters.values():
        if parameter.default is None:
            optional.append(parameter.name)
        elif parameter.default is parameter.empty:
            listed.append(parameter.name)
        else:
            listed.append(f"{parameter.name}={parameter.default}")
    call = f"{owner.__name__}({', '.join(listed)})"
    return f"{call} [also {', '.join(optional)}]" if optional else call
