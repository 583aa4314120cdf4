"""Finding the table in a text: its separator, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from sm_envmodels.base.unit_names import is_unit, split_name
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.timing import is_day_number
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.cells import as_text, read_cells
from sm_envmodels.io.text.dates import is_date
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.source import check_cells
from sm_envmodels.io.text.table import Table, clean

#: The header is looked for in this many lines, not counting comments.
HEAD_LINES = 200

_LINE = re.compile(r".+\n?|\n")
_VALUES_FOLLOW = re.compile(r"(?i)(?:werte|daten|values|data):")
_RDB_FORMAT = re.compile(r"(?:\d+[sdn])+", re.IGNORECASE)
_DATE_IN_PARTS = re.compile(r"(?:1[7-9]|2[01])\d\d (?:0?[1-9]|1[0-2]) (?:0?[1-9]|[12]\d|3[01])")
#: What a column may be called under the name of its quantity.
_UNDER_A_NAME = re.compile("value|result|mean|flag|remark|qualifier|qual|wert|valeur|valor")


class _Row(NamedTuple):
    cells: list[str]
    #: The number of lines up to the end of this row.
    end: int

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def filled(self, but: int = -1) -> list[str]:
        return [cell for k, cell in enumerate(self.cells) if cell and k != but]


def is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith(("#", "```"))


def head_lines(text: str) -> list[str]:
    lines, counted = [], 0
    for match in islice(_LINE.finditer(text, 0, 4_000_000), 50_000):
        lines.append(match[0])
        counted += not (is_comment(match[0]) or match[0].isspace())
        if counted == HEAD_LINES:
            break
    return lines


def _split(lines: list[str], delimiter: str) -> list[_Row]:
    if delimiter == " ":
        lines = [" ".join(line.split()) + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [_Row([cell.strip() for cell in cells], reader.line_num) for cells in reader]
    except csv.Error:
        return []
    return [row for row in rows if any(row.cells)]


def _is_fact(row: _Row) -> bool:
    """Whether a row is a line of a heading such as "Period:;2001-01-01;to;2001-12-31"."""
    filled = row.filled()
    return filled[0].endswith(":") and not (
        len(filled) > 1 and all(c.endswith(":") for c in filled)
    )


def _is_format_row(row: _Row) -> bool:
    formats = sum(bool(_RDB_FORMAT.fullmatch(cell)) for cell in row.filled())
    return formats > max(1, len(row.filled()) / 2) and not any(map(is_date, row.cells))


def _is_units_row(row: _Row, date: int) -> bool:
    cells = [cell for cell in row.filled(but=date) if cell.strip("()[]") not in ("-", "–")]
    if not cells:
        return bool(row.filled(but=date))
    if vocabulary.row_label(row.at(date) or row.at(0)) == "units":
        return True
    units = sum(map(is_unit, cells))
    # Beside a name for the dates, a cell such as "cfs" is itself a column's name.
    return units > 0 and (not vocabulary.names_dates(row.at(date)) or units == len(cells))


def _is_written(name: str, cell: str) -> bool:
    return is_date(cell, vocabulary.allows_serials(vocabulary.key(name)))


def _under_date_name(
    rows: list[_Row],
    names_dates: Callable[[str], bool] = vocabulary.names_dates,
    is_dated: Callable[[str, str], bool] = _is_written,
) -> tuple[int, int, int] | None:
    """A row that names a column of dates, that column, and the first row with a date."""
    for top, row in enumerate(rows):
        if len(row.filled()) < 2 or _is_fact(row):
            continue
        keys = [vocabulary.key(cell) for cell in row.cells]
        parts = vocabulary.date_parts(keys) or vocabulary.year_and_day(keys)
        named = [k for k, cell in enumerate(row.cells) if names_dates(cell)]
        if not (parts or named) or any(map(is_date, row.cells)):
            continue
        for first, below in enumerate(rows[top + 1 :], top + 1):
            if _is_fact(below):
                continue
            if parts and re.fullmatch(r"\d{4}(\.0)?", below.at(parts[0])):
                return top, parts[0], first
            for column in named:
                if is_dated(row.cells[column], below.at(column)):
                    return top, column, first
    return None


def _holds_names(row: _Row, top: _Row, date: int) -> bool:
    """Whether a row between a title and the data is the header, and not a row that explains it."""
    cell = row.at(date)
    is_pattern = re.search("(?i)yy|jj|aaaa", cell) and not vocabulary.names_dates(cell)
    if is_pattern or not cell or not row.filled(but=date) or any(map(is_number, row.cells)):
        return False
    return not (
        _is_units_row(row, date)
        or _is_format_row(row)
        or vocabulary.row_label(cell)
        or (vocabulary.row_label(row.at(0)) and len(row.filled()) < len(top.filled()))
        or _is_fact(row)
    )


def _after_a_mark(rows: list[_Row]) -> tuple[int, int, int] | None:
    """A heading may hold dated lists of its own, as those of Austria's eHYD do."""
    for mark, (row, below) in enumerate(zip(rows, rows[1:], strict=False)):
        if _VALUES_FOLLOW.fullmatch(" ".join(row.filled())) and is_date(below.at(0)):
            return (-1, 0, mark + 1) if any(map(_is_fact, rows[:mark])) else None
    return None


