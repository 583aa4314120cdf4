"""LOADEST against the program's own output, against least squares, and on awkward input."""

import pickle
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import sm_envmodels as sme
from sm_envmodels.base.notices import WarningLog
from sm_envmodels.conventional.loadest.amle import Fit, bias_and_covariance, limits_in_force
from sm_envmodels.conventional.loadest.estimator import Estimates
from sm_envmodels.conventional.loadest.regression import Regression
from sm_envmodels.conventional.record import read_record
from sm_envmodels.conventional.tobit import Tobit
from tests.flux.storms import composites, grabs, stream

DAYS = pd.date_range("2001-01-01", "2004-12-31")
RNG = np.random.default_rng(0)
FLOW = pd.Series(np.exp(2 + RNG.normal(0, 0.8, len(DAYS))), DAYS)
WAVE = np.sin(2 * np.pi * DAYS.day_of_year.to_numpy() / 365)
TRUE = (0.1 * FLOW**0.3 * np.exp(0.5 * WAVE + RNG.normal(0, 0.3, len(DAYS)))).rename("tp")
SAMPLES = TRUE.iloc[5::20]
CENSORED = SAMPLES.astype(object).where(SAMPLES >= 0.13, "<0.13")
BASE = sme.LOADEST(SAMPLES, FLOW, 9).fit().loads()


def codes(call):
    with WarningLog() as log:
        found = call()
    return found, {notice.code for notice in log.messages}


def design(flow, centres=(0, 0)):
    dates = flow.index
    years = dates.year + (dates.day_of_year - 0.5) / (365 + dates.is_leap_year) - centres[1]
    q, angle = np.log(flow.to_numpy()) - centres[0], 2 * np.pi * years
    return np.column_stack([np.ones(len(q)), q, q**2, np.sin(angle), np.cos(angle), years])


@pytest.fixture(scope="module")
def application(shared):
    stem = str(shared / "data/rivers/formats/loadest_app7_")
    samples, flow = sme.read_samples(stem + "calib.inp"), sme.read_flow(stem + "est.inp")
    res, warned = codes(sme.LOADEST(samples, flow, 9).fit)
    return res, warned, Path(stem + "nitrate.out").read_text()


def printed(text, start):
    """The numbers of each line that starts so."""
    return np.array(
        [line.split() for line in re.findall(rf"(?m)^ *{start} +([-\d].*)", text)], float
    )


def test_application_7_has_the_programs_calibration(application):
    res, warned, text = application
    calibration, summary = text.split("Part Ib")[0], str(res.summary())
    assert_allclose(res.params["nitrate"], printed(calibration, "AMLE")[0], atol=6e-5)
    ours = printed(summary, r"a\d \w+")
    assert_allclose(ours[:, 4], printed(calibration, "MLE")[0], atol=1e-9)
    theirs = printed(calibration.split("Correlation Between")[0].split("P Value")[1], r"a\d")
    assert_allclose(ours[:, 1:4], theirs, rtol=1e-3)
    assert_allclose(printed(summary, "9")[0], printed(calibration, "9")[0])
    for theirs, ours in {
        '"center" of Decimal Time +:': "Centre of decimal time",
        r'"center" of Ln\(Q\) +:': "Centre of ln Q, for ft³/s",
        "Residual Variance +:": "Residual variance",
        r"R-Squared \[%\] +:": "R-squared, %",
        "Serial Correlation of Residuals:": "Serial correlation of residuals",
    }.items():
        assert_allclose(printed(summary, ours), printed(calibration, theirs), rtol=2e-5)
    bias = np.hstack([printed(text, start) for start in (r"Bp \[%\]", "P[LC]R", "E")])
    assert_allclose(printed(summary, "(?:load|concentration)"), bias, rtol=2e-4)
    assert {"load_bias", "worse_than_mean", "above_samples"} <= warned


def test_application_7_has_the_programs_loads_errors_and_intervals(application):
    res, _, text = application
    table = text.split("AMLE Load Estimates")[1].split(" MLE Load Estimates")[0]
    theirs = printed(table, r"(?:Est\. Period|\w+\.? +\d{4})")
    loads = pd.concat([res.loads("mean_water_year"), res.loads("month")])
    ours = loads[["load", "lower", "upper", "se"]].to_numpy() / loads[["days"]].to_numpy()
    rounding = np.where((theirs[:, 1:] % 1 == 0).all(axis=1), 0.5, 0.005)[:, None]
    assert len(theirs) == 121
    # The program rounds the normal quantile to 1.96.
    assert (np.abs(ours - theirs[:, 1:5]) <= rounding + 1e-4 * ours).all()


