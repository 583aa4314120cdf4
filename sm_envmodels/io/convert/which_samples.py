"""Which of a file's quantities are the constituents, and in what unit."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sm_envmodels.base.errors import counted
from sm_envmodels.io.convert import listed
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.heading import given_unit, unit_in_titles
from sm_envmodels.io.layout.records import Records, Variable, no_values
from sm_envmodels.io.options import Reading, quoted

#: The sums that give a constituent, of which the first with a value counts.
Recipe = list[list[str]]


class Chosen(NamedTuple):
    variables: list[Variable]
    #: One for each name that was asked for, and the variables of each name in them.
    recipes: list[Recipe]
    parts: dict[str, list[Variable]]


def _filled(variable: Variable) -> int:
    return int(variable.filled().sum())


def _is_concentration(variable: Variable) -> bool:
    return variable.kind in ("samples", None)


def is_usual(variable: Variable) -> bool:
    """Whether a variable is read without being asked for."""
    is_about = (
        not variable.is_declared
        and len(variable.aliases) == 1
        and vocabulary.is_uncertainty(variable.name)
    )
    return _is_concentration(variable) and not (variable.on_request or is_about)


def _in_unknown_unit(variable: Variable) -> bool:
    """Whether what may well be a concentration is in something that only looks like a unit."""
    unit = variable.unit
    return bool(unit and not unit.is_known and vocabulary.kind_of(variable.name) is None)


def needs_line(variable: Variable) -> bool:
    """Whether a layout must say what to do with a quantity, which may be a concentration."""
    is_doubtful = _in_unknown_unit(variable) and vocabulary.is_substance(variable.name)
    return is_usual(variable) or is_doubtful


def _labels(variables: list[Variable]) -> list[str]:
    return list(dict.fromkeys(variable.name for variable in variables))


def _first(variables: list[Variable], *rules: Callable[[Variable], bool]) -> list[Variable]:
    """The variables of the first rule that has any."""
    return next(filter(None, (list(filter(rule, variables)) for rule in rules)), [])


#: What is read in a file with no concentration, in order of preference.
_OTHERS: tuple[Callable[[Variable], bool], ...] = (
    lambda v: v.kind == "count",
    lambda v: bool(v.unit and v.unit.amount),
)


def _fitting(variables: list[Variable], wanted: str) -> list[Variable]:
    return [v for v in variables if v.answers_to(wanted) or v.name_with_basis == wanted]


def _terms(text: str, variables: list[Variable]) -> list[str]:
    """The parts of a sum. A name may hold a plus itself, as NO2+NO3 and K+ do."""
    pieces, terms = text.split("+"), []
    while pieces:
        joins = ("+".join(pieces[:count]).strip() for count in range(len(pieces), 0, -1))
        terms.append(next((name for name in joins if _fitting(variables, name)), pieces[0].strip()))
        del pieces[: terms[-1].count("+") + 1]
    return terms


def _recipe(wanted: str, variables: list[Variable], reading: Reading) -> Recipe:
    if _fitting(variables, wanted):
        return [[wanted]]
    recipe = [_terms(text, variables) for text in wanted.split("|")]
    if any("" in terms or len(set(map(str.casefold, terms))) < len(terms) for terms in recipe):
        raise reading.error(
            f"{wanted!r} in {reading.option('constituents')} has a blank or repeated name. Write a "
            "sum as 'TKN+NOx', and a join as 'new|old'."
        )
    return recipe


def _named(variables: list[Variable], wanted: str, reading: Reading) -> list[Variable]:
    found = _fitting(variables, wanted)
    found = [v for v in found if v.name.casefold() == wanted.casefold()] or found
    found = list(filter(_is_concentration, found)) or found
    if len(_labels(found)) > 1:
        raise reading.choice(
            f"{wanted!r} fits several constituents", _labels(found), "constituents"
        )
    if not found:
        near = [v for v in variables if wanted.casefold() in v.name.casefold()]
        choices = near or list(filter(_is_concentration, variables)) or variables
        where = " among the layout's values" * reading.is_fixed
        problem = f"there is no constituent {wanted!r}{where}"
        raise reading.choice(problem, _labels(choices), "constituents")
    return found


def _parts(
    recipes: list[Recipe], variables: list[Variable], reading: Reading
) -> dict[str, list[Variable]]:
    """The variables of each name. Under a layout, a file may have only one side of a join."""
    parts = {name: list[Variable]() for recipe in recipes for terms in recipe for name in terms}
    for recipe in recipes:
        whole = [terms for terms in recipe if all(_fitting(variables, name) for name in terms)]
        needed = whole if whole and listed.lacking(variables, reading) else recipe
        parts |= {name: _named(variables, name, reading) for terms in needed for name in terms}
    return parts


def _doubtful(variables: list[Variable], chosen: list[Variable], dialect: str) -> list[Variable]:
    """What may be a concentration in a unit that is not known."""
    names = {variable.name for variable in chosen}
    doubtful = [v for v in variables if _in_unknown_unit(v) and v.name not in names]
    if chosen:
        # An agency's download has odd units by the dozen, and the user names what is wanted.
        doubtful = [v for v in doubtful if vocabulary.is_analyte(v.name) and not dialect]
    if any(v.unit for v in chosen):
        # Beside stated concentrations, only what may be another one is worth a question.
        doubtful = [v for v in doubtful if re.match(r"(?i)[^/]*g|pp", str(v.unit))]
    return doubtful


def _only_other(variables: list[Variable], reading: Reading) -> list[Variable]:
    chosen = [v for v in variables if v.unit and v.kind == "other"]
    if len(_labels(chosen)) != 1 or any(v.kind == "flow" for v in variables):
        problem = "nothing in the file is a concentration (is it the flow file?)"
        raise reading.choice(problem, _labels(variables), "constituents")
    return chosen


def _by_default(variables: list[Variable], records: Records, reading: Reading) -> list[Variable]:
    """Every concentration; failing those the counts; failing those the one other quantity."""
    chosen = _first(variables, is_usual, lambda v: v.kind == "samples" and not v.on_request)
    if doubtful := _doubtful(variables, chosen, records.dialect):
        if reading.units is not None:
            return [v for v in variables if is_usual(v) or id(v) in set(map(id, doubtful))]
        if chosen or len(_labels(variables)) == 1 or vocabulary.is_analyte(doubtful[0].name):
            raise reading.doubt(
                f"{doubtful[0].name!r} is in {str(doubtful[0].unit)!r}, which is not a known unit. "
                f"Say what it is with {reading.option('units')}, or name what to read with "
                f"{reading.option('constituents')}.",
                "units",
            )
    return chosen or _first(variables, *_OTHERS) or _only_other(variables, reading)


def _by_layout(variables: list[Variable]) -> list[Variable]:
    """Each listed quantity. Of its rows in several units, those that are concentrations."""
    groups: dict[str, list[Variable]] = {}
    for variable in variables:
        groups.setdefault(variable.head or variable.name, []).append(variable)

    def is_mass(v: Variable) -> bool:
        return _is_concentration(v) and not v.on_request

    kept = {id(v) for own in groups.values() for v in _first(own, is_mass, *_OTHERS, bool)}
    return [variable for variable in variables if id(variable) in kept]


def _report_rest(rest: list[Variable], chosen: list[Variable], why: str, reading: Reading) -> None:
    shown = dict.fromkeys(f"{v.name} [{v.unit}]" if v.unit else v.name for v in rest)
    count = counted(sum(map(_filled, rest)), "value")
    reading.note(f"Left out {count} of quantities that are {why}: {quoted(shown, 4)}.")
    names = {variable.name for variable in chosen}
    if odd := [v for v in rest if _in_unknown_unit(v) and v.name in names]:
        reading.warn(
            f"Left out {counted(sum(map(_filled, odd)), 'value')} of "
            f"{quoted(_labels(odd), 3)} whose unit is not known "
            f"({quoted((str(v.unit) for v in odd), 3)}). Correct it.",
            "unit_in_doubt",
        )
    codes = [v for v in rest if v.is_code]
    if codes and not reading.wanted:
        reading.warn(
            f"Left out {quoted(_labels(codes))}, whose numbers do not look like concentrations. "
            f"To read them, name them with {reading.option('constituents')}.",
            "columns_left_out",
        )


def chosen_constituents(records: Records, wanted: list[str] | None, reading: Reading) -> Chosen:
    offered = variables = [variable for variable in records.variables if _filled(variable)]
    if not variables:
        raise no_values(reading)
    listed.record_offered(variables, records, reading)
    if reading.is_fixed:
        variables = listed.as_listed(variables, needs_line, records, reading)
    recipes = [_recipe(name, variables, reading) for name in wanted or []]
    parts = _parts(recipes, variables, reading)
    if wanted:
        chosen, why = (
            list({id(v): v for own in parts.values() for v in own}.values()),
            "not asked for",
        )
    elif reading.is_fixed:
        chosen, why = _by_layout(variables), "not read by the layout"
    else:
        chosen, why = _by_default(variables, records, reading), "not concentrations"
    records.check(chosen, reading)
    kept = {id(variable.cells) for variable in chosen}
    if rest := [variable for variable in offered if id(variable.cells) not in kept]:
        _report_rest(rest, chosen, why, reading)
    return Chosen(chosen, recipes, parts)


def with_units(variables: list[Variable], records: Records, reading: Reading) -> list[Variable]:
    """Give the user's unit, or the heading's, to the variables that have none that is known."""
    given = given_unit(reading)
    if given:
        variables = [replace(v, unit=None) if _in_unknown_unit(v) else v for v in variables]
    stated = [(variable.name, variable.unit) for variable in variables if variable.unit]
    if len(stated) < len(variables):
        default = given or unit_in_titles(records.titles, reading)
        return [replace(v, unit=v.unit or default) for v in variables] if default else variables
    for name, unit in stated:
        if given and (unit.kind, unit.size) != (given.kind, given.size):
            raise reading.error(
                f"the file gives {name} in {unit}, but {reading.option('units')} says {given}. "
                "Leave the option out."
            )
    return variables
