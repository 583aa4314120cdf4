"""Puts samples, flow and a sensor on one clock."""

from datetime import timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import reported
from sm_envmodels.base.notices import Notice

DAY = pd.Timedelta(days=1)


def steps_a_day(times: pd.DatetimeIndex) -> int:
    """From the usual step between readings. It is 1 for daily values, and for coarser ones.

    Daily values with finer ones in storms take the step of those, if they are a tenth or more.
    """
    gaps = np.diff(np.sort(times.as_unit("us").asi8))
    if not (gaps > 0).any():
        return 1
    usual, short = 86400e6 / np.quantile(gaps[gaps > 0], [0.5, 0.1], method="lower")
    return round(usual) if usual > 1.5 else round(short) if short > 3 else 1


def _is_utc(times: pd.DatetimeIndex) -> bool:
    return str(times.tz).upper() in ("UTC", "UTC+00:00", "TZUTC()", "ETC/UTC")


class Clock(NamedTuple):
    """The river's zone, if any of its records states one.

    With flow within the day, times are in that zone's ``standard`` time, which never jumps.
    """

    zone: Any = None
    standard: bool = False

    @classmethod
    def of(cls, samples: pd.DatetimeIndex, flow: pd.DatetimeIndex, notes: list[str]) -> "Clock":
        if steps_a_day(flow) == 1:
            # Daily values that are stamped in UTC say nothing of the river's zone.
            return cls(samples.tz if flow.tz is None or _is_utc(flow) else flow.tz)
        stated = [times for times in (flow, samples) if times.tz is not None]
        if not stated:
            return cls()
        zone = min(stated, key=_is_utc).tz
        if len(stated) == 1:
            has, lacks = ("flow", "samples") if stated[0] is flow else ("samples", "flow")
            text = (
                f"The times of the {has} are in the zone {zone}, and those of the {lacks} have "
                f"none, so they are taken to be in {zone} too. If they are not, use tz_localize."
            )
            reported(Notice(text, "time_zone_assumed"), notes)
        return cls(zone, standard=True)

    def times(self, given: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Without a zone. NaT stays."""
        if self.zone is None or not given.notna().any():
            return given.tz_localize(None)
        if given.tz is None:
            if not self.standard:
                return given
            # Of a double hour, the first reading is in summer time.
            local = given.tz_localize(self.zone, ambiguous=~given.duplicated(), nonexistent="NaT")
            if local.isna().sum() > given.isna().sum():
                # A clock that shows the hour that spring skips keeps standard time all year.
                return given
            given = local
        given = given.tz_convert(self.zone)
        if self.standard:
            first = given.dropna()[0]
            given = given.tz_convert(timezone(first.utcoffset() - (first.dst() or 0 * DAY)))
        return given.tz_localize(None)


def days_since(times: pd.DatetimeIndex, origin: pd.Timestamp) -> Array:
    return np.asarray((times - origin) / DAY, float)


def undated(times: pd.DatetimeIndex) -> Array:
    """Which grabs have a date but no time: those at midnight, unless among a row of bottles."""
    wall = times.tz_localize(None)
    midnight = np.asarray(wall == wall.normalize())
    timed = wall[~midnight].sort_values()
    near = timed.searchsorted(wall + DAY / 2, "right") > timed.searchsorted(wall - DAY / 2)
    return midnight & ~near
