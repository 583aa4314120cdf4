"""The load model as one dense Gaussian, sharing no algebra with the package."""

import numpy as np
import pytest

from sm_envmodels.flux.engine.system import System


def covariance(design, system):
    """The covariance of the design's rows, without the coefficients that have flat priors."""
    day, total = design.time, np.diag(design.noise_variance(system))
    lag = day[:, None] - day[None, :]
    for a, first in enumerate(system.ar):
        for b, second in enumerate(system.ar):
            if first == second == 1:
                shape = np.minimum.outer(day, day)
            else:
                shape = np.where(lag >= 0, first ** abs(lag), second ** abs(lag)) / (
                    1 - first * second
                )
            weights = np.outer(design.loadings[:, a], design.loadings[:, b])
            total = total + system.shock_cov[a, b] * shape * weights
    shrunk = system.prior_precision > 0
    terms = design.regressors[:, shrunk]
    return total + (terms / system.prior_precision[shrunk]) @ terms.T


def condition(design, system, observed, values, extra=0):
    """The diffuse log-likelihood, and every row's conditional mean and covariance."""
    return given_sums(design, system, np.eye(len(design))[observed], values, extra)


def given_sums(design, system, weights, values, extra):
    """The same, given weighted sums of the rows that each have an ``extra`` variance."""
    cov, terms = covariance(design, system), design.regressors[:, system.prior_precision == 0]
    own, seen = weights @ cov @ weights.T + extra * np.eye(len(values)), weights @ terms
    inverse = np.linalg.inv(own)
    information = seen.T @ inverse @ seen
    beta = np.linalg.solve(information, seen.T @ inverse @ values)
    residual, gain = values - seen @ beta, cov @ weights.T @ inverse
    logdets = np.linalg.slogdet(own)[1] + np.linalg.slogdet(information)[1]
    loglike = -0.5 * (len(values) * np.log(2 * np.pi) + logdets + residual @ inverse @ residual)
    left = terms - gain @ seen
    spread = cov - gain @ weights @ cov + left @ np.linalg.solve(information, left.T)
    return loglike, terms @ beta + gain @ residual, spread


def check_gradient(observations, system, decaying, rng):
    """Against a finite difference in a random direction, which moves the flagged states' decay."""
    shape = rng.normal(size=(4, 4))
    direction = System(
        rng.normal(size=4) * decaying,
        (shape + shape.T) * system.shock_cov,
        rng.normal(size=3) * system.prior_precision,
        rng.normal(size=2),
    )
    up, down = (
        observations.posterior(System(*(p + h * d for p, d in zip(system, direction, strict=True))))
        for h in (1e-6, -1e-6)
    )
    gradient = observations.posterior(system).solution.gradient()
    slope = sum(np.sum(g * d) for g, d in zip(gradient, direction, strict=True))
    assert slope == pytest.approx((up.loglike - down.loglike) / 2e-6, rel=1e-4, abs=1e-4)
