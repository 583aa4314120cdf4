"""The parent of every results class: inference and diagnostics that allow for missing data."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.tools.numdiff import approx_hess3
from statsmodels.tsa.statespace.mlemodel import MLEResults, MLEResultsWrapper

from sm_envmodels.base import diagnostics
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, check_count, check_fraction
from sm_envmodels.base.fitting import FitReport, covariance_from_hessian, hessian_from_score
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.plotting import plot_residual_panels
from sm_envmodels.base.storage import FORMAT_VERSION, restore_results
from sm_envmodels.base.summary import build_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EnvResults(MLEResults):
    """`MLEResults` for records with gaps.

    Standard errors come from the Hessian, on first use. Information criteria count observed
    values. A subclass adapts the summary through `_facts`, `_tables` and `_notes`, and inference
    through `_interval_scales` and `_hessian`.
    """

    _kept_covariance: list[list[float]] | None = None

    def __init__(
        self,
        model: Any,
        params: Array,
        results: Any,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
    ) -> None:
        check_choice("cov_type", cov_type, (None, "approx", "none"))
        super().__init__(model, params, results, cov_type or "approx", cov_kwds)
        self.fit_report = FitReport()
        self.nobs_effective = int(np.isfinite(model.endog).sum())
        self.df_resid = self.nobs_effective - self.df_model

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_results, (FORMAT_VERSION, self.model, self._stored_state())

    def _stored_state(self) -> dict[str, Any]:
        return {
            "params": dict(zip(self.model.param_names, self.params.tolist(), strict=True)),
            "fixed": {name: float(value) for name, value in (self._fixed_params or {}).items()},
            "report": asdict(self.fit_report),
            "cov_type": self.cov_type,
            "covariance": self._kept_covariance,
        }

    def _carried_to(self, model: Any, refit: bool, fit_kwargs: dict[str, Any] | None) -> Any:
        """Results of another model with the same parameters, for ``append`` and ``apply``."""
        params = model.handle_params(pd.Series(self.params, self.model.param_names))
        with model._holding(self._fixed_params):
            if refit:
                return model.fit(**(fit_kwargs or {}))
            if fit_kwargs:
                raise InputError("fit_kwargs has no effect unless refit is true.")
            report = self.fit_report
            if report.method != FitReport.method:
                report = replace(report, method="Earlier estimates")
            results = model._results_at(params, report)
        results._results.cov_type = self.cov_type
        # The new data's Hessian is not at a maximum, and says nothing of these estimates.
        order = [self.model.param_names.index(name) for name in model.param_names]
        results._results._keep_covariance(self.cov_params_default[np.ix_(order, order)])
        return results

    def _keep_covariance(self, covariance: Array) -> None:
        self.cov_params_default = covariance
        self._kept_covariance = covariance.tolist()

    def extend(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: new data also change what is known of earlier times."""
        raise NotImplementedError("Call append(), and compare the results before and after.")

    news = extend

    def remove_data(self) -> None:
        """Not available: stored results are rebuilt from their data."""
        raise NotImplementedError(
            "These results are rebuilt from their data when loaded, and are small already. "
            "Call save(path) without remove_data."
        )

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """Whether the search converged, and in how many iterations."""
        return {"converged": self.fit_report.converged, "iterations": self.fit_report.iterations}

    # Inference

    def _get_robustcov_results(self, *args: Any, **kwargs: Any) -> None:
        """statsmodels computes the covariance here, at once. `cov_params_default` waits."""

    def _interval_scales(self) -> list[str]:
        """For each parameter, the scale of its interval: "linear", "log" or "atanh"."""
        return ["linear"] * len(self.params)

    def _room(self) -> Array:
        """How far each parameter can move, as a base for numerical steps."""
        scales, size = np.array(self._interval_scales()), np.abs(self.params)
        return np.select([scales == "log", scales == "atanh"], [size, 1 - size], size.clip(0.1))

    def _hessian(self, free: Array) -> Array:
        """Second derivatives of the log-likelihood in the parameters at positions ``free``."""

        def loglike(values: Array) -> float:
            params = self.params.copy()
            params[free] = values
            return self.model.loglike(params, includes_fixed=True)

        hessian = approx_hess3(self.params[free], loglike, epsilon=1e-3 * self._room()[free])
        self.model.update(self.params, includes_fixed=True)
        return hessian

    def _hessian_from_score(
        self, score: Callable[[Array], Array], free: Array, step: float
    ) -> Array:
        """`_hessian` from the gradient in all parameters, with steps relative to `_room`."""

        def free_score(values: Array) -> Array:
            params = self.params.copy()
            params[free] = values
            return score(params)[free]

        with single_threaded():
            return hessian_from_score(free_score, self.params[free], step * self._room()[free])

    @cached_property
    def cov_params_default(self) -> Array:
        """The inverse of the observed information; NaN for fixed and boundary parameters."""
        covariance = np.full((len(self.params),) * 2, np.nan)
        held = {*self.fixed_params, *self.fit_report.at_boundary}
        estimated = np.array([name not in held for name in self.model.param_names])
        free = np.flatnonzero(estimated & (self._room() > 0))
        if self.cov_type != "none" and free.size:
            covariance[np.ix_(free, free)] = covariance_from_hessian(self._hessian(free))
        return covariance

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """As in statsmodels, but a NaN standard error spoils only the contrasts that involve it."""
        if r_matrix is None or cov_p is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        known = super().cov_params(
            r_matrix, column, scale, np.nan_to_num(self.cov_params_default), other
        )
        sides = (r_matrix, r_matrix if other is None else other)
        left, right = (np.abs(side) @ np.isnan(self.bse) > 0 for side in sides)
        return np.where(np.logical_or.outer(left, right), np.nan, known)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Intervals that stay in range: variances on the log scale, correlations on Fisher's."""
        check_fraction("alpha", alpha)
        reach = np.outer(self.bse, [-1, 1]) * stats.norm.isf(alpha / 2)
        value, scales = self.params[:, None], np.array(self._interval_scales())[:, None]
        with np.errstate(all="ignore"):
            on_log = value * np.exp(reach / value)
            on_atanh = np.tanh(np.arctanh(value) + reach / (1 - value**2))
        return np.select([scales == "log", scales == "atanh"], [on_log, on_atanh], value + reach)

    # Diagnostics

    @cached_property
    def sse(self) -> float:
        """The sum of the squared one-step errors."""
        return float(np.nansum(self.resid**2))

    @cached_property
    def mse(self) -> float:
        """The mean squared one-step error, over the observed values."""
        return self.sse / self.nobs_effective

    @cached_property
    def mae(self) -> float:
        """The mean absolute one-step error, over the observed values."""
        return float(np.nanmean(np.abs(self.resid)))

    @cached_property
    def standardized_residuals(self) -> pd.DataFrame:
        """One-step errors over their standard deviations; NaN where nothing was observed."""
        filtered = self.filter_results
        variance = np.diagonal(filtered.forecasts_error_cov)
        usable = np.isfinite(self.model.endog) & (variance > 0)
        usable[: max(self.loglikelihood_burn, self.nobs_diffuse)] = False
        scaled = filtered.forecasts_error.T / np.sqrt(np.where(usable, variance, np.nan))
        names = self.model.endog_names
        return pd.DataFrame(
            scaled, self.model._index, names if isinstance(names, list) else [names]
        )

    def _residual_series(self) -> list[pd.Series]:
        """The series that the tests and `plot_diagnostics` look at."""
        return [column for _, column in self.standardized_residuals.items()]

    def test_normality(self, method: str | None = None) -> Array:
        """Jarque-Bera statistic, p-value, skew and kurtosis: one row for each series."""
        check_choice("method", method, (None, "jarquebera"))
        return np.array([diagnostics.jarque_bera(s.to_numpy()) for s in self._residual_series()])

    def test_heteroskedasticity(
        self, method: str | None = None, alternative: str = "two-sided", use_f: bool = True
    ) -> Array:
        """Variance of the last third of the residuals over the first third's, with a p-value."""
        check_choice("method", method, (None, "breakvar"))
        series = self._residual_series()
        return np.array(
            [diagnostics.variance_break(s.to_numpy(), alternative, use_f) for s in series]
        )

    def test_serial_correlation(
        self, method: str | None = None, df_adjust: bool = False, lags: Any = None
    ) -> Array:
        """Ljung-Box statistics and p-values, with shape (series, 2, lags)."""
        check_choice("method", method, (None, "ljungbox", "boxpierce"))
        series = self._residual_series()
        if lags is None:
            lags = int(np.clip(min(s.count() for s in series) // 5, 1, 10))
        for lag in np.atleast_1d(lags):
            check_count("lags", lag)
        wanted = np.arange(1, lags + 1) if np.ndim(lags) == 0 else np.asarray(lags)
        fitted = max(0, self.df_model - self.k_diffuse_states - 1) if df_adjust else 0
        tests = [
            diagnostics.portmanteau(s.to_numpy(), wanted.max(), method or "ljungbox", fitted)
            for s in series
        ]
        return np.array(tests)[:, :, wanted - 1]

    def plot_diagnostics(
        self,
        variable: int | str = 0,
        lags: int = 10,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Four residual plots for one series, given by position or name."""
        check_count("lags", lags)
        series = self._residual_series()
        names = [s.name for s in series]
        position = (
            names.index(variable) if isinstance(variable, str) and variable in names else variable
        )
        if position not in range(len(series)):
            check_choice("variable", variable, names)
        return plot_residual_panels(series[int(position)], lags, fig, figsize)

    # Summary

    def _facts(self) -> dict[str, Any]:
        """The head of the summary."""
        first, last = (str(self.model._index[end]).split(" ")[0] for end in (0, -1))
        return {
            "Model": type(self.model).__name__,
            "Method": self.fit_report.method,
            "Sample": f"{first} to {last}",
            "Converged": "yes" if self.fit_report.converged else "NO",
            "Observed values": self.nobs_effective,
            "Log likelihood": f"{self.llf:.3f}",
            "AIC": f"{self.aic:.3f}",
            "BIC": f"{self.bic:.3f}",
        }

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        values = np.column_stack([self.params, self.bse, self.conf_int(alpha)])
        return pd.DataFrame(values, self.param_names, estimate_columns(alpha))

    def _diagnostic_table(self) -> pd.DataFrame:
        series, normality = self._residual_series(), self.test_normality()
        columns = {
            "values": [s.count() for s in series],
            "P(Ljung-Box)": self.test_serial_correlation()[:, 1, -1].round(3),
            "P(Jarque-Bera)": normality[:, 1].round(3),
            "P(equal var.)": self.test_heteroskedasticity()[:, 1].round(3),
            "skew": normality[:, 2].round(2),
            "kurtosis": normality[:, 3].round(2),
        }
        return pd.DataFrame(columns, index=[s.name for s in series])

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """The tables between the head and the residual diagnostics, by title."""
        return {"Parameters": self._parameter_table(alpha)}

    def _notes(self) -> list[str]:
        report, notes = self.fit_report, []
        if not report.converged:
            notes.append("The fit did not converge: do not rely on these estimates.")
        if report.at_boundary:
            notes.append(
                "At the edge of its range, or without effect because another parameter is, and "
                f"so given no standard error: {', '.join(report.at_boundary)}."
            )
        return [*notes, *report.notes]

    def _key(self) -> list[str]:
        """Notes that explain the summary's own tables."""
        return []

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with intervals, residual diagnostics, and notes on the data and the fit."""
        tables = {**self._tables(alpha), "Residual diagnostics": self._diagnostic_table()}
        title = f"{type(self.model).__name__} results"
        return build_summary(title, self._facts(), tables, [*self._notes(), *self._key()])


def estimate_columns(alpha: float) -> list[str]:
    """Headings for a table of estimates, standard errors and interval bounds."""
    return ["coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


class EnvResultsWrapper(MLEResultsWrapper):
    """Puts pandas labels on results. It serves every model."""

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the parameters: lower bounds in column 0, upper in column 1."""
        return pd.DataFrame(self._results.conf_int(alpha), index=self.model.param_names)

    def forecast(self, *args: Any, **kwargs: Any) -> Any:
        """The mean of `get_forecast`."""
        return self._results.get_forecast(*args, **kwargs).predicted_mean

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """The mean of `get_prediction`."""
        return self._results.get_prediction(*args, **kwargs).predicted_mean
