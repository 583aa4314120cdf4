"""Monthly loads and runoff, checked and laid on a grid that skips no month."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import read_numbers
from sm_envmodels.base.records import dated_frame, local_days
from sm_envmodels.base.timeaxis import (
    MONTHS,
    NUMBERS,
    as_years,
    check_step_numbers,
    is_dated,
    joined,
    looks_like_years,
    month_names,
    once_a_year,
)

#: The note by which a record is known to hold estimated loads.
FROM_STRATA = Notice(
    "The loads come from a stratified regression on daily flow. A model fitted to them does "
    "not see that regression's error, so its fit is flattered and its intervals omit it.",
    "from_strata",
)


def month_numbers(index: pd.Index, what: str = "record") -> Array:
    """Each month's step on the grid. Whole numbers stand for themselves."""
    if pd.api.types.is_integer_dtype(index):
        return index.to_numpy(int)
    return MONTHS.steps(index if is_dated(index) else local_days(index, what), what)


def named_months(index: pd.Index, where: Array) -> str:
    """``"2 months (2001-03, 2001-07)"``."""
    unit = "year" if looks_like_years(index) else "month"
    return f"{counted(int(where.sum()), unit)} ({month_names(index[where])})"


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
    """Consecutive months labelled as the user's are, so that results line up with the input."""
    labels = (MONTHS if is_dated(like) else NUMBERS).index(first, last, like)
    result = series.set_axis(month_numbers(series.index)).reindex(range(first, last + 1))
    result.attrs = {"notes": list(series.attrs.get("notes", []))}
    return result.set_axis(labels)


def monthly(data: Any, what: str, first: int = 0) -> pd.Series:
    """One series on a full grid. An array's months are numbered from ``first``."""
    series = _one_series(data, what, first)
    if series.empty:
        raise InputError(f"There are no values in the {what}.")
    numbers = month_numbers(series.index, what)
    if is_dated(series.index) and not isinstance(series.index, pd.DatetimeIndex | pd.PeriodIndex):
        series = series.set_axis(local_days(series.index, what).rename(series.index.name))
    if (twice := pd.Index(numbers).duplicated()).any():
        raise InputError(
            f"The {what} has several values in {month_names(series.index[twice])}. Give monthly "
            "totals, as stratified_loads() does."
        )
    notes: list[str] = []
    if what == "load":
        check_step_numbers(series.index, notes)
    series = series.rename(what if series.name is None else series.name)
    values = read_numbers(series, what, notes)
    if (values < 0).any():
        where = named_months(series.index, values < 0)
        raise InputError(f"The {what} is negative in {where}. Write a missing month as NaN.")
    clean = pd.Series(values, series.index, name=series.name)
    clean.attrs = {"notes": [*series.attrs.get("notes", []), *notes]}
    return _on_grid(clean, series.index, numbers.min(), numbers.max())


def aligned(first: pd.Series, second: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Two monthly series on the grid that covers both, labelled as the first is."""
    if is_dated(first.index) != is_dated(second.index):
        raise InputError("One series is indexed by date and the other is not: date both.")
    ends = np.concatenate([month_numbers(series.index[[0, -1]]) for series in (first, second)])
    grid = first.index, ends.min(), ends.max()
    return _on_grid(first, *grid), _on_grid(second, *grid)


def labelled_like(data: Any, index: pd.Index) -> Any:
    """New values for a record without dates may write their years as text, floats or periods."""
    if isinstance(data, pd.Series | pd.DataFrame) and not is_dated(index):
        return data.set_axis(as_years(data.index))
    return data


def following(data: Any, what: str, index: pd.Index) -> pd.Series:
    """New monthly values for a record. Values without dates follow on from its last month."""
    after = int(month_numbers(index[-1:])[0]) + 1
    series = monthly(labelled_like(data, index), what, after)
    if is_dated(index) and not is_dated(series.index):
        return series.set_axis(MONTHS.index(after, after + len(series) - 1, index))
    if is_dated(series.index) and not is_dated(index):
        raise InputError(
            f"The new {what} has dates, but the model's has none. Date both or neither."
        )
    return series


def continued(old: pd.Series, new: Any, what: str) -> pd.Series:
    """The old months and the new. Runoff may repeat what is known, and a load may not."""
    first, second = (s.to_frame(old.name) for s in aligned(old, following(new, what, old.index)))
    return joined(first, second, what, "refuse" if what == "load" else "equal").iloc[:, 0]


@dataclass(frozen=True)
class Record:
    """Both series on one grid, with NaN for what is missing."""

    load: pd.Series
    runoff: pd.Series
    #: The months that have a positive load and runoff, which the model is fitted to.
    used: Array
    notes: list[str]
    #: Whether each step, which the code calls a month, is a year.
    yearly: bool


def build_record(load: Any, runoff: Any, yearly: bool | None = None) -> Record:
    load, runoff = paired(load, runoff)
    years = [as_years(series.index) for series in (load, runoff)]
    if not any(map(is_dated, years)):
        load, runoff = load.set_axis(years[0]), runoff.set_axis(years[1])
    load, runoff = aligned(monthly(load, "load"), monthly(runoff, "runoff"))
    index, loads, runoffs = load.index, load.to_numpy(), runoff.to_numpy()
    notes = list(dict.fromkeys([*load.attrs["notes"], *runoff.attrs["notes"]]))
    if yearly and is_dated(index):
        raise InputError("With yearly=True, index the load and the runoff by year: 2001, 2002, ...")
    if (asked := yearly is None) and (yearly := looks_like_years(index)):
        text = (
            f"The index, {index[0]} to {index[-1]}, is read as years. For months pass yearly=False."
        )
        notes.append(Notice(text, "read_as_years"))
    elif asked and once_a_year(index[np.isfinite(runoffs)]):
        text = (
            "The dates are a year apart, and each value is taken as one month's. If they are "
            "yearly totals, index them by year: 2001, 2002, ... If not, pass yearly=False."
        )
        reported(Notice(text, "once_a_year"), notes)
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
    return Record(load, runoff, (loads > 0) & (runoffs > 0), notes, bool(yearly))
