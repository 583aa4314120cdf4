"""A layout file, checked. A person may have edited it, so every fault is named."""

import difflib
import tomllib
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any

from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.io.formats import FORMATS
from sm_envmodels.io.layout import columns, declared, timing
from sm_envmodels.io.layout.spans import SECONDS
from sm_envmodels.io.options import (
    DATE_ORDERS,
    DECIMAL_MARKS,
    MEANINGS,
    OPEN,
    SEPARATORS,
    WEIGHTINGS,
    Entry,
    Layout,
    Reading,
    local_path,
    quoted,
    row_ranges,
)
from sm_envmodels.io.text import zones

#: Every release must read the files of each earlier version.
VERSION = 1
#: The settings that are also options of the readers, with their choices or their type.
_SHARED: dict[str, Any] = {
    "sheet": str,
    "encoding": str,
    "skip_rows": str,
    "decimal": DECIMAL_MARKS,
    "date_order": DATE_ORDERS,
    "timezone": str,
    "site": str,
}
OPTIONS = {
    "samples": _SHARED | {"medium": str, "weighting": WEIGHTINGS, "constituents": list},
    "flow": _SHARED | {"column": str},
}
_OWN = {
    "format": [each.name for each in FORMATS],
    "separator": list(SEPARATORS.values()),
    "header_row": int,
    "zone": str,
    "stated_zone": str,
    "doubt": str,
}
_TABLES = ("columns", "quantities", "flags")
_TYPES = {str: "text in quotation marks", int: "a whole number", list: 'a list such as ["TP"]'}
_FIELDS = {"role": str, "unit": str, "stated": list, "of": list}
#: The roles that only one column can have, and those that go with values.
_SINGLE = (*timing.ROLES, "constituent", "site", "medium")
_COMPANIONS = set(columns.DECLARED) - {"value", "empty", "limit unit"}
_OF_SAMPLES = (*timing.OF_SAMPLES, "medium", "sample type", "method", "lower bound")


def _check_names(given: Collection[str], known: Collection[str], where: str) -> None:
    for name in (name for name in given if name not in known):
        near = difflib.get_close_matches(name, known, 1)
        advice = f"Is it {near[0]!r}?" if near else f"It can have {', '.join(known)}."
        raise InputError(f"{where} has {name!r}, which is not known. {advice}")


def _is_right(value: Any, rule: Any) -> bool:
    if rule is list:
        return isinstance(value, list) and {type(each) for each in value} == {str}
    if rule is int:
        return type(value) is int and value >= 0
    return isinstance(value, str) and (
        value == OPEN or (value != "" if rule is str else value in rule)
    )


def _checked(value: Any, rule: Any, what: str) -> Any:
    """``rule`` is a type or some choices. One text stands for a list of one."""
    value = [value] if rule is list and isinstance(value, str) else value
    if not _is_right(value, rule):
        must = _TYPES[rule] if isinstance(rule, type) else f"one of {quoted(rule, 99)}"
        raise InputError(f"{what} must be {must}; got {value!r}.")
    return value


def _table(section: dict[str, Any], name: str, where: str) -> dict[str, Any]:
    if not isinstance(table := section.get(name, {}), dict):
        raise InputError(f"{name} must be a table, under the line [{where}].")
    return table


def _entry(name: str, given: Any, roles: Collection[str]) -> Entry:
    fields = {"role": given} if isinstance(given, str) else given
    if not (isinstance(fields, dict) and "role" in fields):
        raise InputError(f'{name!r} needs a role, as in {{ role = "value", unit = "mg/L" }}.')
    _check_names(fields, _FIELDS, f"the line of {name!r}")
    rules = _FIELDS | {"role": roles}
    return Entry(**{k: _checked(v, rules[k], f"the {k} of {name!r}") for k, v in fields.items()})


def _check_entry(name: str, entry: Entry, listed: dict[str, Entry], is_long: bool) -> None:
    if entry.role == OPEN:
        raise InputError(f"the role of {name!r} is still open. Replace its {OPEN!r}.")
    for owner in entry.of if entry.role in _COMPANIONS else ():
        if owner not in listed or listed[owner].role not in (
            "value",
            "ignore",
            "label",
            "empty",
            "lower bound",
        ):
            raise InputError(f"{name!r} is of {owner!r}, which is not a column of values here.")
    if entry.unit and entry.role in _COMPANIONS - {"lower bound"}:
        raise InputError(f"{name!r} cannot have a unit, since its role is {entry.role!r}.")
    if entry.role == "lower bound" and len(entry.of) != 1:
        raise InputError(f'the lower bound {name!r} needs its upper bound, as in of = "ConcHigh".')
    if entry.role == "duration" and entry.unit and entry.unit not in SECONDS:
        raise InputError(f"the unit of {name!r} must be 'min', 'h', 'd' or 'weeks'.")
    if entry.role == "value" and is_long and entry.unit:
        raise InputError(
            f"{name!r} holds the results of a long table, so each quantity has its own unit. Give "
            "it in the table of quantities."
        )


