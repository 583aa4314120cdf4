"""Maximum likelihood for `ClusterLSS`, and the maps between its parameters and free numbers."""

from dataclasses import dataclass

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.fitting import maximize
from sm_envmodels.network.likelihood import CollapsedLikelihood
from sm_envmodels.network.record import Panel
from sm_envmodels.network.system import (
    CORRELATION,
    MEAN,
    NOISE,
    SHOCKS,
    TRANSITION,
    System,
    spectral_radius,
)

#: Beyond this spectral radius a barrier, and the public transform, keep Φ stationary.
EDGE = 0.995
#: A site's noise variance stays above this share of the regression's residual variance.
_LEAST_NOISE = 1e-6


def _entrywise(free: Array, least_noise: float = 0.0) -> Array:
    """Variances as squares and the correlation as a sine, so the edges lie at finite points."""
    params = np.array(free, dtype=np.result_type(free, float))
    params[SHOCKS], params[NOISE] = params[SHOCKS] ** 2, least_noise + params[NOISE] ** 2
    params[CORRELATION] = np.sin(params[CORRELATION])
    return params


def _entrywise_inverse(params: Array, least_noise: float = 0.0) -> Array:
    free = np.array(params, dtype=float)
    free[SHOCKS], free[NOISE] = np.sqrt(free[SHOCKS]), np.sqrt((free[NOISE] - least_noise).clip(0))
    free[CORRELATION] = np.arcsin(free[CORRELATION])
    return free


def constrain(free: Array) -> Array:
    """Any real numbers as parameters with a stationary Φ."""
    params = _entrywise(free)
    radius = spectral_radius(params[TRANSITION].reshape(2, 2))
    if radius.real > EDGE:
        excess = (radius - EDGE) / (1 - EDGE)
        params[TRANSITION] *= (EDGE + (1 - EDGE) * excess / (1 + excess)) / radius
    return params


def unconstrain(params: Array) -> Array:
    free = _entrywise_inverse(params)
    radius = spectral_radius(free[TRANSITION].reshape(2, 2))
    if radius > EDGE:
        excess = (radius - EDGE) / (1 - EDGE)
        free[TRANSITION] *= (EDGE + (1 - EDGE) * excess / (1 - excess)) / radius
    return free


def _by_deviations(slopes: System, deviations: Array, correlation: float) -> Array:
    """The gradient as a vector, with the shocks' standard deviations for their variances."""
    shocks = slopes.shock_cov
    cross = shocks[0, 1] + shocks[1, 0]
    by_deviations = 2 * shocks.diagonal() * deviations + cross * correlation * deviations[::-1]
    by_correlation = cross * deviations.prod()
    parts = slopes.mean, slopes.transition.ravel(), by_deviations, [by_correlation], slopes.noise
    return np.concatenate(parts)


def score(likelihood: CollapsedLikelihood, params: Array) -> Array:
    """The gradient in the parameters. It is NaN for a shock variance of zero."""
    deviations = np.sqrt(params[SHOCKS])
    slopes = likelihood.with_gradient(System.from_params(params))[1]
    gradient = _by_deviations(slopes, deviations, params[CORRELATION])
    gradient[SHOCKS] /= 2 * np.where(deviations > 0, deviations, np.nan)
    return gradient


def _barrier(transition: Array) -> float:
    excess = max(float(spectral_radius(transition.reshape(2, 2)) - EDGE) / (1 - EDGE), 0.0)
    return excess**3 / (1 - excess) if excess < 1 else np.inf


def typical_sizes(panel: Panel) -> Array:
    """A natural size for each free number, in the units of the data."""
    noise = np.sqrt(panel.spread)
    states = noise / panel.sizes
    ratios = np.outer(states, 1 / states).ravel()
    return np.r_[states, ratios, states, 1.0, np.full(panel.values.shape[1], noise)]


def plain_start(panel: Panel, persistence: tuple[float, float]) -> Array:
    """Ordinary regression, with its residual variance shared between the states and the noise."""
    ar = np.array(persistence)
    shocks = 0.25 * panel.spread / panel.sizes**2 * (1 - ar**2)
    own = (panel.residuals**2).sum(axis=0) / panel.seen.sum(axis=0)
    noise = 0.5 * np.maximum(own, 0.05 * panel.spread)
    return System(panel.coefficients, np.diag(ar), np.diag(shocks), noise).params()


@dataclass(frozen=True)
class Estimate:
    params: Array
    loglike: float
    converged: bool
    iterations: int


def climb(
    likelihood: CollapsedLikelihood, panel: Panel, start: Array, free: Array, maxiter: int
) -> Estimate:
    """Maximize from one start over the parameters flagged ``free``. It never ends lower."""
    least, sizes = _LEAST_NOISE * panel.spread, typical_sizes(panel)
    point = _entrywise_inverse(start, least)
    # On an edge these coordinates have no slope, so the search starts a little inside.
    inside = point.copy()
    inside[SHOCKS] = np.maximum(point[SHOCKS], 0.02 * sizes[SHOCKS])
    inside[NOISE] = np.maximum(point[NOISE], 0.02 * sizes[NOISE])
    inside[CORRELATION] = np.clip(point[CORRELATION], -1.4, 1.4)

    def turn() -> float:
        # The correlation changes sign with a deviation, or the search would stick at the kink.
        return -1.0 if free[CORRELATION] and point[SHOCKS].prod() < 0 else 1.0

    def params_at(values: Array) -> Array:
        point[free] = values
        params = _entrywise(point, least)
        params[CORRELATION] *= turn()
        return np.where(free, params, start)

    def objective(values: Array) -> tuple[float, Array]:
        params = params_at(values)
        penalty = _barrier(params[TRANSITION])
        if not np.isfinite(penalty + params.sum()):
            return -np.inf, np.zeros_like(values)
        value, slopes = likelihood.with_gradient(System.from_params(params))
        gradient = _by_deviations(slopes, np.abs(point[SHOCKS]), params[CORRELATION])
        gradient[SHOCKS] *= np.sign(point[SHOCKS])
        gradient[CORRELATION] *= turn() * np.cos(point[CORRELATION])
        gradient[NOISE] *= 2 * point[NOISE]
        if penalty:
            steps = 1e-8 * sizes[TRANSITION]
            moved = [_barrier(params[TRANSITION] + step) for step in np.diag(steps)]
            gradient[TRANSITION] -= (np.array(moved) - penalty) / steps
        return value - penalty, gradient[free]

    scale = sizes / np.sqrt(panel.seen.any(axis=1).sum())
    found = maximize(
        objective, inside[free], maxiter=maxiter, tolerance=1e-3, step_scale=scale[free]
    )
    ends = [params_at(found.point), start]
    values = [likelihood.loglike(System.from_params(params)) for params in ends]
    best = int(np.nanargmax(values))
    return Estimate(ends[best], values[best], found.converged, found.iterations)


def at_boundary(params: Array, panel: Panel) -> Array:
    """Flags for the parameters on an edge, or left without effect by one that is."""
    flags, sizes = np.zeros(len(params), bool), typical_sizes(panel)
    system = System.from_params(params)
    flags[SHOCKS] = params[SHOCKS] < 1e-6 * sizes[SHOCKS] ** 2
    flags[NOISE] = params[NOISE] < 1e-4 * sizes[NOISE] ** 2
    flags[CORRELATION] = abs(params[CORRELATION]) > 0.9995 or flags[SHOCKS].any()
    still = system.state_cov.diagonal() < 1e-6 * sizes[MEAN] ** 2
    flags[TRANSITION] = np.tile(still, 2) | (spectral_radius(system.transition) > EDGE)
    return flags
