"""Finding an amplifier's measured curve in a table."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..io.headings import Quantity, unit_of
from ..io.user_table import Column, UserTable, read_table
from ..support.errors import SettingError, warn
from .amplifier_fit import AmplifierCurve, aligned, delay_of, fitted, is_capture, is_scattered, largest_gap_db, misfit

_LEVEL_WORDS = r"p|v|a|am|power|pwr|level|amplitude|amp|magnitude|mag|voltage|rf|pa|measured|meas|avg|average|signal"
_INPUT = Quantity("the input", r"[pva]?in|input|pi|drive|source|pavs", _LEVEL_WORDS)
_OUTPUT = Quantity("the output", r"[pva]?out|output|po|pdel|pload|am ?am", _LEVEL_WORDS)
_GAIN = Quantity("the gain", r"gain|g[pt]?|s21", _LEVEL_WORDS + "|transducer")
_PHASE = Quantity(
    "the phase shift",
    r"phase|am ?(to )?pm|phi|φ|angle|ang|arg|theta",
    r"shift|change|deviation|delta|out|output|relative|measured|s21|gain",
    units="deg|rad",
)
_CONDITION = re.compile(r"freq|^f$|temp|sweep|run|trial|bias|vd[ds]|vcc|vg[gs]|dut|device|unit|serial|band|channel")
_EXAMPLE = "Pin (dBm), Pout (dBm), Phase (deg)"

_DB_OFFSETS = {"dbm": 0, "dbw": 30, "db": 0, "dbfs": 0}
# A value x in a linear unit is factor · log10(x) + offset in dB.
_LINEAR_UNITS = {"uw": (10, -30), "mw": (10, 0), "w": (10, 30), "v": (20, 0), "mv": (20, -60)}
_MOST_GAP_BETWEEN_SWEEPS_DB = 0.25
_MOST_MISFIT = 0.1

Roles = dict[Quantity, Column]


def read_amplifier(name: str | Path, units: str | None) -> tuple[AmplifierCurve, str]:
    """The curve by rising input, and one line on how the file was read."""
    table = read_table(name, "amplifier.path", [_INPUT, _OUTPUT, _GAIN, _PHASE])
    try:
        return _read(table, _find_roles(table), units)
    except SettingError as error:
        if not table.was_read_by_position:
            raise
        warn(f"{error}. This stored run took its columns for the input, the output and the phase, and still does")
        return _read(table, _roles_by_place(table), units)


def _read(table: UserTable, roles: Roles, units: str | None) -> tuple[AmplifierCurve, str]:
    table.check_lengths(roles.values())
    points, delay = _points(table, roles, _units_of(table, roles, units))
    has_power = np.isfinite(points.gain_db)  # A row of zero power says nothing.
    values = np.stack([points.input_db, points.output_db, points.phase], axis=1)
    first_occurrences = np.unique(values, axis=0, return_index=True)[1]
    rows = first_occurrences[has_power[first_occurrences]]
    if len(np.unique(points.input_db[rows].round(9))) < 3:
        raise table.fault("it must have three or more different input powers: give a sweep of the power")

    curve = points.at(rows)
    remark = f"The output is {delay:.2f} samples late, and is lined up with the input. " if delay else ""
    if scattered := is_scattered(curve):
        if not table.was_read_by_position:  # A stored run must open, and is warned of below.
            _check_sweeps_agree(table, roles, points, np.flatnonzero(has_power))
        curve = fitted(curve)
        remark += f"Its {len(rows)} points scatter, so a smooth curve is fitted through them."
    if curve.output_db[1] <= curve.output_db[0]:
        raise table.fault("its output does not rise with its input: if a column is a gain, head it 'Gain (dB)'")

    is_in_order = _INPUT in roles and [column.place for column in roles.values()] == list(range(len(table.columns)))
    if scattered:
        table.warn_of_stored_results("its points scatter, and were not fitted")
    elif not is_in_order:
        table.warn_of_stored_results("its columns are not the input, the output and the phase, in that order")
    return curve, table.note({column: quantity.name for quantity, column in roles.items()}, remark)


def _find_roles(table: UserTable) -> Roles:
    """Two of the input, the output and the gain, and the phase if there is one, in that order."""
    if not table.has_names:
        return _roles_by_place(table)
    roles: Roles = {}
    for quantity in (_INPUT, _OUTPUT, _GAIN):
        if len(roles) < 2 and (column := table.find(quantity)):
            roles[quantity] = column
    if len(roles) < 2:
        raise table.not_understood(_OUTPUT.name if _INPUT in roles else _INPUT.name, _EXAMPLE)
    if column := table.find(_PHASE):
        roles[_PHASE] = column
    elif any(map(_may_be_a_phase, table.columns)):
        raise table.not_understood(_PHASE.name, _EXAMPLE)
    return roles


def _may_be_a_phase(column: Column) -> bool:
    """To pass over such a column might leave the phase shift out."""
    name = column.heading.name.lower()
    return "phase" in name or (column.unit in ("deg", "rad") and "temp" not in name)


def _roles_by_place(table: UserTable) -> Roles:
    columns = table.columns
    if len(columns) not in (2, 3):
        raise table.fault(f"it has {len(columns)} column(s) with no names: head them as {_EXAMPLE!r}")
    if (columns[0].unit, columns[1].unit) == ("dbm", "db") and not table.was_read_by_position:
        raise table.fault(f"{columns[1]} may be the output or the gain: head the columns as {_EXAMPLE!r}")
    second = _GAIN if "gain" in columns[1].heading.words else _OUTPUT
    return dict(zip((_INPUT, second, _PHASE), columns, strict=False))


def _units_of(table: UserTable, roles: Roles, given: str | None) -> dict[Quantity, str]:
    """The unit of each column that is read: from the setting, or else from the heading."""
    units = [column.unit for column in roles.values()]
    if given:
        stated = units
        units = [unit_of(word) for word in given.split(",")]
        if any(in_file not in ("", in_setting) for in_file, in_setting in zip(stated, units, strict=False)):
            warn(f"amplifier.units is {given}, and overrules the heading of {table.path}: leave it out, or mend that")
    elif _holds_complex_samples(roles):
        units = [unit or "v" for unit in units]

    allowed = {_GAIN: ["db"], _PHASE: ["deg", "rad"]}
    level_units = [*_DB_OFFSETS, *_LINEAR_UNITS]
    found = dict(zip(roles, units, strict=False))
    if len(units) != len(roles) or any(unit not in allowed.get(role, level_units) for role, unit in found.items()):
        example = ",".join({_GAIN: "dB", _PHASE: "deg"}.get(role, "dBm") for role in roles)
        raise table.fault(
            f"its units are unclear: head the columns as {_EXAMPLE!r}, or set amplifier.units to {example}. "
            "Powers may be in dBm, dBW, mW or W, or as amplitudes in V, and a gain in dB"
        )
    return found


def _holds_complex_samples(roles: Roles) -> bool:
    return _OUTPUT in roles and np.iscomplexobj(roles[_OUTPUT].cells)


def _points(table: UserTable, roles: Roles, units: dict[Quantity, str]) -> tuple[AmplifierCurve, float]:
    """Every row, in the file's order, and the delay that was taken out of the outputs."""
    if _holds_complex_samples(roles) and (units.get(_INPUT), units[_OUTPUT]) == ("v", "v") and _PHASE not in roles:
        return _points_of_samples(table, table.numbers(roles[_INPUT]), table.numbers(roles[_OUTPUT]))
    points = _points_of_levels(table, roles, units)
    # Powers cannot be interpolated as samples can, and a phase shift between the wrong samples cannot be mended.
    inputs = _amplitudes(points.input_db)
    outputs = _amplitudes(points.output_db)
    if is_capture(inputs) and (delay := delay_of(inputs, outputs)):
        warn(
            f"{table.path}: its output seems to be {delay:.1f} rows late, which spoils the curve: "
            "line the two up, or save them as complex samples"
        )
    return points, 0.0


