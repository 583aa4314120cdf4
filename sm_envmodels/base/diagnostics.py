"""Residual tests that skip missing values.

statsmodels sets the standardized error of a missing value to zero, which ruins its own tests.
Each function here takes one series of residuals with NaN where nothing was observed.
"""

import numpy as np
from scipy import stats

from sm_envmodels.base.arrays import Array


def autocorrelation(residuals: Array, lags: int) -> tuple[Array, Array]:
    """Autocorrelations at lags 1 to ``lags``, and the number of observed pairs behind each."""
    seen = np.isfinite(residuals)
    pairs = np.array([np.sum(seen[lag:] & seen[:-lag]) for lag in range(1, lags + 1)])
    if seen.sum() < 3 or np.ptp(residuals[seen]) == 0:
        return np.full(lags, np.nan), pairs
    centred = np.where(seen, residuals - residuals[seen].mean(), 0.0)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    # With nothing missing, pairs + lag is the length, which gives the usual estimator.
    shrunk = products / (pairs + np.arange(1, lags + 1))
    return np.where(pairs > 0, shrunk / np.mean(centred[seen] ** 2), np.nan), pairs


def portmanteau(residuals: Array, lags: int, method: str = "ljungbox", fitted: int = 0) -> Array:
    """Ljung-Box or Box-Pierce statistics (row 0) and p-values (row 1), up to each lag."""
    correlation, pairs = autocorrelation(residuals, lags)
    length = pairs + np.arange(1, lags + 1)
    weight = length * (length + 2) / pairs.clip(1) if method == "ljungbox" else length
    usable = np.isfinite(correlation)
    statistic = np.where(usable.cumsum() > 0, np.nancumsum(weight * correlation**2), np.nan)
    return np.array([statistic, stats.chi2.sf(statistic, usable.cumsum() - fitted)])


def jarque_bera(residuals: Array) -> Array:
    """The statistic, its p-value, the skew and the kurtosis."""
    from statsmodels.stats.stattools import jarque_bera as test

    seen = residuals[np.isfinite(residuals)]
    return np.array(test(seen)) if seen.size > 3 and np.ptp(seen) > 0 else np.full(4, np.nan)


def variance_break(residuals: Array, alternative: str = "two-sided", use_f: bool = True) -> Array:
    """The last third's sum of squares over the first third's, and its p-value."""
    from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test as test

    seen = residuals[np.isfinite(residuals)]
    if seen.size < 6 or not np.any(seen[: seen.size // 3]):
        return np.full(2, np.nan)
    return np.array(tuple(test(seen, alternative=alternative, use_f=use_f))[:2], dtype=float)