def _by_name(rows: list[_Row], *tests: Any) -> tuple[int, int, int] | None:
    if not (found := _under_date_name(rows, *tests)):
        return None
    top, date, first = found
    lower = (k for k in range(first - 1, top, -1) if _holds_names(rows[k], rows[top], date))
    return next(lower, top), date, first


def _by_content(rows: list[_Row]) -> tuple[int, int, int] | None:
    for first, row in enumerate(rows):
        dates = [k for k, cell in enumerate(row.cells) if is_date(cell)]
        if dates and not _is_fact(row) and any(is_number(c) and not is_date(c) for c in row.cells):
            date = dates[0]
            while first and is_date(rows[first - 1].at(date)) and not _is_fact(rows[first - 1]):
                first -= 1
            return _header_above(rows, first, date), date, first
    return None


def _header_rows(rows: list[_Row], asked: str | None) -> tuple[int, int, int] | None:
    """The header's row (-1 if there is none), the column of dates, and the first row of data."""
    return (
        _after_a_mark(rows)
        or _by_name(rows)
        or _by_content(rows)
        or _unnamed_parts(rows)
        or _by_name(rows, lambda name: is_day_number(name, "40000"), is_day_number)
        or _by_name(rows, lambda name: name == asked, lambda _, cell: is_date(cell, True))
    )


def _under_row(rows: list[_Row], number: int, reading: Reading) -> tuple[int, int, int] | None:
    """As `_header_rows`, for a header in the row that a layout gives."""
    header = next((k for k, row in enumerate(rows) if row.end == number), -1)
    listed = reading.layout.columns
    if number and (
        header < 0 or listed and listed.keys().isdisjoint(map(clean, rows[header].cells))
    ):
        return None
    for first in range(header + 1, len(rows)):
        cells = rows[first].cells
        dated = [k for k, cell in enumerate(cells) if is_date(cell)]
        if dated := dated or [k for k, cell in enumerate(cells) if re.match(r"\d{4,5}\b", cell)]:
            return header, dated[0], first
    return None


def _header_above(rows: list[_Row], first: int, date: int) -> int:
    header = first - 1
    while header > 0 and (
        _is_units_row(rows[header], date)
        or _is_format_row(rows[header])
        or (vocabulary.row_label(rows[header].at(date)) and len(rows[header - 1].filled()) > 1)
    ):
        header -= 1
    if header < 0 or not rows[header].filled(but=date):
        return -1
    return (
        -1
        if _is_fact(rows[header]) and not vocabulary.names_dates(rows[header].at(date))
        else header
    )


def _unnamed_parts(rows: list[_Row]) -> tuple[int, int, int] | None:
    """Where year, month and day stand apart, the column of years is that of the dates."""
    for date in range(min(len(rows[-1].cells) - 2, 10) if rows else 0):
        fits = [
            bool(_DATE_IN_PARTS.fullmatch(" ".join(row.cells[date : date + 3]))) for row in rows
        ]
        if True in fits and all(fits[fits.index(True) : -1]):
            return _header_above(rows, fits.index(True), date), date, fits.index(True)
    return None


def _commented_header(lines: list[str], first: _Row, delimiter: str) -> list[str] | None:
    """The names in a header written as a comment."""
    above = lines[first.end - 2] if first.end > 1 else ""
    if above.startswith(("#", '"#"')):
        for line in (above.removeprefix("#"), above):
            for row in _split([line], delimiter):
                if len(row.cells) == len(first.cells) and any(
                    map(vocabulary.names_dates, row.cells)
                ):
                    return row.cells
    return None


