"""What goes beyond the paper, the warnings that name it, and results that ignore the units."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from scipy.special import softmax
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sm_envmodels as sme

CELLS = ["small", "large"]
MONTHS = pd.date_range("2000", periods=240, freq="MS")
RUN = {"chains": 1, "rng": 0, "n_jobs": 1}


def swings(seed):
    random = np.random.default_rng(seed)
    values = lfilter([1], [1, -0.8], random.normal(0, 0.6, 290))[50:]
    return pd.Series(values + random.normal(0, 0.3, 240), MONTHS, name="y")


def test_slope_and_ar_give_statsmodels_structural_model(logs):
    model = sme.SeasonalDLM(logs["nh4"], 52.14, 1, slope=True, ar=True)
    variances = {"obs": 0.2, "level": 0.01, "slope": 1e-5, "season": 0.002, "ar": 0.05}
    params = {f"sigma2.{part}.nh4": value for part, value in variances.items()} | {"ar.nh4": 0.6}
    ours, seasonal = model.smooth(params), [{"period": 52.14, "harmonics": 1}]
    other = sm.tsa.UnobservedComponents(
        logs["nh4"].to_numpy(), "lltrend", freq_seasonal=seasonal, autoregressive=1
    )
    order = [0, 3, 1, 2, 4]
    start = ours.predicted_state[order, 0], ours.predicted_state_cov[..., 0][np.ix_(order, order)]
    other.ssm.initialize_known(*start)
    other.loglikelihood_burn = 0
    theirs = other.smooth(list(params.values()), cov_type="none")
    assert_allclose(ours.llf, theirs.llf)
    assert_allclose(ours.get_forecast(30).conf_int(), theirs.get_forecast(30).conf_int())


@pytest.fixture(scope="module")
def known_variances():
    """Only the AR coefficient is unknown, so a grid gives the exact posterior."""
    big, variances = 1e7, np.array([0.01, 1e-4, 0.3, 0.1])
    priors = {"obs_df": big, "obs_scale": 0.1 * big, "state_df": big}
    priors["state_scale"] = variances[:3] * big
    model = sme.SeasonalDLM(swings(1)[:40], harmonics=0, slope=True, ar=True, priors=priors)
    return model, variances, model.sample(1500, 20, **RUN)


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The AR coefficient mixes slowly: under a tenth of its draws are effective.",
)
def test_a_tenth_of_the_ar_coefficients_draws_are_effective(known_variances):
    assert known_variances[2].diagnostics().loc["ar.y", "ess_bulk"] > 150


@pytest.mark.slow
def test_with_known_variances_the_draws_follow_the_likelihood(known_variances):
    (model, variances, posterior), grid = known_variances, np.linspace(-0.975, 0.975, 24)
    fits = [model.smooth([*variances, phi]) for phi in grid]
    weights, row = softmax([fit.llf for fit in fits]), posterior.diagnostics().loc["ar.y"]
    assert row["ess_bulk"] > 60
    assert abs(row["mean"] - weights @ grid) < 3.5 * row["sd"] / np.sqrt(row["ess_bulk"])
    assert row["sd"] == pytest.approx(np.sqrt(np.cov(grid, aweights=weights, ddof=0)), rel=0.15)
    for name in ("level", "slope", "ar"):
        wanted = weights @ [fit.states.smoothed[f"{name}.y"] for fit in fits]
        draws = posterior.draws(name)
        assert ((draws.mean(axis=1) - wanted).abs() < 0.2 * draws.std(axis=1)).all()
    assert_allclose(posterior.draws("season"), 0, atol=1e-5)
    wanted = weights @ [fit.forecast(6) for fit in fits]
    assert_allclose(posterior.forecast(6, rng=0)["y", "mean"], wanted, atol=0.12)


@pytest.mark.slow
def test_an_ar_state_finds_no_change_in_swings_and_still_finds_a_step():
    spans = ("2000", "2004"), ("2015", "2019")
    with pytest.warns(SpecificationWarning, match="ar=True"):
        plain = sme.SeasonalDLM(swings(1), harmonics=0).sample(80, 40, **RUN)
    assert plain.compare_periods(*spans).loc["y", "prob_lower"] > 0.99
    series = [swings(seed) for seed in range(4)] + [swings(1) - 3 * (MONTHS.year >= 2010)]
    models = [sme.SeasonalDLM(y, harmonics=0, ar=True) for y in series]
    *still, step = (m.sample(80, 40, **RUN).compare_periods(*spans).iloc[0, 2] for m in models)
    assert np.sum(np.abs(np.array(still) - 0.5) > 0.475) <= 1 and step > 0.98


def test_an_ar_state_finds_no_change_in_the_series_that_misleads_the_papers_model():
    posterior = sme.SeasonalDLM(swings(1), harmonics=0, ar=True).sample(80, 40, **RUN)
    found = posterior.compare_periods(("2000", "2004"), ("2015", "2019")).loc["y", "prob_lower"]
    assert 0.025 < found < 0.975


@pytest.mark.slow
def test_a_steady_trend_is_named_and_a_slope_forecasts_it():
    co2 = sm.datasets.co2.load_pandas().data["co2"].resample("MS").mean()
    with pytest.warns(SpecificationWarning, match="trend in co2.*slope=True") as caught:
        plain = sme.SeasonalDLM(co2["1970":"1996"], harmonics=3).fit()
    assert len(caught) == 1 and "slope=True" in plain.summary().as_text()
    results = sme.SeasonalDLM(co2["1970":"1996"], harmonics=3, slope=True).fit()
    assert co2["1997":].between(*results.get_forecast(60).conf_int().T.to_numpy()).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0, 0.1, 1])
def test_records_that_follow_the_papers_model_get_no_advice(drift):
    for seed in range(3):
        random = np.random.default_rng(seed)
        level, noise, x = random.standard_normal((3, 240))
        y = pd.Series(drift * level.cumsum() + noise, MONTHS)
        assert "Pass" not in sme.SeasonalDLM(y, harmonics=0).fit().summary().as_text()
        regression = sme.DiscountRegression(y + x, pd.Series(x, MONTHS))
        assert "Pass" not in regression.fit().summary().as_text()


@pytest.mark.parametrize("part", ["obs", "ar"])
def test_a_variance_of_zero_leaves_the_others_their_standard_errors(part):
    model = sme.SeasonalDLM(swings(0), harmonics=0, ar=True)
    with model.fix_params({f"sigma2.{part}.y": 0, "ar.y": 0.1, "sigma2.level.y": 0.2}):
        assert model.fit().bse.count() == 1
    with pytest.raises(sme.InputError, match="above zero"):
        model.loglike([0, 0, 0, 0.5])


@pytest.mark.slow
def test_the_search_finds_the_higher_of_two_maxima():
    values = np.log(sme.datasets.simulate_estuary(2).samples["nh4"])[:90]
    assert sme.SeasonalDLM(values, harmonics=1, ar=True, slope=True).fit().llf > -62.13


@pytest.mark.slow
def test_calibration_removes_the_shrinkage_and_keeps_the_uncertainty():
    """The draws are exact: a predictor's known part, and an autocorrelated part that is not."""
    random, found = np.random.default_rng(0), []
    for _ in range(40):
        known, *unknown = lfilter([1], [1, -0.8], random.standard_normal((62, 100)))
        y = pd.Series(-(known + 0.7 * unknown[0]) + random.normal(0, 0.3, 100))
        draws = {"x": pd.DataFrame(known[:, None] + 0.7 * np.transpose(unknown[1:]))}
        model = sme.DiscountRegression(y, draws, 1, harmonics=0, calibrate=True)
        found.append(model.sample(60, **RUN).draws("slope").iloc[0].agg(["mean", "std"]))
    mean, error = np.transpose(found)
    assert abs(mean.mean() + 1) < 3 * mean.std() / np.sqrt(40)
    assert 0.75 < np.sqrt(np.mean(((mean + 1) / error) ** 2)) < 1.2
    with pytest.warns(SpecificationWarning, match="calibrate=True"):
        plain = model.clone(calibrate=False).sample(60, **RUN)
    assert plain.draws("slope").iloc[0].mean() > 0.8 * mean[-1]


