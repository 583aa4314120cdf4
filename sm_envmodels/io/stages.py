"""A file's way through the stages: to text, to a table, and by its format to records."""

import re
from dataclasses import replace

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.unit_names import split_name
from sm_envmodels.io.formats import FORMATS
from sm_envmodels.io.layout import rows, vocabulary
from sm_envmodels.io.layout.header import HEAD_LINES, find_table, head_lines, is_comment
from sm_envmodels.io.layout.records import Records, joined
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import source, workbook
from sm_envmodels.io.text.table import Table

_PERIOD = re.compile(r"(?:1[7-9]|2[01])\d\d(?:[-_/ ]\d\d(?:\d\d)?)?")
_DEFAULT_SHEET = re.compile(r"(?i)(?:sheet|tabelle|feuil|hoja|blad|foglio|planilha|лист) ?\d+")


def _columns_named(table: Table, name: str, reading: Reading) -> list[int]:
    """The columns of a name, with or without its unit, or the one at a place: "column 3"."""
    titles = [table.title(k) for k in range(len(table.names))]
    for spelled in (
        lambda k: titles[k] == name,
        lambda k: vocabulary.key(titles[k]) == vocabulary.key(name),
        lambda k: name in (split_name(titles[k])[0], f"column {k + 1}"),
    ):
        if found := list(filter(spelled, range(len(titles)))):
            return found
    raise reading.choice(f"there is no column {name!r}", titles, "roles")


def _with_roles(table: Table, reading: Reading) -> Table:
    declared, owners = {}, {}
    for name, given in reading.roles.items():
        role, _, owner = given.partition(" of ")
        for column in _columns_named(table, name, reading):
            declared[column] = role
            if owner:
                owners[column] = _columns_named(table, owner, reading)[0]
    ignored = [k for k, role in declared.items() if role == "ignore"]
    if ignored:
        reading.note(f"Ignored as asked: {quoted(map(table.title, ignored))}.")
    kept = {k: role for k, role in declared.items() if role != "ignore"}
    return replace(table.without(ignored), declared=kept, owners=owners)


def read_table(table: Table, reading: Reading) -> Records:
    table = _with_roles(table, reading) if reading.roles and table.origin != "LOADEST" else table
    if reading.skip_rows:
        skipped = reading.skips(table.cells.index.to_numpy())
        table = rows.leave_out(table, skipped, f"of the {reading.kind} file as asked", reading.note)
        if skipped.all():
            raise reading.error(f"{reading.option('skip_rows')} leaves no row.")
    has_roles = set(table.declared.values()) - {"site"}
    found = next(f for f in FORMATS if (f.takes_roles or not has_roles) and f.recognises(table))
    if found.is_samples and reading.kind == "flow":
        raise reading.error(
            "the file holds water-quality samples, not a record of flow. Give it as the samples."
        )
    return replace(found.read(table, reading), texts=table.texts)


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
    parts = [read_table(table, reading) for table in tables.values()]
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
    if not years:
        reading.warn(
            f"The sheets {quoted(tables)} follow each other in time, and were read as one record. "
            f"To read one of them, give {reading.option('sheet')}.",
            "sheets_joined",
        )
    return joined(parts)


def _read_workbook(data: bytes, reading: Reading) -> Records:
    texts = workbook.sheet_texts(data, reading)
    tables = {}
    for name, text in texts.items():
        if (table := find_table(text, reading, "\t")) is not None:
            tables[name] = table
    if not tables:
        raise reading.error(f"no sheet ({quoted(texts)}) has a column of dates beside values.")
    names = list(tables)
    if len(names) > 1 and not (_are_periods(names) and all(map(_PERIOD.search, names))):
        wanted = reading.kind == "flow"
        names = [name for name in names if _holds_flow(name, tables[name], reading) == wanted]
    if len(names) == 1:
        records, which = read_table(tables[names[0]], reading), f"sheet {names[0]!r} is"
    elif (
        names
        and not reading.skip_rows
        and (found := _joined_sheets({name: tables[name] for name in names}, reading))
    ):
        records, which = found, f"sheets {quoted(names)} are each"
    else:
        raise reading.choice("several sheets hold dated values", tables, "sheet")
    if rest := [name for name in texts if name not in names and texts[name].strip()]:
        is_part = _PERIOD.search(names[0]) and any(_are_periods([names[0], name]) for name in rest)
        (reading.warn if is_part else reading.note)(
            f"Sheets that were not read: {quoted(rest)}.", "sheets_unread"
        )
    layout = records.format.removesuffix(" separated by tabs")
    return replace(records, format=f"a workbook, whose {which} {layout}")


def _table_in(text: str, reading: Reading) -> Table:
    for find in (*(each.find for each in FORMATS if each.find), find_table):
        if table := find(text, reading):
            return table
    if re.match(r"(?i)\s*<(?:!doctype|html|\?xml)", text):
        raise reading.error("the file is a web page or XML, not a table. Download it as CSV.")
    lines = [line.strip() for line in head_lines(text) if line.strip() and not is_comment(line)]
    if len(lines) < 2 or re.match(r"\d+[sdn]\t", lines[-1]):
        raise reading.error("the file has no rows of data.")
    raise reading.error(
        f"no column of dates, such as 2001-12-31, stands beside values in the first {HEAD_LINES} "
        f"lines. The file starts {quoted(lines[:2])}."
    )


def read_records(reading: Reading) -> Records:
    data = source.read_bytes(reading)
    if source.is_workbook(data):
        return _read_workbook(data, reading)
    if reading.sheet is not None:
        raise reading.error(f"{reading.option('sheet')} is for workbooks, and this is not one.")
    # Each form of a large file is let go before the next but one is made.
    pieces = source.decoded(data, reading)
    del data
    text = "".join(pieces)
    del pieces
    table = _table_in(text, reading)
    del text
    return read_table(table, reading)
