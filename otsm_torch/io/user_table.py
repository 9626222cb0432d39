"""The one reader of the tables that users bring. It finds columns by name and unit, and passes over the rest."""

import json
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..support.errors import SettingError, warn
from .arrays import holds_arrays, read_arrays
from .files import check_file, read_text
from .headings import Heading, Quantity
from .text_table import (
    LayoutError,
    TextTable,
    as_number,
    decimal_mark,
    groups_digits,
    is_missing,
    is_number,
    is_text,
    parse_table,
)

_MAX_VALUES = 2**21
_FIRST_FORMAT_READ_BY_HEADINGS = 3


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    Attributes:
        place: From 0.
        heading: Its name and its unit.
        cells: Text as it was written, or an array's numbers.
    """

    place: int
    heading: Heading
    cells: Sequence[str] | NDArray

    def __str__(self) -> str:
        return repr(self.heading.text) if self.heading.text else f"column {self.place + 1}"

    @property
    def unit(self) -> str:
        return self.heading.unit

    @property
    def holds_numbers(self) -> bool:
        """Whether it has more numbers than words."""
        if isinstance(self.cells, np.ndarray):
            return True
        return sum(map(is_number, self.cells)) > sum(map(is_text, self.cells))


@dataclass(frozen=True)
class UserTable:
    """A user's table.

    Attributes:
        path: Its file.
        setting: The setting that named it, for messages.
        columns: In the file's order.
        above: The text above its rows.
        lines: The line that each row is on, if the file is text.
        decimal_mark: That of its numbers; None if it is unclear.
        gap: The number of a line just above the rows that may be a missing value; else 0.
        pair_names: Where the columns come in pairs, each under a name of its own: those names.
    """

    path: Path
    setting: str
    columns: list[Column]
    above: str = ""
    lines: list[int] = field(default_factory=list)
    decimal_mark: str | None = "."
    gap: int = 0
    pair_names: Sequence[str] = ()

    @property
    def has_names(self) -> bool:
        """Whether any heading says what its column is. Otherwise only their places do."""
        return not all(column.heading.is_placeholder for column in self.columns)

    def find(self, quantity: Quantity) -> Column | None:
        """The column that holds the quantity, if any. Several are refused."""
        found = [column for column in self.columns if quantity.is_named_by(column.heading)]
        found = found or [column for column in self.columns if quantity.is_told_by_unit(column.heading)]
        if len(found) > 1:
            raise self.fault(f"both {found[0]} and {found[1]} may be {quantity.name}: keep one of them")
        return found[0] if found else None

    def numbers(self, column: Column, gaps: bool = False) -> NDArray:
        """The column's values. With ``gaps``, a cell may have no finite value, and gives NaN."""
        if isinstance(column.cells, np.ndarray):
            values = column.cells if np.iscomplex(column.cells).any() else column.cells.real.astype(float)
        else:
            thousands = any(groups_digits(cell, self.decimal_mark) for cell in column.cells)
            values = np.array([self._number(column, row, thousands) for row in range(len(column.cells))])
        is_finite = np.abs(values) < 1e100
        if not gaps and not is_finite.all():
            place = self.cell_words(column, int(is_finite.argmin()))
            raise self.fault(f"{place} has no value, or is NaN or infinite: fill it, or remove its row")
        return np.where(is_finite, values, np.nan)

    def real_numbers(self, column: Column, gaps: bool = False) -> NDArray:
        """As `numbers`, but complex ones are refused."""
        values = self.numbers(column, gaps)
        if np.iscomplexobj(values):
            raise self.fault(f"{column} is complex: save real numbers")
        return values

    def check_lengths(self, columns: Collection[Column]) -> None:
        """Refuse vectors of a file of arrays that cannot be the columns of one table."""
        if len({len(column.cells) for column in columns}) > 1:
            raise self.fault(f"{' and '.join(map(str, columns))} differ in length: save one value of each for each row")

    def _number(self, column: Column, row: int, thousands: bool) -> float:
        cell = column.cells[row]
        if is_missing(cell):
            return math.nan
        if not is_number(cell):
            raise self.fault(f"{self.cell_words(column, row)} is not a number: mend it, or remove its row")
        try:
            value = as_number(cell, self.decimal_mark, thousands)
        except ValueError:
            raise self.fault(
                f"{self.cell_words(column, row)} has a mark that may be decimal, or may part thousands: "
                "write decimal points throughout, and nothing between thousands"
            ) from None
        return value / 100 if cell.endswith("%") and column.unit != "%" else value

    def cell_words(self, column: Column, row: int) -> str:
        """Where a cell is, and what it holds."""
        place = f"line {self.lines[row]}" if self.lines else f"row {row + 1}"
        return f"on {place}, {str(column.cells[row])[:30]!r} in {column}"

    def check_unit(self, column: Column, quantity: str, units: Collection[str], example: str) -> None:
        """Refuse a column whose unit is none of ``units``."""
        if column.unit not in units:
            raise self.fault(f"{column} has a unit that does not suit {quantity}: head it as {example!r}")

    def fault(self, problem: str) -> SettingError:
        return SettingError(f"{self.setting}: {self.path}: {problem}")

    def not_understood(self, quantity: str, example: str) -> SettingError:
        """The refusal of a heading in which no column is the quantity."""
        headings = ", ".join(map(str, self.columns[:8]))
        return self.fault(
            f"none of {headings} is understood as {quantity}: head the columns as {example!r}, or put # before a title"
        )

    def note(self, taken: Mapping[Column, str], remark: str = "") -> str:
        """One line that says what each column was taken for."""
        parts = [", ".join(f"{column} as {meaning}" for column, meaning in taken.items())]
        if rest := [str(column) for column in self.columns if column not in taken]:
            parts.append(f"passed over {', '.join(rest[:8])}" + (", and more" if len(rest) > 8 else ""))
        name = re.sub("^[0-9a-f]{12}-", "", self.path.name)  # A run folder puts a digest first.
        return f"{name}: read {'; '.join(parts)}. {remark}".strip()

    @property
    def is_stored(self) -> bool:
        """Whether the file is a run folder's own copy."""
        return (self.path.parent.parent / "run.json").is_file()

    @property
    def was_read_by_position(self) -> bool:
        """Whether a run folder holds it, and has results from a release that went by the columns' places."""
        folder = self.path.parent.parent
        if self.path.parent.name != "inputs" or not self.is_stored:
            return False
        try:
            version = int(json.loads((folder / "run.json").read_bytes())["format_version"])
        except (OSError, ValueError, KeyError, TypeError):
            return False
        return version < _FIRST_FORMAT_READ_BY_HEADINGS or any(folder.glob("format_[12]"))

    def warn_of_stored_results(self, problem: str) -> None:
        """For a table of which an older run made something else than we do."""
        if self.was_read_by_position:
            warn(f"{self.fault(problem)}. The run's stored results may rest on a misreading: measure them again")


