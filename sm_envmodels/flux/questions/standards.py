"""What water-quality standards ask: days beyond a threshold, means, percentiles, load duration."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_fraction
from sm_envmodels.base.rng import Seed
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.flux.answers.loads import PerConstituent, by_constituent, interval, target_columns
from sm_envmodels.flux.answers.standards import (
    FLOW_CLASSES,
    Statistic,
    flow_classes,
    flowing_days,
    statistic_draws,
)
from sm_envmodels.flux.checks.standards import warn_of_composites, warn_of_limits
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

if TYPE_CHECKING:
    from sm_envmodels.flux.results import FluxResults


def _by_period(
    results: "FluxResults", periods: Periods, statistic: Statistic, draws: int, rng: Seed
) -> tuple[Array, dict[str, Array]]:
    """Draws over each period's days that flow, and the columns that end its table."""
    record = results._fit.record
    results._fit.warn_of_guesses(periods.months)
    inside = (periods.weights.toarray() > 0).repeat(periods.month_days, axis=1)
    groups = [np.flatnonzero(own) for own in inside & (record.flow > 0).to_numpy()]
    return statistic_draws(
        record, results._fit.parts, groups, statistic, draws, rng
    ), record.coverage(periods)


def _thresholds(record: Record, threshold: Any) -> Array:
    limits = by_constituent(record, "threshold", threshold, 0, np.inf)
    warn_of_composites(record)
    warn_of_limits(record, limits)
    return limits


def _named_only(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["threshold"].notna()].reset_index(drop=True)


def _check_allowed(allowed: float | None) -> None:
    if allowed is not None and not (isinstance(allowed, Real) and 0 <= allowed < 1):
        raise InputError(f"allowed is a share of days, such as 0.1 for 10%; got {allowed!r}.")


def exceedance(
    results: "FluxResults",
    threshold: PerConstituent,
    period: str = "year",
    alpha: float = 0.05,
    draws: int = 1000,
    rng: Seed = 0,
    *,
    start_month: int = 10,
    months: Sequence[int] | None = None,
    below: bool = False,
    allowed: float | None = None,
) -> pd.DataFrame:
    """The expected share of days whose mean concentration is beyond a threshold.

    Days without flow do not count.

    Parameters
    ----------
    threshold : float or dict
        A concentration, for all constituents or by name.
    period, alpha, draws, rng, start_month, months
        As in `loads`. A mean period pools the days of the complete years.
    below : bool
        Count the days under the threshold, as for oxygen.
    allowed : float, optional
        The share of days that the standard allows. Adds ``prob_broken``, the probability that a
        complete period had more.

    Returns
    -------
    DataFrame
        ``constituent, period``; the ``share``, from 0 to 1, with ``lower`` and ``upper``;
        ``threshold, n_samples, days, complete``.
    """
    check_fraction("alpha", alpha)
    _check_allowed(allowed)
    record, limits = results._fit.record, _thresholds(results._fit.record, threshold)
    periods, sign = Periods.of(record.flow, period, start_month, months), -1 if below else 1

    def share(values: Array, days: Array, column: int) -> Array:
        # Draws are in single precision, and a sample that equals the threshold is not beyond it.
        return (sign * values > limits[column] * (sign + 1e-5)).mean(axis=0)

    drawn, last = _by_period(results, periods, share, draws, rng)
    columns = dict(
        zip(("share", "lower", "upper"), (drawn.mean(-1), *interval(drawn, alpha)), strict=True)
    )
    columns |= {"threshold": np.tile(limits, (len(drawn), 1))} | last
    if allowed is not None:
        known = last["complete"][:, None] & ~np.isnan(drawn[..., 0])
        columns["allowed"] = np.full(len(drawn), allowed)
        columns["prob_broken"] = np.where(known, (drawn > allowed).mean(axis=-1), np.nan)
    return _named_only(record.table("period", periods.labels, columns))


