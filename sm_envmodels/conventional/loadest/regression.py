"""LOADEST for one constituent: its nine models, the choice among them, and its loads."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.conventional.cautions import BELOW
from sm_envmodels.conventional.loadest.amle import Fit, limits_in_force
from sm_envmodels.conventional.loadest.calibration import Calibration, in_record
from sm_envmodels.conventional.loadest.diagnostics import (
    beyond_sampled_flow,
    check_fit,
    reasons,
    warn_of_missing,
    water,
)
from sm_envmodels.conventional.loadest.estimator import Estimates
from sm_envmodels.conventional.loadest.terms import MODELS, centre, check_model, terms
from sm_envmodels.conventional.method import Loads
from sm_envmodels.conventional.tobit import Tobit
from sm_envmodels.flux.answers.loads import ratio
from sm_envmodels.flux.checks.cautions import do_not_rely, texts
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

_FEWEST, _FEWEST_DETECTED = 12, 7
#: Days are left out one at a time, until samples times refits would exceed this.
_REFIT_ROWS = 10**6
#: A period has no load once the days without an estimate carry this share of its water.
_MOST_LOST = 0.01
TOO_FAR = "The period's flows or dates are too far from those of the samples for this regression."


def lognormal_bounds(load: Array, se: Array, alpha: float) -> tuple[Array, Array, Array]:
    """The standard error, and the bounds of the lognormal distribution with that mean and error.

    All are NaN once the error is so large that the 95% interval would lie below the load.
    """
    with np.errstate(over="ignore"):
        spread = np.sqrt(np.log1p((se / np.where(load > 0, load, 1)) ** 2))
    spread = np.where(spread < 2 * ndtri(0.975), spread, np.nan)
    lower, upper = (
        load * np.exp(z * spread - spread**2 / 2) for z in ndtri([alpha / 2, 1 - alpha / 2])
    )
    return np.where(np.isnan(spread), np.nan, se), lower, upper


class Regression:
    """A `Method`. ``own`` is this constituent's part of `with_own_flow`, if the samples have one.

    The response is the log of the load in kg a day, as in LOADEST. Its warnings are in ``notes``.
    """

    name = "loadest"

    def __init__(
        self, record: Record, name: str, model: int | None = None, own: Calibration | None = None
    ) -> None:
        check_model(model)
        self.record, self.constituent = record, name
        self.notes: list[str] = []
        self._compared = in_record(record, name, self.notes)
        self.samples = samples = self._usable(self._compared if own is None else own)
        self.centres = centre(np.log(samples.flow)), centre(self.years(samples.time))
        with np.errstate(divide="ignore"):
            lower, upper = np.log([samples.lower, samples.upper])
        to_load = np.log(KG_PER_DAY * samples.flow)
        self._terms, self._bounds = (
            self._terms_at(samples.flow, samples.time),
            [lower, upper] + to_load,
        )
        self._limits = [limits_in_force(lower, upper), -limits_in_force(-upper, -lower)] + to_load
        fits, faults = {}, {}
        for number in MODELS:
            try:
                fits[number] = self._fitted(number)
            except InputError as error:
                faults[number] = error
        if (wanted := model or 1) in faults:
            raise InputError(
                f"LOADEST's model {wanted} cannot be fitted to {name}: {faults[wanted]}."
            )
        self.criteria = pd.DataFrame(
            [self._criteria(number, fit) for number, fit in fits.items()],
            list(fits),
            ["AIC", "SPPC"],
        ).reindex(MODELS)
        self.model = int(model or self.criteria["AIC"].idxmin())
        self.fit = fits[self.model]
        self.estimator = "AMLE" if (lower < upper).any() else "MVUE"
        self.variant = f"model {self.model}, {self.estimator}"
        check_fit(self)

    def _usable(self, samples: Calibration) -> Calibration:
        name, dry = self.constituent, samples.flow <= 0
        if dry.any():
            days = self.dates(samples.time[dry])
            text = (
                f"Left out {counted(len(days), 'sample')} of {name} at zero flow, since LOADEST "
                f"takes the log of flow: {listing(days)}."
            )
            reported(Notice(text, "samples_at_zero_flow", name, days), self.notes)
        samples = samples.taken(~dry)
        count, detected = len(samples.flow), (samples.lower > 0) & np.isfinite(samples.upper)
        if count < _FEWEST or detected.sum() < _FEWEST_DETECTED:
            raise InputError(
                f"Too few samples: {name} has {count} with flow, and {detected.sum()} of them are "
                f"detected values. LOADEST needs {_FEWEST} samples, {_FEWEST_DETECTED} detected."
            )
        if np.ptp(samples.upper[detected]) == 0:
            raise InputError(f"{name} is constant: all its detected values are the same.")
        if np.ptp(samples.flow) == 0:
            raise InputError(f"Flow is constant on the days when {name} was sampled.")
        return samples

    def dates(self, time: Array) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(
            self.record.flow.index[:1].to_numpy("M8[D]") + np.floor(time).astype(int)
        )

    def years(self, time: Array) -> Array:
        """Decimal time, of days since the record's first midnight."""
        dates = self.dates(time)
        return np.asarray(
            dates.year + (dates.day_of_year - 1 + time % 1) / (365 + dates.is_leap_year)
        )

    def _terms_at(self, flow: Array, time: Array) -> Array:
        return terms(np.log(flow) - self.centres[0], self.years(time) - self.centres[1])

    def data(self, model: int, rows: Array | slice = slice(None)) -> Tobit:
        return Tobit(self._terms[rows][:, MODELS[model]], *self._bounds[:, rows])

    def _fitted(self, model: int, rows: Array | slice = slice(None)) -> Fit:
        return Fit.of(self.data(model, rows), self._limits[:, rows])

    def _criteria(self, model: int, fit: Fit) -> tuple[float, float]:
        """LOADEST takes the likelihood at the adjusted estimates, and gives AIC per sample."""
        loglike = self.data(model).errors(fit.params, fit.variance**0.5)[1]
        count, size = len(self._terms), len(fit.mle)
        return 2 * (size - loglike) / count, loglike - size * np.log(count) / 2

    @cached_property
    def cells(self) -> Array:
        """The record's cells that have flow: days, or their parts with flow within the day."""
        return np.flatnonzero(self.record.cell_flow > 0)

    @cached_property
    def estimates(self) -> Estimates:
        """Of the load in kg a day, in each of `cells`."""
        grid = self.record.grid
        middles = (grid.edges[:-1] + grid.edges[1:]) / (2 * grid.per_day)
        design = self._terms_at(self.record.cell_flow[self.cells], middles[self.cells])
        return Estimates.of(self.fit, design[:, MODELS[self.model]])

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "estimates"}

    def weights(self, periods: Periods | None) -> sparse.csr_array:
        """The days that each of `cells` counts for in each period, or in each day."""
        grid, count = self.record.grid, len(self.cells)
        day = grid.day[self.cells]
        if periods is None:
            weights = sparse.eye_array(len(grid.dates), format="csr")[:, day]
        else:
            weights = periods.weights[:, np.searchsorted(periods.month_starts, day, "right") - 1]
        return sparse.csr_array(
            weights @ sparse.dia_array((grid.length[self.cells], 0), (count, count))
        )

    def loads(self, periods: Periods | None, alpha: float) -> Loads:
        """Without periods, of each day."""
        weights, mean = self.weights(periods), np.nan_to_num(self.estimates.mean)
        load, se = self.estimates.totals(weights, self.record.grid.day[self.cells])
        # In a mean of years, a year without a load would otherwise pass for a small one.
        lost = weights @ (water(self) * np.isnan(self.estimates.mean))
        load, se = np.where(lost > _MOST_LOST * (weights @ water(self)), np.nan, [load, se])
        (se, lower, upper), flags = lognormal_bounds(load, se, alpha), reasons(self, weights)
        if periods is not None:
            warn_of_missing(self.constituent, periods.labels[np.isnan(se)])
            # The fit has warned of the other reasons.
            low = {BELOW: flags[BELOW] & ~np.isnan(load)}
            for notice in do_not_rely(self.constituent, "LOADEST load", periods.labels, low):
                warn(notice)
        share = ratio(weights @ (mean * beyond_sampled_flow(self)), load)
        reason = np.where(np.isnan(se), TOO_FAR, "")
        return Loads(load, se, lower, upper, reason, share, texts(flags))

    def left_out(self) -> Array:
        """The coefficients are fitted again without each day's samples. The model stays."""
        days = np.unique(np.floor(self.samples.time), return_inverse=True)[1]
        groups, design = days % max(_REFIT_ROWS // len(days), 50), self.data(self.model).design
        places, loads = self.samples.places_of(self._compared), np.full(len(days), np.nan)
        for group in np.unique(groups[places[places >= 0]]):
            out = groups == group
            with suppress(InputError):
                loads[out] = Estimates.of(self._fitted(self.model, ~out), design[out]).mean
        return np.where(places >= 0, (loads / (KG_PER_DAY * self.samples.flow))[places], np.nan)
