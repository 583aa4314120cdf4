import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from statsmodels.tools.numdiff import approx_fprime, approx_fprime_cs, approx_hess3
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel

import sm_envmodels as sme
from sm_envmodels.network import posterior


def dense(params, hydro, season):
    """The mean and covariance of all values, month by month, and their covariance with β."""
    months, phi = len(hydro), params[2:6].reshape(2, 2)
    cross = params[8] * np.sqrt(params[6] * params[7])
    steady = linalg.solve_discrete_lyapunov(phi, np.array([[params[6], cross], [cross, params[7]]]))
    lagged = [np.linalg.matrix_power(phi, lag) @ steady for lag in range(months)]
    states = np.block(
        [
            [lagged[t - u] if t >= u else lagged[u - t].T for u in range(months)]
            for t in range(months)
        ]
    )
    rows = zip(hydro.to_numpy(), season[hydro.index.month - 1], strict=True)
    design = linalg.block_diag(*(np.column_stack([h, s + 0 * h]) for h, s in rows))
    cov = design @ states @ design.T + np.diag(np.tile(params[9:], months))
    return design @ np.tile(params[:2], months), cov, states @ design.T, states


@given(st.integers(0, 10**6), st.sampled_from([(0.5,), (1, 1), (1, 1 + 1e-7), (-1, 0.3, 1.5)]))
def test_the_likelihood_matches_dense_algebra(simulate, season, seed, offsets):
    wide, hydro = simulate(20, seed, 0.3, offsets)
    model = sme.ClusterLSS(wide, hydro, seasonal=season)
    free = np.random.default_rng(seed).normal(size=len(model.param_names))
    params = model.transform_params(free)
    assert np.abs(np.linalg.eigvals(params[2:6].reshape(2, 2))).max() < 1
    np.testing.assert_allclose(model.transform_params(model.untransform_params(params)), params)
    mean, cov, _, _ = dense(params, hydro, season)
    values, seen = wide.to_numpy().ravel(), wide.notna().to_numpy().ravel()
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(cov[np.ix_(seen, seen)]))
    expected = stats.multivariate_normal(mean[seen], root).logpdf(values[seen])
    assert model.loglike(params) == pytest.approx(expected, rel=1e-7)
    assert model.smooth(params).llf == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("correlation", [0.3, 1.0])
def test_the_score_matches_statsmodels(simulate, truth, season, correlation):
    model = sme.ClusterLSS(*simulate(40, missing=0.4), seasonal=season)
    params = np.r_[truth[:8], correlation, truth[9:]]
    expected = approx_fprime_cs(params, lambda p: MLEModel.loglike(model, p, complex_step=True))
    np.testing.assert_allclose(model.score(params), expected, rtol=1e-6)


def test_states_and_forecasts_match_dense_algebra(simulate, truth, season):
    wide, hydro = simulate(24)
    results = sme.ClusterLSS(wide.iloc[:20], hydro, seasonal=season).smooth(truth)
    mean, cov, across, states = dense(truth, hydro, season)
    values = wide.to_numpy().ravel()

    def given_months(count, prior, prior_cov, link):
        seen = np.flatnonzero(np.isfinite(values[: 3 * count]))
        gain = np.linalg.solve(cov[np.ix_(seen, seen)], link[:, seen].T).T
        variance = np.diag(prior_cov - gain @ link[:, seen].T)
        return (prior + gain @ (values - mean)[seen]).reshape(24, -1), variance.reshape(24, -1)

    for information_set, count in (("predicted", 10), ("filtered", 11), ("smoothed", 20)):
        row = results.calibration_factors(information_set=information_set).iloc[10]
        expected, variance = given_months(count, np.tile(truth[:2], 24), states, across)
        np.testing.assert_allclose(row[["hydro", "seasonal"]], expected[10])
        np.testing.assert_allclose(row[["hydro_se", "seasonal_se"]] ** 2, variance[10])
    for prediction, count, rows in (
        (results.get_forecast(4), 20, slice(20, 24)),
        (results.get_prediction("1900-11", "1900-11"), 10, slice(10, 11)),
    ):
        expected, variance = given_months(count, mean, cov, cov)
        np.testing.assert_allclose(prediction.predicted_mean, expected[rows])
        np.testing.assert_allclose(prediction.se_mean**2, variance[rows])
        assert prediction.predicted_mean.index.equals(wide.index[rows])
    draws = results.simulate(repetitions=4000, rng=0).iloc[:3].to_numpy().reshape(9, -1)
    np.testing.assert_allclose(np.cov(draws), cov[:9, :9], atol=0.08 * cov[:9, :9].max())


