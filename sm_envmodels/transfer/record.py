"""Monthly loads and runoff, checked and laid on a grid that skips no month."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing
from sm_envmodels.base.records import MAX_YEARS, dated_frame, local_days, reported


def is_dated(index: pd.Index) -> bool:
    return not pd.api.types.is_numeric_dtype(index)


def month_numbers(index: pd.Index, what: str = "record") -> Array:
    """Months since 1970 for dates; whole numbers stand for themselves."""
    if pd.api.types.is_integer_dtype(index):
        return index.to_numpy(int)
    return local_days(index, what).to_numpy().astype("datetime64[M]").astype(int)


def month_grid(like: pd.Index, first: int, count: int) -> pd.Index:
    """Consecutive months labelled as the user's are, so that results line up with the input."""
    if not is_dated(like):
        return pd.RangeIndex(first, first + count, name=like.name)
    start = pd.Period("1970-01", "M") + int(first)
    if isinstance(like, pd.DatetimeIndex):
        for frequency, matches in (("MS", like.is_month_start), ("ME", like.is_month_end)):
            if matches.all():
                style = {"freq": frequency, "tz": like.tz, "name": like.name, "unit": like.unit}
                return pd.date_range(f"{start}-01", periods=count, **style)
    return pd.period_range(start, periods=count, name=like.name)


def named_months(index: pd.Index, where: Array) -> str:
    """``"2 months (2001-03, 2001-07)"``."""
    chosen = index[where]
    if is_dated(index):
        chosen = month_numbers(chosen).astype("datetime64[M]")
    return f"{counted(len(chosen), 'month')} ({listing(chosen)})"


def _one_series(data: Any, what: str, months: pd.Index | int) -> pd.Series:
    if isinstance(data, pd.DataFrame):
        if "date" in data.columns.map(str).str.lower():
            data = dated_frame(data, what, what)
        if data.shape[1] != 1:
            raise InputError(f"The {what} must be one column; got {listing(data.columns)}.")
        data = data.iloc[:, 0]
    if isinstance(data, pd.Series):
        return data
    if not isinstance(data, list | tuple | np.ndarray) or np.ndim(data) != 1:
        raise InputError(
            f"The {what} must be a Series or a flat array with a value for each month; got "
            f"{data!r:.40}."
        )
    if isinstance(months, int):
        return pd.Series(data, pd.RangeIndex(months, months + len(data)))
    if len(data) != len(months):
        raise InputError(f"The {what} has {len(data)} values for {len(months)} months.")
    return pd.Series(data, months)


def paired(load: Any, runoff: Any, first: int = 0) -> tuple[pd.Series, pd.Series]:
    """Two Series. An array takes the other's months, and two are numbered from ``first``."""
    if isinstance(runoff, pd.Series | pd.DataFrame):
        runoff = _one_series(runoff, "runoff", first)
        return _one_series(load, "load", runoff.index), runoff
    load = _one_series(load, "load", first)
    return load, _one_series(runoff, "runoff", load.index)


def _on_grid(series: pd.Series, like: pd.Index, first: int, last: int) -> pd.Series:
    if last - first > 12 * MAX_YEARS:
        raise InputError(f"The months span more than {MAX_YEARS} years. Check for a mistyped date.")
    values = np.full(last - first + 1, np.nan)
    values[month_numbers(series.index) - first] = series.to_numpy()
    result = pd.Series(values, month_grid(like, first, len(values)), name=series.name)
    result.attrs = {"notes": list(series.attrs.get("notes", []))}
    return result


def monthly(data: Any, what: str, first: int = 0) -> pd.Series:
    """One series on a full grid. An array's months are numbered from ``first``."""
    series = _one_series(data, what, first)
    if series.empty:
        raise InputError(f"There are no values in the {what}.")
    numbers = month_numbers(series.index, what)
    if is_dated(series.index) and not isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
        series = series.set_axis(local_days(series.index, what).rename(series.index.name))
    values = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
    repeats = pd.Index(numbers)
    faults = {
        "has several values in {}. Give monthly totals, as stratified_loads() does": (
            repeats.duplicated(keep=False) & ~repeats.duplicated()
        ),
        "is not a finite number in {}": series.notna().to_numpy() & ~np.isfinite(values),
        "is negative in {}. Write a missing month as NaN": values < 0,
    }
    for fault, where in faults.items():
        if where.any():
            raise InputError(f"The {what} {fault.format(named_months(series.index, where))}.")
    clean = pd.Series(values, series.index, name=what if series.name is None else series.name)
    clean.attrs = series.attrs
    return _on_grid(clean, series.index, numbers.min(), numbers.max())


def aligned(first: pd.Series, second: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Two monthly series on the grid that covers both, labelled as the first is."""
    if is_dated(first.index) != is_dated(second.index):
        raise InputError("One series is indexed by date and the other is not: date both.")
    ends = np.concatenate([month_numbers(series.index[[0, -1]]) for series in (first, second)])
    grid = first.index, ends.min(), ends.max()
    return _on_grid(first, *grid), _on_grid(second, *grid)


def following(data: Any, what: str, index: pd.Index) -> pd.Series:
    """New monthly values for a record. Values without dates follow on from its last month."""
    after = int(month_numbers(index[-1:])[0]) + 1
    series = monthly(data, what, after)
    if is_dated(index) and not is_dated(series.index):
        return series.set_axis(month_grid(index, after, len(series)))
    if is_dated(series.index) and not is_dated(index):
        raise InputError(
            f"The new {what} has dates, but the model's has none. Date both or neither."
        )
    return series


def joined(old: pd.Series, new: pd.Series, what: str) -> pd.Series:
    """The old months and the new. Runoff may repeat what is known, and a load may not."""
    old, new = aligned(old, new)
    clash = (old.notna() & new.notna() & ((old != new) | (what == "load"))).to_numpy()
    if clash.any():
        raise InputError(
            f"The model already has {what} for {named_months(old.index, clash)}. Call apply()."
        )
    both = old.fillna(new)
    both.attrs = {"notes": [*old.attrs["notes"], *new.attrs["notes"]]}
    return both


@dataclass(frozen=True)
class Record:
    """Both series on one grid, with NaN for what is missing."""

    load: pd.Series
    runoff: pd.Series
    #: The months that have a positive load and runoff, which the model is fitted to.
    used: Array
    notes: list[str]


def build_record(load: Any, runoff: Any) -> Record:
    load, runoff = paired(load, runoff)
    load, runoff = aligned(monthly(load, "load"), monthly(runoff, "runoff"))
    index, loads, runoffs = load.index, load.to_numpy(), runoff.to_numpy()
    notes = list(dict.fromkeys([*load.attrs["notes"], *runoff.attrs["notes"]]))
    if (empty := (loads == 0) & (runoffs > 0)).any():
        raise InputError(
            f"The load is zero in {named_months(index, empty)} with runoff, and zero has no "
            "logarithm. Set it to NaN to leave those months out."
        )
    for lost, why in (
        (np.isfinite(loads) & np.isnan(runoffs), "a load but no value of runoff"),
        ((loads > 0) & (runoffs == 0), "a load but zero runoff, which carries none"),
    ):
        if lost.any():
            reported(f"Left out {named_months(index, lost)} with {why}.", notes)
    for absent, why in (
        (runoffs == 0, "Zero runoff, so zero load, and missing to the filter"),
        (np.isnan(loads) & (runoffs != 0), "No load is given, so missing to the filter"),
    ):
        if absent.any():
            notes.append(f"{why}: {named_months(index, absent)}.")
    return Record(load, runoff, (loads > 0) & (runoffs > 0), notes)
