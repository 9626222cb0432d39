"""From tables of results to the curves of a figure."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from ..io.tables import Rows, columns_of
from ..pulses.quadrature import EXCESS_BANDWIDTH
from ..simulation.counts import Counts, Point
from ..support.errors import SettingError, nearest
from .rows import BAND_COLUMNS
from .words import class_words, setting_words

Y_CHOICES = "ber", "fer", "throughput", "channel_nmse_db", "snr"
# Every other column of a table tells its curves apart.
_MEASURED = {
    *(field.name for field in fields(Point)),
    *("spectral_efficiency", "oobe_db", "snr_low_db", "snr_high_db", "window_label", "detector_label"),
    *("ber_high_snr", "ber_exact_pep", "channel_nmse_db", "output_back_off_db", "power_cost_db", "evm_percent"),
    *("back_off_db", "aclr_db", "seconds_per_frame", "snr_of"),
    *("meets_limit", "limit_margin_db", "limit", "role", "tuned_settings"),
    *BAND_COLUMNS,
}
_REMARKS = {"kind", "limit", "snr_of", "band"}
# A label has these parts even where its curve could be told from the others without them.
_ALWAYS_SHOWN = {"case", "name", "column", "rows", "curve", *_REMARKS}
_KINDS = {"bound": "union bound", "estimate": "estimate, not a bound"}


@dataclass(frozen=True)
class Mark:
    """One point of a curve. ``y`` is NaN where there is only an upper limit, or no value at all."""

    x: Any
    y: float
    low: float = math.nan
    high: float = math.nan
    few_errors: bool = False

    @classmethod
    def of(cls, row: Mapping[str, Any], x: Any, y: str) -> "Mark":
        """The quantity ``y`` of a table's row, or of the fields of a `Point` or a `Crossing`, at the place ``x``."""
        if y == "snr":
            return cls(x, *_numbers(row, "snr_db", "snr_low_db", "snr_high_db"))
        if y == "channel_nmse_db":
            return cls(x, *_numbers(row, y))
        if y == "ber":
            ber, low, high = _numbers(row, "ber", "ber_low", "ber_high")
            return cls(x, ber or math.nan, low, high, few_errors=bool(row.get("few_errors")))
        fer, low, high = _frame_error_ratio(row)
        if y == "fer":
            return cls(x, fer or math.nan, low, high)
        efficiency = row["spectral_efficiency"] if row.get("snr_of") else 10 ** ((row["snr_db"] - row["ebn0_db"]) / 10)
        return cls(x, efficiency * (1 - fer), low=efficiency * (1 - high), high=efficiency * (1 - low))

    @property
    def is_limit(self) -> bool:
        return math.isnan(self.y) and not math.isnan(self.high)


@dataclass(frozen=True)
class Series:
    """One curve. ``parts`` holds the words for each thing that may tell it from others."""

    parts: dict[str, str]
    marks: list[Mark]

    @property
    def label(self) -> str:
        return ", ".join(self.parts.values())


def series_of(rows: Rows, x: str, y: str, source: str = "") -> list[Series]:
    """The curves of a table: of ``ber.csv``'s rows or, where ``y`` is ``snr``, of ``tradeoff.csv``'s."""
    columns = columns_of(rows)
    if x not in columns:
        raise SettingError(f"x: {source or 'this table'} has no column {x}: try {nearest(x, columns)}")
    if y == "channel_nmse_db" and not any(row.get(y) is not None for row in rows):
        raise SettingError(
            f"y: {source or 'this table'} has no {y}, which only a link with pilots has: choose another y"
        )
    keys = _curve_keys(rows, x, y)
    groups: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for row in rows:
        identity = *(row.get(key) for key in keys), *_remarks(row, x).items()
        groups.setdefault(identity, []).append(row)
    curves = []
    for members in groups.values():
        parts = {key: _words(key, members) for key in keys} | _remarks(members[0], x)
        if source:
            parts["source"] = source
        curves.append(Series(parts, _marks(members, x, y, source)))
    return curves


