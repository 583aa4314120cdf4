"""What each column of a plain table is, by its name and by what it holds."""

import re
from itertools import pairwise
from typing import NamedTuple

from sm_envmodels.base.unit_names import RATIO, UNIT, Unit, is_unit, split_name, unit_in_cell
from sm_envmodels.io.layout import rows, substances, vocabulary
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.table import Table

_YES = {"true", "t", "yes", "y", "1", "1.0", "x", "ja", "oui", "wahr", "vrai"}
_NO = {"false", "f", "no", "n", "0", "0.0", "nein", "non", "falsch", "faux"}
#: Columns of yes and no: the answers that flag a value, and the flag.
BINARY = {
    "below": (_YES, "<"),
    "detected": (_NO, "<"),
    "rejected": (_YES, "rejected"),
    "valid": (_NO, "rejected"),
    "blank": (_YES, "blank"),
    "above": (_YES, ">"),
}
_OPPOSITES = {"below": "detected", "rejected": "valid", "valid": "rejected", "blank": "label"}
#: The roles as users name them. The rest of theirs are "text" here.
DECLARED = {
    "value": "values",
    "lower bound": "values",
    "unit": "units",
    "flag": "remarks",
    "limit": "limits",
    "limit unit": "limit units",
    "censored": "below",
    "above range": "above",
    **{role: role for role in ("detected", "rejected", "valid", "blank", "empty")},
}
_USGS_REMARK = "_cd"
_MARKERS = set().union(*vocabulary.COMPANIONS.values(), {"detection", "reporting", "is", "r"})
#: Words that name flags in some tables, and a person or a thing in others.
_WEAK = {"code", "operator"}
#: When or how a sample was taken, in words that speak of flow.
_REGIME = re.compile(
    r"(?i)(?:base|storm|high|low)[ _-]?flow|flow[ _-]?(?:weight|propor|pac|compos)"
)
#: A word for non-detects that is written straight on to a name, as in ZnCen.
_GLUED = re.compile(
    r"(?i)(?<=[^\W_])(?<!un)(?<!non)(?<!not)"
    r"(?=(?:(?:un)?cens(?:or(?:ed)?)?|(?-i:Cen|CEN|Uncen)|(?:non)?detect(?:ed)?)$)"
)
_WHOLE = re.compile(r"-?\d+(?:\.0)?")


def _words(name: str) -> tuple[str, ...]:
    return vocabulary.words(_GLUED.sub(" ", split_name(name)[0], count=1))


def _named_roles(name: str) -> set[str]:
    """The roles that a column's name allows, besides holding values."""
    words = {word.rstrip("0123456789") for word in _words(name)}
    roles = {role for role, markers in vocabulary.COMPANIONS.items() if words & markers}
    if name.endswith(_USGS_REMARK):
        roles.add("remarks")
    if "detected" in roles and words & {"non", "not"}:
        return {"below"}
    denied = {word for before, word in pairwise(_words(name)) if before in ("non", "not")}
    return {_OPPOSITES.get(r, r) if denied & vocabulary.COMPANIONS[r] else r for r in roles}


def _holds_units(cells: list[str]) -> bool:
    units = [unit for cell in cells if (unit := unit_in_cell(cell[:80])) and unit.is_known]
    if any(unit.kind != "other" or unit.amount for unit in units):
        return 2 * len(units) >= len(cells)
    # "Total P (µg/L)" has a unit in it, but is not one.
    is_ratio = all(
        RATIO.fullmatch(c) and not (UNIT.search(c) and (c.count(" ") > 1 or c.endswith(")")))
        for c in cells
    )
    is_like = len(units) == len(cells) or is_ratio
    return is_like and not any(map(str.isupper, cells)) and not all(map(str.istitle, cells))


def _is_sparse_code(table: Table, column: int) -> bool:
    """Whether a column has a few short marks among blanks, as flags under any name have."""
    if any(len(cell) > 4 for cell in table.sample(column)):
        return False
    return table.has_blanks(column) and len(table.labels(column)) <= 12


def _names_flags(table: Table, column: int) -> bool:
    name, cells = table.names[column], table.sample(column)
    numbered = {cell for cell in cells if re.search(r"\d", cell)}
    is_long = sum(len(cell) > 4 and bool(re.search(r"\d{3}", cell)) for cell in numbered) > 2
    if is_long or len(numbered) > max(8, 0.7 * len(cells)):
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


class _Column(NamedTuple):
    """The evidence on one column."""

    table: Table
    place: int
    name: str
    cells: list[str]
    numbers: list[str]
    #: The roles that its name allows, and the unit in its name.
    named: set[str]
    unit: Unit | None

    @property
    def is_prose(self) -> bool:
        return bool(vocabulary.PROSE.search(self.table.keys[self.place]))

    @property
    def is_graded(self) -> bool:
        """Agencies grade values with whole numbers, but diss_cd over numbers is cadmium."""
        is_measured = self.unit or self.name.endswith(_USGS_REMARK)
        return not is_measured and all(map(_WHOLE.fullmatch, self.numbers))


