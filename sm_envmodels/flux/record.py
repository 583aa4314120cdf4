"""A river's samples, flow and covariates, checked and laid on one grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.records import (
    censored_counts,
    censored_words,
    clean_flow,
    clean_samples,
    dated_frame,
    local_times,
    sample_rows,
    samples_with_flow,
    timed_flow,
)
from sm_envmodels.base.units import KG_PER_DAY, Measure, load_factors
from sm_envmodels.flux.cells import StepFlow
from sm_envmodels.flux.clock import Clock, steps_a_day, undated
from sm_envmodels.flux.drivers import daily_exog, sensor_readings, step_days
from sm_envmodels.flux.engine.grid import GRAB, Grid, Samples
from sm_envmodels.flux.specs.editions import CellRules
from sm_envmodels.flux.timed import Bottles


@dataclass(frozen=True)
class Record:
    #: By day; NaN in gaps too long to fill.
    flow: pd.Series
    filled: Array
    grid: Grid
    clock: Clock
    samples: dict[str, Samples]
    notes: list[str]
    measures: dict[str, Measure]
    #: The first day after each break and each change of method, as positions.
    breaks: Array
    method_changes: Array
    #: Each cell's reading, with NaN in its gaps.
    sensor: Array | None

    @property
    def constituents(self) -> list[str]:
        return list(self.samples)

    @property
    def timed(self) -> bool:
        """Whether it has more than a value a day: flow within the day, or composites."""
        spanning = (bool((own.weighting != GRAB).any()) for own in self.samples.values())
        return self.grid.per_day > 1 or any(spanning)

    @cached_property
    def cell_flow(self) -> Array:
        """With NaN in the long gaps."""
        flow = self.flow.to_numpy()
        return flow if self.grid.per_day == 1 else self.grid.flow + 0 * flow[self.grid.day]

    @cached_property
    def kg_per_concentration(self) -> Array:
        """Each cell's load at 1 mg/L; zero where there is no flow."""
        return KG_PER_DAY * np.nan_to_num(self.cell_flow) * self.grid.length

    def _by_day(self, counted: Any) -> pd.DataFrame:
        """Each day's number of the samples that ``counted`` flags."""
        columns = {
            name: np.bincount(own.day[counted(own)], minlength=len(self.flow))
            for name, own in self.samples.items()
        }
        return pd.DataFrame(columns, self.flow.index)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """A composite counts on the day of its middle."""
        return self._by_day(lambda own: slice(None))

    @cached_property
    def sampled(self) -> pd.DataFrame:
        return self.counts > 0

    @property
    def censored(self) -> pd.DataFrame:
        return self._by_day(lambda own: own.censored) > 0

    @cached_property
    def covered(self) -> Array:
        """By cell and constituent: whether any sample holds water of that time."""
        found = np.full((len(self.grid.flow), len(self.samples)), False)
        for column, own in zip(found.T, self.samples.values(), strict=True):
            column[own.overlaps(self.grid).indices] = True
        return found

    @property
    def censored_counts(self) -> pd.DataFrame:
        """Each constituent's non-detects, values over the method's range, and ranges."""
        lower, upper = (
            pd.DataFrame(
                {k: pd.Series(np.exp(getattr(own, end))) for k, own in self.samples.items()}
            )
            for end in ("lower", "upper")
        )
        return censored_counts(lower, upper)

    @cached_property
    def highest_flow(self) -> Array:
        """The highest at which each constituent was sampled."""
        return np.where(self.covered, self.grid.flow[:, None], 0).max(axis=0)

    @property
    def wet(self) -> Array:
        """Where there is a concentration, by day and constituent. A dry bed has none."""
        return self.sampled.to_numpy() | (self.flow.to_numpy() > 0)[:, None]

    def times(self, days: Array) -> pd.DatetimeIndex:
        """Of days since the first midnight. A record by days has dates alone."""
        if not self.timed:
            return self.flow.index[days.astype(int)]
        return self.flow.index[0] + pd.to_timedelta(np.round(days * 86400), "s").as_unit("us")

    @property
    def units(self) -> list[str]:
        """Each constituent's unit of concentration."""
        return [measure.unit for measure in self.measures.values()]

    def load_units(self, units: str) -> list[str]:
        """The unit of each constituent's load: ``units`` for a mass."""
        return [measure.load_unit(units) for measure in self.measures.values()]

    def with_units(self, table: pd.DataFrame, units: str) -> pd.DataFrame:
        """A table of loads by constituent, with their units in a column if one is no mass."""
        own = dict(zip(self.constituents, self.load_units(units), strict=True))
        plain = set(own.values()) == {units}
        return table if plain else table.assign(units=table["constituent"].map(own))

    def factors(self, units: str) -> Array:
        """From flow times concentration, reckoned as kg, to `load_units`."""
        return load_factors(self.measures.values(), units)

    def stacked(self, arrays: list[Array]) -> Array:
        """The components' arrays side by side, without a further series such as flow."""
        return np.hstack(arrays)[:, : len(self.constituents)]

    def without(self, days: Array) -> "Record":
        """The record had no samples been taken on these days."""
        kept = {name: own[~np.isin(own.day, days)] for name, own in self.samples.items()}
        return replace(self, samples=kept)

    def check_enough(self, fewest: int, fewest_measured: int) -> None:
        """Refuse a constituent that has too few samples, or nothing that varies."""
        for name, own in self.samples.items():
            # A range has two bounds, and so tells the level as a measured value does.
            count, measured = len(own), np.isfinite([own.lower, own.upper]).all(axis=0).sum()
            if count < fewest:
                raise InputError(
                    f"Too few samples: {name} has {count} on days with flow, and this model needs "
                    f"{fewest}."
                )
            if measured == 0:
                counts = self.censored_counts.loc[name]
                kinds = censored_words(counts) if counts["over-range"] else "non-detects"
                raise InputError(
                    f"All {count} samples of {name} are {kinds}, so its level cannot be "
                    "estimated. Leave that constituent out."
                )
            if measured < fewest_measured:
                rest = censored_words(self.censored_counts.assign(ranges=0).loc[name])
                raise InputError(
                    f"Too few detected values: {name} has {measured} among {count} samples, the "
                    f"rest being {rest}, and this model needs {fewest_measured}."
                )
            if np.ptp(own.values) < 1e-9:
                raise InputError(f"{name} is constant: all its samples have the same value.")
            if np.ptp(self.cell_flow[own.overlaps(self.grid).indices]) == 0:
                raise InputError(f"Flow is constant on the days when {name} was sampled.")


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