def test_a_seasonal_slope_is_least_squares_on_the_products():
    random, angle = np.random.default_rng(0), 2 * np.pi * np.arange(240) / 12
    x = pd.DataFrame(random.normal(5, 1, (240, 2)), MONTHS, ["a", "b"])
    wave, centred = np.column_stack([np.cos(angle), np.sin(angle)]), (x - x.mean()).to_numpy()
    y = pd.Series((1 + 0.5 * wave[:, 0]) * centred[:, 1] + random.normal(0, 0.3, 240), MONTHS)
    with pytest.warns(SpecificationWarning, match="slope_harmonics=1"):
        sme.DiscountRegression(y, x).fit()
    model = sme.DiscountRegression(y, x, 1, slope_harmonics=1, priors={"initial_variance": 1e6})
    rows = np.column_stack([np.ones(240), centred, wave, *(c[:, None] * wave for c in centred.T)])
    exact, posterior = sm.OLS(y, rows).fit(), model.sample(200, **RUN)
    wanted = exact.params.iloc[2] + wave @ exact.params.iloc[-2:]
    assert_allclose(posterior.bands("slope.b")["y", "mean"], wanted, atol=0.01)
    smoothed = model.fit().get_prediction(information_set="smoothed").predicted_mean
    assert_allclose(smoothed, exact.fittedvalues, atol=1e-4)


