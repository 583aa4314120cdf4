"""The samplers leave the joint distribution of parameters and data as it is."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from sm_envmodels.dlm import discounting
from sm_envmodels.dlm.equations import system_matrices
from sm_envmodels.dlm.filtering import Blocks
from sm_envmodels.dlm.hamiltonian import Chain, iterations
from sm_envmodels.dlm.priors import Priors
from tests.dlm import dense

MISSING = np.zeros((10, 2), bool)
MISSING[[1, 4, 5, 8], 0] = MISSING[[2, 4, 5, 7], 1] = True


def features(obs_cov, state_cov):
    def correlation(matrix, i, j):
        return matrix[..., i, j] / np.sqrt(matrix[..., i, i] * matrix[..., j, j])

    logs = [np.log(m[..., i, i]) for m in (obs_cov, state_cov) for i in range(m.shape[-1])]
    pairs = correlation(obs_cov, 0, 1), correlation(state_cov, 0, 3), correlation(state_cov, 1, 2)
    return np.array([*logs, *pairs, np.linalg.slogdet(state_cov)[1]])


@pytest.mark.slow
@pytest.mark.parametrize("unknown_scale", [True, False])
def test_stage1_passes_gewekes_test(unknown_scale):
    """Alternating an iteration with new data must reproduce the prior."""
    random, groups = np.random.default_rng(0), np.array([0, 1, 1, 2, 3, 3])
    design, transition = system_matrices(2, 5.5, 1)
    obs_scale = np.array([[3, 1.5], [1.5, 2]])
    priors = Priors(
        6, obs_scale, np.ones(6), np.ones(6), 10, 0.3 * np.eye(6), groups, unknown_scale
    )
    chain = Chain(np.eye(2), 0.2 * np.eye(6), groups, random, step_size=0.3)
    chain.curvature[:], drawn = 9, []
    for _ in range(2600):
        state, values = 1 + random.standard_normal(6), np.empty((10, 2))
        for step in range(10):
            state = transition @ state + chain.state_root @ random.standard_normal(6)
            values[step] = design @ state + chain.obs_root @ random.standard_normal(2)
        blocks = Blocks(np.where(MISSING, np.nan, values), design, transition, *np.ones((2, 6)))
        filtered, _ = next(iterations(chain, blocks, priors))
        drawn.append(features(*(r @ r.T for r in (filtered.obs_root, filtered.state_root))))
    state_cov = stats.invwishart(10, priors.state_scale).rvs(40000, random)
    if unknown_scale:
        roots = np.sqrt(random.exponential(size=(40000, 4)))[:, groups]
        state_cov *= roots[:, :, None] * roots[:, None]
    direct = features(stats.invwishart(6, obs_scale).rvs(40000, random), state_cov)
    # Ranks in the prior are bounded, so their moments have trustworthy standard errors.
    ranks = list(map(np.searchsorted, np.sort(direct), np.transpose(drawn)))
    scores = (np.array(ranks) / 40000 - 0.5) * np.sqrt(12)
    moments = np.vstack([scores, scores**2 - 1])
    errors = array_stats.mcse(moments[:, None])
    assert errors[: len(scores)].max() < 0.1, "the chain mixes too slowly for the test to tell"
    assert np.abs(moments.mean(axis=1) / errors).max() < 3.7


@pytest.mark.slow
def test_stage2_passes_simulation_based_calibration():
    """The truth's rank among the draws is uniform when the truth comes from the prior."""
    random, observed = np.random.default_rng(0), ~MISSING.all(axis=1)
    priors = Priors(4, np.array([[2, 1.2], [1.2, 1]]), np.ones((3, 2)), np.eye(3))
    rates, ranks = discounting.growth_rates(0.8, 2), []
    for _ in range(240):
        rows = np.column_stack([np.ones(10), random.standard_normal(10), np.cos(np.arange(10))])
        obs_cov = stats.invwishart(4, priors.obs_scale).rvs(random_state=random)
        root = np.linalg.cholesky(obs_cov)
        shocks = np.zeros((10, 3, 2))
        roots = np.linalg.cholesky(dense.evolution(rows, observed, np.eye(3), 0.8, 2)[:, :2, :2])
        shocks[:, :2] = roots @ random.standard_normal((10, 2, 2))
        states = 1 + (random.standard_normal((3, 2)) + shocks.cumsum(axis=0)) @ root.T
        full = np.einsum("ti,tic->tc", rows, states) + random.standard_normal((10, 2)) @ root.T
        values, regressors = np.where(MISSING, np.nan, full), np.repeat(rows[..., None], 39, axis=2)
        sweeps = int(discounting.sweeps_needed(values))
        drawn, draw = discounting.draw_regression(values, regressors, rates, priors, sweeps, random)
        below = [
            obs_cov[[0, 0, 1], [0, 1, 1], None] > drawn[:, [0, 0, 1], [0, 1, 1]].T,
            np.linalg.det(drawn)[None] < np.linalg.det(obs_cov),
            draw.coefficients[5, :, 0] < states[5, :, 0, None],
            draw.completed[[1, 4], 0] < full[[1, 4], 0, None],
        ]
        ranks.append(np.vstack(below).sum(axis=1))
    counts = [np.bincount(own // 5, minlength=8) for own in np.transpose(ranks)]
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.001
