"""The paper's model keeps its numbers. ``frozen.json`` has what release 8b3d016 gave."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import sm_envmodels as sme

FROZEN = Path(__file__).with_name("frozen.json")
#: These follow a search, and are as exact as its stopping rule. The rest are algebra.
SEARCHED = ("fit.params", "fit.bse")


def numbers():
    basin = sme.datasets.simulate_basin(10, rng=3)
    wide, areas = basin.wide.iloc[:, 5:], {name: b.area for name, b in basin.basins.items()}
    model = sme.ClusterLSS(wide.iloc[:-6], basin.hydro.iloc[:-4])
    params = np.r_[0.5, 0.9, 0.7, 0.1, -0.02, 0.6, 0.02, 0.003, 0.3, 0.4, 0.5, 0.3]
    given, tree = model.smooth(params), sme.ward_clusters(basin.wide)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit, moments, forecast = model.fit(), model.fit_moments(), given.get_forecast(4)
        resampled = model.fit_moments(lags=2, bootstrap=20)
        factor = sme.hydro_factor(basin.areal, areas, "correlation", wide=basin.wide)
    change, filtered = (
        given.detect_change(draws=39),
        given.get_prediction("2003-01", "2003-03", information_set="filtered", signal_only=True),
    )
    found = {
        "ward": np.r_[tree.linkage[:, 2], tree.cophenetic],
        "factor": factor.iloc[-2:],
        "loglike": [model.loglike(params), given.llf, given.bic],
        "score": model.score(params),
        "moments": moments.params,
        "moments.bse": resampled.bse,
        "fit.llf": fit.llf,
        "fit.params": fit.params,
        "fit.bse": fit.bse,
        "factors": given.calibration_factors(information_set="smoothed").iloc[::40],
        "accuracy": given.accuracy(),
        "correlations": given.residual_correlations(2),
        "filtered": [filtered.predicted_mean, filtered.se_mean],
        "forecast": [forecast.predicted_mean, forecast.se_mean],
        "simulate": given.simulate(4, anchor="end", rng=0),
        "append": given.append(wide.iloc[-6:], basin.hydro).llf,
        "change": [change.size, change.se, change.statistic, change.threshold, change.pvalue],
    }
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}


@pytest.fixture(scope="module")
def found():
    return numbers()


@pytest.mark.slow
@pytest.mark.parametrize("name", json.loads(FROZEN.read_text()))
def test_the_numbers_are_those_of_the_release(found, name):
    expected = json.loads(FROZEN.read_text())[name]
    np.testing.assert_allclose(found[name], expected, rtol=5e-3 if name in SEARCHED else 1e-7)
