"""From sample days to every day: conditional moments, and conditional draws in batches."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import square_root
from sm_envmodels.flux.censoring import Posterior
from sm_envmodels.flux.filtering import Gains, Solution
from sm_envmodels.flux.recursions import BLOCK, autoregress
from sm_envmodels.flux.system import Design, System, across_gaps, initial_cov

#: Paths are simulated a few at a time, about this many values, which then stay in the cache.
_CACHED_VALUES = 180_000


class Bridge:
    """Predicts the rows of a design from the filter's steps on either side of each.

    A state's smoothed mean is its filtered mean carried forward from the step before, plus its
    covariance with the step after times the smoother's r there. Both are linear, so one sparse
    matrix serves any number of data columns.
    """

    def __init__(self, solution: Solution, targets: Design) -> None:
        self.solution, self.targets = solution, targets
        gains = solution.gains
        days, system, loadings = gains.steps.day, gains.system, targets.loadings
        before = np.searchsorted(days, targets.day, side="right") - 1
        self._after = np.minimum(before + 1, len(days) - 1)
        since, piled = across_gaps(system, targets.day - days[before])
        until, _ = across_gaps(system, (days[self._after] - targets.day).clip(0))
        explained = gains.update[:, :, None] * gains.update[:, None, :]
        filtered_cov = gains.state_cov - explained * gains.error_variance[:, None, None]
        behind = since * loadings
        covariance = since * np.einsum("tab,tb->ta", filtered_cov.take(before, axis=0), behind)
        covariance += np.einsum("tab,tb->ta", piled, loadings)
        self._filtered_variance = (covariance * loadings).sum(1)
        self._ahead = until * covariance * (before < self._after)[:, None]
        size, count = loadings.shape[1], len(days)
        positions = np.column_stack([before, count + self._after])[:, :, None] * size
        self._weights = sparse.csr_array(
            (
                np.hstack([behind, self._ahead]).ravel(),
                (positions + np.arange(size)).ravel(),
                np.arange(len(targets) + 1) * 2 * size,
            ),
            shape=(len(targets), 2 * count * size),
        )

    def _state_part(self, states: Array, errors: Array, scores: Array, dtype: Any = float) -> Array:
        filtered = states + errors[:, None] * self.solution.gains.update[:, :, None]
        stacked = np.concatenate([filtered, scores], dtype=dtype).reshape(-1, states.shape[2])
        return self._weights.astype(dtype, copy=False) @ stacked

    def mean(self) -> Array:
        coefficients, states, errors, scores = self.solution.refit(self.solution.values[:, None])
        state_part = self._state_part(states, errors, scores)
        return (self.targets.regressors @ coefficients + state_part)[:, 0]

    def shifts(self, changes: Array, less: Array | float = 0.0) -> Array:
        """How far the means move, in single precision, for each column of changes in the values.

        The regression at the coefficients ``less`` is taken off.
        """
        coefficients, states, errors, scores = self.solution.refit(changes)
        shifts = self._state_part(states, errors, scores, np.float32)
        shifts += self.targets.single_regressors @ (coefficients - less).astype(np.float32)
        return shifts

    @cached_property
    def state_variance(self) -> Array:
        """The variance that would remain if the coefficients were known, noise aside."""
        score_cov = self.solution.gains.score_cov[self._after]
        reduction = (np.einsum("tab,tb->ta", score_cov, self._ahead) * self._ahead).sum(1)
        return (self._filtered_variance - reduction).clip(0)

    @cached_property
    def coefficient_variance(self) -> Array:
        fit = self.solution
        smoothed = self._state_part(fit.states[..., 1:], fit.errors[:, 1:], fit.scores[..., 1:])
        return ((self.targets.regressors @ fit.coefficient_root - smoothed) ** 2).sum(1)

    def variance(self) -> Array:
        """The whole variance of a value that was not measured."""
        noise = self.targets.noise_variance(self.solution.gains.system)
        return self.state_variance + self.coefficient_variance + noise


def _normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normals in single precision, by Box and Muller's method.

    Making normals is the largest cost of the draws, and these operations in place take half
    the time of numpy's own generator.
    """
    size = int(np.prod(shape))
    half = (size + 1) // 2
    bits = rng.integers(2**64, size=half, dtype=np.uint64).view(np.int32)
    radius, angle = pairs = bits.astype(np.float32).reshape(2, half)
    length = np.abs(radius)
    length += 0.5
    length *= 2.0**-31
    np.log(length, out=length)
    length *= -2
    np.sqrt(length, out=length)
    angle *= np.pi * 2.0**-31
    np.cos(angle, out=radius)
    np.sin(angle, out=angle)
    pairs *= length
    return pairs.ravel()[:size].reshape(shape)


