"""What each column of a plain table is, by its name and by what it holds."""

import re
from collections import defaultdict

from sm_envmodels.base.unit_names import RATIO, UNIT, is_unit, split_name, unit_in_cell
from sm_envmodels.io.layout import rows, substances, vocabulary
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.table import Table

_YES, _NO = {"true", "t", "yes", "y", "1", "1.0", "x"}, {"false", "f", "no", "n", "0", "0.0"}
#: Columns of yes and no: the answers that flag a value, and the flag.
BINARY = {
    "below": (_YES, "<"),
    "detected": (_NO, "<"),
    "rejected": (_YES, "rejected"),
    "valid": (_NO, "rejected"),
    "blank": (_YES, "blank"),
}
_DECLARED = {"value": "values", "unit": "units", "flag": "remarks", "limit": "limits"}
_USGS_REMARK = "_cd"
_MARKERS = set().union(*vocabulary.COMPANIONS.values(), {"detection", "reporting", "is", "r"})
#: Words that name flags in some tables, and a person or a thing in others.
_WEAK = {"code", "operator"}
#: When or how a sample was taken, in words that speak of flow.
_REGIME = re.compile(
    r"(?i)(?:base|storm|high|low)[ _-]?flow|flow[ _-]?(?:weight|propor|pac|compos)"
)
_WHOLE = re.compile(r"-?\d+(?:\.0)?")


def _named_roles(name: str) -> set[str]:
    """The roles that a column's name allows, besides holding values."""
    words = {word.rstrip("0123456789") for word in vocabulary.words(split_name(name)[0])}
    roles = {role for role, markers in vocabulary.COMPANIONS.items() if words & markers}
    if name.endswith(_USGS_REMARK):
        roles.add("remarks")
    return {"below"} if "detected" in roles and words & {"non", "not"} else roles


def _holds_units(cells: list[str]) -> bool:
    units = [unit for cell in cells if (unit := unit_in_cell(cell[:80])) and unit.is_known]
    if any(unit.kind != "other" or unit.amount for unit in units):
        return 2 * len(units) >= len(cells)
    # "Total P (µg/L)" has a unit in it, but is not one.
    is_ratio = all(RATIO.fullmatch(c) and not (c.count(" ") > 1 and UNIT.search(c)) for c in cells)
    is_like = len(units) == len(cells) or is_ratio
    return is_like and not any(map(str.isupper, cells)) and not all(map(str.istitle, cells))


def _is_sparse_code(table: Table, column: int) -> bool:
    """Whether a column has a few short marks among blanks, as flags under any name have."""
    if any(len(cell) > 4 for cell in table.sample(column)):
        return False
    return table.has_blanks(column) and len(table.labels(column)) <= 12


def _names_flags(table: Table, column: int) -> bool:
    name, cells = table.names[column], table.sample(column)
    if sum(len(cell) > 4 and bool(re.search(r"\d{3}", cell)) for cell in set(cells)) > 2:
        return False  # Identifiers, as under "Sample code".
    if set(vocabulary.words(name)) & vocabulary.COMPANIONS["remarks"] - _WEAK:
        return not vocabulary.has_word(name, re.compile("project|station|site"))
    return (
        name.endswith(_USGS_REMARK)
        and not vocabulary.has_word(name, vocabulary.ASIDE)
        or vocabulary.is_quantity(name)
        or bool(vocabulary.VALUE.fullmatch(stem(name)))
        or _is_sparse_code(table, column)
    )


