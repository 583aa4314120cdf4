"""The zone in which a table's times are written: only a column of zones or an exact name counts."""

import re

import numpy as np
import pandas as pd

from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import zones
from sm_envmodels.io.text.table import Table

_REGIONS = "africa|america|antarctica|asia|atlantic|australia|europe|indian|pacific|etc|us|canada"
_SPELLED = (
    rf"(?:{_REGIONS})(?:/[a-z](?:[\w+-]*\w)?){{1,2}}"
    r"|(?:utc|gmt) ?[+-] ?\d+(?:[:.]\d\d?|,\d\d?\b)?(?: ?(?:hours?|hrs?|h)\b)?"
)
_DENIED = re.compile(r"(?i)(?:not|non|no|nicht|rather than|instead of)(?: in)?[ _-]*$")
#: After a zone's name, these make it part of a sum, or an offset whose sign was lost.
_GOES_ON = re.compile(
    r"(?i)[ _.:]*(?:(?:minus|plus|less|offset|is)(?![a-z])|=|[+-] ?\d)"
    r"|[ ,(]*(?:in (?:the )?(?:winter|summer)|with (?:daylight|dst|summer))"
    r"|[_.]*0?[1-9]\d?(?!\d)| 0?[1-9]\d?(?::\d\d)?\W*$"
)
#: Other exact ways to write a zone, and their usual form.
_RESPELLED = (
    (r"(?:time.?zone|(?:utc|gmt).?offset(?: ?\(h\w*\))?)[ :=,;]*(?=[+-]\d)", "time zone UTC"),
    (r"\((?=[+-]\d\d:?\d\d\))", "(UTC"),
    (r"local standard time\W*$", "LST"),
    (r"(?<=\()(?:z|zulu|tu|ut)(?=\))|(?:coordinated )?universal time|greenwich mean time", "UTC"),
    (r"time (?:reference|basis|standard)(?= ?[:=,;])", "time zone"),
)
_RELATIVE = re.compile(r"(?i)(?:from|behind|ahead|after|before|minus|plus|to)(?: of)?[ _.]*$")
_STATES_ZONE = re.compile(r"(?i)time.?zone|time(?:s|.?stamps?)? (?:are|is|in)\b|zeitzone|fuseau")
#: A zone that is not that of a moment in the line itself, such as the time of an export.
_HINT = re.compile(r"(?:(?!\d:\d\d).)*(?<![A-Za-z])(?:UTC|GMT)\b")
_IN_WORDS = re.compile(r"(?i)(?:time.?zone ?[:=]|times are in) *([a-z ]+)")
#: What may stand between "Times are" and the zone.
_FILLER = re.compile(
    r"(?i)(?:\W|\b(?:is|are|in|all|the|of|for|data|times?|zone|used|given|reported|recorded|shown"
    r"|expressed|stated|local|fixed|set|to|as|offset|horaire|universal|coordinated|station|site"
    r"|(?:\w+ ){0,2}(?:standard|daylight|mean|summer|winter|european))\b)*+"
)
#: Other words may too, if they end by announcing the zone and set it against nothing.
_ANNOUNCING = re.compile(
    r"(?i)(?!.*(?:[;.] |\b(?:no|not|local|from|than|but|if|for|add|subtract|conver\w+|hours)\b))"
    r".*(?:\bin|[:=,(]) *"
)


def _respelled(text: str) -> str:
    text = zones.with_minus(text[:300])
    for pattern, usual in _RESPELLED:
        text = re.sub(pattern, usual, text, flags=re.IGNORECASE)
    return text


def _mentions(text: str, names: dict[str, float]) -> list[re.Match[str]]:
    """The zones that a text names, and does not deny. Some abbreviations are also words."""
    short = "|".join(sorted(filter(str.isalpha, set(names) - {"z", "wet", "west"})))
    start = r"(?:(?<![a-z])|(?<=time)|(?<=date)|(?-i:(?<=[a-z])(?=[A-Z]{3})))"
    pattern = rf"(?i){start}(?:{_SPELLED}|(?-i:(?![Ee]st\.))(?:{short}))(?![a-z])"
    return [m for m in re.finditer(pattern, text) if not _DENIED.search(text[: m.start()])]


def _exact(text: str, found: list[re.Match[str]], names: dict[str, float]) -> str:
    """The one zone that these mentions give, or "" if they do not give exactly one."""
    if any(_GOES_ON.match(text, match.end()) for match in found):
        return ""
    if len(named := {match[0] for match in found if "/" in match[0]}) == 1:
        return min(named) if zones.database_zone(min(named)) else ""
    offsets = np.array([zones.zone_offset(match[0], names) for match in found])
    return found[0][0] if (offsets == offsets[0]).all() else ""


def _warn_of(texts: list[str], found: list[re.Match[str]], reading: Reading) -> None:
    is_own = found and {match[0].lower() for match in found} <= set(zones.own_hours(reading))
    if (reading.times or reading.timezone) and not (is_own or "zone" in reading.layout.settings):
        reading.warn(
            f"{quoted(texts, 2)} in the {reading.kind} file names no one exact zone, so the times "
            "are taken as those of the river's own clocks. If they are not, write the zone as in "
            "'UTC-05:00', or give it as zone in a layout.",
            "zone_unknown",
        )


