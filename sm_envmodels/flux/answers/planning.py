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
from sm_envmodels.flux.answers.loads import summing
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Observations
from sm_envmodels.flux.engine.component import Sampling
from sm_envmodels.flux.engine.composites import Expected, linearized
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.grid import BY_FLOW, Samples
from sm_envmodels.flux.engine.steps import Steps
from sm_envmodels.flux.record.cells import CellRules
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

#: The drawn rivers share this many choices of sample days.
_CALENDARS = 4
#: A storm sample is taken on a day with a flow above this quantile.
_STORM = 0.8
#: Estimates from composites are brought to what those held in this many passes.
_PASSES = 4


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


def _from_grabs(part: FittedComponent, rows: Array, rivers: Array) -> Array:
    """Each river's concentrations, as estimated from its values in these rows of the design."""
    zeros = np.zeros(len(rows))
    solution = Observations(Steps(part.design[rows]), zeros, zeros).posterior(part.system).solution
    bridge = Bridge(solution, part.design)
    mean = bridge.shifts(rivers[rows].astype(float))[0]
    variance = bridge.local_variance if part.spec.inference.bayesian else bridge.variance()
    estimate = part.scale.mean(mean, variance[:, None].astype(np.float32))
    estimate[rows] = part.scale[rows].concentration(rivers[rows])
    return estimate


def bottles(record: Record, periods: Periods, count: int) -> Samples:
    """Composites by flow that follow each other through the periods' days, ``count`` a year."""
    wanted = (periods.weights.sum(axis=0) > 0).repeat(periods.month_days)
    days = np.flatnonzero(wanted & record.flow.notna().to_numpy())
    part = (wanted.cumsum() - 1)[days] * count // periods.whole_days.mean()
    ends = np.flatnonzero((np.diff(part) > 0) | (np.diff(days) > 1))
    start, end = days[np.append(0, ends + 1)], days[np.append(ends, -1)] + 1
    return Samples(1.0 * start, 1.0 * end, np.full(len(end), BY_FLOW), 0.0 * end, 0.0 * end)


def _from_composites(
    part: FittedComponent, samples: Samples, rivers: Array, error: float, rng: np.random.Generator
) -> Array:
    """The same from bottles. The rivers share one linearization, and each finds its own values."""
    sampling = Sampling.of(part.sampling.grid, part.sampling.hydrograph, [samples])
    rows, scale = sampling.rows, part.scale
    expected = Expected(scale.to_log(part.mean)[rows], part.local_variance[rows], error, 0)
    steps, own = linearized(scale[rows], part.design[rows], sampling, expected)
    solution = Observations(steps, samples.lower, samples.upper).posterior(part.system).solution
    bridge = Bridge(solution, part.design, rows)
    held = sampling.weights @ scale.concentration(rivers)[rows]
    values = wanted = own.from_log(np.log(held) + rng.normal(0, error, held.shape))
    for _ in range(_PASSES):
        estimate = scale.mean(
            bridge.shifts(values)[0], bridge.local_variance[:, None].astype(np.float32)
        )
        values = values + wanted - own.from_log(np.log(sampling.weights @ estimate[rows]))
    return estimate


def _errors(
    record: Record,
    parts: Sequence[FittedComponent],
    periods: Periods,
    plans: list[tuple[int, int, int]],
    draws: int,
    rng: Seed,
    rules: CellRules | None,
) -> Array:
    """Absolute percentage errors, shaped (plans, constituents, years and draws)."""
    grid, sums = record.grid, summing(record, periods, record.kg_per_concentration)
    sums = sums[np.flatnonzero(periods.complete(record.flow) & (sums.sum(axis=1) > 0))]
    if not sums.shape[0]:
        raise InputError(f"A sampling plan needs a {periods.noun} with flow on every day.")
    calendar, *seeds = streams(rng, 1 + len(parts))
    lucks = [calendar.permutation(len(record.flow)) for _ in range(_CALENDARS)]
    # A grab is taken in working hours.
    steps = (
        np.arange(len(record.flow)) + calendar.uniform(8, 17, len(record.flow)) / 24
    ) * grid.per_day
    cells = np.searchsorted(grid.edges, steps, "right") - 1

    def loads(part: FittedComponent, concentration: Array) -> Array:
        totals = sums @ concentration.reshape(len(grid.flow), -1)
        return totals.reshape(len(totals), len(part.spec.series), -1)

    cases = []
    with single_threaded():
        for part, seed in zip(parts, seeds, strict=True):
            blocks = part.draw_rows(part.design, part.component.observed, draws, seed)
            groups = np.array_split(np.hstack([block[1] for block in blocks]), _CALENDARS, axis=1)
            cases.append([(g, loads(part, part.scale.concentration(g))) for g in groups])

    def estimated(
        part: FittedComponent, plan: tuple[int, ...], luck: Array, rivers: Array
    ) -> Array:
        if plan[2] and rules:
            noise = np.random.default_rng(luck[:8])
            return _from_composites(
                part, bottles(record, periods, plan[2]), rivers, rules.laboratory, noise
            )
        days = sample_days(record.flow, periods, plan[0], plan[1], luck)
        if len(days) < 5 + grid.exog.shape[1]:
            raise InputError(f"routine={plan[0]} gives {len(days)} samples in all: too few.")
        # A series that is no constituent, such as flow, stays known on every day.
        seen = np.tile(~np.isin(part.spec.series, record.constituents), (len(grid.flow), 1))
        seen[cells[days]] = True
        return _from_grabs(part, np.flatnonzero(seen), rivers)

    def errors(plan: tuple[int, ...]) -> Array:
        found = []
        for turn, luck in enumerate(lucks):
            ratios = [
                loads(part, estimated(part, plan, luck, own[turn][0])) / own[turn][1]
                for part, own in zip(parts, cases, strict=True)
            ]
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
    counts: tuple[Any, Any, Any],
    costs: tuple[float, float],
    precision: float | None,
    draws: int,
    rng: Seed,
    rules: CellRules | None,
) -> pd.DataFrame:
    """The table of `FluxResults.plan_sampling`, for the ``counts`` of each kind of sample."""
    options = [np.atleast_1d(each).tolist() for each in counts]
    for name, values, least in zip(
        ("routine", "storm", "composites"), options, (1, 0, 1), strict=True
    ):
        for value in values or ([] if name == "composites" else [None]):
            check_count(f"Each number in {name}", value, least)
    if options[2] and rules is None:
        raise InputError(
            "Plans with composites need the default spec. Fit FluxModel(samples, flow)."
        )
    if max(options[2], default=0) > 366:
        raise InputError("composites counts the bottles of a year, up to one a day.")
    check_count("draws", draws, _CALENDARS)
    for name, value in zip(("storm_cost", "composite_cost"), costs, strict=True):
        check_positive(name, value)
    if precision is not None:
        check_positive("precision", precision)
    options = [sorted(set(values)) for values in options]
    plans = [*product(options[0], options[1], [0]), *product([0], [0], options[2])]
    errors = _errors(record, parts, periods, plans, draws, rng, rules)
    (routine, storm, composites), error = np.array(plans).T, errors.mean(axis=2)
    cost = np.array(plans) @ np.array([1, *costs], float)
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
    if options[2]:
        columns["composites"] = composites
    return record.table("routine", pd.Index(routine), columns)
