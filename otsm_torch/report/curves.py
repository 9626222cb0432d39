"""From tables of results to curves, which are drawn, and written for pgfplots."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import zip_longest
from pathlib import Path
from statistics import fmean
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..io.files import write_text
from ..io.tables import Rows, columns_of
from ..pulses.quadrature import EXCESS_BANDWIDTH
from ..simulation.case import SEED_COLUMN
from ..simulation.counts import Counts, Point
from ..support.errors import SettingError, nearest
from .rows import BAND_COLUMNS
from .style import FORMATS, canvas, looks_of, plain, save
from .words import axis_words, cell_words, class_words, setting_words

Y_CHOICES = "ber", "fer", "throughput", "bmi", "channel_nmse_db", "snr"
# Every other column of a table tells its curves apart.
_MEASURED = {
    *(field.name for field in fields(Point)),
    *("spectral_efficiency", "oobe_db", "snr_low_db", "snr_high_db", "window_label", "detector_label"),
    *("ber_high_snr", "ber_exact_pep", "channel_nmse_db", "output_back_off_db", "power_cost_db", "evm_percent"),
    *("back_off_db", "aclr_db", "seconds_per_frame", "snr_of"),
    *("meets_limit", "limit_margin_db", "limit", "role", "tuned_settings"),
    *BAND_COLUMNS,
    SEED_COLUMN,
}
_REMARKS = {"kind", "limit", "snr_of", "band"}
# A label has these parts even where its curve could be told from the others without them.
_ALWAYS_SHOWN = {"case", "name", "column", "rows", "curve", *_REMARKS}
_KINDS = {"bound": "union bound", "estimate": "estimate, not a bound", "outage": "outage limit"}
_Y_AXES = {
    "ber": "Bit error ratio",
    "fer": "Frame error ratio",
    "throughput": "Throughput (bit/s/Hz)",
    "bmi": "BMI (bits a symbol period)",
    "channel_nmse_db": "Channel NMSE (dB)",
}
_WHO_HAS = {"channel_nmse_db": "a link with pilots", "bmi": "a point that was counted by release 0.4.0 or later"}
_DOTTED: Any = 0, (1, 1)
_SEED_LOOK: dict[str, Any] = {"linestyle": "none", "marker": "_", "markersize": 12}
_TEX_ESCAPES = str.maketrans(
    {"{": "(", "}": ")", "\\": "/", "^": r"\^{}", "~": r"\~{}"} | {mark: "\\" + mark for mark in "%#$&_"}
)


@dataclass(frozen=True)
class Mark:
    """One point of a curve. ``y`` is NaN where there is only an upper limit, or no value at all.

    Attributes:
        by_seed: If it is the mean of several trainings: the ``y`` of each.
    """

    x: Any
    y: float
    low: float = math.nan
    high: float = math.nan
    few_errors: bool = False
    by_seed: tuple[float, ...] = ()

    @classmethod
    def of(cls, row: Mapping[str, Any], x: Any, y: str) -> "Mark":
        """The quantity ``y`` of a table's row, or of the fields of a `Point` or a `Crossing`, at the place ``x``."""
        if y == "snr":
            return cls(x, *_numbers(row, "snr_db", "snr_low_db", "snr_high_db"))
        if y == "channel_nmse_db":
            return cls(x, *_numbers(row, y))
        if y == "bmi":
            return cls(x, *_numbers(row, "bmi", "bmi_low", "bmi_high"))
        if y == "ber":
            ber, low, high = _numbers(row, "ber", "ber_low", "ber_high")
            return cls(x, ber or math.nan, low, high, few_errors=bool(row.get("few_errors")))
        fer, low, high = _frame_error_ratio(row)
        if y == "fer":
            return cls(x, fer or math.nan, low, high)
        efficiency = row["spectral_efficiency"] if row.get("snr_of") else 10 ** ((row["snr_db"] - row["ebn0_db"]) / 10)
        return cls(x, efficiency * (1 - fer), low=efficiency * (1 - high), high=efficiency * (1 - low))

    @classmethod
    def mean(cls, marks: Sequence["Mark"], y: str) -> "Mark":
        """Of several trainings. Its interval spans all of theirs. An error ratio counts as 0 without errors."""
        is_ratio = y in ("ber", "fer")
        by_seed = tuple(0.0 if is_ratio and mark.is_limit else mark.y for mark in marks)
        places = [mark.x for mark in marks]
        return cls(
            x=places[0] if len(set(places)) == 1 else fmean(places),
            y=math.nan if is_ratio and not any(by_seed) else fmean(by_seed),
            low=float(np.min([mark.low for mark in marks])),
            high=float(np.max([mark.high for mark in marks])),
            few_errors=any(mark.few_errors for mark in marks),
            by_seed=by_seed,
        )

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
    if y in _WHO_HAS and not any(row.get(y) is not None for row in rows):
        raise SettingError(f"y: {source or 'this table'} has no {y}, which only {_WHO_HAS[y]} has: choose another y")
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
    marks = _pooled(marks, [row.get(SEED_COLUMN) for row in rows], y)
    if all(isinstance(mark.x, int | float) for mark in marks):
        return sorted(marks, key=lambda mark: mark.x)
    return [replace(mark, x=setting_words(x, mark.x)) for mark in marks]


