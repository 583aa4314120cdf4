"""The load models keep their numbers. ``frozen.json`` has what release 8b3d016 gave."""

import json
from pathlib import Path

import numpy as np
import pytest

import sm_envmodels as sme
from sm_envmodels.base.storage import restore_model

FROZEN = Path(__file__).with_name("frozen.json")
PAPER_SPECS = ("helske", "regression", "random_walk", "single_flow", "local_level")


def record():
    """Two constituents, one with non-detects, and a covariate."""
    river = sme.datasets.simulate_river(years=3, samples_per_year=20, rng=5)
    samples = river.samples.astype(object)
    samples["tp"] = samples["tp"].mask(samples["tp"] < 0.11, "<0.11")
    samples.iloc[::7, 1] = np.nan
    return samples, river.flow, np.cos(river.flow.index.to_series().dt.day_of_year / 58.1)


def numbers(spec):
    """What follows from algebra at given parameters, from draws at those, and from a search."""
    samples, flow, exog = record()
    model = sme.FluxModel(samples, flow, spec, exog=exog.rename("winter"))
    if spec == "adaptive":
        model = restore_model(1, "FluxModel", model._arguments)
    params = model.start_params * 0.9 + 0.2 * np.char.startswith(model.param_names, "rho")
    # A search with non-detects in several series is slow, so one spec of each kind makes it.
    searched = (
        samples if spec in ("regression", "adaptive") else samples.mask(samples == "<0.11", 0.08)
    )
    given, fit = model.smooth(params), model.clone(searched).fit()
    loads, daily = given.loads(draws=2000), given.daily()[::97]
    found = {
        "loglike": [given.llf, given.bic, given.filter_results.llf],
        "score": model.score(params),
        "coefficients": given.coefficients(),
        "loads": loads["load"],
        "daily": daily[["concentration", "concentration_lower", "load_upper"]],
        "loo": given.loo_residuals()[["predicted", "standardized"]][::11],
        "prediction": given.get_prediction().summary_frame()[::11],
        "drawn.bounds": loads[["lower", "upper"]],
        "searched.llf": fit.llf,
        "searched.loads": fit.loads(draws=2)["load"],
    }
    if spec != "local_level":
        future = {"flow": [3.0, 20.0], "exog": exog.shift(1095, "D").rename("winter")}
        found["forecast"] = given.get_forecast(2, **future).summary_frame(1)
    if spec == "adaptive":
        found["normalized"] = given.flow_normalized(draws=2)[["load", "concentration"]]
        found["searched.bse"] = fit.bse
    elif spec not in ("regression", "local_level"):
        found["drawn.normalized"] = given.flow_normalized(draws=1000)[["load", "concentration"]]
    return {name: np.ravel(values).astype(float).tolist() for name, values in found.items()}


def check(spec):
    found = numbers(spec)
    for name, expected in json.loads(FROZEN.read_text())[spec].items():
        # Draws may be made in another way, and a search is as exact as its stopping rule.
        tolerance = {"drawn": 0.04, "searched": 2e-3}.get(name.split(".")[0], 1e-6)
        np.testing.assert_allclose(found[name], expected, rtol=tolerance, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("spec", PAPER_SPECS)
def test_the_papers_specs_keep_their_numbers(spec):
    check(spec)


@pytest.mark.slow
def test_an_adaptive_model_stored_in_format_1_keeps_its_numbers():
    check("adaptive")
