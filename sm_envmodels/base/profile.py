"""Profile-likelihood intervals.

A value θ of one parameter is in the interval when the best log-likelihood with θ held lies within
z²/2 of the maximum. The root r = sqrt(2 * fall) is nearly linear in θ, so few steps find r = z.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parameters import Kind

#: Given all the parameters, the best ones with the profiled one held, and their height.
Climb = Callable[[Array], tuple[Array, float]]

_TOLERANCE = 2e-3
#: Heights closer than this count as the same maximum.
_SAME_HEIGHT = 0.05


class _Point(NamedTuple):
    coordinate: float
    root: float
    params: Array


def profile_bound(
    climb: Climb, params: Array, top: float, position: int, kind: Kind, step: float, reach: float
) -> float:
    """The bound at which r is ``reach``, on the side of ``step``: the first move in coordinate.

    If the likelihood never falls so far, the bound is the end of the parameter's range.
    """
    side, inner, outer = int(step > 0), _Point(kind.unconstrain(params[position]), 0, params), None
    origin, end = inner.coordinate, kind.ends[side]
    # An open end counts as reached this far out.
    sign = np.sign(step)
    far = {"linear": origin + 300 * step, "log": origin + 30 * sign, "atanh": 8 * sign}
    limit = kind.unconstrain(end) if kind.closed[side] else far[kind.scale]
    for attempt in range(40):
        if (limit - inner.coordinate) * step <= 0:
            return end
        move = sign * min(abs(step), abs(limit - inner.coordinate))
        trial = inner.params.copy()
        trial[position] = kind.constrain(inner.coordinate + move)
        found, height = climb(trial)
        if not np.isfinite(height):
            # The other parameters do not allow this value. They may after a shorter move.
            step = move / 2
            if abs(step) < 1e-4 * abs(inner.coordinate - origin):
                return inner.params[position]
            continue
        point = _Point(inner.coordinate + move, np.sqrt(2 * max(top - height, 0)), found)
        if abs(point.root - reach) < _TOLERANCE:
            return found[position]
        if point.root < reach and abs(move) < abs(step):
            return end
        inner, outer = (point, outer) if point.root < reach else (inner, point)
        if outer is None:
            step = (inner.coordinate - origin) * min(1.02 * reach / max(inner.root, 1e-9) - 1, 3)
            continue
        share, gap = (
            (reach - inner.root) / (outer.root - inner.root),
            outer.coordinate - inner.coordinate,
        )
        if abs(gap) < 1e-3 * abs(outer.coordinate - origin):
            # The outer point may have been a lower hill, which a start from nearby avoids.
            trial = np.where(np.arange(len(params)) == position, outer.params, inner.params)
            if climb(trial)[1] <= top - reach**2 / 2:
                return kind.constrain(inner.coordinate + share * gap)
            outer, step = None, 100 * gap
        else:
            step = gap * (share if attempt < 4 else np.clip(share, 0.2, 0.8))
    return end if outer is None else outer.params[position]


def profile_intervals(results: Any, reach: Array, chosen: list[int]) -> Array:
    """Bounds for the parameters at the ``chosen`` positions; NaN for those that were fixed."""
    model, bounds = results.model, np.full((len(results.params), 2), np.nan)
    free = ~np.isin(model.param_names, results.fixed_params)
    if not free[chosen].any():
        return bounds[chosen]
    climb = model._climber(results.params, free)
    mode, top = climb(results.params, free)
    if top > climb(results.params, free & False)[1] + _SAME_HEIGHT:
        raise InputError(
            "Profile intervals need estimates at the likelihood's maximum: call fit()."
        )
    heights = [top]

    def holding(position: int, params: Array) -> tuple[Array, float]:
        found, height = climb(params, free & (np.arange(len(free)) != position))
        heights.append(height)
        return found, height

    for i in (i for i in chosen if free[i]):
        kind, spread = model._kinds[i], results.bse[i]
        # Without a standard error any first step serves: the search grows or shrinks it.
        step = kind.step(mode[i], spread if spread > 0 else 0.1 * model._room(mode)[i])
        bounds[i] = [
            profile_bound(partial(holding, i), mode, top, i, kind, move * step, reach[i])
            for move in (-reach[i], reach[i])
        ]
    model.update(results.params, includes_fixed=True)
    if (gain := max(heights) - top) > _SAME_HEIGHT:
        warn(
            Notice(
                f"The profile passed a log-likelihood {gain:.2g} above that of the estimates, so "
                "the intervals are too wide. Fit again from other start_params.",
                "higher_maximum",
            ),
            ConvergenceWarning,
        )
    return bounds[chosen]
