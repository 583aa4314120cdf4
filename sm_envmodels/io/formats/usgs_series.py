"""USGS daily and instantaneous values, as RDB or a table with a column for each parameter."""

import re
from dataclasses import replace

import pandas as pd

from sm_envmodels.base.errors import counted
from sm_envmodels.base.unit_names import split_name
from sm_envmodels.io.formats import usgs_codes
from sm_envmodels.io.layout import date_columns, rows
from sm_envmodels.io.layout.header import find_table
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.table import Table

_SERIES = re.compile(r"(?i)(?:x_?|\d+_)?(\d{5})(?:_(\d{5}|mean|inst|median|sum|max\w*m|min\w*m))?")
# dataretrieval puts a sensor's description after the code, and hydrofunctions the site before it.
_DESCRIBED = re.compile(r"(?i)(\d{5})_(?!.*cd$).*?(?:_(mean|max\w*m|min\w*m|median|sum))?")
_WITH_SITE = re.compile(r"(\w+)[:.](\w+)[:.](\d{5})(?:[-.]\d+)?[:.](\d{5})")
_DAILY_SERIES = re.compile(r"(?i)(?:\d+_)?(\d{5})_(000\d\d(?<!0006\d)(?<!00010))")


def site_tables(text: str, reading: Reading) -> Table | None:
    """The chosen site's part of an RDB file that has a table for each site."""
    if "agency_cd\t" not in text[:1_000_000] or text.count("agency_cd\t") < 2:
        return None
    headers = [match.start() for match in re.finditer("(?m)^agency_cd\t", text)]
    parts: dict[str, list[tuple[int, int]]] = {}
    for start, end in zip(headers, [*headers[1:], len(text)], strict=True):
        if row := re.compile(r"\n[A-Z]\w*\s*\t([^\t\n]+)\t").search(text, start, end):
            parts.setdefault(row[1], []).append((start, end))
    if not parts:
        return None
    site = rows.pick_site(list(parts), reading)
    found = [find_table(text[a:b], reading, "\t", text.count("\n", 0, a)) for a, b in parts[site]]
    tables = [table for table in found if table is not None]
    if not tables:
        return None
    if len(parts) > 1:
        others = counted(len(parts) - 1, "other site")
        reading.note(f"Left out the tables of {others} in the {reading.kind} file.")
    comments = re.findall(r"\n#+ *(.*)", text[: parts[site][-1][0]])
    if len(tables) == 1:
        return replace(tables[0], comments=comments)
    if any(len(set(table.keys)) < len(table.keys) for table in tables):
        raise reading.error(f"site {site} has several tables, and one has columns of one name.")
    texts = (
        pd.DataFrame({name: t.text(k) for name, k in zip(t.names, t.keys, strict=True)})
        for t in tables
    )
    cells = pd.concat(texts).fillna("")
    numbered = cells.set_axis(range(cells.shape[1]), axis=1).astype(object)
    return Table(list(cells.columns), numbered, comments=comments, origin="RDB")


def _series_code(name: str) -> tuple[str, str] | None:
    """The parameter and the statistic in a name such as 06_00060_00003 or 69928_00060."""
    if name.lower() in ("dv_va", "discharge_va"):
        return "00060", "00003"
    if match := _WITH_SITE.fullmatch(name):
        return match[3], match[4]
    match = _DAILY_SERIES.fullmatch(name) or _SERIES.fullmatch(name)
    if not match and split_name(name)[1] is None:
        match = _DESCRIBED.fullmatch(name)
    return (match[1], (match[2] or "").lower()) if match else None


def is_series(table: Table) -> bool:
    codes = [code[0] for code in map(_series_code, table.names) if code]
    is_marked = (
        table.origin == "RDB"
        or "siteno" in table.keys
        or any(map(_WITH_SITE.fullmatch, table.names))
    )
    return bool(codes) and (is_marked or "00060" in codes)


def read_series(table: Table, reading: Reading) -> Records:
    """Daily or instantaneous values, with a column for each parameter."""
    table, stamps = date_columns.dated_rows(table, reading, table.find("datetime", "dvdt"), True)
    sites = {k: m[2] for k, name in enumerate(table.names) if (m := _WITH_SITE.fullmatch(name))}
    site = rows.pick_site(sorted(set(sites.values())), reading) if sites else None
    table = table if sites else rows.one_site(table, reading)
    descriptions, variables = usgs_codes.descriptions_in(table), []
    places = {key: k for k, key in enumerate(table.keys)}
    for column, name in enumerate(table.names):
        if (code := _series_code(name)) and sites.get(column) == site and table.sample(column):
            variable = usgs_codes.coded(code[0], descriptions, table.column(column), name)
            variable.on_request = code[1] not in usgs_codes.PLAIN_STATISTICS
            key = table.keys[column]
            for marks in (key.removesuffix("va") + "cd", key + "cd", key + "qualifiers"):
                if marks in places:
                    variable.remarks = as_text(table.column(places[marks]))
                    variable.marked_in = repr(table.names[places[marks]])
            variables.append(variable)
    which = "instantaneous" if stamps["second"].any() else "daily"
    layout = "RDB file" if table.origin == "RDB" else "table"
    described, parse = f"a USGS {layout} of {which} values", usgs_codes.parser(table, reading)
    return Records(described, stamps, variables, parse, dialect="usgs series")


FORMAT = Format(is_series, read_series, site_tables)
