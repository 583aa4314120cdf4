"""From a user's samples, flow and covariates to a `Record`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.records import (
    clean_flow,
    dated_frame,
    day_means,
    local_times,
    sample_rows,
    samples_with_flow,
    timed_flow,
)
from sm_envmodels.flux.engine.grid import GRAB, Samples
from sm_envmodels.flux.record.cells import CellRules, StepFlow
from sm_envmodels.flux.record.clock import Clock, days_since, steps_a_day, undated
from sm_envmodels.flux.record.drivers import daily_exog, sensor_readings, step_days
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.record.timed import Bottles


def _times(data: Any, what: str) -> pd.DatetimeIndex:
    if isinstance(data, pd.Series) and isinstance(data.index, pd.DatetimeIndex) and len(data):
        return local_times(data.index, what)
    return dated_frame(data, what, what, times=True).index


def _reverses(readings: pd.Series) -> bool:
    """As a tide does. A few readings below zero are faults of the gauge."""
    return bool((readings < 0).mean() > 0.002)


def step_flow(flow: Any, clock: Clock, per_day: int, max_gap: int) -> tuple[StepFlow, list[str]]:
    """The flow in this many steps a day, and notes on it."""
    measured, notes = timed_flow(flow) if per_day > 1 else clean_flow(flow)
    if not (measured > 0).any():
        raise InputError("The flow is constant at zero on every day.")
    if per_day == 1:
        return StepFlow.by_day(measured, max_gap, notes), notes
    if _reverses(measured):
        raise InputError("The flow reverses within the day. Give each day's net flow.")
    if (below := measured < 0).any():
        days = measured.index[below].tz_localize(None).normalize().unique()
        text = (
            f"The flow is below zero in {counted(int(below.sum()), 'reading')}, treated as missing"
        )
        reported(Notice(f"{text}: {listing(days)}.", "flow_codes", periods=days), notes)
        measured = measured.mask(below)
    readings = measured.set_axis(clock.times(measured.index)).sort_index(kind="stable")
    return StepFlow.of(readings, per_day, max_gap, notes), notes


def _steps_a_day(samples: pd.DatetimeIndex, spanning: bool, flow: Any, most: int) -> int:
    """Flow within the day is of use to samples that have times, unless it reverses."""
    if most == 1 or (not spanning and undated(samples).all()):
        return 1
    if (np.asarray(flow).dtype.kind in "fiu") and not (np.asarray(flow) < 0).any():
        return most
    with WarningLog():
        return 1 if _reverses(timed_flow(flow)[0]) else most


def _by_day(
    samples: Any, flow: Any, nonpositive: str, max_gap: int, own_flow: bool
) -> tuple[Record, StepFlow]:
    spans.refuse_composites(samples)
    rows = sample_rows(samples, nonpositive)
    stepped, notes = step_flow(flow, Clock(), 1, max_gap)
    daily, grid = stepped.daily.flow, stepped.grid(pd.DataFrame(), None)
    means = samples_with_flow(day_means(rows), daily, own_flow)
    with np.errstate(divide="ignore"):
        lower, upper = (np.log(b).reindex(daily.index) for b in (means.lower, means.upper))
    tables = {k: Samples.daily(lower[k].to_numpy(), upper[k].to_numpy()) for k in lower}
    day = days_since(rows.lower.index, daily.index[0])
    bottles = Bottles(
        day, day, np.full(len(day), GRAB), rows.lower.to_numpy(), rows.upper.to_numpy()
    )
    bottles, notes = bottles[rows.lower.index.isin(means.lower.index)], [*means.notes, *notes]
    record = Record(
        daily, stepped.daily.filled, grid, Clock(), tables, bottles, notes, rows.measures
    )
    return record, stepped


def _by_time(
    samples: Any, flow: Any, nonpositive: str, max_gap: int, own_flow: bool, rules: CellRules
) -> tuple[Record, StepFlow]:
    """By the day after all, unless there are composites, or times for both samples and flow."""
    frame = dated_frame(samples, "samples", "concentration", times=True)
    times, stamps, spanning = frame.index, _times(flow, "flow"), spans.has_composites(samples)
    per_day = _steps_a_day(times, spanning, flow, min(steps_a_day(stamps), rules.finest))
    if per_day == 1 and not spanning:
        if times.tz is not None and stamps.tz is not None and not undated(times).all():
            zone = Clock.of(times, stamps, []).zone
            samples = frame.tz_convert(zone) if str(zone) != str(times.tz) else samples
        return _by_day(samples, flow, nonpositive, max_gap, own_flow)
    said: list[str] = []
    clock, rows = Clock.of(times, stamps, said), sample_rows(samples, nonpositive, times=True)
    stepped, notes = step_flow(flow, clock, per_day, max_gap)
    daily, bounds = stepped.daily.flow, (rows.lower.to_numpy(), rows.upper.to_numpy())
    bottles = Bottles.of(frame, *bounds, clock, stepped).with_flow(daily, said, own_flow)
    bottles.warn_of_flow(stepped, said)
    notes = [*rows.notes, *said, *bottles.notes(per_day, rules), *notes]
    grid = stepped.grid(pd.DataFrame(index=daily.index), rules, bottles.cuts(per_day, rules))
    tables = {name: bottles.table(i, grid, stepped) for i, name in enumerate(rows.lower)}
    record = Record(daily, stepped.daily.filled, grid, clock, tables, bottles, notes, rows.measures)
    return record, stepped


def _steps(
    breaks: Any, method_changes: Any, dates: pd.DatetimeIndex, notes: list[str]
) -> tuple[Array, Array]:
    river = step_days(breaks, "breaks", dates)
    methods = step_days(method_changes, "method_changes", dates)
    if len(both := np.intersect1d(river, methods)):
        raise InputError(
            f"{listing(dates[both])} is among both breaks and method_changes. The samples "
            "cannot tell the river's step from the method's: give it as one of them."
        )
    if len(methods):
        text = (
            f"The method changed on {listing(dates[methods])}. Loads and concentrations are "
            "on the scale of the latest method, also on sampled days, and trends leave the "
            "change out."
        )
        notes.append(Notice(text, "method_changed", periods=dates[methods]))
    return river, methods


def build_record(
    samples: Any,
    flow: Any,
    *,
    nonpositive: str,
    max_gap: int,
    rules: CellRules | None,
    exog: Any = None,
    sensor: Any = None,
    breaks: Any = None,
    method_changes: Any = None,
    own_flow: bool = False,
) -> Record:
    """Without ``rules``, all is by the day.

    With ``own_flow`` the caller uses the samples that lack flow here. The record then leaves them
    out without a warning, and may have no sample.
    """
    given = samples, flow, nonpositive, max_gap, own_flow
    record, stepped = _by_day(*given) if rules is None else _by_time(*given, rules)
    daily, notes, tables = record.flow, record.notes, record.samples
    wet = (daily > 0).to_numpy(copy=True)
    wet[np.concatenate([own.day for own in tables.values()])] = True
    grid = replace(record.grid, exog=daily_exog(exog, daily, wet, max_gap, notes))
    if sensor is not None:
        sensor = sensor_readings(sensor, stepped, grid, record.clock, tables, notes)
    river, methods = _steps(breaks, method_changes, daily.index, notes)
    return replace(record, grid=grid, sensor=sensor, breaks=river, method_changes=methods)
