import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from statsmodels.stats.stattools import durbin_watson
from statsmodels.tsa.ar_model import AutoReg

import sm_envmodels as sme
from sm_envmodels.transfer.corrections import CORRECTIONS, solve_k0
from sm_envmodels.transfer.forecasting import forecast
from sm_envmodels.transfer.measures import chi_square_normality, fit_measures


def test_one_step_loads_are_equation_12(catchment):
    results = sme.TransferModel(catchment.load, catchment.runoff, 2).fit()
    const, b1, b2, gamma, sigma2 = results.params
    x, y = np.log(catchment.runoff), np.log(catchment.load)
    logs = const * (1 - gamma) + gamma * y.shift() + b1 * (x - gamma * x.shift())
    logs += b2 * (x**2 - gamma * x.shift() ** 2)
    plain = results.predict_load(correction="none")
    assert_allclose(plain[1:], np.exp(logs[1:]))
    assert_allclose(results.predict_load(correction="lognormal")[1:], np.exp(logs[1:] + sigma2 / 2))
    smear = (catchment.load / plain).mean()
    assert_allclose(results.predict_load(correction="smearing"), plain * smear)


@pytest.mark.slow
@given(st.integers(0, 999), st.sampled_from([1, 2]), st.booleans(), st.sampled_from(["mle", "cls"]))
def test_k0_leaves_no_bias_on_the_fitted_months(seed, degree, ar, method):
    load, runoff, *_ = sme.datasets.simulate_catchment(8, rng=seed)
    load = load.mask(np.random.default_rng(seed).random(96) < 0.2)
    results = sme.TransferModel(load, runoff, degree, ar).fit(method=method)
    for scenario in (False, True):
        predicted = results.predict_load(correction="k0", scenario=scenario)
        assert predicted[load.notna()].sum() == pytest.approx(load.sum(), rel=1e-12)


def test_k0_gives_factor_15(fitted):
    mu, k0 = fitted.params["const"] * (1 - fitted.params["ar"]), fitted.k0
    factor = np.exp((k0 - 1) * mu + k0**2 * fitted.params["sigma2"] / 2)
    assert factor == pytest.approx(fitted.correction_factors["k0"], rel=1e-12)


@given(st.floats(-5, 5), st.floats(0.01, 2), st.floats(-0.5, 0.5))
def test_k0_is_the_root_nearest_one(mu, variance, log_ratio):
    roots = np.roots([variance / 2, mu, -mu - log_ratio])
    nearest = np.abs(roots - 1).min() if np.isreal(roots).all() else np.nan
    assert_allclose(abs(solve_k0(mu, variance, log_ratio) - 1), nearest, atol=1e-6)


def test_without_a_real_root_the_factor_is_given_with_a_note():
    load, runoff, *_ = sme.datasets.simulate_catchment(sigma2=0.01)
    # Floods that carry little make the factor less than 1, which has no root when μ is zero.
    load = load.mask(runoff > runoff.quantile(0.95), load / 3)
    const = sme.TransferModel(load, runoff, 1, ar=False).fit().params["const"]
    load = load / np.exp(const)
    results = sme.TransferModel(load, runoff, 1, ar=False).fit()
    predicted = results.predict_load(correction="k0")
    assert np.isnan(results.k0) and predicted.sum() == pytest.approx(load.sum())
    assert "no real root" in predicted.attrs["notes"][0]
    assert "no real root" in str(results.summary())


def test_loads_follow_the_filter_through_gaps_and_into_the_future(gappy, fitted, future):
    wet = gappy[1] > 0
    for runoff, logs in (
        (None, fitted.get_prediction()),
        (future, fitted.get_forecast(24, future)),
    ):
        expected = np.exp(logs.predicted_mean + logs.var_pred_mean / 2)
        loads = fitted.predict_load(runoff, correction="lognormal")
        assert_allclose(loads.where(loads != 0), expected)
    assert fitted.fittedvalues.notna().equals(wet)
    assert (fitted.load_intervals().iloc[50:52, :3] == 0).all(axis=None)


