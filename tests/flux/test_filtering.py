"""The filter, score, bridge and sampler against dense algebra and statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Observations
from sm_envmodels.flux.engine.draws import Sampler, normals
from sm_envmodels.flux.engine.recursions import decayed
from sm_envmodels.flux.engine.steps import Steps
from sm_envmodels.flux.engine.system import Design, System
from tests.flux import dense


def random_case(seed, flat=True, days=30, count=24):
    """Two series with correlated AR states, a random walk, a white state and changing noise."""
    rng, rows = np.random.default_rng(seed), 2 * days
    design = Design(np.arange(days).repeat(2), *(rng.normal(size=(rows, k)) for k in (3, 4, 2)))
    root = rng.normal(size=(3, 3)) * 0.4
    shock_cov = np.diag([0, 0, 0, 0.02])
    shock_cov[:3, :3] = root @ root.T
    ar = np.array([*rng.uniform(-0.6, 0.97, 2), 0, 1])
    system = System(ar, shock_cov, np.array([0 if flat else 1, 2, 0.5]), rng.normal(size=2) * 0.3)
    observed = np.sort(rng.choice(rows, count, replace=False))
    return design, system, observed, rng.normal(size=count)


def measured(design, system, observed, values):
    return Observations(Steps(design[observed]), values, values).posterior(system)


@given(st.integers(0, 10_000))
def test_likelihood_and_daily_moments_match_dense_algebra(seed):
    case = design, _, observed, _ = random_case(seed)
    loglike, mean, cov = dense.condition(*case)
    posterior = measured(*case)
    bridge, rest = Bridge(posterior.solution, design), np.setdiff1d(range(len(design)), observed)
    assert posterior.loglike == pytest.approx(loglike, abs=1e-8)
    assert_allclose(bridge.mean()[rest], mean[rest], atol=1e-8)
    assert_allclose(bridge.variance()[rest], np.diag(cov)[rest], rtol=1e-8)


@given(st.integers(0, 10_000), st.booleans())
def test_gradient_matches_finite_differences(seed, censored):
    design, system, observed, values = random_case(seed)
    lower = np.where(censored & (values < 0), -np.inf, values)
    observations, rng = (
        Observations(Steps(design[observed]), lower, values),
        np.random.default_rng(seed),
    )
    dense.check_gradient(observations, system, [1, 1, 0, 0], rng)


def test_leave_one_out_matches_leaving_one_out():
    design, system, observed, values = random_case(1)
    error, variance = measured(design, system, observed, values).solution.leave_one_out()
    for i, row in enumerate(observed):
        _, mean, cov = dense.condition(design, system, np.delete(observed, i), np.delete(values, i))
        assert (error[i], variance[i]) == pytest.approx((values[i] - mean[row], cov[row, row]))


def test_draws_have_the_dense_mean_and_covariance():
    case = design, _, observed, values = random_case(2)
    _, mean, cov = dense.condition(*case)
    draws = Sampler(measured(*case), design, observed).draw(20_000, np.random.default_rng(0))[0]
    rest = np.setdiff1d(range(len(design)), observed)
    scale = np.sqrt(np.diag(cov)[rest])
    # The pairs are antithetic, so the mean is exact to the draws' single precision.
    assert_allclose(draws.mean(axis=1, dtype=float), mean, rtol=2e-7, atol=1e-8)
    assert (draws[observed] == values.astype(np.float32)[:, None]).all()
    difference = (np.cov(draws[rest]) - cov[np.ix_(rest, rest)]) / np.outer(scale, scale)
    assert np.abs(difference).max() < 0.04


@pytest.mark.slow
def test_draws_match_statsmodels_simulation_smoother():
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    days, rng = 60, np.random.default_rng(0)
    terms = np.column_stack([np.ones(days), rng.normal(size=days)])
    observed, values = np.arange(3, days, 6), rng.normal(size=10)
    design = Design(np.arange(days), terms, terms, np.empty((days, 0)))
    system = System(np.array([0.9, 1]), np.diag([0.1, 0.01]), np.ones(2), np.zeros(0))
    endog = np.full(days, np.nan)
    endog[observed] = values
    plain = MLEModel(endog, k_states=3)
    plain["design"] = np.vstack([terms.T, np.ones(days)])[None]
    plain["transition"], plain["selection"] = np.diag([0.9, 1, 1]), np.eye(3)
    plain["state_cov"] = np.diag([0.1, 0.01, 0])
    plain.initialize_known(np.zeros(3), np.diag([0.1 / 0.19, 1, 1]))
    smoother, theirs = plain.simulation_smoother(), []
    for _ in range(1500):
        smoother.simulate(
            measurement_disturbance_variates=rng.normal(size=days),
            state_disturbance_variates=rng.normal(size=3 * days),
            initial_state_variates=rng.normal(size=3),
        )
        theirs.append(np.exp((plain["design"][0] * smoother.simulated_state).sum(axis=0)).sum())
    ours = Sampler(measured(design, system, observed, values), design, observed).draw(5000, rng)[0]
    assert stats.ks_2samp(np.exp(ours[:, :5000]).sum(axis=0), theirs).pvalue > 0.01


@pytest.mark.parametrize("limits", [(-np.inf, 0.3), (-1, 2), (3, np.inf), (-np.inf, -20), (9, 9.5)])
def test_truncated_normal_matches_scipy(limits):
    ours = TruncatedNormal(np.array(1.0), np.array(2.0), *(1 + 2 * np.array(limits)))
    theirs = stats.truncnorm(*limits, loc=1, scale=2)
    assert_allclose(ours.moments(), theirs.stats(), rtol=1e-6)
    assert ours.from_normal(0.7) == pytest.approx(theirs.ppf(stats.norm.cdf(0.7)))
    inside = np.exp(theirs.ppf((np.arange(200_000) + 0.5) / 200_000)).mean()
    assert ours.mean_of_exp() == pytest.approx(inside, rel=1e-3)


@pytest.mark.parametrize(("count", "tolerance"), [(1, 1e-6), (5, 5e-3)])
def test_censored_likelihood_matches_the_normal_integral(count, tolerance):
    design, system, observed, values = random_case(3, flat=False, count=12)
    lower = np.where(np.arange(12) < count, -np.inf, values)
    loglike, mean, cov = dense.condition(design, system, observed[count:], values[count:])
    hidden = observed[:count]
    below = stats.multivariate_normal(mean[hidden], cov[np.ix_(hidden, hidden)], seed=0)
    ours = Observations(Steps(design[observed]), lower, values).posterior(system).loglike
    assert ours == pytest.approx(loglike + below.logcdf(values[:count]), abs=tolerance)


@pytest.mark.slow
def test_censored_draws_match_exact_rejection_sampling():
    design, system, observed, values = random_case(4, count=14)
    hidden, rng = np.array([2, 3, 4, 9]), np.random.default_rng(0)
    lower, upper = values.copy(), values.copy()
    lower[hidden], upper[hidden] = [-np.inf, -np.inf, -1.5, -np.inf], [0.2, -0.4, 1.0, 0.2]
    _, mean, cov = dense.condition(
        design, system, np.delete(observed, hidden), np.delete(values, hidden)
    )
    exact = rng.multivariate_normal(mean, cov, 500_000, check_valid="ignore", method="eigh").T
    at = exact[observed[hidden]].T
    exact = exact[:, ((at > lower[hidden]) & (at < upper[hidden])).all(axis=1)]
    posterior = Observations(Steps(design[observed]), lower, upper).posterior(system)
    draws = Sampler(posterior, design, observed).draw(20_000, rng)[0]
    lower, upper = lower.astype(np.float32), upper.astype(np.float32)
    assert ((lower <= draws[observed].T) & (upper >= draws[observed].T)).all()
    free = exact.std(axis=1) > 1e-3
    scale = exact[free].std(axis=1)
    assert np.abs((draws[free].mean(axis=1) - exact[free].mean(axis=1)) / scale).max() < 0.04
    assert_allclose(draws[free].std(axis=1), scale, rtol=0.03)
    assert draws.sum(axis=0).std() == pytest.approx(exact.sum(axis=0).std(), rel=0.03)


@pytest.mark.parametrize("ar", [1.0, 0.97, 0.1, -0.8])
def test_the_banded_recursion_matches_a_filter(ar):
    shocks = np.random.default_rng(0).normal(size=(1, 3, 160))
    for way in (1, -1):
        expected = signal.lfilter([1], [1, -ar], shocks[..., ::way])[..., ::way]
        assert_allclose(decayed(np.full((1, 160), ar), shocks, way < 0), expected, atol=1e-10)


def test_the_normals_are_standard_and_independent():
    first, second = normals(np.random.default_rng(0), (2, 500_000)).astype(float)
    for values in (first, second, (first + second) / np.sqrt(2)):
        assert stats.kstest(values, "norm").pvalue > 0.01
        assert np.mean(np.abs(values) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)
