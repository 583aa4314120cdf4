"""Units that come from outside a table: from the user, or from the text round it."""

import re
from dataclasses import replace
from fractions import Fraction

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.unit_names import (
    UNIT,
    Unit,
    flow_per_area,
    is_unit,
    matched_unit,
    tidy,
    unit_in_cell,
)
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.options import Reading

_LABELLED = re.compile(
    r"(?i)(?:^|[,;] *)(?:\w+ )?(?:units?|einheit|unité|unidad(?:es)?|eenheid|enhet|yksikkö)"
    r"(?: of measure\w*| de m\w+)?(?: ?[:=,;]|(?= \S+$)) *([^,;]+?)[. ]*(?:$|[,;])"
)
_STATED = re.compile(r"(?i)(?:\b(?:in|en|as) +|[(\[])([^\s()\[\],;]+(?: per \w+| ?/?100 ?ml)?)")
_OF_ALL = re.compile(r"values?|results?|concentrations?|data|werte|valeurs|valores")


def as_flow(unit: Unit, reading: Reading) -> Unit:
    """A depth of runoff, such as mm/d, as a flow from the catchment. Any other unit stays."""
    if reading.kind != "flow" or (size := flow_per_area(unit)) is None:
        return unit
    if reading.area is None:
        raise reading.doubt(
            f"the flow is in {unit}, so it needs the area of the gauge's catchment. Give it in km² "
            "as area= (--area, or --gauge-area if the gauge is elsewhere). If that is not its "
            f"unit, name the unit with {reading.option('units')}.",
            "area",
        )
    return replace(unit, kind="flow", size=size * Fraction(float(reading.area)), is_known=True)


def given_unit(reading: Reading) -> Unit | None:
    """The unit that the user gave."""
    if reading.units is None:
        return None
    unit = unit_in_cell(reading.units)
    unit = unit and as_flow(unit, reading)
    if unit is None or not (unit.kind == reading.kind or unit.amount and reading.kind == "samples"):
        known = "mg/L, ug/L, ng/L or CFU/100 mL"
        known = "m3/s, cfs, l/s, m3/d, ML/d or mm/d" if reading.kind == "flow" else known
        raise InputError(
            f"{reading.option('units')} must be a unit such as {known}; got {reading.units!r}."
        )
    return unit.found(f"the option {reading.option('units')}")


def units_in_titles(titles: list[str], kind: str) -> list[Unit]:
    """The units that the text round a table gives, as in "All values in µg/L"."""
    found = {}
    for title in map(tidy, titles):
        for match in UNIT.finditer(title):
            # After a number it is the unit of that number, such as a detection limit.
            before = title[: match.start()]
            of_a_number = re.search(r"(?<![\w.])[\d.,]*\d[.]? ?$", before) or (
                match["multiple"] and not re.search(r"(?i)(?:\bin|[(\[]) ?$", before)
            )
            if (unit := matched_unit(match)).kind == kind and not of_a_number:
                found[unit.size] = unit
    return list(found.values())


def _other_units(titles: list[str], kind: str) -> list[Unit]:
    """What the text gives as the values' unit, where that is no concentration or flow."""
    found = []
    for title in (tidy(title.replace('"', "")) for title in titles):
        # "Unit: 4" or "Unit: North" is part of an organisation.
        texts = [
            t for t in _LABELLED.findall(title) if is_unit(t) or re.fullmatch("[a-zμ].{,9}", t)
        ]
        for match in _STATED.finditer(title):
            text, before = match[1].rstrip("."), title[: match.start()]
            is_level = kind == "flow" and (
                vocabulary.is_level(before) or vocabulary.names_flow(before)
            )
            if is_unit(text) and (
                vocabulary.has_word(before, _OF_ALL)
                or is_level
                or (kind == "samples" and (unit_in_cell(text) or Unit("")).amount)
            ):
                texts.append(text)
        found += [unit for unit in map(unit_in_cell, texts) if unit]
    return list(dict.fromkeys(unit for unit in found if unit.kind in ("other", "count")))


def heading_units(titles: list[str], kind: str) -> list[Unit]:
    """Every unit that the text round a table may mean for its values."""
    found, others = units_in_titles(titles, kind), _other_units(titles, kind)
    # A heading may give the stage's unit beside the flow's, but moles beside mg/L are a rival.
    return found + [unit for unit in others if unit.amount or not found]


def unit_in_titles(titles: list[str], reading: Reading) -> Unit | None:
    found = [as_flow(unit, reading) for unit in heading_units(titles, reading.kind)]
    if len(found) > 1:
        problem = "the text above the table names several units"
        raise reading.choice(problem, map(str, found), "units")
    for unit in found:
        if unit.kind != reading.kind and not (unit.amount and reading.kind == "samples"):
            what = "flow" if reading.kind == "flow" else "concentration"
            raise reading.doubt(
                f"the heading gives the values in {unit}, which is not a known unit of {what}. If "
                f"that does not apply, name the unit with {reading.option('units')}.",
                "units",
            )
        if unit.size != 1 or unit.amount:
            reading.warn(
                f"The unit {unit} comes from the heading of the {reading.kind} file. If it does "
                f"not apply, set {reading.option('units')}.",
                "unit_in_doubt",
            )
    return found[0].found("the heading") if found else None
