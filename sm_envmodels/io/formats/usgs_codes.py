"""The U.S. Geological Survey's parameter codes, which all its formats share."""

import re

import pandas as pd

from sm_envmodels.base.readings import is_rounded
from sm_envmodels.base.unit_names import Unit, split_name
from sm_envmodels.io.layout.heading import units_in_titles
from sm_envmodels.io.layout.records import Variable
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.table import Table

#: A parameter code fixes the unit. These serve where a file has lost its comments.
PARAMETERS = {
    "00060": "Discharge, ft3/s",
    "00061": "Discharge, instantaneous, ft3/s",
    "72137": "Discharge, tidally filtered, ft3/s",
    "30208": "Discharge, m3/s",
    "30209": "Discharge, instantaneous, m3/s",
    "00010": "Temperature, °C",
    "00065": "Gage height, ft",
    "00095": "Specific conductance, µS/cm",
    "00300": "Dissolved oxygen, mg/L",
    "00400": "pH, std units",
    "00530": "Suspended solids, mg/L",
    "00600": "Total nitrogen, unfiltered, mg/L",
    "00608": "Ammonia, filtered, mg/L as N",
    "00610": "Ammonia, unfiltered, mg/L as N",
    "00613": "Nitrite, filtered, mg/L as N",
    "00618": "Nitrate, filtered, mg/L as N",
    "00625": "Ammonia plus organic nitrogen, unfiltered, mg/L as N",
    "00630": "Nitrate plus nitrite, unfiltered, mg/L as N",
    "00631": "Nitrate plus nitrite, filtered, mg/L as N",
    "00665": "Phosphorus, unfiltered, mg/L as P",
    "00666": "Phosphorus, filtered, mg/L as P",
    "00671": "Orthophosphate, filtered, mg/L as P",
    "00680": "Organic carbon, unfiltered, mg/L",
    "00681": "Organic carbon, filtered, mg/L",
    "00940": "Chloride, filtered, mg/L",
    "00945": "Sulfate, filtered, mg/L",
    "63680": "Turbidity, FNU",
    "99133": "Nitrate plus nitrite, in situ, mg/L as N",
    "80154": "Suspended sediment concentration, mg/L",
}
#: Daily mean, instantaneous, and none given.
PLAIN_STATISTICS = ("00003", "mean", "00011", "00000", "inst", "")
_CODE_IN_NAME = re.compile(r"(?i)p?(?<!\d)(?!000[01][1-9]\b)(\d{5})(?!\d)")
_DESCRIPTION = re.compile(r"(?:P(\d{5}) +-|(\d{5}) +-|\d+ +(\d{5})(?: +\d{5})?) +(\S.*)")


def descriptions_in(table: Table) -> dict[str, str]:
    found = filter(None, map(_DESCRIPTION.fullmatch, map(str.strip, table.comments)))
    return PARAMETERS | {match[1] or match[2] or match[3]: match[4] for match in found}


def coded(code: str, descriptions: dict[str, str], cells: pd.Series, *aliases: str) -> Variable:
    """The variable of a parameter code, named by its description."""
    name, unit = split_name(descriptions.get(code, ""))
    name = re.sub(r" ?\((?:Mean|Maximum|Minimum|Median)\)", "", name)
    if unit is None or (unit.kind == "other" and not unit.amount):
        name, _, label = descriptions.get(code, "").rpartition(", ")
        unit = Unit(label or "an unknown unit", is_known=bool(label))
    unit = unit.found(f"the USGS code {code}")
    return Variable(f"{name} ({code})" if name else code, cells, unit, (*aliases, code, f"p{code}"))


def parser(table: Table, reading: Reading) -> NumberParser:
    return NumberParser(reading, table.delimiter, ["0.5"] if table.delimiter == "\t" else [])


def imply_units(variables: list[Variable]) -> None:
    """Give a plain table the units that its USGS codes imply."""
    for variable in variables:
        match = None if variable.unit else _CODE_IN_NAME.search(variable.name)
        if match and (
            match[1] in PARAMETERS or (re.match("(?i)[p0]", match[0]) and variable.kind is None)
        ):
            variable.unit = coded(match[1], PARAMETERS, variable.cells).unit
            variable.on_request |= bool(re.search(r"\b0000[12]$", variable.name.replace("_", " ")))


def _is_from_usgs(table: Table, variables: list[Variable], parse: NumberParser) -> bool:
    labels = [cell for k in range(len(table.names)) for cell in table.sample(k)[:1]]
    if "agencycd" in table.keys or any(re.match(r"USGS\b", label) for label in labels):
        return True
    # A table that only has the names of the USGS may have been converted, which unrounds it.
    is_like = any(re.search(r"(?i)^site_no$|flow\w*_cd$", name) for name in table.names) or (
        any(re.fullmatch(r"[01]\d{7}", label) for label in labels)
        and {"A", "P", "A:e"} & set(labels)
    )
    flows = [v for v in variables if is_like and v.kind in ("flow", None)]
    return any(is_rounded(parse(v.cells).values) for v in flows)


def check_lost_unit(
    table: Table, variables: list[Variable], parse: NumberParser, reading: Reading
) -> None:
    """Ask for the unit of USGS flows in a plain table that has lost it."""
    has_unit = (
        reading.units or reading.is_fixed or any(v.kind == "flow" and v.unit for v in variables)
    )
    if reading.kind != "flow" or has_unit or not _is_from_usgs(table, variables, parse):
        return
    if not units_in_titles([*table.comments, *table.titles], "flow"):
        problem = "the table comes from the USGS, which uses ft³/s, but it has lost its unit"
        raise reading.choice(problem, ["cfs", "m3/s"], "units")
