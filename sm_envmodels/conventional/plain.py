"""What the plain methods share, and linear interpolation. They fit no model to the samples."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_choice, counted, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.conventional.method import Loads
from sm_envmodels.conventional.record import samples_of
from sm_envmodels.flux.answers.loads import period_sums, ratio
from sm_envmodels.flux.checks.seasons import unsampled_seasons
from sm_envmodels.flux.engine.grid import GRAB
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

#: Where between its bounds a censored value counts, and how a table says so.
NONDETECTS = {
    "zero": (0.0, "non-detects as zero"),
    "half": (0.5, "non-detects as half the limit"),
    "limit": (1.0, "non-detects as the limit"),
}
NO_SAMPLES = "The period has no sample at a time with flow."
#: A load depends on the rule for non-detects when this share of it lies between the extremes.
_DEPENDS = 0.25


def check_nondetects(nondetects: str) -> None:
    check_choice("nondetects", nondetects, NONDETECTS)


class Substituted:
    """A method on one constituent's samples, with a number in place of each censored value."""

    name: str

    def __init__(self, record: Record, constituent: str, nondetects: str = "half") -> None:
        check_nondetects(nondetects)
        self.record, self.constituent = record, constituent
        self.samples = own = record.samples[constituent]
        lower, upper = np.exp([own.lower, own.upper])
        self._bounds, (share, words) = (lower, np.exp(own.values)), NONDETECTS[nondetects]
        self.values = lower + share * (self._bounds[1] - lower)
        self.variant = words if (lower < self._bounds[1]).any() else ""
        #: The share of each cell that each sample holds, and each cell's load at 1 mg/L.
        self.overlaps, self.water = own.overlaps(record.grid), record.kg_per_concentration
        #: Which cells have more flow than any that was sampled.
        highest = record.highest_flow[record.constituents.index(constituent)]
        self.unseen = record.grid.flow > highest
        if len(days := record.flow.index[own.day[np.isinf(upper)]]):
            text = (
                f"{constituent} has {counted(len(days), 'value')} above the laboratory's range, on "
                f"{listing(days)}. Each counts as its limit, so those loads are too low."
            )
            warn(Notice(text, "over_range_as_limit", constituent, days))

    def _loads(self, periods: Periods, values: Array, alpha: float) -> Loads:
        """For periods that are no mean, whether or not they have samples."""
        raise NotImplementedError

    def _of_mean(self, years: Loads, periods: Periods, alpha: float) -> Loads:
        load = years.load.mean(keepdims=True)
        return Loads(load, extrapolated=ratio(np.nanmean(years.load * years.extrapolated), load))

    def loads(self, periods: Periods, alpha: float) -> Loads:
        record, name, each = self.record, self.constituent, periods.averaged or periods
        flows, sampled = (
            period_sums(record, each, cells) > 0
            for cells in (self.water, self.water * self.overlaps.sum(axis=0))
        )
        found, lacking = self._loads(each, self.values, alpha), flows & ~sampled
        found = found._replace(
            load=np.where(lacking, np.nan, found.load),
            extrapolated=np.where(flows, found.extrapolated, 0) + np.where(lacking, np.nan, 0),
            reason=np.where(lacking, NO_SAMPLES, found.reason),
        )
        for notice in unsampled_seasons(record, periods.months):
            if getattr(notice, "constituent", None) == name and len(self.values):
                warn(notice)
        if self.variant:
            low, high = (self._loads(each, bound, alpha).load for bound in self._bounds)
            if len(labels := each.labels[~lacking & (high - low > _DEPENDS * high)]):
                text = (
                    f"In {listing(labels)}, the load of {name} depends by over {_DEPENDS:.0%} on "
                    "how non-detects count. Report it with both nondetects='zero' and 'limit'."
                )
                warn(Notice(text, "rests_on_nondetects", name, labels))
        if periods.averaged is None:
            return found
        if lacking.any():
            reason = f"There is no sample at a time with flow in {listing(each.labels[lacking])}."
            return Loads(np.full(1, np.nan), reason=reason)
        return self._of_mean(found, periods, alpha)

    def _predicted(self) -> Array:
        """Each of ``samples``, without those of its day."""
        raise NotImplementedError

    def left_out(self) -> Array:
        by_day = np.full(len(self.record.flow), np.nan)
        by_day[self.samples.day] = self._predicted()
        return by_day[samples_of(self.record, self.constituent).day]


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

    def _loads(self, periods: Periods, values: Array, alpha: float) -> Loads:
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
