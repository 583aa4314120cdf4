"""Flow-normalized load and concentration by period, and their change."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.base.timeaxis import days_of
from sm_envmodels.flux.answers.loads import (
    bounded,
    by_constituent,
    interval,
    ratio,
    share_within,
    target_columns,
)
from sm_envmodels.flux.answers.normalization import Normalizer, Pool
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.terms import Change, Times
from sm_envmodels.flux.record.periods import Periods, season_name, span_name
from sm_envmodels.flux.record.record import Record

_MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
#: A covariate that is held fixed is named if its own change moves a trend by this much on the log
#: scale, by this share of the whole trend, and by more than the trend's standard error.
_CARRIED, _CARRIED_SHARE = 0.05, 0.25


@dataclass(frozen=True)
class Question:
    """What a flow-normalized value averages over, and how its draws are made."""

    record: Record
    parts: Sequence[FittedComponent]
    periods: Periods
    #: Years on each side, or the date that parts two regimes of flow.
    flow_window: Any
    #: The covariates whose own change counts.
    included: list[str]
    draws: int
    rng: Seed
    #: The values of all the periods, once drawn. A trend of the same question reuses them.
    drawn: list[tuple[Array, dict[str, Array]]] = field(default_factory=list)


def included_covariates(record: Record, given: Any) -> list[str]:
    names = list(record.grid.exog.columns)
    if given is None or isinstance(given, bool | np.bool_):
        return names if given else []
    chosen = [str(name) for name in np.atleast_1d(given)]
    if unknown := set(chosen) - set(names):
        raise InputError(
            f"include_exog names {listing(sorted(unknown))}, and the model's covariates are: "
            f"{listing(names) or 'none'}."
        )
    return list(dict.fromkeys(chosen))


def year_days(periods: Periods) -> float:
    """Years are of one length, since a leap year's extra day is no trend."""
    return float(_MONTH_DAYS[np.array(periods.months) - 1].sum())


def check_two_years(flow: pd.Series, periods: Periods) -> None:
    if flow[flow.index.month.isin(periods.months)].count() < 2 * int(year_days(periods)):
        raise InputError("Flow normalization needs two years of flow or more, in every season.")


def second_regime(dates: pd.DatetimeIndex, window: Any) -> int:
    """The position of the first day of the later flows, where ``flow_window`` is a date."""
    day = int(dates.searchsorted(days_of(window, "flow_window")[0]))
    if not 365 <= day <= len(dates) - 365:
        raise InputError(f"flow_window={window!r} needs a year of flow on each side.")
    return day


def warn_of_whole_window(window: int) -> None:
    text = f"flow_window={window} spans the whole record, so flow is still taken as stationary."
    warn(Notice(text, "window_spans_record"))


def _windows(dates: pd.DatetimeIndex, periods: Periods, window: Any) -> Array:
    """For each month of the record, the first day of its window of flow and the day after it."""
    edges, month = np.append(periods.month_starts, len(dates)), np.arange(len(periods.calendar))
    if not pd.api.types.is_number(window):
        day = second_regime(dates, window)
        later = periods.month_starts + periods.month_days // 2 >= day
        return np.where(later[:, None], [day, len(dates)], [0, day])
    check_count("flow_window", window, least=0)
    length = min(12 * (2 * window + 1), len(month))
    if length == len(month):
        warn_of_whole_window(window)
    # At the ends of the record the window keeps its length, and stops being centred.
    first = (month - 12 * window).clip(0, len(month) - length)
    return np.column_stack([edges[first], edges[first + length]])


