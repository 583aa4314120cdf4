"""The table of sites: checked whole before any site is run."""

import csv
import hashlib
import inspect
import io
import math
import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.io.options import Reading, local_path
from sm_envmodels.io.readers import read_flow, read_samples
from sm_envmodels.io.saved.load import load_layout
from sm_envmodels.io.text.source import decode, is_workbook, read_bytes
from sm_envmodels.io.text.workbook import sheet_texts
from sm_envmodels.report.options import SETTINGS, number
from sm_envmodels.report.river import FILES

_REQUIRED = ("site", "samples", "flow")
#: A run decides on the times, and a site's area is one of its settings.
_READER_OPTIONS = {
    kind: [o for o in list(inspect.signature(reader).parameters)[1:] if o not in ("times", "area")]
    for kind, reader in (("samples", read_samples), ("flow", read_flow))
}
_DRIVERS = ("exog", "sensor")
_READER_OPTIONS |= dict.fromkeys(
    _DRIVERS, [o for o in _READER_OPTIONS["flow"] if o not in ("units", "layout")]
)
_WINDOWS_DEVICES = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")


class Site(NamedTuple):
    name: str
    #: A name for its files that is safe on any system, and that no other site has.
    stem: str
    #: The files that it has, and the options for reading each kind.
    paths: dict[str, str]
    options: dict[str, dict[str, Any]]
    #: Its own settings, as text.
    cells: dict[str, str]
    #: Its factor in a total, as text. Its own results do not depend on it.
    weight: str = "1"
    #: What of its row is ignored.
    notes: tuple[str, ...] = ()


def _read_table(path: str) -> pd.DataFrame:
    reading = Reading("samples", path)
    data = read_bytes(reading)
    texts = sheet_texts(data, reading).values() if is_workbook(data) else [decode(data, reading)]
    for text in texts:
        for delimiter in ",;\t":
            try:
                parsed = csv.reader(
                    io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True
                )
                rows = [row for row in parsed if any(cell.strip() for cell in row)]
            except csv.Error:
                continue
            for position, header in enumerate(rows[:20]):
                if {_plain(cell) for cell in header} >= set(_REQUIRED):
                    body = rows[position + 1 :]
                    if long := [row[0] for row in body if any(map(str.strip, row[len(header) :]))]:
                        raise reading.error(
                            f"More cells than columns in the rows of {listing(long)}."
                        )
                    return pd.DataFrame(
                        [(r + [""] * len(header))[: len(header)] for r in body], columns=header
                    )
    raise reading.error("The table of sites needs the columns site, samples and flow.")


def _spelled(column: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(column).strip().lower())


def _plain(column: Any) -> str:
    name = _spelled(column)
    return name.removesuffix("_file") if name.removesuffix("_file") in FILES else name


def _named_plainly(table: pd.DataFrame) -> pd.DataFrame:
    # Beside sensor_file, a column named sensor describes the site.
    spelled = [_spelled(name) for name in table.columns]
    table = table.loc[
        :, [n in _REQUIRED or n not in FILES or f"{n}_file" not in spelled for n in spelled]
    ]
    return table.rename(columns=_plain).astype(object)


def _as_text(cell: Any) -> str:
    """A frame's cell as a file would have it. It may hold a list, or a dict by constituent."""
    if isinstance(cell, Mapping):
        return "|".join(f"{name}={value}" for name, value in cell.items())
    if isinstance(cell, list | tuple):
        runs = (f"{each[0]}-{each[-1]}" if isinstance(each, tuple) else each for each in cell)
        return "|".join(map(str, runs))
    return str(cell).strip()


def _stem(name: str, clashes: bool) -> str:
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    if safe == name and not clashes and not _WINDOWS_DEVICES.fullmatch(name):
        return name
    # The "+" keeps these apart from every name that was safe as it stood.
    return f"{safe or 'site'}+{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def _check_options(kind: str, names: Any) -> None:
    if unknown := sorted(set(names) - set(_READER_OPTIONS[kind])):
        raise InputError(
            f"The reader of the {kind} file has no option {listing(unknown)}. "
            f"It has {', '.join(_READER_OPTIONS[kind])}."
        )


