"""The input rules: series on evenly spaced steps, with the skipped steps put back as missing."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base import timeaxis
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, counted, listing
from sm_envmodels.base.numbers import check_independent, read_numbers
from sm_envmodels.base.records import dated_frame


def labelled(data: Any, what: str, default_name: str = "y") -> pd.DataFrame:
    """A frame with text column names, sorted by a distinct index of days or whole numbers."""
    if isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = pd.Series(data) if data.ndim == 1 else pd.DataFrame(data).add_prefix(default_name)
    if isinstance(data, pd.Series):
        data = data.to_frame(default_name if data.name is None else data.name)
    if isinstance(data, pd.DataFrame) and pd.api.types.is_float_dtype(data.index):
        data = data.set_axis(timeaxis.as_years(data.index))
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
    return frame


def numeric_frame(data: Any, what: str, notes: list[str]) -> pd.DataFrame:
    frame = labelled(data, what)
    return pd.DataFrame(read_numbers(frame, what, notes), frame.index, frame.columns, copy=False)


def on_grid(data: Any, notes: list[str]) -> pd.DataFrame:
    """The response with one row for each step."""
    frame = numeric_frame(data, "response", notes)
    timeaxis.check_step_numbers(frame.index, notes)
    return timeaxis.evenly_spaced(frame, "response", notes)


def same_series(data: Any, names: list[str], index: pd.Index | None = None) -> pd.DataFrame:
    """New data with a model's columns, as they were given. An array takes these labels."""
    if isinstance(data, np.ndarray) and data.size == len(data) * len(names):
        data = pd.DataFrame(data, index, names)
    frame = labelled(data, "response", names[0])
    if len(unknown := frame.columns.difference(names)):
        raise InputError(f"The model's series do not include {listing(unknown)}.")
    return frame.reindex(columns=names)


def season_length(index: pd.Index, period: Any, harmonics: int, notes: list[str]) -> float:
    """The period in steps, checked; by default one year."""
    check_count("harmonics", harmonics, 0)
    if period is None and isinstance(index, pd.DatetimeIndex):
        period = round(1 / timeaxis.step_years(index), 2)
    elif period is None:
        if harmonics and timeaxis.looks_like_years(index):
            raise InputError("The response is by year, and so has no season. Pass harmonics=0.")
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
    if harmonics and timeaxis.looks_like_years(index):
        timeaxis.check_step_numbers(index, notes, float(period) * (index[1] - index[0]))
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
        check_independent((complete - complete.mean()).to_numpy(), frame.columns, tolerance=1e-5)


def within(index: pd.Index, span: Any, what: str) -> Array:
    """The positions in a span: a (first, last) pair of labels, or one label such as a year."""
    ends = list(span) if isinstance(span, tuple | list) else [span, span]
    if isinstance(index, pd.DatetimeIndex):
        ends = [str(end) if isinstance(end, int | np.integer) else end for end in ends]
    elif timeaxis.looks_like_years(index):
        ends = [int(end) if str(end).isdecimal() else end for end in ends]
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


def check_switches(**switches: Any) -> None:
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False; got {value!r}.")