def test_forecasts_with_unknown_rain_have_the_moments_of_simulated_futures(fitted):
    results = fitted[0].apply(fitted[1], fitted[2])
    with pytest.warns(sme.DataWarning, match="unknown in 3 months"):
        forecast = results.get_forecast(3)
    futures = results.simulate(3, repetitions=20000, anchor="end", rng=1)["c"]
    np.testing.assert_allclose(futures.mean(axis=1), forecast.predicted_mean["c"], atol=0.04)
    np.testing.assert_allclose(futures.std(axis=1), forecast.se_mean["c"], rtol=0.03)


@pytest.mark.slow
def test_bands_allow_for_a_fit_on_the_edge_of_the_parameter_space():
    basin = sme.datasets.simulate_basin(15, change=0)
    season = 9.8 + np.cos(2 * np.pi * np.arange(12) / 12)
    results = sme.ClusterLSS(basin.wide.iloc[:, :5], basin.hydro, seasonal=season).fit()
    assert "rho.hydro.seasonal" in results.fit_report.at_boundary
    plain, wide = (results.calibration_factors(parameter_uncertainty=on) for on in (False, True))
    for name, truth in basin.factors[1].items():
        before, after = (
            1 - truth.between(band[f"{name}_lower"], band[f"{name}_upper"]).mean()
            for band in (plain, wide)
        )
        assert before > 0.25 and after < before / 2
        np.testing.assert_array_equal(plain[name], wide[name])


@pytest.mark.slow
def test_bands_and_intervals_for_phi_cover():
    season, bands, intervals = 9.8 + np.cos(2 * np.pi * np.arange(12) / 12), [], []
    for seed in range(6):
        basin = sme.datasets.simulate_basin(15, change=0, rng=seed)
        results = sme.ClusterLSS(basin.wide.iloc[:, :5], basin.hydro, seasonal=season).fit()
        found, (lower, upper) = results.calibration_factors(), results.conf_int().to_numpy()[2:6].T
        truth = basin.factors[1]
        bands.append(
            [truth[f].between(found[f"{f}_lower"], found[f"{f}_upper"]).mean() for f in truth]
        )
        intervals.append((lower < [0.7, 0, 0, 0.6]) & (upper > [0.7, 0, 0, 0.6]))
    assert (np.mean(bands, axis=0) > 0.9).all() and np.mean(intervals) > 0.9


@given(st.integers(0, 10**6), st.sampled_from([(0.5,), (1, 1), (-1, 0.3, 1.5)]))
def test_the_posterior_is_the_likelihood_times_its_prior(simulate, season, seed, offsets):
    model = sme.ClusterLSS(*simulate(20, seed, 0.3, offsets), seasonal=season)
    point = np.random.default_rng(seed).uniform(0.05, 0.45, len(model.param_names))
    point[[3, 8]] -= 0.4
    system, panel = posterior.system_at(point), model._record.panel
    expected = model.loglike(system.params()) + np.linalg.slogdet(system.shock_cov)[1]
    constant = panel.seen.sum() * np.log(2 * np.pi) / 2
    assert posterior.Posterior(panel)(point) == pytest.approx(expected + constant, abs=1e-6)


@pytest.mark.slow
def test_the_fit_is_a_maximum_above_its_start(fitted, truth):
    results = fitted[0]
    model, params = results.model, results.params.to_numpy()
    assert results.llf >= max(model.loglike(model.start_params), model.loglike(truth))
    assert (
        np.abs(approx_fprime(params, model.loglike, 1e-7, centered=True) * results.bse).max() < 0.01
    )
    information = -approx_hess3(params, model.loglike, 1e-3 * results.bse.to_numpy())
    np.testing.assert_allclose(results.bse**2, np.diag(np.linalg.inv(information)), rtol=5e-3)
    assert (np.abs(params - truth) < 3 * results.bse).all()
    with pytest.warns(ConvergenceWarning):
        stopped = model.fit(truth, maxiter=1)
    assert stopped.llf >= model.loglike(truth)
    assert "did not converge" in str(stopped.summary())


