import numpy as np
import pandas as pd
import pytest

import sm_envmodels as sme

BASIN = sme.datasets.simulate_basin(8)
DATA = BASIN.wide, BASIN.rain, BASIN.gauges, BASIN.basins


def test_the_chain_recovers_the_simulated_basin():
    network = sme.fit_network(*DATA, weight=0.7)
    assert network.sites["cluster"].tolist() == BASIN.clusters.tolist()
    assert (network.hydro - BASIN.hydro).abs().mean(axis=None) < 0.08
    for number, results in network.results.items():
        assert results.model.sites == list(BASIN.clusters.index[BASIN.clusters == number])
        signal = results.predict(information_set="filtered")
        hydro, seasonal = BASIN.factors[number].to_numpy().T
        level, swing = {1: (9.8, 1.0), 2: (7.2, 1.6)}[number]
        season = level + swing * np.cos(2 * np.pi * np.arange(96) / 12)
        truth = BASIN.hydro[signal.columns].mul(hydro, axis=0).add(season * seasonal, axis=0)
        assert (signal - truth).std().mean() < (BASIN.wide - truth).std().mean()
        assert results.forecast().index[0] == pd.Timestamp("2009-01-01")
    assert "cluster 2" in str(network.summary())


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
    with pytest.warns(sme.DataWarning, match="without a hydro factor: 2000-01, 2000-02"):
        network = sme.fit_network(*map(read, tables), sites[["x_km", "y_km"]])
    assert network.sites["basin"].tolist() == sites["subbasin"].tolist()
    assert network.sites.at["s154", "area"] == pytest.approx(350, abs=1)
    assert network.results[1].model.sites == ["s74", "s153"]
    for results in network.results.values():
        assert results.mle_retvals["converged"]
        assert results.llf > results.model.loglike(results.model.start_params)
        assert np.isfinite(results.accuracy()).all(axis=None)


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
