"""The error that a sampling plan would leave in a year's load.

Daily records are drawn from the fit, so they are rivers that could have given the samples. Each is
sampled by the plan over the record's own years and flows. Its loads are estimated from those
samples alone, at the fitted parameters, and compared with its true loads.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, check_positive, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Observations
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.loads import days_with_flow, kg_per_concentration, long_table
from sm_envmodels.flux.periods import Periods
from sm_envmodels.flux.record import Record

#: The drawn rivers share this many choices of sample days.
_CALENDARS = 4
#: A storm sample is taken on a day with a flow above this quantile.
_STORM = 0.8


def sample_days(flow: pd.Series, periods: Periods, routine: int, storm: int, luck: Array) -> Array:
    """One day in each of ``routine`` equal parts of a year, and ``storm`` more at high flow.

    The days that come first by ``luck`` are taken, so that plans differ by little but their size.
    """
    year = (periods.weights.T @ np.arange(1, len(periods.labels) + 1)).repeat(periods.month_days)
    part = (np.cumsum(year > 0) - 1) * routine // periods.whole_days.mean()
    days = pd.DataFrame({"year": year, "part": part, "flow": flow.to_numpy()}).iloc[luck]
    days = days[(days["year"] > 0) & (days["flow"] > 0)]
    regular = days.drop_duplicates("part").index
    wet = days[days["flow"] > days["flow"].quantile(_STORM)].drop(regular, errors="ignore")
    return regular.union(wet.groupby("year").head(storm).index).sort_values().to_numpy()


def _estimated(part: FittedComponent, rows: Array, rivers: Array) -> Array:
    """Each river's concentrations, as estimated from its values in these rows of the design."""
    zeros = np.zeros(len(rows))
    solution = Observations(part.design[rows], zeros, zeros).posterior(part.system).solution
    bridge = Bridge(solution, part.design)
    mean = bridge.shifts(rivers[rows].astype(float))
    variance = bridge.state_variance + part.design.noise_variance(part.system)
    variance += 0 if part.spec.bayesian else bridge.coefficient_variance
    estimate = part.scale.mean(mean, variance[:, None].astype(np.float32))
    estimate[rows] = part.scale.concentration(rivers[rows])
    return estimate


def _errors(
    record: Record,
    parts: Sequence[FittedComponent],
    periods: Periods,
    plans: list[tuple[int, int]],
    draws: int,
    rng: Seed,
) -> Array:
    """Absolute percentage errors, shaped (plans, constituents, years and draws)."""
    summing = periods.summing(kg_per_concentration(record))
    whole = days_with_flow(record, periods) == periods.whole_days
    summing = summing[np.flatnonzero(whole & (summing.sum(axis=1) > 0))]
    if not summing.shape[0]:
        raise InputError(f"A sampling plan needs a {periods.noun} with flow on every day.")
    calendar, *seeds = streams(rng, 1 + len(parts))
    lucks = [calendar.permutation(len(record.flow)) for _ in range(_CALENDARS)]

    def loads(part: FittedComponent, concentration: Array) -> Array:
        totals = summing @ concentration.reshape(len(record.flow), -1)
        return totals.reshape(len(totals), len(part.spec.series), -1)

    cases = []
    with single_threaded():
        for part, seed in zip(parts, seeds, strict=True):
            drawn = np.hstack(
                [b for _, b in part.draw_rows(part.design, part.observed, draws, seed)]
            )
            groups = np.array_split(drawn, _CALENDARS, axis=1)
            cases.append([(g, loads(part, part.scale.concentration(g))) for g in groups])

    def errors(plan: tuple[int, int]) -> Array:
        found = []
        for turn, luck in enumerate(lucks):
            days, ratios = sample_days(record.flow, periods, *plan, luck), []
            if len(days) < 5 + record.drivers.exog.shape[1]:
                raise InputError(f"routine={plan[0]} gives {len(days)} samples in all: too few.")
            for part, own in zip(parts, cases, strict=True):
                # A series that is no constituent, such as flow, stays known on every day.
                seen = np.tile(~np.isin(part.spec.series, record.constituents), (len(luck), 1))
                seen[days] = True
                rivers, truth = own[turn]
                ratios.append(loads(part, _estimated(part, np.flatnonzero(seen), rivers)) / truth)
            found.append(np.concatenate(record.stacked(ratios), axis=1))
        return 100 * np.abs(np.hstack(found) - 1)

    return np.array(list(parallel_map(errors, plans, n_jobs=1, description="Plans")))


def _cheapest(cost: Array, error: Array, precision: float) -> Array:
    """A flag for the plan of least cost among those precise enough; of two, the more precise."""
    order = np.lexsort([error, cost])
    return np.isin(np.arange(len(cost)), order[error[order] <= precision][:1])


def plan_table(
    record: Record,
    parts: Sequence[FittedComponent],
    periods: Periods,
    counts: tuple[Any, Any],
    precision: float | None,
    storm_cost: float,
    draws: int,
    rng: Seed,
) -> pd.DataFrame:
    """The table of `FluxResults.plan_sampling`, for the ``counts`` of routine and storm samples."""
    options = [np.atleast_1d(each).tolist() for each in counts]
    for name, values, least in zip(("routine", "storm"), options, (1, 0), strict=True):
        for value in values or [None]:
            check_count(f"Each number in {name}", value, least)
    check_count("draws", draws, _CALENDARS)
    check_positive("storm_cost", storm_cost)
    if precision is not None:
        check_positive("precision", precision)
    plans = list(product(*(sorted(set(values)) for values in options)))
    errors, (routine, storm) = _errors(record, parts, periods, plans, draws, rng), np.array(plans).T
    cost, error = routine + float(storm_cost) * storm, errors.mean(axis=2)
    columns = {"storm": storm, "cost": cost, "error_percent": error}
    columns["error_percent_90"] = np.quantile(errors, 0.9, axis=2)
    if precision is not None:
        columns["cheapest"] = np.column_stack([_cheapest(cost, own, precision) for own in error.T])
        columns["cheapest_for_all"] = _cheapest(cost, error.max(axis=1), precision)
        best = zip(record.constituents, error.min(axis=0), strict=True)
        if missed := [
            f"{name} ({least:.1f}% at best)" for name, least in best if least > precision
        ]:
            warn(
                Notice(
                    f"No plan reaches an error of {precision:g}% for {listing(missed)}.",
                    "precision_not_reached",
                )
            )
    return long_table(record, "routine", pd.Index(routine), columns)
