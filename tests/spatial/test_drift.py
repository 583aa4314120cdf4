import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pykrige.uk import UniversalKriging
from scipy.spatial.distance import cdist

import sm_envmodels as sme
from sm_envmodels.spatial import equations

HILLS = sme.datasets.simulate_hills(5)
GAUGES, RAIN, TERRAIN = HILLS.gauges, HILLS.rain, HILLS.terrain
VALUES = RAIN.dropna().iloc[3]
MODEL = sme.Variogram(model="exponential", nugget=20, partial_sill=300, range=30)
BOX, GRID = HILLS.basins["valley"], {"elevation": TERRAIN}
CELLS = TERRAIN[shapely.contains_xy(BOX, TERRAIN["x"], TERRAIN["y"])]


def codes(function, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*args, **options)
    return [getattr(warning.message.args[0], "code", "other") for warning in caught]


@pytest.mark.parametrize("drift", [["elevation"], ["elevation", "x"]])
def test_points_and_blocks_match_universal_kriging(drift):
    theirs = UniversalKriging(
        GAUGES["x"],
        GAUGES["y"],
        VALUES,
        "exponential",
        [MODEL.sill, 3 * MODEL.range, MODEL.nugget],
        drift_terms=["specified"],
        specified_drift=[GAUGES[name].to_numpy() for name in drift],
    )
    points = pd.concat([CELLS, GAUGES.head(2)])
    terms = [points[name].to_numpy() for name in drift]
    mean, variance = theirs.execute(
        "points", points["x"], points["y"], specified_drift_arrays=terms
    )
    found = sme.point_krige(VALUES, GAUGES, points, MODEL, drift=drift)
    np.testing.assert_allclose(found, np.c_[mean, variance], rtol=1e-8, atol=1e-8)
    block = sme.block_krige(VALUES, GAUGES, CELLS, MODEL, drift=drift)
    assert block.mean == pytest.approx(mean[:-2].mean(), rel=1e-8)


def test_a_block_variance_is_that_of_a_known_slope_plus_the_slopes_error():
    def covariance(a, b):
        return 300 * np.exp(-cdist(a[["x", "y"]], b[["x", "y"]]) / 30)

    rain = RAIN.iloc[:8]
    mean, variance = sme.areal_rainfall(
        rain, GAUGES, {"a": CELLS}, MODEL, return_variance=True, drift="elevation"
    )
    for date, row in rain.iterrows():
        own, values = GAUGES[row.notna()], row.dropna().to_numpy()
        inverse = np.linalg.inv(covariance(own, own) + 20 * np.eye(len(own)))
        towards, x = covariance(own, CELLS).mean(axis=1), np.c_[np.ones(len(own)), own["elevation"]]
        doubt = np.linalg.inv(x.T @ inverse @ x)
        missed = [1, CELLS["elevation"].mean()] - x.T @ inverse @ towards
        expected = towards @ inverse @ values + missed @ doubt @ x.T @ inverse @ values
        spread = covariance(CELLS, CELLS).mean() - towards @ inverse @ towards
        block = sme.block_krige(row, GAUGES, CELLS, MODEL, drift="elevation")
        for found in ((block.mean, block.variance), (mean.at[date, "a"], variance.at[date, "a"])):
            assert found == pytest.approx((expected, spread + missed @ doubt @ missed))


@given(st.floats(-0.02, 0.5), st.sampled_from([1e-3, 1, 3.28]), st.floats(0, 3000))
def test_a_straight_line_is_reproduced_in_any_unit(slope, unit, datum):
    gauges, cells = (f.assign(h=unit * (f["elevation"] + datum)) for f in (GAUGES, CELLS))
    block = sme.block_krige(50 + slope * GAUGES["elevation"], gauges, cells, MODEL, drift="h")
    assert block.mean == pytest.approx(50 + slope * CELLS["elevation"].mean())


def test_the_variogram_is_that_of_what_the_drift_leaves():
    random, dates = (
        np.random.default_rng(0),
        pd.date_range("1701", periods=6000, freq="MS", unit="s"),
    )
    lift = random.gamma(3, 0.05, (6000, 1)) * GAUGES["elevation"].to_numpy()[:6]
    rain = pd.DataFrame(100 + lift + random.normal(0, 5, (6000, 6)), dates, GAUGES.index[:6])
    table = sme.empirical_variogram(rain, GAUGES, drift="elevation")
    np.testing.assert_allclose(table["semivariance"], 25, rtol=0.05)


def test_hills_have_no_bias_and_their_intervals_cover():
    found = []
    for seed in range(4):
        hills = sme.datasets.simulate_hills(10, rng=seed)
        data, truth = (hills.rain, hills.gauges, hills.basins), hills.areal
        with warnings.catch_warnings(action="ignore", category=sme.DataWarning):
            mean, variance = sme.areal_rainfall(*data, return_variance=True, drift=GRID)
            plain = sme.areal_rainfall(*data, "exponential")
        inside = ((mean - truth) ** 2 < 1.96**2 * variance).mean()
        found.append([mean.mean() / truth.mean(), inside, plain.mean() / truth.mean()])
    ratio, coverage, ordinary = np.mean(found, axis=0)
    assert (abs(ratio - 1) < 0.03).all() and (abs(coverage - 0.95) < 0.03).all()
    assert ordinary[-1] < 0.9


