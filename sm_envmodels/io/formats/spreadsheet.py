"""Tables that people keep themselves, wide or long, and agencies' exports of the same shapes.

Every column ends as a value, as something that goes with a value, as what selects the rows, or in
`Records.groupings`, where `groups` decides whether it can be passed over.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.numbers import BLANK_CELLS
from sm_envmodels.base.unit_names import split_name, unit_in_cell
from sm_envmodels.io.formats import usgs_codes
from sm_envmodels.io.layout import (
    answers,
    columns,
    date_columns,
    nearby_units,
    rows,
    timing,
    unused,
    vocabulary,
)
from sm_envmodels.io.layout.owners import Owned, owners, unit_owners
from sm_envmodels.io.layout.records import Format, Records, Variable, split_long
from sm_envmodels.io.options import SEPARATORS, Entry, Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.table import Table, trimmed

_PLAIN = ("", "conc", "concentration", "value")
_BOUND = re.compile(
    r"(?i)(.*?)[ _.,(-]*(?:(low(?:er)?|(?<![a-z])lo)|high|upper|(?<![a-z])hi)(?:[ _.]?bound)?\)?"
)


def _variable(table: Table, column: int, reading: Reading) -> Variable:
    header = table.names[column]
    name, unit = split_name(header)
    below = unit_in_cell(table.units.get(column, ""))
    fault = ""
    if unit and below and unit.kind == below.kind != "other" and unit.size != below.size:
        fault = (
            f"{header!r} is in {below} by the row of units. Correct one of them, or leave that "
            f"row out with {reading.option('skip_rows')}."
        )
    if unit:
        unit = unit.found("the column's name")
    elif below:
        unit = below.found("the row of units")
    return Variable(name or "concentration", table.column(column), unit, (header,), fault=fault)


def _describe(variable: Variable, table: Table, column: int, is_among: bool) -> None:
    """What a wide table's column says of its variable. ``is_among`` other values, with no unit."""
    variable.head = table.heads[column] if table.heads else ""
    variable.is_declared = column in table.declared
    if is_among and not (variable.is_declared or variable.unit):
        is_named = vocabulary.is_substance(variable.name) or variable.kind
        cells = table.sample(column)
        is_signed = variable.kind is None and columns.are_negative(cells)
        variable.is_code = is_signed or not is_named and columns.looks_like_codes(cells)


def _remarks(table: Table, marks: list[int], roles: dict[int, str]) -> pd.Series:
    """The flags that some columns give to each row, joined."""
    joined = None
    for column in marks:
        cells, key = trimmed(table.cells[column]), table.keys[column]
        if roles[column] in columns.BINARY:
            marking, flag = columns.BINARY[roles[column]]
            cells = cells.str.lower().isin(marking).map({True: flag, False: ""}).astype(object)
        elif re.search("detect|lo[dq]|dl", key) and set(cells.str.lower()) == {"above", "below"}:
            cells = cells.mask(cells.str.lower() == "above", "")  # Above the limit is measured.
        elif vocabulary.PROSE.search(key) or "remark" in key:
            # Of free text, only what may bear on the number counts as a flag.
            word = r"." if vocabulary.PROSE.search(key) else r"[a-z]{4}"
            free = [
                text
                for text in cells.unique()
                if re.search(word, text) and not (flags.is_telling(text) or flags.is_control(text))
            ]
            cells = cells.mask(cells.isin(free), "")
        joined = cells if joined is None else (joined + ";" + cells).str.strip(";").astype(object)
    return joined


