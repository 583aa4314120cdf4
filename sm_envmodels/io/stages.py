"""A file's way through the stages: to text, to a table, and by its format to records."""

import re
from dataclasses import replace

from sm_envmodels.base.errors import InputError
from sm_envmodels.io.formats import FORMATS
from sm_envmodels.io.layout import declared, rows, vocabulary
from sm_envmodels.io.layout.header import HEAD_LINES, find_table, head_lines, is_comment
from sm_envmodels.io.layout.records import Format, Records, joined
from sm_envmodels.io.options import SEPARATORS, Layout, Reading, quoted
from sm_envmodels.io.text import source, workbook
from sm_envmodels.io.text.table import Table

_PERIOD = re.compile(r"(?:1[7-9]|2[01])\d\d(?:[-_/ ]\d\d(?:\d\d)?)?")
_DEFAULT_SHEET = re.compile(r"(?i)(?:sheet|tabelle|feuil|hoja|blad|foglio|planilha|лист) ?\d+")


def _format_of(table: Table, reading: Reading) -> Format:
    # An agency's columns have fixed meanings, and an ignored column tells nothing of the format.
    given = declared.with_roles(table, replace(reading, notes=[])) if reading.roles else table
    has_roles = set(given.declared.values()) - {"site"}
    found = next(f for f in FORMATS if (f.takes_roles or not has_roles) and f.recognises(given))
    name = reading.layout.settings.get("format", found.name)
    wanted = next(f for f in FORMATS if f.name == name)
    if not wanted.recognises(given):
        raise reading.differs(f"its format is {found.name!r}, and not {name!r}.")
    if wanted.is_samples and reading.kind == "flow":
        raise reading.error(
            "the file holds water-quality samples, not a record of flow. Give it as the samples."
        )
    return wanted


def _keep_place(table: Table, reading: Reading) -> None:
    """Keep the header's row for a layout, unless the sheets of a record differ in it."""
    settings = reading.found.settings
    if (
        not reading.is_frame
        and settings.setdefault("header_row", table.header_row) != table.header_row
    ):
        settings["header_row"] = None
    if table.delimiter and table.origin != "sheet":
        settings["separator"] = SEPARATORS[table.delimiter]


def read_table(table: Table, reading: Reading, is_part: bool = False) -> Records:
    """``is_part`` is true for one of several sheets that make a record."""
    if table.origin == "LOADEST":
        reading.roles = {}
    found = _format_of(table, reading)
    reading.found.settings["format"] = found.name
    if found.has_columns:
        _keep_place(table, reading)
        table = declared.with_heads(table, reading)
    cells = table.cells
    if reading.layout.columns:
        table = declared.with_layout(table, is_part, reading)
    table = declared.with_roles(table, reading) if reading.roles else table
    if reading.skip_rows:
        skipped = reading.skips(table.cells.index.to_numpy())
        table = rows.leave_out(table, skipped, f"of the {reading.kind} file as asked", reading.note)
        if skipped.all():
            raise reading.error(f"{reading.option('skip_rows')} leaves no row.")
    records = found.read(table, reading)
    records.is_pooled |= "ignore" in reading.roles.values()
    if any("+" in name for name in reading.wanted or ()):
        records.cells = cells
    return replace(records, texts=table.texts)


def _check_place(text: str, delimiters: str, reading: Reading) -> Table | None:
    """Name the difference, where a table is not at its layout's place. Or give that table."""
    settings = reading.layout.settings
    if not settings or not (
        table := find_table(text, replace(reading, layout=Layout()), delimiters)
    ):
        return None
    separator, row = SEPARATORS[table.delimiter], table.header_row
    if len(delimiters) > 1 and settings.get("separator", separator) != separator:
        raise reading.differs(f"its separator is {separator!r}, and not {settings['separator']!r}.")
    if settings.get("header_row", row) != row:
        raise reading.differs(
            f"header_row is {settings['header_row']}, which does not have the layout's columns "
            f"above dated values. The file's header_row seems to be {row}."
        )
    return table


def _holds_flow(name: str, table: Table, reading: Reading) -> bool:
    """Whether a sheet is a record of flow, by its name or by having flow and no concentration."""
    if vocabulary.kind_of(name) == "flow":
        return True
    try:
        kinds = {v.kind for v in read_table(table, Reading("flow", reading.path)).variables}
    except InputError:
        return False
    return "flow" in kinds and kinds <= {"flow", "other"}


def _are_periods(names: list[str]) -> bool:
    """Whether sheets' names differ in nothing but a year, or say nothing at all."""
    stems = {_PERIOD.sub("", name).strip().casefold() for name in names}
    return len(stems) == 1 or all(map(_DEFAULT_SHEET.fullmatch, names))


