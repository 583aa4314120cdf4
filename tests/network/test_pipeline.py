import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sm_envmodels as sme

BASIN = sme.datasets.simulate_basin(8)
DATA = BASIN.wide, BASIN.rain, BASIN.gauges, BASIN.basins


#: Each cluster's seasonal term, and its parameters.
ANGLE = 2 * np.pi * np.arange(12) / 12
TRUTH = {
    1: (
        9.8 + np.cos(ANGLE),
        np.r_[0.15, 1, 0.7, 0, 0, 0.6, 0.01, 0.03**2, 0, 0.2, 0.3, 0.15, 0.25, 0.2],
    ),
    2: (
        7.2 + 1.6 * np.cos(ANGLE),
        np.r_[0.5, 1, 0.7, 0, 0, 0.6, 0.15**2, 0.055**2, 0, 0.4, 0.5, 0.3],
    ),
}


@pytest.fixture(scope="module")
def network():
    return sme.fit_network(*DATA, weight=0.7)


WEAK = pytest.mark.xfail(
    strict=True,
    reason="Eight years of these five sites do not tell the two factors' shocks apart. The "
    "likelihood peaks with almost none in the seasonal factor, which then follows the hydro "
    "factor. With the true dynamics the same chain passes.",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "fitted"), [(1, False), (2, False), pytest.param(1, True, marks=WEAK), (2, True)]
)
def test_the_chain_recovers_the_seasonal_factor(network, number, fitted):
    """It follows the truth nearly as well as a filter that knows the rain and every parameter."""
    results, (season, params) = network.results[number], TRUTH[number]
    best = sme.ClusterLSS(BASIN.wide[results.model.sites], BASIN.hydro, seasonal=season)
    if not fitted:
        results = results.model.smooth(np.r_[results.params.iloc[:2], params[2:]])
    truth = BASIN.factors[number]["seasonal"]
    found, limit = (
        r.states.filtered["seasonal"].corr(truth) for r in (results, best.smooth(params))
    )
    assert found > limit - 0.1


@pytest.mark.slow
def test_the_chain_recovers_the_simulated_basin(network):
    assert network.sites["cluster"].tolist() == BASIN.clusters.tolist()
    assert (network.hydro - BASIN.hydro).abs().mean(axis=None) < 0.08
    for number, results in network.results.items():
        assert results.model.sites == list(BASIN.clusters.index[BASIN.clusters == number])
        signal = results.predict(information_set="filtered")
        hydro, seasonal = BASIN.factors[number].to_numpy().T
        season = np.tile(TRUTH[number][0], 8)
        truth = BASIN.hydro[signal.columns].mul(hydro, axis=0).add(season * seasonal, axis=0)
        assert (signal - truth).std().mean() < (BASIN.wide - truth).std().mean()
        assert results.forecast().index[0] == pd.Timestamp("2009-01-01")
    assert "cluster 2" in str(network.summary())


@pytest.mark.slow
def test_the_chain_runs_on_the_alafia_river(shared):
    def read(name, **options):
        return pd.read_csv(shared / "data" / "other" / f"{name}.csv", **options)

    sites = read("alafia_sites", index_col=0)
    tables = (
        "alafia_do_monthly",
        "tampa_rain_monthly",
        "tampa_rain_gauges",
        "alafia_subbasin_outlines",
    )
    with (
        pytest.warns(SpecificationWarning, match="site_levels=True"),
        pytest.warns(sme.DataWarning, match="without a hydro factor: 2000-01, 2000-02"),
    ):
        network = sme.fit_network(*map(read, tables), sites[["x_km", "y_km"]])
    assert network.sites["basin"].tolist() == sites["subbasin"].tolist()
    assert network.sites.at["s154", "area"] == pytest.approx(350, abs=1)
    assert network.results[1].model.sites == ["s74", "s153"]
    for results in network.results.values():
        assert results.mle_retvals["converged"]
        assert results.llf > results.model.loglike(results.model.start_params)
        assert np.isfinite(results.accuracy()).all(axis=None)
    with pytest.warns(sme.DataWarning, match="without a hydro factor"):
        levelled = sme.fit_network(*map(read, tables), sites["subbasin"], site_levels=True)
    paper, better = network.results[2], levelled.results[2]
    assert paper.pvalues["mu.hydro"] < 0.05 < better.pvalues["mu.hydro"]
    assert better.mse**0.5 < 0.9 * paper.mse**0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sites": dict.fromkeys(BASIN.wide, "lake")}, "no basin named lake"),
        ({"sites": {"mill": "mill"}}, "one row for each site; see source"),
        ({"sites": pd.DataFrame({"x": 1, "y": 40}, BASIN.wide.columns)}, "No basin holds source"),
        ({"areas": {"mill": 3}}, "no area for source"),
    ],
)
def test_sites_that_cannot_be_placed_are_named(options, message):
    with pytest.raises(sme.InputError, match=message):
        sme.fit_network(*DATA, **options)
