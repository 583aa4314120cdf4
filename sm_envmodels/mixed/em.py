"""The EM algorithm of Fried (2003), sections 3.1 to 3.3."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import warn
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.parallel import parallel_map
from sm_envmodels.mixed import search
from sm_envmodels.mixed.likelihood import Point
from sm_envmodels.mixed.smoother import split_theta

# Section 3.3, with its machine precision of 1e-16: h0 = h1 = h2, and h3.
_ABSOLUTE, _RELATIVE = 50e-8, 2000e-8
_IN_A_ROW = 10


def best_gamma(a: float, b: float, c: float, count: int, variance: float | None) -> float:
    """Section 3.2: the γ in [0, 1) that minimizes -ln(1 - γ²) + count ln(a - 2bγ + cγ²).

    That has the innovation variance profiled out. A given ``variance`` is held instead.
    """

    def slope(gamma: float) -> float:
        spread = (a - 2 * b * gamma + c * gamma**2) / count if variance is None else variance
        return gamma * spread + (c * gamma - b) * (1 - gamma**2)

    return optimize.brentq(slope, 0, 1, xtol=1e-14) if b > 0 else 0.0


def em_step(point: Point, held: Array) -> Point:
    """The M-step of section 3.2, then the E-step at the new parameters.

    β_u = least squares of z_u - H w on X_u
    σ²_u = (|z_u - X_u β_u - H w|² + tr(H Ω H')) / N_u
    τ²_j = (a_j - 2 b_j γ_j + c_j γ_j²) / (T + 1)
    """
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


def _run(
    point: Point, held: Array, alphas: Array, maxiter: int
) -> tuple[list[float], bool, Array, Array]:
    """Iterate until the rule of section 3.3 holds: the trace, whether it did, and the end."""

    def watched(point: Point) -> Array:
        return np.append(point.theta, point.likelihood.coefficients(point.shift)[alphas])

    trace, before, still, level = [point.loglike], watched(point), 0, 0
    while len(trace) <= maxiter and max(still, level) < _IN_A_ROW:
        point = em_step(point, held)
        after = watched(point)
        limit = np.minimum(_ABSOLUTE, _RELATIVE * (np.abs(before) + _ABSOLUTE))
        still = still + 1 if (np.abs(after - before) <= limit).all() else 0
        level = level + 1 if 2 * abs(point.loglike - trace[-1]) <= _ABSOLUTE else 0
        trace.append(point.loglike)
        before = after
    return trace, max(still, level) >= _IN_A_ROW, point.theta, point.shift


def estimate(
    starts: list[Point], held: Array, alphas: Array, maxiter: int, **parallel: Any
) -> tuple[Point, FitReport, pd.DataFrame]:
    """The best end of a run from each start. ``alphas`` marks the coefficients that are α."""
    likelihood = starts[0].likelihood
    task = partial(_run, held=held, alphas=alphas, maxiter=maxiter)
    runs = list(parallel_map(task, starts, description="EM", **parallel))
    trace, converged, theta, shift = max(runs, key=lambda run: run[0][-1])
    notes = search.agreement([run[0][-1] for run in runs])
    if converged:
        # The rule sees small steps, and EM can take those far from a maximum.
        top = search.Search(likelihood, theta, held).maximize(likelihood, 500).point
        if (gap := top.loglike - trace[-1]) > search.SAME_HEIGHT:
            notes.append(f"EM stopped {gap:.3g} below a maximum, which fit() reaches.")
            warn(notes[-1], ConvergenceWarning)
    report = FitReport("EM", converged, len(trace) - 1, notes=notes)
    traces = pd.DataFrame({i: pd.Series(run[0]) for i, run in enumerate(runs)})
    traces = traces.rename_axis(index="iteration", columns="start")
    return likelihood.at(theta, shift), report, traces
