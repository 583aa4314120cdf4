"""Flow-normalized values, their change, where it lies, and the steps on known dates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm_envmodels.base.errors import (
    check_choice,
    check_count,
    check_fraction,
)
from sm_envmodels.base.rng import Seed
from sm_envmodels.flux.answers.breakdown import breakdown_table
from sm_envmodels.flux.answers.loads import PerConstituent
from sm_envmodels.flux.answers.steps import step_table
from sm_envmodels.flux.answers.trends import normalized_table, trend_table
from sm_envmodels.flux.record.periods import Periods

if TYPE_CHECKING:
    from sm_envmodels.flux.results import FluxResults


def flow_normalized(
    results: "FluxResults",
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
    periods = Periods(results._fit.record.flow.index, period, start_month, months)
    question = results._fit.question(periods, flow_window, include_exog, draws, rng)
    return normalized_table(question, units, alpha, target)


def trend(
    results: "FluxResults",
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
    periods = Periods(results._fit.record.flow.index, period, start_month, months)
    question = results._fit.question(periods, flow_window, include_exog, draws, rng)
    return trend_table(question, (start, end), units, alpha, reduction)


def trend_breakdown(
    results: "FluxResults",
    start: Any = None,
    end: Any = None,
    period: str = "year",
    alpha: float = 0.05,
    draws: int = 1000,
    rng: Seed = 0,
    *,
    start_month: int = 10,
    months: Sequence[int] | None = None,
    include_exog: bool | str | Sequence[str] = False,
) -> pd.DataFrame:
    """The change in flow-normalized concentration in each month, and in each class of flow.

    Parameters
    ----------
    start, end : int or (int, int), optional
        As in `trend`. By default the first and last whole years with samples.
    period, alpha, draws, rng, start_month, months, include_exog
        As in `trend`.

    Returns
    -------
    DataFrame
        ``constituent``; ``by`` and ``group``, which are "month" and its name, or "flow" and a
        class of `load_duration`; the ``percent`` change with its bounds, and ``prob_fall``. Where
        one season clearly differs from the rest of the year, two rows by "season" give both.
    """
    check_choice("period", period, ("year", "water_year"))
    check_fraction("alpha", alpha)
    check_count("draws", draws, least=2)
    periods = Periods(results._fit.record.flow.index, period, start_month, months)
    question = results._fit.question(periods, None, include_exog, draws, rng)
    return breakdown_table(question, start, end, alpha)


def steps(
    results: "FluxResults", alpha: float = 0.05, draws: int = 1000, rng: Seed = 0
) -> pd.DataFrame:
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
    results._fit.warn_of_oddities()
    return step_table(results._fit.record, results._fit.parts, alpha, draws, rng)
