"""Finding curves in a user's own table, such as published ones. A column is drawn only on the axis that it names."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..io.headings import Heading, Quantity
from ..io.user_table import Column, UserTable, read_table
from .curves import Mark, Series
from .words import axis_words

_RATIO_UNITS = "", "%", "linear"
_DB_UNITS = "", "db"
_EFFICIENCY_UNITS = "", "bit/s/hz"
_HARMLESS = r"snr|average|avg|mean|received?|rx|per symbol|values?"


@dataclass(frozen=True)
class _Axis:
    """What an axis shows: our words for it, a pattern for a heading's words, and the units that it may have."""

    name: str
    words: str
    units: tuple[str, ...]

    def is_named_by(self, heading: Heading) -> bool:
        return bool(re.search(rf"\b({self.words})\b", " ".join(heading.words)))

    def is_all_of(self, heading: Heading) -> bool:
        """Whether the heading has no word that could make it something else, as "pilot" does of the SNR."""
        words = " ".join(heading.words)
        return self.is_named_by(heading) and bool(re.fullmatch(rf"(({self.words}|{_HARMLESS}) ?)+", words))


_EBN0 = r"e ?b ?(over |to )?n ?[0o]|snr ?(b|(per )?bit)"
_SNR = rf"(?!.*\b({_EBN0})\b)(snr|e ?s ?(over |to )?n ?[0o]|signal to noise( ratio)?)"
_X_AXES = {
    "snr_db": _Axis("the SNR", _SNR, _DB_UNITS),
    "ebn0_db": _Axis("Eb/N0", _EBN0, _DB_UNITS),
    "oobe_db": _Axis("the OOBE", r"oobe", _DB_UNITS),
    "spectral_efficiency": _Axis("the spectral efficiency", r"spectral efficiency", _EFFICIENCY_UNITS),
}
_Y_AXES = {
    "ber": _Axis("the BER", r"ber(?= |\d|$)\d*|bit error (rate|ratio|probability)|pb", _RATIO_UNITS),
    "fer": _Axis("the FER", r"fer\d*|bler|wer|^per|(frame|block|packet|word) error (rate|ratio)", _RATIO_UNITS),
    "throughput": _Axis("the throughput", r"throughput", _EFFICIENCY_UNITS),
    "bmi": _Axis("the BMI", r"[bg]mi|mutual information", (*_EFFICIENCY_UNITS, "bit", "bits")),
    "channel_nmse_db": _Axis("the channel's NMSE", r"nmse", _DB_UNITS),
    "snr": _Axis("the SNR needed", _SNR, _DB_UNITS),
}
# Headings of what describes a curve, and of what is no curve unless its heading says so.
_DESCRIPTION = re.compile(r"\b((low|high|lo|hi|min|max|upper|lower|errors?)$|ci\d*|std|stdev|interval|target)\b")
_NO_CURVE = re.compile(r"\b(errors|frames|bits|count|time|index|id|seed|ser|symbol error)\b")
_CURVE_NAMES = re.compile(r"detector|curve|label|name|method|scheme|case|window|series|algorithm|receiver|waveform")


