"""The tables of flow-normalized values, and of their change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.rng import streams
from sm_envmodels.conventional.wrtds import cautions
from sm_envmodels.conventional.wrtds.bootstrap import Bootstrap, reflected, reflected_logs
from sm_envmodels.conventional.wrtds.normalization import flow_windows, normalizer
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.flux.answers.loads import ratio
from sm_envmodels.flux.answers.trends import change_table, compared, year_days
from sm_envmodels.flux.record.periods import Periods


def _warn_of_values(surface: Surface, labels: pd.Index, matrix: sparse.csr_array) -> None:
    """A period is named if its value is in doubt under any of the windows of flow."""
    time, level = np.reshape(np.meshgrid(surface.times, surface.levels, indexing="ij"), (2, -1))
    reasons = cautions.reasons(surface, time, level, surface.grid[:, 2], matrix.dot)
    flags = {key: own.reshape(-1, 2, len(labels)).max(axis=0) for key, own in reasons.items()}
    of_load = {key: own[0] for key, own in flags.items()}
    cautions.warn_of_periods(surface.name, "flow-normalized WRTDS load", labels, of_load)
    # Low flows can spoil the mean concentration, and leave the load as it is.
    alone = {cautions.ABOVE: flags[cautions.ABOVE][1] & ~of_load[cautions.ABOVE]}
    cautions.warn_of_periods(surface.name, "flow-normalized WRTDS concentration", labels, alone)


def _normalized(
    surfaces: Sequence[Surface],
    periods: Periods,
    chosen: Array,
    windows: list[Any],
    bootstrap: Bootstrap,
) -> list[Array]:
    """Each constituent's daily load in kg and concentration: (windows, 2, periods, 1 + draws)."""
    first = surfaces[0]
    # All the constituents have one flow, and so one grid.
    matrices = [
        normalizer(first, periods, chosen, flow_windows(first.record.flow.index, window))
        for window in windows
    ]
    matrix, found = sparse.csr_array(sparse.vstack(matrices)), []
    for surface, rng in zip(surfaces, streams(bootstrap.rng, len(surfaces)), strict=True):
        cautions.warn_of_fit(surface, periods.months)
        _warn_of_values(surface, periods.labels[chosen], matrix)
        values = bootstrap.values(surface, matrix, rng).reshape(len(windows), 2, len(chosen), -1)
        values[:, 1] = np.where(values[:, 0, :, :1] == 0, np.nan, values[:, 1])
        found.append(values)
    return found


def _bounded(name: str, values: Array, bootstrap: Bootstrap) -> dict[str, Array]:
    lower, upper = bootstrap.bounds(values)
    return {name: values[..., 0], f"{name}_lower": lower, f"{name}_upper": upper}


def _side_by_side(each: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.column_stack([own[name] for own in each]) for name in each[0]}


def normalized_table(
    surfaces: Sequence[Surface], periods: Periods, window: Any, units: str, bootstrap: Bootstrap
) -> pd.DataFrame:
    record, days, each = surfaces[0].record, periods.weights @ periods.month_days, []
    factors = record.factors(units)
    found = _normalized(surfaces, periods, np.arange(len(days)), [window], bootstrap)
    for values, factor in zip(found, factors, strict=True):
        load, concentration = reflected_logs(values[0])
        load = load * factor * days[:, None]
        se = load[:, 1:].std(axis=1, ddof=1) if load.shape[1] > 2 else np.full(len(days), np.nan)
        lower, upper = np.exp(bootstrap.bounds(np.log(load.clip(1e-300)))) * (load[:, 0] != 0)
        own = {"load": load[:, 0], "se": se, "lower": lower, "upper": upper}
        logs = _bounded("concentration", np.log(concentration), bootstrap)
        each.append(own | {name: np.exp(column) for name, column in logs.items()})
    columns = _side_by_side(each) | {"n_samples": periods.total(record.counts.to_numpy())}
    columns |= {"days": days, "complete": days == periods.whole_days}
    return record.with_units(record.table("period", periods.labels, columns), units)


def _changes(first: Array, last: Array, bootstrap: Bootstrap) -> dict[str, Array]:
    """From values shaped (windows, 2, 1 + draws). A second window gives the change in two parts."""
    before, after = first[-1], last[-1]
    change = reflected(after - before)
    columns = {"before": before[:, 0], "after": after[:, 0]}
    columns |= _bounded("change", change, bootstrap)
    columns |= _bounded("percent", 100 * (reflected_logs(ratio(after, before)) - 1), bootstrap)
    draws = change.shape[1] - 1
    falls = ((change[:, 1:] < 0).sum(axis=1) + 0.5) / (draws + 1)
    columns["prob_fall"] = np.where(np.isnan(columns["percent_lower"]), np.nan, falls)
    if len(first) > 1:
        chemistry = last[0] - first[0]
        for name, part in (("chemistry", chemistry), ("flow", after - before - chemistry)):
            columns |= _bounded(f"{name}_change", reflected(part), bootstrap)
            columns |= _bounded(f"{name}_percent", reflected(100 * ratio(part, before)), bootstrap)
    return columns


def trend_table(
    surfaces: Sequence[Surface],
    periods: Periods,
    years: tuple[Any, Any],
    window: Any,
    units: str,
    bootstrap: Bootstrap,
) -> pd.DataFrame:
    record, each = surfaces[0].record, []
    factors, ends = record.factors(units), compared(record, periods, *years)
    windows = [None, window] if window else [window]
    found = _normalized(surfaces, periods, np.concatenate(ends), windows, bootstrap)
    for values, factor in zip(found, factors, strict=True):
        values[:, 0] *= factor * year_days(periods)
        first, last = (part.mean(axis=2) for part in np.split(values, [len(ends[0])], axis=2))
        each.append(_changes(first, last, bootstrap))
    return change_table(record, periods, ends, units, _side_by_side(each))
