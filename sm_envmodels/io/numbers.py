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
    r"[<≤]=? ?[a-z. ]*|\*?(?:n\.?/?d\.?|u|uj|lt|b[dmqr]{1,2}l|blq|less ?than.*|censored|trace"
    r"|no[nt].?(?:detect|present).*|(?:present )?(?:below|<).*(?:limit|detect\w*|ql|dl)"
    r"|detected not quantified|between inst detect.*)"
)
_ABOVE = re.compile(r"[>≥]=? ?[a-z. ]*|gt|greater ?than.*|\*?present (?:above|>).*")
_DIGITS = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_MARKED = re.compile(rf"(?:nd ?)?\(?([<>≤≥]=?|e|=|')? ?({_DIGITS})\)? ?(u|uj|j|e|\*)?")
_NUMBER_LIKE = re.compile(
    r"(?:nd ?)?\(?[<>≤≥=e' +−-]*[.,]?\d[\d.,'’\s]*(?:e[+-]?\d+)?\)? ?[uje*]{0,2}"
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


def _as_lines(cells: Iterable[str]) -> str:
    lines = "\0".join(cells).replace("\n", " ").replace("\0", "\n")
    if not lines.isascii():
        lines = unicodedata.normalize("NFKC", lines).replace("−", "-").replace("’", "'")
    return lines


class NumberParser:
    """Reads the columns of one table, whose other cells may show which mark is decimal."""

    def __init__(self, reading: Reading, delimiter: str = "\t", context: Iterable[str] = ()):
        self.reading, self.delimiter, self.context = reading, delimiter, _as_lines(context)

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
            elsewhere = [mark for mark in DECIMAL_MARKS if _proves(mark, self.context)]
            has_hundreds = _cells(r"\d{3}").search(lines)
            if doubtful and len(elsewhere) == 1:
                return elsewhere
            if has_hundreds and self.delimiter == ",":
                return ["."]
            if elsewhere == [","] or (has_hundreds and self.delimiter == ";" and not elsewhere):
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

    def __call__(self, cells: Array) -> Numbers:
        codes, distinct = pd.factorize(cells)
        texts = self._with_points(_as_lines(distinct)).replace("_", "?").split("\n")
        values = np.array(list(map(_float, texts)))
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


def missing_codes(values: Array, titles: list[str]) -> Array:
    """Which values stand for "missing": the usual ones, and those that the heading declares."""
    codes = [-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, -999999.0]
    declared = re.compile(
        r"(?i)(?:missing(?: values?| data)?(?: code)?|no.?data(?:.?value)?|fehlwerte?|lücke)"
        r"(?: is| are| as|[\s:=,;])+(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?![\d%])"
    )
    codes += [float(code) for title in titles for code in declared.findall(title)]
    return np.isin(values, codes)
