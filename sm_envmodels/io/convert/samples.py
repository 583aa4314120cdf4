"""From a file's records to a frame of concentrations in mg/L."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import counted
from sm_envmodels.base.sample_flow import keep_sample_flow
from sm_envmodels.base.unit_names import ELEMENTS, IONS, Unit
from sm_envmodels.io.convert import checks, listed, recipes, shapes
from sm_envmodels.io.convert.groups import check_groups, check_repeats
from sm_envmodels.io.convert.results import Results, read_results, report_results
from sm_envmodels.io.convert.times import sample_times, warn_of_spans
from sm_envmodels.io.convert.which_samples import (
    Chosen,
    chosen_constituents,
    needs_line,
    with_units,
)
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.heading import units_in_titles
from sm_envmodels.io.layout.records import Records, Variable
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.dates import as_dates
from sm_envmodels.io.text.source import check_cells

_BRACKETED = re.compile(r"[(\[]([^\W\d_]{2,5}[23]?)[)\]]$")
_DESCRIPTION = re.compile(r"tot|total|dis|diss|filt|lab|field|calc|avg|mean|sum|free|raw|ges|grab")


def _column_name(variable: Variable, bases: set[str]) -> tuple[str, str]:
    """The column that a variable goes to, and its basis, given all the bases of its name."""
    if variable.unit and variable.unit.kind != "samples":
        return f"{variable.name} ({variable.unit})", ""

    def target(basis: str) -> str:
        implied = (e for e, word in ELEMENTS.items() if variable.name.lower().startswith(word))
        element = IONS[basis][0] if basis in IONS else basis or next(implied, "")
        return element if element in bases else basis

    basis = target(variable.basis)
    is_named = basis in IONS or (basis and len(set(map(target, bases))) > 1)
    return (f"{variable.name} as {basis}" if is_named else variable.name), basis


def _may_end_in_unit(name: str) -> bool:
    match = _BRACKETED.search(name)
    if not match or vocabulary.is_quantity(match[1]) or _DESCRIPTION.fullmatch(match[1].lower()):
        return False
    initials = "".join(word[0] for word in vocabulary.words(name[: match.start()]))
    return match[1].lower() != initials


def _report_units(names: dict[tuple[Unit | None, str], list[str]], reading: Reading) -> None:
    for (unit, source), named in names.items():
        shown = quoted(dict.fromkeys(named), 4)
        where = f" The unit is from {source}." if source else ""
        if unit is None:
            if odd := list(filter(_may_end_in_unit, named)):
                reading.warn(
                    f"The brackets in {quoted(odd)} hold no known unit, so mg/L is assumed. If "
                    f"that is wrong, set {reading.option('units')}.",
                    "unit_in_doubt",
                )
            elif len(names) > 1:
                reading.note(f"No unit was stated for {shown}: mg/L is assumed.")
        elif unit.kind == "count":
            reading.note(f"Read in {unit}, so that loads are counts: {shown}.{where}")
        elif unit.kind != "samples":
            reading.warn(
                f"{shown} is not a concentration. It stays in {unit}, so a load computed from it "
                "is not a mass.",
                "not_a_mass",
            )
        elif unit.size != 1:
            reading.note(f"Converted from {unit} to mg/L: {shown}.{where}")
        else:
            reading.note(f"Read in {unit}: {shown}.{where}")


def _bases(variables: list[Variable], read: list[Results], reading: Reading) -> list[Variable]:
    """Give non-detects the basis of their constituent's measured values, as limits state none."""
    stated, settled = _bases_by_name(variables), []
    for variable, results in zip(variables, read, strict=True):
        unit, bases = variable.unit, stated[variable.name] - {""}
        elements = {IONS[basis][0] if basis in IONS else basis for basis in bases}
        if (
            unit
            and unit.kind == "samples"
            and not unit.basis
            and len(elements) == 1
            and results.signs.all()
        ):
            basis = min(bases & elements or bases)
            variable = replace(variable, unit=replace(unit, basis=basis))
            if len(bases) > 1:
                reading.note(
                    f"Limits of {variable.name!r} that state no basis are taken as {basis}."
                )
        settled.append(variable)
    return settled


