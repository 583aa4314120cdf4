"""The seasonal Kendall test and Sen's slope, from samples to a table."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_fraction,
    counted,
    listing,
    reported,
)
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.records import MAX_YEARS, dated_frame, local_days
from sm_envmodels.conventional.kendall_flow import flow_effect
from sm_envmodels.conventional.kendall_scores import (
    Pairs,
    Rule,
    comparable_mean,
    sen_slope,
    slope_interval,
)
from sm_envmodels.conventional.record import is_composite, read_record, samples_of
from sm_envmodels.flux.record.record import Record

_NUMBERS = ["slope", "lower", "upper", "tau", "pvalue", "percent", "percent_lower", "percent_upper"]
_COUNTS = ["n", "n_censored", "years", "first_year", "last_year", "seasons"]
#: A non-detect lies this far within its limit, so that it is less than a value at the limit.
_WITHIN = 1e-11


class _Options(NamedTuple):
    adjusts: bool
    seasons: int
    years: tuple[int, int] | None
    first_month: int
    within: str
    rule: Rule


def _without_flow(samples: Any, nonpositive: str) -> Record:
    """A flow of one on every day that a sample can touch lets the usual input rules apply."""
    days = dated_frame(samples, "samples", "concentration").index
    if days[-1].year - days[0].year > MAX_YEARS / 2:
        first, last = days[0].year, days[-1].year
        raise InputError(f"The samples run from {first} to {last}. Check for a mistyped date.")
    if isinstance(samples.index, pd.PeriodIndex):
        # Monthly values need no day, since they are matched with no flow.
        samples = samples.set_axis(local_days(samples.index, "samples"))
    last = days[-1] + pd.Timedelta(days=3660)
    flow = pd.Series(1.0, pd.date_range(days[0] - pd.Timedelta(days=1), last, unit="us"))
    flow.attrs["units_stated"] = True
    return read_record(samples, flow, nonpositive, own_flow=True)


def _rows(record: Record, name: str, how: _Options, notes: list[str]) -> pd.DataFrame:
    """The samples that the test uses. ``off`` is the distance from the middle of the season."""
    own = samples_of(record, name)
    dates = record.flow.index[own.day]
    months = dates.year * 12 + dates.month - 1 + (13 - how.first_month) % 12
    time = np.asarray(months + (dates.day - 0.5) / dates.days_in_month) / 12
    rows = pd.DataFrame(
        {
            "time": time,
            "year": months // 12,
            "season": months % 12 * how.seasons // 12,
            "off": np.abs(time * how.seasons % 1 - 0.5).round(9),
            "lower": own.lower * np.where(np.isinf(own.upper), 1 + _WITHIN, 1),
            "upper": own.upper * np.where(own.lower == 0, 1 - _WITHIN, 1),
            "flow": record.flow_of(own) if len(own) else [],
            "composite": is_composite(own),
        }
    ).set_axis(dates)
    rows = rows[rows["year"].between(*how.years)] if how.years else rows
    if len(dry := rows.index[rows["flow"] <= 0]):
        text = (
            f"Left out {counted(len(dry), 'sample')} of {name} at zero flow, since the adjustment "
            f"takes the log of flow: {listing(dry)}."
        )
        reported(Notice(text, "samples_at_zero_flow", name, dry), notes)
    return rows[rows["flow"] > 0]


def _warn_of_design(rows: pd.DataFrame, name: str, how: _Options, notes: list[str]) -> None:
    """Changes in the sampling that can look like a trend, and a record too short to show one."""
    if rows["composite"].nunique() > 1:
        text = (
            f"{name} has both grab samples and composites, which the trend test treats alike. A "
            "change from one kind to the other can look like a trend."
        )
        reported(Notice(text, "composites_among_grabs", name), notes)
    counts = rows.groupby(["year", "season"]).size().clip(upper=4).to_numpy()
    early, late = (half.mean() for half in np.array_split(counts, 2))
    if how.within == "median" and not 2 / 3 < late / early < 3 / 2:
        text = (
            f"{name} has {'more' if late > early else 'fewer'} samples in a season in the later "
            "years, and that alone can move a season's median. Compare with within='middle'."
        )
        reported(Notice(text, "sampling_changed", name), notes)
    if how.rule.serial and (years := rows["year"].nunique()) < 5:
        text = (
            f"{name} has only {years} years, so the test that allows for serial correlation can "
            "hardly find any trend. With serial=False it can, but it finds false trends too."
        )
        reported(Notice(text, "few_years", name), notes)


def _rounded(values: Array) -> Array:
    """So that arithmetic breaks no tie, as between a measured value and the mean of two others."""
    return np.reshape([float(f"{value:.13g}") for value in values.ravel()], values.shape)


def _by_season(rows: pd.DataFrame, within: str) -> tuple[Array, Array, Array]:
    """Bounds on the seasons' values, shaped (2, seasons, years); those to test; and the years."""
    if within == "middle":
        rows = rows[rows["off"] == rows.groupby(["season", "year"])["off"].transform("min")]
    years, ends = np.unique(rows["year"]), rows.groupby(["season", "year"])[["lower", "upper"]]
    low, high = (
        np.array([middle[end].unstack().reindex(columns=years) for end in middle])
        for middle in (ends.quantile(0.5, side) for side in ("lower", "higher"))
    )
    lower, upper = rows["lower"].to_numpy(), rows["upper"].to_numpy()
    limits = upper[lower == 0] / (1 - _WITHIN), lower[np.isinf(upper)] / (1 + _WITHIN)
    tested = comparable_mean(*map(_rounded, (low, high, *limits)))
    return _rounded((low + high) / 2), _rounded(tested), years


