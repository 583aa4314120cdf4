"""Numbers as files spell them: decimal commas, thousands separators and ``<0.05``."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.io.options import DECIMAL_MARKS, Reading

BLANKS = frozenset(["", "na", "n/a", "n.a.", "nan", "none", "null", "<na>", "-", "--", "–", "."])

_BELOW = re.compile(
    r"[<≤]=? ?[a-z. ]{0,20}|\*?(?:n\.?/?d\.?|u|uj|lt|b[dmqr]{1,2}l|blq|less ?than|censored"
    r"|no[nt].?detect\w*(?: at \w+ limit)?|not present|detected not quantified|between inst det.*"
    r"|(?:present )?(?:below|less than|<).*"
    r"(?:detect\w*|report\w*|quant\w*|dt|ql|dl|lo[dq])(?: l\w+)?)"
)
_ABOVE = re.compile(r"[>≥]=? ?[a-z. ]*|gt|greater ?than.*|\*?present (?:above|>).*")
_DIGITS = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_MARKED = re.compile(rf"(?:nd ?)?\(?([<>≤≥]=?|e|=|')? ?({_DIGITS})\)? ?(u|uj|j|e|\*)?")
_NUMBER_LIKE = re.compile(
    r"(?:nd ?)?\(?[<>≤≥=e' +−-]*[.,]?\d[\d.,'’\s]*(?:e[+-]?\d+)?\)? ?[uje*]{0,2}"
)
_DECLARED = re.compile(
    r"(?i)(?:missing(?: values?| data)?(?: code)?|no.?data(?:.?value)?|fehlwerte?|lücke)"
    r"(?: is| are| as|[\s:=,;])+(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?![\d%])"
)
_SIGNS = r"[<>≤≥=eE +-]*"


def censoring(remark: str) -> int:
    """-1 for a remark that means "less than", 1 for "greater than", and otherwise 0."""
    text = " ".join(unicodedata.normalize("NFKC", remark).lower().split())
    return -1 if _BELOW.fullmatch(text) else 1 if _ABOVE.fullmatch(text) else 0


def is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(unicodedata.normalize("NFKC", cell).strip().lower()))


@dataclass
class Numbers:
    """A column of cells: the numbers, their `censoring`, and which cells hold other text."""

    values: Array
    signs: Array
    unreadable: Array


def factorized(cells: pd.Series) -> tuple[Array, Array]:
    """The distinct texts of a column, and which of them each row has."""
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

    def __init__(self, reading: Reading, delimiter: str = "\t", context: Iterable[str] = ()):
        self.reading, self.delimiter = reading, delimiter
        self.marks_elsewhere = proven_marks(context)

    def _marks(self, lines: str) -> list[str]:
        """The decimal marks of a column. One typed by hand can have both."""
        if self.reading.decimal:
            return [self.reading.decimal]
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

    def __call__(self, cells: pd.Series) -> Numbers:
        if cells.dtype.kind == "f":
            infinite = np.isinf(cells.to_numpy())
            return Numbers(np.where(infinite, np.nan, cells), np.zeros(len(cells), int), infinite)
        codes, distinct = factorized(cells)
        texts = self._with_points(_as_lines(distinct)).replace("_", "?").split("\n")
        values = np.fromiter(map(_float, texts), float, len(texts))
        signs, unreadable = np.zeros(len(texts), int), np.zeros(len(texts), bool)
        for k in np.flatnonzero(~np.isfinite(values)):
            text, values[k] = texts[k].strip().lower(), np.nan
            if (match := _MARKED.fullmatch(text)) and np.isfinite(float(match[2])):
                values[k] = float(match[2])
                marks = (match[1] or "", match[3] or "", text[:2] if text[:2] == "nd" else "")
                signs[k] = np.sign(sum(map(censoring, marks)))
            elif text not in BLANKS:
                signs[k], unreadable[k] = censoring(text), True
        return Numbers(values[codes], signs[codes], unreadable[codes])


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def declared_codes(titles: list[str]) -> list[float]:
    """The numbers that a heading gives for missing data."""
    return [float(code) for title in titles for code in _DECLARED.findall(title)]