def with_layout(layout: Any, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """A reader's options for all sites, with their layout if there is one."""
    return ({} if layout is None else {"layout": layout}) | dict(options or {})


def list_sites(
    sites: str | os.PathLike[str] | pd.DataFrame, defaults: Mapping[str, Mapping[str, Any]]
) -> list[Site]:
    """``defaults`` holds the readers' options for all sites, by the kind of file."""
    if isinstance(sites, pd.DataFrame):
        table, folder = sites, Path.cwd()
    else:
        table, folder = _read_table(local_path(sites)), Path(local_path(sites)).absolute().parent
    table = _named_plainly(table)
    table = table.loc[:, table.columns != ""]
    if not set(table.columns) >= set(_REQUIRED) or table.columns.has_duplicates or table.empty:
        raise InputError(
            "The table of sites needs rows, and the columns site, samples and flow once each."
        )
    table = table.where(table.notna(), "").map(_as_text)
    # A row of units or remarks names no site and no file.
    table = table[(table[list(_REQUIRED)] != "").any(axis=1)]
    if table.empty:
        raise InputError("The table of sites lists no site.")
    names = table["site"]
    if (names == "").any():
        raise InputError(f"Site number {names.tolist().index('') + 1} in the table has no name.")
    if names.duplicated().any():
        raise InputError(
            f"Sites are listed more than once: {listing(names[names.duplicated()].unique())}."
        )
    own = {}
    for kind, known in _READER_OPTIONS.items():
        named = [
            n.removeprefix(f"{kind}_")
            for n in table
            if n.startswith(f"{kind}_") and n not in SETTINGS
        ]
        # A column such as sensor_type or sensor_units only describes the site.
        own[kind] = [name for name in named if name in known or kind not in _DRIVERS]
        _check_options(kind, [*own[kind], *defaults.get(kind, ())])
        if layout := defaults.get(kind, {}).get("layout"):  # A fault in it would fail every site.
            load_layout(layout, kind, [*own[kind], *defaults[kind]])

    def located(path: str, base: Path = folder) -> str:
        return str(base / os.path.expanduser(path)) if path else ""

    def options(kind: str, row: dict[str, str]) -> dict[str, Any]:
        given: dict[str, Any] = {o: row[f"{kind}_{o}"] for o in own[kind] if row[f"{kind}_{o}"]}
        if "constituents" in given:
            given["constituents"] = [name.strip() for name in given["constituents"].split("|")]
        merged = {**defaults.get(kind, {}), **given}
        for name in (name for name in ("header_file", "layout") if merged.get(name)):
            merged[name] = located(os.fspath(merged[name]), folder if name in given else Path.cwd())
        return merged

    spellings = Counter(names.str.casefold())
    return [
        Site(
            row["site"],
            _stem(row["site"], spellings[row["site"].casefold()] > 1),
            {kind: located(row[kind]) for kind in FILES if row.get(kind)},
            {kind: options(kind, row) for kind in _READER_OPTIONS},
            {name: row[name] for name in SETTINGS if row.get(name)},
            row.get("weight", "1"),
        )
        for row in table.to_dict("records")
    ]


def site_weights(sites: Sequence[Site]) -> dict[str, float]:
    """Of the sites that count."""
    weights = {}
    for site in sites:
        try:
            weights[site.name] = number(site.weight)
        except ValueError:
            weights[site.name] = math.nan
    if odd := [name for name, weight in weights.items() if not math.isfinite(weight)]:
        raise InputError(
            f"The weight of {listing(odd)} is not a number. Give 1 to add a site's load, -1 to "
            "take it off, or 0 to leave it out of the total."
        )
    if not any(weights.values()):
        raise InputError("Every weight is 0, so there is nothing to add up.")
    return {name: weight for name, weight in weights.items() if weight}
