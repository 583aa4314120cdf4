"""Seasonal Kendall against pymannkendall, against brute force, and on simulated records."""

import runpy
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import sm_envmodels as sme
from sm_envmodels.base.notices import WarningLog
from sm_envmodels.conventional.kendall_scores import Pairs

MONTHS = pd.date_range("2001-01-01", "2012-12-01", freq="MS") + pd.Timedelta(days=14)
TIME = np.arange(len(MONTHS)) / 12
SEEDS = st.integers(0, 10**6)
SCRIPT = runpy.run_path(Path(__file__).parents[2] / "examples/benchmarks/kendall_errors.py")


def monthly(seed, percent=-2.0):
    noise = np.random.default_rng(seed).normal(0, 0.4, len(TIME))
    logs = percent / 100 * TIME + 0.4 * np.sin(2 * np.pi * TIME) + noise
    return pd.Series(3 * np.exp(logs), MONTHS, name="tp")


def censored(values, limits):
    limits = np.broadcast_to(limits, len(values))
    return values.astype(object).where(values >= limits, [f"<{limit}" for limit in limits])


def row(*args, **options):
    return sme.seasonal_kendall(*args, **options).iloc[0]


@pytest.mark.slow
@given(SEEDS, st.sampled_from([1, 6]), st.sampled_from([0, 0.2]))
def test_it_equals_pymannkendall_with_ties_and_gaps(seed, digits, missing):
    mk = pytest.importorskip("pymannkendall")
    values = monthly(seed).round(digits).mask(np.random.default_rng(seed).random(144) < missing)
    ours, theirs = row(values, serial=False), mk.seasonal_test(values.to_numpy())
    expected = [theirs.s, theirs.var_s, theirs.Tau, theirs.p, theirs.slope]
    assert_allclose(ours[["s", "var_s", "tau", "pvalue", "slope"]].tolist(), expected, atol=1e-12)
    logs = mk.seasonal_sens_slope(np.log(values.to_numpy())).slope
    assert ours["percent"] == pytest.approx(100 * np.expm1(logs))
    if not missing:
        assert row(values)["var_s"] == pytest.approx(mk.correlated_seasonal_test(values).var_s)


def test_the_variance_is_that_of_shuffled_years_with_gaps_and_limits():
    upper = np.array([[1, 4, np.nan, 2, 2], [3, 3, 5, 1, 6], [np.nan, 2, 7, 4, 1]], float)
    lower = np.where([[0, 1, 0, 0, 0], [1, 0, 0, 1, 0], [0, 0, 0, 1, 0]], -np.inf, upper)

    def scores(order):
        pairs = list(combinations(order, 2))
        return sum((lower[:, b] > upper[:, a]) * 1 - (upper[:, b] < lower[:, a]) for a, b in pairs)

    every, pairs = (
        np.array([*map(scores, permutations(range(5)))]),
        Pairs.of(lower, upper, TIME[:5]),
    )
    assert pairs.signs().sum() == every[0].sum()
    assert pairs.variance(serial=True) == pytest.approx(every.sum(axis=1).var())
    assert pairs.variance(serial=False) == pytest.approx(every.var(axis=0).sum())


@pytest.mark.parametrize("serial", [False, True])
def test_the_interval_holds_the_slopes_that_are_not_rejected(serial):
    values = monthly(1) + 5
    found = row(values, serial=serial, alpha=0.1)
    for end, outward in (("lower", -1e-9), ("upper", 1e-9)):
        outside, inside = (values - (found[end] + k * outward) * TIME for k in (1, -1))
        assert row(outside, serial=serial)["pvalue"] < 0.1 <= row(inside, serial=serial)["pvalue"]


def test_one_season_gives_scipys_slope_and_interval():
    values = pd.Series(monthly(2).to_numpy()[:30], pd.date_range("1990", periods=30, freq="YS"))
    ours, theirs = row(values, seasons=1), stats.theilslopes(values)
    assert ours["slope"] == pytest.approx(theirs.slope)
    assert_allclose(ours[["lower", "upper"]].tolist(), theirs[2:], atol=0.003)


