"""Wall clocks and their offsets from UTC as one index in one zone."""

import datetime
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.dates import time_zone, zone_hours, zone_offset
from sm_envmodels.io.text.numbers import factorized

#: Zones whose changes of the clock a file's offsets may follow.
_CHANGING = (
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *("America/Anchorage", "Europe/London", "Europe/Paris", "Europe/Helsinki"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def offsets_in(cells: pd.Series, reading: Reading) -> Array:
    """The seconds ahead of UTC in a column of zones such as EST or -05:00."""
    which, texts = factorized(cells)
    names = zone_hours(reading)
    offsets = np.array([zone_offset(text, names) for text in texts], float)
    unknown = [text for text in texts[np.isnan(offsets)] if text.strip() not in ("", "NA")]
    if len(unknown) == 1 and unknown[0] in available_timezones():
        reading.zone = ZoneInfo(unknown[0])
    elif unknown and reading.timezone is None:
        reading.warn(
            f"The zone {quoted(unknown)} in the {reading.kind} file is not known, and is passed "
            f"over. Name the river's with {reading.option('timezone')}.",
            "zone_unknown",
        )
    return offsets[which]


def _index(seconds: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((seconds.astype("int64") * 10**6).view("datetime64[us]"), name="time")


def _seconds(times: pd.DatetimeIndex) -> Array:
    return np.where(times.isna(), np.nan, times.as_unit("s").asi8)


def _fixed(offset: float) -> datetime.tzinfo:
    return datetime.timezone(datetime.timedelta(seconds=offset))


def _zone_of(wall: Array, offsets: Array) -> datetime.tzinfo:
    """A zone that has these offsets at these times, or else the standard time among them."""
    if np.ptp(offsets):
        some = np.s_[:: len(wall) // 5000 + 1]
        instants = _index((wall - offsets)[some]).tz_localize("UTC")
        for zone in map(ZoneInfo, _CHANGING):
            if np.mean(_seconds(instants.tz_convert(zone).tz_localize(None)) == wall[some]) > 0.9:
                return zone
    return _fixed(offsets.min())


def _localized(wall: Array, zone: datetime.tzinfo, reading: Reading) -> Array:
    """The instants of times that state no offset, in a zone whose clocks may change."""
    times = _index(wall)
    summer, winter = (
        _seconds(times.tz_localize(zone, np.full(len(times), is_summer), "NaT"))
        for is_summer in (True, False)
    )
    if (is_skipped := np.isnan(winter)).any():
        year = times[is_skipped][0].year
        standard = min(pd.Timestamp(year, month, 15, tz=zone).utcoffset() for month in (1, 7))
        if reading.kind != "samples":
            reading.note(
                f"The {reading.kind} file has times that {zone} skips, so all are standard time."
            )
            return wall - standard.total_seconds()
        # Midnight itself is skipped in some zones.
        if (wall[is_skipped] % 86400).any():
            reading.warn(
                f"The clocks of {zone} skip a time in the samples file, which is taken as standard "
                f"time: {listing(times[is_skipped])}.",
                "clock_change",
            )
        summer[is_skipped] = winter[is_skipped] = wall[is_skipped] - standard.total_seconds()
    if not len(double := np.flatnonzero(summer != winter)):
        return winter
    if reading.kind != "samples":
        # In the hour that comes twice, a time is in its second round once the clock has gone back.
        stamps = pd.Series(wall[double])
        is_back = (stamps.diff() <= 0) if wall[0] <= wall[-1] else (stamps.diff(-1) <= 0)[::-1]
        is_second = is_back.groupby(stamps // 86400).cummax().sort_index().to_numpy()
        summer[double[is_second]] = winter[double[is_second]]
        return summer
    reading.warn(
        f"{counted(len(double), 'time')} in the samples file came twice as the clocks went back, "
        f"and the first is taken: {listing(times[double])}.",
        "clock_change",
    )
    return summer


def on_one_clock(wall: Array, offsets: Array, reading: Reading) -> pd.DatetimeIndex:
    """Times from their seconds since 1970, which have a zone if the file or the user gives one."""
    known = ~np.isnan(offsets)
    zone = time_zone(reading) or reading.zone
    if zone is None and not known.any():
        return _index(wall)
    zone = zone or _zone_of(wall[known], offsets[known])
    instants = wall - offsets
    if not known.all():
        instants[~known] = _localized(wall[~known], zone, reading)
    reading.note(f"Times in the {reading.kind} file are given in {zone}.")
    return _index(instants).tz_localize("UTC").tz_convert(zone)