def _mark(
    variable: Variable, table: Table, marks: list[int], roles: dict[int, str], reading: Reading
) -> None:
    for column in (k for k in marks if k in table.declared and roles[k] in columns.BINARY):
        labels = (text for text in table.labels(column) if text.lower() not in BLANK_CELLS)
        if odd := [text for text in labels if not columns.are_answers([text])]:
            raise reading.error(
                f"{table.title(column)!r} has the role {table.declared[column]!r}, but holds "
                f"{quoted(odd, 3)}, and not only yes and no. Give it the role 'flag'."
            )
    variable.remarks = _remarks(table, marks, roles)
    variable.marked_in = quoted(table.title(k) for k in marks if table.sample(k))
    if reading.kind == "samples" and any(map(flags.changes_value, variable.remarks.unique())):
        reading.note(f"The remarks in {variable.marked_in} apply to {variable.label!r}.")


def _limits(
    table: Table, column: int, unit_columns: list[int], variable: Variable, units: pd.Series | None
) -> pd.Series:
    """The detection limits that are in the unit of their results."""
    limits = table.column(column)
    own = [variable.unit] * len(limits) if units is None else list(map(unit_in_cell, units))
    stated = [split_name(table.names[column])[1] or unit_in_cell(table.units.get(column, ""))]
    stated *= len(limits)
    for other in unit_columns:
        stated = list(map(unit_in_cell, table.column(other)))
    is_alike = [
        unit is None or (theirs is not None and unit.size == theirs.size)
        for unit, theirs in zip(stated, own, strict=True)
    ]
    return limits.where(np.array(is_alike), "")


def _record(table: Table, roles: dict[int, str], owned: Owned, reading: Reading) -> set[int]:
    """Keep some companions for a layout, and give their columns."""
    names = {role: name for name, role in columns.DECLARED.items()} | {"unit codes": "unit"}
    for column, own in owned.items():
        for other in own:
            table.record([other], names[roles[other]], reading, [column])
    return {k for own in owned.values() for k in own}


def _flag_owners(
    table: Table,
    roles: dict[int, str],
    values: list[int],
    names: pd.Series | None,
    parse: NumberParser,
    reading: Reading,
) -> Owned:
    """The columns of flags of each column of values. A role that the values refute is changed."""
    owned = owners(table, roles, ("remarks", *columns.BINARY), values, reading)
    for k in roles if reading.kind == "samples" else ():
        if roles[k] in ("below", "detected", "blank") and k not in table.declared:
            marked = [v for v in owned if k in owned[v]]
            roles[k] = answers.checked_role(table, k, roles[k], marked, names, parse, reading)
    kept = {column: [k for k in own if roles[k] != "text"] for column, own in owned.items()}
    return {column: own for column, own in kept.items() if own}


def _variables(
    table: Table,
    roles: dict[int, str],
    values: list[int],
    names: pd.Series | None,
    remarks: Owned,
    reading: Reading,
) -> tuple[list[Variable], set[int]]:
    """The columns of values joined to their remarks, limits and units, and the columns used."""
    limits = owners(table, roles, ("limits",), values, reading)
    units = unit_owners(table, roles, values, reading)
    limit_units = [k for k, role in roles.items() if role == "limit units" and limits]
    variables, beside = [], nearby_units.Beside(table, roles, len(values), reading)
    for column in values:
        variable = _variable(table, column, reading)
        spelled = trimmed(table.column(units[column][0])) if column in units else None
        if spelled is None and variable.unit is None and reading.units is None:
            spelled = beside.units(variable, column, limits.get(column, []), names)
        if column in remarks:
            _mark(variable, table, remarks[column], roles, reading)
        for label, row in table.limits.items():
            variable.limits[label] = pd.Series(row[column], table.cells.index, object)
        for other in limits.get(column, []):
            variable.limits[table.names[other]] = _limits(
                table, other, limit_units, variable, spelled
            )
        if names is None:
            _describe(variable, table, column, len(values) > 1 and spelled is None)
        variables += _by_row(variable, table, names, spelled, reading)
    table.record(values, "value", reading)
    table.record(limit_units, "limit unit", reading)
    used = _record(table, roles, remarks, reading) | _record(table, roles, limits, reading)
    used |= _record(table, roles, {column: own[:1] for column, own in units.items()}, reading)
    return variables, used.union(values, beside.used, limit_units, *units.values())


