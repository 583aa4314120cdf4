import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import sm_envmodels as sme
from sm_envmodels.flux.specs.sensor import Spells, bridged, regression


@pytest.fixture(scope="module")
def river():
    return sme.datasets.simulate_river(8, 18, trend=-0.06, rng=1)


@pytest.fixture(scope="module")
def turbidity(river):
    noise = np.random.default_rng(0).lognormal(0, 0.1, len(river.flow))
    return (400 * river.concentration["tp"] ** 1.3 * noise).rename("turbidity")


def monthly_error(results, river):
    truth = river.load["tp"].resample("MS").sum()
    table = results.loads("month", draws=200).set_index(truth.index)
    return (table["load"] / truth - 1).abs(), truth.between(table["lower"], table["upper"])


@pytest.mark.parametrize("spec", ["adaptive", "helske"])
def test_a_step_at_low_flow_is_told_from_one_at_high_flow(river, spec):
    """A sewage works is closed, whose load was that of the river at its median flow."""
    flow, diffuse = river.flow, river.concentration["tn"]
    sewage = 2 * flow.median() / flow
    samples = (diffuse + sewage * (flow.index < "2005-03-15"))[river.samples.index].rename("tn")
    results = sme.FluxModel(samples, flow, spec, breaks="2005-03-15").fit()
    table = results.steps(draws=200).set_index("quantity")
    weights = [flow <= flow.quantile(0.25), flow >= flow.quantile(0.9), flow]
    truth = [100 * (diffuse @ w / ((diffuse + sewage) @ w) - 1) for w in weights]
    assert (
        np.abs(table["percent"] - truth) < table["percent_upper"] - table["percent_lower"]
    ).all()
    assert table.loc["low flow", "percent_upper"] < table.loc["high flow", "percent_lower"]
    assert "2005-03-15 low flow" in str(results.summary())


def test_two_breaks_show_in_the_trend_and_survive_storage(river):
    years = river.samples.index.year
    samples = river.samples["tn"] * np.select([years >= 2007, years >= 2004], [0.6, 0.3], 1)
    results = sme.FluxModel(samples, river.flow, breaks=[pd.Timestamp("2007-01-01"), "2004"]).fit()
    loads = results.steps(draws=200).query("quantity == 'load'")
    assert ((loads["percent_lower"] < [-70, 100]) & (loads["percent_upper"] > [-70, 100])).all()
    assert results.trend(2003, 2004, draws=2)["percent"][0] == pytest.approx(
        loads["percent"].iloc[0], abs=3
    )
    assert abs(results.trend(2004, 2006, draws=2)["percent"][0]) < 15
    assert pickle.loads(pickle.dumps(results)).llf == results.llf


def test_a_scattered_constituent_falls_in_full(river):
    """Its mean owes much to its scatter, which must fall too. Both halves have the same values."""
    values = np.tile(np.random.default_rng(0).lognormal(0, 0.9, 72), 2)
    samples = pd.Series(values * np.repeat([1, 0.2], 72), river.samples.index, name="ss")
    results = sme.FluxModel(samples, river.flow, breaks="2005").fit()
    means = results.daily().set_index("date")["concentration"]
    assert means["2005":].mean() / means[:"2004"].mean() == pytest.approx(0.2, abs=0.025)
    assert results.trend((2001, 2004), (2005, 2008), draws=2)["percent"][1] == pytest.approx(
        -80, abs=5
    )


def test_a_step_down_to_non_detects_stays_finite(river):
    samples = river.samples["tp"].astype(object).mask(river.samples.index.year >= 2008, "<0.02")
    row = sme.FluxModel(samples, river.flow, breaks="2008").fit().steps(draws=64).iloc[0]
    assert -100 <= row["percent_lower"] < row["percent_upper"] < -60


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"breaks": "1999-01-01"}, "inside the flow record"),
        ({"breaks": [2005]}, "Each of breaks must be a date"),
        ({"breaks": ["2005-01-01", "2005-01-09"]}, "in the part from 2005-01-01"),
        ({"sensor": pd.Series(1.0, pd.date_range("2002", "2003"))}, "1 value on 366 days"),
        ({"sensor": pd.Series([1, 2], pd.date_range("1990", periods=2))}, "on 0 days"),
        ({"sensor": pd.DataFrame({"a": 1, "b": 2}, pd.date_range("2002", "2003"))}, "choose one"),
    ],
)
def test_unusable_breaks_and_sensors_name_the_cause(river, options, cause):
    with pytest.raises(sme.InputError, match=cause):
        sme.FluxModel(river.samples, river.flow, **options)


