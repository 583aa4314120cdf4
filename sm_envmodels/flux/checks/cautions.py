"""When not to trust a load. The thresholds stand here, and are explained in docs/loads.md."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.answers.loads import above_sampled_flow, interval, period_sums
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.events import Events

#: A 95% interval is too wide to use when its upper bound is this many times its lower.
_WIDEST = 4.25
#: A day's estimate is far above the samples at this many times the highest.
_FAR_ABOVE = 2
#: A load rests on such days, or on a wild sample, when they carry this share of it.
_SHARE = 0.25
#: Estimates have run away when their flow-weighted mean is this many times the highest sample.
_RUNAWAY = 2
#: Giving samples less weight matters when it moves a load by this share.
_MOVED = 0.1
#: A tail of this heaviness gets a notice, which is a warning with fewer sampled floods than this.
_HEAVY, _FEW_FLOODS = 0.3, 10

WIDE = Notice(f"its 95% interval spans more than a factor of {_WIDEST:g}", "wide_interval")
ABOVE = Notice(
    f"over {_SHARE:.0%} of it rests on concentrations far above any that was sampled",
    "above_samples",
)
WILD = Notice(f"over {_SHARE:.0%} of it rests on a wild sample", "rests_on_outlier")
BEYOND = Notice(
    f"over {_SHARE:.0%} of it rests on flows above any that was sampled", "beyond_sampled_flow"
)
DOUBTED = Notice(
    f"it would move by over {_MOVED:.0%} if the samples that had less weight counted in full",
    "rests_on_downweighting",
)


def _outlier_cells(record: Record, parts: Sequence[FittedComponent]) -> Array:
    """Flags by cell and constituent."""
    rows = [p.pinned_rows[p.observations.outliers[p.pinned]] for p in parts]
    flags = (np.isin(np.arange(len(p.design)), own) for p, own in zip(parts, rows, strict=True))
    return record.stacked([part.by_cell(own) for part, own in zip(parts, flags, strict=True)])


def highest_samples(record: Record, parts: Sequence[FittedComponent], trusted: bool) -> Array:
    """Each constituent's highest sample. One above the method's range counts at its estimate.

    A composite hides its peak, so the estimates within one count too.
    """
    found = []
    for part in parts:
        samples, series = part.sampling.samples, part.sampling.series
        values = np.where(np.isposinf(samples.upper), part.sample_means, np.exp(samples.values))
        values = np.where(part.observations.outliers & trusted, 0, values * part.sample_conversion)
        within = part.concentration.ravel()[
            part.component.observed[~part.steps.pinned @ part.sampling.weights > 0]
        ].max(initial=0)
        found += [values[series == i].max(initial=within) for i in range(len(part.spec.series))]
    return np.array(found[: len(record.constituents)])


def runaway(record: Record, parts: Sequence[FittedComponent], concentration: Array) -> list[Notice]:
    """On the log scale the mean grows without limit with the variance, and can be anything."""
    flow = record.kg_per_concentration
    excess = flow @ concentration / flow.sum() / highest_samples(record, parts, trusted=False)
    return [
        Notice(
            f"Do not use the loads of {name}: its flow-weighted mean concentration comes out "
            f"{times:.2g} times its highest sample. The samples are too few or too scattered for "
            "this model.",
            "implausible_loads",
            name,
        )
        for name, times in zip(record.constituents, excess, strict=True)
        if times > _RUNAWAY
    ] + [
        Notice(
            f"Do not use the loads of {name}: its estimates did not settle on what the composites "
            "held. Check those samples, and their times.",
            "implausible_loads",
            name,
        )
        for name, part in zip(record.constituents, parts, strict=False)
        if part.unsettled
    ]


def _share_of_year(record: Record, years: Periods, load: Array, own: Array) -> str:
    """What the share ``own`` of each cell's load is of the year that holds most of it."""
    parts, totals = (period_sums(record, years, each) for each in (own * load, load))
    year = np.abs(parts if parts.any() else period_sums(record, years, own)).argmax()
    share = abs(parts[year]) / totals[year] if parts[year] else 0
    return f"{share:.1%} of the load of {years.noun} {years.labels[year]}"


def wild_samples(record: Record, parts: Sequence[FittedComponent], years: Periods) -> list[Notice]:
    """For each constituent that has outliers, a notice of them and their share of the load."""
    messages = []
    for part, name, unit in zip(parts, record.constituents, record.units, strict=False):
        outliers, samples = np.flatnonzero(part.observations.outliers), part.sampling.samples
        if not len(outliers):
            continue
        load, found = record.kg_per_concentration * part.concentration[:, 0], []
        dates = record.flow.index[samples.day]
        for i, cell in zip(
            outliers, part.component.observed[part.steps.last[outliers]], strict=True
        ):
            own = np.arange(len(load)) == cell
            rests = f"{_share_of_year(record, years, load, own)} rests on it"
            found.append(
                f"{part.sample_means[i]:.3g} {unit} on {dates[i].date()} (about "
                f"{part.component.contradicted[i]:.2g} was expected; "
                f"{rests if part.pinned[i] else 'as a composite, it is left out of the loads'})"
            )
        what = "a wild sample" if len(found) == 1 else f"{len(found)} wild samples"
        text = (
            f"{name} has {what}: {listing(found)}. Check the unit and the decimal point. A wild "
            "sample is kept out of the fit, but a grab counts on its own day until you mend or "
            "remove it."
        )
        messages.append(Notice(text, "outlier", name, dates[outliers]))
    return messages


