"""Simulated records, and draws of the unsampled cells given the samples, many at a time."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import square_root
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.recursions import decayed
from sm_envmodels.flux.engine.system import Design, System, geometric_sum, initial_cov

#: Paths are simulated a few at a time, about this many values, which then stay in the cache.
_CACHED_VALUES = 180_000
#: Paths on every day are padded to a multiple of this, as stored results' draws were.
_PADDING = 32


def normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Standard normals in single precision, by Box and Muller's method.

    The intervals of stored results were drawn with these, and would move with numpy's own.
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


def every_day(design: Design) -> Array:
    return np.arange(-(-(design.time.max() + 1) // _PADDING) * _PADDING)


def simulate_states(system: System, times: Array, count: int, rng: np.random.Generator) -> Array:
    """Unconditional paths at rising times from 0, shaped (states, count, times), in float32.

    Unless the times are consecutive, only states of the same decay may have correlated shocks.
    """
    size, gaps, ar = len(system.ar), np.diff(times, prepend=0), system.ar[:, None]
    moving = np.flatnonzero(np.diag(system.shock_cov) > 0)
    root = np.zeros((size, len(moving)), dtype=np.float32)
    root[moving] = square_root(system.shock_cov[np.ix_(moving, moving)])
    paths = (root @ normals(rng, (len(moving), count * len(times)))).reshape(size, count, -1)
    decay = np.broadcast_to(ar, (size, len(times)))
    if gaps.max() > 1:
        decay = ar**gaps
        paths *= np.sqrt(geometric_sum(ar**2, gaps)).astype(np.float32)[:, None]
    paths[:, :, 0] = square_root(initial_cov(system)) @ rng.standard_normal((size, count))
    lasting = moving[system.ar[moving] != 0]
    paths[lasting] = decayed(decay[lasting], paths[lasting])
    return paths


def simulate_coefficients(system: System, count: int, rng: np.random.Generator) -> Array:
    """Draws from the prior, shaped (count, coefficients).

    Those with a flat prior are zero: a prediction's error does not depend on them.
    """
    precision = np.where(system.prior_precision > 0, system.prior_precision, np.inf)
    return rng.standard_normal((count, len(precision))) / np.sqrt(precision)


def simulate_values(
    system: System, design: Design, times: Array, states: Array, rng: np.random.Generator
) -> Array:
    """The states' part and the noise of each row, shaped (rows, count)."""
    places, loadings = np.searchsorted(times, design.time), design.loadings.T.astype(np.float32)
    regular = np.array_equal(places, np.arange(len(places)))
    at_rows = states[..., : len(places)] if regular else states.take(places, axis=2)
    rows = np.einsum("scr,sr->cr", at_rows, loadings).T
    if system.noise_weights.size:
        deviation = np.sqrt(design.noise_variance(system)).astype(np.float32)
        rows += deviation[:, None] * normals(rng, rows.shape)
    return rows


def extra_noise(variance: Array, count: int, rng: np.random.Generator) -> Array:
    """The noise of pseudo-observations, doubts or the laboratory, shaped (values, count)."""
    shape = len(variance), count
    return (
        np.sqrt(variance[:, None]) * rng.standard_normal(shape)
        if variance.any()
        else np.zeros(shape)
    )


def censored_values(posterior: Posterior, misses: Array, noise: Array) -> Array:
    """Truncated marginals, joined by the correlations of the Gaussian approximation.

    ``misses`` are the smoothing errors of simulated records whose `extra_noise` was ``noise``.
    The result is shaped (2, censored values, records): draws, and their mirror images.
    """
    errors = (posterior.extra_variance[:, None] * misses - noise)[posterior.censored].T
    normal = errors / np.sqrt(posterior.hidden.moments()[1])
    return posterior.hidden.from_normal(np.array([normal, -normal])).transpose(0, 2, 1)


class Sampler:
    """Draws a design's rows given the samples (Durbin and Koopman 2002), in antithetic pairs.

    With y+ a record simulated from the model, and Y and Y+ the samples' values,

        draw = E[y | Y] ± (y+ - E[y+ | Y+])

    Censored values are drawn first, inside their limits, and then count as measured.
    ``observed`` gives the rows of ``design`` that were sampled. States are simulated at ``times``:
    by default on every day.
    """

    def __init__(
        self, posterior: Posterior, design: Design, observed: Array, times: Array | None = None
    ) -> None:
        self.posterior, self.design, self.observed = posterior, design, observed
        self._times, self.solution = (
            every_day(design) if times is None else times,
            posterior.solution,
        )
        self._doubt = np.where(posterior.censored, 0, posterior.extra_variance)
        if posterior.censored.any():
            self.solution = self.solution.with_extra_variance(self._doubt)
        self._bridge = Bridge(self.solution, design, observed)
        self._mean = self._bridge.mean().astype(np.float32)[:, None]

    def draw(self, pairs: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Values on the model's scale in single precision, and coefficients: 2 * pairs columns."""
        design, system, posterior = self.design, self.solution.system, self.posterior
        steps, times = self.solution.gains.steps, self._times
        moving = np.empty((len(design), pairs), np.float32)
        count = np.searchsorted(times, design.time.max()) + 1
        at_once = max(_CACHED_VALUES // (count * len(system.ar)), 4)
        for first in range(0, pairs, at_once):
            states = simulate_states(system, times, min(at_once, pairs - first), rng)
            moving[:, first : first + at_once] = simulate_values(system, design, times, states, rng)
        coefficients = simulate_coefficients(system, pairs, rng).T
        simulated = steps.observe(moving[self.observed]) + steps.design.regressors @ coefficients
        simulated += extra_noise(steps.error, pairs, rng)
        noise = extra_noise(posterior.extra_variance, pairs, rng)
        doubted = simulated + noise * (self._doubt > 0)[:, None]
        errors, moves = self._bridge.shifts(doubted, less=coefficients)
        errors -= moving
        draws = np.empty((len(design), 2 * pairs), np.float32)
        np.add(self._mean, errors, out=draws[:, :pairs])
        np.subtract(self._mean, errors, out=draws[:, pairs:])
        coefficients = self.solution.coefficients[:, None] + np.hstack([moves, -moves])
        values = posterior.values[:, None].repeat(2 * pairs, axis=1)
        if posterior.censored.any():
            misses = posterior.solution.smoothing_errors_given(simulated + noise)
            values[posterior.censored] = np.hstack([*censored_values(posterior, misses, noise)])
            errors, moves = self._bridge.shifts(values - posterior.values[:, None])
            draws += errors
            coefficients += moves
        draws[self.observed[steps.last[steps.pinned]]] = values[steps.pinned]
        return draws, coefficients