def simulate_states(system: System, days: int, count: int, rng: np.random.Generator) -> Array:
    """Unconditional daily paths, shaped (states, count, days), in single precision."""
    size, padded = len(system.ar), -(-days // BLOCK) * BLOCK
    moving = np.flatnonzero(np.diag(system.shock_cov) > 0)
    root = np.zeros((size, len(moving)), dtype=np.float32)
    root[moving] = square_root(system.shock_cov[np.ix_(moving, moving)])
    paths = (root @ _normals(rng, (len(moving), count * padded))).reshape(size, count, padded)
    paths[:, :, 0] = square_root(initial_cov(system)) @ rng.standard_normal((size, count))
    for state in moving[system.ar[moving] != 0]:
        paths[state] = autoregress(system.ar[state], paths[state])
    return paths[:, :, :days]


def simulate_coefficients(system: System, count: int, rng: np.random.Generator) -> Array:
    """Draws from the prior, shaped (count, coefficients).

    Those with a flat prior are zero: a prediction's error does not depend on them.
    """
    precision = np.where(system.prior_precision > 0, system.prior_precision, np.inf)
    return rng.standard_normal((count, len(precision))) / np.sqrt(precision)


def simulate_values(
    system: System, design: Design, states: Array, rng: np.random.Generator
) -> Array:
    """The states' part and the noise of each row, shaped (rows, count)."""
    loadings = design.daily_loadings
    if loadings is None:
        rows = np.einsum("scr,rs->rc", states[:, :, design.day], design.loadings)
    else:
        values = np.zeros((loadings.shape[1], *states.shape[1:]), dtype=np.float32)
        for state, series in np.argwhere(loadings.any(axis=2)):
            values[series] += states[state] * loadings[state, series]
        rows = values.transpose(2, 0, 1).reshape(len(design), -1)
    if system.noise_weights.size:
        deviation = np.sqrt(design.noise_variance(system)).astype(np.float32)
        rows += deviation[:, None] * _normals(rng, rows.shape)
    return rows


class Sampler:
    """Draws a design's rows given the samples (Durbin and Koopman 2002), in antithetic pairs.

    A draw is the conditional mean plus the error made in predicting a simulated record from its
    own sample days. Censored values are drawn first, inside their limits, and then count as
    measured. ``observed`` gives the rows of ``design`` that were sampled.
    """

    def __init__(self, posterior: Posterior, design: Design, observed: Array) -> None:
        self.posterior, self.design, self.observed = posterior, design, observed
        self.solution = posterior.solution
        if posterior.censored.any():
            gains = self.solution.gains
            measured = Gains(gains.steps, gains.system, np.zeros(len(observed)))
            self.solution = Solution(measured, posterior.values)
        self._bridge = Bridge(self.solution, design)
        self._mean = self._bridge.mean().astype(np.float32)[:, None]

    def draw(self, pairs: int, rng: np.random.Generator) -> Array:
        """Log concentrations in single precision, shaped (rows, 2 * pairs)."""
        design, system, posterior = self.design, self.solution.gains.system, self.posterior
        days, moving = design.day.max() + 1, np.empty((len(design), pairs), np.float32)
        at_once = max(_CACHED_VALUES // (days * len(system.ar)), 4)
        for first in range(0, pairs, at_once):
            states = simulate_states(system, days, min(at_once, pairs - first), rng)
            moving[:, first : first + at_once] = simulate_values(system, design, states, rng)
        coefficients = simulate_coefficients(system, pairs, rng).T
        simulated = moving[self.observed] + design.regressors[self.observed] @ coefficients
        errors = self._bridge.shifts(simulated, less=coefficients)
        errors -= moving
        draws = np.empty((len(design), 2 * pairs), np.float32)
        np.add(self._mean, errors, out=draws[:, :pairs])
        np.subtract(self._mean, errors, out=draws[:, pairs:])
        values = posterior.values[:, None].repeat(2 * pairs, axis=1)
        if posterior.censored.any():
            values[posterior.censored] = self._censored_values(simulated, rng)
            draws += self._bridge.shifts(values - posterior.values[:, None])
        draws[self.observed] = values
        return draws

    def _censored_values(self, simulated: Array, rng: np.random.Generator) -> Array:
        """Truncated marginals, joined by the correlations of the Gaussian approximation."""
        posterior, extra = self.posterior, self.posterior.extra_variance[:, None]
        noise = np.sqrt(extra) * rng.standard_normal(simulated.shape)
        scaled = posterior.solution.smoothing_errors_given(simulated + noise)
        errors = (extra * scaled - noise)[posterior.censored].T
        normal = errors / np.sqrt(posterior.hidden.moments()[1])
        return posterior.hidden.from_normal(np.vstack([normal, -normal])).T
