"""The effect of flow on concentration, which a trend test may take away first."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.conventional.tobit import Tobit

_KNOTS, _FEWEST_DETECTED = (0.05, 0.35, 0.65, 0.95), 15


def _spline(values: Array, knots: Array) -> Array:
    """A natural cubic spline without its constant. It is straight beyond the outer knots."""
    cubes = (values[:, None] - knots).clip(0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([values, bends[:, :-1] - bends[:, -1:]])


def _unexplained(values: Array, design: Array) -> float:
    return float(np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2))


def flow_effect(lower: Array, upper: Array, flow: Array, years: Array) -> tuple[Array, float]:
    """Each concentration over what it would be at the median flow; and a factor on a variance.

    Log concentration is regressed on a spline in log flow. Time and season are in the regression
    too, or a trend in flow would take a real trend away with it. The more that flow follows time,
    the less the two can be told apart, which the factor on the variance of a trend allows for.
    """
    detected, logs = (lower > 0) & np.isfinite(upper), np.log(flow / np.median(flow))
    if (count := detected.sum()) < _FEWEST_DETECTED:
        raise InputError(f"there are {count} detected values, and {_FEWEST_DETECTED} are needed")
    knots = np.quantile(logs[detected], _KNOTS, method="nearest")
    # A steady base flow puts several knots at nearly one place, where no spline can bend.
    if len(knots := knots[np.diff(knots, prepend=-np.inf) > 0.05 * np.ptp(knots)]) < 2:
        raise InputError("the flow is constant on the sampled days")
    curve, time = _spline(logs, knots) - _spline(np.zeros(1), knots), years - years.mean()
    # Samples from a few months of the year cannot give two seasonal waves.
    waves = min((len(np.unique(np.floor(12 * years[detected]) % 12)) - 1) // 3, 2)
    angles = 2 * np.pi * np.outer(years, np.arange(1, waves + 1))
    season = np.column_stack([np.ones(len(time)), np.sin(angles), np.cos(angles)])
    others = np.column_stack([curve, season])
    with np.errstate(divide="ignore"):
        bounds = np.log([lower, upper])
    params = Tobit(np.column_stack([others, time]), *bounds).fit()[0]
    inflation = _unexplained(time, season) / _unexplained(time, others)
    return np.exp(curve @ params[: curve.shape[1]]), inflation
