"""Tables, as CSV files, as text and as HTML. A table is a list of rows that map column names to values."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

from ..support.errors import SettingError
from .files import read_text, write_text

Rows = Sequence[Mapping[str, Any]]
_FORMULA_STARTS = "=", "+", "-", "@"
_MOST_ROWS_SHOWN = 200
# These columns hold names, also where one looks like a number, as 1.10 does.
_NAME_COLUMNS = "case", "curve", "run", "rival", "window", "detector", "window_label", "detector_label"


class Table(list[dict[str, Any]]):
    """Rows of results. ``pandas.DataFrame(table)`` takes it as it is, and a notebook shows it as a table."""

    def __repr__(self) -> str:
        return f"{as_text(self._shown())}\n{self._words_for_the_rest()}".rstrip("\n")

    def _repr_html_(self) -> str:
        return as_html(self._shown()) + self._words_for_the_rest()

    def _shown(self) -> Rows:
        names = columns_of(self)
        return [{name: _brief(row.get(name)) for name in names} for row in self[:_MOST_ROWS_SHOWN]]

    def _words_for_the_rest(self) -> str:
        return f"and {len(self) - _MOST_ROWS_SHOWN} more rows" if len(self) > _MOST_ROWS_SHOWN else ""


def _brief(value: Any) -> Any:
    if value is None:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else value


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """Every name in any row, in the order in which they first come."""
    return list(dict.fromkeys(name for row in rows for name in row))


def write_csv(path: Path, rows: Rows) -> None:
    """Write the rows, if there are any. None is an empty cell."""
    if not rows:
        return
    names = columns_of(rows)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_cell, names))
    for row in rows:
        writer.writerow(_as_cell(row.get(name)) for name in names)
    write_text(path, text.getvalue())


def _as_cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if _looks_like_a_formula(value) else value
    if isinstance(value, bool):
        return int(value)
    return f"{value:.10g}" if isinstance(value, float) else value


def _looks_like_a_formula(text: str) -> bool:
    """A spreadsheet would run such text."""
    return text.lstrip().startswith(_FORMULA_STARTS)


def read_csv(path: Path, what: str) -> Table:
    """A table that `write_csv` wrote, also after a spreadsheet has saved it with semicolons or tabs."""
    text = read_text(path, what, 256).lstrip("\n")
    heading = text.partition("\n")[0]
    delimiter = max(",;\t", key=heading.count)
    try:
        cells_by_row = list(csv.DictReader(io.StringIO(text), delimiter=delimiter))
    except csv.Error as error:
        raise SettingError(f"{what}: {path} is not a table ({error}): is it the right file?") from None
    table = Table()
    for cells in cells_by_row:
        row = {name.strip(): _as_value(name.strip(), cell, delimiter) for name, cell in cells.items() if name}
        if any(value is not None for value in row.values()):
            table.append(row)
    return table


def _as_value(column: str, cell: str | None, delimiter: str) -> Any:
    text = (cell or "").strip()
    digits = text if delimiter == "," else text.replace(",", ".")
    if column not in _NAME_COLUMNS:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(digits)
    if text.startswith("'") and _looks_like_a_formula(text[1:]):
        return text[1:]
    return text or None


def as_text(rows: Rows) -> str:
    """Columns aligned for a terminal: the first to the left, and the others to the right."""
    if not rows:
        return ""
    names = columns_of(rows)
    lines = [names, *([str(row.get(name, "")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = []
    for first, *others in lines:
        cells = [first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]
        aligned.append("  ".join(cells).rstrip())
    return "\n".join(aligned)


def as_html(rows: Rows) -> str:
    """With every name and value escaped."""
    names = columns_of(rows)
    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    body = ""
    for row in rows:
        cells = "".join(f"<td>{escape(str(row.get(name, '')))}</td>" for name in names)
        body += f"<tr>{cells}</tr>"
    return f'<table class="tex2jax_ignore mathjax_ignore"><tr>{head}</tr>{body}</table>'
