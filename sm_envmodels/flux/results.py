"""`FluxResults`: loads, daily values and diagnostics of a fitted `FluxModel`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.linalg import block_diag
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    check_positive,
    listing,
    unavailable,
    warn,
)
from sm_envmodels.base.notices import Notice, WarningLog, notice_table
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.prediction import Prediction, squeezed
from sm_envmodels.base.records import censored_words
from sm_envmodels.base.results import EnvResults, estimate_columns
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.base.units import check_runoff
from sm_envmodels.flux.answers import (
    breakdown,
    loads,
    planning,
    prediction,
    scenarios,
    standards,
    steps,
    trends,
)
from sm_envmodels.flux.checks import cautions
from sm_envmodels.flux.checks import residuals as checks
from sm_envmodels.flux.checks.seasons import unsampled_seasons
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.grid import Grid
from sm_envmodels.flux.plots import answers as question_plots
from sm_envmodels.flux.plots import fit as plots
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

#: One number for all constituents, or some of theirs by name.
PerConstituent = float | Mapping[str, float]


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
        self._record: Record = model._record
        self._posteriors = model._posteriors(params)
        with single_threaded():
            self._parts = [
                FittedComponent.settled(component, own, posterior, self._held())
                for (component, own), posterior in zip(
                    model._split(params), self._posteriors, strict=True
                )
            ]
        self._bayesian = self._parts[0].spec.inference.bayesian
        precisions = [part.system.prior_precision for part in self._parts]
        self.k_diffuse_states = int(sum((precision == 0).sum() for precision in precisions))
        self.df_model += self.k_diffuse_states
        self.df_resid -= self.k_diffuse_states
        if self._parts[0].scale.power and results.forecasts is not None:
            moments = checks.one_step_moments(model, results, self._posteriors)
            logs = prediction.LogPrediction(*moments, model._scales)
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

    @cached_property
    def _concentration(self) -> Array:
        return self._record.stacked([part.concentration for part in self._parts])

    @cached_property
    def _implausible(self) -> list[Notice]:
        return cautions.runaway(self._record, self._parts, self._concentration)

    @cached_property
    def _events(self) -> list[Notice]:
        return cautions.events(self._record, self._parts)

    @cached_property
    def _converted(self) -> Record:
        """The record for pictures, with its samples on the scale of the latest method."""
        if not len(self._record.method_changes):
            return self._record
        samples: dict[str, Any] = {}
        for part in self._parts:
            own, logs = part.sampling.samples, np.log(part.sample_conversion)
            own = replace(own, lower=own.lower + logs, upper=own.upper + logs)
            samples |= {k: own[part.sampling.series == i] for i, k in enumerate(part.spec.series)}
        return replace(self._record, samples={k: samples[k] for k in self._record.samples})

    @cached_property
    def _floods(self) -> list[tuple[Notice, bool]]:
        return cautions.floods(self._record, self._parts)

    def _warn_if_implausible(self, years: Periods | None = None) -> None:
        events = cautions.events(self._record, self._parts, years)
        wild = cautions.wild_samples(self._record, self._parts, years)
        for message in (*self._implausible, *wild, *events):
            warn(message, ModelWarning)

    def _warn_of_guesses(self, months: Any, years: Periods | None = None) -> None:
        self._warn_if_implausible(years)
        for message in unsampled_seasons(self._record, months):
            warn(message)

    # Loads

    def loads(
        self,
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        draws: int = 1000,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        area: float | None = None,
        details: bool = False,
        target: PerConstituent | None = None,
        engine: str = "fast",
        flow: pd.Series | None = None,
        exog: pd.DataFrame | pd.Series | None = None,
    ) -> pd.DataFrame:
        """Each period's load, with a standard error and an interval.

        The estimate is the sum of `daily`'s loads, so months add up to years and it does not
        depend on ``rng``. Its uncertainty comes from conditional simulation in antithetic pairs.

        Parameters
        ----------
        period : {"year", "water_year", "month", "mean_year", "mean_water_year"}
            A water year is named by the calendar year in which it ends. A mean is one row, over
            the ``years`` that are complete.
        units : {"kg", "t", "lb"}
            For masses. Another load, such as a count, adds a column with its ``units``.
        alpha : float
            The interval holds the load with probability 1 - alpha.
        draws : int
            How many simulated records the interval rests on.
        rng : int, Generator or None
            The default seed makes calls repeatable.
        start_month : int
            The first month of the water year.
        months : sequence of int, optional
            Only these months. An unbroken run such as ``[11, 12, 1, 2]`` is never split between
            years, and is named by the year in which it ends.
        area : float, optional
            The catchment in km². Adds ``yield``, ``yield_lower`` and ``yield_upper``, per km².
        details : bool
            Adds the flow-weighted mean ``concentration`` with its bounds; ``extrapolated``, the
            share of the load carried on days with more flow than any sampled day; and ``caution``,
            the reasons not to trust the load, if there are any. Those always give a warning.
        target : float or dict, optional
            A load in ``units``, for all constituents or by name. Adds ``prob_target``, the
            probability that a complete period's load was no higher.
        engine : {"fast", "statsmodels"}
            Under the paper's specs, "statsmodels" draws through its simulation smoother, slowly.
        flow : Series, optional
            A scenario: the fitted river under these flows, dated within the record or after it.
            No sample then counts as that day's value. Adds ``extrapolated``.
        exog : DataFrame or Series, optional
            The scenario's covariates; within the record, by default, its own.

        Returns
        -------
        DataFrame
            ``constituent, period, load, se, lower, upper, cv, n_samples, days, complete``. Where
            ``complete`` is false, the load is that of the ``days`` that have flow, and no more.
        """
        record, parts = self._under(flow, exog)
        record.factors(units)
        check_fraction("alpha", alpha)
        if area is not None:
            check_positive("area", area)
            check_runoff(record.flow, area)
        periods = Periods.of(record.flow, period, start_month, months)
        drawn = loads.load_draws(record, parts, periods, draws, rng, engine)
        options = {"units": units, "alpha": alpha, "area": area, "details": details}
        return self._load_table(
            period, start_month, periods, drawn, (record, parts), **options, target=target
        )[0]

    def _under(self, flow: Any, exog: Any) -> tuple[Record, list[FittedComponent]]:
        if flow is None and exog is None:
            return self._record, self._parts
        how = self.model._arguments["max_gap"], self.model._edition.cells
        with single_threaded():
            return scenarios.scenario(self._record, self._parts, flow, exog, *how)

    def _load_table(
        self,
        period: str,
        start_month: int,
        periods: Periods,
        drawn: Array,
        river: tuple[Record, list[FittedComponent]] | None = None,
        **options: Any,
    ) -> tuple[pd.DataFrame, dict[Notice, Array]]:
        """The table of `loads` from its draws, with its warnings; and the flags of its cautions."""
        record, parts = river or (self._record, self._parts)
        concentration = record.stacked([part.concentration for part in parts])
        highest = None if record is self._record else self._record.highest_flow
        flags = cautions.reasons(
            record, parts, concentration, drawn, periods, (self._record, self._parts)
        )
        water_years = (
            Periods(self._record.flow.index, "water_year", start_month)
            if "water_year" in period
            else None
        )
        self._warn_of_guesses(periods.months, water_years)
        floods = [notice for notice, few in self._floods if few]
        for message in (*floods, *cautions.messages(record, periods.labels, flags)):
            warn(message, ModelWarning)
        options |= {"period": period, "caution": cautions.column(flags), "highest": highest}
        return loads.load_table(record, concentration, drawn, periods, **options), flags

    def load_draws(
        self,
        period: str = "year",
        units: str = "kg",
        draws: int = 1000,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        engine: str = "fast",
        flow: pd.Series | None = None,
        exog: pd.DataFrame | pd.Series | None = None,
    ) -> pd.DataFrame:
        """The draws behind `loads`. Their sums and differences give intervals for any periods.

        Two fits that are drawn with one seed are not independent: see `combine_loads`.

        Parameters
        ----------
        period, units, draws, rng, start_month, months, engine, flow, exog
            As in `loads`.

        Returns
        -------
        DataFrame
            A row for each draw, and columns by constituent and period.
        """
        record, parts = self._under(flow, exog)
        factor, periods = (
            record.factors(units),
            Periods.of(record.flow, period, start_month, months),
        )
        self._warn_of_guesses(months)
        values = loads.load_draws(record, parts, periods, draws, rng, engine) * factor[:, None]
        columns = pd.MultiIndex.from_product(
            [record.constituents, periods.labels], names=["constituent", "period"]
        )
        return pd.DataFrame(values.T.reshape(draws, -1), columns=columns).rename_axis("draw")

    def daily(self, units: str = "kg", alpha: float = 0.05) -> pd.DataFrame:
        """Each day's concentration and load, with bounds.

        A sampled day keeps its measured value. Any other day of zero flow has no concentration,
        and a load of zero. Days in a long gap in flow have neither.

        Parameters
        ----------
        units, alpha
            As in `loads`.

        Returns
        -------
        DataFrame
            ``constituent, date, flow``; ``concentration`` and ``load``, each with ``_lower`` and
            ``_upper`` bounds; and the flags ``sampled``, ``censored`` and ``flow_filled``.
        """
        check_fraction("alpha", alpha)
        self._warn_if_implausible()
        bounded = {
            "": self._concentration,
            "_lower": self._record.stacked([part.quantile(alpha / 2) for part in self._parts]),
            "_upper": self._record.stacked([part.quantile(1 - alpha / 2) for part in self._parts]),
        }
        return loads.daily_table(self._record, bounded, units)

    exceedance = standards.exceedance
    concentrations = standards.concentrations
    load_duration = standards.load_duration

    # Trends

    def _question(
        self, periods: Periods, flow_window: Any, include_exog: Any, draws: int, rng: Seed
    ) -> trends.Question:
        if self.model.spec in ("regression", "local_level"):
            raise InputError(
                f"spec={self.model.spec!r} cannot tell a trend from the effect of flow. "
                "Use spec='adaptive'."
            )
        included = trends.included_covariates(self._record, include_exog)
        self._warn_of_guesses(periods.months)
        return trends.Question(periods, flow_window, included, draws, rng)

    def flow_normalized(
        self,
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        draws: int = 1000,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        flow_window: int | str | None = None,
        include_exog: bool | str | Sequence[str] = False,
        target: PerConstituent | None = None,
    ) -> pd.DataFrame:
        """Each period's load and concentration, averaged over the flows of all the record's years.

        What is left is the change in the river, apart from wet and dry years.

        Parameters
        ----------
        period : {"year", "water_year", "month"}
        units, alpha, draws, rng, start_month, months, target
            As in `loads`.
        flow_window : int or date, optional
            Average over the flows of only this many years on each side, so that a lasting change
            in flow counts (Choquette et al. 2019). Zero takes all years, as in EGRET. A date, such
            as a dam's, parts the flows before it from those after.
        include_exog : bool, str or sequence of str
            The covariates whose own change counts. The others are averaged over the years like
            flow, which holds them fixed, with a warning if that hides much of the change.

        Returns
        -------
        DataFrame
            ``constituent, period, load, se, lower, upper``; the mean ``concentration`` of the days
            that flow, with ``concentration_lower`` and ``concentration_upper``; ``n_samples, days,
            complete``. With covariates, ``held_fixed`` says what was averaged out.
        """
        check_fraction("alpha", alpha)
        periods = Periods(self._record.flow.index, period, start_month, months)
        question = self._question(periods, flow_window, include_exog, draws, rng)
        return trends.normalized_table(self._record, self._parts, question, units, alpha, target)

    def trend(
        self,
        start: int | tuple[int, int],
        end: int | tuple[int, int],
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        draws: int = 1000,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        flow_window: int | str | None = None,
        include_exog: bool | str | Sequence[str] = False,
        reduction: PerConstituent | None = None,
    ) -> pd.DataFrame:
        """The change in flow-normalized load and concentration from one year to a later one.

        Parameters
        ----------
        start, end : int or (int, int)
            A year that lies wholly in the flow record, or the first and last of several to average.
        period : {"year", "water_year"}
        units, alpha, draws, rng, start_month, months
            As in `loads`.
        flow_window, include_exog
            As in `flow_normalized`. A window adds ``chemistry_change``, the change had flow been
            stationary, and ``flow_change``, the rest; each also in percent, and with bounds.
        reduction : float or dict, optional
            A wanted fall in percent, for all constituents or by name. Adds ``prob_target``, the
            probability that the fall was at least that large.

        Returns
        -------
        DataFrame
            A row for each ``constituent`` and ``quantity`` (load for a year of 365.25 days, and
            concentration): its ``units``, the years ``start`` and ``end``, the values ``before``
            and ``after``, the ``change`` and the ``percent`` change, each with ``_lower`` and
            ``_upper`` bounds, and ``prob_fall``, the probability that it fell.
        """
        check_choice("period", period, ("year", "water_year"))
        check_fraction("alpha", alpha)
        periods = Periods(self._record.flow.index, period, start_month, months)
        question = self._question(periods, flow_window, include_exog, draws, rng)
        return trends.trend_table(
            self._record, self._parts, question, (start, end), units, alpha, reduction
        )

    trend_breakdown = breakdown.trend_breakdown

    def steps(self, alpha: float = 0.05, draws: int = 1000, rng: Seed = 0) -> pd.DataFrame:
        """The step at each of the model's ``breaks`` and ``method_changes``, apart from any trend.

        Parameters
        ----------
        alpha, draws, rng
            As in `loads`.

        Returns
        -------
        DataFrame
            A row for each ``constituent``, ``date`` and ``quantity``: the mean concentration at
            "low flow" (the lowest quarter of days) and at "high flow" (the highest tenth), and the
            "load". It has the ``percent`` change with its bounds, and ``prob_fall``. With
            ``method_changes``, its ``cause`` is the "river" or the "method".
        """
        self._warn_if_implausible()
        return steps.step_table(self._record, self._parts, alpha, draws, rng)

    def plan_sampling(
        self,
        routine: int | Sequence[int] = (6, 12, 26, 52),
        storm: int | Sequence[int] = (0, 4, 8, 16),
        *,
        period: str = "year",
        start_month: int = 10,
        months: Sequence[int] | None = None,
        precision: float | None = None,
        storm_cost: float = 1.0,
        draws: int = 200,
        rng: Seed = 0,
        composites: int | Sequence[int] = (),
        composite_cost: float = 1.0,
    ) -> pd.DataFrame:
        """The expected error of a year's load, for each number of routine and storm samples.

        A plan is taken to run for as many years as the record has, on rivers drawn from the fit.

        Parameters
        ----------
        routine : int or sequence of int
            Samples a year, spread evenly over the year or over ``months``.
        storm : int or sequence of int
            Further samples a year, on days among the fifth with the highest flow.
        period : {"year", "water_year"}
        start_month, months, draws, rng
            As in `loads`.
        precision : float, optional
            A wanted ``error_percent``. Adds the flags ``cheapest``, for each constituent's cheapest
            plan that reaches it, and ``cheapest_for_all``.
        storm_cost : float
            The cost of a storm sample, where a routine one costs 1.
        composites : int or sequence of int
            Adds a plan for each of these numbers of bottles a year, filled one after another by an
            autosampler in proportion to flow, with no other sample; and the column ``composites``.
        composite_cost : float
            The cost of such a bottle.

        Returns
        -------
        DataFrame
            ``constituent, routine, storm, cost``; ``error_percent``, the mean absolute percentage
            error; and ``error_percent_90``, which nine years in ten stay within.
        """
        check_choice("period", period, ("year", "water_year"))
        periods = Periods(self._record.flow.index, period, start_month, months)
        self._warn_of_guesses(months)
        counts, costs = (routine, storm, composites), (storm_cost, composite_cost)
        rules = self.model._edition.cells if self.model.spec == "adaptive" else None
        return planning.plan_table(
            self._record, self._parts, periods, counts, costs, precision, draws, rng, rules
        )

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
            ``scenario_flow`` the loads under other flows.

        Returns
        -------
        None
        """
        # The page depends on this family. Looking it up on use keeps the imports one-way.
        page = import_module("sm_envmodels.report.page")
        page.write_report(self, path, title, trend=trend, **options)

    plot_rating = plots.plot_rating
    plot_loads = plots.plot_loads
    plot_coefficients = plots.plot_coefficients
    plot_effects = plots.plot_effects
    plot_trend = plots.plot_trend
    plot_sampling_plan = plots.plot_sampling_plan
    plot_load_duration = question_plots.plot_load_duration
    plot_trend_breakdown = question_plots.plot_trend_breakdown
    plot_cv = plots.plot_cv
    plot_fit = plots.plot_fit
    get_smoothed_decomposition = unavailable("Call plot_effects() or plot_coefficients().")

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
            scenarios.warn_of_new_pairs(self._record, results._record)
        return results

    def _new_data(self, data: Any, options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """``append`` and ``apply`` also take ``sensor``, by name."""
        sensor = options.pop("sensor", None)
        new, how = super()._new_data(data, options)
        return new | ({} if sensor is None else {"sensor": sensor}), how

    # Checks

    def loo_residuals(self) -> pd.DataFrame:
        """Each sample beside its prediction from all the other values, at the same parameters.

        Returns
        -------
        DataFrame
            ``observed`` (the limit, if ``censored``) and ``predicted`` are concentrations.
            ``residual`` is on the log scale, and ``standardized`` should be standard normal. For a
            non-detect those two are one fixed random draw from below its limit.
        """
        return checks.leave_one_out(self._record, self._parts)

    def load_bias(self) -> pd.Series:
        """The percent by which leave-one-out predictions overstate the sampled days' load.

        Returns
        -------
        Series
            By constituent.
        """
        return checks.load_bias(self._record, self._parts)

    @cached_property
    def standardized_residuals(self) -> pd.DataFrame:
        """One-step errors over their standard deviations, on the sample days.

        A non-detect's is one fixed random draw from below its limit.
        """
        return checks.one_step_residuals(self.model, self.filter_results, self._posteriors)

    def _residual_series(self) -> list[pd.Series]:
        # A lag is then one sample of the constituent, whatever the days between.
        return [self.standardized_residuals[name].dropna() for name in self._record.constituents]

    # Prediction and simulation

    def get_prediction(  # type: ignore[override]
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        information_set: str = "predicted",
        signal_only: bool = False,
    ) -> Prediction:
        """Predictions of log concentration on the sample days, each from the samples before it.

        For the days between samples call `daily`; for later days, `get_forecast`.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last sample day. A year or a month counts whole.
        dynamic : bool, int or date
            Update on no sample from this one on: from ``start`` if true, or so many after it.
        information_set : {"predicted"}
        signal_only : {False}

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        if information_set != "predicted" or signal_only:
            raise NotImplementedError(
                "These predict each sample. Call daily() for smoothed values."
            )
        model, record, filtered = self.model, self._record, self.filter_results
        rows = prediction.sample_span(
            days := model._labels.normalize(), record.flow.index[-1], start, end
        )
        if (blind := prediction.first_blind_step(days, rows.start, dynamic)) < self.nobs:
            model.update(self.params, includes_fixed=True)
            filtered = filtered.predict(0, self.nobs, blind)
        moments = checks.one_step_moments(model, filtered, self._posteriors)
        mean, variance = (frame[record.constituents].iloc[rows] for frame in moments)
        return prediction.LogPrediction(mean, variance, [scale[rows] for scale in model._scales])

    def _coming(self, steps: Any, flow: Any, exog: Any) -> Grid:
        if self.model.spec == "local_level":
            raise NotImplementedError("This spec treats flow as a response. Call append(flow=...).")
        return prediction.coming_days(self._record, steps, *self.model._drivers(flow, exog))

    def get_forecast(  # type: ignore[override]
        self, steps: Any = None, flow: Any = None, exog: Any = None
    ) -> Prediction:
        """Log concentration on the days after the record, given their flow (and covariates).

        Parameters
        ----------
        steps : int or date, optional
            How many days, or the last one. By default, all the days of ``flow``.
        flow : Series or array_like
            By date, or values for the days that follow the record.
        exog : DataFrame, Series or array_like, optional
            The covariates on those days. It may also bring the flow, as a column named "flow",
            or as its only values if the model has no covariates.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        return prediction.forecast(self._record, self._parts, self._coming(steps, flow, exog))

    def simulate(  # type: ignore[override]
        self,
        nsimulations: int | None = None,
        *,
        anchor: str | None = "start",
        repetitions: int | None = None,
        flow: Any = None,
        exog: Any = None,
        errors: str = "gaussian",
        df: float = 3,
        daily: bool = False,
        rng: Seed = None,
        random_state: Seed = None,
    ) -> pd.DataFrame | pd.Series:
        """Simulate new log concentrations from the fitted model.

        ``np.exp(res.simulate())`` is a table of samples, ready to be fitted.

        Parameters
        ----------
        nsimulations : int, optional
            Keep only this many rows from the start.
        anchor : {"start", "end"}
            A new record with the same flow, or the days that follow the observed record.
        repetitions : int, optional
            Simulate several records. Columns are then by constituent and repetition.
        flow, exog : optional
            With ``anchor="end"``, the drivers of the coming days, as in `get_forecast`.
        errors : {"gaussian", "t"}
            "t" draws a new record's noise from a Student-t distribution with ``df`` degrees of
            freedom, scaled to the fitted covariance (the paper's section 4.4).
        df : float
        daily : bool
            Give every day that flows, in place of the days on which each constituent was sampled.
        rng, random_state : int, Generator or None
            Two names for the seed.

        Returns
        -------
        DataFrame or Series
        """
        check_choice("anchor", anchor or "start", ("start", "end"))
        check_choice("errors", errors, ("gaussian",) if anchor == "end" else ("gaussian", "t"))
        if errors == "t" and not df > 2:
            raise InputError(f"df must be above 2 for the noise to have a variance; got {df!r}.")
        count = 1 if repetitions is None else repetitions
        check_count("repetitions", count)
        check_count("nsimulations", 1 if nsimulations is None else nsimulations)
        record, stream = self._record, generator(random_state if rng is None else rng)
        if anchor == "end":
            coming = self._coming(nsimulations, flow, exog)
            frame = prediction.continuation(record, self._parts, coming, count, stream)
        elif flow is not None or exog is not None:
            raise InputError("flow and exog serve anchor='end'. Call apply() to change the record.")
        else:
            tails = df if errors == "t" else None
            frame = prediction.new_record(
                record, self._parts, self.model._layout, count, tails, daily, stream
            )
        if (nsimulations or 0) > len(frame):
            raise InputError(
                f"The record has {len(frame)} such days. Pass daily=True, or append more flow."
            )
        frame = frame.iloc[:nsimulations]
        return squeezed(frame.droplevel(1, axis=1)) if repetitions is None else frame

    # Inference and summary

    @cached_property
    def cov_params_default(self) -> Array:
        """The parameters' covariance: for the adaptive spec, that of their posterior."""
        if not self._bayesian or self.cov_type == "none":
            return super().cov_params_default
        stretch = np.where([kind.scale == "log" for kind in self.model._kinds], self.params, 1)
        stretch[[name in self.fixed_params for name in self.model.param_names]] = np.nan
        with single_threaded():
            free = block_diag(*(part.free_root @ part.free_root.T for part in self._parts))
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

    def coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        """The means and regression coefficients, with standard errors and intervals.

        A flow coefficient that drifts is given at the first day of the record. The adaptive
        spec's many small coefficients mean little one by one: see `plot_effects`.

        Parameters
        ----------
        alpha : float
            The intervals hold 1 - alpha.

        Returns
        -------
        DataFrame
        """
        check_fraction("alpha", alpha)
        shown = {k: v for part in self._parts for k, v in part.shown_coefficients().items()}
        value, se = np.array(list(shown.values())).T
        reach = stats.norm.isf(alpha / 2) * se
        table = np.column_stack([value, se, value - reach, value + reach])
        return pd.DataFrame(table, list(shown), estimate_columns(alpha))

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "Model": f"FluxModel ({self.model.spec})",
            "Sample days": int(self._record.sampled.any(axis=1).sum()),
            "Days of flow": int(self._record.flow.count()),
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        unit = "mg/L" if set(self._record.units) == {"mg/L"} else "concentration"
        tables = {
            f"Parameters (for log {unit})": self._parameter_table(alpha),
            "Means and coefficients": self.coefficients(alpha),
            "Checks on the loads": checks.overview(self._record, self._parts, self._concentration),
        }
        if len(self._record.breaks) + len(self._record.method_changes):
            table = steps.step_table(self._record, self._parts, alpha, 1000, 0)
            causes = table.pop("cause") if "cause" in table else ["river"] * len(table)
            table.index = [
                f"{name} {date.date()} {what}" + " (method)" * (cause == "method")
                for (name, date, what), cause in zip(table.to_numpy()[:, :3], causes, strict=True)
            ]
            tables["Steps at the breaks"] = table.iloc[:, 3:].round(2)
        return tables

    def _notes(self) -> list[str]:
        notes = [*super()._notes(), *self._implausible, *unsampled_seasons(self._record)]
        notes += [*checks.outliers(self._record, self._parts), *self._record.notes]
        notes += [
            *self._events,
            *(notice for notice, _ in self._floods),
            *checks.doubted(self._record, self._parts),
        ]
        if censored := censored_words(self._record.censored_counts.sum()):
            notes.append(Notice(f"{censored} entered the fit as censored.", "censored"))
        if covariates := listing(self._record.grid.exog.columns):
            notes.append(
                Notice(
                    f"A trend holds {covariates} fixed, unless include_exog says otherwise.",
                    "covariates_held",
                )
            )
        if not self._bayesian:
            notes.append(
                Notice(
                    "Load intervals take the parameters as known, so they run narrow.",
                    "parameters_known",
                )
            )
        return notes

    def notices(self) -> pd.DataFrame:
        """The summary's notes on the data and the fit, and the cautions on yearly `loads`.

        Returns
        -------
        DataFrame
            A row for each notice: its ``code``, the ``constituent`` and ``periods`` that it is
            about, if any, and its ``text``. Codes stay from release to release; texts may not.
        """
        with WarningLog() as log:
            self.loads()
        return notice_table([*self._notes(), *log.messages])

    def _key(self) -> list[str]:
        if not self._bayesian:
            return ["Parameters are per day. Flow coefficients are those of the first day."]
        return [
            "sd is an effect's size at the typical concentration (0.1 is about 10%; for a walk, "
            "in a year). days is how long a spell above or below the curve lasts. noise is the "
            "change in the log noise variance with each condition. flow_slope is per standard "
            "deviation of log flow, beside the flow curve: plot_effects() shows their sum."
        ]
