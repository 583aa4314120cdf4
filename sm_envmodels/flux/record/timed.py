"""Samples that keep their times and spans, as a table for each constituent."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.records import local_times
from sm_envmodels.flux.engine.grid import BY_FLOW, BY_TIME, GRAB, UNTIMED, Grid, Samples, Spans
from sm_envmodels.flux.record.cells import CellRules, StepFlow
from sm_envmodels.flux.record.clock import Clock, days_since, undated

#: A bottle of fewer days than this depends on the flow within its first and last day.
_SHORT = 3
#: That flow matters from this Richards-Baker index on: the daily changes over the total.
_FLASHY = 0.2


@dataclass(frozen=True)
class Bottles(Spans):
    """The rows of a table of samples. Bounds are concentrations, shaped (rows, constituents)."""

    @classmethod
    def of(
        cls, frame: pd.DataFrame, lower: Array, upper: Array, clock: Clock, flow: StepFlow
    ) -> "Bottles":
        origin, given = flow.daily.flow.index[0], frame.index
        start = days_since(clock.times(given), origin)
        end, weighting = start.copy(), np.full(len(start), GRAB)
        if spans.has_composites(frame):
            words = spans.weightings(frame).to_numpy()
            own = words != ""
            try:
                ends = local_times(pd.Index(frame["end"][own]), "samples")
            except InputError as error:
                raise InputError(
                    "The column end must hold times, written YYYY-MM-DD hh:mm."
                ) from error
            if ends.tz is not None and given.tz is None:
                raise InputError(
                    "The composites' ends have a time zone, and their starts none. Use tz_localize."
                )
            if ends.tz is None and given.tz is not None:
                ends = ends.tz_localize(given.tz, np.full(len(ends), False), "shift_forward")
            end[own] = days_since(clock.times(ends), origin)
            if (early := end < start).any():
                raise InputError(
                    f"{counted(int(early.sum()), 'composite')} of the samples ended before it "
                    f"started: {listing(given[early])}. Check the order of day and month."
                )
            weighting = np.select([end == start, words == "flow"], [GRAB, BY_FLOW], BY_TIME)
        # A date alone is on no clock.
        dateless = (weighting == GRAB) & undated(given)
        start[dateless] = end[dateless] = days_since(given.tz_localize(None)[dateless], origin)
        if flow.per_day > 1:
            weighting[dateless], end[dateless] = UNTIMED, start[dateless] + 1
        return cls(start, end, weighting, lower, upper)[~np.isnan(lower).all(axis=1)]

    def with_flow(self, flow: pd.Series, notes: list[str], quietly: bool = False) -> "Bottles":
        """Leave out, with a warning that counts them, those whose span lacks flow."""
        first = np.floor(self.start + 1e-9).astype(int)
        after = np.maximum(np.ceil(self.end - 1e-9).astype(int), first + 1)
        inside, lacking = (first >= 0) & (after <= len(flow)), np.append(0, flow.isna().cumsum())
        kept = inside & (lacking[after.clip(0, len(flow))] == lacking[first.clip(0, len(flow))])
        if quietly:
            return self[kept]
        days = flow.index[0] + pd.to_timedelta(first, "D")
        if not kept.any():
            raise InputError(
                f"No sample falls on days with flow. The flow runs from {listing(flow.index[:1])} "
                f"to {listing(flow.index[-1:])}; the samples are from "
                f"{listing(days, 3) or 'no day'}."
            )
        for lost, where in (
            (~inside, "outside the flow record"),
            (inside & ~kept, "in gaps in flow"),
        ):
            if lost.any():
                partly = "wholly or partly " * bool((self.weighting[lost] != GRAB).any())
                text = f"Left out {counted(int(lost.sum()), 'sample')} {partly}{where}"
                notice = Notice(
                    f"{text}: {listing(days[lost])}.", "samples_without_flow", None, days[lost]
                )
                reported(notice, notes)
        return self[kept]

    def warn_of_flow(self, flow: StepFlow, notes: list[str]) -> None:
        """A composite's load is as good as its flow, which its interval does not allow for."""
        own, days = self[np.isin(self.weighting, (BY_FLOW, BY_TIME))], flow.daily.flow
        filled, first = np.append(0, flow.daily.filled.cumsum()), own.start.astype(int)
        if (holed := filled[np.ceil(own.end - 1e-9).astype(int)] > filled[first]).any():
            text = (
                f"Flow was filled in during {counted(int(holed.sum()), 'composite')}, from "
                f"{listing(days.index[first[holed]])}. If a storm was missed there, the load is "
                "too low, and its interval does not allow for that."
            )
            reported(
                Notice(text, "flow_filled_in_composite", None, days.index[first[holed]]), notes
            )
        partial = (own.end - own.start < _SHORT) & (
            np.abs(own.start - own.start.round()) + np.abs(own.end - own.end.round()) > 0.05
        )
        blind = (partial | (own.weighting == BY_TIME)).sum() > len(self) / 4
        if flow.per_day == 1 and blind and days.diff().abs().sum() > _FLASHY * days.sum():
            text = (
                "This stream's flow changes fast, and daily flow cannot weigh these composites "
                "within the day. If concentration rises with flow, the loads are too low by up to "
                "a sixth, which the intervals do not allow for. Give flow within the day."
            )
            reported(Notice(text, "daily_flow_too_coarse"), notes)

    def cuts(self, per_day: int, rules: CellRules) -> Array:
        """The steps at which cells must start, so that no sample shares one with other times."""
        grabs = self.weighting == GRAB
        own = np.unique(np.floor(self.start[grabs] * per_day + 1e-6))
        own = own[: len(own) * (len(own) <= rules.own_cells)]
        ends = np.append(self.start[~grabs], self.end[~grabs]) * per_day
        return np.concatenate([own, own + 1, np.floor(ends + 1e-6), np.ceil(ends - 1e-6)]).astype(
            int
        )

    def column(self, position: int) -> "Bottles":
        """Those that hold one constituent, with its bounds alone."""
        own = replace(self, lower=self.lower[:, position], upper=self.upper[:, position])
        return own[~np.isnan(own.lower)]

    def table(self, column: int, grid: Grid, flow: StepFlow) -> Samples:
        """One constituent's. The grabs of one cell become their mean, weighted by their flows."""
        own = self.column(column)
        grabs, others = own[own.weighting == GRAB], own[own.weighting != GRAB]
        steps = np.floor(grabs.start * grid.per_day + 1e-6).astype(int)
        cell = np.unique(np.searchsorted(grid.edges, steps, "right"), return_inverse=True)[1]
        weights = flow.steps[steps] + 1e-9 * flow.steps.max()
        weights /= np.bincount(cell, weights)[cell]
        lower, upper = (np.bincount(cell, weights * bound) for bound in (grabs.lower, grabs.upper))
        time = (np.bincount(cell, steps) / np.bincount(cell) + 0.5) / grid.per_day
        merged = Bottles(time, time, np.full(len(time), GRAB), lower, upper)
        every = Bottles.joined([merged, others])
        with np.errstate(divide="ignore"):
            found = Samples(
                every.start, every.end, every.weighting, *np.log([every.lower, every.upper])
            )
        return found[np.argsort(found.start, kind="stable")]

    def notes(self, per_day: int, rules: CellRules) -> list[Notice]:
        by_flow, by_time, dateless = (
            int((self.weighting == k).sum()) for k in (BY_FLOW, BY_TIME, UNTIMED)
        )
        found = []
        if per_day > 1:
            step = f"in steps of {1440 / per_day:g} minutes"
            text = f"Each sample is paired with the flow of its time, {step}."
            found.append(Notice(text, "timed_samples"))
        if by_flow + by_time:
            text = (
                f"The samples hold {counted(by_flow + by_time, 'composite')}: {by_flow} weighted "
                f"by flow and {by_time} by time. Each has a laboratory error of "
                f"{rules.laboratory:.1%}."
            )
            found.append(Notice(text, "composites"))
        if dateless:
            text = f"{counted(dateless, 'sample')} had no time, and may be from any hour."
            found.append(Notice(text, "samples_without_time"))
        return found
