"""Adjusted maximum likelihood (AMLE): a censored regression without its first-order bias.

Biases and covariances are of (coefficients, variance), in units in which the variance is one.
There the derivatives of a normal density, over the density, are Hermite polynomials: He₁ for the
mean, He₂ / 2 for the variance, and He₂, He₃ / 2 and He₄ / 4 for the second derivatives.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermevander
from scipy.special import ndtr

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.conventional.tobit import Tobit

_FIRST = np.array([1, 1 / 2])
_SECOND = np.array([[1, 1 / 2], [1 / 2, 1 / 4]])


def limits_in_force(lower: Array, upper: Array) -> Array:
    """The detection limit of every sample, by LOADEST's rule. All are logs, in the order of time.

    It is that of the last non-detect, or of the first if there was none yet. A value that was
    measured below that limit has none.
    """
    hidden = np.isinf(lower)
    limits = pd.Series(np.where(hidden, upper, np.nan)).ffill().bfill().to_numpy()
    return np.where(hidden | (limits <= lower), limits, -np.inf)


def _hidden_below(limits: Array) -> Array:
    """What censoring below each limit takes from E[Heⱼ Heₖ], for j to 2 and k to 4."""
    limits = limits.clip(-30, 30)
    hermite, density = hermevander(limits, 4).T, np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi)
    # The integrals of Heⱼ Heₖ φ up to the limit, by parts.
    tail = np.empty((3, 5, len(limits)))
    tail[0] = np.vstack([ndtr(limits), -hermite[:4] * density])
    for j in (1, 2):
        tail[j] = -hermite[j - 1] * hermite * density
        tail[j, 1:] += np.arange(1, 5)[:, None] * tail[j - 1, :4]
    return tail - tail[0, :3, None] * (tail[0] / tail[0, 0])


def bias_and_covariance(design: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """Of the maximum likelihood estimates, when errors outside standardized limits are censored.

    With K the expected information, f a sample's likelihood and s its score, the bias is
    -K⁻¹ Σ E[s tr(K⁻¹ f″ / f)] / 2.
    """
    mirrored = (-1.0) ** np.add.outer(range(3), range(5))
    products = (np.eye(3, 5) * [1, 1, 2, 0, 0])[..., None] - _hidden_below(below)
    products -= mirrored[..., None] * _hidden_below(-above)
    # How each sample's mean and variance move with each parameter.
    moves = np.zeros((len(design), 2, design.shape[1] + 1))
    moves[:, 0, :-1], moves[:, 1, -1] = design, 1
    flat = moves.reshape(2 * len(design), -1)
    information = np.moveaxis(products[1:, 1:3], -1, 0) * _SECOND
    covariance = np.linalg.inv(flat.T @ (information @ moves).reshape(flat.shape))
    spread = moves @ covariance @ moves.transpose(0, 2, 1) * _SECOND
    pull = np.einsum("iab,jabi->ij", spread, products[1:, [[2, 3], [3, 4]]]) * _FIRST
    return -covariance @ (pull.ravel() @ flat) / 2, covariance


class Fit(NamedTuple):
    """The maximum likelihood estimates, with what adjusts them."""

    mle: Array
    scale: float
    bias: Array
    covariance: Array
    #: The shape of the gamma distribution of the estimated variance.
    shape: float

    @classmethod
    def of(cls, data: Tobit, limits: Array) -> "Fit":
        """``limits`` are the lowest and the highest response that each sample could have shown."""
        mle, scale = data.fit()
        bias, covariance = bias_and_covariance(data.design, *(limits - data.design @ mle) / scale)
        if bias[-1] < -0.9:
            raise InputError("too few values are detected to estimate the residual variance")
        if (data.lower < data.upper).any():
            return cls(mle, scale, bias, covariance, (1 + bias[-1]) ** 2 / covariance[-1, -1])
        # Least squares has an exact shape, which makes the estimate of a load the MVUE.
        return cls(mle, scale, bias, covariance, (len(data.design) - len(mle)) / 2)

    @property
    def params(self) -> Array:
        return self.mle - self.scale * self.bias[:-1]

    @property
    def variance(self) -> float:
        return self.scale**2 / (1 + self.bias[-1])

    @property
    def bse(self) -> Array:
        return np.sqrt(self.variance * np.diag(self.covariance)[:-1])
