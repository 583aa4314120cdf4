"""The filter for weighted means of rows, and a model of composites, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.tools.numdiff import approx_fprime

import sm_envmodels as sme
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Observations
from sm_envmodels.flux.engine.draws import Sampler
from sm_envmodels.flux.engine.steps import SummingSteps
from sm_envmodels.flux.engine.system import Design, System
from tests.flux import dense


def random_case(seed, rows=40, count=14):
    """Uneven times; spans that overlap, nest and end together; and grabs inside them."""
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 5, rows).cumsum() - 1
    design = Design(time, *(rng.normal(size=(rows, k)) for k in (3, 4, 2)))
    shock_cov = np.diag([0.05, 0.03, *rng.uniform(0.1, 0.5, 2)])
    shock_cov[:2, :2] += 0.02
    ar = np.array([1, 1, *rng.uniform(0.3, 0.97, 2)])
    system = System(ar, shock_cov, np.array([0, 2, 0.5]), rng.normal(size=2) * 0.3)
    last = np.sort(rng.integers(0, rows - 3, count))
    grab = (rng.random(count) < 0.4) & np.append(True, np.diff(last) > 0)
    first = np.where(grab, last, (last - rng.integers(0, 9, count)).clip(0))
    places = np.arange(rows)
    weights = (
        rng.uniform(0.2, 1, (count, rows)) * (first[:, None] <= places) * (places <= last[:, None])
    )
    weights /= weights.sum(axis=1, keepdims=True)
    observed = np.flatnonzero(weights.any(axis=0))
    error = np.where(grab, 0, 0.05)
    steps = SummingSteps(design[observed], sparse.csr_array(weights[:, observed]), grab, error)
    return design, system, observed, steps, weights, rng.normal(size=count)


@settings(max_examples=25)
@given(st.integers(0, 10_000))
def test_likelihood_and_every_rows_moments_match_dense_algebra(seed):
    design, system, observed, steps, weights, values = random_case(seed)
    loglike, mean, cov = dense.given_sums(design, system, weights, values, steps.error)
    posterior = Observations(steps, values, values).posterior(system)
    bridge = Bridge(posterior.solution, design, observed)
    assert posterior.loglike == pytest.approx(loglike, abs=1e-8)
    assert_allclose(bridge.mean(), mean, atol=1e-8)
    assert_allclose(bridge.variance(), np.diag(cov), atol=1e-8)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.booleans())
def test_gradient_matches_finite_differences(seed, censored):
    _, system, _, steps, _, values = random_case(seed)
    lower = np.where(censored & (values < -0.5), -np.inf, values)
    observations, rng = Observations(steps, lower, values), np.random.default_rng(seed)
    dense.check_gradient(observations, system, [0, 0, 1, 1], rng)


def test_draws_at_uneven_times_have_the_dense_covariance():
    design, system, observed, steps, weights, values = random_case(3)
    _, mean, cov = dense.given_sums(design, system, weights, values, steps.error)
    posterior = Observations(steps, values, values).posterior(system)
    sampler = Sampler(posterior, design, observed, np.union1d(0, design.time))
    draws = sampler.draw(20_000, np.random.default_rng(0))[0]
    scale = np.sqrt(np.diag(cov).clip(1e-3))
    assert_allclose(draws.mean(axis=1, dtype=float), mean, atol=1e-5)
    assert np.abs((np.cov(draws) - cov) / np.outer(scale, scale)).max() < 0.04


@pytest.fixture(scope="module")
def mixed():
    """Grabs, and overlapping composites of both kinds, of a simulated river."""
    river = sme.datasets.simulate_river(years=1, samples_per_year=12, rng=4)
    daily, flow, rows = river.concentration["tp"], river.flow, [river.samples[["tp"]]]
    for i, start in enumerate(flow.index[3:340:13]):
        days, by = slice(start, start + pd.Timedelta(days=i % 5 * 4)), ("flow", "time")[i % 2]
        value = np.average(daily[days], weights=flow[days] if by == "flow" else None)
        end = days.stop + pd.Timedelta(days=1)
        rows.append(pd.DataFrame({"tp": value, "end": end, "weighting": by}, [start]))
    with pytest.warns(sme.DataWarning, match="cannot weigh these composites"):
        return sme.FluxModel(pd.concat(rows), flow).fit()


def test_a_model_of_composites_matches_dense_algebra_and_statsmodels(mixed):
    component, (posterior,) = mixed.model._components[0], mixed._posteriors
    steps, solution = component.observations.steps, posterior.solution
    extra = steps.error + posterior.extra_variance
    sums = steps.weights.toarray()
    loglike = dense.given_sums(steps.rows, solution.system, sums, posterior.values, extra)[0]
    assert mixed.llf == pytest.approx(loglike + component.log_jacobian, abs=1e-7)
    precision = solution.system.prior_precision
    prior = np.log(precision[precision > 0]).sum() - precision @ solution.coefficients**2
    integrated = prior / 2 + np.linalg.slogdet(solution.coefficient_root)[1]
    assert mixed.filter_results.llf + integrated == pytest.approx(loglike, abs=1e-6)


@pytest.mark.slow
def test_its_score_and_average_information_match_differences(mixed):
    model, part = mixed.model, mixed._fit.parts[0]
    params = model.start_params * 1.2 + 0.02
    assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, centered=True), atol=1e-4
    )
    spec, steps, u = part.spec, part.steps, part.solution.smoothing_errors()

    def times_u(free):
        return (
            steps.weights
            @ dense.covariance(steps.rows, spec.system(spec.constrain(free)))
            @ steps.spread(u)
        )

    expected = approx_fprime(spec.unconstrain(part.params), times_u, 1e-5, centered=True)
    assert_allclose(spec.working_values(part.params, part.solution), expected, atol=1e-6)


def test_draws_of_runs_agree_with_draws_of_every_day(mixed):
    fit = mixed.model.fit_constrained(mixed.params.to_dict())
    days = np.concatenate([*fit._fit.parts[0].draw(4000, np.random.default_rng(1), True)], axis=2)[
        :, 0
    ]
    exact = 86.4 * fit._fit.record.flow.to_numpy() @ days
    fast = fit.load_draws(draws=4000).to_numpy()[:, 0]
    assert_allclose(*(np.quantile(each, [0.025, 0.5, 0.975]) for each in (fast, exact)), rtol=0.015)
