"""Many weighted regressions with censored values, on one table of samples, solved together.

With z = (x, y) and theta = (-beta, 1) / sigma, a standardized residual is z . theta. The
log-likelihood is concave in theta, so Newton's method with halved steps finds its only maximum.
"""

import numpy as np
from scipy.special import log_ndtr

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.truncated import TruncatedNormal

#: Added to diagonals, so that one singular regression does not stop the others.
_RIDGE = 1e-14
#: Beyond this condition number, the terms cannot be told apart.
_COLLINEAR = 1e11
#: A standard deviation below this is zero but for rounding.
_NO_SPREAD = 1e-6
#: The last step is taken when it promises less gain than this. Its own error is about as small.
_GAIN = 1e-7
_STEPS = 60


def _squares(weights: Array, left: Array, right: Array) -> Array:
    """For each row of weights, the weighted sum of the rows' outer products."""
    size = left.shape[1]
    products = (left[:, :, None] * right[:, None, :]).reshape(len(left), size * size)
    return (weights @ products).reshape(-1, size, size)


def _least_squares(squares: Array) -> tuple[Array, Array]:
    """Coefficients and standard deviations from the moments of (x, y); NaN if x is collinear."""
    xx, xy = squares[:, :-1, :-1], squares[:, :-1, -1]
    size = 1 + np.einsum("pii->p", xx)
    inverse = np.linalg.inv(xx + _RIDGE * size[:, None, None] * np.eye(xy.shape[1]))
    slopes = np.einsum("pij,pj->pi", inverse, xy)
    slopes[size * np.abs(np.einsum("pii->p", inverse)) > _COLLINEAR] = np.nan
    return slopes, np.sqrt((squares[:, -1, -1] - (slopes * xy).sum(axis=1)).clip(_NO_SPREAD**2))


def _density(residual: Array, log_mass: Array) -> Array:
    """The standard normal density over a probability."""
    return np.exp(-0.5 * residual * residual - log_mass - 0.5 * np.log(2 * np.pi))


class _Likelihood:
    """Each regression's log-likelihood, with its slope and the negative of its curvature."""

    def __init__(self, weights: Array, x: Array, lower: Array, upper: Array) -> None:
        low, high = np.column_stack([x, lower]), np.column_stack([x, upper])
        measured, one_sided = lower == upper, np.isinf(lower) | np.isinf(upper)
        ranges = ~measured & ~one_sided
        self._squares = _squares(weights[:, measured], low[measured], low[measured])
        self._measured = weights[:, measured].sum(axis=1)
        # A value above its limit is the mirror image of one below.
        self._limits = np.where(np.isinf(lower)[:, None], high, -low)[one_sided]
        self._low, self._high = low[ranges], high[ranges]
        self._of_limits, self._of_ranges = weights[:, one_sided], weights[:, ranges]

    def __call__(self, theta: Array, rows: Array) -> tuple[Array, Array, Array]:
        curvature, share, precision = self._squares[rows], self._measured[rows], theta[:, -1]
        slope = -np.einsum("pij,pj->pi", curvature, theta)
        value = share * np.log(precision) + (slope * theta).sum(axis=1) / 2
        slope[:, -1] += share / precision
        curvature[:, -1, -1] += share / precision**2

        weights, residual = self._of_limits[rows], theta @ self._limits.T
        log_mass = log_ndtr(residual)
        hazard = _density(residual, log_mass)
        value += np.einsum("pn,pn->p", weights, log_mass)
        slope += (pull := weights * hazard) @ self._limits
        curvature += _squares(pull * (residual + hazard), self._limits, self._limits)

        if len(self._low):
            weights, low, high = self._of_ranges[rows], self._low, self._high
            a, b = theta @ low.T, theta @ high.T
            log_mass = TruncatedNormal(np.zeros(1), np.ones(1), a, b).log_mass()
            at_a, at_b = _density(a, log_mass), _density(b, log_mass)
            value += np.einsum("pn,pn->p", weights, log_mass)
            slope += (weights * at_b) @ high - (weights * at_a) @ low
            mixed = _squares(weights * at_a * at_b, low, high)
            curvature += _squares(weights * at_b * (at_b + b), high, high)
            curvature += (
                _squares(weights * at_a * (at_a - a), low, low) - mixed - mixed.swapaxes(1, 2)
            )
        return value, slope, curvature


def _maximize(likelihood: _Likelihood, theta: Array) -> Array:
    """NaN where there is no maximum, as when every detected value lies on one plane."""
    found, step = np.full_like(theta, np.nan), np.zeros_like(theta)
    best, rows = np.full(len(theta), -np.inf), np.flatnonzero(np.isfinite(theta).all(axis=1))
    for _ in range(_STEPS):
        if not len(rows):
            break
        value, slope, curvature = likelihood(theta[rows] + step[rows], rows)
        better = (value >= best[rows]) & np.isfinite(curvature).all(axis=(1, 2))
        step[rows[~better]] /= 2
        moved, slope, curvature = rows[better], slope[better], curvature[better]
        theta[moved] += step[moved]
        best[moved] = value[better]
        curvature += _RIDGE * np.eye(theta.shape[1]) * (curvature + _RIDGE)
        step[moved] = np.linalg.solve(curvature, slope[..., None])[..., 0]
        done = moved[np.abs((step[moved] * slope).sum(axis=1)) < _GAIN]
        found[done] = theta[done] + step[done]
        rows = rows[np.isnan(found[rows, -1])]
    return np.where((found[:, -1:] > 0) & (found[:, -1:] < 0.1 / _NO_SPREAD), found, np.nan)


def censored_regressions(
    weights: Array, x: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The coefficients and the standard deviation that maximize each weighted likelihood.

    ``weights`` has a row for each regression. A sample's value lies between ``lower`` and
    ``upper``, which are equal if it was measured. A regression that has no solution gives NaN.
    """
    weights = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    # The search starts from least squares, with each censored value at a rough guess.
    guess = np.where(np.isinf(lower), upper - 0.5, lower + 0.5)
    guess = np.where(np.isinf(lower) | np.isinf(upper), guess, (lower + upper) / 2)
    z = np.column_stack([x, guess])
    slopes, spread = _least_squares(_squares(weights, z, z))
    if len(rows := np.flatnonzero(weights @ (lower < upper) > 0)):
        start = np.column_stack([-slopes[rows], np.ones(len(rows))]) / spread[rows, None]
        # A step that goes too far gives no value, and is halved.
        with np.errstate(all="ignore"):
            theta = _maximize(_Likelihood(weights[rows], x, lower, upper), start)
        slopes[rows], spread[rows] = -theta[:, :-1] / theta[:, -1:], 1 / theta[:, -1]
    return slopes, spread
