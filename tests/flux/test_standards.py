"""Standards, scenarios and sums of sites, against simulated rivers that are known on every day."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ModelWarning

import sm_envmodels as sme

RIVER = sme.datasets.simulate_river(years=8, samples_per_year=18, rng=11)
FLOW, TP = RIVER.flow, RIVER.concentration["tp"]
LIMIT, YEARS = TP.quantile(0.85), TP.index.year


@pytest.fixture(scope="module")
def results():
    return sme.FluxModel(RIVER.samples["tp"], FLOW).fit()


@pytest.fixture(scope="module")
def known():
    return sme.FluxModel(TP["2001"], FLOW["2001"]).fit()


def covered(table, truth, lower="lower", upper="upper"):
    return ((table[lower] <= np.asarray(truth)) & (np.asarray(truth) <= table[upper])).mean()


def test_a_record_sampled_every_day_gives_the_plain_statistics(known):
    days, summer = TP["2001"], [6, 7, 8]
    limit = days.iloc[100]
    assert known.exceedance(limit, draws=4)["share"][0] == (days > limit).mean()
    assert known.exceedance(limit, draws=4, below=True)["share"][0] == (days < limit).mean()
    for statistic, truth in (
        ("mean", days.mean()),
        ("median", days.median()),
        (0.9, days.quantile(0.9)),
    ):
        row = known.concentrations("year", statistic, draws=4).iloc[0]
        assert_allclose(row[["concentration", "lower", "upper"]].to_numpy(float), truth, rtol=1e-5)
    season = known.concentrations(statistic="geometric_mean", months=summer, draws=4)
    assert_allclose(season["concentration"], np.exp(np.log(days["2001-06":"2001-08"]).mean()), 1e-5)


def test_load_duration_of_that_record(known):
    flow, days = FLOW["2001"], TP["2001"]
    wet, table = flow > flow.quantile(0.9), known.load_duration(0.1, "t", draws=4)
    high = table.set_index("flow_class").loc["high"]
    load, allowed = 0.0864 * (flow * days)[wet].mean(), 0.00864 * flow[wet].mean()
    assert_allclose(high[["load", "allowed_load"]].to_numpy(float), [load, allowed], rtol=1e-5)
    assert high["cut"] == pytest.approx(100 * (1 - allowed / load), rel=1e-4)
    cut = known.load_duration(0.1, draws=4, allowed=0.1)["cut"][0]
    assert (days[wet] * (1 - cut / 100) > 0.1).mean() == pytest.approx(0.1, abs=0.03)
    assert table["n_samples"].sum() == 365
    curve = known.plot_load_duration(0.1, draws=4).lines[1]
    assert_allclose(curve.get_ydata(), 8.64 * np.sort(flow)[::-1])


def test_exceedance_beats_counting_the_samples_and_covers(results):
    truth, table = (
        (TP > LIMIT).groupby(YEARS).mean(),
        results.exceedance(LIMIT, draws=256, allowed=0.15),
    )
    counted = (RIVER.samples["tp"] > LIMIT).groupby(RIVER.samples.index.year).mean()
    assert np.abs(table["share"] - truth.to_numpy()).mean() < 0.7 * np.abs(counted - truth).mean()
    assert covered(table, truth) > 0.85
    assert ((table["prob_broken"] > 0.5) == (table["share"] > 0.15)).mean() > 0.85
    whole = results.exceedance(LIMIT, "mean_year", draws=256)
    assert whole["share"][0] == pytest.approx(table["share"].mean(), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["mean", 0.9])
def test_concentrations_cover_with_non_detects(statistic):
    samples, limit = RIVER.samples["tp"], RIVER.samples["tp"].quantile(0.3)
    results = sme.FluxModel(samples.astype(object).mask(samples < limit, f"<{limit}"), FLOW).fit()
    truth = TP.groupby(YEARS).mean() if statistic == "mean" else TP.groupby(YEARS).quantile(0.9)
    assert covered(results.concentrations("year", statistic, draws=256), truth) > 0.85
    with pytest.warns(sme.DataWarning, match="censored on both sides"):
        results.exceedance(limit / 2, draws=2)


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.floats(0.05, 0.5))
def test_days_above_and_below_make_up_the_year(results, limit):
    above, below = (results.exceedance(limit, draws=8, below=b)["share"] for b in (False, True))
    assert_allclose(above + below, 1, atol=0.003)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda r: r.exceedance(-1), "threshold must be a number"),
        (lambda r: r.exceedance({"tn": 1}), "Each name in threshold"),
        (lambda r: r.exceedance(1, allowed=10), "such as 0.1 for 10%"),
        (lambda r: r.concentrations(statistic=90), "between 0 and 1"),
        (lambda r: r.loads(flow=FLOW.shift(-5, "D")), "before the record"),
        (lambda r: r.loads(exog=TP), "model's covariates: none"),
        (lambda r: sme.combine_loads({"a": r, "b": r}), "two names"),
        (lambda r: sme.combine_loads({"a": r}, {"b": 1}), "name every site"),
    ],
)
def test_bad_arguments_name_the_cause(results, call, cause):
    with pytest.raises(sme.InputError, match=cause):
        call(results)


def test_a_scenario_follows_the_rating_and_apply_says_that_it_does_not():
    tp = (0.02 * FLOW**0.6 * np.random.default_rng(0).lognormal(0, 0.15, len(FLOW))).rename("tp")
    results, truth = sme.FluxModel(tp[::14], FLOW).fit(), (86.4 * tp * FLOW).groupby(YEARS).sum()
    with pytest.warns(ModelWarning, match="rests on flows above any that was sampled"):
        table = results.loads(flow=1.3 * FLOW, draws=200)
    gain = table["load"].sum() / results.loads(draws=2)["load"].sum()
    assert gain == pytest.approx(1.3**1.6, rel=0.05)
    assert covered(table, 1.3**1.6 * truth) > 0.85 and not table["n_samples"].any()
    # The curve flattens beyond the sampled flows, so the share there falls short of the true one.
    beyond = (FLOW**1.6)[FLOW[::14].max() < 1.3 * FLOW].sum() / (FLOW**1.6).sum()
    assert np.average(table["extrapolated"], weights=table["load"]) == pytest.approx(
        beyond, rel=0.2
    )
    later = results.loads(flow=FLOW["2002"].shift(365 * 8 + 2, "D"), draws=200).iloc[0]
    assert later["period"] == 2010 and later["lower"] < truth[2002] < later["upper"]
    with pytest.warns(sme.DataWarning, match=r"loads\(flow="):
        results.apply(flow=1.3 * FLOW)


def test_sites_are_drawn_independently(results):
    twin = results.model.clone().fit()
    own, table = (
        results.loads(draws=4000),
        sme.combine_loads({"a": results, "b": twin}, {"a": 1, "b": -1}, draws=4000),
    )
    assert list(table) == list(own) and not table["load"].any()
    assert_allclose(table["se"], np.sqrt(2) * own["se"], rtol=0.12)
    assert table.attrs["notes"][0].code == "sites_independent"


def test_periods_that_a_site_lacks_are_left_out(results):
    short = sme.FluxModel(RIVER.samples["tp"]["2003-07":], FLOW["2003-07":]).fit()
    sites = {"a": results, "b": short}
    with pytest.warns(sme.DataWarning, match="2001, 2002, 2003, which is not complete"):
        table = sme.combine_loads(sites, units="t", draws=20)
    each = [
        site.loads(units="t", draws=2).set_index("period")["load"][table["period"]]
        for site in sites.values()
    ]
    assert_allclose(table["load"], sum(each))
    mean = sme.combine_loads(sites, period="mean_year", units="t", draws=20).iloc[0]
    assert mean["period"] == "2004-2008" and mean["load"] == pytest.approx(table["load"].mean())
