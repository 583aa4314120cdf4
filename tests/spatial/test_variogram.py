from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from statsmodels.tools.sm_exceptions import EstimationWarning

import sm_envmodels as sme

MODELS = ["exponential", "gaussian", "rational_quadratic", "spherical"]
# Gonçalves and Costa, Table 2: June in the Ave basin.
JUNE = pd.DataFrame(
    {
        "distance": [0, *np.arange(4.5, 41, 3), 45.5, 50.8, 59.8],
        "semivariance": [0, 457.589, 564.012, 513.998, 487.421, 569.138, 551.720, 632.481, 582.702]
        + [660.364, 624.402, 628.204, 795.387, 887.671, 1028.605, 949.893, 1539.302],
    }
)
TABLE_3 = {
    "gaussian": (1.250e5, 440.537, 2770.083, 96.500),
    "rational_quadratic": (1.529e5, 432.931, 2777.689, 90.644),
    "spherical": (2.508e5, 290.660, 2919.961, 286.260),
    "exponential": (2.847e5, 278.680, 2931.940, 168.959),
}


def test_table_3_follows_from_table_2():
    table = sme.compare_variograms(JUNE, sill=3210.62)
    assert list(table.index) == list(TABLE_3)
    printed = np.array(list(TABLE_3.values()))
    # The printed sums all lie about 250 above those that the printed parameters give.
    np.testing.assert_allclose(table["sse"] + 250, printed[:, 0], atol=50)
    for model, (_, nugget, partial_sill, reach) in TABLE_3.items():
        curve = sme.Variogram(model=model, nugget=nugget, partial_sill=partial_sill, range=reach)
        squares = (curve(JUNE["distance"]) - JUNE["semivariance"]) ** 2
        assert table.at[model, "sse"] == pytest.approx(squares.sum(), rel=1e-6)
    np.testing.assert_allclose(table[["nugget", "partial_sill", "range"]], printed[:, 1:], 2e-4)
    best = sme.fit_variogram(JUNE, sill=3210.62)
    assert (best.model, best.sill) == ("gaussian", pytest.approx(3210.62))


@given(st.sampled_from(MODELS), st.floats(0, 2), st.floats(8, 50), st.sampled_from([1e-4, 1, 1e5]))
def test_a_free_fit_recovers_an_exact_curve(model, nugget, reach, unit):
    truth = sme.Variogram(model=model, nugget=nugget * unit, partial_sill=unit, range=reach)
    distance = np.linspace(2, 60, 20)
    fit = sme.fit_variogram(pd.DataFrame({"distance": distance, "semivariance": truth(distance)}))
    assert fit.model == model
    assert (fit.range, fit.sill) == pytest.approx((reach, truth.sill), rel=1e-4)


def test_a_free_fit_is_the_bounded_least_squares_one():
    distance = np.linspace(2, 60, 15)
    noisy = 5 * (1 - np.exp(-((distance / 20) ** 2))) + np.random.default_rng(1).random(15)
    table = pd.DataFrame({"distance": distance, "semivariance": noisy})
    found = least_squares(
        lambda p: p[0] + p[1] * (1 - np.exp(-distance / p[2])) - noisy,
        [1, 4, 20],
        bounds=(0, np.inf),
    )
    fit = sme.fit_variogram(table, model="exponential")
    np.testing.assert_allclose([fit.nugget, fit.partial_sill, fit.range], found.x, 1e-3, 1e-6)


def test_a_curve_without_a_sill_is_reported():
    line = pd.DataFrame({"distance": [1, 2, 3, 4], "semivariance": [2, 3, 4, 5]})
    with pytest.warns(EstimationWarning, match="does not level off"):
        sme.fit_variogram(line, "exponential")


def test_the_empirical_variogram_is_equation_1():
    basin = sme.datasets.simulate_basin(6)
    june, rows = basin.rain[basin.rain.index.month == 6], []
    for a, b in combinations(june, 2):
        apart = np.hypot(*(basin.gauges.loc[a] - basin.gauges.loc[b]))
        rows += [(apart, gap**2 / 2) for gap in (june[a] - june[b]).dropna()]
    pairs = pd.DataFrame(rows, columns=["distance", "semivariance"])
    classes = pairs.groupby(pairs["distance"] // 3)
    table = sme.empirical_variogram(basin.rain, basin.gauges.iloc[::-1], month=6, tolerance=3)
    assert list(table) == ["distance", "semivariance", "pairs"]
    np.testing.assert_allclose(table, classes.mean().assign(pairs=classes.size()))
    fit = sme.fit_variogram(table, sill="sample")
    assert fit.sill == pytest.approx(june.stack().var())
    assert len(fit.plot(table).collections[0].get_offsets()) == len(table)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sme.Variogram(model="cubic", partial_sill=1, range=1), "model must be one of"),
        (lambda: sme.Variogram(model="gaussian", partial_sill=-1, range=1), "partial_sill"),
        (lambda: sme.Variogram(model="gaussian", partial_sill=1, range=0), "range"),
        (lambda: sme.fit_variogram(JUNE.head(3)), "needs 3 distances"),
        (lambda: sme.fit_variogram(JUNE, sill="sample"), "give sill as a number"),
        (lambda: sme.fit_variogram(-JUNE), "negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sme.InputError, match=message):
        call()
