import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm_envmodels as sme
from sm_envmodels.mixed.em import best_gamma
from tests.mixed import dense
from tests.mixed.dense import build, small_panel

SOIL = {"time": "date", "site": "site", "layer": "depth"}


@pytest.mark.slow
def test_reference_likelihood_and_the_higher_maximum(shared):
    reference = json.loads((shared / "reference/mixed.json").read_text())
    data = pd.read_csv(shared / "reference/mixed_rows.csv")
    model = sme.RecursiveMixedModel.from_formula(
        "np.log(doc) ~ C(site) + al + ca + so4 + k", data, **SOIL, period=12
    )
    kinds = ("gamma", "innovation_variance", "noise_variance")
    values = np.concatenate([reference["fixed"][kind] for kind in kinds])
    with pytest.warns(sme.DataWarning, match="influential|jackknife"):
        fixed = model.fit_constrained(dict(zip(model.param_names[-8:], values, strict=True)))
        best = model.fit()
    assert (best.nobs, best.nobs_effective) == (reference["months"], reference["rows"])
    for results, case in ((fixed, "fixed"), (best, "maximum")):
        assert results.llf == pytest.approx(reference[case]["llf"], abs=1e-4)
        expected = pd.Series(reference[case]["coefficients"]).rename({"alpha": "alpha.2"})
        assert_allclose(results.params[expected.index], expected, atol=1e-5)
    summary = " ".join(str(best.summary()).split())
    assert "-1977.716" in summary and "noise is correlated" in summary


@pytest.mark.slow
@given(
    seed=st.integers(0, 1000),
    layers=st.integers(1, 3),
    spec=st.sampled_from(["basic", "extended"]),
    zero=st.booleans(),
)
def test_filter_and_banded_path_match_dense_algebra(seed, layers, spec, zero):
    data, rng = small_panel(seed, layers, steps=16, seen=0.9), np.random.default_rng(seed)
    model = build(data, spec=spec)
    params = pd.Series(rng.uniform(0.05, 0.95, len(model.param_names)), model.param_names)
    params["sigma2.effect.1"] *= not zero
    expected = dense.loglike(data, params)
    assert model.loglikeobs(params).sum() == pytest.approx(expected, rel=1e-9)
    assert model.loglike(params) == pytest.approx(expected, rel=1e-9)
    likelihood, _ = model._problem({})
    coefficients, theta = model._parameters.split(params)
    banded = likelihood.at(theta, likelihood.shift(coefficients))
    assert banded.loglike == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("sites, steps", [(5, 30), (25, 8)])
def test_profiled_coefficients_are_generalized_least_squares(sites, steps):
    data = small_panel(1, 2, sites, steps, seen=0.95)
    model = build(data)
    results = model.fit_constrained(dict.fromkeys(model.param_names[-8:], 0.3))
    beta = dense.coefficients(results.params)
    x = dense.regressors(data, beta.index)
    weighted = np.linalg.solve(dense.covariance(data, results.params), x).T
    assert_allclose(beta, np.linalg.solve(weighted @ x, weighted @ data["y"]), atol=1e-9)
    assert_allclose(results.bse[beta.index] ** 2, np.diag(np.linalg.inv(weighted @ x)))
    assert results.bse.iloc[-8:].isna().all()


def test_score_and_standard_errors_match_differences(fitted):
    model, params = fitted.model, fitted.params.to_numpy()
    away = params * 0.9
    assert_allclose(
        model.score(away), approx_fprime(away, model.loglike, centered=True), rtol=1e-5, atol=1e-4
    )
    free = model.untransform_params(away)
    numeric = approx_fprime(free, model.loglike, kwargs={"transformed": False}, centered=True)
    assert_allclose(model.score(free, transformed=False), numeric, rtol=1e-5, atol=1e-4)
    expected = np.linalg.inv(-model.hessian(params) * model.nobs)
    assert_allclose(fitted.cov_params(), expected, rtol=1e-4, atol=1e-8)
    assert model.loglike(fitted.params) == pytest.approx(fitted.llf)
    assert fitted.bic == pytest.approx(len(params) * np.log(len(fitted.resid)) - 2 * fitted.llf)
    assert (fitted.conf_int().iloc[-11:] >= 0).all(axis=None)


def test_one_layer_without_memory_is_mixedlm():
    data = small_panel(2, layers=1)
    formula = "y ~ C(site) + x + np.sin(2 * np.pi * t / 12) + np.cos(2 * np.pi * t / 12)"
    theirs = smf.mixedlm(formula, data, groups="t").fit(reml=False, gtol=1e-7)
    for ours in (build(data, spec="basic").fit(), build(data).fit_constrained({"gamma.1": 0})):
        assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
        assert_allclose(ours.params.iloc[:8], theirs.fe_params, atol=1e-5)
        assert_allclose(ours.bse.iloc[:8], theirs.bse_fe, rtol=1e-3)
        assert_allclose(ours.params.iloc[-2:], [theirs.cov_re.iloc[0, 0], theirs.scale], rtol=1e-3)


