"""The rows of a text as a frame of cells, by pandas' compiled parser.

Cells are text, with ``""`` for a blank. In a long record of flow, making a million strings would
take most of the time, so a column that is plainly dates or numbers is read as such. `as_text`
undoes that for any part of a column.
"""

import csv
import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.dates import is_date
from sm_envmodels.io.text.numbers import proven_marks
from sm_envmodels.io.text.source import check_cells

#: Columns get their own types from this many lines on.
LONG_RECORD = 50_000

_PROBES = 1000
_PIECE = 8_000_000
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(Z|[+-][\d:]+)?)?")


def as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype == object:
        return cells
    if cells.dtype.kind == "f" and len(cells) > 1000:
        which, distinct = pd.factorize(cells)
        if 2 * len(distinct) < len(cells):
            texts = np.array([*as_text(pd.Series(distinct)), ""], object)
            return pd.Series(texts[which], cells.index, object)
    spelled = [
        str(cell).removesuffix(".0") if cells.dtype.kind == "f" else str(cell) for cell in cells
    ]
    return pd.Series(spelled, cells.index, object).mask(cells.isna(), "")


def _parse(text: str, delimiter: str, quoting: int, **options: Any) -> pd.DataFrame:
    return pd.read_csv(
        io.BytesIO(text.encode(errors="replace")),
        sep=r"\s+" if delimiter == " " else delimiter,
        header=None,
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        quoting=quoting,
        **options,
    )


def _probed_columns(body: str, delimiter: str, width: int) -> list[list[str]]:
    """The filled cells of each column, in lines from all along the text."""
    ends = (body.find("\n", k) + 1 for k in range(0, len(body), len(body) // _PROBES + 1))
    probes = [body[end : body.find("\n", end)] for end in dict.fromkeys(ends)]
    rows = [row for probe in probes if len(row := probe.split(delimiter)) == width]
    return [[cell for row in rows if (cell := row[k].strip('" '))] for k in range(width)]


def _typed_cells(
    body: str, delimiter: str, width: int, quoting: int, lines: int, reading: Reading
) -> pd.DataFrame | None:
    """The cells in their columns' own types, or None if they need a closer look."""
    columns = _probed_columns(body, delimiter, width)
    marks = [reading.decimal] if reading.decimal else proven_marks(sum(columns, []))
    if not marks and delimiter != ";":
        marks = ["."]
    number = re.compile(rf"-?\d+(?:[{''.join(marks) or '.'}]\d+)?(?:[eE][+-]?\d+)?")
    types: dict[int, Any] = {}
    for k, cells in enumerate(columns):
        stamps = [_ISO_STAMP.fullmatch(cell) for cell in cells]
        if 2 * len(set(cells)) <= len(cells):
            types[k] = object  # pandas makes each distinct text only once.
        elif not all(stamps) or len({stamp[1] for stamp in stamps if stamp}) > 1:
            is_plain = len(marks) == 1 and all(map(number.fullmatch, cells))
            types[k] = float if is_plain else object
    dates = [k for k in range(width) if k not in types]
    for numbers in (float, object):
        floats = [k for k, kind in types.items() if kind is float is numbers]
        try:
            frame = _parse(
                body,
                delimiter,
                quoting,
                dtype={k: numbers if kind is float else kind for k, kind in types.items()},
                decimal=marks[0] if floats else ".",
                na_values={k: ["", "NA", "NaN"] for k in floats},
                parse_dates=dates,
                date_format="ISO8601",
            )
        except (ValueError, IndexError):
            continue  # A code such as Ice stands among the numbers, or the rows are ragged.
        if frame.shape != (lines, width) or any(frame[k].dtype.kind != "M" for k in dates):
            break
        if floats and marks == [","]:
            reading.note(f"Numbers in the {reading.kind} file have decimal commas.")
        return frame
    return None


def _check_quotes(cells: pd.DataFrame, delimiter: str, reading: Reading) -> None:
    """Two stray quotation marks, such as ditto marks, would hide the rows between them."""
    for cell in pd.unique(cells.to_numpy().ravel()):
        for line in cell.split("\n")[1:]:
            fields = line.split(delimiter)
            if len(fields) >= max(cells.shape[1] - 1, 2) and any(map(is_date, fields)):
                raise reading.error(f"a stray quotation mark comes before the row {line[:80]!r}.")


def _pieces(body: str, quoting: int) -> Iterator[str]:
    """A text in runs of whole rows, since the parser needs several times a text's own memory."""
    start = 0
    while start < len(body) or not start:
        end = body.find("\n", start + _PIECE) + 1 or len(body)
        quotes = 0 if quoting == csv.QUOTE_NONE else body.count('"', start, end)
        while quotes % 2 and end < len(body):
            after = body.find("\n", end) + 1 or len(body)
            quotes, end = quotes + body.count('"', end, after), after
        yield body[start:end]
        start = end or 1


def read_cells(
    body: str, delimiter: str, width: int, quoting: int, reading: Reading
) -> pd.DataFrame:
    """Every row of a text, numbered from 1, with short ones padded by blanks."""
    lines = body.count("\n") + (not body.endswith("\n"))
    check_cells(lines, width, reading)

    def padded(width: int) -> pd.DataFrame:
        check_cells(lines, width, reading)
        # pandas takes the number of columns from the first row.
        texts = (f"{delimiter.join('x' * width)}\n{piece}" for piece in _pieces(body, quoting))
        parts = [
            _parse(text, delimiter, quoting, dtype=object, low_memory=False).iloc[1:]
            for text in texts
        ]
        cells = parts[0] if len(parts) == 1 else pd.concat(parts)
        return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))

    if reading.kind == "flow" and lines >= LONG_RECORD and delimiter != " ":
        typed = _typed_cells(body, delimiter, width, quoting, lines, reading)
        if typed is not None:
            typed.index += 1
            return typed
    try:
        cells = padded(width)
    except pd.errors.ParserError:
        separator = None if delimiter == " " else delimiter
        try:
            cells = padded(max(width, *(len(line.split(separator)) for line in body.split("\n"))))
        except pd.errors.ParserError as error:
            raise reading.error(f"a quotation mark is never closed ({error}).") from error
    if len(cells) < lines:
        _check_quotes(cells, delimiter, reading)
    return cells