@pytest.mark.slow
@given(SEEDS, st.floats(1, 3), st.floats(0.5, 3))
def test_reversing_time_mirrors_the_result_and_the_test_agrees_with_its_interval(seed, early, late):
    cells = censored(monthly(seed).round(1), np.where(TIME < 6, round(early, 1), round(late, 1)))
    with WarningLog():
        ours, back = row(cells), row(cells.set_axis(MONTHS[::-1]))
    assert_allclose(
        ours[["slope", "lower", "tau", "pvalue"]].tolist(),
        [-back["slope"], -back["upper"], -back["tau"], back["pvalue"]],
        atol=1e-9,
    )
    for lower, upper in (ours[["lower", "upper"]], ours[["percent_lower", "percent_upper"]]):
        assert lower * upper >= 0 if ours["pvalue"] < 0.05 else lower <= 0 <= upper


def test_a_pair_is_compared_as_if_both_had_the_higher_limit():
    values, limits = monthly(3).round(1), np.repeat([3.0, 2.0, 1.5], 48)
    score = 0
    for a, b in combinations(range(144), 2):
        if (b - a) % 12 == 0:
            pair = values.to_numpy()[[a, b]]
            score += np.sign(np.diff(np.where(pair < limits[[a, b]].max(), 0, pair))).item()
    assert row(censored(values, limits))["s"] == score


@pytest.mark.slow
@given(SEEDS, st.sampled_from([2, 3, 4]), st.booleans())
def test_a_limit_favours_neither_direction_with_several_samples_a_season(seed, each, above):
    """Six seasons have the true values of the other six in reversed years, so the scores cancel."""
    dates = pd.DatetimeIndex([d + pd.Timedelta(days=k) for d in MONTHS[:48] for k in range(each)])
    first, second = np.random.default_rng(seed).lognormal(1, 0.5, (2, 6 * each)).round(1) + 0.1
    values = pd.Series(np.r_[first, second, first, second, second, first, second, first], dates)
    limits = np.where(dates.year < 2003, 3.0, 2.0)
    over = values.astype(object).where(values <= limits + 1, [f">{k + 1}" for k in limits])
    with WarningLog():
        assert row(over if above else censored(values, limits))["s"] == 0


def test_a_falling_limit_makes_no_trend():
    same = pd.Series(np.tile(np.linspace(1, 8, 12), 12), MONTHS) + np.tile([0, 0.1, 0], 4).repeat(
        12
    )
    limits = np.where(TIME < 6, 6, 0.5)
    found = row(censored(same, limits))
    assert (found["s"], found["slope"], found["percent"]) == (0, 0, 0)
    assert row(same.where(same >= limits, limits), serial=False)["pvalue"] < 0.01


@pytest.mark.parametrize("seed", [3, 4])
def test_the_interval_allows_for_whatever_the_limits_hide_unless_the_test_settles_the_sign(seed):
    values = monthly(seed, 0)
    found, hidden = row(censored(values, 2.5), serial=False), values < 2.5
    for guess in (values, 0.01 + TIME / 5, 2.4 - TIME / 5):
        slope = row(values.mask(hidden, guess), serial=False)["slope"]
        excluded = found["pvalue"] < 0.05 and slope * found["tau"] < 0
        assert (found["lower"] < slope < found["upper"]) != excluded
    with pytest.warns(sme.DataWarning, match="only bounds"):
        mostly = row(censored(values, 4.5))
    assert np.isnan(mostly["slope"]) and mostly["lower"] < -0.1 and mostly["upper"] > 0.1


def test_a_seasons_samples_become_their_median_or_the_middle_one():
    values, columns = monthly(5), ["slope", "lower", "upper", "pvalue"]
    early, late = values.shift(-9, freq="D") * 0.1, values.shift(9, freq="D") * (2 + TIME)
    assert_allclose(*(row(s)[columns].tolist() for s in (pd.concat([early, values, late]), values)))
    more = pd.concat([values, late["2007":]])
    assert row(more, within="middle")[columns].tolist() == row(values)[columns].tolist()
    with pytest.warns(sme.DataWarning, match="more samples in a season"):
        sme.seasonal_kendall(more)


