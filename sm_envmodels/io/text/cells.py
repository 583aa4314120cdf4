"""The rows of a text as a frame of cells, by pandas' compiled parser.

Cells are text, with ``""`` for a blank. In a long record, making a string for each would take most
of the time and memory. There, repeated texts become categories, a gauge's numbers become floats,
and time stamps become a category of days and one of clocks. `as_text` spells any of them out.
"""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text import source
from sm_envmodels.io.text.dates import is_date
from sm_envmodels.io.text.numbers import proven_marks

#: Columns get their own types from this many lines on.
LONG_RECORD = 50_000

_PROBES = 1000
#: The type of a category whose texts each fit in one word of memory.
_SHORT = "S8"
_PACKED_STAMP = re.compile(r"\d{8}[T/_ ]?\d{4}(?:\d\d)?")
_NO_NUMBER = ["", "NA", "NaN"]
_LONGEST_CELL = 16_000_000


class _Coded(NamedTuple):
    """Part of a column, as some texts and which of them each row has."""

    which: Array
    texts: Any


class Cells(NamedTuple):
    """The rows, and by column what a long record keeps beside them."""

    frame: pd.DataFrame
    #: The clocks that were cut from time stamps.
    clocks: dict[int, pd.Series]
    #: The texts among floats, by row. The frame has infinity in their places.
    texts: dict[int, pd.Series]


def as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype == object:
        return cells
    if isinstance(cells.dtype, pd.CategoricalDtype):
        texts = cells.cat.categories.to_numpy(object)
        return pd.Series(texts[cells.array.codes], cells.index, object, copy=False)
    if cells.dtype.kind == "f" and len(cells) > 1000:
        which, distinct = pd.factorize(cells)
        if 2 * len(distinct) < len(cells):
            texts = np.array([*as_text(pd.Series(distinct)), ""], object)
            return pd.Series(texts[which], cells.index, object)
    spelled = [
        str(cell).removesuffix(".0") if cells.dtype.kind == "f" else str(cell) for cell in cells
    ]
    return pd.Series(spelled, cells.index, object).mask(cells.isna(), "")


def with_texts(cells: pd.Series, texts: dict[int, pd.Series]) -> pd.Series:
    """Part of a table's column as text, with the texts that stood among its floats."""
    spelled = as_text(cells)
    if cells.dtype.kind != "f" or cells.name not in texts:
        return spelled
    own = texts[cells.name].reindex(cells.index)
    return spelled.mask(own.notna(), own)


def _number(marks: str) -> re.Pattern[str]:
    return re.compile(rf"-?(?!0\d|\d{{15}})\d+(?:[{marks}]\d+)?(?:[eE][+-]?\d+)?")