def _pools(question: Question, months: Array, per_cell: Array) -> tuple[list[Pool], Array]:
    """Each calendar month's flowing days, and the share of days that flow.

    ``per_cell`` weighs the cells in each sum. Kind 0 is over all years, and 1 over the window's.
    """
    record, periods, window = question.record, question.periods, question.flow_window
    dates = record.flow.index
    known, flowing = record.flow.notna().to_numpy(), record.cell_flow > 0
    calendar = dates.month.to_numpy()
    if unseen := set(periods.months) - set(calendar[known]):
        raise InputError(
            f"Flow normalization needs flow in every season, and there is none in "
            f"{season_name(unseen)}. Give the other months as months=."
        )
    check_two_years(record.flow, periods)
    spans = _windows(dates, periods, window)[months] if window else None
    pools, wet_share = [], np.zeros((len(months), 2 if window else 1))
    grid = record.grid

    def add(kind: int, times: Array, days: Array) -> None:
        wet = np.flatnonzero(np.isin(grid.day, days, kind="table") & flowing)
        wet_share[times, kind] = grid.length[wet].sum() / len(days)
        if len(wet):
            pools.append(Pool(times, wet, per_cell[:, wet] / len(days), kind))

    for month in np.unique(periods.calendar[months]):
        times = np.flatnonzero(periods.calendar[months] == month)
        add(0, times, days := np.flatnonzero(known & (calendar == month)))
        if spans is None:
            continue
        bounds = np.searchsorted(days, spans[times])
        for span in np.unique(bounds, axis=0):
            if not len(inside := days[slice(*span)]):
                raise InputError(
                    f"With flow_window={window!r}, a window has no flow in {season_name(month)}."
                )
            add(1, times[(bounds == span).all(axis=1)], inside)
    if not pools:
        raise InputError(f"The stream never flows in {season_name(periods.months)}.")
    return pools, wet_share


def _own_change(record: Record, name: str, periods: Periods, months: Array) -> Change:
    """A covariate's mean in each month, apart from what follows flow within the months."""
    flow = record.flow.where(record.flow > 0)
    level = np.log(flow) - np.log(flow).mean()
    terms = pd.concat([record.grid.exog[name], level, level**2], axis=1).dropna()
    month = np.arange(len(periods.month_days)).repeat(periods.month_days)
    by_month = terms.groupby(month[flow.notna()])
    within = (terms - by_month.transform("mean")).to_numpy()
    slopes = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=None)[0]
    own = (by_month.mean() @ np.append(1, -slopes)).reindex(range(month[-1] + 1))
    # A month without flow takes the same month of the years around it.
    own = own.groupby(periods.calendar).transform(lambda s: s.interpolate(limit_direction="both"))
    own = own.fillna(0).to_numpy()
    cells = own[month[record.grid.day]]
    return Change([name], cells[None], own[months][None], np.ones(len(cells)))


