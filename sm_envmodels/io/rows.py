"""Which rows of a table are read: those with a date, of one site and of one medium."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io import dates, vocabulary
from sm_envmodels.io.cells import as_text
from sm_envmodels.io.numbers import is_number
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.table import Table, is_comment, trimmed

_SURFACE = re.compile(r"(?i)surface ?water|water|(?:river|stream|fresh) ?(?:water)?|ws|sw|")
_OTHER_WATER = re.compile(r"(?i)water|effluent|leachate|runoff|precipitation|rain|^w[a-z]$|^gw$")


def matching(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [k for k, key in enumerate(table.keys) if pattern.fullmatch(key)]


def dated_columns(table: Table) -> list[int]:
    found = []
    for column, key in enumerate(table.keys):
        cells, serial = table.sample(column), vocabulary.allows_serials(key)
        cells = cells[:: len(cells) // 10 + 1]
        if cells and 2 * sum(dates.is_date(cell, serial) for cell in cells) >= len(cells):
            found.append(column)
    return found


def _date_column(table: Table, reading: Reading) -> int | None:
    """The column of dates, or None where they are spread over year, month and day."""
    found = dated_columns(table)
    if reading.date_column is not None:
        column = table.find(vocabulary.key(reading.date_column))
        if column is None:
            problem = f"there is no column {reading.date_column!r}"
            raise reading.choice(problem, [table.names[k] for k in found], "date_column")
        return column
    named = [k for k in found if vocabulary.names_dates(table.names[k])]
    sampled = [k for k in named if not vocabulary.LATER_DATE.search(table.keys[k])]
    if not sampled and vocabulary.date_parts(table.keys):
        return None
    # Where most dates are faulty, the name still shows which column to complain of.
    by_name = [k for k, name in enumerate(table.names) if vocabulary.names_dates(name)]
    best = sampled or named or found or by_name[:1] or [0]
    plain = [k for k in best if table.keys[k] in ("date", "sampledate")]
    if len(best) > 1 and len(plain) != 1:
        raise reading.choice(
            "several columns hold dates", [table.names[k] for k in best], "date_column"
        )
    column = (plain or best)[0]
    if len(found) > 1:
        reading.note(f"Dates in the {reading.kind} file come from {table.names[column]!r}.")
    return column


def _account_for(table: Table, lost: Array, stamps: pd.Series, reading: Reading) -> None:
    """Count the rows without a date, or refuse the file if one was meant to have it."""
    rows = []
    block = zip(*(as_text(column[lost]) for _, column in table.cells.items()), strict=True)
    for (row, stamp), cells in zip(as_text(stamps[lost]).items(), block, strict=True):
        filled = [cell for cell in cells if cell.strip()]
        if not filled or is_comment(cells[0]):
            continue
        if vocabulary.key(stamp) in filter(None, table.keys):
            if [vocabulary.key(cell) for cell in cells] != table.keys:
                raise reading.error(f"a second table, with other columns, starts at row {row}.")
        elif len(filled) > 1 and dates.starts_like_date(stamp):
            order = f" in the order {reading.date_order!r}" if reading.date_order else ""
            raise reading.error(
                f"{quoted([stamp])} in row {row} is not a date{order}, or its time is not valid."
            )
        else:
            rows.append((row, filled[0]))
    if rows:
        numbers, texts = zip(*rows, strict=True)
        reading.warn(
            f"Left out {counted(len(rows), 'row')} of the {reading.kind} file with no date "
            f"(row {listing(numbers)}), starting {quoted(texts, 2)}."
        )


def _in_utc(table: Table, time_columns: list[int]) -> Array:
    """The rows whose time is in UTC by a column's name or by a column of zones."""
    names = {"utc", "gmt"}
    zones = table.find("tzcd", "tz", "timezone")
    if zones is not None and names & {zone.lower() for zone in table.labels(zones)}:
        return trimmed(table.cells[zones]).str.lower().isin(names).to_numpy()
    is_named = any(names & set(vocabulary.words(table.names[k])) for k in time_columns)
    return np.full(len(table.cells), is_named)


def dated_rows(
    table: Table, reading: Reading, column: int | None = None, never_utc: bool = False
) -> tuple[Table, pd.DataFrame]:
    """The rows that have a date, and the local ``day`` and ``second`` of each."""
    if column is None or reading.date_column is not None:
        column = _date_column(table, reading)
    if column is None:
        year, month, day = (as_text(table.cells[k]) for k in vocabulary.date_parts(table.keys))
        joined = (year + "-" + month + "-" + day).str.replace(r"\.0\b|\s", "", regex=True)
        cells = joined.where(year != "", "")
    else:
        cells = table.cells[column]
        cells = as_text(cells) if cells.dtype.kind == "f" else cells
    clock = next((k for k in matching(table, vocabulary.CLOCK) if k != column), None)
    in_utc = _in_utc(table, [k for k in (column, clock) if k is not None])
    # A sample's time of day matters only if it can move the sample to another day.
    is_timed = clock is not None and (reading.kind == "flow" or in_utc.any())
    stamps = dates.parse_stamps(cells, reading, as_text(table.cells[clock]) if is_timed else None)
    if in_utc.any():
        stamps[2, in_utc & np.isnan(stamps[2])] = 0
    if (far := dates.outside_limits(stamps[0])).any():
        shown = quoted(as_text(cells[far].head(3)))
        raise reading.error(
            f"the date {shown} in row {listing(table.cells.index[far], 3)} is "
            f"outside the limits, the years {dates.FIRST_YEAR} to {dates.LAST_YEAR}."
        )
    lost = np.isnan(stamps[0])
    if lost.any():
        _account_for(table, lost, cells, reading)
        if lost.all():
            raise reading.error("no row has a date.")
        table, stamps = table.rows(~lost), stamps[:, ~lost]
    local = dates.on_local_clock(stamps, reading, never_utc)
    return table, pd.DataFrame(local.T, table.cells.index, ["day", "second"], copy=False)