def _points_of_samples(table: UserTable, inputs: NDArray, outputs: NDArray) -> tuple[AmplifierCurve, float]:
    delay = 0.0
    if is_capture(inputs):
        if delay := delay_of(inputs, outputs):
            inputs, outputs = aligned(inputs, outputs, delay)
        if (share := misfit(inputs, outputs)) > _MOST_MISFIT:
            warn(
                f"{table.path}: its input does not explain {share:.0%} of its output's power, so the curve means "
                "little: check that both captures are of one signal, with one sample rate and one carrier"
            )
    phase = np.angle(outputs * inputs.conj())
    return AmplifierCurve(_in_db(np.abs(inputs), "v"), _in_db(np.abs(outputs), "v"), phase), delay


def _points_of_levels(table: UserTable, roles: Roles, units: dict[Quantity, str]) -> AmplifierCurve:
    values = {role: table.real_numbers(column) for role, column in roles.items()}
    levels_db = {}
    for role in values.keys() - {_PHASE}:
        if units[role] in _LINEAR_UNITS and values[role].min() < 0:
            raise table.fault(f"{roles[role]} has negative values in {units[role]}: are they in dB?")
        levels_db[role] = _in_db(values[role], units[role])
    input_db = levels_db[_INPUT] if _INPUT in roles else levels_db[_OUTPUT] - levels_db[_GAIN]
    output_db = levels_db[_OUTPUT] if _OUTPUT in roles else input_db + levels_db[_GAIN]
    phase = values.get(_PHASE, np.zeros_like(input_db))
    return AmplifierCurve(input_db, output_db, np.radians(phase) if units.get(_PHASE) == "deg" else phase)


