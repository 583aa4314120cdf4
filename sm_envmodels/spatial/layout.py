"""Gauges and the places to estimate, on one plane. Degrees are projected or refused."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing, reported
from sm_envmodels.spatial.shapes import coordinates, near_longitude, seamless, vertices

#: The key of the monitoring sites among a layout's shapes.
SITES = "(the sites)"
# The WGS 84 ellipsoid: its radius in km, and its eccentricity squared.
_RADIUS, _ECCENTRICITY = 6378.137, 6.69438e-3
_PROJECTION_REACH = 1000.0
_RENAME = "Name such columns lon and lat to have them projected, or x_km and y_km if they are km."


def _extent(xy: Array) -> float:
    return float(np.ptp(xy, axis=0).max())


def _gap(points: Array, gauges: Array) -> float:
    """The least distance from a point to a gauge."""
    if len(points) * len(gauges) < 1e6:
        return float(cdist(points, gauges).min())
    return float(KDTree(gauges).query(points)[0].min())


def _could_be_degrees(xy: Array) -> bool:
    return bool((np.abs(xy) <= [360, 90]).all())


def _looks_like_degrees(xy: Array) -> bool:
    """A small patch far from the origin, with fractions, inside the range of degrees."""
    if not _could_be_degrees(xy) or not (xy % 0.5).any():
        return False
    return bool(_extent(xy) < min(12, np.abs(xy.mean(axis=0)).max() / 2))


def _earth_centred(degrees: Array) -> Array:
    lon, lat = np.radians(degrees).T
    normal = _RADIUS / np.sqrt(1 - _ECCENTRICITY * np.sin(lat) ** 2)
    parts = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - _ECCENTRICITY) * np.sin(lat)
    return np.column_stack(parts) * normal[:, None]


def _middle(xy: Array) -> Array:
    return xy[cdist(xy, xy).max(axis=1).argmin()]


def _flattened(degrees: Array, origin: Array) -> Array:
    lon, lat = np.radians(origin)
    east = [-np.sin(lon), np.cos(lon), 0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return (_earth_centred(degrees) - _earth_centred(origin[None])) @ np.array([east, north]).T


def project(shape: Any, origin: Array) -> Any:
    """Longitude and latitude as km east and north, on the plane that touches ``origin``."""
    if not isinstance(shape, np.ndarray):
        import shapely

        return shapely.transform(shape, lambda degrees: project(degrees, origin))
    # Only a shape that was joined across the seam runs on beyond 360.
    if not _could_be_degrees(shape - [360 * (shape[:, 0].min() <= 360 < shape[:, 0].max()), 0]):
        raise InputError("Longitudes or latitudes are out of range. Are they swapped, or in km?")
    offset = _earth_centred(shape) - _earth_centred(origin[None])
    if np.linalg.norm(offset, axis=1).max() > _PROJECTION_REACH:
        raise InputError(
            f"Some places lie over {_PROJECTION_REACH:g} km from the middle of the gauges. Check "
            "the longitudes and latitudes, or project them yourself and give x and y in km."
        )
    return _flattened(shape, origin)


def _gauge_coordinates(
    gauges: Any, names: pd.Index | None
) -> tuple[pd.DataFrame, dict[str, Array]]:
    if not isinstance(gauges, pd.DataFrame):
        raise InputError("The gauges must be a DataFrame indexed by name, with columns x and y.")
    if "gauge" in gauges.columns:
        gauges = gauges.set_index("gauge")
    known = gauges.index.map(str)
    if known.has_duplicates:
        raise InputError(f"Gauge names repeat: {listing(known[known.duplicated()])}.")
    if names is not None:
        rows = known.get_indexer(names.map(str))
        if (rows < 0).any():
            raise InputError(
                f"The gauges have no position for {listing(names[rows < 0])}. Index them by name."
            )
        gauges = gauges.iloc[rows]
    found = coordinates(gauges, "the gauges")
    plain = found.pop("unstated", None)
    if plain is not None and "planar" not in found:
        if not (_extent(plain) > 0 and _looks_like_degrees(plain)):
            found["planar"] = plain
        elif not found:
            raise InputError(f"The gauges' x and y look like longitude and latitude. {_RENAME}")
    return gauges, found


def _settled(region: dict[str, Any], gauges: dict[str, Array]) -> dict[str, Any]:
    """Decide, from where the gauges are, whether unlabelled coordinates are degrees."""
    if "unstated" not in region:
        return region
    xy, kind = vertices(region["unstated"]), "planar"
    if _could_be_degrees(xy):
        degrees = gauges.get("degrees")
        if degrees is not None and _gap(near_longitude(xy, degrees[0, 0]), degrees) < 5:
            kind = "degrees"
        elif "planar" in gauges and _looks_like_degrees(xy):
            gap = _gap(xy, gauges["planar"])
            kind = "degrees" if gap > max(_extent(gauges["planar"]) / 2, 20) else "planar"
    shape = region["unstated"]
    return {kind: seamless(shape) if kind == "degrees" else shape, **region}


@dataclass(frozen=True)
class Layout:
    """Gauges, merged where they coincide, and shapes in the same coordinates."""

    #: The gauges' rows, as the user gave them.
    table: pd.DataFrame
    #: The distinct positions of the gauges.
    xy: Array
    #: Each gauge's row in `xy`.
    position: Array
    shapes: dict[Any, Any]
    #: The user's kind of coordinates, and each gauge and region in them.
    kind: str
    given: Array
    regions: dict[Any, dict[str, Any]]

    @property
    def names(self) -> pd.Index:
        return self.table.index

    def on_plane(self, points: Array) -> Array:
        """More points in the user's coordinates, on the plane of `xy`."""
        return _flattened(points, _middle(self.given)) if self.kind == "degrees" else points

    @cached_property
    def distances(self) -> Array:
        return cdist(self.xy, self.xy)

    def merged(self, values: Array) -> Array:
        """Values by position in place of by gauge: the mean of those that are present."""
        if len(self.xy) == len(self.names):
            return values
        member = np.eye(len(self.xy))[self.position]
        count = np.isfinite(values) @ member
        return np.nan_to_num(values) @ member / np.where(count, count, np.nan)

    def labels(self) -> list[Any]:
        """A name for each position."""
        groups = [self.names[self.position == row] for row in range(len(self.xy))]
        return [group[0] if len(group) == 1 else "+".join(map(str, group)) for group in groups]


