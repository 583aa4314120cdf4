"""The calibration, estimation and header files of LOADEST (Runkel, Crawford and Cohn, 2004)."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd

from sm_envmodels.base.unit_names import Unit, unit_in_cell
from sm_envmodels.io.layout import date_columns, rows
from sm_envmodels.io.layout.header import head_lines, is_comment
from sm_envmodels.io.layout.records import Format, Records, Variable, spelled_rows
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.cells import read_cells
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.source import decode, read_bytes
from sm_envmodels.io.text.table import Table

_RECORD = re.compile(r"\s*\d{8}\s+\d{1,4}\s+\S")
_TIMED = re.compile(r"\s*\d{8}\s+[0-2]?\d[0-5]\d\s")
_COUNT = re.compile(r"\s*(\d{1,3})(?:\s*\|.*|\s+[^\d\s].*)?\s*")
# The name has columns 1 to 45, so it may touch the flags. Any text may follow them.
_CONSTITUENT = re.compile(
    r"(?:(\S.{44})|\s*(\S.*?)\s)\s*([12])\s+[1-4](?:\s*\|.*|\s+[^\d\s].*)?\s*"
)
_UNIT_FLAGS = {"1": "mg/L", "2": "ug/L"}
_USER_MODEL = 99


def _unit(spelling: str) -> Unit | None:
    unit = unit_in_cell(spelling)
    return unit and unit.found("the rules of LOADEST")


def _content(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip() and not is_comment(line)]


def _parse_header(text: str) -> tuple[int, list[tuple[str, Unit | None]]] | None:
    """The number of further variables, and each constituent's name and unit."""
    lines = iter(_content(head_lines(text))[1:])

    def number() -> int:
        return int(next(lines).split()[0])

    def skip(count: int) -> None:
        for _ in range(count):
            next(lines)

    try:
        _, _, load_option = number(), number(), number()
        if load_option in (1, 3):
            skip(number())  # the seasons
        model, further = number(), 0
        if model in (10, 11):
            skip(1)  # the months of the model's period
        if model == _USER_MODEL:
            further = number()
            skip(number())  # the explanatory variables
        matches = [_CONSTITUENT.fullmatch(next(lines)) for _ in range(number())]
    except (StopIteration, ValueError):
        return None
    found = [((m[1] or m[2]).strip(), _unit(_UNIT_FLAGS[m[3]])) for m in matches if m]
    return (further, found) if found and len(found) == len(matches) else None


def _read_text(path: Path, reading: Reading) -> str:
    other = Reading("header", str(path), encoding=reading.encoding)
    return decode(read_bytes(other), other)


def header_path(reading: Reading) -> Path | None:
    """The header file: the one given, or the one that goes with the calibration file."""
    if reading.header_file is not None:
        return Path(reading.header_file)
    path = Path(reading.path)
    names = [re.sub("(?i)calib(?:ration)?", "header", path.name)]
    if (control := path.with_name("control.inp")).is_file():
        listed = [line.split()[0] for line in _content(head_lines(_read_text(control, reading)))]
        if listed[1:2] == [path.name]:
            names.insert(0, Path(listed[0]).name)
    near = (path.parent / name for name in [*names, "header.inp"] if name != path.name)
    return next(filter(Path.is_file, near), None)


def _constituents(width: int, reading: Reading) -> list[tuple[str, Unit | None]]:
    """The names and units of the last columns, of the ``width`` that follow the flow."""
    path, option = header_path(reading), reading.option("header_file")
    if path is None:
        if width > 1:
            raise reading.error(
                f"the header file names the {width} columns after the flow, and none was found "
                f"beside this one. Give it as {option}."
            )
        reading.warn(
            f"No LOADEST header file was found, so the name and unit are unknown: see {option}.",
            "unit_in_doubt",
        )
        return [("concentration", None)]
    header = _parse_header(_read_text(path, reading))
    if header is None:
        raise reading.error(f"{path} is not a LOADEST header file. Give that as {option}.")
    further, constituents = header
    if further + len(constituents) != width:
        raise reading.error(
            f"{path} describes {further + len(constituents)} columns after the flow, and this file "
            f"has {width}. Give the right header file as {option}."
        )
    reading.note(f"Names and units come from the LOADEST header file {path.name}.")
    return constituents


