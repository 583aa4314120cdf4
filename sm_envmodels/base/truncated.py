"""A normal distribution restricted to an interval, accurate far into the tails."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from sm_envmodels.base.arrays import Array


def _log_mass(low: Array, high: Array) -> Array:
    """log P(low < Z < high), worked out in the lower tail, where it keeps its digits."""
    flip = low > -high
    low, high = np.where(flip, -high, low), np.where(flip, -low, high)
    top = log_ndtr(high)
    return top + np.log(-np.expm1(log_ndtr(low) - top))


@dataclass(frozen=True)
class TruncatedNormal:
    """N(centre, scale²) given that it lies between ``lower`` and ``upper``.

    scipy's ``truncnorm`` takes moments one element at a time, too slowly for use inside a fit.
    """

    centre: Array
    scale: Array
    lower: Array
    upper: Array

    def _limits(self) -> tuple[Array, Array]:
        return (self.lower - self.centre) / self.scale, (self.upper - self.centre) / self.scale

    def log_mass(self) -> Array:
        return _log_mass(*self._limits())

    def moments(self) -> tuple[Array, Array]:
        limits = np.array(self._limits())
        density = np.exp(-(limits**2) / 2 - self.log_mass()) / np.sqrt(2 * np.pi)
        weighted = np.where(np.isfinite(limits), limits, 0) * density
        shift = density[0] - density[1]
        shrink = (1 + weighted[0] - weighted[1] - shift**2).clip(1e-9, 1)
        return self.centre + self.scale * shift, self.scale**2 * shrink

    def mean_of_exp(self) -> Array:
        low, high = self._limits()
        tilted = _log_mass(low - self.scale, high - self.scale)
        return np.exp(self.centre + self.scale**2 / 2 + tilted - self.log_mass())

    def from_normal(self, normal: Array | float) -> Array:
        """The quantile that matches a standard normal value's."""
        low, high = self._limits()
        sign = np.where(low > -high, -1, 1)
        below = log_ndtr(np.where(sign < 0, -high, low))
        quantile = ndtri_exp(
            np.logaddexp(below, self.log_mass() + log_ndtr(sign * normal)).clip(max=0)
        )
        return np.clip(self.centre + self.scale * sign * quantile, self.lower, self.upper)
