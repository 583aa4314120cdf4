"""The JSON and CSV of USGS Water Data, and the JSON of the older WaterServices."""

import json
import re
from typing import Any

import pandas as pd

from sm_envmodels.base.unit_names import unit_in_cell
from sm_envmodels.io.formats import usgs_codes
from sm_envmodels.io.layout import date_columns, rows
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table, trimmed

_JSON_START = re.compile(r'\s*(?:```\w*\s*)?(?=\{|\[\s*[\[{\]"])')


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


def json_table(text: str, reading: Reading) -> Table | None:
    if not (start := _JSON_START.match(text)):
        return None
    text = text[start.end() :].rstrip("`\n ")
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise reading.error(f"the file is not valid JSON ({error}).") from error
    try:
        if "features" in document:
            found = [dict(feature["properties"]) for feature in document["features"]]
            links = {link.get("rel") for link in document.get("links") or []}
            if links & {"next", "prev"} or int(document.get("numberMatched") or 0) > len(found):
                reading.warn(
                    f"The {reading.kind} file is one page of a longer answer, so days may be "
                    "missing. Download it again with a higher limit.",
                    "one_page",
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
    return {"time", "value", "parametercode"} <= set(table.keys) and bool(
        {"unitofmeasure", "monitoringlocationid", "statisticid", "timeseriesid"} & set(table.keys)
    )


def read_water_data(table: Table, reading: Reading) -> Records:
    """Values of the Water Data service, one in each row."""
    table, stamps = date_columns.dated_rows(table, reading, table.find("time"), True)
    table = rows.one_site(table, reading)
    fields = ("parametercode", "statisticid", "timeseriesid", "unitofmeasure")
    values, remarks = table.column(table.keys.index("value")), table.text("qualifier")
    provisional = table.text("approvalstatus").str.lower() == "provisional"
    remarks = trimmed(remarks.mask(provisional, "P:" + remarks).str.rstrip(":"))
    variables = []
    for (code, statistic, series, unit), cells in values.groupby(
        [table.text(name) for name in fields], sort=False
    ):
        code, statistic = (part and part.zfill(5) for part in (code, statistic))
        label = "_".join(filter(None, (series, code, statistic))) or "value"
        variable = usgs_codes.coded(code, usgs_codes.PARAMETERS, cells, label, series)
        stated = unit_in_cell(unit)
        if stated and (variable.unit is None or stated.label != variable.unit.label):
            variable.unit = stated.found("a column of units")
        variable.remarks = remarks.loc[cells.index]
        variable.on_request = statistic not in usgs_codes.PLAIN_STATISTICS
        variables.append(variable)
    return Records(
        "from USGS Water Data",
        stamps,
        variables,
        usgs_codes.parser(table, reading),
        True,
        dialect="usgs series",
    )


FORMAT = Format(is_water_data, read_water_data, json_table)
