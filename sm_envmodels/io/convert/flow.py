"""From a file's records to daily flow in m³/s."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.readings import missing_codes, reversals
from sm_envmodels.io.convert import checks, listed
from sm_envmodels.io.convert.groups import check_groups
from sm_envmodels.io.convert.which_flow import chosen_flow, flow_unit, is_usual
from sm_envmodels.io.convert.zones import on_one_clock, with_zones
from sm_envmodels.io.layout.records import Records, Variable
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.cells import as_text, with_texts
from sm_envmodels.io.text.dates import DAY, as_dates
from sm_envmodels.io.text.numbers import declared_codes

#: A day counts as partly recorded when this many seconds of it pass without a reading.
LONG_PAUSE = 6 * 3600
#: Flow that runs upstream on a smaller share of days may be a fault of the gauge.
_TIDAL_SHARE = 0.1

#: A record with a smaller share of its readings on days that have several is a daily one.
_SUBDAILY_SHARE = 0.1

_COUNTED = {"estimated": {"e", "estimated"}, "provisional": {"p", "provisional"}}
_USUAL = {"a", "approved", "hf.missing", "hf.upsampled"}.union(*_COUNTED.values())


def _report_flags(marks: flags.Flags, is_known: Array, source: str, reading: Reading) -> None:
    """Count the flags of the flows that are used, and name those that may matter."""
    counts = np.bincount(marks.which[is_known], minlength=len(marks.parts))
    present = [(parts, count) for parts, count in zip(marks.parts, counts, strict=True) if count]
    for meaning, codes in _COUNTED.items():
        if total := sum(n for parts, n in present if codes & set(map(str.lower, parts))):
            reading.note(f"The file marks {counted(total, 'flow value')} as {meaning}.")
    for meanings in (("unknown",), ("suspect", "below", "above")):
        found = [([c for c in parts if parts[c] in meanings], count) for parts, count in present]
        named = list(dict.fromkeys(code for own, _ in found for code in own))
        total = sum(count for own, count in found if own)
        if not named:
            continue
        if meanings != ("unknown",):
            reading.warn(
                f"The file doubts or only bounds {counted(total, 'flow value')} ({quoted(named)}), "
                f"used as they stand. {flags.remedy(named, reading)}.",
                "suspect_values",
            )
        elif len(named) == 1 and total == counts.sum():
            reading.note(f"Every flow has the flag {named[0]!r} in {source}.")
        else:
            flags.warn_of_unknown(named, source, total, reading)


def _numbers(cells: pd.Series, records: Records) -> tuple[Array, Array]:
    """The cells' numbers, and which cells are not one plain number."""
    numbers = records.parse(cells)
    values, is_text = numbers.values, numbers.unreadable
    coded = is_text | (numbers.signs != 0) | ~np.isnan(numbers.lower)
    if cells.dtype.kind == "f" and cells.name in records.texts and is_text.any():
        values[is_text], coded[is_text] = _numbers(
            with_texts(cells[is_text], records.texts), records
        )
    return values, coded


