"""Tables that people keep themselves, wide or long, and agencies' exports of the same shapes.

Every column ends as a value, as something that goes with a value, as what selects the rows, or in
`Records.groupings`, where `groups` decides whether it can be passed over.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.unit_names import Unit, split_name, unit_in_cell
from sm_envmodels.io.formats import usgs_codes
from sm_envmodels.io.layout import columns, date_columns, nearby_units, rows, vocabulary
from sm_envmodels.io.layout.records import Format, Records, Variable, split_long
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.table import Table, trimmed

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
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


def _remarks(table: Table, marks: list[int], roles: dict[int, str]) -> pd.Series:
    """The flags that some columns give to each row, joined."""
    joined = None
    for column in marks:
        cells, key = trimmed(table.cells[column]), table.keys[column]
        if roles[column] in columns.BINARY:
            answers, flag = columns.BINARY[roles[column]]
            cells = cells.str.lower().isin(answers).map({True: flag, False: ""}).astype(object)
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


def _limits(
    table: Table, column: int, unit_columns: list[int], own: list[Unit | None]
) -> pd.Series:
    """The detection limits that are in the unit of their results."""
    limits = table.column(column)
    stated = [split_name(table.names[column])[1] or unit_in_cell(table.units.get(column, ""))]
    stated *= len(limits)
    for other in unit_columns:
        stated = list(map(unit_in_cell, table.column(other)))
    is_alike = [
        unit is None or (theirs is not None and unit.size == theirs.size)
        for unit, theirs in zip(stated, own, strict=True)
    ]
    return limits.where(np.array(is_alike), "")


def _unit_owners(
    table: Table, roles: dict[int, str], values: list[int], reading: Reading
) -> dict[int, list[int]]:
    kinds = ("units",) if "units" in roles.values() else ("unit codes",)
    found = [k for k, role in roles.items() if role in kinds]
    stems = {columns.stem(table.names[k]) for k in values}
    if len(found) == 1 and columns.stem(table.names[found[0]]) not in stems - {""}:
        wanted = [k for k in values if columns.kind(table, k) in (reading.kind, None)]
        bare = [k for k in wanted if not split_name(table.names[k])[1]]
        if len(values) == 1 or not vocabulary.is_quantity(table.names[found[0]]):
            return dict.fromkeys(bare or wanted or values[:1], found)
    owners = columns.owners(table, roles, kinds, values, reading)
    for column, own in owners.items():
        # Of several, the one with the most units that the reader can convert.
        own.sort(
            key=lambda k: (
                k not in table.declared,
                -sum(
                    getattr(unit_in_cell(cell), "kind", "") == reading.kind
                    for cell in table.sample(k)
                ),
                abs(k - column),
            )
        )
    return owners


def _variables(
    table: Table,
    roles: dict[int, str],
    values: list[int],
    names: pd.Series | None,
    reading: Reading,
) -> tuple[list[Variable], set[int]]:
    """The columns of values joined to their remarks, limits and units, and the columns used."""
    remarks = columns.owners(table, roles, ("remarks", *columns.BINARY), values, reading)
    limits = columns.owners(table, roles, ("limits",), values, reading)
    units = _unit_owners(table, roles, values, reading)
    limit_units = [k for k, role in roles.items() if role == "limit units"]
    variables, beside = [], nearby_units.Beside(table, roles, len(values), reading)
    for column in values:
        variable = _variable(table, column, reading)
        spelled = trimmed(table.column(units[column][0])) if column in units else None
        if spelled is None and variable.unit is None and reading.units is None:
            spelled = beside.units(variable, column, limits.get(column, []), names)
        if column in remarks:
            variable.remarks = _remarks(table, remarks[column], roles)
            variable.marked_in = quoted(table.title(k) for k in remarks[column] if table.sample(k))
            if reading.kind == "samples" and any(
                map(flags.changes_value, variable.remarks.unique())
            ):
                reading.note(f"The remarks in {variable.marked_in} apply to {variable.label!r}.")
        for label, row in table.limits.items():
            variable.limits[label] = pd.Series(row[column], table.cells.index, object)
        for other in limits.get(column, []):
            own = [variable.unit] * len(table.cells)
            own = own if spelled is None else list(map(unit_in_cell, spelled))
            variable.limits[table.names[other]] = _limits(table, other, limit_units, own)
        if names is None and column in table.declared:
            variable.is_declared = True
        elif names is None and len(values) > 1 and not (variable.unit or spelled is not None):
            is_named = vocabulary.is_substance(variable.name) or variable.kind
            variable.is_code = not is_named and columns.looks_like_codes(table.sample(column))
        if names is None and spelled is None:
            variables.append(variable)
        else:
            label = pd.Series(variable.label, table.cells.index, object) if names is None else names
            spelled = table.text() if spelled is None else spelled
            variables += split_long(variable, label, spelled, reading)
    used = {k for owned in (remarks, limits, units) for own in owned.values() for k in own}
    return variables, {*values, *used, *beside.used, *(limit_units if limits else [])}


def _with_ranges(
    variables: list[Variable], parse: NumberParser, reading: Reading
) -> list[Variable]:
    """Columns such as ConcLow and ConcHigh as the two bounds of one quantity."""
    bounds: dict[str, dict[bool, Variable]] = {}
    for variable in variables:
        if match := _BOUND.fullmatch(variable.name):
            bounds.setdefault(match[1], {})[bool(match[2])] = variable
    names = {variable.name for variable in variables}
    replaced: dict[int, Variable | None] = {}
    for name, pair in bounds.items():
        if len(pair) < 2 or pair[True].unit != pair[False].unit:
            continue
        low, high = pair[True], pair[False]
        lower, upper = parse(low.cells).values, parse(high.cells).values
        is_plain = name.lower() in ("", "conc", "concentration", "value")
        if name in names:
            low.on_request = high.on_request = True  # An interval round a value.
        # "TP upper" and "TP lower" may be two sites, but those would not agree exactly.
        elif is_plain or (not (lower > upper).any() and (lower == upper).any()):
            both = replace(high, name="concentration" if is_plain else name, lower=low.cells)
            replaced |= {id(low): both, id(high): None}
            reading.note(f"{low.label!r} and {high.label!r} are the bounds of {both.name!r}.")
    return [kept for v in variables if (kept := replaced.get(id(v), v)) is not None]


def _selected_rows(table: Table, reading: Reading) -> tuple[Table, pd.DataFrame, dict[int, str]]:
    """The rows to read, their dates, and the roles of the columns that did not select them."""
    table, stamps = date_columns.dated_rows(table, reading)
    used = {
        *date_columns.dated_columns(table),
        *date_columns.date_parts(table),
        *date_columns.clock_columns(table),
    }
    used |= set(date_columns.span_columns(table) if reading.kind == "samples" else [])
    sites = set(rows.site_columns(table))
    table = rows.one_site(table, reading)
    used |= {k for k in sites if len(table.labels(k)) <= 1}
    roles = {
        k: "text" if k in sites else columns.role(table, k)
        for k in range(len(table.names))
        if k not in used
    }
    if {"x", "y"} <= set(table.keys):  # Coordinates.
        roles |= {
            k: "text" for k in roles if table.keys[k] in ("x", "y") and k not in table.declared
        }
    roles = columns.with_numbered_flags(table, roles)
    if reading.kind == "samples":
        types = rows.matching(table, vocabulary.SAMPLE_TYPE)
        texts = [k for k, role in roles.items() if role == "text"]
        for column in dict.fromkeys([*types, *texts]):
            if column in types or any(map(rows.names_control, table.labels(column))):
                labels = trimmed(table.column(column))
                title = table.title(column)
                table = rows.without_quality_control(table, labels, reading, title, column in types)
        media = rows.medium_columns(table, texts)
        table = rows.one_medium(table, table.text(*(table.keys[k] for k in media)), reading)
        roles |= {k: "text" for k in types if k in roles}
        roles = {k: role for k, role in roles.items() if k not in media[:1]}
    return table, stamps, roles


def _long_names(table: Table, column: int, roles: dict[int, str]) -> pd.Series:
    names = trimmed(table.column(column))
    if table.keys[column] in ("parmcd", "pcode", "usgspcode"):
        names = names.str.zfill(5).astype(object)
    for other in rows.matching(table, vocabulary.DETAIL):
        if other != column and other in roles:
            del roles[other]
            details = trimmed(table.column(other))
            names = names.where(details == "", names + ", " + details)
    del roles[column]
    return names.where(names != "", "unnamed")


def _groupings(table: Table, unused: list[int], roles: dict[int, str]) -> dict[str, pd.Series]:
    """The unused columns that split the rows, and that are not known to do no harm."""
    found, sites = {}, set(rows.site_columns(table))
    measured = {
        stem for k in roles if roles[k] == "values" and (stem := columns.stem(table.names[k]))
    }
    for column in unused:
        name, cells = table.names[column], table.sample(column)
        is_aside = vocabulary.has_word(name, vocabulary.ASIDE) and column not in sites
        # "Hardness class" follows from the hardness.
        is_aside |= (
            roles[column] == "text"
            and column not in sites
            and bool(measured & set(columns.stems(name)[1:]))
            and vocabulary.is_substance(name)
        )
        if is_aside or len(cells) > 50 and len(set(cells)) > 0.9 * len(cells):
            continue
        if roles[column] == "values" and (
            vocabulary.is_quantity(name) or not all(map(str.isdigit, cells))
        ):
            continue
        labels = table.labels(column)
        if len(labels) > 1 and (column in sites or not vocabulary.are_occasions(labels)):
            found[table.title(column)] = trimmed(table.cells[column])
    return found


def _heading(table: Table, roles: dict[int, str], reading: Reading) -> list[str]:
    """The text round the table. An agency may put its facts in spare cells of the header."""
    spare = [table.names[k] for k, role in roles.items() if role == "empty" and table.names[k]]
    facts = spare if any(":" in name for name in spare) else []
    if spare and not facts:
        reading.note(f"Columns of the {reading.kind} file that are empty: {quoted(spare)}.")
    return [*table.comments, *table.titles, *facts]


def _refuse_strays(
    table: Table, unused: list[int], roles: dict[int, str], reading: Reading
) -> None:
    """Refuse units or flags that go with none of the values that could be told."""
    for column in unused:
        is_stray = roles[column] == "units" or (
            roles[column] == "remarks" and any(map(flags.changes_value, table.labels(column)))
        )
        if is_stray and not vocabulary.is_quantity(table.names[column]):
            what = "units" if roles[column] == "units" else "flags"
            raise reading.error(
                f"it is not clear which values the {what} in {table.title(column)!r} belong to. "
                f"Name the column after them, or give '{table.title(column)}=ignore' as "
                f"{reading.option('roles')}."
            )


def read_spreadsheet(table: Table, reading: Reading) -> Records:
    table, stamps, roles = _selected_rows(table, reading)
    values = [k for k, role in roles.items() if role == "values" and table.names[k]]
    heading = _heading(table, roles, reading)
    context = [cell for k in values for cell in table.sample(k)]
    parse, names = NumberParser(reading, table.delimiter, context, heading), None
    if long := columns.long_layout(table, roles, reading):
        values, names = [long[1]], _long_names(table, long[0], roles)
    variables, used = _variables(table, roles, values, names, reading)
    if not long:
        variables = _with_ranges(variables, parse, reading)
    usgs_codes.imply_units(table, variables, parse, reading)
    if unused := [k for k in roles if k not in used and table.sample(k)]:
        shown = quoted(map(table.title, unused))
        reading.note(f"Columns of the {reading.kind} file that were not used: {shown}.")
        _refuse_strays(table, unused, roles, reading)
    # Numbers that are not read may be those of sites.
    numbered = {v.label for v in variables if v.is_code or v.kind == "other" and not v.unit}
    unused += [k for k in values if table.names[k] in numbered]
    described = f"a {'long' if long else 'wide'} table"
    if table.delimiter:
        described += f" separated by {_SEPARATORS[table.delimiter]}"
    layout = [role for role in roles.values() if role != "empty"]
    if reading.kind != "flow" and not long and layout == ["remarks", "values"] * (len(layout) // 2):
        described = "a table of remarks and values, as in EGRET's sample files"
        if len(layout) > 2:
            reading.note("Each pair of remark and value is a constituent here; EGRET sums them.")
    records = Records(described, stamps, variables, parse, bool(long), heading)
    records.dialect = "flow" if reading.kind == "flow" else ""
    records.groupings = _groupings(table, unused, roles)
    return records


FORMAT = Format(lambda table: True, read_spreadsheet, takes_roles=True)
