"""The columns that say when a sample began and ended, on which clock, and how it was taken."""

import re
from collections.abc import Iterable

from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.dates import DAY_ZERO, is_date
from sm_envmodels.io.text.table import Table

_END = re.compile(
    r"(sample|activity|date|time|probenahme)*"
    r"(end(ed|ing|e)?|stop(ped)?|finish(ed)?|until|retriev\w+|removed|slutt?|eind)"
    r"(date|dato|dt|time|tm|datum|zeit|tijd)*"
)
_START = re.compile(r"\w*(start|begin|anfang)\w*|deployed")
_WHEN = "(?:sampled?|sampling|collection|collected|date|time|datum|zeit|heure|fecha|hora|de|dt)*"
#: Short words count only in a name that says nothing else, unlike "Date to freezer".
_BARE_END = re.compile(f"{_WHEN}(to|off|bis|fin|thru|through){_WHEN}|fechafinal")
_PLAIN_END = re.compile(f"(activity|{_WHEN})(ende?|stop|finish|slutt?|eind){_WHEN}(tm|dato|tijd)?")
_BARE_START = re.compile(f"{_WHEN}(from|on|von|debut|inicio){_WHEN}")
_BARE_CLOCK = re.compile(f"{_WHEN}time{_WHEN}")
#: Other things that start and end.
_OTHER = re.compile(
    r"\w*(analy|prep|incubat|extract|receiv|modif|updat|chang)\w*|lab\w*|project|permit|record"
    r"|site|station|valid\w*|rain\w*|report\w*|tide|sunrise|sunset|duration"
)
_PLANNED = re.compile(r"next\w*|due|schedul\w+|planned|nachste\w*|prochaine?")
#: A storm's start and end are the sample's only if it has no date of its own.
_STORM = re.compile("storm|event|runoff")
_ZONE = re.compile(
    r".*(timezone|timedatum).*|tz(cd|code)?|(utc|gmt|tz)offset(h|hours|min|minutes)?"
)
_EXACT_ZONE = re.compile(r"(?:UTC|GMT)(?:[+-][\d:]+)?|[+-][01]\d:(?:00|30|45)")
_DURATION = re.compile(
    r"(sample|sampling|composite|collection|integration|bottle)+"
    r"(duration|period|length|span|(?=hours|days))(in)?(?P<a>[a-z]*)"
    r"|(duration|dauer|duree|duracion)(in)?(?P<b>[a-z]*)"
)
SECONDS = {
    **dict.fromkeys(["d", "day", "days", "tage", "j", "jours", "dias"], 86400),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "std", "stunden", "heures", "horas"], 3600),
    **dict.fromkeys(["min", "mins", "minute", "minutes", "minuten"], 60),
    **dict.fromkeys(["week", "weeks", "wk"], 7 * 86400),
}
_SPELLED_DURATION = re.compile(rf"(?i)[\d.,]+ ?(?:{'|'.join(SECONDS)})|\d+(?::\d\d){{1,2}}")
_WEIGHTING = re.compile(r"(composite|sample)?(weighting|weighted(by)?|pacing|proportional(to)?)")
_HOW = re.compile(r"\w*type\w*|\w*method\w*|composite|class|kind|sampler|probenart|probenahme\w*")


def _is_other(name: str) -> bool:
    return vocabulary.has_word(name, _OTHER)


def is_storm(name: str) -> bool:
    return vocabulary.has_word(name, _STORM)


def is_planned(name: str) -> bool:
    return vocabulary.has_word(name, _PLANNED)


def is_end(name: str) -> bool:
    is_named = vocabulary.has_word(name, _END) and not _is_other(name)
    return is_named or bool(_BARE_END.fullmatch(vocabulary.key(name)))


def is_start(name: str) -> bool:
    is_named = vocabulary.has_word(name, _START) and not _is_other(name)
    return is_named or bool(_BARE_START.fullmatch(vocabulary.key(name)))


def zone_columns(table: Table, of_storm: bool = False) -> tuple[int | None, int | None]:
    """The columns of the start's zone and of the end's."""
    named = [k for k, key in enumerate(table.keys) if _ZONE.fullmatch(key)] or [
        k for k in range(len(table.keys)) if all(map(_EXACT_ZONE.fullmatch, table.sample(k)))
    ]
    found = _of_the_sample(table, named, of_storm)
    first, last = ([k for k in found if is_end(table.names[k]) == own] for own in (False, True))
    return next(iter(first), None), next(iter(last), None)


def _of_the_sample(table: Table, columns: Iterable[int], of_storm: bool) -> list[int]:
    names = table.names
    return [
        k
        for k in columns
        if not _is_other(names[k]) and is_storm(names[k]) <= of_storm and table.sample(k)
    ]


