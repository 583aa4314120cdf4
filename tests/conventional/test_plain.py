"""The plain methods against sums done by hand, and against loads that are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sm_envmodels as sme
from sm_envmodels.conventional.catalogue import Catalogue
from tests.flux.storms import composites, grabs, stream, yearly

PLAIN = ["interpolation", "flow_weighted", "beale"]
every_method = pytest.mark.parametrize("method", PLAIN)
RIVER = sme.datasets.simulate_river(years=3)
TP, FLOW = RIVER.samples["tp"], RIVER.flow


def by_hand(samples, flow):
    """Beale's load and its mean squared error, in the textbook's terms."""
    q, n = flow[samples.index], len(samples)
    load, theta = 86.4 * samples * q, 1 / n - 1 / len(flow)
    s_qq, s_ll = q.var() / q.mean() ** 2, load.var() / load.mean() ** 2
    s_lq, plain = load.cov(q) / (load.mean() * q.mean()), flow.sum() * load.mean() / q.mean()
    second = 2 * s_qq**2 - 4 * s_qq * s_lq + s_lq**2 + s_qq * s_ll
    error = plain**2 * (theta * (s_qq + s_ll - 2 * s_lq) + theta**2 * second)
    return plain * (1 + theta * s_lq) / (1 + theta * s_qq), error


def test_interpolation_is_that_of_pandas():
    daily = TP.reindex(FLOW.index).interpolate("time", limit_direction="both")
    expected = (86.4 * daily * FLOW).resample("YS-OCT").sum()
    table = sme.conventional_loads(TP, FLOW, "interpolation", "water_year", "t")
    assert_allclose(table["load"], expected / 1000)
    assert table["complete"].tolist() == [False, True, True, False] and table["se"].isna().all()


def test_the_flow_weighted_mean_times_the_volume():
    q = FLOW[TP.index]
    mean = (TP * q).resample("YS").sum() / q.resample("YS").sum()
    table = sme.conventional_loads(TP, FLOW, "flow_weighted", details=True)
    assert_allclose(table["load"], 86.4 * mean * FLOW.resample("YS").sum())
    assert_allclose(table["concentration"], mean)
    above = FLOW.where(q.max() < FLOW, 0).resample("YS").sum() / FLOW.resample("YS").sum()
    assert_allclose(table["extrapolated"], above)


def test_beales_ratio_with_its_error_and_interval():
    row = sme.conventional_loads(TP, FLOW, "beale", alpha=0.1).iloc[1]
    load, error = by_hand(TP["2002"], FLOW["2002"])
    reach = stats.t.ppf(0.95, len(TP["2002"]) - 1) * np.sqrt(error)
    expected = [load, np.sqrt(error), load - reach, load + reach]
    assert_allclose(row[["load", "se", "lower", "upper"]].astype(float), expected)


@pytest.mark.parametrize("is_count", [True, False])
def test_strata_add_up(is_count):
    samples, flow = TP["2002"], FLOW["2002"]
    high = flow > flow.median()
    parts = [by_hand(samples[days[samples.index]], flow[days]) for days in (high, ~high)]
    row = sme.conventional_loads(samples, flow, strata=2 if is_count else [flow.median()]).iloc[0]
    assert_allclose([row["load"], row["se"] ** 2], np.sum(parts, axis=0))
    assert "strata" in row["variant"] and row["reason"] == ""


def test_a_stratum_without_two_samples_joins_its_neighbour():
    sampled = FLOW[TP.index]
    table = sme.conventional_loads(TP, FLOW, strata=[sampled.min(), sampled.max()])
    assert_allclose(table["load"], sme.conventional_loads(TP, FLOW)["load"])
    assert table["reason"].str.contains("joined").any()


@every_method
def test_the_columns_are_the_models_and_name_the_method(method):
    options = {"area": 900, "details": True}
    model = sme.FluxModel(TP, FLOW, "regression").fit()
    for period in ("year", "mean_year"):
        ours = list(model.loads(period, draws=20, **options))
        table = sme.conventional_loads(TP, FLOW, method, period, **options)
        assert list(table) == [*ours, "method", "variant", "reason"]
        assert set(table["method"]) == {method}


@every_method
@pytest.mark.filterwarnings("ignore:.*(how non-detects count|sampled flows are unlike)")
@pytest.mark.parametrize(("rule", "value"), [("zero", 1e-12), ("half", 0.05), ("limit", 0.1)])
def test_a_non_detect_counts_as_the_user_chooses(method, rule, value):
    assert 5 < (TP < 0.1).sum() < len(TP) - 5
    censored = TP.astype(object).mask(TP < 0.1, "<0.1")
    table = sme.conventional_loads(censored, FLOW, method, nondetects=rule)
    expected = sme.conventional_loads(TP.mask(TP < 0.1, value), FLOW, method)
    assert_allclose(table["load"], expected["load"], rtol=1e-9)
    assert rule in table["variant"][0]


@every_method
def test_loads_that_rest_on_substitutes_warn(method):
    with pytest.warns(sme.DataWarning, match="of tp in 2001, 2002, 2003: it depends"):
        table = sme.conventional_loads(TP.map(lambda _: "<5"), FLOW, method, details=True)
    assert table["caution"].str.contains("non-detects").all()
    with pytest.warns(sme.DataWarning, match="above the laboratory's range"):
        sme.conventional_loads(TP.astype(object).mask(TP.max() == TP, ">0.3"), FLOW, method)


@every_method
def test_a_period_without_samples_has_no_load_and_a_reason(method):
    samples = RIVER.samples.assign(tp=TP.mask(TP.index.year == 2002), none=np.nan)
    table = sme.conventional_loads(samples, FLOW, method).set_index(["constituent", "period"])
    lacking = table[table["load"].isna()]
    assert lacking.index.tolist() == [("tp", 2002), *(("none", y) for y in (2001, 2002, 2003))]
    assert lacking["reason"].str.contains("no sample").all() and lacking["upper"].isna().all()
    mean = sme.conventional_loads(samples, FLOW, method, "mean_year").set_index("constituent")
    assert np.isnan(mean["load"]["tp"]) and "2002" in mean["reason"]["tp"]
    assert mean["load"]["tn"] == pytest.approx(table["load"]["tn"].mean())
    se = np.sqrt((table["se"]["tn"] ** 2).sum(min_count=1)) / 3
    assert_allclose(mean["se"]["tn"], se)


@every_method
def test_dry_periods_gaps_and_single_samples(method):
    flow = FLOW.mask(FLOW.index.year == 2001, 0).drop(FLOW["2003-05":"2003-06"].index)
    samples = pd.Series([2.0, 2.0], pd.to_datetime(["2002-04-01", "2003-08-01"]), name="tp")
    with pytest.warns(sme.DataWarning, match="missing on 61 days|never sampled|far in time"):
        table = sme.conventional_loads(samples, flow, method)
    assert_allclose(table["load"], 2 * 86.4 * flow.resample("YS").sum())
    assert table["complete"].tolist() == [True, True, False] and table["se"][1:].isna().all()


@every_method
@pytest.mark.parametrize("is_hourly", [True, False])
def test_composites_count_by_their_volume(method, is_hourly):
    flow, tp = stream()
    given = flow if is_hourly else flow.resample("D").mean()
    table = sme.conventional_loads(composites(flow, tp, "flow"), given, method)
    assert_allclose(table["load"], yearly(flow, tp), rtol=0.015)


@pytest.mark.filterwarnings("ignore:.*sampled flows are unlike")
def test_a_timed_grab_has_the_flow_of_its_time():
    flow, tp = stream()
    samples = grabs(flow, tp).squeeze()
    q = flow.reindex(samples.index, method="ffill")
    mean = (samples * q).resample("YS").sum() / q.resample("YS").sum()
    expected = 3.6 * mean * flow.resample("YS").sum()
    assert_allclose(sme.conventional_loads(samples, flow, "flow_weighted")["load"], expected)


def cautions(samples, method, flow=FLOW, **options):
    with pytest.warns(sme.DataWarning) as caught:
        table = sme.conventional_loads(samples, flow, method, details=True, **options)
    return table, {warning.message.args[0].code for warning in caught}


@every_method
def test_a_slipped_decimal_point_marks_its_year(method):
    table, codes = cautions(TP.mask(TP.index == TP.index[25], 1000 * TP), method)
    assert codes == {"outlier", "rests_on_outlier"}
    assert (table["caution"] != "").tolist() == [False, True, False]


@every_method
def test_a_year_that_was_sampled_only_at_its_start_is_marked(method):
    table, codes = cautions(TP[:"2003-02"], method)
    assert "far_from_samples" in codes
    assert table["caution"].str.contains("far in time").tolist() == [False, False, True]


@pytest.mark.parametrize("method", ["flow_weighted", "beale"])
def test_sampling_storms_on_purpose_is_marked_and_strata_mend_it(method):
    daily = 0.05 * FLOW**0.8
    samples = daily[(FLOW.quantile(0.95) < FLOW) | FLOW.index.isin(TP.index)]
    truth = (86.4 * daily * FLOW).resample("YS").sum().to_numpy()
    table, codes = cautions(samples, method)
    assert codes == {"unlike_flows"}
    assert table["caution"].str.contains("too high").equals(table["load"] > 1.4 * truth)
    parted = sme.conventional_loads(samples, FLOW, strata=FLOW.quantile([0.5, 0.8, 0.95]).tolist())
    assert_allclose(parted["load"], truth, rtol=0.1)


def test_water_in_a_dry_bed_is_not_spread_into_days_with_flow():
    flow = FLOW.mask(FLOW.index.month == 7, 0)
    pools = TP.index.month == 7
    table, codes = cautions(TP.mask(pools, 5.0), "interpolation", flow)
    assert codes == {"samples_at_zero_flow"}
    assert_allclose(
        table["load"], sme.conventional_loads(TP[~pools], flow, "interpolation")["load"]
    )


@pytest.mark.parametrize(("rule", "mean"), [("zero", 0.5), ("half", 0.7), ("limit", 0.9)])
def test_a_non_detect_beside_a_value_over_the_range(rule, mean):
    samples = pd.Series([">1", "<0.8"], pd.to_datetime(["2001-05-01"] * 2))
    table, _ = cautions(samples, "flow_weighted", FLOW["2001-05"], nondetects=rule)
    assert table["concentration"][0] == pytest.approx(mean)


def test_only_samples_that_give_the_whole_load_leave_no_error():
    flow, tp = stream()
    table, codes = cautions(composites(flow, tp, "time"), "beale", flow)
    assert "composites_by_time" in codes and (table["cv"] > 0.02).all()
    noons = sme.conventional_loads(tp[12::24], flow)
    assert ((noons["lower"] < yearly(flow, tp)) & (yearly(flow, tp) < noons["upper"])).all()
    days = sme.conventional_loads(RIVER.concentration["tp"], FLOW)
    assert (days["se"] == 0).all() and days["reason"].str.contains("laboratory").all()


@pytest.mark.slow
@given(st.sampled_from(PLAIN), st.sampled_from(["year", "month"]), st.integers(0, 99))
def test_samples_on_every_day_give_the_true_load(method, period, seed):
    daily = pd.Series(np.random.default_rng(seed).lognormal(size=len(FLOW)), FLOW.index)
    truth = (86.4 * daily * FLOW).resample("YS" if period == "year" else "MS").sum()
    assert_allclose(sme.conventional_loads(daily, FLOW, method, period)["load"], truth)


@pytest.mark.parametrize(
    ("method", "options"), [*((name, {}) for name in PLAIN), ("beale", {"strata": 2})]
)
def test_a_left_out_sample_is_predicted_as_if_it_had_not_been_taken(method, options):
    found = Catalogue.read(method, TP, FLOW, "raise", 7, **options).fit(method, "tp").left_out()
    for position in (0, 25, len(TP) - 1):
        day = TP.index[position]
        others, flow = TP.drop(day), FLOW[str(day.year)]
        if method == "interpolation":
            expected = others.reindex(FLOW.index).interpolate("time", limit_direction="both")[day]
        else:
            if options:
                flow = flow[(flow > flow.median()) == (flow[day] > flow.median())]
            own = others[others.index.isin(flow.index)]
            expected = np.average(own, weights=flow[own.index])
            if method == "beale":
                expected = by_hand(own, flow)[0] / (86.4 * flow.sum())
        assert found[position] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "average"}, "method must be one of"),
        ({"nondetects": 0.5}, "nondetects must be one of"),
        ({"strata": 2.5}, "strata must be a number of strata"),
        ({"strata": [5, 2]}, "rising flows"),
        ({"strata": 0}, "at least 1"),
        ({"method": "interpolation", "strata": 2}, "strata is not an option of linear"),
        ({"method": "loadest", "model": 12}, "model"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(sme.InputError, match=cause):
        sme.conventional_loads(TP, FLOW, **options)


@pytest.mark.slow
def test_beales_interval_covers_where_its_assumptions_hold():
    """Samples on random days, from a river whose flow has no heavy tail."""
    rng, days = np.random.default_rng(0), pd.date_range("1801", "2200-12-31", unit="us")
    flow = pd.Series(rng.lognormal(0, 0.4, len(days)), days)
    daily = flow**0.5 * rng.lognormal(0, 0.3, len(days))
    table = sme.conventional_loads(daily[rng.random(len(days)) < 0.1], flow)
    truth = (86.4 * daily * flow).resample("YS").sum().to_numpy()
    assert 0.91 < np.mean((table["lower"] < truth) & (truth < table["upper"])) < 0.98
    assert table["load"].sum() == pytest.approx(truth.sum(), rel=0.01)