@pytest.mark.slow
def test_validation_prefers_the_drift_and_agrees_with_point_kriging():
    table = sme.validate_kriging(RAIN, GAUGES, MODEL, drift="elevation").predictions
    row = table.iloc[70]
    others, place = RAIN.loc[row["date"]].drop(row["gauge"]), GAUGES.loc[[row["gauge"]]]
    point = sme.point_krige(others, GAUGES, place, MODEL, drift="elevation").iloc[0]
    assert (row["predicted"], row["variance"]) == pytest.approx(tuple(point))
    scores = sme.validate_kriging(RAIN, GAUGES, "exponential", drift="elevation").scores
    with pytest.warns(sme.DataWarning, match="drift='elevation'"):
        plain = sme.validate_kriging(RAIN, GAUGES, MODEL).scores
    assert scores["rmse"].mean() < 0.9 * plain["rmse"].mean()
    assert scores["variance_ratio"].mean() == pytest.approx(1, abs=0.25)


def in_degrees(frame, turn=0):
    """Across the prime meridian, at 45° north."""
    lon, lat = (frame["x"] - 15) / 78.85, 45 + frame["y"] / 111.13
    return frame.drop(columns=["x", "y"]).assign(lon=lon % turn if turn else lon, lat=lat)


def test_every_source_gives_an_outline_its_height():
    def plane(x, y):
        return 100 + 20 * x + 5 * y

    gauges, grid = (f.assign(elevation=plane(f["x"], f["y"])) for f in (GAUGES, TERRAIN))
    values, height = 0.1 * gauges["elevation"], plane(16, 20)
    for source in (plane, grid, height, {"the area": height}):
        block = sme.block_krige(values, gauges, BOX, MODEL, drift={"elevation": source})
        assert block.mean == pytest.approx(0.1 * height, rel=1e-3)
    block = sme.block_krige(values, gauges[["x", "y"]], BOX, MODEL, drift={"elevation": plane})
    assert block.mean == pytest.approx(0.1 * height)
    ring = pd.DataFrame(BOX.exterior.coords, columns=["x", "y"])
    for own, other in ((0, 360), (360, 0)):
        drift = {"elevation": in_degrees(grid, other)}
        for area in (in_degrees(ring, other), shapely.Polygon(in_degrees(ring))):
            block = sme.block_krige(values, in_degrees(gauges, own), area, MODEL, drift=drift)
            assert block.mean == pytest.approx(0.1 * height, rel=1e-3)


@pytest.mark.parametrize("middle", [-99.5, 0, 180])
def test_longitudes_may_run_from_either_meridian(middle):
    def placed(frame, start):
        lon = (middle + (frame["x"] - 15) / 80 - start) % 360 + start
        return pd.DataFrame({"lon": lon, "lat": 45 + frame["y"] / 111})

    ring = pd.DataFrame(BOX.exterior.coords, columns=["x", "y"])
    expected = sme.block_krige(
        VALUES, placed(GAUGES, middle - 90), placed(ring, middle - 90), MODEL
    )
    for own, other in ((0, -180), (-180, 0), (0, 0), (-180, -180)):
        for area in (placed(ring, other), shapely.Polygon(placed(ring, other))):
            found = sme.block_krige(VALUES, placed(GAUGES, own), area, MODEL)
            assert (found.mean, found.variance) == pytest.approx((expected.mean, expected.variance))


@pytest.mark.parametrize(
    ("gauges", "area", "drift", "message"),
    [
        (GAUGES, BOX, "elevation", "no elevation inside the area"),
        (GAUGES, CELLS[["x", "y"]], "elevation", "no elevation inside"),
        (GAUGES, CELLS, "height", "no column height"),
        (GAUGES, CELLS, True, "drift must be"),
        (GAUGES.assign(elevation=5), CELLS, "elevation", "same at every gauge"),
        (GAUGES.assign(elevation=[-9999, *range(19)]), CELLS, "elevation", "missing.* g01"),
        (GAUGES, CELLS.assign(elevation=[-32768, *range(287)]), "elevation", "missing.* 0.3%"),
        (GAUGES, BOX, {"elevation": TERRAIN[TERRAIN["x"] < 15]}, "must cover the area"),
        (GAUGES, BOX, {"elevation": TERRAIN.pivot(index="y", columns="x")}, "row for each point"),
        (GAUGES, BOX, {"elevation": lambda xy: 1}, "two arrays"),
        (GAUGES, BOX, {"elevation": lambda x, y: np.outer(x[:2], y)}, "one value for each"),
        (GAUGES.assign(ft=GAUGES["elevation"] * 3), CELLS, ["elevation", "ft"], "collinear"),
    ],
)
@pytest.mark.filterwarnings("ignore:Treated 1 code")
def test_a_bad_drift_is_named(gauges, area, drift, message):
    with pytest.raises(sme.InputError, match=message):
        sme.block_krige(VALUES, gauges, area, MODEL, drift=drift)


