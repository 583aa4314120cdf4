"""Unbiased estimates of lognormal means from a regression, and the error of their sums.

The coefficients are split into a multiple of the estimated scale and a normal part that does not
depend on it. The estimated variance has a gamma distribution, so each power of the scale has an
unbiased estimate, and so has the power series of exp(aσ + bσ²). Without non-detects a is zero, and
the series is that of the minimum-variance unbiased estimator (MVUE).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammainccinv, gammaincinv, gammaln

from sm_envmodels.base.arrays import Array
from sm_envmodels.conventional.loadest.amle import Fit

_TERMS, _NODES, _BLOCK = 200, 48, 256


def _gamma_nodes(shape: float) -> tuple[Array, Array]:
    """Points and weights for expectations over a gamma distribution, evenly spaced in the log."""
    nodes = np.geomspace(gammaincinv(shape, 1e-13), gammainccinv(shape, 1e-16), _NODES)
    weights = np.exp(shape * np.log(nodes / shape) - nodes + shape)
    return nodes, weights / weights.sum()


def _series(a: Array, b: Array, shape: float, draws: Array) -> tuple[Array, Array]:
    """The unbiased estimates of exp(a + b) at draws of a gamma variable; and their terms' size."""
    terms = [np.ones(len(a)), a]
    while len(terms) < _TERMS and np.abs(terms[-2:]).max(initial=0) > 1e-30:
        terms.append((a * terms[-1] + 2 * b * terms[-2]) / len(terms))
    half = np.arange(len(terms))[:, None] / 2
    powers = np.exp(half * np.log(draws) + gammaln(shape) - gammaln(shape + half))
    return np.transpose(terms) @ powers, np.abs(terms).T @ powers


class Estimates(NamedTuple):
    """The expected response at each row of a design, on the scale of loads."""

    #: NaN so far from the samples that the series has no positive sum.
    mean: Array
    #: The same without any correction for bias.
    median: Array
    #: What ``mean`` would be for each possible estimate of the variance, and their probabilities.
    possible: Array
    probabilities: Array
    #: The products of these rows are the covariances of the logs, given that estimate.
    factors: Array
    variance: float

    @classmethod
    def of(cls, fit: Fit, design: Array) -> "Estimates":
        cross, spread, scale = fit.covariance[-1, :-1], fit.covariance[-1, -1], fit.variance**0.5
        on_scale, scale_bias = 2 * cross / spread, fit.bias[-1] / 2 - spread / 8
        rest = fit.covariance[:-1, :-1] - np.outer(cross, cross) / spread
        factors = scale * design @ np.linalg.cholesky(rest)
        a = scale * design @ (on_scale * (1 + scale_bias) - fit.bias[:-1])
        b = (fit.variance - (factors**2).sum(axis=1)) / 2
        nodes, probabilities = _gamma_nodes(fit.shape)
        with np.errstate(all="ignore"):
            draws = np.append(fit.shape, nodes)
            sums, sizes = _series(a, b, fit.shape, draws)
            mean = np.exp(design @ (fit.mle - on_scale * fit.scale)) * sums[:, 0]
            possible = np.exp(design @ fit.mle + fit.variance / 2 - a - b)[:, None] * sums[:, 1:]
            usable = (sums > 1e-11 * sizes)[:, draws <= fit.shape].all(axis=1) & np.isfinite(mean)
            median = np.exp(design @ fit.params)
        mean = np.where(usable, mean, np.nan)
        return cls(mean, median, possible, probabilities, factors, fit.variance)

    def totals(self, weights: sparse.csr_array, day: Array) -> tuple[Array, Array]:
        """Weighted sums of the rows, and their standard errors of prediction.

        The river's departures from the regression are the same within a ``day``, and independent
        between days. A row without a mean is passed over if its median is negligible.
        """
        lost = np.isnan(self.mean)
        sums, variances = weights @ np.where(lost, 0, self.mean), np.zeros(weights.shape[0])
        with np.errstate(all="ignore"):
            sums[~(weights @ np.where(lost, self.median, 0) <= 1e-4 * sums)] = np.nan
            for k in np.flatnonzero(sums > 0):
                own = slice(*weights.indptr[k : k + 2])
                rows, shares = weights.indices[own], weights.data[own]
                rows, shares = rows[~lost[rows]], shares[~lost[rows]]
                days = np.bincount(day[rows] - day[rows].min(), shares * self.mean[rows])
                variances[k] = self._of_estimate(rows, shares) + days @ days * np.expm1(
                    self.variance
                )
        return sums, np.sqrt(variances) + 0 * sums

    def _of_estimate(self, rows: Array, shares: Array) -> float:
        """The variance of an estimated sum, over all pairs of its rows."""
        possible, factors = shares[:, None] * self.possible[rows], self.factors[rows]
        sums = possible.sum(axis=0)
        given = (sums - sums @ self.probabilities) ** 2
        for start in range(0, len(rows), _BLOCK):
            block = slice(start, start + _BLOCK)
            pairs = np.expm1(factors[block] @ factors[start:].T)
            pairs[:, _BLOCK:] *= 2
            given += (possible[block] * (pairs @ possible[start:])).sum(axis=0)
        return given @ self.probabilities
