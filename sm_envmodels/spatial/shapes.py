"""Points and outlines as users give them, and the grid of points inside an outline.

A shape is an array of points, one to a row, or a shapely polygon. A region is a dict of one shape
in each kind of coordinates that was given.
"""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_positive, listing, warn

#: The key under which a region that came from a frame keeps that frame's columns.
COLUMNS = "columns"
_NAME_KEYS = ("basin", "subbasin", "name", "site", "id")
_AXES = {
    "planar": [("x_km", "y_km")],
    "unstated": [("x", "y")],
    "degrees": [("lon", "lat"), ("longitude", "latitude"), ("long", "lat"), ("lng", "lat")],
}
_DEFAULT_POINTS = 200
_MAX_CELLS = 1_000_000


def near_longitude(degrees: Array, middle: float) -> Array:
    """The same places, with longitudes within half a turn of ``middle``."""
    return degrees - np.outer(np.round((degrees[:, 0] - middle) / 360), [360, 0])


def seamless(shape: Any) -> Any:
    """A shape in degrees, in one piece if it crosses the meridian where longitudes start again.

    It runs on below -180 or above 360, which still shows how its longitudes were written.
    """
    if not isinstance(shape, np.ndarray):
        import shapely

        moved = shapely.transform(shape, seamless)
        return (
            moved
            if moved.is_valid or moved.geom_type == "Polygon"
            else shapely.union_all([p.buffer(0) for p in moved.geoms])
        )
    if np.ptp(shape[:, 0]) <= 180 or np.abs(shape).max() > 360:
        return shape
    return near_longitude(shape, west if (west := shape[:, 0].min()) < 0 else shape[:, 0].max())


def coordinates(frame: pd.DataFrame, what: str) -> dict[str, Array]:
    """A frame's coordinates by kind: "planar", "degrees", or "unstated" for plain x and y."""
    position = {str(name).lower(): number for number, name in enumerate(frame.columns)}
    found = {}
    for kind, pairs in _AXES.items():
        for x, y in pairs:
            if x in position and y in position:
                try:
                    axes = [frame.iloc[:, position[axis]].to_numpy() for axis in (x, y)]
                    found[kind] = np.column_stack(axes).astype(float, copy=False)
                except (TypeError, ValueError):
                    raise InputError(f"The coordinates of {what} are not all numbers.") from None
    if not found or not len(frame):
        raise InputError(f"Give {what} rows with columns x and y (in km), or lon and lat.")
    complete = {kind: xy for kind, xy in found.items() if np.isfinite(xy).all()}
    if not complete:
        rows = frame.index[~np.isfinite(next(iter(found.values()))).all(axis=1)]
        raise InputError(f"Coordinates of {what} are missing for {listing(rows)}.")
    if "degrees" in complete:
        complete["degrees"] = seamless(complete["degrees"])
    return complete


