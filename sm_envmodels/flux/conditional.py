"""From sample days to every day: conditional moments, and conditional draws in batches."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.signal import lfilter

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import square_root
from sm_envmodels.flux.censoring import Posterior
from sm_envmodels.flux.filtering import Gains, Solution
from sm_envmodels.flux.system import Design, System, across_gaps, initial_cov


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
        covariance = since * np.einsum("tab,tb->ta", filtered_cov[before], behind)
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

    def _state_part(self, states: Array, errors: Array, scores: Array) -> Array:
        filtered = states + errors[:, :, None] * self.solution.gains.update
        stacked = np.concatenate([filtered, scores], axis=1).reshape(len(states), -1)
        return self._weights @ stacked.T

    def mean(self) -> Array:
        fit = self.solution
        states = self._state_part(fit.states[:1], fit.errors[:1], fit.scores[:1])[:, 0]
        return self.targets.regressors @ fit.coefficients + states

    def mean_given(self, values: Array, less: Array | float = 0.0) -> Array:
        """Means, shaped (targets, columns), had other values been observed.

        The regression at the coefficients ``less`` is taken off.
        """
        coefficients, *smoothed = self.solution.refit(values)
        means = self._state_part(*smoothed)
        means += self.targets.regressors @ (coefficients - less).T
        return means

    @cached_property
    def state_variance(self) -> Array:
        """The variance that would remain if the coefficients were known, noise aside."""
        score_cov = self.solution.gains.score_cov[self._after]
        reduction = (np.einsum("tab,tb->ta", score_cov, self._ahead) * self._ahead).sum(1)
        return (self._filtered_variance - reduction).clip(0)

    @cached_property
    def coefficient_variance(self) -> Array:
        fit = self.solution
        smoothed = self._state_part(fit.states[1:], fit.errors[1:], fit.scores[1:])
        return ((self.targets.regressors @ fit.coefficient_root - smoothed) ** 2).sum(1)

    def variance(self) -> Array:
        """The whole variance of a value that was not measured."""
        noise = self.targets.noise_variance(self.solution.gains.system)
        return self.state_variance + self.coefficient_variance + noise


def _normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normals in single precision, by Box and Muller's method.

    Making normals is the largest cost of the draws, and these whole-array operations take half
    the time of numpy's own generator.
    """
    size = int(np.prod(shape))
    radius, angle = pairs = rng.random((2, (size + 1) // 2), dtype=np.float32)
    length = np.sqrt(-2 * np.log(1 - radius))
    angle *= np.float32(2 * np.pi)
    np.cos(angle, out=pairs[0])
    np.sin(angle, out=pairs[1])
    pairs *= length
    return pairs.ravel()[:size].reshape(shape)


def simulate_states(system: System, days: int, count: int, rng: np.random.Generator) -> Array:
    """Unconditional daily paths, shaped (states, count, days), in single precision."""
    size = len(system.ar)
    moving = np.flatnonzero(np.diag(system.shock_cov) > 0)
    normals = _normals(rng, (len(moving), count * days))
    root = np.zeros((size, len(moving)), dtype=np.float32)
    root[moving] = square_root(system.shock_cov[np.ix_(moving, moving)])
    paths = (root @ normals).reshape(size, count, days)
    paths[:, :, 0] = square_root(initial_cov(system)) @ rng.standard_normal((size, count))
    for state in moving:
        if system.ar[state] == 1:
            np.cumsum(paths[state], axis=1, out=paths[state])
        elif system.ar[state] != 0:
            paths[state] = lfilter([1.0], [1.0, -system.ar[state]], paths[state])
    return paths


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
        self._mean = self._bridge.mean()[:, None]

    def draw(self, pairs: int, rng: np.random.Generator) -> Array:
        """Log concentrations, shaped (rows, 2 * pairs)."""
        design, system = self.design, self.solution.gains.system
        states = simulate_states(system, design.day.max() + 1, pairs, rng)
        moving = simulate_values(system, design, states, rng)
        coefficients = simulate_coefficients(system, pairs, rng)
        simulated = moving[self.observed] + design.regressors[self.observed] @ coefficients.T
        errors = self._bridge.mean_given(simulated.T, less=coefficients)
        errors -= moving
        draws = np.empty((len(design), 2 * pairs))
        np.subtract(self._mean, errors, out=draws[:, :pairs])
        np.add(self._mean, errors, out=draws[:, pairs:])
        values = self.posterior.values[:, None].repeat(2 * pairs, axis=1)
        if self.posterior.censored.any():
            values[self.posterior.censored] = self._censored_values(simulated, rng)
            draws += self._bridge.mean_given(values.T - self.posterior.values)
        draws[self.observed] = values
        return draws

    def _censored_values(self, simulated: Array, rng: np.random.Generator) -> Array:
        """Truncated marginals, joined by the correlations of the Gaussian approximation."""
        posterior = self.posterior
        censored, extra = posterior.censored, posterior.extra_variance
        noise = np.sqrt(extra) * rng.standard_normal(simulated.T.shape)
        scaled = posterior.solution.smoothing_errors_given(simulated.T + noise)
        errors = (extra * scaled - noise)[:, censored]
        normal = errors / np.sqrt(posterior.hidden.moments()[1])
        return posterior.hidden.from_normal(np.vstack([normal, -normal])).T
