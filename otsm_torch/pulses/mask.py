"""Spectral masks: how far under the in-band density the spectrum must stay at each offset."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..io.files import check_file
from ..io.headings import HERTZ, Quantity
from ..io.user_table import Column, UserTable, read_table
from ..support.described import Described
from ..support.errors import SettingError, check_number, warn

_OFFSET_WORDS = r"frequency|freq|f|from|cent(re|er)|carrier|normali[sz]ed|relative|bandwidths?|b|bw"
_OFFSET = Quantity("the offset", r"offsets?|foffset|df|δf|delta", _OFFSET_WORDS)
_FREQUENCY = Quantity(
    "the frequency", r"frequency|freq|f", r"normali[sz]ed|relative|bandwidths?|b|bw", units="[kmg]?hz|bandwidths"
)
_LEVEL = Quantity(
    "the level",
    r"levels?|limits?|mask|psd|density|power|attenuation|att|atten|rejection|suppression",
    r"relative|rel|max|maximum|min|minimum|spectral|spectrum|emissions?"
    r"|permitted|allowed|required|upper|class( [a-z])?",
    units="db.*",
)
_EXAMPLE = "Offset (MHz), Level (dBr)"
_RELATIVE_UNITS = "", "db", "dbr", "dbc"
_DENSITY_UNIT = re.compile(r"(?P<reference>db[mwc])/(?P<count>[\d.]*)(?P<unit>[kmg]?hz)")
_POWER_LINE = re.compile(r"transmit power\W*?(?P<dbm>[+-]?\d+([.,]\d+)?)\s*dbm\b", re.IGNORECASE)
_MOST_RIPPLE_DB = 6.0
_OFFSETS_HZ = [4.5e6, 5e6, 5.5e6, 10e6, 15e6]
# Taken from other people's code and papers, and not from the standards themselves.
NAMED = {"its-g5": [0, -26, -32, -40, -50], "802.11p-a": [0, -10, -20, -28, -40]}
IN_BAND = 0.25  # The in-band density is the mean within this many bandwidths of the centre.


@dataclass(frozen=True)
class MaskPoints:
    """The corners of one side of a mask.

    Attributes:
        offsets: From the centre, rising.
        levels_db: Over the in-band density.
        unit_hz: The offsets' unit; None if they are in bandwidths.
        note: One line on how they were read.
    """

    offsets: NDArray
    levels_db: NDArray
    unit_hz: float | None
    note: str = ""


def read_mask(name: str, bandwidth_hz: float | None) -> MaskPoints:
    """The mask in a file. The signal's bandwidth is needed for limits on a density, such as those in dBm/MHz."""
    table = read_table(name, "mask", [_OFFSET, _FREQUENCY, _LEVEL], max_megabytes=1)
    try:
        return _read(table, bandwidth_hz)
    except SettingError as error:
        if not table.was_read_by_position or len(table.columns) != 2:
            raise
        warn(f"{error}. This stored run took its columns for offsets and levels in dBr, and still does")
        offsets, levels = (table.real_numbers(column) for column in table.columns)
        unit_hz = HERTZ.get(table.columns[0].unit)
        return MaskPoints(offsets[offsets >= 0], -np.abs(levels[offsets >= 0]), unit_hz)


def _read(table: UserTable, bandwidth_hz: float | None) -> MaskPoints:
    offset_column, level_column = _find_columns(table)
    table.check_lengths([offset_column, level_column])
    unit_hz = _offset_unit(table, offset_column)
    offsets = table.real_numbers(offset_column)
    levels = table.real_numbers(level_column)
    if len(offsets) < 2:
        raise table.fault("it must have two or more rows, each of an offset and a level in dB")
    if density := _DENSITY_UNIT.fullmatch(level_column.unit):
        levels, level_words = _from_density(table, levels, density, bandwidth_hz)
    else:
        levels, level_words = _from_relative(table, level_column, levels)

    offsets, levels = _rising(table, offsets, levels)
    centre = _centre(table, offsets, levels, unit_hz)
    is_upper_side = offsets >= centre
    offsets = offsets[is_upper_side] - centre
    levels = levels[is_upper_side]
    _check_shape(table, levels, is_density=bool(density))

    offset_words = f"the frequency around a carrier at {centre:g}" if centre else "the offset from the centre"
    if unit_hz is None:
        offset_words += " in bandwidths"
    if centre:
        table.warn_of_stored_results("it lies around a carrier, and was taken for offsets")
    return MaskPoints(offsets, levels, unit_hz, table.note({offset_column: offset_words, level_column: level_words}))