def test_without_non_detects_it_is_least_squares_with_the_mvue():
    res = sme.LOADEST(SAMPLES, FLOW, 8).fit()
    flows, centres = FLOW[SAMPLES.index], res._regressions[0].centres
    ols = sm.OLS(np.log(86.4 * flows * SAMPLES).to_numpy(), design(flows, centres)).fit()
    assert_allclose(res.params["tp"], ols.params, atol=1e-9)
    assert_allclose(res.bse["tp"], ols.bse)
    assert np.corrcoef(ols.model.exog[:, 1:3].T)[0, 1] == pytest.approx(0, abs=1e-12)
    days, m = design(FLOW, centres), ols.df_resid
    leverage = np.einsum("ij,jk,ik->i", days, ols.normalized_cov_params, days)
    finney = special.hyp0f1(m / 2, m * (1 - leverage) * ols.scale / 4)
    assert_allclose(res.daily()["load"], np.exp(days @ ols.params) * finney, rtol=1e-8)


def test_the_lowest_aic_chooses_each_constituents_model():
    plain = 0.2 * np.exp(np.random.default_rng(3).normal(0, 0.1, len(SAMPLES)))
    res = sme.LOADEST(pd.DataFrame({"tp": CENSORED, "cl": plain}), FLOW).fit()
    seasonal, flat = res.aic.idxmin()
    assert seasonal in (4, 6, 7, 8, 9) and flat in (1, 2, 3, 5)
    assert res.loads()["variant"].unique().tolist() == [
        f"model {seasonal}, AMLE",
        f"model {flat}, MVUE",
    ]
    assert np.isnan(res.params.loc["sin", "cl"])


def test_ranges_and_values_over_the_range_enter_by_their_bounds():
    x = design(FLOW[SAMPLES.index])[:, :2]
    lower, upper = np.log([SAMPLES, SAMPLES])
    lower[::7], upper[1::7], lower[2::7] = -np.inf, np.inf, lower[2::7] - 0.4

    def loss(point):
        each, exact = stats.norm(x @ point[:2], np.exp(point[2])), lower == upper
        return -np.log(np.where(exact, each.pdf(lower), each.cdf(upper) - each.cdf(lower))).sum()

    best, data = optimize.minimize(loss, [-2, 0, 0]), Tobit(x, lower, upper)
    params, scale = data.fit()
    assert_allclose([*params, np.log(scale)], best.x, atol=1e-4)
    assert data.errors(params, scale)[1] == pytest.approx(-best.fun)


def test_values_over_the_range_give_no_false_alarm():
    res = sme.LOADEST(SAMPLES.astype(object).where(SAMPLES < 0.22, ">0.22"), FLOW, 9).fit()
    assert_allclose(res.loads()["load"], BASE["load"], rtol=0.15)


def test_censoring_above_mirrors_censoring_below():
    x, limits = design(FLOW[:30])[:, :2], np.linspace(-1, 0.5, 30)
    below = bias_and_covariance(x, limits, np.full(30, np.inf))
    above = bias_and_covariance(x, np.full(30, -np.inf), -limits)
    signs = np.array([-1, -1, 1])
    assert_allclose(above[0], signs * below[0])
    assert_allclose(above[1], np.outer(signs, signs) * below[1])


def test_a_measured_value_has_the_limit_of_the_last_non_detect():
    lower, upper = np.array([[5, -np.inf, 1, 4, -np.inf, 4], [5, 2, 1, 4, 3, 4]])
    assert limits_in_force(lower, upper).tolist() == [2, 2, -np.inf, 2, 3, 3]


@settings(max_examples=8)
@given(st.floats(1e-3, 1e3), st.floats(1e-2, 1e2))
def test_loads_scale_with_the_units_and_months_add_up(of_flow, of_samples):
    res = sme.LOADEST(SAMPLES * of_samples, FLOW * of_flow, 9).fit()
    columns = ["load", "se", "lower", "upper"]
    assert_allclose(res.loads()[columns], BASE[columns] * of_flow * of_samples, rtol=1e-6)
    months = res.loads("month", "t")["load"].to_numpy().reshape(4, 12)
    assert_allclose(1000 * months.sum(axis=1), res.loads()["load"])


def test_left_out_is_a_fit_without_the_day():
    samples = pd.concat([CENSORED, pd.Series([0.3], CENSORED.index[[10]], name="tp")])
    found = Regression(read_record(samples, FLOW), "tp", 4).left_out()
    for places, day in (([0], SAMPLES.index[0]), ([10, 11], SAMPLES.index[10])):
        daily = sme.LOADEST(samples.drop(day), FLOW, 4).fit().daily().set_index("date")
        assert_allclose(found[places], daily.loc[day, "concentration"], rtol=1e-6)


def test_a_dry_day_has_no_load_and_a_gap_is_not_summed():
    flow = FLOW.copy()
    flow["2002-03"], flow["2003-06"] = 0, np.nan
    res, warned = codes(lambda: sme.LOADEST(SAMPLES, flow, 4).fit())
    assert {"samples_at_zero_flow", "samples_without_flow"} <= warned
    months, daily = res.loads("month").set_index("period"), res.daily().set_index("date")
    assert months.loc["2002-03", ["load", "se", "lower", "upper"]].tolist() == [0] * 4
    assert np.isnan(months.loc["2003-06", "load"]) and months.loc["2003-06", "reason"]
    assert res.loads()["complete"].tolist() == [True, True, False, True]
    assert daily.loc["2002-03", "concentration"].isna().all()
    assert daily.loc["2003-06", "load"].isna().all()
    assert daily["load"].sum() == pytest.approx(months["load"].sum())
    assert np.isnan(res._regressions[0].left_out()).sum() == len(SAMPLES["2002-03"])


