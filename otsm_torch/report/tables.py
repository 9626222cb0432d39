"""Tables, as CSV files and as text. A table is a list of rows that map column names to values."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..files import write_text
from ..simulation.counts import Point
from ..simulation.search import Crossing

Rows = Sequence[Mapping[str, Any]]
# Scripts read columns by their place too, so these follow all that format 1 had.
_LATER_COLUMNS = ("few_errors",)


def write_csv(path: Path, rows: Rows) -> None:
    """Write the rows, if there are any. None is an empty cell."""
    if not rows:
        return
    text = io.StringIO()
    names = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name in _LATER_COLUMNS)
    lines = [names, *([row.get(name) for name in names] for row in rows)]
    csv.writer(text, lineterminator="\n").writerows([*map(_cell, line)] for line in lines)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # A spreadsheet would run text that starts like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return f"{value:.10g}" if isinstance(value, float) else int(value) if isinstance(value, bool) else value


def as_text(rows: Rows) -> str:
    """Columns aligned for a terminal."""
    lines = [list(rows[0]), *([str(value) for value in row.values()] for row in rows)] if rows else []
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip() for line in lines
    )


def ber_rows(window: str, detector: str, points: Sequence[Point]) -> list[dict[str, Any]]:
    """The rows of ``ber.csv``."""
    return [{"window": window, "detector": detector, **vars(point)} for point in points]


def describe_ber(point: Point) -> str:
    if point.upper_limit:
        return f"< {point.ber_high:.1e} (no errors)"
    return f"{point.ber:.2e} [{point.ber_low:.1e}, {point.ber_high:.1e}]" + " (too few errors)" * point.few_errors


def describe_snr(crossing: Crossing) -> str:
    """The SNR and the wider side of its interval."""
    if crossing.snr_db is None:
        return "not reached"
    if crossing.snr_low_db is None or crossing.snr_high_db is None:
        return f"{crossing.snr_db:.1f} ± ?"
    wider = max(crossing.snr_high_db - crossing.snr_db, crossing.snr_db - crossing.snr_low_db, 0.1)
    return f"{crossing.snr_db:.1f} ± {wider:.1f}"
