"""From a file's records to daily flow in m³/s."""

import re

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io.cells import as_text
from sm_envmodels.io.dates import DAY, as_dates
from sm_envmodels.io.numbers import declared_codes, factorized
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.units import Unit, given_unit, unit_in_titles
from sm_envmodels.io.variables import Records, Variable

#: A day counts as partly recorded when this many seconds of it pass without a reading.
LONG_PAUSE = 6 * 3600

_NO_FLOW = {"zfl", "dry", "zeroflow"}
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


def _remarked(remarks: pd.Series, is_blank: Array, is_known: Array, reading: Reading) -> pd.Series:
    """Count estimated and provisional flows, and return the remarks that explain a blank."""
    which, distinct = factorized(as_text(remarks))
    words = [_remark_words(remark) for remark in distinct]
    counts = np.bincount(which[is_known], minlength=len(distinct))
    for meaning, marks in _REMARKS.items():
        if count := int(counts[[bool(found & marks) for found in words]].sum()):
            reading.note(f"The file marks {counted(count, 'flow value')} as {meaning}.")
    usual = set.union({"a"}, *_REMARKS.values())
    return as_text(remarks[is_blank & np.array([bool(found - usual) for found in words])[which]])


def _readings(
    variable: Variable, unit: Unit | None, records: Records, reading: Reading
) -> tuple[pd.DataFrame, pd.Series]:
    """Each row's ``day``, ``second`` and ``flow``, and the codes given in place of a flow."""
    numbers = records.parse(variable.cells)
    values = numbers.values
    coded = numbers.unreadable | (values < 0) | (numbers.signs != 0)
    coded |= np.isin(values, declared_codes(records.titles))
    codes = as_text(variable.cells[coded])
    values[coded] = np.nan
    if variable.remarks is not None:
        is_missing = np.isnan(values)
        explained = _remarked(variable.remarks, is_missing & ~coded, ~is_missing, reading)
        codes = pd.concat([codes, explained])
    dry = [code for code in codes.unique() if _remark_words(code) & _NO_FLOW]
    if dry:
        is_dry = codes.isin(dry)
        values[variable.cells.index.isin(codes.index[is_dry])] = 0.0
        reading.note(f"Read {quoted(dry)} as no flow in {counted(int(is_dry.sum()), 'row')}.")
        codes = codes[~is_dry]
    stamps = records.stamps
    if len(stamps) > len(values):
        stamps = stamps.loc[variable.cells.index]
    return stamps.assign(flow=unit.convert(values) if unit else values), codes


def _ordered(days: Array, seconds: Array, flows: Array) -> tuple[Array, Array, Array, Array]:
    """The distinct times in order, with the sum and the number of the readings at each."""
    # 24:00 ends its own day, and must sort before 00:00 of the next.
    stamps = days * (DAY + 1) + seconds
    if (stamps[1:] > stamps[:-1]).all():
        return days, seconds, flows, np.ones(len(flows))
    _, first, which, repeats = np.unique(stamps, True, True, True)
    return days[first], seconds[first], np.bincount(which, flows), repeats


def time_means(days: Array, seconds: Array, flows: Array) -> tuple[Array, Array, Array]:
    """The days that have readings, the mean of each, and whether it is only partly recorded.

    Evenly spaced readings get their plain mean. On other days each reading stands for the time
    nearest to it, since loggers that record more often in a flood would bias a plain mean.
    """
    day, second, totals, repeats = _ordered(days, seconds, flows)
    starts = np.r_[0, np.flatnonzero(day[1:] != day[:-1]) + 1]
    ends = np.r_[starts[1:], len(day)] - 1
    means = np.add.reduceat(totals, starts) / np.add.reduceat(repeats, starts)
    steps = np.diff(second, prepend=np.nan)
    steps[starts] = np.nan
    shortest, longest = np.fmin.reduceat(steps, starts), np.fmax.reduceat(steps, starts)
    for k in np.flatnonzero(longest > shortest):
        part = slice(starts[k], ends[k] + 1)
        times = second[part]
        around = np.r_[np.inf, np.diff(times), np.inf]
        # One spacing with a hole in it, as when the clocks go forward, is still even.
        if np.minimum(around[1:], around[:-1]).max() > shortest[k]:
            edges = np.r_[0, (times[1:] + times[:-1]) / 2, DAY]
            means[k] = np.diff(edges) @ (totals[part] / repeats[part]) / DAY
    pauses = np.fmax(longest, np.maximum(second[starts], DAY - second[ends]))
    usual = np.median(np.nan_to_num(shortest, nan=DAY))
    return day[starts], means, pauses > max(LONG_PAUSE, 1.5 * usual)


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
    days, seconds, flows = (rows[name].to_numpy() for name in ("day", "second", "flow"))
    first, last = int(days.min()), int(days.max())
    if not (known := ~np.isnan(flows)).all():
        days, seconds, flows = days[known], seconds[known], flows[known]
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
    parts = [_readings(*pair, records, reading) for pair in zip(variables, units, strict=True)]
    rows, codes = parts[0] if len(parts) == 1 else map(pd.concat, zip(*parts, strict=True))
    missing = int(rows["flow"].isna().sum())
    if len(codes):
        days = as_dates(np.unique(rows["day"].loc[codes.index]))
        reading.warn(
            f"The flow is negative or a code ({quoted(codes.unique(), 3)}) in "
            f"{counted(len(codes), 'row')}, treated as missing, on {counted(len(days), 'day')}: "
            f"{listing(days)}."
        )
    if missing == len(rows):
        raise reading.error(" ".join(["there is no usable flow.", *reading.warnings]))
    if blank := missing - len(codes):
        reading.note(f"The flow is blank in {counted(blank, 'row')}.")
    flow = _daily(rows, reading)
    if gaps := int(flow.isna().sum()):
        reading.note(f"The flow file has no value for {gaps} of its {len(flow)} days.")
    flow.attrs["units_stated"] = all(units)
    return flow