class UserCurves:
    """The curves of one file.

    Attributes:
        x_axes: The horizontal axes that its headings name.
        y_axes: The vertical ones.
    """

    def __init__(self, path: Path) -> None:
        known = [Quantity(axis.name, axis.words) for axis in (*_X_AXES.values(), *_Y_AXES.values())]
        self._table = read_table(path, "plot", known)
        self.x_axes = [key for key, axis in _X_AXES.items() if self._x_columns(axis)]
        self.y_axes = [key for key, axis in _Y_AXES.items() if self._named(axis)]
        if not {"oobe_db", "spectral_efficiency"} & {*self.x_axes}:  # Over those, an SNR is the one that is needed.
            self.y_axes = [key for key in self.y_axes if key != "snr"]
        elif self.y_axes == ["snr"]:
            self.x_axes = [key for key in self.x_axes if key != "snr_db"]

    def curves(self, x: str, y: str, y_was_given: bool) -> tuple[list[Series], str]:
        """The curves of y over x, and one line on how they were read.

        Args:
            x: The figure's horizontal axis.
            y: Its vertical one.
            y_was_given: Whether the user chose it, so that columns may be named for their curves alone.
        """
        table = self._table
        x_axis = _X_AXES.get(x) or _setting_axis(x)
        y_axis = _Y_AXES[y]
        pairs = self._by_names(x_axis, y_axis, y_was_given) if table.has_names else self._by_places(x_axis)
        taken: dict[Column, str] = {}
        curves = []
        for x_column, y_column in pairs:
            table.check_lengths([x_column, y_column])
            table.check_unit(x_column, x_axis.name, x_axis.units, axis_words(x))
            table.check_unit(y_column, y_axis.name, y_axis.units, _example(y))
            places = table.real_numbers(x_column, gaps=True)
            values = _values(table, y_column, y)
            if (lost := np.isnan(places) & (values > 0)).any():
                raise table.fault(f"{table.cell_words(x_column, int(lost.argmax()))} has no value: fill it")
            taken |= {x_column: x_axis.name, y_column: y_axis.name}

            parts = {"column": _curve_name(table, y_column)} if len(pairs) > 1 else {}
            names = self._naming_columns(places, used=[column for pair in pairs for column in pair])
            taken |= dict.fromkeys(names, "the curve's name")
            for name, rows in _groups(names, np.flatnonzero(~np.isnan(places))).items():
                marks = [Mark(float(places[row]), float(values[row])) for row in rows]
                curves.append(Series(parts | ({"rows": name} if name else {}), sorted(marks, key=lambda mark: mark.x)))

        gaps = sum(math.isnan(mark.y) for curve in curves for mark in curve.marks)
        if gaps == sum(len(curve.marks) for curve in curves):
            raise table.fault(f"it has no value of {y_axis.name} that can be drawn: fill its column")
        return curves, table.note(
            taken, f"{gaps} point(s) with no value, or a ratio of 0, are left out." if gaps else ""
        )

    def _named(self, axis: _Axis) -> list[Column]:
        return [
            column
            for column in self._table.columns
            if axis.is_named_by(column.heading) and not _DESCRIPTION.search(" ".join(column.heading.words))
        ]

    def _x_columns(self, axis: _Axis) -> list[Column]:
        """The column that has just the axis's name, or else those of several curves, such as ``SNR EP``."""
        exact = [column for column in self._table.columns if axis.is_all_of(column.heading)]
        ratios = [*self._named(_Y_AXES["ber"]), *self._named(_Y_AXES["fer"])]
        qualified = [column for column in self._named(axis) if column not in ratios]
        is_one_for_each_curve = len(qualified) > 1 and len(qualified) >= len(ratios)
        return exact or (qualified if is_one_for_each_curve else [])

    def _by_places(self, x_axis: _Axis) -> list[tuple[Column, Column]]:
        table = self._table
        if len(table.columns) not in (2, 2 * len(table.pair_names)):
            raise table.fault(
                f"it has {len(table.columns)} column(s) with no names: give x and then y, or head the columns as "
                "'SNR (dB), BER LMMSE, BER EP'"
            )
        title = Heading(name=table.above)
        named = [axis for axis in (_X_AXES["snr_db"], _X_AXES["ebn0_db"]) if axis.is_named_by(title)]
        if named and x_axis in _X_AXES.values() and x_axis not in named:
            raise table.fault(f"it speaks of {named[0].name}, but not over a column: head them as 'Eb/N0 (dB), BER'")
        return list(zip(table.columns[::2], table.columns[1::2], strict=True))

    def _by_names(self, x_axis: _Axis, y_axis: _Axis, y_was_given: bool) -> list[tuple[Column, Column]]:
        table = self._table
        x_columns = self._x_columns(x_axis)
        if not x_columns and self.x_axes:
            raise table.fault(
                f"it is over {_X_AXES[self.x_axes[0]].name}, and the figure is over {x_axis.name}: "
                f"set x to {self.x_axes[0]}, or plot it apart"
            )
        if not x_columns:
            raise table.not_understood(x_axis.name, "SNR (dB), BER")

        y_columns = [column for column in self._named(y_axis) if column not in x_columns]
        if not y_columns and self.y_axes:
            raise table.fault(
                f"it holds {_Y_AXES[self.y_axes[0]].name}, and the figure shows {y_axis.name}: "
                f"set y to {self.y_axes[0]}, or plot it apart"
            )
        if not y_columns and y_was_given:
            y_columns = [column for column in table.columns if column not in x_columns and _may_be_a_curve(column)]
        if not y_columns:
            raise table.fault(
                f"none of {', '.join(map(str, table.columns[:8]))} is understood as {y_axis.name}: head each curve "
                "as 'BER LMMSE' or 'FER EP', or set y to what they all hold"
            )

        if len(x_columns) == 1:
            return [(x_columns[0], column) for column in y_columns]
        pairs = list(zip(x_columns, y_columns, strict=False))
        are_neighbours = all(abs(x_column.place - y_column.place) == 1 for x_column, y_column in pairs)
        if len(x_columns) != len(y_columns) or not are_neighbours:
            raise table.fault(
                f"both {x_columns[0]} and {x_columns[1]} may be {x_axis.name}: keep one, or put one beside each curve"
            )
        return pairs

    def _naming_columns(self, places: NDArray, used: list[Column]) -> list[Column]:
        """The columns that tell curves apart which lie one under another."""
        table = self._table
        rows = np.flatnonzero(~np.isnan(places))
        others = [column for column in table.columns if column not in used and len(column.cells) == len(places)]
        varying = [column for column in others if 1 < len(_groups([column], rows)) <= len(rows) / 2]
        names = [column for column in varying if _CURVE_NAMES.search(column.heading.name.lower())]
        if not table.has_names:
            return names

        def repeats(columns: list[Column]) -> int:
            """How many rows repeat an x of their curve."""
            return sum(len(group) - len(set(places[group])) for group in _groups(columns, rows).values())

        for column in sorted(varying, key=lambda column: repeats([column])):
            if repeats([*names, column]) < repeats(names):
                names.append(column)
        if repeats(names):
            raise table.fault(
                "it has several rows for one x, and no column tells their curves apart: add a column 'Curve'"
            )
        return names