def _trend(
    medians: Array, tested: Array, years: Array, rule: Rule, inflation: float
) -> dict[str, Any]:
    """The test and both slopes, from `_by_season`. ``inflation`` is of `flow_effect`."""
    lower, upper = tested
    # Zero is no floor for a value from which a trend is taken away.
    pairs = Pairs.of(np.where(lower == 0, -np.inf, lower), upper, years)
    possible, score = Pairs.of(medians[0], medians[1], years), int(pairs.signs().sum())
    if not pairs.signs().any():
        raise InputError("no two of its values in a season are known to differ")
    with np.errstate(divide="ignore"):
        logs = Pairs.of(np.log(lower), np.log(upper), years)
    rate = sen_slope(logs)
    # The error of the flow adjustment does not grow with the trend, as the score's variance does.
    rule = rule._replace(extra=(inflation - 1) * logs.variance(rule.serial, np.nan_to_num(rate)))
    slope = np.clip(sen_slope(pairs), *(np.nanmedian(own) for own in possible))
    slopes = np.array([slope, *slope_interval(pairs, rule, possible)])
    slopes[np.abs(slopes) < 10 * _WITHIN * np.median(upper[np.isfinite(upper)])] = 0
    rates = np.array([rate, *slope_interval(logs, rule)])
    percents = 100 * np.expm1(np.where(np.abs(rates) < 10 * _WITHIN, 0, rates))
    found = [*slopes, score / pairs.size, rule.pvalue(score, pairs), *percents]
    row = dict(zip(_NUMBERS, found, strict=True)) | {"s": score, "var_s": rule.variance(pairs)}
    hidden = np.mean(((lower == 0) | np.isinf(upper))[~np.isnan(lower)])
    if hidden > 0.5 or np.isnan(slope):
        reason = (
            f"The limits hide {hidden:.0%} of the seasons' values, so the slope has only bounds."
        )
        row |= {"slope": np.nan, "reason": reason}
    return row


def _tested(rows: pd.DataFrame, name: str, how: _Options, notes: list[str]) -> dict[str, Any]:
    if not (rows.groupby("season")["year"].nunique() >= 3).any():
        span = " from {} to {}".format(*how.years) if how.years else ""
        raise InputError(f"no season has samples in three different years{span}")
    inflation = 1.0
    if how.adjusts:
        lower, upper, flow, time = rows[["lower", "upper", "flow", "time"]].to_numpy().T
        try:
            effect, inflation = flow_effect(lower, upper, flow, time)
        except InputError as error:
            raise InputError(f"it cannot be adjusted for flow, since {error}") from error
        rows = rows.assign(lower=lower / effect, upper=upper / effect)
    row = _trend(*_by_season(rows, how.within), how.rule, inflation)
    _warn_of_design(rows, name, how, notes)
    if "reason" in row:
        reported(Notice(f"{name}: {row['reason']}", "slope_hidden", name), notes)
    return row


def _checked_years(years: Any) -> tuple[int, int] | None:
    if years is None:
        return None
    ends = list(years) if np.iterable(years) else []
    if len(ends) != 2 or not all(isinstance(end, Integral) for end in ends) or ends[0] >= ends[1]:
        raise InputError(
            f"years must be the first and the last, as in (2001, 2020); got {years!r}."
        )
    return int(ends[0]), int(ends[1])


