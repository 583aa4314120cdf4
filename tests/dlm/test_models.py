"""Both stages as statsmodels models, and their input rules."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.numdiff import approx_hess3
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.structural import UnobservedComponents

import sm_envmodels as sme

CELLS = ["small", "large"]


@pytest.fixture(scope="module", params=["stage1", "stage2"])
def build(request, din):
    if request.param == "stage1":
        return lambda data: sme.SeasonalDLM(data, 52.18, 1)
    return lambda data: sme.DiscountRegression(data, din, 0.97, period=52.18)


@pytest.fixture(scope="module")
def fitted(build, logs):
    return build(logs[CELLS].iloc[:190]).fit()


def test_one_series_is_statsmodels_structural_model(logs):
    results = sme.SeasonalDLM(logs["nh4"], 52.14, 2).fit()
    seasonal = [{"period": 52.14, "harmonics": 2}]
    other = UnobservedComponents(logs["nh4"].to_numpy(), "llevel", freq_seasonal=seasonal)
    start = results.predicted_state[:, 0], results.predicted_state_cov[:, :, 0]
    other.ssm.initialize_known(*start)
    other.loglikelihood_burn = 0
    theirs = other.smooth(results.params.iloc[[2, 0, 1]].to_numpy(), cov_type="none")
    assert_allclose(results.llf, theirs.llf)
    assert_allclose(results.get_forecast(9).conf_int(), theirs.get_forecast(9).conf_int())
    assert_allclose(results.get_prediction().se_mean, theirs.get_prediction().se_mean)
    smoothed = results.get_prediction(information_set="smoothed", signal_only=True)
    wanted = theirs.get_prediction(information_set="smoothed", signal_only=True)
    assert_allclose(smoothed.conf_int(), wanted.conf_int())
    assert_allclose(results.impulse_responses(5, 1), theirs.impulse_responses(5, 1))


@pytest.mark.slow
def test_fit_is_a_maximum_with_the_curvature_of_statsmodels_likelihood(fitted):
    model, params = fitted.model, fitted.params
    assert fitted.mle_retvals["converged"]
    assert model.loglike(params) == fitted.llf
    inner = fitted.bse.dropna().index
    assert len(inner) >= 3

    def loglike(values):
        return model.loglike({**params, **dict(zip(inner, values, strict=True))})

    point, errors = params[inner].to_numpy(), fitted.bse[inner].to_numpy()
    assert all(loglike(point + s * 0.02 * e) < fitted.llf for e in np.diag(errors) for s in (-1, 1))
    hessian = approx_hess3(point, loglike, epsilon=0.002 * errors)
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.01)
    assert "sigma2.obs.large" in fitted.summary().as_text()


@pytest.mark.slow
def test_fixed_parameters_are_honoured(fitted):
    model, fixed = fitted.model, {"rho.obs.small.large": 0.0, "sigma2.obs.small": 0.3}
    with model.fix_params(fixed):
        results = model.fit()
        with pytest.raises(sme.InputError, match="fix_params"):
            model.sample()
    assert results.params[list(fixed)].to_dict() == fixed
    assert results.llf < fitted.llf and results.bse[list(fixed)].isna().all()
    assert results.bse["sigma2.obs.large"] > 0
    assert_frame_equal(pickle.loads(pickle.dumps(results)).conf_int(), results.conf_int())


@pytest.mark.slow
def test_append_and_apply_keep_the_parameters(build, fitted, logs):
    whole = build(logs[CELLS]).smooth(fitted.params)
    assert fitted.append(logs[CELLS].iloc[190:]).llf == whole.llf
    assert fitted.apply(logs[CELLS[::-1]]).llf == whole.llf
    assert fitted.append(logs[CELLS].iloc[190:], refit=True).llf > whole.llf
    with pytest.raises(sme.InputError, match="must come after"):
        fitted.append(logs[CELLS].iloc[180:])


def test_forecasts_are_predictions_of_empty_rows(fitted, logs):
    empty = logs[CELLS].iloc[190:198] * np.nan
    inherited = fitted.append(empty).filter_results
    forecast = fitted.get_forecast(8)
    assert forecast.predicted_mean.index.equals(empty.index)
    assert_allclose(forecast.predicted_mean, inherited.forecasts.T[190:])
    assert_allclose(forecast.var_pred_mean, np.diagonal(inherited.forecasts_error_cov)[190:])
    assert_frame_equal(fitted.forecast(str(empty.index[-1].date())), forecast.predicted_mean)
    assert len(fitted.predict("2004", "2004")) == 52


def test_simulations_have_the_forecast_distribution(fitted):
    paths = fitted.simulate(15, anchor="end", repetitions=5000, rng=0)["large"]
    forecast = fitted.get_forecast(15).summary_frame("large")
    assert_allclose(paths.mean(axis=1), forecast["mean"], atol=0.06)
    assert_allclose(paths.std(axis=1), forecast["mean_se"], rtol=0.04)
    assert_frame_equal(fitted.simulate(20, rng=1), fitted.simulate(20, rng=1))


def test_an_unfinished_search_warns(logs):
    with pytest.warns(ConvergenceWarning):
        results = sme.SeasonalDLM(logs[CELLS], harmonics=1).fit(maxiter=1)
    assert "did not converge" in results.summary().as_text()


def test_new_predictors_reach_forecasts_and_append(logs, din):
    x = din["din"].mean(axis=1).rename("din")
    known = sme.DiscountRegression(logs["large"].iloc[:190], x).fit()
    short = sme.DiscountRegression(logs["large"].iloc[:190], x.iloc[:190]).fit()
    with pytest.raises(sme.InputError, match="din is needed on"):
        short.get_forecast(3)
    assert_allclose(short.forecast(3, predictors=x.iloc[190:]), known.forecast(3))
    assert_allclose(short.forecast(3, exog=x.to_numpy()[190:193]), known.forecast(3))
    with pytest.raises(sme.InputError, match="each of 3 steps"):
        short.forecast(3, exog=[1.0])
    later = logs["large"].iloc[190:]
    assert short.append(later, x.iloc[190:]).llf == known.append(later).llf


@pytest.mark.slow
def test_the_hold_out_is_not_seen_by_the_fit(build, logs):
    data, options = logs[CELLS], {"max_ar": 1, "max_ma": 0, "n_jobs": 1}
    table = build(data).compare_arima("2006-07", **options)
    training = build(data.loc[:"2006-06"]).fit()
    errors = (data - training.append(data.loc["2006-07":]).predict()).loc["2006-07":]
    assert_allclose(table["dlm_rmsfe"], np.sqrt((errors**2).mean()), rtol=0.01)
    assert table["n_values"].tolist() == errors.count().tolist()


def test_the_arima_recovers_an_autoregression():
    shocks = np.random.default_rng(1).standard_normal(400)
    values = np.zeros(400)
    for t in range(2, 400):
        values[t] = 0.5 * values[t - 1] - 0.6 * values[t - 2] + shocks[t]
    model = sme.SeasonalDLM(pd.Series(100 + values), harmonics=0)
    row = model.compare_arima(350, max_ar=2, max_ma=0, n_jobs=1).iloc[0]
    assert row[["p", "d", "q"]].tolist() == [2, 0, 0]
    assert_allclose(row["arima_rmsfe"], np.sqrt(np.mean(shocks[350:] ** 2)), rtol=0.03)


@pytest.mark.slow
@given(st.floats(-4, 6), st.floats(-100, 100))
@settings(max_examples=4)
def test_results_follow_the_units(logs, power, shift):
    scale, y, x = 10.0**power, logs["large"], logs["no3"].interpolate().bfill()
    moved = (y + shift) * scale
    for first, second in (
        (sme.SeasonalDLM(y, harmonics=0), sme.SeasonalDLM(moved, harmonics=0)),
        (sme.DiscountRegression(y, x), sme.DiscountRegression(moved, (x - shift) / scale)),
    ):
        options = {"draws": 5, "burn": 3, "chains": 1, "rng": 0}
        wanted = first.sample(**options).draws("imputed")
        assert_allclose(
            second.sample(**options).draws("imputed") / scale - shift, wanted, atol=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["7D", "D", "MS", "ME", "QS", "28D", "42D"])
def test_skipped_dates_are_missing_steps(freq):
    dates = pd.date_range("2001-01-01", periods=64, freq=freq, unit="us", name="date")
    full = pd.Series(np.random.default_rng(0).standard_normal(60), dates[:60], name="y")
    full.iloc[[1, *range(20, 45)]] = np.nan
    given = full.dropna().iloc[::-1]
    before = given.copy()
    ours, theirs = (sme.SeasonalDLM(data, 4, 1) for data in (given, full))
    results = ours.smooth(ours.start_params)
    assert results.llf == theirs.loglike(ours.start_params)
    assert results.predict(0, 63).index.tolist() == dates.tolist()
    assert "26 steps had no row" in results.summary().as_text()
    assert given.equals(before)


def test_a_calendar_of_52_weeks_has_a_period_of_52():
    dates = [
        pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w) for y in range(2003, 2012) for w in range(52)
    ]
    data = pd.Series(np.random.default_rng(0).standard_normal(len(dates)), dates)
    model = sme.SeasonalDLM(data.drop(dates[100:300]), harmonics=1)
    assert model.nobs == len(dates)
    assert model.period == pytest.approx(52, abs=0.011)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(small=np.nan), {}, "small has no values"),
        (lambda d: d.assign(small=1.0), {}, "small is constant"),
        (lambda d: d.assign(small=2 * d["large"]), {}, "large is collinear with small"),
        (lambda d: d.assign(small=d["small"].iloc[:4]), {}, "small has . values"),
        (lambda d: d.assign(small=d["small"].fillna(-np.inf)), {}, "infinite in small"),
        (lambda d: d.assign(small="<0.1"), {}, "numbers only"),
        (lambda d: pd.concat([d, d.iloc[:1]]), {}, "several rows"),
        (lambda d: d.rename(index={d.index[9]: d.index[9] + pd.Timedelta(days=3)}), {}, "evenly"),
        (lambda d: d * 1e-8, {}, "too small for the filter"),
        (lambda d: d.iloc[:30], {}, "less than one period"),
        (lambda d: d.reset_index(drop=True), {}, "give its period"),
        (lambda d: d, {"period": -1}, "period must be"),
        (lambda d: d, {"period": 12, "harmonics": 6}, "half the period"),
        (lambda d: d, {"priors": "flat"}, "priors must be"),
        (lambda d: d, {"priors": {"nu": 3}}, "key of priors"),
        (lambda d: d, {"priors": {"obs_scale": [[1, 2], [2, 1]]}}, "positive definite"),
        (lambda d: d, {"priors": {"obs_scale": [1, 2, 3]}}, "shape"),
    ],
)
def test_bad_responses_are_named(logs, change, options, message):
    x = pd.Series(np.random.default_rng(0).standard_normal(len(logs)), logs.index)
    data = change(logs[CELLS])
    with pytest.raises(sme.InputError, match=message):
        sme.SeasonalDLM(data, **options)
    with pytest.raises(sme.InputError, match=message):
        sme.DiscountRegression(data, x.reset_index(drop=True) if "its" in message else x, **options)


@pytest.mark.parametrize("discount", [0, 1.01, -0.5, np.nan, "0.9", True, (0.9, 2), None])
def test_a_discount_out_of_range_is_refused(logs, din, discount):
    with pytest.raises(sme.InputError, match=r"discount must lie in \(0, 1\]"):
        sme.DiscountRegression(logs[CELLS], din, discount)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.shift(1, freq="D"), "other dates"),
        (lambda x: x.iloc[:-9], "other dates"),
        (lambda x: x.reset_index(drop=True), "other dates"),
        (lambda x: x.mask(x > 2), "missing on"),
        (lambda x: x * np.nan, "no values"),
        (lambda x: x * 0 + 3, "constant"),
        (lambda x: {"a": x, "b": 1 - x}, "b is collinear with a"),
        (lambda x: pd.concat([x, x**2], axis=1, keys=[0, 1]), "numbered"),
        (lambda x: x.to_list(), "must be the result"),
        (lambda x: x.where(x.index > "2006-06", 0), "explodes"),
    ],
)
def test_bad_predictors_are_named(logs, din, change, message):
    with pytest.raises(sme.InputError, match=message):
        sme.DiscountRegression(logs[CELLS], change(din["din"][0]), 0.8)


def test_rows_before_a_lagged_predictor_are_counted(logs, nitrogen):
    lagged = nitrogen.predictor("nh4", lag=3)
    assert_allclose(lagged.iloc[3:], nitrogen.draws()["nh4"].iloc[:-3])
    with pytest.warns(sme.DataWarning, match="Left out 3 rows"):
        model = sme.DiscountRegression(logs[CELLS].fillna(0), lagged)
    assert model.nobs == len(logs) - 3
    assert "Left out 3 rows" in model.fit().summary().as_text()


def test_series_that_are_never_seen_together_warn(logs, din):
    data = logs[CELLS].copy()
    data.iloc[::2, 0] = data.iloc[1::2, 1] = np.nan
    with pytest.warns(ConvergenceWarning, match="separately"):
        sme.DiscountRegression(data, din).sample(2, burn=1, n_jobs=1)


@pytest.mark.parametrize("label", [int, str])
def test_a_plain_frame_of_numbered_columns_is_draws(logs, din, label):
    plain = pd.DataFrame(din.to_numpy(), din.index).rename(columns=label)
    expected, found = (
        sme.DiscountRegression(logs["large"], draws).sample(20, rng=0, n_jobs=1).draws("slope")
        for draws in (din, plain)
    )
    assert_frame_equal(found, expected)


def test_bands_are_not_taken_for_draws(logs, nitrogen):
    with pytest.raises(sme.InputError, match="got mean, median"):
        sme.DiscountRegression(logs["large"], nitrogen.bands())
