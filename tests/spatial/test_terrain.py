"""Rain that is exactly linear in a sloping terrain, so that a basin's mean is known."""

import numpy as np
import pandas as pd
import pytest
import shapely

import sm_envmodels as sme

MODEL = sme.Variogram(model="exponential", nugget=1, partial_sill=1, range=30)
PLACES, AXIS = np.random.default_rng(5).uniform(-0.5, 0.5, (18, 2)), np.linspace(-0.6, 0.6, 121)
#: Concave, so that it crosses itself where its longitudes start again.
OUTLINE = shapely.Polygon(
    [(-0.3, -0.3), (0.35, -0.25), (0.3, 0), (-0.1, 0.05), (0.3, 0.15), (0.2, 0.35), (-0.2, 0.3)]
)


def terrain(east, north):
    return 2600 + 900 * east + 700 * north


HEIGHTS, TRUTH = terrain(*PLACES.T), terrain(*OUTLINE.centroid.coords[0]) / 10
VALUES = pd.Series(HEIGHTS / 10)


def located(xy, centre=10, west=-180):
    return np.c_[(xy[:, 0] + centre - west) % 360 + west, xy[:, 1] + 40]


def frame(xy, *where):
    return pd.DataFrame(located(xy, *where), columns=["lon", "lat"]).assign(h=terrain(*xy.T))


GAUGES, BASIN = frame(PLACES), shapely.transform(OUTLINE, located)
NODES = np.dstack(np.meshgrid(AXIS, AXIS[::-1])).reshape(-1, 2)
GRID, INSIDE = frame(NODES), shapely.contains_xy(OUTLINE, *NODES.T)


def kriged(source, gauges=GAUGES, basin=BASIN):
    return sme.block_krige(VALUES, gauges, basin, MODEL, drift={"h": source}).mean


@pytest.mark.parametrize("centre", [-8, 0, 180])
@pytest.mark.parametrize(("of_gauges", "west"), [(0, -180), (-180, 0), (0, 0), (-180, -180)])
def test_a_function_gets_longitudes_as_the_outline_writes_them(centre, of_gauges, west):
    def function(lon, lat):
        assert west <= lon.min() and lon.max() <= west + 360
        return terrain((lon - centre + 180) % 360 - 180, lat - 40)

    gauges = frame(PLACES, centre, of_gauges).drop(columns="h")
    outline = shapely.transform(OUTLINE, lambda xy: located(xy, centre, west))
    ring = pd.DataFrame(outline.exterior.coords, columns=["lon", "lat"])
    features = [{"type": "Feature", "geometry": outline.__geo_interface__}]
    for basin in (outline, ring, {"type": "FeatureCollection", "features": features}):
        assert kriged(function, gauges, basin) == pytest.approx(TRUTH, abs=0.1)
    assert kriged(frame(NODES, centre, west), gauges, outline) == pytest.approx(TRUTH, abs=0.1)


GRIDS = {
    "indexed by its coordinates": GRID.set_index(["lat", "lon"]),
    "tiles that repeat": pd.concat([GRID] * 4),
    "long cells": GRID[np.arange(len(GRID)) % 121 % 8 == 0],
    "scattered, twice": pd.concat([frame(np.random.default_rng(0).random((9000, 2)) - 0.5)] * 4),
    **{f"void {v}": GRID.assign(h=GRID["h"].where(INSIDE, v)) for v in (np.nan, 32767, 65535)},
}


@pytest.mark.parametrize("kind", GRIDS)
def test_grids_as_they_are_stored(kind):
    assert kriged(GRIDS[kind]) == pytest.approx(TRUTH, abs=0.3)


def test_xarray_grids():
    xr = pytest.importorskip("xarray")
    heights = GRID["h"].to_numpy().reshape(121, 121)
    grid = xr.DataArray(heights, {"y": 40 + AXIS[::-1], "x": 10 + AXIS}, ("y", "x"))
    for source in (grid, grid.T, grid.expand_dims(band=[1]), grid.to_dataset(name="dem")):
        assert kriged(source) == pytest.approx(TRUTH, abs=0.1)
    for source, why in (
        (xr.concat([grid, 0 * grid], "band"), "one band"),
        (grid.drop_vars(["x", "y"]), "columns x and y"),
        (xr.Dataset({"dem": grid, "slope": grid}), "no variable h"),
    ):
        with pytest.raises(sme.InputError, match=why):
            kriged(source)


def test_heights_that_disagree_are_questioned():
    feet = GAUGES.assign(h=HEIGHTS / 0.3048)
    with pytest.warns(sme.DataWarning, match="mirror image"):
        kriged(GRID.assign(h=terrain(NODES[:, 0], -NODES[:, 1])))
    for call in (
        lambda: kriged(lambda lon, lat: terrain(lon - 10, lat - 40), feet),
        lambda: kriged(None, feet, GRID[INSIDE]),
        lambda: sme.point_krige(VALUES, feet, GRID, MODEL, drift="h"),
    ):
        with pytest.warns(sme.DataWarning) as caught:
            call()
        assert caught[0].message.args[0].code == "drift_mismatch"


def test_months_with_only_the_lowest_gauges_are_extrapolated():
    rain = pd.DataFrame([VALUES] * 6, pd.date_range("2001", periods=6, freq="MS"))
    rain.iloc[:4, np.argsort(HEIGHTS)[2:]] = np.nan
    with pytest.warns(sme.DataWarning, match="above every gauge in h, in 4 months"):
        areal = sme.areal_rainfall(rain, GAUGES, BASIN, MODEL, drift={"h": GRID})
    np.testing.assert_allclose(areal, TRUTH, atol=0.1)


@pytest.mark.parametrize("scale", [np.positive, np.log])
def test_the_kriged_column_is_no_height(scale):
    table = GAUGES.rename(columns={"h": "z"})
    found = sme.point_krige(scale(table["z"]), table, table, MODEL)
    np.testing.assert_allclose(found["mean"], scale(HEIGHTS))
    with pytest.warns(sme.DataWarning, match="elevationM clearly"):
        sme.point_krige(VALUES, table.rename(columns={"z": "elevationM"}), table, MODEL)
