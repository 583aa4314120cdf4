"""The U.S. Geological Survey's RDB files, and the JSON and CSV of its water data services."""

import json
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from sm_envmodels.base.errors import counted
from sm_envmodels.io import rows
from sm_envmodels.io.cells import as_text
from sm_envmodels.io.numbers import NumberParser
from sm_envmodels.io.options import Reading
from sm_envmodels.io.table import Table, find_table, trimmed
from sm_envmodels.io.units import Unit, split_name, unit_in_cell
from sm_envmodels.io.variables import Records, Variable

#: A parameter code fixes the unit. These serve where a file has lost its comments.
_PARAMETERS = {
    "00060": "Discharge, ft3/s",
    "00061": "Discharge, instantaneous, ft3/s",
    "72137": "Discharge, tidally filtered, ft3/s",
    "30208": "Discharge, m3/s",
    "30209": "Discharge, instantaneous, m3/s",
    "00530": "Suspended solids, mg/L",
    "00600": "Total nitrogen, unfiltered, mg/L",
    "00608": "Ammonia, filtered, mg/L as N",
    "00618": "Nitrate, filtered, mg/L as N",
    "00625": "Ammonia plus organic nitrogen, unfiltered, mg/L as N",
    "00630": "Nitrate plus nitrite, unfiltered, mg/L as N",
    "00631": "Nitrate plus nitrite, filtered, mg/L as N",
    "00665": "Phosphorus, unfiltered, mg/L as P",
    "00666": "Phosphorus, filtered, mg/L as P",
    "00671": "Orthophosphate, filtered, mg/L as P",
    "00940": "Chloride, filtered, mg/L",
    "80154": "Suspended sediment concentration, mg/L",
}
#: Daily mean, instantaneous, and none given.
_PLAIN_STATISTICS = ("00003", "mean", "00011", "00000", "inst", "")
_CONTROL_TYPES = {"1": "spike", "2": "blank", "3": "reference", "6": "reference", "8": "spike"}

_SERIES = re.compile(r"(?i)(?:x_?|\d+_)?(\d{5})(?:_(\d{5}|mean|inst|max\w*m|min\w*m))?")
_DAILY_SERIES = re.compile(r"(?i)(?:\d+_)?(\d{5})_(000\d\d(?<!0006\d)(?<!00010))")
_DESCRIPTION = re.compile(r"(?:P(\d{5}) +-|(\d{5}) +-|\d+ +(\d{5})(?: +\d{5})?) +(\S.*)")


def site_tables(text: str, reading: Reading) -> Table | None:
    """The chosen site's part of an RDB file that has a table for each site."""
    if "agency_cd\t" not in text[:1_000_000] or text.count("agency_cd\t") < 2:
        return None
    headers = [match.start() for match in re.finditer("(?m)^agency_cd\t", text)]
    parts: dict[str, list[tuple[int, int]]] = {}
    for start, end in zip(headers, [*headers[1:], len(text)], strict=True):
        if row := re.compile(r"\n[A-Z]\w*\s*\t([^\t\n]+)\t").search(text, start, end):
            parts.setdefault(row[1], []).append((start, end))
    if not parts:
        return None
    site = rows.pick_site(list(parts), reading)
    found = [find_table(text[a:b], reading, "\t", text.count("\n", 0, a)) for a, b in parts[site]]
    tables = [table for table in found if table is not None]
    if not tables:
        return None
    if len(parts) > 1:
        others = counted(len(parts) - 1, "other site")
        reading.note(f"Left out the tables of {others} in the {reading.kind} file.")
    comments = re.findall(r"\n#+ *(.*)", text[: parts[site][-1][0]])
    if len(tables) == 1:
        return replace(tables[0], comments=comments)
    if any(len(set(table.names)) < len(table.names) for table in tables):
        raise reading.error(f"site {site} has several tables, and one has columns of one name.")
    texts = (table.cells.apply(as_text).set_axis(table.names, axis=1) for table in tables)
    cells = pd.concat(texts).fillna("")
    numbered = cells.set_axis(range(cells.shape[1]), axis=1).astype(object)
    return Table(list(cells.columns), numbered, comments=comments, is_rdb=True)


