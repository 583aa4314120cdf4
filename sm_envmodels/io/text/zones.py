"""Time zones as files spell them: by an offset, an abbreviation or a name in the IANA database."""

import re
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError
from sm_envmodels.io.options import Reading

#: The hours ahead of UTC. A name that several zones share is that of North America.
ZONE_HOURS = {
    name: float(hours)
    for hours, names in {
        -10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt",
        -4: "ast edt", -3.5: "nst", -3: "adt", -2.5: "ndt", 0: "z utc gmt wet",
        1: "cet mez bst west", 2: "cest mesz eet", 3: "eest", 8: "awst", 9: "jst",
        9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt", 12: "nzst", 13: "nzdt",
    }.items()
    for name in names.split()
}  # fmt: skip
_UTC_IN_WORDS = ("zulu", "coordinated universal time", "universal time", "greenwich mean time")
UTC = dict.fromkeys(["z", "utc", "gmt", *_UTC_IN_WORDS], 0.0)
ZONE_HOURS |= UTC
_OFFSET = re.compile(
    r"(?:utc|gmt)? ?([+-]?) ?(\d{1,5})(?:([:.,])(\d\d?)(?::00)?)? ?(?:h|hrs?|hours?)?"
)
#: The offsets that clocks have, in seconds.
_IN_USE = {1800 * k for k in range(29)} | {3600 * hours + 2700 for hours in (5, 8, 12, 13)}


def with_minus(text: str) -> str:
    return re.sub("[−–]", "-", text)


def time_zone(reading: Reading) -> ZoneInfo | None:
    try:
        return None if reading.timezone is None else ZoneInfo(reading.timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"{reading.option('timezone')} must name a zone, such as 'America/Chicago'; "
            f"got {reading.timezone!r}."
        ) from None


@cache
def _database() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def database_zone(text: str) -> ZoneInfo | None:
    """The zone of a name such as America/Chicago or Etc/GMT+5, which is five hours behind UTC."""
    text = text.strip().lower()
    is_short = text in ZONE_HOURS or not text or _OFFSET.fullmatch(text)
    return None if is_short or text not in _database() else ZoneInfo(_database()[text])


def own_hours(reading: Reading) -> dict[str, float]:
    """The abbreviations of the river's zone in winter and summer, with their hours."""
    if (zone := time_zone(reading)) is None:
        return {}
    seasons = [pd.Timestamp(2020, month, 15, tz=zone) for month in (1, 7)]
    own = {time.tzname().lower(): time.utcoffset().total_seconds() / 3600 for time in seasons}
    if zone.key.startswith("Australia"):
        own |= {name[1:]: hours for name, hours in own.items() if name.isalpha()}
    return own | {"lst": min(own.values())}


def means_own(text: str, reading: Reading) -> bool:
    """Whether words such as "local" or "Central Time" say no more than the river's zone does."""
    own = {short for name in own_hours(reading) for short in (name, name[:-2] + "t")}
    initials = "".join(word[0] for word in re.findall("[a-z]+", text.lower()))
    is_local = re.search(r"(?i)lo[ck]al|^\W*(?:lt|ldt|unknown|none|n/?a)?\W*$", text)
    return bool(is_local) or initials in own


def zone_hours(reading: Reading) -> dict[str, float]:
    """As `ZONE_HOURS`, but a name of the river's own zone means that: CST in China, and LST."""
    return ZONE_HOURS | own_hours(reading)


def _readings(whole: str, mark: str, part: str) -> set[float]:
    """The seconds that a number can be: as hours, as a clock, as minutes or as seconds."""
    number = float(whole)
    if mark:
        return {3600 * float(f"{whole}.{part}"), 3600 * number + 60 * int(part.ljust(2, "0"))}
    if len(whole) <= 2:
        return {3600.0 if number == 60 else 3600 * number}
    clock = {3600 * (number // 100) + 60 * (number % 100)} if number % 100 < 60 else set()
    return clock if whole[0] == "0" else clock | {number * (60 if len(whole) == 3 else 1)}


def zone_offset(text: str, names: dict[str, float]) -> float:
    """The seconds that a zone such as EST, -05:00, UTC+1 or 5.5 is ahead of UTC, or NaN."""
    text = with_minus(text).strip("() ").lower()
    if not (match := _OFFSET.fullmatch(text)):
        return 3600 * names.get(text, np.nan)
    sign, whole, mark, part = match.groups("")
    if mark == ":":
        fitting = {3600.0 * int(whole) + 60 * int(part)} if int(whole) <= 14 else set()
    else:
        fitting = _readings(whole, mark, part) & _IN_USE
    if len(fitting) > 1:  # -300 is three hours or five, and only the river's zone can tell.
        standard = 3600 * names.get("lst", np.nan)
        fitting &= {abs(standard), abs(standard + 3600)}
    return int(sign + "1") * fitting.pop() if len(fitting) == 1 else np.nan
