"""What the adaptive model reads from the flow.

Every measure is free of units. None looks ahead, so a forecast never changes the fitted days.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.conditions import Conditions, soft_cap
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.engine.recursions import decayed
from sm_envmodels.flux.specs.editions import FlowRules

#: The columns of `Conditions.history`, each standardized over the record.
CHANGE, ANOMALY, QUICK, VOLUME, RISE = 0, slice(1, 3), slice(3, 6), slice(6, 9), 9
YESTERDAY, RECESSION, PEAKS, HOURS = slice(10, 12), slice(12, 14), slice(14, 16), slice(16, None)


def harmonics(day_of_year: Array) -> Array:
    angles = np.outer(2 * np.pi * day_of_year / 365.25, [1, 2, 3])
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(angles), 6)


def _quick_share(flow: Array, recession: Array) -> Array:
    """One forward pass of the Lyne-Hollick baseflow filter."""
    quick, shares = 0.0, []
    changes = (1 + recession) / 2 * np.diff(flow, prepend=flow[0])
    for now, kept, change in zip(flow.tolist(), recession.tolist(), changes.tolist(), strict=True):
        quick = kept * quick + change
        # Calls of min and max would take four times as long.
        quick = 0.0 if quick < 0 else now if quick > now else quick
        shares.append(quick)
    return np.array(shares) / flow


def _peak(highest: Array, days: int) -> Array:
    """The highest level of so many days before each."""
    before = np.concatenate([highest[:1], highest[:-1]])
    return maximum_filter1d(before, days, mode="nearest", origin=(days - 1) // 2)


class Hydrograph:
    """The centres and scales of one record, kept so that other flows are measured alike.

    They come from the days within the rules' margin of those from ``first`` to ``last``.
    """

    def __init__(self, grid: Grid, first: float, last: float, rules: FlowRules) -> None:
        self._rules, self._norms = rules, dict[Any, Any]()
        margin = np.inf if rules.margin is None else rules.margin
        self._weights = grid.length * ((first - margin <= grid.day) & (grid.day <= last + margin))
        daily = grid.day_means(grid.flow, by_flow=False)
        near = grid.day_sums(self._weights) > 0
        if not (daily[near] > 0).any():
            self._weights, near = grid.length, np.full(len(daily), True)
        self.offset = rules.offset * float(np.median(daily[near & (daily > 0)]))
        centre, scale = self._moments(np.log(grid.flow + self.offset), grid.flow > 0)
        self.centre, self.scale = float(centre), max(float(scale), 0.05)
        #: Those of the record's own cells.
        self.now = self.conditions(grid)

    def _moments(self, values: Array, counting: Any = 1) -> tuple[Array, Array]:
        """Mean and standard deviation over time, along the last axis."""
        weights = self._weights * counting / np.sum(self._weights * counting)
        mean = values @ weights
        return mean, np.maximum(np.sqrt((values - mean[..., None]) ** 2 @ weights), 1e-6)

    def _norm(self, name: Any, measure: Callable[[], Any]) -> Any:
        """Measured on the record, and the same for any other flow."""
        if name not in self._norms:
            self._norms[name] = measure()
        return self._norms[name]

    def level(self, flow: Array) -> Array:
        return (np.log(flow + self.offset) - self.centre) / self.scale

    def conditions(self, grid: Grid) -> Conditions:
        """On a grid that starts with the record."""
        rules, flow, level = self._rules, grid.flow + self.offset, self.level(grid.flow)
        days = (grid.edges[:-1] + grid.edges[1:]) / (2 * grid.per_day) - 0.5

        def earlier(values: Array, lag: float = 1) -> Array:
            return np.interp(days - lag, days, values)

        def memory(name: str, values: Array, length: int) -> Array:
            """An exponentially weighted mean of the past, started from the first days' mean."""
            weights, keep = grid.length * (grid.day < length), np.exp(-grid.length / length)
            added = (1 - keep) * values
            added[0] += keep[0] * self._norm(
                (name, length), lambda: values @ weights / weights.sum()
            )
            return decayed(keep[None], added[None, None])[0, 0]

        def capped(name: Any, values: Array, limit: float) -> Array:
            return soft_cap(values / self._norm(name, lambda: self._moments(values)[1]), limit)

        change = level - earlier(level, rules.lag if grid.per_day > 1 else 1)
        rise, change = np.tanh(change.clip(0)), capped("change", change, 2)
        quick = [_quick_share(flow, recession**grid.length) for recession in rules.recessions]
        highest = np.maximum.reduceat(level, grid.first_cells(np.arange(len(grid.dates))))
        lags = rules.hours if grid.per_day > 1 else ()
        history = np.array(
            [
                change,
                *(level - memory("level", level, length) for length in rules.anomalies),
                *quick,
                *(np.log(memory("flow", earlier(flow), length)) for length in rules.volumes),
                rise,
                earlier(rise),
                earlier(change),
                *(capped(n, level - memory("level", level, n), 3) for n in rules.falls),
                *(soft_cap(level - _peak(highest, n)[grid.day], 2) for n in rules.peaks),
                *(capped(("hours", lag), level - earlier(level, lag), 3) for lag in lags),
            ]
        )
        centre, spread = self._norm("history", lambda: self._moments(history))
        season = harmonics(grid.dates.day_of_year.to_numpy())[grid.day]
        exog, real = grid.exog.to_numpy(float)[grid.day], np.full(len(days), True)
        history = (history.T - centre) / spread
        return Conditions(grid.time, days, grid.flow, exog, level, season, history, quick[1], real)