def build_record(
    samples: Any,
    flow: Any,
    exog: Any,
    sensor: Any,
    steps: tuple[Any, Any],
    *,
    nonpositive: str,
    max_gap: int,
    rules: CellRules | None,
) -> Record:
    """``steps`` are the breaks and the changes of method. Without ``rules``, all is by the day."""
    clock, per_day, said, spanning = Clock(), 1, list[str](), spans.has_composites(samples)
    if rules is not None:
        frame = dated_frame(samples, "samples", "concentration", times=True)
        times, stamps = frame.index, _times(flow, "flow")
        most = min(steps_a_day(stamps), rules.finest)
        if (per_day := _steps_a_day(times, spanning, flow, most)) > 1 or spanning:
            clock = Clock.of(times, stamps, said)
        elif times.tz is not None and not undated(times).all():
            zone = Clock.of(times, stamps, []).zone if stamps.tz is not None else times.tz
            samples = frame.tz_convert(zone) if str(zone) != str(times.tz) else samples
    if rules is not None and (per_day > 1 or spanning):
        cleaned = sample_rows(samples, nonpositive, times=True)
        stepped, notes = step_flow(flow, clock, per_day, max_gap)
        daily, bounds = stepped.daily.flow, (cleaned.lower.to_numpy(), cleaned.upper.to_numpy())
        bottles = Bottles.of(frame, *bounds, clock, stepped).with_flow(daily, said)
        bottles.warn_of_flow(stepped, said)
        said += bottles.notes(per_day, rules)
        grid = stepped.grid(pd.DataFrame(index=daily.index), rules, bottles.cuts(per_day, rules))
        tables = {name: bottles.table(i, grid, stepped) for i, name in enumerate(cleaned.lower)}
    else:
        cleaned = clean_samples(samples, nonpositive)
        stepped, notes = step_flow(flow, clock, 1, max_gap)
        daily, grid = stepped.daily.flow, stepped.grid(pd.DataFrame(), None)
        cleaned = samples_with_flow(cleaned, daily)
        with np.errstate(divide="ignore"):
            lower, upper = (np.log(b).reindex(daily.index) for b in (cleaned.lower, cleaned.upper))
        tables = {k: Samples.daily(lower[k].to_numpy(), upper[k].to_numpy()) for k in lower}
    wet = (daily > 0).to_numpy(copy=True)
    wet[np.concatenate([own.day for own in tables.values()])] = True
    grid = replace(grid, exog=daily_exog(exog, daily, wet, max_gap, notes))
    readings = (
        None if sensor is None else sensor_readings(sensor, stepped, grid, clock, tables, notes)
    )
    breaks, methods = (
        step_days(given, name, daily.index)
        for given, name in zip(steps, ("breaks", "method_changes"), strict=True)
    )
    if len(both := np.intersect1d(breaks, methods)):
        raise InputError(
            f"{listing(daily.index[both])} is among both breaks and method_changes. The samples "
            "cannot tell the river's step from the method's: give it as one of them."
        )
    if len(methods):
        text = (
            f"The method changed on {listing(daily.index[methods])}. Loads and concentrations are "
            "on the scale of the latest method, also on sampled days, and trends leave the "
            "change out."
        )
        notes.append(Notice(text, "method_changed", periods=daily.index[methods]))
    notes, filled = [*cleaned.notes, *said, *notes], stepped.daily.filled
    return Record(
        daily, filled, grid, clock, tables, notes, cleaned.measures, breaks, methods, readings
    )
