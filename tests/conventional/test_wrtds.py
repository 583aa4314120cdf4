"""WRTDS as a user meets it, on simulated rivers."""

import pickle
from unittest.mock import Mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm_envmodels as sme
from sm_envmodels.base.notices import WarningLog
from sm_envmodels.conventional.wrtds import bootstrap
from tests.flux.storms import composites, stream

RIVER = sme.datasets.simulate_river(years=8)
SAMPLES, FLOW = RIVER.samples, RIVER.flow
TP, DAYS = SAMPLES["tp"], FLOW.index
YEARS = np.asarray(DAYS.year + (DAYS.day_of_year - 0.5) / (365 + DAYS.is_leap_year)) - 2001
LABELS = ["method", "variant"]


@pytest.fixture(scope="module")
def results():
    return sme.WRTDS(SAMPLES, FLOW).fit()


def said(call):
    """What a call returns, and its warnings by code."""
    with WarningLog() as log:
        found = call()
    return found, {notice.code: notice for notice in log.messages}


def exact(concentration, flow=FLOW):
    """The fit to samples without any scatter."""
    return sme.WRTDS(pd.Series(concentration, DAYS, name="x")[TP.index], flow).fit()


# Truths by construction


def test_a_river_that_follows_the_regression_is_recovered():
    truth = 0.2 * FLOW**0.3 * np.exp(-0.05 * YEARS + 0.3 * np.sin(2 * np.pi * YEARS))
    found = exact(truth)
    for kalman in (False, True):
        assert_allclose(found.daily(kalman=kalman)["concentration"], truth, rtol=0.012)
    assert_allclose(found.loads()["load"], (86.4 * truth * FLOW).groupby(DAYS.year).sum(), 0.004)
    assert abs(found.load_bias().item()) < 1e-6
    table = found.trend(2001, 2007, draws=40)
    for column in ("percent", "percent_lower", "percent_upper"):
        assert_allclose(table[column], 100 * np.expm1(-0.05 * 6), atol=1e-3)
    assert_allclose(table["prob_fall"], 40.5 / 41)


@pytest.mark.parametrize("window", [1, "2005-01-01"])
def test_a_change_of_flow_alone_is_all_in_the_flow_part(window):
    flow = pd.Series(FLOW["2004"].to_numpy()[DAYS.day_of_year - 1], DAYS) * (1 + (YEARS > 4))
    found = exact(flow**0.5, flow)
    table = found.trend(2002, 2007, draws=0, flow_window=window)
    assert_allclose(table["flow_percent"], 100 * (2 ** np.array([1.5, 0.5]) - 1), atol=0.7)
    assert_allclose(table["chemistry_percent"], 0, atol=1e-6)
    assert_allclose(found.trend(2002, 2007, draws=0)["percent"], 0, atol=1e-6)


def test_non_detects_ranges_and_values_over_the_range_recover_the_loads(results):
    low, high = TP.quantile([0.3, 0.9])
    text = TP.astype(object).mask(TP.lt(low), f"<{low}").mask(TP.gt(high), f">{high}")
    some = TP.between(low, high) & (np.arange(len(TP)) % 4 == 0)
    text[some] = [f"{0.9 * value:.5f}-{1.1 * value:.5f}" for value in TP[some]]
    found = sme.WRTDS(text, FLOW).fit()
    assert_allclose(found.loads()["load"], results.loads()["load"][:8], rtol=0.12)
    # The flood sample of 2004 is over the range here, so only the full record's WRTDS-K follows it.
    assert_allclose(found.loads(kalman=True)["load"], RIVER.load["tp"].resample("YS").sum(), 0.2)
    days = found.daily(kalman=True).set_index("date")["concentration"][TP.index]
    assert (days[TP.lt(low)] < low).all() and (days[TP.gt(high)] > high).all()
    assert_allclose(days[some], TP[some], rtol=0.05)
    measured = TP.between(low, high) & ~some
    assert_allclose(days[measured], TP[measured])
    assert abs(found.load_bias().item()) < 30


@settings(max_examples=6)
@given(st.floats(1e-3, 1e3), st.floats(1e-2, 1e3), st.booleans())
def test_loads_scale_with_concentration_and_flow_in_any_order(results, strength, size, kalman):
    shuffled = (strength * TP).sample(frac=1, random_state=0)
    found = sme.WRTDS(shuffled, size * FLOW).fit().loads(kalman=kalman)["load"]
    assert_allclose(found, strength * size * results.loads(kalman=kalman)["load"][:8], rtol=1e-7)


