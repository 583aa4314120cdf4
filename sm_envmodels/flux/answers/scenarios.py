"""The fitted river under other flows, within the record or after it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.records import dated_frame
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.record.build import step_flow
from sm_envmodels.flux.record.cells import CellRules
from sm_envmodels.flux.record.clock import steps_a_day
from sm_envmodels.flux.record.drivers import daily_exog
from sm_envmodels.flux.record.record import Record


def _covariates(record: Record, exog: Any, flow: pd.Series, max_gap: int) -> pd.DataFrame:
    """Those that are given, and otherwise the record's own."""
    own = record.grid.exog
    if own.columns.empty and exog is None:
        return pd.DataFrame(index=flow.index)
    given = own if exog is None else dated_frame(exog, "exog", "exog")
    if set(given.columns) != set(own.columns):
        raise InputError(
            f"exog must hold the model's covariates: {listing(own.columns) or 'none'}."
        )
    if exog is None and flow.index[-1] > own.index[-1]:
        raise InputError(f"After the record, a scenario needs exog= with {listing(own.columns)}.")
    return daily_exog(given, flow, (flow > 0).to_numpy(), max_gap, [])[own.columns]


def _before(record: Record, first: pd.Timestamp) -> list[Grid]:
    """The record's cells before a day. Days after its end take its median flow."""
    grid, count = record.grid, (first - record.flow.index[0]).days
    cells, dates = int(np.searchsorted(grid.day, count)), grid.dates[:count]
    parts = [
        Grid(dates, grid.per_day, grid.edges[: cells + 1], grid.flow[:cells], grid.exog[:count])
    ]
    if len(between := pd.date_range(grid.dates[-1], first, unit="us")[1:-1]):
        exog = grid.exog.reindex(between, method="ffill")
        parts.append(Grid.daily(between, np.full(len(between), record.flow.median()), exog))
    return parts


def scenario(
    record: Record,
    parts: Sequence[FittedComponent],
    flow: Any,
    exog: Any,
    max_gap: int,
    rules: CellRules | None,
) -> tuple[Record, list[FittedComponent]]:
    """A record of those flows that has no samples, and the components on its cells."""
    if flow is None:
        flow = record.flow if record.grid.per_day == 1 else None
    if len(parts[0].spec.series) > len(record.constituents):
        raise InputError("spec='local_level' has no effect of flow, and so no scenario.")
    per_day = record.grid.per_day
    if per_day > 1 and (
        flow is None or steps_a_day(dated_frame(flow, "flow", "flow", True).index) == 1
    ):
        raise InputError(
            "This model was fitted to flow within the day, and daily means would hide its storms. "
            "Give flow= at a step of hours or minutes, or fit a model to daily flow."
        )
    stepped = step_flow(flow, record.clock, per_day, max_gap)[0]
    daily = stepped.daily.flow
    if daily.index[0] < record.flow.index[0]:
        raise InputError(
            f"flow= starts on {listing(daily.index[:1])}, before the record does on "
            f"{listing(record.flow.index[:1])}. Give it dates within the record or after it."
        )
    grid = stepped.grid(_covariates(record, exog, daily, max_gap), rules)
    whole, *later = *_before(record, daily.index[0]), grid
    for each in later:
        whole = whole.followed_by(each)
    moved = []
    for part in parts:
        now = part.sampling.hydrograph.conditions(whole)[-len(grid.flow) :]
        moved.append(part.under(part.spec.design(now)))
    none = {name: own[:0] for name, own in record.samples.items()}
    return replace(record, flow=daily, filled=stepped.daily.filled, grid=grid, samples=none), moved


def warn_of_new_pairs(old: Record, new: Record) -> None:
    """``apply(flow=...)`` is a corrected rating, which is easily taken for a scenario."""
    before, after = old.flow[old.sampled.any(axis=1)].align(new.flow, join="inner")
    if not np.allclose(before, after, rtol=1e-6, equal_nan=True):
        text = (
            "apply(flow=...) pairs the old samples with the new flows, as for a corrected rating. "
            "For a scenario, the fitted river under other flows, call loads(flow=...)."
        )
        warn(Notice(text, "old_samples_new_flow"))
