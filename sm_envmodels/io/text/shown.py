"""Cells that a workbook shows otherwise than it stores them: number formats, errors and merges."""

import html
import io
import operator
import re
import zipfile
from collections.abc import Iterable

from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.unit_names import is_unit, unit_in_cell
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.dates import is_date
from sm_envmodels.io.text.flags import censoring

_SECTION = re.compile(r'((?:"[^"]*"|\\.|[^;])*)(?:;|$)')
_TOKEN = re.compile(
    r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].|((?i:general)|@|[0#?][0#?.,]*(?:[Ee][+-]0+)?)|(.)'
)
_WORDS_ONLY = re.compile(r'"[^"]+"')
_CONDITION = re.compile(r"\[(<=|>=|<>|[<>=]) *(-?\d*\.?\d+)\]")
_TESTS = dict(
    zip(
        ("<", "<=", ">", ">=", "=", "<>"),
        (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
        strict=True,
    )
)
_CELL = re.compile(
    r"(<(?:\w+:)?c )([^>]*(?<!/))>((?:<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</[^>]*>))?)"
    r"(<(?:\w+:)?v>)([^<]+)"
)
_UNCALCULATED = re.compile(
    r'(<((?:\w+:)?)c )(?![^>]*t="str")([^>]*(?<!/))><\2f\b[^>]*(?:/>|>[^<]*</\2f>)'
    r"(?:<\2v ?/>|<\2v></\2v>)?(?=</\2c>)"
)
_OPEN_CELL = re.compile(r"(<table:table-cell )([^>]*(?<!/))(>\s*<text:p>)([^<]*)")
#: In the binary workbooks: a number format with a sign before its digits, and a cell with an error.
_BINARY_SIGN = re.compile(
    rb'(?:\\\x00?[<>]\x00?|"\x00?[<>]\x00?(?: \x00?)?"\x00?)(?:\\?\x00? \x00?)?[0#G]'
)
_BINARY_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\x00.{6}[\x00\x07\x0f\x17\x1d\x24\x2a]\x01"
    rb"|\x06\x00.\x00.{6}\x02\x00[\x00\x07\x0f\x17\x1d\x24\x2a]\x00\x00\x00\xff\xff"
)


def _around(section: str) -> list[str]:
    """The texts before and after a section's digits, or its one text if it shows no digits."""
    texts = [""]
    for quote, escaped, digits, other in _TOKEN.findall(section):
        if digits and len(texts) == 1:
            texts.append("")
        texts[-1] += quote + escaped + other
    return [text.strip() for text in texts]


def _sections(code: str) -> list[str]:
    return (_SECTION.findall(code)[:-1] or [""])[:3]


def _bounded(text: str, code: str) -> str | None:
    """What a number format shows for a stored number, if that is a bound such as ``<0.02``."""
    try:
        value, sections = float(text), _sections(code)
    except ValueError:
        return None
    if _CONDITION.search(code):
        tests = [_CONDITION.search(section) for section in sections]
        place = next(
            (k for k, t in enumerate(tests) if not t or _TESTS[t[1]](value, float(t[2]))), 0
        )
    else:
        place = 1 if value < 0 and len(sections) > 1 else 2 * (value == 0 and len(sections) > 2)
    texts = _around(sections[place])
    if value and _WORDS_ONLY.fullmatch(sections[place]):
        return texts[0]
    if not (sign := sum(map(censoring, texts))) and not re.fullmatch(r"[<>] ?[\d.,]+", texts[0]):
        return None
    return texts[0] if len(texts) == 1 else f"{'<>'[sign > 0]}{abs(value)!r}"


def _formats(styles: str) -> list[str]:
    """The number format of each style, which is blank for those that are built in."""
    codes = {
        number[1]: html.unescape(code[2])
        for tag in re.findall(r"""numFmt (?:"[^"]*"|'[^']*'|[^>])*""", styles.split("cellXfs")[0])
        if (number := re.search(r'numFmtId="(\d+)"', tag))
        and (code := re.search(r"""formatCode=(["'])(.*?)\1""", tag))
    }
    tags = re.findall(r"<(?:\w+:)?xf\b[^>]*", "".join(styles.split("cellXfs")[1:2]))
    return [codes.get("".join(re.findall(r'numFmtId="(\d+)"', tag)), "") for tag in tags]


def _struck_cells(styles: str, sheet: str) -> list[str]:
    """The places of the numbers that are struck through."""
    fonts = re.split(r"<(?:\w+:)?font[ >/]", "".join(re.split(r"fonts\b", styles)[1:2]))[1:]
    struck = {
        f'fontId="{k}"' for k, font in enumerate(fonts) if re.search(r'strike(?! val="[0f])', font)
    }
    tags = re.findall(r"<(?:\w+:)?xf\b[^>]*", "".join(styles.split("cellXfs")[1:2]))
    marks = {f's="{k}"' for k, tag in enumerate(tags) if not struck.isdisjoint(tag.split())}
    cells = (cell[2] for cell in _CELL.finditer(sheet if marks else ""))
    numbers = (c for c in cells if marks & set(c.split()) and not re.search(r'\bt="[^n]', c))
    return re.findall(r'\br="(\w+)"', " ".join(numbers))


def _excel_sheet(sheet: str, formats: list[str], units: set[str]) -> str:
    texts = {
        str(k): [t for s in _sections(code) for t in _around(s)] for k, code in enumerate(formats)
    }
    telling = {
        k: own
        for k, own in texts.items()
        if any(censoring(t) or "<" in t or is_unit(t) and "/" in t for t in own)
        or _WORDS_ONLY.fullmatch(formats[int(k)])
    }

    def as_text(start: str, attributes: str) -> str:
        return start + re.sub(r' ?\bt="\w+"', "", attributes) + ' t="str">'

    def shown(cell: re.Match[str]) -> str:
        style = "".join(re.findall(r'\bs="(\d+)"', cell[2]))
        text = cell[5] if 't="e"' in cell[2] else None
        if style in telling and not re.search(r'\bt="[^n]', cell[2]):
            text = _bounded(cell[5], formats[int(style)])
            units.update(telling[style])
        return as_text(cell[1], cell[2]) + cell[4] + html.escape(text) if text else cell[0]

    if telling or 't="e"' in sheet:
        sheet = _CELL.sub(shown, sheet)
    if "</f>" not in sheet and ":f>" not in sheet:
        return sheet
    return _UNCALCULATED.sub(
        lambda c: f"{as_text(c[1], c[3])}<{c[2]}v>formula with no value</{c[2]}v>", sheet
    )


def _open_cell(cell: re.Match[str]) -> str:
    """OpenDocument keeps the shown text beside the value."""
    text = html.unescape(cell[4]).strip()
    if not (text.startswith(("<", ">", "≤", "#", "Err:")) or censoring(text)):
        return cell[0]
    kept = " ".join(re.findall(r'table:number-\S+="\d+"', cell[2]))
    return f'{cell[1]}{kept} office:value-type="string"{cell[3]}{cell[4]}'


def _warn_of_binary(content: bytes, reading: Reading) -> None:
    found = ["number formats that show '<' or '>'"] if _BINARY_SIGN.search(content) else []
    if errors := len(_BINARY_ERROR.findall(content)):
        found.append(f"{counted(errors, 'cell')} with an error")
    if found:
        reading.warn(
            f"The workbook has {' and '.join(found)}, which cannot be read from this kind of file: "
            "a non-detect may pass for a measured value or a blank. Save it as xlsx or CSV.",
            "cells_not_as_shown",
        )


def as_shown(data: bytes, reading: Reading) -> bytes:
    """A workbook in which errors, and bounds shown by a number format, are stored as text."""
    if not data.startswith(b"PK"):
        _warn_of_binary(data, reading)
        return data
    units: set[str] = set()
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names, changed = archive.namelist(), {}

        def text(name: str) -> str:
            return archive.read(name).decode(errors="surrogateescape") if name in names else ""

        if "xl/styles.bin" in names:
            _warn_of_binary(archive.read("xl/styles.bin"), reading)
        formats, struck = _formats(styles := text("xl/styles.xml")), []
        for name in names:
            if name == "content.xml" or re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                old = text(name)
                new = (
                    _excel_sheet(old, formats, units)
                    if "/" in name
                    else _OPEN_CELL.sub(_open_cell, old)
                )
                struck += _struck_cells(styles, old)
                if new != old:
                    changed[name] = new.encode(errors="surrogateescape")
        found = (unit for unit in map(unit_in_cell, sorted(units)) if unit and unit.size != 1)
        if (odd := [str(u) for u in found if u.kind == reading.kind]) and reading.units is None:
            reading.warn(
                f"Number formats in the workbook show {quoted(odd)}, which is not read from "
                f"there. Put it in the column's name, or set {reading.option('units')}.",
                "cells_not_as_shown",
            )
        if struck:
            reading.warn(
                f"Numbers that the workbook strikes through ({listing(struck)}) are read as any "
                f"other. Delete them, or see {reading.option('skip_rows')}.",
                "cells_not_as_shown",
            )
        if not changed:
            return data
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as result:
            for name in dict.fromkeys(names):
                result.writestr(name, changed.get(name) or archive.read(name))
    return copy.getvalue()


def fill_merged(rows: list[list[str]], ranges: Iterable[tuple[tuple[int, int], ...]]) -> None:
    """Give a merged cell to each of its rows of data, and a merged unit to each of its columns."""
    ranges = [(a, b) for a, b in ranges if a[0] < len(rows) and a[1] < len(rows[a[0]])]
    # Merged dates come first, as they show which rows hold data.
    for (top, left), (bottom, right) in sorted(
        ranges, key=lambda r: not is_date(rows[r[0][0]][r[0][1]])
    ):
        text = rows[top][left]
        if bottom > top and any(map(is_date, rows[top])):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = text if any(row) else ""
        elif is_unit(text):
            rows[top][left : right + 1] = [text] * len(rows[top][left : right + 1])
