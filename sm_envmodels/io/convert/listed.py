"""The quantities that a layout lists, and their units: to apply a layout, and to make one."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.unit_names import Unit, flow_per_area, unit_in_cell
from sm_envmodels.io.layout import substances, vocabulary
from sm_envmodels.io.layout.heading import heading_units
from sm_envmodels.io.layout.records import Records, Variable
from sm_envmodels.io.options import OPEN, Entry, Reading, quoted

_ASSUMED = {"samples": "mg/L", "flow": "m3/s"}
_FROM_THE_NAME = ("the column's name", "its name", "the USGS code")


def spelled(unit: Unit | str) -> str:
    """A unit in letters that any keyboard has, and in one way only."""
    known = unit_in_cell(unit) if isinstance(unit, str) else unit
    return str(known or unit).translate(str.maketrans("µμ³", "uu3"))


def _groups(variables: list[Variable]) -> dict[str, list[Variable]]:
    """By their line in a layout: that of a wide table's column, or of a quantity's name."""
    groups = defaultdict(list)
    for variable in variables:
        groups[variable.head or variable.name].append(variable)
    return groups


def _stated(group: list[Variable], heading: list[Unit]) -> list[Unit]:
    """The units that could change next year though no column changes its name."""
    own = list(dict.fromkeys(v.unit for v in group if v.unit))
    if group[0].head and len(own) == 1 and own[0].source.startswith(_FROM_THE_NAME):
        return []
    return own + heading * any(not v.unit for v in group)


def _check_stated(key: str, entry: Entry, stated: list[Unit], reading: Reading) -> None:
    now, listed = set(map(spelled, stated)), set(map(spelled, entry.stated))
    # With neither stated nor unit, the person has left the unit to the file.
    allowed = listed or ({spelled(entry.unit)} if entry.unit not in (None, OPEN) else now)
    if now - allowed or listed and not now:
        raise reading.differs(
            f"it gives {key!r} in {quoted(sorted(now)) or 'no unit'}, and the layout has "
            f"{quoted(sorted(allowed))}. If the file is right, correct both 'unit' and "
            f"'stated' of {key!r} in the layout."
        )


def _check_mixed(key: str, entry: Entry, reading: Reading) -> None:
    units = map(unit_in_cell, entry.stated)
    if entry.unit and len(entry.stated) > 1 and all(unit and unit.is_known for unit in units):
        reading.warn(
            f"The layout's unit of {key!r} is not used, since its rows are in several units and "
            "each keeps its own. Remove that unit, and correct the file if it is wrong.",
            "unit_in_doubt",
        )


def _unit(text: str, own: list[Unit], key: str, reading: Reading) -> Unit:
    same = [unit for unit in own if spelled(unit) == spelled(text)]
    unit = next(iter(same), unit_in_cell(text))
    is_flow = unit and (unit.kind == "flow" or flow_per_area(unit))
    if not unit or not (
        same or (is_flow if reading.kind == "flow" else unit.is_known and not is_flow)
    ):
        raise reading.error(
            f"the unit {text!r} of {key!r} in the layout {reading.layout.path} is not a known unit "
            f"of {'flow' if reading.kind == 'flow' else 'concentration'}. Write one such as "
            f"{_ASSUMED[reading.kind]!r}."
        )
    return unit


def _with_unit(variable: Variable, entry: Entry, heading: list[Unit], reading: Reading) -> Variable:
    key, own = variable.head or variable.name, variable.unit
    is_known = bool(own and own.is_known)
    # The option serves columns with no unit, as ever, and rows in several units keep their own.
    if reading.units and not is_known or is_known and len(entry.stated) > 1:
        return variable
    if entry.unit == OPEN or not (entry.unit or own):
        fault = (
            f"the layout {reading.layout.path} leaves the unit of {key!r} open. Write one there, "
            f'as in unit = "{_ASSUMED[reading.kind]}", or give {reading.option("units")}.'
        )
        return replace(variable, fault=fault)
    if not entry.unit:
        return variable
    unit = _unit(entry.unit, [own] if own else heading, key, reading)
    if own and unit == own:
        return variable
    if own and unit.kind == "samples" and not unit.basis:
        unit = replace(unit, basis=own.basis)
    if own and own.kind == reading.kind and (unit.kind, unit.size) != (own.kind, own.size):
        reading.warn(
            f"The {reading.kind} file gives {key!r} in {own}, but the layout says {unit}, which is "
            "used. Correct the one that is wrong.",
            "unit_in_doubt",
        )
    return replace(variable, unit=unit.found("the layout"))


def _check_quantities(new: list[str], lost: list[str], has_any: bool, reading: Reading) -> None:
    """One site of many may lack a quantity. A new one may be an old one under another name."""
    problems = [f"it has no values of {quoted(lost, 20)}"] * bool(lost)
    if new:
        problems.append(
            f"the layout has no quantity {quoted(new, 20)}. Add each under "
            f"[{reading.kind}.quantities], with the role 'value' or 'ignore'"
        )
    if new or not has_any:
        raise reading.differs(f"{', and '.join(problems) or 'it has nothing that is read'}.")
    if lost and not reading.wanted:
        reading.warn(
            f"The {reading.kind} file has no values of {quoted(lost, 20)}, which the layout lists.",
            "not_in_file",
        )


def lacking(variables: list[Variable], reading: Reading) -> list[str]:
    """The values that a layout lists, and of which the file has none."""
    entries, groups = reading.layout.quantities or reading.layout.columns, _groups(variables)
    return [key for key, entry in entries.items() if entry.role == "value" and key not in groups]


def _warn_of_renames(
    new: list[Variable], read: list[Variable], records: Records, reading: Reading
) -> None:
    """A quantity that is not listed may be one that is read, if it fills the days of that one."""

    def days(variables: list[Variable]) -> dict[str, Array]:
        return {
            key: np.concatenate([records.days(v.cells.index) for v in group])
            for key, group in _groups(variables).items()
        }

    others = days(new)
    for name, own in days([v for v in read if reading.asks_for(v.name, *v.aliases)]).items():
        alike = [
            other
            for other, theirs in others.items()
            if np.isin(theirs, own).mean() < 0.5
            if theirs.min() >= own.max() or substances.named_in(name) & substances.named_in(other)
        ]
        if alike:
            reading.warn(
                f"The {reading.kind} file has {quoted(alike, 3)}, which the layout does not list, "
                f"on days that lack {name!r}. Add it under [{reading.kind}.quantities]: as a "
                f"'value' that is joined ('{name}|{alike[0]}') if it is the same, or as 'ignore'.",
                "not_in_layout",
            )


def as_listed(
    variables: list[Variable],
    is_usual: Callable[[Variable], bool],
    records: Records,
    reading: Reading,
) -> list[Variable]:
    """Those that the layout reads, in its units. One that ``is_usual`` must be in the layout."""
    layout, heading = reading.layout, heading_units(records.titles, reading.kind)
    found, new, groups = dict[int, Variable](), [], _groups(variables)
    names = {key: {n for v in own for n in (v.name, *v.aliases)} for key, own in groups.items()}
    taken, unlisted = reading.taken(layout.quantities, names), list[Variable]()
    for key, group in groups.items():
        entry = (layout.columns if group[0].head else layout.quantities).get(key)
        if entry is None:
            unlisted += filter(is_usual, group)
            is_needed = bool(reading.wanted) or any(map(is_usual, group))
            new += [key] * (is_needed and reading.asks_for(*names[key]))
        elif group[0].head or key in taken:
            _check_stated(key, entry, _stated(group, heading), reading)
            _check_mixed(key, entry, reading)
            if reading.kind == "flow" and entry.role != "value" and not group[0].unit:
                entry = replace(entry, unit=entry.unit or layout.unstated_unit())
            found |= {id(v): _with_unit(v, entry, heading, reading) for v in group}
    lost = lacking(variables, reading) if layout.quantities else []
    _check_quantities(new, lost, bool(found), reading)
    if unlisted:
        _warn_of_renames(unlisted, list(found.values()), records, reading)
    return [found[id(variable)] for variable in variables if id(variable) in found]


def _describe(entry: Entry, group: list[Variable], heading: list[Unit]) -> None:
    own = {variable.unit for variable in group}
    entry.stated = list(dict.fromkeys(map(spelled, _stated(group, heading))))
    unit = own.pop() if len(own) == 1 else None
    entry.unit = spelled(unit) if unit else None


def record_offered(variables: list[Variable], records: Records, reading: Reading) -> None:
    """Keep every quantity for a layout, with the unit that the file gives."""
    found, heading = reading.found, heading_units(records.titles, reading.kind)
    for key, group in _groups(variables).items():
        entries = found.columns if group[0].head else found.quantities
        _describe(entries.setdefault(key, Entry("value")), group, heading)


def _keep_unit(entry: Entry, units: set[Unit | None], reading: Reading) -> None:
    if any(unit and unit.source.startswith("the option") for unit in units):
        entry.unit, entry.origin = reading.units, "option"
    elif None in units:
        entry.unit, entry.origin = _ASSUMED[reading.kind], "assumed"
    elif len(units) == 1 and (entry.unit or len(entry.stated) < 2):
        entry.unit = spelled(units.pop() or "")


def record_chosen(
    chosen: list[Variable], is_usual: Callable[[Variable], bool], records: Records, reading: Reading
) -> None:
    """Keep what was read for a layout, with the units that were used."""
    found, groups = reading.found, _groups(chosen)
    for key, group in groups.items():
        entries = found.columns if group[0].head else found.quantities
        _keep_unit(entries[key], {variable.unit for variable in group}, reading)
    for variable in records.variables:
        if variable.head and variable.head not in groups:
            entry = found.columns[variable.head]
            is_empty = reading.kind == "samples" and not variable.filled().any()
            # Numbers with no unit may be those of sites, which a label is watched for.
            is_label = variable.label in records.groupings or variable.label in records.answers
            is_label |= variable.is_code and not vocabulary.is_quantity(variable.name)
            entry.role = "empty" if is_empty else "label" if is_label else "ignore"
    # What would be read unasked needs a line, so that a new name can be told from it.
    usual = {v.name for v in records.variables if is_usual(v)}
    found.quantities = {
        key: entry if key in groups else Entry("ignore")
        for key, entry in found.quantities.items()
        if key in groups or key in usual
    }
