"""The columns of a plain table that are not read, and what they could still change."""

import pandas as pd

from sm_envmodels.io.layout import columns, declared, rows, spans, vocabulary
from sm_envmodels.io.layout.records import Records
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.table import Table, trimmed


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
        is_numeric = roles[column] == "values" or table.is_fixed and all(map(is_number, cells))
        if is_numeric and (vocabulary.is_quantity(name) or not all(map(str.isdigit, cells))):
            continue
        labels = table.labels(column)
        if len(labels) > 1 and (column in sites or not vocabulary.are_occasions(labels)):
            found[table.title(column)] = trimmed(table.cells[column])
    return found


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
            raise reading.doubt(
                f"it is not clear which values the {what} in {table.title(column)!r} belong to. "
                f"Name the column after them, or give '{table.title(column)}=ignore' as "
                f"{reading.option('roles')}.",
                "roles",
                ["ignore"],
                [table.title(column)],
            )


def _answers(table: Table, candidates: list[int]) -> dict[str, pd.Series]:
    return {
        table.title(k): trimmed(table.cells[k])
        for k in candidates
        if table.declared.get(k, "label") == "label" and columns.are_answers(table.sample(k))
        if len(labels := table.labels(k)) == 2 and columns.are_answers(labels)
    }


def _record(table: Table, roles: dict[int, str], reading: Reading) -> None:
    """In a layout, text is still watched for controls and sites, and so is an empty column."""
    if table.is_fixed:
        for column, role in table.declared.items():
            table.record([column], role, reading, table.owners.get(column, ()))
        return
    texts = [k for k, role in roles.items() if role == "text"]
    if not {"end", "end time", "duration"}.isdisjoint(table.timing):
        table.record(set(spans.method_columns(table)) & set(texts), "method", reading)
    texts += rows.site_columns(table)
    table.record(
        [k for k in texts if declared.holds(table, k, reading) in ("", "numbers")], "label", reading
    )
    table.record([k for k in roles if not table.sample(k)], "empty", reading)
    table.record(range(len(table.names)), "ignore", reading)


def account_for(
    table: Table, roles: dict[int, str], used: set[int], records: Records, reading: Reading
) -> None:
    """Name the columns that were not used, and give the records those that must be checked."""
    unused = [k for k in roles if k not in used and table.sample(k)]
    # Numbers that are not read may be those of sites.
    labels = {v.label for v in records.variables if v.is_code or v.kind == "other" and not v.unit}
    values = [k for k in used if roles.get(k) == "values"]
    numbered = [k for k in sorted(values) if table.names[k] in labels]
    if unused:
        shown = quoted(map(table.title, unused))
        reading.note(f"Columns of the {reading.kind} file that were not used: {shown}.")
    if table.is_fixed:
        declared.check_unread(table, reading)
    else:
        _refuse_strays(table, unused, roles, reading)
    _record(table, roles, reading)
    records.groupings = _groupings(table, unused + numbered, roles)
    if reading.kind == "samples":
        records.answers = _answers(table, unused + sorted(values))
    ignored = (table.sample(k) for k in table.declared_as("ignore"))
    records.is_pooled = any(not all(map(is_number, cells)) for cells in ignored)
