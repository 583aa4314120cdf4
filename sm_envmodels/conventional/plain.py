"""What the plain methods share: substitutes for censored values, and their cautions."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_choice, counted, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.conventional.cautions import (
    FAR,
    FEWEST,
    SHARE,
    WILD,
    outlier_notice,
    outlying,
)
from sm_envmodels.conventional.method import Loads
from sm_envmodels.conventional.record import samples_of
from sm_envmodels.flux.answers.loads import period_sums, ratio
from sm_envmodels.flux.checks.cautions import do_not_rely, texts
from sm_envmodels.flux.checks.seasons import unsampled_seasons
from sm_envmodels.flux.engine.grid import BY_TIME, GRAB, Samples
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

#: Where between its bounds a censored value counts, and how a table says so.
NONDETECTS = {
    "zero": (0.0, "non-detects as zero"),
    "half": (0.5, "non-detects as half the limit"),
    "limit": (1.0, "non-detects as the limit"),
}
NO_SAMPLES = "The period has no sample at a time with flow."
#: A day is far from the samples at this many days from the nearest.
_FAR_DAYS = 90
#: The sampled flows are unlike the period's when that alone would change the load by this factor.
_UNLIKE = 1.4
_SUBSTITUTED = Notice(
    f"it depends by over {SHARE:.0%} on how non-detects count, so report it with both "
    "nondetects='zero' and nondetects='limit'",
    "rests_on_nondetects",
)
_HIGH, _LOW = (
    Notice(
        f"the sampled flows are unlike the period's, which is likely to make it much too {side}",
        "unlike_flows",
    )
    for side in ("high", "low")
)


def check_nondetects(nondetects: str) -> None:
    check_choice("nondetects", nondetects, NONDETECTS)


def _at_flow(record: Record, name: str) -> Samples:
    """Water that stood in a dry bed says nothing of what the stream carried."""
    own = record.samples[name]
    dry = own.overlaps(record.grid) @ record.kg_per_concentration == 0
    if len(days := record.flow.index[own.day[dry]]):
        text = f"Left out {counted(len(days), 'sample')} of {name} at zero flow: {listing(days)}."
        warn(Notice(text, "samples_at_zero_flow", name, days))
    return own[~dry]


def _hidden(record: Record, name: str, merged: Samples) -> Array:
    """For a mean of grabs with a value above the range: the distance between the others' bounds."""
    each, count = samples_of(record, name), len(record.grid.flow)
    each = each[each.weighting == GRAB]
    cell, width = each.cells(record.grid)[0], np.nan_to_num(each.upper - each.lower, posinf=0)
    means = np.bincount(cell, width, count) / np.bincount(cell, minlength=count).clip(1)
    return means[merged.cells(record.grid)[0]] * (merged.weighting == GRAB)