def _find_columns(table: UserTable) -> tuple[Column, Column]:
    """The columns of offsets and of levels."""
    if not table.has_names:
        if len(table.columns) != 2:
            raise table.fault(f"it has {len(table.columns)} column(s) with no names: head two of them as {_EXAMPLE!r}")
        first, second = table.columns
        return (second, first) if second.unit in HERTZ else (first, second)
    offset_column = table.find(_OFFSET) or table.find(_FREQUENCY)
    if offset_column is None:
        raise table.not_understood("the offset from the centre", _EXAMPLE)
    level_column = table.find(_LEVEL)
    if level_column is None:
        raise table.not_understood("the level", _EXAMPLE)
    return offset_column, level_column


def _offset_unit(table: UserTable, column: Column) -> float | None:
    table.check_unit(column, "an offset", ["", "bandwidths", *HERTZ], "Offset (MHz)")
    if not column.unit and "bandwidth" not in column.heading.text.lower() and "hz" in table.above.lower():
        raise table.fault(
            f"it speaks of hertz, but not over its offsets: head them as {_EXAMPLE!r} or "
            "'Offset (bandwidths), Level (dBr)'"
        )
    return HERTZ.get(column.unit)


def _from_relative(table: UserTable, column: Column, levels: NDArray) -> tuple[NDArray, str]:
    """Levels over the in-band density, from those or from attenuations, and the words for what they were."""
    names_absolute_unit = not column.unit and re.search("db[mw]", table.above, re.IGNORECASE)
    if column.unit not in _RELATIVE_UNITS or names_absolute_unit:
        raise table.fault(
            f"{column} must be relative to the in-band density, or be a density itself: "
            "head it as 'Level (dBr)', or as 'Limit (dBm/MHz)' with the bandwidth that it is measured in"
        )
    if levels[np.abs(levels).argmax()] > 0:
        return 0 - levels, "the attenuation under the in-band density"
    return levels, "the level over the in-band density"


def _from_density(
    table: UserTable, levels: NDArray, unit: re.Match[str], bandwidth_hz: float | None
) -> tuple[NDArray, str]:
    """Levels over the in-band density, from limits L on the power in a measurement bandwidth W.

    A signal of power P and bandwidth B has about P W / B in that bandwidth, so the level is L - 10 log10(P W / B).
    """
    if unit["reference"] == "dbc":
        power_db = 0.0
        words = "the limit relative to the whole signal"
    elif stated := _POWER_LINE.search(table.above):
        power_dbm = float(stated["dbm"].replace(",", "."))
        power_db = power_dbm - 30 if unit["reference"] == "dbw" else power_dbm
        words = f"the limit for a transmit power of {power_dbm:g} dBm"
    else:
        raise table.fault(
            "its limits are absolute, so the margin depends on the power that is sent: put a line such as "
            "'Transmit power: 23 dBm' above its heading, or give the levels in dBr"
        )
    if bandwidth_hz is None:
        raise table.fault("its limits are on a density, which depends on the signal's bandwidth: give bandwidth_hz")
    measurement_hz = float(unit["count"] or 1) * HERTZ[unit["unit"]]
    if not measurement_hz:
        raise table.fault("its measurement bandwidth is zero: head the limits as 'Limit (dBm/MHz)'")
    in_band_db = power_db + 10 * math.log10(measurement_hz / bandwidth_hz)
    return levels - in_band_db, words