def concentrations(
    results: "FluxResults",
    period: str = "year",
    statistic: str | float = "mean",
    alpha: float = 0.05,
    draws: int = 1000,
    rng: Seed = 0,
    *,
    start_month: int = 10,
    months: Sequence[int] | None = None,
    target: PerConstituent | None = None,
) -> pd.DataFrame:
    """The mean or a percentile of each period's daily concentrations, over the days that flow.

    Every day counts alike. ``loads(details=True)`` has the mean that is weighted by flow.

    Parameters
    ----------
    period, alpha, draws, rng, start_month, months
        As in `loads`. A mean period pools the days of the complete years.
    statistic : {"mean", "median", "geometric_mean"} or float
        A number is a quantile, such as 0.9 for the 90th percentile.
    target : float or dict, optional
        A concentration, for all constituents or by name. Adds ``prob_target``, the probability
        that a complete period's statistic was no higher.

    Returns
    -------
    DataFrame
        ``constituent, period``; the ``concentration``, which is the median of its draws, with
        ``lower`` and ``upper``; ``units, n_samples, days, complete``.
    """
    check_fraction("alpha", alpha)
    known: dict[Any, Statistic] = {
        "mean": lambda values, *_: values.mean(axis=0, dtype=float),
        "geometric_mean": lambda values, *_: np.exp(np.log(values).mean(axis=0, dtype=float)),
    }
    share = 0.5 if statistic == "median" else statistic
    if share not in list(known) and not (isinstance(share, Real) and 0 < float(share) < 1):
        raise InputError(
            "statistic must be 'mean', 'median', 'geometric_mean', or a quantile between 0 and 1 "
            f"such as 0.9; got {statistic!r}."
        )
    record = results._fit.record
    if share != "mean":
        warn_of_composites(record)
    chosen = known.get(share, lambda values, *_: np.quantile(values, float(share), axis=0))
    periods = Periods.of(record.flow, period, start_month, months)
    drawn, last = _by_period(results, periods, chosen, draws, rng)
    values = np.median(drawn, axis=-1), *interval(drawn, alpha)
    columns = dict(zip(("concentration", "lower", "upper"), values, strict=True))
    columns |= {"units": np.tile(record.units, (len(drawn), 1))} | last
    columns |= target_columns(record, target, drawn, last["complete"])
    return record.table("period", periods.labels, columns)


def load_duration(
    results: "FluxResults",
    threshold: PerConstituent,
    units: str = "kg",
    alpha: float = 0.05,
    draws: int = 1000,
    rng: Seed = 0,
    *,
    months: Sequence[int] | None = None,
    allowed: float | None = None,
) -> pd.DataFrame:
    """The load against the load that a standard allows, in each class of flow, and the cut needed.

    The classes are those of U.S. load-duration curves, over all the record's days that flow.

    Parameters
    ----------
    threshold : float or dict
        The standard's concentration, for all constituents or by name.
    units, alpha, draws, rng, months
        As in `loads`.
    allowed : float, optional
        The share of days that may be above the threshold. The cut is then the one that leaves no
        more than that, and otherwise the one that brings the mean load down to the allowed load.

    Returns
    -------
    DataFrame
        A row for each ``constituent`` and ``flow_class``: "high" (the wettest 10% of days), "moist"
        (to 40%), "middle" (to 60%), "dry" (to 90%) and "low". It has the ``threshold``, the mean
        ``flow``, ``n_samples``, and the ``allowed_load`` of a mean day. That day's ``load``, the
        ``share`` of days above the threshold and the ``cut`` in percent each have ``_lower`` and
        ``_upper`` bounds.
    """
    check_fraction("alpha", alpha)
    _check_allowed(allowed)
    record, limits = results._fit.record, _thresholds(results._fit.record, threshold)
    results._fit.warn_of_guesses(months)
    flow, days = record.flow.to_numpy(), flowing_days(record.flow, months)
    classes, factor = flow_classes(flow[days])[1], KG_PER_DAY * record.factors(units)
    groups = [days[classes == i] for i in range(len(FLOW_CLASSES))]

    def statistics(values: Array, days: Array, column: int) -> list[Array]:
        load, limit = flow[days] @ values / len(days), limits[column]
        held = (
            load / flow[days].mean()
            if allowed is None
            else np.quantile(values, 1 - allowed, axis=0)
        )
        above = (values > limit * (1 + 1e-5)).mean(axis=0)
        return [factor[column] * load, above, 100 * (1 - limit / held).clip(0)]

    drawn = statistic_draws(
        record, results._fit.parts, groups, statistics, draws, rng, by_flow=True
    )
    mean = np.array([flow[own].mean() if len(own) else np.nan for own in groups])
    columns = {"threshold": np.tile(limits, (len(groups), 1)), "flow": mean}
    columns["n_samples"] = np.array([record.counts.to_numpy()[own].sum(axis=0) for own in groups])
    columns["allowed_load"] = np.outer(mean, factor * limits)
    for name, values in zip(("load", "share", "cut"), np.moveaxis(drawn, 2, 0), strict=True):
        columns[name] = values.mean(axis=-1) if name == "share" else np.median(values, axis=-1)
        columns[f"{name}_lower"], columns[f"{name}_upper"] = interval(values, alpha)
    table = record.table("flow_class", pd.Index(FLOW_CLASSES), columns)
    return _named_only(record.with_units(table, units))
