"""A simulated valley between hills, where rain grows with height and the gauges stand low."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_count, check_positive
from sm_envmodels.base.rng import Seed, generator

# Each basin's corners in km.
_BASINS = {"valley": (4, 14, 28, 26), "slopes": (32, 22, 52, 34), "uplands": (30, 2, 54, 12)}
_GAUGES = 20


class SimulatedHills(NamedTuple):
    """What a basin agency would have, and the truth that it would not."""

    #: Rain in mm by month and gauge, with gaps.
    rain: pd.DataFrame
    #: ``x`` and ``y`` in km, and ``elevation`` in m.
    gauges: pd.DataFrame
    #: Each basin, as a shapely polygon.
    basins: dict[str, Any]
    #: A grid of 1 km, with the columns of ``gauges``.
    terrain: pd.DataFrame
    #: The true rain on each basin.
    areal: pd.DataFrame


def _elevation(places: Array) -> Array:
    """A winding valley that rises to the east, with spurs on its sides."""
    x, y = places.T
    from_river = y - 20 - 3 * np.sin(x / 7)
    sides = -np.expm1(-((from_river / 11) ** 2))
    return 100 + 4 * x + sides * (500 + 12 * x + 180 * np.cos(x / 2.5))


def simulate_hills(years: int = 15, *, gradient: float = 0.08, rng: Seed = 0) -> SimulatedHills:
    """Simulate monthly rain at 20 gauges, most of them low, and on three basins.

    Parameters
    ----------
    years : int
    gradient : float
        The usual gain in rain for 100 m of height, as a share of that at sea level. It varies
        from month to month.
    rng : int, Generator or None

    Returns
    -------
    SimulatedHills
        The data (``rain``, ``gauges``, ``basins``, ``terrain``) and the true ``areal`` rain.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> hills = sme.datasets.simulate_hills(5)
    >>> hills.rain.shape, hills.gauges.columns.tolist()
    ((60, 20), ['x', 'y', 'elevation'])
    """
    import shapely

    check_count("years", years)
    if gradient != 0:
        check_positive("gradient", gradient)
    random, columns = generator(rng), ["x", "y", "elevation"]
    dates = pd.date_range("2001-01-01", periods=12 * years, freq="MS", name="date", unit="us")
    sites = random.random((1000, 2)) * [60, 40]
    chance = np.exp(-_elevation(sites) / 400)
    sites = random.choice(sites, _GAUGES, replace=False, p=chance / chance.sum())
    grids = [
        np.mgrid[left + 0.5 : right, low + 0.5 : high].reshape(2, -1).T
        for left, low, right, high in _BASINS.values()
    ]
    places = np.vstack([sites, *grids])
    usual = 70 * np.exp(0.5 * np.cos(2 * np.pi * (dates.month.to_numpy()[:, None] - 1) / 12))
    level = usual * random.gamma(3, 1 / 3, usual.shape)
    lift = 1 + gradient * random.gamma(10, 0.1, usual.shape) * _elevation(places) / 100
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / 30) + 1e-9 * np.eye(len(places)))
    field = level * lift * np.exp(0.2 * random.standard_normal(lift.shape) @ root.T - 0.02)
    at_gauges, *on_grids = np.split(field, np.cumsum([_GAUGES, *map(len, grids)])[:-1], axis=1)
    names = pd.Index([f"g{n + 1:02}" for n in range(_GAUGES)], name="gauge")
    rain = pd.DataFrame(at_gauges * random.normal(1, 0.05, at_gauges.shape), dates, names)
    nodes = np.mgrid[0.5:60, 0.5:40].reshape(2, -1).T
    return SimulatedHills(
        rain=rain.round(1).mask(random.random(rain.shape) < 0.04),
        gauges=pd.DataFrame(np.c_[sites, _elevation(sites).round()], names, columns),
        basins={name: shapely.box(*corners) for name, corners in _BASINS.items()},
        terrain=pd.DataFrame(np.c_[nodes, _elevation(nodes).round()], columns=columns),
        areal=pd.DataFrame(np.array([g.mean(axis=1) for g in on_grids]).T, dates, list(_BASINS)),
    )
