"""The search for the maximum likelihood: its coordinates, its starts and its local searches."""

from typing import TYPE_CHECKING

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import correlation_signs
from sm_envmodels.base.fitting import Optimum, maximize
from sm_envmodels.base.surface import Surface
from sm_envmodels.network.multistart import other_peaks
from sm_envmodels.network.record import Panel
from sm_envmodels.network.system import (
    CORRELATION,
    DYNAMICS,
    MEAN,
    NOISE,
    SHOCKS,
    TRANSITION,
    System,
    spectral_radius,
)

if TYPE_CHECKING:
    from sm_envmodels.network.model import ClusterLSS

#: A spectral radius beyond `EDGE` is squeezed to lie under `EDGE` + `_ROOM`. Any nearer to one, a
#: factor can act as a constant, and the search would follow that ridge without end.
EDGE, _ROOM = 0.995, 0.004
_ROUND = 150
#: So many other peaks get a full search, if they promise to end within this much of the best.
_RIVALS, _MARGIN = 2, 0.15
#: The code of the note that such a peak was the highest.
SEVERAL_PEAKS = "several_peaks"


def _squeezed(transition: Array, direction: int) -> Array:
    radius = spectral_radius(transition.reshape(2, 2))
    if radius.real <= EDGE:
        return transition
    excess = (radius - EDGE) / _ROOM
    excess = excess / (1 + excess) if direction > 0 else excess / np.maximum(1 - excess, 1e-9)
    return transition * (EDGE + _ROOM * excess) / radius


def constrain(free: Array, least_noise: float) -> Array:
    """Variances as squares and the correlation as a sine, so the edges lie at finite points."""
    params = np.array(free, dtype=np.result_type(free, float))
    params[CORRELATION] = np.sin(free[CORRELATION]) * correlation_signs(free[SHOCKS])[0]
    params[SHOCKS], params[NOISE] = free[SHOCKS] ** 2, least_noise + free[NOISE] ** 2
    params[TRANSITION] = _squeezed(params[TRANSITION], 1)
    return params


def unconstrain(params: Array, least_noise: float) -> Array:
    free = np.array(params, dtype=float)
    free[SHOCKS], free[NOISE] = np.sqrt(free[SHOCKS]), np.sqrt((free[NOISE] - least_noise).clip(0))
    free[CORRELATION], free[TRANSITION] = (
        np.arcsin(free[CORRELATION]),
        _squeezed(free[TRANSITION], -1),
    )
    return free


def typical_sizes(panel: Panel) -> Array:
    """A natural size for each free number, in the units of the data."""
    noise = np.sqrt(panel.spread)
    states = noise / panel.sizes
    ratios = np.outer(states, 1 / states).ravel()
    return np.r_[states, ratios, states, 1.0, np.full(panel.values.shape[1], noise)]


def plain_start(panel: Panel, ar: float) -> Array:
    """Ordinary regression, with its residual variance shared between the states and the noise."""
    shocks = 0.25 * panel.spread / panel.sizes**2 * (1 - ar**2)
    noise = 0.5 * np.maximum(panel.site_spreads, 0.05 * panel.spread)
    return System(panel.coefficients, ar * np.eye(2), np.diag(shocks), noise).params()


def local_maximum(model: "ClusterLSS", start: Array, free: Array, maxiter: int) -> Optimum:
    """Maximize from one start over the parameters flagged ``free``. It never ends lower."""
    panel, inside = model._record.panel, start.copy()
    sizes = typical_sizes(panel)
    # On an edge the coordinates have no slope, so the search starts a little inside.
    for part in (SHOCKS, NOISE):
        inside[part] = np.maximum(start[part], (0.02 * sizes[part]) ** 2)
    inside[CORRELATION] = np.clip(start[CORRELATION], -0.985, 0.985)
    surface = Surface(model, np.where(free, inside, start), free)
    objective, steps = surface.value_and_slope, sizes[free] / np.sqrt(panel.months)
    found = Optimum(surface.start, -np.inf, False, 0)
    while not found.converged and (left := min(maxiter - found.iterations, _ROUND)):
        end = maximize(objective, found.point, maxiter=left, tolerance=1e-3, step_scale=steps)
        # Where a factor's shocks vanish as its effect on the other grows, a ridge rises forever.
        level = left == _ROUND and end.value - found.value < 0.01
        found = Optimum(
            end.point, end.value, end.converged or level, found.iterations + end.iterations
        )
        if end.iterations < left:
            break
    value, params = model._loglike(start), start
    if found.value > value:
        value, params = found.value, surface.params_at(found.point)
    return Optimum(params, value, found.converged, found.iterations)


def _rivals(model: "ClusterLSS", best: Optimum) -> list[tuple[float, Array]]:
    """Starts on other peaks, with the height that each promises, the highest first."""
    panel, free, found = model._record.panel, model._free(), []
    here, sizes = System.from_params(best.point), typical_sizes(panel)[MEAN]
    for peak in other_peaks(model._likelihood, here, sizes):
        start = np.where(free, peak.params(), best.point)
        value, score = model._likelihood.with_score(start)
        # What one Newton step in the logs of the noise variances would gain.
        gain = 1.5 * (free[NOISE] * (score * start)[NOISE] ** 2 / panel.seen.sum(axis=0)).sum()
        if np.isfinite(value + gain) and (gain > 1e-3 or value > best.value + 1e-3):
            found.append((value + gain, start))
    return sorted(found, key=lambda rival: -rival[0])[:_RIVALS]


def higher_peak(model: "ClusterLSS", best: Optimum, maxiter: int) -> Optimum:
    """The highest of the other peaks, or ``best`` itself if none is higher."""
    for promise, start in _rivals(model, best) if model._free()[DYNAMICS].all() else []:
        if promise > best.value - _MARGIN:
            end = local_maximum(model, start, model._free(), maxiter)
            best = end if end.value > best.value + 0.01 else best
    return best


def best_maximum(model: "ClusterLSS", starts: list[Array], maxiter: int) -> Optimum:
    """The highest end from these starts."""
    free, sizes = model._free(), typical_sizes(model._record.panel)

    def height(end: Optimum) -> float:
        return end.value + 1e-3 * end.converged

    ends = [max((local_maximum(model, start, free, maxiter) for start in starts), key=height)]
    # Beside a faint shock the correlation has no slope, so a saddle can pass for the maximum.
    if free[CORRELATION] and (ends[0].point[SHOCKS] < (0.02 * sizes[SHOCKS]) ** 2).any():
        for sign in (-1, 1):
            start = np.where(np.arange(len(free)) == CORRELATION, sign, ends[0].point)
            ends.append(local_maximum(model, start, free, maxiter))
    return max(ends, key=height)