def _joined_sheets(tables: dict[str, Table], reading: Reading) -> Records | None:
    """Sheets that continue one record in time, or None if they may be different records."""
    if not _are_periods(list(tables)):
        return None
    parts = [read_table(table, reading, is_part=True) for table in tables.values()]
    spans = sorted((part.stamps["day"].min(), part.stamps["day"].max()) for part in parts)
    overlap = any(later[0] <= earlier[1] for earlier, later in zip(spans, spans[1:], strict=False))
    if overlap or len(reading.sites) > 1:
        return None
    years = [match[0][:4] for match in map(_PERIOD.search, tables) if match]
    starts = [1970 + part.stamps["day"].min() / 365.25 for part in parts]
    # A gauge's number can look like a year.
    if years and not all(
        abs(int(y) - start) < 1.5 for y, start in zip(years, starts, strict=False)
    ):
        return None
    if not (years or reading.is_fixed):
        reading.warn(
            f"The sheets {quoted(tables)} follow each other in time, and were read as one record. "
            f"To read one of them, give {reading.option('sheet')}.",
            "sheets_joined",
        )
    return joined(parts)


def _sheet_tables(texts: dict[str, str], reading: Reading) -> dict[str, Table]:
    tables = {name: find_table(text, reading, "\t") for name, text in texts.items()}
    for name in (name for name, table in tables.items() if not table):
        # A sheet that has lost its place must not be lost from the record.
        if not any(tables.values()) or any(tables[n] and _are_periods([n, name]) for n in tables):
            tables[name] = _check_place(texts[name], "\t", reading)
    if not any(tables.values()):
        raise reading.error(f"no sheet ({quoted(texts)}) has a column of dates beside values.")
    return {name: replace(t, origin=t.origin or "sheet") for name, t in tables.items() if t}


def _chosen_sheets(tables: dict[str, Table], reading: Reading) -> tuple[list[str], Records]:
    names = list(tables)
    if len(names) > 1 and not (_are_periods(names) and all(map(_PERIOD.search, names))):
        wanted = reading.kind == "flow"
        names = [name for name in names if _holds_flow(name, tables[name], reading) == wanted]
    if len(names) == 1:
        if len(tables) > 1:
            reading.found.settings["sheet"] = names[0]
        return names, read_table(tables[names[0]], reading)
    parts = {name: tables[name] for name in names}
    if names and not reading.skip_rows and (found := _joined_sheets(parts, reading)):
        return names, found
    raise reading.choice("several sheets hold dated values", tables, "sheet")


def _read_workbook(data: bytes, reading: Reading) -> Records:
    texts = workbook.sheet_texts(data, reading)
    names, records = _chosen_sheets(_sheet_tables(texts, reading), reading)
    if rest := [name for name in texts if name not in names and texts[name].strip()]:
        is_part = _PERIOD.search(names[0]) and any(_are_periods([names[0], name]) for name in rest)
        (reading.warn if is_part else reading.note)(
            f"Sheets that were not read: {quoted(rest)}.", "sheets_unread"
        )
    which = f"sheet {names[0]!r} is" if len(names) == 1 else f"sheets {quoted(names)} are each"
    layout = records.format.removesuffix(" separated by tabs")
    return replace(records, format=f"a workbook, whose {which} {layout}")


def _table_in(text: str, reading: Reading) -> Table:
    for find in (each.find for each in FORMATS if each.find and not reading.layout.columns):
        if table := find(text, reading):
            return table
    every, named = "".join(SEPARATORS), reading.layout.settings.get("separator")
    own = "".join(mark for mark, name in SEPARATORS.items() if named in (None, name))
    if table := find_table(text, reading, own) or _check_place(text, every, reading):
        return table
    if re.match(r"(?i)\s*<(?:!doctype|html|\?xml)", text):
        raise reading.error("the file is a web page or XML, not a table. Download it as CSV.")
    lines = [line.strip() for line in head_lines(text) if line.strip() and not is_comment(line)]
    if len(lines) < 2 or re.match(r"\d+[sdn]\t", lines[-1]):
        raise reading.error("the file has no rows of data.")
    raise reading.error(
        f"no column of dates, such as 2001-12-31, stands beside values in the first {HEAD_LINES} "
        f"lines. The file starts {quoted(lines[:2])}. If its dates are a spreadsheet's day "
        f"numbers, name their column with {reading.option('date_column')}."
    )


def read_records(reading: Reading) -> Records:
    data = source.read_bytes(reading)
    if source.is_workbook(data):
        return _read_workbook(data, reading)
    if reading.sheet not in (None, reading.layout.settings.get("sheet")):
        raise reading.error(f"{reading.option('sheet')} is for workbooks, and this is not one.")
    # Each form of a large file is let go before the next but one is made.
    pieces = source.decoded(data, reading)
    del data
    text = "".join(pieces)
    del pieces
    table = _table_in(text, reading)
    del text
    return read_table(table, reading)
