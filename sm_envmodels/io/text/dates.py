"""Dates and times as files spell them."""

import datetime
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import listing
from sm_envmodels.base.records import MAX_YEARS
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.numbers import factorized
from sm_envmodels.io.text.zones import UTC, time_zone, with_minus, zone_hours, zone_offset

FIRST_YEAR = 1700
LAST_YEAR = FIRST_YEAR + MAX_YEARS
DAY = 86400

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal() - _EPOCH
#: Dates within this many days of the others are likely to be of the same record.
_NEAR = 1100
_RUN = 65_536
#: The days that spreadsheets and databases write for no date, and put a time of day on.
DAY_ZERO = re.compile(r" *(?:1899-12-3[01]|190[04]-01-01)")
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# English, German, French and Spanish, by their first letters.
_MONTH_NAMES = [
    "jan|jän|ene", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin", "jul|juil",
    "aug|ao[uû]|ago", "sep|set", "oct|okt", "nov", "dec|dez|déc|dic",
]  # fmt: skip
_MONTH = rf"(?P<m>(?:{'|'.join(_MONTH_NAMES)})[^\W\d]*)"
_GAP = r"(?: de |[-/., ]*)"
_NTH = r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_PLAIN_DAYS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})[-/. 年] ?(?P<m>\d\d?)[-/. 月] ?(?P<d>\d\d?)[日.]?",
        r"(?P<y>(?:1[7-9]|2[01]|99)\d\d)(?P<m>[01]\d)(?P<d>[0-3]\d)"
        r"(?:\.0|[t /_]?(?P<h>[0-2]\d)(?P<min>[0-5]\d)?(?:\d\d)?)?",
        rf"{_NTH}{_GAP}{_MONTH}{_GAP}{_YEAR}",
        rf"{_MONTH}{_GAP}{_NTH}[-/., ]+{_YEAR}",
        rf"(?P<y>\d{{4}}){_GAP}{_MONTH}{_GAP}{_NTH}",
    )
]
_THREE_NUMBERS = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)")
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")
_CLOCK = re.compile(
    r"[t ]*(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d)(?:[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?\(?(?P<zone>[a-z]{1,5})?"
    r" ?(?P<offset>[+-]\d\d?(?::?\d\d(?::00)?|\.\d\d?)?)?\)?"
)
_TIME_FIRST = re.compile(r"(?i)^ *(\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.? ?m\.?)?)[ ,_]+(\d.{4,}?) *$")
_ISO_FORMATS = {10: "%Y-%m-%d", 16: "%Y-%m-%d %H:%M", 19: "%Y-%m-%d %H:%M:%S"}