@pytest.mark.slow
def test_the_bootstrap_covers_a_known_trend():
    rng, covered = np.random.default_rng(0), []
    for _ in range(20):
        logs = 0.3 * np.log(FLOW) - 0.04 * YEARS + 0.3 * rng.standard_normal(len(DAYS))
        table = exact(np.exp(logs)).trend(2002, 2007, alpha=0.1, draws=39, rng=rng, months=[5, 6])
        covered.append(table.eval("percent_lower < -18.13 < percent_upper"))
    assert 0.7 <= np.mean(covered) < 1


# The tables


def test_the_tables_have_the_columns_of_the_default_model(results):
    model = sme.FluxModel(TP, FLOW).fit()
    for name, args, options in [
        ("loads", (), {"area": 500, "details": True}),
        ("loads", ("mean_water_year",), {}),
        ("daily", (), {}),
        ("flow_normalized", ("month",), {"draws": 2}),
        ("trend", ((2001, 2002), 2008), {"flow_window": 2, "draws": 2}),
    ]:
        with WarningLog():
            ours, theirs = (getattr(each, name)(*args, **options) for each in (results, model))
        assert list(ours) == [*theirs, *LABELS, *["reason"] * (name == "loads")]
        assert len(ours) == 2 * len(theirs) and set(ours["method"]) == {"wrtds"}
    loads = results.loads(kalman=True)
    assert loads[["se", "lower", "upper", "cv"]].isna().all(axis=None)
    assert set(loads["method"]) == {"wrtds_k"}


@pytest.mark.parametrize("kalman", [False, True])
def test_days_add_up_to_months_seasons_and_years(results, kalman):
    daily = results.daily("t", kalman=kalman).query("constituent == 'tn'").set_index("date")["load"]

    def loads(*args, **options):
        return results.loads(*args, "t", kalman=kalman, **options).query("constituent == 'tn'")

    assert_allclose(loads("month")["load"], daily.resample("MS").sum())
    assert_allclose(loads("water_year", start_month=4)["load"], daily.resample("YS-APR").sum())
    assert_allclose(loads("year", months=[3])["load"], daily[DAYS.month == 3].resample("YS").sum())
    assert_allclose(loads("mean_year")["load"], daily.sum() / 8)


@pytest.mark.parametrize("window", [None, 2, "2004-07-15"])
def test_normalization_is_the_mean_over_the_flows_of_each_calendar_day(results, window):
    surface, found = results._surfaces[0], []
    calendar = np.where((DAYS.month == 2) & (DAYS.day == 29), 228, 100 * DAYS.month + DAYS.day)
    pool = {None: DAYS.year > 0, 2: DAYS.year <= 2005, "2004-07-15": DAYS < "2004-07-15"}[window]
    for day in np.flatnonzero((DAYS.year == 2002) & (DAYS.month == 2)):
        flows = FLOW[pool & (calendar == calendar[day])]
        values = surface.at(np.full(len(flows), surface.time[day]), np.log(flows))[2]
        found.append([86.4 * np.mean(values * flows), values.mean() / 28])
    table = results.flow_normalized(months=[2], flow_window=window)
    assert_allclose(table.loc[1, ["load", "concentration"]].astype(float), np.sum(found, axis=0))


def test_a_trend_between_spans_compares_their_means(results):
    years = results.flow_normalized(units="t").query("constituent == 'tp'").set_index("period")
    rate = years["load"] / years["days"] * 365.25
    row = results.trend((2001, 2003), (2007, 2008), units="t", draws=0).iloc[0]
    assert (row["start"], row["end"], row["units"]) == ("2001-2003", "2007-2008", "t/year")
    assert_allclose([row["before"], row["after"]], [rate.loc[:2003].mean(), rate.loc[2007:].mean()])
    assert row[["change_lower", "percent_upper", "prob_fall"]].isna().all()