def _check_columns(layout: Layout) -> None:
    counts = Counter(entry.role for entry in layout.columns.values())
    for name, entry in layout.columns.items():
        _check_entry(name, entry, layout.columns, layout.is_long)
    parts = {role for own in timing.PARTS for role in own} & set(counts)
    twice = [role for role in _SINGLE if counts[role] > 1]
    problems = (
        (twice, f"only one column can have the role {quoted(twice)}"),
        (
            parts and ("date" in counts or parts not in map(set, timing.PARTS)),
            "the dates need either the role 'date', or 'year', 'month' and 'day', or 'year' and "
            "'day of year'",
        ),
        (not (parts or {"date", "start", "end"} & set(counts)), "no column has the role 'date'"),
        (not counts["value"], "no column has the role 'value'"),
        (
            layout.is_long and counts["value"] > 1,
            "beside a column with the role 'constituent', only one can have the role 'value'",
        ),
        (
            layout.quantities and not layout.is_long,
            "it lists quantities, but no column has the role 'constituent'",
        ),
        ("minute" in counts and "hour" not in counts, "the role 'minute' needs the role 'hour'"),
    )
    if problem := next((text for holds, text in problems if holds), None):
        raise InputError(f"{problem}.")


def _check_settings(layout: Layout, kind: str, given: Collection[str]) -> None:
    settings = layout.settings
    if "doubt" in settings:
        raise InputError(f"a doubt is open. Settle it, and remove its line: {settings['doubt']}")
    opened = [k for k, v in settings.items() if v in (OPEN, [OPEN]) and k not in given]
    opened += [f"the flag {code!r}" for code, meaning in layout.flags.items() if meaning == OPEN]
    if opened:
        raise InputError(f"{listing(opened)} is still open. Replace its {OPEN!r}.")
    options = {k: settings[k] for k in ("timezone", "encoding") if k in settings and k not in given}
    reading = Reading(kind, "", **options)
    zone = settings.get("zone", "UTC")
    if not (
        abs(zones.zone_offset(zone, zones.zone_hours(reading))) >= 0 or zones.database_zone(zone)
    ):
        raise InputError(
            f"zone must be such as 'UTC', 'UTC-05:00' or 'America/Chicago'; got {zone!r}."
        )
    row_ranges(None if "skip_rows" in given else settings.get("skip_rows"))
    if layout.columns:
        name = settings.setdefault("format", "table")
        if not next(each for each in FORMATS if each.name == name).has_columns:
            raise InputError(f"the columns of the format {name!r} are fixed, and cannot be listed.")


def _section(section: dict[str, Any], kind: str, given: Collection[str]) -> Layout:
    rules = _OWN | OPTIONS[kind]
    _check_names(section, [*rules, *_TABLES], "it")
    listed, quantities, flags = (_table(section, name, f"{kind}.{name}") for name in _TABLES)
    roles = [role for role in declared.ROLES if kind == "samples" or role not in _OF_SAMPLES]
    layout = Layout(
        {key: _checked(section[key], rule, key) for key, rule in rules.items() if key in section},
        {name: _entry(name, entry, roles) for name, entry in listed.items()},
        {name: _entry(name, entry, ("value", "ignore")) for name, entry in quantities.items()},
        {code: _checked(word, MEANINGS, f"the flag {code!r}") for code, word in flags.items()},
    )
    _check_settings(layout, kind, given)
    for name, entry in layout.quantities.items():
        _check_entry(name, entry, {}, False)
    if layout.columns:
        _check_columns(layout)
    return layout


def _document(name: str) -> dict[str, Any]:
    if Path(name).is_dir():
        raise InputError("it is a folder. Give the layout's file.")
    data = Path(name).read_bytes()
    try:
        # Editors on Windows put a mark at the start, or save in UTF-16.
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        document = tomllib.loads(text)
    except UnicodeError:
        raise InputError("it is not text in UTF-8. Save it with that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"it is not valid TOML: {error}.") from None
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise InputError(f"its version is {version}, which needs a later release of sm-envmodels.")
    if version != VERSION or type(version) is not int:
        raise InputError(f"it must start with the line version = {VERSION}.")
    _check_names(document, ["version", *OPTIONS], "it")
    return document


def load_layout(path: Any, kind: str, given: Collection[str] = ()) -> Layout:
    """The part for the samples or the flow. ``given`` names the options that overrule it."""
    if not isinstance(path, str | Path) and not hasattr(path, "__fspath__"):
        raise InputError(f"layout must be the path of a layout file; got {type(path).__name__}.")
    name = where = local_path(path)
    try:
        document = _document(name)
        if kind not in document:
            raise InputError(
                f"it has no part [{kind}]. Save one for both files with "
                "'sm-envmodels check SAMPLES FLOW --save-layout FILE'."
            )
        where = f"{name}, part [{kind}]"
        layout = _section(_table(document, kind, kind), kind, given)
    except InputError as error:
        raise InputError(f"The layout {where}: {error}") from None
    layout.path = Path(name).name
    return layout
