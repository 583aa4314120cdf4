"""A variogram that grows with the month's rain, for the variance of a kriged estimate.

The paper gives a calendar month's wet and dry years one variogram. Here month t has

    γ_t(h) = c_t γ(h),    log c̄_t = a + p log m_t + b cos(2π month / 12) + d sin(2π month / 12)

where m_t is the mean of its gauges and p the power. Months as wet as each other still differ in how
patchy they are, so c_t is inverse gamma about c̄_t, with ν degrees of freedom, and the month's own
gauges update it. The shape γ is exponential with a nugget, pooled over all months.

With a drift, this is the variogram of the errors about it. Where the drift makes a place wetter
they may be larger: their standard deviation is proportional to 1 + q (w - 1), where w is the
place's usual rain over the gauges', and q is 0, 1/2 or 1, whichever is likeliest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from sm_envmodels.base.arrays import Array
from sm_envmodels.spatial.equations import error_variance, generalized_squares
from sm_envmodels.spatial.fitting import MIN_CLASSES, distance_classes, least_squares, near_linear
from sm_envmodels.spatial.regression import Regression, regression, regressions
from sm_envmodels.spatial.variogram import Variogram

#: A weak normal prior on p, b, d and log(ν - 2), which decides only where there are few months.
_PRIOR_MEAN, _PRIOR_SD = np.array([1.5, 0, 0, 2]), np.array([1, 1, 1, 1.5])
#: A month counts as at least this wet, as a share of the mean: it may have rained between gauges.
_LEAST_RAIN = 0.01


@dataclass(frozen=True)
class Scaling:
    """The shape γ, each month's c_t, and the power p."""

    shape: Variogram
    scales: Array
    power: float
    #: With a drift, the errors' standard deviation is proportional to 1 + drift @ growth.
    growth: Array | None = None

    def variance(
        self,
        weights: Array,
        between: Array,
        towards: Array,
        within: Any,
        drift: tuple[Array, Array] | None,
    ) -> Array:
        """`error_variance` for a month whose c_t is one."""
        if drift is None or self.growth is None:
            return error_variance(weights, between, towards, within)
        # The weights reproduce the drift, and so the target's spread from the gauges'.
        own, wanted = (1 + part @ self.growth for part in drift)
        return error_variance(weights * own[:, None], between, towards * wanted, within * wanted**2)


def _shape(values: Array, distances: Array) -> Variogram:
    """Least squares on narrow classes, weighted by pairs / γ², which favours short distances."""
    distance, semivariance, pairs = distance_classes(values, distances, distances.max() / 100)
    if len(distance) < MIN_CLASSES or not semivariance.any():
        return near_linear(values, distances)
    weights = pairs.astype(float)
    for _ in range(3):
        shape = least_squares(distance, semivariance, "exponential", None, weights)[1]
        weights = pairs / shape(distance) ** 2
    return shape


def _scales(squares: Array, df: Array, design: Array) -> tuple[Array, Array, float]:
    """c̄_t, the mean of c_t given the month's values, and p.

    They maximize the likelihood of the generalized squares, for which squares / (df c̄) is F(df, ν).
    """
    used = (df > 0) & (squares > 0)
    if not used.any():
        return np.ones(len(df)), np.zeros(len(df)), np.nan
    q, n, x = squares[used], df[used], design[used]

    def loss(point: Array) -> float:
        log_usual, nu = x @ point[:4], 2 + np.exp(point[4])
        terms = (nu + n) * np.logaddexp(0, np.log(q / nu) - log_usual)
        terms += n * (log_usual + np.log(nu)) + 2 * special.betaln(n / 2, nu / 2)
        return (terms.sum() + (((point[1:] - _PRIOR_MEAN) / _PRIOR_SD) ** 2).sum()) / len(q)

    start = np.r_[np.mean(np.log(q / n) - _PRIOR_MEAN[0] * x[:, 1]), _PRIOR_MEAN]
    point = optimize.minimize(loss, start, method="BFGS").x
    usual, nu = np.exp(design @ point[:4]), 2 + np.exp(point[4])
    return usual, (nu * usual + squares) / (nu + df - 2), float(point[1])


def _usual_slopes(fit: Regression, level: Array) -> Array:
    """The slopes as a share of the month's rain. Months whose gauges differ little count less."""
    weights = np.exp(fit.log_information / fit.slopes.shape[1]) * (fit.df > 0)
    return weights @ fit.slopes / (weights @ level or 1.0)


def _with_drift(
    values: Array, level: Array, design: Array, distances: Array, drift: Array
) -> Scaling:
    """Start from ordinary least squares. Then choose q, and fit the shape to its residuals."""
    fit, present = regression(values, drift), np.isfinite(values)
    size = np.sqrt(_scales(fit.squares, fit.df, design)[0])[:, None, None]
    between, slopes = _shape(fit.residuals / size, distances)(distances), _usual_slopes(fit, level)
    growths = [q * slopes for q in (0, 0.5, 1) if (1 + q * drift @ slopes).min() > 0.1]
    spreads = [1 + drift @ growth for growth in growths]
    fits = regressions(values, drift, between, spreads)
    used = np.all([each.squares > 0 for each in fits], axis=0)
    # Minus twice the restricted log-likelihood, with a free scale for each month.
    deviances = [
        each.df[used] @ np.log(each.squares[used])
        + (each.log_information + 2 * present @ np.log(spread))[used].sum()
        for each, spread in zip(fits, spreads, strict=True)
    ]
    best = int(np.argmin(deviances))
    shape = _shape(fits[best].residuals / size, distances)
    fit = regressions(values, drift, shape(distances), [spreads[best]])[0]
    return Scaling(shape, *_scales(fit.squares, fit.df, design)[1:], growths[best])


def fit_scaling(
    values: Array, months: Array, distances: Array, drift: Array | None = None
) -> Scaling:
    """Estimate the scales and the shape in turn, from values by month and gauge."""
    count = np.isfinite(values).sum(axis=1)
    level = np.nansum(values, axis=1) / count.clip(1)
    wetness = np.log((level / (level.mean() or 1.0)).clip(_LEAST_RAIN))
    angle, df = 2 * np.pi * months / 12, (count - 1).clip(0)
    design = np.column_stack([np.ones(len(level)), wetness, np.cos(angle), np.sin(angle)])
    if drift is not None:
        return _with_drift(values, level, design, distances, drift)
    usual = _scales(generalized_squares(1 - np.eye(len(distances)), values), df, design)[0]
    shape = _shape(values / np.sqrt(usual)[:, None], distances)
    squares = generalized_squares(shape(distances), values)
    return Scaling(shape, *_scales(squares, df, design)[1:])