def _normalize(
    question: Question,
    chosen: Array,
    sums: Array | None = None,
) -> tuple[Array, dict[str, Array]]:
    """Daily load in kg and concentration, of the periods at the positions ``chosen``.

    The shape is (periods, kinds, 2, constituents, 1 + draws). The kinds are all years, then the
    window if there is one. The estimates follow again for each covariate that is held fixed, with
    its own change counted. ``sums`` gives other weights of the cells, in place of those two.
    """
    check_count("draws", question.draws, least=2)
    if question.drawn:
        values, freed = question.drawn[0]
        return values[chosen], {name: own[chosen] for name, own in freed.items()}
    record, parts, periods = question.record, question.parts, question.periods
    weights = periods.weights[chosen].toarray() * periods.month_days
    # The river is drawn in every month, so that a period's draws are the same whichever are chosen.
    months = np.flatnonzero(periods.weights.sum(axis=0))
    weights = weights[:, months] / weights.sum(axis=1, keepdims=True)
    middles = (periods.month_starts + periods.month_days // 2)[months]
    used = np.flatnonzero(weights.any(axis=0))
    per_cell = np.array([record.kg_per_concentration, record.grid.length]) if sums is None else sums
    pools, wet_share = _pools(question, months[used], per_cell)
    pools = [pool._replace(times=used[pool.times]) for pool in pools]
    changes = {name: _own_change(record, name, periods, months) for name in record.grid.exog}
    counted = [changes.pop(name) for name in question.included]
    after = (
        periods.month_starts + periods.month_days - record.breaks[:, None]
    ) / periods.month_days
    methods = np.ones((len(record.method_changes), len(months)))
    times = Times(middles, np.vstack([after[:, months].clip(0, 1), methods]))

    def by_period(each: list[Array]) -> Array:
        values = np.tensordot(weights, np.concatenate(each, axis=3), 1)
        if sums is None:
            values[:, :, 1] = ratio(
                values[:, :, 1], (weights[:, used] @ wet_share)[:, :, None, None]
            )
        return values

    with single_threaded():
        rivers = [Normalizer(record, part, times) for part in parts]
        seeded = zip(rivers, streams(question.rng, len(parts)), strict=True)
        values = by_period([r.sums(pools, counted, question.draws, rng) for r, rng in seeded])
        if not changes or sums is not None:
            return values, {}
        held = by_period([river.sums(pools, counted) for river in rivers])
        freed = {
            name: by_period([river.sums(pools, [*counted, change]) for river in rivers])
            for name, change in changes.items()
        }
    return values, {name: values[..., :1] * ratio(own, held) for name, own in freed.items()}


def weighted_sums(question: Question, chosen: Array, sums: Array) -> Array:
    """Of concentration, with the weights ``sums``: (periods, sums, constituents, 1 + draws)."""
    return _normalize(question, chosen, sums)[0][:, 0]


def _warn_of_covariates(
    record: Record, values: Array, freed: dict[str, Array], before: Array, after: Array
) -> None:
    """Name each covariate whose own change is much of the change in load between these periods."""

    def change(found: Array) -> Array:
        return np.log(ratio(*(found[rows, -1, 0].mean(axis=0) for rows in (after, before))))

    for covariate, with_own in freed.items():
        for name, held, (whole,) in zip(
            record.constituents, change(values), change(with_own), strict=True
        ):
            if abs(whole - held[0]) > max(_CARRIED, _CARRIED_SHARE * abs(whole), held[1:].std()):
                warn(
                    Notice(
                        f"{covariate} carries much of the change in {name}: the load changes by "
                        f"{np.expm1(held[0]):+.0%} with it held fixed, as here, and by "
                        f"{np.expm1(whole):+.0%} with its own change. Pass "
                        f"include_exog={covariate!r} to count that.",
                        "covariate_carries_trend",
                        name,
                    )
                )


def _held_fixed(question: Question, freed: dict[str, Array], rows: int) -> dict[str, Array]:
    if not freed and not question.included:
        return {}
    names = [*([] if question.flow_window else ["flow"]), *freed]
    return {"held_fixed": np.full(rows, ", ".join(names) or "nothing")}


def normalized_table(
    question: Question,
    units: str,
    alpha: float,
    target: Any,
) -> pd.DataFrame:
    record, periods = question.record, question.periods
    factor = record.factors(units)[:, None]
    days, every = periods.weights @ periods.month_days, np.arange(len(periods.labels))
    complete = days == periods.whole_days
    values, freed = _normalize(question, every)
    question.drawn.append((values, freed))
    if periods.noun != "month" and complete.sum() > 1:
        third = max(complete.sum() // 3, 1)
        _warn_of_covariates(
            record, values, freed, every[complete][:third], every[complete][-third:]
        )
    load = values[:, -1, 0] * days[:, None, None] * factor
    columns = {"load": load[..., 0], "se": load[..., 1:].std(axis=-1, ddof=1)}
    columns["lower"], columns["upper"] = interval(load[..., 1:], alpha)
    columns |= bounded("concentration", values[:, -1, 1], alpha)
    columns["n_samples"] = periods.total(record.counts.to_numpy())
    columns |= {"days": days, "complete": complete} | _held_fixed(question, freed, len(days))
    columns |= target_columns(record, target, load[..., 1:], complete)
    return record.with_units(record.table("period", periods.labels, columns), units)


def compared(record: Record, periods: Periods, start: Any, end: Any) -> list[Array]:
    """The positions of the years at each end of a trend, which must lie wholly in the record."""
    noun, labels = periods.noun, periods.labels
    whole = labels[periods.weights @ periods.month_days == periods.whole_days]
    if len(whole) < 2:
        raise InputError(f"A trend needs two whole {noun}s of flow; there are {len(whole)}.")
    ends = [list(given) if np.iterable(given) else [given] for given in (start, end)]
    named = [*ends[0], *ends[1]]
    if (
        not all(ends)
        or not all(np.isscalar(year) and year in whole for year in named)
        or sorted(named) != named
        or ends[0][-1] == ends[1][0]
        or any(len(years) > 2 and set(np.diff(years)) != {1} for years in ends)
    ):
        raise InputError(
            f"A trend runs from a whole {noun} of the record, or a (first, last) pair of them, to "
            f"a later one, within {whole[0]} to {whole[-1]}; got {start!r} and {end!r}."
        )
    counts = periods.total(record.counts.to_numpy())
    for name, own in zip(record.constituents, counts.T, strict=True):
        if not own.any():
            warn(
                Notice(
                    f"{name} was never sampled in {season_name(periods.months)}: its trend is a "
                    "guess.",
                    "trend_beyond_samples",
                    name,
                    named,
                )
            )
        elif named[0] < (first := labels[own > 0][0]) or named[-1] > labels[own > 0][-1]:
            last = labels[own > 0][-1]
            beyond = [year for year in named if not first <= year <= last]
            warn(
                Notice(
                    f"{name} was sampled from {first} to {last}: beyond that its trend is a guess.",
                    "trend_beyond_samples",
                    name,
                    beyond,
                )
            )
    return [np.flatnonzero((labels >= years[0]) & (labels <= years[-1])) for years in ends]


def change_table(
    record: Record, periods: Periods, ends: list[Array], units: str, columns: dict[str, Array]
) -> pd.DataFrame:
    """A trend's rows for load and concentration: their units and years, then ``columns``."""
    per = "year" if len(periods.months) == 12 else "season"
    labels = {"units": np.array([[f"{u}/{per}" for u in record.load_units(units)], record.units])}
    for name, positions in zip(("start", "end"), ends, strict=True):
        labels[name] = np.full(2, span_name(periods.labels[positions]))
    return record.table("quantity", pd.Index(["load", "concentration"]), labels | columns)


def trend_table(
    question: Question,
    years: tuple[Any, Any],
    units: str,
    alpha: float,
    reduction: Any,
) -> pd.DataFrame:
    record, periods = question.record, question.periods
    factor = record.factors(units)[:, None]
    ends = compared(record, periods, *years)
    goal = None if reduction is None else by_constituent(record, "reduction", reduction, 0, 100)
    if goal is not None and ((goal > 0) & (goal < 1)).any():
        warn(
            Notice(
                f"reduction is in percent, so {np.nanmin(goal):g} asks for a fall of under 1%.",
                "small_reduction",
            )
        )
    values, freed = _normalize(question, np.concatenate(ends))
    rows = np.split(np.arange(len(values)), [len(ends[0])])
    _warn_of_covariates(record, values, freed, *rows)
    values[:, :, 0] *= factor * year_days(periods)
    first, last = (values[each].mean(axis=0) for each in rows)
    before, after = first[-1], last[-1]
    columns = {"before": before[..., 0], "after": after[..., 0]}
    change, percent = after - before, 100 * ratio(after - before, before)
    columns |= bounded("change", change, alpha) | bounded("percent", percent, alpha)
    columns["prob_fall"] = (after < before)[..., 1:].mean(axis=-1)
    if question.flow_window:
        chemistry = last[0] - first[0]
        for name, part in (("chemistry", chemistry), ("flow", change - chemistry)):
            columns |= bounded(f"{name}_change", part, alpha)
            columns |= bounded(f"{name}_percent", 100 * ratio(part, before), alpha)
    columns |= _held_fixed(question, freed, 2)
    if goal is not None:
        columns["reduction"] = np.tile(goal, (2, 1))
        columns["prob_target"] = share_within(percent[..., 1:], -goal)
    return change_table(record, periods, ends, units, columns)
