"""Calendars whose steps start afresh each year or month: 52 weeks, 36 ten-day periods and such."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array

#: Each cycle's numpy unit, its greatest length in days, and its mean length.
_CYCLES = {
    "day of month": ("M", 31, 365.25 / 12),
    "day of year": ("Y", 366, 365.25),
    "date in year": ("Y", 366, 365.25),
}
_LEAP_DAY = 59
#: The cycles to try, and the months from January to their start: water years come last.
_TRIED = [*((kind, 0) for kind in _CYCLES), *(("day of year", shift) for shift in (9, 10, 8, 6, 3))]


def _days(dates: pd.Index) -> Array:
    return dates.to_numpy().astype("M8[D]")


def _bounds(kind: str, cycles: Array, shift: int) -> tuple[Array, Array, Array]:
    """Each cycle's first day and length, and whether a leap day is left out of its count."""
    first = np.asarray(cycles, f"M8[{_CYCLES[kind][0]}]")
    start, after = (((first + n).astype("M8[M]") + shift).astype("M8[D]") for n in (0, 1))
    length = (after - start).astype(int)
    return start, length, (length == 365) & (kind == "date in year")


@dataclass(frozen=True)
class Calendar:
    """Steps that fall on the same days of each cycle. Step 0 is a record's first."""

    kind: str
    #: The first steps' days since 1970, counted as if every cycle had its greatest length.
    days: tuple[int, ...]
    #: The months from January to the start of a year.
    shift: int = 0

    @property
    def years(self) -> float:
        """The mean length of a step."""
        return 1 / (len(self.days) * (12 if _CYCLES[self.kind][0] == "M" else 1))

    def dates(self, steps: Array) -> pd.DatetimeIndex:
        turns, slots = np.divmod(steps, len(self.days))
        cycles, day = np.divmod(np.array(self.days)[slots], _CYCLES[self.kind][1])
        start, length, short = _bounds(self.kind, cycles + turns, self.shift)
        day = np.minimum(day - (short & (day >= _LEAP_DAY)), length - 1)
        return pd.DatetimeIndex((start + day).astype("M8[us]"))

    def nearest(self, dates: pd.Index) -> Array:
        """The step nearest to each date."""
        days, first = _days(dates), _days(self.dates(np.zeros(1, int)))
        guess = np.rint((days - first).astype(int) / (365.25 * self.years)).astype(int)
        gaps = [np.abs(_days(self.dates(guess + move)) - days) for move in (1, 0, -1)]
        return guess + 1 - np.argmin(gaps, axis=0)


def _through(days: Array, steps: Array) -> Calendar | None:
    """The calendar that puts these steps, from 0 up, on exactly these days, if there is one."""
    elapsed = (days - days[0]).astype(int)
    for kind, shift in _TRIED:
        unit, longest, mean = _CYCLES[kind]
        count = round(mean * steps[-1] / elapsed[-1])
        turns, slots = np.divmod(steps, count or 1)
        if not count or len(steps) - len(seen := np.unique(slots)) < 2:
            continue
        cycles = (days.astype("M8[M]") - shift).astype(f"M8[{unit}]").astype(int)
        start, _, short = _bounds(kind, cycles, shift)
        day = (days - start).astype(int)
        counted = (cycles - turns) * longest + day + (short & (day >= _LEAP_DAY))
        # The latest, since a short month or year pulls its last step back.
        known = pd.Series(counted).groupby(slots).max().to_numpy()
        every = np.interp(np.arange(count), [*seen, count], [*known, known[0] + longest])
        calendar = Calendar(kind, tuple(every.round().astype(int).tolist()), shift)
        if (_days(calendar.dates(steps)) == days).all():
            return calendar
    return None


def find_calendar(dates: pd.Index) -> Calendar | None:
    """The calendar of sorted, distinct dates, which may skip steps.

    There is none if the dates are a fixed number of days apart, or do not come round again.
    """
    days = _days(dates)
    gaps = np.diff(days).astype(int)
    if len(gaps) < 3 or not gaps.all() or not (gaps % gaps.min()).any():
        return None
    per_year = 365.25 / gaps[gaps < 1.5 * np.median(gaps)].mean()
    # A year's last step takes up its spare days, so it may be over half as long again.
    for count, rounding in product((int(per_year + 0.4), int(per_year + 0.9)), (0.5, 0.35)):
        steps = (gaps * count / 365.25 + rounding).astype(int)
        if steps.all() and (calendar := _through(days, np.append(0, steps.cumsum()))):
            return calendar
    return None