def _pooled(marks: list[Mark], seeds: list[int | None], y: str) -> list[Mark]:
    """One mark for those that differ only in their training's seed. Every seed has its marks in the same order."""
    groups: dict[tuple[bool, int], list[Mark]] = {}
    for index, (mark, seed) in enumerate(zip(marks, seeds, strict=True)):
        groups.setdefault((seed is None, seeds[:index].count(seed)), []).append(mark)
    return [group[0] if len(group) == 1 else Mark.mean(group, y) for group in groups.values()]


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
    return cell_words(key, value)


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


def y_words(y: str, target: str | None = None) -> str:
    """The label of the vertical axis."""
    if y in _Y_AXES:
        return _Y_AXES[y]
    return f"SNR needed for {target} (dB)" if target else "SNR needed (dB)"


def draw_curves(axes: Axes, curves: Sequence[Series], y: str, looks: Sequence[dict[str, Any]] | None = None) -> None:
    """Lines with their 95% intervals. A point with no errors breaks its line, and is a triangle at its upper limit."""
    is_ratio = y in ("ber", "fer")
    if is_ratio:
        axes.set_yscale("log")
    looks = looks or _own_looks(curves)
    styled_marks = []
    for curve, look in zip(curves, looks, strict=True):
        _draw_line(axes, curve, y, look)
        styled_marks += [(mark, look) for mark in curve.marks]
    _draw_intervals(axes, styled_marks, y)
    _draw_seeds(axes, styled_marks, is_ratio)
    if y != "snr":
        _draw_upper_limits(axes, styled_marks)
    if any(mark.few_errors and _has_interval(mark) for mark, _ in styled_marks):
        axes.plot([], [], color="grey", linewidth=_thin(), linestyle=_DOTTED, label="interval: too few errors")
    if is_ratio and axes.get_ylim()[1] > 1:
        axes.set_ylim(top=1.2)


def _own_looks(curves: Sequence[Series]) -> list[dict[str, Any]]:
    """Without lines there are no dashes, so each curve then needs a marker of its own."""
    has_lines = any(len(curve.marks) > 1 and not isinstance(curve.marks[0].x, str) for curve in curves)
    return looks_of([list(curve.parts.values()) if has_lines else [curve.label] for curve in curves])


def _thin() -> float:
    return 0.6 * float(matplotlib.rcParams["lines.linewidth"])


def _has_interval(mark: Mark) -> bool:
    return not math.isnan(mark.y + mark.low + mark.high)


