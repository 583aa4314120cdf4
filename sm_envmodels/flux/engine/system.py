"""The one form that every load model takes.

At step t of the grid, a series (a concentration on the model's scale) is

    y[t] = regressors[t] @ coefficients + loadings[t] @ state[t] + noise[t]
    state[t + 1] = ar * state[t] + shock[t]

The coefficients are constant, with independent normal or flat priors. A state with ``ar`` 1 is a
random walk that starts at zero; the others start from their stationary distribution. Noise that
is correlated between series is a state with ``ar`` 0.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.rows import Rows


class System(NamedTuple):
    """What the parameters decide. A gradient with respect to these has the same shape."""

    ar: Array
    shock_cov: Array
    #: Zero for a coefficient with a flat (diffuse) prior.
    prior_precision: Array
    #: The noise variance is ``exp(noise_terms @ noise_weights)``.
    noise_weights: Array

    def flat(self) -> Array:
        return np.concatenate([part.ravel() for part in self])


@dataclass(frozen=True)
class Design(Rows):
    """What the data decide: one row for each value to be fitted or predicted."""

    #: In steps of the grid.
    time: Array
    regressors: Array
    loadings: Array
    noise_terms: Array
    #: The log f and the rho of `SlowFactor`. By default they are 0 and 1.
    log_factor: Array = field(default_factory=lambda: np.zeros(0))
    sensitivity: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not len(self.sensitivity):
            object.__setattr__(self, "log_factor", np.zeros(len(self)))
            object.__setattr__(self, "sensitivity", np.ones(len(self)))

    def at(self, time: Array) -> "Design":
        return replace(self, time=time)

    def noise_variance(self, system: System) -> Array:
        """Zero in a row without noise terms, such as one that picks out a coefficient."""
        return np.exp(self.noise_terms @ system.noise_weights) * self._noisy

    @cached_property
    def _noisy(self) -> Array:
        return np.count_nonzero(self.noise_terms, axis=1) > 0

    @cached_property
    def single_regressors(self) -> Array:
        return self.regressors.astype(np.float32)


def geometric_sum(ratio: Array, count: Array) -> Array:
    """1 + ratio + ... + ratio ** (count - 1)."""
    walk = ratio.real == 1
    return np.where(walk, count, (1 - ratio**count) / np.where(walk, 1, 1 - ratio))


def _stationary_factor(ar: Array) -> Array:
    stationary = np.outer(ar != 1, ar != 1)
    return stationary / np.where(stationary, 1 - np.outer(ar, ar), 1)


def initial_cov(system: System) -> Array:
    return system.shock_cov * _stationary_factor(system.ar)


def _distinct(gaps: Array) -> tuple[Array, Array]:
    """The lengths that occur, and each gap's place among them: `np.unique` without its sort."""
    occurs = np.bincount(gaps) > 0
    return np.flatnonzero(occurs), (occurs.cumsum() - 1)[gaps]


def across_gaps(system: System, gaps: Array) -> tuple[Array, Array]:
    """For each gap of d steps: the state's decay, and the covariance of the shocks that pile up.

    T[i] = ar[i] ** d        Q[i, j] = shock_cov[i, j] * sum over k < d of (ar[i] * ar[j]) ** k
    """
    lengths, which = _distinct(gaps)
    piled = geometric_sum(np.outer(system.ar, system.ar), lengths[:, None, None])
    decay, gap_cov = system.ar ** lengths[:, None], piled * system.shock_cov
    return decay.take(which, axis=0), gap_cov.take(which, axis=0)


def gap_gradient(
    system: System, gaps: Array, by_decay: Array, by_gap_cov: Array, by_initial_cov: Array
) -> tuple[Array, Array]:
    """Carry a gradient back through `across_gaps` and `initial_cov` to ``ar`` and ``shock_cov``."""
    ar, size = system.ar, len(system.ar)
    lengths, which = _distinct(gaps)
    cells = (which[:, None] * size**2 + np.arange(size**2)).ravel()
    by_length = np.bincount(cells, by_gap_cov.ravel()).reshape(-1, size, size)
    ratio, count = np.outer(ar, ar), lengths[:, None, None]
    piled, stationary = geometric_sum(ratio, count), _stationary_factor(ar)
    # A random walk's ar is no parameter, so its entry is never used.
    slope = (piled - count * ratio ** (count - 1).clip(0)) / np.where(ratio == 1, np.inf, 1 - ratio)
    by_ratio = system.shock_cov * ((by_length * slope).sum(0) + by_initial_cov * stationary**2)
    decay_slope = (lengths[:, None] * ar ** (lengths[:, None] - 1).clip(0))[which]
    by_ar = (by_decay * decay_slope).sum(0) + (by_ratio + by_ratio.T) @ ar
    return by_ar, (by_length * piled).sum(0) + by_initial_cov * stationary
