"""What a learned part was trained for, and the warning when it is used for something else."""

from collections.abc import Iterable

import torch
from torch import nn

from ..link.link import Link
from ..mapping.constellation import Constellation
from ..support.described import arguments_of
from ..support.errors import quietly, warn

Conditions = dict[str, list[str]]  # For each setting, the values that training saw.

UNTRAINED: Conditions = {"steps": ["0"]}  # The record of a part that was built from its settings alone.
_RECORD = "_trained_for"
_PEAKS_DEPEND_ON = "modulation", "waveform", "window", "peak_reducer", "predistorter"
# The settings of a link that change a part's task. Other channels and SNRs are what it is there to meet.
_DEPENDS_ON = {
    "detector": (
        "modulation",
        "index_modulation",
        "waveform",
        "pilots",
        "estimator",
        "amplifier",
        "sampler",
        "phase_known",
        "receive_antennas",
    ),
    "window": ("delay_bins", "sampler"),
    "pilots": ("delay_bins", "sequency_bins", "modulation"),
    "amplifier": _PEAKS_DEPEND_ON,
    "predistorter": _PEAKS_DEPEND_ON,
    "peak_reducer": _PEAKS_DEPEND_ON,
}
_MODULATION_BY_BITS = {1: "bpsk", 2: "qpsk", 3: "8psk", 4: "16qam", 6: "64qam", 8: "256qam"}


def parts_of(link: Link, detector: nn.Module | None) -> dict[str, nn.Module]:
    """The window, the detector, and whatever else in the link has weights, by the names of their settings."""
    parts = {}
    for name, value in arguments_of(link).items():
        if isinstance(value, nn.Module) and value.state_dict():
            parts[name] = value
    parts["window"] = link.window
    if detector is not None:
        parts["detector"] = detector
    return parts


def conditions_of(
    name: str, part: nn.Module, link: Link, more_modulations: Iterable[str] = (), also_off_grid: bool = False
) -> Conditions:
    """The settings that matter to the part of that name.

    A part of the link learns a change to the value that it starts from, so its own settings matter too.
    """
    conditions = {setting: [_link_setting(link, setting)] for setting in _DEPENDS_ON.get(name, ())}
    if name == "detector":
        conditions["modulation"] += map(_modulation_name, more_modulations)
        return conditions
    if name == "window" and also_off_grid:
        conditions["sampler"].append("Sampler")
    if name == "window" and not link.window._FILLS_SLOT:
        del conditions["delay_bins"]  # A filter sends the same pulse in a frame of any size.
    for setting, value in arguments_of(part).items():
        if isinstance(value, int | float):
            conditions[f"{name}.{setting}"] = [f"{value:g}"]
        elif isinstance(value, str | None):
            conditions[f"{name}.{setting}"] = [str(value)]
    return conditions


def trained_for(part: nn.Module) -> Conditions:
    """Empty if nothing is known of its training."""
    return vars(part).get(_RECORD, {})


def set_trained_for(part: nn.Module, conditions: Conditions) -> None:
    vars(part)[_RECORD] = conditions


def warn_if_untrained(*parts: nn.Module) -> None:
    for part in parts:
        record = trained_for(part)
        if list(part.parameters()) and (record == UNTRAINED if record else _has_its_first_weights(part)):
            warn(f"{type(part).__name__} has not been trained: train it, or take it from a run with --run or load_run")


def _has_its_first_weights(part: nn.Module) -> bool:
    """Each of our own parts starts with some weights at zero. Of a user's class, nothing is known."""
    if not type(part).__module__.startswith("otsm_torch."):
        return False
    with quietly(), torch.random.fork_rng([]):
        new = type(part)(**arguments_of(part))
    zero_at_first = [name for name, weights in new.named_parameters() if not weights.any()]
    return bool(zero_at_first) and not any(part.get_parameter(name).any() for name in zero_at_first)


def warn_if_trained_for_another_link(link: Link, detector: nn.Module | None) -> None:
    for name, part in parts_of(link, detector).items():
        if not (trained := trained_for(part)):
            continue
        present = conditions_of(name, part, link)
        changed = [key for key, (value,) in present.items() if key in trained and value not in trained[key]]
        if changed:
            then = ", ".join(f"{key} {' or '.join(trained[key])}" for key in changed)
            now = ", ".join(present[key][0] for key in changed)
            warn(f"{type(part).__name__} was trained with {then}, and is used with {now}: {_risk(name)}")


def _risk(name: str) -> str:
    if name == "detector":
        return "it may do worse than a classical detector, so compare it with one, or train it anew"
    if name == "window":
        return "it still meets its limit, but one trained for this link may do better"
    return "what it learned still applies, and may not suit this link, so check its spectrum, or train it anew"


def _link_setting(link: Link, setting: str) -> str:
    """A setting's value in a word. A part is known by its class."""
    value = arguments_of(link).get(setting)
    if setting == "modulation" and value is not None:
        return _modulation_name(value)
    if setting in ("window", "estimator"):
        value = getattr(link, setting)
    if setting == "waveform" and value is None:
        return "OTSM"
    if isinstance(value, int | None):
        return str(value).lower()
    return type(value).__name__


def _modulation_name(modulation: str | Constellation) -> str:
    """Constellations of one size count as the same."""
    constellation = Constellation(modulation) if isinstance(modulation, str) else modulation
    bits = constellation.bits_per_label
    return _MODULATION_BY_BITS.get(bits, f"{2**bits} points")
