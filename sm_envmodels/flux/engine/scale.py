"""The scale on which a load model is Gaussian: the logarithm, or a Box-Cox root."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.flux.engine.system import Design

#: Logs are cut off here, far beyond any real value, so that a hopeless fit stays finite.
_HIGHEST_LOG = 80.0
#: Where the root falls under this, the scale bends away from zero.
_BEND = 0.1
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
_STEP = 1e-3


class Scale:
    """y = log c, as in the paper. The methods take arrays that broadcast.

    A scale may differ by row. The rows are then the first axis of those arrays.
    """

    power: float = 0.0

    def at(self, design: Design) -> Self:
        """The scale of these rows."""
        return self

    def __getitem__(self, rows: Any) -> Self:
        return self

    def through(self, moved: Array, logs: Array, values: Array, slopes: Array) -> Self:
        """With the ``moved`` rows' curves through (logs, values), at these slopes."""
        raise NotImplementedError

    def from_log(self, logs: Array) -> Array:
        return logs

    def to_log(self, values: Array) -> Array:
        return values

    def log_slope(self, logs: Array) -> Array:
        """log(dy / d log c), which turns a density of y into one of log c."""
        return np.zeros_like(logs)

    def concentration(self, values: Array) -> Array:
        return np.exp(values.clip(max=_HIGHEST_LOG))

    def mean(self, mean: Array, variance: Array) -> Array:
        """The mean of c for a normal y. The paper's equation (4): exp(mean + variance / 2)."""
        return self.concentration(mean + variance / 2)

    def truncated_mean(self, hidden: TruncatedNormal) -> Array:
        return hidden.mean_of_exp()

    def mean_and_slope(self, mean: Array, variance: Array) -> Array:
        """`mean`, and its derivative in the mean of y."""
        level = self.mean(mean, variance)
        return np.array([level, (self.mean(mean + _STEP, variance) - level) / _STEP])

    def root(self, values: Array) -> Array:
        """Nearly dy / d log c."""
        return np.ones_like(values)

    def log_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of log c for a normal y."""
        return mean, variance


def _along(parameter: Any, values: Array) -> Any:
    """A number as it is, and one for each row so that it broadcasts along the first axis."""
    if not np.ndim(parameter):
        return float(parameter)
    return parameter.reshape(-1, *[1] * (np.ndim(values) - 1)).astype(values.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class RootScale(Scale):
    """A Box-Cox scale that equals log c, to first order, at the typical concentration g.

        y = log g + shift + (r - 0.1² / r - 1) / power        r = (c / g) ** power

    Effects that add up in y make c grow as a polynomial, not an exponential, and values near zero
    lie close together. The small second term gives every y a positive concentration.
    """

    power: float
    #: log g.
    centre: Any = 0.0
    shift: Any = 0.0

    def at(self, design: Design) -> Self:
        logs = design.log_factor
        if not logs.any():
            return self
        return replace(self, centre=self.centre + logs, shift=(design.sensitivity - 1) * logs)

    def __getitem__(self, rows: Any) -> Self:
        if not np.ndim(self.centre):
            return self
        return replace(self, centre=self.centre[rows], shift=self.shift[rows])

    def through(self, moved: Array, logs: Array, values: Array, slopes: Array) -> Self:
        centre = np.where(moved, logs - np.log(slopes) / self.power, self.centre)
        shift = values - replace(self, centre=centre, shift=0.0).from_log(logs)
        return replace(self, centre=centre, shift=np.where(moved, shift, self.shift))

    def _angle(self, logs: Array) -> Array:
        return self.power * (logs - _along(self.centre, logs)) - np.log(_BEND)

    def _bent(self, values: Array) -> Array:
        return (values - _along(self.centre + self.shift, values)) * self.power + 1

    def from_log(self, logs: Array) -> Array:
        bent = 2 * _BEND * np.sinh(self._angle(logs))
        return _along(self.centre + self.shift, logs) + (bent - 1) / self.power

    def root(self, values: Array) -> Array:
        half = self._bent(values) / 2
        return half + np.sqrt(half * half + _BEND**2)

    def to_log(self, values: Array) -> Array:
        angle = np.arcsinh(self._bent(values) / (2 * _BEND))
        return _along(self.centre, values) + (angle + np.log(_BEND)) / self.power

    def log_slope(self, logs: Array) -> Array:
        return np.log(2 * _BEND * np.cosh(self._angle(logs)))

    def concentration(self, values: Array) -> Array:
        root = self.root(values)
        # A product takes a fraction of the time of a power.
        ratio = root * root * root if self.power == 1 / 3 else root ** (1 / self.power)
        return ratio * _along(np.exp(self.centre), values)

    def mean(self, mean: Array, variance: Array) -> Array:
        """By Gauss-Hermite quadrature on three points, exact for polynomials up to degree five."""
        reach = np.sqrt(3 * variance)
        sides = self.concentration(mean - reach) + self.concentration(mean + reach)
        return (sides + 4 * self.concentration(mean)) / 6

    def truncated_mean(self, hidden: TruncatedNormal) -> Array:
        return self.concentration(hidden.from_normal(_NODES[:, None]).T) @ _WEIGHTS

    def log_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        logs = self.to_log(mean[..., None] + np.sqrt(variance)[..., None] * _NODES)
        centre = logs @ _WEIGHTS
        return centre, (logs - centre[..., None]) ** 2 @ _WEIGHTS
