"""The external drift as users give it: columns of the gauges and points, grids and functions."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import check_independent
from sm_envmodels.spatial.layout import Layout
from sm_envmodels.spatial.raster import Raster, from_xarray, numbers
from sm_envmodels.spatial.shapes import COLUMNS, grid_points, near_longitude, vertices

#: An outline's mean is taken over so many points, whatever the cells of its kriging.
_SAMPLE = 5000
#: A grid may miss this share of an area, as at the edge of one that was cut to its outline.
_UNCOVERED = 0.02
_FEET_IN_A_METRE = 3.281
_SOURCES = "a function of the two coordinates, a frame of grid points, or the mean of each basin"


def _as_outlined(surface: Callable[..., Any], layout: Layout) -> Callable[..., Any]:
    """The function, given longitudes as the outlines write them: from -180, or from 0."""
    shapes = [*(region[layout.kind] for region in layout.regions.values()), layout.given]
    for lon in (vertices(shape)[:, 0] for shape in shapes if layout.kind == "degrees"):
        if lon.min() < 0 or lon.max() > 180:
            middle = 0 if lon.min() < 0 else 180
            return partial(_within_a_turn, surface, middle)
    return surface


def _within_a_turn(surface: Callable[..., Any], middle: float, x: Array, y: Array) -> Any:
    return surface(*near_longitude(np.column_stack([x, y]), middle).T.copy())


def _evaluated(surface: Callable[..., Any], xy: Array, name: Any) -> Array:
    try:
        found = surface(*xy.T.copy())
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The function for {name} must take two arrays, x and y (or lon and lat): {error}"
        ) from error
    if np.shape(found) != (len(xy),):
        raise InputError(
            f"The function for {name} must give one value for each of the {len(xy)} places; it "
            f"gave the shape {np.shape(found)}."
        )
    return numbers(np.ma.filled(np.ma.asarray(found, float), np.nan), str(name), [])


@dataclass(frozen=True)
class Drift:
    """The terms of the drift. Their values are centred and scaled by those at the gauges."""

    layout: Layout
    #: By name, where an outline's values come from: a function, means by basin, or None.
    sources: dict[Any, Any]
    #: (position, term)
    gauges: Array
    centre: Array
    scale: Array

    def at(self, xy: Array, columns: Any, what: str) -> Array:
        """(point, term), from the points' own columns or else the sources. NaN where unknown."""
        found = []
        for name, source in self.sources.items():
            if name in columns:
                found.append(numbers(columns[name], f"{name} of {what}", []))
            elif callable(source):
                found.append(_evaluated(source, xy, name))
            else:
                raise InputError(
                    f"There is no {name} for {what}. Give points with a column {name}, or "
                    f"drift={{{name!r}: grid}}, with a frame of grid points or a function."
                )
        return (np.column_stack(found) - self.centre) / self.scale

    def _mean(self, basin: Any, name: Any, source: Any) -> float:
        region, what = self.layout.regions[basin], str(basin)
        shape, columns = region[self.layout.kind], region.get(COLUMNS, ())
        if isinstance(shape, np.ndarray) and name in columns:
            values, allowed = numbers(columns[name], f"{name} of {what}", []), 0.0
        elif callable(source):
            values, allowed = (
                _evaluated(source, grid_points(shape, None, _SAMPLE), name),
                _UNCOVERED,
            )
        elif isinstance(source, dict) and str(basin) in source:
            values, allowed = numbers([source[str(basin)]], f"{name} of {what}", []), 0.0
        elif isinstance(source, Real) and len(self.layout.shapes) == 1:
            values, allowed = np.array([float(source)]), 0.0
        else:
            raise InputError(
                f"There is no {name} inside {what}. Give points that fill it, with a column "
                f"{name}; or give drift={{{name!r}: source}}, with {_SOURCES}."
            )
        known = values[np.isfinite(values)]
        if len(known) < (1 - allowed) * len(values):
            raise InputError(
                f"{name} is missing, or is no number, in {1 - len(known) / len(values):.1%} of "
                f"{what}. It must cover the area, in the area's coordinates."
            )
        return float(known.sum() / len(known))

    def means(self) -> Array:
        """(shape, term): the mean over each of the layout's shapes."""
        terms = self.sources.items()
        means = [[self._mean(basin, *term) for term in terms] for basin in self.layout.shapes]
        return (np.array(means) - self.centre) / self.scale


def _source(name: Any, source: Any, layout: Layout) -> Any:
    if hasattr(source, "to_dataframe"):
        source = from_xarray(source, name)
    if isinstance(source, pd.DataFrame):
        return Raster(source, name, layout)
    if isinstance(source, Mapping | pd.Series):
        return {str(basin): mean for basin, mean in source.items()}
    if callable(source):
        return _as_outlined(source, layout)
    if source is None or isinstance(source, Real):
        return source
    raise InputError(f"Give {name} as {_SOURCES}; got {type(source).__name__}.")


