"""Composites, timed samples and flow within the day, on a simulated stream of known loads."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme
from tests.flux.storms import composites, grabs, stream, yearly

FLOW, TP = stream()
TRUTH, DAILY = yearly(FLOW, TP), FLOW.resample("D").mean()


def loads(samples, flow=FLOW, **options):
    return sme.FluxModel(samples, flow, **options).fit().loads(draws=200)


@pytest.fixture(scope="module")
def weekly():
    return sme.FluxModel(composites(FLOW, TP, "flow"), FLOW).fit()


@pytest.mark.parametrize("flow", [FLOW, DAILY], ids=["hourly", "daily"])
def test_composites_by_flow_fix_the_load_but_for_the_laboratory(flow):
    table = loads(composites(FLOW, TP, "flow"), flow)
    assert_allclose(table["load"], TRUTH, rtol=0.01)
    assert table["cv"].between(0.003, 0.015).all() and table["n_samples"].tolist() == [52, 53]


def test_composites_by_time_are_not_taken_for_composites_by_flow():
    bottles = composites(FLOW, TP, "time", first="2001-01-01 09:00")
    table = loads(bottles)
    assert ((table["lower"] < TRUTH) & (table["upper"] > TRUTH)).all()
    assert_allclose(table["load"], TRUTH, rtol=0.08)
    assert (loads(bottles.assign(weighting="flow"))["load"] < 0.8 * TRUTH).all()


def test_a_sample_is_paired_with_the_flow_of_its_moment():
    samples = grabs(FLOW, TP)
    timed, by_day = (np.abs(loads(samples, flow)["load"] / TRUTH - 1) for flow in (FLOW, DAILY))
    assert timed.max() < 0.05 and timed.mean() < by_day.mean() / 2


def test_a_record_measured_every_hour_gives_the_sum_of_the_hours():
    assert_allclose(loads(TP["2001"], FLOW["2001"])["load"], TRUTH[:1], rtol=1e-6)


def test_samples_without_times_take_the_days_flow_as_before():
    samples = TP[11 :: 24 * 14]
    dated = samples.set_axis(samples.index.normalize())
    with pytest.warns(sme.DataWarning, match="several flow values"):
        assert_allclose(loads(dated)["upper"], loads(samples, DAILY)["upper"], rtol=1e-5)


def test_a_sample_without_a_time_among_timed_ones_is_not_put_at_midnight():
    samples = grabs(FLOW, TP)
    storms = FLOW.drop(samples.index)[lambda q: (q.index.hour == 15) & (q > 6 * q.shift(15))]
    storms = storms[~storms.index.normalize().isin(samples.index.normalize())]
    results = sme.FluxModel(pd.concat([samples, TP[storms.index].shift(-15, "h")]), FLOW).fit()
    assert len(storms) > 5 and "samples_without_time" in set(results.notices()["code"])
    assert_allclose(results.loads(draws=2)["load"], TRUTH, rtol=0.06)


def test_non_detects_among_composites():
    bottles = composites(FLOW, TP, "flow")
    limit = bottles["tp"].quantile(0.35)
    bottles["tp"] = bottles["tp"].astype(object).mask(bottles["tp"] < limit, f"<{limit}")
    assert_allclose(loads(bottles)["load"], TRUTH, rtol=0.015)


def test_constituents_keep_their_own_samples():
    both = pd.concat([composites(FLOW, TP, "flow", 14), grabs(FLOW, TP).rename("tn").to_frame()])
    results = sme.FluxModel(both, FLOW).fit()
    assert_allclose(results.loads(draws=2)["load"], np.tile(TRUTH, 2), rtol=0.05)
    assert results.standardized_residuals.count().tolist() == both[["tp", "tn"]].count().tolist()


def test_time_zones_are_put_on_one_clock():
    samples, zone = grabs(FLOW, TP), "Etc/GMT+5"
    expected = loads(samples)["load"]
    flow, local = (
        each.tz_localize(zone).tz_convert("America/New_York") for each in (FLOW, samples)
    )
    assert_allclose(loads(local, flow.tz_convert("UTC"))["load"], expected, rtol=1e-6)
    assert_allclose(loads(local.tz_convert("Asia/Tokyo"), flow)["load"], expected, rtol=1e-6)
    # A clock without a zone has autumn's double hour, or keeps standard time all year.
    for naive in (flow.tz_localize(None), FLOW):
        with pytest.warns(sme.DataWarning, match="taken to be in America/New_York"):
            assert_allclose(loads(local, naive)["load"], expected, rtol=1e-6)


def test_gaps_in_the_flow_within_a_span():
    flow = FLOW.copy()
    flow["2001-03-05 04:00":"2001-03-05 20:00"] = flow["2002-05-01":"2002-05-20"] = np.nan
    with pytest.warns(sme.DataWarning) as caught:
        results = sme.FluxModel(composites(FLOW, TP, "flow"), flow).fit()
    assert any("4 samples wholly or partly in gaps" in str(each.message) for each in caught)
    assert any("filled in during 1 composite" in str(each.message) for each in caught)
    table, days = results.loads(draws=2), results.daily().set_index("date")
    assert table["complete"].tolist() == [True, False] and days["flow_filled"].sum() == 1
    assert table["load"][0] == pytest.approx(TRUTH[0], rel=0.015)
    assert days["load"]["2001"].sum() == pytest.approx(table["load"][0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weighting": None}, "needs the weighting 'flow' or 'time'"),
        ({"weighting": "volume"}, "needs the weighting"),
        ({"end": pd.Timestamp("2001-06-01")}, "ended before it started"),
    ],
)
def test_unusable_composites_name_the_cause(change, cause):
    with pytest.raises(sme.InputError, match=cause):
        sme.FluxModel(composites(FLOW, TP, "flow").assign(**change), FLOW)


def test_composites_that_the_flow_cannot_weigh_are_named(weekly):
    with pytest.warns(sme.DataWarning, match="cannot weigh these composites"):
        sme.FluxModel(composites(FLOW, TP, "time")[:20], DAILY)
    with pytest.warns(sme.DataWarning, match="do not show how single days scatter"):
        weekly.exceedance(0.1, draws=2)
    bottles = composites(FLOW, TP, "flow")
    with pytest.raises(sme.InputError, match="their starts none"):
        sme.FluxModel(bottles.assign(end=bottles["end"].dt.tz_localize("UTC")), FLOW)


def test_faults_of_the_logger_leave_the_flow_at_its_own_step():
    flow, peak = pd.concat([FLOW, FLOW[-1:].shift(1, "h")]), FLOW["2001"].idxmax()
    flow["2002-02-02 05:00"] = -0.001
    flow[(flow.index.normalize() == peak.normalize()) & (flow.index != peak)] = np.nan
    with pytest.warns(sme.DataWarning, match="below zero in 1 reading"):
        days = sme.FluxModel(grabs(FLOW, TP), flow).fit().daily().set_index("date")
    assert days.index[-1].year == 2002 and days["flow_filled"][peak.normalize()]
    assert days["flow"][peak.normalize()] < 0.8 * FLOW[peak]


def test_other_models_refuse_composites_and_say_what_to_call(weekly):
    bottles = composites(FLOW, TP, "flow")
    with pytest.raises(sme.InputError, match="default spec"):
        sme.FluxModel(bottles, DAILY, "helske")
    with pytest.raises(sme.InputError, match="default spec"):
        sme.stratified_loads(bottles, DAILY)
    with pytest.raises(sme.InputError, match="loo_residuals"):
        sme.thinning_experiment(weekly)


def test_append_and_save(weekly):
    bottles = composites(FLOW, TP, "flow")
    first = sme.FluxModel(bottles[:52], FLOW["2001"]).fit()
    longer = first.append(bottles[52:], flow=FLOW["2002"])
    assert longer.llf == pytest.approx(weekly.model.loglike(first.params))
    assert_allclose(longer.loads(draws=2)["load"], TRUTH, rtol=0.01)
    assert pickle.loads(pickle.dumps(weekly)).loads(draws=4).equals(weekly.loads(draws=4))
    with pytest.raises(sme.InputError, match="already has samples"):
        first.append(bottles[51:], flow=FLOW["2002"])


def test_parameters_of_either_step_are_carried_to_a_record_by_days(weekly):
    samples = grabs(FLOW, TP)
    by_day = sme.FluxModel(samples, DAILY).fit()
    with pytest.warns(sme.DataWarning, match="several flow values"):
        assert by_day.apply(samples, FLOW).llf == pytest.approx(by_day.llf)
    with pytest.warns(sme.DataWarning, match="fitted to flow within the day"):
        assert weekly.apply(samples, DAILY).model.param_names == by_day.model.param_names


def test_a_trend_and_a_step_are_found_from_composites():
    flow, tp = stream(4, 1)
    bottles = composites(flow, tp * np.where(flow.index.year < 2003, 1, 0.4), "flow", 14)
    results = sme.FluxModel(bottles, flow, breaks="2003").fit()
    for table in (results.steps(draws=128), results.trend(2001, 2004, draws=128)):
        assert ((table["percent_lower"] < -60) & (table["percent_upper"] > -60)).all()
        assert_allclose(table["percent"], -60, atol=8)


def test_a_sensor_counts_at_its_own_step():
    hidden = np.exp(0.5 * np.sin(np.arange(len(TP)) / 5.3) * (FLOW.median() < FLOW))
    tp = (TP * hidden).rename("tp")
    errors = []
    for sensor in (40 * tp, 40 * tp.resample("D").mean()):
        table = sme.FluxModel(grabs(FLOW, tp), FLOW, sensor=sensor).fit().loo_residuals()
        errors.append(table["residual"].std())
    assert errors[0] < 0.5 * errors[1]


def test_a_scenario_needs_the_models_own_step(weekly):
    wetter = weekly.loads(flow=1.3 * FLOW, draws=20)["load"]
    assert_allclose(wetter, 1.3**1.6 * TRUTH, rtol=0.06)
    with pytest.raises(sme.InputError, match="flow within the day"):
        weekly.loads(flow=DAILY)


def test_plots_forecasts_and_simulations(weekly):
    ax = weekly.plot_fit(start="2001-03-01", end="2001-03-20")
    assert len(ax.lines[0].get_xdata()) > 20 and "Composites" in ax.get_legend_handles_labels()[1]
    assert len(weekly.plot_rating().lines[0].get_xdata()) == 105
    assert len(weekly.plot_effects()) == 3
    assert weekly.forecast(flow=[0.3, 3.0]).is_monotonic_increasing
    logs = np.log(composites(FLOW, TP, "flow")["tp"]).to_numpy()
    assert np.corrcoef(weekly.simulate(rng=0), logs)[0, 1] > 0.8
    assert np.corrcoef(weekly.fittedvalues, logs)[0, 1] > 0.8


def test_a_plan_shows_what_an_autosampler_buys():
    results = sme.FluxModel(grabs(FLOW, TP), FLOW).fit()
    table = results.plan_sampling(26, 0, composites=26, composite_cost=3, draws=40)
    assert table["composites"].tolist() == [0, 26] and table["cost"].tolist() == [26, 78]
    # The laboratory's 3.5% over the square root of some twenty bottles.
    assert 0.4 < table["error_percent"][1] < 1.2 < table["error_percent"][0]


def test_finer_flow_than_the_grids_step_is_averaged():
    fine = FLOW["2001"].reindex(pd.date_range("2001", "2002", freq="5min")[:-1]).ffill()
    assert_allclose(loads(composites(FLOW, TP, "flow")[:52], fine)["load"], TRUTH[:1], rtol=0.01)