def _curve_keys(rows: Rows, x: str, y: str) -> list[str]:
    """The columns that tell curves apart, with those first that a label should start with."""
    keys = [name for name in columns_of(rows) if name not in _MEASURED and name != x]
    if "curve" in keys:  # It joins cases that differ in any way. Only what a sweep varies beside them parts them.
        keys = keys[keys.index("curve") :]
    if y != "snr" and x not in ("snr_db", "ebn0_db"):  # Then each SNR has its curve.
        keys.append(min(("snr_db", "ebn0_db"), key=lambda name: len({row.get(name) for row in rows})))
    keys = [key for key in keys if not _follows(key, x)]
    return sorted(keys, key=lambda key: key not in ("curve", "case", "run", "waveform"))


def _remarks(row: Mapping[str, Any], x: str) -> dict[str, str]:
    """What sets a row apart from the usual ones. Its curve is one of its own, and says so."""
    remarks = {}
    if row.get("meets_limit") == 0:
        remarks["limit"] = "over the limit"
    if row.get("snr_of"):
        remarks["snr_of"] = "pilot's power not counted"
    if x == "oobe_db" and (excess := row.get("excess_bandwidth")) not in (None, EXCESS_BANDWIDTH):
        remarks["band"] = f"OOBE at {setting_words('excess_bandwidth', excess)}"
    return remarks


def _marks(rows: Rows, x: str, y: str, source: str) -> list[Mark]:
    """By rising x or, where x is not a number, with x in words."""
    try:
        marks = [Mark.of(row, row[x], y) for row in rows]
    except (KeyError, TypeError, ValueError, ZeroDivisionError):
        raise SettingError(
            f"y: {source or 'this table'} lacks the numbers for {y}: choose another y, or restore it"
        ) from None
    if all(isinstance(mark.x, int | float) for mark in marks):
        return sorted(marks, key=lambda mark: mark.x)
    return [replace(mark, x=setting_words(x, mark.x)) for mark in marks]


def telling_parts(curves: list[Series]) -> list[Series]:
    """The curves with only those parts of their labels that tell them apart."""

    def labels_with(keys: list[str]) -> int:
        return len({tuple(curve.parts.get(key) for key in keys) for curve in curves})

    every_key = dict.fromkeys(key for curve in curves for key in curve.parts)
    kept: list[str] = []
    for key in sorted(every_key, key=lambda key: (key == "source", key in ("kind", "limit"))):
        if key in _ALWAYS_SHOWN or labels_with([*kept, key]) > labels_with(kept):
            kept.append(key)

    shortened = []
    for curve in curves:
        parts = {key: curve.parts[key] for key in kept if key in curve.parts}
        if parts.keys() <= _REMARKS:  # The only curve is named by its window and detector.
            naming = [item for item in curve.parts.items() if item[0] not in parts]
            parts = dict(naming[:2]) | parts
        shortened.append(replace(curve, parts=parts))
    return shortened


def _follows(key: str, x: str) -> bool:
    """Whether a column changes along the axis, and so names no curve."""
    if x in ("case", "run"):
        return key in ("window", "detector")
    if x == "spectral_efficiency":
        return key in ("modulation", "link.modulation")
    return (key, x.lower()) == ("window", "link.window")


def _words(key: str, members: list[Mapping[str, Any]]) -> str:
    value = members[0].get(key)
    if key in ("window", "detector"):
        labels = {row.get(f"{key}_label") for row in members}
        return str(labels.pop()) if len(labels) == 1 and None not in labels else class_words(str(value))
    if key == "kind" and value in _KINDS:
        return _KINDS[value]
    return str(value) if key in ("case", "run", "curve") else setting_words(key, value)


def _numbers(row: Mapping[str, Any], *names: str) -> list[Any]:
    return [math.nan if row.get(name) is None else float(row[name]) for name in names]


def _frame_error_ratio(row: Mapping[str, Any]) -> list[float]:
    """The FER and the ends of its interval. Only the stored ones allow for codewords that fade together."""
    stored = _numbers(row, "fer", "fer_low", "fer_high")
    if not math.isnan(sum(stored)):
        return stored
    # Format 1 has no columns for these, but it has the counts.
    counts = Counts(frames=int(row["frames"]), frame_errors=int(row["frame_errors"]))
    return [counts.frame_errors / counts.frames, *counts.frame_interval()]