def _unnamed_cells(table: Table) -> dict[int, str]:
    """Numbers beyond the last name mean that a row was split in the wrong places."""
    named, faults = max((k for k, name in enumerate(table.names) if name), default=0), {}
    cause = ", or quote numbers that hold a comma" if table.delimiter == "," else ""
    for column in range(named + 1, len(table.names)):
        cells, firsts = table.cells[column], table.cells[0]
        for row, cell in as_text(cells[cells != ""]).items():
            if is_number(cell) and not is_comment(str(firsts[row])):
                faults[row] = (
                    f"row {row} has a number ({quoted([cell])}) beyond the last named column. "
                    f"Name the column{cause}."
                )
    return faults


def _is_aligned(row: _Row, names: list[str], date: int) -> bool:
    """Whether a row above the header speaks of each column, and not of the whole table."""
    is_pair = row.at(0) and len(row.filled()) <= 2 < sum(map(bool, names)) and bool(row.at(1))
    return len(row.cells) > 1 and not (is_pair or _is_fact(row) and len(row.filled()) <= 2)


def _under_names(row: _Row, names: list[str], date: int) -> list[str]:
    """Names such as Value and Flag, joined to the quantity that stands over them.

    A name that is repeated under each quantity is such a one, whatever it is.
    """
    joined, over, counts = [], "", Counter(names)
    for k, name in enumerate(names):
        over = "" if k == date else row.at(k) or over
        is_bare = _UNDER_A_NAME.fullmatch(vocabulary.key(name)) or (
            name and counts[name] > 1 and not vocabulary.is_quantity(name)
        )
        is_value = vocabulary.VALUE.fullmatch(vocabulary.key(name))
        # The unit is that of the values, and not of their flags.
        is_flag = not vocabulary.COMPANIONS["remarks"].isdisjoint(vocabulary.words(name))
        whole = over if is_value else f"{split_name(over)[0] if is_flag else over} {name}"
        joined.append(whole if is_bare and over else name)
    return joined


def _with_date_parts(names: list[str], date: int, reading: Reading) -> list[str]:
    """Name the columns that hold a year, a month and a day, if their own names do not."""
    keys = [vocabulary.key(name) for name in names]
    if vocabulary.date_parts(keys) or len(names) < date + 3:
        return names
    if re.search("water|wy|hydro", keys[date]):
        raise reading.error(f"{names[date]!r} is not the calendar year. Add a column of dates.")
    (reading.warn if len(names) > 6 and not reading.is_fixed else reading.note)(
        f"{quoted(names[date : date + 3])} of the {reading.kind} file were read as the calendar "
        "year, month and day.",
        "column_assumed",
    )
    return [*names[:date], "year", "month", "day", *names[date + 3 :]]


@dataclass
class _Head:
    """What the rows round the header say of the columns."""

    names: list[str]
    #: The number of lines before the data.
    start: int
    titles: list[_Row]
    units: dict[int, str] = field(default_factory=dict)
    limits: dict[str, list[str]] = field(default_factory=dict)
    is_rdb: bool = False

    def takes_above(self, row: _Row, date: int, is_next: bool) -> bool:
        """Take in a row of limits, of units or of the quantities' names, and refuse a title."""
        own, first = row.at(date), row.at(date) or row.at(0)
        label = vocabulary.row_label(first)
        if not _is_aligned(row, self.names, date):
            return False
        if label == "limits":
            self.limits[first] = row.cells
            return True
        is_marked = label or not own or is_next and all(map(is_unit, row.filled(but=date)))
        if not self.units and _is_units_row(row, date) and is_marked:
            self.units = dict(enumerate(row.cells))
            return True
        named = list(filter(None, self.names))
        is_over = vocabulary.names_dates(own) and len(set(named)) < len(named)
        if own and not (is_over or vocabulary.PARAMETER.fullmatch(vocabulary.key(own))):
            return False
        names, self.names = self.names, _under_names(row, self.names, date)
        return names != self.names

    def takes_below(self, row: _Row, date: int) -> bool:
        """Take in a row of formats, of units, or with the rest of the names."""
        is_units = _is_units_row(row, date)
        if _is_format_row(row):
            self.is_rdb = True
        elif not self.units and is_units and not _is_fact(row):
            self.units = dict(enumerate(row.cells))
        elif (
            row.at(date)
            or any(map(is_number, row.cells))
            or is_units
            or vocabulary.row_label(row.at(0))
        ):
            return False  # `undated` accounts for it, as for any other row without a date.
        else:
            pairs = zip_longest(self.names, row.cells, fillvalue="")
            self.names = [" ".join(pair) for pair in pairs]
        self.start = row.end
        return True


