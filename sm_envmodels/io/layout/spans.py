"""The columns that say when a sample began and ended, on which clock, and how it was taken."""

import re
from typing import NamedTuple

from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.text.table import Table

_END = re.compile(
    r"(sample|activity|date|time)*(end(ed|ing|e)?|stop(ped)?|finish(ed)?|until|to|bis|fin|off"
    r"|retriev\w+|removed)(date|dt|time|tm|datum|zeit)*"
)
_START = re.compile(r"\w*(start|begin|anfang)\w*|(date)?from|von|debut|inicio|deployed")
#: Other things that start and end.
_OTHER = re.compile(
    r"\w*(analy|prep|incubat|extract|receiv|modif|updat|chang)\w*|lab\w*|project|permit|record"
    r"|site|station|valid\w*|rain\w*|storm|report\w*"
)
_ZONE = re.compile(r".*(timezone|timedatum).*|tz(cd|code)?|(utc|gmt)offset")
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
_WEIGHTING = re.compile(r"(composite|sample)?(weighting|weighted(by)?|pacing|proportional(to)?)")
_HOW = re.compile(r"\w*type\w*|\w*method\w*|composite|class|kind|sampler|probenart|probenahme\w*")


class Moment(NamedTuple):
    """The columns of a date, its time of day and its zone."""

    date: int | None
    clock: int | None
    zone: int | None


def _is_other(name: str) -> bool:
    return vocabulary.has_word(name, _OTHER)


def is_end(name: str) -> bool:
    return vocabulary.has_word(name, _END) and not _is_other(name)


def is_start(name: str) -> bool:
    return vocabulary.has_word(name, _START) and not _is_other(name)


def zone_columns(table: Table) -> list[int]:
    return [k for k, key in enumerate(table.keys) if _ZONE.fullmatch(key)]


def moments(
    table: Table, column: int | None, dated: list[int], clocks: list[int]
) -> tuple[Moment, Moment]:
    """The start and the end. ``column`` dates the samples; the others hold dates and clocks."""
    names = table.names
    named = [
        k
        for k, name in enumerate(names)
        if (is_start(name) or is_end(name)) and re.search("time$|tm$|zeit$|heure", table.keys[k])
        if k not in dated and table.sample(k)
    ]
    clocks = [k for k in dict.fromkeys([*named, *clocks]) if k not in dated]
    clocks, zones = (
        [k for k in own if not _is_other(names[k])] for own in (clocks, zone_columns(table))
    )
    start = next((k for k in dated if is_start(names[k])), column)
    if column is not None and is_start(names[column]):
        start = column
    end = next((k for k in dated if is_end(names[k]) and k != start), None)
    first, last = ([k for k in clocks if is_end(names[k]) == wanted] for wanted in (False, True))
    if end is None and start is not None and is_end(names[start]):
        first, last = first or last, last if first else []
    zone = next((k for k in zones if not is_end(names[k])), None)
    return (
        Moment(start, next(iter(first), None), zone),
        Moment(end, next(iter(last), None), next((k for k in zones if is_end(names[k])), zone)),
    )


def duration(table: Table) -> tuple[int, str] | None:
    """The column of the samples' durations, and the unit that its name or heading gives."""
    for column, key in enumerate(table.keys):
        if (match := _DURATION.fullmatch(key)) and table.sample(column):
            unit = match["a"] or match["b"] or vocabulary.key(table.units.get(column, ""))
            if unit in SECONDS or not unit and all(c[0].isdigit() for c in table.sample(column)):
                return column, unit
    return None


def weighting_columns(table: Table) -> list[int]:
    return [k for k, key in enumerate(table.keys) if _WEIGHTING.fullmatch(key)]


def method_columns(table: Table) -> list[int]:
    """The columns that may say whether a sample is a composite, and of which kind."""
    return [
        k
        for k, name in enumerate(table.names)
        if vocabulary.has_word(name, _HOW) and not _is_other(name) and table.sample(k)
    ]
