"""Direct maximum likelihood with the coefficients profiled out, and its standard errors.

``held`` is a ``theta`` with NaN for each parameter that is to be estimated.
"""

from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.fitting import covariance_from_hessian, hessian_from_score, maximize
from sm_envmodels.base.parameters import MEMORY, POSITIVE, VARIANCE, constrain, unconstrain
from sm_envmodels.mixed.likelihood import Likelihood, Point
from sm_envmodels.mixed.smoother import split_theta

#: Log-likelihoods closer than this count as the same maximum.
SAME_HEIGHT = 0.01


class Estimate(NamedTuple):
    point: Point
    converged: bool
    iterations: int


def starting_points(likelihood: Likelihood, held: Array) -> list[Array]:
    """Starts that differ in which AR(1) coefficients are large, as the local maxima do."""
    loadings, counts = likelihood.loadings, likelihood.counts
    size, total = loadings.shape[1], likelihood.squares / likelihood.rows
    between = (likelihood.sums**2 / counts.clip(1)).sum(axis=0)
    steps = (counts > 0).sum(axis=0)
    within = (likelihood.squares - between) / (likelihood.rows - steps).clip(1)
    noise = np.clip(within, 1e-6 * total, total)
    shared = np.maximum(total - noise, 0.05 * total) / loadings.sum(axis=1)
    variance = np.where(loadings > 0, shared[:, None], np.inf).min(axis=0)
    ar_starts = [np.full(size, 0.4), *(0.2 + 0.75 * np.eye(size)), *(0.9 - 0.7 * np.eye(size))]
    starts = []
    for ar in ar_starts:
        gamma = np.where(np.isnan(held[:size]), ar, held[:size])
        theta = np.concatenate([gamma, variance * (1 - gamma**2), noise])
        starts.append(tuple(np.where(np.isnan(held), theta, held)))
    return [np.array(start) for start in dict.fromkeys(starts)]


class Search:
    """A local maximization from one start, in coordinates scaled by guessed standard errors."""

    def __init__(self, likelihood: Likelihood, start: Array, held: Array) -> None:
        self._held, self._free = held, np.isnan(held)
        self._size = size = likelihood.loadings.shape[1]
        self._kinds = [MEMORY] * size + [VARIANCE] * size + [POSITIVE] * len(likelihood.rows)
        start = start.copy()
        gamma, variance, noise = split_theta(start, size)
        steps = (likelihood.counts > 0).sum(axis=0)
        # The variance of a step's mean, below which an effect is hard to see.
        blur = 1 / ((likelihood.rows / steps / noise) @ likelihood.loadings)
        # Zero is level in these coordinates, so a search would never leave it.
        gamma[:] = gamma.clip(0.02)
        variance[:] = variance.clip(0.02 * blur * (1 - gamma**2))
        self._origin = unconstrain(self._kinds, start)
        spread = np.concatenate([np.full(size, 2.0), np.sqrt(variance + blur * (1 - gamma) ** 2)])
        scale = np.concatenate([spread / np.sqrt(steps.max()), np.sqrt(2 / likelihood.rows)])
        self._axes = np.diag(scale)[:, self._free]

    def _theta(self, move: Array) -> tuple[Array, Array]:
        free = self._origin + self._axes @ move
        return np.where(self._free, constrain(self._kinds, free), self._held), free

    def _objective(self, likelihood: Likelihood, move: Array) -> tuple[float, Array]:
        theta, free = self._theta(move)
        point, slope = likelihood.at(theta), np.ones(len(theta))
        root = np.tanh(free[: self._size])
        slope[: self._size] = 2 * root * (1 - root**2)
        slope[self._size : 2 * self._size] = np.sign(free[self._size : 2 * self._size])
        return point.loglike, (point.root_score() * slope) @ self._axes

    def learn_curvature(self, likelihood: Likelihood) -> None:
        """Turn the axes to fit this likelihood, so that like ones are maximized in a few steps."""
        count = self._axes.shape[1]
        hessian = hessian_from_score(
            lambda move: self._objective(likelihood, move)[1], np.zeros(count), np.full(count, 0.1)
        )
        values, vectors = np.linalg.eigh(-hessian)
        self._axes = self._axes @ (vectors / np.sqrt(np.abs(values).clip(0.02)))

    def height(self, likelihood: Likelihood) -> float:
        """The log-likelihood at the start."""
        return likelihood.at(self._theta(np.zeros(self._axes.shape[1]))[0]).loglike

    def maximize(self, likelihood: Likelihood, maxiter: int, tolerance: float = 1e-4) -> Estimate:
        found = maximize(
            lambda move: self._objective(likelihood, move),
            np.zeros(self._axes.shape[1]),
            maxiter=maxiter,
            tolerance=tolerance,
        )
        point = likelihood.at(self._theta(found.point)[0])
        return Estimate(point, found.converged, found.iterations)


