"""Change that is confined: to some years, to some years at low or high flow, or to one season.

A normal prior spreads such a change over all times and seasons, and so understates it. Before the
fit, each of some hundreds of shapes is therefore tried as the one further change that the river
had: a ramp between two years; or within a part of the year, a straight line or a ramp in a third
of the record. With p a shape's posterior probability and N(m, v) the posterior of its size,
the model then gains the prior

    covariance = sum over shapes of p * (m² + v) * shape * shape'

as a few principal axes. Where no shape stands out, they are too small to keep.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.timeaxis import YEAR
from sm_envmodels.flux.engine.conditions import Conditions
from sm_envmodels.flux.engine.filtering import Solution
from sm_envmodels.flux.engine.terms import Term, Times
from sm_envmodels.flux.specs.editions import ShiftRules
from sm_envmodels.flux.specs.setting import Setting
from sm_envmodels.flux.specs.slow import Changing

#: The kinds of shape are ramps at all, low and high flows; and from this one on, seasons times each
#: of `_Pieces.courses`.
_SEASON = 3


class Axis(NamedTuple):
    kind: int
    #: On the pieces of that kind, in units of its prior deviation.
    weights: Array


class _Pieces:
    """What the shapes are sums of: short ramps, and the parts of the year."""

    def __init__(self, setting: Setting, span: tuple[float, float], rules: ShiftRules) -> None:
        self._setting, self._parts = setting, rules.parts
        self._first, self._length = span[0], max(span[1] - span[0], YEAR)
        self.count = int(np.clip(round(self._length / YEAR), *rules.ramps))

    def ramps(self, days: Array, count: int = 0) -> Array:
        """Each rises by one, and has a mean of zero. Their mean is the straight line."""
        count = count or self.count
        starts, time = np.arange(count)[:, None], (days - self._first) / self._length
        return (time * count - starts).clip(0, 1) + (starts + 0.5) / count - 1

    def courses(self, days: Array) -> Array:
        """Of a change in one season: the straight line, and a ramp in each third of the time."""
        thirds = self.ramps(days, 3)
        return np.vstack([thirds.mean(axis=0), thirds])

    def flows(self, now: Conditions) -> Array:
        wet = self._setting.wetness(now)
        return np.array([np.ones(len(now)), 1 - wet, wet])

    def seasons(self, now: Conditions) -> Array:
        """Overlapping triangles that sum to one. Supposed days of no season have an even share."""
        parts, (sine, cosine) = self._parts, now.season[:, :2].T
        offsets = np.arctan2(sine, cosine) / (2 * np.pi) * parts - np.arange(parts)[:, None] - 0.5
        hats = (1 - np.abs(offsets - parts * np.rint(offsets / parts))).clip(0)
        return np.where(np.hypot(sine, cosine) > 0, hats, 1 / parts)


class Shifts(Changing):
    def __init__(self, setting: Setting, rules: ShiftRules) -> None:
        super().__init__(setting.name)
        span, self._axes = setting.shifts
        self._pieces, self.multiplies = _Pieces(setting, span, rules), setting.multiplies
        self.fixed = {f"shift{i + 1}": 1.0 for i in range(len(self._axes))}

    def parts(self, now: Conditions, times: Times) -> list[tuple[list[str], Array, Array]]:
        pieces = self._pieces
        ramps, flows = pieces.ramps(times.days), pieces.flows(now)
        seasons = pieces.seasons(now) if self._axes[-1].kind >= _SEASON else flows
        return [
            ([name], pieces.courses(times.days)[[kind - _SEASON]], weights @ seasons)
            if kind >= _SEASON
            else ([name], (weights @ ramps)[None], flows[kind])
            for name, (kind, weights) in zip(self.fixed, self._axes, strict=True)
        ]


def shifts(setting: Setting) -> Term | None:
    rules = setting.edition.shifts
    return Shifts(setting, rules) if rules and setting.shifts else None


@cache
def _shapes(count: int, rules: ShiftRules) -> list[Array]:
    """For each kind, a row of weights on its pieces for each shape."""
    steps, parts = np.arange(count), np.arange(rules.parts)
    ramps = [((a <= steps) & (steps <= b)) / (b - a + 1) for a in steps for b in steps[a:]]
    lengths = range(rules.season[0], rules.season[1] + 1)
    seasons = [np.roll(parts < length, first) for length in lengths for first in parts]
    return [np.array(ramps)] * 3 + [np.array(seasons, float)] * 4


def find_shifts(
    setting: Setting, seen: Conditions, solution: Solution, rules: ShiftRules
) -> tuple[tuple[float, float], list[Axis]] | tuple[()]:
    """``solution`` is that of the model without them, and ``seen`` the conditions of its rows."""
    pieces, steps = _Pieces(setting, setting.span, rules), solution.gains.steps
    ramps, shapes = pieces.ramps(seen.days), _shapes(pieces.count, rules)
    seasons, count = pieces.seasons(seen), pieces.count
    blocks = [*(ramps * own for own in pieces.flows(seen))]
    blocks += [course * seasons for course in pieces.courses(seen.days)]
    columns = steps.observe((np.vstack(blocks) * steps.rows.sensitivity).T)
    products = 2 * solution.average_information(columns)
    pull, ends = solution.smoothing_errors() @ columns, np.cumsum([0, *map(len, blocks)])
    own = [slice(*pair) for pair in pairwise(ends)]
    # A straight line that is steeper than its prior allows is no such change, and goes first.
    for signs in ([1, 0, 0], [0, -0.5, 0.5]):
        line = np.pad(np.repeat(signs, count), (0, len(pull) - 3 * count)) / count
        along = products @ line
        information, score = line @ along, line @ pull
        share = max(score**2 - information, 0) / max(score**2 * information, 1e-300)
        products, pull = products - share * np.outer(along, along), pull - share * score * along
    priors, weights, squares = (np.array(rules.sizes)[:, None] * setting.spread) ** 2, [], []
    for rows, chance, part in zip(shapes, rules.chances, own, strict=True):
        score = rows @ pull[part]
        variance = 1 / (((rows @ products[part, part]) * rows).sum(axis=1) + 1 / priors)
        evidence = (np.log(variance / priors) + variance * score**2) / 2
        weights.append(evidence + np.log(chance / variance.size))
        squares.append((variance * score) ** 2 + variance)
    total = logsumexp([np.log(1 - sum(rules.chances)), *map(logsumexp, weights)])
    axes = []
    for kind, (rows, weight, square) in enumerate(zip(shapes, weights, squares, strict=True)):
        values, vectors = np.linalg.eigh(
            rows.T * (np.exp(weight - total) * square).sum(axis=0) @ rows
        )
        for vector in (vectors * np.sqrt(values.clip(0))).T[::-1][: rules.axes]:
            reach = np.ptp(vector if kind >= _SEASON else np.append(0, vector.cumsum()))
            if reach > rules.least * setting.spread:
                axes.append(Axis(kind, vector * np.sign(vector[np.abs(vector).argmax()])))
    return (setting.span, axes) if axes else ()