def are_answers(labels: list[str]) -> bool:
    return {label.lower() for label in labels} <= _YES | _NO


def _if_empty(c: _Column) -> str | None:
    if c.cells:
        return None
    return "remarks" if "remarks" in c.named else "empty"


def _if_answers(c: _Column) -> str | None:
    kinds = [kind for kind in BINARY if kind in c.named]
    return kinds[0] if kinds and are_answers(c.cells) else None


def _if_limits(c: _Column) -> str | None:
    if not ("limits" in c.named and c.numbers):
        return None
    return "text" if vocabulary.has_word(c.name, vocabulary.NOT_DETECTION) else "limits"


def _if_units(c: _Column) -> str | None:
    if "units" in c.named and len(c.numbers) == len(c.cells):
        return "unit codes" if all(map(str.isdigit, c.cells)) else "values"
    if (
        "units" in c.named
        and (not c.numbers or any(map(is_unit, c.cells)))
        or _holds_units(c.cells)
    ):
        return "limit units" if "limits" in c.named else "units"
    return None


def _if_named_flags(c: _Column) -> str | None:
    is_marking = c.named & {"below", "detected"} and len(set(c.cells)) <= 5
    is_named = is_marking or "remarks" in c.named and _names_flags(c.table, c.place)
    return "remarks" if is_named and (c.is_graded or not c.numbers) else None


def _if_numbers(c: _Column) -> str | None:
    others = {cell for cell in c.cells if not (is_number(cell) or flags.censoring(cell))}
    is_named = c.unit or vocabulary.VALUE.fullmatch(c.table.keys[c.place])
    # Codes such as Ice can fill most of a column, but they are few.
    if c.numbers and not c.is_prose and (is_named or len(others) <= max(3, len(set(c.numbers)))):
        return "text" if "remarks" in c.named and c.is_graded else "values"
    return None


def _by_labels(c: _Column) -> str:
    labels = c.table.labels(c.place)[:1000]
    if c.is_prose:
        return "remarks" if any(map(flags.is_telling, labels)) else "text"
    signs = list(filter(flags.censoring, labels))
    if {"<", "<=", "≤", ">"} & set(signs):
        return "remarks"
    if signs and (c.unit or vocabulary.is_analyte(c.name) or any("<" in sign for sign in signs)):
        return "values"
    if vocabulary.has_word(c.name, vocabulary.ASIDE):
        return "text"
    # Under a name that says nothing, ND in every row may be North Dakota.
    is_spelled = any(len(label) > 4 and flags.is_telling(label) for label in labels)
    return "remarks" if is_spelled or _is_sparse_code(c.table, c.place) else "text"


#: The first rule that gives a role decides.
_RULES = (_if_empty, _if_answers, _if_limits, _if_units, _if_named_flags, _if_numbers, _by_labels)


def likely_role(table: Table, column: int) -> str:
    """What a column is: "values", "text", "empty", or what goes with a column of values."""
    name, cells = table.names[column], table.sample(column)
    numbers = list(filter(is_number, cells))
    evidence = _Column(table, column, name, cells, numbers, _named_roles(name), split_name(name)[1])
    return next(filter(None, (rule(evidence) for rule in _RULES)))


def role(table: Table, column: int) -> str:
    declared = table.declared.get(column)
    return DECLARED.get(declared, "text") if declared else likely_role(table, column)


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


def are_negative(cells: list[str]) -> bool:
    """Whether nearly all numbers are below zero and differ, as isotope ratios do."""
    negative = [cell for cell in cells if re.match(r"[-−] ?[.,0]*[1-9]", cell)]
    return len(set(negative)) >= 3 and len(negative) >= 0.9 * len(cells)


def unmarked_words(name: str) -> list[str]:
    return [word for word in _words(name) if word not in _MARKERS]


def stem(name: str) -> str:
    """The part of a name that a column shares with its flags, limits and units."""
    return "".join(unmarked_words(name.removesuffix(_USGS_REMARK)))


def stems(name: str) -> list[str]:
    """A name's stem, and what is left of it without a first or last word that may mean "flag"."""
    words = unmarked_words(name)
    return [stem(name), "".join(words[1:]), "".join(words[:-1])]


def _is_a_form(name: str, others: set[str]) -> bool:
    """Whether a name is another column's with a word such as "dissolved" before or after it."""
    words = vocabulary.words(name)
    ends = ((words[0], words[1:]), (words[-1], words[:-1]))
    return any(substances.names_a_form(word) and "".join(rest) in others for word, rest in ends)


def with_empty_flags(table: Table, roles: dict[int, str]) -> dict[int, str]:
    """The roles, in which the empty flags of an empty column go to no other."""
    empty = {stem(table.names[k]) for k, found in roles.items() if found == "empty"} - {""}
    blank = (k for k, found in roles.items() if found == "remarks" and not table.sample(k))
    own = (k for k in blank if k not in table.declared and stem(table.names[k]) in empty)
    return roles | dict.fromkeys(own, "empty")


