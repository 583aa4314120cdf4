"""Predictions on the load scale, with corrections and intervals."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, warn
from sm_envmodels.base.timeaxis import is_dated, looks_like_years
from sm_envmodels.transfer.corrections import CORRECTIONS
from sm_envmodels.transfer.forecasting import Forecast, empirical_log_factors, forecast
from sm_envmodels.transfer.measures import fit_measures
from sm_envmodels.transfer.record import (
    following,
    labelled_like,
    month_numbers,
    monthly,
    named_months,
)

if TYPE_CHECKING:
    from sm_envmodels.transfer.results import TransferResults

#: A warning is given when runoff this many times beyond the fitted range carries this much load.
_FAR, _MATERIAL_SHARE = 2.0, 0.05


def log_factors(results: "TransferResults", correction: str, variance: Any, leads: Array) -> Array:
    """The log of the correction for forecasts with these variances, so many months ahead."""
    check_choice("correction", correction, CORRECTIONS)
    if correction == "lognormal":
        return variance / 2
    return empirical_log_factors(results._fitted_data, results._full_params, correction, leads)


@dataclass(frozen=True)
class Outlook:
    """Some months' runoff, and the forecast of their log loads."""

    results: "TransferResults"
    runoff: pd.Series
    ahead: Forecast
    #: The lead that each month's correction takes.
    leads: Array
    #: Whether the observed loads are set aside.
    scenario: bool

    def antilog(self, logs: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.runoff == 0, 0.0, np.exp(logs))

    def log_factors(self, correction: str) -> Array:
        return log_factors(self.results, correction, self.ahead.variance, self.leads)

    def corrected(self, correction: str) -> Array:
        return self.antilog(self.ahead.mean + self.log_factors(correction))

    def _beyond_range(self, times: float = 1 + 1e-9) -> Array:
        fitted, values = np.exp(self.results._fitted_data.design[:, 1]), self.runoff.to_numpy()
        return (values > fitted.max() * times) | ((values > 0) & (values < fitted.min() / times))

    def notes(self, loads: Array, correction: str) -> list[str]:
        notes = self.results._k0_notes() if correction == "k0" else []
        if (outside := self._beyond_range()).any():
            sizes = np.nan_to_num(loads, posinf=1e300) + 1e-300
            notes.append(
                f"{sizes[outside].sum() / sizes.sum():.1%} of the predicted load is in "
                f"{named_months(self.runoff.index, outside)} with runoff outside the fitted range."
            )
            if sizes[self._beyond_range(_FAR)].sum() > _MATERIAL_SHARE * sizes.sum():
                warn(f"{notes[-1]} Some is far outside: check that the units are the fit's.")
        fitted, times = self.results._fitted_data.times, month_numbers(self.runoff.index)
        per_year = 1 if self.results.model._record.yearly else 12
        years = max(times[-1] - fitted[-1], fitted[0] - times[0]) / per_year
        if self.results.model._form.trend and years >= 1:
            notes.append(f"The trend is carried {years:.0f} years beyond the fitted record.")
            if years > np.ptp(fitted) / per_year:
                warn(f"{notes[-1]} That is longer than the record: it may well not hold.")
        return notes

    def loads(self, correction: str) -> pd.Series:
        values = self.corrected(correction)
        loads = pd.Series(values, self.runoff.index, name=self.results.model._record.load.name)
        loads.attrs = {"notes": self.notes(values, correction)}
        return loads

    def intervals(self, correction: str, alpha: float) -> pd.DataFrame:
        """A t interval in the logs, with the parameters' variance by the delta method."""
        data, free, ahead = self.results._fitted_data, self.results._free, self.ahead
        df = data.residual_df(free) if free[-1] else np.inf
        covariance = np.nan_to_num(self.results._covariance[:-1, :-1])
        variance = ahead.variance * (data.count / df if free[-1] else 1)
        variance += np.sum(ahead.gradient @ covariance * ahead.gradient, axis=1)
        reach = stats.t.isf(alpha / 2, df) * np.sqrt(variance)
        table = self.loads(correction).to_frame("load")
        table["lower"], table["upper"] = (self.antilog(ahead.mean + r) for r in (-reach, reach))
        table["extrapolated"] = self._beyond_range()
        return table


def outlook(results: "TransferResults", runoff: Any, scenario: bool | None) -> Outlook:
    """The record one step ahead, a forecast from its end, or a scenario from runoff alone."""
    check_choice("scenario", scenario, (None, True, False))
    model = results.model
    if runoff is None:
        series = model._record.runoff
    else:
        series = (
            monthly(labelled_like(runoff, model._labels), "runoff")
            if scenario
            else following(runoff, "runoff", model._labels)
        )
    times = month_numbers(series.index).astype(float)
    if runoff is not None and times[0] <= model._times[-1]:
        if scenario is not None and not scenario:
            raise InputError(
                f"A forecast starts after the record's last month, {model._labels[-1]}; this "
                f"runoff starts at {series.index[0]}. Leave scenario out."
            )
        scenario = True
    timed = model._form.harmonics or model._form.trend
    if timed and is_dated(series.index) != is_dated(model._labels):
        raise InputError("With a season or a trend, index the runoff by month as the record is.")
    by_year = model._record.yearly and looks_like_years(model._labels)
    if timed and by_year and not looks_like_years(pd.Index(times[:1].astype(int))):
        raise InputError("With a trend, index the runoff by year as the record is.")
    terms = model._form.design(series)
    ahead = forecast(model._data, results._full_params, times, terms, np.inf if scenario else 1)
    # The fitted months share the paper's one factor, also those that follow a gap.
    fitted = model._record.used if runoff is None and not scenario else False
    return Outlook(results, series, ahead, np.where(fitted, 1, ahead.steps), bool(scenario))


def measures(results: "TransferResults") -> pd.DataFrame:
    """Each correction's factor, and the measures of fit of its one-step loads."""
    record, one_step = results.model._record, outlook(results, None, None)
    observed, factors = record.load.where(record.used).to_numpy(), results.correction_factors
    rows = [fit_measures(observed, one_step.corrected(c)) for c in CORRECTIONS]
    return pd.concat([factors, pd.DataFrame(rows, factors.index)], axis=1)
