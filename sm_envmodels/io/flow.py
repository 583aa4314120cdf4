"""From a file's records to daily flow in m³/s."""

import re

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io.dates import DAY, as_dates
from sm_envmodels.io.numbers import missing_codes
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.units import Unit, given_unit, unit_in_titles
from sm_envmodels.io.variables import Records, Variable

#: A day counts as partly recorded when this many seconds of it pass without a reading.
LONG_PAUSE = 6 * 3600

_NO_FLOW = ("zfl", "dry", "zeroflow")
_REMARKS = {"estimated": {"e", "estimated"}, "provisional": {"p", "provisional"}}


def _chosen(variables: list[Variable], column: str | None, reading: Reading) -> list[Variable]:
    """The flow. A long table that changes its unit has one variable for each."""
    if not variables:
        raise reading.error("no column holds numbers in the rows that were read.")
    labels = list(dict.fromkeys(variable.label for variable in variables))
    if column is not None:
        found = [v for v in variables if v.label.casefold() == column.strip().casefold()]
        found = found or [v for v in variables if v.answers_to(column)]
        if not found:
            raise reading.choice(f"there is no column {column!r} with numbers", labels, "column")
    else:
        usual = [variable for variable in variables if not variable.on_request]
        found = [v for v in usual if v.kind == "flow"] or [v for v in usual if v.kind is None]
        if not found:
            raise reading.choice("no column is plainly the mean flow", labels, "column")
    choices = list(dict.fromkeys(variable.label for variable in found))
    if len(choices) > 1:
        raise reading.choice("several columns could be the flow", choices, "column")
    if any(found[0].cells.index.isin(other.cells.index).any() for other in found[1:]):
        raise reading.error(f"several columns are named {choices[0]!r}. Give them different names.")
    if rest := [label for label in labels if label not in choices]:
        reading.note(f"The flow is {choices[0]!r}. Left out: {quoted(rest)}.")
    return found


def _unit(variable: Variable, records: Records, reading: Reading) -> Unit | None:
    given, unit = given_unit(reading), variable.unit
    if unit is None or (given and unit.kind == "other"):
        unit = given or unit_in_titles(records.titles, reading)
    elif unit.kind != "flow":
        raise reading.error(
            f"{variable.label!r} is in {unit}, which is not a known unit of flow. If it is one, "
            f"name it with {reading.option('units')}."
        )
    elif given and given.size != unit.size:
        raise reading.error(
            f"the file gives the flow in {unit}, but {reading.option('units')} says {given}. "
            "Leave the option out."
        )
    if unit:
        converted = "" if unit.size == 1 else " and converted to m³/s"
        reading.note(f"Flow was read in {unit}{converted}.")
    return unit


