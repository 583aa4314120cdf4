"""Which columns say when each row was measured."""

import re

import numpy as np

from sm_envmodels.io.layout import spans, vocabulary
from sm_envmodels.io.layout.rows import matching
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text import dates
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.table import Table

#: A date can also be spread over columns, in either of these ways.
PARTS = (("year", "month", "day"), ("year", "day of year"))
#: The roles that only samples have.
OF_SAMPLES = ("start", "end", "end time", "end zone", "duration", "weighting")
ROLES = ("date", *PARTS[0], "day of year", "time", "hour", "minute", "zone", *OF_SAMPLES)

_TIME_OF_DAY = re.compile(r"[\d-]{1,2}:[\d-]{2}(?::\d\d)?(?: ?[AaPp]\.? ?[Mm]\.?)?")


def _date_parts(table: Table) -> dict[str, int]:
    found = vocabulary.date_parts(table.keys) or vocabulary.year_and_day(table.keys)
    return dict(zip(PARTS[len(found) < 3], found, strict=False))


def _clock_columns(table: Table) -> list[int]:
    """The columns of the time of day, by name or else by content."""
    return matching(table, vocabulary.CLOCK) or [
        k
        for k in range(len(table.names))
        if (cells := table.sample(k)) and all(map(_TIME_OF_DAY.fullmatch, cells))
    ]


def is_day_number(name: str, cell: str) -> bool:
    """Whether a number is a spreadsheet's day from 1954 to 2050, under a name for a time."""
    is_named = vocabulary.names_dates(name) or spans.is_start(name) or spans.is_end(name)
    return bool(re.fullmatch(r"(?:[2-4]\d|5[0-4])\d{3}(?:[.,]\d+)?", cell)) and is_named