def test_forecasts_match_sarimax(catchment, future):
    load, runoff = catchment.load[:120], catchment.runoff[:120]
    ours = sme.TransferModel(load, runoff, 1).fit()
    model = sm.tsa.SARIMAX(np.log(load), sm.add_constant(np.log(runoff)), order=(1, 0, 0))
    theirs = model.smooth(ours.params.to_numpy())
    expected = theirs.get_forecast(24, exog=sm.add_constant(np.log(future))).summary_frame()
    assert_allclose(ours.get_forecast(runoff=future).summary_frame(), expected)
    assert_allclose(ours.forecast(24, exog=future.to_numpy()), expected["mean"])
    assert_allclose(ours.predict(dynamic=100), theirs.predict(dynamic=100))
    assert_allclose(ours.impulse_responses(5), theirs.impulse_responses(5))


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_the_ways_of_giving_new_runoff_agree(gappy, fitted, future, correction):
    def predict(results, *runoff, **options):
        return results.predict_load(*runoff, correction=correction, **options)

    dated = predict(fitted, future)
    assert_series_equal(predict(fitted, future.to_numpy()), dated)
    assert_series_equal(predict(fitted, future[3:]), dated[3:])
    assert_allclose(predict(fitted.append(future * np.nan, future))[120:], dated)
    scenario = predict(fitted, future.to_numpy(), scenario=True)
    assert_allclose(dated[-1:], scenario[-1:], rtol=1e-4)
    assert dated.iloc[0] != pytest.approx(scenario[0], rel=1e-3)
    assert_allclose(predict(fitted, gappy[1]), predict(fitted, scenario=True))


def test_every_correction_grows_with_the_lead_as_the_variance_does():
    load, runoff, *_ = sme.datasets.simulate_catchment(400, ar=0.8, curvature=0)
    results, steady = sme.TransferModel(load, runoff, 1).fit(), np.full(12, 7.0)
    true = np.exp(0.16 * (1 - 0.64 ** np.arange(1, 13)) / 0.36 / 2)
    plain = results.predict_load(steady, correction="none")
    for correction in CORRECTIONS[1:]:
        assert_allclose(
            results.predict_load(steady, correction=correction) / plain, true, rtol=0.05
        )


def test_the_gradient_of_the_forecast(fitted):
    model, params = fitted.model, fitted.params.to_numpy()

    def at(point):
        return forecast(model._data, point, model._times, model._terms)

    slopes = [(at(params + h).mean - at(params - h).mean) / 2e-6 for h in 1e-6 * np.eye(5)[:4]]
    wet = np.isfinite(at(params).mean)
    assert_allclose(at(params).gradient[wet], np.transpose(slopes)[wet], atol=1e-7)


def test_intervals_cover_new_loads():
    load, runoff, *_ = sme.datasets.simulate_catchment(300)
    results = sme.TransferModel(load[:1200], runoff[:1200], 2).fit()
    for table in (
        results.load_intervals(runoff[1200:]),
        results.apply(load, runoff).load_intervals(),
    ):
        covered = load[table.index].between(table["lower"], table["upper"])
        assert covered.mean() == pytest.approx(0.95, abs=0.02)


def test_runoff_in_other_units_is_noticed(fitted, future):
    with pytest.warns(sme.DataWarning, match="100.0% of the predicted load"):
        assert fitted.load_intervals(future * 1000)["extrapolated"].all()


def test_plain_corrections_of_a_regression(gappy):
    ours = sme.TransferModel(*gappy, degree=1, ar=False).fit()
    data = pd.DataFrame({"load": gappy[0], "runoff": gappy[1]}).query("load > 0")
    terms = sm.add_constant(np.log(data["runoff"]))
    ols = sm.OLS(np.log(data["load"]), terms).fit()
    expected = {
        "none": 1,
        "lognormal": np.exp(ols.ssr / ols.nobs / 2),
        "k0": data["load"].mean() / np.exp(ols.fittedvalues).mean(),
        "smearing": np.exp(ols.resid).mean(),
    }
    tens, glm = sm.OLS(np.log10(data["load"]), terms).fit(), sm.GLM(ols.model.endog, terms).fit()
    for name, factor in expected.items():
        found = [sme.correction_factor(fit, name) for fit in (ols, glm, ours)]
        assert_allclose([*found, sme.correction_factor(tens, name, base=10)], factor)


