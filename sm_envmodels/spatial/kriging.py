"""Kriging one set of values, to points or to the mean of an area."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import read_numbers
from sm_envmodels.base.parallel import counting
from sm_envmodels.spatial import equations
from sm_envmodels.spatial.checks import check_heights, check_reach
from sm_envmodels.spatial.drift import read_drift
from sm_envmodels.spatial.layout import Layout, lay_out
from sm_envmodels.spatial.record import without_negative
from sm_envmodels.spatial.shapes import COLUMNS, coordinates, grid_points, read_region
from sm_envmodels.spatial.variogram import Variogram


@dataclass(frozen=True)
class BlockEstimate:
    """What `block_krige` returns.

    Attributes
    ----------
    mean, variance : float
        The estimate of the area's mean, and its kriging variance.
    weights : Series
        The weight of each gauge that has a value. They add up to one.
    """

    mean: float
    variance: float
    weights: pd.Series


def gauge_values(values: Any, gauges: Any) -> pd.Series:
    """The values that are present, by gauge."""
    if isinstance(values, pd.DataFrame):
        if len(values) != 1:
            raise InputError(
                "Give one value for each gauge. For many months call areal_rainfall()."
            )
        values = values.iloc[0]
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        if not isinstance(gauges, pd.DataFrame) or np.shape(values) != (len(gauges),):
            raise InputError("Give the values as a Series by gauge, or one for each row of gauges.")
        values = pd.Series(values, gauges.get("gauge", gauges.index))
    if values.index.has_duplicates:
        raise InputError(f"Gauges repeat: {listing(values.index[values.index.duplicated()])}.")
    present = pd.Series(read_numbers(values.to_frame().T, "values", [])[0], values.index).dropna()
    if present.empty:
        raise InputError("No gauge has a value.")
    return present


def _checked(variogram: Any, layout: Layout) -> Variogram:
    if not isinstance(variogram, Variogram):
        raise InputError(
            f"variogram must be a Variogram, as from fit_variogram; got {variogram!r}."
        )
    return equations.solvable(variogram, layout.distances, [])


def _ordinary(values: Array, layout: Layout, variogram: Variogram) -> Callable[[Array], Array]:
    """A function from points to their estimates and variances, as two rows."""
    if len(values) == 1 or variogram.sill == 0:
        # PyKrige cannot solve these, and there is nothing to solve.
        return lambda points: np.array(
            [np.full(len(points), values.mean()), 2 * variogram(cdist(layout.xy[:1], points)[0])]
        )
    from pykrige.ok import OrdinaryKriging

    # Semivariances near one keep the equations well scaled beside their row of ones.
    scale = variogram(layout.distances).max()
    kriging = OrdinaryKriging(
        *layout.xy.T,
        values,
        variogram_model="custom",
        variogram_parameters=[],
        variogram_function=lambda _, distance: variogram(distance) / scale,
    )
    return lambda points: np.array(kriging.execute("points", *points.T)) * [[1], [scale]]


def _universal(
    values: Array, layout: Layout, variogram: Variogram, drift: Array
) -> Callable[[Array, Array], Array]:
    """The same from points and their drift. PyKrige would first cross-validate, at a cost of n⁴."""
    between, terms = variogram(layout.distances), np.c_[np.ones(len(values)), drift]
    scale = between.max()
    # A variogram that is zero everywhere prefers no gauge: a pure nugget weighs them equally.
    between = between / scale if scale else 1 - np.eye(len(values))
    inverse = np.linalg.inv(np.block([[between, terms], [terms.T, 0 * terms.T @ terms]]))

    def solve(points: Array, wanted: Array) -> Array:
        apart = cdist(layout.xy, points)
        # As in PyKrige, a point that rounding alone parts from a gauge is that gauge.
        towards = variogram._with_nugget(apart) * (apart > 1e-10) / (scale or 1)
        sides = np.vstack([towards, np.ones(len(points)), wanted.T])
        solved = inverse @ sides
        return np.array([values @ solved[: len(values)], scale * (solved * sides).sum(axis=0)])

    return solve


def at_points(
    values: pd.Series,
    layout: Layout,
    points: Array,
    variogram: Variogram,
    clip: bool,
    drift: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """Point estimates and their variances, in runs of points that keep the memory small."""
    variogram, merged = _checked(variogram, layout), layout.merged(values.to_numpy())
    parts = equations.in_parts(len(points), len(merged))
    if drift is None:
        blocks = map(_ordinary(merged, layout, variogram), (points[part] for part in parts))
    else:
        solve = _universal(merged, layout, variogram, drift[0])
        blocks = map(solve, (points[part] for part in parts), (drift[1][part] for part in parts))
    mean, variance = np.hstack(list(counting(blocks, len(points), "Kriging")))
    variance = variance.clip(0)
    # An estimate at a dry gauge can fall below zero by rounding alone.
    mean = np.where(np.abs(mean) < 1e-10 * np.abs(merged).max(), 0.0, mean)
    return without_negative(mean, []) if clip and values.min() >= 0 else mean, variance


def point_krige(
    values: pd.Series,
    gauges: pd.DataFrame,
    points: pd.DataFrame,
    variogram: Variogram,
    *,
    clip: bool = True,
    drift: Any = None,
) -> pd.DataFrame:
    """Kriging to points: ordinary, by PyKrige, or with an external drift.

    The points are taken a run at a time, with a progress bar on a terminal if that takes long.

    Parameters
    ----------
    values, gauges, variogram, clip, drift
        As in `block_krige`.
    points : DataFrame
        The places to estimate, with coordinates like those of ``gauges``.

    Returns
    -------
    DataFrame
        ``mean`` and ``variance``, with the index of ``points``. They are NaN, with a warning,
        where the drift is missing.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> model = sme.Variogram(model="exponential", nugget=50, partial_sill=900, range=30)
    >>> places = basin.gauges.head(2) + 1
    >>> sme.point_krige(basin.rain.iloc[30], basin.gauges, places, model)["mean"].round().tolist()
    [83.0, 96.0]
    """
    if not isinstance(points, pd.DataFrame):
        raise InputError("The points must be a DataFrame with columns x and y.")
    present = gauge_values(values, gauges)
    region = {COLUMNS: () if drift is None else points, **coordinates(points, "the points")}
    layout = lay_out(gauges, present.index, {"points": region}, [])
    merged, pair = layout.merged(present.to_numpy())[None], None
    if terms := read_drift(drift, layout, []):
        pair = terms.gauges, terms.at(layout.regions["points"][layout.kind], points, "the points")
        if (unknown := np.isnan(pair[1]).any(axis=1)).all():
            raise InputError(f"No point has a number for {listing(terms.sources)}.")
        if unknown.any():
            text = f"The drift is missing at {counted(int(unknown.sum()), 'point')}, left empty"
            warn(Notice(f"{text}: {listing(points.index[unknown])}.", "drift_unknown"))
        check_reach(terms, merged, pair[1], None, [])
    else:
        check_heights(layout, merged, [])
    mean, variance = at_points(present, layout, layout.shapes["points"], variogram, clip, pair)
    return pd.DataFrame({"mean": mean, "variance": variance}, points.index)


def block_krige(
    values: pd.Series,
    gauges: pd.DataFrame,
    points: Any,
    variogram: Variogram,
    *,
    cell: float | None = None,
    clip: bool = True,
    drift: Any = None,
) -> BlockEstimate:
    """Block kriging: the mean over an area, with its variance and the gauges' weights.

    Parameters
    ----------
    values : Series
        One value for each gauge, by name. Gauges with NaN are left out.
    gauges : DataFrame
        Columns ``x`` and ``y`` (or ``lon`` and ``lat``), indexed by name.
    points : DataFrame, shapely polygon or GeoJSON
        Points that fill the area evenly, or its outline. A frame whose last row repeats its
        first is an outline.
    variogram : Variogram
    cell : float, optional
        The side of the grid's cells inside an outline. By default, and where fewer than three
        cells would fit, it is chosen to give about 200.
    clip : bool
        Where no value is negative, set a negative estimate to zero, with a warning.
    drift : str, list or dict, optional
        Krige with an external drift: the mean is a straight line in this column of ``gauges`` and
        ``points``, such as ``"elevation"``, or in several. An outline needs
        ``{"elevation": source}``, where the source is a frame of grid points with that column, a
        function of the two coordinates, or the area's mean. ``variogram`` must be that of what
        the drift leaves: see `empirical_variogram`. The default is ordinary kriging.

    Returns
    -------
    BlockEstimate
        With ``mean``, ``variance`` and ``weights``.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(5)
    >>> model = sme.Variogram(model="exponential", nugget=50, partial_sill=900, range=30)
    >>> block = sme.block_krige(basin.rain.iloc[30], basin.gauges, basin.basins["mill"], model)
    >>> round(block.mean), round(block.variance)
    (87, 135)
    """
    present = gauge_values(values, gauges)
    layout = lay_out(gauges, present.index, {"the area": read_region(points, "the area")}, [])
    variogram, grid = _checked(variogram, layout), grid_points(layout.shapes["the area"], cell)
    merged, pair = layout.merged(present.to_numpy())[None], None
    if terms := read_drift(drift, layout, []):
        pair = terms.gauges, terms.means()
        check_reach(terms, merged, pair[1], layout.shapes, [])
    else:
        check_heights(layout, merged, [])
    towards = equations.block_means([variogram], layout.xy, [grid])[variogram]
    between, within = variogram(layout.distances), equations.within_block(variogram, grid)
    solution, magnification = equations.kriging_weights(between, towards, np.isfinite(merged), pair)
    equations.check_weights(magnification, [])
    weights = (solution.ravel() / np.bincount(layout.position))[layout.position]
    mean = np.array([weights @ present.to_numpy()])
    return BlockEstimate(
        mean=float((without_negative(mean, []) if clip and present.min() >= 0 else mean)[0]),
        variance=equations.error_variance(solution, between, towards, within).item(),
        weights=pd.Series(weights, present.index, name="weight"),
    )
