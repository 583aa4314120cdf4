"""Which of a file's quantities is the flow, and in what unit."""

import re

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.readings import was_converted
from sm_envmodels.base.unit_names import Unit, flow_per_area
from sm_envmodels.io.convert import listed
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.heading import as_flow, given_unit, unit_in_titles
from sm_envmodels.io.layout.records import Records, Variable, no_values
from sm_envmodels.io.options import Reading, quoted

#: Words that go with a flow's name and say nothing of its unit.
_PLAIN = re.compile(
    r"mean|avg|ave|average|daily|day|obs|observed|measured|gauged|ga[u]?ge|sim|simulated|modell?ed"
    r"|est|estimated|filled|inst|instantaneous|total|river|stream|water|rate|raw|new|old|net|data"
    r"|in|out|up|down|at|of|the|de|medio|moyen|journalier|diario|\w*mittel\w*|column|concentration"
    r"|unnamed|v?\d+|all|[a-z]"
)
_WHOLE = re.compile(r"q(?:obs|mean|d)?|(?:stream)?flow|discharge|runoff|debit|abfluss|caudal")
_UNIT_WORD = re.compile(
    r"(?:[hkmcd]|da)?m[23]\w*|ft[23]?|feet|cubic|gal\w*|[mg]ld?|lit(?:er|re)s?|[kmt]?af[dy]?|acft"
    r"|acre|[kmt]?cf[dhm]?|cfsm|[mb]cm|tmc|cm[dh]|lp[mhd]|gp[dh]|mm\w{0,3}|cm|inch\w*|sec|per|kl"
    r"|percent|pct|specific|normali[sz]ed|thousands?|millions?|[uµμm]g"
)
_BRACKETED = re.compile(r"[(\[]([^\s()\[\]]{1,6}|[^\s()\[\]]*/[^()\[\]]*)[)\]]")
_NO_FLOW = re.compile("(?i)[hw]|conc(entration|high|ave)?")


def _recorded_days(variable: Variable, records: Records) -> Array:
    return records.days(variable.cells.index)[records.parse(variable.cells).values >= 0]


def _follow_each_other(found: list[Variable], records: Records) -> bool:
    days = [own for variable in found if len(own := _recorded_days(variable, records))]
    if len({variable.name for variable in found}) == 1 and records.dialect == "usgs series":
        distinct = [np.unique(own) for own in days]
        return sum(map(len, distinct)) == len(np.unique(np.concatenate([[], *distinct])))
    spans = sorted((own.min(), own.max()) for own in days)
    is_flow = all(v.kind == "flow" for v in found) or len({v.name.casefold() for v in found}) == 1
    return is_flow and all(a[1] < b[0] for a, b in zip(spans, spans[1:], strict=False))


def _named(variables: list[Variable], name: str) -> list[Variable]:
    found = [v for v in variables if v.label.casefold() == name.strip().casefold()]
    return found or [v for v in variables if v.answers_to(name)]


def is_usual(variable: Variable) -> bool:
    """Whether a variable is plainly a mean flow."""
    return variable.kind == "flow" and not (
        variable.on_request or vocabulary.is_extreme(variable.name)
    )


def _is_runoff(variable: Variable) -> bool:
    """Whether it is a flow as a depth, with or without its time."""
    unit = variable.unit
    is_depth = unit and (flow_per_area(unit) or unit.label.lower() == "mm")
    return bool(is_depth) and vocabulary.kind_of(variable.name) == "flow"


def _with_rivals(found: list[Variable], usual: list[Variable]) -> list[Variable]:
    """Rain has the unit of runoff too, but so has the total beside a part such as base flow."""

    def is_whole(name: str) -> bool:
        return all(_PLAIN.fullmatch(w) or _WHOLE.fullmatch(w) for w in vocabulary.words(name))

    depths = [v for v in usual if v.unit == found[0].unit and vocabulary.kind_of(v.name) != "other"]
    if all(is_whole(v.name) for v in found):
        depths = [v for v in depths if len(v.name) > 1 and is_whole(v.name)]
    return list({id(v): v for v in found + depths}.values())


def _unnamed(usual: list[Variable], records: Records, reading: Reading) -> list[Variable]:
    """What may be the flow in a table that names none."""
    found = [v for v in usual if v.kind is None and not _NO_FLOW.fullmatch(v.label)]
    if reading.units is not None:
        return found or [v for v in usual if v.unit and not v.unit.is_known]
    # A code that names what was measured may be that of the water level.
    return [v for v in found if not (records.is_long and re.fullmatch(r"[\d.]+|\w\w?", v.name))]


def _by_default(variables: list[Variable], records: Records, reading: Reading) -> list[Variable]:
    if reading.is_fixed:
        return [v for v in variables if not v.on_request] or variables
    usual = [v for v in variables if not (v.on_request or vocabulary.is_extreme(v.name))]
    rules = (lambda v: v.is_declared), is_usual, _is_runoff
    found = next(filter(None, (list(filter(rule, usual)) for rule in rules)), [])
    if found and _is_runoff(found[0]) and not found[0].is_declared:
        found = _with_rivals(found, usual)
    names_others = any(
        v.kind == "flow" or (not v.unit and vocabulary.is_analyte(v.name)) for v in variables
    )
    if not (found or names_others):
        found = _unnamed(usual, records, reading)
    if not found:
        labels = dict.fromkeys(variable.label for variable in variables)
        raise reading.choice("no column is plainly the mean flow", labels, "column")
    return found


