"""Which values a column of flags, limits or units goes with: by name, and otherwise by place."""

from collections import defaultdict
from functools import partial

from sm_envmodels.base.unit_names import split_name, unit_in_cell
from sm_envmodels.io.layout import substances, vocabulary
from sm_envmodels.io.layout.columns import kind, stem, stems
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.table import Table

#: The companions of each column of values.
Owned = dict[int, list[int]]


def _censors(table: Table, column: int, roles: dict[int, str]) -> bool:
    if roles[column] != "remarks":
        return roles[column] in ("below", "detected")
    meanings = (flags.split(label).values() for label in table.labels(column))
    return any({"below", "above"} & set(found) for found in meanings)


def _of_the_free_one(loose: list[int], telling: list[int], free: int, values: set[int]) -> Owned:
    beside = {k + step for k in telling for step in (1, -1)}
    if free not in beside and beside & values:
        return {}
    after = [k for k in loose if free < k < min((v for v in values if v > free), default=k + 1)]
    return {free: telling or after or loose[:1]}


def _by_position(
    loose: list[int], telling: list[int], free: list[int], values: set[int]
) -> Owned | None:
    """The owners of companions that stand all before, or all after, their values."""
    if len(free) == 1 >= len(telling) and (
        own := _of_the_free_one(loose, telling, free[0], values)
    ):
        return own
    for group in (loose, telling):
        sides = [step for step in (1, -1) if all(k + step in values for k in group)]
        if len(sides) == 2:
            sides = [step for step in sides if {k + step for k in group} <= set(free)]
        if len(sides) == 1:
            return {k + sides[0]: [k] for k in group}
    return None


def _are_other_substances(one: str, other: str) -> bool:
    first, second = substances.named_in(one), substances.named_in(other)
    return bool(first and second and not first & second)


def _of_the_only(table: Table, companions: list[int], column: int, reading: Reading) -> Owned:
    """A flag named after another quantity, such as the flow, is not this one's."""
    own = stem(table.names[column])
    kept = [
        k
        for k in companions
        if own in stems(table.names[k])[: 3 if own else 1]
        or not vocabulary.is_quantity(table.names[k])
        or (reading.kind == "flow" and vocabulary.names_flow(table.names[k]))
    ]
    return {column: kept}


def _by_name(table: Table, companions: list[int], values: list[int]) -> tuple[Owned, list[int]]:
    """The companions that are named after their values, and the others."""
    by_stem, by_substance, loose = defaultdict(list), defaultdict(list), []
    found: Owned = defaultdict(list)
    for column in values:
        by_stem[stem(table.names[column])].append(column)
        by_substance[substances.named_in(split_name(table.names[column])[0])].append(column)
    for column in companions:
        named = substances.named_in(stem(table.names[column]))
        if own := next((s for s in stems(table.names[column]) if s and s in by_stem), ""):
            found[min(by_stem[own], key=lambda k: abs(k - column))].append(column)
        elif named and len(by_substance[named]) == 1:
            found[by_substance[named][0]].append(column)  # NitrateCode goes with NO3-N.
        else:
            loose.append(column)
    return found, loose


def _refuse_unplaced(table: Table, telling: list[int], free: list[int], reading: Reading) -> None:
    names = table.names
    for value in (k for k in free if reading.asks_for(names[k], split_name(names[k])[0])):
        for column in telling:
            # Flags that are named after another substance cannot mark the one that was asked for.
            if not (reading.wanted and _are_other_substances(stem(names[column]), names[value])):
                title = table.title(column)
                raise reading.doubt(
                    f"it is not clear which values the column {title!r} marks. Name it after them, "
                    f"or say it with {reading.option('roles')}, as in "
                    f"'{title}=flag of {names[value]}'.",
                    "roles",
                    [f"flag of {names[value]}"],
                    [title],
                )


def _placed(
    table: Table,
    loose: list[int],
    telling: list[int],
    free: list[int],
    values: list[int],
    reading: Reading,
) -> Owned:
    if (placed := _by_position(loose, telling, free, set(values))) is None:
        _refuse_unplaced(table, telling, free, reading)
    for column in placed if placed and len(loose) == 1 < len(free) and telling else ():
        reading.warn(
            f"{table.title(loose[0])!r} is taken to mark only {table.names[column]!r}, which "
            "it stands beside. Name it after its values to be sure.",
            "column_assumed",
        )
    return placed or {}


def _of_several(
    table: Table, roles: dict[int, str], companions: list[int], values: list[int], reading: Reading
) -> Owned:
    found, loose = _by_name(table, companions, values)
    wanted = [k for k in values if kind(table, k) in (reading.kind, "count", None)]
    telling = [k for k in loose if _censors(table, k, roles)]
    are_flags = roles[companions[0]] not in ("limits", "units", "unit codes")
    if are_flags and len({table.keys[k] for k in loose}) == len(loose) < len(values):
        # A status that is not repeated beside each value is that of the whole row.
        for k in wanted:
            found[k] += sorted(set(loose) - set(telling))
        loose = telling
    if loose:
        names = table.names
        free = [k for k in wanted if all(stem(names[k]) not in stems(names[c]) for c in found[k])]
        for column, beside in _placed(table, loose, telling, free, values, reading).items():
            found[column] += beside
    return found


def owners(
    table: Table, roles: dict[int, str], kinds: tuple[str, ...], values: list[int], reading: Reading
) -> Owned:
    """The companions of these ``kinds``: as the user says, or else as the table suggests."""
    companions = [k for k, found in roles.items() if found in kinds]
    tied = [k for k in companions if k in table.owners or table.is_fixed]
    found: Owned = {}
    if values and (others := [k for k in companions if k not in tied]):
        is_alone = len(values) == 1
        found = (
            _of_the_only(table, others, values[0], reading)
            if is_alone
            else _of_several(table, roles, others, values, reading)
        )
    for column in reversed(tied):
        for owner in table.owners.get(column, values):
            found.setdefault(owner, []).insert(0, column)
    return {column: own for column, own in found.items() if own}


def _of_all(table: Table, column: int, values: list[int], reading: Reading) -> list[int]:
    """The values that take their units from the only column of units, unless it is one's own."""
    name = table.names[column]
    if column in table.owners or stem(name) in {stem(table.names[k]) for k in values} - {""}:
        return []
    wanted = [k for k in values if kind(table, k) in (reading.kind, None)]
    bare = [k for k in wanted if not split_name(table.names[k])[1]]
    return (bare or wanted or values[:1]) * (len(values) == 1 or not vocabulary.is_quantity(name))


def unit_owners(table: Table, roles: dict[int, str], values: list[int], reading: Reading) -> Owned:
    """The columns of units of each column of values, with the one to use first."""
    kinds = ("units",) if "units" in roles.values() else ("unit codes",)
    found = [k for k, role in roles.items() if role in kinds]
    if (
        len(found) == 1
        and not table.is_fixed
        and (own := _of_all(table, found[0], values, reading))
    ):
        return dict.fromkeys(own, found)

    def rank(k: int, column: int) -> tuple[bool, int, int]:
        """Of several, the one with the most units that the reader can convert."""
        units = filter(None, map(unit_in_cell, table.sample(k)))
        return k not in table.declared, -sum(u.kind == reading.kind for u in units), abs(k - column)

    owned = owners(table, roles, kinds, values, reading)
    return {column: sorted(own, key=partial(rank, column=column)) for column, own in owned.items()}