def _bases_by_name(variables: list[Variable]) -> dict[str, set[str]]:
    bases = defaultdict(set)
    for variable in variables:
        bases[variable.name].add(variable.basis)
    return bases


def _columns(
    variables: list[Variable], read: list[Results], reading: Reading
) -> dict[str, Results]:
    """The results of each column of the output, on one basis."""
    bases = _bases_by_name(variables)
    parts: dict[str, list[Results]] = {}
    ions, by_unit = [], defaultdict(list)
    for variable, results in zip(variables, read, strict=True):
        name, basis = _column_name(variable, bases[variable.name])
        same = parts.setdefault(name, [])
        if variable.basis in IONS and basis != variable.basis:
            ions.append((name, variable, results))
        elif any(np.isin(results.rows, part.rows).any() for part in same):
            raise reading.error(
                f"several columns hold {name!r}. Give them different names, choose one by its "
                f"whole heading with {reading.option('constituents')}, or leave one out by its "
                f"place with {reading.option('roles')}, as in 'column 3=ignore'."
            )
        else:
            same.append(results)
            by_unit[variable.unit, variable.unit.source if variable.unit else ""].append(name)
    _report_units(by_unit, reading)
    for name, variable, results in ions:
        element, share = IONS[variable.basis]
        known = np.concatenate([part.days[part.lost == ""] for part in parts[name]])
        new = results.taken(~np.isin(results.days, known))
        parts[name].append(new.scaled(share))
        reading.note(
            f"{name!r} is also given in {variable.unit}: {counted(len(new.rows), 'value')} "
            f"converted to mg/L as {element}, and {len(results.rows) - len(new.rows)} left out as "
            "repeating a day."
        )
    offered = np.concatenate([variable.cells.index for variable in variables])
    if empty := len(np.setdiff1d(offered, np.concatenate([results.rows for results in read]))):
        reading.note(f"Left out {counted(empty, 'row')} of the samples file with no concentration.")
    return {name: Results.joined(same) for name, same in parts.items()}


def _frame(
    columns: dict[str, Results], times: pd.DataFrame | None, is_long: bool, reading: Reading
) -> pd.DataFrame:
    """A row for each sample, in order. With ``times``, the days are places among them."""
    keys = []
    for part in columns.values():
        # In a long table, each constituent's nth result of a day goes in that day's nth row.
        place = (
            pd.Series(part.days).groupby(part.days).cumcount().to_numpy() if is_long else part.rows
        )
        keys.append(part.days.astype("int64") * 2**32 + place)
    every = np.unique(np.concatenate(keys))
    check_cells(len(every), len(columns), reading)
    cells = {}
    for (name, part), own in zip(columns.items(), keys, strict=True):
        spelled = part.cells()
        cells[name] = np.full(len(every), np.nan, spelled.dtype)
        cells[name][np.searchsorted(every, own)] = spelled
    if times is None:
        index = as_dates(every >> 32)
    else:
        times = times.iloc[every >> 32]
        index = pd.DatetimeIndex(times["start"], name="time")
        cells |= {"end": times["end"].array, "weighting": times["weighting"].to_numpy(object)}
    # pandas would take a column of nothing but non-detects for one of strings.
    typed = {
        name: pd.Series(c, index, object) if c.dtype == object else c for name, c in cells.items()
    }
    return pd.DataFrame(typed, index)


def _by_time(
    columns: dict[str, Results], times: pd.DataFrame, reading: Reading
) -> tuple[dict[str, Results], pd.DataFrame]:
    """The distinct times in order, and the results with their places in place of their days."""
    if taken := set(columns) & {"end", "weighting"}:
        raise reading.error(
            f"a constituent is named {quoted(taken)}. Leave it out with {reading.option('roles')}."
        )
    places = times.groupby(list(times), dropna=False).ngroup()
    placed = {
        name: part._replace(days=places.loc[part.rows].to_numpy()) for name, part in columns.items()
    }
    return placed, times.iloc[np.unique(places, return_index=True)[1]]


def _other_unit(variable: Variable) -> str:
    return str(variable.unit) if variable.unit and variable.kind != "samples" else ""