def _readings(
    variable: Variable, records: Records, reading: Reading
) -> tuple[pd.DataFrame, pd.Series]:
    """Each row's ``day``, ``second`` and ``flow``, and the codes given in place of a flow."""
    cells, stamps = variable.cells, records.stamps
    stamps = stamps.drop(columns="fault") if "fault" in stamps else stamps
    stamps = stamps.loc[cells.index] if len(stamps) > len(cells) else stamps
    values, coded = _numbers(cells, records)
    coded |= np.isin(values, declared_codes(records.titles)) | missing_codes(values)
    values[coded] = np.nan
    coded |= (values < 0) & ~reversals(values, stamps["day"].to_numpy())
    values[coded] = np.nan
    # "Lücke" closes every file of Austria's eHYD.
    coded[-1:] &= with_texts(cells.iloc[-1:], records.texts).iloc[0] != "Lücke"
    codes = with_texts(cells[coded], records.texts)
    if variable.remarks is not None:
        remarks = as_text(variable.remarks)
        marks = flags.Flags.of(remarks.to_numpy(), records.dialect, reading)
        marks.record(variable.marked_in, reading)
        values[marks.meaning("rejected")] = np.nan
        is_missing = np.isnan(values)
        _report_flags(marks, ~is_missing, variable.marked_in, reading)
        is_unusual = np.array([bool(set(map(str.lower, parts)) - _USUAL) for parts in marks.parts])
        # The remark explains a blank, and says more than a placeholder such as -999999.
        explained = is_missing & is_unusual[marks.which] & (~coded | marks.meaning("dry"))
        codes = pd.concat([codes[~explained[coded]], remarks[explained]])
    if dry := [code for code in codes.unique() if "dry" in flags.split(code).values()]:
        is_dry = codes.isin(dry)
        values[cells.index.isin(codes.index[is_dry])] = 0.0
        reading.note(f"Read {quoted(dry)} as no flow in {counted(int(is_dry.sum()), 'row')}.")
        codes = codes[~is_dry]
    return stamps.assign(flow=values), codes


def _ordered(days: Array, seconds: Array, flows: Array) -> tuple[Array, Array, Array, Array]:
    """The distinct times in order, with the sum and the number of the readings at each."""
    if ((days[1:] > days[:-1]) | (days[1:] == days[:-1]) & (seconds[1:] > seconds[:-1])).all():
        return days, seconds, flows, np.broadcast_to(1.0, len(flows))
    # 24:00 ends its own day, and must sort before 00:00 of the next.
    stamps = days * (DAY + 1) + seconds
    _, first, which, repeats = np.unique(stamps, True, True, True)
    return days[first], seconds[first], np.bincount(which, flows), repeats


def time_means(days: Array, seconds: Array, flows: Array) -> tuple[Array, Array, Array]:
    """The days that have readings, the mean of each, and whether it is only partly recorded.

    Evenly spaced readings get their plain mean. On other days each reading stands for the time
    nearest to it, since loggers that record more often in a flood would bias a plain mean.
    """
    day, second, totals, repeats = _ordered(days, seconds, flows)
    starts = np.r_[0, np.flatnonzero(day[1:] != day[:-1]) + 1]
    ends = np.r_[starts[1:], len(day)] - 1
    means = np.add.reduceat(totals, starts) / np.add.reduceat(repeats, starts)
    steps = np.empty(len(second))
    np.subtract(second[1:], second[:-1], out=steps[1:])
    steps[starts] = np.nan
    shortest, longest = np.fmin.reduceat(steps, starts), np.fmax.reduceat(steps, starts)
    for k in np.flatnonzero(longest > shortest):
        part = slice(starts[k], ends[k] + 1)
        times = second[part]
        around = np.r_[np.inf, np.diff(times), np.inf]
        # One spacing with a hole in it, as when the clocks go forward, is still even.
        if np.minimum(around[1:], around[:-1]).max() > shortest[k]:
            edges = np.r_[0, (times[1:] + times[:-1]) / 2, DAY]
            means[k] = np.diff(edges) @ (totals[part] / repeats[part]) / DAY
    pauses = np.fmax(longest, np.maximum(second[starts], DAY - second[ends]))
    usual = np.median(np.nan_to_num(shortest, nan=DAY))
    return day[starts], means, pauses > max(LONG_PAUSE, 1.5 * usual)


def _report_averaging(
    days: Array, seconds: Array, recorded: Array, is_partial: Array, reading: Reading
) -> None:
    if np.ptp(seconds) == 0:
        repeated = as_dates(recorded[np.bincount(np.searchsorted(recorded, days)) > 1])
        reading.warn(
            f"{counted(len(repeated), 'day')} had several flow values, which were averaged: "
            f"{listing(repeated)}.",
            "several_flows",
            periods=repeated,
        )
        return
    reading.note(
        f"{counted(len(days), 'reading')} of flow were averaged over time to "
        f"{counted(len(recorded), 'local day')}."
    )
    if len(partial := as_dates(recorded[is_partial])):
        reading.warn(
            f"The readings of flow cover only part of {counted(len(partial), 'day')}, whose mean "
            f"rests on that part: {listing(partial)}.",
            "partial_days",
            periods=partial,
        )


