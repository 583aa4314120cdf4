import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

import sm_envmodels as sme
from sm_envmodels.transfer.nondetects import expected_concentrations


@pytest.fixture(scope="module")
def river():
    return sme.datasets.simulate_river(years=4, samples_per_year=40)


def by_month(daily):
    return daily.groupby(daily.index.to_period("M")).sum()


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_loads_come_from_weighted_least_squares_on_the_stratum_means(river, scale):
    edges = river.flow.quantile([0.3, 0.6, 0.9]).tolist()
    data = river.samples.assign(flow=river.flow)
    strata = data.groupby(pd.cut(data["flow"], [0, *edges, np.inf]), observed=True)
    forward, back = (np.log, np.exp) if scale == "log" else (np.positive, np.positive)
    means = forward(strata.mean())
    line = sm.WLS(means["tp"], sm.add_constant(means["flow"]), strata.size()).fit().params
    daily = back(line["const"] + line["flow"] * forward(river.flow)) * river.flow * 86.4
    table = sme.stratified_loads(river.samples, river.flow, strata=edges, scale=scale)
    assert_allclose(table["tp"], by_month(daily))
    assert_allclose(table["runoff"], by_month(river.flow) * 86400)
    assert " ".join(table) == "tp tn runoff days filled complete"


@pytest.mark.filterwarnings("ignore:A mean flow of")
@given(st.integers(2, 40), st.floats(0.01, 1000))
def test_an_exact_line_is_recovered_by_any_strata_in_any_area(river, strata, area):
    concentration = (0.3 * river.flow).rename(None)
    table = sme.stratified_loads(concentration[::3], river.flow, strata=strata, area=area)
    assert_allclose(table["load"] * area, by_month(concentration * river.flow * 86.4))
    assert_allclose(table["runoff"] / 1000 * area * 1e6, by_month(river.flow) * 86400)


def test_non_detects_match_a_direct_censored_regression():
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    y = 0.5 * x + 0.7 * rng.normal(size=80)
    below = y < 0

    def loss(point):
        normal = stats.norm(point[0] + point[1] * x, point[2])
        return -np.where(below, normal.logcdf(0), normal.logpdf(y)).sum()

    a, b, scale = optimize.minimize(loss, [0, 0.5, 0.7], method="Nelder-Mead", tol=1e-8).x
    lower, upper = np.where(below, 0, np.exp(y)), np.exp(y.clip(0))
    values = expected_concentrations(lower, upper, np.exp(x), "tp")
    for i in np.flatnonzero(below)[:3]:
        lognormal = stats.lognorm(scale, scale=np.exp(a + b * x[i]))
        assert values[i] == pytest.approx(lognormal.expect(ub=1, conditional=True), rel=1e-4)
    assert_allclose(values[~below], np.exp(y[~below]))


def test_non_detects_keep_the_load_that_dropping_or_halving_loses(river):
    measured = river.concentration["tn"][::3]
    limit = measured.median()
    below = measured < limit

    def total(samples):
        return sme.stratified_loads(samples, river.flow)["tn"].sum()

    censored = measured.astype(object).mask(below, f"<{limit}")
    assert total(censored) == pytest.approx(total(measured), rel=0.02)
    for crude in (measured[~below], measured.mask(below, limit / 2)):
        assert abs(total(crude) - total(measured)) > 4 * abs(total(censored) - total(measured))
    assert "non-detect" in " ".join(sme.stratified_loads(censored, river.flow).attrs["notes"])


