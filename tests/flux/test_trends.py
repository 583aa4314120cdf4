import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm_envmodels as sme


@pytest.fixture(scope="module")
def falling():
    river = sme.datasets.simulate_river(years=10, samples_per_year=24, trend=-0.05, rng=1)
    return river, sme.FluxModel(river.samples, river.flow).fit()


@pytest.mark.slow
@pytest.mark.parametrize("spec", ["adaptive", "random_walk"])
def test_a_known_trend_is_found(falling, spec):
    river, _ = falling
    table = sme.FluxModel(river.samples["tp"], river.flow, spec).fit().trend(2002, 2009, draws=400)
    truth = 100 * np.expm1(-0.05 * 7)
    assert ((table["percent_lower"] < truth) & (truth < table["percent_upper"])).all()
    assert (table["prob_fall"] > 0.95).all()


def test_a_trend_in_flow_alone_is_no_trend(falling):
    flow = falling[0].flow * np.exp(np.linspace(0, 1, len(falling[0].flow)))
    days = falling[0].samples.index
    samples = flow[days] ** 0.5 * np.exp(np.random.default_rng(0).normal(0, 0.15, len(days)))
    results = sme.FluxModel(samples.rename("tp"), flow).fit()
    table, loads = results.trend(2001, 2010, draws=400), results.loads(draws=2)["load"]
    assert loads[-3:].sum() > 2 * loads[:3].sum()
    assert (table["percent"].abs() < 10).all()
    assert ((table["percent_lower"] < 0) & (table["percent_upper"] > 0)).all()


def test_normalized_loads_match_the_truth_averaged_over_flow_years(falling):
    river, results = falling
    years = np.arange(len(river.flow)) / 365.25
    level = (river.load["tp"] * np.exp(0.05 * years)).sum() / 10
    table = results.flow_normalized(draws=100)
    assert_allclose(table["load"][:10], level * np.exp(-0.05 * (np.arange(10) + 0.5)), rtol=0.15)
    assert_allclose(table["concentration"][10:], river.concentration["tn"].mean(), rtol=0.1)
    months = results.flow_normalized("month", draws=2)
    assert months["load"].sum() == pytest.approx(table["load"].sum())
    change = results.trend(2002, 2009, draws=2).set_index(["constituent", "quantity"])
    assert change.loc[("tp", "concentration"), "after"] == pytest.approx(table["concentration"][8])
    assert_allclose(
        results.plot_trend("tp", draws=2).lines[0].get_ydata(), table["load"][:10], rtol=1e-6
    )


@pytest.mark.parametrize("years", [(2000, 2005), (2006, 2003), (2001, 2011)])
def test_years_outside_the_record_are_refused(falling, years):
    with pytest.raises(sme.InputError, match="within 2001 to 2010"):
        falling[1].trend(*years)


def test_unsampled_years_warn_and_regression_refuses(falling):
    river, results = falling
    with pytest.warns(sme.DataWarning, match="sampled from 2001 to 2006"):
        results.apply(river.samples[:"2006"]).trend(2002, 2010, draws=2)
    with pytest.raises(sme.InputError, match="cannot tell a trend"):
        sme.FluxModel(river.samples, river.flow, "regression").fit().trend(2002, 2009)


LAST_YEAR = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The last year is 11% above WRTDS's, which levels off.",
)


@pytest.mark.slow
@pytest.mark.parametrize("years", [31, pytest.param(32, marks=LAST_YEAR)])
def test_choptank_nitrate_has_the_shape_of_wrtds(shared, years):
    folder = shared / "data/rivers/sparse"
    samples, flow = (
        sme.read_samples(folder / "choptank_samples.csv"),
        sme.read_flow(folder / "choptank_flow.csv"),
    )
    ours = sme.FluxModel(samples, flow).fit().flow_normalized("water_year", draws=2)["load"]
    theirs = pd.read_csv(shared / "reference/choptank_nitrate_wrtds.csv")["flow_normalized_kg"]
    assert_allclose(ours[:years], theirs[:years], rtol=0.1)
    assert ours.corr(theirs) > 0.95