def _beside_gauges(name: Any, source: Any, layout: Layout) -> Array:
    """What the function, or else the nearest of the places' own points, gives at each gauge."""
    found = np.full(len(layout.given), np.nan)
    with warnings.catch_warnings(action="ignore"):
        # A function need not reach the gauges.
        with suppress(InputError, LookupError):
            found = _evaluated(source, layout.given, name) if callable(source) else found
        for region in layout.regions.values():
            points, columns = region[layout.kind], region.get(COLUMNS, ())
            if isinstance(points, np.ndarray) and name in columns:
                some = slice(None, None, len(points) // 2000 + 1)
                points, heights = points[some], numbers(np.asarray(columns[name])[some], name, [])
                if layout.kind == "degrees":
                    points = near_longitude(points, layout.given[0, 0])
                apart = cdist(layout.given, points)
                near = apart.min(axis=1) <= np.ptp(points, axis=0).max() / len(points) ** 0.5
                found[near] = heights[apart.argmin(axis=1)[near]]
    return found


def _mismatch(name: Any, source: Any, own: Array, layout: Layout) -> str | None:
    """How the gauges' own values contradict those of the places to estimate, if they do."""
    is_grid = isinstance(source, Raster)
    mapped = source(*layout.given.T) if is_grid else _beside_gauges(name, source, layout)
    if (both := np.isfinite(mapped)).sum() < 3:
        return None
    apart = np.abs(own - mapped)
    for other in source.mirrored(layout.given) if is_grid else ():
        shared = both & np.isfinite(other)
        if shared.sum() > 5 and 4 * np.abs(own - other)[shared].sum() < apart[shared].sum():
            return (
                f"The grid of {name} fits the gauges far better as its mirror image. Check that "
                "its rows and columns are in the order of its coordinates."
            )
    own, mapped = own[both], mapped[both]
    feet = (np.abs(a - _FEET_IN_A_METRE * b) < 0.2 * a for a, b in ((own, mapped), (mapped, own)))
    if max(map(np.mean, feet)) > 0.7 or (is_grid and apart[both].sum() > 0.6 * np.abs(own).sum()):
        return (
            f"The gauges' {name} averages {own.mean():.4g}, and that of the "
            f"{'grid' if is_grid else 'terrain'} at the gauges {mapped.mean():.4g}. Check that "
            "their units and coordinates agree."
        )
    return None


def _at_gauges(name: Any, source: Any, layout: Layout, notes: list[str]) -> Array:
    if name in layout.table.columns:
        values = numbers(layout.table[name], f"gauges' {name}", notes)
    elif callable(source):
        values = _evaluated(source, layout.given, name)
    else:
        raise InputError(
            f"The gauges have no column {name} for the drift. They have "
            f"{listing(layout.table.columns, 20)}."
        )
    if np.isnan(values).any():
        raise InputError(
            f"{name} is missing, or is no number, at {listing(layout.names[np.isnan(values)])}. "
            "Give it, or leave those gauges out."
        )
    if name in layout.table.columns and (doubt := _mismatch(name, source, values, layout)):
        reported(Notice(doubt, "drift_mismatch"), notes)
    return layout.merged(values)


def read_drift(drift: Any, layout: Layout, notes: list[str]) -> Drift | None:
    """The argument ``drift``: a column's name, a list of them, or a dict of their sources."""
    if drift is None:
        return None
    given = [drift] if isinstance(drift, str) else drift
    if not isinstance(given, list | tuple | Mapping) or not all(isinstance(n, str) for n in given):
        raise InputError(
            "drift must be a column's name, a list of names, or a dict such as "
            f"{{'elevation': grid}}; got {type(drift).__name__}."
        )
    if not given:
        return None
    given = given if isinstance(given, Mapping) else dict.fromkeys(given)
    sources = {name: _source(name, source, layout) for name, source in given.items()}
    values = np.column_stack([_at_gauges(*term, layout, notes) for term in sources.items()])
    if len(values) <= len(sources):
        raise InputError(f"This drift needs {len(sources) + 1} gauges that lie apart.")
    centre, scale = values.mean(axis=0), values.std(axis=0)
    if (flat := scale <= 1e-9 * np.abs(centre)).any():
        raise InputError(
            f"{listing(np.array(list(sources))[flat])} is the same at every gauge, so its effect "
            "cannot be estimated. Leave it out of the drift."
        )
    if len(sources) > 1:
        check_independent(values - centre, list(sources), "At the gauges, ", 1e-4)
    return Drift(layout, sources, (values - centre) / scale, centre, scale)
