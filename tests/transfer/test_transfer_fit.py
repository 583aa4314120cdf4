import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import ConvergenceWarning, EstimationWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

import sm_envmodels as sme


def logs_and_terms(load, runoff, degree=2):
    usable = (load > 0) & (runoff > 0)
    terms = np.vander(np.log(runoff.where(usable, 1.0)), degree + 1, increasing=True)
    return np.log(load.where(usable)), terms


@pytest.mark.parametrize("method", ["mle", "cls"])
@pytest.mark.parametrize("degree", [1, 2])
def test_without_the_transfer_term_it_is_ols(gappy, degree, method):
    ours = sme.TransferModel(*gappy, degree=degree, ar=False).fit(method=method)
    ols = OLS(*logs_and_terms(*gappy, degree), missing="drop").fit()
    assert_allclose(ours.params, [*ols.params, ols.ssr / ols.nobs], rtol=1e-10)
    assert ours.llf == pytest.approx(ols.llf, abs=1e-9)
    assert_allclose(ours.bse[:-1], ols.bse, rtol=1e-6)
    assert_allclose(ours.pvalues[:-1], ols.pvalues, rtol=1e-4)
    assert_allclose(ours.conf_int()[:-1], ols.conf_int(), rtol=1e-5)
    bounds = ours.load_intervals(alpha=0.1).loc[ols.resid.index, ["lower", "upper"]]
    assert_allclose(np.log(bounds), ols.get_prediction().conf_int(True, 0.1), atol=1e-6)


def test_it_matches_sarimax_with_missing_months(gappy, fitted):
    model = SARIMAX(*logs_and_terms(*gappy), order=(1, 0, 0))
    theirs = model.fit(method="bfgs", gtol=1e-7, maxiter=500, disp=False, cov_type="approx")
    assert_allclose(fitted.params, theirs.params, atol=1e-5)
    assert_allclose(fitted.bse, theirs.bse, rtol=1e-4)
    assert fitted.llf == pytest.approx(theirs.llf, abs=1e-8)
    assert fitted.nobs_effective == 110