def test_months_and_points_without_a_slope_are_left_empty():
    rain = RAIN.copy()
    rain.iloc[5, 1:], rain.iloc[6], rain.iloc[7, 2:] = np.nan, 0.0, np.nan
    with (
        pytest.warns(sme.DataWarning, match="1 month, left empty: 2001-06"),
        pytest.warns(sme.DataWarning, match="below every gauge in elevation, in 1 month"),
    ):
        mean, variance = sme.areal_rainfall(
            rain, GAUGES, {"a": CELLS}, "exponential", return_variance=True, drift="elevation"
        )
    assert mean.isna().equals(variance.isna()) and mean["a"].count() == 59 and mean.iat[6, 0] == 0
    points = CELLS.head(3).assign(elevation=[200, None, 300])
    with pytest.warns(sme.DataWarning, match="missing at 1 point"):
        found = sme.point_krige(VALUES, GAUGES, points, MODEL, drift="elevation")
    assert found.isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [False] * 2]
    with pytest.warns(sme.DataWarning, match="could not give the drift's slope, at g01."):
        sme.validate_kriging(0 * rain[10:], GAUGES.assign(h=[900] + [0] * 19), MODEL, drift="h")
    with pytest.raises(sme.InputError, match="3 gauges"):
        sme.areal_rainfall(rain.iloc[:, :2], GAUGES, BOX, return_variance=True, drift=GRID)


def test_heights_are_questioned_only_where_they_matter():
    high = {"top": CELLS.assign(elevation=2500)}
    assert codes(sme.areal_rainfall, RAIN, GAUGES, high, MODEL, drift="elevation") == [
        "drift_extrapolated"
    ]
    assert codes(sme.areal_rainfall, RAIN, GAUGES, high, MODEL) == [
        "drift_left_out",
        "above_gauges",
    ]
    named = GAUGES.rename(columns={"elevation": "Altitude (m)"})
    assert codes(sme.point_krige, RAIN.mean(), named, CELLS, MODEL) == ["drift_left_out"]
    feet = GAUGES.assign(elevation=GAUGES["elevation"] * 3.28)
    assert codes(sme.block_krige, VALUES, feet, BOX, MODEL, drift=GRID)[0] == "drift_mismatch"
    for seed in range(8):
        flat = sme.datasets.simulate_basin(5, rng=seed)
        for heights in (20 * flat.gauges["x"], "unknown", -9999):
            gauges = flat.gauges.assign(elevation=heights)
            assert not codes(sme.block_krige, flat.rain.mean(), gauges, BOX, MODEL)


def test_the_network_and_the_map_take_the_drift():
    wide = sme.datasets.simulate_basin(5).wide.iloc[2:, -3:]
    basins = dict.fromkeys(wide.columns, BOX)
    with warnings.catch_warnings(action="ignore"):
        network = sme.fit_network(
            wide, RAIN, GAUGES, basins, n_clusters=1, variogram=MODEL, method="moments", drift=GRID
        )
    block = sme.block_krige(VALUES, GAUGES, BOX, MODEL, drift=GRID)
    assert network.areal.at[VALUES.name, "mill"] == pytest.approx(block.mean)
    line = 50 + 0.1 * GAUGES["elevation"]
    drawn = sme.plot_rainfall_map(GAUGES, values=line, variogram=MODEL, drift=GRID).collections[0]
    assert np.isin(np.round(10 * drawn.get_array().compressed() - 500), TERRAIN["elevation"]).all()


@pytest.mark.parametrize("drift", [None, "h"])
def test_runs_of_points_change_nothing_but_the_memory(drift, monkeypatch):
    gauges, points = (
        f.rename(columns={"elevation": "h"}) for f in (GAUGES, pd.concat([CELLS] * 40))
    )
    results, peaks = [], []
    for size in (10**8, 10**4):
        monkeypatch.setattr(equations, "_BLOCK", size)
        tracemalloc.start()
        results.append(sme.point_krige(VALUES, gauges, points, MODEL, drift=drift))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    np.testing.assert_allclose(*results)
    assert peaks[1] < peaks[0] / 3
    whole, few = (
        sme.block_krige(VALUES, gauges, p, MODEL, drift=drift) for p in (points, points[:288])
    )
    assert (whole.mean, whole.variance) == pytest.approx((few.mean, few.variance))


@pytest.mark.slow
def test_a_fine_grid_keeps_its_block_variance(monkeypatch):
    points = np.mgrid[0:20:0.25, 0:16:0.25].reshape(2, -1).T
    grouped = equations.within_block(MODEL, points)
    monkeypatch.setattr(equations, "_MOST_POINTS", len(points))
    assert grouped == pytest.approx(equations.within_block(MODEL, points), rel=2e-4)
