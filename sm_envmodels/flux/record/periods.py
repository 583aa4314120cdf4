"""Years, water years, months and seasons on a daily grid."""

from calendar import month_name
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, listing

#: The periods that are one mean, and the years that each is over.
MEANS = {"mean_year": "year", "mean_water_year": "water_year"}


def check_months(months: Any) -> list[int]:
    """The months as sorted numbers: all twelve for None."""
    chosen = (
        range(1, 13) if months is None else np.ravel([*months] if np.iterable(months) else months)
    )
    if not len(chosen) or any(month not in range(1, 13) for month in chosen):
        raise InputError(f"months must be numbers from 1 to 12, such as [3, 4, 5]; got {months!r}.")
    return sorted({int(month) for month in chosen})


def runs_of(months: list[int]) -> list[list[int]]:
    """Months in unbroken runs, which may pass the new year."""
    runs = [[month] for month in months if (month - 2) % 12 + 1 not in months]
    for run in runs:
        while run[-1] % 12 + 1 in months:
            run.append(run[-1] % 12 + 1)
    return runs or [months][: len(months)]


def season_name(months: Any) -> str:
    """Such as "November to February"."""
    ends = (dict.fromkeys([run[0], run[-1]]) for run in runs_of(check_months(months)))
    return ", ".join(" to ".join(month_name[month] for month in each) for each in ends)


def span_name(years: pd.Index) -> Any:
    """One year as it is, a run of them as "2001-2004", and any others as a list."""
    if len(years) == 1:
        return years[0]
    unbroken = years[-1] - years[0] == len(years) - 1
    return f"{years[0]}-{years[-1]}" if unbroken else listing(years, len(years))


class Periods:
    """The periods that a run of days touches, each made of whole calendar months.

    A water year is named by the year of its end. So is a season, which is never split.
    """

    def __init__(
        self, dates: pd.DatetimeIndex, period: str, start_month: int = 10, months: Any = None
    ) -> None:
        check_choice("period", period, ("year", "water_year", "month"))
        check_choice("start_month", start_month, range(1, 13))
        self.months, self.noun = check_months(months), period.replace("_", " ")
        first, last = dates[[0, -1]].to_numpy().astype("datetime64[M]").astype(int)
        # Months count from January 1970. A year more on each side completes every period.
        every = np.arange(first - 12, last + 14)
        days = (every.astype("datetime64[M]") - dates[0].to_datetime64()) // np.timedelta64(1, "D")
        every, calendar, runs = every[:-1], every[:-1] % 12 + 1, runs_of(self.months)
        if period != "month":
            to_end = (runs[0][-1] - calendar) % 12 if len(runs) == 1 and len(runs[0]) < 12 else 0
            every = (
                every + to_end + ((13 - start_month) % 12 if period == "water_year" else 0)
            ) // 12
        kept, own = np.isin(calendar, self.months), slice(12, -12)
        numbers = np.unique(every[own][kept[own]])
        if not len(numbers):
            raise InputError(f"The record has no day in {season_name(months)}.")
        members = sparse.csr_array((numbers[:, None] == every) & kept, dtype=int)
        #: Each of the record's months: its first day, its days in the record, its calendar month.
        self.month_starts, self.calendar = days[:-1][own].clip(0), calendar[own]
        self.month_days = np.diff(self.month_starts, append=len(dates))
        #: The weight of each of those months in each period.
        self.weights = members[:, own]
        #: The days in each whole period, whether or not the record has them all.
        self.whole_days = members @ np.diff(days)
        #: For a mean: the number of its years, and those years as periods of their own.
        self.years = 1
        self.averaged: Periods | None = None
        self.labels = pd.Index(numbers + 1970)
        if period == "month":
            self.labels = dates[self.month_starts[kept[own]]].to_period("M")

    @classmethod
    def of(cls, flow: pd.Series, period: str, start_month: int, months: Any) -> "Periods":
        """Also one of `MEANS`, over the years that have flow on every day."""
        check_choice("period", period, ("year", "water_year", "month", *MEANS))
        years = cls(flow.index, MEANS.get(period, period), start_month, months)
        if period not in MEANS:
            return years
        if not (whole := years.complete(flow)).any():
            raise InputError(
                f"No {years.noun} has flow on every day, so there is no mean of whole years. For "
                "a gauge that is shut in one season, give the other months as months=."
            )
        return years.mean(whole)

    def complete(self, flow: pd.Series) -> Array:
        """Which periods have flow on every day."""
        return self.total(flow.notna().to_numpy()) == self.whole_days

    def mean(self, chosen: Array) -> "Periods":
        """One period, the mean of those that are flagged."""
        mean, each, rows = copy(self), copy(self), np.flatnonzero(chosen)
        each.weights, each.whole_days = self.weights[rows], self.whole_days[rows]
        each.labels, mean.averaged = self.labels[rows], each
        mean.weights = sparse.csr_array(self.weights[rows].toarray().mean(axis=0, keepdims=True))
        mean.whole_days, mean.years = self.whole_days[rows].mean(keepdims=True), len(rows)
        mean.labels = pd.Index([str(span_name(self.labels[rows]))])
        return mean

    @staticmethod
    def stacked(several: list["Periods"]) -> "Periods":
        """For sums only: one after another, so that one set of draws serves them all."""
        every = copy(several[0])
        every.weights = sparse.csr_array(sparse.vstack([each.weights for each in several]))
        return every

    def total(self, daily: Array) -> Array:
        """Sums over each period, along the first axis."""
        return self.weights @ np.add.reduceat(daily * 1, self.month_starts, axis=0)
