"""Concentrations added up to loads: the paper's equations (4) and (5)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, check_count, check_fraction
from sm_envmodels.base.parallel import counting, single_threaded
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.simulation_smoother import smoother_draws
from sm_envmodels.flux.engine.totals import RunSampler
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

#: One number for all constituents, or some of theirs by name.
PerConstituent = float | Mapping[str, float]
ENGINES: dict[str, Callable[[FittedComponent, int, np.random.Generator], Iterator[Array]]] = {
    "fast": FittedComponent.draw,
    "statsmodels": smoother_draws,
}


def period_sums(record: Record, periods: Periods, values: Array) -> Array:
    """Of values by cell."""
    return periods.total(record.grid.day_sums(values))


def summing(record: Record, periods: Periods, weights: Array) -> sparse.csr_array:
    """The matrix that gives each period's weighted sum of the cells."""
    starts = np.append(record.grid.first_cells(periods.month_starts), len(weights))
    return periods.weights @ sparse.csr_array((weights, np.arange(len(weights)), starts))


def load_draws(
    record: Record,
    parts: Sequence[FittedComponent],
    periods: Periods,
    draws: int,
    rng: Seed,
    engine: str = "fast",
) -> Array:
    """Loads in kg, shaped (periods, constituents, draws); NaN for a period without flow."""
    check_count("draws", draws, least=2)
    check_choice("engine", engine, ENGINES)
    weights, totals = record.kg_per_concentration, []
    drawn: Iterator[Array]
    with single_threaded():
        for part, stream in zip(parts, streams(rng, len(parts)), strict=True):
            if engine == "fast" and part.spec.inference.by_runs:
                runs = RunSampler(part, weights, record.grid.first_cells(periods.month_starts))
                sums, drawn = periods.weights, (b[:, None] for b in runs.draw(draws, stream))
            else:
                sums, drawn = (
                    summing(record, periods, weights),
                    ENGINES[engine](part, draws, stream),
                )
            blocks = [
                (sums @ block.reshape(len(block), -1)).reshape(-1, *block.shape[1:])
                for block in counting(drawn, draws, "Draws")
            ]
            totals.append(np.concatenate(blocks, axis=2))
    loads = record.stacked(totals)
    loads[record.days_with_flow(periods) == 0] = np.nan
    return loads


def above_sampled_flow(record: Record, highest: Array | None = None) -> Array:
    """Which cells have more flow than any in which the constituent was sampled."""
    return record.grid.flow[:, None] > (record.highest_flow if highest is None else highest)


def interval(draws: Array, alpha: float) -> Array:
    """Lower and upper bounds over the last axis."""
    check_fraction("alpha", alpha)
    return np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=-1)


def bounded(name: str, values: Array, alpha: float) -> dict[str, Array]:
    """Columns for an estimate and its bounds, from an array with the estimate first."""
    lower, upper = interval(values[..., 1:], alpha)
    return {name: values[..., 0], f"{name}_lower": lower, f"{name}_upper": upper}


def ratio(top: Array, bottom: Array) -> Array:
    """NaN, without a warning, where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def by_constituent(record: Record, name: str, given: Any, least: float, most: float) -> Array:
    """One number for all constituents, or some of theirs by name with NaN for the rest."""
    named = dict(given) if isinstance(given, Mapping | pd.Series) else None
    for key, value in (named or {record.constituents[0]: given}).items():
        check_choice(f"Each name in {name}", key, record.constituents)
        if not isinstance(value, Real) or not least <= float(value) < most:
            span = f"{least:g} or more" + (f", and under {most:g}" if most < np.inf else "")
            raise InputError(f"{name} must be a number, {span}; got {value!r}.")
    return np.array(
        [given if named is None else named.get(c, np.nan) for c in record.constituents], float
    )


def share_within(draws: Array, limit: Array) -> Array:
    """The share of draws at or below each constituent's limit; NaN where either is missing."""
    room = limit[:, None] - draws
    return np.where(np.isnan(room).any(axis=-1), np.nan, (room >= 0).mean(axis=-1))


def target_columns(record: Record, target: Any, draws: Array, complete: Array) -> dict[str, Array]:
    """The probability of meeting a target. A part of a period says nothing of the whole."""
    if target is None:
        return {}
    limit = by_constituent(record, "target", target, 0, np.inf)
    met = np.where(complete[:, None], share_within(draws, limit), np.nan)
    return {"target": np.tile(limit, (len(draws), 1)), "prob_target": met}


def load_columns(
    record: Record,
    periods: Periods,
    kg: Sequence[Array],
    units: str,
    area: float | None,
    details: bool,
) -> dict[str, Array]:
    """The columns that every method has, from its load, standard error, lower and upper bound."""
    (load, se, lower, upper), factor = kg, record.factors(units)
    columns = {
        "load": load * factor,
        "se": se * factor,
        "lower": lower * factor,
        "upper": upper * factor,
        "cv": ratio(se, load),
    } | record.coverage(periods)
    if periods.averaged is not None:
        columns["years"] = np.array([periods.years])
    bounded = {"": load, "_lower": lower, "_upper": upper}
    if area is not None:
        columns |= {f"yield{end}": own * factor / area for end, own in bounded.items()}
    if details:
        volume = period_sums(record, periods, record.kg_per_concentration[:, None])
        columns |= {f"concentration{end}": ratio(own, volume) for end, own in bounded.items()}
    return columns


def load_table(
    record: Record,
    concentration: Array,
    draws: Array,
    periods: Periods,
    *,
    units: str,
    alpha: float,
    caution: Array,
    area: float | None = None,
    details: bool = False,
    target: Any = None,
    highest: Array | None = None,
) -> pd.DataFrame:
    """The table of `FluxResults.loads`, from draws in kg.

    A scenario's samples lie in another record, and ``highest`` has their highest flows.
    """
    weights, days = record.kg_per_concentration[:, None], record.days_with_flow(periods)
    carried, factor = concentration * weights, record.factors(units)
    load = np.where(days[:, None] > 0, period_sums(record, periods, carried), np.nan)
    kg = load, draws.std(axis=-1, ddof=1), *interval(draws, alpha)
    columns = load_columns(record, periods, kg, units, area, details)
    if details or highest is not None:
        beyond = carried * above_sampled_flow(record, highest)
        columns["extrapolated"] = ratio(period_sums(record, periods, beyond), load)
    if details:
        columns["caution"] = caution
    columns |= target_columns(record, target, draws * factor[:, None], columns["complete"])
    return record.with_units(record.table("period", periods.labels, columns), units)


def daily_table(record: Record, bounded: dict[str, Array], units: str) -> pd.DataFrame:
    """The table of `FluxResults.daily`, from concentrations by the ending of their column."""
    flow = record.flow.to_numpy()
    bounded = {end: record.grid.day_means(values) for end, values in bounded.items()}
    weights = KG_PER_DAY * flow[:, None] * record.factors(units)
    columns = {
        "flow": flow,
        **{f"concentration{end}": np.where(record.wet, c, np.nan) for end, c in bounded.items()},
        **{f"load{end}": values * weights for end, values in bounded.items()},
        "sampled": record.sampled.to_numpy(),
        "censored": record.censored.to_numpy(),
        "flow_filled": record.filled,
    }
    return record.with_units(record.table("date", record.flow.index, columns), units)