def _net_flows(reversing: Array, recorded: Array, means: Array, reading: Reading) -> Array:
    """The days' net flows, which are missing where more went upstream than down."""
    (reading.note if len(reversing) >= _TIDAL_SHARE * len(recorded) else reading.warn)(
        f"The flow reverses on {counted(len(reversing), 'day')}, each of which gets its net flow: "
        f"{listing(as_dates(reversing), 3)}.",
        "flow_reverses",
        periods=as_dates(reversing),
    )
    if len(upstream := as_dates(recorded[means < 0])):
        reading.warn(
            f"The net flow is upstream on {counted(len(upstream), 'day')}, treated as missing: "
            f"{listing(upstream)}.",
            "flow_upstream",
            periods=upstream,
        )
    return np.where(means < 0, np.nan, means)


def _daily(rows: pd.DataFrame, reading: Reading) -> pd.Series:
    """The mean of each day, on a grid from the first day in the file to the last."""
    days, seconds, flows = (rows[name].to_numpy() for name in ("day", "second", "flow"))
    first, last = int(days.min()), int(days.max())
    if not (known := ~np.isnan(flows)).all():
        days, seconds, flows = days[known], seconds[known], flows[known]
    recorded, means, is_partial = time_means(days, seconds, flows)
    if len(recorded) < len(days):
        _report_averaging(days, seconds, recorded, is_partial, reading)
    if (flows < 0).any():
        means = _net_flows(np.unique(days[flows < 0]), recorded, means, reading)
    flow = np.full(last - first + 1, np.nan)
    flow[recorded.astype(int) - first] = means
    grid = pd.date_range(*as_dates(np.array([first, last])), name="date", unit="us")
    return pd.Series(flow, grid, name="flow")


def _distinct(flow: pd.Series, reading: Reading) -> pd.Series:
    """The readings in order, with the mean of those at one time."""
    if flow.index.is_monotonic_increasing and not (np.diff(flow.index.asi8) == 0).any():
        return flow
    by_time = flow.groupby(level=0)
    highest = by_time.max()
    if len(times := highest.index[highest > by_time.min()]):
        days = times.tz_localize(None).normalize().unique()
        advice = f" If the clocks went back, give {reading.option('timezone')}." * (
            times.tz is None
        )
        reading.warn(
            f"{counted(len(times), 'time')} had several flow values, which were averaged: "
            f"{listing(days)}.{advice}",
            "several_flows",
            periods=days,
        )
    return by_time.mean()


def _at_own_step(rows: pd.DataFrame, reading: Reading) -> pd.Series | None:
    """The readings at their own times, or None for a record that is daily."""
    days, seconds, flows = (rows[name].to_numpy() for name in ("day", "second", "flow"))
    places = (days - days.min()).astype(np.int32)
    one = np.zeros(places.max() + 1)
    one[places] = seconds
    has_several = np.zeros(len(one), bool)
    has_several[places[seconds != one[places]]] = True
    is_lone = ~has_several[places]
    if np.mean(~is_lone) < _SUBDAILY_SHARE:
        return None
    wall = days * DAY + seconds
    # A long record often starts with daily means, which stand for the middle of their day.
    is_daily = np.zeros(len(one) + 2, bool)
    is_daily[1 + places[is_lone & (seconds == 0)]] = True
    if (is_daily := is_daily[1:-1] & (is_daily[:-2] | is_daily[2:])).any():
        wall[is_daily[places]] += DAY / 2
        means = as_dates(days.min() + np.flatnonzero(is_daily))
        reading.warn(
            f"On {counted(len(means), 'day')} the flow has one value and no time, which is taken "
            f"as the day's mean and put at noon: {listing(means, 3)}.",
            "daily_among_readings",
            periods=means,
        )
    offsets = rows["offset"].to_numpy()
    if "start zone" in rows:
        offsets = with_zones(offsets, wall, rows["start zone"], reading)
    flow = _distinct(pd.Series(flows, on_one_clock(wall, offsets, reading), name="flow"), reading)
    step = np.median(np.diff(flow.index.asi8[:1_000_000])) / 60e6
    reading.note(
        f"{counted(len(flow), 'reading')} of flow, usually {step:g} minutes apart, keep their "
        "times."
    )
    if len(reversing := np.unique(days[flows < 0])):
        (reading.note if len(reversing) >= _TIDAL_SHARE * has_several.sum() else reading.warn)(
            f"The flow reverses on {counted(len(reversing), 'day')}: "
            f"{listing(as_dates(reversing), 3)}.",
            "flow_reverses",
            periods=as_dates(reversing),
        )
    return flow