def _by_row(
    variable: Variable,
    table: Table,
    names: pd.Series | None,
    units: pd.Series | None,
    reading: Reading,
) -> list[Variable]:
    if names is None and units is None:
        return [variable]
    label = pd.Series(variable.label, table.cells.index, object) if names is None else names
    return split_long(variable, label, table.text() if units is None else units, reading)


def _likely_bounds(
    variables: list[Variable], parse: NumberParser
) -> list[tuple[Variable, Variable]]:
    """Columns such as ConcLow and ConcHigh, which are the two bounds of one quantity."""
    bounds: dict[str, dict[bool, Variable]] = {}
    for variable in variables:
        if match := _BOUND.fullmatch(variable.name):
            bounds.setdefault(match[1], {})[bool(match[2])] = variable
    names, found = {variable.name for variable in variables}, []
    for name, pair in bounds.items():
        if len(pair) < 2 or pair[True].unit != pair[False].unit:
            continue
        low, high = pair[True], pair[False]
        lower, upper = parse(low.cells).values, parse(high.cells).values
        if name in names:
            low.on_request = high.on_request = True  # An interval round a value.
        # "TP upper" and "TP lower" may be two sites, but those would not agree exactly.
        elif name.lower() in _PLAIN or (not (lower > upper).any() and (lower == upper).any()):
            found.append((low, high))
    return found


def _with_ranges(
    variables: list[Variable], table: Table, parse: NumberParser, reading: Reading
) -> list[Variable]:
    by_head = {variable.head: variable for variable in variables}
    declared = [
        (by_head[table.heads[k]], by_head.get(table.heads[table.owners[k][0]]))
        for k in table.declared_as("lower bound")
    ]
    replaced: dict[int, Variable | None] = {}
    for low, high in declared if table.is_fixed else _likely_bounds(variables, parse):
        replaced[id(low)] = None
        if high is None:
            continue
        name = match[1] if (match := _BOUND.fullmatch(high.name)) else high.name
        both = replace(
            high, name="concentration" if name.lower() in _PLAIN else name, lower=low.cells
        )
        replaced |= {id(low): both, id(high): None}
        reading.note(f"{low.label!r} and {high.label!r} are the bounds of {both.name!r}.")
        if low.head:
            reading.found.columns[low.head] = Entry("lower bound", of=[high.head])
    return [kept for v in variables if (kept := replaced.get(id(v), v)) is not None]


def _river_water(
    table: Table, roles: dict[int, str], reading: Reading
) -> tuple[Table, dict[int, str]]:
    """The rows of one medium that are no controls, and the roles of the columns that are left."""
    types = rows.matching(table, vocabulary.SAMPLE_TYPE, "sample type")
    texts = [k for k, role in roles.items() if role == "text"]
    for column in dict.fromkeys([*types, *texts]):
        if column in types or any(map(rows.names_control, table.labels(column))):
            labels, title = trimmed(table.column(column)), table.title(column)
            table = rows.without_quality_control(table, labels, reading, title, column in types)
        is_plain = table.declared.get(column, "label") == "label" and column not in types
        if is_plain and columns.names_samples(table, column):
            table = rows.without_odd_names(table, column, reading)
    media = rows.medium_columns(table, texts)[:1]
    table.record(media, "medium", reading)
    table.record(types, "sample type", reading)
    labels = trimmed(table.cells[media[0]]) if media else table.text()
    roles = roles | {k: "text" for k in types if k in roles}
    return rows.one_medium(table, labels, reading), {k: roles[k] for k in roles if k not in media}