def _as_asked(
    chosen: Chosen,
    variables: list[Variable],
    read: dict[str, Results],
    records: Records,
    reading: Reading,
) -> dict[str, recipes.Column]:
    """The columns of the output. ``variables`` are those ``chosen``, with their units and bases."""
    bases, columns = _bases_by_name(variables), {}
    for given, variable in zip(chosen.variables, variables, strict=True):
        name, basis = _column_name(variable, bases[variable.name])
        columns[id(given)] = recipes.Column(name, _other_unit(variable), basis, read[name])
    parts = {
        name: list({columns[id(v)].name: columns[id(v)] for v in own}.values())
        for name, own in chosen.parts.items()
    }
    found = [] if chosen.recipes else list(columns.values())
    for recipe in chosen.recipes:
        names = [name for terms in recipe for name in terms]
        if len(names) == 1:
            found += parts[names[0]]
            continue
        for name in (name for name in names if len(parts[name]) > 1):
            shown = quoted(column.name for column in parts[name])
            raise reading.error(f"{name!r} is read as several columns ({shown}): name one of them.")
        present = {name: parts[name][0] for name in names if parts[name]}
        found.append(recipes.made(recipe, present, records, reading))
    by_name: dict[str, recipes.Column] = {}
    for column in found:
        if by_name.setdefault(column.name, column).results is not column.results:
            raise reading.error(f"two of {reading.option('constituents')} give {column.name!r}.")
    return {name: column for name, column in by_name.items() if len(column.results.rows)}


def _timed_frame(usable: dict[str, Results], records: Records, reading: Reading) -> pd.DataFrame:
    rows, times = np.unique(np.concatenate([part.rows for part in usable.values()])), None
    if reading.times:
        usable, times = _by_time(usable, sample_times(records, rows, reading), reading)
    else:
        warn_of_spans(records, rows, reading)
    if not (records.dialect or records.is_pooled):
        check_repeats({name: (part.days, part.values) for name, part in usable.items()}, reading)
    frame = _frame(usable, times, records.is_long, reading)
    if records.sample_flow is not None:
        order = np.unique(np.hstack([[p.days, p.rows] for p in usable.values()]), axis=1)[1]
        keep_sample_flow(frame, records.sample_flow.loc[order].to_numpy())
    return frame


def _check(usable: dict[str, Results], records: Records, reading: Reading) -> None:
    every = Results(*map(np.concatenate, zip(*usable.values(), strict=True)))
    checks.check_dates(every.rows, every.days, reading)
    check_groups(records, [(part.rows, part.values) for part in usable.values()], reading)
    shapes.check_shape(usable, reading)
    shapes.check_negatives(usable, reading)
    shapes.check_bounds(usable, reading)


def samples_frame(records: Records, wanted: list[str] | None, reading: Reading) -> pd.DataFrame:
    chosen = chosen_constituents(records, wanted, reading)
    variables = with_units(chosen.variables, records, reading)
    only = records.variables[0] if len(records.variables) == 1 and wanted is None else None
    if only and not variables[0].unit and units_in_titles(records.titles, "flow"):
        problem = "the heading gives only a unit of flow (is it the flow file?)"
        raise reading.choice(problem, [only.name], "constituents")
    listed.record_chosen(variables, needs_line, records, reading)
    read = read_results(variables, records, reading)
    based = _bases(variables, read, reading)
    results = _columns(based, read, reading)
    report_results(results, records, reading)
    results = {name: part.taken(part.lost == "") for name, part in results.items()}
    if not (usable := {name: part for name, part in results.items() if len(part.rows)}):
        raise reading.error(" ".join(["there is no usable concentration.", *reading.warnings]))
    shapes.check_answers(variables, read, records, reading)
    _check(usable, records, reading)
    checks.check_concentrations(chosen.variables, variables, read, reading)
    columns = _as_asked(chosen, based, results, records, reading)
    frame = _timed_frame(
        {name: column.results for name, column in columns.items()}, records, reading
    )
    frame.attrs["units_stated"] = any(variable.unit for variable in variables)
    if others := {name: column.unit for name, column in columns.items() if column.unit}:
        frame.attrs["units"], frame.attrs["columns"] = others, list(columns)
    return frame