def _descriptions(table: Table) -> dict[str, str]:
    found = filter(None, map(_DESCRIPTION.fullmatch, map(str.strip, table.comments)))
    return _PARAMETERS | {match[1] or match[2] or match[3]: match[4] for match in found}


def _coded(code: str, descriptions: dict[str, str], cells: pd.Series, *aliases: str) -> Variable:
    """The variable of a parameter code, named by its description."""
    name, unit = split_name(descriptions.get(code, ""))
    name = re.sub(r" ?\((?:Mean|Maximum|Minimum|Median)\)", "", name)
    if unit is None or unit.kind == "other":
        name, _, label = descriptions.get(code, "").rpartition(", ")
        unit = Unit(label or "an unknown unit")
    return Variable(f"{name} ({code})" if name else code, cells, unit, (*aliases, code, f"p{code}"))


def _series_code(name: str) -> tuple[str, str] | None:
    """The parameter and the statistic in a name such as 06_00060_00003 or 69928_00060."""
    if name.lower() == "dv_va":
        return "00060", "00003"
    match = _DAILY_SERIES.fullmatch(name) or _SERIES.fullmatch(name)
    return (match[1], (match[2] or "").lower()) if match else None


def is_series(table: Table) -> bool:
    codes = [code[0] for code in map(_series_code, table.names) if code]
    return bool(codes) and (table.is_rdb or "siteno" in table.keys or "00060" in codes)


def read_series(table: Table, reading: Reading) -> Records:
    """Daily or instantaneous values, with a column for each parameter."""
    table, stamps = rows.dated_rows(table, reading, table.find("datetime", "dvdt"), True)
    table = rows.one_site(table, reading)
    descriptions, variables = _descriptions(table), []
    for column, name in enumerate(table.names):
        if (code := _series_code(name)) and table.sample(column):
            variable = _coded(code[0], descriptions, table.cells[column], name)
            variable.on_request = code[1] not in _PLAIN_STATISTICS
            remarks = table.find(table.keys[column].removesuffix("va") + "cd")
            variable.remarks = None if remarks is None else table.cells[remarks]
            variables.append(variable)
    which = "instantaneous" if stamps["second"].any() else "daily"
    layout = "RDB file" if table.is_rdb else "table"
    return Records(f"a USGS {layout} of {which} values", stamps, variables, _parser(table, reading))


def _parser(table: Table, reading: Reading) -> NumberParser:
    return NumberParser(reading, table.delimiter, ["0.5"] if table.delimiter == "\t" else [])


def is_water_quality(table: Table) -> bool:
    coded = "parmcd" in table.keys or any(re.fullmatch(r"p\d{5}", key) for key in table.keys)
    return coded and "sampledt" in table.keys


def _media(table: Table) -> pd.Series:
    """Each row's medium as "WS: Surface water", with the words of the file's own legend."""
    legend = re.search(
        r"Description of medium_cd:\n((?:\w+ +- .*\n)+)", "\n".join([*table.comments, ""])
    )
    words = dict(re.findall(r"(\w+) +- (.*)", legend[1])) if legend else {}
    codes = table.text("mediumcd")
    # A replicate has the code of its medium with a Q added.
    codes = codes.where(codes.str.len() != 3, codes.str[:2])
    return codes.map(lambda code: f"{code}: {words[code]}" if code in words else code)


