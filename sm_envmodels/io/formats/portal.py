"""Results in the WQX schema: the Water Quality Portal, USGS Samples and DataStream."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.unit_names import Unit, basis_named, unit_in_cell
from sm_envmodels.io.layout import date_columns, rows
from sm_envmodels.io.layout.records import NO_UNIT, Format, Records, Variable, split_long
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.flags import Flags
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.table import Table, trimmed

#: Each field's names: the legacy profile's, then those of WQX 3 and DataStream.
_FIELDS = {
    "date": ["activitystartdate"],
    "type": ["activitytypecode", "activitytype"],
    "medium": ["activitymedianame", "activitymedia"],
    "subdivision": ["activitymediasubdivisionname", "activitymediasubdivision"],
    "name": ["characteristicname", "resultcharacteristic"],
    "fraction": ["resultsamplefractiontext", "resultsamplefraction"],
    "basis": [
        "methodspecificationname",
        "methodspeciationname",
        "resultmethodspeciation",
        "methodspeciation",
    ],
    "statistic": ["statisticalbasecode", "resultstatisticalbase"],
    "duration": ["resulttimebasistext", "resulttimebasis"],
    "size": ["resultparticlesizebasistext", "resultmeasureparticlesizebasis"],
    "value": ["resultmeasurevalue", "resultmeasure", "resultvalue"],
    "unit": ["resultmeasuremeasureunitcode", "resultmeasureunit", "resultunit"],
    "condition": [
        "resultdetectionconditiontext",
        "resultresultdetectioncondition",
        "resultdetectioncondition",
    ],
    "qualifier": ["measurequalifiercode", "resultmeasurequalifiercode"],
    "status": ["resultstatusidentifier", "resultmeasurestatusidentifier", "resultstatusid"],
    "code": ["usgspcode"],
}
#: The type, number and unit of each limit that a row can have.
_LIMITS = [
    (
        "detectionquantitationlimittypename",
        "detectionquantitationlimitmeasuremeasurevalue",
        "detectionquantitationlimitmeasuremeasureunitcode",
    ),
    tuple(f"resultdetectionquantitationlimit{part}" for part in ("type", "measure", "unit")),
    *(
        (f"detectionlimittype{k}", f"detectionlimitmeasure{k}", f"detectionlimitmeasureunit{k}")
        for k in "ab"
    ),
]
_NO_DETECTION_LIMIT = re.compile("drinking|criteria|standard|uncertainty|holding|taxonomic")


def is_portal(table: Table) -> bool:
    return all(table.find(*_FIELDS[name]) is not None for name in ("date", "name", "value"))


def _field(table: Table, name: str) -> pd.Series:
    text = table.text(*_FIELDS[name])
    return text.mask(text == "NA", "")  # R writes it for a blank.


def _remarks(table: Table) -> pd.Series:
    """The detection condition and the laboratory's qualifiers."""
    qualifiers = _field(table, "qualifier")
    is_usgs = table.text("organizationidentifier", "orgidentifier").str.startswith("USGS")
    # To the USGS an E is an estimate, and to WQX a value above the calibration range.
    qualifiers = qualifiers.mask(is_usgs, qualifiers.str.replace(r"\bE\b", "J", regex=True))
    return (_field(table, "condition") + ";" + qualifiers).str.strip(";").astype(object)


