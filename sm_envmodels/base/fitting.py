"""Maximizing a likelihood, and the curvature at its maximum."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from sm_envmodels.base.arrays import Array

#: A point is a maximum when no slope, per guessed standard error, is steeper than this.
_FLAT_ENOUGH = 1e-2


@dataclass
class FitReport:
    """How the parameters were found. Stored with the results, so it holds plain values only."""

    method: str = "Given parameters"
    converged: bool = True
    iterations: int = 0
    #: Parameters that ended on the edge of their range, or that such a parameter leaves
    #: without meaning. They get no standard error.
    at_boundary: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    converged: bool
    iterations: int


def maximize(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    *,
    maxiter: int,
    tolerance: float = 1e-4,
    step_scale: Array | None = None,
) -> Optimum:
    """Maximize by BFGS a function that returns its value and gradient.

    The objective may raise `LinAlgError` or return a value that is not finite where the model
    does not exist. ``step_scale`` guesses each coordinate's standard error, and
    ``tolerance`` is the slope, per such step, at which the search stops.
    """
    scale = np.ones_like(start) if step_scale is None else step_scale

    def loss(point: Array) -> tuple[float, Array]:
        try:
            with np.errstate(all="ignore"):
                value, gradient = objective(point * scale)
        except np.linalg.LinAlgError:
            return np.inf, np.zeros_like(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros_like(point)
        return -value, -gradient * scale

    if not start.size:
        value = -loss(start)[0]
        return Optimum(start, value, bool(np.isfinite(value)), 0)
    point, iterations, converged = start / scale, 0, False
    # A failed line search usually means a stale curvature estimate, which a restart clears.
    for _ in range(3):
        options = {"maxiter": maxiter - iterations, "gtol": tolerance}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            found = optimize.minimize(loss, point, jac=True, method="BFGS", options=options)
        point, iterations = found.x, iterations + found.nit
        steepest = np.abs(found.jac).max()
        converged = bool(np.isfinite(found.fun) and steepest <= max(_FLAT_ENOUGH, tolerance))
        if converged or iterations >= maxiter:
            break
    return Optimum(point * scale, -float(found.fun), converged, iterations)


def complex_step(function: Callable[[Array], Array], point: Array) -> Array:
    """The derivatives of a cheap map: one row for each coordinate of the point."""
    return np.array([function(row).imag for row in point + 1e-30j * np.eye(len(point))]) * 1e30


def hessian_from_score(score: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """Central differences of an analytic gradient."""
    shifts = np.diag(steps)
    rows = np.array([score(point + shift) - score(point - shift) for shift in shifts])
    hessian = rows.reshape(len(point), len(point)) / (2 * steps[:, None])
    return (hessian + hessian.T) / 2


def covariance_from_hessian(hessian: Array) -> Array:
    """Invert the information. Parameters in a direction without curvature get NaN."""
    curvature = -np.diag(hessian)
    covariance = np.full(hessian.shape, np.nan)
    kept = np.flatnonzero(np.isfinite(hessian).all(axis=0) & (curvature > 0))
    while kept.size:
        scale = np.outer(curvature[kept], curvature[kept]) ** -0.5
        values, vectors = np.linalg.eigh(-hessian[np.ix_(kept, kept)] * scale)
        if values[0] > 1e-7:
            covariance[np.ix_(kept, kept)] = (vectors / values) @ vectors.T * scale
            break
        involved = np.abs(vectors[:, 0])
        kept = kept[involved < 0.3 * involved.max()]
    return covariance