def test_intervals_mirror_refits_of_the_bootstrap_samples(monkeypatch):
    rng, drawn = np.random.default_rng(1), []
    counts = [bootstrap.block_counts(DAYS.get_indexer(TP.index), 200, rng) for _ in range(3)]
    for count in counts:
        refit = sme.WRTDS(TP.repeat(count.astype(int)), FLOW).fit()
        drawn.append(said(lambda refit=refit: refit.trend(2002, 2007, draws=0))[0].iloc[0])
    drawn, found = pd.DataFrame(drawn), sme.WRTDS(TP, FLOW).fit()
    monkeypatch.setattr(bootstrap, "block_counts", Mock(side_effect=2 * counts))
    # The quartiles of three values are the lowest and the highest.
    row = found.trend(2002, 2007, alpha=0.5, draws=3).iloc[0]
    change = 2 * row["change"] - drawn["change"]
    percent = (100 + row["percent"]) ** 2 / (100 + drawn["percent"]) - 100
    assert_allclose([row["change_lower"], row["change_upper"]], [change.min(), change.max()])
    assert_allclose([row["percent_lower"], row["percent_upper"]], [percent.min(), percent.max()])
    assert row["prob_fall"] == ((change < 0).sum() + 0.5) / 4
    year = found.flow_normalized(alpha=0.5, draws=3).iloc[1]
    loads = year["load"] * row["before"] / drawn["before"]
    assert_allclose(list(year[["lower", "upper", "se"]]), [loads.min(), loads.max(), loads.std()])


def test_a_seed_repeats_also_after_pickling(results):
    options = {"draws": 5, "alpha": 0.5, "months": [4, 5]}
    first, copy = results.trend(2001, 2008, **options), pickle.loads(pickle.dumps(results))
    assert_frame_equal(copy.trend(2001, 2008, **options), first)
    other = results.trend(2001, 2008, rng=1, **options)
    assert (
        other["change"].equals(first["change"])
        and (other["change_lower"] != first["change_lower"]).all()
    )
    model = pickle.loads(pickle.dumps(sme.WRTDS(SAMPLES, FLOW)))
    assert_frame_equal(model.fit().loads(kalman=True), results.loads(kalman=True))


def test_the_summary_and_the_tables_record_the_settings():
    found = sme.WRTDS(TP, FLOW, 5, min_detected=40, edge_adjust=False).fit()
    text = " ".join(str(found.summary()).split())
    for words in ("window_years: 5", "window_flow: 2", "min_detected: 40", "edge_adjust: False"):
        assert words in text
    assert f"{found.load_bias().item():.1f}" in text
    assert set(found.loads()["variant"]) == {"window_years=5, min_detected=40, edge_adjust=False"}


# Input rules


def test_dry_days_carry_no_load_and_a_dry_season_has_no_concentration():
    flow = FLOW.mask(DAYS.month == 8, 0)
    found = sme.WRTDS(TP, flow).fit()
    dry = found.daily(kalman=True).query("flow == 0")
    assert (dry["load"] == 0).all() and dry["concentration"].notna().equals(dry["sampled"])
    assert (found.loads(months=[8])["load"] == 0).all()
    months = found.flow_normalized("month", months=[7, 8], alpha=0.5, draws=3)
    july, august = months.iloc[0], months.iloc[1]
    assert july["lower"] > 0 and july["concentration_lower"] > 0
    assert august["load"] == august["upper"] == 0 and np.isnan(august["concentration"])
    assert found.trend(2001, 2008, months=[8])[["percent", "prob_fall"]].isna().all(axis=None)


def test_dry_days_do_not_dilute_the_normalized_concentration():
    flow = FLOW.where(FLOW.gt(FLOW.quantile(0.2)), 0)
    table = exact(2 * np.exp(1e-6 * YEARS), flow).flow_normalized()
    assert_allclose(table["concentration"], 2, rtol=1e-4)
    assert_allclose(table["load"].mean(), 2 * 86.4 * flow.sum() / 8, rtol=1e-3)


def test_a_long_gap_leaves_its_year_incomplete():
    flow = FLOW.drop(FLOW["2003-03":"2003-05"].index)
    found, notices = said(lambda: sme.WRTDS(TP, flow).fit())
    assert "samples_without_flow" in notices
    loads = found.loads(kalman=True).set_index("period")
    assert list(loads.index[~loads["complete"]]) == [2003] and loads.loc[2003, "days"] == 273
    assert loads["load"].notna().all() and found.flow_normalized()["load"].notna().all()
    april = found.loads("month").set_index("period").loc["2003-04"]
    assert np.isnan(april["load"]) and april["reason"]
    assert found.daily()["load"].isna().sum() == 92
    assert "flow_gaps" in set(found.notices()["code"])


def test_a_gauge_that_is_shut_in_winter_is_normalized_in_the_other_months():
    found, _ = said(lambda: sme.WRTDS(TP, FLOW[DAYS.month > 2]).fit())
    with pytest.raises(sme.InputError, match="January to February"):
        found.flow_normalized()
    assert found.flow_normalized(months=range(3, 13))["load"].notna().all()


