"""The input rules for water samples and flow: pandas objects in, clean daily values out.

A reader leaves entries in ``attrs``: ``"units_stated"`` is true when the file or the user
gave the units, ``"units"`` has the units that are not mg/L, by column, and ``"notes"`` lists
notices of what it did, which reach the summary.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, counted, listing, reported
from sm_envmodels.base.notices import Notice, with_code
from sm_envmodels.base.numbers import BLANKS
from sm_envmodels.base.readings import RANGE, missing_codes, reversals
from sm_envmodels.base.units import Measure, flow_size, measures_of

#: The longest daily grid that is built, so that a mistyped year cannot fill the memory.
MAX_YEARS = 500
ASSUMED = Notice("No unit was stated for the flow: m³/s is assumed.", "flow_unit_assumed")

_AGENCY = ("_cd", "_qualifiers", "site_no", "parameter_code")


@dataclass(frozen=True)
class Samples:
    """Bounds on each day's concentration, equal where it was measured, NaN where not.

    A non-detect has a lower bound of zero, and a value above the method's range an infinite upper
    one. ``measures`` has each constituent's unit.
    """

    lower: pd.DataFrame
    upper: pd.DataFrame
    notes: list[str]
    measures: dict[str, Measure] = field(default_factory=dict)


def censored_counts(lower: pd.DataFrame, upper: pd.DataFrame) -> pd.DataFrame:
    """How many of each constituent's concentrations are known only by their bounds, by kind."""
    bounded, above = lower < upper, np.isinf(upper)
    kinds = {
        "non-detects": bounded & ~above & (lower == 0),
        "over-range": bounded & above,
        "ranges": bounded & ~above & (lower > 0),
    }
    return pd.DataFrame({kind: found.sum() for kind, found in kinds.items()})


