"""WRTDS against the results of EGRET 3.0.12 on three real rivers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme

SETTINGS = {"choptank": (), "arkansas": (), "lamprey": (4, 1, 0.3, 60, 30, False)}
BIAS = {"choptank": -0.025, "arkansas": 0.084, "lamprey": -0.015}
#: The target is 0.1%. The references have seven digits.
CLOSE = 1e-5


def fitted(shared, name):
    folder = shared / "data/rivers/sparse"
    samples = sme.read_samples(folder / f"{name}_samples.csv")
    return sme.WRTDS(samples, sme.read_flow(folder / f"{name}_flow.csv"), *SETTINGS[name]).fit()


@pytest.fixture(scope="module", params=SETTINGS)
def river(request, shared):
    years = pd.read_csv(shared / "reference/egret_years.csv")
    own = years[years["river"] == request.param].set_index("water_year")
    return request.param, fitted(shared, request.param), own


@pytest.fixture(autouse=True)
def only_the_lampreys_last_years_are_in_doubt():
    """Its samples end two years before its flow."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    for notice in (warning.message.args[0] for warning in caught):
        assert notice.code == "far_from_samples" and set(notice.periods) <= {2014, 2015}


@pytest.mark.slow
def test_loads_and_concentrations(river):
    _, results, egret = river
    loads = results.loads("water_year").set_index("period").loc[egret.index]
    assert_allclose(loads["load"], egret["load_kg"], rtol=CLOSE)
    assert_allclose(loads["days"], egret["days"])
    daily = results.daily()
    means = daily.groupby(daily["date"].dt.year + (daily["date"].dt.month > 9))["concentration"]
    assert_allclose(means.mean()[egret.index], egret["concentration"], rtol=CLOSE)


@pytest.mark.slow
def test_normalized_values(river):
    _, results, egret = river
    table = results.flow_normalized("water_year").set_index("period").loc[egret.index]
    assert_allclose(table["load"], egret["normalized_load_kg"], rtol=CLOSE)
    assert_allclose(table["concentration"], egret["normalized_concentration"], rtol=CLOSE)


def test_kalman_loads_are_within_the_noise_of_egrets_paths(river):
    _, results, egret = river
    loads = results.loads("water_year", kalman=True).set_index("period")["load"]
    errors = loads[egret.index] / egret["kalman_load_kg"] - 1
    assert errors.abs().max() < 0.03 and abs(errors.mean()) < 0.003


def test_load_bias(river):
    name, results, _ = river
    assert round(results.load_bias().item() / 100, 3) == BIAS[name]


@pytest.mark.parametrize("window", [0, 7])
def test_pairs(shared, window):
    pairs = pd.read_csv(shared / "reference/egret_pairs.csv").query(f"window_side == {window}")
    egret = pairs.set_index("quantity").loc[["Flux", "Conc"]].mul([1e6, 1], axis=0)
    table = fitted(shared, "choptank").trend(1985, 2010, "water_year", draws=0, flow_window=window)
    names = {"before": "x11", "after": "x22", "change": "TotalChange"}
    names |= {"chemistry_change": "CQTC", "flow_change": "QTC"} if window else {}
    assert_allclose(table[list(names)], egret[list(names.values())], rtol=CLOSE)
    assert ("flow_change" in table) == bool(window) and np.isnan(table["prob_fall"]).all()


@pytest.mark.slow
def test_the_arkansas_falls_beyond_doubt_and_every_bootstrap_sample_is_solved(shared):
    table = fitted(shared, "arkansas").trend(1992, 2011, "water_year")
    assert (table["percent_upper"] < -30).all() and (table["percent_lower"] > -80).all()
    assert_allclose(table["prob_fall"], 100.5 / 101)