def _geojson(source: Any) -> Any:
    """The GeoJSON behind a path or a geopandas object; anything else as it is."""
    if isinstance(source, str | os.PathLike):
        try:
            return json.loads(Path(source).read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            raise InputError(f"Could not read {str(source)[:80]} as GeoJSON: {error}") from error
    if isinstance(source, pd.DataFrame | pd.Series):
        return getattr(source, "__geo_interface__", source)
    return source


def _is_geojson(source: Any) -> bool:
    return isinstance(source, Mapping) and isinstance(source.get("type"), str)


def _crosses_seam(polygon: Any) -> bool:
    """Whether an outline crosses itself only because its longitudes start again."""
    xy = vertices(polygon)
    return bool(np.ptp(seamless(xy)[:, 0]) < 40 < np.ptp(xy[:, 0]) and seamless(polygon).is_valid)


def _polygon(source: Any, what: str) -> Any:
    import shapely
    from shapely.geometry import shape

    if _is_geojson(source):
        if source["type"] == "FeatureCollection":
            parts = [_polygon(part, what) for part in source["features"]]
            if shapely.is_valid(parts).all():
                return shapely.union_all(parts)
            # Some cross the seam, and `seamless` joins them.
            return shapely.multipolygons(shapely.get_parts(parts))
        try:
            source = shape(source)
        except (shapely.errors.ShapelyError, AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"The GeoJSON of {what} holds no valid geometry.") from None
    if not isinstance(source, shapely.Polygon | shapely.MultiPolygon):
        raise InputError(
            f"Give {what} as a frame with columns x and y, a shapely polygon or a GeoJSON polygon; "
            f"got {type(source).__name__}."
        )
    if not source.is_valid and not _crosses_seam(source):
        reason, source = shapely.is_valid_reason(source), shapely.make_valid(source).buffer(0)
        if source.area > 0:
            warn(f"Repaired the outline of {what}: {reason}.")
    if not source.area > 0:
        raise InputError(f"The outline of {what} encloses no area.")
    return source


def _ring_or_points(xy: Array, what: str) -> Any:
    import shapely

    if len(xy) < 4:
        return xy
    if (xy[0] == xy[-1]).all():
        return _polygon(shapely.polygons(xy), what)
    if shapely.is_simple(shapely.linearrings(xy)):
        warn(
            f"The rows of {what} are taken as points inside it, but they trace an outline. "
            "If they are one, repeat the first row at the end."
        )
    return xy


def read_region(source: Any, what: str) -> dict[str, Any]:
    """One region by kind of coordinates. A frame is an outline if it ends on its first row."""
    source = _geojson(source)
    if isinstance(source, pd.DataFrame):
        located = coordinates(source, what).items()
        return {kind: _ring_or_points(xy, what) for kind, xy in located} | {COLUMNS: source}
    return {"unstated": _polygon(source, what)}


def _feature_name(feature: Mapping[str, Any], number: int) -> Any:
    properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    names = [properties.get(key) for key in _NAME_KEYS] + [feature.get("id"), number]
    return next(name for name in names if name is not None)


def _basins_in_frame(frame: pd.DataFrame) -> dict[Any, dict[str, Any]]:
    key = next((key for key in _NAME_KEYS if key in [*frame.columns, *frame.index.names]), None)
    if key is None:
        raise InputError("A frame of basins needs a column named basin.")
    member, names = pd.factorize(frame[key] if key in frame else frame.index.get_level_values(key))
    if (member < 0).any():
        raise InputError(f"The basin's name is missing in rows {listing(frame.index[member < 0])}.")
    located = coordinates(frame, "the basins").items()
    others = {label: column.to_numpy() for label, column in frame.items() if label != key}
    return {
        name: {kind: _ring_or_points(xy[member == n], f"basin {name}") for kind, xy in located}
        | {COLUMNS: {label: column[member == n] for label, column in others.items()}}
        for n, name in enumerate(names)
    }


def read_basins(basins: Any) -> dict[Any, dict[str, Any]]:
    """Each basin's region, by name."""
    basins = _geojson(basins)
    if isinstance(basins, pd.DataFrame):
        return _basins_in_frame(basins)
    if _is_geojson(basins):
        features = basins["features"] if basins["type"] == "FeatureCollection" else [basins]
        named = [(_feature_name(feature, n), feature) for n, feature in enumerate(features)]
    elif isinstance(basins, Mapping | pd.Series):
        named = list(basins.items())
    else:
        named = [("basin", basins)]
    names = pd.Index([str(name) for name, _ in named])
    if names.empty:
        raise InputError("There are no basins.")
    if names.has_duplicates:
        raise InputError(f"Basin names repeat: {listing(names[names.duplicated()])}.")
    return {name: read_region(source, f"basin {name}") for name, source in named}


def vertices(shape: Any) -> Array:
    if isinstance(shape, np.ndarray):
        return shape
    import shapely

    return shapely.get_coordinates(shape)


def _inside(polygon: Any, x: Array, y: Array) -> Array:
    import shapely

    rows, columns = np.nonzero(shapely.contains_xy(polygon, x, y[:, None]))
    return np.column_stack([x[columns], y[rows]])


def grid_points(shape: Any, cell: float | None, count: int = _DEFAULT_POINTS) -> Array:
    """The centres of the cells inside an outline, on a grid whose lines are multiples of the cell.

    With no cell, or one too coarse for the outline, about ``count`` cells are fitted to it.
    """
    if cell is not None:
        check_positive("cell", cell)
    if isinstance(shape, np.ndarray):
        return shape
    low, high = np.reshape(shape.bounds, (2, 2))
    if cell is not None:
        first, last = np.floor(low / cell), np.ceil(high / cell)
        if np.prod(last - first) > _MAX_CELLS:
            raise InputError(f"cell={cell:g} gives a basin a million cells. Choose a larger cell.")
        x, y = ((np.arange(first[k], last[k]) + 0.5) * cell for k in (0, 1))
        if len(points := _inside(shape, x, y)) >= 3:
            return points
    size = max(shape.area / count, np.prod(high - low) / _MAX_CELLS) ** 0.5
    counts = np.ceil((high - low) / size).astype(int)
    x, y = (np.linspace(low[k], high[k], 2 * counts[k] + 1)[1::2] for k in (0, 1))
    if len(points := _inside(shape, x, y)):
        return points
    return vertices(shape.representative_point())