def test_flow_within_the_day_is_used_at_its_own_step():
    flow = stream()[0]
    exact = 0.1 * flow**0.6
    samples = exact.iloc[7::97] * np.exp(np.random.default_rng(1).normal(0, 1e-3, len(flow[7::97])))
    # A sample at midnight has only a date, and so the flow of its whole day.
    loads = sme.LOADEST(samples[samples.index.hour > 0], flow, 1).fit().loads()
    assert_allclose(loads["load"], 3.6 * (exact * flow).groupby(flow.index.year).sum(), rtol=1e-3)


def test_composites_count_as_grabs_with_a_warning():
    flow, tp = stream()
    samples = pd.concat([composites(flow, tp, "flow"), pd.DataFrame(grabs(flow, tp))])
    res, warned = codes(lambda: sme.LOADEST(samples, flow).fit())
    assert "composites_as_grabs" in warned and (res.loads()["load"] > 0).all()


def test_far_from_the_samples_there_is_a_reason_and_no_number():
    res, warned = codes(lambda: sme.LOADEST(TRUE["2001-01":"2001-09":5], FLOW, 9).fit())
    loads, later = codes(res.loads)
    assert "far_from_samples" in warned and later == {"no_estimate"}
    assert np.isnan(loads["load"].iloc[-1]) and loads["reason"].iloc[-1]


def test_other_doubts_have_their_warnings():
    summer, low = SAMPLES[SAMPLES.index.month.isin(range(4, 10))], SAMPLES[FLOW < 8]
    hidden = SAMPLES.astype(object).where(SAMPLES.rank() > 62, f"<{SAMPLES.nlargest(11).min()}")
    for samples, code in (
        (summer, "unsampled_season"),
        (low, "beyond_sampled_flow"),
        (hidden, "mostly_censored"),
    ):
        assert code in codes(sme.LOADEST(samples, FLOW, 1).fit)[1]
    res = codes(sme.LOADEST(low, FLOW, 4).fit)[0]
    daily, beyond = res.daily()["load"].to_numpy(), (FLOW[low.index].max() < FLOW).to_numpy()
    share = res.loads("mean_year", details=True)["extrapolated"].item()
    assert share == pytest.approx(daily[beyond].sum() / daily.sum())


@pytest.mark.parametrize(
    ("samples", "flow", "model", "words"),
    [
        (SAMPLES[:11], FLOW, None, "Too few samples"),
        (SAMPLES.map("<{}".format), FLOW, None, "0 of them are detected"),
        (SAMPLES * 0 + 1, FLOW, None, "tp is constant"),
        (SAMPLES, FLOW * 0 + 1, None, "Flow is constant"),
        (SAMPLES, FLOW * 0 + 1 + (FLOW > 7), 2, "model 2 cannot be fitted to tp: .* too alike"),
        (FLOW[::20] ** 0.5, FLOW, None, "exactly on one curve"),
        (SAMPLES, FLOW, 10, "model must be"),
        (SAMPLES, FLOW, "9", "model must be"),
        (SAMPLES - 0.2, FLOW, None, "zero or less"),
    ],
)
def test_bad_input_names_its_cause(samples, flow, model, words):
    with pytest.raises(sme.InputError, match=words):
        sme.LOADEST(samples, flow, model).fit()


def test_results_pickle():
    res = sme.LOADEST(CENSORED, FLOW).fit()
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.loads(area=500), res.loads(area=500))
    assert str(again.summary()) == str(res.summary())
    assert "flow_unit_assumed" in again.notices()["code"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("limit", [-np.inf, -0.3])
def test_the_estimate_is_unbiased_where_the_plain_correction_is_not(limit):
    rng, x = np.random.default_rng(0), np.column_stack([np.ones(25), np.linspace(-1, 1, 25)])
    limits, at, found = np.tile([[limit], [np.inf]], 25), np.array([[1, 2.0]]), []
    for y in x @ [0, 0.5] + rng.normal(size=(2000, 25)):
        fit = Fit.of(Tobit(x, np.where(y < limit, -np.inf, y), y.clip(limit)), limits)
        found.append([Estimates.of(fit, at).mean[0], np.exp(at[0] @ fit.mle + fit.scale**2 / 2)])
    ratios = np.array(found) / np.exp(1.5)
    ours, plain = (ratios.mean(axis=0) - 1) / stats.sem(ratios)
    assert abs(ours) < 3 < plain


@pytest.mark.slow
def test_the_intervals_hold_the_true_load():
    script = runpy.run_path(Path(__file__).parents[2] / "examples/benchmarks/loadest_errors.py")
    with WarningLog():
        assert 89 <= script["errors"]({"censored": 0.3}, 120)["coverage %"] <= 99.5
