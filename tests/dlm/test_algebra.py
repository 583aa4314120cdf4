"""The filters and simulation smoothers against dense Gaussian algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_envmodels as sme
from sm_envmodels.dlm import discounting, reference
from sm_envmodels.dlm.equations import system_matrices
from sm_envmodels.dlm.filtering import Blocks, Filter
from sm_envmodels.dlm.priors import Priors
from tests.dlm import dense


def root(random, size, scale=1.0):
    return scale * (np.eye(size) + 0.3 * random.standard_normal((size, size)))


def stage1(seed, steps, series, harmonics, extended=False):
    """``extended`` adds a slope and an AR state."""
    random = np.random.default_rng(seed)
    design, transition = system_matrices(series, 7.3, harmonics, extended, extended)
    ar = np.flatnonzero(~transition.any(axis=0)).tolist()
    transition[ar, ar] = [0.8, -0.5, 0][: len(ar)]
    size, values = len(transition), dense.gappy(random, steps, series)
    mean, variance = random.standard_normal(size), random.uniform(0.5, 2, size)
    roots = root(random, series), root(random, size, 0.3)

    def exact(obs_cov, state_cov, moved=0):
        system = [design] * steps, transition + moved, [state_cov] * steps, obs_cov
        return dense.condition(values, *system, mean, np.diag(variance))

    return Blocks(values, design, transition, mean, variance, ar), roots, transition, exact


def test_harmonics_repeat_with_their_period():
    design, transition = system_matrices(1, 52.14, 2)
    path = [design @ np.linalg.matrix_power(transition, t) @ [1, 0, 0, 0, 1] for t in range(9)]
    assert_allclose(np.ravel(path), 1 + np.sin(2 * np.pi * 2 * np.arange(9) / 52.14))


@given(st.integers(0, 999), st.integers(7, 36), st.integers(1, 3), st.integers(0, 2))
@settings(max_examples=12)
def test_block_likelihood_and_gradient(seed, steps, series, harmonics):
    blocks, roots, _, exact = stage1(seed, steps, series, harmonics)
    filtered, covs = Filter(blocks, *roots), [r @ r.T for r in roots]
    assert_allclose(filtered.loglike, exact(*covs)[2], rtol=1e-9)
    nudges = [1e-5 * r @ np.ones_like(r) @ r.T for r in roots]
    above, below = (exact(covs[0] + s * nudges[0], covs[1] + s * nudges[1])[2] for s in (1, -1))
    slope = sum(
        np.sum(g * nudge) for g, nudge in zip(filtered.gradients()[:2], nudges, strict=True)
    )
    assert_allclose(slope, (above - below) / 2, rtol=1e-4, atol=1e-10)


@given(st.integers(0, 999), st.integers(7, 36), st.integers(1, 3), st.integers(0, 1))
@settings(max_examples=6)
def test_the_gradient_in_the_ar_coefficients(seed, steps, series, harmonics):
    blocks, roots, _, exact = stage1(seed, steps, series, harmonics, extended=True)
    filtered, covs = Filter(blocks, *roots), [r @ r.T for r in roots]
    assert_allclose(filtered.loglike, exact(*covs)[2], rtol=1e-8)
    for found, unit in zip(
        filtered.gradients()[2], np.eye(blocks.states)[blocks.ar_states], strict=True
    ):
        above, below = (exact(*covs, np.diag(step * unit))[2] for step in (1e-4, -1e-4))
        assert found == pytest.approx((above - below) / 2e-4, rel=1e-3, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "series", "extended", "smoother"),
    [
        *((*size, False, Filter.draw) for size in [(37, 2), (32, 2), (9, 1), (23, 3)]),
        (19, 2, True, Filter.draw),
        (9, 2, True, reference.draw_path),
        (9, 1, False, reference.draw_path),
    ],
)
def test_stage1_draws_have_the_dense_mean_and_covariance(steps, series, extended, smoother):
    blocks, roots, transition, exact = stage1(1, steps, series, 1, extended)
    filtered = Filter(blocks, *roots)

    def draw(random):
        path = smoother(filtered, random)
        states = [path.initial]
        for shock in path.shocks:
            states.append(transition @ states[-1] + shock)
        return np.concatenate([*states[1:-1], path.final, *(path.signal + path.noise)])

    expected = exact(*(r @ r.T for r in roots))
    for found, wanted in zip(dense.exact_moments(draw), expected[:2], strict=True):
        assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("engine", [discounting, reference])
@pytest.mark.parametrize(("discount", "series"), [(0.8, 2), (1.0, 1), ((0.7, 1.0), 3)])
def test_stage2_draws_have_the_dense_mean_and_covariance(discount, series, engine):
    random, steps = np.random.default_rng(2), 11
    values = dense.gappy(random, steps, series)
    observed = np.isfinite(values).any(axis=1)
    rows = np.column_stack([np.ones(steps), random.standard_normal((steps, 2))])
    obs_root, start = root(random, series), root(random, 3)
    priors = Priors(4, np.eye(series), random.standard_normal((3, series)), start @ start.T)
    rates = discounting.growth_rates(discount, 2)
    found = discounting.discounted(rows[..., None], observed, priors.initial_variance, rates)[0]
    wanted = dense.evolution(rows, observed, priors.initial_variance, discount, 2)
    assert_allclose(found[:-1, ..., 0], wanted[:, :2, :2], atol=1e-12)
    obs_cov = obs_root @ obs_root.T

    def exact(data):
        designs = [np.kron(row, np.eye(series)) for row in rows]
        system = designs, np.eye(3 * series), [np.kron(w, obs_cov) for w in wanted], obs_cov
        spread = np.kron(priors.initial_variance, obs_cov)
        return dense.condition(data, *system, priors.initial_mean.ravel(), spread)

    def draw(rng):
        return engine.draw_states(values, rows[..., None], found, obs_root[None], priors, rng)

    def flat(rng):
        drawn = draw(rng)
        return np.append(drawn.coefficients, drawn.completed)

    for ours, theirs in zip(dense.exact_moments(flat), exact(values)[:2], strict=True):
        assert_allclose(ours, theirs, atol=1e-9)
    for step in (1, 6, 9):
        past = np.where(np.arange(steps)[:, None] < step, values, np.nan)
        forecast = exact(past)[0][-values.size :].reshape(values.shape)[step]
        assert_allclose(draw(random).forecasts[step, :, 0], forecast, atol=1e-9)


def test_a_long_record_does_not_amplify_rounding():
    random = np.random.default_rng(0)
    rows = np.column_stack([np.ones(900), random.standard_normal(900)])
    initial, observed = np.array([[1, 0.3], [0.3 + 1e-16, 1]]), np.ones(900, bool)
    rates = discounting.growth_rates(0.8, 2)
    found = discounting.discounted(rows[..., None], observed, initial, rates)[0]
    weights = 0.8 ** np.arange(900)[::-1]
    assert_allclose(found[-1, ..., 0], np.linalg.inv(rows.T * weights @ rows) / 4, rtol=1e-8)


@pytest.fixture
def line():
    random = np.random.default_rng(3)
    x = pd.Series(random.normal(5, 2, 60), name="x")
    noise = random.standard_normal((60, 2)) @ [[1, 0.5], [0, 1]]
    return pd.DataFrame(noise + np.outer(x, [2, -1]), columns=["a", "b"]), x


def test_a_discount_of_one_is_static_bayesian_regression(line):
    y, x = line
    priors = {"obs_df": 5, "obs_scale": 2.0, "initial_mean": 0, "initial_variance": 0.5}
    model = sme.DiscountRegression(y, x, 1, period=12, priors=priors)
    posterior = model.sample(3000, rng=0, n_jobs=1)
    angle = 2 * np.pi * np.arange(60) / 12
    rows = np.column_stack([np.ones(60), x, np.cos(angle), np.sin(angle)])
    spread = np.linalg.inv(rows.T @ rows + np.eye(4) / 0.5)
    mean = spread @ rows.T @ y.to_numpy()
    obs_cov = (2 * np.eye(2) + y.to_numpy().T @ (y.to_numpy() - rows @ mean)) / (5 + 60 - 3)
    table = posterior.diagnostics()
    wanted = np.append(obs_cov[np.triu_indices(2)], mean[1])
    assert (np.abs(table["mean"] - wanted) < 4 * table["sd"] / np.sqrt(6000)).all()
    assert_allclose(table["sd"].iloc[3:], np.sqrt(spread[1, 1] * np.diag(obs_cov)), rtol=0.04)
    assert np.ptp(posterior.draws("slope").to_numpy(), axis=0).max() == 0
    season = posterior.bands("season").xs("mean", axis=1, level=1)
    assert_allclose(season, rows[:, 2:] @ mean[2:], atol=0.015)
    assert_allclose(model.fit().states.smoothed["slope.x.a"], mean[1, 0])


def test_variance_grows_linearly_through_a_gap(line):
    y, x = line
    y.iloc[30:50] = np.nan
    results = sme.DiscountRegression(y, x, 0.8, harmonics=0).fit()
    variance = results.predicted_state_cov[1, 1]
    first_step = results.filtered_state_cov[1, 1, 29] * (1 / 0.8 - 1)
    assert_allclose(np.diff(variance[30:51]), first_step)
    ahead = results.get_forecast(9, predictors=pd.Series(1.0, range(60, 69))).var_pred_mean
    assert_allclose(ahead.diff().diff().dropna(), 0, atol=1e-10)
    assert (ahead.diff().dropna() > 0).all().all()
