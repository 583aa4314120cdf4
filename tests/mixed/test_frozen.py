"""Numbers that release 8b3d016 gave on simulated records, which must stay as they are."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from tests.mixed.dense import build, small_panel


def numbers():
    panel = small_panel(4, layers=2, steps=60)
    old, new = panel[panel["t"] <= 50], panel[panel["t"] > 50]
    model = build(old)
    results = model.fit()
    forecast = results.get_forecast(exog=new.drop(columns="y")).summary_frame()
    data = sme.datasets.simulate_soil(8, 60).data
    soil = sme.RecursiveMixedModel.from_formula(
        "np.log(doc) ~ C(site) + al", data, time="date", site="site", layer="depth", period=26
    )
    basic = soil.clone(data, spec="basic")
    dated = basic.fit()
    return {
        "params": results.params,
        "bse": results.bse,
        "criteria": [results.llf, results.aic, results.bic, results.mse],
        "coefficient intervals": results.conf_int().iloc[:-8],
        "forecast": forecast[["mean", "mean_se"]][:8],
        "one step": results.get_prediction().summary_frame()[:4],
        "effects": results.random_effects()[::25],
        "components": results.variance_components(),
        "correlations": results.space_time_correlations(1),
        "simulated": results.simulate(rng=0)[:8],
        "appended": results.append(new).llf,
        "validation": results.validate(new).summary(),
        "em": model.fit_em(model.start_params).em_trace[:8],
        "dated start": soil.loglike(soil.start_params),
        "dated params": dated.params,
        "dated steps": [dated.nobs, dated.states.smoothed.index[-1].toordinal()],
        "selection": basic.select_covariates(["al", "ca"]).table[["bic", "mspe"]],
    }


FROZEN = json.loads(Path(__file__).with_name("frozen.json").read_text())


@pytest.fixture(scope="module")
def today():
    return numbers()


@pytest.mark.slow
@pytest.mark.parametrize("name", FROZEN)
def test_frozen(today, name):
    assert_allclose(np.ravel(today[name]), FROZEN[name], rtol=2e-5, atol=1e-7)