def read_water_quality(table: Table, reading: Reading) -> Records:
    """Samples, with a remark and a value for each parameter or with one result in each row."""
    table, stamps = rows.dated_rows(table, reading, table.find("sampledt"))
    table = rows.one_site(table, reading)
    types = table.text("samptypecd").map(lambda code: _CONTROL_TYPES.get(code, ""))
    artificial = table.text("mediumcd").str.upper() == "OAQ"
    table = rows.without_quality_control(table, types.mask(artificial, "blank"), reading)
    table = rows.one_medium(table, _media(table), reading)
    rows.note_composites(table.text("sampledt"), table.text("sampleenddt"), reading)
    descriptions, variables = _descriptions(table), []
    is_long = "parmcd" in table.keys
    if is_long:
        rejected = table.text("dqicd").isin(["Q", "X"]).to_numpy()
        table = rows.leave_out(table, rejected, "whose result was rejected", reading.note)
        remarks, limits = table.text("remarkcd"), table.text("rptlevva")
        for code, cells in table.text("resultva").groupby(table.text("parmcd").str.zfill(5)):
            variable = _coded(str(code), descriptions, cells)
            variable.remarks, variable.limits = remarks.loc[cells.index], limits.loc[cells.index]
            variables.append(variable)
    for column, key in enumerate(table.keys):
        if re.fullmatch(r"p\d{5}", key):
            variable = _coded(key[1:], descriptions, table.cells[column])
            if (remark := table.find(f"r{key[1:]}")) is not None:
                variable.remarks = table.cells[remark]
            variables.append(variable)
    for variable in variables:
        variable.aliases = (variable.name, *variable.aliases)
    described = f"a USGS water-quality file, {'long' if is_long else 'wide'}"
    return Records(described, stamps, variables, _parser(table, reading), is_long)


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return ":".join(map(str, value))
    return "" if value is None else str(value)


def _water_services_rows(document: Any) -> list[dict[str, Any]]:
    """The older service's nested series, under the newer one's names."""
    found = []
    for series in document["value"]["timeSeries"]:
        _, site, parameter, statistic = (series["name"].split(":") + [""])[:4]
        for number, block in enumerate(series["values"], 1):
            shared = {
                "monitoring_location_id": site,
                "parameter_code": parameter,
                "statistic_id": statistic,
                "time_series_id": (block.get("method") or [{}])[0].get("methodID", number),
                "unit_of_measure": series["variable"]["unit"].get("unitCode"),
            }
            found += [
                {
                    **shared,
                    "time": v["dateTime"],
                    "value": v["value"],
                    "qualifier": v.get("qualifiers"),
                }
                for v in block["value"]
            ]
    return found


def json_table(text: str, reading: Reading) -> Table:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise reading.error(f"the file is not valid JSON ({error}).") from error
    try:
        if "features" in document:
            found = [dict(feature["properties"]) for feature in document["features"]]
            if any(link.get("rel") == "next" for link in document.get("links") or []):
                reading.warn(
                    f"The {reading.kind} file is one page of a longer answer, so days may be "
                    "missing. Download it again with a higher limit."
                )
        else:
            found = _water_services_rows(document)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        found = [{}]
    if not found:
        raise reading.error("the file holds no values.")
    wanted = "time value parameter_code statistic_id time_series_id unit_of_measure qualifier"
    names = [*wanted.split(), "monitoring_location_id", "approval_status"]
    if not any(row.keys() >= {"time", "value"} for row in found):
        raise reading.error("this JSON is not the daily or continuous values of USGS Water Data.")
    columns = {k: [_as_text(row.get(name)) for row in found] for k, name in enumerate(names)}
    return Table(names, pd.DataFrame(columns, range(1, len(found) + 1), dtype=object))


def is_water_data(table: Table) -> bool:
    return {"time", "value", "parametercode", "unitofmeasure"} <= set(table.keys)


def read_water_data(table: Table, reading: Reading) -> Records:
    """Values of the Water Data service, one in each row."""
    table, stamps = rows.dated_rows(table, reading, table.find("time"), True)
    table = rows.one_site(table, reading)
    fields = ("parametercode", "statisticid", "timeseriesid", "unitofmeasure")
    values, remarks = table.cells[table.find("value")], table.text("qualifier")
    provisional = table.text("approvalstatus").str.lower() == "provisional"
    remarks = trimmed(remarks.mask(provisional, "P:" + remarks).str.rstrip(":"))
    variables = []
    for (code, statistic, series, unit), cells in values.groupby(
        [table.text(name) for name in fields], sort=False
    ):
        code, statistic = (part and part.zfill(5) for part in (code, statistic))
        label = "_".join(filter(None, (series, code, statistic))) or "value"
        variable = _coded(code, _PARAMETERS, cells, label, series)
        stated = unit_in_cell(unit)
        if stated and (variable.unit is None or stated.label != variable.unit.label):
            variable.unit = stated
        variable.remarks = remarks.loc[cells.index]
        variable.on_request = statistic not in _PLAIN_STATISTICS
        variables.append(variable)
    return Records("from USGS Water Data", stamps, variables, _parser(table, reading), True)
