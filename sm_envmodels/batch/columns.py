"""A site's own settings, told apart from a user's columns that happen to have their names."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import BLANK_CELLS
from sm_envmodels.batch.sites import Site
from sm_envmodels.report.options import from_text
from sm_envmodels.report.settings import Settings

#: These had their meanings in the first release. Any other name may be a user's own.
_ALWAYS = ("samples", "flow", "area")
_LIMITS = {"target": float("inf"), "threshold": float("inf"), "reduction": 100}


def own_settings(site: Site, settings: Settings) -> Settings:
    return replace(settings, **{name: from_text(name, text) for name, text in site.cells.items()})


def _check_cell(site: Site, name: str, settings: Settings) -> None:
    text = site.cells[name]
    value = getattr(replace(settings, **{name: from_text(name, text)}), name)
    numbers = value.values() if isinstance(value, dict) else [value]
    if name in _LIMITS and not all(0 <= each < _LIMITS[name] for each in numbers):
        raise InputError(f"{name} cannot be {text}.")
    if name == "months" and text.isdigit():
        raise InputError("months lists the months to use. Give a single one by name.")
    if name == "gauge_area" and settings.area is None and "area" not in site.cells:
        raise InputError("gauge_area needs the site's own catchment too, in a column named area.")
    if name == "include_exog" and value and not Path(site.paths.get("exog", "")).is_file():
        raise InputError("include_exog needs a file of covariates, in a column named exog.")


def _misfits(site: Site, settings: Settings) -> Iterator[tuple[str, str]]:
    """The columns whose cells do not fit their meaning, each with the reason."""
    for name in (name for name in site.cells if name not in _ALWAYS):
        try:
            _check_cell(site, name, settings)
        except InputError as error:
            yield name, str(error)
    for name, path in site.paths.items():
        # A file's name that is only mistyped still fails its site.
        if name not in _ALWAYS and not (Path(path).is_file() or re.search(r"\.[A-Za-z]+$", path)):
            yield name, f"{name} must name a file; got {Path(path).name!r}."


def _is_blank(site: Site, column: str) -> bool:
    text = (site.cells | site.paths)[column].lower()
    return any(f"{os.sep}{text}".endswith(os.sep + word) for word in (*BLANK_CELLS, "no"))


def _ignored(column: str, where: str, reason: str) -> Notice:
    return Notice(
        f"The column {column} of the table of sites is ignored{where}: {reason} Mend it, or rename "
        "the column if it is your own.",
        "site_column_ignored",
    )


def within_record(site: Site, own: Settings, settings: Settings, flow: pd.Series) -> Settings:
    """The site's ``own`` settings, without its cells whose dates lie outside its flow record."""
    first, last = (day.date() for day in flow.dropna().index.sort_values()[[0, -1]])
    for name in (name for name in ("breaks", "method_changes", "trend") if name in site.cells):
        if name == "trend":
            fits = all(first.year <= year <= last.year + 1 for year in np.hstack(own.trend or ()))
        else:
            fits = all(str(first) < day <= str(last) for day in getattr(own, name))
        if not fits:
            reason = f"{site.cells[name]} lies outside the flow record, {first} to {last}."
            warn(_ignored(name, f" for {site.name}", reason))
            own = replace(own, **settings.of(name))
    return own


def without_misfits(sites: Sequence[Site], settings: Settings) -> list[Site]:
    """Ignore, with a warning, the cells that do not fit; and their whole column, if most do not."""
    found, reasons = {site.name: site for site in sites}, dict[str, dict[str, str]]()
    for site in sites:
        for column, reason in _misfits(site, settings):
            reasons.setdefault(column, {})[site.name] = reason
    for column, misfits in reasons.items():
        filled = [site.name for site in sites if column in site.cells | site.paths]
        # A cell such as "n/a" says nothing about whose column it is.
        blanks = [name for name in misfits if _is_blank(found[name], column)]
        is_own = 2 * (len(misfits) - len(blanks)) > len(filled) - len(blanks)
        names = filled if is_own else list(misfits)
        where = "" if names is filled else f" for {listing(names)}"
        notice = _ignored(column, where, next(iter(misfits.values())))
        warn(notice)
        for site in map(found.__getitem__, names):
            cells, paths = (
                {key: value for key, value in given.items() if key != column}
                for given in (site.cells, site.paths)
            )
            found[site.name] = site._replace(cells=cells, paths=paths, notes=(*site.notes, notice))
    return list(found.values())
