"""The external drift as users give it: columns of the gauges and points, grids and functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import check_independent, without_codes
from sm_envmodels.spatial.layout import Layout
from sm_envmodels.spatial.shapes import COLUMNS, coordinates, grid_points, near_longitude

#: An outline's mean is taken over so many points, whatever the cells of its kriging.
_SAMPLE = 5000
#: A grid may miss this share of an area, as at the edge of one that was cut to its outline.
_UNCOVERED = 0.02
#: What terrain models write for a void.
_VOIDS = (-32768, -32767)
_SOURCES = "a function of the two coordinates, a frame of grid points, or the mean of each basin"


def numbers(column: Any, what: str, notes: list[str]) -> Array:
    """Floats, with NaN for text, infinity and missing codes."""
    values = np.asarray(column)
    if values.dtype.kind not in "fiub":
        values = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)
    void = ~(np.abs(values) < 1e30) | (values == _VOIDS[0]) | (values == _VOIDS[1])
    return without_codes(np.where(void, np.nan, values), what, notes)


class Raster:
    """A frame of grid points. A place takes the value of the nearest, or NaN if none is near."""

    def __init__(self, frame: pd.DataFrame, name: Any, layout: Layout) -> None:
        if name not in list(frame.columns):
            raise InputError(
                f"The grid needs a row for each point, with its coordinates and a column {name}. "
                f"It has {listing(frame.columns)}."
            )
        found = coordinates(frame, f"the grid of {name}")
        self._degrees, nodes = (
            layout.kind == "degrees",
            found.get(layout.kind, found.get("unstated")),
        )
        if nodes is None:
            wanted = "lon and lat" if self._degrees else "x and y"
            raise InputError(f"The grid of {name} needs {wanted}, as the gauges have.")
        self._middle, values = layout.given[0, 0], numbers(frame[name], f"grid of {name}", [])
        if np.isfinite(values).sum() < 4:
            raise InputError(f"The grid has fewer than four values of {name}.")
        self._values, self._nodes = values[np.isfinite(values)], nodes[np.isfinite(values)]

    def _aligned(self, xy: Array) -> Array:
        return near_longitude(xy, self._middle) if self._degrees else xy

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._aligned(self._nodes), balanced_tree=False)

    @cached_property
    def _reach(self) -> float:
        """Somewhat more than the grid's spacing."""
        some = self._tree.data[:: len(self._values) // 200 + 1]
        return 1.5 * float(np.median(self._tree.query(some, [4])[0]))

    def __call__(self, x: Array, y: Array) -> Array:
        places = self._aligned(np.column_stack([x, y]))
        nearest = self._tree.query(places, distance_upper_bound=self._reach)[1]
        return np.append(self._values, np.nan)[nearest]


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
        source = source.to_dataframe(name=name).reset_index()
    if isinstance(source, pd.DataFrame):
        return Raster(source, name, layout)
    if isinstance(source, Mapping | pd.Series):
        return {str(basin): mean for basin, mean in source.items()}
    if source is None or callable(source) or isinstance(source, Real):
        return source
    raise InputError(f"Give {name} as {_SOURCES}; got {type(source).__name__}.")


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
    if isinstance(source, Raster):
        mapped = source(*layout.given.T)
        own, mapped = values[np.isfinite(mapped)], mapped[np.isfinite(mapped)]
        if len(own) > 2 and np.abs(own - mapped).sum() > 0.6 * np.abs(own).sum():
            text = (
                f"The gauges' {name} averages {own.mean():.4g}, and the grid at the gauges "
                f"{mapped.mean():.4g}. Check that their units and coordinates agree."
            )
            reported(Notice(text, "drift_mismatch"), notes)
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
