"""People's words for our classes and settings, for legends and axes."""

import inspect
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from torch import nn

from ..hardware.impairment import OneOf
from ..link.link import Link
from ..pulses.classical import Kaiser, Tukey
from ..runs.case_files import as_first_named
from ..simulation.case import Case
from ..support.described import Described, arguments_of

_CLASSES = {
    "BartlettHann": "Bartlett-Hann",
    "LearnedWindow": "Learned",
    "LearnedFilter": "Learned filter",
    "SampledFilter": "Filter from a file",
    "SampledWindow": "From a file",
    "Overlapped": "Overlapping",
    "RootRaisedCosine": "Root-raised cosine",
    "MatchedFilterBound": "Matched-filter bound",
    "GaussSeidel": "Gauss-Seidel",
    "MessagePassing": "Message passing",
    "PhaseTrackingEP": "Phase-tracking EP",
    "PhaseTrackingNetwork": "Phase-tracking network",
    "UnfoldedEP": "Unfolded EP network",
    "ConvolutionalDetector": "Convolutional network",
    "LeastSquares": "Least squares",
    "JointEP": "Joint EP",
    "JointNetwork": "Joint network",
    "CancellingEP": "Cancelling EP",
    "CancellingNetwork": "Cancelling network",
    "RobustEP": "Robust EP",
    "ToldEP": "Told EP",
    "RobustNetwork": "Robust network",
    "ClipAndFilter": "Clip and filter",
    "IdealPredistorter": "Predistorted",
    "ModifiedRapp": "Modified Rapp",
    "IQImbalance": "I/Q imbalance",
    "bpsk": "BPSK",
    "qpsk": "QPSK",
    "8psk": "8-PSK",
    **{f"{size}qam": f"{size}-QAM" for size in (16, 64, 256)},
}
_UNITS = {"kmh": "km/h", "db": "dB", "deg2": "deg²", "hz": "Hz", "ns": "ns"}
_AXES = {
    "snr_db": "SNR (dB)",
    "ebn0_db": "Eb/N0 (dB)",
    "oobe_db": "OOBE (dB)",
    "max_oobe_db": "OOBE limit (dB)",
    "back_off_db": "Input back-off (dB)",
    "spectral_efficiency": "Spectral efficiency (bit/s/Hz)",
    "bandwidth_efficiency": "Bandwidth efficiency (bit/s/Hz)",
    "occupied_bandwidth": "Occupied bandwidth (symbol rates)",
    "phase_noise_deg2": "Phase noise (deg² a sample)",
    "max_doppler": "Largest Doppler (bins)",
    "num_paths": "Number of paths",
    "beta": "β",
    "alpha": "α",
}
_VALUES = {
    "beta": "β = {}",
    "alpha": "α = {}",
    "delay_bins": "M = {}",
    "sequency_bins": "N = {}",
    "rician_k": "K = {}",
    "snr_db": "SNR {} dB",
    "ebn0_db": "Eb/N0 {} dB",
    "max_oobe_db": "{} dB OOBE",
    "min_aclr_db": "{} dB ACLR",
    "back_off_db": "back-off {} dB",
    "speed_kmh": "{} km/h",
    "phase_noise_deg2": "σ² = {} deg²",
    "iterations": "{} iterations",
    "solves": "{} iterations",
    "num_paths": "{} paths",
    "rays": "{} rays",
    "receive_antennas": "{} antenna(s)",
}