def _rising(table: UserTable, offsets: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
    """The points from left to right. Sorting them would hide a slip, and could turn a step round."""
    if offsets[-1] < offsets[0] and (np.diff(offsets) <= 0).all():
        return offsets[::-1], levels[::-1]
    if (falls := np.flatnonzero(np.diff(offsets) < 0)).size:
        earlier, later = offsets[falls[0] : falls[0] + 2]
        raise table.fault(f"it has the offset {later:g} after {earlier:g}: put them in rising order")
    return offsets, levels


def _centre(table: UserTable, offsets: NDArray, levels: NDArray, unit_hz: float | None) -> float:
    """Where the signal's centre is: 0, or the carrier of a mask that has both its sides."""
    middle = (offsets[0] + offsets[-1]) / 2
    half_width = offsets[-1] - middle
    mirrored = np.allclose(offsets - middle, middle - offsets[::-1], rtol=0, atol=1e-4 * half_width)
    is_symmetric = mirrored and np.allclose(levels, levels[::-1])
    rises_to_the_top = levels[0] < levels.max() - _MOST_RIPPLE_DB
    if offsets[0] < 0 or (rises_to_the_top and levels[-1] < levels.max()):
        if not is_symmetric:
            raise table.fault("it differs on its two sides: give the stricter side alone, as offsets from the centre")
        return float(middle) if abs(middle) > 1e-4 * half_width else 0.0
    is_far_and_narrow = unit_hz is not None and offsets[0] * unit_hz > 1e8 and offsets[-1] < 1.2 * offsets[0]
    if is_far_and_narrow:
        raise table.fault("it looks like one side of a carrier: give both sides, or offsets from the centre")
    return 0.0


def _check_shape(table: UserTable, levels: NDArray, is_density: bool) -> None:
    """A mask falls from its top. Only its top may lie above 0 dB, by the ripple that it allows."""
    below = np.flatnonzero(levels < 0)
    if not below.size:
        raise table.fault("none of its levels is under the in-band density: check them, and their unit")
    if is_density:
        return
    if levels.max() > _MOST_RIPPLE_DB or (levels[below[0] :] > 0).any() or levels[-1] > levels[0]:
        raise table.fault(
            f"its levels must fall from the in-band density, or from at most {_MOST_RIPPLE_DB:g} dB of ripple above "
            "it: give them in dBr, and check their signs"
        )


class Mask(Described):
    """Straight lines in dB between points. Beyond the last point it stays level.

    Args:
        mask: ``its-g5``, ``802.11p-a``, or a CSV of offsets and levels in dB. The offsets are in bandwidths, unless the
            heading names Hz, kHz, MHz or GHz.
        bandwidth_hz: The signal's bandwidth on a mask in hertz. By default it fills the mask's flat top.

    Attributes:
        offsets: Of its points, in bandwidths from the centre.
        levels_db: Their levels over the in-band density. Those of the flat top are 0 or more.
        bandwidth_hz: The signal's, if the mask is in hertz.
        note: One line on how its file was read.
    """

    bandwidth_hz: float | None

    def __init__(self, mask: str, bandwidth_hz: float | None = None) -> None:
        if bandwidth_hz is not None:
            bandwidth_hz = check_number("the mask's bandwidth", bandwidth_hz, 1e-9)
        points = _points_of(mask, bandwidth_hz)
        self.name = mask
        self.note = points.note
        self.levels_db = points.levels_db
        if points.unit_hz is None:
            if bandwidth_hz is not None:
                raise SettingError(
                    f"mask: {mask} is in bandwidths: leave out the bandwidth, or name the unit in its heading"
                )
            self.bandwidth_hz = None
            self.offsets = points.offsets
        else:
            flat_top_hz = 2 * points.unit_hz * points.offsets[points.levels_db >= 0].max(initial=0)
            self.bandwidth_hz = bandwidth_hz or float(flat_top_hz)
            if not self.bandwidth_hz:
                raise SettingError(f"mask: {mask} has no point at 0 dB to fit the band to: give the bandwidth in Hz")
            self.offsets = points.offsets * (points.unit_hz / self.bandwidth_hz)
        first_limit = self.offsets[self.levels_db < 0][0]
        if not 0.3 < first_limit < 8:
            raise SettingError(
                f"mask: {mask} starts to fall {first_limit:.3g} bandwidths from the centre: give offsets from the "
                "centre, name their unit in its heading, such as 'Offset (MHz), Level (dB)', and check the bandwidth"
            )

    @property
    def reach(self) -> float:
        """How far from the centre it is checked, in bandwidths."""
        return float(min(max(self.offsets[-1] + 0.25, 2), 8))

    def at(self, frequency: NDArray) -> NDArray:
        """The limit in dB. It is infinite on the flat top, where the signal belongs."""
        limit = np.interp(np.abs(frequency), self.offsets, self.levels_db, left=0)
        return np.where(limit < 0, limit, np.inf)


def mask_of(mask: str | None, bandwidth_hz: float | None, prefix: str = "") -> Mask | None:
    """The mask that two settings mean, if any."""
    if mask is None and bandwidth_hz is not None:
        raise SettingError(f"{prefix}bandwidth_hz places the signal on a mask: give {prefix}mask too")
    return None if mask is None else Mask(str(mask), bandwidth_hz)


def _points_of(mask: str, bandwidth_hz: float | None) -> MaskPoints:
    if mask.lower() in NAMED:
        return MaskPoints(np.array(_OFFSETS_HZ), np.array(NAMED[mask.lower()], float), unit_hz=1.0)
    try:
        check_file(mask, "mask", 1)
    except SettingError as error:
        raise SettingError(f"{error}, or give one of {', '.join(NAMED)}") from None
    return read_mask(mask, bandwidth_hz)
