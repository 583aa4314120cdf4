"""When not to trust a load. The thresholds stand here, and are explained in docs/loads.md."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.loads import interval
from sm_envmodels.flux.periods import Periods
from sm_envmodels.flux.record import Record

#: A 95% interval is too wide to use when its upper bound is this many times its lower.
_WIDEST = 4.25
#: A day's estimate is far above the samples at this many times the highest.
_FAR_ABOVE = 2
#: A load rests on such days, or on a wild sample, when they carry this share of it.
_SHARE = 0.25
#: Estimates have run away when their flow-weighted mean is this many times the highest sample.
_RUNAWAY = 2

WIDE = Notice(f"its 95% interval spans more than a factor of {_WIDEST:g}", "wide_interval")
ABOVE = Notice(
    f"over {_SHARE:.0%} of it rests on concentrations far above any that was sampled",
    "above_samples",
)
WILD = Notice(f"over {_SHARE:.0%} of it rests on a wild sample", "rests_on_outlier")


def _wild_days(record: Record, parts: Sequence[FittedComponent]) -> Array:
    """Flags by day and constituent."""
    flags = [np.isin(np.arange(len(p.design)), p.observed[p.observations.wild]) for p in parts]
    return record.stacked([part.by_day(own) for part, own in zip(parts, flags, strict=True)])


def _highest(record: Record, concentration: Array, wild: Array | bool = False) -> Array:
    """Each constituent's highest sample. One above the method's range counts at its estimate."""
    values = np.where(np.isposinf(record.upper), concentration, np.exp(record.values))
    return np.nanmax(np.where(wild, np.nan, values), axis=0)


def runaway(record: Record, concentration: Array) -> list[str]:
    """On the log scale the mean grows without limit with the variance, and can be anything."""
    flow = record.flow.fillna(0).to_numpy()
    excess = flow @ concentration / flow.sum() / _highest(record, concentration)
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
    ]


def wild_samples(
    record: Record, parts: Sequence[FittedComponent], years: Periods | None = None
) -> list[str]:
    """For each constituent that has any, a message that names them and their share of the load."""
    messages: list[str] = []
    flow = record.flow.fillna(0).to_numpy()
    for part, name, unit in zip(parts, record.constituents, record.units, strict=False):
        wild = part.observations.wild
        if not wild.any():
            continue
        days, daily = part.observed[wild], flow * part.concentration[:, 0]
        mean, _, variance = (moment[wild] for moment in part.posterior.leave_one_out())
        calendar = years or Periods(record.flow.index, "year")
        totals, found = calendar.total(daily), []
        for day, expected in zip(days, part.scale.mean(mean, variance), strict=True):
            (year,) = np.flatnonzero(calendar.total(np.arange(len(flow)) == day))
            share = daily[day] / totals[year] if daily[day] else 0
            found.append(
                f"{part.concentration[day, 0]:.3g} {unit} on {record.flow.index[day].date()} "
                f"(about {expected:.2g} was expected; {share:.1%} of the load of "
                f"{calendar.noun} {calendar.labels[year]} rests on it)"
            )
        what = "a wild sample" if len(found) == 1 else f"{len(found)} wild samples"
        messages.append(
            Notice(
                f"{name} has {what}: {listing(found)}. Check the unit and the decimal point. A "
                "wild sample is kept out of the fit, but counts on its own day until you mend or "
                "remove it.",
                "outlier",
                name,
                record.flow.index[days],
            )
        )
    return messages


def reasons(
    record: Record,
    parts: Sequence[FittedComponent],
    concentration: Array,
    draws: Array,
    periods: Periods,
) -> dict[Notice, Array]:
    """Flags by period and constituent, for each reason to distrust a load."""
    wild, daily = (
        _wild_days(record, parts),
        concentration * record.flow.fillna(0).to_numpy()[:, None],
    )
    above = ~wild & (concentration > _FAR_ABOVE * _highest(record, concentration, wild))
    lower, upper = interval(draws, 0.05)
    enough = _SHARE * periods.total(daily)
    return {
        WIDE: upper > _WIDEST * lower,
        ABOVE: periods.total(daily * above) > enough,
        WILD: periods.total(daily * wild) > enough,
    }


def column(flags: dict[Notice, Array]) -> Array:
    """Each load's reasons as text; empty where it has none."""
    names, stacked = np.array(list(flags)), np.stack(list(flags.values()), axis=-1)
    return np.array([["; ".join(names[own]) for own in period] for period in stacked], object)


def messages(record: Record, labels: pd.Index, flags: dict[Notice, Array]) -> list[str]:
    """One for each constituent and reason. `wild_samples` speaks for the wild ones."""
    return [
        Notice(
            f"Do not rely on the load of {name} in {listing(periods, 40)}: {reason}.",
            reason.code,
            name,
            periods,
        )
        for i, name in enumerate(record.constituents)
        for reason in (WIDE, ABOVE)
        if len(periods := labels[flags[reason][:, i]])
    ]
