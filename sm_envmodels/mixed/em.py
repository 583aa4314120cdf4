"""The EM algorithm of Fried (2003), sections 3.1 to 3.3."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from sm_envmodels.base.arrays import Array
from sm_envmodels.mixed.effects import split_theta
from sm_envmodels.mixed.likelihood import Likelihood, Point

# Section 3.3, with its machine precision of 1e-16: h0 = h1 = h2, and h3.
_ABSOLUTE, _RELATIVE = 50e-8, 2000e-8
_IN_A_ROW = 10


class Run(NamedTuple):
    theta: Array
    shift: Array
    #: The log-likelihood at the start, and after each iteration.
    trace: list[float]
    converged: bool


def best_gamma(a: float, b: float, c: float, count: int, variance: float | None) -> float:
    """The AR coefficient in [0, 1) for ``count`` values with the paper's sums a, b and c.

    With ``variance`` None the innovation variance is profiled out, which gives the paper's cubic.
    """

    def slope(gamma: float) -> float:
        spread = (a - 2 * b * gamma + c * gamma**2) / count if variance is None else variance
        return gamma * spread + (c * gamma - b) * (1 - gamma**2)

    return optimize.brentq(slope, 0, 1, xtol=1e-14) if b > 0 else 0.0


def em_step(point: Point, held: Array) -> Point:
    """The M-step from this point's smoothed moments, and the E-step at the new parameters."""
    likelihood, old = point.likelihood, point.smoother
    shift = likelihood.best_shift(point.layer_effects)
    theta = point.theta.copy()
    gamma, variance, noise = split_theta(theta, len(old.gamma))
    free_gamma, free_variance, _ = split_theta(np.isnan(held), len(old.gamma))
    squares = likelihood.residual_squares(shift, point.layer_effects) + point.effect_spread
    noise[:] = squares / likelihood.rows
    moments, products = point.moments()
    # The paper's w0 precedes the data. A stationary AR(1) is reversible, which gives its moments.
    count, total = len(moments) + 1, moments.sum(axis=0)
    a = total + old.gamma**2 * moments[0] + 1
    b = products + old.gamma * moments[0]
    c = total - moments[-1]
    for i in np.flatnonzero(free_gamma & (variance > 0)):
        gamma[i] = best_gamma(a[i], b[i], c[i], count, None if free_variance[i] else 1.0)
    variance *= (a - 2 * b * gamma + c * gamma**2) / count
    return likelihood.at(np.where(np.isnan(held), theta, held), shift)


def run_em(
    start: tuple[Array, Array], likelihood: Likelihood, held: Array, alphas: Array, maxiter: int
) -> Run:
    """Iterate from a ``theta`` and a shift. ``alphas`` marks the coefficients that are α."""
    # The rule watches each α. It is a layer's last regressor, so one entry of the root gives it.
    last = alphas[np.isnan(likelihood.held)]
    offset = likelihood.coefficients(np.zeros(len(last)))[np.isnan(likelihood.held)][last]
    length = np.diag(likelihood.root)[last]

    def watched(point: Point) -> Array:
        return np.concatenate([point.theta, offset + point.shift[last] / length])

    point = likelihood.at(*start)
    trace, before, still, level = [point.loglike], watched(point), 0, 0
    while len(trace) <= maxiter and max(still, level) < _IN_A_ROW:
        point = em_step(point, held)
        after = watched(point)
        limit = np.minimum(_ABSOLUTE, _RELATIVE * (np.abs(before) + _ABSOLUTE))
        still = still + 1 if (np.abs(after - before) <= limit).all() else 0
        level = level + 1 if 2 * abs(point.loglike - trace[-1]) <= _ABSOLUTE else 0
        trace.append(point.loglike)
        before = after
    return Run(point.theta, point.shift, trace, max(still, level) >= _IN_A_ROW)
