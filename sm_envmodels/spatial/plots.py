"""Maps of the gauges, the basins and the kriged rain."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.plotting import get_axes, label
from sm_envmodels.spatial.drift import read_drift
from sm_envmodels.spatial.kriging import at_points, gauge_values
from sm_envmodels.spatial.layout import SITES, Layout, lay_out
from sm_envmodels.spatial.shapes import (
    coordinates,
    grid_points,
    near_longitude,
    read_basins,
    vertices,
)
from sm_envmodels.spatial.variogram import Variogram

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _draw_surface(
    values: pd.Series, layout: Layout, variogram: Any, drift: Any, ax: "Axes"
) -> None:
    shapes = [region[layout.kind] for region in layout.regions.values()]
    everything = np.vstack([layout.given, *map(vertices, shapes)])
    if layout.kind == "degrees":
        everything = near_longitude(everything, layout.given[0, 0])
    margin = 0.05 * np.ptp(everything, axis=0).max() or 0.5
    axes = np.linspace(everything.min(0) - margin, everything.max(0) + margin, 80).T
    places = np.dstack(np.meshgrid(*axes)).reshape(-1, 2)
    terms, points = read_drift(drift, layout, []), layout.on_plane(places)
    pair = (terms.gauges, terms.at(places, (), "the map")) if terms else None
    mean, _ = at_points(values, layout, points, variogram, True, pair)
    x, y = points.T.reshape(2, 80, 80)
    surface = ax.pcolormesh(x, y, mean.reshape(x.shape), cmap="YlGnBu", alpha=0.8, rasterized=True)
    ax.figure.colorbar(surface, ax=ax, label="Rain", shrink=0.7)


def _draw_basin(name: Any, shape: Any, cell: float | None, ax: "Axes") -> None:
    import shapely

    if isinstance(shape, np.ndarray):
        middle = shape.mean(axis=0)
    else:
        middle = vertices(shape.representative_point())[0]
        for ring in shapely.get_parts(shape.boundary):
            ax.plot(*vertices(ring).T, color="0.25", linewidth=0.9)
    if cell is not None or isinstance(shape, np.ndarray):
        ax.plot(*grid_points(shape, cell).T, ".", markersize=2.5)
    ax.annotate(label(name), tuple(middle), ha="center", fontsize=8, style="italic")


def plot_rainfall_map(
    gauges: pd.DataFrame,
    basins: Any = None,
    *,
    values: pd.Series | None = None,
    variogram: Variogram | None = None,
    sites: pd.DataFrame | None = None,
    cell: float | None = None,
    ax: "Axes | None" = None,
    drift: Any = None,
) -> "Axes":
    """Map the gauges and basins (the paper's Figures 2 and 3), and one month's kriged rain.

    Parameters
    ----------
    gauges, basins
        As for `areal_rainfall`.
    values : Series, optional
        One month's rain by gauge, to be kriged with ``variogram`` and drawn underneath.
    variogram : Variogram, optional
    sites : DataFrame, optional
        The coordinates of monitoring sites, indexed by name.
    cell : float, optional
        Draw the centres of the grid's cells of this size.
    ax : Axes, optional
    drift : dict, optional
        As in `block_krige`, with a grid or a function that covers the map.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> sme.plot_rainfall_map(basin.gauges, basin.basins).get_xlabel()
    'East'
    """
    if (values is None) != (variogram is None):
        raise InputError("Give both values and variogram to map the rain, or neither.")
    regions = {} if basins is None else read_basins(basins)
    if sites is not None:
        regions[SITES] = coordinates(sites, "the sites")
    present = None if values is None else gauge_values(values, gauges)
    layout = lay_out(gauges, None if present is None else present.index, regions, [])
    ax = get_axes(ax, (7, 6))
    if present is not None:
        _draw_surface(present, layout, variogram, drift, ax)
    for name, shape in layout.shapes.items():
        if name != SITES:
            _draw_basin(name, shape, cell, ax)
    marks = [("Rain gauge", "k^", layout.labels(), layout.xy)]
    if sites is not None:
        marks.append(("Site", "C3o", list(sites.get("site", sites.index)), layout.shapes[SITES]))
    for kind, style, names, points in marks:
        ax.plot(*points.T, style, markersize=5, label=kind)
        for name, point in zip(names, points, strict=True):
            ax.annotate(label(name), point, (3, 3), textcoords="offset points", fontsize=7)
    ax.set(xlabel="East", ylabel="North", aspect="equal")
    ax.legend(fontsize=8)
    return ax