def test_timed_flow_counts_by_the_day_and_composites_as_grabs():
    flow, tp = stream(years=3)
    grabs = tp[12::170]
    timed = sme.WRTDS(grabs, flow).fit().daily(kalman=True)
    by_day = sme.WRTDS(grabs, flow.resample("D").mean()).fit().daily(kalman=True)
    assert_allclose(timed[["flow", "load"]], by_day[["flow", "load"]], rtol=1e-6)
    found, notices = said(lambda: sme.WRTDS(composites(flow, tp, "flow"), flow).fit())
    assert set(notices) == {"composites_as_grabs"} <= set(found.notices()["code"])
    truth = (3.6 * flow * tp).groupby(flow.index.year).sum()
    assert_allclose(found.loads()["load"], truth, rtol=0.1)


@pytest.mark.parametrize(
    "samples, options, words",
    [
        (TP[:30], {}, "tp has 30, and needs more than min_samples=100"),
        (TP[:100], {}, "min_samples=100"),
        (TP.astype(object).mask(TP.lt(TP.quantile(0.7)), "<0.3"), {}, "min_detected=50"),
        (SAMPLES.assign(tn=SAMPLES["tn"][:20]), {}, "tn has 20"),
        (0 * TP + 1, {}, "constant"),
        (TP.mask(TP.eq(TP.min()), 0), {}, "nonpositive"),
        (TP, {"window_years": 0}, "window_years"),
        (TP, {"window_flow": np.nan}, "window_flow"),
        (TP, {"window_season": "wide"}, "window_season"),
        (TP, {"min_samples": 3}, "min_samples"),
        (TP, {"min_detected": 20.5}, "min_detected"),
        (TP, {"edge_adjust": "no"}, "edge_adjust"),
    ],
)
def test_bad_input_names_its_cause(samples, options, words):
    with pytest.raises(sme.InputError, match=words):
        sme.WRTDS(samples, FLOW, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"period": "month"},
        {"units": "stone"},
        {"alpha": 5},
        {"draws": -1},
        {"rng": "seed"},
        {"months": [13]},
        {"flow_window": -1},
        {"flow_window": 1.5},
        {"flow_window": "2001-03-01"},
        {"block_days": 0},
        {"block_days": 2000},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(results, options):
    with pytest.raises(sme.InputError, match=next(iter(options))):
        results.trend(2001, 2008, **options)


# Warnings. Any that a test does not expect is an error.


def test_years_far_from_the_samples_are_named():
    found = sme.WRTDS(TP.drop(TP["2003-07":"2006-06"].index), FLOW, min_samples=60).fit()
    table, notices = said(lambda: found.loads(details=True))
    assert notices["far_from_samples"].periods == (2004, 2005)
    assert list(table["period"][table["caution"] != ""]) == [2004, 2005]
    assert "far_from_samples" in said(lambda: found.trend(2001, 2005, draws=0))[1]
    found.trend(2001, 2008, draws=0)


def test_a_short_record_is_not_carried_into_the_next_years_in_silence():
    falling = (RIVER.concentration["tp"] * np.exp(-3 * YEARS))["2004"]
    notices = said(sme.WRTDS(falling, FLOW).fit().loads)[1]
    assert notices["far_from_samples"].periods == (2001, 2002, 2003, 2005, 2006, 2007, 2008)
    assert notices["below_samples"].periods == (2005, 2006, 2007, 2008)
    assert notices["above_samples"].periods == (2001, 2002, 2003)


def test_a_flood_far_beyond_the_samples_is_named():
    flow = FLOW.copy()
    flow[DAYS.difference(TP.index)[1000]] = 100 * FLOW.max()
    found = sme.WRTDS(TP, flow).fit()
    table, notices = said(lambda: found.loads(details=True))
    assert notices["beyond_sampled_flow"].periods == notices["above_samples"].periods == (2003,)
    assert table["extrapolated"][2] > 0.9
    assert "beyond_sampled_flow" in said(found.flow_normalized)[1]


def test_absurd_concentrations_at_low_flow_are_named_though_the_loads_hold():
    flow, day = FLOW.copy(), DAYS.difference(TP.index)[1000:1010]
    flow[day] = 1e-5
    found = exact(1 / FLOW, flow)
    found.loads()
    assert said(found.daily)[1]["above_samples"].periods == tuple(day)
    assert "above_samples" in said(found.flow_normalized)[1]


