"""A table of cells, whatever file or frame it came from."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.numbers import BLANK_CELLS
from sm_envmodels.io.options import OPEN, Reading
from sm_envmodels.io.text.cells import as_text, with_texts
from sm_envmodels.io.text.numbers import factorized


@lru_cache(maxsize=65536)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", name)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return tuple(
        re.findall(
            r"[^\W_]+",
            re.sub(
                r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][A-Z\d])(?=[A-Z][a-z]{3})", " ", plain
            ).casefold(),
        )
    )


def key(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(words(name))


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
    #: The format that found the table in a text of its own kind, such as "RDB".
    origin: str = ""
    #: Rows of detection limits beside the header, by their labels.
    limits: dict[str, list[str]] = field(default_factory=dict)
    #: What the user says that columns are, by column.
    declared: dict[int, str] = field(default_factory=dict)
    #: The columns of values that the user says a column goes with.
    owners: dict[int, list[int]] = field(default_factory=dict)
    #: In a long record, the clocks that were cut from a column's time stamps, by row.
    clocks: dict[int, pd.Series] = field(default_factory=dict)
    #: And the texts that stand among a column's floats, by row.
    texts: dict[int, pd.Series] = field(default_factory=dict)
    #: What is wrong with some rows. It matters only if they are read.
    faults: dict[int, str] = field(default_factory=dict)
    #: The row of the names, or 0 if there is none.
    header_row: int = 0
    #: What a layout calls the columns. An agency's have fixed meanings, and are not listed.
    heads: list[str] = field(default_factory=list)
    #: True where a layout has declared every column.
    is_fixed: bool = False
    #: The columns that say when each row was measured, by their roles.
    timing: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.keys = [key(name) for name in self.names]
        self._columns: dict[int, pd.Series] = {}
        self._samples: dict[int, list[str]] = {}

    def column(self, column: int) -> pd.Series:
        """A column as text, or as the numbers or times that it was read as."""
        if column not in self._columns:
            cells = self.cells[column]
            is_coded = isinstance(cells.dtype, pd.CategoricalDtype)
            self._columns[column] = as_text(cells) if is_coded else cells
        return self._columns[column]

    def _compact(self, column: int) -> pd.Series:
        return self.column(column) if len(self.cells) < 1000 else self.cells[column]

    def clock(self, column: int | None) -> pd.Series | None:
        if column is None or column not in self.clocks:
            return None
        clocks, rows = self.clocks[column], self.cells.index
        leading = clocks.iloc[: len(rows)]
        return leading if leading.index.equals(rows) else clocks.loc[rows]

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def declared_as(self, *roles: str) -> list[int]:
        return [column for column, role in self.declared.items() if role in roles]

    def record(
        self, columns: Iterable[int], role: str, reading: Reading, of: Iterable[int] = ()
    ) -> None:
        """Keep the role of these columns for a layout, unless they have one."""
        for column in columns:
            if self.heads and self.heads[column]:
                entry = reading.found.columns[self.heads[column]]
                entry.role = role if entry.role == OPEN else entry.role
                entry.of = list(dict.fromkeys([*entry.of, *(self.heads[k] for k in of)]))

    def find(self, *keys: str) -> int | None:
        """The column of the first of these names that the table has."""
        return next((self.keys.index(key) for key in keys if key in self.keys), None)

    def text(self, *keys: str) -> pd.Series:
        """The trimmed cells of a column, all blank if the table lacks it."""
        column = self.find(*keys)
        if column is None:
            return pd.Series("", self.cells.index, object)
        cells, clocks = self.cells[column], self.clock(column)
        cells = trimmed(with_texts(cells, self.texts) if column in self.texts else cells)
        return (
            cells if clocks is None else (cells + " " + as_text(clocks)).str.strip().astype(object)
        )

    def sample(self, column: int) -> list[str]:
        """Some filled cells from all along a column."""
        if column not in self._samples:
            cells = self._compact(column)
            values, step = (
                cells.to_numpy(object) if cells.dtype == object else None,
                len(cells) // 100 + 1,
            )
            filled = _filled(as_text(cells.iloc[::step]) if values is None else values[::step])
            if len(filled) < 10 and step > 1:
                rare = cells.dropna() if cells.dtype.kind in "fM" else cells[cells != ""]
                filled = _filled(as_text(rare.iloc[:: len(rare) // 200 + 1]))
            self._samples[column] = filled
        return self._samples[column]

    def has_blanks(self, column: int) -> bool:
        return any(
            text.strip().lower() in BLANK_CELLS
            for text in as_text(self._compact(column).drop_duplicates())
        )

    def labels(self, column: int) -> list[str]:
        """The distinct texts in a column."""
        cells = self._compact(column)
        texts = (
            cells.to_numpy()
            if cells.dtype == object
            else as_text(cells.drop_duplicates()).to_numpy()
        )
        # Labels come in long runs, and finding where they change is quicker than hashing.
        changes = texts[np.r_[True, texts[1:] != texts[:-1]][: len(texts)]]
        return [text for text in dict.fromkeys(_respelled(dict.fromkeys(changes))) if text]

    def rows(self, kept: Array | pd.Series) -> "Table":
        kept, count = np.asarray(kept), int(kept.sum())
        if count == len(kept):
            return self
        return replace(
            self, cells=self.cells.iloc[:count] if kept[:count].all() else self.cells[kept]
        )

    def without(self, columns: list[int]) -> "Table":
        """The table with these columns blank and nameless."""
        cells, names = self.cells.copy(deep=False), list(self.names)
        for column in columns:
            cells[column], names[column] = pd.Series("", cells.index, object), ""
        return replace(self, names=names, cells=cells)

    def of(self, fields: Mapping[str, pd.Series]) -> "Table":
        """A table of the same rows with these columns, leaving out those that are blank."""
        filled = {
            name: cells.astype(object) for name, cells in fields.items() if (cells != "").any()
        }
        cells = pd.DataFrame(dict(enumerate(filled.values())), self.cells.index, dtype=object)
        return Table(list(filled), cells, delimiter=self.delimiter, faults=self.faults)


def _filled(cells: Iterable[str]) -> list[str]:
    return [text for text in map(str.strip, cells) if text.lower() not in BLANK_CELLS]


def clean(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def _form(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().rstrip(".")


def _respelled(texts: Iterable[str]) -> list[str]:
    spellings: dict[str, str] = {}
    return [spellings.setdefault(_form(text), text) for text in map(clean, texts)]


def trimmed(cells: pd.Series) -> pd.Series:
    """Cells without stray spaces, and with one spelling for texts that differ only in form."""
    if cells.dtype.kind == "O":
        codes, distinct = factorized(cells)
    else:
        codes, values = cells.factorize(use_na_sentinel=False)
        distinct = as_text(pd.Series(values, dtype=cells.dtype))
    texts = _respelled(distinct)
    return pd.Series(np.array(texts, object)[codes], cells.index, object, copy=False)
