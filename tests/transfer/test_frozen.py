"""The numbers of release 8b3d016, on simulated data. ``frozen.json`` is never remade."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.base import compat

FITS = [(2, True, "mle"), (1, True, "cls"), ("auto", False, "mle")]


def model_numbers(degree, ar, method):
    load, runoff, *_ = sme.datasets.simulate_catchment(6, rng=3)
    load.iloc[[0, 9, 10, 30]] = np.nan
    load.iloc[20] = runoff.iloc[20] = 0
    results = sme.TransferModel(load[:60], runoff[:60], degree, ar).fit(method=method)
    future, bounds = runoff[60:63], ["load", "lower", "upper"]
    return {
        "estimates": [results.params, results.bse, results.pvalues, *results.conf_int().T.values],
        "fit": [results.llf, results.aic, results.bic, results.k0, results.mse],
        "factors": results.correction_factors,
        "normality": results.test_normality("chisquare"),
        "loads": results.load_intervals()[bounds][8:22:3],
        "ahead": results.load_intervals(future, correction="smearing")[bounds],
        "scenario": results.load_intervals(future, correction="lognormal", scenario=True)[bounds],
        "forecast": results.get_forecast(runoff=future).summary_frame(),
        "dynamic": results.predict(50, 54, dynamic=2),
        "new record": results.simulate(3, rng=0),
        "paths": results.simulate(3, anchor="end", runoff=future, repetitions=2, rng=0),
        "appended": results.append(load[60:], runoff[60:]).predict_load()[-3:],
        "refitted": results.append(load[60:], runoff[60:], refit=True).params,
    }


def table_numbers():
    samples, flow, *_ = sme.datasets.simulate_river(years=3, samples_per_year=24)
    with warnings.catch_warnings(action="ignore", category=sme.DataWarning):
        months = sme.stratified_loads(samples.astype(object).mask(samples < 0.09, "<0.09"), flow)
    table = sme.compare_transfer_models(months["tp"], months["runoff"])
    return {"months": months[["tp", "tn", "runoff"]][::9], "table": table[::4]}


def numbers(case):
    found = table_numbers() if case == len(FITS) else model_numbers(*FITS[case])
    return {name: np.ravel(np.asarray(values, float)).tolist() for name, values in found.items()}


@pytest.mark.slow
@pytest.mark.parametrize("case", range(len(FITS) + 1))
def test_the_numbers_of_the_release_hold(case):
    frozen = json.loads(Path(__file__).with_name("frozen.json").read_text())[case]
    for name, values in numbers(case).items():
        if name not in ("new record", "paths") or compat.RNG_KEYWORD == "rng":
            # statsmodels 0.14 draws in another order.
            assert_allclose(values, frozen[name], rtol=1e-5, atol=1e-9, err_msg=name)
