"""The layout of a file, or the best one where the reader stops at a doubt."""

from collections.abc import Mapping
from typing import Any

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.notices import with_code
from sm_envmodels.io.options import MEANINGS, OPEN, ROLES, Doubt, Layout, Reading, pairs
from sm_envmodels.io.readers import Source, new_reading, result_of
from sm_envmodels.io.saved.load import OPTIONS
from sm_envmodels.io.saved.write import completed

_MOST_DOUBTS = 8
#: The warnings about a guess, which a layout would otherwise hide.
_GUESSES = (
    *("unit_in_doubt", "unit_beside", "unknown_constituent", "unlikely_concentration"),
    *("column_assumed", "columns_left_out", "mixed_rows", "series_joined", "sheets_joined"),
    *("zone_unknown", "flow_converted", "flow_not_daily", "unflagged_limits", "lone_values"),
)
#: Any answer to these lets the reader go on, and find the rest of the layout.
_ANY: dict[str, dict[str, Any]] = {
    "units": {"samples": "mg/L", "flow": "m3/s"},
    "area": {"flow": 1.0},
}


def _trial(doubt: Doubt, kind: str, options: Mapping[str, Any]) -> Any:
    """A value of the doubt's option with which to go on, or None."""
    name, given = doubt.option, options.get(doubt.option)
    choice = _ANY[name][kind] if name in _ANY else next(iter(doubt.choices), None)
    if name in ("roles", "flags"):
        earlier = pairs(name, given, ROLES if name == "roles" else MEANINGS)
        subjects = doubt.subjects[: 1 if name == "roles" else None]
        return None if subjects[0] in earlier else earlier | dict.fromkeys(subjects, choice)
    if name == "skip_rows":
        return f"{given},{choice}" if given else choice
    # Every column must stay a value, for the user to choose from.
    return None if given or name in ("constituents", "column") else choice


def _open_units(layout: Layout, is_doubted: bool) -> list[tuple[str, str]]:
    opened = []
    tables = {"columns": {} if layout.is_long else layout.columns, "quantities": layout.quantities}
    for table, entries in tables.items():
        for name, entry in entries.items():
            is_unknown = not entry.unit and len(entry.stated) < 2
            if entry.role == "value" and (is_unknown or is_doubted and entry.origin == "option"):
                entry.unit = OPEN
                opened.append((table, name))
    return opened


def _opened(doubt: Doubt, layout: Layout, kind: str) -> list[tuple[str, str]]:
    """Leave open what a doubt is about, and give those lines."""
    if doubt.option == "units":
        return _open_units(layout, True)
    if doubt.option == "flags":
        layout.flags |= dict.fromkeys(doubt.subjects, OPEN)
        return [("flags", code) for code in doubt.subjects]
    if doubt.option in OPTIONS[kind]:
        layout.settings[doubt.option] = OPEN
        return [("settings", doubt.option)]
    names = doubt.choices if doubt.option == "date_column" else doubt.subjects
    for name in (names := [name for name in names if name in layout.columns]):
        layout.columns[name].role, layout.columns[name].of = OPEN, []
    return [("columns", name) for name in names]


def _marked(reading: Reading, errors: list[InputError], units: str | None) -> Layout:
    """``units`` is the option as the user gave it."""
    layout = completed(reading)
    for number, warning in enumerate(with_code(reading.warnings, *_GUESSES)):
        layout.doubts["warnings", str(number)] = warning
    for error in errors:
        doubt, text = Doubt.of(error), str(error).removeprefix(f"{reading.path}: ")
        if lines := _opened(doubt, layout, reading.kind):
            layout.doubts[lines[0]] = text
        elif doubt.option != "area":  # That belongs to a site, and not to a layout.
            layout.settings["doubt"] = text
            layout.doubts["settings", "doubt"] = "Settle this, and then remove the line."
    for table, name in _open_units(layout, False):
        getattr(layout, table)[name].unit = units or OPEN
    return layout


def draft_layout(kind: str, source: Source, options: Mapping[str, Any]) -> Layout:
    """``options`` are those of the reader. Each doubt is answered for a trial, and left open."""
    options, errors, units = dict(options), [], options.get("units")
    for _ in range(_MOST_DOUBTS):
        reading = new_reading(kind, source, **options)
        try:
            result_of(source, reading)
            break
        except InputError as error:
            errors.append(error)
            doubt = Doubt.of(error)
            if (trial := _trial(doubt, kind, options)) is None:
                break
            options[doubt.option] = trial
    return _marked(reading, errors, units)
