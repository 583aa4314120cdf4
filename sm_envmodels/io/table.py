"""Finding the table in a text: its separator, its header and its rows."""

import csv
import re
import unicodedata
from dataclasses import dataclass, field, replace
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.io import vocabulary
from sm_envmodels.io.cells import as_text, read_cells
from sm_envmodels.io.dates import is_date
from sm_envmodels.io.numbers import BLANKS, is_number
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.units import is_unit

#: The header is looked for in this many lines, not counting comments.
HEAD_LINES = 200

_LINE = re.compile(r".+\n?|\n")
_RDB_FORMAT = re.compile(r"(?:\d+[sdn])+", re.IGNORECASE)


@dataclass
class Table:
    """Cells as text. Columns are numbered from 0, and rows as a spreadsheet shows them."""

    names: list[str]
    cells: pd.DataFrame
    #: Units given apart from the names, by column.
    units: dict[int, str] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    delimiter: str = "\t"
    is_rdb: bool = False

    def __post_init__(self) -> None:
        self.keys = [vocabulary.key(name) for name in self.names]

    def find(self, *keys: str) -> int | None:
        """The column of the first of these names that the table has."""
        return next((self.keys.index(key) for key in keys if key in self.keys), None)

    def text(self, *keys: str) -> pd.Series:
        """The trimmed cells of a column, all blank if the table lacks it."""
        column = self.find(*keys)
        if column is None:
            return pd.Series("", self.cells.index, object)
        return trimmed(self.cells[column])

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all along a column."""
        cells = self.cells[column]
        spread = as_text(cells.iloc[:: len(cells) // 100 + 1])
        filled = _filled(spread.tolist())
        if len(filled) < 10 and len(spread) < len(cells):
            rare = cells[cells.to_numpy() != ""] if cells.dtype == object else cells.dropna()
            filled = _filled(as_text(rare.iloc[:: len(rare) // 200 + 1]).tolist())
        return filled

    def labels(self, column: int) -> list[str]:
        """The distinct texts in a column."""
        cells = self.cells[column]
        if cells.dtype == object:
            # Labels come in long runs, and finding where they change is quicker than hashing.
            texts = cells.to_numpy()
            cells = cells[np.r_[True, texts[1:] != texts[:-1]][: len(texts)]]
        return [text for text in trimmed(cells).unique() if text]

    def rows(self, kept: Array | pd.Series) -> "Table":
        return self if kept.all() else replace(self, cells=self.cells[np.asarray(kept)])


def _filled(cells: list[str]) -> list[str]:
    return [text for text in map(str.strip, cells) if text.lower() not in BLANKS]


def _clean(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _form(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def trimmed(cells: pd.Series) -> pd.Series:
    """Cells without stray spaces, and with one spelling for texts that differ only in form."""
    codes, values = cells.factorize(use_na_sentinel=False)
    distinct = as_text(pd.Series(values, dtype=cells.dtype))
    spellings: dict[str, str] = {}
    texts = [spellings.setdefault(_form(text), text) for text in map(_clean, distinct)]
    return pd.Series(np.array(texts, object)[codes], cells.index, object)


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


def _is_format_row(row: _Row) -> bool:
    return len(row.filled()) > 1 and all(map(_RDB_FORMAT.fullmatch, row.filled()))


def _is_units_row(row: _Row, date: int) -> bool:
    cells = [cell for cell in row.filled(but=date) if cell.strip("()[]") not in ("-", "–")]
    if not cells:
        return bool(row.filled(but=date))
    units = sum(map(is_unit, cells))
    # Beside a name for the dates, a cell such as "cfs" is itself a column's name.
    return units > 0 and (not vocabulary.names_dates(row.at(date)) or units == len(cells))


def _under_date_name(rows: list[_Row]) -> tuple[int, int, int] | None:
    """A row that names a column of dates, that column, and the first row with a date."""
    for top, row in enumerate(rows):
        if len(row.filled()) < 2:
            continue
        keys = [vocabulary.key(cell) for cell in row.cells]
        parts = vocabulary.date_parts(keys)
        named = [k for k, cell in enumerate(row.cells) if vocabulary.names_dates(cell)]
        if not (parts or named) or any(map(is_date, row.cells)):
            continue
        for first, below in enumerate(rows[top + 1 :], top + 1):
            if parts and re.fullmatch(r"\d{4}(\.0)?", below.at(parts[0])):
                return top, parts[0], first
            for column in named:
                if is_date(below.at(column), vocabulary.allows_serials(keys[column])):
                    return top, column, first
    return None


def _holds_names(row: _Row, date: int) -> bool:
    """Whether a row between a title and the data is the header, and not a row that explains it."""
    cell = row.at(date)
    is_pattern = re.search("(?i)yy|jj|aaaa", cell) and not vocabulary.names_dates(cell)
    if is_pattern or not cell or not row.filled(but=date) or any(map(is_number, row.cells)):
        return False
    return not (_is_units_row(row, date) or _is_format_row(row))


def _header_rows(rows: list[_Row]) -> tuple[int, int, int] | None:
    """The header's row (-1 if there is none), the column of dates, and the first row of data."""
    if found := _under_date_name(rows):
        top, date, first = found
        lower = (k for k in range(first - 1, top, -1) if _holds_names(rows[k], date))
        return next(lower, top), date, first
    for first, row in enumerate(rows):
        dates = [k for k, cell in enumerate(row.cells) if is_date(cell)]
        if dates and any(is_number(cell) and not is_date(cell) for cell in row.cells):
            date = dates[0]
            while first and is_date(rows[first - 1].at(date)):
                first -= 1
            header = first - 1
            while header > 0 and (
                _is_units_row(rows[header], date) or _is_format_row(rows[header])
            ):
                header -= 1
            is_title = header >= 0 and not rows[header].filled(but=date)
            return -1 if is_title else header, date, first
    return None


