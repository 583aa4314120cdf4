"""The one time axis: grids of dates, positions on them, and extending and joining records."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.calendars import Calendar, find_calendar
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.records import MAX_YEARS, local_days

#: So that a mistyped date cannot fill the memory.
MAX_STEPS = 200_000
YEAR = 365.25
_DAY = pd.Timedelta(days=1)
#: Each unit's length in calendar months, or else in days.
_UNITS = {"D": (0, 1), "W": (0, 7), "M": (1, 0), "Q": (3, 0), "Y": (12, 0)}
#: Whole numbers in this range are years, unless they are said to be something else.
_YEARS = range(1700, 2301)


def is_dated(index: pd.Index) -> bool:
    return not pd.api.types.is_numeric_dtype(index)


def looks_like_years(index: pd.Index) -> bool:
    if not pd.api.types.is_integer_dtype(index) or index.empty:
        return False
    unit = re.search("year|month|week|day|step", str(index.name).lower())
    named = unit and unit[0] != "year"
    return not named and int(index.min()) in _YEARS and int(index.max()) in _YEARS


def as_years(index: pd.Index) -> pd.Index:
    """Years written as text, floats or periods, as whole numbers. Any other index as it is."""
    if isinstance(index, pd.PeriodIndex):
        yearly = index.freqstr[:2] in ("Y-", "A-") and not index.hasnans
        return index.year if yearly else index
    if isinstance(index, pd.DatetimeIndex) or pd.api.types.is_integer_dtype(index):
        return index
    found = [re.fullmatch(r"(\d{4})(\.0)?", str(label)) for label in index]
    years = pd.Index([int(year[1]) for year in found if year], name=index.name)
    return years if len(years) == len(index) and looks_like_years(years) else index


def once_a_year(times: pd.Index) -> bool:
    """Whether dates fall in three or more years, and all in the same calendar month."""
    months = np.unique(MONTHS.steps(times)) if is_dated(times) else np.zeros(0)
    return len(months) > 2 and not (np.diff(months) % 12).any()


def check_step_numbers(times: pd.Index, notes: list[str], period: float | None = None) -> None:
    """Question step numbers that spell dates, and years that are given a season of ``period``."""
    if period and looks_like_years(times):
        text = (
            f"The times look like years, so the season is a cycle of {period:g} years. Yearly "
            "values have no season: leave it out. If they are not years, number the steps from 0."
        )
        reported(Notice(text, "season_of_years"), notes)
    if not pd.api.types.is_integer_dtype(times):
        return
    for form, digits in (("%Y%m", 2), ("%Y%m%d", 4)):
        if looks_like_years(pd.Index(times.to_numpy(np.int64) // 10**digits)):
            dates = pd.to_datetime(times.unique().astype(str), format=form, errors="coerce")
            if not dates.hasnans:
                text = (
                    f"Times such as {times[0]} look like dates, but are taken as step numbers, "
                    "with a long gap after each year. Convert them with "
                    f"pd.to_datetime(..., format={form!r})."
                )
                reported(Notice(text, "dates_as_numbers"), notes)


def _check_length(steps: float, years: float = 0) -> None:
    if steps > MAX_STEPS or years > MAX_YEARS:
        raise InputError(
            f"The times span {steps:,.0f} steps, and the limit is {MAX_STEPS:,} steps or "
            f"{MAX_YEARS} years. Check for a mistyped date."
        )


@dataclass(frozen=True)
class Grid:
    """Numbered steps of whole calendar months, or of days. With neither, times are numbers."""

    months: int = 0
    days: int = 0
    #: The centre of one step, on a grid of days.
    origin: pd.Timestamp = pd.Timestamp(1970, 1, 1)
    #: Where the steps of about so many days start afresh each year or month, their dates.
    calendar: Calendar | None = None

    @classmethod
    def of(cls, freq: str, origin: pd.Timestamp) -> "Grid":
        found = re.fullmatch(r"([1-9]\d*)?(D|W|[MQY][SE]?)", str(freq))
        if found is None:
            raise InputError(
                f"freq must be a number of days, weeks or months, such as '10D', '2W' or 'MS'; "
                f"got {freq!r}. For any other grid, give step numbers in place of dates."
            )
        months, days = (int(found[1] or 1) * length for length in _UNITS[found[2][0]])
        return cls(months, days, origin)

    def keeping_to(self, times: pd.Index) -> "Grid":
        """This grid on the calendar that the times follow, if any. They start at the origin."""
        calendar = find_calendar(times.unique().sort_values()) if self.days else None
        fits = calendar and abs(calendar.years * YEAR / self.days - 1) < 0.03
        return replace(self, calendar=calendar) if fits else self

    @property
    def years(self) -> float:
        """The length of a step; zero without dates."""
        return self.calendar.years if self.calendar else self.months / 12 + self.days / YEAR

    @property
    def _origin_step(self) -> int:
        """Numbering from 1 January makes a season's phase comparable between records."""
        return (self.origin.day_of_year - 1) // self.days + 1

    def steps(self, times: pd.Index, what: str = "record") -> Array:
        """The number of the step that holds each time's month, or is nearest to its day."""
        if is_dated(times) != bool(self.years):
            raise InputError(f"Times must be {'dates' if self.years else 'step numbers'} here.")
        if not self.years:
            return times.to_numpy()
        plain = self.months and times.dtype == "period[M]" and not times.hasnans
        days = times if plain else local_days(times, what)
        if self.months:
            return (
                days.year.to_numpy(np.int64) * 12 + days.month.to_numpy() - 1
            ) // self.months + 1
        if self.calendar:
            return self.calendar.nearest(days) + self._origin_step
        elapsed = np.asarray((days - self.origin).days, np.int64)
        return (elapsed + self.days // 2) // self.days + self._origin_step

    def index(self, first: int, last: int, like: pd.Index | None = None) -> pd.Index:
        """The labels of a run of steps. Months are labelled as in ``like``, if that is given."""
        count, name = int(last - first + 1), None if like is None else like.name
        _check_length(count, (count - 1) * self.years)
        if not self.years:
            return pd.RangeIndex(first, last + 1, name=name)
        if self.calendar:
            return self.calendar.dates(np.arange(first, last + 1) - self._origin_step).rename(name)
        if self.days:
            start = self.origin + pd.Timedelta(days=(first - self._origin_step) * self.days)
            return pd.date_range(start, periods=count, freq=f"{self.days}D", unit="us", name=name)
        year, month = divmod(int(first - 1) * self.months, 12)
        start = pd.Timestamp(year, month + 1, 1)
        if like is None:
            return pd.date_range(start, periods=count, freq=f"{self.months}MS", unit="us")
        if isinstance(like, pd.DatetimeIndex):
            for end, matches in (("MS", like.is_month_start), ("ME", like.is_month_end)):
                if matches.all():
                    style = {"freq": f"{self.months}{end}", "tz": like.tz, "unit": like.unit}
                    return pd.date_range(start, periods=count, name=name, **style)
        return pd.period_range(start, periods=count, freq=f"{self.months}M", name=name)

    def __str__(self) -> str:
        if not self.years:
            return "given"
        if self.calendar:
            return f"{1 / self.years:.0f} a year"
        return counted(self.months, "month") if self.months else counted(self.days, "day")


MONTHS, DAYS, NUMBERS = Grid(months=1), Grid(days=1), Grid()


def month_names(index: pd.Index) -> str:
    """The first few months, for a message."""
    if not is_dated(index):
        return listing(index)
    return listing(local_days(index, "record").to_numpy().astype("datetime64[M]"))


# Records that bring their own spacing


def _distances(index: pd.Index) -> tuple[Array, bool]:
    """Each label's distance from the first, and whether that is in calendar months, not days."""
    if not is_dated(index):
        return np.asarray(index - index[0]), False
    days, months = np.asarray((index - index[0]) // _DAY), MONTHS.steps(index)
    gaps = np.diff(days)
    by_month = np.diff(months).all() and gaps.min() > 20 and (gaps % gaps.min()).any()
    # Thirteen periods of four weeks, the last a little longer, are no months.
    by_month = by_month and not ((gaps % 28 <= 2).all() and np.mean(gaps % 28 == 0) > 0.75)
    return (months - months[0], True) if by_month else (days, False)


def _calendar_of(index: pd.Index) -> Calendar | None:
    return find_calendar(index) if is_dated(index) and not _distances(index)[1] else None


def _labels_at(index: pd.Index, origin: int, distances: Array, by_month: bool) -> pd.Index:
    whole, start = distances.round().astype(int), index[origin]
    if not is_dated(index):
        return pd.Index(start + whole, name=index.name)
    if by_month:
        dates = pd.DatetimeIndex([start + pd.DateOffset(months=n) for n in whole.tolist()])
        dates = dates + pd.offsets.MonthEnd(0) if index.is_month_end.all() else dates
    else:
        dates = start + pd.to_timedelta(whole, unit="D")
    return dates.as_unit("us").rename(index.name)


def _with_frequency(index: pd.Index) -> pd.Index:
    if is_dated(index):
        return pd.DatetimeIndex(index, freq="infer")
    return pd.RangeIndex(index[0], index[-1] + 1, index[1] - index[0], name=index.name)


def step_years(index: pd.DatetimeIndex) -> float:
    """The mean length of an evenly spaced record's steps."""
    distances, by_month = _distances(index)
    return float(np.polyfit(np.arange(len(index)), distances / (12 if by_month else YEAR), 1)[0])


def evenly_spaced(frame: pd.DataFrame, what: str, notes: list[str]) -> pd.DataFrame:
    """Rows with sorted, distinct labels, with each step that they skip put back as missing."""
    if len(frame) < 3:
        raise InputError(f"The {what} has {counted(len(frame), 'row')}, too few for a model.")
    index = frame.index
    distances, by_month = _distances(index)
    calendar = _calendar_of(index)
    positions = distances // np.gcd.reduce(distances)
    if calendar:
        positions = calendar.nearest(index)
    elif is_dated(index) and not by_month:
        days = np.diff(distances)
        # Samples may come a day early or late, so a step may stretch a little.
        step = np.mean(days[days < 1.5 * np.median(days)])
        steps = np.rint(days / step)
        uneven = (steps == 0) | (np.abs(days - steps * step) > 0.3 * step + 0.004 * days)
        if uneven.any():
            raise InputError(
                f"The {what} is not evenly spaced: its usual step is "
                f"{counted(round(step), 'day')}, but not up to {listing(index[1:][uneven])}. Put "
                "it on a grid, as with resample('W').mean(); empty rows are fine."
            )
        positions = np.append(0, steps.cumsum()).astype(int)
    _check_length(count := int(positions[-1]) + 1)
    if count > len(frame):
        if calendar:
            full = calendar.dates(np.arange(count)).rename(index.name)
        else:
            full = _labels_at(index, 0, np.interp(np.arange(count), positions, distances), by_month)
        notes.append(f"{counted(count - len(frame), 'step')} had no row: taken as missing.")
        frame = frame.reindex(index.union(full.delete(positions)))
    return frame.set_axis(_with_frequency(frame.index))


def extended(index: pd.Index, steps: int) -> pd.Index:
    """An evenly spaced record's labels, and those of the steps that follow it."""
    if not steps:
        return index
    _check_length(count := len(index) + steps)
    if isinstance(index, pd.RangeIndex):
        return pd.RangeIndex(index[0], index[0] + count * index.step, index.step, name=index.name)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[0], periods=count, name=index.name)
    if getattr(index, "freq", None) is not None:
        style = {"freq": index.freq, "name": index.name, "unit": index.unit}
        return pd.date_range(index[0], periods=count, **style)
    if calendar := _calendar_of(index):
        after = calendar.nearest(index[-1:]) + np.arange(1, steps + 1)
        return index.append(calendar.dates(after)).rename(index.name)
    distances, by_month = _distances(index)
    ahead = np.arange(1, steps + 1) * np.mean(np.diff(distances))
    return _with_frequency(index.append(_labels_at(index, -1, ahead, by_month)))


def following(index: pd.Index, steps: int) -> pd.Index:
    """The labels of the steps after the record."""
    return extended(index, steps)[len(index) :]


# Start and end


def days_of(label: Any, name: str) -> pd.DatetimeIndex:
    """The first and last day of a date. A year or a month, such as ``"2015-06"``, counts whole."""
    try:
        if pd.api.types.is_number(label):
            raise TypeError("pandas would take it for nanoseconds since 1970")
        if not isinstance(label, str | pd.Period):
            label = pd.Timestamp(label).tz_localize(None).to_period("D")
        period = pd.Period(label)
        return local_days(pd.PeriodIndex([period.asfreq("D", end) for end in "SE"]), name)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{name} must be a date, such as '2015-06'; got {label!r}.") from error


def position(index: pd.Index, label: Any, name: str, grid: Grid | None = None) -> int:
    """The step of a position or a date, which may lie after the record.

    A span such as a year gives its last step if ``name`` is ``"end"``, and otherwise its first.
    On a ``grid`` a date belongs to the step that holds it; without one, steps are points in time.
    Where the labels are years, a year is no position.
    """
    if looks_like_years(index) and (year := str(label)).isdecimal() and int(year) in _YEARS:
        apart, every = int(year) - int(index[0]), int(index[1] - index[0]) if len(index) > 1 else 1
        return apart // every if name == "end" else -(-apart // every)
    if isinstance(label, int | np.integer):
        if label < -len(index):
            raise InputError(f"{name}={label} lies before the record's {len(index)} steps.")
        return int(label) + len(index) * int(label < 0)
    if not is_dated(index):
        raise InputError(f"The record has no dates, so {name} must be a position; got {label!r}.")
    last = name == "end"
    day = days_of(label, name)[[int(last)]]
    if grid is not None:
        return int(grid.steps(day)[0] - grid.steps(index[:1])[0])
    if day[0] > index[-1]:
        index = extended(index, int((day[0] - index[-1]) / index.diff()[1:].min()) + 1)
    return int(index.searchsorted(day[0], "right" if last else "left")) - last


def span(index: pd.Index, start: Any, end: Any, grid: Grid | None = None) -> tuple[int, int]:
    """The first and last step from ``start`` to ``end``; by default, those of the record."""
    first = 0 if start is None else position(index, start, "start", grid)
    last = max(first, len(index) - 1) if end is None else position(index, end, "end", grid)
    if not 0 <= first <= last:
        raise InputError("start must lie in or after the record, and end may not lie before start.")
    return first, last


# Joining


def joined(
    old: pd.DataFrame,
    new: pd.DataFrame,
    what: str,
    repeats: str = "refuse",
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """The old values and the new, which may fill gaps and may lack columns. Notes are merged.

    A value that both hold is an error (``repeats="refuse"``), an error only if they differ
    (``"equal"``), or keeps its old value, with a warning in ``notes`` if they differ (``"keep"``).
    """
    if len(unknown := new.columns.difference(old.columns)):
        raise InputError(f"The model's {what} do not include {listing(unknown)}.")
    if is_dated(old.index) != is_dated(new.index):
        raise InputError(f"Only one of the old and the new {what} has dates. Date both or neither.")
    first, second = old[new.columns].groupby(level=0).first().align(new.groupby(level=0).first())
    clash = first.notna() & second.notna()
    if repeats != "refuse":
        clash &= ~np.isclose(first, second, rtol=1e-9, atol=0)
    if len(times := clash.index[clash.any(axis=1)]):
        if repeats != "keep":
            raise InputError(f"The model already has {what} for {listing(times)}. Call apply().")
        reported(
            f"Kept the earlier {what} for {listing(times)}, where the new ones differ. Call "
            "apply() to replace them.",
            [] if notes is None else notes,
        )
    if old.index.is_unique and new.index.is_unique:
        both = old.combine_first(new)[old.columns]
    else:
        both = pd.concat([old, new]).sort_index(kind="stable")
    said = [*old.attrs.get("notes", []), *new.attrs.get("notes", [])]
    stated = all(part.attrs.get("units_stated") for part in (old, new))
    both.attrs = {"notes": list(dict.fromkeys(said)), "units_stated": stated}
    return both
