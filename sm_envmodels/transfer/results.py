"""`TransferResults`: inference, diagnostics and updating for a fitted `TransferModel`."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import (
    MLEResults,
    PredictionResults,
    PredictionResultsWrapper,
)

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.compat import RNG_KEYWORD, unwrapped
from sm_envmodels.base.errors import check_choice, check_count, check_fraction
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.results import EnvResults
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.base.storage import FORMAT_VERSION, restore_model
from sm_envmodels.transfer import loads, plots, yearly
from sm_envmodels.transfer.corrections import CORRECTIONS, solve_k0
from sm_envmodels.transfer.estimation import Regression
from sm_envmodels.transfer.measures import chi_square_normality
from sm_envmodels.transfer.record import following

METHODS = {"mle": "Max. likelihood", "cls": "Cond. least squares"}
_EQUATIONS = {(1, False): 6, (2, False): 7, (1, True): 8, (2, True): 11}


class TransferResults(EnvResults):
    """A fitted `TransferModel`.

    `predict_load`, `load_intervals` and `yearly_loads` work on the load scale. The methods shared
    with statsmodels (``fittedvalues``, ``get_prediction``, ``get_forecast``, ``simulate``) work on
    the log scale, take the parameters as true, and give NaN for months without runoff. ``append``
    and ``apply`` keep the correction factors too, unless ``refit`` is true.
    """

    #: After ``append`` or ``apply``, the results that the parameters were estimated on.
    _earlier: "TransferResults | None" = None

    @property
    def _origin(self) -> "TransferResults":
        return self._earlier or self

    @property
    def _full_params(self) -> Array:
        return self.model._with_ar(self.params)

    @property
    def _method(self) -> str:
        return "cls" if self._origin.fit_report.method == METHODS["cls"] else "mle"

    def _stored_state(self) -> dict[str, Any]:
        source = self._earlier
        origin = source and {"arguments": source.model._arguments, "state": source._stored_state()}
        return {**super()._stored_state(), "origin": origin}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        if origin := state["origin"]:
            model = restore_model(FORMAT_VERSION, type(self.model), origin["arguments"])
            self._earlier = unwrapped(model._restore_results(origin["state"]))

    def _carried_to(self, model: Any, refit: bool, fit_kwargs: dict[str, Any] | None) -> Any:
        if refit:
            return super()._carried_to(model, True, {"method": self._method, **(fit_kwargs or {})})
        results = super()._carried_to(model, False, fit_kwargs)
        unwrapped(results)._earlier = self._origin
        return results

    # Inference

    @cached_property
    def _fitted_data(self) -> Regression:
        data = replace(
            self._origin.model._data, conditional=self.model.ar and self._method == "cls"
        )
        data.check_enough()
        return data

    @property
    def _free(self) -> Array:
        return self.model._with_ar(np.isin(np.arange(len(self.params)), self._estimated))

    @cached_property
    def _covariance(self) -> Array:
        return self._fitted_data.covariance(self._full_params, self._free)

    @cached_property
    def cov_params_default(self) -> Array:
        """The inverse of the observed information, on the months that were fitted."""
        if self.cov_type == "none":
            return np.full((len(self.params),) * 2, np.nan)
        return self._covariance[np.ix_(self.model._own, self.model._own)]

    @property
    def pvalues(self) -> Array:
        """Wald p-values. Without the transfer term they are those of least squares."""
        return 2 * stats.t.sf(np.abs(self.params / self.bse), self._fitted_data.test_df(self._free))

    def _wald_intervals(self, alpha: float) -> Array:
        """Without the transfer term the coefficients' intervals use t."""
        bounds, terms = super()._wald_intervals(alpha), slice(len(self.model._data.names))
        quantile = stats.t.isf(alpha / 2, self._fitted_data.test_df(self._free))
        bounds[terms] = self.params[terms, None] + np.outer(self.bse[terms], [-quantile, quantile])
        return bounds

    def test_normality(self, method: str | None = None) -> Array:
        """Statistic, p-value, skew and kurtosis of the standardized one-step errors, in one row.

        Parameters
        ----------
        method : {"jarquebera", "chisquare"}, optional
            "chisquare" is the paper's test against a normal curve fitted by the median and the
            interquartile range. It needs 20 errors.

        Returns
        -------
        ndarray
        """
        check_choice("method", method, (None, "jarquebera", "chisquare"))
        row = super().test_normality()
        if method == "chisquare":
            row[0, :2] = chi_square_normality(self._residual_series()[0].dropna().to_numpy())
        return row

    # The log scale

    def _prediction_from(self, raw: Any, labels: pd.Index, exog: Any, **options: Any) -> Any:
        return PredictionResultsWrapper(PredictionResults(self, raw, row_labels=labels, **options))

    def get_forecast(self, steps: Any = None, exog: Any = None, **options: Any) -> Any:
        """Forecasts of log load for the months after the record.

        Parameters
        ----------
        steps : int or date, optional
            A number of months, or the last one. By default, all that have runoff.
        exog : Series or array_like
            The runoff of those months. ``runoff`` is another name for it.
        **options
            Those of `get_prediction`.

        Returns
        -------
        PredictionResults
        """
        runoff = self._driver(exog, options)
        if steps is None:
            steps = 1 if runoff is None else len(following(runoff, "runoff", self.model._labels))
        return super().get_forecast(steps, runoff, **options)

    def _simulated(self, steps: range, count: int, exog: Any, rng: Any, **options: Any) -> Array:
        options.update({"anchor": steps[0], "repetitions": count, "exog": exog, RNG_KEYWORD: rng})
        return MLEResults.simulate(self, len(steps), **options).to_numpy()

    # The load scale

    @cached_property
    def correction_factors(self) -> pd.Series:
        """The factor of each correction, one step ahead."""
        logs = [loads.log_factors(self, c, self.params[-1:], np.ones(1))[0] for c in CORRECTIONS]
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
        return loads.outlook(self, runoff, scenario).loads(correction)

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

        Parameters
        ----------
        runoff, correction, scenario
            As in `predict_load`.
        alpha : float

        Returns
        -------
        DataFrame
            ``load``, ``lower``, ``upper``, and ``extrapolated``: whether the runoff is outside the
            range that was fitted.
        """
        check_fraction("alpha", alpha)
        return loads.outlook(self, runoff, scenario).intervals(correction, alpha)

    def yearly_loads(
        self,
        runoff: Any = None,
        *,
        correction: str = "k0",
        scenario: bool | None = None,
        alpha: float = 0.05,
        start_month: int = 1,
        draws: int = 4000,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Each year's load, with an interval that includes the error in the parameters.

        In the record, a month that has a load keeps it, and a missing one is predicted from the
        loads on both sides. Other years are the sums of `predict_load`.

        Parameters
        ----------
        runoff, correction, scenario
            As in `predict_load`. The bounds do not depend on the correction.
        alpha : float
            The interval holds the year's load with probability 1 - alpha.
        start_month : int
            The first month of the year: 10 gives water years. A year is named by the calendar
            year in which it ends. A yearly record keeps its own years.
        draws : int
            Simulated records behind the bounds.
        rng : int, Generator or None
            The default seed makes calls repeatable.

        Returns
        -------
        DataFrame
            By year: ``load``, ``lower``, ``upper``, the ``months`` that have runoff, how many of
            them have an ``observed`` load, and whether the year is ``complete``. If it is not,
            the load is that of those months, and no more.
        """
        check_fraction("alpha", alpha)
        check_choice("start_month", start_month, range(1, 13))
        check_count("draws", draws, 100)
        view, stream = loads.outlook(self, runoff, scenario), generator(rng)
        params = np.repeat(self._full_params[:, None], draws, axis=1)
        if self.fit_report.method != FitReport.method:
            fixed = self.model._with_ar(~np.isin(self.model.param_names, self.fixed_params)) == 0
            held = np.where(fixed, self._full_params, np.nan)
            params = yearly.parameter_draws(self._origin.model._data, held, draws, stream)
        return yearly.yearly_table(view, params, correction, alpha, int(start_month), stream)

    plot_runoff = plots.plot_runoff
    plot_lowess = plots.plot_lowess
    plot_errors = plots.plot_errors
    plot_predictions = plots.plot_predictions

    # Summary

    def _facts(self) -> dict[str, Any]:
        model = self.model
        return {
            **super()._facts(),
            "Response": model.endog_names,
            "Equation": f"({_EQUATIONS[model.degree, model.ar]}), degree {model.degree}",
            "k0": self.k0,
            "P(normal errors, chi2)": self.test_normality("chisquare")[0, 1],
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        measures = loads.measures(self).round({"bias_percent": 2}) + 0.0
        measures.columns = ["factor", "bias %", "R2", "std error", "Durbin-Watson"]
        return {**super()._tables(alpha), "One-step loads, by correction": measures}

    def _notes(self) -> list[str]:
        return [*super()._notes(), *self._k0_notes(), *self.model._record.notes]
