"""A river's samples, flow and covariates, checked and laid on one grid."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.records import (
    censored_counts,
    censored_words,
)
from sm_envmodels.base.units import KG_PER_DAY, Measure, load_factors
from sm_envmodels.flux.engine.grid import GRAB, Grid, Samples, Spans
from sm_envmodels.flux.record.clock import Clock
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.timed import Bottles


@dataclass(frozen=True)
class Record:
    #: By day; NaN in gaps too long to fill.
    flow: pd.Series
    filled: Array
    grid: Grid
    clock: Clock
    #: The samples as a model takes them, with the grabs of one cell merged; and each on its own.
    samples: dict[str, Samples]
    bottles: Bottles
    notes: list[str]
    measures: dict[str, Measure]
    #: The first day after each break and each change of method, as positions.
    breaks: Array = field(default_factory=lambda: np.zeros(0, int))
    method_changes: Array = field(default_factory=lambda: np.zeros(0, int))
    #: Each cell's reading, with NaN in its gaps.
    sensor: Array | None = None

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

    def flow_of(self, samples: Spans) -> Array:
        """Each sample's flow, averaged as its concentration is."""
        return samples.operator(self.grid) @ np.nan_to_num(self.cell_flow)

    def days_with_flow(self, periods: Periods) -> Array:
        return periods.total(self.flow.notna().to_numpy())

    def coverage(self, periods: Periods) -> dict[str, Array]:
        """The columns that say what each period's row rests on."""
        days, counts = self.days_with_flow(periods), periods.total(self.counts.to_numpy())
        return {
            "n_samples": (periods.years * counts).round().astype(int),
            "days": days,
            "complete": np.isclose(days, periods.whole_days),
        }

    def table(self, key: str, labels: pd.Index, columns: dict[str, Array]) -> pd.DataFrame:
        """One row for each constituent and label, from arrays shaped (labels, constituents)."""
        shape = len(labels), len(self.samples)
        table = {
            "constituent": np.repeat(self.constituents, len(labels)),
            key: labels[np.tile(np.arange(len(labels)), len(self.samples))],
        }
        for name, values in columns.items():
            table[name] = np.broadcast_to(values.reshape(len(labels), -1), shape).T.ravel()
        return pd.DataFrame(table)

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
        return replace(self, samples=kept, bottles=self.bottles[~np.isin(self.bottles.day, days)])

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
