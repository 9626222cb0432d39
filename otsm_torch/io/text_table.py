"""Finding a table in a text file: its titles, heading and rows, and its numbers as people write them."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .headings import is_unit

SPACES = " "  # As a delimiter, it stands for any run of spaces and tabs.
_DELIMITERS = ";", "\t", "|", ","  # A comma comes last, since it may also be decimal.

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\d*,\d+|\.\d+)([ed][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
# A number with its digits in threes, by the decimal mark that goes with it. 1,234 and 1.234 are left to the context.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}((,\d{3})+\.\d*|(,\d{3}){2,})"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2,})"),
}
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_PERHAPS_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"|-+|–|—|n/?a|null|none|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_SAMPLED_LINES = 400  # Enough to tell the layout by.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```)')
_NOTHING = re.compile(r"[\s,;\"'\[\]]*|sep=.|[\s|:=+-]*[=-]{3}[\s|:=+-]*")  # Also Excel's hint, and ruled lines.
_FRACTION = re.compile(r"[\"']?[+-]?\d*[.,]\d")
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)
_NAME_SEPARATORS = r"\s*[;\t]\s*", r"\s*,\s*", r"\s+(?![(\[])", r"\s+"


def is_number(cell: str) -> bool:
    """With either decimal mark. A percentage counts."""
    digits = cell.removesuffix("%").rstrip()
    return any(pattern.fullmatch(digits) for pattern in (_NUMBER, _SPACED, *_GROUPED.values()))


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or holds a mark for no value, such as ``n/a`` or ``#DIV/0!``."""
    return bool(_MISSING.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def is_numbers_alone(line: str) -> bool:
    words = re.findall(r"[^\s,;\"'\[\]]+", line)
    return bool(words) and all(map(_NUMBER.fullmatch, words))


def is_prose(words: Sequence[str]) -> bool:
    """Spaces part the words of a title as they do the cells of a row. But few of a title's words are numbers."""
    return 2 * sum(map(is_number, words)) < max(len(words), 1)


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes. A line of numbers that lacks the delimiter is parted by any other."""
    if is_numbers_alone(line):
        line = re.sub(r"['\[\]]", "", line)
        if delimiter == SPACES or delimiter not in line:
            return _numbers_in(line, decimal_commas="." not in line and delimiter != ",")
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip().strip("'") for cell in cells]


def _numbers_in(line: str, decimal_commas: bool) -> list[str]:
    """Those of a line of numbers alone, whatever parts them."""
    if decimal_commas:
        line = re.sub(r"(?<!\d),|,(?!\d)", " ", line)
    return re.findall(r"[^\s;\"'\[\]]+", line if decimal_commas else line.replace(",", " "))


def evenly_parted(lines: Sequence[str], delimiter: str) -> list[str]:
    """Lines of numbers that were lined up by eye, with one delimiter between each two.

    Where rows or the heading differ in their number of cells, two tabs may enclose an empty cell, and stay.
    """
    if delimiter not in (SPACES, "\t"):
        return list(lines)
    rows = [line for line in lines if is_numbers_alone(line)]
    decimal_commas = not any("." in row for row in rows)
    numbers = {row: _numbers_in(row, decimal_commas) for row in rows}
    widths = {len(cells) for cells in numbers.values()}
    widths |= {len(re.findall(r"[^\t]+", line)) for line in lines if "\t" in line and line not in numbers}
    if delimiter == "\t" and len(widths) > 1:
        return list(lines)
    return [delimiter.join(numbers[line]) if line in numbers else line for line in lines]


def find_delimiter(lines: Sequence[str]) -> str:
    """The first delimiter that parts about as many rows of numbers as any other does."""
    rows = {delimiter: sum(_parts_a_row(line, delimiter) for line in lines) for delimiter in (*_DELIMITERS, SPACES)}
    enough = max(max(rows.values()) / 2, 1)
    return next((delimiter for delimiter, count in rows.items() if count >= enough), SPACES)


def _parts_a_row(line: str, delimiter: str) -> bool:
    cells = split(line, delimiter)
    numbers = sum(map(is_number, cells))
    if delimiter == SPACES:
        return not is_prose(cells)
    half_parted = any(is_numbers_alone(cell) and not is_number(cell) for cell in cells)
    return delimiter in line.strip() and len(cells) > 1 and numbers > 0 and not half_parted


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark of a table's numbers: a point, a comma, or None where all could be either, as 1,500 can."""
    marked = [cell for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
    for cell in marked:
        for mark, grouped in _GROUPED.items():
            if grouped.fullmatch(cell):
                return mark
    for cell in marked:
        if not _PERHAPS_THOUSANDS.fullmatch(cell):
            return "," if "," in cell else "."
    if not any("," in cell for cell in marked):
        return "."
    return "," if delimiter == ";" else None


def as_number(cell: str, mark: str | None, thousands: bool) -> float:
    """The value of a cell for which `is_number` holds.

    Args:
        cell: Its text.
        mark: The table's decimal mark.
        thousands: Whether other cells of its column clearly group their digits, so that this one may too.

    Raises:
        ValueError: If the cell has another mark than the table's.
    """
    digits = cell.removesuffix("%").replace(" ", "")
    other_mark = "." if mark == "," else ","
    if other_mark in digits:
        if mark is None or not thousands or not (_PERHAPS_THOUSANDS.fullmatch(digits) or groups_digits(digits, mark)):
            raise ValueError(cell)
        digits = digits.replace(other_mark, "")
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def groups_digits(cell: str, mark: str | None) -> bool:
    """Whether the cell can only be a number with marks between its thousands."""
    return mark is not None and bool(_GROUPED[mark].fullmatch(cell))


class LayoutError(ValueError):
    """The text is no table that we can read. The message says why, and gives the cure."""


@dataclass(frozen=True)
class Line:
    """A line of the file, with its ``number`` from 1."""

    number: int
    text: str
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.number}, {self.text.strip()[:30]!r},"


@dataclass(frozen=True)
class TextTable:
    """The cells of a file.

    Attributes:
        rows: All with the same number of cells.
        names: The heading of each column, with any unit from the row under it. Empty if there is no heading.
        names_may_be_title: They come from a comment, or from a line that is not parted as the rows are.
        above: Every line of text above the rows, comments too.
        delimiter: What parts the cells.
        gap: The number of a line just above the rows that may be a missing value; else 0.
        pair_names: Where the columns come in pairs, each under a name of its own: those names.
    """

    rows: list[Line]
    names: list[str]
    names_may_be_title: bool
    above: list[str]
    delimiter: str
    gap: int
    pair_names: list[str]


def parse_table(text: str, may_be_one_column: bool = False) -> TextTable:
    """Titles, comments, blank lines and a closing line of text are passed over.

    Args:
        text: The file's.
        may_be_one_column: If so, a comma that alone parts a line may be a decimal comma.
    """
    raw = unicodedata.normalize("NFKC", text).split("\n")
    content = {number: _without_comment(line) for number, line in enumerate(raw, 1) if not _COMMENT.match(line)}
    content = {number: line for number, line in content.items() if not _NOTHING.fullmatch(line)}
    sample = list(content.values())[:_SAMPLED_LINES]
    delimiter = find_delimiter(sample)
    if delimiter == "," and may_be_one_column and _has_decimal_commas(sample):
        delimiter = SPACES
    texts = evenly_parted(list(content.values()), delimiter)
    lines = [Line(number, line, split(line, delimiter)) for number, line in zip(content, texts, strict=True)]
    pair_names, lines = _without_pair_names(lines)

    likely_rows = [line for line in lines[:_SAMPLED_LINES] if delimiter != SPACES or not is_prose(line.cells)]
    numeric = _numeric_places(likely_rows or lines[:_SAMPLED_LINES])
    start = _first_row(lines, numeric, delimiter)
    rows = lines[start:]
    width = _usual_width(rows)
    above = [line.strip("#%! \t") for line in raw[: rows[0].number - 1] if not _NOTHING.fullmatch(line.strip("#%"))]
    names, may_be_title = _find_names(lines[:start], above, width, delimiter)
    if len(names) > 1:
        rows = _without_closing_text(rows, names)
    names, rows = _aligned(names, rows, numeric, delimiter)

    # A spreadsheet writes "" for an empty row, and for an empty cell of a single column.
    gaps = [number for number, line in enumerate(raw, 1) if line.strip() == '""']
    if width == 1 and (inner := [number for number in gaps if rows[0].number < number < rows[-1].number]):
        raise LayoutError(f"line {inner[0]} has a cell with no value: fill it or remove it")
    gap = max((number for number in gaps if number < rows[0].number), default=0)
    table = TextTable(rows, names, may_be_title and not pair_names, above, delimiter, gap, pair_names)
    return _upright(_without_index(table))


def _without_comment(line: str) -> str:
    """A comment may follow numbers. Elsewhere its marks are text, as in ``PAE (%)`` and ``Run #2``."""
    percent = r"(?<![\d,;\t])%" if re.search("[,;\t]", line) else "%"  # A cell may hold "50% duty".
    comment = re.search(rf"(?<![,;\t])#(?!N/A|[A-Z/0]+[!?])|{percent}(?=\s*[^\s,;\"])", line)
    if comment and is_numbers_alone(line[: comment.start()]):
        return line[: comment.start()].rstrip()
    return line.strip(" ")


def _without_pair_names(lines: list[Line]) -> tuple[list[str], list[Line]]:
    """The names over a heading such as ``X,Y,X,Y``, as digitisers and merged cells give them, and the lines below."""
    for index, (upper, heading) in enumerate(itertools.pairwise(lines[:_SAMPLED_LINES]), 1):
        pair = heading.cells[:2]
        count = _filled_width(heading.cells) // 2
        if count < 2 or heading.cells[: 2 * count] != pair * count or not all(map(is_text, pair)):
            continue
        cells = (upper.cells + [""] * 2 * count)[: 2 * count]
        names = cells[::2]
        if all(names) and (not any(cells[1::2]) or cells[1::2] == names):  # pandas repeats each name.
            return names, lines[index:]
    return [], lines


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether lines such as 0,25 are single values: there is no point, no second comma and no heading of two names."""
    rows = [line for line in lines if is_numbers_alone(line)]
    text = "\n".join(rows)
    has_two_names = any(re.search(r",\S", line) for line in lines if not is_numbers_alone(line))
    if has_two_names or "." in text or not re.search(r"\d,\d", text) or re.search(r",\d+,|, |(?<!\d),\d", text):
        return False
    if len(rows) == 1:
        raise LayoutError(f"{text} may be one value or two: write decimal points")
    before_commas = [row.partition(",")[0] for row in rows]
    if len(rows) > 2 and _counts_rows(before_commas):
        raise LayoutError(
            "its commas may be decimal, or may follow an index column: write decimal points, and no index"
        )
    return True


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _numeric_places(lines: list[Line]) -> tuple[int, ...]:
    """The places at which the usual row has its numbers. Of rows that are as usual as each other, the fullest."""
    patterns = Counter(
        tuple(place for place, cell in enumerate(line.cells) if is_number(cell)) for line in reversed(lines)
    )
    del patterns[()]
    if not patterns:
        raise LayoutError("no line of it is numbers: give a table of numbers, with any title above it")
    return max(patterns, key=lambda places: patterns[places] * len(places))


def _first_row(lines: list[Line], numeric: tuple[int, ...], delimiter: str) -> int:
    """Where the rows start. A spoilt first row counts, so that it is refused and not taken for a title."""
    start = next(index for index, line in enumerate(lines) if _is_row(line, numeric))
    if _is_pandas_heading(lines[start:]):
        return start + 1
    while start and _is_spoilt_row(lines[start - 1], lines[start], is_first_line=start == 1, delimiter=delimiter):
        start -= 1
    return start


def _is_row(line: Line, numeric: tuple[int, ...]) -> bool:
    if not any(map(is_text, line.cells)):
        return any(map(is_number, line.cells))
    if len(line.cells) <= max(numeric):
        return False
    cells = [line.cells[place] for place in numeric]
    return any(map(is_number, cells)) and not any(map(is_text, cells))


def _is_pandas_heading(lines: list[Line]) -> bool:
    """pandas heads its index with nothing, and unnamed columns with 0, 1, ... It writes every float with a point."""
    cells = lines[0].cells
    numbers = [str(place) for place in range(len(cells))]
    if len(lines) < 2 or len(cells) < 2:
        return False
    later = [cell for line in lines[1:] for cell in line.cells]
    all_floats = all("." in cell or "e" in cell for cell in later) and any(cell.endswith(".0") for cell in later)
    if cells == ["", *numbers[:-1]]:
        return all(line.cells[0].isdigit() for line in lines[1:]) and lines[1].cells[0] == "0"
    return cells == numbers and len(lines) > 2 and all_floats


def _is_spoilt_row(line: Line, row: Line, is_first_line: bool, delimiter: str) -> bool:
    if len(row.cells) == 1:
        has_fraction = _FRACTION.match(line.text) if is_first_line else _FRACTION.search(line.text)
        return bool(has_fraction) or all(map(is_missing, line.cells))
    if len(line.cells) != len(row.cells):
        return False
    if delimiter == SPACES and not re.match(r"[+-]?\.?\d", line.text):  # A title such as "Figure 2".
        return False
    return any(is_number(cell) and is_number(below) for cell, below in zip(line.cells, row.cells, strict=True))


def _filled_width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _usual_width(rows: list[Line]) -> int:
    return Counter(_filled_width(row.cells) for row in rows[:_SAMPLED_LINES]).most_common(1)[0][0]


def _find_names(lines: list[Line], above: list[str], width: int, delimiter: str) -> tuple[list[str], bool]:
    """The names over the columns, and whether they may be a title. The units may have a row of their own."""
    candidates = [_names_in(line.text, width, delimiter) for line in lines[-2:]]
    if not candidates or not candidates[-1][0]:  # NumPy writes its heading as a comment.
        candidates = [(_names_in(line, width, delimiter)[0], True) for line in above[-2:]]
    if not candidates:
        return [], False
    upper = candidates[0][0] if len(candidates) == 2 else []
    names, may_be_title = candidates[-1]
    is_units_row = all(is_unit(name) or is_missing(name.strip("()[]")) for name in names)
    if names and len(upper) == len(names) and is_units_row:
        names = [
            f"{name} ({unit.strip('()[] ')})" if is_unit(unit) else name
            for name, unit in zip(upper, names, strict=True)
        ]
    return names, may_be_title


def _names_in(line: str, width: int, delimiter: str) -> tuple[list[str], bool]:
    """A name for each column, if the line has them, and whether it may be a title all the same."""
    if delimiter != SPACES and delimiter in line:
        cells = split(line, delimiter)
        is_padded_title = _filled_width(cells) == 1 and width > 1 and not is_unit(cells[0])
        return [] if is_padded_title else cells, _filled_width(cells) > width
    if width == 1:
        return [line.strip("\"' ")], False
    if delimiter == SPACES and re.fullmatch(r'("[^"]*"\s*){2,}', line):
        return split(line, delimiter), False
    for separator in _NAME_SEPARATORS:
        names = [name.strip("\"' ") for name in re.split(separator, line) if name.strip("\"' ")]
        if len(names) == width:
            are_words = separator in _NAME_SEPARATORS[2:]
            return names, are_words and (delimiter != SPACES or any(map(is_number, names)))
    return [], False


def _without_closing_text(rows: list[Line], names: list[str]) -> list[Line]:
    """Drop closing remarks and a row of totals. A second heading among the rows starts a second table."""
    end = len(rows)
    while end > 1 and (_SUMMARY.fullmatch(rows[end - 1].cells[0]) or _is_remark(rows[end - 1])):
        end -= 1
    for row in rows[:end]:
        if is_text(row.cells[0]) and row.cells[0] in (names[0], names[0].partition(" (")[0]):
            raise LayoutError(f"{row} starts a second table: keep one table in a file")
    return rows[:end]


def _is_remark(line: Line) -> bool:
    return not any(re.match(r"[<>~+-]?\.?\d", cell) for cell in line.cells)


def _aligned(
    names: list[str], rows: list[Line], numeric: tuple[int, ...], delimiter: str
) -> tuple[list[str], list[Line]]:
    """The names and the rows, with one cell for each column. A row may leave off the text at its end."""
    filled = {sum(map(bool, cells)) for cells in (names, *(row.cells for row in rows)) if cells}
    if delimiter == "\t" and len(filled) == 1:  # Several tabs may only line the columns up.
        names = [name for name in names if name]
        rows = [replace(row, cells=[cell for cell in row.cells if cell]) for row in rows]
        return names, rows
    if len(names) + 1 == _usual_width(rows) and names and _counts_rows([row.cells[0] for row in rows]):
        names = ["", *names]  # R gives its index no cell in the heading.
    width = max(len(names), _usual_width(rows)) if names else _filled_width(rows[0].cells)
    if len(names) not in (0, width):
        raise LayoutError(f"{rows[0]} has more cells than the heading: name each column, and write decimal points")
    for row in rows:
        is_short = len(row.cells) <= max(numeric) if names else len(row.cells) < width
        if is_short or _filled_width(row.cells) > width:
            raise LayoutError(f"{row} is not laid out as the other rows are: mend or remove it")
    return names, [replace(row, cells=(row.cells + [""] * width)[:width]) for row in rows]


def _without_index(table: TextTable) -> TextTable:
    """Drop the columns that hold nothing, and a first one with an empty heading: the index of pandas or R."""
    rows = table.rows
    width = len(rows[0].cells)
    names = table.names or [""] * width
    kept = [place for place in range(width) if names[place] or any(row.cells[place] for row in rows)]
    if not table.names and len(rows) == 1:  # In a single row, an empty cell is a missing value.
        return table
    if table.names and not names[0] and len(kept) > 1 and all(row.cells[0].isdigit() for row in rows):
        kept = kept[1:]
    rows = [replace(row, cells=[row.cells[place] for place in kept]) for row in rows]
    return replace(table, rows=rows, names=[names[place] for place in kept] if table.names else [])


def _upright(table: TextTable) -> TextTable:
    """A table with no heading, whose rows each start with a name, lies on its side."""
    rows = table.rows
    if table.names or len(rows[0].cells) < 3 or not all(is_text(row.cells[0]) for row in rows):
        return table
    names, *columns = (list(cells) for cells in zip(*(row.cells for row in rows), strict=True))
    return replace(
        table, names=names, names_may_be_title=False, rows=[replace(rows[0], cells=cells) for cells in columns]
    )
