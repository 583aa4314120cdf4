"""The date and the time of each row of a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.numbers import BLANK_CELLS
from sm_envmodels.io.layout import spans, timing
from sm_envmodels.io.layout.records import refuse_faults
from sm_envmodels.io.layout.rows import one_site
from sm_envmodels.io.layout.undated import account_for
from sm_envmodels.io.layout.zones import stated_zones
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import dates, zones
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.numbers import factorized
from sm_envmodels.io.text.table import Table, trimmed


def _joined_dates(table: Table) -> pd.Series:
    """Dates from columns of year, month and day, or of year and day of the year."""
    parts = next(own for own in timing.PARTS if set(own) <= set(table.timing))
    year, *rest = (
        as_text(table.cells[table.timing[part]]).str.replace(r"\.0\b|\s", "", regex=True)
        for part in parts
    )
    if len(rest) == 2:
        return (year + "-" + rest[0] + "-" + rest[1]).where(year.str.isdigit(), year).astype(object)
    spelled = year + "-" + rest[0].str.zfill(3)
    days = pd.to_datetime(spelled, format="%Y-%j", errors="coerce").dt.strftime("%Y-%m-%d")
    return days.where(days.str[:4] == year, spelled.where(year != "", "")).astype(object)


def _clocks(table: Table, role: str = "time") -> pd.Series | None:
    """The times of day that stand apart from their dates."""
    when = table.timing
    if role in when:
        cells, half = table.cells[when[role]], when[role] + 1
        beside = table.sample(half) if half < len(table.names) else []
        if {re.sub(r"\W", "", cell).lower() for cell in beside} in ({"pm"}, {"am", "pm"}):
            cells = as_text(cells)
            cells = cells.mask(cells.str.fullmatch(r".*:\d\d"), cells + as_text(table.cells[half]))
        return cells if cells.dtype.kind == "O" else as_text(cells)
    if role != "time" or "hour" not in when:
        return None
    past = as_text(table.cells[when["minute"]]).str.zfill(2) if "minute" in when else "00"
    return (as_text(table.cells[when["hour"]]) + ":" + past).astype(object)


def _are_blank(cells: pd.Series) -> pd.Series:
    return as_text(cells).str.strip().str.lower().isin(BLANK_CELLS)


def _date_cells(table: Table) -> pd.Series:
    if "date" not in table.timing:
        return _joined_dates(table)
    cells = table.cells[table.timing["date"]]
    cells = as_text(cells) if cells.dtype.kind == "f" else cells
    if "end" in table.timing and (is_blank := _are_blank(cells)).any():
        return as_text(cells).mask(is_blank, as_text(table.cells[table.timing["end"]]))
    return cells


def _foreign_zones(texts: Array, reading: Reading) -> dict[int, Any]:
    """The zones that can move a time to another day, as seconds ahead of UTC or from the database.

    An abbreviation such as EST only says that the clock is the local one.
    """
    found: dict[int, Any] = {}
    for k, text in enumerate(texts[:100]):
        offset = zones.zone_offset(
            text, zones.zone_hours(reading) if re.search(r"\d", text) else zones.UTC
        )
        if offset == 0 or reading.timezone and not np.isnan(offset):
            found[k] = offset
        elif reading.timezone and not reading.times and (zone := zones.database_zone(text)):
            found[k] = zone
    return found


def _offsets(days: Array, seconds: Array, zone: Any) -> Any:
    if isinstance(zone, int | float):
        return zone
    wall = (days * dates.DAY + seconds).astype("int64")
    times = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    return (
        wall - times.tz_localize(zone, np.ones(len(wall), bool), "shift_forward").as_unit("s").asi8
    )


def _is_series(reading: Reading) -> bool:
    return reading.kind == "flow" or reading.times and reading.kind != "samples"


def _own_clocks(table: Table) -> pd.Series | None:
    clocks = table.clock(table.timing.get("date"))
    is_bare = clocks is None or len(clocks.cat.categories) == 1
    return apart if is_bare and (apart := _clocks(table)) is not None else clocks


def _with_times(table: Table, stamps: Array, reading: Reading) -> Array:
    """Fill in the samples' times of day, and give which have one. The others keep their day."""
    cells = _date_cells(table)
    is_timed = (stamps[1] > 0) | as_text(cells).str.contains(":").to_numpy(bool)
    if (clocks := _own_clocks(table)) is not None:
        texts = as_text(clocks).to_numpy()
        parsed = dates.parse_clocks(texts, reading)
        is_apart = (texts != "") & ~np.isnan(parsed[0]) & (stamps[1] == 0)
        stamps[1:, is_apart] = parsed[:, is_apart]
        is_timed |= is_apart
    return is_timed


def _apply_zones(table: Table, stamps: Array, stated: pd.Series | None, reading: Reading) -> None:
    """Give an offset to the times that have none of their own."""
    which, texts = (np.zeros(0), np.zeros(0)) if stated is None else factorized(stated)
    foreign = _foreign_zones(texts, reading)
    column = table.timing.get("date")
    if "tzcd" in table.keys and column is not None and table.cells[column].dtype.kind == "M":
        stamps[2] = np.nan  # dataretrieval marks the local times of an RDB file as UTC.
    # A sample's time of day matters only if it can move the sample to another day.
    is_timed = not foreign or _is_series(reading) or _with_times(table, stamps, reading)
    for k, zone in foreign.items():
        rows = (which == k) & is_timed & np.isnan(stamps[2]) & ~np.isnan(stamps[0])
        stamps[2, rows] = _offsets(stamps[0, rows], stamps[1, rows], zone)


