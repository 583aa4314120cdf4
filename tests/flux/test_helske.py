import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import sm_envmodels as sme

REFERENCE = {
    "ar.tp": 0.95, "sigma2.level.tp": 0.02, "sigma2.logq.tp": 1e-6, "sigma2.invlogq.tp": 1e-5,
    "sigma2.obs.tp": 0.05, "ar.tn": 0.9, "sigma2.level.tn": 0.005, "sigma2.logq.tn": 1e-6,
    "sigma2.invlogq.tn": 1e-5, "sigma2.obs.tn": 0.01, "rho.level.tp.tn": 0.3, "rho.obs.tp.tn": 0.2,
}  # fmt: skip


@pytest.fixture(scope="module")
def choptank(shared):
    samples = sme.read_samples(shared / "reference/choptank_samples.csv")
    return sme.FluxModel(samples, sme.read_flow(shared / "reference/choptank_flow.csv"), "helske")


@pytest.mark.slow
def test_reference_likelihood_means_and_loads(choptank, shared):
    results = choptank.smooth(REFERENCE)
    assert results.llf == pytest.approx(-280.156394, abs=1e-4)
    means = results.coefficients().loc[["mean.tp", "mean.tn"], "coef"]
    assert_allclose(means, [-3.849544, 0.936144], atol=1e-5)
    ours, theirs = results.loads(draws=2000), pd.read_csv(shared / "reference/choptank_loads.csv")
    assert_allclose(ours["load"], theirs["load"], rtol=1e-5)
    # Four standard errors of 2,000 independent pairs.
    assert_allclose(ours["se"], theirs["se"], rtol=0.08)
    for bound in ("lower", "upper"):
        assert ((ours[bound] - theirs[bound]).abs() < 0.3 * theirs["se"]).all()


@pytest.mark.slow
def test_reference_maximum_is_reached_and_a_vanishing_variance_is_zero(choptank):
    results = choptank.fit()
    assert results.llf >= -217.2016
    assert_allclose(results.params[["ar.tp", "ar.tn"]], [0.9825, 0.9821], atol=5e-4)
    assert results.params["sigma2.logq.tp"] == 0
    assert results.bse.isna().tolist() == [name == "sigma2.logq.tp" for name in REFERENCE]


def test_regression_is_least_squares_with_a_covariate(river):
    warmth = pd.Series(np.sin(np.arange(len(river.flow)) / 58), river.flow.index, name="warmth")
    results = sme.FluxModel(river.samples["tp"], river.flow, "regression", exog=warmth).fit()
    terms = pd.concat([np.log1p(river.flow), 1 / np.log(2 + river.flow), warmth], axis=1)
    ols = sm.OLS(
        np.log(river.samples["tp"]), sm.add_constant(terms.loc[river.samples.index].values)
    ).fit()
    assert_allclose(results.coefficients()["coef"], ols.params, rtol=1e-7)
    assert_allclose(results.coefficients()["std err"], ols.bse, rtol=1e-4)
    assert results.params["sigma2.obs.tp"] == pytest.approx(ols.scale, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec", ["helske", "random_walk", "single_flow", "regression", "local_level"]
)
def test_score_matches_the_likelihood_for_three_constituents(river, spec):
    samples = river.samples.assign(si=np.random.default_rng(0).lognormal(size=len(river.samples)))
    model = sme.FluxModel(samples, river.flow, spec)
    free = model.untransform_params(model.start_params) + 0.2
    assert_allclose(model.untransform_params(model.transform_params(free)), free)
    numeric = approx_fprime(free, model.loglike, kwargs={"transformed": False}, centered=True)
    assert_allclose(model.score(free, transformed=False), numeric, rtol=1e-3, atol=1e-3)


def test_statsmodels_matrices_hold_the_same_model(river):
    results = sme.FluxModel(river.samples, river.flow, "helske").smooth(REFERENCE)
    log_determinant = np.linalg.slogdet(results._fit.parts[0].solution.coefficient_root)[1]
    assert results.filter_results.llf + log_determinant == pytest.approx(results.llf, abs=1e-7)
    assert results.llf_obs.sum() == pytest.approx(results.llf)


def test_standard_errors_and_log_scale_intervals(river):
    model = sme.FluxModel(river.samples["tn"], river.flow, "helske")
    with model.fix_params({"sigma2.logq.tn": 0, "sigma2.invlogq.tn": 0}):
        results = model.fit()
        free = results.params.iloc[[0, 1, 4]]
        hessian = approx_hess3(free.values, model.loglike, epsilon=[1e-5, 1e-6, 1e-6])
    assert_allclose(results.bse[free.index], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-2)
    lower, upper = results.conf_int().loc["sigma2.level.tn"]
    assert np.sqrt(lower * upper) == pytest.approx(results.params["sigma2.level.tn"])


@pytest.mark.slow
def test_table_3_parameters_are_recovered_and_intervals_cover():
    """The Aurajoki's parameters, on simulated records of the paper's size."""
    truth = dict(
        zip(
            REFERENCE,
            [0.95, 0.01, 0, 0, 0.018, 0.96, 0.011, 0, 5.8e-6, 0.017, 0.46, 0.07],
            strict=True,
        )
    )
    river = sme.datasets.simulate_river(years=26, samples_per_year=26)
    source = sme.FluxModel(river.samples, river.flow, "helske").smooth(truth)
    estimates, covered = [], []
    for seed in range(8):
        daily = np.exp(source.simulate(daily=True, rng=seed))
        results = sme.FluxModel(daily.loc[river.samples.index], river.flow, "helske").fit()
        table = results.loads(draws=200, rng=seed)
        true = daily.mul(86.4 * river.flow, axis=0).resample("YS").sum().to_numpy().T.ravel()
        covered.extend((table["lower"] < true) & (true < table["upper"]))
        estimates.append(results.params)
    estimates = pd.DataFrame(estimates).filter(regex="^ar|level|obs")
    assert (
        (estimates.mean() - pd.Series(truth)[estimates.columns]).abs() < 3.5 * estimates.sem()
    ).all()
    assert 0.89 < np.mean(covered) < 0.99


@pytest.mark.slow
def test_student_t_noise_keeps_the_variance_and_has_heavy_tails(river):
    results = sme.FluxModel(river.samples, river.flow, "regression").fit()
    for errors, kurtosis in (("gaussian", 0), ("t", 1.5)):
        logs = results.simulate(repetitions=2000, errors=errors, df=8, rng=0)["tp"]
        noise = logs.sub(logs.mean(axis=1), axis=0).stack()
        assert noise.var() == pytest.approx(results.params["sigma2.obs.tp"], rel=0.02)
        assert noise.kurt() == pytest.approx(kurtosis, abs=0.25)


def test_residual_tests_skip_missing_values(river, helske):
    samples = np.exp(helske.simulate(rng=1))
    samples.iloc[::2, 0] = np.nan
    results = sme.FluxModel(samples, river.flow, "helske").fit()
    assert results.standardized_residuals.count().tolist() == [48, 96]
    assert (results.test_normality()[:, 1] > 0.01).all()
    assert results.bic == pytest.approx(-2 * results.llf + results.df_model * np.log(144))


@pytest.mark.slow
def test_comparison_prefers_memory_to_regression(river):
    table = (
        sme.compare_specs(river.samples, river.flow).set_index(["constituent", "spec"]).loc["tn"]
    )
    assert table["converged"].all()
    assert table.loc["helske", "loo_rmse"] < table.loc["regression", "loo_rmse"]
    assert table.loc["regression", "ljung_box_p"] < 0.001
    assert_allclose(table["total_load"], river.load["tn"].sum(), rtol=0.1)
