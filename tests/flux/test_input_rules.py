import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

import sm_envmodels as sme


def fit(samples, flow, **options):
    return sme.FluxModel(samples, flow, "regression", **options).fit()


def text(results):
    return " ".join(str(results.summary()).split())


@pytest.fixture
def data(river):
    return river.samples.copy(), river.flow.copy()


def test_order_times_and_zones_give_the_local_day(data):
    samples, flow = data
    late = samples.set_axis(
        (samples.index + pd.Timedelta("23h30min")).tz_localize("America/Denver")
    )
    expected = fit(samples, flow).llf
    assert fit(late[::-1], flow[::-1]).llf == pytest.approx(expected)
    mixed_offsets = late.set_axis([stamp.isoformat() for stamp in late.index])
    assert fit(mixed_offsets, flow).llf == pytest.approx(expected)


def test_assumed_units_are_stated(data):
    samples, flow = data
    samples.attrs = flow.attrs = {}
    summary = text(fit(samples, flow))
    assert "mg/L is assumed" in summary and "m³/s is assumed" in summary


def test_samples_of_one_day_are_averaged_and_counted(data):
    samples, flow = data
    results = fit(pd.concat([samples, 3 * samples[:2]]), flow)
    assert "2 days had several samples (4 in all)" in text(results)
    assert results.daily().query("sampled")["concentration"].iloc[0] == pytest.approx(
        2 * samples.iloc[0, 0]
    )


def test_a_non_detect_and_a_value_on_one_day_bound_the_mean(data):
    samples, flow = data
    extra = pd.DataFrame({"tp": ["<0.04"]}, samples.index[:1])
    day = fit(pd.concat([samples, extra]), flow).daily().query("sampled").iloc[0]
    value = samples.iloc[0, 0]
    assert value / 2 < day["concentration_lower"] < day["concentration_upper"] < (value + 0.04) / 2


def test_constituents_sampled_on_different_days_are_all_used(data):
    samples, flow = data
    samples.iloc[::2, 0] = samples.iloc[1::2, 1] = np.nan
    together = fit(samples, flow).loads(draws=10)
    assert together.groupby("constituent")["n_samples"].sum().tolist() == [48, 48]
    assert_allclose(
        together["load"][:4], fit(samples["tp"], flow).loads(draws=10)["load"], rtol=1e-5
    )


def test_zero_flow_has_zero_load(data):
    samples, flow = data
    flow["2002-07"] = 0
    july = fit(samples, flow).loads("month", draws=10).query("period == '2002-07'")
    assert (july[["load", "upper"]] == 0).all(axis=None) and july["complete"].all()


@pytest.mark.parametrize("code", [-999999, -0.5, "Ice"])
def test_coded_flow_is_a_short_gap_that_is_filled_and_marked(data, code):
    samples, flow = data
    coded = flow.astype(object)
    coded["2002-03-05"] = code
    with pytest.warns(sme.DataWarning, match="2002-03-05"):
        results = fit(samples, coded)
    day = results.daily().query("flow_filled").iloc[0]
    neighbours = flow[["2002-03-04", "2002-03-06"]]
    assert day["date"] == pd.Timestamp("2002-03-05")
    assert neighbours.min() <= day["flow"] <= neighbours.max()
    assert results.loads(draws=10)["complete"].all()


def test_long_gaps_are_never_summed_as_whole(data):
    samples, flow = data
    with pytest.warns(sme.DataWarning) as caught:
        results = fit(samples, flow.drop(flow["2002-03":"2002-04"].index))
    assert "missing on 61 days" in str(caught[0].message) and "in gaps" in str(caught[1].message)
    years = results.loads(draws=10)[:4]
    assert years["complete"].tolist() == [True, False, True, True] and years["days"][1] == 304
    assert results.loads("month", draws=10).query("period == '2002-03'")["load"].isna().all()


def test_samples_outside_the_flow_are_counted(data):
    samples, flow = data
    with pytest.warns(sme.DataWarning, match=f"{len(samples[:'2001'])} samples outside"):
        assert fit(samples, flow["2002":]).nobs == len(samples["2002":])