def _amplitudes(levels_db: NDArray) -> NDArray:
    """As shares of the largest. NaN gives zero."""
    levels_db = np.nan_to_num(levels_db, nan=-1e300)
    return 10 ** ((levels_db - levels_db.max()) / 20)


def _in_db(values: NDArray, unit: str) -> NDArray:
    """A value of zero gives NaN."""
    if unit in _DB_OFFSETS:
        return values + _DB_OFFSETS[unit]
    factor, offset = _LINEAR_UNITS[unit]
    return factor * np.log10(np.where(values > 0, values, np.nan)) + offset


def _check_sweeps_agree(table: UserTable, roles: Roles, points: AmplifierCurve, rows: NDArray) -> None:
    """Repeats of one sweep are fitted together. Sweeps at several frequencies, say, are several amplifiers."""
    input_db = points.input_db[rows]
    labellings = {"": _sweeps_in_turn(input_db), " side by side": _sweeps_side_by_side(input_db)}
    for column in table.columns:
        is_condition = column not in roles.values() and _CONDITION.search(column.heading.name.lower())
        if is_condition and len(column.cells) == len(points.input_db):
            labellings[f", one for each {column}"] = np.asarray(column.cells)[rows]
    for words, labels in reversed(labellings.items()):
        distinct, counts = np.unique(labels, return_counts=True)
        if len(distinct) > 1 and counts.min() >= 3:
            gap_db = largest_gap_db([points.at(rows[labels == label]) for label in distinct])
            if gap_db > _MOST_GAP_BETWEEN_SWEEPS_DB:
                raise table.fault(
                    f"it holds {len(distinct)} sweeps{words}, which differ by {gap_db:.1f} dB: keep one sweep"
                )


def _sweeps_in_turn(input_db: NDArray) -> NDArray:
    """Each row's sweep, where a new one starts whenever the input jumps back."""
    steps = np.diff(input_db)
    jumps_back = steps * np.sign(np.median(steps)) < 0
    return np.concatenate([[0], np.cumsum(jumps_back)])


def _sweeps_side_by_side(input_db: NDArray) -> NDArray:
    """Each row's sweep, where the second row with some input belongs to the second sweep, and so on.

    Samples from a converter repeat their inputs too, but not nearly all equally often. They count as one sweep.
    """
    _, level, repeats = np.unique(input_db, return_inverse=True, return_counts=True)
    sweeps = np.zeros(len(input_db), int)
    if np.mean(repeats == repeats.max()) > 0.5:
        sweeps[np.argsort(level, kind="stable")] = np.concatenate([np.arange(count) for count in repeats])
    return sweeps