def test_the_fit_does_not_depend_on_the_unit(fitted):
    results, wide, hydro = fitted
    scaled = sme.ClusterLSS(1000 * wide.iloc[:144], hydro).fit()
    assert scaled.llf + results.nobs_effective * np.log(1000) == pytest.approx(
        results.llf, abs=1e-3
    )
    assert scaled.bse["mu.hydro"] == pytest.approx(1000 * results.bse["mu.hydro"], rel=0.01)


@pytest.mark.slow
def test_a_trend_leaves_phi_stationary(simulate):
    wide, hydro = simulate(60, offsets=(0.5,))
    results = sme.ClusterLSS(wide["a"] + np.arange(60), hydro).fit()
    assert 0.95 < np.abs(np.linalg.eigvals(results.params.to_numpy()[2:6].reshape(2, 2))).max() < 1


def test_without_state_noise_it_is_weighted_least_squares(fitted):
    model = fitted[0].model
    held = dict.fromkeys(model.param_names[2:9], 0.0) | {"sigma2.obs.a": 0.7}
    results = model.fit_constrained(held)
    assert results.params[list(held)].to_dict() == held
    wide = fitted[1].iloc[:144]
    season = wide.groupby(wide.index.month).mean().mean(axis=1)[wide.index.month]
    exog = np.column_stack([fitted[2].iloc[:144].to_numpy().ravel(), np.repeat(season, 3)])
    weights = np.tile(1 / results.params.iloc[9:], 144)
    expected = sm.WLS(wide.to_numpy().ravel(), exog, weights, missing="drop").fit().params
    np.testing.assert_allclose(results.params.iloc[:2], expected, atol=1e-4)
    ordinary = sm.OLS(wide.to_numpy().ravel(), exog, missing="drop").fit().predict(exog)[1::3]
    table = fitted[0].accuracy().loc["b"]
    assert table["rmse_regression"] == pytest.approx(((wide["b"] - ordinary) ** 2).mean() ** 0.5)
    assert table["r2_one_step"] == pytest.approx(wide["b"].corr(fitted[0].fittedvalues["b"]) ** 2)
    assert table["rmse_filtered"] < table["rmse_one_step"] < table["rmse_regression"]


@pytest.mark.slow
def test_append_keeps_the_parameters_and_the_monthly_means(fitted):
    results, wide, hydro = fitted
    longer = results.append(wide.iloc[144]).append(wide.iloc[145:, ::-1], hydro)
    whole = sme.ClusterLSS(wide, hydro, seasonal=results.model.seasonal).smooth(results.params)
    assert longer.llf == pytest.approx(whole.llf)
    pd.testing.assert_series_equal(longer.bse, results.bse)
    np.testing.assert_allclose(longer.fittedvalues.iloc[144], results.forecast(1).iloc[0])
    assert results.apply(wide.iloc[:, ::-1]).llf == pytest.approx(whole.llf)
    refitted = results.append(
        wide.iloc[144:], refit=True, fit_kwargs={"start_params": whole.params}
    )
    np.testing.assert_allclose(refitted.model.seasonal, sme.ClusterLSS(wide, hydro).seasonal)
    stored = pickle.loads(pickle.dumps(longer))
    assert str(stored.summary()) == str(longer.summary())
    with pytest.raises(sme.InputError, match="already has values for 1911-12"):
        results.append(wide.iloc[143:])


@pytest.mark.slow
def test_months_without_a_factor_are_left_out_and_get_no_prediction(fitted):
    results, wide, hydro = fitted
    with pytest.warns(sme.DataWarning, match="without a hydro factor: 1900-01, 1900-02"):
        later = results.apply(wide, hydro.iloc[2:])
    assert later.llf == pytest.approx(results.apply(wide.iloc[2:]).llf)
    assert later.fittedvalues.iloc[:2].isna().all(axis=None)
    assert later.simulate(rng=0).notna().all(axis=None)
    assert "Left out" in str(later.summary())


def test_dates_in_any_form_and_skipped_months(fitted):
    results, wide, _ = fitted
    gappy = wide.copy()
    gappy.iloc[30:40] = np.nan
    untidy = gappy.dropna(how="all").iloc[::-1]
    untidy.index += pd.Timedelta(days=13, hours=9)
    assert results.apply(untidy).llf == pytest.approx(results.apply(gappy).llf)


