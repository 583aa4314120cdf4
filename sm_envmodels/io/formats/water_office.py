"""Daily data from Canada's Water Office, whose column PARAM tells flow from water level."""

from dataclasses import replace

from sm_envmodels.io.formats.spreadsheet import read_spreadsheet
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table

_PARAMETERS = {"1": "Discharge (m3/s)", "2": "Water level (m)"}
_VALUE = ("value", "valeur")


def is_daily(table: Table) -> bool:
    return {"id", "param", "date", "sym"} <= set(table.keys) and table.find(*_VALUE) is not None


def read_daily(table: Table, reading: Reading) -> Records:
    fields = {
        "date": table.text("date"),
        "site": table.text("id"),
        "parameter": table.text("param").replace(_PARAMETERS),
        "value": table.text(*_VALUE),
        "flag": table.text("sym"),
    }
    records = read_spreadsheet(table.of(fields), reading)
    return replace(records, format="daily data from Canada's Water Office")


FORMAT = Format(is_daily, read_daily)
