"""EGRET's files: the user's own, and its Sample and Daily tables as R writes them."""

from dataclasses import replace

from sm_envmodels.io.formats.spreadsheet import read_spreadsheet
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table

#: What EGRET computes from the dates, the bounds, the flow and its own fit.
_DERIVED = {
    *("uncen", "concave", "julian", "month", "day", "decyear", "monthseq", "wateryear", "sindy"),
    *("cosdy", "logq", "yhat", "se", "conchat", "i", "q7", "q30", "concday", "fluxday", "fnconc"),
    *("fnflux", "genconc", "genflux"),
}


def _is_daily(table: Table) -> bool:
    return {"date", "q", "julian", "monthseq"} <= set(table.keys)


def _is_derived(table: Table) -> bool:
    return _is_daily(table) or {"date", "conclow", "conchigh"} <= set(table.keys)


def is_egret(table: Table) -> bool:
    """EGRET's own sample file is a plain table of remarks and values, and is read as one."""
    return _is_derived(table) or "qdaily" in table.keys


def read_egret(table: Table, reading: Reading) -> Records:
    if _is_daily(table):
        table = replace(table, units={table.keys.index("q"): "m3/s"} | table.units)
    if _is_derived(table) and not table.is_fixed:
        derived = [k for k, key in enumerate(table.keys) if key in _DERIVED]
        table.record(derived, "ignore", reading)
        table = table.without(derived)
    records = read_spreadsheet(table, reading)
    if reading.kind == "flow" and "qdaily" in table.keys and not records.is_long:
        records.format = "an EGRET flow file"
        if reading.units is None and not reading.is_fixed:
            reading.note(
                "EGRET's flow files state no unit, and EGRET itself assumes ft³/s. If this one is "
                f"in ft³/s, give 'cfs' as {reading.option('units')}."
            )
    return records


FORMAT = Format(is_egret, read_egret, takes_roles=True, has_columns=True)