def test_concentrations_of_zero(data):
    samples, flow = data
    samples.iloc[3, 0] = 0
    with pytest.raises(sme.InputError, match=f"{samples.index[3]:%Y-%m-%d}.*nonpositive='censor'"):
        fit(samples, flow)
    with pytest.warns(sme.DataWarning, match="left out"):
        assert fit(samples, flow, nonpositive="drop").nobs_effective == 191
    with pytest.warns(sme.DataWarning, match="treated as <"):
        assert fit(samples, flow, nonpositive="censor").daily()["censored"].sum() == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s, q: (s[:3], q, None), "Too few samples: tp has 3"),
        (lambda s, q: (s.assign(tn=2.0), q, None), "tn is constant"),
        (lambda s, q: (s, q * 0 + 3, None), "Flow is constant"),
        (lambda s, q: (s, q, pd.DataFrame({"a": q, "b": 2 * q})), "b is collinear with a"),
        (lambda s, q: (s, q, q[5:].rename("rain")), "rain is missing on 5 days"),
        (lambda s, q: (s, q, q.rename("mean")), "may not have a column named mean"),
        (lambda s, q: (s.assign(tn="<1"), q, None), "All 96 samples of tn are non-detects"),
        (lambda s, q: (s.assign(tn="ND"), q, None), "not numbers"),
        (lambda s, q: (s.reset_index(drop=True), q, None), "indexed by date"),
        (lambda s, q: (s, q.shift(9000, "D"), None), "No sample falls"),
    ],
)
@pytest.mark.parametrize("spec", ["helske", "adaptive"])
def test_unusable_data_names_the_cause(data, change, cause, spec):
    samples, flow, exog = change(*data)
    with pytest.raises(sme.InputError, match=cause):
        sme.FluxModel(samples, flow, spec, exog=exog)


def test_load_on_unsampled_high_flow_is_reported(data):
    samples, flow = data
    limit = flow.quantile(0.8)
    results = fit(samples[flow[samples.index] < limit], flow)
    days = results.daily().query("constituent == 'tp' and date < '2002'")
    highest = results.daily().query("sampled")["flow"].max()
    share = days["load"][days["flow"] > highest].sum() / days["load"].sum()
    with pytest.warns(ModelWarning, match="Do not rely on the load of tp"):
        assert results.loads(draws=10, details=True)["extrapolated"][0] == pytest.approx(share)
    assert share > 0.3 and "above sampled flows" in text(results)


def test_no_convergence_warns_and_is_in_the_summary(data):
    with pytest.warns(ConvergenceWarning):
        results = sme.FluxModel(*data, "helske").fit(maxiter=1)
    assert "did not converge" in text(results) and not results.mle_retvals["converged"]


@pytest.mark.slow
def test_a_neighbour_restores_storms_in_a_gap(river):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.01, len(river.flow)).cumsum())
    flows = pd.DataFrame({"ours": river.flow, "next": 3 * river.flow * noise})
    gap = flows["2002-02":"2002-03"].index
    flows.loc[gap, "ours"] = np.nan
    together, alone = sme.fill_flow_gaps(flows), sme.fill_flow_gaps(flows["ours"])
    assert_allclose(together["ours"][gap], river.flow[gap], rtol=0.15)
    assert np.abs(np.log(alone / river.flow)).max() > 0.5
    assert together.drop(gap).equals(flows.drop(gap))
    assert sme.fill_flow_gaps(flows, max_gap=30)["ours"].isna().sum() == len(gap)


def test_an_outlier_is_named_in_the_summary(data):
    samples, flow = data
    assert "standard deviations from" not in text(fit(samples, flow))
    samples.iloc[20, 1] /= 1000
    assert f"from its prediction on {samples.index[20]:%Y-%m-%d}" in text(fit(samples, flow))


def test_loads_far_beyond_the_samples_come_with_a_warning(data):
    samples, flow = data
    scattered = samples["tp"] * np.exp(np.resize([0, -12], len(samples)))
    with pytest.warns(ModelWarning) as caught:
        fit(scattered, flow).loads(draws=10)
    assert "Do not use the loads of tp" in str(caught[0].message)


@pytest.mark.slow
def test_nine_tenths_non_detects_can_be_fitted(data):
    samples, flow = data
    limit = samples["tp"].quantile(0.9)
    censored = samples["tp"].astype(object).mask(samples["tp"] < limit, f"<{limit}")
    table = sme.FluxModel(censored, flow, "helske").fit().loads(draws=200)
    assert (
        np.abs(table["load"] - fit(samples, flow).loads(draws=2)["load"][:4]) < 3 * table["se"]
    ).all()
