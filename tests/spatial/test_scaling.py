import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import sm_envmodels as sme
from sm_envmodels.spatial.equations import generalized_squares

BASIN = sme.datasets.simulate_basin(5)
MILL = {"mill": BASIN.basins["mill"]}


def kriged(rain, gauges=BASIN.gauges, basins=MILL, **options):
    return sme.areal_rainfall(rain, gauges, basins, return_variance=True, **options)


def coverage(errors, variance, rain):
    """In all months, and in the fifth that are wettest for their season."""
    level = rain.mean(axis=1)
    wetness = level / level.groupby(level.index.month).transform("mean")
    inside = errors**2 < 1.96**2 * variance
    return inside.mean(axis=None), inside.loc[wetness > wetness.quantile(0.8)].mean(axis=None)


@pytest.mark.slow
def test_intervals_cover_in_wet_months_too():
    shares = []
    for seed in range(6):
        basin = sme.datasets.simulate_basin(rng=seed)
        mean, variance = kriged(basin.rain, basin.gauges, basin.basins)
        shares.append(coverage(mean - basin.areal, variance, basin.rain))
    np.testing.assert_allclose(np.mean(shares, axis=0), 0.95, atol=0.03)


@pytest.mark.slow
def test_intervals_cover_gauges_left_out_around_tampa_bay(shared):
    rain, gauges = (
        pd.read_csv(shared / "data" / "other" / f"tampa_rain_{name}.csv", index_col=0)
        for name in ("monthly", "gauges")
    )
    rain.index = pd.to_datetime(rain.index)
    table = sme.validate_kriging(rain, gauges, "exponential").predictions.set_index("date")
    np.testing.assert_allclose(coverage(table["error"], table["variance"], rain), 0.95, atol=0.03)


@pytest.mark.parametrize("power", [0, 1, 2])
def test_the_power_is_recovered(power):
    random, xy = np.random.default_rng(power), BASIN.gauges.to_numpy()
    field = random.multivariate_normal(np.zeros(19), np.exp(-cdist(xy, xy) / 20), 240)
    level = random.uniform(0.4, 3, (240, 1))
    dates = pd.date_range("2001", periods=240, freq="MS")
    rain = pd.DataFrame(100 * level + 8 * level ** (power / 2) * field, dates, BASIN.gauges.index)
    assert kriged(rain)[0].attrs["power"] == pytest.approx(power, abs=0.15)


@given(st.integers(0, 10**6))
def test_the_generalized_squares_are_those_of_dense_algebra(seed):
    random = np.random.default_rng(seed)
    xy, values = random.random((7, 2)), random.normal(50, 1, (1, 7))
    cov, seen = np.exp(-cdist(xy, xy)) + 0.1 * np.eye(7), random.permutation(7) < 2 + seed % 6
    contrasts = np.diff(np.eye(7)[seen], axis=0)
    gaps = contrasts @ values[0]
    expected = gaps @ np.linalg.solve(contrasts @ cov @ contrasts.T, gaps)
    assert generalized_squares(1.1 - cov, np.where(seen, values, np.nan)) == pytest.approx(expected)


def test_scaling_leaves_the_estimates_and_follows_the_unit():
    (mean, variance), paper = kriged(BASIN.rain), kriged(BASIN.rain, scaled=False)[0]
    pd.testing.assert_frame_equal(mean, paper)
    np.testing.assert_allclose(kriged(BASIN.rain / 25.4)[1] * 25.4**2, variance, rtol=1e-3)


def test_a_given_variogram_is_used_as_it_is():
    model = sme.Variogram(model="exponential", nugget=50, partial_sill=900, range=30)
    block = sme.block_krige(BASIN.rain.iloc[9], BASIN.gauges, MILL["mill"], model)
    assert kriged(BASIN.rain, variogram=model)[1].iat[9, 0] == pytest.approx(block.variance)


@pytest.mark.filterwarnings("ignore::sm_envmodels.DataWarning")
def test_thin_records_get_variances_or_an_error():
    rain = BASIN.rain.copy()
    rain.iloc[3], rain.iloc[4], rain.iloc[5, :-1] = 0, np.nan, np.nan
    dry, empty, lone = kriged(rain)[1]["mill"].iloc[3:6]
    assert 0 < dry < 1 < lone and np.isnan(empty)
    for thin in (BASIN.rain.iloc[[30]], BASIN.rain.iloc[:, 5:7].ffill().bfill()):
        assert (kriged(thin)[1] > 0).all(axis=None)
    assert (kriged(0 * BASIN.rain)[1] == 0).all(axis=None)
    with pytest.raises(sme.InputError, match="no variance"):
        kriged(BASIN.rain.iloc[:2, 5:7].mask(np.eye(2, dtype=bool)))