def _with_limits(table: Table, marked: Array, parse: NumberParser) -> tuple[pd.Series, pd.Series]:
    """The results and their units, with its limit in place of each censored result.

    The limit is the censoring level if a row has one. Otherwise it is the highest of the row's
    limits and its result, which is the one that the concentration is surely below.
    """
    cells, units = _field(table, "value").copy(), _field(table, "unit").copy()
    results = parse(cells)
    signs = np.where(results.signs != 0, results.signs, marked)
    limits = [[table.text(key).to_numpy() for key in keys] for keys in _LIMITS]
    numbers = [parse(table.text(key)).values for _, key, _ in _LIMITS]
    texts, spellings = cells.to_numpy(copy=True), units.to_numpy(copy=True)
    for row in np.flatnonzero((signs != 0) & ((results.signs == 0) | results.unreadable)):
        found = [("", results.values[row], texts[row], spellings[row])]
        for (types, limit, unit), values in zip(limits, numbers, strict=True):
            kind = types[row].lower()
            is_upper = "upper" in kind or (
                not kind and signs[row] > 0 and np.isnan(results.values[row])
            )
            if "censoring" in kind or (
                is_upper == (signs[row] > 0) and not _NO_DETECTION_LIMIT.search(kind)
            ):
                found.append((kind, values[row], limit[row], unit[row] or spellings[row]))
        ranked = [
            ("censoring" in kind, value * (unit_in_cell(unit) or Unit("")).size, text, unit)
            for kind, value, text, unit in found
            if value > 0
        ]
        text, unit = max(ranked)[2:] if ranked else ("", spellings[row])
        own, new = unit_in_cell(spellings[row]), unit_in_cell(unit)
        if own and new and own.basis and not new.basis:
            unit = f"{unit} as {own.basis}"
        texts[row], spellings[row] = "<>"[int(signs[row] > 0)] + text.lstrip("<>"), unit
    return pd.Series(texts, cells.index, object), pd.Series(spellings, cells.index, object)


def _with_basis(spelling: str, basis: str) -> str:
    unit = unit_in_cell(spelling)
    if unit and unit.kind == "samples" and not unit.basis and basis.lower().startswith("as "):
        return str(replace(unit, basis=basis_named(basis)))
    return spelling


def _parameter_code(text: str) -> str:
    """The five digits of a code that a spreadsheet has turned into a number."""
    digits = re.match(r"\d+", text)
    return f"{int(digits[0]):05}" if digits else ""


def _by_code(variable: Variable, codes: pd.Series) -> list[Variable]:
    """USGS parameters that share a name can be different quantities, so they stay apart."""
    groups = variable.cells.groupby(codes.loc[variable.cells.index].to_numpy(), sort=False)
    is_shared = sum(code != "" for code in groups.groups) > 1
    found = []
    for code, cells in groups:
        name = f"{variable.name} ({code})" if is_shared and code else variable.name
        aliases = (name, *variable.aliases, *([str(code), f"p{code}"] if code else []))
        remarks = None if variable.remarks is None else variable.remarks.loc[cells.index]
        unit = variable.unit or NO_UNIT
        found.append(Variable(name, cells, unit, aliases, remarks, marked_in="the qualifiers"))
    return found


def read_portal(table: Table, reading: Reading) -> Records:
    profile = "legacy" if "characteristicname" in table.keys else "WQX 3"
    table, stamps = date_columns.dated_rows(table, reading, table.find(*_FIELDS["date"]))
    table = rows.one_site(table, reading)
    table = rows.without_quality_control(table, _field(table, "type"), reading)
    rejected = (_field(table, "status").str.lower() == "rejected").to_numpy()
    table = rows.leave_out(table, rejected, "whose result was rejected", reading.note)
    medium, part = _field(table, "medium"), _field(table, "subdivision")
    is_water = medium.str.lower().isin(["water", ""])
    table = rows.one_medium(table, part.where(is_water & (part != ""), medium), reading)

    characteristics = names = _field(table, "name")
    for name in ("fraction", "statistic", "duration", "size"):
        detail = _field(table, name)
        names = names.where(detail.isin(["", "None"]), names + ", " + detail)
    parse, remarks = NumberParser(reading, table.delimiter), _remarks(table)
    cells, units = _with_limits(table, Flags.of(remarks.to_numpy(), "wqx", reading).signs(), parse)
    units = pd.Series(list(map(_with_basis, units, _field(table, "basis"))), units.index, object)
    codes = _field(table, "code").map(_parameter_code)
    variables = []
    for variable in split_long(
        Variable("", cells, remarks=remarks), trimmed(names), units, reading
    ):
        # These names hold no unit, whatever their brackets look like.
        variable.name = variable.label
        variable.aliases = (characteristics.loc[variable.cells.index[0]],)
        variables += _by_code(variable, codes)
    described = f"a Water Quality Portal or USGS Samples file in the {profile} profile"
    if "resultvalue" in table.keys:
        described = "a table of results in DataStream's form of WQX"
    return Records(described, stamps, variables, parse, is_long=True, dialect="wqx")


FORMAT = Format(is_portal, read_portal, is_samples=True)
