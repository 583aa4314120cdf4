"""The adaptive model's scale, what it gives back in logs, and its fast draws."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import sm_envmodels as sme
from sm_envmodels.base.storage import restore_model
from sm_envmodels.flux.engine.scale import RootScale
from sm_envmodels.flux.specs.catalogue import CURRENT, EDITIONS
from tests.flux import dense

PLAIN = replace(EDITIONS[CURRENT], tails=None)


@pytest.fixture(scope="module")
def results(river):
    return sme.FluxModel(river.samples["tp"], river.flow).fit()


@settings(derandomize=True, deadline=None)
@given(st.floats(-12, 12), st.floats(-8, 8), st.sampled_from([1 / 4, 1 / 3, 1 / 2]))
def test_the_scale_goes_there_and_back(log_ratio, centre, power):
    scale, logs = RootScale(power, centre), np.array([centre + log_ratio])
    values = scale.from_log(logs)
    assert_allclose(scale.to_log(values), logs, atol=1e-9)
    assert_allclose(scale.concentration(values), np.exp(logs), rtol=1e-7)
    slope = (scale.from_log(logs + 1e-6) - scale.from_log(logs - 1e-6)) / 2e-6
    assert_allclose(scale.log_slope(logs), np.log(slope), atol=1e-6)
    if log_ratio > 0:
        assert values - centre == pytest.approx(
            special.boxcox(np.exp(log_ratio), power), abs=0.0101 / power
        )


@pytest.mark.parametrize(("mean", "deviation"), [(0, 0.3), (2.5, 1), (-1.5, 0.6)])
def test_moments_match_numerical_integration(mean, deviation):
    scale, normal = RootScale(1 / 3, 0.0), stats.norm(mean, deviation)
    values = normal.ppf((np.arange(200_000) + 0.5) / 200_000)
    moments = np.array([mean]), np.array([deviation**2])
    assert scale.mean(*moments) == pytest.approx(scale.concentration(values).mean(), rel=2e-3)
    logs = scale.to_log(values)
    assert_allclose(np.ravel(scale.log_moments(*moments)), [logs.mean(), logs.var()], atol=5e-3)


def test_what_statsmodels_gives_is_in_log_concentration(results, river):
    logs = np.log(river.samples["tp"])
    assert_allclose(results.model.endog[:, 0], logs)
    assert_allclose(results.fittedvalues + results.resid, logs)
    assert_allclose(results.fittedvalues, results.predict())
    assert abs(results.resid.mean()) < 0.05 and results.resid.std() < 0.7 * logs.std()
    bounds = results.get_prediction().conf_int().to_numpy().T
    assert ((bounds[0] < logs) & (logs < bounds[1])).mean() > 0.9
    simulated = results.simulate(repetitions=50, rng=0).to_numpy()
    assert simulated.mean() == pytest.approx(logs.mean(), abs=0.1)
    assert simulated.std() == pytest.approx(logs.std(), rel=0.15)
    left_out = results.loo_residuals()
    assert_allclose(left_out["observed"], river.samples["tp"])
    assert_allclose(
        left_out["residual"], np.log(left_out["observed"] / left_out["predicted"]), atol=0.1
    )


def test_average_information_matches_dense_algebra(results):
    part = results._fit.parts[0]
    spec, seen = part.spec, part.design[part.observed]

    def covariance(free):
        return dense.covariance(seen, spec.system(spec.constrain(free)))

    free = spec.unconstrain(part.params)
    inverse = np.linalg.inv(covariance(free) + np.diag(part.observations.doubt))
    projection = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    u = projection @ part.posterior.values
    working = approx_fprime(free, lambda point: covariance(point) @ u, 1e-5, centered=True)
    assert_allclose(spec.working_values(part.params, part.solution), working, atol=1e-6)
    information = part.solution.average_information(working)
    assert_allclose(information, working.T @ projection @ working / 2, atol=1e-7)


@cache
def both_draws(kind):
    """Monthly loads of a widely scattered record: by runs of days, and by every day."""
    river = sme.datasets.simulate_river(years=2, samples_per_year=18, rng=1)
    samples = river.samples["tp"] ** 2
    if kind == "censored":
        limit = samples.quantile(0.6)
        samples = samples.astype(object).mask(samples < limit, f"<{limit}")
    model = sme.FluxModel(samples, river.flow, _edition=PLAIN)
    fit = model.fit()
    if kind != "uncertain":
        fit = model.fit_constrained(fit.params.to_dict())
    count, months = 6000, river.flow.index.to_period("M")
    days = np.concatenate([*fit._fit.parts[0].draw(count, np.random.default_rng(1))], axis=2)[:, 0]
    exact = np.array([86.4 * river.flow[months == m] @ days[months == m] for m in months.unique()])
    return fit.load_draws("month", draws=count).to_numpy().T, exact


SHORT = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="Runs leave out how the days within them bend their sum. In months whose concentration "
    "is near zero and very uncertain, the draws' mean and spread are then up to 7% short.",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["measured", *(pytest.param(k, marks=SHORT) for k in ("censored", "uncertain"))]
)
def test_draws_of_runs_have_every_months_mean(kind):
    fast, exact = both_draws(kind)
    assert_allclose(fast.mean(axis=1), exact.mean(axis=1), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["measured", "censored", "uncertain"])
def test_draws_of_runs_have_the_months_spread(kind):
    fast, exact = (np.log(draws).std(axis=1).mean() for draws in both_draws(kind))
    assert fast == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("kind", ["measured", "censored", "uncertain"])
def test_draws_of_runs_give_the_yearly_intervals_of_draws_of_every_day(kind):
    fast, exact = both_draws(kind)
    for years in (slice(12), slice(12, 24), slice(24)):
        ours, theirs = (np.quantile(d[years].sum(0), [0.025, 0.5, 0.975]) for d in (fast, exact))
        assert_allclose(ours, theirs, rtol=0.05)


def test_a_trend_of_one_percent_at_all_flows_is_found_in_the_load_too():
    river = sme.datasets.simulate_river(years=8, samples_per_year=50, trend=0)
    years = (river.samples.index - river.flow.index[0]).days / 365.25
    steady, falling = (
        sme.FluxModel(river.samples["tp"] ** 1.5 * np.exp(rate * years), river.flow).fit()
        for rate in (0, -0.1)
    )
    before, after = (1 + f.trend(2001, 2008, draws=2)["percent"] / 100 for f in (steady, falling))
    assert_allclose(after / before, np.exp(-0.7), rtol=0.15)


def test_the_same_draws_serve_months_and_years(results):
    months, years = (results.load_draws(period, draws=70)["tp"] for period in ("month", "year"))
    assert_allclose(months.T.groupby(months.columns.year).sum().T, years)


def test_a_record_sampled_every_day_has_no_uncertainty():
    river = sme.datasets.simulate_river(years=1)
    table = sme.FluxModel(river.concentration["tn"], river.flow).fit().loads(draws=10)
    assert_allclose(table[["load", "lower", "upper"]], river.load["tn"].sum())


def test_format_1_stays_on_the_log_scale_when_saved_again_or_extended(river):
    arguments = {"samples": river.samples["tp"][:"2003"], "flow": river.flow, "spec": "adaptive"}
    old = restore_model(1, "FluxModel", arguments).fit()
    assert pickle.loads(pickle.dumps(old)).llf == pytest.approx(old.llf)
    whole = restore_model(1, "FluxModel", arguments | {"samples": river.samples["tp"]})
    assert old.append(river.samples["tp"]["2004":]).llf == pytest.approx(whole.loglike(old.params))
    assert restore_model(2, "FluxModel", arguments).loglike(old.params) != pytest.approx(old.llf)


def test_format_1_takes_flow_as_it_did_whatever_its_name(river):
    arguments = {"samples": river.samples["tp"], "spec": "regression"}
    flows = river.flow.round(), river.flow.round().rename("00060_Mean")
    plain, coded = (restore_model(1, "FluxModel", arguments | {"flow": f}).fit() for f in flows)
    assert_allclose(coded.daily()["load"], plain.daily()["load"])


def test_an_earlier_editions_parameters_are_still_taken(results):
    old = restore_model(2, "FluxModel", results.model._arguments).fit().params
    for each in (old, old.to_dict(), old.to_numpy()):
        assert_allclose(results.model.smooth(each).params[old.index], old)
    assert results.model.fit(old).llf == pytest.approx(results.llf, abs=0.1)