def seasonal_kendall(
    samples: pd.DataFrame | pd.Series,
    flow: pd.Series | None = None,
    *,
    seasons: int = 12,
    years: tuple[int, int] | None = None,
    period: str = "year",
    start_month: int = 10,
    serial: bool = True,
    within: str = "median",
    alpha: float = 0.05,
    nonpositive: str = "raise",
    max_gap: int = 7,
) -> pd.DataFrame:
    """The seasonal Kendall test for a trend in concentration, with Sen's slope and its interval.

    Each season is compared only with the same season of other years. A non-detect is compared
    with another value only where its limit shows which is higher.

    Parameters
    ----------
    samples : DataFrame or Series
        Concentrations in mg/L by date, as for `FluxModel`. A composite counts at its middle.
    flow : Series, optional
        Flow in m³/s. If it is given, the concentrations are first adjusted to the median of the
        sampled flows.
    seasons : {12, 6, 4, 3, 2, 1}
        The number of equal seasons in a year. With 1 this is the Mann-Kendall test of the years.
    years : (int, int), optional
        The first and the last year to use.
    period : {"year", "water_year"}
        A water year is named by the calendar year in which it ends.
    start_month : int
        The first month of the water year, and so of its first season.
    serial : bool
        Whether the p-value and the intervals allow for correlation between the seasons of a year
        (Hirsch and Slack, 1984).
    within : {"median", "middle"}
        A season's value is the median of its samples, or the sample nearest to its middle.
    alpha : float
        The intervals hold the slope with probability 1 - alpha.
    nonpositive, max_gap
        As in `FluxModel`.

    Returns
    -------
    DataFrame
        A row for each ``constituent``. ``slope, lower, upper`` are in its ``units`` a year, and
        ``percent, percent_lower, percent_upper`` in percent a year. ``tau`` and ``pvalue`` come
        from Kendall's score ``s`` and its variance ``var_s``. ``n, n_censored, years, first_year,
        last_year, seasons`` describe the samples that were used. ``method`` and ``variant`` name
        the test, and ``reason`` says why a number is missing. Notes are in ``attrs["notes"]``.

    Examples
    --------
    >>> import pandas as pd
    >>> import sm_envmodels as sme
    >>> dates = pd.date_range("2011-01-01", "2020-12-01", freq="MS")
    >>> nitrate = pd.Series(3 + dates.month % 4 - 0.25 * (dates.year - 2011), dates, name="no3")
    >>> sme.seasonal_kendall(nitrate)[["constituent", "slope", "tau", "years"]]
      constituent  slope  tau  years
    0         no3  -0.25 -1.0     10
    """
    check_choice("seasons", seasons, (12, 6, 4, 3, 2, 1))
    check_choice("period", period, ("year", "water_year"))
    check_choice("start_month", start_month, range(1, 13))
    check_choice("serial", serial, (True, False))
    check_choice("within", within, ("median", "middle"))
    check_fraction("alpha", alpha)
    first_month, rule = int(start_month) if period == "water_year" else 1, Rule(serial, alpha)
    how = _Options(flow is not None, int(seasons), _checked_years(years), first_month, within, rule)
    if flow is None:
        record = _without_flow(samples, nonpositive)
    else:
        record = read_record(samples, flow, nonpositive, max_gap)
    notes, found, failed = record.notes, [], []
    for name in record.constituents:
        rows = _rows(record, name, how, notes)
        year, censored = rows["year"], (rows["lower"] < rows["upper"]).sum()
        counts = (
            len(rows),
            censored,
            year.nunique(),
            year.min(),
            year.max(),
            rows["season"].nunique(),
        )
        row = {"constituent": name, "reason": "", **dict(zip(_COUNTS, counts, strict=True))}
        try:
            row |= _tested(rows, name, how, notes)
        except InputError as error:
            row["reason"] = f"{name} cannot be tested for a trend: {error}."
            failed.append(Notice(row["reason"], "no_trend", name))
        found.append(row)
    if len(failed) == len(found):
        raise InputError(" ".join(failed))
    for notice in failed:
        reported(notice, notes)
    words = [
        "flow-adjusted" if how.adjusts else "not flow-adjusted",
        "Hirsch-Slack variance" if serial else "independent seasons",
        f"{counted(how.seasons, 'season')} by {within}",
    ]
    labels = {"units": record.units, "method": "seasonal_kendall", "variant": ", ".join(words)}
    columns = [
        "constituent",
        *_NUMBERS,
        "units",
        "s",
        "var_s",
        *_COUNTS,
        "method",
        "variant",
        "reason",
    ]
    table = pd.DataFrame(found).assign(**labels).reindex(columns=columns)
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table
