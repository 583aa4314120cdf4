"""What the numbers of a flow or a concentration say about themselves: codes, tides and units."""

import re

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.numbers import CODES_OF_POSITIVES

#: A value that is known only between two bounds, as in "0.8 to 1.2".
RANGE = re.compile(r"(\d*\.?\d+(?:e[+-]?\d+)?) ?(?:to|-|–|\.\.) ?(\d*\.?\d+(?:e[+-]?\d+)?)")
#: A cubic foot in m³, and the roundings of it that people multiply and divide by.
_CUBIC_FEET = (0.3048**3, 0.02832, 0.0283, 0.028, 1 / 35.315, 1 / 35.314, 1 / 35.31, 1 / 35.3)


def missing_codes(values: Array) -> Array:
    """Which values are codes such as -9 or 9999: those that stand far from all the others.

    Values that were interpolated towards a negative code do not hide it, since it piles up.
    """
    coded = (values < 0) | (values >= 999)
    if coded.any():
        coded[coded] = np.isin(values[coded], CODES_OF_POSITIVES)
    if coded.any():
        others = values[~coded & np.isfinite(values)]
        highest = others.max() if len(others) >= 3 else others.max(initial=5000)
        lowest = others.min(initial=0)
        is_far = (values < 2 * lowest) | (values > 20 * highest)
        if (is_near := coded & ~is_far & (values < lowest)).any():
            commonest = np.unique(others[others < 0], return_counts=True)[1].max()
            is_far |= is_near & (is_near.sum() >= 3 * commonest)
        coded &= is_far
    return coded


def reversals(values: Array, days: Array) -> Array:
    """Which readings are flow upstream: negative ones among several of their day.

    A record whose only negative value is -1 uses it as a code.
    """
    negative = values < 0
    if not negative.any() or (values[negative] == -1).all():
        return np.zeros(len(values), bool)
    distinct, counts = np.unique(days[~np.isnan(values)], return_counts=True)
    return negative & np.isin(days, distinct[counts > 1])


def _some(values: Array) -> Array:
    """Distinct positive values from all along a record."""
    spread = np.unique(values[:: len(values) // 5000 + 1])
    return spread[(spread > 0) & np.isfinite(spread)]


def is_rounded(values: Array, tolerance: float = 1e-9) -> bool:
    """Whether flows have three significant digits, as the USGS publishes them in ft³/s."""
    distinct = _some(values)
    digits = distinct / 10 ** (np.floor(np.log10(distinct)) - 2)
    return bool(len(digits) and np.mean(np.abs(digits / np.round(digits) - 1) < tolerance) >= 0.9)


def was_converted(values: Array) -> bool:
    """Whether flows are USGS values that have been turned into m³/s, keeping their old name."""
    if len(values := _some(values)) < 3 or is_rounded(values):
        return False
    return any(is_rounded(values / size, 6e-6) for size in _CUBIC_FEET)