def events(record: Record, parts: Sequence[FittedComponent], years: Periods) -> list[Notice]:
    """A notice of each event, with its share of its year's load."""
    found = []
    for part, name in zip(parts, record.constituents, strict=False):
        for term in (term for term in part.spec.terms if isinstance(term, Events)):
            load = record.kg_per_concentration * part.concentration[:, 0]
            days, names = part.sampling.hydrograph.now.days, part.spec.coefficient_names
            for event, path in zip(term.events, term.paths(days)[::3], strict=True):
                size = part.solution.coefficients[names.index(f"{event.name}.{name}")]
                dates = record.flow.index[np.round([event.first, event.last]).astype(int)]
                how = f"{np.exp(size):.3g} times" if size > 0 else f"1/{np.exp(-size):.3g} of"
                share = _share_of_year(record, years, load, -np.expm1(-size * path))
                verb = "makes up" if size > 0 else "takes off"
                effect = f"That {verb} {share}, and is left out of trends."
                if event.lasts:
                    side = "before" if np.isinf(event.before) else "after"
                    effect = (
                        f"No sample {side} them is usual, so it is taken as a lasting change, and "
                        "counts in trends. If you know its date, give that in breaks=."
                    )
                text = (
                    f"{name} had an event: its samples from {dates[0].date()} to {dates[1].date()} "
                    f"agree on about {how} the usual concentration. {effect} If those samples are "
                    "in error, mend or remove them."
                )
                found.append(Notice(text, "event", name, dates))
    return found


def floods(record: Record, parts: Sequence[FittedComponent]) -> list[tuple[Notice, bool]]:
    """For each constituent with a heavy tail, a notice of how few floods were sampled; and whether
    they are few enough for a warning."""
    found, flow = [], np.nan_to_num(record.cell_flow)
    order = np.argsort(-flow, kind="stable")
    for column, (part, name) in enumerate(zip(parts, record.constituents, strict=False)):
        if part.heaviness < _HEAVY:
            continue
        carried = (record.kg_per_concentration * part.concentration[:, 0])[order].cumsum()
        cells = order[: np.searchsorted(carried, carried[-1] / 2) + 1]
        days, seen = record.grid.day[cells], record.covered[cells, column]
        count, sampled = len(np.unique(days)), len(np.unique(days[seen]))
        text = (
            f"{name} has rare high peaks, and floods carry its load: half of it came on the "
            f"{counted(count, 'day')} with flow above {flow[cells[-1]]:.3g} m³/s, of which "
            f"{sampled} {'was' if sampled == 1 else 'were'} sampled. The upper bounds allow for "
            "peaks that were missed, and a total is more often too low than too high."
        )
        few = sampled < _FEW_FLOODS and 2 * sampled < count
        found.append((Notice(text, "few_floods_sampled", name), few))
    return found


def _loads(record: Record, periods: Periods, concentration: Array) -> Array:
    return period_sums(record, periods, concentration * record.kg_per_concentration[:, None])


def reasons(
    record: Record,
    parts: Sequence[FittedComponent],
    concentration: Array,
    draws: Array,
    periods: Periods,
    highest: Array,
) -> dict[Notice, Array]:
    """Flags by period and constituent, for each reason to distrust a load.

    ``highest`` has each constituent's highest trusted sample.
    """
    loads, wild = partial(_loads, record, periods), _outlier_cells(record, parts)
    load, above = loads(concentration), ~wild & (concentration > _FAR_ABOVE * highest)
    lower, upper = interval(draws, 0.05)
    undoubted = record.stacked([part.undoubted for part in parts])
    return {
        WIDE: upper > _WIDEST * lower,
        ABOVE: loads(concentration * above) > _SHARE * load,
        WILD: loads(concentration * wild) > _SHARE * load,
        DOUBTED: np.abs(loads(undoubted) - load) > _MOVED * load,
    }


def beyond(
    record: Record, concentration: Array, periods: Periods, highest_flow: Array
) -> dict[Notice, Array]:
    """The further reason that a scenario can have."""
    unseen = _loads(record, periods, concentration * above_sampled_flow(record, highest_flow))
    return {BEYOND: unseen > _SHARE * _loads(record, periods, concentration)}


def texts(flags: Mapping[Notice, Any]) -> list[str]:
    """Each period's reasons as text; empty where it has none."""
    return ["; ".join(compress(flags, own)) for own in zip(*flags.values(), strict=True)]


def do_not_rely(
    name: str, what: str, labels: pd.Index, flags: Mapping[Notice, Array]
) -> list[Notice]:
    """One for each reason. ``what`` is the result, such as "WRTDS load"."""
    return [
        Notice(
            f"Do not rely on the {what} of {name} in {listing(periods, 40)}: {reason}.",
            reason.code,
            name,
            periods,
        )
        for reason, flagged in flags.items()
        if len(periods := labels[flagged])
    ]


def _by_constituent(flags: Mapping[Notice, Array]) -> list[dict[Notice, Array]]:
    each = zip(*(flagged.T for flagged in flags.values()), strict=True)
    return [dict(zip(flags, own, strict=True)) for own in each]


def column(flags: dict[Notice, Array]) -> Array:
    """The `texts` by period and constituent."""
    return np.array([texts(own) for own in _by_constituent(flags)], object).T


def messages(record: Record, labels: pd.Index, flags: dict[Notice, Array]) -> list[Notice]:
    """One for each constituent and reason. `wild_samples` speaks for the wild ones."""
    each = _by_constituent({reason: own for reason, own in flags.items() if reason is not WILD})
    return [
        notice
        for name, own in zip(record.constituents, each, strict=True)
        for notice in do_not_rely(name, "load", labels, own)
    ]
