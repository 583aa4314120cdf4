"""A normal linear regression whose responses may be known only between bounds."""

from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.conventional.wrtds.regression import censored_regressions


class Tobit(NamedTuple):
    """The bounds are equal where a response was measured, and infinite on an open side."""

    design: Array
    lower: Array
    upper: Array

    def fit(self) -> tuple[Array, float]:
        """The coefficients and the errors' standard deviation, by maximum likelihood.

        The values with two bounds must settle every coefficient, or there may be no maximum.
        """
        detected = self.design[np.isfinite(self.upper - self.lower)]
        count, size = detected.shape
        if count <= size:
            raise InputError(f"there are {size} coefficients, and only {count} detected values")
        if np.linalg.matrix_rank(detected, rtol=1e-7) < size:
            raise InputError("the flows or dates of the detected values are too alike")
        units, weights = np.abs(self.design).max(axis=0), np.ones((1, len(self.design)))
        params, scale = censored_regressions(weights, self.design / units, self.lower, self.upper)
        if not scale[0] > 1e-5:
            raise InputError("the detected values are too alike, or lie exactly on one curve")
        return params[0] / units, float(scale[0])

    def errors(self, params: Array, scale: float) -> tuple[Array, float]:
        """Each standardized error, or its expected value if censored; and the log likelihood."""
        low, high = (np.array([self.lower, self.upper]) - self.design @ params) / scale
        hidden = self.lower < self.upper
        unknown = TruncatedNormal(np.zeros(1), np.ones(1), low[hidden], high[hidden])
        measured = np.sum(low[~hidden] ** 2 + np.log(2 * np.pi * scale**2)) / 2
        low[hidden] = unknown.moments()[0]
        return low, float(unknown.log_mass().sum() - measured)
