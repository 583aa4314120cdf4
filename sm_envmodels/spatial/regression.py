"""Each month's regression on the drift, and the residuals to which a variogram is fitted.

Residuals differ less than the errors behind them, since the fitted slopes b take a part. With
generalized least squares, for gauges whose drifts differ by d,

    E (e_i - e_j)² = E (r_i - r_j)² + d' Cov(b) d

so the second term is carried along, and added back to the empirical variogram.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.spatial.equations import estimable, precision_times


@dataclass(frozen=True)
class Regression:
    #: (month, gauge, 1 + term): the residuals plus the month's level, then the drift times a root
    #: of Cov(b). NaN where there is no value, or the month has no gauge to spare.
    residuals: Array
    #: (month, term), and their standard errors.
    slopes: Array
    errors: Array
    #: Each month's generalized sum of squares, and its degrees of freedom.
    squares: Array
    df: Array
    #: Each month's log determinant of the slopes' information, for the restricted likelihood.
    log_information: Array


def _fit(
    level: Array, columns: Array, weighted: Array, present: Array, usable: Array
) -> Regression:
    terms, cross = columns.shape[2] - 1, columns.swapaxes(1, 2) @ weighted
    df = np.where(usable, present.sum(axis=1) - terms - 1, 0)
    sizes, axes = np.linalg.eigh(np.where(usable[:, None, None], cross[:, 1:, 1:], np.eye(terms)))
    root = axes / np.sqrt(sizes.clip(1e-300))[:, None]
    explained = cross[:, :1, 1:] @ root
    slopes = (root * explained).sum(axis=2) * usable[:, None]
    squares = cross[:, 0, 0] - (explained**2).sum(axis=(1, 2))
    # What rounding leaves of an exact fit is no scatter.
    squares = np.where((df > 0) & (squares > 1e-12 * cross[:, 0, 0]), squares, 0)
    root *= np.sqrt(squares / df.clip(1))[:, None, None]
    residuals = columns[..., 1:] @ np.dstack([-slopes, root])
    residuals[..., 0] += columns[..., 0] + level
    residuals[~present | (df == 0)[:, None]] = np.nan
    errors = np.linalg.norm(root, axis=2)
    return Regression(
        residuals, slopes, errors, squares, df, np.log(sizes.clip(1e-300)).sum(axis=1)
    )


def regressions(
    values: Array, drift: Array, between: Array | None, spreads: Sequence[Array]
) -> list[Regression]:
    """Regress values (month, gauge) on a drift (gauge, term), once for each of ``spreads``.

    The errors over the spread (gauge) have the semivariances ``between``, or are independent if
    that is None. A spread must be one plus a linear function of the drift.
    """
    present = np.isfinite(values)
    usable, count = estimable(drift, present), present.sum(axis=1).clip(1)[:, None, None]
    table = np.dstack([np.nan_to_num(values), present[..., None] * drift])
    columns = np.dstack([table / spread[:, None] for spread in spreads])
    levels = np.ones((1, len(drift))) @ columns / count
    columns = (columns - levels) * present[..., None]
    weighted = columns if between is None else precision_times(between, columns, present)
    parts = (np.dsplit(part, len(spreads)) for part in (levels, columns, weighted))
    return [
        _fit(level[..., 0], own, own_weighted, present, usable)
        for level, own, own_weighted in zip(*parts, strict=True)
    ]


def regression(values: Array, drift: Array, between: Array | None = None) -> Regression:
    """The same, for errors of equal size at all gauges."""
    return regressions(values, drift, between, [np.ones(len(drift))])[0]


def without_drift(values: Array, drift: Array | None) -> Array:
    """What a variogram is fitted to: the values, or the residuals of ordinary least squares."""
    return values if drift is None else regression(values, drift).residuals
