"""Kendall's score and Sen's slope, on arrays of bounds that are shaped (seasons, years).

Two values are compared only if their bounds do not overlap. For two non-detects, or a non-detect
and a smaller measured value, that is the same as censoring both at the higher limit. So a limit
that changes favours neither a rise nor a fall.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sm_envmodels.base.arrays import Array


def comparable_mean(low: Array, high: Array, floors: Array, ceilings: Array) -> Array:
    """The mean of a season's two middle values, made the same whichever limit was in force.

    If any of the record's limits lies between the two, the value that it would hide counts as that
    limit. Otherwise a year with a high limit would get bounds where another gets a number, and
    the ties that follow would favour one direction.
    """
    floors, ceilings = np.sort([0, *floors]), np.sort([*ceilings, np.inf])
    floor = floors[np.searchsorted(floors, high, "right") - 1]
    ceiling = ceilings[np.searchsorted(ceilings, np.nan_to_num(low))]
    return np.clip((np.maximum(low, floor) + np.minimum(high, ceiling)) / 2, low, high)


def score_variance(signs: Array, serial: bool) -> float:
    """Of the sum of signs, which are shaped (seasons, years, years) and antisymmetric.

    It is the variance when years are shuffled: each season's on their own, or with ``serial`` all
    seasons' together (Hirsch and Slack, 1984). Ties and missing values have signs of zero.
    """
    signs = signs.sum(axis=0, keepdims=True) if serial else signs
    return float(((signs**2).sum() / 2 + (signs.sum(axis=2) ** 2).sum()) / 3)


class Pairs(NamedTuple):
    """Bounds on the slope from each year to each later one, by season. Other entries are NaN."""

    lowest: Array
    highest: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, years: Array) -> "Pairs":
        apart = years - years[:, None]
        apart = np.where(apart > 0, apart, np.nan)
        ends = (lower, upper), (upper, lower)
        return cls(*((late[:, None, :] - early[:, :, None]) / apart for late, early in ends))

    @property
    def size(self) -> int:
        return int((~np.isnan(self.lowest)).sum())

    def mirrored(self) -> "Pairs":
        return Pairs(-self.highest, -self.lowest)

    def signs(self, slope: float = 0) -> Array:
        """Of the differences that are left when a trend with this slope is taken away."""
        return (self.lowest > slope).astype(int) - (self.highest < slope)

    def variance(self, serial: bool, slope: float = 0) -> float:
        signs = self.signs(slope)
        return score_variance(signs - signs.swapaxes(1, 2), serial)


class Rule(NamedTuple):
    """How a score is judged. ``extra`` is added to its variance."""

    serial: bool
    alpha: float
    extra: float = 0

    def variance(self, pairs: Pairs, slope: float = 0) -> float:
        return pairs.variance(self.serial, slope) + self.extra

    def pvalue(self, score: float, pairs: Pairs, slope: float = 0) -> float:
        """Two-sided, with the correction for continuity."""
        if abs(score) <= 1:
            return 1.0
        return float(2 * ndtr((1 - abs(score)) / np.sqrt(self.variance(pairs, slope) or 1e-300)))


def _steps(*bounds: Array) -> tuple[Array, Array]:
    """The slopes at which a score can change, between -inf and inf; and a slope within each gap."""
    every = np.concatenate([own.ravel() for own in bounds])
    steps = np.unique(np.append(every[np.isfinite(every)], 0))
    within = np.concatenate([2 * steps[:1] - 1, (steps[1:] + steps[:-1]) / 2, 2 * steps[-1:] + 1])
    return np.concatenate([[-np.inf], steps, [np.inf]]), within


def sen_slope(pairs: Pairs) -> float:
    """The slope that leaves a score of zero: without censoring, the median of the pairs' slopes.

    With censoring it is the Akritas-Theil-Sen slope, and NaN if no finite slope changes the sign.
    """
    steps, within = _steps(*pairs)
    ends = [steps[bisect_left(within, k, key=lambda b: -pairs.signs(b).sum())] for k in (0, 1)]
    return float(np.mean(ends)) if np.isfinite(ends).all() else np.nan


def _lowest_slope(pairs: Pairs, rule: Rule, possible: Pairs | None) -> float:
    steps, within = _steps(*pairs, *(possible or ()))

    def is_high_enough(slope: float) -> bool:
        score = pairs.signs(slope).sum()
        if possible is not None:
            score = 2 * (possible.lowest > slope).sum() - possible.size
        return bool(score <= 0 or rule.pvalue(score, pairs, slope) >= rule.alpha)

    lowest, score = steps[bisect_left(within, True, key=is_high_enough)], pairs.signs().sum()
    # The test of no trend settles on which side of zero the bound lies.
    rises = score > 0 and rule.pvalue(score, pairs) < rule.alpha
    return float(max(lowest, 0) if rises else min(lowest, 0))


def slope_interval(pairs: Pairs, rule: Rule, possible: Pairs | None = None) -> tuple[float, float]:
    """The slopes that the test does not reject, when each is taken away from the values.

    With ``possible``, each bound takes the least favourable of those slopes for every pair.
    """
    mirrored = None if possible is None else possible.mirrored()
    return _lowest_slope(pairs, rule, possible), -_lowest_slope(pairs.mirrored(), rule, mirrored)