def local_maxima(
    likelihood: Likelihood, starts: list[Array], held: Array, maxiter: int
) -> list[Estimate]:
    """The local maximum from each start, the highest first."""
    if len(starts) == 1 or (rough := likelihood.rough(starts[0])) is likelihood:
        found = [Search(likelihood, start, held).maximize(likelihood, maxiter) for start in starts]
    else:
        maxima = from_each_maximum(rough, starts, held, maxiter).values()
        found = [each.maximize(likelihood, maxiter, 3e-3) for each in maxima]
    return sorted(found, key=lambda estimate: -estimate.point.loglike)


def from_each_maximum(
    likelihood: Likelihood, starts: list[Array], held: Array, maxiter: int
) -> dict[float, Search]:
    """A search from each distinct maximum, by its height, ready to maximize a like likelihood."""
    found: dict[float, Search] = {}
    for point, _, _ in local_maxima(likelihood, starts, held, maxiter):
        if min(found, default=np.inf) - point.loglike > SAME_HEIGHT:
            found[point.loglike] = Search(likelihood, point.theta, held)
            found[point.loglike].learn_curvature(likelihood)
    return found


def agreement(heights: list[float]) -> list[str]:
    """A note, if the starts ended at different heights."""
    lower = [height for height in heights if height < max(heights) - SAME_HEIGHT]
    if not lower:
        return []
    return [
        f"{len(heights) - len(lower)} of {len(heights)} starts reached this maximum. The best of "
        f"the others ended at a log-likelihood of {max(lower):.3f}."
    ]


def covariance(point: Point, free: Array) -> tuple[Array, Array, Array]:
    """The inverse observed information: of the free coefficients, across, and of ``theta[free]``.

    It is inverted in blocks, so that a flat direction in ``theta`` leaves the coefficients their
    standard errors.
    """
    likelihood, size = point.likelihood, len(point.smoother.gamma)
    room = np.concatenate([np.minimum(1 - point.theta[:size], 0.1), point.theta[size:]])
    by_shift, by_theta = np.zeros((len(point.shift), len(free))), np.zeros((len(free), len(free)))
    for column, position in enumerate(free):
        step = 1e-4 * room[position] * np.eye(len(room))[position]
        up, down = (likelihood.at(point.theta + s, point.shift).score() for s in (step, -step))
        by_shift[:, column] = (up[0] - down[0]) / (2 * step[position])
        by_theta[:, column] = (up[1] - down[1])[free] / (2 * step[position])
    given_theta = np.linalg.inv(likelihood.information(point))
    drift = given_theta @ by_shift
    of_theta = covariance_from_hessian((by_theta + by_theta.T) / 2 + by_shift.T @ drift)
    across = drift @ np.nan_to_num(of_theta)
    back = likelihood.inverse_root
    of_coefficients = back @ (given_theta + across @ drift.T) @ back.T
    return of_coefficients, np.where(np.isnan(np.diag(of_theta)), np.nan, back @ across), of_theta