def lay_out(
    gauges: Any, names: pd.Index | None, regions: Mapping[Any, dict[str, Any]], notes: list[str]
) -> Layout:
    """Put the named gauges (or all) and the regions on one plane."""
    table, located = _gauge_coordinates(gauges, names)
    settled = {name: _settled(region, located) for name, region in regions.items()}
    usable = [k for k in ("planar", "degrees") if all(k in r for r in (located, *settled.values()))]
    if not usable:
        raise InputError(
            "The gauges and the places to estimate are not in the same coordinates: some seem to "
            f"be longitude and latitude, and some not. Give all in degrees or all in km. {_RENAME}"
        )
    xy, shapes = located[usable[0]], {name: r[usable[0]] for name, r in settled.items()}
    if usable[0] == "degrees":
        origin = _middle(xy)
        xy, shapes = project(xy, origin), {n: project(s, origin) for n, s in shapes.items()}
    extent = _extent(xy)
    reach = max(3 * extent, 200)
    remote = [name for name, shape in shapes.items() if _gap(vertices(shape), xy) > reach]
    if remote:
        reported(
            f"Far from every gauge: {listing(remote)}. Check that the coordinates and their units "
            "match the gauges'.",
            notes,
        )
    first = (cdist(xy, xy) <= 1e-9 * extent).argmax(axis=1)
    distinct, position, count = np.unique(first, return_inverse=True, return_counts=True)
    if len(distinct) < len(xy):
        together = table.index[count[position] > 1]
        reported(f"Averaged gauges that coincide: {listing(together)}.", notes)
    return Layout(table, xy[distinct], position, shapes, usable[0], located[usable[0]], settled)