def leave_out(table: Table, lost: Array, why: str, report: Callable[[str], None]) -> Table:
    if lost.any():
        report(f"Left out {counted(int(lost.sum()), 'row')} {why}.")
    return table.rows(~lost)


def _site_key(name: str) -> str:
    """The same for USGS-01491000, 01491000 and what a spreadsheet leaves of it."""
    return re.sub(r"^(?:usgs[-: ]?)?0*(?=\d+$)", "", name.strip().casefold())


def pick_site(sites: list[str], reading: Reading) -> str:
    """The site to read, of those in a file."""
    if reading.site is None:
        if len(sites) > 1:
            raise reading.choice(f"the file holds {len(sites)} sites", sorted(sites), "site")
        return sites[0]
    found = [site for site in sites if site.casefold() == reading.site.strip().casefold()]
    found = found or [site for site in sites if _site_key(site) == _site_key(reading.site)]
    if len(found) != 1:
        raise reading.choice(f"there is no site {reading.site!r}", sorted(sites), "site")
    return found[0]


def _is_measured(key: str, cells: list[str]) -> bool:
    """Whether a column named like a site holds readings, as one named "gauge" may."""
    measured = r"-?\d*[.,]\d*[1-9]\d*"
    if key in ("gauge", "gage", "pegel", "river", "stream"):
        measured += r"|-?[1-9]\d{0,3}"
    return any(re.fullmatch(measured, cell) for cell in cells)


def site_columns(table: Table) -> list[int]:
    """The columns that name sites, with codes before names."""
    found = [
        column
        for column in matching(table, vocabulary.SITE)
        if len(table.names) > 2
        and (cells := table.sample(column))
        and not _is_measured(table.keys[column], cells)
    ]
    coded = re.compile("(id|identifier|no|nr|num|number|nummer|code|cd|notation)$")
    broad = re.compile("river|stream|catchment|watershed")
    return sorted(
        found, key=lambda k: (bool(broad.match(table.keys[k])), not coded.search(table.keys[k]))
    )


def one_site(table: Table, reading: Reading) -> Table:
    columns = site_columns(table)
    if reading.site is not None:
        # The column may have a name that is not known here.
        wanted = _site_key(reading.site)
        texts = [k for k in range(len(table.names)) if not all(map(is_number, table.sample(k)))]
        others = [k for k in texts if not any(map(dates.is_date, table.sample(k)[:3]))]
        holding = (k for k in [*columns, *others] if wanted in map(_site_key, table.labels(k)))
        columns = [*islice(holding, 1), *columns]
        if not columns:
            raise reading.error(f"no column names the site {reading.site!r}.")
    if not columns:
        return table
    names = table.labels(columns[0])
    site = pick_site(names, reading)
    reading.note(f"The site in the {reading.kind} file is {site}.")
    if len(names) == 1:
        return table
    sites, where = trimmed(table.cells[columns[0]]), f"of the {reading.kind} file"
    blank, chosen = (sites == "").to_numpy(), (sites == site).to_numpy()
    leave_out(table, blank, f"{where} that name no site", reading.warn)
    leave_out(table, ~blank & ~chosen, f"{where} from other sites", reading.note)
    return table.rows(chosen)


def one_medium(table: Table, media: pd.Series, reading: Reading) -> Table:
    """The rows of the chosen medium, or else those of surface water if no other water competes."""
    names = [name for name in media.unique() if name]
    if reading.medium is not None:
        wanted = reading.medium.strip().casefold()
        kept = [name for name in names if wanted in (name.casefold(), *name.casefold().split(": "))]
        if not kept:
            if not names:
                raise reading.error(f"no column names the medium {reading.medium!r}.")
            raise reading.choice(f"there is no medium {reading.medium!r}", names, "medium")
    elif len(names) <= 1:
        kept = [*names, ""]
    else:
        plain = {name: name.split(": ")[-1] for name in names}
        kept = [name for name in names if _SURFACE.fullmatch(plain[name])]
        if not kept or any(_OTHER_WATER.search(plain[name]) for name in names if name not in kept):
            raise reading.choice(f"the file holds {len(names)} media", names, "medium")
        kept.append("")
    if names:
        reading.note(f"The medium is {quoted(filter(None, kept))}.")
    others = quoted(name for name in media.unique() if name not in kept)
    why = f"of other media ({others}), which {reading.option('medium')} can select"
    report = reading.warn if reading.medium is None else reading.note
    return leave_out(table, ~media.isin(kept).to_numpy(), why, report)


def without_quality_control(table: Table, types: pd.Series, reading: Reading) -> Table:
    """Blanks, spikes and reference samples are not river water. Replicates are."""
    controls = [
        name
        for name in types.unique()
        if vocabulary.QUALITY_CONTROL.search(name)
        or (re.match("(?i)quality control|qc", name) and not re.search("(?i)[ -](rep|dup)l", name))
    ]
    why = f"of quality-control samples ({quoted(controls, 3)})"
    return leave_out(table, types.isin(controls).to_numpy(), why, reading.note)


def note_composites(starts: pd.Series, ends: pd.Series, reading: Reading) -> None:
    if count := int(((ends != "") & (ends != starts)).sum()):
        reading.note(
            f"The sample spans days in {counted(count, 'row')}, and is dated by its start."
        )
