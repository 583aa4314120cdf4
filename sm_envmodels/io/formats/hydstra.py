"""Hydstra's exports, whose header names a variable by its number and may give no unit."""

import re

from sm_envmodels.io.formats.spreadsheet import read_spreadsheet
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table

# The heading reads "Time and Date" down the first column.
_VARIABLES = re.compile(r"and( \d+\.\d\d)+")
_LEVEL = "100.00"


def is_export(table: Table) -> bool:
    return any(map(_VARIABLES.fullmatch, table.titles))


def read_export(table: Table, reading: Reading) -> Records:
    records = read_spreadsheet(table, reading)
    numbers = next(filter(_VARIABLES.fullmatch, table.titles)).split()[1:]
    if not (reading.is_fixed or any(variable.unit for variable in records.variables)):
        if numbers == [_LEVEL]:
            raise reading.error(f"Hydstra's variable {_LEVEL} is the water level.")
        if reading.units is None:
            choices = ["ML/d", "m3/s"] if reading.kind == "flow" else ["mg/L", "ug/L"]
            raise reading.choice("this Hydstra export states no unit", choices, "units")
    records.format = "a Hydstra export"
    return records


FORMAT = Format(is_export, read_export, has_columns=True)
