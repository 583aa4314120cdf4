"""The flow-weighted mean concentration times the volume, and Beale's correction of that ratio."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count
from sm_envmodels.conventional.method import Loads
from sm_envmodels.conventional.plain import Substituted
from sm_envmodels.flux.engine.grid import BY_FLOW, GRAB
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

ONE_SAMPLE = "One sample gives no standard error, and no correction of the ratio."
NO_ERROR = (
    "The samples cover the whole period, or all agree. The standard error is that of choosing the "
    "days, and leaves out the laboratory's error."
)
MERGED = "A stratum of flow with fewer than two samples was joined to its neighbour."


def beale(concentration: Array, volume: Array, unsampled: float) -> tuple[float, float]:
    """The corrected ratio of load to volume, and its mean squared error (Tin 1965).

    ``unsampled`` is the share of the time that no sample holds, 1 - n / N for daily grabs.
    """
    load, count = concentration * volume, len(volume)
    plain = load.sum() / volume.sum()
    if count < 2 or plain == 0:
        return plain, np.nan if count < 2 else 0.0
    (qq, lq), (_, ll) = unsampled / count * np.cov(volume / volume.mean(), load / load.mean())
    error = qq + ll - 2 * lq + 2 * qq**2 - 4 * qq * lq + lq**2 + qq * ll
    return plain * (1 + lq) / (1 + qq), plain**2 * max(error, 0)


def check_strata(strata: Any) -> None:
    if isinstance(strata, Integral):
        check_count("strata", strata)
    elif strata is not None:
        flows = np.ravel(strata)
        is_list = np.ndim(strata) == 1 and flows.dtype.kind in "fiu" and len(flows)
        if not (is_list and np.isfinite(flows).all() and (np.diff(flows, prepend=0) > 0).all()):
            raise InputError(
                "strata must be a number of strata, or a list of the rising flows in m³/s that "
                f"part them, such as [2.5, 10]; got {strata!r}."
            )


class Stratum(NamedTuple):
    """Some cells of one period, and the samples that hold their water."""

    cells: Array
    rows: Array
    #: Each sample's part in these cells as its load at 1 mg/L, and the days whose load it gives.
    volume: Array
    days: Array


class FlowWeighted(Substituted):
    """Each sample weighs as much as its volume. That of a grab is a day's at its flow."""

    name, strata = "flow_weighted", None

    def __init__(
        self, record: Record, constituent: str, nondetects: str = "half", years: Any = None
    ) -> None:
        """``years`` are the `Periods` within which `left_out` predicts a sample."""
        super().__init__(record, constituent, nondetects)
        self._years = years or Periods(record.flow.index, "year")
        grabs, length = (self.samples.weighting == GRAB)[:, None], record.grid.length
        days = self.overlaps.multiply(grabs) + self.overlaps.multiply(~grabs).multiply(length)
        self._days = days.tocsc()
        # With flow within the day, a grab gives the load of its own step alone. A composite by time
        # gives that of none.
        self._known = np.where(
            grabs[:, 0], 1 / record.grid.per_day, self.samples.weighting == BY_FLOW
        )

    def _stratum(self, cells: Array) -> Stratum:
        days = self._days[:, cells]
        volume = days @ (self.water / self.record.grid.length)[cells]
        rows = np.flatnonzero(volume > 0)
        return Stratum(cells, rows, volume[rows], (days.sum(axis=1) * self._known)[rows])

    def _classes(self, cells: Array) -> list[Array]:
        grid = self.record.grid
        cuts: Any = [] if self.strata is None else self.strata
        if isinstance(cuts, Integral):
            each_step = grid.flow[cells].repeat(np.diff(grid.edges)[cells])
            cuts = np.quantile(each_step, np.arange(1, int(cuts)) / int(cuts))
        place = np.searchsorted(cuts, grid.flow[cells])
        return [cells[place == k] for k in np.unique(place)]

    def _strata(self, periods: Periods) -> Iterator[tuple[list[Stratum], bool]]:
        """Each period's, from high flow to low; and whether any were joined for want of samples."""
        month = np.arange(len(periods.month_days)).repeat(periods.month_days)[self.record.grid.day]
        for inside in periods.weights.toarray() > 0:
            cells = np.flatnonzero(inside[month] & (self.water > 0))
            classes, found = self._classes(cells) if len(cells) else [], list[Stratum]()
            for own in reversed(classes):
                if found and len(found[-1].rows) < 2:
                    own = np.append(own, found.pop().cells)
                found.append(self._stratum(own))
            if len(found) > 1 and len(found[-1].rows) < 2:
                found.append(self._stratum(np.append(found.pop().cells, found.pop().cells)))
            yield [own for own in found if len(own.rows)], len(found) < len(classes)

    def _ratio(self, own: Stratum, values: Array, kept: Any = ...) -> tuple[float, float]:
        return np.average(values[own.rows][kept], weights=own.volume[kept]), np.nan

    def _sums(self, periods: Periods, values: Array) -> tuple[Array, list[str]]:
        """By period: the load, its part above the sampled flows, its variance, and the sum in the
        denominator of Satterthwaite's degrees of freedom. Then the remarks."""
        sums, reasons = np.zeros((len(periods.labels), 4)), []
        for row, (strata, joined) in zip(sums, self._strata(periods), strict=True):
            for own in strata:
                (ratio, error), water = self._ratio(own, values), self.water[own.cells]
                variance = error * water.sum() ** 2
                loads = ratio * water.sum(), ratio * water @ self.unseen[own.cells]
                row += *loads, variance, variance**2 / max(len(own.rows) - 1, 1)
            reasons.append(MERGED * joined)
        return sums.T, reasons

    def _loads(self, periods: Periods, values: Array, alpha: float = 0.05) -> Loads:
        (load, unseen, *_), _ = self._sums(periods, values)
        return Loads(load, extrapolated=unseen / np.where(load > 0, load, 1))

    def _predicted(self) -> Array:
        sums, day = np.zeros((2, len(self.values))), self.samples.day
        for own in (own for strata, _ in self._strata(self._years) for own in strata):
            for row, volume in zip(own.rows, own.volume, strict=True):
                if (kept := day[own.rows] != day[row]).any():
                    sums[:, row] += volume * self._ratio(own, self.values, kept)[0], volume
        return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)