def censored_words(counts: pd.Series) -> str:
    """A row of `censored_counts` as a phrase, which is empty if there are none."""
    phrases = {
        "non-detects": counted(counts["non-detects"], "non-detect"),
        "over-range": counted(counts["over-range"], "value") + " above the method's range",
        "ranges": counted(counts["ranges"], "range"),
    }
    *first, last = [phrase for kind, phrase in phrases.items() if counts[kind]] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def local_days(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """The calendar day of each time stamp, on its own clock."""
    return local_times(index, what, zone=False).normalize()


def local_times(index: pd.Index, what: str, zone: bool = True) -> pd.DatetimeIndex:
    """Time stamps, with their ``zone`` if all have one, and otherwise as their clocks show them."""
    if isinstance(index, pd.PeriodIndex):
        # By way of days, since pandas 2 would go through nanoseconds, which end in 2262.
        index = pd.DatetimeIndex(index.asfreq("D", how="start").asi8.astype("datetime64[D]"))
    if not isinstance(index, pd.DatetimeIndex):
        if pd.api.types.is_numeric_dtype(index) or isinstance(index, pd.MultiIndex):
            raise InputError(f"The {what} must be indexed by date: use set_index('date').")
        stamps = [_stamp(each, what) for each in index]
        if zone and stamps and all(stamp.tzinfo for stamp in stamps):
            index = pd.to_datetime(stamps, utc=True).tz_convert(stamps[0].tzinfo)
        else:
            index = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    if index.hasnans:
        raise InputError(f"{counted(int(index.isna().sum()), 'row')} of the {what} had no date.")
    return (index if zone else index.tz_localize(None)).as_unit("us").rename("date")


def _stamp(stamp: Any, what: str) -> pd.Timestamp:
    try:
        if pd.api.types.is_number(stamp):
            raise TypeError("pandas would take it for nanoseconds since 1970")
        # Text in any other form could be day first or month first.
        return pd.to_datetime(stamp, format="ISO8601").as_unit("us")
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(
            f"The {what} must be indexed by date, and {stamp!r} is not one (write YYYY-MM-DD)."
        ) from error


def dated_frame(data: Any, what: str, default_name: str, times: bool = False) -> pd.DataFrame:
    """A frame with distinct text column names, indexed by local day or else by its ``times``."""
    if isinstance(data, pd.Series):
        data = data.to_frame(default_name if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The {what} must be a pandas Series or DataFrame indexed by date; "
            f"got {type(data).__name__}."
        )
    frame = data.rename(columns=str)
    date_columns = [name for name in frame.columns if name.lower() == "date"]
    if date_columns:
        frame = frame.set_index(date_columns[0])
    if frame.empty:
        raise InputError(f"There are no values in the {what}.")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise InputError(f"Column names repeat in the {what}: {listing(repeated)}.")
    labels = local_times if times else local_days
    return frame.set_axis(labels(frame.index, what)).sort_index(kind="stable")


def _numbers(column: pd.Series) -> tuple[Array, Array, Array]:
    """Each cell's number, its sign ("<", ">" or ""), and whether it is unreadable."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float, na_value=np.nan)
        return values, np.full(len(values), ""), np.isinf(values)
    text = column.astype(object).where(column.notna(), "").map(str).str.strip()
    sign = text.str[:1].where(text.str[:1].isin(["<", ">"]), "")
    digits = text.str.replace(r"^[<>]=?\s*", "", regex=True)
    values = pd.to_numeric(digits, errors="coerce").to_numpy(float, na_value=np.nan)
    blank = text.str.lower().isin(BLANKS).to_numpy()
    return values, sign.to_numpy(str), ~blank & ~np.isfinite(values)


def _joined_bounds(frame: pd.DataFrame) -> pd.DataFrame:
    """EGRET's ConcLow and ConcHigh as one column of values, non-detects and ranges."""
    if not {"ConcLow", "ConcHigh"} <= set(frame.columns):
        return frame
    low, high = (_numbers(frame[name])[0] for name in ("ConcLow", "ConcHigh"))
    cells = np.where(
        low > 0, [f"{a} to {b}" for a, b in zip(low, high, strict=True)], [f"<{b}" for b in high]
    ).astype(object)
    cells[np.isnan(high)] = [f">{a}" if a > 0 else np.nan for a in low[np.isnan(high)]]
    return pd.DataFrame({"concentration": cells}, frame.index)


def _range(cell: Any) -> tuple[float, float]:
    if isinstance(cell, pd.Interval):
        cell = f"{cell.left} to {cell.right}"
    match = RANGE.fullmatch(str(cell).strip())
    if match and float(match[1]) <= float(match[2]):
        return float(match[1]), float(match[2])
    return np.nan, np.nan


def _bounds(column: pd.Series, nonpositive: str, notes: list[str]) -> tuple[Array, Array]:
    values, sign, unreadable = _numbers(column)
    values, bottom = values.copy(), np.full(len(values), np.nan)
    for k in np.flatnonzero(unreadable):
        bottom[k], values[k] = _range(column.iloc[k])
    unreadable &= np.isnan(bottom)
    if unreadable.any():
        raise InputError(
            f"{column.name} has values that are not numbers ({listing(column[unreadable], 3)}) on "
            f"{listing(column.index[unreadable])}. Write a non-detect with its limit, as '<0.05', "
            "and a range as '0.8 to 1.2'."
        )
    if (coded := missing_codes(values) & (values < 0)).any():
        count, codes = counted(int(coded.sum()), "code"), np.unique(values[coded])
        shown = listing(f"{code:g}" for code in codes)
        reported(
            Notice(
                f"Treated {count} in the samples of {column.name} as missing: {shown}.",
                "missing_codes",
                str(column.name),
                column.index[coded],
            ),
            notes,
        )
        values[coded] = np.nan
    impossible = values <= 0
    if impossible.any():
        found = (
            f"{column.name} has {counted(int(impossible.sum()), 'value')} of zero or less, on "
            f"{listing(column.index[impossible])}"
        )
        if nonpositive == "raise":
            raise InputError(
                f"{found}. Pass nonpositive='censor' (--nonpositive censor) to treat them as "
                "non-detects, or nonpositive='drop' to leave them out."
            )
        about = "nonpositive", str(column.name), column.index[impossible]
        if nonpositive == "drop":
            values = np.where(impossible, np.nan, values)
            reported(Notice(f"{found}: left out.", *about), notes)
        elif not (values > 0).any():
            raise InputError(f"{found}, and no positive value to serve as their limit.")
        else:
            limit = values[values > 0].min()
            values, sign = np.where(impossible, limit, values), np.where(impossible, "<", sign)
            reported(
                Notice(f"{found}: treated as <{limit:g}, the lowest positive value.", *about), notes
            )
    lower = np.where(sign == "<", 0.0, np.where(bottom < values, bottom, values))
    return lower, np.where(sign == ">", np.inf, values)


def _warn_of_utc(data: pd.DataFrame | pd.Series, what: str, notes: list[str]) -> None:
    """Daily values may be stamped with midnight in UTC. Any other time in UTC has a local day."""
    index = data.index
    if (
        str(getattr(index, "tz", None)).startswith("UTC")
        and not index.is_normalized
        and not index[0].utcoffset()
    ):
        reported(
            Notice(
                f"The times of the {what} are in UTC, so its days are those of UTC. For local "
                "days, use tz_convert with the river's zone, such as 'America/Chicago'.",
                "utc_days",
            ),
            notes,
        )


def sample_rows(samples: Any, nonpositive: str = "raise", times: bool = False) -> Samples:
    """Apply the input rules to each row of concentrations. With ``times`` they keep those."""
    check_choice("nonpositive", nonpositive, ("raise", "censor", "drop"))
    frame = dated_frame(spans.without_columns(samples), "samples", "concentration", times)
    frame, notes = _joined_bounds(frame), list(samples.attrs.get("notes", []))
    measures = measures_of(frame.columns, samples.attrs, notes)
    if not times:
        _warn_of_utc(samples, "samples", notes)
    if not samples.attrs.get("units_stated") and any(m.is_mass for m in measures.values()):
        notes.append(
            Notice(
                "No unit was stated for the concentrations: mg/L is assumed.",
                "concentration_unit_assumed",
            )
        )
    if isinstance(samples.index, pd.PeriodIndex):
        first, last = (samples.index.asfreq("D", how=end) for end in ("start", "end"))
        if (first != last).any():
            reported(
                Notice(
                    "The samples are dated by periods longer than a day. Each was matched with the "
                    "flow of its period's first day, which biases the loads: give the sample days.",
                    "long_sample_periods",
                ),
                notes,
            )
    bounds = np.array([_bounds(column, nonpositive, notes) for _, column in frame.items()])
    lower, upper = (pd.DataFrame(bounds[:, i].T, frame.index, frame.columns) for i in (0, 1))
    return Samples(lower, upper, notes, measures)


def clean_samples(samples: Any, nonpositive: str = "raise") -> Samples:
    """Apply the input rules to concentrations, by day."""
    spans.refuse_composites(samples)
    return day_means(sample_rows(samples, nonpositive))


def day_means(rows: Samples) -> Samples:
    """Several samples in a day become their arithmetic mean.

    Where some are non-detects that mean is known only between two bounds, and the day counts as
    censored between them.
    """
    lower, upper, notes = rows.lower.groupby(level=0), rows.upper.groupby(level=0), [*rows.notes]
    per_day = lower.count().max(axis=1)
    if (per_day > 1).any():
        notes.append(
            Notice(
                f"{counted(int((per_day > 1).sum()), 'day')} had several samples "
                f"({per_day[per_day > 1].sum()} in all), combined into the day's mean.",
                "several_samples",
                periods=per_day.index[per_day > 1],
            )
        )
    # Summing would turn a day that holds infinity into NaN in some pandas versions.
    highest = upper.max()
    tops = upper.mean().mask(np.isinf(highest), np.inf)
    return Samples(lower.mean()[per_day > 0], tops[per_day > 0], notes, rows.measures)


def _flow_readings(frame: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, bool]:
    """The numbers, with NaN for codes; and whether the flow reverses within a day."""
    columns, reverses, dates = {}, False, frame.index.tz_localize(None).normalize()
    for name, column in frame.items():
        values, sign, unreadable = _numbers(column)
        coded = unreadable | (sign != "") | (missing_codes(values) & (values < 0))
        upstream = reversals(np.where(coded, np.nan, values), dates.asi8)
        coded |= (values < 0) & ~upstream
        reverses |= bool(upstream.any())
        if coded.any():
            days = dates[coded].unique()
            reported(
                Notice(
                    f"{name} is negative or a code ({listing(column[coded].unique(), 3)}) on "
                    f"{counted(len(days), 'day')}, treated as missing: {listing(days)}.",
                    "flow_codes",
                    periods=days,
                ),
                notes,
            )
        columns[name] = np.where(coded, np.nan, values)
        if np.isnan(columns[name]).all():
            raise InputError(f"{name} has no usable flow values.")
    first, last = frame.index[[0, -1]]
    if last.year - first.year > MAX_YEARS:
        raise InputError(
            f"The flow runs from {listing([first])} to {listing([last])}, more than the limit of "
            f"{MAX_YEARS} years. Check for a mistyped date."
        )
    return pd.DataFrame(columns, frame.index), reverses


def daily_flows(flows: Any, notes: list[str]) -> pd.DataFrame:
    """Flow at one or more gauges on a full daily grid, with NaN for missing days."""
    frame = dated_frame(flows, "flow", "flow")
    _warn_of_utc(flows, "flow", notes)
    frame, reverses = _flow_readings(frame, notes)
    by_day = frame.groupby(level=0)
    repeated = int((by_day.size() > 1).sum())
    if repeated:
        reported(
            Notice(
                f"{counted(repeated, 'day')} had several flow values, which were averaged.",
                "several_flows",
            ),
            notes,
        )
    daily = by_day.mean()
    if reverses:
        notes.append(
            Notice(
                "The flow reverses within some days, each of which gets its net flow.",
                "flow_reverses",
            )
        )
        if len(days := daily.index[(daily < 0).any(axis=1)]):
            count = counted(len(days), "day")
            reported(
                Notice(
                    f"The net flow is upstream on {count}, treated as missing: {listing(days)}.",
                    "flow_upstream",
                    periods=days,
                ),
                notes,
            )
        daily = daily.mask(daily < 0)
        if daily.isna().all().any():
            raise InputError("The net flow is upstream on every day. Is its sign reversed?")
    return daily.reindex(pd.date_range(*daily.index[[0, -1]], name="date", unit="us"))


def clean_flow(flow: Any) -> tuple[pd.Series, list[str]]:
    """One gauge's daily flow in m³/s, from its first value to its last, and notes on it."""
    return _one_gauge(flow, daily_flows)


def timed_flow(flow: Any) -> tuple[pd.Series, list[str]]:
    """As `clean_flow`, but each reading at its own time. Flow upstream is negative."""
    return _one_gauge(
        flow, lambda flow, notes: _flow_readings(dated_frame(flow, "flow", "flow", True), notes)[0]
    )


def _one_gauge(
    flow: Any, read: Callable[[Any, list[str]], pd.DataFrame]
) -> tuple[pd.Series, list[str]]:
    notes: list[str] = []
    if isinstance(flow, pd.DataFrame) and any(str(name).endswith(_AGENCY) for name in flow.columns):
        raise InputError("The flow is an agency's whole table: pass it through read_flow first.")
    frame = read(flow, notes)
    if frame.shape[1] > 1:
        raise InputError(f"The flow has several columns ({listing(frame.columns)}): choose one.")
    notes = [*flow.attrs.get("notes", []), *notes]
    series = frame.iloc[:, 0]
    # The name counts whatever ``units_stated`` says, since that outlives arithmetic. A reader
    # names its result "flow", and a stored flow that was taken as m³/s says so in its notes.
    column = flow if isinstance(flow, pd.Series) else dated_frame(flow, "flow", "flow").iloc[:, 0]
    given = _numbers(column)[0]
    size = None if with_code(notes, ASSUMED.code) else flow_size(series.name, given, notes)
    if size is None and not flow.attrs.get("units_stated"):
        notes.append(ASSUMED)
    series = (series * (size or 1.0)).rename("flow")
    return series.loc[series.first_valid_index() : series.last_valid_index()], notes


def samples_with_flow(samples: Samples, flow: pd.Series, quietly: bool = False) -> Samples:
    """Leave out, with a warning that counts them, the samples of days that have no flow."""
    days, notes = samples.lower.index, list(samples.notes)
    inside = (days >= flow.index[0]) & (days <= flow.index[-1])
    kept = flow.reindex(days).notna().to_numpy()
    if quietly:
        return replace(samples, lower=samples.lower[kept], upper=samples.upper[kept])
    if not kept.any():
        raise InputError(
            f"No sample falls on a day with flow. The flow runs from {listing(flow.index[:1])} to "
            f"{listing(flow.index[-1:])}; the samples are from {listing(days, 3) or 'no day'}."
        )
    for lost, where in ((~inside, "outside the flow record"), (inside & ~kept, "in gaps in flow")):
        if lost.any():
            count = counted(int(lost.sum()), "sample")
            reported(
                Notice(
                    f"Left out {count} {where}: {listing(days[lost])}.",
                    "samples_without_flow",
                    periods=days[lost],
                ),
                notes,
            )
    return replace(samples, lower=samples.lower[kept], upper=samples.upper[kept], notes=notes)