def test_water_years_seasons_and_a_span():
    values, columns = monthly(6), ["slope", "lower", "upper", "s", "var_s", "n"]
    found = row(values, seasons=3, period="water_year", years=(2003, 2010))
    moved = values["2002-10":"2010-09"].shift(1, freq=pd.DateOffset(months=3))
    assert found[columns].tolist() == row(moved, seasons=3)[columns].tolist()
    assert found[["n", "years", "first_year", "last_year", "seasons"]].tolist() == [
        96,
        8,
        2003,
        2010,
        3,
    ]


def test_monthly_periods_need_no_day():
    assert row(monthly(7).to_period("M")).equals(row(monthly(7)))


def test_a_composite_counts_at_its_middle():
    values, days = monthly(7), pd.Timedelta(days=20)
    bottles = pd.DataFrame({"tp": values, "end": MONTHS + days, "weighting": "time"})
    bottles.index -= days
    assert row(bottles).equals(row(values))
    bottles.iloc[-1, 1] = pd.NaT
    with pytest.warns(sme.DataWarning, match="both grab samples and composites"):
        sme.seasonal_kendall(bottles)


@pytest.mark.parametrize("limit", [0, 2])
def test_adjustment_takes_away_the_trend_of_flow_and_leaves_the_rivers(limit):
    days = pd.date_range("2001", "2013")
    logs = np.random.default_rng(0).normal(0, 0.6, len(days)) + np.linspace(-1, 1, len(days))
    flow = pd.Series(np.exp(logs), days)
    cells = censored(monthly(8, -7) * flow[MONTHS] ** 0.7, limit)
    assert row(cells)["percent_lower"] > 0
    found = row(cells.rename("tp"), flow)
    assert found["percent_lower"] < 100 * np.expm1(-0.07) < found["percent_upper"] < 0
    flow[MONTHS[5]] = 0
    with pytest.warns(sme.DataWarning, match="1 sample .* at zero flow"):
        assert row(cells, flow)["n"] == 143


def test_a_constituent_that_cannot_be_tested_does_not_stop_the_others():
    samples = pd.DataFrame(
        {"tp": monthly(9), "lead": "<0.1", "tn": monthly(9)[:24], "zinc": np.nan}
    )
    with WarningLog() as log:
        table = sme.seasonal_kendall(samples)
    assert [(n.code, n.constituent) for n in log.messages] == [
        ("no_trend", k) for k in [*samples][1:]
    ]
    assert (
        table["pvalue"].isna().tolist() == (table["reason"] != "").tolist() == [False, *[True] * 3]
    )
    assert [*table][:6] == ["constituent", "slope", "lower", "upper", "tau", "pvalue"]


def test_three_years_give_no_bounds_and_a_warning():
    with pytest.warns(sme.DataWarning, match="only 3 years"):
        assert row(monthly(0)[:36])[["lower", "upper"]].tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seasons": 5}, "seasons must be"),
        ({"years": 2005}, "years must be"),
        ({"years": (2010, 2005)}, "years must be"),
        ({"years": (1980, 1990)}, "three different years from 1980 to 1990"),
        ({"within": "mean"}, "within must be"),
        ({"alpha": 5}, "alpha must"),
        ({"flow": pd.Series(1.0, pd.date_range("2001", "2013"))}, "flow is constant"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(sme.InputError, match=words):
        sme.seasonal_kendall(monthly(0), **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["Correlation 0.5", "Trend in flow and falling limit, adjusted"])
def test_false_trends_are_rare(case):
    rng = np.random.default_rng(0)
    with WarningLog():
        found = [SCRIPT["tested"](rng, *SCRIPT["CASES"][case])["pvalue"] for _ in range(100)]
    assert np.mean(np.array(found) < 0.05) <= 0.11


def test_flow_adjustment_takes_a_stream_with_a_steady_base_flow():
    rng, days = np.random.default_rng(0), pd.date_range("2001", "2012-12-31", unit="us")
    storms = rng.exponential(2, len(days)) * (rng.random(len(days)) < 0.3)
    flow = pd.Series(0.2 + 1e-6 * rng.random(len(days)) + storms, days)
    daily = flow**0.6 * 1.05 ** (np.arange(len(days)) / 365.25) * rng.lognormal(0, 0.1, len(days))
    assert sme.seasonal_kendall(daily[::15], flow)["percent"][0] == pytest.approx(5, abs=0.5)
