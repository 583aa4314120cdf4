"""Layouts in words: as a file that a person can edit, and as a sentence for a report."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from sm_envmodels.base.errors import listing, one_line
from sm_envmodels.base.unit_names import split_name
from sm_envmodels.io.options import MEANINGS, OPEN, Entry, Layout, Reading, quoted
from sm_envmodels.io.saved.load import OPTIONS, VERSION

_PREAMBLE = f"""\
# How sm-envmodels reads these files. Check it, edit what is wrong, and give it as --layout.
# Replace every "{OPEN}" before you use it. The manual's page on layouts explains each line.
version = {VERSION}
"""
#: The settings in their order, with what a person needs to know of them.
_SETTINGS = {
    "format": "",
    "sheet": "",
    "encoding": "",
    "separator": "",
    "header_row": "0 if there is none",
    "skip_rows": "these rows are left out of every file that is read with this layout",
    "decimal": "",
    "date_order": "dmy (day first), mdy or ymd",
    "zone": "the zone in which the times are written",
    "stated_zone": "what the name of the times, or else the file's heading, says",
    "timezone": "the river's zone",
    "site": "",
    "medium": "",
    "weighting": "of composites: flow or time",
    "constituents": '"TKN+NOx" adds two, and "new|old" joins two',
    "column": '"new|old" joins two',
    "doubt": "",
}
_ABOUT = {
    "columns": "Common roles are date, time, site, value, flag, limit, unit and ignore. A label is "
    "not read, but is watched for blanks and for mixed sites.",
    "quantities": "The role is value or ignore.",
    "flags": f"The meanings are {', '.join(MEANINGS)}.",
}
_STATED = " The values are read in their unit, and stated is what the file says of it."


def _toml(value: Any) -> str:
    """JSON spells text, whole numbers and their lists as TOML does, but for one character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(one_line(text), 100, initial_indent="# ", subsequent_indent="#   ")


def _line(key: str, value: str, remark: str = "") -> str:
    return f"{key} = {value}" + f"  # {remark}" * bool(remark)


def _entry(name: str, entry: Entry, is_long: bool) -> str:
    fields = {"role": entry.role, "unit": entry.unit, "stated": entry.stated}
    fields["of"] = [] if is_long else entry.of
    lists = {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in fields.items() if v}
    spelled = ", ".join(f"{key} = {_toml(value)}" for key, value in lists.items())
    remark = "CHECK: the file states no unit" * (entry.origin == "assumed")
    remark = "the file states no known unit" if entry.unit == OPEN else remark
    return _line(_toml(name), f"{{ {spelled} }}", remark)


def _tables(layout: Layout) -> dict[str, dict[str, str]]:
    is_long = layout.is_long
    flags = {
        code: _line(_toml(code), _toml("used"), "CHECK: this flag is not known")
        if meaning == "unknown"
        else _line(_toml(code), _toml(meaning))
        for code, meaning in layout.flags.items()
        # The readers' own table has the rest: a sentence that changes nothing, or a dry bed.
        if meaning in ("unknown", OPEN, *MEANINGS) and not (meaning == "used" and len(code) > 30)
    }
    return {
        "columns": {name: _entry(name, e, is_long) for name, e in layout.columns.items()},
        "quantities": {name: _entry(name, e, is_long) for name, e in layout.quantities.items()},
        "flags": flags,
    }


def _section(kind: str, layout: Layout) -> Iterator[str]:
    def doubt(table: str, key: str) -> list[str]:
        text = layout.doubts.get((table, key))
        return _comment(f"DOUBT: {text}") if text else []

    yield from ("", f"[{kind}]")
    for (table, _), text in layout.doubts.items():
        yield from _comment(f"CHECK: {text}") if table == "warnings" else ()
    for key, remark in _SETTINGS.items():
        if (value := layout.settings.get(key)) is not None:
            yield from (*doubt("settings", key), _line(key, _toml(value), remark))
        elif key == "timezone":
            yield "# " + _line(key, '"America/Chicago"', f"{remark}, if the times are in another")
    for table, lines in _tables(layout).items():
        if lines:
            has_stated = any(" stated = " in line for line in lines.values())
            yield from ("", f"[{kind}.{table}]", *_comment(_ABOUT[table] + _STATED * has_stated))
        for key, line in lines.items():
            yield from (*doubt(table, key), line)


def layout_text(layouts: Mapping[str, Layout]) -> str:
    """The file for the layouts of the samples and the flow."""
    return _PREAMBLE + "".join(f"{x}\n" for pair in layouts.items() for x in _section(*pair))


def _are_its_values(wanted: list[str], layout: Layout) -> bool:
    """Whether the roles of a wide table's columns already say what was asked for."""
    values = [name for name, entry in layout.columns.items() if entry.role == "value"]
    if layout.quantities or len(values) != len(wanted):
        return False
    return all(a in (name, split_name(name)[0]) for a, name in zip(wanted, values, strict=True))


def completed(reading: Reading) -> Layout:
    """The layout of a reading, with its options and what its dates and numbers showed."""
    found = reading.found
    given = {name: getattr(reading, name, None) for name in OPTIONS[reading.kind]}
    given["skip_rows"] = ",".join(
        str(first) if first == last else f"{first}-{last:.0f}".removesuffix("inf")
        for first, last in reading.skip_rows
    )
    for name, seen in (("date_order", reading.orders), ("decimal", reading.marks)):
        given[name] = given[name] or (min(seen) if len(seen) == 1 else None)
    if (wanted := reading.wanted) and not _are_its_values(wanted, found):
        given |= {"constituents": wanted} if reading.kind == "samples" else {"column": wanted[0]}
    found.settings |= {name: value for name, value in given.items() if value}
    return found


def _column(name: str, entry: Entry) -> str:
    if entry.role == "value" and (unit := entry.unit or " or ".join(entry.stated)):
        return f"{name!r} in {unit}" + " (assumed)" * (entry.origin == "assumed")
    owners = f" of {quoted(entry.of, 2)}" * bool(entry.of)
    return f"{name!r} ({entry.role}{owners})"


def summary(reading: Reading) -> str:
    """How a file was read, in a few sentences."""
    layout = completed(reading)
    entries = [*layout.columns.items(), *layout.quantities.items()]
    unread = [name for name, e in entries if e.role in ("ignore", "label", "empty")]
    read = [(name, e) for name, e in entries if e.role not in ("ignore", "label", "empty")]
    shown = ("sheet", "header_row", "skip_rows", "date_order", "zone", "timezone", "site")
    settings = [f"{k.replace('_', ' ')} {v}" for k in shown if (v := layout.settings.get(k))]
    flags = [f"{c!r} {m}" for c, m in layout.flags.items() if m in MEANINGS and m != "used"]
    parts = {
        "Settings": ", ".join(settings),
        "Read": listing((_column(*pair) for pair in read), 20),
        "Flags": listing(flags, 8),
        "Not read": quoted(unread, 8),
    }
    details = "".join(f" {title}: {text}." for title, text in parts.items() if text)
    how = "by its layout" if reading.is_fixed else "by its own names and contents"
    return f"The {reading.kind} file was read {how}.{details}"