def _commented_header(lines: list[str], first: _Row, delimiter: str) -> list[str] | None:
    """The names in a header written as a comment."""
    above = lines[first.end - 2] if first.end > 1 else ""
    if above.startswith("#"):
        for line in (above[1:], above):
            for row in _split([line], delimiter):
                if len(row.cells) == len(first.cells) and any(
                    map(vocabulary.names_dates, row.cells)
                ):
                    return row.cells
    return None


def _unnamed_cells(table: Table, reading: Reading) -> None:
    """Numbers beyond the last name mean that a row was split in the wrong places."""
    named = max((k for k, name in enumerate(table.names) if name), default=0)
    for column in range(named + 1, len(table.names)):
        cells = table.cells[column]
        for row, cell in as_text(cells[cells != ""]).items():
            if is_number(cell) and not is_comment(str(table.cells.at[row, 0])):
                cause = "Name the column, or quote numbers that hold a comma"
                raise reading.error(
                    f"row {row} has a number ({quoted([cell])}) beyond the last named column. "
                    f"{cause if table.delimiter == ',' else 'Name the column'}."
                )


def _build(
    text: str, lines: list[str], delimiter: str, reading: Reading, skip: int
) -> Table | None:
    rows = _split(["\n" if is_comment(line) else line for line in lines], delimiter)
    found = _header_rows(rows)
    if found is None:
        return None
    header, date, first = found
    width = max(len(row.cells) for row in rows[header if header >= 0 else first :])
    titles = [" ".join(row.filled()) for row in rows[: header if header >= 0 else first]]
    units: dict[int, str] = {}
    is_rdb = False
    if header < 0:
        start = rows[first].end - 1
        names = _commented_header(lines, rows[first], delimiter)
        names = names or [f"column {k + 1}" for k in range(width)]
    else:
        names, start = rows[header].cells, rows[header].end
        if header and _is_units_row(rows[header - 1], date) and len(rows[header - 1].cells) > 1:
            units, titles = dict(enumerate(rows[header - 1].cells)), titles[:-1]
        for row in rows[header + 1 : first]:
            if _is_format_row(row):
                is_rdb = True
            elif _is_units_row(row, date):
                units = dict(enumerate(row.cells))
            elif row.at(date) or any(map(is_number, row.cells)):
                break
            else:
                names = [" ".join(pair) for pair in zip_longest(names, row.cells, fillvalue="")]
            start = row.end
        if date and rows[first].cells[0] == "1" and len(rows[first].cells) == len(names) + 1:
            names = ["", *names]  # R gives its row numbers no name.
    body = text[sum(map(len, lines[:start])) :]
    # RDB has no quoting, and its comments from the laboratory may hold quotation marks.
    is_bare = is_rdb and delimiter == "\t" and '"' not in lines[start - 1]
    cells = read_cells(body, delimiter, width, csv.QUOTE_NONE if is_bare else 0, reading)
    cells.index += start + skip
    names = [_clean(name) for name in names] + [""] * (cells.shape[1] - len(names))
    comments = [line.strip('"#\n\t,; ') for line in lines[:start] if is_comment(line)]
    table = Table(names, cells, units, titles, comments, delimiter, is_rdb)
    _unnamed_cells(table, reading)
    return table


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