def _numbers_flags(table: Table, column: int, named: set[str], headings: list[str]) -> bool:
    name, cells = table.names[column], set(table.sample(column))
    if not (len(cells) <= 10 and all(map(_WHOLE.fullmatch, cells))):
        return False
    # With a unit, the word for a flag comes after all of the values' name, as in no3.mgl.QF.
    if split_name(name)[1] and not any(name != h and name.startswith(h) for h in headings):
        return False
    if split_name(name)[1] and "remarks" in _named_roles(name):
        return True
    own = named.intersection(stems(name)[1:])
    return (
        bool(own)
        and cells <= set("0123")
        and not _is_a_form(split_name(name)[0], own)
        and substances.named_in(name) <= substances.named_in(min(own))
    )


def with_numbered_flags(table: Table, roles: dict[int, str]) -> dict[int, str]:
    """The roles, with a few digits named after another column of values taken as its flags."""
    values = [k for k, found in roles.items() if found == "values" and k not in table.declared]
    named = {stem(table.names[k]) for k in values} - {""}
    headings = [table.names[k] for k in values if split_name(table.names[k])[1]]
    return roles | {k: "remarks" for k in values if _numbers_flags(table, k, named, headings)}


def kind(table: Table, column: int) -> str | None:
    """As `Variable.kind`, for a column of values."""
    name, unit = split_name(table.names[column])
    unit = unit or unit_in_cell(table.units.get(column, ""))
    return unit.kind if unit else vocabulary.kind_of(name)


def _names_its_values(name: str) -> bool:
    return vocabulary.is_analyte(name) or vocabulary.names_flow(name)


def _results(table: Table, values: list[int]) -> list[int]:
    """The columns of values that are called no more than that."""
    names = {k: vocabulary.key(split_name(table.names[k])[0]) for k in values}
    declared = [k for k in values if k in table.declared]
    return declared or [k for k in values if vocabulary.VALUE.fullmatch(names[k])]


def are_identifiers(cells: list[str]) -> bool:
    """Whether most labels are a sample's own, with a number in them."""
    numbered = {
        cell for cell in cells if re.search(r"\d", cell) and not vocabulary.is_analyte(cell)
    }
    return len(numbered) >= max(5, 0.6 * len(cells))


def names_samples(table: Table, column: int) -> bool:
    cells = table.sample(column)
    is_prose = vocabulary.PROSE.search(table.keys[column]) or any(c.count(" ") > 3 for c in cells)
    return not is_prose and are_identifiers(cells)


def _may_name_results(table: Table, column: int, kind: str) -> bool:
    name, key, cells = table.names[column], table.keys[column], table.sample(column)
    is_other = re.search("group|type|class|categ|unit|method|lab(?!el)|date|time", key)
    if vocabulary.has_word(name, vocabulary.PARAMETER_WORD) and not is_other:
        return True
    if vocabulary.has_word(name, vocabulary.ASIDE) or vocabulary.PROSE.search(key):
        return False
    # A word that only counts without its digits, as the LN of LN90037, names a sample.
    quantities = [
        cell
        for cell in cells
        if vocabulary.is_quantity(re.sub(r"(?<=[^\W\d])[_-]?\d{4,}", "x0x", cell))
        and not (kind == "samples" and _REGIME.search(cell))
    ]
    return 2 * len(quantities) > len(cells)


def _name_column(table: Table, roles: dict[int, str], values: list[int], kind: str) -> int | None:
    """The column that says what each row's value is of."""
    named = [k for k in rows.matching(table, vocabulary.PARAMETER, "constituent") if k in roles]
    named = [k for k in named if roles[k] != "empty"]
    if named and named[0] in table.declared:
        return named[0]
    texts = [k for k, found in roles.items() if found == "text" and k not in table.declared]
    if _results(table, values) or not any(_names_its_values(table.names[k]) for k in values):
        named += [k for k in texts if _may_name_results(table, k, kind)]

    def rank(column: int) -> tuple[bool, ...]:
        cells = table.sample(column)
        is_unknown = not any(map(vocabulary.is_quantity, cells))
        is_named = vocabulary.has_word(table.names[column], vocabulary.PARAMETER_WORD)
        return are_identifiers(cells) and not is_named, all(map(is_number, cells)), is_unknown

    coded = [k for k in named if roles[k] != "values" or all(map(str.isdigit, table.sample(k)))]
    return min(coded, key=rank, default=None)


def long_layout(
    table: Table, roles: dict[int, str], values: list[int], reading: Reading
) -> tuple[int, int] | None:
    """In a long table, the columns of the constituents' names and of the results."""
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
        raise reading.doubt(
            f"{table.names[names]!r} names what was measured, but any of "
            f"{quoted(table.names[k] for k in results)} could hold the results. Say which with "
            f"{reading.option('roles')}, as in '{table.names[results[0]]}=value'.",
            "roles",
            ["value"],
            [table.names[k] for k in results],
        )
    return None
