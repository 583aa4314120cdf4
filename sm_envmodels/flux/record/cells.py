"""Flow within the day, in cells: fine in storms and at samples, and whole on steady days."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing, reported
from sm_envmodels.base.gaps import MOST_FILLED, FilledFlow, fill_short_gaps, gap_lengths
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.record.clock import days_since, steps_a_day

#: A gap between readings is named when it is longer than this many days, and than three steps.
_NAMED_GAP = 0.25


@dataclass(frozen=True)
class CellRules:
    """How flow within the day is cut into cells, and what a composite adds to them."""

    #: The finest step, as steps in a day.
    finest: int = 96
    #: A cell ends when log flow has moved this far, at the mean flow. High flows get finer cells.
    movement: float = 0.15
    #: That distance grows until there are no more than this many cuts a day, on average.
    cuts_a_day: float = 1.5
    #: Up to this many grabs get a cell of one step each. More are averaged by flow in their cells.
    own_cells: int = 4000
    #: A composite's laboratory error, as a fraction.
    laboratory: float = 0.035
    #: The share and the memory of the AR(1) departure within the day.
    spell: tuple[float, float] = (0.05, 0.5)
    #: The share of the noise beside it.
    noise: float = 0.02


def filled_days(measured: pd.Series, max_gap: int, notes: list[str]) -> FilledFlow:
    """A stream that is dry on both sides of a short gap is dry within it."""
    found = fill_short_gaps(measured, max_gap, notes)
    dry = found.filled & (measured.ffill() == 0) & (measured.bfill() == 0)
    return found._replace(flow=found.flow.mask(dry, 0))


def _step_means(readings: pd.Series, dates: pd.DatetimeIndex, per_day: int) -> Array:
    """A reading holds for the step that it begins or lies in. NaN where a step has none."""
    steps = np.floor(days_since(readings.index, dates[0]) * per_day + 1e-6).astype(int)
    values, size = readings.to_numpy(), len(dates) * per_day
    kept = (steps >= 0) & (steps < size) & ~np.isnan(values)
    counts = np.bincount(steps[kept], minlength=size)
    return np.bincount(steps[kept], values[kept], size) / np.where(counts, counts, np.nan)


class StepFlow(NamedTuple):
    """Flow by day, and in each step of the grid with every gap bridged."""

    daily: FilledFlow
    steps: Array

    @property
    def per_day(self) -> int:
        return len(self.steps) // len(self.daily.flow)

    @classmethod
    def by_day(cls, measured: pd.Series, max_gap: int, notes: list[str]) -> "StepFlow":
        daily = filled_days(measured, max_gap, notes)
        return cls(daily, daily.bridged.to_numpy())

    @classmethod
    def of(cls, readings: pd.Series, per_day: int, max_gap: int, notes: list[str]) -> "StepFlow":
        """Gaps within days follow a straight line in log flow. Whole days follow the daily rule."""
        readings = readings.dropna()
        dates = pd.date_range(*readings.index[[0, -1]].normalize(), name="date", unit="us")
        steps = _step_means(readings, dates, per_day)
        missing, by_day = np.isnan(steps), steps.reshape(len(dates), per_day)
        counts = per_day - missing.reshape(by_day.shape).sum(axis=1)
        # Among days with one reading each, as before a logger's time, that reading is the mean.
        lone = np.pad(counts == 1, 1)
        single = lone[1:-1] & (lone[:-2] | lone[2:]) & (per_day > 2)
        by_day[single] = np.nanmax(by_day[single], axis=1, keepdims=True)
        if (missing := np.isnan(steps)).any():
            offset, known = np.median(steps[steps > 0]) / 100, np.flatnonzero(~missing)
            logs = np.interp(np.flatnonzero(missing), known, np.log1p(steps[known] / offset))
            steps[missing] = offset * np.expm1(logs)
        # A first or last day that the readings mostly miss is no day of the record.
        short = (2 * counts < np.median(counts)) & ~single & (len(dates) > 2)
        kept = slice(int(short[0]), len(dates) - int(short[-1]))
        missing, by_day = missing.reshape(by_day.shape)[kept].ravel(), by_day[kept]
        dates, counts, steps = dates[kept], counts[kept], by_day.ravel()
        measured = pd.Series(by_day.mean(axis=1), dates, name="flow").where(counts > 0)
        daily = filled_days(measured, max_gap, notes)
        by_day[counts == 0] = daily.flow.fillna(daily.bridged).to_numpy()[counts == 0, None]
        lengths = gap_lengths(missing)
        long = ((lengths > max(_NAMED_GAP * per_day, 3)) & (lengths < np.inf)).reshape(by_day.shape)
        if (named := long.any(axis=1) & (counts > 0)).any():
            text = (
                f"Flow was interpolated over gaps of more than {24 * _NAMED_GAP:g} hours within "
                f"{counted(int(named.sum()), 'day')}: {listing(dates[named])}."
            )
            if long[named].sum() > MOST_FILLED * len(steps):
                warning = f"{text} That misses storms, and the intervals do not allow for it."
                reported(Notice(warning, "much_flow_filled", periods=dates[named]), notes)
            else:
                notes.append(Notice(text, "flow_filled", periods=dates[named]))
        return cls(daily._replace(filled=daily.filled | named), steps)

    def grid(self, exog: pd.DataFrame, rules: CellRules | None, cuts: Array | None = None) -> Grid:
        """Cells end at midnight, at the steps ``cuts``, and wherever the flow has moved enough."""
        dates, flow = self.daily.flow.index, self.steps
        if self.per_day == 1 or rules is None:
            return Grid.daily(dates, flow, exog)
        mean = flow.mean()
        moved = np.abs(np.diff(np.log(flow + mean / 20))) * np.sqrt(flow[1:] / mean).clip(0.3, 4)
        distance = max(rules.movement, moved.sum() / (rules.cuts_a_day * len(dates)))
        moves = 1 + np.flatnonzero(np.diff(moved.cumsum() // distance, prepend=0))
        midnights, wanted = (
            np.arange(0, len(flow) + 1, self.per_day),
            [] if cuts is None else [cuts],
        )
        edges = np.unique(np.concatenate([midnights, moves, *wanted]).clip(0, len(flow)))
        means = np.add.reduceat(flow, edges[:-1]) / np.diff(edges)
        return Grid(dates, self.per_day, edges, means, exog)

    def in_cells(self, readings: pd.Series, grid: Grid) -> Array:
        """Each cell's mean reading, by flow. A reading holds for as long as its own step."""
        own = min(steps_a_day(readings.index), grid.per_day)
        values = _step_means(readings, grid.dates, own)
        values = values[np.arange(len(self.steps)) * own // grid.per_day]
        weights = ~np.isnan(values) * self.steps
        totals, sums = (
            np.add.reduceat(each, grid.edges[:-1])
            for each in (weights, np.nan_to_num(values) * weights)
        )
        return sums / np.where(totals > 0, totals, np.nan)