def test_residual_correlations_match_statsmodels(simulate, truth):
    results = sme.ClusterLSS(*simulate(80, missing=0)).smooth(truth)
    table, errors = results.residual_correlations(8).loc["b"], results.standardized_residuals["b"]
    np.testing.assert_allclose(table["acf"], sm.tsa.acf(errors, nlags=8)[1:])
    np.testing.assert_allclose(table["pacf"], sm.tsa.pacf(errors, 8, "ywm")[1:])


@pytest.mark.slow
def test_plots_show_the_results(fitted):
    results = fitted[0]
    line = results.plot_predictions("b").lines[0]
    np.testing.assert_allclose(line.get_ydata(), results.fittedvalues["b"])
    line = results.plot_factors()[1].lines[0]
    np.testing.assert_allclose(line.get_ydata(), results.states.filtered["seasonal"])
    assert results.plot_correlations("b", regression=True)[0].patches[0].get_height() > 0.3
    assert len(results.plot_diagnostics().axes) == 4


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w, h: (w, h[["a", "b"]]), "no column for c"),
        (lambda w, h: (w.assign(b=np.nan), h), "both a value and a hydro factor at b"),
        (lambda w, h: (w.assign(b=3.0), h), "constant at b"),
        (lambda w, h: (w.assign(b=w["a"]), h), "copies of the same values: a, b"),
        (lambda w, h: (w.assign(b="<0.5"), h), "not numbers"),
        (lambda w, h: (w, h.assign(b=-np.inf)), "infinite"),
        (lambda w, h: (w, 0 * h), "hydro factor is always zero"),
        (lambda w, h: (w, w.groupby(w.index.month).transform("mean").mean(axis=1)), "collinear"),
        (lambda w, h: (w.head(20), h), "needs 24 months"),
    ],
)
def test_bad_input_is_named(simulate, spoil, message):
    with pytest.raises(sme.InputError, match=message):
        sme.ClusterLSS(*spoil(*simulate(36))).fit()


def test_parameters_outside_their_space_are_refused(fitted):
    results = fitted[0]
    for name, value, message in (
        ("phi.hydro.hydro", 3, "stationary"),
        ("sigma2.obs.a", -1, "obs.a"),
    ):
        with pytest.raises(sme.InputError, match=message):
            results.model.smooth(results.params.to_dict() | {name: value})


@pytest.mark.slow
def test_large_units_fit_alike_and_tiny_ones_are_refused():
    basin = sme.datasets.simulate_basin(8)
    site = basin.wide.iloc[:, :1]
    plain, large = (sme.ClusterLSS(site * unit, basin.hydro).fit() for unit in (1, 1e6))
    assert large.llf + large.nobs_effective * np.log(1e6) == pytest.approx(plain.llf)
    with pytest.raises(sme.InputError, match="Change their unit"):
        sme.ClusterLSS(site * 1e-8, basin.hydro).fit()


@pytest.mark.slow
def test_a_refit_after_an_append_estimates_the_monthly_means_again(fitted):
    results, wide, hydro = fitted
    longer = results.append(wide.iloc[144:148]).append(wide.iloc[148:150])
    longer = pickle.loads(pickle.dumps(longer))
    pd.testing.assert_series_equal(longer.model.seasonal, results.model.seasonal)
    again, fresh = longer.append(wide.iloc[150:], refit=True), sme.ClusterLSS(wide, hydro)
    pd.testing.assert_series_equal(again.model.seasonal, fresh.seasonal)
    assert "record that was fitted" in " ".join(longer._notes())
    assert "record that was fitted" not in " ".join(again._notes())


def test_a_refit_keeps_a_seasonal_term_that_was_given(fitted, season):
    results, wide, hydro = fitted
    given = sme.ClusterLSS(wide.iloc[:144], hydro, seasonal=season).smooth(results.params)
    again = given.append(wide.iloc[144:150]).append(wide.iloc[150:], refit=True)
    np.testing.assert_array_equal(again.model.seasonal, season)


def test_a_year_as_a_bound_counts_whole():
    basin = sme.datasets.simulate_basin(8)
    model, year = (
        sme.ClusterLSS(basin.wide.iloc[:, :2], basin.hydro),
        str(basin.wide.index[30].year),
    )
    assert len(model.smooth(model.start_params).get_prediction(year, year).predicted_mean) == 12