def _check(rows: pd.DataFrame, label: str, reading: Reading) -> None:
    days, is_known = rows["day"].to_numpy(), rows["flow"].notna().to_numpy()
    # A run of readings of one past day counts once.
    is_new = np.r_[True, (days[1:] != days[:-1]) | ~is_known[:-1]]
    kept = is_known & (is_new | (days > checks.today()))
    checks.check_dates(rows.index[kept].to_numpy(), days[kept], reading)
    checks.check_step(np.unique(days[kept]), label, reading)


def flow_series(records: Records, column: str | None, reading: Reading) -> pd.Series:
    parts, units, taken = [], [], np.zeros(0)
    variables, is_ranked = chosen_flow(records, column, reading)
    for variable in variables:
        rows, codes = _readings(variable, records, reading)
        units.append(unit := flow_unit(variable, rows["flow"].to_numpy(), records, column, reading))
        if unit and unit.size != 1:
            rows["flow"] = unit.convert(rows["flow"].to_numpy())
        if is_ranked:
            # A series fills only the days that those before it lack.
            rows = rows[
                ~rows["day"].isin(taken) & (rows["flow"].notna() | rows.index.isin(codes.index))
            ]
            codes = codes[codes.index.isin(rows.index)]
            taken = np.r_[taken, rows["day"][rows["flow"].notna()].unique()]
        parts.append((rows, codes))
    used = [replace(v, unit=unit) for v, unit in zip(variables, units, strict=True)]
    listed.record_chosen(used, is_usual, records, reading)
    rows, codes = parts[0] if len(parts) == 1 else map(pd.concat, zip(*parts, strict=True))
    check_groups(records, [(rows.index, rows["flow"].to_numpy())], reading)
    missing = int(rows["flow"].isna().sum())
    if len(codes):
        days = as_dates(np.unique(records.days(codes.index)))
        reading.warn(
            f"The flow is negative or a code ({quoted(codes.unique(), 3)}) in "
            f"{counted(len(codes), 'row')}, treated as missing, on {counted(len(days), 'day')}: "
            f"{listing(days)}.",
            "flow_codes",
            periods=days,
        )
    if missing == len(rows):
        raise reading.error(" ".join(["there is no usable flow.", *reading.warnings]))
    if blank := missing - len(codes):
        reading.note(f"The flow is blank in {counted(blank, 'row')}.")
    _check(rows, variables[0].label, reading)
    if column is None and not reading.is_fixed:
        checks.check_heading(records.titles, variables[0].label, reading)
    flow = _at_own_step(rows, reading) if reading.times else None
    if flow is None:
        flow = _daily(rows, reading)
        if flow.isna().all():
            raise reading.error(" ".join(["there is no usable flow.", *reading.warnings]))
        checks.check_repeated_means(flow, reading)
        if gaps := int(flow.isna().sum()):
            reading.note(f"The flow file has no value for {gaps} of its {len(flow)} days.")
    flow.attrs["units_stated"] = all(units)
    return flow
