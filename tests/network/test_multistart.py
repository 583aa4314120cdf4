import pickle

import numpy as np
import pytest

import sm_envmodels as sme
from sm_envmodels.network import multistart, search
from sm_envmodels.network.system import System


def test_the_rough_searches_see_the_models_likelihood(simulate, truth):
    model = sme.ClusterLSS(*simulate(40, missing=0.4))
    here, points = System.from_params(truth), np.random.default_rng(0).normal(0, 0.5, (5, 9))
    found = multistart.innovations(points, *model._likelihood.collapsed(here))
    systems = zip(here.mean + points[:, 7:], *multistart._matrices(points)[:2], strict=True)
    exact = [model.smooth(System(*parts, here.noise).params()).llf for parts in systems]
    np.testing.assert_allclose(np.diff(multistart._heights(*found)), np.diff(exact), rtol=1e-6)


@pytest.mark.slow
def test_fit_finds_a_peak_that_a_start_at_the_truth_misses():
    basin = sme.datasets.simulate_basin(15, change=0, rng=4)
    season = 9.8 + np.cos(2 * np.pi * np.arange(12) / 12)
    model = sme.ClusterLSS(basin.wide.iloc[:, :5], basin.hydro, seasonal=season)
    truth = np.r_[0.15, 1, 0.7, 0, 0, 0.6, 0.1**2, 0.03**2, 0, 0.2, 0.3, 0.15, 0.25, 0.2]
    results = model.fit()
    assert results.llf > model.fit(truth).llf + 0.5 and "another peak" in str(results.summary())
    notes = pickle.loads(pickle.dumps(results)).fit_report.notes
    assert notes[-1].code == search.SEVERAL_PEAKS