def _dated_columns(table: Table) -> list[int]:
    written, numbered, has_words = [], [], False
    for column, key in enumerate(table.keys):
        cells = table.sample(column)
        cells = cells[:: len(cells) // 10 + 1]
        if max(map(len, cells), default=0) < 5 or column in table.declared:  # No date is so short.
            continue
        serial = vocabulary.allows_serials(key)
        if 2 * sum(dates.is_date(cell, serial) for cell in cells) >= len(cells):
            written.append(column)
            has_words = has_words or any(map(dates.is_date, cells))
        elif all(is_day_number(table.names[column], cell) for cell in cells):
            numbered.append(column)
    # Beside written dates or their parts, such numbers are something else.
    return written if has_words or _date_parts(table) else sorted(written + numbered)


def _adds_times(table: Table, column: int, other: int) -> bool:
    """Whether another column has the same dates with their times of day."""
    days, stamps = table.sample(column), table.sample(other)
    days = [day.removesuffix(" 00:00:00") for day in days]
    return (
        len(days) == len(stamps)
        and not (vocabulary.LATER_DATE.search(table.keys[other]) or ":" in "".join(days))
        and (other in table.clocks or ":" in "".join(stamps))
        and all(map(str.startswith, stamps, days))
    )


def _starts(table: Table, found: list[int]) -> list[int]:
    starts = [k for k in found if re.search("start|begin", table.keys[k])]
    starts = [k for k in starts if not spans.is_storm(table.names[k])] or starts
    if not starts and any(spans.is_end(table.names[k]) for k in found):
        return [k for k in found if spans.is_start(table.names[k])]
    return starts


def _one_of(table: Table, best: list[int], named: list[int], reading: Reading) -> int:
    """The column that is plainly called the date, or the only one that differs from no other."""
    plain = [k for k in named or best if table.keys[k] in ("date", "sampledate")]
    is_same = all(table.column(k).equals(table.column(best[0])) for k in best[1:])
    if len(plain) != 1 and not is_same:
        choices = [table.names[k] for k in best]
        raise reading.choice("several columns hold dates", choices, "date_column")
    return (plain or best)[0]


def _asked_column(table: Table, name: str, reading: Reading) -> int:
    if (column := table.find(vocabulary.key(name))) is None:
        choices = [table.names[k] for k in _dated_columns(table)]
        raise reading.choice(f"there is no column {name!r}", choices, "date_column")
    return column


def _likely_column(table: Table, reading: Reading) -> int | None:
    """The column of dates, or None where they are spread over year, month and day."""
    found = _dated_columns(table)
    named = [k for k in found if vocabulary.names_dates(table.names[k])]
    sampled = [k for k in named if not vocabulary.LATER_DATE.search(table.keys[k])]
    if not sampled and _date_parts(table):
        return None
    if len(starts := _starts(table, found)) == 1 and starts[0] in (sampled or starts):
        sampled = starts
    # Where most dates are faulty, the name still shows which column to complain of.
    by_name = [k for k, name in enumerate(table.names) if vocabulary.names_dates(name)]
    best = next(filter(None, (sampled, named, found, by_name[:1], [0])))
    column = _one_of(table, best, named, reading)
    if reading.times and not _clock_columns(table):
        column = next((k for k in named if k != column and _adds_times(table, column, k)), column)
    if len(found) > 1:
        reading.note(f"Dates in the {reading.kind} file come from {table.names[column]!r}.")
    return column


def date_column(table: Table, column: int | None, reading: Reading) -> int | None:
    """That of the user, of the layout, of the format (``column``), or else the likeliest."""
    if reading.date_column is not None:
        return _asked_column(table, reading.date_column, reading)
    if table.is_fixed:
        roles = ("date",) if table.declared_as("year") else ("date", "start", "end")
        return next((k for role in roles for k in table.declared_as(role)), None)
    return _likely_column(table, reading) if column is None else column


def _hours(table: Table) -> dict[str, int]:
    hours, minutes = (matching(table, name) for name in (vocabulary.HOUR, vocabulary.MINUTE))
    cells = table.sample(hours[0]) if hours else [""]
    if not all(re.fullmatch(r"\d{1,4}", cell) for cell in cells):
        return {}
    if max(map(len, cells), default=0) > 2:  # Loggers write 1430, up to 2400.
        is_clock = all(int(cell) <= 2400 and int(cell) % 100 < 60 for cell in cells)
        return {"time": hours[0]} if is_clock else {}
    is_whole = minutes and all(re.fullmatch(r"[0-5]?\d", c) for c in table.sample(minutes[0]))
    return {"hour": hours[0]} | ({"minute": minutes[0]} if is_whole else {})


def _of_samples(table: Table, column: int | None) -> dict[str, int]:
    found = spans.moments(table, column, _dated_columns(table), _clock_columns(table))
    if (length := spans.duration(table)) and spans.is_duration(table, *length):
        found["duration"] = length[0]
        table.units = table.units | {length[0]: length[1]}
        if "end" not in found and "start" in found and spans.is_end(table.names[found["start"]]):
            found["end"] = found.pop("start")
    return found | dict(zip(["weighting"], spans.weighting_columns(table), strict=False))


def _clock_of_the_date(table: Table, date: int, clock: int, reading: Reading) -> int:
    """Of a clock in UTC and a local one, that which passes midnight where the date changes."""
    is_utc = [bool(re.search("utc|gmt", key)) for key in table.keys]
    local = [
        k
        for k, key in enumerate(table.keys)
        if not is_utc[k] and ("local" in key or vocabulary.CLOCK.fullmatch(key))
        if (cells := table.sample(k)) and all(map(_TIME_OF_DAY.fullmatch, cells))
    ]
    if is_utc[date] or not (is_utc[clock] and local):
        return clock
    pair = clock, local[0]
    days, *texts = (as_text(table.cells[k].iloc[:5000]).to_numpy() for k in (date, *pair))
    first, second = (dates.parse_clocks(own, reading)[0] for own in texts)
    apart = (first - second)[(texts[0] != "") & (texts[1] != "")]
    if not ((apart > 0).any() and (apart < 0).any() or (abs(apart) > dates.DAY / 2).any()):
        return clock
    steps = (np.diff(own)[days[1:] == days[:-1]] for own in (first, second))
    fitting = [k for k, s in zip(pair, steps, strict=True) if (s >= 0).all() or (s <= 0).all()]
    if len(fitting) == 1:
        return fitting[0]
    titles = [table.title(k) for k in pair]
    raise reading.doubt(
        f"{table.title(date)!r} can be the date of {titles[0]!r} or of {titles[1]!r}. Leave the "
        f"other out with {reading.option('roles')}, as in '{titles[0]}=ignore'.",
        "roles",
        ["ignore"],
        titles,
    )


def timing(table: Table, column: int | None, reading: Reading) -> dict[str, int]:
    """The columns by their `ROLES`, given that of the dates. That may also be the start or end."""
    dated = _date_parts(table) if column is None else {"date": column}
    if table.is_fixed:
        found = {role: k for k, role in table.declared.items() if role in ROLES}
        return found if column is None else found | dated
    if reading.kind == "samples":
        found = _of_samples(table, column)
    else:
        clock = next((k for k in _clock_columns(table) if k != column), None)
        pairs = ("time", clock), ("zone", spans.zone_columns(table)[0])
        found = {role: k for role, k in pairs if k is not None}
    if column is not None and "time" in found and (reading.times or reading.timezone):
        found["time"] = _clock_of_the_date(table, column, found["time"], reading)
    return dated | found | ({} if "time" in found else _hours(table))


def record(table: Table, reading: Reading) -> None:
    """Keep the roles for a layout. A column that is also the date has only its other role."""
    when = table.timing
    is_plain = when.get("start") == when.get("date") and "end" not in when
    for role in sorted(when, key=lambda role: (role == "date") != is_plain):
        table.record([when[role]], role, reading)
    if "duration" in when and table.heads:
        unit = table.units.get(when["duration"])
        reading.found.columns[table.heads[when["duration"]]].unit = unit or None


def time_columns(table: Table, reading: Reading) -> set[int]:
    """The columns that hold no values since they tell a time, whether it is used or not."""
    found = set(table.timing.values())
    if table.is_fixed:
        return found
    dated, clocks = _dated_columns(table), _clock_columns(table)
    found |= {k for k in spans.zone_columns(table) if k is not None}
    if reading.kind == "samples":
        found |= {*spans.moments(table, None, dated, clocks).values()}
        found |= {*(spans.duration(table) or ())[:1], *spans.weighting_columns(table)}
    return found - set(table.declared) | {*dated, *_date_parts(table).values(), *clocks}
