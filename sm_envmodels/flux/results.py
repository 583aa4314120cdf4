"""`FluxResults`: a fitted `FluxModel`. Most of its methods stand in `questions/`, by subject."""

import os
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import unavailable
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.results import EnvResults
from sm_envmodels.base.rng import Seed
from sm_envmodels.flux.answers.prediction import LogPrediction
from sm_envmodels.flux.answers.scenarios import warn_of_new_pairs
from sm_envmodels.flux.checks import residuals
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.plots import answers as answer_plots
from sm_envmodels.flux.plots import fit as fit_plots
from sm_envmodels.flux.questions import loads as of_loads
from sm_envmodels.flux.questions import predictions, standards, trends
from sm_envmodels.flux.questions import summary as of_summary
from sm_envmodels.flux.questions.fit import Fit


class FluxResults(EnvResults):
    """A fitted `FluxModel`.

    Concentrations are in mg/L, or in their own unit where that is no mass. The methods shared with
    statsmodels (``fittedvalues``, ``get_prediction``, ``get_forecast``, ``simulate``) give logs.
    """

    _hessian_step = 1e-3

    def __init__(self, model: Any, params: Array, results: Any, **options: Any) -> None:
        if results.conserve_memory:
            # The filter runs on the sample days alone, so there is little memory to save.
            results = model.ssm.filter(conserve_memory=0)
        super().__init__(model, params, results, **options)
        self._posteriors = model._posteriors(params)
        with single_threaded():
            parts = [
                FittedComponent.settled(component, own, posterior, self._held())
                for (component, own), posterior in zip(
                    model._split(params), self._posteriors, strict=True
                )
            ]
        self._fit = Fit(model._record, parts, model._edition, model._arguments)
        precisions = [part.system.prior_precision for part in parts]
        self.k_diffuse_states = int(sum((precision == 0).sum() for precision in precisions))
        self.df_model += self.k_diffuse_states
        self.df_resid -= self.k_diffuse_states
        if parts[0].scale.power and results.forecasts is not None:
            moments = residuals.one_step_moments(model, results, self._posteriors)
            logs = LogPrediction(*moments, model._scales)
            self.forecasts = logs._mean.to_numpy().T
            self.forecasts_error = model.endog.T - self.forecasts
            self.forecasts_error_cov = (
                logs._variance.to_numpy().T * np.eye(model.k_endog)[..., None]
            )

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, with the coefficients integrated out."""
        return sum(posterior.loglike for posterior in self._posteriors)

    @cached_property
    def llf_obs(self) -> Array:
        """Each sample day's part of `llf`."""
        return self.model.loglikeobs(self.params, includes_fixed=True)

    loads = of_loads.loads
    load_draws = of_loads.load_draws
    daily = of_loads.daily
    plan_sampling = of_loads.plan_sampling

    exceedance = standards.exceedance
    concentrations = standards.concentrations
    load_duration = standards.load_duration

    flow_normalized = trends.flow_normalized
    trend = trends.trend
    trend_breakdown = trends.trend_breakdown
    steps = trends.steps

    get_prediction = predictions.get_prediction  # type: ignore[assignment]
    get_forecast = predictions.get_forecast  # type: ignore[assignment]
    simulate = predictions.simulate  # type: ignore[assignment]

    coefficients = of_summary.coefficients
    loo_residuals = of_summary.loo_residuals
    load_bias = of_summary.load_bias
    notices = of_summary.notices

    plot_rating = fit_plots.plot_rating
    plot_fit = fit_plots.plot_fit
    plot_coefficients = fit_plots.plot_coefficients
    plot_effects = fit_plots.plot_effects
    plot_loads = answer_plots.plot_loads
    plot_cv = answer_plots.plot_cv
    plot_trend = answer_plots.plot_trend
    plot_trend_breakdown = answer_plots.plot_trend_breakdown
    plot_load_duration = answer_plots.plot_load_duration
    plot_sampling_plan = answer_plots.plot_sampling_plan
    get_smoothed_decomposition = unavailable("Call plot_effects() or plot_coefficients().")

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "River loads",
        trend: tuple[int, int] | None = None,
        **options: Any,
    ) -> None:
        """Write one self-contained HTML page: the answer, checks, tables and plots.

        Parameters
        ----------
        path : str or path
        title : str
        trend : pair, optional
            The ``start`` and ``end`` of `trend`; by default the first and last whole years with
            samples.
        **options
            Those of `loads` and `trend`, such as ``period``, ``months`` and ``target``. ``rng``
            must be a whole number. ``plan`` adds sampling plans: True, or a dict with any of
            `plan_sampling`'s ``routine``, ``storm``, ``precision``, ``storm_cost``,
            ``composites`` and ``composite_cost``. ``threshold``, ``below`` and ``allowed`` add a
            standard as in `exceedance`, ``statistic`` adds `concentrations`, and
            ``scenario_flow`` the loads under other flows. ``compare=True`` adds `compare_methods`,
            with its options in the dict ``method_options``.

        Returns
        -------
        None
        """
        # The page depends on this family. Looking it up on use keeps the imports one-way.
        page = import_module("sm_envmodels.report.page")
        page.write_report(self, path, title, trend=trend, **options)

    def compare_methods(
        self,
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        draws: int = 1000,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        methods: str | Sequence[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The loads of the agencies' methods beside this model's, and each one's error here.

        A method that cannot run gives its reason, and does not stop the others.

        Parameters
        ----------
        period, units, alpha, draws, rng, start_month, months
            As in `loads`.
        methods : str or sequence of str, optional
            Some of the methods of `conventional_loads`; by default, all.
        **options
            Their options, such as ``min_samples=60``, ``model=9`` or ``nondetects="zero"``.

        Returns
        -------
        DataFrame
            A row for each ``constituent``, ``period`` and ``method``, with the columns of
            `conventional_loads` and each method's own ``caution``. This model comes first, under
            the name of its spec. ``ratio`` is the load over this model's, and ``outside`` flags a
            load beyond this model's interval.
            Each method also predicts ``n_left_out`` samples, each from the other days' samples.
            ``error_percent`` is the sum of the absolute errors of those samples' loads, and
            ``bias_percent`` the sum of the errors, both in percent of the sum of the loads.
        """
        own = self.loads(
            period, units, alpha, draws, rng, start_month=start_month, months=months, details=True
        )
        # Those methods depend on this family. Looking them up on use keeps the imports one-way.
        compare = import_module("sm_envmodels.conventional.compare")
        asked = period, units, alpha, start_month, months
        return compare.comparison(self, own, *asked, options, methods)

    def apply(self, *data: Any, **options: Any) -> Any:
        """Results for another record of the same series, in the same units.

        New flow alone is paired with the old samples, as after a corrected rating, with a warning.
        For the fitted river under other flows, call ``loads(flow=...)``.

        Parameters
        ----------
        *data, refit, fit_kwargs
            As in `append`. Data that are left out stay as they are.

        Returns
        -------
        results
        """
        results = super().apply(*data, **options)
        if "samples" not in self._new_data(data, options)[0]:
            warn_of_new_pairs(self._fit.record, results._fit.record)
        return results

    def _new_data(self, data: Any, options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """``append`` and ``apply`` also take ``sensor``, by name."""
        sensor = options.pop("sensor", None)
        new, how = super()._new_data(data, options)
        return new | ({} if sensor is None else {"sensor": sensor}), how

    @cached_property
    def standardized_residuals(self) -> pd.DataFrame:
        """One-step errors over their standard deviations, on the sample days.

        A non-detect's is one fixed random draw from below its limit.
        """
        return residuals.one_step_residuals(self.model, self.filter_results, self._posteriors)

    def _residual_series(self) -> list[pd.Series]:
        # A lag is then one sample of the constituent, whatever the days between.
        return [
            self.standardized_residuals[name].dropna() for name in self._fit.record.constituents
        ]

    @cached_property
    def cov_params_default(self) -> Array:
        """The parameters' covariance: for the adaptive spec, that of their posterior."""
        if not self._fit.bayesian or self.cov_type == "none":
            return super().cov_params_default
        stretch = np.where([kind.scale == "log" for kind in self.model._kinds], self.params, 1)
        stretch[[name in self.fixed_params for name in self.model.param_names]] = np.nan
        with single_threaded():
            free = block_diag(*(part.free_root @ part.free_root.T for part in self._fit.parts))
        return free * np.outer(stretch, stretch)

    def _hessian(self, free: Array) -> Array:
        def score(params: Array) -> Array:
            own = zip(self._posteriors, self.model._split(params), strict=True)
            return np.concatenate([c.score(p, near) for near, (c, p) in own])

        try:
            return self._hessian_from_score(score, free, self._hessian_step)
        except np.linalg.LinAlgError:
            # The estimates are on the edge of the models that exist, as with duplicated series.
            return np.full((len(free), len(free)), np.nan)

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "Model": f"FluxModel ({self.model.spec})",
            "Sample days": int(self._fit.record.sampled.any(axis=1).sum()),
            "Days of flow": int(self._fit.record.flow.count()),
        }

    _tables = of_summary.tables

    def _notes(self) -> list[str]:
        return [*super()._notes(), *of_summary.fit_notes(self._fit)]

    def _key(self) -> list[str]:
        return of_summary.key(self._fit)