def test_the_likelihood_finds_the_lag():
    x = pd.DataFrame({"a": swings(2), "b": swings(3)})
    y = x["a"].shift(3) + x["b"] + np.random.default_rng(0).normal(0, 0.5, 240)
    model = sme.DiscountRegression(y, x, 0.99, harmonics=0)
    table = model.compare_lags([4, 0, 3], predictor="a")
    assert table["plausible"].to_dict() == {0: False, 3: True, 4: False}
    direct = sme.DiscountRegression(y[4:], x.assign(a=x["a"].shift(3)), 0.99, harmonics=0)
    assert table.loc[3, "loglike"] == pytest.approx(direct.fit().llf)
    for lags in (-1, [], 200, [0.5], "ab"):
        with pytest.raises(sme.InputError, match="lags must"):
            model.compare_lags(lags)


@pytest.mark.parametrize("options", [{"discount": (0.9, 0.99)}, {"slope_harmonics": 1}])
def test_a_logged_predictors_units_change_nothing(logs, din, options):
    first, second = (
        sme.DiscountRegression(logs[CELLS], x, calibrate=True, **options).sample(5, **RUN)
        for x in (din, din + np.log(1000))
    )
    for name in first.components:
        assert_allclose(first.draws(name), second.draws(name), atol=1e-5)


def test_comparisons_do_not_depend_on_units(logs, estuary):
    x, data = estuary.signal["no3"], logs[CELLS].dropna().reindex(logs.index)
    first, second = sme.DiscountRegression(data, x), sme.DiscountRegression(data * [1e4, 1], x + 7)
    grids = [
        m.compare_discounts([0.8, 0.99, (0.9, 1)], 4, rng=0, n_jobs=1) for m in (first, second)
    ]
    assert_allclose(100 * grids[0].balanced, grids[1].balanced, rtol=1e-6)
    tables = [m.sample(400, **RUN).compare_periods("2003", "2006") for m in (first, second)]
    assert_allclose(tables[0].loc["large"], tables[1].loc["large"], atol=0.08)


@pytest.mark.slow
def test_series_in_very_different_units_keep_their_digits(logs):
    scale = np.array([1e9, 1e-3])
    first, second = (sme.SeasonalDLM(logs[CELLS] * s, harmonics=1) for s in (1, scale))
    ratio = second.start_params / np.where(first.start_params > 0, first.start_params, np.nan)
    ratio, params = np.nan_to_num(ratio, nan=1), first.start_params + 0.01
    assert_allclose(second.score(params * ratio) * ratio, first.score(params), rtol=1e-7)
    assert_allclose(second.fit().bse / ratio, first.fit().bse, rtol=1e-3)
    wanted = first.sample(4, 4, **RUN).bands()["large"]
    assert_frame_equal(second.sample(4, 4, **RUN).bands()["large"] / 1e-3, wanted, atol=1e-3)


@pytest.mark.slow
def test_the_engines_agree(logs, din):
    """test_algebra holds each to the exact moments. This checks that ``sample`` reaches them."""
    for model in (
        sme.SeasonalDLM(logs[CELLS][:60], harmonics=0, ar=True),
        sme.DiscountRegression(logs["large"][:60], din, calibrate=True),
    ):
        fast, slow = (
            model.sample(80, 20, engine=e, **RUN).draws() for e in ("fast", "statsmodels")
        )
        distance = (fast["large"].mean(axis=1) - slow["large"].mean(axis=1)).abs()
        assert 0 < (distance / fast["large"].std(axis=1)).mean() < 0.3
        with pytest.raises(sme.InputError, match="engine must"):
            model.sample(engine="R")


def test_a_step_without_its_predictor_has_no_fitted_value(logs, estuary):
    empty = logs["large"].isna()
    results = sme.DiscountRegression(logs["large"], estuary.signal["no3"].mask(empty)).fit()
    whole = sme.DiscountRegression(logs["large"], estuary.signal["no3"]).fit()
    for how in ("predicted", "smoothed"):
        wanted = whole.predict(information_set=how).mask(empty)
        assert_allclose(results.predict(information_set=how), wanted, atol=1e-6)


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 cannot open the frames of pandas 3")
def test_a_saved_pair_of_discounts_of_format_1_keeps_its_numbers():
    """Release 8b3d016 fitted it to simulated data, with the level at the predictor's zero."""
    results = sm.load(Path(__file__).with_name("paired_format1.pickle"))
    assert results.llf == pytest.approx(-202.76067624987246, abs=1e-8)
    centred = results.model.clone(centre=None).smooth(results.params)
    assert abs(centred.llf - results.llf) > 1
    for own in (results, centred):
        assert pickle.loads(pickle.dumps(own)).llf == own.llf


@pytest.mark.parametrize("options", [{"ar": 1.5}, {"slope": "yes"}])
def test_switches_must_be_true_or_false(logs, options):
    with pytest.raises(sme.InputError, match="True or False"):
        sme.SeasonalDLM(logs[CELLS], **options)
