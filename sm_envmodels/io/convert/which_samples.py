"""Which of a file's quantities are the constituents, and in what unit."""

import re
from dataclasses import replace

from sm_envmodels.base.errors import counted
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.heading import given_unit, unit_in_titles
from sm_envmodels.io.layout.records import Records, Variable, no_values
from sm_envmodels.io.options import Reading, quoted


def _filled(variable: Variable) -> int:
    return int(variable.filled().sum())


def _is_concentration(variable: Variable) -> bool:
    return variable.kind in ("samples", None)


def _is_usual(variable: Variable) -> bool:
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


def _labels(variables: list[Variable]) -> list[str]:
    return list(dict.fromkeys(variable.name for variable in variables))


def _named(variables: list[Variable], wanted: str, reading: Reading) -> list[Variable]:
    found = [v for v in variables if v.answers_to(wanted) or v.name_with_basis == wanted]
    found = [v for v in found if v.name.casefold() == wanted.casefold()] or found
    found = list(filter(_is_concentration, found)) or found
    if len(_labels(found)) > 1:
        raise reading.choice(
            f"{wanted!r} fits several constituents", _labels(found), "constituents"
        )
    if not found:
        near = [v for v in variables if wanted.casefold() in v.name.casefold()]
        choices = near or list(filter(_is_concentration, variables)) or variables
        raise reading.choice(
            f"there is no constituent {wanted!r}", _labels(choices), "constituents"
        )
    return found


def _by_default(variables: list[Variable], records: Records, reading: Reading) -> list[Variable]:
    """Every concentration; failing those the counts; failing those the one other quantity."""
    chosen = list(filter(_is_usual, variables))
    chosen = chosen or [v for v in variables if v.kind == "samples" and not v.on_request]
    names = {variable.name for variable in chosen}
    doubtful = [v for v in variables if _in_unknown_unit(v) and v.name not in names]
    if chosen:
        # An agency's download has odd units by the dozen, and the user names what is wanted.
        doubtful = [v for v in doubtful if vocabulary.is_analyte(v.name) and not records.dialect]
    if any(v.unit for v in chosen):
        # Beside stated concentrations, only what may be another one is worth a question.
        doubtful = [v for v in doubtful if re.match(r"(?i)[^/]*g|pp", str(v.unit))]
    if doubtful and reading.units is not None:
        return [v for v in variables if _is_usual(v) or any(v is other for other in doubtful)]
    if doubtful and (
        chosen
        or len(_labels(variables)) == len(_labels(doubtful)) == 1
        or vocabulary.is_analyte(doubtful[0].name)
    ):
        raise reading.error(
            f"{doubtful[0].name!r} is in {str(doubtful[0].unit)!r}, which is not a known unit. "
            f"Say what it is with {reading.option('units')}, or name what to read with "
            f"{reading.option('constituents')}."
        )
    chosen = chosen or [v for v in variables if v.kind == "count"]
    if not chosen:
        chosen = [v for v in variables if v.unit and v.kind == "other"]
        chosen = [v for v in chosen if v.unit and v.unit.amount] or chosen
        is_molar = any(v.unit and v.unit.amount for v in chosen)
        if not is_molar and (len(_labels(chosen)) != 1 or any(v.kind == "flow" for v in variables)):
            problem = "nothing in the file is a concentration (is it the flow file?)"
            raise reading.choice(problem, _labels(variables), "constituents")
    return chosen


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
    if codes and why != "not asked for":
        reading.warn(
            f"Left out {quoted(_labels(codes))}, whose numbers do not look like concentrations. "
            f"To read them, name them with {reading.option('constituents')}.",
            "columns_left_out",
        )


def chosen_constituents(
    records: Records, wanted: list[str] | None, reading: Reading
) -> list[Variable]:
    variables = [variable for variable in records.variables if _filled(variable)]
    if not variables:
        raise no_values(reading)
    if wanted is None:
        chosen, why = _by_default(variables, records, reading), "not concentrations"
    else:
        found = {id(v): v for name in wanted for v in _named(variables, name, reading)}
        chosen, why = list(found.values()), "not asked for"
    records.check(chosen, reading)
    kept = set(map(id, chosen))
    if rest := [variable for variable in variables if id(variable) not in kept]:
        _report_rest(rest, chosen, why, reading)
    return chosen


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