def _time_columns(table: Table) -> list[int]:
    roles = ("date", "start", "time", "hour")
    return list(dict.fromkeys(table.timing[role] for role in roles if role in table.timing))


def _has_clocks(table: Table) -> bool:
    cells = (cell for k in _time_columns(table) for cell in table.sample(k))
    is_apart = table.clocks or {"time", "hour"} & set(table.timing)
    return bool(is_apart) or any(re.search(r"[1-9]\d?:|:\d?[1-9]|\d{10}", cell) for cell in cells)


def _hints_at_zone(line: str, reading: Reading) -> bool:
    words = _IN_WORDS.search(line) if reading.timezone else None
    is_named = _HINT.match(line) and _mentions(line, zones.UTC)
    return bool(is_named or words and not zones.means_own(words[1], reading))


def _in_names(table: Table, reading: Reading) -> str:
    """The zone in a name such as "Time (EST)" or "Date Time, GMT-05:00"."""
    heads = [f"{table.names[k]} {table.units.get(k, '')}".strip() for k in _time_columns(table)]
    text, names = " / ".join(map(_respelled, heads)), zones.zone_hours(reading)
    if not (found := _mentions(text, names)):
        return ""
    is_relative = any(_RELATIVE.search(text[: match.start()]) for match in found)
    if zone := "" if is_relative else _exact(text, found, names):
        return zone
    if not reading.is_fixed or reading.date_column:
        _warn_of(heads, found, reading)
    return ""


def _in_heading(table: Table, is_needed: bool, reading: Reading) -> str:
    """The one zone that the text round a table gives for its times."""
    names, said, mentions = zones.zone_hours(reading), {}, []
    lines = list(map(_respelled, (*table.comments, *table.titles)))
    for line in lines:
        if not (phrase := _STATES_ZONE.search(line)) or not (found := _mentions(line, names)):
            continue
        first = found[0]
        between = line[min(phrase.end(), first.end()) : max(phrase.start(), first.start())]
        is_direct = _FILLER.fullmatch(between) or _ANNOUNCING.fullmatch(between)
        if is_direct or not first[0].islower():
            said[line] = _exact(line, found, names) if is_direct else ""
            mentions += found
    if len({zone.lower() for zone in said.values()}) == 1 and all(said.values()):
        return min(said.values())
    if not said and _has_clocks(table):
        said = {line: "" for line in lines if _hints_at_zone(line, reading)}
        mentions = [match for line in said for match in _mentions(line, names)]
    if said and is_needed:
        _warn_of(list(said), mentions, reading)
    return ""


def _check_sign(labels: list[str], reading: Reading) -> None:
    """Some programs count the hours west of UTC as positive."""
    own = {3600 * hours for hours in zones.own_hours(reading).values()}
    for label in labels[:20] if own else ():
        if -(offset := zones.zone_offset(label, {})) in own and offset not in own:
            reading.warn(
                f"The {reading.kind} file gives the zone {label!r}, which is on the other side of "
                f"UTC from {reading.timezone}. It is used as it stands: check its sign.",
                "zone_unknown",
            )
            return


def _of_the_table(table: Table, reading: Reading) -> str:
    """The one zone of all the times. It takes the place of a column of zones."""
    settings, has_column = reading.layout.settings, "zone" in table.timing
    named = _in_names(table, reading)
    heading = _in_heading(table, not (named or has_column), reading)
    # Beside "Time (EST)" a column of zones knows better, but not beside "DateTimeUTC".
    if has_column and not vocabulary.key(named).startswith(("utc", "gmt")):
        named = ""
    stated, zone = named or heading, named or heading * (not has_column)
    saved = settings.get("stated_zone", named if named == settings.get("zone") else "")
    if not reading.is_fixed or stated.lower() == saved.lower():
        zone = settings.get("zone", "" if reading.is_fixed else zone)
    elif not reading.date_column:  # Another column of times has its own zone.
        raise reading.differs(
            f"the name of its times or its heading gives the zone {stated or 'nothing'!r}, and the "
            f"layout's stated_zone is {saved or 'nothing'!r}. If the file is right, correct both "
            "'zone' and 'stated_zone'."
        )
    reading.found.settings |= {"zone": zone or None, "stated_zone": stated or None}
    return zone


def stated_zones(table: Table, reading: Reading) -> pd.Series | None:
    """Each row's zone as text, if the table states one."""
    if zone := _of_the_table(table, reading):
        table.timing = {role: k for role, k in table.timing.items() if "zone" not in role}
        _check_sign([zone], reading)
        codes = np.zeros(len(table.cells), np.int8)
        return pd.Series(pd.Categorical.from_codes(codes, [zone]), table.cells.index)
    if "zone" not in table.timing:
        return None
    if reading.timezone:
        _check_sign(table.labels(table.timing["zone"]), reading)
    return table.cells[table.timing["zone"]]
