"""Starts near the likelihood's other peaks, from many rough searches that run side by side.

The likelihood is multimodal in Φ and the shocks, and its highest peak often has shocks correlated
by ±1. Here the factors are C x, where x has unit variance and the transition

    F = R(a) diag(sin s₁, sin s₂) R(b),    R a rotation

so Φ = C F C⁻¹ and the shocks' covariance is C (I - F F') C'. Every point is then stationary, and
that edge lies at s = π/2. A point is a, b, s₁, s₂, the lower triangle of C, and the move in μ, in
units of the factors' typical sizes. The noise variances stay as they are.
"""

import numpy as np
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.network.likelihood import CollapsedLikelihood
from sm_envmodels.network.system import System

#: So many points are drawn, and the best go on in rounds of (searches, steps).
_DRAWN, _ROUNDS = 1500, ((100, 4), (36, 6), (14, 6), (8, 5))
#: Keeps Φ's spectral radius inside the range of the full search.
_SHRINK = 0.998
_STEP = 1e-6
#: Two searches are on one peak if their standardized errors differ by this sum of squares or less.
_SAME = 0.5


def _rotation(angle: Array) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)


def _matrices(points: Array) -> tuple[Array, Array, Array]:
    """Φ, the shocks' covariance and the stationary covariance, for each row."""
    root = np.zeros((len(points), 2, 2))
    root[:, [0, 1, 1], [0, 0, 1]] = points[:, 4:7]
    root[:, [0, 1], [0, 1]] = np.hypot(root[:, [0, 1], [0, 1]], 1e-3)
    left, sizes = root @ _rotation(points[:, 0]), _SHRINK * np.sin(points[:, None, 2:4])
    transition = (left * sizes) @ _rotation(points[:, 1]) @ np.linalg.inv(root)
    return transition, (left * (1 - sizes**2)) @ left.swapaxes(1, 2), root @ root.swapaxes(1, 2)


def innovations(points: Array, design: Array, values: Array) -> tuple[Array, Array]:
    """The one-step errors and their variances (value, point), by one filter for all points.

    ``values`` (month, 2) have unit noise and the ``design`` (month, 2, factor).
    """
    transition, shocks, first = (part.transpose(1, 2, 0).copy() for part in _matrices(points))
    # The state's covariance, with its mean as a third column.
    state = np.concatenate([first, np.zeros((2, 1, len(points)))], axis=1)
    errors = values[..., None] - design @ points[:, 7:].T
    variances = np.empty_like(errors)
    for rows, month_errors, month_variances in zip(design, errors, variances, strict=True):
        for row, error, variance in zip(rows, month_errors, month_variances, strict=True):
            seen = (row @ state.reshape(2, -1)).reshape(3, -1)
            variance[:] = 1 + row @ seen[:2]
            error -= seen[2]
            seen[2] = -error
            state -= (seen[:2] / variance)[:, None] * seen
        state = np.einsum("ijp,jkp->ikp", transition, state)
        state[:, :2] = np.einsum("ijp,kjp->ikp", state[:, :2], transition) + shocks
    return errors.reshape(-1, len(points)), variances.reshape(-1, len(points))


def _heights(errors: Array, variances: Array) -> Array:
    return np.nan_to_num(-(np.log(variances) + errors**2 / variances).sum(axis=0) / 2, nan=-np.inf)


def _local_model(points: Array, design: Array, values: Array) -> list[Array]:
    """Each point's log-likelihood, score, information and standardized errors."""
    count, size = points.shape
    around = points[:, None] + _STEP * np.eye(size + 1, size, -1)
    found = innovations(around.reshape(-1, size), design, values)
    errors, variances = (part.reshape(-1, count, size + 1) for part in found)
    error, variance = errors[..., :1], variances[..., :1]
    by_error = ((errors[..., 1:] - error) / (_STEP * np.sqrt(variance))).swapaxes(0, 1)
    by_variance = ((variances[..., 1:] - variance) / (_STEP * variance)).swapaxes(0, 1)
    standard = (error / np.sqrt(variance)).transpose(1, 2, 0)
    score = ((standard**2 - 1) / 2 @ by_variance - standard @ by_error)[:, 0]
    information = by_error.swapaxes(1, 2) @ by_error + by_variance.swapaxes(1, 2) @ by_variance / 2
    # At the edge the sine has curvature but no slope, which the information would miss.
    information[:, [2, 3], [2, 3]] += (score[:, 2:4] * np.tan(points[:, 2:4])).clip(0)
    return [_heights(error[..., 0], variance[..., 0]), score, information, standard[:, 0]]


def _distinct(heights: Array, errors: Array, count: int) -> list[int]:
    """The highest searches, without those that are on the peak of a higher one."""
    apart = cdist(errors, errors, "sqeuclidean")
    kept: list[int] = []
    for search in np.argsort(-heights).tolist():
        if np.isfinite(heights[search]) and (apart[search, kept] > _SAME).all():
            kept.append(search)
    return kept[:count]


def _scoring(points: Array, design: Array, values: Array) -> Array:
    """Damped Fisher scoring from each point. It returns the distinct ends that last."""
    searches = [points, *_local_model(points, design, values), np.full(len(points), 3.0)]
    for count, steps in _ROUNDS:
        kept = _distinct(searches[1], searches[4], count)
        points, heights, score, information, errors, damping = searches = [
            s[kept] for s in searches
        ]
        for _ in range(steps):
            damped = information + damping[:, None, None] * np.eye(points.shape[1])
            trial = points + np.linalg.solve(damped, score[..., None])[..., 0]
            found = [trial, *_local_model(trial, design, values)]
            better = (found[1] > heights) & np.isfinite(found[3]).all(axis=(1, 2))
            for old, new in zip(searches, found, strict=False):
                old[better] = new[better]
            damping *= np.where(better, 0.4, 5)
    return points[_distinct(heights, errors, len(points))]


def _drawn(state_cov: Array) -> Array:
    """Points of all kinds of dynamics, at about the size of the factors that were found."""
    stream = np.random.default_rng(0)
    points = np.zeros((_DRAWN, 9))
    points[:, :2] = stream.uniform(0, 2 * np.pi, (_DRAWN, 2))
    points[:, 2:4] = stream.uniform([1, -1.5], 1.5, (_DRAWN, 2))
    sizes = np.sqrt(state_cov.diagonal()).clip(0.05) * stream.lognormal(0, 0.3, (_DRAWN, 2))
    angle = np.arccos(stream.uniform(-1, 1, _DRAWN))
    points[:, 4:7] = sizes[:, [0, 1, 1]] * np.c_[np.ones(_DRAWN), np.cos(angle), np.sin(angle)]
    return points


def other_peaks(likelihood: CollapsedLikelihood, found: System, sizes: Array) -> list[System]:
    """Rough maxima, given one maximum and the factors' typical ``sizes``."""
    design, values = likelihood.collapsed(found)
    design, units = design * sizes, np.outer(sizes, sizes)
    with np.errstate(all="ignore"):
        points = _drawn(found.state_cov / units)
        best = np.argsort(-_heights(*innovations(points, design, values)))[: _ROUNDS[0][0]]
        points = _scoring(points[best], design, values)
    return [
        System(found.mean + sizes * move, own * sizes[:, None] / sizes, shocks * units, found.noise)
        for move, own, shocks in zip(points[:, 7:], *_matrices(points)[:2], strict=True)
    ]