def _column_types(
    text: str, start: int, delimiter: str, width: int, reading: Reading
) -> tuple[list[Any], str]:
    """Each column's type and the decimal mark, judged by lines from all along the text."""
    step = (len(text) - start) // _PROBES + 1
    ends = dict.fromkeys(text.find("\n", k) + 1 for k in range(start, len(text), step))
    lines = (text[end : text.find("\n", end)][:100_000] for end in ends if end)
    split = (next(csv.reader([x], delimiter=delimiter, skipinitialspace=True), []) for x in lines)
    rows = [row for row in split if len(row) <= width]
    columns = [[c for row in rows if k < len(row) and (c := row[k].strip())] for k in range(width)]
    marks = [reading.decimal] if reading.decimal else proven_marks(sum(columns, []))
    if not marks and delimiter != ";":
        marks = ["."]
    number = _number("".join(marks) or ".")

    def kind(cells: list[str]) -> Any:
        timed = sum(
            is_date(c) and bool(c.find(":") > 6 or _PACKED_STAMP.fullmatch(c)) for c in cells[::10]
        )
        if 20 * timed > len(cells):
            return f"S{8 * (max(map(len, cells)) // 8 + 1)}"  # Bytes make no Python objects.
        if 2 * len(set(cells)) <= len(cells) or 2 * len(cells) < len(rows) or is_date(cells[0]):
            return _SHORT if max(map(len, cells)) < 8 else "category"
        is_plain = reading.kind == "flow" and len(marks) == 1
        others = {cell for cell in cells if not number.fullmatch(cell)}
        return float if is_plain and len(others) <= min(5, len(cells) // 4) else object

    return [kind(cells) if cells else _SHORT for cells in columns], (marks or ["."])[0]


def _is_bytes(kind: Any) -> bool:
    return isinstance(kind, str) and kind.startswith("S")


def _is_cut_short(cells: Array, kind: Any) -> bool:
    return _is_bytes(kind) and bool(cells.view("u1")[cells.itemsize - 1 :: cells.itemsize].any())


def _parse(piece: str, delimiter: str, quoting: int, types: list[Any], mark: str) -> list[Array]:
    """The columns of some whole rows."""
    types = [object if kind == "category" else kind for kind in types]
    # pandas takes the number of columns from the first row.
    content = f"{delimiter.join('0' * len(types))}\n{piece}".encode(errors="replace")
    frame = pd.read_csv(
        io.BytesIO(content),
        sep=r"\s+" if delimiter == " " else delimiter,
        header=None,
        dtype=object if set(types) == {object} else dict(enumerate(types)),
        decimal=mark if float in types else ".",
        na_filter=float in types,
        na_values={k: _NO_NUMBER for k, kind in enumerate(types) if kind is float},
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        quoting=quoting,
        low_memory=False,
    )
    columns = (column.to_numpy()[1:] for _, column in frame.items())
    # Some versions of pandas give bytes as objects.
    return [
        np.ascontiguousarray(c, t) if _is_bytes(t) else c
        for c, t in zip(columns, types, strict=True)
    ]


def _columns(
    piece: str, delimiter: str, quoting: int, types: list[Any], mark: str, reading: Reading
) -> list[Array]:
    """As `_parse`, for rows that may be longer than the header or not of their columns' types."""
    try:
        columns = _parse(piece, delimiter, quoting, types, mark)
        cut = [k for k, kind in enumerate(types) if _is_cut_short(columns[k], kind)]
        if not cut:
            return columns
        for k in cut:  # The later pieces are spared a second try.
            types[k] = "category" if types[k] == _SHORT else types[k]
        width = len(types)
    except pd.errors.ParserError:
        separator = None if delimiter == " " else delimiter
        width = max(len(types), *(len(line.split(separator)) for line in piece.split("\n")))
        source.check_cells(piece.count("\n"), width, reading)
    except ValueError:  # A code such as Ice stands among the numbers.
        if float not in types:
            raise
        types = [object if kind is float else kind for kind in types]
        return _columns(piece, delimiter, quoting, types, mark, reading)
    return _parse(piece, delimiter, quoting, [object] * width, mark)


def _parts(text: str, start: int, parse: Any, reading: Reading) -> Iterator[list[Any]]:
    """The columns of each piece of a text, since the parser needs many times a piece's memory."""
    end = start
    while True:
        end = text.find("\n", end + source.PIECE) + 1 or len(text)
        try:
            yield parse(text[start:end])
            start = end
        except pd.errors.ParserError as error:  # The piece may end inside a quoted cell.
            if end == len(text) or end - start > _LONGEST_CELL:
                raise reading.error(
                    f"a quotation mark is never closed ({error}). Remove it."
                ) from error
        if end == len(text):
            return


def _alike(keys: Iterable[Array], count: int) -> tuple[Array, Array]:
    """A code for each row's whole numbers, and a row of each code."""
    codes = np.zeros(count, np.int64)
    for key in keys:
        if (key != key[:1]).any():
            own, distinct = pd.factorize(key)
            codes = pd.factorize(codes * len(distinct) + own)[0] if codes.any() else own
    rows = np.zeros(codes.max(initial=-1) + 1, int)
    rows[codes] = np.arange(count)
    return codes.astype(np.min_scalar_type(len(rows))), rows


def _coded(cells: Array) -> _Coded:
    if cells.dtype != object:
        which, rows = _alike([cells.view(np.uint64)], len(cells))
        return _Coded(which, [text.decode() for text in cells[rows].tolist()])
    # The parser makes each distinct text only once, and addresses are quicker to compare.
    which, rows = _alike([np.frombuffer(cells.tobytes(), np.intp)], len(cells))
    return _Coded(which, cells[rows])


def _days_and_clocks(stamps: Array) -> list[_Coded]:
    """Time stamps cut where their time of day begins. Any other text counts as a day."""
    if stamps.dtype == object:
        stamps = np.array([cell[:300].encode() for cell in stamps], "S")
    size, count = max(-(-stamps.itemsize // 8) * 8, 16), len(stamps)
    stamps = np.asarray(stamps, f"S{size}")
    letters, colon = stamps.view(np.uint8).reshape(count, size), stamps[count // 2].find(b":")

    def is_digit(places: Any) -> Array:
        return letters[places] - ord("0") < 10

    if (
        colon > 6
        and (letters[:, colon] == ord(":")).all()
        and (letters[:, colon - 3] != ord(":")).all()
    ):
        cuts = np.array([colon - 2])
    else:
        colons = (letters == ord(":")).argmax(axis=1)
        is_timed = (colons > 6) & is_digit((np.arange(count), colons - 1))
        is_packed = is_digit(np.s_[:, :8]).all(axis=1) & is_digit(np.s_[:, 11])
        cuts = np.select([is_timed & (letters[:, 0] != ord("#")), is_packed], [colons - 2, 8], size)
    # The bytes are compared eight at a time, with those of the other part blanked.
    before = (255 * np.tri(size + 1, size, -1, np.uint8)).view(np.uint64)[cuts]
    words, parts = letters.view(np.uint64), []
    for masks in (before, ~before):
        own = [word & mask for word, mask in zip(words.T, masks.T, strict=True) if mask.any()]
        which, rows = _alike(own, count)
        kept = (words[rows] & masks[rows % len(masks)]).view(f"S{size}").ravel()
        parts.append(_Coded(which, [text.strip(b"\0").decode() for text in kept.tolist()]))
    return parts


def _floats(cells: Array, mark: str) -> tuple[Array, pd.Series]:
    """The numbers in some cells, and the other texts by their places."""
    which, texts = _coded(cells)
    is_number = np.array([bool(match) for match in map(_number(mark).fullmatch, texts)], bool)
    values = np.where(np.isin(texts, _NO_NUMBER), np.nan, np.inf)
    values[is_number] = [float(text.replace(mark, ".")) for text in texts[is_number]]
    places = np.flatnonzero(np.isinf(values := values[which]))
    return values, pd.Series(cells[places], places, object)


def _joined(parts: list[Any]) -> Any:
    if not any(isinstance(part, _Coded) for part in parts):
        return np.concatenate(parts)
    known: dict[str, int] = {}
    for k, part in enumerate(parts):
        codes = [known.setdefault(text, len(known)) for text in part.texts]
        parts[k] = np.array(codes, np.min_scalar_type(-len(known) - 1))[part.which]
    return pd.Categorical.from_codes(np.concatenate(parts), pd.Index(list(known), object))


def _check_quotes(columns: list[Any], delimiter: str, reading: Reading) -> None:
    """Two stray quotation marks, such as ditto marks, would hide the rows between them."""
    for column in columns:
        is_coded = isinstance(column, pd.Categorical)
        for cell in column.categories if is_coded else column if column.dtype == object else ():
            for line in cell.split("\n")[1:] if "\n" in cell else ():
                fields = line.split(delimiter)
                if len(fields) >= max(len(columns) - 1, 2) and any(map(is_date, fields)):
                    raise reading.error(
                        f"a stray quotation mark comes before the row {line[:80]!r}. Remove it."
                    )


def read_cells(
    text: str, start: int, delimiter: str, width: int, quoting: int, reading: Reading, above: int
) -> Cells:
    """Every row of a text from a place on, which has ``above`` rows before it."""
    lines = text.count("\n", start) + (not text.endswith("\n"))
    source.check_cells(lines, width, reading)
    types, mark = [object] * width, "."
    if lines >= LONG_RECORD:
        types, mark = _column_types(text, start, delimiter, width, reading)
    parts, clocks, texts, row = [], defaultdict(list), defaultdict(list), above + 1

    def parse(piece: str) -> list[Any]:
        return _columns(piece, delimiter, quoting, types, mark, reading)

    for part in _parts(text, start, parse, reading):
        source.check_cells(lines, len(part), reading)
        count = len(part[0])
        for k, kind in enumerate(types):
            if kind in ("category", _SHORT):
                part[k] = _coded(part[k])
            elif _is_bytes(kind):
                part[k], clock = _days_and_clocks(part[k])
                clocks[k].append(clock)
            elif kind is float and part[k].dtype == object:
                part[k], others = _floats(part[k], mark)
                texts[k].append(others.set_axis(others.index + row))
        parts.append((count, dict(enumerate(part))))
        row += count
    # Only some pieces may have rows longer than the header.
    columns = [
        _joined([part.pop(k) if k in part else np.full(n, "", object) for n, part in parts])
        for k in range(max(len(part) for _, part in parts))
    ]
    if float in types:
        reading.marks.add(mark)
    if mark == "," and float in types:
        reading.note(f"Numbers in the {reading.kind} file have decimal commas.")
    if len(rows := pd.RangeIndex(above + 1, row)) < lines:
        _check_quotes(columns, delimiter, reading)
    if lines < LONG_RECORD:
        return Cells(pd.DataFrame(np.array(columns, object).T, rows, dtype=object), {}, {})
    cells = {k: pd.Series(c, rows, c.dtype, copy=False) for k, c in enumerate(columns)}
    return Cells(
        pd.DataFrame(cells, copy=False),
        {k: pd.Series(_joined(own), rows) for k, own in clocks.items()},
        {k: pd.concat(own) for k, own in texts.items()},
    )