class Beale(FlowWeighted):
    """The interval is Student's, with Satterthwaite's degrees of freedom over the strata."""

    name = "beale"

    def __init__(
        self,
        record: Record,
        constituent: str,
        nondetects: str = "half",
        strata: Any = None,
        years: Any = None,
    ) -> None:
        check_strata(strata)
        super().__init__(record, constituent, nondetects, years)
        self.strata = strata
        if strata is not None:
            parted = "strata parted at " + ", ".join(f"{q:g}" for q in np.ravel(strata)) + " m³/s"
            words = f"{strata} strata of flow" if isinstance(strata, Integral) else parted
            self.variant = ", ".join(filter(None, [words, self.variant]))

    def _ratio(self, own: Stratum, values: Array, kept: Any = ...) -> tuple[float, float]:
        sampled = own.days[kept].sum() / self.record.grid.length[own.cells].sum()
        return beale(values[own.rows][kept], own.volume[kept], max(1 - sampled, 0))

    @staticmethod
    def _bounded(sums: Array, reasons: Any, alpha: float) -> Loads:
        load, unseen, variance, spread = sums
        freedom = np.where(spread > 0, variance**2 / np.where(spread > 0, spread, 1), 1)
        reach = stats.t.isf(alpha / 2, freedom) * np.sqrt(variance)
        is_exact = (variance <= (1e-6 * load) ** 2) & (load > 0)
        reasons = np.select([np.isnan(variance), is_exact], [ONE_SAMPLE, NO_ERROR], reasons)
        share = unseen / np.where(load > 0, load, 1)
        return Loads(load, np.sqrt(variance), (load - reach).clip(0), load + reach, reasons, share)

    def _loads(self, periods: Periods, values: Array, alpha: float = 0.05) -> Loads:
        return self._bounded(*self._sums(periods, values), alpha)

    def _of_mean(self, years: Loads, periods: Periods, alpha: float) -> Loads:
        sums, reasons = self._sums(periods.averaged or periods, self.values)
        scale = float(periods.years) ** np.array([[1], [1], [2], [4]])
        return self._bounded(sums.sum(axis=1, keepdims=True) / scale, max(reasons), alpha)