def _remark_words(remark: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", remark.lower()))


def _readings(
    variable: Variable, unit: Unit | None, records: Records, reading: Reading
) -> pd.DataFrame:
    """Each row's ``day``, ``second`` and ``flow``, and the ``code`` given in place of a flow."""
    cells = variable.cells.to_numpy()
    numbers = records.parse(cells)
    values = numbers.values
    coded = numbers.unreadable | (values < 0) | (numbers.signs != 0)
    coded |= missing_codes(values, records.titles)
    codes = np.where(coded, cells, "")
    if variable.remarks is not None:
        which, remarks = pd.factorize(variable.remarks.to_numpy(object))
        words = [_remark_words(remark) for remark in remarks]
        explains = np.array([bool(found - {"a", "p", "e"}) for found in words])[which]
        explains &= np.isnan(values) & ~coded
        codes[explains], coded = remarks[which[explains]], coded | explains
        for meaning, marks in _REMARKS.items():
            marked = np.array([bool(found & marks) for found in words])[which]
            if count := int((marked & ~coded & ~np.isnan(values)).sum()):
                reading.note(f"The file marks {counted(count, 'flow value')} as {meaning}.")
    values = np.where(coded, np.nan, values)
    dry = [code for code in pd.unique(codes[coded]) if _remark_words(code) & set(_NO_FLOW)]
    if dry:
        is_dry = np.isin(codes, dry)
        values[is_dry], codes[is_dry] = 0.0, ""
        reading.note(f"Read {quoted(dry)} as no flow in {counted(int(is_dry.sum()), 'row')}.")
    stamps = records.stamps
    if len(stamps) > len(cells):
        stamps = stamps.loc[variable.cells.index]
    flow = unit.convert(values) if unit else values
    return stamps.assign(flow=flow, code=pd.Series(codes, stamps.index, object))


def time_means(days: Array, seconds: Array, flows: Array) -> tuple[Array, Array, Array]:
    """The days that have readings, the mean of each, and whether it is only partly recorded.

    Evenly spaced readings get their plain mean. On other days each reading stands for the time
    nearest to it, since loggers that record more often in a flood would bias a plain mean.
    """
    # 24:00 ends its own day, and must sort before 00:00 of the next.
    stamps, which, repeats = np.unique(
        days * (DAY + 1) + seconds, return_inverse=True, return_counts=True
    )
    totals = np.bincount(which, flows)
    day, second = np.divmod(stamps, DAY + 1)
    is_first = np.r_[True, np.diff(day) > 0]
    is_last, starts = np.r_[is_first[1:], True], np.flatnonzero(is_first)
    before = np.where(is_first, np.inf, np.diff(second, prepend=0))
    after = np.r_[before[1:], np.inf]
    nearest = np.minimum(before, after)
    is_even = np.minimum.reduceat(nearest, starts) == np.maximum.reduceat(nearest, starts)
    weights = np.where(is_first, second, before / 2) + np.where(is_last, DAY - second, after / 2)
    weighted = np.add.reduceat(weights * totals / repeats, starts) / DAY
    plain = np.add.reduceat(totals, starts) / np.add.reduceat(repeats, starts)
    pauses = np.maximum(np.where(is_first, second, before), np.where(is_last, DAY - second, 0))
    usual = np.median(np.diff(stamps)) if len(stamps) > 1 else DAY
    is_partial = np.maximum.reduceat(pauses, starts) > max(LONG_PAUSE, 1.5 * usual)
    return day[starts], np.where(is_even, plain, weighted), is_partial


def _report_averaging(
    days: Array, seconds: Array, recorded: Array, is_partial: Array, reading: Reading
) -> None:
    if np.ptp(seconds) == 0:
        repeated = as_dates(recorded[np.bincount(np.searchsorted(recorded, days)) > 1])
        reading.warn(
            f"{counted(len(repeated), 'day')} had several flow values, which were averaged: "
            f"{listing(repeated)}."
        )
        return
    reading.note(
        f"{counted(len(days), 'reading')} of flow were averaged over time to "
        f"{counted(len(recorded), 'local day')}."
    )
    if len(partial := as_dates(recorded[is_partial])):
        reading.warn(
            f"The readings of flow cover only part of {counted(len(partial), 'day')}, whose mean "
            f"rests on that part: {listing(partial)}."
        )


def _daily(rows: pd.DataFrame, reading: Reading) -> pd.Series:
    """The mean of each day, on a grid from the first day in the file to the last."""
    first, last = int(rows["day"].min()), int(rows["day"].max())
    known = rows["flow"].notna().to_numpy()
    days, seconds, flows = (rows[name].to_numpy()[known] for name in ("day", "second", "flow"))
    recorded, means, is_partial = time_means(days, seconds, flows)
    if len(recorded) < len(days):
        _report_averaging(days, seconds, recorded, is_partial, reading)
    flow = np.full(last - first + 1, np.nan)
    flow[recorded.astype(int) - first] = means
    grid = pd.date_range(*as_dates(np.array([first, last])), name="date", unit="us")
    return pd.Series(flow, grid, name="flow")


def flow_series(records: Records, column: str | None, reading: Reading) -> pd.Series:
    variables = _chosen(records.variables, column, reading)
    units = [_unit(variable, records, reading) for variable in variables]
    rows = pd.concat(
        _readings(variable, unit, records, reading)
        for variable, unit in zip(variables, units, strict=True)
    )
    missing = rows[rows["flow"].isna()]
    coded = missing[missing["code"] != ""]
    if len(coded):
        days = as_dates(np.unique(coded["day"]))
        reading.warn(
            f"The flow is negative or a code ({quoted(coded['code'].unique(), 3)}) in "
            f"{counted(len(coded), 'row')}, treated as missing, on {counted(len(days), 'day')}: "
            f"{listing(days)}."
        )
    if len(missing) == len(rows):
        raise reading.error(" ".join(["there is no usable flow.", *reading.warnings]))
    if blank := len(missing) - len(coded):
        reading.note(f"The flow is blank in {counted(blank, 'row')}.")
    flow = _daily(rows, reading)
    if gaps := int(flow.isna().sum()):
        reading.note(f"The flow file has no value for {gaps} of its {len(flow)} days.")
    flow.attrs["units_stated"] = all(units)
    return flow