@pytest.mark.slow
def test_a_variance_at_zero_is_zero_and_has_no_standard_error():
    data = small_panel(3, layers=1, seen=1)
    data["y"] -= data.groupby("t")["y"].transform("mean")
    model = build(data, "y ~ C(site)")
    start = model.start_params
    start[-2] = 1e-5
    for results in (model.fit(), model.fit_em(start)):
        assert results.params["sigma2.effect.1"] == 0
        assert results.bse.index[results.bse.isna()].tolist() == ["gamma.1", "sigma2.effect.1"]
        assert "no standard error" in " ".join(str(results.summary()).split())
    assert model.score(results.params)[-2] < 0


def test_a_search_leaves_a_start_of_zero(fitted):
    start = fitted.params.copy()
    start[["gamma.common", "sigma2.effect.1"]] = 0
    assert fitted.model.fit(start).llf == pytest.approx(fitted.llf, abs=1e-5)


def test_fixed_coefficients_are_honoured(fitted):
    model = fitted.model
    results = model.fit_constrained({"alpha.2": 0.1, "sigma2.effect.1": 0.05})
    assert results.params[["alpha.2", "sigma2.effect.1"]].tolist() == [0.1, 0.05]
    assert np.abs(model.score(results.params)[results.bse.notna()]).max() < 0.05
    with model.fix_params(fitted.params.drop(["cos.1", "sigma2.obs.1", "gamma.3"]).to_dict()):
        assert model.loglike(fitted.params) == pytest.approx(fitted.llf)


@pytest.mark.slow
def test_em_climbs_from_every_start_to_the_maximum():
    model = build(small_panel(4, layers=2, steps=60))
    direct, em = model.fit(), model.fit_em(n_jobs=1)
    assert em.em_trace.shape[1] == 7 and em.em_trace.diff().min(axis=None) > -1e-9
    assert em.llf == pytest.approx(direct.llf, abs=1e-3)
    with model.fix_params({"sigma2.effect.common": 0.3, "x.1": 0.5, "gamma.2": 0.1}):
        em = model.fit_em(direct.params)
        assert em.em_trace.diff().min(axis=None) > -1e-9
        assert em.llf == pytest.approx(model.fit().llf, abs=1e-3)


def test_a_maximum_is_a_fixed_point_of_em(fitted):
    em = fitted.model.fit_em(fitted.params)
    # The paper's rule asks for ten still iterations in a row.
    assert len(em.em_trace) == 11
    assert_allclose(em.em_trace[0], fitted.llf, atol=1e-7)
    assert_allclose(em.params, fitted.params, atol=1e-4)


def test_gamma_step_minimizes_the_papers_criterion():
    a, b, c, grid = 30.0, 17.0, 27.0, np.linspace(0, 0.999, 10_000)
    criterion = -np.log(1 - grid**2) + 21 * np.log(a - 2 * b * grid + c * grid**2)
    assert best_gamma(a, b, c, 21, None) == pytest.approx(grid[criterion.argmin()], abs=1e-4)
    assert best_gamma(a, -b, c, 21, None) == 0


@pytest.mark.parametrize("method", ["fit", "fit_em"])
def test_no_convergence_is_reported(fitted, method):
    with pytest.warns(ConvergenceWarning):
        results = getattr(fitted.model, method)(fitted.model.start_params, maxiter=2)
    assert "did not converge" in str(results.summary())


@pytest.mark.parametrize("scale", [1e-4, 1e6])
def test_units_do_not_matter(panel, fitted, scale):
    results = build(panel.assign(y=panel["y"] * scale, x=panel["x"] / scale)).fit()
    assert results.llf == pytest.approx(fitted.llf - len(panel) * np.log(scale), abs=1e-5)
    assert_allclose(results.zvalues, fitted.zvalues, rtol=5e-3)


def test_table_2_is_recovered():
    ions = ["so4", "cl", "h3o", "mg", "ca", "k", "na", "fe", "al"]
    soil = sme.datasets.simulate_soil(active=ions)
    shares = 1 - soil.data["depth"].value_counts(sort=False) / (20 * 196)
    assert_allclose(shares, [0.656, 0.779], atol=0.03)
    formula = "np.log(doc) ~ C(site) + " + " + ".join(ions)
    model = sme.RecursiveMixedModel.from_formula(formula, soil.data, **SOIL, period=26)
    results = model.fit()
    errors = ((results.params - soil.params) / results.bse).dropna()
    assert len(errors) >= 27 and errors.abs().max() < 3.5
    assert "noise is correlated" not in " ".join(str(results.summary()).split())
    # The errata give 0.317 for the first correlation.
    truth = model.smooth(soil.params.combine_first(results.params)).variance_components()
    assert_allclose(truth.loc["total_variance"], [0.02827, 0.04102], atol=2e-5)
    assert_allclose(truth.loc["uniform_correlation"], [0.317, 0.50153], atol=5e-4)
