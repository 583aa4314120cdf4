"""WRTDS-K (Zhang and Hirsch 2019): standardized residuals are AR(1) between the sampled days.

EGRET averages random paths. Each path takes one sample of a shared day, and draws a censored value
within its bounds, independently from day to day. Given the residuals r and s of the sampled days
on each side, a day's residual is normal with a mean a r + b s and a variance v. So the mean of
all paths has a closed form:

    exp(mean + spread² v / 2) E[exp(spread a r)] E[exp(spread b s)]
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.conventional.wrtds.windows import lognormal_mean

#: The correlation of residuals one day apart.
RHO = 0.9


def _exp_moment(residual: TruncatedNormal, tilt: Array) -> Array:
    """log E[exp(tilt r)]. A measured residual has equal bounds."""
    own = residual.lower < residual.upper
    found, tilt = tilt * np.where(own, 0, residual.lower), tilt[own]
    centre, scale = residual.centre[own], residual.scale[own]
    censored = TruncatedNormal(centre, scale, residual.lower[own], residual.upper[own])
    tilted = replace(censored, centre=centre + tilt * scale**2)
    found[own] = tilt * centre + (tilt * scale) ** 2 / 2 + tilted.log_mass() - censored.log_mass()
    return found


def bridged(
    day: Array,
    mean: Array,
    spread: Array,
    sampled: Array,
    residuals: Callable[[Array, Array], TruncatedNormal],
    own_day: bool = True,
) -> Array:
    """The mean concentration on each ``day``, given the samples of the days ``sampled``.

    ``residuals(days, samples)`` takes positions in those two arrays, and gives each of those
    samples' standardized residual as that day sees it. Without ``own_day``, a day does not see its
    own samples. Before the first sample and after the last, residuals are independent.
    """
    days, group, counts = np.unique(sampled, return_inverse=True, return_counts=True)
    members = sparse.csr_array((1 / counts[group], (group, np.arange(len(group)))))
    before = np.searchsorted(days, day, "right" if own_day else "left") - 1
    after = np.searchsorted(days, day, "left" if own_day else "right")
    inside = np.flatnonzero((before >= 0) & (after < len(days)))
    before, after = before[inside], after[inside]
    left = RHO ** (day[inside] - days[before])
    right = np.where(before == after, 0, RHO ** (days[after] - day[inside]))
    both = 1 - (left * right) ** 2
    logs, variance = mean.copy(), np.ones(len(day))
    variance[inside] = (1 - left**2) * (1 - right**2) / both
    for side, weight in ((before, left * (1 - right**2)), (after, right * (1 - left**2))):
        pairs = members[side].tocoo()
        tilt = (spread[inside] * weight / both)[pairs.row]
        with np.errstate(all="ignore"):
            moment = np.exp(_exp_moment(residuals(inside[pairs.row], pairs.col), tilt))
            logs[inside] += np.log(np.bincount(pairs.row, pairs.data * moment, len(inside)))
    return lognormal_mean(logs, spread * np.sqrt(variance))