def _refuse_other_files(text: str, reading: Reading) -> None:
    is_output = "A Program to Estimate Constituent Loads" in text[:1000]
    if is_output or _parse_header(text):
        wanted = "calibration" if reading.kind == "samples" else "estimation"
        which = "output" if is_output else "header"
        raise reading.error(f"this is LOADEST's {which} file. Give its {wanted} file.")


def find_records(text: str, reading: Reading) -> Table | None:
    """The rows of a calibration or estimation file, or None if the text is neither."""
    lines = head_lines(text)
    content = _content(lines)
    count = _COUNT.fullmatch(content[0]) if content else None
    records = content[1:] if count else content
    if not (records and _RECORD.match(records[0])):
        _refuse_other_files(text, reading)
        return None
    is_named = re.search("(?i)loadest|[ce]date", "".join(filter(is_comment, lines)))
    width = len(re.sub("< +", "<", records[0]).split())
    is_marked = count or is_named or reading.path.lower().endswith(".inp")
    if not is_marked and reading.kind == "flow":
        if width == 3 and _TIMED.match(records[0]) and reading.units is None:
            problem = "the file is laid out as LOADEST's, which uses ft³/s, but does not say so"
            raise reading.choice(problem, ["cfs", "m3/s"], "units")
        return None
    if not (is_marked or header_path(reading)) and (width < 4 or not _TIMED.match(records[0])):
        return None
    which = "estimation" if count or width == 3 else "calibration"
    if (which == "estimation") != (reading.kind == "flow"):
        raise reading.error(
            f"this is LOADEST's {which} file. The samples are in the calibration file, and the "
            "daily flow in the estimation file."
        )
    start = lines.index(records[0])
    body = re.sub(r"(?m)^[ \t]+|#.*|(?<=<) +", "", text[sum(map(len, lines[:start])) :])
    cells, _, texts = read_cells(body, 0, " ", width, csv.QUOTE_NONE, reading, start)
    is_timed = (
        reading.times
        if reading.kind == "samples"
        else which == "estimation" and not (count and int(count[1]) == 1)
    )
    names = ["date", "time" if is_timed else "", *[""] * (cells.shape[1] - 2)]
    return Table(names, cells, origin="LOADEST", texts=texts)


def read_loadest(table: Table, reading: Reading) -> Records:
    which = "estimation" if reading.kind == "flow" else "calibration"
    table, stamps = date_columns.dated_rows(table, reading, 0)
    table, flow = rows.one_site(table, reading), None
    if which == "estimation":
        variables = [Variable("flow", table.column(2), _unit("cfs"))]
    else:
        # Columns are told apart only by their order, so a short row cannot be placed.
        filled = (table.cells != "").sum(axis=1)
        width = int(filled.iloc[0])
        if (filled != width).any():
            raise reading.row_error(
                f"row {(filled != width).idxmax()} does not have the {width} fields of the first "
                "row. LOADEST writes a missing concentration as -9999.",
                spelled_rows(filled.index[filled != width].to_numpy()),
            )
        constituents = _constituents(width - 3, reading)
        flow = pd.to_numeric(table.column(2).astype(str), errors="coerce")
        flow = flow.where(flow.between(0, np.inf, "left")) * 0.3048**3
        variables = [
            Variable(name, table.column(column), unit)
            for column, (name, unit) in enumerate(constituents, width - len(constituents))
        ]
    parse = NumberParser(reading)
    return Records(f"a LOADEST {which} file", stamps, variables, parse, sample_flow=flow)


FORMAT = Format(
    lambda table: table.origin == "LOADEST", read_loadest, find_records, takes_roles=True
)
