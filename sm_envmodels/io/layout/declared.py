"""What the user says that a table's columns are: some by ``roles``, or all by a layout."""

from collections import Counter
from dataclasses import replace

from sm_envmodels.base.unit_names import split_name
from sm_envmodels.io.layout import columns, timing, vocabulary
from sm_envmodels.io.options import OPEN, Entry, Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.table import Table

#: The roles that a layout can give to a column.
ROLES = (
    *columns.DECLARED,
    *("constituent", "detail", "description", "site", "medium", "sample type", "method", "label"),
    *timing.ROLES,
    "ignore",
)


def with_heads(table: Table, reading: Reading) -> Table:
    """A column with no name, or with that of another, goes by its place."""
    counts = Counter(table.names)

    def head(k: int, name: str) -> str:
        if name:
            return name if counts[name] == 1 else f"{name} (column {k + 1})"
        return table.title(k) if table.sample(k) else ""

    heads = [head(k, name) for k, name in enumerate(table.names)]
    for name in filter(None, heads):
        reading.found.columns.setdefault(name, Entry(OPEN))
    return replace(table, heads=heads)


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
    raise reading.error(
        f"there is no column {name!r}. Choose with {reading.option('roles')}: "
        f"{quoted(titles, 100)}."
    )


def with_roles(table: Table, reading: Reading) -> Table:
    """The option ``roles`` also overrules a layout."""
    declared, owners = dict(table.declared), dict(table.owners)
    for name, given in reading.roles.items():
        role, _, owner = given.partition(" of ")
        for column in _columns_named(table, name, reading):
            declared[column] = role
            if owner:
                owners[column] = _columns_named(table, owner, reading)[:1]
    if table.is_fixed:
        return replace(table, declared=declared, owners=owners)
    ignored = [k for k, role in declared.items() if role == "ignore"]
    if ignored:
        reading.note(f"Ignored as asked: {quoted(map(table.title, ignored))}.")
        table.record(ignored, "ignore", reading)
    kept = {k: role for k, role in declared.items() if role != "ignore"}
    return replace(table.without(ignored), declared=kept, owners=owners)


def _compare(table: Table, is_part: bool, reading: Reading) -> None:
    """A sheet that ``is_part`` of a record may lack some of the record's columns."""
    listed, heads = reading.layout.columns, list(filter(None, table.heads))
    blank = {table.title(k) for k, head in enumerate(table.heads) if not head}
    new = [head for head in heads if head not in listed]
    present = blank.union(heads)
    lost = [] if is_part else [head for head in listed if head not in present]
    problems = [f"it has no column {quoted(lost, 20)}"] * bool(lost)
    problems += [f"the layout has no column {quoted(new, 20)}"] * bool(new)
    if problems:
        raise reading.differs(f"{', and '.join(problems)}. Correct the file or the layout.")
    has_places = any(
        head and head != name for head, name in zip(table.heads, table.names, strict=True)
    )
    if has_places and not is_part and heads != [head for head in listed if head not in blank]:
        raise reading.differs(
            f"its columns come in another order ({quoted(heads, 20)}), and some are known only by "
            "their place."
        )


def with_layout(table: Table, is_part: bool, reading: Reading) -> Table:
    """The table with every column declared, if it has the columns of the layout."""
    _compare(table, is_part, reading)
    places = {head: k for k, head in enumerate(table.heads) if head}
    entries = {k: reading.layout.columns[head] for head, k in places.items()}
    declared = {k: entries[k].role if k in entries else "ignore" for k in range(len(table.names))}
    if "constituent" not in declared.values():
        names = {head: {head, split_name(head)[0]} for head in places}
        taken = reading.taken(reading.layout.columns, names) & set(places)
        declared |= {places[head]: "value" for head in taken}
    for k in (k for k, role in declared.items() if role == "empty" and table.sample(k)):
        declared[k] = "empty" if holds(table, k, reading) else "label"
    owners = {k: [places[h] for h in e.of if h in places] for k, e in entries.items() if e.of}
    units = {k: entry.unit or "" for k, entry in entries.items() if entry.role == "duration"}
    return replace(
        table, declared=declared, owners=owners, units=table.units | units, is_fixed=True
    )


def holds(table: Table, column: int, reading: Reading) -> str:
    """What a column that is not read holds, if that could change the numbers."""
    role = columns.likely_role(table, column)
    if role == "remarks":
        own = tuple(reading.flags.items())
        return "flags" * any(flags.changes_value(label, own) for label in table.labels(column))
    if role in columns.BINARY:
        return "flags"
    return {"units": "units", "limits": "limits", "values": "numbers"}.get(role, "")


def check_unread(table: Table, reading: Reading) -> None:
    """Refuse columns that now hold more than the layout knows of."""
    for column, role in table.declared.items():
        what = holds(table, column, reading) if role in ("label", "empty") else ""
        if what and (role, what) != ("label", "numbers"):
            raise reading.differs(
                f"the column {table.heads[column]!r} holds {what} "
                f"({quoted(table.labels(column), 3)}), but its role is {role!r}. Give it another "
                "role, or 'ignore'."
            )