def test_gaps_dry_days_and_part_months(river):
    whole = sme.stratified_loads(river.samples, river.flow)
    flow = river.flow["2001-01-02":].copy()
    flow["2001-03-10":"2001-03-12"] = -999999
    flow["2001-05-05":"2001-05-20"] = np.nan
    flow["2001-07"] = 0
    before = flow.copy()
    with pytest.warns(sme.DataWarning) as caught:
        table = sme.stratified_loads(river.samples, flow)
    for words in ("negative or a code", "incomplete: 2001-05", "in gaps in flow", "of zero flow"):
        assert any(words in str(warning.message) for warning in caught)
    assert flow.equals(before)
    assert table.index[~table["complete"]].astype(str).tolist() == ["2001-01", "2001-05"]
    assert table.loc[~table["complete"], ["tp", "runoff"]].isna().all(axis=None)
    assert table["filled"].sum() == table.loc["2001-03", "filled"] == 3
    assert table.loc["2001-03", "runoff"] == pytest.approx(whole.loc["2001-03", "runoff"], rel=0.1)
    assert table.loc["2001-07", ["tp", "runoff", "days"]].tolist() == [0, 0, 31]
    assert "2001-05" in str(sme.TransferModel(table["tp"], table["runoff"]).fit().summary())


def test_order_times_of_day_and_zones_do_not_matter(river):
    late = (river.samples.index + pd.Timedelta(hours=23)).tz_localize("America/Denver")
    table = sme.stratified_loads(river.samples.set_axis(late)[::-1], river.flow.to_frame())
    assert_frame_equal(table, sme.stratified_loads(river.samples, river.flow))


def test_load_beyond_the_sampled_flows_and_a_line_below_zero_are_reported(river):
    low = river.samples[river.flow[river.samples.index] < river.flow.median()]
    with pytest.warns(sme.DataWarning, match="more flow than any sampled day"):
        sme.stratified_loads(low, river.flow)
    with pytest.warns(sme.DataWarning, match="below zero"):
        assert sme.stratified_loads(1 / river.flow, river.flow, scale="linear")["flow"].min() >= 0


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda c: c[:5], {}, "Too few samples: tp has 5"),
        (lambda c: c.map(lambda v: "<0.1"), {}, "160 non-detects"),
        (lambda c: c * 0 + 1, {}, "tp is constant"),
        (lambda c: c - c.min(), {}, "zero or less"),
        (lambda c: c.rename("runoff"), {}, "rename"),
        (lambda c: c, {"strata": 1}, "strata"),
        (lambda c: c, {"strata": [1e9]}, "one stratum"),
        (lambda c: c, {"strata": [np.nan]}, "boundary"),
        (lambda c: c, {"area": 0}, "area"),
    ],
)
def test_bad_samples_are_refused_with_their_cause(river, spoil, options, message):
    with pytest.raises(sme.InputError, match=message):
        sme.stratified_loads(spoil(river.samples["tp"]), river.flow, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Flow is missing", "ignore:Left out", "ignore:At equal runoff")
@pytest.mark.parametrize("name", ["choptank", "choptank_pn", "lamprey", "tarland", "arkansas"])
def test_real_records_go_from_samples_to_the_table(shared, name):
    samples, flow = (
        pd.read_csv(
            shared / "data/rivers/sparse" / f"{name}_{part}.csv", index_col=0, parse_dates=True
        )
        for part in ("samples", "flow")
    )
    months = sme.stratified_loads(samples, flow)
    for constituent in samples:
        table = sme.compare_transfer_models(months[constituent], months["runoff"])
        assert table.loc[:, "factor":"durbin_watson"].notna().all(axis=None)
        assert_allclose(table.xs("k0", level="correction")["bias_percent"], 0, atol=1e-9)
        assert table.loc[("quadratic transfer", "k0"), "r_squared"] > 0.9


def test_a_count_of_bacteria_gives_a_count_not_kilograms(river):
    named = river.samples["tp"].rename("E. coli (CFU/100 mL)")
    counts, mass = (sme.stratified_loads(s, river.flow) for s in (named, named.rename("tp")))
    # A kilogram at 1 mg/L is in a million litres, which are ten million times 100 mL.
    assert_allclose(counts[named.name], 1e7 * mass["tp"])
    assert counts.attrs["units"] == {named.name: "CFU"}


def test_yearly_intervals_from_estimated_loads_say_what_they_omit(river):
    months = sme.stratified_loads(river.samples, river.flow)
    with pytest.warns(sme.DataWarning, match="too narrow"):
        sme.TransferModel(months["tp"], months["runoff"]).fit().yearly_loads()