def _head(rows: list[_Row], header: int, date: int, first: int) -> _Head:
    head = _Head(rows[header].cells, rows[header].end, rows[:header])
    for row in reversed(head.titles[-10:]):
        if head.takes_above(row, date, row is rows[header - 1]):
            head.titles.remove(row)
    for row in rows[header + 1 : first]:
        if not head.takes_below(row, date):
            break
    if date and rows[first].cells[0] == "1" and len(rows[first].cells) == len(head.names) + 1:
        head.names = ["", *head.names]  # R gives its row numbers no name.
    return head


def _placed(
    rows: list[_Row], lines: list[str], delimiter: str, reading: Reading
) -> tuple[tuple[int, int, int], list[str] | None, int] | None:
    """`_header_rows`, the names in a header that is a comment, and the header's line."""
    wanted = reading.layout.settings.get("header_row")
    if found := _header_rows(rows, reading.date_column):
        header, date, first = found
        commented = _commented_header(lines, rows[first], delimiter)
        if commented and header >= 0 and len(rows[header].filled()) == 1:
            header = -1  # A logger's title stands above a header whose first column is "#".
        line = rows[header].end if header >= 0 else (rows[first].end - 1) * bool(commented)
        if wanted in (None, line):
            return (header, date, first), commented, line
    found = None if wanted is None else _under_row(rows, wanted, reading)
    return found and (found, None, wanted or 0)


def _build(
    text: str, lines: list[str], delimiter: str, reading: Reading, skip: int
) -> Table | None:
    is_skipped = reading.skips(np.arange(len(lines)) + skip + 1)
    shown = ["\n" if out or is_comment(x) else x for x, out in zip(lines, is_skipped, strict=True)]
    rows = _split(shown, delimiter)
    check_cells(len(rows), max((len(row.cells) for row in rows), default=0), reading)
    if not (placed := _placed(rows, lines, delimiter, reading)):
        return None
    (header, date, first), commented, line = placed
    width = max(len(row.cells) for row in rows[header if header >= 0 else first :])
    if header < 0:
        names = commented or [f"column {k + 1}" for k in range(width)]
        head = _Head(names, rows[first].end - 1, rows[:first])
    else:
        head = _head(rows, header, date, first)
    if _DATE_IN_PARTS.fullmatch(" ".join(rows[first].cells[date : date + 3])):
        head.names = _with_date_parts(head.names, date, reading)
    table = _with_cells(head, text, lines[: head.start], delimiter, width, reading, skip)
    table.header_row, table.faults = line, _unnamed_cells(table)
    return table


def _with_cells(
    head: _Head,
    text: str,
    above: list[str],
    delimiter: str,
    width: int,
    reading: Reading,
    skip: int,
) -> Table:
    # RDB has no quoting, and its comments from the laboratory may hold quotation marks.
    is_bare = head.is_rdb and delimiter == "\t" and '"' not in above[-1]
    place, quoting = sum(map(len, above)), csv.QUOTE_NONE if is_bare else 0
    cells, clocks, texts = read_cells(
        text, place, delimiter, width, quoting, reading, head.start + skip
    )
    names = [clean(name) for name in head.names] + [""] * (cells.shape[1] - len(head.names))
    return Table(
        names,
        cells,
        head.units,
        [" ".join(row.filled()) for row in head.titles],
        [line.strip('"#\n\t,; ') for line in above if is_comment(line)],
        delimiter,
        "RDB" if head.is_rdb else "",
        {label: row + [""] * (len(names) - len(row)) for label, row in head.limits.items()},
        clocks=clocks,
        texts=texts,
    )


def find_table(
    text: str, reading: Reading, delimiters: str = "\t;|, ", skip: int = 0
) -> Table | None:
    """The dated table in a text, if there is one. ``skip`` lines of the file come before it."""
    lines = head_lines(text)
    for delimiter in delimiters:
        if any(delimiter in line for line in lines):
            table = _build(text, lines, delimiter, reading, skip)
            if table is not None:
                return table
    return None