def _day_text(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower().strip().lstrip("'").rstrip("t,_+@ ")
    return _WEEKDAY.sub("", text)


def _day_first(stamp: str) -> str:
    return _TIME_FIRST.sub(r"\2 \1", stamp) if ":" in stamp[:3] else stamp


def _cut(stamp: str) -> int:
    """Where the time of day begins."""
    colon = stamp.find(":")
    return len(stamp) if colon < 2 else colon - 2


def is_date(cell: str, serial: bool = False) -> bool:
    """Whether a cell is spelled like a date. ``serial`` admits a spreadsheet's day numbers."""
    if not 5 <= len(cell) <= 60:
        return False
    cell = _day_first(cell)
    cut = _cut(cell)
    text = _day_text(cell[:cut])
    spelled = any(pattern.fullmatch(text) for pattern in (*_PLAIN_DAYS, _THREE_NUMBERS)) or (
        serial and _SERIAL.fullmatch(text)
    )
    return bool(spelled) and not np.isnan(_clock(cell[cut:])[0])


def starts_like_date(cell: str) -> bool:
    return bool(re.match(rf"\d|{_MONTH}[-/., ]*\d", _day_text(cell)))


def _day_number(year: str, month: int, day: str) -> float:
    """Days from 1970, or NaN if there is no such date."""
    full = int(year)
    if len(year) <= 2:
        now = datetime.date.today().year
        full = now - (now - full) % 100
    try:
        return datetime.date(full, month, int(day)).toordinal() - _EPOCH
    except ValueError:
        return np.nan


def _plain_day(text: str, reading: Reading) -> tuple[float, float]:
    """The day and the second of a spelling whose order is not in doubt."""
    for pattern in _PLAIN_DAYS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict("0")
            named = (k for k, name in enumerate(_MONTH_NAMES, 1) if re.match(name, parts["m"]))
            month = int(parts["m"]) if parts["m"].isdigit() else next(named)
            if len(parts["y"]) == 2:
                _note_short_years(reading)
            second = 3600 * int(parts.get("h", 0)) + 60 * int(parts.get("min", 0))
            return _day_number(parts["y"], month, parts["d"]), second
    if _SERIAL.fullmatch(text):
        reading.has_day_numbers = True
        reading.note(
            f"Dates in the {reading.kind} file are numbers, read as a spreadsheet's days "
            "(36526 is 2000-01-01)."
        )
        return divmod(round((float(text.replace(",", ".")) + _SERIAL_ZERO) * DAY), DAY)
    return np.nan, 0


def _note_short_years(reading: Reading) -> None:
    reading.note(f"Two-digit years in the {reading.kind} file were put in the last 100 years.")


def _in_order(matches: list[re.Match[str]], order: str) -> Array:
    y, m, d = ((1, 3, 4)[order.index(part)] for part in "ymd")
    return np.array([_day_number(match[y], int(match[m]), match[d]) for match in matches])


def _settled_order(matches: list[re.Match[str]], reading: Reading) -> str:
    """The one order in which all of three-number dates exist."""
    days = {order: _in_order(matches, order) for order in _ORDER_WORDS}
    exists = {order: ~np.isnan(values) for order, values in days.items()}
    # A date that exists in no order is a typing error, and is reported with its row.
    real = exists["dmy"] | exists["mdy"] | exists["ymd"]
    orders = [order for order in ("dmy", "mdy") if exists[order][real].all()]
    if len(orders) == 2 and (
        all(match[2] == "." for match in matches)
        or np.array_equal(days["dmy"], days["mdy"], equal_nan=True)
    ):
        orders = ["dmy"]
    # A short year is taken to come last, unless the record is more compact with it first.
    if exists["ymd"].all() and all(np.ptp(days["ymd"]) < np.ptp(days[order]) for order in orders):
        orders.append("ymd")
    if not orders:
        first, second = (matches[int(np.argmax(real & ~exists[o]))][0] for o in ("mdy", "dmy"))
        raise reading.error(
            f"the dates mix day first ({first!r}) and month first ({second!r}). Correct them, "
            f"or give {reading.option('date_order')} and skip the others."
        )
    if len(orders) > 1:
        example = matches[int(np.argmax(days[orders[0]] != days[orders[1]]))][0]
        words = " or ".join(_ORDER_WORDS[order] for order in orders)
        raise reading.choice(f"dates such as {example!r} can be {words}", orders, "date_order")
    return orders[0]


def _warn_of_swaps(texts: list[str], days: Array, typed: list[int], reading: Reading) -> None:
    """A spreadsheet set to the other order turns round the dates that it can, and no others."""
    stored = days[[k for k, text in enumerate(texts) if _PLAIN_DAYS[0].fullmatch(text)]]
    stored, left = (as_dates(own[~np.isnan(own)]) for own in (stored, days[typed]))
    if (stored.day != stored.month).sum() >= 2 <= len(
        left
    ) and stored.day.max() <= 12 < left.day.min():
        reading.warn(
            f"Dates after the 12th of a month are text in the {reading.kind} file, and the others "
            "are not. A spreadsheet may have swapped the day and the month of those: check them.",
            "dates_swapped",
        )


def _warn_of_order(matches: list[re.Match[str]], order: str, reading: Reading) -> None:
    """A layout's order fits any dates up to the 12th, but the wrong one bunches them."""
    other = "mdy" if order == "dmy" else "dmy"
    own, rival = (np.unique(_in_order(matches, each)) for each in (order, other))
    if order == "ymd" or len(own) < 6 or np.isnan(own).any() or np.isnan(rival).any():
        return
    is_one_run = np.ptp(own) < 12 and reading.kind == "samples"
    is_bunched = is_one_run or np.diff(own).max() > 3 * np.diff(rival).max()
    if is_bunched and as_dates(own).month.nunique() < as_dates(rival).month.nunique():
        reading.warn(
            f"Read {_ORDER_WORDS[order]}, as the layout says, the dates of the {reading.kind} file "
            f"are bunched in the first days of few months. If they are {_ORDER_WORDS[other]}, "
            f"give {other!r} as {reading.option('date_order')}.",
            "dates_swapped",
        )


def _unseparated(text: str, order: str) -> float:
    """The day that 60523 is, if it is 06/05/23 without its slashes."""
    parts = dict(zip(order, re.findall("..", text.zfill(6)), strict=True))
    return _day_number(parts["y"], int(parts["m"]), parts["d"])


def _settle_bare_numbers(
    texts: list[str], numbers: list[int], days: Array, reading: Reading
) -> None:
    """With no written date to go by, ask if the record is far more compact without separators."""
    for order in [reading.date_order] if reading.date_order else _ORDER_WORDS:
        rival = np.array([_unseparated(texts[k], order) for k in numbers])
        span = np.nan_to_num(np.ptp(days[numbers]), nan=np.inf)
        if len(numbers) > 2 and span > 10 * max(np.ptp(rival), _NEAR):
            if reading.date_order is None:
                shown = quoted((texts[k] for k in numbers), 3)
                problem = f"the dates ({shown}) seem to have lost their separators"
                raise reading.choice(problem, _ORDER_WORDS, "date_order")
            days[numbers] = rival
            reading.note(f"The dates have no separators, and were read {_ORDER_WORDS[order]}.")


def _settle_numbers(texts: list[str], days: Array, reading: Reading) -> None:
    """Numbers among written dates are a spreadsheet's days, or dates without their separators."""
    numbers = [k for k, text in enumerate(texts) if re.fullmatch(r"\d{5,6}", text)]
    written = np.delete(days, [k for k, text in enumerate(texts) if _SERIAL.fullmatch(text)])
    if not numbers:
        return
    if np.isnan(written).all():
        return _settle_bare_numbers(texts, numbers, days, reading)
    first, last = np.nanmin(written), np.nanmax(written)

    def distance(own: Array) -> float:
        return np.nan_to_num(np.maximum(first - own, own - last), nan=np.inf).clip(0).max()

    orders = [reading.date_order] if reading.date_order else list(_ORDER_WORDS)
    rivals = [np.array([_unseparated(texts[k], order) for k in numbers]) for order in orders]
    rival, serial = min(rivals, key=distance), distance(days[numbers])
    if serial == distance(rival) == np.inf:
        return  # Each is reported with its row.
    shown = quoted((texts[k] for k in numbers), 3)
    if reading.date_order is None and (serial > _NEAR or distance(rival) <= _NEAR):
        raise reading.choice(
            f"numbers ({shown}) stand among written dates. They can be a spreadsheet's days or "
            "dates without their separators, which the order of the dates settles",
            orders,
            "date_order",
        )
    if is_rival := distance(rival) < serial:
        days[numbers] = rival
    how = "dates without their separators" if is_rival else "a spreadsheet's days"
    reading.warn(
        f"Numbers among the written dates of the {reading.kind} file ({shown}) were read as {how}: "
        f"{listing(as_dates(days[numbers]), 3)}.",
        "day_numbers",
    )


def _days(texts: list[str], reading: Reading) -> Array:
    """The day and the second of each distinct text."""
    parsed = np.array([_plain_day(text, reading) for text in texts], float)
    matches = {
        k: match for k, text in enumerate(texts) if (match := _THREE_NUMBERS.fullmatch(text))
    }
    if matches:
        found = list(matches.values())
        if reading.is_fixed and not reading.date_order:
            raise reading.differs(
                f"dates such as {found[0][0]!r} need a date_order, and the layout gives none."
            )
        order = reading.date_order or _settled_order(found, reading)
        reading.orders.add(order)
        parsed[list(matches), 0] = _in_order(found, order)
        reading.note(f"Dates in the {reading.kind} file were read {_ORDER_WORDS[order]}.")
        if any(len(match[4]) <= 2 for match in found):
            _note_short_years(reading)
        _warn_of_swaps(texts, parsed[:, 0], list(matches), reading)
        if order == reading.layout.settings.get("date_order"):
            _warn_of_order(found, order, reading)
    _settle_numbers(texts, parsed[:, 0], reading)
    return parsed


def _clock(text: str, names: dict[str, float] = UTC) -> tuple[float, float]:
    """Seconds from midnight, and the seconds that the clock is ahead of UTC if that is stated."""
    text = with_minus(unicodedata.normalize("NFKC", text)).lower().strip()
    if not text:
        return 0, np.nan
    match = _CLOCK.fullmatch(text)
    if not match:
        return np.nan, np.nan
    hour = int(match["h"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    second = 3600 * hour + 60 * int(match["m"]) + int(match["s"] or 0)
    offset = 3600 * names.get(match["zone"], np.nan)
    if spelled := match["offset"]:
        # After a time, -300 is surely a clock.
        offset = zone_offset(re.sub(r"^([+-]\d\d?)(\d\d)$", r"\1:\2", spelled), names)
    return second if second <= DAY else np.nan, offset


def _clocks(texts: Array, reading: Reading) -> Array:
    """Where the times are not kept, a zone's name only says that the clock is the local one."""
    codes, distinct = pd.factorize(texts)
    names = zone_hours(reading) if reading.times else UTC
    return np.array([_clock(text, names) for text in distinct], float)[codes].T


def _from_times(times: pd.DatetimeIndex) -> Array:
    stamps = np.empty((3, len(times)))
    wall = times.tz_localize(None).to_numpy().view("int64")
    per_second = np.timedelta64(1, "s") // np.timedelta64(1, times.unit)
    seconds = wall // per_second
    stamps[0] = days = seconds // DAY
    stamps[1] = seconds - days * DAY
    stamps[2] = np.nan if times.tz is None else seconds - times.asi8 // per_second
    if times.hasnans:
        stamps[:, times.isna()] = np.nan
    return stamps


def _from_texts(cells: Array, reading: Reading) -> Array:
    stamps = np.full((3, len(cells)), np.nan)
    model = cells[len(cells) // 2]
    if len(model) in _ISO_FORMATS and re.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:]+)?", model):
        spelling = _ISO_FORMATS[len(model)].replace(" ", model[10:11])
        # pandas takes the words "now" and "today" for dates.
        digits = np.where(cells < "a", cells, "")
        stamps = _from_times(pd.to_datetime(digits, format=spelling, errors="coerce", cache=False))
    rest = np.flatnonzero(np.isnan(stamps[0]))
    if len(rest):
        # Some of those that were read show what company the rest keep.
        read = np.flatnonzero(~np.isnan(stamps[0]))
        ends = read[[stamps[0, read].argmin(), stamps[0, read].argmax()]] if len(read) else read
        rest = np.unique(np.r_[rest, ends, read[:: len(read) // 500 + 1]])
        # Days and times of day both repeat, so each distinct one is parsed once.
        texts = cells[rest].tolist()
        cuts = list(map(_cut, texts))
        if min(cuts) == 0 or ":" in model[:3]:
            texts = list(map(_day_first, texts))
            cuts = list(map(_cut, texts))
        days = np.array([text[:cut] for text, cut in zip(texts, cuts, strict=True)], object)
        times = np.array([text[cut:] for text, cut in zip(texts, cuts, strict=True)], object)
        codes, distinct = pd.factorize(days)
        stamps[:2, rest] = _days([_day_text(text) for text in distinct], reading)[codes].T
        seconds, stamps[2, rest] = _clocks(times, reading)
        stamps[1, rest] += seconds
    return stamps


def _unpacked(match: re.Match[str]) -> str:
    return ":".join(filter(None, match.groups()))


def _with_colon(time: str) -> str:
    """9:30 for the 930, 9.30 or 9h30 of a column of times."""
    time = re.sub(r"^1 days?,? 0?0:00:00$", "24:00", time.strip())
    time = re.sub(rf"^(?:{DAY_ZERO.pattern}|0 days)", "", time)
    time = re.sub(
        r"(?i)^(\d\d?) ?(?:h ?(\d\d)?|(?=[ap]\.? ?m))", lambda m: f"{m[1]}:{m[2] or '00'}", time
    )
    time = re.sub(r"^[Tt/_ ]?(\d\d)(\d\d)(\d\d)$|^[Tt/_ ](\d{4})$", _unpacked, time.strip())
    return re.sub(r"^(\d\d?)\.?(\d\d)$", r"\1:\2", time.zfill(4) if time.isdigit() else time)


def _from_hours(times: list[str]) -> list[str]:
    """Clocks for a column of whole or decimal hours, or of fractions of a day. Others stay."""
    filled = {time for time in times if time}
    if not filled or not all(re.fullmatch(r"\d\d?(?:[.,]\d+)?", time) for time in filled):
        return times
    hours = np.array([float(time.replace(",", ".")) for time in filled])
    if hours.max() <= 1 and max(map(len, filled)) > 4:
        hours *= 24
    elif hours.max() > 24 or 0 < (hours % 1).max() < 0.595:  # 0930 and 9.30 have minutes.
        return times
    minutes = dict(zip(filled, np.round(60 * hours).astype(int), strict=True))
    return [time and "{}:{:02}".format(*divmod(minutes[time], 60)) for time in times]


def parse_clocks(cells: Iterable[str], reading: Reading) -> Array:
    """Rows of the second of the day (NaN if unreadable) and the offset from UTC."""
    times = _from_hours([cell.strip() for cell in cells])
    if any(":" in time[:3] for time in times):  # Among times, a workbook's 24:00 is its day one.
        times = [re.sub(rf"^{DAY_ZERO.pattern}(?: 00:00:00)?$", "24:00", time) for time in times]
    clocks = _clocks(np.array(list(map(_with_colon, times)), object), reading)
    # 9:05-9:35 is a visit: no river has so many offsets, nor one of 35 minutes.
    behind = clocks[1][clocks[1] < 0]
    if len(behind) and (np.ptp(behind) > 7200 or (behind % 900).any()):
        clocks[1][-clocks[1] >= clocks[0]] = np.nan
    return clocks


def _spread(values: Array, which: Array, out: Array) -> None:
    """``values[which]`` in runs, since numpy first makes a wide copy of narrow indices."""
    for start in range(0, len(out), _RUN):
        values.take(which[start : start + _RUN], out=out[start : start + _RUN], mode="clip")


def parse_stamps(cells: pd.Series, reading: Reading, clocks: pd.Series | None = None) -> Array:
    """Rows of day (from 1970, NaN if unreadable), second of the day, and offset from UTC."""
    which = None
    if cells.dtype.kind == "M":
        stamps = _from_times(pd.DatetimeIndex(cells))
    elif cells.dtype == object:
        stamps = _from_texts(cells.to_numpy(), reading)
    else:
        which, distinct = factorized(cells)
        stamps = _from_texts(distinct, reading)
    is_timed = stamps[1] > 0 if which is None else (stamps[1] > 0)[which]
    is_apart = clocks is not None and 2 * np.count_nonzero(is_timed) < len(is_timed)
    if which is not None:
        parts, stamps = stamps, np.empty((3, len(which)))
        # The clocks' rows are filled once only, as they may be millions long.
        for row, values in zip(
            stamps[: 1 if is_apart and not is_timed.any() else 3], parts, strict=False
        ):
            _spread(values, which, row)
    if clocks is not None and is_apart:
        codes, distinct = factorized(clocks)
        own = stamps[1:, np.flatnonzero(is_timed)]
        for row, values in zip(stamps[1:], parse_clocks(distinct, reading), strict=True):
            _spread(values, codes, row)
        stamps[1:, np.flatnonzero(is_timed)] = own
        if (faulty := np.isnan(stamps[1])).any():
            # The time of a day's only reading does not matter.
            stamps[1, faulty & ~pd.Index(stamps[0]).duplicated(keep=False)] = 0
    stamps[0, np.isnan(stamps[1])] = np.nan
    return stamps


def outside_limits(days: Array) -> Array:
    first = datetime.date(FIRST_YEAR, 1, 1).toordinal() - _EPOCH
    return (days < first) | (days > datetime.date(LAST_YEAR, 12, 31).toordinal() - _EPOCH)


def on_local_clock(stamps: Array, reading: Reading, never_utc: bool = False) -> Array:
    """Day and second at the river. ``never_utc`` says that UTC cannot be its local time."""
    days, seconds, offsets = stamps
    zone, known = time_zone(reading), ~(np.isnan(offsets) | np.isnan(days))
    if never_utc and known.all() and not ((seconds - offsets) % DAY).any():
        # Libraries stamp a daily value with midnight in UTC, whatever zone it is then shown in.
        days += (seconds - offsets) // DAY
        seconds[:] = 0
    if not (known.any() and seconds.any()):
        if zone and not reading.times:
            reading.note(f"The {reading.kind} file has no times with a zone: its days are kept.")
    elif zone:
        utc = (days * DAY + seconds - offsets)[known].astype("int64").astype("datetime64[s]")
        local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None)
        days[known], seconds[known] = np.divmod(local.as_unit("s").asi8, DAY)
        offsets[known] = local.as_unit("s").asi8 - utc.view("int64")
        reading.note(f"Times in the {reading.kind} file were moved to {zone}.")
    elif not offsets[known].any():
        remedy = (
            f"Give the river's zone, such as 'America/Chicago', as {reading.option('timezone')}"
        )
        if never_utc:
            problem = "the times are in UTC, so their local days are unknown"
            raise reading.doubt(f"{problem}. {remedy}.", "timezone", ["UTC"])
        reading.warn(
            f"Days in the {reading.kind} file are those of UTC. {remedy} for local days.",
            "utc_days",
        )
    return stamps if reading.times and reading.kind != "samples" else stamps[:2]


def as_dates(days: Array) -> pd.DatetimeIndex:
    dates = np.asarray(days).astype("int64").astype("datetime64[D]").astype("datetime64[us]")
    return pd.DatetimeIndex(dates, name="date")
