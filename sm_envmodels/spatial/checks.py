"""Warnings about height: a drift carried far beyond the gauges, or one that was left out."""

import re
import warnings
from typing import Any

import numpy as np
from scipy import special

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.spatial.drift import Drift
from sm_envmodels.spatial.layout import Layout
from sm_envmodels.spatial.raster import numbers
from sm_envmodels.spatial.regression import regression
from sm_envmodels.spatial.shapes import COLUMNS
from sm_envmodels.spatial.variogram import Variogram

_HEIGHT = re.compile(r"(?<![a-z])(elev(ation)?|alt(itude)?|height|masl|dem|z)(?![a-z])", re.I)
#: A place is well beyond the gauges if it passes them by this share of their range.
_BEYOND = 0.2
#: Height clearly explains the values at this p-value, if it moves them by this share or more.
_LEVEL, _MATERIAL = 1e-3, 0.05
#: Ordinary kriging is not questioned over fewer metres or feet than this.
_HILL = 100
_SCALES = (np.positive, np.sqrt, np.log, np.log10, np.log1p)


def check_reach(drift: Drift, values: Array, targets: Array, names: Any, notes: list[str]) -> None:
    """Warn of targets (target, term) well beyond every gauge that has values (month, gauge).

    ``names`` are the targets' names, or None for points, which are counted.
    """
    seen = np.isfinite(values)
    gauges = drift.gauges[seen.any(axis=0)]
    for term, name in enumerate(drift.sources):
        for sign, side in ((1, "above"), (-1, "below")):
            own, wanted = sign * gauges[:, term], sign * targets[:, term]
            when, far = "", wanted > own.max() + _BEYOND * np.ptp(own)
            if not far.any():
                # Gauges come and go: some months may have only those of the valleys.
                by_month = np.where(seen, sign * drift.gauges[:, term], np.nan)
                high, low = np.fmax.reduce(by_month, axis=1), np.fmin.reduce(by_month, axis=1)
                limits = np.where(high > low, 2 * high - low, np.inf)
                if not (far := wanted > limits.min()).any():
                    continue
                own = high[[limits.argmin()]]
                months = int((limits < wanted[far].max()).sum())
                when = f", in {counted(months, 'month')} when some gauges have no value"
            ends = sign * np.array([wanted[far].max(), own.max()])
            furthest, last = drift.centre[term] + drift.scale[term] * ends
            places = (
                counted(int(far.sum()), "point")
                if names is None
                else listing(place for place, out in zip(names, far, strict=True) if out)
            )
            text = (
                f"Well {side} every gauge in {name}{when}: {places} (as far as {furthest:.4g}, "
                f"where the gauges end at {last:.4g}). The drift is extrapolated as a straight "
                "line, and the variance holds only if it is one."
            )
            reported(Notice(text, "drift_extrapolated"), notes)


def _gradient(values: Array, heights: Array, distances: Array) -> tuple[float, float, int]:
    """The share by which the values grow per unit of height, its standard error and its df.

    Each gauge counts once, however long its record, since its exposure lasts. Neighbours are taken
    to be alike, so that a trend across the map does not pass for an effect of height.
    """
    seen, filled = np.isfinite(values), np.nan_to_num(values)
    level, size = np.array([filled, np.abs(filled)]).sum(axis=2) / seen.sum(axis=1).clip(1)
    total = size @ seen
    used = (total > 0) & np.isfinite(heights)
    if used.sum() < 4 or not (spread := heights[used].std()) > 0:
        return 0.0, np.inf, 1
    excess = (filled.sum(axis=0) - level @ seen)[used] / total[used]
    alike = Variogram(model="exponential", nugget=0.1, partial_sill=1, range=distances.max() / 2)
    drift = (heights[used, None] - heights[used].mean()) / spread
    fit = regression(excess[None], drift, alike(distances[np.ix_(used, used)]))
    return fit.slopes.item() / spread, fit.errors.item() / spread, fit.df.item()


def _names_a_height(name: Any) -> bool:
    return isinstance(name, str) and bool(_HEIGHT.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))


def _basin_heights(layout: Layout, name: Any) -> dict[Any, float]:
    """The mean of each basin whose points have this column."""
    found = {}
    for basin, shape in layout.shapes.items():
        columns = layout.regions[basin].get(COLUMNS, ())
        if isinstance(shape, np.ndarray) and name in columns:
            heights = numbers(columns[name], name, [])
            if np.isfinite(heights).any():
                found[basin] = float(heights[np.isfinite(heights)].mean())
    return found


def check_heights(layout: Layout, values: Array, notes: list[str]) -> None:
    """For ordinary kriging of values (month, position): warn if a column of heights matters."""
    for name in filter(_names_a_height, layout.table.columns):
        # Flaws in a column that was not asked for are no concern of the user's.
        with warnings.catch_warnings(action="ignore"):
            heights = layout.merged(numbers(layout.table[name], name, []))
            basins = _basin_heights(layout, name)
            # In a table of x, y and z, the column z may be what is kriged.
            if any(np.allclose(scale(heights), values) for scale in _SCALES):
                continue
        heights = np.where(np.isfinite(values).any(axis=0), heights, np.nan)
        if np.isnan(heights).all():
            continue
        low, high = np.nanmin(heights), np.nanmax(heights)
        slope, error, df = _gradient(values, heights, layout.distances)
        advice = f"Ordinary kriging ignores height: pass drift={name!r}."
        clear = abs(slope) > error * special.stdtrit(df, 1 - _LEVEL / 2)
        if explains := clear and abs(slope) * (high - low) > _MATERIAL:
            text = (
                f"{name} clearly explains the gauges' values, which change by "
                f"{slope * (high - low):+.0%} of their mean from the lowest gauge to the highest."
            )
            reported(Notice(f"{text} {advice}", "drift_left_out"), notes)
        above = [
            basin
            for basin, mean in basins.items()
            if mean > high + max(_BEYOND * (high - low), _HILL)
            # The gauges may show that height does not matter.
            and (abs(slope) + 2 * error) * (mean - np.nanmean(heights)) > 2 * _MATERIAL
        ]
        if above:
            text = (
                f"Well above every gauge in {name}: {listing(above)} (the highest is {high:.4g})."
            )
            reported(Notice(f"{text} {advice}", "above_gauges"), notes)
        if explains or above:
            return
