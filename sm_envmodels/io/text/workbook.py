"""The sheets of an Excel or OpenDocument workbook as text."""

import csv
import datetime
import io
import re
import zipfile
import zlib
from typing import Any

from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.shown import as_shown, fill_merged
from sm_envmodels.io.text.source import check_cells

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>\s*<(?!/)')
_OPEN_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[ />])([^>]*)>")
_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,12})"')


def _excel_extent(sheet: bytes) -> tuple[int, int]:
    rows, letters = 0, set()
    for match in _FILLED_CELL.finditer(sheet):
        rows = max(rows, int(match[2][:12]))
        letters.add(match[1])
    widths = (sum((code - 64) * 26**k for k, code in enumerate(name[::-1])) for name in letters)
    return rows, max(widths, default=0)


def _open_document_extent(content: bytes) -> tuple[int, int]:
    rows = columns = row = column = 0
    for match in _OPEN_TAG.finditer(content):
        repeats = int(found[1]) if (found := _REPEATS.search(match[2])) else 1
        if match[1] == b"table":
            row = 0
        elif match[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value-type" in match[2]:
                rows, columns = max(rows, row), max(columns, column)
    return rows, columns


def _check_extents(data: bytes, reading: Reading) -> None:
    """A sheet is loaded as a full rectangle, so one far value can ask for any amount of memory."""
    if not zipfile.is_zipfile(io.BytesIO(data)) or not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                check_cells(*_excel_extent(archive.read(name)), reading)
            elif name == "content.xml":
                check_cells(*_open_document_extent(archive.read(name)), reading)


def cell_text(value: Any) -> str:
    """A stored value as text that can be read in one way only."""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(float(value))
        # A stored number is never in doubt, as the text 1.234 is beside decimal commas.
        return text + "0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return " ".join(str(value).split())


def sheet_texts(data: bytes, reading: Reading) -> dict[str, str]:
    """The sheets of a workbook as tab-separated text: all of them, or the chosen one."""
    from python_calamine import CalamineError, CalamineWorkbook

    texts = {}
    try:
        _check_extents(data, reading)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(as_shown(data, reading)))
        names = workbook.sheet_names
        if reading.sheet is not None:
            names = [name for name in names if name.casefold() == reading.sheet.casefold()]
            if not names:
                problem = f"there is no sheet {reading.sheet!r}"
                raise reading.choice(problem, workbook.sheet_names, "sheet")
        for name in names:
            sheet = workbook.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            check_cells(last_row + 1, last_column + 1, reading)
            rows = [list(map(cell_text, row)) for row in sheet.to_python(skip_empty_area=False)]
            fill_merged(rows, sheet.merged_cell_ranges or [])
            text = io.StringIO()
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            writer.writerows(rows)
            texts[name] = text.getvalue()
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise reading.error(f"the workbook cannot be opened ({error}).") from error
    return texts