def _draw_line(axes: Axes, curve: Series, y: str, look: dict[str, Any]) -> None:
    places = [mark.x for mark in curve.marks]
    if len(places) > 30:
        look = look | {"markevery": len(places) // 12}
    if isinstance(places[0], str):
        look = look | {"linestyle": "none"}
    label = curve.label + _where_not_reached(curve) if y == "snr" else curve.label
    axes.plot(places, [mark.y for mark in curve.marks], label=plain(label), **look)


def _where_not_reached(curve: Series) -> str:
    missing = [mark.x for mark in curve.marks if math.isnan(mark.y)]
    if not missing:
        return ""
    if len(missing) == len(curve.marks):
        return " (not reached)"
    places = [place if isinstance(place, str) else f"{place:g}" for place in missing]
    return f" (not reached at {', '.join(places)})"


def _draw_intervals(axes: Axes, styled_marks: Sequence[tuple[Mark, dict[str, Any]]], y: str) -> None:
    for mark, look in styled_marks:
        if _has_interval(mark):
            dash: Any = _DOTTED if mark.few_errors else "-"
            axes.vlines(mark.x, mark.low, mark.high, look["color"], dash, linewidth=_thin(), zorder=1.5)
    top = axes.get_ylim()[1]
    for mark, look in styled_marks:
        upper_end_never_reached = y == "snr" and math.isnan(mark.high) and not math.isnan(mark.y + mark.low)
        if upper_end_never_reached:
            axes.vlines(mark.x, mark.low, top, look["color"], linewidth=_thin(), zorder=1.5)
            axes.plot([mark.x], [top], "2", color=look["color"])


def _draw_seeds(axes: Axes, styled_marks: Sequence[tuple[Mark, dict[str, Any]]], is_ratio: bool) -> None:
    """A dash for each training, beside their mean."""
    for mark, look in styled_marks:
        if values := [value for value in mark.by_seed if value or not is_ratio]:
            axes.plot([mark.x] * len(values), values, color=look["color"], **_SEED_LOOK)
    if seeds := max((len(mark.by_seed) for mark, _ in styled_marks), default=0):
        axes.plot([], [], color="grey", label=f"each of {seeds} seeds, beside their mean", **_SEED_LOOK)


def _draw_upper_limits(axes: Axes, styled_marks: Sequence[tuple[Mark, dict[str, Any]]]) -> None:
    """Nothing is drawn under a limit, where a reader would take it for a measured ratio."""
    limits = [(mark, look) for mark, look in styled_marks if mark.is_limit]
    for mark, look in limits:
        axes.plot([mark.x], [mark.high], "v", color=look["color"], markerfacecolor=look.get("markerfacecolor"))
    if limits:
        axes.plot([], [], "v", color="grey", label="no errors: upper limit")


def fit_x_axis(axes: Axes, curves: Sequence[Series], x: str) -> None:
    """Long names on the axis are slanted. A setting whose values grow by factors gets a logarithmic axis."""
    values = list({mark.x for curve in curves for mark in curve.marks})
    if any(isinstance(value, str) for value in values):
        if sum(len(str(value)) for value in values) > 40:
            slant = 25 if len(values) <= 12 else 60
            for label in axes.get_xticklabels():
                label.set(rotation=slant, horizontalalignment="right", rotation_mode="anchor")  # It ends at its tick.
        return
    grows_by_factors = 0 < 25 * min(values) <= max(values) and np.median(values) < max(values) / 4
    if grows_by_factors and not x.endswith("_db"):
        axes.set_xscale("log")
        axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())


def curves_figure(
    curves: Sequence[Series],
    x: str = "snr_db",
    y: str = "ber",
    title: str = "",
    style: str = "screen",
    target: str | None = None,
) -> Figure:
    """A new figure of the curves, with its legend."""
    with canvas(title, axis_words(x), y_words(y, target), style) as (figure, axes):
        draw_curves(axes, curves, y)
        fit_x_axis(axes, curves, x)
    return figure


def save_curves(
    figure: Figure, curves: Sequence[Series], stem: Path, suffixes: Sequence[str] = (*FORMATS, ".dat")
) -> None:
    """The figure in each format, and as ``.dat`` its numbers."""
    for suffix in suffixes:
        if suffix.lower() == ".dat":
            write_text(stem.with_name(stem.name + suffix), _pgfplots_table(curves))
        else:
            save(figure, stem, [suffix])


def _pgfplots_table(curves: Sequence[Series]) -> str:
    """Curve k has the columns xk, yk, lowk and highk. Where yk is nan, highk is an upper limit."""
    lines = []
    names = []
    for number, curve in enumerate(curves, 1):
        lines.append(f"# {number}: {' '.join(curve.label.split())}")
        names += [f"x{number}", f"y{number}", f"low{number}", f"high{number}"]
    lines.append(" ".join(names))
    for marks in zip_longest(*(curve.marks for curve in curves), fillvalue=Mark(math.nan, math.nan)):
        values = [value for mark in marks for value in (mark.x, mark.y, mark.low, mark.high)]
        lines.append(" ".join(map(_pgfplots_cell, values)))
    return "\n".join(lines) + "\n"


def _pgfplots_cell(value: str | float) -> str:
    """Text goes in braces, on one line, with nothing that TeX takes for syntax."""
    if isinstance(value, str):
        return "{" + " ".join(value.split()).translate(_TEX_ESCAPES) + "}"
    return f"{value:.8g}"
