"""Seasons, baselines, targets, changing flow, covariates and dry streams."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.flux.answers import normalization
from sm_envmodels.flux.record.periods import Periods, season_name

SPRING, WINTER = [3, 4, 5, 6, 7], [11, 12, 1, 2]


@pytest.fixture(scope="module")
def river():
    return sme.datasets.simulate_river(8, 18, trend=-0.06)


@pytest.fixture(scope="module")
def results(river):
    return sme.FluxModel(river.samples["tp"], river.flow).fit()


@given(
    st.integers(0, 800),
    st.integers(366, 1200),
    st.integers(1, 12),
    st.integers(1, 11),
    st.integers(1, 12),
)
def test_a_season_stays_whole_and_is_named_by_its_end(skip, days, first, length, start_month):
    dates = pd.date_range("2000-01-01", periods=skip + days)[skip:]
    months = [(first + step - 1) % 12 + 1 for step in range(length)]
    periods = Periods(dates, "water_year", start_month, months)
    inside = dates[dates.month.isin(months)]
    ends = inside.to_period("M") + np.array([months[::-1].index(month) for month in inside.month])
    expected = (
        (ends.year + (start_month > 1) * (ends.month >= start_month)).value_counts().sort_index()
    )
    assert periods.labels.tolist() == expected.index.tolist()
    assert periods.total(np.ones(days)).tolist() == expected.tolist()
    assert periods.whole_days[1:-1].tolist() == expected.tolist()[1:-1]


def test_a_winter_is_the_sum_of_its_months(results):
    table = results.loads(months=WINTER, draws=20).set_index("period")
    drawn = results.load_draws("month", draws=20)["tp"].loc[:, "2002-11":"2003-02"].sum(axis=1)
    days = results.daily().set_index("date")
    assert table.loc[2003, "load"] == pytest.approx(days["load"]["2002-11":"2003-02"].sum())
    assert table.loc[2003, "upper"] == pytest.approx(drawn.quantile(0.975))
    assert table["complete"].tolist() == [False, *[True] * 7, False]
    assert season_name([1, 2, 5, 12, 11]) == "May, November to February"
    monthly = results.flow_normalized("month", draws=2).set_index("period")["load"]
    normalized = results.flow_normalized(months=WINTER, draws=2).set_index("period")["load"]
    assert normalized[2003] == pytest.approx(monthly["2002-11":"2003-02"].sum())


def test_a_gauge_that_is_shut_in_winter(results, river):
    with pytest.warns(sme.DataWarning):
        seasonal = results.apply(
            river.samples["tp"], river.flow[river.flow.index.month.isin(range(3, 11))]
        )
    row = seasonal.trend(2001, 2008, months=SPRING, draws=200).iloc[0]
    assert row["percent_lower"] < 100 * np.expm1(-0.06 * 7) < row["percent_upper"] < 0
    assert seasonal.loads("mean_year", months=SPRING, draws=2)["years"].item() == 8
    with pytest.raises(sme.InputError, match="none in November to February"):
        seasonal.trend(2002, 2007)
    with pytest.raises(sme.InputError, match="No year has flow on every day"):
        seasonal.loads("mean_year")


def test_a_season_without_samples_is_named(results, river):
    samples = river.samples["tp"]
    summer = results.apply(samples[~samples.index.month.isin(WINTER)])
    with pytest.warns(sme.DataWarning, match="tp was never sampled from November to February"):
        summer.loads(draws=2)
    assert "never sampled" in str(summer.summary())
    summer.loads(months=SPRING, draws=2)
    results.apply(samples[samples.index.month % 3 == 0]).loads(draws=2)


def test_the_mean_year_leaves_out_part_years(results):
    row = results.loads("mean_water_year", draws=50, target=1e9).iloc[0]
    years = results.loads("water_year", draws=2)[1:-1]
    drawn = results.load_draws("water_year", draws=50).iloc[:, 1:-1].mean(axis=1)
    assert (row["period"], row["years"], row["complete"]) == ("2002-2008", 7, True)
    assert row["n_samples"] == years["n_samples"].sum() and row["prob_target"] == 1
    assert_allclose([row["load"], row["se"]], [years["load"].mean(), drawn.std()])


def test_a_baseline_is_the_mean_of_its_years(results):
    table = results.flow_normalized(draws=2).set_index("period")
    rate = 365.25 * table["load"] / table["days"]
    row = results.trend((2001, 2004), (2007, 2008), draws=2).iloc[0]
    assert (row["start"], row["end"]) == ("2001-2004", "2007-2008")
    assert_allclose([row["before"], row["after"]], [rate[:4].mean(), rate[-2:].mean()], rtol=1e-5)
    for years in [
        ((2001, 2004), 2004),
        ((2004, 2001), 2008),
        ([2001, 2002, 2005], 2008),
        ((), 2008),
    ]:
        with pytest.raises(sme.InputError, match="within 2001 to 2008"):
            results.trend(*years)


def test_a_target_at_a_bound_is_met_with_that_bounds_probability(results):
    options = {"draws": 200, "alpha": 0.2, "units": "t"}
    bound = results.loads("water_year", **options)["upper"][3]
    met = results.loads("water_year", target={"tp": bound}, **options)["prob_target"]
    assert met[3] == pytest.approx(0.9) and np.isnan(met[0])
    bound = results.flow_normalized(**options)["lower"][3]
    assert results.flow_normalized(target=bound, **options)["prob_target"][3] == pytest.approx(0.1)
    fall = -results.trend(2001, 2008, **options)["percent_upper"][0]
    assert results.trend(2001, 2008, reduction=fall, **options)["prob_target"][0] == pytest.approx(
        0.9
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"months": [0, 1]}, "months must be"),
        ({"months": "March"}, "months must be"),
        ({"months": []}, "months must be"),
        ({"reduction": -40}, "reduction must be"),
        ({"reduction": {"tn": 40}}, "Each name in reduction"),
        ({"flow_window": 1.5}, "flow_window must be"),
        ({"include_exog": "rain"}, "include_exog names rain"),
    ],
)
def test_bad_questions_name_their_cause(results, options, cause):
    with pytest.raises(sme.InputError, match=cause):
        results.trend(2001, 2008, **options)


def test_groups_of_days_give_the_draws_of_every_day(results, monkeypatch):
    columns = ["lower", "upper", "concentration_lower", "concentration_upper"]
    grouped = results.flow_normalized(draws=60, flow_window=2)[columns]
    monkeypatch.setattr(normalization, "_like_flow", lambda flow: np.eye(len(flow)))
    assert_allclose(grouped, results.flow_normalized(draws=60, flow_window=2)[columns], rtol=0.005)


def test_a_change_is_split_into_flow_and_chemistry(river):
    """Flow doubles, and concentration falls by 5% a year whatever the flow."""
    flow = pd.Series(np.where(river.flow.index.year > 2004, 20.0, 10.0), river.flow.index)
    flow *= np.random.default_rng(0).lognormal(0, 0.4, len(flow))
    days = river.samples.index
    noise = np.random.default_rng(1).lognormal(0, 0.03, len(days))
    samples = pd.Series(0.95 ** ((days - days[0]).days / 365.25) * noise, days, name="tp")
    results = sme.FluxModel(samples, flow).fit()
    row = results.trend(2001, 2008, flow_window=1, draws=100).iloc[0]
    stationary = results.trend(2001, 2008, draws=2).iloc[0]
    early, late = flow[:"2003"].mean(), flow["2006":].mean()
    assert row["percent"] == pytest.approx(100 * (0.95**7 * late / early - 1), abs=4)
    assert row["chemistry_change"] == pytest.approx(stationary["change"])
    assert row["chemistry_percent"] == pytest.approx(
        100 * (0.95**7 - 1) * flow.mean() / early, abs=3
    )
    assert row["chemistry_percent"] + row["flow_percent"] == pytest.approx(row["percent"])
    parted = results.flow_normalized(flow_window="2005-01-01", draws=2)
    volume = (parted["load"] / parted["concentration"] / parted["days"]).to_numpy() / 86.4
    assert_allclose(volume, np.repeat([flow[:"2004"].mean(), flow["2005":].mean()], 4), rtol=0.02)
    with pytest.warns(sme.DataWarning, match="spans the whole record"):
        assert results.trend(2001, 2008, flow_window=7, draws=2)["flow_change"].abs().max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["adaptive", "helske"])
def test_a_covariate_hides_no_trend(river, spec):
    upgrade = pd.Series(river.flow.index.year >= 2005, river.flow.index, float, name="upgrade")
    samples = river.samples["tn"] * (1 - 0.7 * upgrade[river.samples.index])
    results = sme.FluxModel(samples, river.flow, spec, exog=upgrade).fit()
    with pytest.warns(sme.DataWarning, match="upgrade carries much of the change"):
        held = results.trend(2004, 2005, draws=100).iloc[0]
    with pytest.warns(sme.DataWarning, match="include_exog='upgrade'"):
        results.flow_normalized(draws=100)
    row = results.trend(2004, 2005, draws=400, include_exog="upgrade").iloc[0]
    assert abs(held["percent"]) < 20 and held["held_fixed"] == "flow, upgrade"
    assert row["percent"] == pytest.approx(-70, abs=7) and row["held_fixed"] == "flow"


NARROW = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The paper's AR(1) level counts as slow, so two years' weather enters its trend, and "
    "its parameters are taken as known. The interval ends one point short of the truth.",
)


@pytest.mark.parametrize("spec", ["adaptive", pytest.param("helske", marks=NARROW)])
def test_the_interval_of_a_covariates_change_holds_the_truth(river, spec):
    upgrade = pd.Series(river.flow.index.year >= 2005, river.flow.index, float, name="upgrade")
    samples = river.samples["tn"] * (1 - 0.7 * upgrade[river.samples.index])
    results = sme.FluxModel(samples, river.flow, spec, exog=upgrade).fit()
    row = results.trend(2004, 2005, draws=400, include_exog="upgrade").iloc[0]
    assert row["percent_lower"] < -70 < row["percent_upper"]


def test_short_gaps_in_a_covariate_are_filled_and_weather_hides_nothing(river):
    warmth = pd.Series(
        -np.cos(river.flow.index.day_of_year / 58.1), river.flow.index, name="warmth"
    )
    holed = warmth.mask(np.arange(len(warmth)) % 100 == 50).mask(warmth.index == "2003-06-01", -999)
    with pytest.warns(sme.DataWarning, match="1 code in the exog"):
        model = sme.FluxModel(river.samples["tp"], river.flow, exog=holed)
    assert_allclose(model._record.grid.exog["warmth"], warmth, atol=0.002)
    results = model.fit()
    assert "filled 30 days of warmth" in str(results.summary())
    assert results.trend(2001, 2008, draws=100)["percent"][0] < -20
    with pytest.raises(sme.InputError, match="warmth is missing on 31 days"):
        model.clone(exog=warmth.drop(warmth["2003-07":"2003-07"].index))


def test_a_dry_bed_has_no_concentration(river):
    flow = (river.flow - river.flow.quantile(0.6)).clip(lower=0)
    truth = (100 * (flow + 1) ** 0.4).where(flow > 0).rename("ss")
    samples = truth.dropna()[::8] * np.random.default_rng(0).lognormal(0, 0.05, 147)
    results = sme.FluxModel(samples, flow).fit()
    days, dry = results.daily(), (flow == 0).to_numpy()
    assert days.filter(like="concentration").isna().eq(dry, axis=0).all(axis=None)
    assert (days.filter(like="load")[dry] == 0).all(axis=None)
    table = results.flow_normalized(draws=20)
    assert_allclose(table["concentration"], truth.mean(), rtol=0.03)
    assert_allclose(table["load"], 86.4 * (flow * truth).sum() / 8, rtol=0.03)
    assert results.simulate(daily=True, rng=0).index.equals(flow.index[~dry])
    assert results.forecast(flow=[1.0, 0.0]).isna().tolist() == [False, True]
