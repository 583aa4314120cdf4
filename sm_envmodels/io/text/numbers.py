"""Numbers as files spell them: decimal commas, thousands separators and ``<0.05``."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.numbers import BLANK_CELLS, CODES_OF_POSITIVES
from sm_envmodels.base.readings import RANGE
from sm_envmodels.io.options import DECIMAL_MARKS, Reading, quoted
from sm_envmodels.io.text.flags import censoring

_DIGITS = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# A flag in the same cell as its number. Those that could be part of a name need a space.
_BEFORE = r"(?:nd ?|(?:[avsju]|lt|gt|less than|below|greater than) (?=[\d.<]))?"
_AFTER = r"(?: ?(?:[uje*]|uj)| (?:[abdhv]|[bdh]?[uj][bdhj]?|nd|bdl))?"
_MARKED = re.compile(rf"({_BEFORE})\(?([<>≤≥]=?|e|=|')? ?({_DIGITS})\)?({_AFTER})")
_NUMBER_LIKE = re.compile(
    rf"{_BEFORE}\(?[<>≤≥=e' +−-]*[.,]?\d[\d.,'’\s]*(?:e[+-]?\d+)?"
    rf"(?:(?<= )to [\d.,e+-]+)?\)?{_AFTER}"
)
_DECLARED = re.compile(
    r"(?i)(?:missing(?: values?| data)?(?: code)?|no.?data(?:.?value)?|fehlwerte?|lücke)"
    r"(?: is| are| as| indicated| by| coded|[\s:=,;])+(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?![\d%])"
)
_SIGNS = r"[<>≤≥=eEAV +-]*"
_AS_SIGN = {"below": "<", "above": ">", "used": "="}
#: What a heading says that shows its decimal mark.
_MARK_IN_TITLES = {
    ".": re.compile(r"GRDC|-9{2,}\.\d"),
    ",": re.compile(r"Nachkommast|HZB-Nummer|-9{2,},\d"),
}


def is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(unicodedata.normalize("NFKC", cell).strip().lower()))


@dataclass
class Numbers:
    """A column of cells: the numbers, their `censoring`, and which cells hold other text."""

    values: Array
    signs: Array
    unreadable: Array
    #: Where the value is the top of a range such as ``0.8 to 1.2``, its bottom; otherwise NaN.
    lower: Array


def factorized(cells: pd.Series) -> tuple[Array, Array]:
    """The distinct texts of a column, and which of them each row has."""
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes, texts = cells.array.codes, cells.cat.categories.to_numpy(object)
        is_used = np.zeros(len(texts), bool)
        is_used[codes] = True
        if is_used.all():
            return codes, texts
        return (np.cumsum(is_used) - 1).astype(codes.dtype)[codes], texts[is_used]
    return pd.factorize(cells.to_numpy(object))


def _cells(body: str) -> re.Pattern[str]:
    """A pattern for whole cells, in a column whose cells are joined as lines."""
    return re.compile(rf"^{_SIGNS}(?:{body}) *$", re.MULTILINE)


def _either_way(mark: str) -> str:
    return rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _proves(mark: str, lines: str) -> bool:
    """Whether some cell is a number only if ``mark`` is the decimal mark."""
    other = "," if mark == "." else "."
    if mark not in lines:
        return other in lines and bool(re.search(rf"\d[{other}]\d{{3}}[{other}]\d{{3}}\b", lines))
    proof = (
        rf"(?!{_either_way(mark)} *$)\d*[{mark}]\d+(?:[eE][+-]?\d+)?"
        rf"|\d{{1,3}}(?:[{other} ']\d{{3}})+[{mark}]\d+"
    )
    return bool(_cells(proof).search(lines))


def proven_marks(cells: Iterable[str]) -> list[str]:
    lines = _as_lines(cells)
    return [mark for mark in DECIMAL_MARKS if _proves(mark, lines)]


def _as_lines(cells: Iterable[str]) -> str:
    lines = "\0".join(cells).replace("\n", " ").replace("\0", "\n")
    if not lines.isascii():
        lines = unicodedata.normalize("NFKC", lines).replace("−", "-").replace("’", "'")
    return lines


class NumberParser:
    """Reads the columns of one table, whose other cells may show which mark is decimal."""

    def __init__(
        self,
        reading: Reading,
        delimiter: str = "\t",
        context: Iterable[str] = (),
        titles: Iterable[str] = (),
    ):
        self.reading, self.delimiter = reading, delimiter
        heading = "\n".join(titles)
        stated = [mark for mark, words in _MARK_IN_TITLES.items() if words.search(heading)]
        self.marks_elsewhere = proven_marks(context) or stated

    def _checked(self, given: str, lines: str) -> str:
        other = "," if given == "." else "."
        if self.reading.is_fixed and _proves(other, lines) and not _proves(given, lines):
            raise self.reading.differs(f"its decimal mark is {other!r}, and not {given!r}.")
        return given

    def _marks(self, lines: str) -> list[str]:
        """The decimal marks of a column. One typed by hand can have both."""
        if self.reading.decimal:
            return [self._checked(self.reading.decimal, lines)]
        if "," not in lines and self.delimiter == ",":
            return ["."]
        marks = [mark for mark in DECIMAL_MARKS if _proves(mark, lines)]
        if len(marks) == 1:
            return marks
        doubtful = _cells(_either_way(",")).search(lines) if "," in lines else None
        if not marks:
            elsewhere = self.marks_elsewhere
            if doubtful and len(elsewhere) == 1:
                return elsewhere
            if self.delimiter == "," and _cells(r"\d{3}").search(lines):
                return ["."]
            if elsewhere == [","] or (self.delimiter == ";" and not elsewhere):
                doubtful = doubtful or _cells(_either_way(".")).search(lines)
        if doubtful:
            problem = f"in {doubtful[0].strip()!r} the mark can be decimal or for thousands"
            raise self.reading.choice(problem, DECIMAL_MARKS, "decimal")
        return marks or ["."]

    def _with_points(self, lines: str) -> str:
        """The cells with decimal points and without thousands separators."""
        marks, kind = self._marks(lines), self.reading.kind
        if "." in lines or "," in lines:
            self.reading.marks.update(marks)
        grouping = "., '".replace(marks[0], "")
        if any(separator in lines for separator in grouping):
            grouped = _cells(rf"[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+(?:[{marks[0]}]\d*)?")
            without = str.maketrans("", "", grouping)
            lines, count = grouped.subn(lambda cell: cell[0].translate(without), lines)
            if count:
                self.reading.note(f"Numbers in the {kind} file have thousands separators.")
        if "," in marks and "," in lines:
            self.reading.note(f"Numbers in the {kind} file have decimal commas.")
            return lines.replace(",", ".")
        return lines

    def _with_own_flags(self, text: str) -> str:
        """A cell such as "0.01 L", with the user's meaning of its flag as a sign."""
        for code, meaning in self.reading.flags.items():
            mark = re.escape(code.lower())
            match = re.fullmatch(rf"(?:{mark} ?({_DIGITS})|({_DIGITS}) ?{mark})", text)
            if match and meaning in _AS_SIGN and not _MARKED.fullmatch(text):
                self.reading.found.flags[code] = meaning
                return _AS_SIGN[meaning] + (match[1] or match[2])
        return text

    def __call__(self, cells: pd.Series) -> Numbers:
        if cells.dtype.kind == "f":
            infinite, count = np.isinf(cells.to_numpy()), len(cells)
            values = np.where(infinite, np.nan, cells)
            return Numbers(values, np.zeros(count, int), infinite, np.broadcast_to(np.nan, count))
        codes, distinct = factorized(cells)
        texts = self._with_points(_as_lines(distinct)).replace("_", "?").split("\n")
        values = np.fromiter(map(_float, texts), float, len(texts))
        signs, unreadable = np.zeros(len(texts), np.int8), np.zeros(len(texts), bool)
        lower = np.full(len(texts), np.nan)
        bracketed = []
        for k in np.flatnonzero(~np.isfinite(values)):
            text, values[k] = self._with_own_flags(" ".join(texts[k].lower().split())), np.nan
            if (match := _MARKED.fullmatch(text)) and np.isfinite(float(match[3])):
                values[k] = float(match[3])
                marks = (match[1], match[2] or "", "u" if "u" in match[4] else match[4])
                signs[k] = np.sign(sum(map(censoring, marks)))
                bracketed += [k] * (text.startswith("(") and not signs[k])
            elif (match := RANGE.fullmatch(text)) and float(match[1]) < float(match[2]) < np.inf:
                lower[k], values[k] = float(match[1]), float(match[2])
            elif text not in BLANK_CELLS:
                signs[k], unreadable[k] = censoring(text), True
        if bracketed and np.isin(-values[bracketed], CODES_OF_POSITIVES).all():
            values[bracketed] *= -1  # A spreadsheet shows the code -9 as (9).
        elif bracketed:
            self.reading.warn(
                f"Numbers in brackets ({quoted(distinct[bracketed], 3)}) in the "
                f"{self.reading.kind} file are used as positive and measured. Brackets can also "
                "mean negative, doubtful or below a limit.",
                "cells_not_as_shown",
            )
        lower = (
            lower[codes]
            if lower.size and not np.isnan(lower).all()
            else np.broadcast_to(np.nan, len(codes))
        )
        return Numbers(values[codes], signs[codes], unreadable[codes], lower)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def declared_codes(titles: list[str]) -> list[float]:
    """The numbers that a heading gives for missing data."""
    return [float(code) for title in titles for code in _DECLARED.findall(title)]
