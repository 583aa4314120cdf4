"""A river's samples, flow and covariates, checked and laid on one daily grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.gaps import MOST_FILLED, fill_short_gaps, gap_lengths, local_level
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import read_numbers
from sm_envmodels.base.records import (
    censored_counts,
    censored_words,
    clean_flow,
    clean_samples,
    dated_frame,
    samples_with_flow,
)
from sm_envmodels.base.timeaxis import joined
from sm_envmodels.base.units import Measure, load_factors
from sm_envmodels.flux.engine.spec import Drivers
from sm_envmodels.flux.specs.breaks import break_days

_FEWEST_READINGS, _FEWEST_PAIRS = 60, 5


@dataclass(frozen=True)
class Record:
    #: NaN in gaps too long to fill.
    flow: pd.Series
    filled: Array
    #: Bounds on each day's log concentration: equal if measured, NaN if not sampled.
    lower: pd.DataFrame
    upper: pd.DataFrame
    drivers: Drivers
    notes: list[str]
    measures: dict[str, Measure]
    #: The first day after each break, as a position.
    breaks: Array
    #: Each day's reading, with NaN in its gaps.
    sensor: Array | None

    @property
    def constituents(self) -> list[str]:
        return list(self.lower.columns)

    @cached_property
    def sampled(self) -> pd.DataFrame:
        return self.lower.notna()

    @property
    def censored(self) -> pd.DataFrame:
        return self.lower < self.upper

    @property
    def censored_counts(self) -> pd.DataFrame:
        """Each constituent's non-detects, values over the method's range, and ranges."""
        return censored_counts(np.exp(self.lower), np.exp(self.upper))

    @cached_property
    def values(self) -> pd.DataFrame:
        """Log concentrations, with its limit standing for a censored one."""
        return self.upper.where(np.isfinite(self.upper), self.lower)

    @property
    def wet(self) -> Array:
        """Where there is a concentration, by day and constituent. A dry bed has none."""
        return self.sampled.to_numpy() | (self.flow.to_numpy() > 0)[:, None]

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

    def stacked(self, daily: list[Array]) -> Array:
        """The components' daily arrays side by side, without a further series such as flow."""
        return np.hstack(daily)[:, : len(self.constituents)]

    def without(self, days: Array) -> "Record":
        """The record had no samples been taken on these days."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower.iloc[days] = upper.iloc[days] = np.nan
        return replace(self, lower=lower, upper=upper)

    def check_enough(self, fewest: int, fewest_measured: int) -> None:
        """Refuse a constituent that has too few samples, or nothing that varies."""
        # A range has two bounds, and so tells the level as a measured value does.
        bounded = (np.isfinite(self.lower) & np.isfinite(self.upper)).sum()
        for name, values in self.values.items():
            count, measured = values.count(), bounded[name]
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
            if values.max() - values.min() < 1e-9:
                raise InputError(f"{name} is constant: all its samples have the same value.")
            if self.flow[values.notna()].nunique() == 1:
                raise InputError(f"Flow is constant on the days when {name} was sampled.")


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


def daily_sensor(sensor: Any, flow: pd.Series, sampled: pd.DataFrame, notes: list[str]) -> Array:
    """One sensor's mean on each day that flows."""
    frame = daily_numbers(sensor, "sensor", flow, notes)
    if frame.shape[1] > 1:
        raise InputError(f"The sensor has several columns ({listing(frame.columns)}): choose one.")
    readings = frame.iloc[:, 0].where(flow > 0)
    if readings.count() < _FEWEST_READINGS or readings.nunique() < 2:
        raise InputError(
            f"The sensor needs readings that vary, on {_FEWEST_READINGS} days with flow or more. "
            f"It has {counted(readings.nunique(), 'value')} on {counted(readings.count(), 'day')}."
        )
    notes.append(
        Notice(
            f"The sensor ran on {readings.count() / (flow > 0).sum():.0%} of the days that flow.",
            "sensor_days",
        )
    )
    for name, count in sampled[readings.notna()].sum().items():
        if count < _FEWEST_PAIRS:
            paired = f"{name} has {counted(count, 'sample')} on days when the sensor ran"
            reported(
                Notice(f"{paired}, too few for it to be of much use.", "few_sensor_pairs", name),
                notes,
            )
    return readings.to_numpy()


def build_record(
    samples: Any, flow: Any, exog: Any, nonpositive: str, max_gap: int, breaks: Any, sensor: Any
) -> Record:
    cleaned = clean_samples(samples, nonpositive)
    measured, notes = clean_flow(flow)
    if not (measured > 0).any():
        raise InputError("The flow is constant at zero on every day.")
    daily, filled, bridged = fill_short_gaps(measured, max_gap, notes)
    # A stream that is dry on both sides of a short gap is dry within it.
    daily = daily.mask(filled & (measured.ffill() == 0) & (measured.bfill() == 0), 0)
    cleaned = samples_with_flow(cleaned, daily)
    with np.errstate(divide="ignore"):
        lower, upper = (np.log(b).reindex(daily.index) for b in (cleaned.lower, cleaned.upper))
    wet = ((daily > 0) | lower.notna().any(axis=1)).to_numpy()
    drivers = Drivers(daily.index, bridged.to_numpy(), daily_exog(exog, daily, wet, max_gap, notes))
    readings = None if sensor is None else daily_sensor(sensor, daily, lower.notna(), notes)
    notes, days = [*cleaned.notes, *notes], break_days(breaks, daily.index)
    return Record(daily, filled, lower, upper, drivers, notes, cleaned.measures, days, readings)


def appended(old: Any, new: Any, what: str) -> Any:
    """The old samples, flow or exog with the new. A value in both would silently count twice."""
    if new is None or (isinstance(new, pd.Series | pd.DataFrame) and not len(new)):
        return old
    if old is None:
        raise InputError(f"The model has no {what} to add to.")
    first = dated_frame(old, what, "concentration" if what == "samples" else what)
    if isinstance(new, pd.Series) and new.name is None and first.shape[1] > 1:
        raise InputError(f"Name the new Series of {what}: one of {listing(first.columns)}.")
    second = dated_frame(new, what, first.columns[0])
    if what == "sensor" and second.shape[1] == 1:
        second.columns = first.columns
    if what == "flow" and not second.columns.equals(first.columns):
        # A name can state a unit, so each part is put in m³/s by its own name.
        (first, said), (second, more) = ((q.to_frame(), n) for q, n in map(clean_flow, (old, new)))
        first.attrs = {"notes": list(dict.fromkeys([*said, *more])), "units_stated": True}
        second.attrs = first.attrs
    both = joined(first, second, what)
    both.attrs = old.attrs | both.attrs
    return both