def _asked(variables: list[Variable], column: str, reading: Reading) -> list[list[Variable]]:
    found = []
    names = [column] if _named(variables, column) else column.split("|")
    if listed.lacking(variables, reading):  # A file may have only one side of a join.
        names = [name for name in names if _named(variables, name)] or names
    for name in names:
        found.append(_named(variables, name))
        if not found[-1]:
            labels = dict.fromkeys(variable.label for variable in variables)
            where = " among the layout's values" if reading.is_fixed else " with numbers"
            raise reading.choice(f"there is no column {name!r}{where}", labels, "column")
    return found


def chosen_flow(
    records: Records, column: str | None, reading: Reading
) -> tuple[list[Variable], bool]:
    """The flow, and whether it is several series of which the first with a value counts.

    A long table that changes its unit, or a workbook of years, has a variable for each part.
    """
    variables = records.variables
    if not variables:
        raise no_values(reading)
    labels = list(dict.fromkeys(variable.label for variable in variables))
    listed.record_offered(variables, records, reading)
    if reading.is_fixed:
        variables = listed.as_listed(variables, is_usual, records, reading)
    named = [] if column is None else _asked(variables, column, reading)
    found = sum(named, []) or _by_default(variables, records, reading)
    choices = list(dict.fromkeys(variable.label for variable in found))
    if len(choices) == 1:
        if any(found[0].cells.index.isin(other.cells.index).any() for other in found[1:]):
            raise reading.error(
                f"several columns are named {choices[0]!r}. Give them different names, or leave "
                f"one out by its place with {reading.option('roles')}, as in 'column 3=ignore'."
            )
    elif len(named) > 1:
        reading.note(f"Each day's flow is from the first of {quoted(choices)} that has one.")
    elif _follow_each_other(found, records):
        is_sure = reading.is_fixed or len({v.name.casefold() for v in found}) == 1
        (reading.note if is_sure else reading.warn)(
            f"The series {quoted(choices)} share no day, and were joined. To read one of them, "
            f"give {reading.option('column')}.",
            "series_joined",
        )
    else:
        raise reading.choice("several columns could be the flow", choices, "column")
    records.check(found, reading)
    if rest := [label for label in labels if label not in choices]:
        reading.note(f"The flow is {quoted(choices)}. Left out: {quoted(rest)}.")
    return found, len(choices) > 1


def _check_bare_name(
    variable: Variable, titles: list[str], is_asked: bool, reading: Reading
) -> None:
    """Before m³/s is assumed, every word of the name must be known not to be a unit."""
    name, option = variable.name, reading.option("units")
    glued = re.sub(r"(?i)^(q(?=[A-Za-z]{2,4}\d?$)|flow|discharge)(?=[a-z]{2})", r"\1 ", name)
    rest = [
        word
        for word in vocabulary.without_flow_words(glued)
        if not (_PLAIN.fullmatch(word) or vocabulary.VALUE.fullmatch(word))
    ]
    # A name in brackets, as in "Flow (Tarland)", is a place.
    odd = [
        text
        for text in _BRACKETED.findall(name)
        if not text.istitle() and set(vocabulary.words(text)) & set(rest)
    ]
    if odd := odd or list(filter(_UNIT_WORD.fullmatch, rest)):
        raise reading.doubt(
            f"{odd[0]!r} in {variable.label!r} looks like a unit, but is not a known unit of flow. "
            f"Name the unit with {option}.",
            "units",
        )
    if is_asked or variable.is_declared:
        return
    heading = " ".join(titles[:200])
    if (
        variable.kind is None
        and vocabulary.is_level(heading)
        and not vocabulary.names_flow(heading)
    ):
        problem = "the heading speaks of the water level, and nothing of flow"
        raise reading.choice(problem, [variable.label], "column")
    if rest and (variable.kind is None or any(len(w) <= 4 and w.title() not in name for w in rest)):
        reading.warn(
            f"{variable.label!r} is taken to be flow in m³/s, though its name does not say so. "
            f"Confirm or change the unit with {option}.",
            "unit_in_doubt",
        )


def _own_unit(variable: Variable, unit: Unit, values: Array, reading: Reading) -> Unit:
    if (unit := as_flow(unit, reading)).kind != "flow":
        depth = " For a depth, give 'mm/d' and the catchment's area= (--area)." * _is_runoff(
            variable
        )
        raise reading.doubt(
            f"{variable.label!r} is in {unit}, which is not a known unit of flow. If it is one, "
            f"name it with {reading.option('units')}.{depth}",
            "units",
        )
    if not (unit.source.startswith("the USGS code") and unit.size != 1 and was_converted(values)):
        return unit
    found = f"{variable.label!r} is a USGS code for ft³/s, but its values are USGS flows that were"
    if reading.is_fixed and reading.units is None:
        raise reading.differs(f"{found} already converted. Make its unit 'm3/s'.")
    if reading.units is None:
        reading.warn(f"{found} already converted, so they are read as m³/s.", "flow_converted")
    return Unit("m³/s", "flow", source="the values")


def flow_unit(
    variable: Variable, values: Array, records: Records, column: str | None, reading: Reading
) -> Unit | None:
    given, unit = given_unit(reading), variable.unit
    if unit is None or (given and unit.kind == "other"):
        unit = given or unit_in_titles(records.titles, reading)
    else:
        unit = _own_unit(variable, unit, values, reading)
    if unit is None:
        _check_bare_name(variable, records.titles, column is not None, reading)
        return None
    if given and given.size != unit.size:
        raise reading.error(
            f"the file gives the flow in {unit}, but {reading.option('units')} says {given}. "
            "Leave the option out."
        )
    converted = "" if unit.size == 1 else " and converted to m³/s"
    converted += f", for a catchment of {reading.area:,.10g} km²" if flow_per_area(unit) else ""
    reading.note(f"Flow was read in {unit}{converted}. The unit is from {unit.source}.")
    return unit
