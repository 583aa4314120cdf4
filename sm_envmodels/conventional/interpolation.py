"""Linear interpolation of the concentration in time."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.conventional.method import Loads
from sm_envmodels.conventional.plain import Substituted
from sm_envmodels.flux.answers.loads import period_sums, ratio
from sm_envmodels.flux.engine.grid import GRAB
from sm_envmodels.flux.record.periods import Periods


class Interpolation(Substituted):
    """Concentration follows a straight line in time from each sample to the next.

    It is constant before the first sample, after the last, and within a composite.
    """

    name = "interpolation"

    def _ends(self) -> tuple[Array, Array, Array]:
        """The middle of each cell; and each sample's start and end, which is that for a grab."""
        grid, own = self.record.grid, self.samples
        middles = (grid.edges[:-1] + grid.edges[1:]) / (2 * grid.per_day)
        start, end = np.where(
            own.weighting == GRAB, middles[own.cells(grid)[0]], [own.start, own.end]
        )
        return middles, start, end

    def _concentration(self, values: Array) -> Array:
        middles, start, end = self._ends()
        if not len(values):
            return np.zeros(len(middles))
        times, which = np.unique([start, end], return_inverse=True)
        knots = np.bincount(which.ravel(), np.tile(values, 2)) / np.bincount(which.ravel())
        spans = self.overlaps[np.flatnonzero(end > start)]
        cover, held = spans.sum(axis=0), values[end > start] @ spans
        return held / cover.clip(1) + (1 - cover.clip(max=1)) * np.interp(middles, times, knots)

    def _loads(self, periods: Periods, values: Array, alpha: float = 0.05) -> Loads:
        cells = self._concentration(values) * self.water
        load, unseen = (period_sums(self.record, periods, c) for c in (cells, cells * self.unseen))
        return Loads(load, extrapolated=np.nan_to_num(ratio(unseen, load)))

    def _predicted(self) -> Array:
        order = np.argsort(self.samples.day, kind="stable")
        day, (_, start, end) = self.samples.day[order], self._ends()
        before, after = (day.searchsorted(self.samples.day, side) for side in ("left", "right"))
        first, last = before == 0, after == len(day)
        before, after = order[(before - 1).clip(0)], order[after.clip(max=len(day) - 1)]
        way = ((start + end) / 2 - end[before]) / (start[after] - end[before]).clip(1e-9)
        way = np.select([first & last, first, last], [np.nan, 1, 0], way.clip(0, 1))
        return (1 - way) * self.values[before] + way * self.values[after]
