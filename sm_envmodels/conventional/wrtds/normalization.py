"""Flow normalization: each day's surface, averaged over the flows of that calendar day.

The surface is interpolated linearly, so every normalized value is a weighted sum of the grid's
concentrations. The weights are found once, and serve every bootstrap sample.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.flux.answers.trends import check_two_years, second_regime, warn_of_whole_window
from sm_envmodels.flux.record.periods import Periods, season_name


def flow_windows(dates: pd.DatetimeIndex, window: Any) -> Array:
    """For each day, the first day of its window of flow and the day after it; shaped (2, days)."""
    count = len(dates)
    if window is not None and not pd.api.types.is_number(window):
        day = second_regime(dates, window)
        return np.where(np.arange(count) >= day, [[day], [count]], [[0], [day]])
    check_count("flow_window", 0 if window is None else window, least=0)
    if window and (2 * window + 1) * 365.25 + 1 < count:
        length = pd.DateOffset(years=int(2 * window + 1))
        first = dates - pd.to_timedelta(dates.day - 1, "D") - pd.DateOffset(years=int(window))
        # At the ends of the record the window keeps its length, and stops being centred.
        latest = dates[-1] + pd.Timedelta(days=1) - length
        first = pd.DatetimeIndex(first.to_series().clip(dates[0], latest))
        return np.array([dates.searchsorted(first), dates.searchsorted(first + length)])
    if window:
        warn_of_whole_window(window)
    return np.tile([[0], [count]], count)


def _hats(values: Array, nodes: Array) -> sparse.csr_array:
    """The weights of evenly spaced nodes (columns) in linear interpolation at the values (rows)."""
    below, part = np.divmod((values - nodes[0]) / (nodes[1] - nodes[0]), 1)
    places = np.tile(np.arange(len(values)), 2), np.append(below, below + 1).astype(int)
    return sparse.csr_array((np.append(1 - part, part), places), (len(values), len(nodes)))


def _pooled(surface: Surface, days: Array, windows: Array) -> Array:
    """The weight of each of the grid's flows in the load and in the concentration of some days.

    The shape is (days, 2, flows). A dry day of the pool adds nothing to either.
    """
    dates, flow = surface.record.flow.index, surface.record.flow.to_numpy()
    # February 28 and 29 share their flows.
    calendar = np.asarray(dates.day_of_year - (dates.is_leap_year & (dates.day_of_year >= 60)))
    calendar, known = calendar.astype(int) * (len(dates) + 1), np.flatnonzero(~np.isnan(flow))
    known = known[np.argsort(calendar[known], kind="stable")]
    first, after = np.searchsorted(calendar[known] + known, calendar[days] + windows[:, days])
    if (empty := first == after).any():
        raise InputError(
            "Flow normalization needs flow on every day of the year, in the record and in each "
            f"flow_window, and some days of {season_name(dates.month[days[empty]])} have none. "
            "Give the other months as months=."
        )
    carried = np.column_stack([KG_PER_DAY * flow[known], flow[known] > 0])
    each = carried[:, :, None] * _hats(surface.level[known], surface.levels).toarray()[:, None]
    running = np.concatenate([np.zeros_like(each[:1]), each.cumsum(axis=0)])
    return (running[after] - running[first]) / (after - first)[:, None, None]


def normalizer(
    surface: Surface, periods: Periods, chosen: Array, windows: Array
) -> sparse.csr_array:
    """The matrix from the grid's concentrations to the normalized values of the ``chosen`` periods.

    Its rows give each period's mean daily load in kg, and then each period's mean concentration
    on the days that flow. A period that never flows has rows of zeros.
    """
    month = np.arange(len(periods.month_days))
    members = periods.weights[chosen][:, month.repeat(periods.month_days)]
    check_two_years(surface.record.flow, periods)
    days = np.flatnonzero(members.sum(axis=0))
    members, pooled = members[:, days], _pooled(surface, days, windows)
    sizes = members.sum(axis=1), members @ pooled[:, 1].sum(axis=1)
    hats, rows = _hats(surface.time[days], surface.times).tocoo(), []
    count = len(surface.levels)
    places = hats.row.repeat(count), (count * hats.col[:, None] + np.arange(count)).ravel()
    for kind, size in enumerate(sizes):
        weights = (hats.data[:, None] * pooled[hats.row, kind]).ravel()
        by_day = sparse.csr_array((weights, places), (len(days), len(surface.grid)))
        rows.append(sparse.diags_array(1 / np.where(size > 0, size, 1)) @ members @ by_day)
    matrix = sparse.csr_array(sparse.vstack(rows))
    # A stored zero would pass on the NaN of a regression that is not needed.
    matrix.eliminate_zeros()
    return matrix
