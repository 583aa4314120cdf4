import pickle
import warnings

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import EstimationWarning

import sm_envmodels as sme
from sm_envmodels.network.moments import estimate, paper_lags


def as_printed(values, hydro, season, lags):
    """Equations (8) to (10) and the noise estimator, with Kronecker products as in the paper."""
    n = len(values)
    inverses = [np.linalg.inv([[h[0], s], [h[1], s]]) for h, s in zip(hydro, season, strict=True)]
    z = np.array([inverse @ y for inverse, y in zip(inverses, values, strict=True)])
    mu = z.mean(axis=0)
    gamma = [(z[k:] - mu).T @ (z[: n - k] - mu) / n for k in range(lags + 2)]
    top, bottom = (sum(gamma[k + j] @ gamma[k].T for k in range(1, lags + 1)) for j in (1, 0))
    phi = top @ np.linalg.inv(bottom)
    lyapunov = np.linalg.inv(np.eye(4) - np.kron(phi, phi))
    delta = lyapunov.T @ np.kron(np.eye(2), phi).T
    delta = np.array([delta[0], delta[1] + delta[2], delta[3]])
    q = gamma[1].ravel("F") @ delta.T @ np.linalg.inv(delta @ delta.T)
    excess = gamma[0].ravel("F") - lyapunov @ q[[0, 1, 1, 2]]
    noise = n * excess @ np.linalg.inv(sum(np.kron(inverse, inverse).T for inverse in inverses))
    return np.r_[mu, phi.ravel(), q[0], q[2], q[1] / np.sqrt(q[0] * q[2]), noise[[0, 3]]]


def test_the_estimators_are_those_of_the_paper(simulate, season):
    wide, hydro = simulate(3000, missing=0)
    model, months = sme.ClusterLSS(wide, hydro, seasonal=season), season[wide.index.month - 1]
    first, second = (
        as_printed(wide[pair].to_numpy(), hydro[pair].to_numpy(), months, 3)
        for pair in (["a", "c"], ["a", "b"])
    )
    one = model.fit_moments(pairs=[("a", "c")], lags=3).params
    np.testing.assert_allclose(one.drop("sigma2.obs.b"), first, rtol=1e-8)
    both = model.fit_moments(lags=3).params
    np.testing.assert_allclose(both.iloc[:8], (first + second)[:8] / 2, rtol=1e-8)
    np.testing.assert_allclose(both.iloc[9:], [(first[9] + second[9]) / 2, second[10], first[10]])


def test_the_lag_rule():
    assert [paper_lags(n) for n in (30, 50, 100, 140, 200, 500, 9000)] == [
        28,
        45,
        80,
        80,
        60,
        50,
        50,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("offsets", [(-1.0, 0.3, 1.5), (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)])
def test_they_converge_with_and_without_regular_pairs(simulate, truth, season, offsets):
    wide, hydro = simulate(60000, offsets=offsets, missing=0.05)
    sizes = np.r_[0.3, 1, 1, 4, 0.25, 1, 0.1, 0.006, 2, 1, 1, 1]
    short, middle, long = (
        np.abs(sme.ClusterLSS(wide[:n], hydro[:n], seasonal=season).start_params - truth) / sizes
        for n in (600, 6000, 60000)
    )
    assert long.max() < 0.1
    assert long.mean() < middle.mean() < short.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    "lags",
    [
        2,
        pytest.param(
            paper_lags(20000),
            marks=pytest.mark.xfail(
                strict=True,
                raises=AssertionError,
                reason="Equation (9) with the paper's 50 lags sums the squared noise of lags at "
                "which nothing is left, which pulls phi towards zero even after 1,600 years.",
            ),
        ),
    ],
)
def test_phi_is_unbiased_on_long_records(simulate, truth, season, lags):
    params = np.r_[0.3, 1, 0.7, 0, 0, 0.6, 0.02, 0.003, 0, 0.3, 0.4]
    estimates = []
    for seed in range(3):
        wide, hydro = simulate(20000, seed, 0, (0.7, 2.0), params)
        model = sme.ClusterLSS(wide, hydro, seasonal=season)
        estimates.append(estimate(model._record.panel, [(0, 1)], lags, 1)[0].params()[2:6])
    printed = as_printed(wide.to_numpy(), hydro.to_numpy(), season[wide.index.month - 1], lags)
    if not np.allclose(estimates[-1], printed[2:6]):
        pytest.fail("The estimates are not those of the paper's formula.")
    np.testing.assert_allclose(np.mean(estimates, axis=0)[[0, 3]], [0.7, 0.6], atol=0.1)


def test_short_records_are_projected_and_say_so(simulate):
    projected = 0
    for seed in range(6):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = sme.ClusterLSS(*simulate(60, seed)).fit_moments()
        params = results.params.to_numpy()
        assert np.abs(np.linalg.eigvals(params[2:6].reshape(2, 2))).max() < 1
        assert params[6:8].min() >= 0 and abs(params[8]) <= 1 and params[9:].min() > 0
        assert bool(caught) == ("projected" in str(results.summary()))
        projected += bool(caught)
    assert projected


def test_near_singular_months_and_pairs_are_left_out(simulate, truth, season):
    wide, hydro = simulate(3000, missing=0, offsets=(-1, 1.5))
    hydro.iloc[7, 1] = hydro.iloc[7, 0] + 1e-9
    with pytest.warns(EstimationWarning, match="1 near-singular month"):
        results = sme.ClusterLSS(wide, hydro, seasonal=season).fit_moments(lags=3)
    np.testing.assert_allclose(results.params.iloc[:2], truth[:2], atol=0.08)
    model = sme.ClusterLSS(*simulate(200, offsets=(1, 1.001)))
    with pytest.warns(EstimationWarning, match="near-singular pair a and b.*regression residuals"):
        model.fit_moments(pairs=[("a", "b")])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.EstimationWarning")
def test_bootstrap_errors_match_the_spread_between_records(simulate, season):
    models = [sme.ClusterLSS(*simulate(300, seed), seasonal=season) for seed in range(30)]
    spread = np.std([model.start_params for model in models], axis=0)
    assert models[0].fit_moments().bse.isna().all()
    results = models[0].fit_moments(bootstrap=60, rng=3)
    np.testing.assert_allclose(np.log2(results.bse / spread)[:6], 0, atol=1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(results)).bse, results.bse)
    from joblib import parallel_config

    with parallel_config("threading"):
        again = models[0].fit_moments(bootstrap=60, rng=3, n_jobs=2)
    np.testing.assert_array_equal(again.bse, results.bse)
