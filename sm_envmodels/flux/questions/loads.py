"""Loads by period and by day, and the sampling that they need."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from sm_envmodels.base.errors import (
    check_choice,
    check_fraction,
    check_positive,
)
from sm_envmodels.base.rng import Seed
from sm_envmodels.base.units import check_runoff
from sm_envmodels.flux.answers.loads import PerConstituent, daily_table
from sm_envmodels.flux.answers.planning import plan_table
from sm_envmodels.flux.record.periods import Periods

if TYPE_CHECKING:
    from sm_envmodels.flux.results import FluxResults


def loads(
    results: "FluxResults",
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
    fit = results._fit.under(flow, exog)
    fit.record.factors(units)
    check_fraction("alpha", alpha)
    if area is not None:
        check_positive("area", area)
        check_runoff(fit.record.flow, area)
    periods = Periods.of(fit.record.flow, period, start_month, months)
    drawn = fit.load_draws(periods, draws, rng, engine)
    options = {"units": units, "alpha": alpha, "area": area, "details": details, "target": target}
    return fit.load_table(period, start_month, periods, drawn, **options)[0]


def load_draws(
    results: "FluxResults",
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
    fit = results._fit.under(flow, exog)
    factor = fit.record.factors(units)
    periods = Periods.of(fit.record.flow, period, start_month, months)
    results._fit.warn_of_guesses(months)
    values = fit.load_draws(periods, draws, rng, engine) * factor[:, None]
    columns = pd.MultiIndex.from_product(
        [fit.record.constituents, periods.labels], names=["constituent", "period"]
    )
    return pd.DataFrame(values.T.reshape(draws, -1), columns=columns).rename_axis("draw")


def daily(results: "FluxResults", units: str = "kg", alpha: float = 0.05) -> pd.DataFrame:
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
    bounded = results._fit.bounded(alpha)
    results._fit.warn_of_oddities()
    return daily_table(results._fit.record, bounded, units)


def plan_sampling(
    results: "FluxResults",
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
    fit = results._fit
    periods = Periods(fit.record.flow.index, period, start_month, months)
    fit.warn_of_guesses(months)
    counts, costs = (routine, storm, composites), (storm_cost, composite_cost)
    rules = fit.edition.cells if fit.spec == "adaptive" else None
    return plan_table(fit.record, fit.parts, periods, counts, costs, precision, draws, rng, rules)