def _ends_bottles(table: Table, start: int, other: int) -> bool:
    """Whether a column of any name holds the ends, since the next sample starts at each."""
    names = table.names
    if other == start or _is_other(names[other]) or start in table.clocks:
        return False
    if table.keys[start].startswith("deployed") and table.keys[other].startswith("collected"):
        return True
    pairs = table.cells[[start, other]].iloc[:5000].drop_duplicates()
    starts, ends = (as_text(pairs[k]).to_numpy() for k in (start, other))
    is_timed = all(":" in end and not end.endswith("00:00:00") for end in table.sample(other)[:5])
    is_chained = (ends[:-1] == starts[1:]) & (ends[:-1] != starts[:-1])
    return (is_timed or is_start(names[start])) and 2 * is_chained.sum() > len(is_chained)


def _start_and_end(table: Table, column: int | None, dated: list[int]) -> list[int | None]:
    names = table.names
    starts = [k for k in (column, *dated) if k is not None and is_start(names[k])]
    start = next(iter(starts), column)
    ends = [k for k in dated if is_end(names[k]) and k != start]
    if not ends and start is not None:
        ends = [k for k in dated if _ends_bottles(table, start, k)]
    return [start, next(iter(ends), None)]


def _named_clocks(table: Table, timed: list[int]) -> list[int]:
    return [
        k
        for k, (name, key) in enumerate(zip(table.names, table.keys, strict=True))
        if re.search("time|tm$|zeit$|heure", key) and not _ZONE.fullmatch(key)
        if is_start(name) or is_end(name) or _BARE_CLOCK.fullmatch(key)
        if k in timed or not any(map(is_date, table.sample(k)[:3]))
    ]


def moments(
    table: Table, column: int | None, dated: list[int], clocks: list[int]
) -> dict[str, int]:
    """The columns of the start and the end, by their roles.

    ``column`` dates the samples; the others hold dates and clocks.
    """
    names, of_storm = table.names, column is not None and is_storm(table.names[column])
    # Databases put a time of day on their day zero.
    timed = [k for k in dated if all(map(DAY_ZERO.match, table.sample(k))) and k != column]
    dated = [k for k in dated if k not in timed and is_storm(names[k]) == of_storm]
    named = dict.fromkeys([*_named_clocks(table, timed), *clocks])
    clocks = _of_the_sample(table, (k for k in named if k not in dated), of_storm)
    start, end = _start_and_end(table, column, dated)
    first, last = ([k for k in clocks if is_end(names[k]) == wanted] for wanted in (False, True))
    if end is None and start is not None and is_end(names[start]) and not first:
        first, last = last, []
    times = (next(iter(own), None) for own in (first, last))
    found = start, end, *times, *zone_columns(table, of_storm)
    roles = "start", "end", "time", "end time", "zone", "end zone"
    return {role: k for role, k in zip(roles, found, strict=True) if k is not None}


def duration(table: Table) -> tuple[int, str] | None:
    """The column of the samples' durations, and the unit that its name or heading gives."""
    for column, key in enumerate(table.keys):
        if (match := _DURATION.fullmatch(key)) and table.sample(column):
            unit = match["a"] or match["b"] or vocabulary.key(table.units.get(column, ""))
            if unit in SECONDS or not unit and all(c[0].isdigit() for c in table.sample(column)):
                return column, unit
    return None


def is_duration(table: Table, column: int, unit: str) -> bool:
    """Bare numbers under a loose word, as under "Sampling period", may count the rounds."""
    is_plain = unit or re.search("dura|dauer|duree", table.keys[column])
    return bool(is_plain) or any(map(_SPELLED_DURATION.fullmatch, table.sample(column)))


def is_loose(table: Table, start: int | None, other: int) -> bool:
    """Whether an end or a duration may be another thing's, as in "Week ending" or "Duration"."""
    is_paired = start is not None and is_start(table.names[start])
    key = table.keys[other]
    is_plain = _PLAIN_END.fullmatch(key) or re.search(".(dura|dauer)|composite|integration", key)
    return not (is_plain or is_paired)


def weighting_columns(table: Table) -> list[int]:
    return [k for k, key in enumerate(table.keys) if _WEIGHTING.fullmatch(key)]


def method_columns(table: Table) -> list[int]:
    """The columns that may say whether a sample is a composite, and of which kind."""
    if table.is_fixed:
        return table.declared_as("method", "sample type")
    return [
        k
        for k, name in enumerate(table.names)
        if vocabulary.has_word(name, _HOW) or vocabulary.SAMPLE_TYPE.fullmatch(table.keys[k])
        if not _is_other(name)
    ]