def test_plain_corrections_skip_lags_burn_in_and_missing_values(catchment):
    logs = np.log(catchment.load.to_numpy()) + 20
    lagged = AutoReg(logs, 2).fit()
    assert sme.correction_factor(lagged) == pytest.approx(np.exp(lagged.sigma2 / 2))
    logs[40:45] = np.nan
    walk = sm.tsa.SARIMAX(logs, order=(0, 1, 0)).smooth([1.0])
    expected = np.exp(np.diff(logs[np.isfinite(logs)])).mean()
    assert sme.correction_factor(walk, "smearing") == pytest.approx(expected)


def test_plain_corrections_refuse_other_things(catchment):
    counts, ones = np.ceil(50 * catchment.load.to_numpy()), np.ones(180)
    poissons = (
        sm.GLM(counts, ones, sm.families.Poisson()).fit(),
        sm.Poisson(counts, ones).fit(disp=0),
    )
    for fit in poissons:
        with pytest.raises(sme.InputError, match="log link"):
            sme.correction_factor(fit)
    with pytest.raises(sme.InputError, match="statsmodels fit"):
        sme.correction_factor(counts)
    with pytest.warns(sme.DataWarning, match="logged"):
        sme.correction_factor(sm.OLS(counts, ones).fit())


def test_the_table_holds_equations_2_to_5(catchment):
    load, runoff = catchment.load, catchment.runoff
    table = sme.compare_transfer_models(load, runoff, method="cls")
    model = sme.TransferModel(load, runoff, 2)
    predictions = {
        ("quadratic transfer", "smearing"): model.fit(method="cls").predict_load(
            correction="smearing"
        ),
        ("power law", "none"): model.fit_power_law().predict_load(runoff),
    }
    for row, predicted in predictions.items():
        errors = load - predicted
        expected = [
            100 * (predicted.mean() / load.mean() - 1),
            1 - np.mean(errors**2) / load.var(ddof=0),
            np.mean(errors**2) ** 0.5,
            durbin_watson(errors),
        ]
        assert_allclose(table.loc[row, "bias_percent":"durbin_watson"], expected)
    assert len(table) == 17
    assert_allclose(table.xs("k0", level="correction")["bias_percent"], 0, atol=1e-10)


def test_durbin_watson_does_not_join_the_ends_of_a_gap():
    observed = np.array([3, 3, np.nan, 1, 1.0])
    assert fit_measures(observed, np.full(5, 2.0))["durbin_watson"] == 0


@pytest.mark.slow
def test_the_chi_square_test_has_its_level_and_some_power():
    rng = np.random.default_rng(3)
    p_values = np.array([chi_square_normality(rng.normal(3, 2, 40))[1] for _ in range(150)])
    assert np.mean(p_values < 0.05) < 0.1 and 0.4 < p_values.mean() < 0.62
    assert chi_square_normality(rng.exponential(size=200))[1] < 0.01
    assert np.isnan(chi_square_normality(rng.normal(size=10))).all()


def test_the_figures_show_the_data_and_the_fit(gappy, fitted):
    load, runoff = (series[gappy[0] > 0] for series in gappy)
    points, curve = fitted.plot_runoff().lines
    assert_allclose(points.get_xydata(), np.column_stack([runoff, load]))
    assert_allclose(curve.get_ydata(), fitted.predict_load(curve.get_xdata(), scenario=True))
    smooth = sm.nonparametric.lowess(np.log(load), np.log(runoff), 0.4)
    assert_allclose(np.log(fitted.plot_lowess(frac=0.4).lines[1].get_xydata()), smooth)
    assert sum(bar.get_height() for bar in fitted.plot_errors().patches) == len(load)
    assert fitted.plot_predictions().lines[0].get_xdata().sum() == pytest.approx(load.sum())
    assert len(fitted.plot_diagnostics().axes) == 4


def test_correction_factor_refuses_several_fitted_values_a_time():
    data = sme.datasets.simulate_soil(8, 40).data.query("depth == 1")
    model = sme.RecursiveMixedModel.from_formula(
        "np.log(doc) ~ al", data, time="date", site="site", layer="depth", period=26
    )
    with pytest.raises(sme.InputError, match="several fitted values"):
        sme.correction_factor(model.smooth(model.start_params))
