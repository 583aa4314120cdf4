"""What a term may know of one constituent before the fit."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.flux.engine.censoring import limits
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.grid import Samples
from sm_envmodels.flux.engine.scale import RootScale, Scale
from sm_envmodels.flux.engine.terms import Prior
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.editions import Edition
from sm_envmodels.flux.specs.hydrograph import Hydrograph


def _censored_spread(lower: Array, upper: Array) -> float:
    """The maximum likelihood standard deviation of values between bounds, by EM."""
    censored, values = lower < upper, limits(lower, upper)
    spread = values.std()
    for _ in range(99 * censored.any()):
        hidden = TruncatedNormal(values.mean(), spread, lower[censored], upper[censored])
        values[censored], hidden_variance = hidden.moments()
        last, spread = spread, np.sqrt(values.var() + hidden_variance.sum() / len(values))
        if abs(spread / last - 1) < 1e-9:
            break
    return float(spread)


@dataclass(frozen=True)
class Setting:
    """``samples`` are those that are trusted. ``power`` is that of the Box-Cox scale."""

    name: str
    record: Record
    edition: Edition
    hydrograph: Hydrograph
    samples: Samples
    power: float
    #: What the terms of all the record's constituents share, by a key of their choice.
    shared: dict[Any, Any] = field(default_factory=dict)
    #: What `find_events` and `find_shifts` found among the samples.
    events: tuple[Any, ...] = ()
    shifts: tuple[Any, ...] = ()

    @property
    def multiplies(self) -> bool:
        """Whether slow change multiplies. On the log scale, adding does that."""
        return bool(self.power) and self.edition.trend is not None

    @property
    def per_day(self) -> int:
        return self.record.grid.per_day

    def _placed(self) -> tuple[sparse.csr_array, Conditions]:
        """The same for all settings with samples of the same times."""
        samples = self.samples
        key = np.array([samples.start, samples.end, samples.weighting]).tobytes()
        if key not in self.shared:
            operator = samples.operator(self.record.grid)
            self.shared[key] = operator, self.hydrograph.now[np.unique(operator.indices)]
        return self.shared[key]

    @cached_property
    def operator(self) -> sparse.csr_array:
        return self._placed()[0]

    @cached_property
    def covered(self) -> Conditions:
        """The conditions in the cells that were sampled."""
        return self._placed()[1]

    @cached_property
    def level(self) -> Array:
        """Each sample's standardized log flow."""
        return self.operator @ self.hydrograph.now.level

    @cached_property
    def span(self) -> tuple[float, float]:
        """The first and last sampled time, in days."""
        return self.covered.days[0], self.covered.days[-1]

    @cached_property
    def scale(self) -> Scale:
        if not self.power:
            return Scale()
        weights = np.sqrt(self.operator @ self.record.grid.flow + self.hydrograph.offset)
        return RootScale(self.power, np.average(self.samples.values, weights=weights))

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the samples, in which the priors are reckoned."""
        bounds = map(self.scale.from_log, (self.samples.lower, self.samples.upper))
        return min(_censored_spread(*bounds), self.edition.widest)

    def size(self, share: float, sharp: bool = False) -> Prior:
        """The prior of a standard deviation whose square is about this share of the samples'."""
        return Prior(np.log(self.spread * share**0.5), self.edition.size_width, sharp=sharp)

    def flattened(self, level: Array) -> Array:
        """Beyond the sampled flows, the level flattens out."""
        sampled, reach = self.covered.level, self.edition.reach
        inside = level.clip(sampled.min(), sampled.max())
        return inside + reach * np.tanh((level - inside) / reach)

    def wetness(self, now: Conditions) -> Array:
        return expit(self.edition.steepness * (now.level - self.edition.middle))

    def _rough_terms(self, level: Array) -> Array:
        level = self.flattened(level)
        return np.column_stack([np.ones(len(level)), level, np.logaddexp(0, 2 * level) / 2])

    @cached_property
    def _rough_slopes(self) -> Array:
        if not isinstance(self.scale, RootScale):
            return np.zeros(3)
        curve = self._rough_terms(self.level)
        roots = np.exp(self.power * (self.samples.values - self.scale.centre))
        # A ridge of one sample's weight keeps a few samples from bending the curve.
        return np.linalg.solve(curve.T @ curve + np.eye(3), curve.T @ (roots - 1))

    def rough_root(self, now: Conditions) -> Array:
        """The root r on a rough curve of flow. Adding k r to y adds about 100 k percent to c."""
        return (1 + self._rough_terms(now.level) @ self._rough_slopes).clip(0.5, 3)
