"""The input rules for what goes beside the flow: covariates, a sensor, and the dates of steps."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.gaps import MOST_FILLED, gap_lengths, local_level
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import read_numbers
from sm_envmodels.base.records import dated_frame
from sm_envmodels.base.timeaxis import days_of
from sm_envmodels.flux.engine.grid import Grid, Samples
from sm_envmodels.flux.record.cells import StepFlow
from sm_envmodels.flux.record.clock import Clock, steps_a_day

_FEWEST_READINGS, _FEWEST_PAIRS = 60, 5


def daily_numbers(data: Any, what: str, flow: pd.Series, notes: list[str]) -> pd.DataFrame:
    """Each day's mean on the days that have flow, and NaN on the others."""
    frame = dated_frame(data, what, what)
    frame = frame[frame.index.isin(flow.dropna().index)]
    numbers = pd.DataFrame(read_numbers(frame, what, notes), frame.index, frame.columns)
    return numbers.groupby(level=0).mean().reindex(flow.index)


def daily_exog(
    exog: Any, flow: pd.Series, needed: Array, max_gap: int, notes: list[str]
) -> pd.DataFrame:
    """Covariates on the flow's days, short gaps filled. The ``needed`` days must have them."""
    if exog is None:
        return pd.DataFrame(index=flow.index)
    frame = daily_numbers(exog, "exog", flow, notes)
    for name, column in frame.items():
        lengths = gap_lengths(column.isna().to_numpy()) * np.where(needed, 1, np.nan)
        if len(lacking := flow.index[lengths > max_gap]):
            raise InputError(
                f"The covariate {name} is missing on {counted(len(lacking), 'day')} with flow: "
                f"{listing(lacking)}. Gaps in exog are filled only inside the record, and up to "
                f"max_gap={max_gap} days. Give a sensor that has longer gaps as sensor=."
            )
        if len(filled := flow.index[lengths > 0]):
            frame[name] = column.mask(lengths > 0, local_level(column))
            note = f"The local level model filled {counted(len(filled), 'day')} of {name}"
            if len(filled) > MOST_FILLED * needed.sum():
                reported(
                    Notice(
                        f"{note}, which is too many: the intervals do not allow for that.",
                        "much_covariate_filled",
                        periods=filled,
                    ),
                    notes,
                )
            else:
                notes.append(
                    Notice(f"{note}: {listing(filled)}.", "covariate_filled", periods=filled)
                )
    return frame.ffill().bfill()


def sensor_readings(
    sensor: Any,
    flow: StepFlow,
    grid: Grid,
    clock: Clock,
    samples: dict[str, Samples],
    notes: list[str],
) -> Array:
    """One sensor's mean in each cell that flows."""
    daily, frame = flow.daily.flow, dated_frame(sensor, "sensor", "sensor", times=True)
    if frame.shape[1] > 1:
        raise InputError(f"The sensor has several columns ({listing(frame.columns)}): choose one.")
    if grid.per_day > 1 and steps_a_day(frame.index) > 1:
        values = pd.Series(read_numbers(frame, "sensor", notes)[:, 0], clock.times(frame.index))
        readings = flow.in_cells(values, grid)
    else:
        readings = daily_numbers(sensor, "sensor", daily, notes).to_numpy()[grid.day, 0]
    readings = np.where((daily > 0).to_numpy()[grid.day], readings, np.nan)
    ran = ~np.isnan(readings)
    days, distinct = len(np.unique(grid.day[ran])), len(np.unique(readings[ran]))
    if days < _FEWEST_READINGS or distinct < 2:
        raise InputError(
            f"The sensor needs readings that vary, on {_FEWEST_READINGS} days with flow or more. "
            f"It has {counted(distinct, 'value')} on {counted(days, 'day')}."
        )
    share = days / (daily > 0).sum()
    notes.append(Notice(f"The sensor ran on {share:.0%} of the days that flow.", "sensor_days"))
    for name, own in samples.items():
        if (count := int((own.operator(grid) @ ran > 0.5).sum())) < _FEWEST_PAIRS:
            paired = f"{name} has {counted(count, 'sample')} on days when the sensor ran"
            text = f"{paired}, too few for it to be of much use."
            reported(Notice(text, "few_sensor_pairs", name), notes)
    return readings


def step_days(given: Any, name: str, dates: pd.DatetimeIndex) -> Array:
    """The positions in the record of the first day after each step."""
    given = [] if given is None else given if pd.api.types.is_list_like(given) else [given]
    found = sorted({days_of(each, f"Each of {name}")[0] for each in given})
    if outside := [day for day in found if not dates[0] < day <= dates[-1]]:
        raise InputError(
            f"Each of {name} must lie inside the flow record, from {listing(dates[:1])} to "
            f"{listing(dates[-1:])}; got {listing(outside)}."
        )
    return dates.get_indexer(found)
