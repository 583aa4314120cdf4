"""Where a change is: the trend in concentration by month and by class of flow."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.flux.answers import trends
from sm_envmodels.flux.answers.loads import bounded, ratio
from sm_envmodels.flux.answers.standards import FLOW_CLASSES, flow_classes
from sm_envmodels.flux.record.periods import season_name

#: A season clearly differs from the rest of the year at this many standard errors, and by this
#: much on the log scale. The best of some sixty seasons is taken, so the first is strict.
_CLEAR, _LEAST = 3.0, 0.15


def _clearest_season(months: list[int], before: Array, after: Array) -> list[Array]:
    """Flags for the months of a season that clearly differs, and for the rest; or nothing.

    The values are shaped (months, 1 + draws).
    """
    steps = np.arange(len(months))
    runs = [np.roll(steps < n, first) for n in range(2, len(months) // 2 + 1) for first in steps]
    if not runs:
        return []
    inside = np.array(runs)
    one, rest = (np.log(ratio(own @ after, own @ before)) for own in (inside, ~inside))
    gap = np.nan_to_num(one - rest)
    # Of the seasons that clearly differ, that which best parts the months in two.
    clear = (np.abs(gap[:, 0]) > _LEAST) & (np.abs(gap[:, 0]) > _CLEAR * gap[:, 1:].std(axis=1))
    share = inside.mean(axis=1)
    best = (clear * gap[:, 0] ** 2 * share * (1 - share)).argmax()
    return [inside[best], ~inside[best]] if clear.any() else []


def breakdown_table(question: trends.Question, start: Any, end: Any, alpha: float) -> pd.DataFrame:
    record, periods = question.record, question.periods
    if start is None or end is None:
        sampled = periods.total(record.counts.to_numpy()).all(axis=1)
        years = periods.labels[
            sampled & (periods.weights @ periods.month_days == periods.whole_days)
        ]
        if len(years) < 2:
            raise InputError(f"A trend needs two whole {periods.noun}s with samples.")
        start, end = years[0] if start is None else start, years[-1] if end is None else end
    ends = trends.compared(record, periods, start, end)
    flow, length = np.nan_to_num(record.cell_flow), record.grid.length
    calendar = record.flow.index.month.to_numpy()[record.grid.day]
    counted = (flow > 0) & np.isin(calendar, periods.months)
    classes = np.full(len(flow), -1)
    classes[counted] = flow_classes(flow[counted], length[counted])[1]
    groups = np.vstack([calendar == np.c_[periods.months], classes == np.c_[: len(FLOW_CLASSES)]])
    values = trends.weighted_sums(question, np.concatenate(ends), groups * length)
    before, after = (part.mean(axis=0) for part in np.split(values, [len(ends[0])]))
    tables, count = [], len(periods.months)
    for i, name in enumerate(record.constituents):
        seasons = _clearest_season(periods.months, before[:count, i], after[:count, i])
        # The paper's specs have no change by season: there the level's drift would pass for one.
        seasons = seasons if question.parts[0].spec.multiplying.any() else []
        sums = np.vstack(
            [np.eye(len(groups)), *(np.pad(s, (0, len(FLOW_CLASSES))) for s in seasons)]
        )
        percent = 100 * (ratio(sums @ after[:, i], sums @ before[:, i]) - 1)
        labels = [("month", season_name(month)) for month in periods.months]
        labels += [("flow", each) for each in FLOW_CLASSES]
        labels += [("season", season_name(np.compress(own, periods.months))) for own in seasons]
        table = pd.DataFrame(labels, columns=["by", "group"]).assign(
            **bounded("percent", percent, alpha)
        )
        table["prob_fall"] = (percent[:, 1:] < 0).mean(axis=1)
        table.insert(0, "constituent", name)
        tables.append(table.dropna(subset="percent"))
    return pd.concat(tables, ignore_index=True)
