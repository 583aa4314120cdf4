"""Both stages give the numbers of release 8b3d016 on simulated data.

``frozen.json`` holds what these functions returned under that release. Never write it again.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme

RUN = {"rng": 0, "n_jobs": 1}


def record():
    estuary = sme.datasets.simulate_estuary(3)
    noise = np.random.default_rng(0).normal(0, 0.1, (len(estuary.signal), 20))
    draws = pd.DataFrame(estuary.signal[["no3"]].to_numpy() + noise, estuary.signal.index)
    return np.log(estuary.samples[["small", "large"]]), {"no3": draws}


def likelihood(model, params, later):
    results = model.smooth(params)
    return {
        "llf": [results.llf, results.append(later).llf],
        "forecast": results.get_forecast(3).conf_int(),
        "smoothed": results.get_prediction(60, 62, information_set="smoothed").conf_int(),
    }


def estimates(model):
    results = model.fit()
    errors = results.bse.filter(like="sigma2.obs")
    return {"maximum": results.llf, "noise": results.params[errors.index], "errors": errors}


def draws(posterior):
    found = {name: posterior.bands(name).iloc[[0, 95, -1]] for name in posterior.components}
    return {**found, "table": posterior.diagnostics()[["mean", "sd"]]}


def stage1(priors):
    logs = record()[0]
    model = sme.SeasonalDLM(logs[:130], 52.14, 1, priors=priors)
    posterior = model.sample(8, 6, **RUN)
    return {
        **likelihood(model, [0.02, 0.01, 0.3, 0.001, 0.002, -0.2, 0.1, 0.3, 0.4], logs[130:]),
        **estimates(model),
        **draws(posterior),
        "ahead": posterior.forecast(2, rng=0),
        "periods": posterior.compare_periods("2003", "2005"),
        "lags": posterior.cross_correlations("small", 1),
    }


def stage2(priors):
    logs, predictors = record()
    model = sme.DiscountRegression(logs[:130], predictors, 0.95, priors=priors)
    return {
        **likelihood(model, [0.1, 0.3, 0.4], logs[130:]),
        **estimates(model),
        **draws(model.sample(8, **RUN)),
        "discounts": model.compare_discounts([0.9, 1], 3, **RUN).rmsfe,
        "hold-out": model.compare_arima("2005", max_ar=1, max_ma=0, n_jobs=1),
    }


@pytest.mark.slow
@pytest.mark.parametrize("priors", ["scaled", "paper"])
@pytest.mark.parametrize("stage", [stage1, stage2])
def test_the_numbers_are_the_releases(stage, priors):
    frozen = json.loads(Path(__file__).with_name("frozen.json").read_text())
    found = stage(priors)
    for name, wanted in frozen[f"{stage.__name__}-{priors}"].items():
        # All but these follow from a search, which stops within its tolerance.
        error = 1e-9 if name in ("llf", "forecast", "smoothed") else 1e-3
        assert_allclose(np.ravel(found[name]), wanted, rtol=error, atol=error / 10, err_msg=name)
