"""The input rules: series on evenly spaced steps, with the skipped steps put back as missing."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, counted, listing
from sm_envmodels.base.records import dated_frame

#: So that a mistyped date cannot fill the memory.
_MAX_STEPS = 200_000
_DAY = pd.Timedelta(days=1)


def numeric_frame(data: Any, what: str, default_name: str = "y") -> pd.DataFrame:
    """Floats with text column names, sorted by a distinct index of days or whole numbers."""
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = pd.Series(data) if data.ndim == 1 else pd.DataFrame(data).add_prefix(default_name)
    if isinstance(data, pd.Series):
        data = data.to_frame(default_name if data.name is None else data.name)
    if (
        isinstance(data, pd.DataFrame)
        and pd.api.types.is_integer_dtype(data.index)
        and "date" not in [str(name).lower() for name in data.columns]
        and not data.empty
    ):
        frame = data.rename(columns=str).sort_index()
        if frame.columns.has_duplicates:
            raise InputError(f"Column names repeat in the {what}.")
    else:
        frame = dated_frame(data, what, default_name)
    if frame.index.has_duplicates:
        raise InputError(
            f"The {what} has several rows for {listing(frame.index[frame.index.duplicated()])}. "
            "Give one row for each step, as with resample('W').mean()."
        )
    try:
        if any(dtype.kind in "mMc" for dtype in set(frame.dtypes)):
            raise TypeError("a column holds times or complex numbers")
        values = frame.to_numpy(float, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {what} must hold numbers only: {error}.") from error
    infinite = np.isinf(values)
    if infinite.any():
        raise InputError(
            f"The {what} is infinite in {listing(frame.columns[infinite.any(axis=0)])} on "
            f"{listing(frame.index[infinite.any(axis=1)])}. If that is the log of zero, take "
            "np.log(data.where(data > 0))."
        )
    return pd.DataFrame(values, frame.index, frame.columns, copy=False)


def _months(index: pd.Index) -> Array | None:
    """The number of each date's month, if the record steps by calendar months."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    months = np.asarray(12 * index.year + index.month)
    days = np.diff(_numbers(index))
    even_in_days = not (days % days.min()).any()
    return months if np.diff(months).all() and days.min() > 20 and not even_in_days else None


def _numbers(index: pd.Index) -> Array:
    """Each label's distance from the first, in days if they are dates."""
    unit = _DAY if isinstance(index, pd.DatetimeIndex) else 1
    return np.asarray((index - index[0]) // unit)


def _months_after(index: pd.Index, origin: int, months: Array) -> pd.Index:
    dates = pd.DatetimeIndex([index[origin] + pd.DateOffset(months=int(n)) for n in months])
    dates = dates + pd.offsets.MonthEnd(0) if index.is_month_end.all() else dates
    return dates.as_unit("us").rename(index.name)


def _after(index: pd.Index, origin: int, distances: Array) -> pd.Index:
    if isinstance(index, pd.DatetimeIndex):
        dates = index[origin] + pd.to_timedelta(distances.round(), unit="D")
        return dates.as_unit("us").rename(index.name)
    return pd.Index(index[origin] + distances.round().astype(int), name=index.name)


def _positions(index: pd.Index, what: str) -> Array:
    """The step on which each row falls."""
    months = _months(index)
    if months is not None or not isinstance(index, pd.DatetimeIndex):
        numbers = _numbers(index) if months is None else months - months[0]
        return numbers // np.gcd.reduce(numbers)
    days = np.diff(_numbers(index))
    # A calendar of 52 weeks has one of 8 or 9 days each year, so a step may stretch a little.
    step = np.mean(days[days < 1.5 * np.median(days)])
    steps = np.rint(days / step)
    uneven = (steps == 0) | (np.abs(days - steps * step) > 0.3 * step + 0.004 * days)
    if uneven.any():
        raise InputError(
            f"The {what} is not evenly spaced: its usual step is {counted(round(step), 'day')}, "
            f"but not up to {listing(index[1:][uneven])}. Put it on a grid, as with "
            "resample('W').mean(); empty rows are fine."
        )
    return np.append(0, steps.cumsum()).astype(int)


def on_grid(data: Any, notes: list[str]) -> pd.DataFrame:
    """The response with one row for each step."""
    frame = numeric_frame(data, "response")
    if len(frame) < 3:
        raise InputError(f"The response has {counted(len(frame), 'row')}, too few for a model.")
    index, positions = frame.index, _positions(frame.index, "response")
    steps = np.arange(min(positions[-1], _MAX_STEPS) + 1)
    if len(steps) > _MAX_STEPS:
        raise InputError(f"The response spans over {_MAX_STEPS} steps: check its first and last.")
    if len(steps) > len(frame):
        months = _months(index)
        if months is None:
            full = _after(index, 0, np.interp(steps, positions, _numbers(index)))
        else:
            full = _months_after(index, 0, np.interp(steps, positions, months - months[0]).round())
        notes.append(f"{counted(len(steps) - len(frame), 'step')} had no row: taken as missing.")
        frame = frame.reindex(index.union(full.delete(positions)))
    return frame.set_axis(_regular(frame.index))


def _regular(index: pd.Index) -> pd.Index:
    """The same labels, with their frequency where they have one."""
    if isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index, freq="infer")
    return pd.RangeIndex(index[0], index[-1] + 1, index[1] - index[0], name=index.name)


