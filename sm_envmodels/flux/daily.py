"""A fitted component's concentration on every day: estimates, bounds and draws."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.censoring import Posterior
from sm_envmodels.flux.conditional import Bridge, Sampler
from sm_envmodels.flux.estimation import Component

#: Draws are made in blocks of about this many daily values, which bounds the memory.
_BLOCK_VALUES = 1_000_000


class FittedComponent:
    """A component at its estimates. Daily arrays have the shape (days, series)."""

    def __init__(self, component: Component, params: Array, posterior: Posterior) -> None:
        self.component, self.params, self.posterior = component, params, posterior
        self.spec = component.spec

    def by_day(self, rows: Array) -> Array:
        return rows.reshape(-1, len(self.spec.series), *rows.shape[1:])

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and variance of each day's log concentration, were it not sampled."""
        bridge = Bridge(self.posterior.solution, self.component.design)
        return bridge.mean(), bridge.variance()

    def _with_samples(self, unsampled: Array, censored: Array) -> Array:
        """Sampled days keep their measured value, and non-detects stay inside their limits."""
        sampled = np.exp(self.component.observations.limits)
        sampled[self.posterior.censored] = censored
        unsampled[self.component.observed] = sampled
        return self.by_day(unsampled)

    def unsampled_estimate(self, mean: Array, variance: Array) -> Array:
        """The conditional mean: equation (4) has this closed form."""
        return np.exp(mean + variance / 2)

    @cached_property
    def concentration(self) -> Array:
        unsampled = self.unsampled_estimate(*self._moments)
        return self._with_samples(unsampled, self.posterior.hidden.mean_of_exp())

    def quantile(self, probability: float) -> Array:
        (mean, variance), normal = self._moments, stats.norm.ppf(probability)
        censored = np.exp(self.posterior.hidden.from_normal(normal))
        return self._with_samples(np.exp(mean + normal * np.sqrt(variance)), censored)

    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Blocks of concentration draws, shaped (days, series, draws), ``count`` in all."""
        component = self.component
        sampler = Sampler(self.posterior, component.design, component.observed)
        size = 2 * max(_BLOCK_VALUES // (2 * len(component.design)), 16)
        for done in range(0, count, size):
            wanted = min(size, count - done)
            logs = sampler.draw((wanted + 1) // 2, rng)[:, :wanted]
            yield self.by_day(np.exp(logs, out=logs))