def _selected_rows(table: Table, reading: Reading) -> tuple[Table, pd.DataFrame, dict[int, str]]:
    """The rows to read, their dates, and the roles of the columns that did not select them."""
    table, stamps = date_columns.dated_rows(table, reading)
    timing.record(table, reading)
    used = timing.time_columns(table, reading) | set(table.declared_as("ignore"))
    sites = set(rows.site_columns(table))
    table = rows.one_site(table, reading)
    used |= {k for k in sites if len(table.labels(k)) <= 1}
    texts = sites.copy()
    if {"x", "y"} <= set(table.keys):  # Coordinates.
        texts |= {k for k, key in enumerate(table.keys) if key in ("x", "y")} - set(table.declared)
    roles = {
        k: "text" if k in texts else columns.role(table, k)
        for k in range(len(table.names))
        if k not in used
    }
    roles = columns.with_numbered_flags(table, columns.with_empty_flags(table, roles))
    if reading.kind == "samples":
        table, roles = _river_water(table, roles, reading)
    return table, stamps, roles


def _long_names(table: Table, column: int, roles: dict[int, str], reading: Reading) -> pd.Series:
    table.record([column], "constituent", reading)
    names = trimmed(table.column(column))
    if table.keys[column] in ("parmcd", "pcode", "usgspcode"):
        names = names.str.zfill(5).astype(object)
    for other in rows.matching(table, vocabulary.DETAIL, "detail"):
        if other != column and other in roles:
            table.record([other], "detail", reading)
            del roles[other]
            details = trimmed(table.column(other))
            names = names.where(details == "", names + ", " + details)
    del roles[column]
    return names.where(names != "", "unnamed")


def _heading(table: Table, roles: dict[int, str], reading: Reading) -> list[str]:
    """The text round the table. An agency may put its facts in spare cells of the header."""
    spare = [table.names[k] for k, role in roles.items() if role == "empty" and table.names[k]]
    facts = spare if any(":" in name for name in spare) else []
    if spare and not facts:
        reading.note(f"Columns of the {reading.kind} file that are empty: {quoted(spare)}.")
    return [*table.comments, *table.titles, *facts]


def _described(table: Table, roles: dict[int, str], is_long: bool, reading: Reading) -> str:
    kinds = [role for role in roles.values() if role != "empty"]
    if (
        reading.kind != "flow"
        and not is_long
        and kinds == ["remarks", "values"] * (len(kinds) // 2)
    ):
        if len(kinds) > 2:
            reading.note("Each pair of remark and value is a constituent here; EGRET sums them.")
        return "a table of remarks and values, as in EGRET's sample files"
    separated = f" separated by {SEPARATORS[table.delimiter]}" if table.delimiter else ""
    return f"a {'long' if is_long else 'wide'} table{separated}"


def read_spreadsheet(table: Table, reading: Reading) -> Records:
    table, stamps, roles = _selected_rows(table, reading)
    values = [k for k, role in roles.items() if role == "values"]
    values = [k for k in values if table.names[k] or table.is_fixed]
    heading = _heading(table, roles, reading)
    context = [cell for k in values for cell in table.sample(k)]
    parse, names = NumberParser(reading, table.delimiter, context, heading), None
    if long := columns.long_layout(table, roles, values, reading):
        values, names = [long[1]], _long_names(table, long[0], roles, reading)
    # What is only looked at gives no notes, and may not be among what is read.
    mark = reading.decimal or next(iter(parse.marks_elsewhere), ".")
    quiet = NumberParser(Reading(reading.kind, reading.path, decimal=mark))
    remarks = _flag_owners(table, roles, values, names, quiet, reading)
    variables, used = _variables(table, roles, values, names, remarks, reading)
    if not long:
        variables = _with_ranges(variables, table, parse, reading)
    described = _described(table, roles, bool(long), reading)
    records = Records(described, stamps, variables, parse, bool(long), heading)
    records.dialect = "flow" if reading.kind == "flow" else ""
    usgs_codes.imply_units(variables)
    unused.account_for(table, roles, used, records, reading)
    usgs_codes.check_lost_unit(table, variables, parse, reading)
    return records


FORMAT = Format(lambda table: True, read_spreadsheet, takes_roles=True, has_columns=True)
