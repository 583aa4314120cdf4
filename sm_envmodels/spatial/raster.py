"""Heights and the like on a grid, as a frame or from xarray, and their values at any place."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.base.numbers import without_codes
from sm_envmodels.spatial.layout import Layout
from sm_envmodels.spatial.shapes import coordinates, near_longitude

#: What terrain models write for a void.
_VOIDS = (-32768, -32767, 32767, 65535)
#: Points are kept as rows and columns if they fill at least one in so many of the crossings.
_SPARSEST = 10


def numbers(column: Any, what: str, notes: list[str]) -> Array:
    """Floats, with NaN for text, infinity and missing codes."""
    values = np.asarray(column)
    if values.dtype.kind not in "fiub":
        values = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(float)
    sizes = np.abs(values, dtype=float)
    if (void := ~(sizes < np.abs(_VOIDS).min())).any():
        void = ~(sizes < 1e30) | np.isin(values, _VOIDS)
    return without_codes(np.where(void, np.nan, values), what, notes)


def from_xarray(grid: Any, name: Any) -> pd.DataFrame:
    """The points of a DataArray, or of a Dataset's only grid or the one of this name."""
    if hasattr(grid, "data_vars"):
        grids = [key for key, variable in grid.data_vars.items() if variable.ndim > 1]
        if name not in grid and len(grids) != 1:
            raise InputError(f"The dataset has no variable {name}. It has {listing(grids)}.")
        grid = grid[name if name in grid else grids[0]]
    # Without coordinates, x and y would be the numbers of the columns and rows.
    bare = [dim for dim in grid.dims if dim not in grid.coords]
    return grid.to_dataframe(name=name).reset_index().drop(columns=bare)


class Raster:
    """A frame of grid points. A place takes the value of the nearest, or NaN if none is near."""

    def __init__(self, frame: pd.DataFrame, name: Any, layout: Layout) -> None:
        if name not in list(frame.columns):
            raise InputError(
                f"The grid needs a row for each point, with its coordinates and a column {name}. "
                f"It has {listing(frame.columns)}."
            )
        if isinstance(frame.index, pd.MultiIndex):
            frame = frame.reset_index(allow_duplicates=True)
        found = coordinates(frame, f"the grid of {name}")
        self._degrees, self._middle = layout.kind == "degrees", layout.given[0, 0]
        if (nodes := found.get(layout.kind, found.get("unstated"))) is None:
            wanted = "lon and lat" if self._degrees else "x and y"
            raise InputError(f"The grid of {name} needs {wanted}, as the gauges have.")
        nodes, values = self._aligned(nodes), numbers(frame[name], f"grid of {name}", [])
        if (known := np.isfinite(values)).sum() < 4:
            raise InputError(f"The grid has fewer than four values of {name}.")
        (column, x), (row, y) = (pd.factorize(axis, sort=True) for axis in nodes.T)
        cells, self._axes, self._table = (column * len(y) + row)[known], (x, y), np.zeros(0)
        if regular := min(len(x), len(y)) > 1 and len(x) * len(y) <= _SPARSEST * len(nodes):
            self._table = np.full(len(x) * len(y), np.nan)
        else:
            cells = pd.factorize(cells)[0]
        table = self._table if regular else np.empty(len(cells))
        table[cells] = values[known]
        # Tiles may overlap at their edges. Bands or times overlap everywhere.
        if np.mean(table[cells] != values[known]) > 0.25:
            raise InputError(
                f"The grid has several values of {name} at each place. Choose one band or time."
            )
        self._points = nodes, values, known, cells

    def _aligned(self, xy: Array) -> Array:
        return near_longitude(xy, self._middle) if self._degrees else xy

    @cached_property
    def _search(self) -> tuple[KDTree, Array, float]:
        """The distinct points, their values, and somewhat more than their spacing."""
        nodes, values, known, cells = self._points
        rows = np.flatnonzero(known)[~pd.Index(cells).duplicated(keep="last")]
        tree = KDTree(nodes[rows], balanced_tree=False)
        spacing = np.median(tree.query(tree.data[:: len(rows) // 200 + 1], [4])[0])
        return tree, np.append(values[rows], np.nan), 1.5 * float(spacing)

    def _in_cells(self, places: Array) -> Array:
        """The value of the cell that holds each place, on a grid of rows and columns."""
        cells, inside = np.zeros(len(places), int), np.ones(len(places), bool)
        for axis, wanted in zip(self._axes, places.T, strict=True):
            nearest = np.searchsorted((axis[1:] + axis[:-1]) / 2, wanted)
            inside &= np.abs(axis[nearest] - wanted) <= 0.51 * np.median(np.diff(axis))
            cells = cells * len(axis) + nearest
        return np.where(inside, self._table[cells], np.nan)

    def mirrored(self, xy: Array) -> list[Array]:
        """The values if the grid's columns, or its rows, were stored in the reverse order."""
        if not self._table.size:
            return []
        places, ends = self._aligned(xy), [axis[0] + axis[-1] for axis in self._axes]
        return [self._in_cells(np.where(flip, ends - places, places)) for flip in np.eye(2)]

    def __call__(self, x: Array, y: Array) -> Array:
        places = self._aligned(np.column_stack([x, y]))
        found = self._in_cells(places) if self._table.size else np.full(len(places), np.nan)
        if (missed := np.isnan(found)).any():
            tree, values, reach = self._search
            found[missed] = values[tree.query(places[missed], distance_upper_bound=reach)[1]]
        return found
