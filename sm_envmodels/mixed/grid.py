"""The regular time grid on which irregular dates are placed."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_positive, counted, listing
from sm_envmodels.base.records import MAX_YEARS, local_days

_YEAR = 365.25
_MAX_STEPS = 200_000
_FREQ_OF_PERIOD = {4: "Q", 6: "2M", 12: "M", 13: "4W", 26: "2W", 52: "W", 365: "D"}
#: Each unit's length in calendar months, or else in days.
_UNITS = {"D": (0, 1), "W": (0, 7), "M": (1, 0), "Q": (3, 0), "Y": (12, 0)}


def read_times(column: pd.Series) -> pd.Index:
    """Local calendar days, or step numbers if the column is numeric."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        if not np.isfinite(values).all() or (values != values.round()).any():
            raise InputError(f"{column.name} must hold dates, or whole step numbers.")
        return pd.Index(values.astype(np.int64))
    codes, distinct = pd.factorize(column)
    try:
        return local_days(pd.Index(list(distinct)), f"column {column.name}")[codes]
    except InputError as error:
        raise InputError(str(error).replace("be indexed by date", "hold a date")) from error


@dataclass(frozen=True)
class Grid:
    """Steps of whole calendar months, or of days. With neither, times are step numbers."""

    months: int
    days: int
    #: The centre of one step, on a grid of days.
    origin: pd.Timestamp | None
    #: Steps in one turn of the season.
    period: float | None

    @classmethod
    def around(cls, times: pd.Index, period: float | None, freq: str | None) -> "Grid":
        if period is not None:
            check_positive("period", period)
        if not isinstance(times, pd.DatetimeIndex):
            if freq is not None:
                raise InputError("freq needs dates, and the time column holds numbers.")
            return cls(0, 0, None, period)
        if freq is None:
            freq = _FREQ_OF_PERIOD.get(round(period or 12))
            if freq is None:
                raise InputError(f"period={period} implies no grid. Give one, as in freq='10D'.")
        found = re.fullmatch(r"([1-9]\d*)?(D|W|[MQY][SE]?)", str(freq))
        if found is None:
            raise InputError(
                f"freq must be a number of days, weeks or months, such as '10D', '2W' or 'MS'; "
                f"got {freq!r}. For any other grid, put step numbers in the time column."
            )
        months, days = (int(found[1] or 1) * length for length in _UNITS[found[2][0]])
        return cls(months, days, times.min(), period or (12 / months if months else _YEAR / days))

    @property
    def _origin_step(self) -> int:
        """Numbering from 1 January makes the season's phase comparable between records."""
        assert self.origin is not None
        return (self.origin.day_of_year - 1) // self.days + 1

    def steps(self, times: pd.Index) -> Array:
        """The paper's t: the step that holds each time's month, or is nearest to its day."""
        if isinstance(times, pd.DatetimeIndex) != (self.origin is not None):
            raise InputError(f"Times must be {'dates' if self.origin else 'step numbers'} here.")
        if self.months:
            return np.asarray(times.year * 12 + times.month - 1, np.int64) // self.months + 1
        if self.days:
            elapsed = np.asarray((times - self.origin).days, np.int64)
            return (elapsed + self.days // 2) // self.days + self._origin_step
        return times.to_numpy()

    def index(self, first: int, last: int) -> pd.Index:
        """The labels of a run of steps."""
        count = last - first + 1
        if count > _MAX_STEPS or count * (self.months / 12 + self.days / _YEAR) > MAX_YEARS:
            raise InputError(f"The times span {count:,} steps. Check for a mistyped one.")
        if self.months:
            year, month = divmod((first - 1) * self.months, 12)
            start, freq = pd.Timestamp(year, month + 1, 1), f"{self.months}MS"
        elif self.days:
            start = self.origin + pd.Timedelta(days=(first - self._origin_step) * self.days)
            freq = f"{self.days}D"
        else:
            return pd.RangeIndex(first, last + 1)
        return pd.date_range(start, periods=count, freq=freq, unit="us")

    def season(self, steps: Array) -> Array:
        """The sine and cosine of each step, as two columns."""
        if self.period is None or self.period <= 2:
            raise InputError(
                "The season needs period, the number of steps in a year, to be above 2; got "
                f"{listing([self.period])}. Give it, or pass seasonal=False."
            )
        angle = 2 * np.pi * (steps % self.period) / self.period
        return np.column_stack([np.sin(angle), np.cos(angle)])

    def notes(self, count: int) -> list[str]:
        """A caution if a season meant to be yearly slips by a month over ``count`` steps."""
        if not (self.days and self.period and abs(self.period * self.days - _YEAR) < 7):
            return []
        slip = abs(self.period * self.days - _YEAR) * count / self.period
        note = (
            f"The season slips {slip:.0f} days against the calendar over this record. "
            f"period={_YEAR / self.days:.3f} follows the year."
        )
        return [note] if slip > 30 else []

    def __str__(self) -> str:
        if self.origin is None:
            return "given"
        return counted(self.months, "month") if self.months else counted(self.days, "day")