def extended_index(index: pd.Index, steps: int) -> pd.Index:
    """A grid's labels, and those of the steps that follow it."""
    ahead, months = np.arange(1, steps + 1), _months(index)
    if months is None:
        future = _after(index, -1, ahead * np.median(np.diff(_numbers(index))))
    else:
        future = _months_after(index, -1, ahead * (months[1] - months[0]))
    return _regular(index.append(future))


def future_index(index: pd.Index, steps: int) -> pd.Index:
    return extended_index(index, steps)[len(index) :]


def season_length(index: pd.Index, period: Any, harmonics: int) -> float:
    """The period in steps, checked; by default one year."""
    check_count("harmonics", harmonics, 0)
    if period is None and isinstance(index, pd.DatetimeIndex):
        months = _months(index)
        years = _numbers(index) / 365.25 if months is None else months / 12
        period = round(1 / np.polyfit(np.arange(len(index)), years, 1)[0], 2)
    elif period is None:
        if harmonics:
            raise InputError("The response has no dates: give its period, in steps.")
        return float(len(index))
    if isinstance(period, bool) or not isinstance(period, Real) or not 0 < float(period) < np.inf:
        raise InputError(f"period must be a positive number of steps; got {period!r}.")
    if 2 * harmonics >= float(period):
        raise InputError(
            f"harmonics must be less than half the period ({period:g}); got {harmonics}."
        )
    if harmonics and len(index) < np.floor(float(period)):
        raise InputError(
            f"The response spans {len(index)} steps, less than one period ({period:g}), so its "
            "season cannot be told from its level. Pass harmonics=0."
        )
    return float(period)


def check_series(frame: pd.DataFrame, least: int) -> None:
    """Refuse series that are empty, too short, constant, or copies of each other."""
    for name, column in frame.items():
        if not column.count():
            raise InputError(f"{name} has no values. Leave it out.")
        if column.count() < least:
            raise InputError(
                f"{name} has {counted(column.count(), 'value')}, and this model needs {least}."
            )
        if column.nunique() == 1:
            raise InputError(f"{name} is constant. Leave it out.")
    complete = frame.dropna()
    if len(complete) >= least + frame.shape[1] and (complete.nunique() > 1).all():
        check_independent(complete, "series")


def check_independent(frame: pd.DataFrame, what: str) -> None:
    values, vectors = np.linalg.eigh(frame.corr().to_numpy())
    if values[0] < 1e-10:
        involved = frame.columns[np.abs(vectors[:, 0]) > 1e-3]
        raise InputError(f"These {what} are collinear: {listing(involved)}. Leave one out.")


def within(index: pd.Index, span: Any, what: str) -> Array:
    """The positions in a span: a (first, last) pair of labels, or one label such as a year."""
    ends = list(span) if isinstance(span, tuple | list) else [span, span]
    if isinstance(index, pd.DatetimeIndex):
        ends = [str(end) if isinstance(end, int | np.integer) else end for end in ends]
    try:
        if not isinstance(index, pd.DatetimeIndex) and any(isinstance(end, str) for end in ends):
            raise TypeError("the record has no dates")
        first, last = ends
        positions = np.arange(len(index))[index.slice_indexer(first, last)]
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"{what} does not name a span of the record: {span!r}.") from error
    if not positions.size:
        raise InputError(
            f"{what}={span!r} holds no step of the record, which runs from "
            f"{listing(index[:1])} to {listing(index[-1:])}."
        )
    return positions
