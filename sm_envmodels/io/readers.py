"""Samples and flow from plain CSV files."""

import os

import pandas as pd

from sm_envmodels.base.errors import InputError, check_choice, listing
from sm_envmodels.base.records import local_days

_FLOW_UNITS = {"m3/s": 1.0, "cfs": 0.3048**3, "l/s": 0.001}


def _read_dated(path: str | os.PathLike[str]) -> pd.DataFrame:
    try:
        with open(path, encoding="utf-8-sig") as file:
            table = pd.read_csv(file, dtype=str, index_col=0, skipinitialspace=True)
    except (UnicodeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise InputError(f"{path} is not a UTF-8 CSV file: {error}") from error
    if table.empty:
        raise InputError(f"{path} needs a header, a date column, and a column of values.")
    table.index = local_days(table.index.astype(object), f"file {path}")
    for name, column in table.items():
        numbers = pd.to_numeric(column, errors="coerce")
        if numbers.count() == column.count():
            table[name] = numbers.astype(float)
    return table


def read_samples(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read concentrations in mg/L: ISO dates first, then a column for each constituent."""
    return _read_dated(path)


def read_flow(path: str | os.PathLike[str], *, units: str | None = None) -> pd.Series:
    """Read daily flow, in ``units`` ("m3/s", "cfs" or "l/s"), and return it in m³/s."""
    check_choice("units", units, [None, *_FLOW_UNITS])
    table = _read_dated(path)
    if table.shape[1] > 1:
        raise InputError(f"{path} has several columns ({listing(table.columns)}): keep one.")
    flow = table.iloc[:, 0].rename("flow")
    numbers = pd.to_numeric(flow, errors="coerce") * _FLOW_UNITS[units or "m3/s"]
    # Codes such as "Ice" stay, so that the model can report their dates.
    flow = numbers if numbers.count() == flow.count() else numbers.astype(object).fillna(flow)
    if units is not None:
        flow.attrs = {"units_stated": True, "notes": [f"Flow was read in {units}."]}
    return flow