def _setting_axis(key: str) -> _Axis:
    """The axis of a setting. ``link.channel.speed_kmh`` may be headed so, or as ``speed_kmh`` or ``Speed (km/h)``."""
    headings = [Heading.of(text) for text in (key, key.rpartition(".")[2], axis_words(key))]
    words = "|".join(f"^{re.escape(' '.join(heading.words))}$" for heading in headings)
    return _Axis(axis_words(key), words, ("", *(heading.unit for heading in headings)))


def _example(y: str) -> str:
    return {"throughput": "Throughput (bit/s/Hz)", "channel_nmse_db": "NMSE (dB)", "snr": "SNR (dB)"}.get(y, y.upper())


def _may_be_a_curve(column: Column) -> bool:
    is_an_axis = any(axis.is_named_by(column.heading) for axis in _X_AXES.values())
    words = " ".join(column.heading.words)
    return column.holds_numbers and not (is_an_axis or _DESCRIPTION.search(words) or _NO_CURVE.search(words))


def _values(table: UserTable, column: Column, y: str) -> NDArray:
    """A ratio of 0 has no place on a logarithmic axis, and the file gives no upper limit for it."""
    values = table.real_numbers(column, gaps=True)
    if y not in ("ber", "fer"):
        return values
    if column.unit == "%":
        values = values / 100
    if (wrong := (values < 0) | (values > 1)).any():
        cell = table.cell_words(column, int(wrong.argmax()))
        raise table.fault(f"{cell} must be a ratio from 0 to 1: head the columns as 'SNR (dB), {y.upper()}'")
    return np.where(values > 0, values, np.nan)


def _curve_name(table: UserTable, column: Column) -> str:
    """The name over its pair of columns, or else ``BER (LMMSE)`` as ``LMMSE``."""
    if column.place < 2 * len(table.pair_names):
        return table.pair_names[column.place // 2]
    text = column.heading.text
    name = re.sub(r"(?<![a-z])(ber|fer|bler|nmse|throughput|snr)(?![a-z])", "", column.heading.name or text, flags=re.I)
    name = name.strip(" _,:-")
    return re.sub(r"^\((.*)\)$", r"\1", name) or text


def _groups(columns: list[Column], rows: NDArray) -> dict[str, list[int]]:
    """The rows by their cells in those columns, in words. ``EP`` and ``ep.`` are one name."""
    prefixes = [f"{column.heading.text} " if column.holds_numbers else "" for column in columns]
    first_spellings: dict[str, str] = {}
    groups: dict[str, list[int]] = {}
    for row in rows:
        name = ", ".join(f"{prefix}{column.cells[row]}" for prefix, column in zip(prefixes, columns, strict=True))
        name = first_spellings.setdefault(name.casefold().rstrip("."), name)
        groups.setdefault(name, []).append(int(row))
    return groups
