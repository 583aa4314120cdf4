"""Known changes, laid on simulated rivers: the trend follows them, and only them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme

RIVER = sme.datasets.simulate_river(years=16, samples_per_year=14, trend=0, rng=7)
FLOW, DAYS = RIVER.flow, RIVER.flow.index
TIME = np.linspace(0, 1, len(DAYS))


def fitted(factor, name="tp", **options):
    samples = (RIVER.samples[name] * pd.Series(factor, DAYS)).dropna().rename(name)
    return sme.FluxModel(samples, FLOW, **options).fit()


def logs(results, start=2001, end=2016, **options):
    """Estimate and bounds of the change in log concentration."""
    row = results.trend(start, end, draws=256, **options).iloc[1]
    return np.log1p(row[["percent", "percent_lower", "percent_upper"]].to_numpy(float) / 100)


@pytest.fixture(scope="module")
def summers():
    return fitted(np.where(DAYS.month.isin([6, 7, 8, 9]), 0.25**TIME, 1))


def test_a_change_in_one_season_is_found_there_and_nowhere_else(summers):
    truth = np.log(0.25) * 15 / 16
    estimate, lower, upper = logs(summers, months=[6, 7, 8, 9])
    assert lower < truth < upper and estimate == pytest.approx(truth, rel=0.25)
    estimate, lower, upper = logs(summers, 2002, months=[12, 1, 2, 3])
    assert lower < 0 < upper and abs(estimate) < 0.2


def test_the_breakdown_names_that_season_and_no_other(summers):
    table = summers.trend_breakdown(draws=256).set_index(["by", "group"])
    # The first and last sample of a season can lie a month inside it.
    (first, last), _ = table.loc["season"].index.str.split(" to ")
    assert first in ("June", "July") and last in ("August", "September")
    july = summers.trend(2001, 2016, months=[7], draws=2)["percent"][1]
    assert table.loc[("month", "July"), "percent"] == pytest.approx(july, abs=0.1)
    assert "season" not in set(fitted(0.5**TIME).trend_breakdown(draws=256)["by"])
    months, flows = summers.plot_trend_breakdown(draws=64)
    assert_allclose(months.lines[0].get_ydata(), table.loc["month", "percent"])
    assert len(flows.lines[0].get_ydata()) == 5


def test_a_change_at_low_flow_shows_there():
    table = fitted(0.2 ** (TIME * (1 - FLOW.rank(pct=True))), "tn").trend_breakdown(draws=64)
    by_flow = table[table["by"] == "flow"].set_index("group")["percent"]
    assert by_flow["low"] < -65 and by_flow["high"] > -35


@pytest.mark.parametrize(
    ("path", "end"),
    [
        (-3.4 * TIME, 2016),
        (1.8 * np.sin(np.pi * TIME), 2008),
        (-1.5 * np.clip((TIME - 0.55) * 8, 0, 1), 2014),
    ],
    ids=["thirtyfold fall", "hump", "unannounced drop"],
)
def test_large_changes_are_found_in_full(path, end):
    by_year = pd.Series(np.exp(path), DAYS).groupby(DAYS.year).mean()
    truth, (estimate, lower, upper) = (
        np.log(by_year[end] / by_year[2001]),
        logs(fitted(np.exp(path)), end=end),
    )
    assert lower < truth < upper and estimate == pytest.approx(truth, rel=0.12)


def test_storms_and_scatter_fall_with_the_river():
    factor = 0.05**TIME
    table = fitted(factor).loads(draws=200)
    truth = (RIVER.load["tp"] * factor).resample("YS").sum().to_numpy()
    assert np.abs(table["load"] / truth - 1).mean() < 0.1
    assert table["cv"][-4:].mean() < 1.5 * table["cv"][:4].mean()


def test_flow_from_long_before_the_samples_leaves_the_trend_alone():
    samples = (RIVER.samples["tp"] * pd.Series(0.6**TIME, DAYS))["2009":].dropna().rename("tp")
    earlier = [FLOW.shift(-i * len(FLOW), "D") * 0.5**i for i in (3, 2, 1)]
    short, long = (
        sme.FluxModel(samples, q).fit() for q in (FLOW["2007":], pd.concat([*earlier, FLOW]))
    )
    assert_allclose(long.model.start_params, short.model.start_params, rtol=0.25, atol=0.02)
    assert_allclose(long.loads(draws=2)["load"][-8:], short.loads(draws=2)["load"][-8:], rtol=0.01)
    one, other = (logs(each, 2009, flow_window=None)[0] for each in (short, long))
    assert one == pytest.approx(other, abs=0.05)


@pytest.mark.slow
def test_a_good_sensor_makes_no_false_trends():
    false = []
    for seed in range(8):
        river = sme.datasets.simulate_river(8, 12, trend=0, rng=seed)
        sensor = river.concentration["tp"] * np.random.default_rng(seed).lognormal(0, 0.05, 2922)
        results = sme.FluxModel(river.samples["tp"], river.flow, sensor=sensor, breaks="2005").fit()
        for table in (results.trend(2001, 2008, draws=128), results.steps(draws=128)):
            false += list((table["percent_lower"] > 0) | (table["percent_upper"] < 0))
    assert np.mean(false) <= 0.1


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["adaptive", "random_walk"])
def test_a_change_of_method_is_no_change_of_the_river(spec):
    reading = np.where(DAYS.year >= 2009, 0.5, 1)
    results = fitted(reading, "tn", spec=spec, method_changes="2009-01-01")
    _, lower, upper = logs(results)
    plain = logs(fitted(np.ones(len(DAYS)), "tn", spec=spec))
    assert lower < 0 < upper and upper - lower > plain[2] - plain[1]
    steps = results.steps(draws=256)
    assert set(steps["cause"]) == {"method"}
    assert ((steps["percent_lower"] < -50) & (steps["percent_upper"] > -50)).all()
    table, truth = results.loads(draws=256), 0.5 * RIVER.load["tn"].resample("YS").sum().to_numpy()
    assert ((table["lower"] < truth) & (truth < table["upper"])).mean() > 0.85
    assert table["cv"][:8].mean() > table["cv"][8:].mean()
    days = results.daily().query("sampled and date < '2009'")
    assert_allclose(days["concentration"], 0.5 * RIVER.samples["tn"][:"2008"], rtol=0.2)
    shown = results.plot_fit(end=2008).lines[1].get_ydata()
    assert_allclose(shown, days["concentration"])
    assert "latest method" in " ".join(str(results.summary()).split())


def test_a_break_and_a_change_of_method_are_told_apart():
    factor = np.where(DAYS.year >= 2006, 0.4, 1) * np.where(DAYS.year >= 2012, 1.5, 1)
    results = fitted(factor, "tn", breaks="2006", method_changes="2012")
    steps = results.steps(draws=256).query("quantity == 'load'")
    assert steps["cause"].tolist() == ["river", "method"]
    assert ((steps["percent_lower"] < [-60, 50]) & (steps["percent_upper"] > [-60, 50])).all()
    assert logs(results)[0] == pytest.approx(np.log(0.4), abs=0.2)
    with pytest.raises(sme.InputError, match="cannot tell the river's step from the method's"):
        fitted(factor, breaks="2006", method_changes="2006")
