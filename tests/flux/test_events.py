"""Events that the samples confirm, samples that lose weight, and heavy tails."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_envmodels as sme
from sm_envmodels.base.notices import WarningLog, with_code

RIVER = sme.datasets.simulate_river(years=8, trend=0, rng=5)
FLOW, MONTHLY = RIVER.flow, RIVER.flow.index[14::30]


def loads(samples):
    with WarningLog() as log:
        results = sme.FluxModel(samples.rename("x"), FLOW).fit()
        return results.loads(draws=300).set_index("period"), log.messages, results


def with_event(factor, first, last, name="tn"):
    daily = RIVER.concentration[name].copy()
    daily[first:last] *= factor
    return daily, (86.4 * daily * FLOW).groupby(FLOW.index.year).sum()


@pytest.mark.parametrize("factor", [5, 20, 0.15])
def test_samples_that_agree_count_and_are_named(factor):
    daily, truth = with_event(factor, "2004-02", "2004-04")
    table, said, results = loads(daily[MONTHLY])
    assert table["lower"][2004] < truth[2004] < table["upper"][2004]
    (event,), inside = with_code(said, "event"), daily[MONTHLY]["2004-02":"2004-04"].index
    assert event.periods == (inside[0], inside[-1]) and not with_code(said, "outlier")
    with pytest.warns(ModelWarning, match="left out of trends"):
        assert abs(results.trend(2002, 2004, draws=2)["percent"][0]) < 10


def test_an_event_leaves_the_other_years_alone():
    days = MONTHLY.union(pd.date_range("2004-03-01", "2004-04-30", freq="4D"))
    table, truth = with_event(10, "2004-03", "2004-04", "tp")
    spilled, steady = loads(table[days])[0], loads(RIVER.concentration["tp"][days])[0]
    assert_allclose(spilled["load"].drop(2004), steady["load"].drop(2004), rtol=0.05)
    assert spilled["load"][2004] == pytest.approx(truth[2004], rel=0.2)


def test_two_samples_in_the_wrong_unit_are_no_event():
    samples = RIVER.concentration["tn"][MONTHLY]
    samples.iloc[40:42] *= 1000
    table, said, _ = loads(samples)
    assert [notice.code for notice in said] == ["outlier"] and len(said[0].periods) == 2
    without = loads(samples.drop(samples.index[40:42]))[0]
    assert_allclose(table["load"].drop(2004), without["load"].drop(2004), rtol=0.01)


def test_an_outlier_is_as_far_from_what_its_message_expects_as_the_rule_says():
    samples = RIVER.concentration["tn"][MONTHLY]
    samples.iloc[[10, 70]] *= [12, 300]
    component = loads(samples)[2].model._components[0]
    found = component.observations.outliers
    assert np.flatnonzero(found).tolist() == [10, 70]
    assert_allclose(samples[found] / component.contradicted[found], [12, 300], rtol=0.35)


def test_less_weight_that_moves_a_load_is_a_warning():
    samples = RIVER.concentration["tn"][MONTHLY]
    samples.iloc[40] *= 5
    with WarningLog() as log:
        sme.FluxModel(samples, FLOW).fit().loads("month", draws=20)
    (notice,) = with_code(log.messages, "rests_on_downweighting")
    assert samples.index[40].to_period("M") in notice.periods and {
        each.year for each in notice.periods
    } <= {2003, 2004}


def test_rare_peaks_lengthen_the_upper_tail_and_are_named():
    rng, level = np.random.default_rng(0), FLOW / FLOW.median()
    peaks = 1 + rng.pareto(1.6, len(FLOW)) * 2
    daily = 10 * level**1.2 * peaks
    table, said, _ = loads(daily[MONTHLY])
    truth = (86.4 * daily * FLOW).groupby(FLOW.index.year).sum()
    assert truth.between(table["lower"], table["upper"]).mean() > 0.85
    assert "were sampled" in with_code(said, "few_floods_sampled")[0]
    assert not loads(RIVER.concentration["tp"][MONTHLY])[1]


def test_a_run_that_ends_the_samples_is_taken_to_last():
    daily, _ = with_event(0.25, "2008-05", "2008-12")
    _, said, results = loads(daily[MONTHLY])
    assert "lasting change" in with_code(said, "event")[0]
    with pytest.warns(ModelWarning, match="breaks="):
        row = results.trend(2002, 2008, months=[7, 8, 9], draws=128).iloc[1]
    assert row["percent_lower"] < -75 < row["percent_upper"] < -60
    later = np.exp(results.forecast(flow=FLOW["2002"].to_numpy())).mean()
    assert later == pytest.approx(0.25 * RIVER.concentration["tn"]["2002"].mean(), rel=0.3)


def test_a_run_that_returns_every_year_is_a_change_of_its_season():
    days = FLOW.index
    daily = RIVER.concentration["tn"] * np.where(days.month.isin([7, 8]) & (days.year > 2005), 3, 1)
    _, said, results = loads(daily[::7])
    row = results.trend(2001, 2008, months=[7, 8], draws=128).iloc[1]
    assert not with_code(said, "event") and row["percent"] == pytest.approx(200, rel=0.3)


def test_a_spill_of_a_hundredfold_counts_too():
    daily, truth = with_event(100, "2004-02", "2004-04")
    table, said, _ = loads(daily[::7])
    assert table["lower"][2004] < truth[2004] < table["upper"][2004] and with_code(said, "event")
