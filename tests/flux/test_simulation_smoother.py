"""statsmodels' simulation smoother and the fast draws give the same loads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sm_envmodels as sme
from sm_envmodels.flux.engine.simulation_smoother import daily_model


def given(spec, censored=False):
    river = sme.datasets.simulate_river(1, 20, rng=2)
    samples = river.samples.astype(object).mask(censored & (river.samples < 0.12), "<0.12")
    samples.iloc[::3, 1] = np.nan
    model = sme.FluxModel(samples, river.flow, spec)
    params = model.start_params + 0.5 * np.char.startswith(model.param_names, "rho")
    return model.smooth(params * ~np.char.startswith(model.param_names, "sigma2.logq"))


@pytest.mark.parametrize(
    "spec", ["helske", "regression", "random_walk", "single_flow", "local_level"]
)
def test_the_daily_model_smooths_to_the_same_concentrations(spec):
    results = given(spec)
    smoothed = daily_model(results._fit.parts[0])[0].ssm.smooth()
    median = results.daily(alpha=1 - 1e-12)["concentration_lower"]
    assert_allclose(np.exp(smoothed.smoothed_forecasts[:2].ravel()), median, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("censored", [False, True])
def test_both_engines_draw_from_one_distribution(censored):
    results = given("helske", censored)
    assert results.daily()["censored"].any() == censored
    slow = np.log(results.load_draws("month", draws=1001, engine="statsmodels"))
    fast = np.log(results.load_draws("month", draws=6000))
    assert_allclose(slow.mean(), fast.mean(), atol=0.05 * fast.std().max())
    assert_allclose(slow.std(), fast.std(), rtol=0.12)
    both = [each.sum(axis=1)[::2] for each in (slow, fast)]
    assert stats.ks_2samp(*both).pvalue > 0.01
    assert results.loads(draws=2, engine="statsmodels")["load"].equals(
        results.loads(draws=2)["load"]
    )


def test_the_adaptive_spec_says_that_it_has_no_such_engine(river):
    model = sme.FluxModel(river.samples["tp"], river.flow)
    with pytest.raises(sme.InputError, match="serves the paper's specs"):
        model.smooth(model.start_params).loads(engine="statsmodels")
