"""Wall clocks and their offsets from UTC as one index in one zone."""

import datetime
import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.numbers import factorized
from sm_envmodels.io.text.zones import database_zone, means_own, time_zone, zone_hours, zone_offset

#: Zones whose changes of the clock a file's offsets may follow.
_CHANGING = (
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Halifax")),
    *("America/Anchorage", "Europe/London", "Europe/Paris", "Europe/Helsinki"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def with_zones(offsets: Array, wall: Array, cells: pd.Series, reading: Reading) -> Array:
    """The seconds ahead of UTC: a time's own, or else those of its zone, such as EST or -05:00."""
    if not (is_open := np.isnan(offsets) & ~np.isnan(wall)).any():
        return offsets
    which, texts = factorized(cells)
    names = zone_hours(reading)
    stated = np.array([zone_offset(text, names) for text in texts], float)
    others = [k for k in np.flatnonzero(np.isnan(stated)) if texts[k].strip() not in ("", "NA")]
    named = {k: zone for k in others if (zone := database_zone(texts[k]))}
    offsets = np.where(is_open, stated[which], offsets)
    for k, zone in named.items():
        if (rows := is_open & (which == k)).any():
            offsets[rows] = wall[rows] - _localized(wall[rows], zone, reading, is_stated=True)
    if len(set(named.values())) == 1:
        reading.zone = next(iter(named.values()))
    unknown = [texts[k] for k in others if k not in named]
    if reading.timezone:
        unknown = [t for t in unknown if re.search(r"\d", t) or not means_own(t, reading)]
    if unknown:
        reading.warn(
            f"The zone {quoted(unknown)} in the {reading.kind} file is not known, and is passed "
            f"over. The times are taken as those of the river's zone, which "
            f"{reading.option('timezone')} names.",
            "zone_unknown",
        )
    return offsets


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


def _standard(zone: datetime.tzinfo, year: int) -> float:
    return min(
        pd.Timestamp(year, month, 15, tz=zone).utcoffset() for month in (1, 7)
    ).total_seconds()


def _never_go_back(wall: Array, double: Array, summer: Array) -> bool:
    """Whether readings run on through the hour that comes twice, and show no change in spring."""
    if len(np.unique(wall[double])) < len(double) or not 0 < double[0] < len(wall) - 1:
        return False
    around = np.abs(np.diff(wall[double[0] - 1 : double[0] + 2]))
    # In spring, a clock that changes jumps an hour while no time passes.
    steps, passed = np.abs(np.diff(wall)), np.abs(np.diff(summer))
    return bool(around.max() <= 3600 and not ((passed < steps) & (passed <= 3600)).any())


def _localized(
    wall: Array, zone: datetime.tzinfo, reading: Reading, is_stated: bool = False
) -> Array:
    """The instants of times that state no offset, in a zone whose clocks may change.

    ``is_stated`` is true where the file itself says that its times follow that zone.
    """
    times = _index(wall)
    summer, winter = (
        _seconds(times.tz_localize(zone, np.full(len(times), is_summer), "NaT"))
        for is_summer in (True, False)
    )
    if (is_skipped := np.isnan(winter)).any():
        standard = _standard(zone, times[is_skipped][0].year)
        if reading.kind != "samples":
            reading.note(
                f"The {reading.kind} file has times that {zone} skips, so all are standard time."
            )
            return wall - standard
        # Midnight itself is skipped in some zones.
        if (wall[is_skipped] % 86400).any():
            reading.warn(
                f"The clocks of {zone} skip a time in the samples file, which is taken as standard "
                f"time: {listing(times[is_skipped])}.",
                "clock_change",
            )
        summer[is_skipped] = winter[is_skipped] = wall[is_skipped] - standard
    if not len(double := np.flatnonzero(summer != winter)):
        return winter
    if reading.kind != "samples" and not is_stated and _never_go_back(wall, double, summer):
        reading.warn(
            f"No hour comes twice in the {reading.kind} file when the clocks of {zone} go back on "
            f"{listing(times[double[:1]])}, so all its times are taken as standard time. If they "
            f'follow the clocks, give zone = "{zone}" in a layout.',
            "clock_change",
        )
        return wall - _standard(zone, times[double[0]].year)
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
