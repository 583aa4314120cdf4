"""A season, a trend, and yearly loads."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.tools.sm_exceptions import SpecificationWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

import sm_envmodels as sme
from sm_envmodels.transfer.yearly import between, parameter_draws


@pytest.fixture(scope="module")
def changing():
    return sme.datasets.simulate_catchment(15, season=0.5, trend=-0.1, rng=2)


@pytest.fixture(scope="module")
def timed(changing):
    load, runoff = changing.load[:144], changing.runoff[:144]
    return sme.TransferModel(load, runoff, 2, seasonal=True, trend=True).fit()


def test_season_and_trend_match_sarimax_and_the_truth(changing, timed):
    logs, index = np.log(changing.runoff), changing.runoff.index
    angle, years = np.pi * (index.month - 1) / 6, index.year - 2000 + (index.month - 1) / 12
    terms = np.column_stack([logs**0, logs, logs**2, np.sin(angle), np.cos(angle), years])
    model = SARIMAX(np.log(changing.load[:144]), terms[:144], order=(1, 0, 0))
    theirs = model.smooth(timed.params.to_numpy(), cov_type="approx")
    assert_allclose(model.score(theirs.params), 0, atol=1e-4)
    assert_allclose(timed.bse, theirs.bse, rtol=1e-3)
    assert ((timed.params - changing.params).abs() < 3 * timed.bse).all()
    expected, future = theirs.forecast(36, exog=terms[144:]), changing.runoff[144:]
    assert_allclose(timed.forecast(exog=future.to_numpy()), expected)
    assert_allclose(np.log(timed.predict_load(future, correction="none")), expected)


def test_the_calendar_carries_to_other_records(changing, timed):
    later = pickle.loads(pickle.dumps(timed.apply(changing.load[101:], changing.runoff[101:])))
    assert_allclose(later.fittedvalues[1:43], timed.fittedvalues[102:])
    with pytest.raises(sme.InputError, match="by month"):
        timed.predict_load([3.0, 4.0], scenario=True)
    with pytest.warns(sme.DataWarning, match="trend is carried 20 years"):
        timed.predict_load(np.full(240, 7.0))


@pytest.mark.parametrize("ar", [True, False])
@pytest.mark.parametrize(("has", "lacks"), [("seasonal", "trend"), ("trend", "seasonal")])
def test_a_missing_term_is_named(changing, has, lacks, ar):
    with pytest.warns(SpecificationWarning, match=f"{lacks}=True") as caught:
        results = sme.TransferModel(*changing[:2], 2, ar, **{has: True}).fit()
    assert len(caught) == 1 and f"{lacks}=True" in str(results.summary())


def test_a_season_needs_several_calendar_months(catchment):
    with pytest.raises(sme.InputError, match="collinear|always zero"):
        sme.TransferModel(catchment.load[2::12], catchment.runoff, 1, seasonal=True).fit()


@given(st.floats(-0.95, 0.95), st.integers(1, 6), st.integers(1, 6))
def test_an_error_between_two_others_is_the_dense_conditional(ar, back, ahead):
    times = np.array([0, -back, ahead])
    covariance = 0.3 / (1 - ar**2) * ar ** np.abs(times[:, None] - times)
    weights = np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    expected = [weights @ [0.4, -1], covariance[0, 0] - weights @ covariance[0, 1:]]
    assert_allclose(between(np.array([ar, 0.3]), (back, 0.4), (ahead, -1)), expected, atol=1e-12)


def test_a_year_of_one_month_has_the_interval_of_least_squares(catchment):
    load, runoff = catchment.load[:10], catchment.runoff[:10]
    ols = OLS(np.log(load), np.vander(np.log(runoff), 2)).fit()
    expected = ols.get_prediction([[np.log(9), 1]]).conf_int(obs=True, alpha=0.1)
    table = (
        sme.TransferModel(load, runoff, 1, False).fit().yearly_loads([9], alpha=0.1, draws=10**5)
    )
    assert_allclose(np.log(table[["lower", "upper"]]), expected, atol=0.02)
    assert table[["months", "observed", "complete"]].values.tolist() == [[1, 0, False]]


def test_in_a_long_record_the_draws_have_the_estimates_covariance():
    results = sme.TransferModel(*sme.datasets.simulate_catchment(60)[:2], 2).fit()
    data = results.model._data
    draws = parameter_draws(data, data.holding(), 20_000, np.random.default_rng(0))
    assert (np.abs(draws.mean(axis=1) - results.params) < 0.25 * results.bse).all()
    assert_allclose(draws.std(axis=1), results.bse, rtol=0.05)


def test_known_parameters_give_the_bounds_of_statsmodels_simulation(fitted, future):
    with fitted.model.fix_params(fitted.params.to_dict()):
        held = fitted.model.fit()
    paths = fitted.simulate(12, anchor="end", runoff=future[:12], repetitions=3000, rng=1)
    expected = np.exp(paths).sum().quantile([0.1, 0.9])
    for known in (held, fitted.model.smooth(fitted.params)):
        assert_allclose(
            known.yearly_loads(future, alpha=0.2).iloc[0, 1:3].astype(float), expected, rtol=0.04
        )


def test_years_add_up(gappy, fitted, future):
    for options in ({}, {"scenario": True}, {"correction": "smearing"}):
        months = fitted.predict_load(future, **options)
        water_years = fitted.yearly_loads(future, start_month=10, **options)
        assert_allclose(water_years["load"], months.groupby((months.index + 3).year).sum())
    assert water_years["months"].to_dict() == {2011: 9, 2012: 12, 2013: 3}
    assert_frame_equal(fitted.yearly_loads(future), fitted.yearly_loads(future.to_numpy()))
    table, sums = fitted.yearly_loads(), gappy[0].groupby(gappy[0].index.year).sum()
    assert table["observed"].tolist() == [10, 12, 8, 12, 10, 12, 11, 11, 12, 12]
    assert table.index[~table["complete"]].tolist() == [2008]
    assert_allclose(table.loc[2005, "load":"upper"].astype(float), sums[2005])
    assert sums[2003] < table["lower"][2003] < table["load"][2003] < table["upper"][2003]


def test_a_missing_month_is_the_smoothers(gappy, fitted):
    mean = fitted.get_prediction(information_set="smoothed")
    filled = np.exp(mean.predicted_mean + mean.var_pred_mean / 2).fillna(0)
    expected = filled.groupby(filled.index.year).sum()
    assert_allclose(fitted.yearly_loads(correction="lognormal")["load"], expected)


@pytest.mark.slow
def test_yearly_intervals_cover_after_a_short_record():
    hits = []
    for seed in range(40):
        load, runoff, *_ = sme.datasets.simulate_catchment(8, curvature=0, rng=seed)
        with warnings.catch_warnings(action="ignore", category=sme.DataWarning):
            results = sme.TransferModel(load[:36], runoff[:36], 1).fit()
            table = results.yearly_loads(runoff[36:], draws=500, alpha=0.2)
        truth = load[36:].groupby(load.index.year[36:]).sum()
        hits.append(truth.between(table["lower"], table["upper"]).mean())
    assert stats.ttest_1samp(hits, 0.8).pvalue > 0.01 and stats.sem(hits) < 0.05


@pytest.mark.slow
def test_profile_bounds_are_where_the_refitted_likelihood_has_fallen_enough(fitted):
    bounds = fitted.conf_int(0.1, method="profile")
    for (name, _), value in bounds.stack().items():
        fall = fitted.llf - fitted.model.fit_constrained({name: value}).llf
        assert 2 * fall == pytest.approx(stats.chi2.isf(0.1, 1), abs=0.01)
    assert (bounds[0] < fitted.params).all() and (fitted.params < bounds[1]).all()