@pytest.mark.filterwarnings("ignore:Do not rely on the load of tp in 2004-02")
def test_a_sensor_sharpens_the_loads_where_it_ran_and_hides_no_trend(river, turbidity):
    model = sme.FluxModel(river.samples["tp"], river.flow)
    plain, results = model.fit(), model.clone(sensor=turbidity["2004":]).fit()
    (before, _), (after, covered) = monthly_error(plain, river), monthly_error(results, river)
    assert after["2004":].mean() < 0.6 * before["2004":].mean()
    assert covered["2004":].mean() > 0.85 and covered[:"2003"].mean() > 0.85
    row = results.trend(2001, 2008, draws=200).iloc[0]
    assert row["percent_lower"] < 100 * np.expm1(-0.06 * 7) < row["percent_upper"] < 0


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="On this river the error before the sensor ran is 10.2% with it and 9.1% without. Over "
    "four simulated rivers the two are equal.",
)
@pytest.mark.filterwarnings("ignore:Do not rely on the load of tp in 2004-02")
def test_a_sensor_does_no_harm_before_it_ran(river, turbidity):
    model = sme.FluxModel(river.samples["tp"], river.flow)
    fits = model.fit(), model.clone(sensor=turbidity["2004":]).fit()
    before, after = (monthly_error(fit, river)[0][:"2003"].mean() for fit in fits)
    assert after < 1.1 * before


def test_a_rise_and_fall_that_the_sensor_sees_stays_in_the_trend(river, turbidity):
    years = np.arange(len(river.flow)) / 365.25
    factor = pd.Series(np.exp(np.interp(years, [0, 4, 8], [0, 0.8, 0])), river.flow.index)
    samples = (river.samples["tp"] * factor).dropna().rename("tp")
    results = sme.FluxModel(samples, river.flow, sensor=turbidity * factor**1.3).fit()
    found = np.log(results.flow_normalized(draws=2)["concentration"])
    truth = (np.log(factor) - 0.06 * years).resample("YS").mean().to_numpy()
    assert_allclose(found - found.mean(), truth - truth.mean(), atol=0.12)


def test_a_sensors_units_and_drift_do_not_matter(river, turbidity):
    drift = np.exp(np.linspace(0, 0.5, len(turbidity)))
    one, other = (
        sme.FluxModel(river.samples["tp"], river.flow, sensor=each).fit().loads(draws=2)["load"]
        for each in (turbidity, 1000 * turbidity * drift)
    )
    assert_allclose(one, other, rtol=0.02)


def test_a_useless_sensor_does_no_harm(river, turbidity):
    model = sme.FluxModel(river.samples["tp"], river.flow)
    useless = turbidity[::-1].set_axis(turbidity.index)
    one, other = (
        each.fit().loads(draws=2)["load"] for each in (model, model.clone(sensor=useless))
    )
    assert_allclose(one, other, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["adaptive", "helske", "local_level"])
def test_every_spec_takes_both_with_a_right_score(spec):
    river = sme.datasets.simulate_river(2, 15)
    sensor = river.concentration["tp"].mask(river.flow.index.month == 4)
    model = sme.FluxModel(
        river.samples[:"2002-06"], river.flow, spec, breaks="2002", sensor=sensor[:"2002-06"]
    )
    free = model.untransform_params(model.start_params) + 0.1
    numerical = approx_fprime(free, model.loglike, args=(False,), centered=True)
    assert_allclose(model.score(free, transformed=False), numerical, atol=1e-4)
    longer = model.smooth(model.start_params).append(
        river.samples["2002-07":], sensor=sensor["2002-07":]
    )
    assert longer.llf == pytest.approx(
        model.clone(river.samples, sensor=sensor).loglike(longer.params)
    )
    if spec != "local_level":
        assert np.isfinite(longer.forecast(flow=[3.0, 9.0])).all(axis=None)


def test_a_gap_is_bridged_as_dense_algebra_does():
    values, days = np.array([np.nan, 1, np.nan, np.nan, -0.5, 2, np.nan]), np.arange(9)
    spells = Spells(np.array([0.2, 0.9]), np.array([0.36, 0.64]))
    seen = np.flatnonzero(~np.isnan(values))
    cov = sum(v * ar ** np.abs(days[:, None] - seen) for ar, v in zip(*spells, strict=True))
    weights = cov @ np.linalg.inv(cov[seen])
    expected = weights @ values[seen], 1 - (weights * cov).sum(axis=1)
    solution = regression(days[:7], np.zeros((7, 1)), values, spells)
    assert_allclose(bridged(solution, spells, days), expected, atol=1e-12)
