"""The parent of every results class: inference and diagnostics that allow for missing data."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.tsa.statespace.mlemodel import PredictionResults

from sm_envmodels.base import compat, diagnostics, parameters, paths, timeaxis
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    listing,
    unavailable,
    warn,
)
from sm_envmodels.base.fitting import FitReport, covariance_from_hessian, hessian_from_score
from sm_envmodels.base.notices import Notice, notice_table
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.plotting import plot_residual_panels
from sm_envmodels.base.prediction import Prediction, squeezed
from sm_envmodels.base.profile import profile_intervals
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.base.storage import FORMAT_VERSION, restore_results
from sm_envmodels.base.summary import build_summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CARRIED = "Earlier estimates"


class EnvResults(compat.Results):
    """`MLEResults` for records with gaps.

    Standard errors come from the Hessian, on first use. Information criteria count observed
    values. A subclass adapts the summary through `_facts`, `_tables` and `_notes`.
    """

    _cov_types: tuple[str, ...] = ("approx", "none")
    #: The step of the score's differences, as a share of each parameter's room.
    _hessian_step = 1e-4
    _kept_covariance: list[list[float]] | None = None

    def __init__(
        self,
        model: Any,
        params: Array,
        results: Any,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
    ) -> None:
        check_choice("cov_type", cov_type, (None, *self._cov_types))
        super().__init__(model, params, results, cov_type or "approx", cov_kwds)
        self.fit_report = FitReport()
        if (errors := results.standardized_forecasts_error) is not None:
            self.standardized_forecasts_error = np.where(np.isnan(model.endog.T), np.nan, errors)
        self.nobs_effective = int(np.isfinite(model.endog).sum())
        self.df_resid = self.nobs_effective - self.df_model

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_results, (FORMAT_VERSION, self.model, self._stored_state())

    def _stored_state(self) -> dict[str, Any]:
        return {
            "params": dict(zip(self.model.param_names, self.params.tolist(), strict=True)),
            "fixed": self._held(),
            "report": asdict(self.fit_report),
            "cov_type": self.cov_type,
            "covariance": self._kept_covariance,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        """Take up the rest of `_stored_state`, once the smoother has run."""
        self.cov_type = state["cov_type"]
        if state["covariance"] is not None:
            self._keep_covariance(np.array(state["covariance"]))

    # New data

    def append(self, *data: Any, **options: Any) -> Any:
        """Results for the record with more data.

        Parameters
        ----------
        *data
            The new response, then its new drivers, as the model's constructor takes and names
            them. ``endog`` and ``exog`` may stand for those names. Drivers that the model has
            already may be left out.
        refit : bool
            Estimate the parameters again. By default they and their standard errors are kept.
        fit_kwargs : dict, optional
            Options for that fit.

        Returns
        -------
        results
        """
        new, how = self._new_data(data, options)
        return self.apply(**self.model._appended(**new), **how)

    def apply(self, *data: Any, **options: Any) -> Any:
        """Results for another record of the same series, in the same units.

        Parameters
        ----------
        *data, refit, fit_kwargs
            As in `append`. Drivers that are left out stay as they are.

        Returns
        -------
        results
        """
        new, how = self._new_data(data, options)
        return self._carried_to(self.model._successor(new, how["refit"]), **how)

    def _new_data(self, data: Any, options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if len(self.model._data_names) == 1 and data[1:2] and data[1] is None:
            # As in statsmodels, the second place may hold the drivers of a model that has none.
            data = (data[0], *data[2:])
        new = self.model._named(data, options, "refit", "fit_kwargs")
        how = {"refit": new.pop("refit", False), "fit_kwargs": new.pop("fit_kwargs", None)}
        if unknown := {k for k, v in new.items() if v is not None} - set(self.model._data_names):
            names = listing(self.model._data_names)
            raise TypeError(
                f"Unexpected argument {listing(sorted(unknown))}: the data are {names}."
            )
        return {name: value for name, value in new.items() if value is not None}, how

    def _carried_to(self, model: Any, refit: bool, fit_kwargs: dict[str, Any] | None) -> Any:
        """Results of another model with the same parameters, for ``append`` and ``apply``."""
        if refit:
            with model._holding(self._held()):
                return model.fit(**(fit_kwargs or {}))
        params = model.handle_params(pd.Series(self.params, self.model.param_names))
        # The new model may have converted a parameter that is held.
        carried_values = zip(model.param_names, params.tolist(), strict=True)
        with model._holding({k: value for k, value in carried_values if k in self._held()}):
            if fit_kwargs:
                raise InputError("fit_kwargs has no effect unless refit is true.")
            report = self.fit_report
            if report.method != FitReport.method:
                report = replace(report, method=_CARRIED)
            results = model._results_at(params, report)
        carried = compat.unwrapped(results)
        carried.cov_type = self.cov_type
        # The new data's Hessian is not at a maximum, and says nothing of these estimates.
        order = [self.model.param_names.index(name) for name in model.param_names]
        carried._keep_covariance(self.cov_params_default[np.ix_(order, order)])
        return results

    def _keep_covariance(self, covariance: Array) -> None:
        self.cov_params_default = covariance
        self._kept_covariance = covariance.tolist()

    extend = news = unavailable("Call append(), and compare the results before and after.")
    remove_data = unavailable(
        "These results are rebuilt from their data when loaded, and are small already. "
        "Call save(path) without remove_data."
    )

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """Whether the search converged, and in how many iterations."""
        return {"converged": self.fit_report.converged, "iterations": self.fit_report.iterations}

    # Prediction and simulation

    def _driver(self, exog: Any, named: dict[str, Any]) -> Any:
        """The future drivers, given as ``exog`` or under the model's own name for them."""
        for name in [name for name, value in named.items() if value is None]:
            del named[name]
        names = self.model._data_names[1:2]
        own = named.pop(names[0], None) if names else None
        if own is not None and exog is not None:
            raise InputError(f"exog is another name for {names[0]}: give one of them.")
        if exog is not None and not names:
            raise InputError("This model has no predictors, so it takes no exog.")
        return exog if own is None else own

    def _future(self, last: int, exog: Any) -> dict[str, Array]:
        """The matrices for the steps after the record, up to this one."""
        steps = last + 1 - self.nobs
        if steps > 0:
            given = self.model._future(self.params, steps, exog)
            return paths.future_matrices(self.filter_results, given, steps)
        if exog is not None:
            name = self.model._data_names[1]
            raise InputError(
                f"{name} serves only steps after the record. Call apply() to change it."
            )
        return {}

    def _prediction_from(self, raw: Any, labels: pd.Index, exog: Any, **options: Any) -> Any:
        """A `Prediction` from the output of statsmodels' filter."""
        plain = PredictionResults(self, raw, **options)
        shape = len(labels), self.model.k_endog
        variance = np.diagonal(plain.var_pred_mean.reshape(*shape, -1), axis1=1, axis2=2)
        moments = plain.predicted_mean.reshape(shape), variance.clip(0)
        return Prediction(*(pd.DataFrame(part, labels, self._series_names) for part in moments))

    @property
    def _series_names(self) -> list[str]:
        names = self.model.endog_names
        return names if isinstance(names, list) else [names]

    def get_prediction(
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        information_set: str = "predicted",
        signal_only: bool = False,
        index: pd.Index | None = None,
        exog: Any = None,
        extend_model: bool | None = None,
        extend_kwargs: dict[str, Any] | None = None,
        **named: Any,
    ) -> Any:
        """Predictions within the record and beyond it, taking the parameters as known.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last step. By default, the record. A year or a month counts whole.
        dynamic : bool, int or date
            Use no data from this step on: from ``start`` if true, or so many steps after it.
        information_set : {"predicted", "filtered", "smoothed"}
            Use the data before each step, up to it, or all.
        signal_only : bool
            Leave the observation noise out of the variance.
        exog : optional
            The drivers on the steps after the record. The model's own name for them serves too.
        index : Index, optional
            Other labels for the rows.
        extend_model, extend_kwargs : optional
            Without effect, and a warning says so: the model always extends itself from ``exog``.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        model, exog = self.model, self._driver(exog, named)
        if named:
            raise TypeError(f"Unexpected argument {listing(named)}.")
        if extend_model or extend_kwargs:
            text = "extend_model and extend_kwargs have no effect: the model extends itself."
            warn(Notice(text, "no_effect"), UserWarning)
        check_choice("information_set", information_set, ("predicted", "filtered", "smoothed"))
        if information_set == "smoothed" and self.smoother_results is None:
            raise InputError("These results hold no smoothed states. Call smooth() or fit().")
        first, last = timeaxis.span(model._labels, start, end, model._grid)
        if dynamic is None or isinstance(dynamic, bool | np.bool_):
            dynamic = 0 if dynamic else None
        elif not isinstance(dynamic, int | np.integer):
            dynamic = timeaxis.position(model._labels, dynamic, "dynamic", model._grid) - first
        if dynamic is not None and (first + dynamic < 0 or information_set != "predicted"):
            raise InputError("dynamic needs information_set='predicted', and a step of the record.")
        if dynamic is not None and first + dynamic > min(last, self.nobs - 1):
            dynamic = None
        future = self._future(last, exog)
        model.update(self.params, includes_fixed=True)
        raw = self.filter_results.predict(first, last + 1, dynamic, **future)
        options = {"information_set": information_set, "signal_only": signal_only}
        labels = self._labels_of(first, last) if index is None else index
        return self._prediction_from(raw, labels, exog, **options)

    def _labels_of(self, first: int, last: int) -> pd.Index:
        return timeaxis.extended(self.model._labels, max(last + 1 - self.nobs, 0))[first : last + 1]

    def get_forecast(self, steps: Any = 1, exog: Any = None, **options: Any) -> Any:
        """Forecasts for the steps after the record.

        Parameters
        ----------
        steps : int or date
            How many steps, or the last one.
        exog : optional
            The drivers on those steps. The model's own name for them serves too.
        **options
            ``signal_only``, as in `get_prediction`.

        Returns
        -------
        Prediction
        """
        if not isinstance(steps, str | np.datetime64) and not hasattr(steps, "year"):
            check_count("steps", steps)
            steps = self.nobs + int(steps) - 1
        return self.get_prediction(self.nobs, steps, exog=exog, **options)

    def get_smoothed_decomposition(self, *args: Any, **kwargs: Any) -> Any:
        """The smoothed states by the values that they come from, as in statsmodels.

        Parameters
        ----------
        *args, **kwargs
            ``decomposition_of`` and ``state_index``, as in ``MLEResults``.

        Returns
        -------
        tuple of DataFrame
            The parts from the data, the two intercepts and the prior.
        """
        # statsmodels reads the model's own smoother, which holds whatever it ran last.
        self.model.smooth(self.params, includes_fixed=True, return_ssm=True)
        return super().get_smoothed_decomposition(*args, **kwargs)

    def _first_state(self, step: int) -> tuple[Array, Array]:
        """The mean and covariance of the state from which a simulation starts at this step."""
        return self.predicted_state[:, step], self.predicted_state_cov[:, :, step]

    def _simulated(self, steps: range, count: int, exog: Any, rng: np.random.Generator) -> Array:
        """Values by step, series and repetition."""
        future, start = self._future(steps[-1], exog), self._first_state(steps[0])
        return paths.simulate_paths(self.filter_results, future, start, steps, count, rng)

    def simulate(
        self,
        nsimulations: int | None = None,
        *,
        anchor: Any = "start",
        repetitions: int | None = None,
        exog: Any = None,
        rng: Seed = None,
        **options: Any,
    ) -> pd.DataFrame | pd.Series:
        """Simulate new values from the fitted model, on the scale of its response.

        Parameters
        ----------
        nsimulations : int, optional
            The number of steps, by default as many as the record has.
        anchor : {"start", "end"}, int or date
            A new record, a continuation of the one observed, or a branch from it at this step.
        repetitions : int, optional
            Simulate several records. Columns are then by series and repetition.
        exog : optional
            The drivers on steps after the record. The model's own name for them serves too.
        rng : int, Generator or None
            ``random_state`` is another name for it.

        Returns
        -------
        DataFrame or Series
        """
        model, exog = self.model, self._driver(exog, options)
        length = self.nobs if nsimulations is None else nsimulations
        count = 1 if repetitions is None else repetitions
        check_count("nsimulations", length)
        check_count("repetitions", count)
        anchor = {None: 0, "start": 0, "end": self.nobs}.get(anchor, anchor)
        first = timeaxis.position(model._labels, anchor, "anchor", model._grid)
        if not 0 <= first <= self.nobs:
            raise InputError("anchor must be 'start', 'end' or a step of the record.")
        stream, steps = generator(options.pop("random_state", rng)), range(first, first + length)
        values = self._simulated(steps, count, exog, stream, **options).reshape(length, -1)
        labels, names = self._labels_of(first, steps[-1]), self._series_names
        if repetitions is None:
            return squeezed(pd.DataFrame(values, labels, names))
        return pd.DataFrame(values, labels, pd.MultiIndex.from_product([names, range(count)]))

    # Inference

    @property
    def _kinds(self) -> Any:
        return self.model._kinds

    def _hessian(self, free: Array) -> Array:
        """Second derivatives of the log-likelihood in the parameters at positions ``free``."""

        def score(params: Array) -> Array:
            try:
                return self.model._value_and_score(params)[1]
            except (InputError, np.linalg.LinAlgError):
                return np.full(len(params), np.nan)

        hessian = self._hessian_from_score(score, free, self._hessian_step)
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
            return hessian_from_score(
                free_score, self.params[free], step * self.model._room(self.params)[free]
            )

    @property
    def _estimated(self) -> Array:
        """The positions of the parameters that are neither fixed nor on an edge."""
        held = {*self.fixed_params, *self.fit_report.at_boundary}
        estimated = np.array([name not in held for name in self.model.param_names])
        return np.flatnonzero(estimated & (self.model._room(self.params) > 0))

    def _inverse(self, hessian: Callable[[Array], Array]) -> Array:
        """The covariance from a function that gives the Hessian in some parameters."""
        covariance, free = np.full((len(self.params),) * 2, np.nan), self._estimated
        if free.size:
            covariance[np.ix_(free, free)] = covariance_from_hessian(hessian(free))
        return covariance

    def _information(self, kind: str) -> Array:
        information = getattr(self.model, f"{kind}_information_matrix")
        total = self.nobs * information(self.params, includes_fixed=True)
        self.model.update(self.params, includes_fixed=True)
        return total

    def _sandwich(self, bread: Array) -> Array:
        known = np.ix_(*[np.isfinite(np.diag(bread))] * 2)
        covariance = np.full(bread.shape, np.nan)
        covariance[known] = bread[known] @ self._information("opg")[known] @ bread[known]
        return covariance

    @cached_property
    def cov_params_default(self) -> Array:
        """The inverse of the observed information; NaN for fixed and boundary parameters."""
        if self.cov_type == "none":
            return np.full((len(self.params),) * 2, np.nan)
        return self._inverse(self._hessian)

    @cached_property
    def cov_params_approx(self) -> Array:
        """The covariance from the Hessian, whatever ``cov_type`` is."""
        own = self.cov_type == "approx"
        return self.cov_params_default if own else self._inverse(self._hessian)

    @cached_property
    def cov_params_oim(self) -> Array:
        """The covariance from the first derivatives of the one-step errors and their variances."""
        return self._inverse(lambda free: -self._information("observed")[np.ix_(free, free)])

    @cached_property
    def cov_params_opg(self) -> Array:
        """The covariance from the outer product of each time step's score."""
        return self._inverse(lambda free: -self._information("opg")[np.ix_(free, free)])

    @cached_property
    def cov_params_robust_oim(self) -> Array:
        """The sandwich of `cov_params_oim`, which allows for errors that are not normal."""
        return self._sandwich(self.cov_params_oim)

    @cached_property
    def cov_params_robust_approx(self) -> Array:
        """The sandwich of the Hessian's inverse."""
        return self._sandwich(self._inverse(self._hessian))

    @property
    def cov_params_robust(self) -> Array:
        """Another name for `cov_params_robust_oim`."""
        return self.cov_params_robust_oim

    wald_test_terms = t_test_pairwise = unavailable(
        "Call wald_test() or t_test(), with the parameters' names or a matrix of contrasts."
    )

    def info_criteria(self, criteria: str, method: str = "standard") -> float:
        """``aic``, ``bic`` or ``hqic`` by name. Lütkepohl's forms need a model without noise.

        Parameters
        ----------
        criteria : {"aic", "bic", "hqic"}
        method : {"standard", "lutkepohl"}

        Returns
        -------
        float
        """
        if method.lower() == "lutkepohl" and self.filter_results.obs_cov.any():
            text = f"That form ignores the noise. Call info_criteria({criteria!r})."
            if self.filter_results.state_cov.shape[2] > 1:
                raise NotImplementedError(text)
            warn(Notice(text, "ignores_noise"), UserWarning)
        return super().info_criteria(criteria, method)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """As in statsmodels, but a NaN standard error spoils only the contrasts that involve it.

        Parameters
        ----------
        r_matrix, column, scale, cov_p, other : optional
            As in statsmodels. Without them, the covariance of all the parameters.

        Returns
        -------
        DataFrame or ndarray
        """
        if r_matrix is None or cov_p is not None:
            return super().cov_params(r_matrix, column, scale, cov_p, other)
        known = super().cov_params(
            r_matrix, column, scale, np.nan_to_num(self.cov_params_default), other
        )
        sides = (r_matrix, r_matrix if other is None else other)
        left, right = (np.abs(side) @ np.isnan(self.bse) > 0 for side in sides)
        return np.where(np.logical_or.outer(left, right), np.nan, known)

    def conf_int(self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald") -> Array:
        """Intervals for the parameters, which stay inside their ranges.

        Parameters
        ----------
        alpha : float
            Each interval holds its parameter with probability 1 - alpha.
        cols : list of str or int, optional
            Only these parameters, by name or position.
        method : {"wald", "profile"}
            "wald" uses the standard errors: variances on the log scale, correlations on Fisher's.
            "profile" takes every value that the likelihood (with the prior, where there is one)
            does not reject once the other parameters are fitted again. It is slower, holds better
            in short records, and also serves a parameter on the edge of its range.

        Returns
        -------
        DataFrame
            Lower bounds in column 0 and upper in column 1; NaN for a fixed parameter.
        """
        check_fraction("alpha", alpha)
        check_choice("method", method, ("wald", "profile"))
        chosen = self._positions(cols)
        if method == "profile":
            if self.fit_report.method == _CARRIED:
                raise InputError("Profile intervals need this record's own fit: pass refit=True.")
            with single_threaded():
                return profile_intervals(self, self._profile_reach(alpha), chosen)
        return self._wald_intervals(alpha)[chosen]

    def _positions(self, cols: Any) -> list[int]:
        names = self.model.param_names
        cols = names if cols is None else [cols] if np.ndim(cols) == 0 else cols
        for col in cols:
            if col not in range(-len(names), len(names)):
                check_choice("cols", col, names)
        return [names.index(col) if col in names else int(col) % len(names) for col in cols]

    def _wald_intervals(self, alpha: float) -> Array:
        reach = self.bse * stats.norm.isf(alpha / 2)
        return parameters.wald_intervals(self._kinds, self.params, reach)

    def _profile_reach(self, alpha: float) -> Array:
        """For each parameter, the root of twice the fall in log-likelihood at its bounds."""
        return np.full(len(self.params), stats.norm.isf(alpha / 2))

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
        return pd.DataFrame(scaled, self.model._labels, self._series_names)

    def _residual_series(self) -> list[pd.Series]:
        """The series that the tests and `plot_diagnostics` look at."""
        return [column for _, column in self.standardized_residuals.items()]

    def test_normality(self, method: str | None = None) -> Array:
        """Jarque-Bera statistic, p-value, skew and kurtosis: one row for each series.

        Parameters
        ----------
        method : {"jarquebera"}, optional

        Returns
        -------
        ndarray
        """
        check_choice("method", method, (None, "jarquebera"))
        return np.array([diagnostics.jarque_bera(s.to_numpy()) for s in self._residual_series()])

    def test_heteroskedasticity(
        self, method: str | None = None, alternative: str = "two-sided", use_f: bool = True
    ) -> Array:
        """Variance of the last third of the residuals over the first third's, with a p-value.

        Parameters
        ----------
        method : {"breakvar"}, optional
        alternative : {"two-sided", "increasing", "decreasing"}
        use_f : bool
            Take the p-value from the F distribution, or else from χ².

        Returns
        -------
        ndarray
            One row for each series.
        """
        check_choice("method", method, (None, "breakvar"))
        series = self._residual_series()
        return np.array(
            [diagnostics.variance_break(s.to_numpy(), alternative, use_f) for s in series]
        )

    def test_serial_correlation(
        self, method: str | None = None, df_adjust: bool = False, lags: Any = None
    ) -> Array:
        """Ljung-Box statistics and p-values, with shape (series, 2, lags).

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, optional
        df_adjust : bool
            Allow for the parameters that were estimated.
        lags : int or list of int, optional
            The longest lag, or the lags to give. By default up to 10.

        Returns
        -------
        ndarray
        """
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
        """Four residual plots for one series, given by position or name.

        Parameters
        ----------
        variable : int or str
        lags : int
            The longest lag of the correlogram.
        fig : Figure, optional
            An empty figure to draw on.
        figsize : tuple, optional

        Returns
        -------
        Figure
        """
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
        first, last = (str(self.model._labels[end]).split(" ")[0] for end in (0, -1))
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
            notes.append(
                Notice("The fit did not converge: do not rely on these estimates.", "not_converged")
            )
        if report.at_boundary:
            notes.append(
                Notice(
                    "At the edge of its range, or without effect because another parameter is, and "
                    f"so given no standard error: {', '.join(report.at_boundary)}.",
                    "at_boundary",
                )
            )
        return [*notes, *report.notes]

    def notices(self) -> pd.DataFrame:
        """The summary's notes on the data and the fit, as data.

        Returns
        -------
        DataFrame
            A row for each notice: its ``code``, the ``constituent`` and ``periods`` that it is
            about, if any, and its ``text``. Codes stay from release to release; texts may not.
        """
        return notice_table(self._notes())

    def _key(self) -> list[str]:
        """Notes that explain the summary's own tables."""
        return []

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates with intervals, residual diagnostics, and notes on the data and the fit.

        Parameters
        ----------
        alpha : float
            The intervals hold their parameters with probability 1 - alpha.

        Returns
        -------
        Summary
        """
        tables = {**self._tables(alpha), "Residual diagnostics": self._diagnostic_table()}
        title = f"{type(self.model).__name__} results"
        return build_summary(title, self._facts(), tables, [*self._notes(), *self._key()])


def estimate_columns(alpha: float) -> list[str]:
    """Headings for a table of estimates, standard errors and interval bounds."""
    return ["coef", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


class EnvResultsWrapper(compat.Wrapper):
    """Puts pandas labels on results. It serves every model."""

    def __reduce__(self) -> tuple[Any, ...]:
        return compat.unwrapped(self).__reduce__()

    def conf_int(self, alpha: float = 0.05, cols: Any = None, **options: Any) -> pd.DataFrame:
        results, names = compat.unwrapped(self), np.array(self.model.param_names)
        if cols is not None:
            options["cols"] = cols
        return pd.DataFrame(results.conf_int(alpha, **options), names[results._positions(cols)])

    conf_int.__doc__ = EnvResults.conf_int.__doc__

    def forecast(self, *args: Any, **kwargs: Any) -> Any:
        """The mean of `get_forecast`.

        Parameters
        ----------
        *args, **kwargs
            Those of `get_forecast`.

        Returns
        -------
        DataFrame or Series
        """
        return compat.unwrapped(self).get_forecast(*args, **kwargs).predicted_mean

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        """The mean of `get_prediction`.

        Parameters
        ----------
        *args, **kwargs
            Those of `get_prediction`.

        Returns
        -------
        DataFrame or Series
        """
        return compat.unwrapped(self).get_prediction(*args, **kwargs).predicted_mean
