"""Predictions on the load scale, with corrections and intervals."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, check_fraction, warn
from sm_envmodels.transfer.corrections import CORRECTIONS, solve_k0
from sm_envmodels.transfer.estimation import Regression, runoff_terms
from sm_envmodels.transfer.forecasting import Forecast, empirical_log_factors, forecast
from sm_envmodels.transfer.measures import fit_measures
from sm_envmodels.transfer.record import following, month_numbers, monthly, named_months

#: A warning is given when runoff this many times beyond the fitted range carries this much load.
_FAR, _MATERIAL_SHARE = 2.0, 0.05


class TransferLoads:
    """The methods of `TransferResults` that undo the logarithm."""

    model: Any
    _covariance: Any
    _fitted_data: Any
    _free: Any
    _full_params: Any

    def _log_factors(self, correction: str, variance: Array, leads: Array) -> Array:
        check_choice("correction", correction, CORRECTIONS)
        if correction == "lognormal":
            return variance / 2
        return empirical_log_factors(self._fitted_data, self._full_params, correction, leads)

    @cached_property
    def correction_factors(self) -> pd.Series:
        """The factor of each correction, one step ahead."""
        logs = [self._log_factors(c, self._full_params[-1:], np.ones(1))[0] for c in CORRECTIONS]
        return pd.Series(np.exp(logs), pd.Index(CORRECTIONS, name="correction"), name="factor")

    @property
    def k0(self) -> float:
        """The coefficient of equation (16): the root nearest 1, or NaN if no root is real.

        It depends on the units of load and runoff. The correction factor does not.
        """
        const, ar, variance = self._full_params[[0, -2, -1]]
        return solve_k0(const * (1 - ar), variance, np.log(self.correction_factors["k0"]))

    def _k0_notes(self) -> list[str]:
        note = (
            "k0 has no real root. Its factor is still given: it is the observed mean load over "
            "the predicted mean load."
        )
        return [note] if np.isnan(self.k0) else []

    def _forecast(self, runoff: Any, scenario: bool | None) -> tuple[pd.Series, Forecast, Array]:
        """The runoff as a series, its forecast, and the lead that each month's correction takes."""
        check_choice("scenario", scenario, (None, True, False))
        model = self.model
        if runoff is None:
            series = model._record.runoff
        elif scenario:
            series = monthly(runoff, "runoff")
        else:
            series = following(runoff, "runoff", model._index)
        times = month_numbers(series.index).astype(float)
        if runoff is not None and times[0] <= model._times[-1]:
            if scenario is not None and not scenario:
                raise InputError(
                    f"A forecast starts after the record's last month, {model._index[-1]}; this "
                    f"runoff starts at {series.index[0]}. Leave scenario out."
                )
            scenario = True
        terms = runoff_terms(series.to_numpy(), model.degree)
        ahead = forecast(model._data, self._full_params, times, terms, np.inf if scenario else 1)
        if runoff is None and not scenario:
            # The fitted months share the paper's one factor, also those that follow a gap.
            return series, ahead, np.where(model._record.used, 1, ahead.steps)
        return series, ahead, ahead.steps

    def _corrected(self, runoff: pd.Series, ahead: Forecast, leads: Array, correction: str) -> Any:
        logs = ahead.mean + self._log_factors(correction, ahead.variance, leads)
        with np.errstate(over="ignore"):
            loads = np.where(runoff == 0, 0.0, np.exp(logs))
        return pd.Series(loads, runoff.index, name=self.model._record.load.name)

    def _beyond_range(self, runoff: pd.Series, times: float = 1 + 1e-9) -> Array:
        data: Regression = self._fitted_data
        fitted, values = np.exp(data.design[:, 1]), runoff.to_numpy()
        return (values > fitted.max() * times) | ((values > 0) & (values < fitted.min() / times))

    def _prediction_notes(self, runoff: pd.Series, loads: pd.Series, correction: str) -> list[str]:
        notes = self._k0_notes() if correction == "k0" else []
        if (outside := self._beyond_range(runoff)).any():
            sizes = np.nan_to_num(loads.to_numpy(), posinf=1e300) + 1e-300
            notes.append(
                f"{sizes[outside].sum() / sizes.sum():.1%} of the predicted load is in "
                f"{named_months(runoff.index, outside)} with runoff outside the fitted range."
            )
            if sizes[self._beyond_range(runoff, _FAR)].sum() > _MATERIAL_SHARE * sizes.sum():
                warn(f"{notes[-1]} Some is far outside: check that the units are the fit's.")
        return notes

    def predict_load(
        self, runoff: Any = None, *, correction: str = "k0", scenario: bool | None = None
    ) -> pd.Series:
        """Monthly loads: one step ahead through the record, or for other runoff.

        Parameters
        ----------
        runoff : Series or array_like, optional
            Monthly runoff in the fitted units. Without it, each month of the record is predicted
            from its runoff and the last load before it. Runoff that is dated after the record, or
            has no dates, gives forecasts that start from the last observed load.
        correction : {"k0", "lognormal", "smearing", "none"}
            ``"lognormal"`` uses each month's forecast variance. ``"k0"`` makes the predicted mean
            of the fitted months equal the observed mean, and ``"smearing"`` is Duan's mean of the
            antilogged errors. For a month without an observed load, both use the record's errors
            as many steps ahead as the month is. ``"none"`` gives the median, which understates
            totals.
        scenario : bool, optional
            Predict from runoff alone, without the observed loads. By default this is so when
            ``runoff`` starts before the end of the record.

        Returns
        -------
        Series
            Zero where runoff is zero, and NaN where it is missing. ``attrs["notes"]`` reports
            extrapolation, and a k0 that has no real root.
        """
        series, ahead, leads = self._forecast(runoff, scenario)
        loads = self._corrected(series, ahead, leads, correction)
        loads.attrs = {"notes": self._prediction_notes(series, loads, correction)}
        return loads

    def load_intervals(
        self,
        runoff: Any = None,
        *,
        correction: str = "k0",
        scenario: bool | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """`predict_load`, with bounds that hold each month's load with probability 1 - alpha.

        The bounds allow for the error in the parameters. They are quantiles, which pass through
        the logarithm unchanged, so they do not depend on the correction.

        Returns
        -------
        DataFrame
            ``load``, ``lower``, ``upper``, and ``extrapolated``: whether the runoff is outside the
            range that was fitted.
        """
        check_fraction("alpha", alpha)
        series, ahead, leads = self._forecast(runoff, scenario)
        loads = self._corrected(series, ahead, leads, correction)
        data, free = self._fitted_data, self._free
        df = data.residual_df(free) if free[-1] else np.inf
        covariance = np.nan_to_num(self._covariance[:-1, :-1])
        variance = ahead.variance * (data.count / df if free[-1] else 1)
        variance += np.sum(ahead.gradient @ covariance * ahead.gradient, axis=1)
        reach = stats.t.isf(alpha / 2, df) * np.sqrt(variance)
        table = loads.to_frame("load")
        with np.errstate(over="ignore"):
            for name, logs in (("lower", ahead.mean - reach), ("upper", ahead.mean + reach)):
                table[name] = np.where(series == 0, 0.0, np.exp(logs))
        table["extrapolated"] = self._beyond_range(series)
        table.attrs = {"notes": self._prediction_notes(series, loads, correction)}
        return table

    def _measures(self) -> pd.DataFrame:
        """Each correction's factor, and the measures of fit of its one-step loads."""
        record, one_step = self.model._record, self._forecast(None, None)
        observed = record.load.where(record.used).to_numpy()
        rows = [
            fit_measures(observed, self._corrected(*one_step, c).to_numpy()) for c in CORRECTIONS
        ]
        factors = self.correction_factors
        return pd.concat([factors, pd.DataFrame(rows, factors.index)], axis=1)
