"""From a file's records to a frame of concentrations in mg/L."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io.dates import as_dates
from sm_envmodels.io.numbers import BLANKS, censoring, declared_codes
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.units import ELEMENTS, IONS, Unit, given_unit, unit_in_titles, units_in_titles
from sm_envmodels.io.variables import Records, Variable

_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999)
_WHY_LOST = {
    "unlimited": "with no number or limit, such as non-detects; without them the mean is too high",
    "unreadable": "not readable as a number",
    "coded": "given as a code for missing data",
}


def _filled(variable: Variable) -> int:
    filled = variable.cells.to_numpy() != ""
    if variable.remarks is not None:
        filled |= variable.remarks.to_numpy() != ""
    return int(filled.sum())


def _is_concentration(variable: Variable) -> bool:
    return variable.kind in ("samples", None)


def _labels(variables: list[Variable]) -> list[str]:
    return list(dict.fromkeys(variable.name for variable in variables))


def _named(variables: list[Variable], wanted: str, reading: Reading) -> list[Variable]:
    found = [v for v in variables if v.answers_to(wanted) or _with_basis(v) == wanted]
    found = [v for v in found if v.name.casefold() == wanted.casefold()] or found
    found = list(filter(_is_concentration, found)) or found
    if len(_labels(found)) > 1:
        raise reading.choice(
            f"{wanted!r} fits several constituents", _labels(found), "constituents"
        )
    if not found:
        near = [v for v in variables if wanted.casefold() in v.name.casefold()]
        choices = near or list(filter(_is_concentration, variables)) or variables
        raise reading.choice(
            f"there is no constituent {wanted!r}", _labels(choices), "constituents"
        )
    return found


def _chosen(
    variables: list[Variable], wanted: list[str] | None, reading: Reading
) -> list[Variable]:
    variables = [variable for variable in variables if _filled(variable)]
    if not variables:
        raise reading.error("no column holds numbers in the rows that were read.")
    if wanted is not None:
        found = {id(v): v for name in wanted for v in _named(variables, name, reading)}
        chosen, why = list(found.values()), "not asked for"
    else:
        chosen = [v for v in variables if _is_concentration(v) and not v.on_request]
        why = "not concentrations"
        if not chosen:
            chosen = [v for v in variables if v.unit and v.kind == "other"]
            if len(_labels(chosen)) != 1 or any(v.kind == "flow" for v in variables):
                problem = "nothing in the file is a concentration (is it the flow file?)"
                raise reading.choice(problem, _labels(variables), "constituents")
    rest = [v for v in variables if not any(v is kept for kept in chosen)]
    if rest:
        shown = dict.fromkeys(f"{v.name} [{v.unit}]" if v.unit else v.name for v in rest)
        count = counted(sum(map(_filled, rest)), "value")
        reading.note(f"Left out {count} of quantities that are {why}: {quoted(shown, 4)}.")
    return chosen


def _with_units(variables: list[Variable], records: Records, reading: Reading) -> list[Variable]:
    """Give the user's unit, or the heading's, to the variables that have none."""
    given = given_unit(reading)
    stated = [(variable.name, variable.unit) for variable in variables if variable.unit]
    if len(stated) < len(variables):
        default = given or unit_in_titles(records.titles, reading)
        return [replace(variable, unit=variable.unit or default) for variable in variables]
    for name, unit in stated:
        if given and (unit.kind, unit.size) != (given.kind, given.size):
            raise reading.error(
                f"the file gives {name} in {unit}, but {reading.option('units')} says {given}. "
                "Leave the option out."
            )
    return variables


def _results(variable: Variable, records: Records) -> pd.DataFrame:
    """The filled rows of a variable: ``value``, ``sign``, and why any is ``lost``."""
    cells = variable.cells.to_numpy()
    remarks = np.full(len(cells), "", object)
    if variable.remarks is not None:
        remarks = variable.remarks.to_numpy(object)
    numbers = records.parse(variable.cells)
    codes, distinct = pd.factorize(remarks)
    marked = np.array([censoring(remark) for remark in distinct], int)[codes]
    values, signs = numbers.values, np.where(numbers.signs != 0, numbers.signs, marked)
    if variable.limits is not None:
        has_limit = (numbers.signs != 0) & ~np.isnan(values)
        limits = records.parse(variable.limits).values
        values = np.where((signs < 0) & ~has_limit, np.fmax(values, limits), values)
    reasons = {
        "coded": np.isin(values, [*_MISSING_CODES, *declared_codes(records.titles)]),
        # USGS marks with M or N what is present but was not quantified.
        "unlimited": np.isnan(values) & ((signs != 0) | np.isin(remarks, ["M", "N", "Trace"])),
        "unreadable": np.isnan(values) & numbers.unreadable,
    }
    lost = np.select(list(reasons.values()), list(reasons), "")
    if variable.unit and variable.unit.kind == "samples":
        values = variable.unit.convert(values)
    columns = {
        "day": records.stamps["day"].loc[variable.cells.index].to_numpy(),
        "value": values,
        "sign": signs,
        "lost": lost,
        "text": np.where(cells == "", remarks, cells),
        "remark": np.where(marked == 0, remarks, ""),
    }
    kept = (lost != "") | ~np.isnan(values)
    filled = {name: column[kept] for name, column in columns.items()}
    return pd.DataFrame(filled, variable.cells.index[kept])


def _basis(variable: Variable) -> str:
    return variable.unit.basis if variable.unit else ""


def _with_basis(variable: Variable) -> str:
    return f"{variable.name} as {_basis(variable)}" if _basis(variable) else variable.name


def _column_name(variable: Variable, bases: set[str]) -> tuple[str, str]:
    """The column that a variable goes to, and its basis, given all the bases of its name."""
    if variable.unit and variable.unit.kind != "samples":
        return f"{variable.name} ({variable.unit})", ""

    def target(basis: str) -> str:
        implied = (e for e, word in ELEMENTS.items() if variable.name.lower().startswith(word))
        element = IONS[basis][0] if basis in IONS else basis or next(implied, "")
        return element if element in bases else basis

    basis = target(_basis(variable))
    is_named = basis in IONS or (basis and len(set(map(target, bases))) > 1)
    return (f"{variable.name} as {basis}" if is_named else variable.name), basis


def _report_losses(results: dict[str, pd.DataFrame], reading: Reading) -> None:
    every = pd.concat(results, names=["name", "row"]).reset_index()
    for reason, why in _WHY_LOST.items():
        lost = every[every["lost"] == reason]
        if len(lost):
            reading.warn(
                f"Left out {counted(len(lost), 'result')} ({quoted(lost['text'].unique(), 3)}) "
                f"{why}: {quoted(lost['name'].unique(), 3)} on "
                f"{listing(as_dates(np.unique(lost['day'])))}."
            )
    remarks = every["remark"][every["lost"] == ""].astype(object).str.strip()
    remarks = remarks[~remarks.str.lower().isin([*BLANKS, "="])]
    if len(remarks):
        reading.note(
            f"Values with other remarks ({quoted(remarks.unique(), 4)}) are used as they stand: "
            f"{len(remarks)} in all."
        )


def _report_units(names: dict[Unit | None, list[str]], reading: Reading) -> None:
    for unit, named in names.items():
        shown = quoted(dict.fromkeys(named), 4)
        if unit is None:
            if len(names) > 1:
                reading.note(f"No unit was stated for {shown}: mg/L is assumed.")
        elif unit.kind != "samples":
            reading.warn(
                f"{shown} is not a concentration. It stays in {unit}, so a load computed from it "
                "is not a mass."
            )
        elif unit.size != 1:
            reading.note(f"Converted from {unit} to mg/L: {shown}.")
        else:
            reading.note(f"Read in {unit}: {shown}.")


def _columns(
    variables: list[Variable], records: Records, reading: Reading
) -> dict[str, pd.DataFrame]:
    """The results of each column of the output, on one basis."""
    bases = defaultdict(set)
    for variable in variables:
        bases[variable.name].add(_basis(variable))
    parts: dict[str, list[pd.DataFrame]] = {}
    ions, by_unit, filled = [], defaultdict(list), []
    for variable in variables:
        name, basis = _column_name(variable, bases[variable.name])
        results, same = _results(variable, records), parts.setdefault(name, [])
        filled.append(results.index)
        if _basis(variable) in IONS and basis != _basis(variable):
            ions.append((name, variable, results))
        elif any(results.index.isin(part.index).any() for part in same):
            raise reading.error(
                f"several columns hold {name!r}. Give them different names, or choose one by its "
                f"whole heading with {reading.option('constituents')}."
            )
        else:
            same.append(results)
            by_unit[variable.unit].append(name)
    _report_units(by_unit, reading)
    for name, variable, results in ions:
        element, share = IONS[_basis(variable)]
        known = np.concatenate([part["day"][part["lost"] == ""] for part in parts[name]])
        new = results[~results["day"].isin(known)]
        parts[name].append(new.assign(value=new["value"] * share))
        reading.note(
            f"{name!r} is also given in {variable.unit}: {counted(len(new), 'value')} converted "
            f"to mg/L as {element}, and {len(results) - len(new)} left out as repeating a day."
        )
    offered = np.concatenate([variable.cells.index for variable in variables])
    if empty := len(np.setdiff1d(offered, np.concatenate(filled))):
        reading.note(f"Left out {counted(empty, 'row')} of the samples file with no concentration.")
    return {name: pd.concat(same).sort_index(kind="stable") for name, same in parts.items()}


def _cells(results: pd.DataFrame) -> pd.Series:
    """Floats, or floats and texts such as "<0.05" where some are censored."""
    values, signs = results["value"].to_numpy(), results["sign"].to_numpy()
    if signs.any():
        values = values.astype(object)
        for k in np.flatnonzero(signs):
            values[k] = f"{'<' if signs[k] < 0 else '>'}{values[k]:.12g}"
    return pd.Series(values, dtype=values.dtype)


def samples_frame(records: Records, wanted: list[str] | None, reading: Reading) -> pd.DataFrame:
    variables = _with_units(_chosen(records.variables, wanted, reading), records, reading)
    only = records.variables[0] if len(records.variables) == 1 and wanted is None else None
    if only and not variables[0].unit and units_in_titles(records.titles, "flow"):
        problem = "the heading gives only a unit of flow (is it the flow file?)"
        raise reading.choice(problem, [only.name], "constituents")
    results = _columns(variables, records, reading)
    _report_losses(results, reading)
    columns = {}
    for name, part in results.items():
        part = part[part["lost"] == ""]
        if len(part):
            # In a long table, each constituent's nth result of a day goes in that day's nth row.
            place = part.groupby("day").cumcount() if records.is_long else part.index
            columns[name] = _cells(part).set_axis(pd.MultiIndex.from_arrays([part["day"], place]))
    if not columns:
        raise reading.error(" ".join(["there is no usable concentration.", *reading.warnings]))
    frame = pd.concat(columns, axis=1, sort=False).sort_index()
    frame.index = as_dates(frame.index.get_level_values(0).to_numpy())
    frame.attrs["units_stated"] = any(variable.unit for variable in variables)
    return frame