@pytest.mark.parametrize("factor, codes", [(1e3, {"outlier", "load_bias"}), (1e-3, {"outlier"})])
def test_a_sample_in_the_wrong_unit_is_named(factor, codes):
    wrong = TP.copy()
    wrong.iloc[60] *= factor
    notices = said(sme.WRTDS(wrong, FLOW).fit().loads)[1]
    assert codes <= set(notices) and notices["outlier"].periods == (TP.index[60],)


def test_an_unsampled_season_is_named():
    found = sme.WRTDS(TP[TP.index.month > 4], FLOW, min_samples=60).fit()
    assert said(found.loads)[1]["unsampled_season"].periods == (1, 2, 3, 4)
    found.loads(months=[6, 7])


def test_what_rests_on_an_unsolved_regression_is_empty_and_explained():
    """In the first years, every value is at the limit or below it."""
    early = TP.index.year < 2005
    samples = TP.astype(object).mask(early, np.where(TP.lt(TP.median()), "<0.1", "0.1"))
    found = sme.WRTDS(samples, FLOW, 1, min_samples=20, min_detected=10).fit()
    for call in (found.loads, lambda: found.loads(kalman=True), found.flow_normalized):
        table, notices = said(call)
        empty = table["load"].isna()
        assert empty[0] and not empty[7]
        assert notices["regression_unsolved"].periods == tuple(table["period"][empty])
    assert (said(found.loads)[0]["reason"] != "").equals(said(found.loads)[0]["load"].isna())
    assert said(lambda: found.trend(2001, 2008, draws=3))[0]["prob_fall"].isna().all()
    assert "regression_unsolved" in set(found.notices()["code"])
    with pytest.raises(sme.InputError, match="No regression"):
        sme.WRTDS(RIVER.concentration["tp"]["2002-06-01":"2002-06-04"].repeat(30), FLOW).fit()


@pytest.mark.parametrize("failing, bounded", [(1, True), (3, False)])
def test_bootstrap_samples_that_fail_are_counted(results, monkeypatch, failing, bounded):
    counts = [30.0 * (np.arange(144) < 4)] * failing + [np.ones(144)] * (4 - failing)
    monkeypatch.setattr(bootstrap, "block_counts", Mock(side_effect=2 * counts))
    table, notices = said(lambda: results.trend(2001, 2008, alpha=0.5, draws=4))
    assert set(notices) == {"refits_left_out"} and table["change"].notna().all()
    assert (table["change_lower"].notna() == bounded).all()


def test_bootstrap_samples_that_run_away_are_named():
    found = sme.WRTDS(TP, FLOW, 0.5, 0.3, 0.1, 12, 12, False).fit()
    assert "wide_interval" in said(lambda: found.trend(2001, 2008, alpha=0.2, draws=9))[1]


def test_options_without_their_effect_are_named(results):
    assert set(said(lambda: results.trend(2001, 2008, draws=2))[1]) == {"few_draws"}
    table, notices = said(lambda: results.flow_normalized(flow_window=4))
    assert set(notices) == {"window_spans_record"}
    assert_frame_equal(table, results.flow_normalized())


# Plots


def test_the_trend_plot_shows_the_tables(results):
    ax = plt.subplots()[1]
    assert results.plot_trend("tn", ax, units="t", kalman=True, alpha=0.5, draws=3) is ax
    points, line = ax.lines
    assert_allclose(points.get_ydata(), results.loads(units="t", kalman=True)["load"][8:])
    assert_allclose(line.get_ydata(), results.flow_normalized(units="t")["load"][8:])
    assert len(ax.collections) == 1 and ax.get_ylabel() == "Load (t)"
    tp, _ = results.plot_trend(quantity="concentration")
    means = results.daily()["concentration"][: len(DAYS)].groupby(DAYS.year).mean()
    assert_allclose(tp.lines[0].get_ydata(), means)


def test_the_contour_plot_shows_the_surface(results):
    ax = results.plot_contours("tp", years=(2003, 2004), flows=(2, 20), levels=[0.1, 0.2, 0.3])
    assert_allclose([*ax.get_xlim(), *ax.get_ylim()], [2003, 2005, 2, 20])
    assert list(ax.collections[0].levels) == [0.1, 0.2, 0.3] and ax.get_yscale() == "log"
    low, high = (line.get_ydata() for line in results.plot_contours()[1].lines)
    assert_allclose([FLOW.lt(low).mean(), FLOW.gt(high).mean()], 0.05, atol=0.025)
    for name, value in {"years": (1990, 1995), "flows": (5, 5), "levels": [2, 1]}.items():
        with pytest.raises(sme.InputError, match=name):
            results.plot_contours(**{name: value})