class Substituted:
    """A method on one constituent's samples, with a number in place of each censored value."""

    name: str

    def __init__(self, record: Record, constituent: str, nondetects: str = "half") -> None:
        check_nondetects(nondetects)
        self.record, self.constituent = record, constituent
        self.samples = own = _at_flow(record, constituent)
        lower, upper = np.exp([own.lower, own.upper])
        if len(days := record.flow.index[own.day[np.isinf(upper)]]):
            text = (
                f"{constituent} has {counted(len(days), 'value')} above the laboratory's range, on "
                f"{listing(days)}. Each counts as its limit, so those loads are too low."
            )
            warn(Notice(text, "over_range_as_limit", constituent, days))
            upper = np.where(np.isinf(upper), lower + _hidden(record, constituent, own), upper)
        self._bounds, (share, words) = (lower, upper), NONDETECTS[nondetects]
        self.values = lower + share * (upper - lower)
        self.variant = words if (lower < upper).any() else ""
        #: The share of each cell that each sample holds, and each cell's load at 1 mg/L.
        self.overlaps, self.water = own.overlaps(record.grid), record.kg_per_concentration
        #: Which cells have more flow than any that was sampled.
        highest = record.highest_flow[record.constituents.index(constituent)]
        self.unseen = record.grid.flow > highest
        self._wild = outlying(lower, upper, record.flow_of(own)) > 0
        if self._wild.any():
            warn(outlier_notice(constituent, record.flow.index[own.day[self._wild]]))
        if count := int((own.weighting == BY_TIME).sum()):
            text = (
                f"{constituent} has {counted(count, 'composite')} weighted by time, which this "
                "method takes as weighted by flow. If concentration rises with flow, the loads are "
                "too low, in a small stream by half or more. The default model allows for that."
            )
            warn(Notice(text, "composites_by_time", constituent))

    def _loads(self, periods: Periods, values: Array, alpha: float = 0.05) -> Loads:
        """For periods that are no mean, whether or not they have samples."""
        raise NotImplementedError

    def _of_mean(self, years: Loads, periods: Periods, alpha: float) -> Loads:
        load = years.load.mean(keepdims=True)
        return Loads(load, extrapolated=ratio(np.nanmean(years.load * years.extrapolated), load))

    def _rating_bias(self, periods: Periods) -> Array:
        """This method's load over the true one, for a river that follows the samples' rating curve.

        That is a parabola in the logs, which keeps level beyond the sampled flows.
        """
        record, flow = self.record, self.record.grid.flow
        sampled, kept = record.flow_of(self.samples), ~self._wild
        if kept.sum() < FEWEST or np.ptp(sampled[kept]) < 1e-6 * sampled.max():
            return np.ones(len(periods.labels))
        middles = np.mean(self._bounds, axis=0)
        levels, reached = np.log(sampled[kept]), np.log(flow.clip(*np.sort(sampled[kept])[[0, -1]]))
        terms = np.linalg.lstsq(np.vander(levels - levels.mean(), 3), np.log(middles[kept]))[0]
        curve = np.exp(np.polyval(terms, reached - levels.mean()))
        held = self.samples.operator(record.grid) @ curve
        truth = period_sums(record, periods, curve * self.water)
        return ratio(self._loads(periods, held).load, truth)

    def _reasons(self, periods: Periods, load: Array) -> dict[Notice, Array]:
        record, grid = self.record, self.record.grid
        sampled = np.concatenate([[-np.inf], grid.day[self.overlaps.sum(axis=0) > 0], [np.inf]])
        after = sampled.searchsorted(grid.day)
        far = np.minimum(sampled[after] - grid.day, grid.day - sampled[after - 1]) > _FAR_DAYS
        water, far_water = (period_sums(record, periods, self.water * cells) for cells in (1, far))
        bias, (lower, upper) = self._rating_bias(periods), self._bounds

        def part(values: Array) -> Array:
            return self._loads(periods, values).load if values.any() else 0 * load

        hidden = part(upper - lower)
        return {
            WILD: part(self.values * self._wild) > SHARE * load,
            _SUBSTITUTED: hidden > SHARE * (part(lower * hidden.any()) + hidden),
            FAR: far_water > SHARE * water,
            _HIGH: bias > _UNLIKE,
            _LOW: bias < 1 / _UNLIKE,
        }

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
        flags = {k: v & flows & sampled for k, v in self._reasons(each, found.load).items()}
        for notice in do_not_rely(name, "load", each.labels, flags):
            warn(notice)
        if periods.averaged is None:
            return found._replace(caution=texts(flags))
        if lacking.any():
            reason = f"There is no sample at a time with flow in {listing(each.labels[lacking])}."
            return Loads(np.full(1, np.nan), reason=reason)
        many = {k: [found.load @ v > SHARE * found.load.sum()] for k, v in flags.items()}
        return self._of_mean(found, periods, alpha)._replace(caution=texts(many))

    def _predicted(self) -> Array:
        """Each of ``samples``, without those of its day."""
        raise NotImplementedError

    def left_out(self) -> Array:
        by_day = np.full(len(self.record.flow), np.nan)
        by_day[self.samples.day] = self._predicted()
        return by_day[samples_of(self.record, self.constituent).day]
