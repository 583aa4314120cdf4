"""Statistics of daily concentrations, which is what water-quality standards are about.

Estimates are smoother than the river, so these are all taken from draws of every day.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count
from sm_envmodels.base.parallel import counting, single_threaded
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.record.periods import check_months
from sm_envmodels.flux.record.record import Record

#: The classes of U.S. load-duration curves, by the percent of days with more flow.
FLOW_CLASSES = {"high": 10, "moist": 40, "middle": 60, "dry": 90, "low": 100}
#: Real high days cluster more than the model's spells do, so the draws' spread is widened by this.
_WIDER = 1.1
#: From daily values, shaped (days, draws), their days and their constituent's position, to some
#: numbers for each draw.
Statistic = Callable[[Array, Array, int], Any]


def flow_classes(flow: Array, length: Array | None = None) -> tuple[Array, Array]:
    """The percent of the time with more flow than each, and its position in `FLOW_CLASSES`."""
    inverse = np.unique(-flow, return_inverse=True)[1]
    time = np.bincount(inverse, length)
    rank = (100 * (time.cumsum() - time / 2) / time.sum())[inverse]
    return rank, np.searchsorted(list(FLOW_CLASSES.values()), rank)


def statistic_draws(
    record: Record,
    parts: Sequence[FittedComponent],
    groups: Sequence[Array],
    statistic: Statistic,
    draws: int,
    rng: Seed,
    by_flow: bool = False,
) -> Array:
    """Of each group of days, shaped (groups, constituents, ..., draws); NaN for an empty group."""
    check_count("draws", draws, least=2)
    found = []
    if not any(map(len, groups)):
        raise InputError("The stream never flows in those months, so it has no concentration.")
    with single_threaded():
        for part, stream in zip(parts, streams(rng, len(parts)), strict=True):
            names, blocks = [name for name in part.spec.series if name in record.samples], []
            for block in counting(part.draw(draws, stream, calibrated=True), draws, "Draws"):
                daily = record.grid.day_means(block, by_flow)
                own = [
                    [
                        statistic(daily[d, i], d, record.constituents.index(n))
                        for i, n in enumerate(names)
                    ]
                    for d in groups
                    if len(d)
                ]
                blocks.append(np.array(own, float))
            found.append(np.concatenate(blocks, axis=-1))
    values = np.hstack(found)
    if parts[0].spec.inference.bayesian:
        middle = np.median(values, axis=-1, keepdims=True)
        values = (middle + _WIDER * (values - middle)).clip(
            values.min(-1, keepdims=True), values.max(-1, keepdims=True)
        )
    every = np.full((len(groups), *values.shape[1:]), np.nan)
    every[[len(days) > 0 for days in groups]] = values
    return every


def flowing_days(flow: pd.Series, months: Any) -> Array:
    return np.flatnonzero((flow > 0) & flow.index.month.isin(check_months(months)))