def _stamps(table: Table, column: int | None, reading: Reading) -> tuple[pd.Series, Array]:
    """The cells of the dates, and each row's day, second and offset from UTC."""
    table.timing = timing.timing(table, column, reading)
    cells = _date_cells(table)
    clocks = _own_clocks(table) if _is_series(reading) else table.clock(column)
    return cells, dates.parse_stamps(cells, reading, clocks)


def _methods(table: Table) -> pd.Series | str:
    """The words of each row on how its sample was taken, joined."""
    joined: Any = ""
    for k in spans.method_columns(table):
        labels = trimmed(table.cells[k])
        is_usgs = table.keys[k] == "samptypecd"
        joined = (labels.replace({"H": "composite"}) if is_usgs else labels) + ";" + joined
    if "weighting" in table.timing:
        joined = trimmed(table.cells[table.timing["weighting"]]) + "-weighted;" + joined
    return joined


def _looseness(table: Table, when: dict[str, int], start: int | None) -> dict[str, str]:
    """Marks for an end or a duration whose name does not show that it is the sample's."""
    loose = [r for r in ("end", "duration") if r in when and spans.is_loose(table, start, when[r])]
    is_planned = "end" in loose and spans.is_planned(table.names[when["end"]])
    return dict.fromkeys(["loose"] * bool(loose) + ["planned end"] * is_planned, "yes")


def _span_cells(table: Table, reading: Reading) -> dict[str, Any]:
    """The cells of the samples' times, by their part. They are parsed once the rows are chosen."""
    when = dict(table.timing)
    found: dict[str, Any] = {}
    if "start" not in when and "end" in when and when["end"] == when.get("date"):
        del when["end"]
        found |= {"dated by end": "yes"} if "duration" in when else {}
    start = when.get("start", when.get("date"))
    found["start"] = _joined_dates(table) if start is None else table.cells[start]
    if when.get("date", start) not in (start, when.get("end")):
        own, other = as_text(found["start"]), as_text(table.cells[when["date"]])
        found["start"] = own.mask(_are_blank(own), other)
    elif "tzcd" in table.keys and getattr(found["start"].dtype, "tz", None):
        found["start"] = found["start"].dt.tz_localize(None)  # As in `_apply_zones`.
    found |= {
        role: table.cells[when[role]] for role in ("end", "end zone", "duration") if role in when
    }
    for side, role, column in (("start", "time", start), ("end", "end time", when.get("end"))):
        clocks = table.clock(column)
        if (clocks := _clocks(table, role) if clocks is None else clocks) is not None:
            found[f"{side} clock"] = clocks
    found |= _looseness(table, when, start)
    if "duration" in when:
        found["duration unit"] = table.units.get(when["duration"], "")
    if reading.times or {"end", "end clock", "duration"} & set(found):
        found["method"] = _methods(table)
    if "weighting" in when and "end" in when and table.names[when["end"]] == "end":
        found["own form"] = "yes"  # That of `read_samples` itself, whose ends are exact.
    return found


def _time_cells(table: Table, stated: pd.Series | None, reading: Reading) -> dict[str, Any]:
    column = table.timing.get("start", table.timing.get("date"))
    if column is not None and "tzcd" not in table.keys:
        reading.zone = getattr(table.cells[column].dtype, "tz", None) or reading.zone
    if reading.kind != "samples":
        return {} if stated is None else {"start zone": stated}
    found = {} if stated is None else dict.fromkeys(["start zone", "end zone"], stated)
    return found | _span_cells(table, reading)


def _faults(table: Table, cells: pd.Series, far: Array) -> dict[int, str]:
    return {
        row: f"the date {quoted([text])} in row {row} is outside the limits, the years "
        f"{dates.FIRST_YEAR} to {dates.LAST_YEAR}."
        for row, text in as_text(cells[far]).items()
    } | {row: fault for row, fault in table.faults.items() if row in table.cells.index}


def dated_rows(
    table: Table, reading: Reading, column: int | None = None, never_utc: bool = False
) -> tuple[Table, pd.DataFrame]:
    """The rows that have a date, with the local ``day`` and ``second`` and the cells of the times.

    Where the user selects from the file, faulty rows stay, with their ``fault``, since they may
    not be among those selected.
    """
    column = timing.date_column(table, column, reading)
    try:
        cells, stamps = _stamps(table, column, reading)
    except InputError:
        if reading.site is None:
            raise
        # Other sites help to settle how dates are written, unless they write them otherwise.
        cells, stamps = _stamps(table := one_site(table, reading), column, reading)
    if (lost := np.isnan(stamps[0])).any():
        table = account_for(table, stamps[0], cells, reading)
    far = dates.outside_limits(stamps[0])
    if faults := _faults(table, cells, far):
        if (lost | far).all() or not (reading.site or reading.medium or reading.wanted):
            refuse_faults(pd.Series(faults).sort_index(), reading)
        stamps[0, far], lost = np.nan, lost & ~table.cells.index.isin(faults)
    if lost.all():
        raise reading.error(
            f"no row has a date. Name their column with {reading.option('date_column')}."
        )
    if lost.any():
        table = table.rows(~lost)
        count = len(table.cells)  # Leaving out a footer needs no copy.
        stamps = stamps[:, :count] if lost[count:].all() else stamps.compress(~lost, axis=1)
        if reading.kind == "samples":  # Those rows may have hidden what a column holds.
            table.timing = timing.timing(table, column, reading)
    _apply_zones(table, stamps, stated := stated_zones(table, reading), reading)
    local = dates.on_local_clock(stamps, reading, never_utc)
    frame = pd.DataFrame(
        local.T, table.cells.index, ["day", "second", "offset"][: len(local)], copy=False
    )
    if reading.kind == "samples" or reading.times:
        frame = frame.assign(**_time_cells(table, stated, reading))
    return table, frame.assign(fault=pd.Series(faults)) if faults else frame