def role(table: Table, column: int) -> str:
    """What a column is: "values", "text", "empty", or what goes with a column of values."""
    name, cells = table.names[column], table.sample(column)
    if declared := table.declared.get(column):
        return _DECLARED.get(declared, "text")
    named, unit = _named_roles(name), split_name(name)[1]
    if not cells:
        return "remarks" if "remarks" in named else "empty"
    numbers = list(filter(is_number, cells))
    if named & BINARY.keys() and {cell.lower() for cell in cells} <= _YES | _NO:
        return next(kind for kind in BINARY if kind in named)
    if "limits" in named and numbers:
        return "text" if vocabulary.has_word(name, vocabulary.NOT_DETECTION) else "limits"
    if "units" in named and len(numbers) == len(cells):
        return "unit codes" if all(map(str.isdigit, cells)) else "values"
    if "units" in named and (not numbers or any(map(is_unit, cells))) or _holds_units(cells):
        return "limit units" if "limits" in named else "units"
    # Agencies grade values with whole numbers, but diss_cd over numbers is cadmium.
    is_graded = all(map(_WHOLE.fullmatch, numbers)) and not (unit or name.endswith(_USGS_REMARK))
    is_marking = named & {"below", "detected"} and len(set(cells)) <= 5
    if (is_graded or not numbers) and (
        is_marking or "remarks" in named and _names_flags(table, column)
    ):
        return "remarks"
    is_prose = vocabulary.PROSE.search(table.keys[column])
    others = {cell for cell in cells if not (is_number(cell) or flags.censoring(cell))}
    is_named = unit or vocabulary.VALUE.fullmatch(table.keys[column])
    # Codes such as Ice can fill most of a column, but they are few.
    if numbers and not is_prose and (is_named or len(others) <= max(3, len(set(numbers)))):
        return "text" if "remarks" in named and is_graded else "values"
    labels = table.labels(column)[:1000]
    if is_prose:
        return "remarks" if any(map(flags.is_telling, labels)) else "text"
    signs = list(filter(flags.censoring, labels))
    if {"<", "<=", "≤", ">"} & set(signs):
        return "remarks"
    if signs and (unit or vocabulary.is_analyte(name) or any("<" in sign for sign in signs)):
        return "values"
    if vocabulary.has_word(name, vocabulary.ASIDE):
        return "text"
    # Under a name that says nothing, ND in every row may be North Dakota.
    is_spelled = any(len(label) > 4 and flags.is_telling(label) for label in labels)
    return "remarks" if is_spelled or _is_sparse_code(table, column) else "text"