@given(st.floats(-0.98, 0.98), st.floats(0.01, 3), st.sets(st.integers(0, 29), max_size=20))
def test_the_closed_form_and_the_filter_equal_a_dense_gaussian(catchment, ar, sigma2, missing):
    load, runoff = catchment.load[:30].copy(), catchment.runoff[:30]
    load.iloc[list(missing)] = np.nan
    model, params = sme.TransferModel(load, runoff, 2), np.array([-2, 1, 0.1, ar, sigma2])
    logs, terms = logs_and_terms(load, runoff)
    seen = np.flatnonzero(logs.notna())
    covariance = sigma2 / (1 - ar**2) * ar ** np.abs(seen[:, None] - seen)
    dense = stats.multivariate_normal.logpdf(logs.iloc[seen], terms[seen] @ params[:3], covariance)
    assert_allclose([model.loglike(params), model._data.loglike(params)], dense, rtol=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_conditional_least_squares_matches_a_direct_minimization(gappy, degree):
    logs, terms = logs_and_terms(*gappy, degree)
    y, x = logs.to_numpy(), terms[:, 1:]

    def errors(point):
        mu, gamma, slopes = point[0], point[1], point[2:]
        every = y[1:] - gamma * y[:-1] - (x[1:] - gamma * x[:-1]) @ slopes - mu
        return every[np.isfinite(every)]

    direct = optimize.least_squares(errors, np.zeros(degree + 2), xtol=1e-14, ftol=1e-14)
    ours = sme.TransferModel(*gappy, degree=degree).fit(method="cls")
    const, *slopes, gamma, sigma2 = ours.params
    assert_allclose([const * (1 - gamma), gamma, *slopes], direct.x, atol=1e-6)
    assert sigma2 == pytest.approx(np.mean(direct.fun**2))
    gauss_newton = np.sqrt(sigma2 * np.diag(np.linalg.inv(direct.jac.T @ direct.jac)))
    assert_allclose(ours.bse.iloc[[-2, *range(1, degree + 1)]], gauss_newton[1:], rtol=0.05)


@pytest.mark.slow
@given(st.floats(-8, 12), st.floats(-8, 8))
def test_units_change_nothing_that_matters(gappy, fitted, runoff_power, load_power):
    other = sme.TransferModel(gappy[0] * 10**load_power, gappy[1] * 10**runoff_power, 2).fit()
    assert_allclose(other.bse[2:], fitted.bse[2:], rtol=1e-3)
    columns = ["load", "lower", "upper"]
    expected = fitted.load_intervals()[columns] * 10**load_power
    assert_allclose(other.load_intervals()[columns], expected, rtol=1e-4)


@pytest.mark.parametrize("ar", [True, False])
def test_auto_takes_the_quadratic_only_below_the_papers_level(ar):
    p_values = []
    for curvature in (0, 0.05, 0.07, 0.2):
        load, runoff, *_ = sme.datasets.simulate_catchment(20, curvature=curvature)
        p_values.append(sme.TransferModel(load, runoff, 2, ar).fit().pvalues["log_runoff_squared"])
        model = sme.TransferModel(load, runoff, "auto", ar)
        assert model.degree == (2 if p_values[-1] < 1e-5 else 1)
        assert f"{p_values[-1]:.2g}" in " ".join(model._record.notes)
    assert min(p_values) < 1e-5 and any(1e-5 < p < 0.05 for p in p_values)


@pytest.mark.parametrize(
    "held", [{"ar": 0.2}, {"sigma2": 0.5}, {"log_runoff": 1.0}, {"const": -2.0, "ar": -0.3}]
)
def test_the_free_parameters_are_at_a_maximum_when_others_are_fixed(gappy, held):
    model = sme.TransferModel(*gappy, degree=2)
    with model.fix_params(held):
        results = model.fit()
    assert results.params[list(held)].to_dict() == held
    assert results.bse.isna().tolist() == [name in held for name in model.param_names]
    score = pd.Series(model.score(results.params.to_numpy()), model.param_names)
    assert_allclose(score.drop(list(held)), 0, atol=1e-4)
    assert "(fixed)" in str(results.summary())
    assert results.append([1.0], [5.0], refit=True).params[list(held)].to_dict() == held


def test_starts_do_not_matter_and_running_out_of_iterations_is_reported(fitted):
    assert_allclose(fitted.model.fit([0, 0, 0, -0.9, 1]).params, fitted.params, atol=1e-6)
    assert_allclose(fitted.model.fit(fitted.params).params, fitted.params, atol=1e-6)
    with pytest.warns(ConvergenceWarning):
        assert "did not converge" in str(fitted.model.fit(maxiter=1).summary())
    with pytest.raises(sme.InputError, match="between -1 and 1"):
        fitted.model.smooth([0, 1, 0, 1.0, 1])


def test_least_squares_refuses_errors_that_grow_without_bound(catchment):
    load = catchment.load * np.exp(1.03 ** np.arange(180) / 10)
    with pytest.raises(sme.InputError, match="not stationary"):
        sme.TransferModel(load, catchment.runoff, 2).fit(method="cls")


def test_errors_that_only_drift_put_ar_on_its_boundary():
    runoff = sme.datasets.simulate_catchment(50).runoff
    with pytest.warns(EstimationWarning, match="not stationary"), pytest.warns(match="trend=True"):
        results = sme.TransferModel(runoff * np.exp(np.arange(600) / 200), runoff, 1).fit()
    assert results.bse.isna().tolist() == [False, False, True, False]
    assert "not stationary" in str(results.summary())


def test_the_power_law_matches_curve_fit(catchment):
    load, runoff = catchment.load, catchment.runoff
    law = sme.TransferModel(load, runoff).fit_power_law()
    direct = optimize.curve_fit(lambda x, a, b: a * x**b, runoff, load, xtol=1e-14, ftol=1e-14)[0]
    assert_allclose([law.b0, law.b1], direct, rtol=1e-5)
    exact = sme.TransferModel(3e-9 * (1e7 * runoff) ** 1.4, 1e7 * runoff).fit_power_law()
    assert_allclose(exact.predict_load([0, 1e8, np.nan]), [0, 3e-9 * 1e8**1.4, np.nan], rtol=1e-6)


def test_the_truth_of_a_long_simulated_record_is_recovered():
    load, runoff, expected, truth = sme.datasets.simulate_catchment(300)
    results = sme.TransferModel(load, runoff).fit()
    assert ((results.params - truth).abs() < 3 * results.bse).all()
    assert (load / expected).mean() == pytest.approx(1, abs=0.05)