def read_table(
    name: str | Path,
    setting: str,
    quantities: Sequence[Quantity] = (),
    max_megabytes: int = 32,
    may_be_one_column: bool = False,
) -> UserTable:
    """A table from text or from the arrays of NumPy, MATLAB or Octave.

    Args:
        name: The file.
        setting: The setting that named it.
        quantities: Those that the caller knows. They tell a heading in a comment from a title.
        max_megabytes: The largest file that is read.
        may_be_one_column: If so, ``0,25`` may be one value.
    """
    path = check_file(name, setting, max_megabytes)
    if holds_arrays(path):
        return _from_arrays(path, setting)
    text = read_text(path, setting, max_megabytes)
    try:
        table = parse_table(text, may_be_one_column)
    except LayoutError as error:
        raise SettingError(f"{setting}: {path}: {error}") from None
    return _from_text(path, setting, table, quantities)


def _from_text(path: Path, setting: str, table: TextTable, quantities: Sequence[Quantity]) -> UserTable:
    cells_by_column = list(zip(*(row.cells for row in table.rows), strict=True))
    headings = [Heading.of(name) for name in table.names]
    if not headings or (table.names_may_be_title and _is_title(headings, quantities)):
        cells_by_column = [cells for cells in cells_by_column if any(cells) or not headings]
        headings = [Heading()] * len(cells_by_column)
    columns = [Column(place, heading, cells_by_column[place]) for place, heading in enumerate(headings)]
    numeric_cells = (cell for column in columns if column.holds_numbers for cell in column.cells)
    return UserTable(
        path=path,
        setting=setting,
        columns=columns,
        above="\n".join(table.above),
        lines=[row.number for row in table.rows],
        decimal_mark=decimal_mark(numeric_cells, table.delimiter),
        gap=table.gap,
        pair_names=table.pair_names,
    )


def _is_title(headings: Sequence[Heading], quantities: Sequence[Quantity]) -> bool:
    """Words such as "Spectral mask" are a title. A heading has a unit, or two names that are known."""
    known = [heading for heading in headings if any(quantity.is_named_by(heading) for quantity in quantities)]
    return len(known) < 2 and not any(heading.unit for heading in headings)


def _from_arrays(path: Path, setting: str) -> UserTable:
    """Each vector is a column under its variable's name. A matrix that is alone has columns without names."""
    arrays = {name: np.squeeze(array) for name, array in read_arrays(path, setting, _MAX_VALUES).items()}
    arrays = {name: array for name, array in arrays.items() if array.size > 1}
    vectors = [(Heading.of(name), array) for name, array in arrays.items() if array.ndim == 1]
    if len(arrays) == 1 and (matrix := next(iter(arrays.values()))).ndim == 2:
        lies_on_its_side = matrix.shape[0] < matrix.shape[1]
        vectors = [(Heading(), vector) for vector in (matrix if lies_on_its_side else matrix.T)]
    if not vectors:
        raise SettingError(f"{setting}: {path}: it holds no vector, and not one matrix alone: save each column by name")
    return UserTable(path, setting, [Column(place, *vector) for place, vector in enumerate(vectors)])
