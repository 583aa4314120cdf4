"""A normal linear regression whose responses may be known only between bounds."""

from typing import NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.truncated import TruncatedNormal

_LOG_ROOT = np.log(2 * np.pi) / 2


class Tobit(NamedTuple):
    """The bounds are equal where a response was measured, and infinite on an open side."""

    design: Array
    lower: Array
    upper: Array

    def expected(self, params: Array, scale: float) -> tuple[float, Array]:
        """The log likelihood, and the powers 0 to 4 of each standardized error given its bounds."""
        ends = (np.array([self.lower, self.upper]) - self.design @ params) / scale
        hidden = self.lower < self.upper
        powers = np.vander(np.where(hidden, 0, ends[0]), 5, increasing=True).T
        loglike = -powers[2].sum() / 2 - (~hidden).sum() * (np.log(scale) + _LOG_ROOT)
        if hidden.any():
            ends = ends[:, hidden]
            mass = TruncatedNormal(np.zeros(1), np.ones(1), *ends).log_mass()
            density, ends = (
                np.exp(-(ends**2) / 2 - _LOG_ROOT - mass),
                np.where(np.isinf(ends), 0, ends),
            )
            for k in range(1, 5):
                powers[k, hidden] = (k - 1) * powers[k - 2, hidden] + density[0] - density[1]
                density = density * ends
            loglike += mass.sum()
        return float(loglike), powers

    def fit(self, start: tuple[Array, float] | None = None) -> tuple[Array, float]:
        """The coefficients and the errors' standard deviation, by maximum likelihood.

        Newton's steps are taken in coefficients over scale and one over scale, in which the log
        likelihood is concave.
        """
        x, censored = self.design, (self.lower < self.upper).any()
        if start is None or not censored:
            values = np.where(np.isfinite(self.upper), self.upper, self.lower)
            params = np.linalg.lstsq(x, values)[0]
            start = params, float(np.sqrt(np.mean((values - x @ params) ** 2)))
        params, scale = start
        for _ in range(100):
            if scale < 1e-7:
                raise InputError("the regression fits the samples exactly, and leaves no error")
            if not censored:
                return params, scale
            loglike, (_, z, z2, z3, z4) = self.expected(params, scale)
            score, cross = np.append(z @ x, np.sum(1 - z2)), (z3 - z * z2 - z) @ x
            information = np.block(
                [[x.T * (1 - z2 + z**2) @ x, cross[:, None]], [cross, np.sum(1 + z2 - z4 + z2**2)]]
            )
            step = np.linalg.lstsq(information, score)[0]
            if abs(step @ score) < 1e-12:
                return params, scale
            for part in 0.5 ** np.arange(30):
                shrunk = scale / max(1 + part * step[-1], 0.1)
                moved = params + shrunk * part * step[:-1]
                if self.expected(moved, shrunk)[0] > loglike - 1e-7:
                    break
            params, scale = moved, shrunk
        raise InputError("the search for the regression's coefficients did not converge")