def listed(words: Sequence[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def class_words(name: str) -> str:
    """``BartlettHann`` as ``Bartlett-Hann``, also as a file's cell holds it. A user's own class keeps its name."""
    head, bracket, rest = name.partition(" (")
    if head in _CLASSES:
        head = _CLASSES[head]
    elif re.fullmatch(r"[A-Z]\w+(Estimator|Pilots?|Channel|Constellation|Amplifier)", head):
        head = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", head).capitalize()
    return head + bracket + rest


def part_words(part: Any) -> str:
    """The call that makes a part, without the settings that are off by default. Text stays as it is."""
    if type(part) is nn.Sequential:
        return " then ".join(map(part_words, part))
    if isinstance(part, OneOf):
        return f"for each frame one of ({', '.join(map(part_words, part.choices))})"
    if not isinstance(part, Described):
        return type(part).__name__ if isinstance(part, nn.Module) else as_first_named(str(part))
    parameters = inspect.signature(type(part).__init__).parameters
    settings = []
    for name, value in arguments_of(part).items():
        if name == "boost_db" and getattr(part, "pilot_snr_db", None) is not None:
            continue  # A pilot with an SNR of its own ignores its boost.
        is_off = value is None or (isinstance(value, int | float) and not value and name != "level_db")
        if not (is_off and name in parameters and parameters[name].default == value):
            settings.append(f"{name}={_value_words(value)}")
    return f"{type(part).__name__}({', '.join(settings)})" if settings else type(part).__name__


def _value_words(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, str | Path):
        return file_words(str(value))
    return textwrap.shorten(part_words(value), 60)


def modulation_words(modulation: Any) -> str:
    return _CLASSES.get(modulation.lower(), modulation) if isinstance(modulation, str) else type(modulation).__name__


def setting_words(key: str, value: Any) -> str:
    """``link.channel.speed_kmh`` at 120 as ``120 km/h``."""
    name = key.lower().rpartition(".")[2]
    if isinstance(value, str) and value.lower() not in ("true", "false", "none"):
        return _CLASSES.get(value.lower(), class_words(value))
    if name == "coded":
        return "coded" if value else "uncoded"
    if name == "symmetric":
        return "symmetric" if str(value).lower() == "true" else "asymmetric"
    if value is None or str(value).lower() == "none":
        return f"no {name.replace('_', ' ')}"
    shown = f"{value:.4g}" if isinstance(value, float) else str(value)
    shown = re.sub("^-", "−", shown)
    if name in _VALUES:
        return _VALUES[name].format(shown)
    words, _, unit = name.rpartition("_")
    if unit in _UNITS:
        return f"{words.replace('_', ' ')} {shown} {_UNITS[unit]}"
    return f"{name.replace('_', ' ')} {shown}"


def cell_words(key: str, value: Any) -> str:
    """The same for any column of a sweep. A name that the user gave stays as it is."""
    return str(value) if key in ("case", "run", "curve") else setting_words(key, value)


def axis_words(key: str) -> str:
    name = key.lower().rpartition(".")[2]
    words, _, unit = name.rpartition("_")
    plain = f"{words.capitalize()} ({_UNITS[unit]})" if unit in _UNITS else name.capitalize()
    return _AXES.get(name, plain.replace("_", " "))


def file_words(path: str) -> str:
    """A file's name, without the digest that a run folder puts before it."""
    return re.sub("^[0-9a-f]{12}-", "", Path(path).name)


def window_words(name: str, settings: Mapping[str, Any]) -> str:
    """From a window's class and the settings that shape it."""
    settings = dict(settings)
    if name in ("SampledWindow", "SampledFilter") and settings.get("path"):
        return file_words(settings["path"])
    if name in ("LearnedWindow", "LearnedFilter") and settings.get("mask"):
        shape = window_words(name, {key: settings.get(key) for key in ("overlap", "span")})
        return f"{shape}, mask {file_words(settings['mask'])}"
    if name == "RootRaisedCosine":
        telling = "span" if settings.get("max_oobe_db") is None else "max_oobe_db"
        settings = {key: value for key, value in settings.items() if key == telling}
    if settings.get("min_aclr_db") is not None:
        settings.pop("max_oobe_db", None)
    words = [class_words(name)]
    for key, value in settings.items():
        if value is True:
            words.append(setting_words(key, value))
        elif isinstance(value, int | float) and (value or key in ("beta", "excess_bandwidth")):
            words.append(setting_words(key, float(f"{value:.3g}")))
    return ", ".join(words)


def window_label(link: Link) -> str:
    window = link.window
    if isinstance(window, Kaiser | Tukey):
        window = window.in_slot(link.transmitter.slot)
    return window_words(type(window).__name__, arguments_of(window))


def detector_label(detector: nn.Module) -> str:
    """With the settings that are not its defaults."""
    parameters = inspect.signature(type(detector).__init__).parameters
    words = [class_words(type(detector).__name__)]
    for name, value in arguments_of(detector).items():
        if name in parameters and isinstance(value, int | float) and value != parameters[name].default:
            words.append(setting_words(name, value))
        elif name == "receiver" and isinstance(value, nn.Module):
            words.append(f"around {detector_label(value)}")
    return ", ".join(words)


def design_label(case: Case) -> str:
    """What a table or a legend calls a case's transmitter."""
    if case.design:
        return case.design
    return _with_bracket(window_label(case.link), "tuned" if case.is_fitted else case.source)


def marked_label(case: Case) -> str:
    """The design's label, which says so if it breaks its limit."""
    return design_label(case) if case.meets_limit else f"{design_label(case)} (over the limit)"


def receiver_label(case: Case) -> str:
    return _with_bracket(detector_label(case.detector), case.detector_source)


def _with_bracket(label: str, remark: str) -> str:
    return f"{label} ({remark})" if remark else label