def looks_like_codes(cells: list[str]) -> bool:
    """Whether whole numbers are a counter, an identifier or a few classes."""
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells):
        return False
    numbers = list(map(int, cells))
    if max(numbers, default=0) > 1 and 2 * numbers.count(0) > len(numbers):
        return False  # A trace substance that is seldom found.
    steps = {after - before for before, after in zip(numbers, numbers[1:], strict=False)}
    return (
        any(len(cell) > 2 and cell[0] == "0" for cell in cells)
        or (len(cells) >= 3 and min(numbers) >= 10_000 and max(numbers) < 1.01 * min(numbers))
        or (len(cells) >= 4 and len(steps) == 1 and (len(cells) > 50 or steps <= {0, 1}))
        or (len(cells) >= 6 and len(set(numbers)) <= min(4, len(cells) // 3))
    )


def stem(name: str) -> str:
    """The part of a name that a column shares with its flags, limits and units."""
    words = vocabulary.words(split_name(name.removesuffix(_USGS_REMARK))[0])
    return "".join(word for word in words if word not in _MARKERS)


def stems(name: str) -> list[str]:
    """A name's stem, and what is left of it without a first or last word that may mean "flag"."""
    words = [word for word in vocabulary.words(split_name(name)[0]) if word not in _MARKERS]
    return [stem(name), "".join(words[1:]), "".join(words[:-1])]


def _is_a_form(name: str, others: set[str]) -> bool:
    """Whether a name is another column's with a word such as "dissolved" before or after it."""
    words = vocabulary.words(name)
    ends = ((words[0], words[1:]), (words[-1], words[:-1]))
    return any(substances.names_a_form(word) and "".join(rest) in others for word, rest in ends)


def with_numbered_flags(table: Table, roles: dict[int, str]) -> dict[int, str]:
    """The roles, with single digits named after another column of values taken as its flags."""
    values = [k for k, found in roles.items() if found == "values" and k not in table.declared]
    named = {stem(table.names[k]) for k in values} - {""}
    return roles | {
        k: "remarks"
        for k in values
        if set(table.sample(k)) <= set("0123")
        and not split_name(table.names[k])[1]
        and (own := named.intersection(stems(table.names[k])[1:]))
        and not _is_a_form(table.names[k], own)
        and substances.named_in(table.names[k]) <= substances.named_in(min(own))
    }


def kind(table: Table, column: int) -> str | None:
    """As `Variable.kind`, for a column of values."""
    name, unit = split_name(table.names[column])
    unit = unit or unit_in_cell(table.units.get(column, ""))
    return unit.kind if unit else vocabulary.kind_of(name)


def _censors(table: Table, column: int, roles: dict[int, str]) -> bool:
    if roles[column] != "remarks":
        return roles[column] in ("below", "detected")
    meanings = (flags.split(label).values() for label in table.labels(column))
    return any({"below", "above"} & set(found) for found in meanings)


def _by_position(
    loose: list[int], telling: list[int], free: list[int], values: set[int]
) -> dict[int, list[int]] | None:
    """The owners of companions that stand all before, or all after, their values."""
    if len(free) == 1 and len(telling) <= 1:
        beside = {k + step for k in telling for step in (1, -1)}
        if free[0] in beside or not beside & values:
            after = [
                k
                for k in loose
                if free[0] < k < min((v for v in values if v > free[0]), default=k + 1)
            ]
            return {free[0]: telling or after or loose[:1]}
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


def owners(
    table: Table, roles: dict[int, str], kinds: tuple[str, ...], values: list[int], reading: Reading
) -> dict[int, list[int]]:
    """The companions of each column of values: by name, and otherwise by position."""
    companions = [k for k, found in roles.items() if found in kinds]
    tied = [k for k in companions if k in table.owners]
    if tied:
        found = owners(
            table, {k: r for k, r in roles.items() if k not in tied}, kinds, values, reading
        )
        for column in tied:
            found.setdefault(table.owners[column], []).insert(0, column)
        return found
    if len(values) == 1 or not companions:
        # A flag named after another quantity, such as the flow, is not this one's.
        own = stem(table.names[values[0]]) if values else ""
        kept = [
            k
            for k in companions
            if own in stems(table.names[k])[: 3 if own else 1]
            or not vocabulary.is_quantity(table.names[k])
            or (reading.kind == "flow" and vocabulary.names_flow(table.names[k]))
        ]
        return {values[0]: kept} if kept and values else {}
    by_stem, by_substance, found, loose = (
        defaultdict(list),
        defaultdict(list),
        defaultdict(list),
        [],
    )
    for column in values:
        by_stem[stem(table.names[column])].append(column)
        by_substance[substances.named_in(split_name(table.names[column])[0])].append(column)
    for column in companions:
        if own := next((s for s in stems(table.names[column]) if s and s in by_stem), ""):
            found[min(by_stem[own], key=lambda k: abs(k - column))].append(column)
        elif (named := substances.named_in(stem(table.names[column]))) and len(
            by_substance[named]
        ) == 1:
            found[by_substance[named][0]].append(column)  # NitrateCode goes with NO3-N.
        else:
            loose.append(column)
    wanted = [k for k in values if kind(table, k) in (reading.kind, "count", None)]
    telling = [k for k in loose if _censors(table, k, roles)]
    if "remarks" in kinds and len({table.keys[k] for k in loose}) == len(loose) < max(
        len(values), 2
    ):
        # A status that is not repeated beside each value is that of the whole row.
        for column in set(loose) - set(telling):
            for k in wanted:
                found[k].append(column)
        loose = telling
    free = [
        k
        for k in wanted
        if all(stem(table.names[k]) not in stems(table.names[c]) for c in found[k])
    ]
    placed = _by_position(loose, telling, free, set(values)) if loose else {}
    # Flags that are named after another substance cannot mark the one that was asked for.
    doubtful = [
        (c, k)
        for k in (free if placed is None else [])
        if reading.asks_for(table.names[k], split_name(table.names[k])[0])
        for c in telling
        if not (reading.wanted and _are_other_substances(stem(table.names[c]), table.names[k]))
    ]
    for column, value in doubtful[:1]:
        title = table.title(column)
        raise reading.error(
            f"it is not clear which values the column {title!r} marks. Name it after them, or say "
            f"it with {reading.option('roles')}, as in '{title}=flag of {table.names[value]}'."
        )
    for column, beside in (placed or {}).items():
        if len(loose) == 1 < len(free) and telling:
            reading.warn(
                f"{table.title(loose[0])!r} is taken to mark only {table.names[column]!r}, which "
                "it stands beside. Name it after its values to be sure.",
                "column_assumed",
            )
        found[column] += beside
    return {column: own for column, own in found.items() if own}


def _names_its_values(name: str) -> bool:
    return vocabulary.is_analyte(name) or vocabulary.names_flow(name)


def _results(table: Table, values: list[int]) -> list[int]:
    """The columns of values that are called no more than that."""
    names = {k: vocabulary.key(split_name(table.names[k])[0]) for k in values}
    declared = [k for k in values if k in table.declared]
    return declared or [k for k in values if vocabulary.VALUE.fullmatch(names[k])]


def _name_column(table: Table, roles: dict[int, str], values: list[int], kind: str) -> int | None:
    """The column that says what each row's value is of."""
    named = [k for k in rows.matching(table, vocabulary.PARAMETER, "constituent") if k in roles]
    named = [k for k in named if roles[k] != "empty"]
    if named and named[0] in table.declared:
        return named[0]
    texts = [k for k, found in roles.items() if found == "text" and k not in table.declared]
    if _results(table, values) or not any(_names_its_values(table.names[k]) for k in values):
        for column in texts:
            name, cells = table.names[column], table.sample(column)
            is_named = vocabulary.has_word(name, vocabulary.PARAMETER_WORD) and not re.search(
                "group|type|class|categ|unit|method|lab(?!el)|date|time", table.keys[column]
            )
            is_aside = vocabulary.has_word(name, vocabulary.ASIDE) or vocabulary.PROSE.search(
                table.keys[column]
            )
            quantities = [
                cell
                for cell in cells
                if vocabulary.is_quantity(cell) and not (kind == "samples" and _REGIME.search(cell))
            ]
            if is_named or not is_aside and 2 * len(quantities) > len(cells):
                named.append(column)

    def rank(column: int) -> tuple[bool, bool]:
        cells = table.sample(column)
        return all(map(is_number, cells)), not any(map(vocabulary.is_quantity, cells))

    coded = [k for k in named if roles[k] != "values" or all(map(str.isdigit, table.sample(k)))]
    return min(coded, key=rank, default=None)


def long_layout(table: Table, roles: dict[int, str], reading: Reading) -> tuple[int, int] | None:
    """In a long table, the columns of the constituents' names and of the results."""
    values = [k for k, found in roles.items() if found == "values" and table.names[k]]
    names = _name_column(table, roles, values, reading.kind)
    if names is None:
        return None
    values = [k for k in values if k != names]
    results = _results(table, values) or [k for k in values if kind(table, k) != "other"]
    if len(results) > 1:
        results = [k for k in results if not looks_like_codes(table.sample(k))] or results
    if len(results) == 1:
        return names, results[0]
    if results and not any(_names_its_values(table.names[k]) for k in results):
        raise reading.error(
            f"{table.names[names]!r} names what was measured, but any of "
            f"{quoted(table.names[k] for k in results)} could hold the results. Say which with "
            f"{reading.option('roles')}, as in '{table.names[results[0]]}=value'."
        )
    return None
