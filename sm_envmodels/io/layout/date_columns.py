"""The date of each row of a table, and what the rows without one are."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing
from sm_envmodels.base.unit_names import is_unit, unit_in_cell
from sm_envmodels.io.layout import spans, vocabulary
from sm_envmodels.io.layout.header import is_comment
from sm_envmodels.io.layout.records import refuse_faults
from sm_envmodels.io.layout.rows import matching, one_site, site_columns
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import dates
from sm_envmodels.io.text.cells import as_text, with_texts
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.table import Table, trimmed

_TIME_OF_DAY = re.compile(r"[\d-]{1,2}:[\d-]{2}(?::\d\d)?(?: ?[AaPp][Mm])?")


def date_parts(table: Table) -> list[int]:
    return vocabulary.date_parts(table.keys) or vocabulary.year_and_day(table.keys)


def clock_columns(table: Table) -> list[int]:
    """The columns of the time of day, by name or else by content."""
    return matching(table, vocabulary.CLOCK) or [
        k
        for k in range(len(table.names))
        if (cells := table.sample(k)) and all(map(_TIME_OF_DAY.fullmatch, cells))
    ]


def dated_columns(table: Table) -> list[int]:
    found = []
    for column, key in enumerate(table.keys):
        cells, serial = table.sample(column), vocabulary.allows_serials(key)
        cells = cells[:: len(cells) // 10 + 1]
        if (
            cells
            and column not in table.declared
            and 2 * sum(dates.is_date(cell, serial) for cell in cells) >= len(cells)
        ):
            found.append(column)
    return found


def _adds_times(table: Table, column: int, other: int) -> bool:
    """Whether another column has the same dates with their times of day."""
    days, stamps = table.sample(column), table.sample(other)
    days = [day.removesuffix(" 00:00:00") for day in days]
    return (
        len(days) == len(stamps)
        and not (vocabulary.LATER_DATE.search(table.keys[other]) or ":" in "".join(days))
        and (other in table.clocks or ":" in "".join(stamps))
        and all(map(str.startswith, stamps, days))
    )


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
    if not sampled and date_parts(table):
        return None
    starts = [k for k in found if re.search("start|begin", table.keys[k])]
    starts = [k for k in starts if not spans.is_storm(table.names[k])] or starts
    if not starts and any(spans.is_end(table.names[k]) for k in found):
        starts = [k for k in found if spans.is_start(table.names[k])]
    sampled = starts if len(starts) == 1 and (not sampled or starts[0] in sampled) else sampled
    # Where most dates are faulty, the name still shows which column to complain of.
    by_name = [k for k, name in enumerate(table.names) if vocabulary.names_dates(name)]
    best = sampled or named or found or by_name[:1] or [0]
    plain = [k for k in named or best if table.keys[k] in ("date", "sampledate")]
    if (
        len(best) > 1
        and len(plain) != 1
        and not all(table.column(k).equals(table.column(best[0])) for k in best[1:])
    ):
        raise reading.choice(
            "several columns hold dates", [table.names[k] for k in best], "date_column"
        )
    column = (plain or best)[0]
    if reading.times and not clock_columns(table):
        column = next((k for k in named if k != column and _adds_times(table, column, k)), column)
    if len(found) > 1:
        reading.note(f"Dates in the {reading.kind} file come from {table.names[column]!r}.")
    return column


def _with_row(
    table: Table, row: int, stamp: str, cells: list[str], reading: Reading
) -> Table | None:
    """The table with a row that gives units or limits taken in, or None for any other row."""
    label = stamp if stamp and stamp in cells else next(filter(None, cells))
    kind, first = vocabulary.row_label(label), cells.index(label)
    rest = {k: cell for k, cell in enumerate(cells) if cell and (k != first or not kind)}
    if kind == "limits" and any(map(is_number, rest.values())):
        if table.limits.get(label, cells) != cells:
            problem = f"row {row} gives other limits. Put them in a column of their own."
            raise reading.row_error(problem, f"{row}-")
        return replace(table, limits={**table.limits, label: cells})
    numbers = [cell for cell in rest.values() if is_number(cell) and cell != "1"]
    if numbers or not (rest and (kind == "units" or any(map(is_unit, rest.values())))):
        return None
    if not all(any(map(is_number, table.sample(k))) for k in rest if is_unit(rest[k])):
        return None  # A result that has lost its date, beside its column of units.
    for k, text in rest.items():
        if (
            k in table.units
            and is_unit(text)
            and unit_in_cell(table.units[k]) not in (None, unit_in_cell(text))
        ):
            raise reading.row_error(
                f"row {row} gives {table.title(k)!r} another unit, {text!r}. Split the file there.",
                f"{row}-",
            )
    return replace(table, units=rest | {k: text for k, text in table.units.items() if text})


def _refuse_stacks(days: Array, breaks: dict[int, int], reading: Reading) -> None:
    """Text between runs of dates that start again is the title of another record."""
    edges = [0, *breaks, len(days)]
    runs = [run[~np.isnan(run)] for run in np.split(days, edges[1:-1])]
    filled = [(edge, run) for edge, run in zip(edges, runs, strict=False) if len(run) > 1]
    for (_, before), (edge, after) in zip(filled, filled[1:], strict=False):
        is_sorted = (np.diff(before) >= 0).all() and (np.diff(after) >= 0).all()
        if is_sorted and after[0] < before[-1] and before[0] < after[-1]:
            raise reading.row_error(
                f"a second table for the same period, perhaps of another site, starts at row "
                f"{breaks[edge]}. Split the file there, or add a column of sites.",
                f"{breaks[edge]}-",
            )


def _account_for(table: Table, days: Array, stamps: pd.Series, reading: Reading) -> Table:
    """Take in or count the rows without a date, and find fault with those meant to have one."""
    lost, rows, breaks, texts, faults = np.isnan(days), [], {}, [], dict(table.faults)
    block = table.cells[lost]
    if any(dtype != np.dtype(object) for dtype in block.dtypes):
        block = block.apply(with_texts, texts=table.texts)
    for place, (row, stamp), raw in zip(
        np.flatnonzero(lost).tolist(), as_text(stamps[lost]).items(), block.to_numpy(), strict=True
    ):
        if not any(cells := [cell.strip() for cell in raw]):
            continue
        filled = list(filter(None, cells))
        if vocabulary.key(stamp) in filter(None, table.keys) and not is_comment(cells[0]):
            if [
                key and vocabulary.key(cell) for cell, key in zip(cells, table.keys, strict=True)
            ] != table.keys:
                problem = f"a second table, with other columns, starts at row {row}."
                raise reading.row_error(problem, f"{row}-")
        elif len(filled) > 1 and dates.starts_like_date(stamp) and not is_comment(cells[0]):
            order = f" in the order {reading.date_order!r}" if reading.date_order else ""
            faults[row] = (
                f"{quoted([stamp])} in row {row} is not a date{order}, or its time is not valid."
            )
        elif is_comment(cells[0]):
            texts.append(" ".join(filled).lstrip("# "))
            breaks[place] = row
        elif (wider := _with_row(table, row, stamp.strip(), cells, reading)) is not None:
            table = wider
        elif vocabulary.row_label(filled[0]) == "about" and lost[:place].all():
            reading.note(
                f"Row {row} of the {reading.kind} file ({filled[0]!r}) describes the columns."
            )
        else:
            rows.append((row, filled[0]))
            if not any(map(is_number, filled)):
                texts.append(" ".join(filled))
                breaks[place] = row
    if breaks and not site_columns(table) and len(set(days[~lost])) > 0.3 * (~lost).sum():
        _refuse_stacks(days, breaks, reading)
    if rows:
        numbers, starts = zip(*rows, strict=True)
        reading.warn(
            f"Left out {counted(len(rows), 'row')} of the {reading.kind} file with no date "
            f"(row {listing(numbers)}), starting {quoted(starts, 2)}.",
            "rows_left_out",
        )
    return replace(table, titles=[*table.titles, *texts[:200]], faults=faults)


def _joined_dates(table: Table) -> pd.Series:
    """Dates from columns of year, month and day, or of year and day of the year."""
    year, *rest = (
        as_text(table.cells[k]).str.replace(r"\.0\b|\s", "", regex=True) for k in date_parts(table)
    )
    if len(rest) == 2:
        return (year + "-" + rest[0] + "-" + rest[1]).where(year.str.isdigit(), year).astype(object)
    spelled = year + "-" + rest[0].str.zfill(3)
    days = pd.to_datetime(spelled, format="%Y-%j", errors="coerce").dt.strftime("%Y-%m-%d")
    return days.where(days.str[:4] == year, spelled.where(year != "", "")).astype(object)


def _clocks(table: Table, clock: int | None) -> pd.Series | None:
    if clock is not None:
        cells, half = table.cells[clock], clock + 1
        halves = {*map(str.lower, table.sample(half))} if half < len(table.names) else set()
        if "pm" in halves and halves <= {"am", "pm"}:
            cells = as_text(cells)
            cells = cells.mask(cells.str.fullmatch(r".*:\d\d"), cells + as_text(table.cells[half]))
        return cells if cells.dtype.kind == "O" else as_text(cells)
    hours, minutes = (matching(table, name) for name in (vocabulary.HOUR, vocabulary.MINUTE))
    if not (hours and all(re.fullmatch(r"\d{1,4}", cell) for cell in table.sample(hours[0]))):
        return None
    if max(map(len, table.sample(hours[0])), default=0) > 2:  # Loggers write 1430, up to 2400.
        is_clock = all(int(c) <= 2400 and int(c) % 100 < 60 for c in table.sample(hours[0]))
        return as_text(table.cells[hours[0]]) if is_clock else None
    is_whole = minutes and all(re.fullmatch(r"[0-5]?\d", c) for c in table.sample(minutes[0]))
    past = as_text(table.cells[minutes[0]]).str.zfill(2) if is_whole else "00"
    return (as_text(table.cells[hours[0]]) + ":" + past).astype(object)


def _from_utc(table: Table, time_columns: list[int | None]) -> tuple[Array, float]:
    """The rows that a column's name or a column of zones ties to UTC, and their offset."""
    names = {"utc": 0.0, "gmt": 0.0}
    zones = table.find("tzcd", "tz", "timezone")
    if zones is not None and names.keys() & {zone.lower() for zone in table.labels(zones)}:
        return trimmed(table.cells[zones]).str.lower().isin(list(names)).to_numpy(), 0
    offset = dates.zone_offset(spans.named_zone(table, time_columns, names), names)
    return np.full(len(table.cells), not np.isnan(offset)), offset


def _stamps(table: Table, column: int | None, reading: Reading) -> tuple[pd.Series, Array]:
    """The cells of the dates, and each row's day, second and offset from UTC."""
    cells = _joined_dates(table) if column is None else table.cells[column]
    cells = as_text(cells) if cells.dtype.kind == "f" else cells
    if reading.kind == "samples" and column is not None and (cells == "").any():
        end = spans.moments(table, column, dated_columns(table), [])[1].date
        cells = (
            cells if end is None else as_text(cells).mask(cells == "", as_text(table.cells[end]))
        )
    clock = next((k for k in clock_columns(table) if k != column), None)
    in_utc, offset = _from_utc(table, [column, clock])
    clocks = table.clock(column)
    # A sample's time of day matters only if it can move the sample to another day.
    is_series = reading.kind == "flow" or reading.times and reading.kind != "samples"
    if (is_series or in_utc.any()) and (clocks is None or len(clocks.cat.categories) == 1):
        apart = _clocks(table, clock)
        clocks = clocks if apart is None else apart
    stamps = dates.parse_stamps(cells, reading, clocks)
    if cells.dtype.kind == "M" and "tzcd" in table.keys and not in_utc.any():
        stamps[2] = np.nan  # dataretrieval marks the local times of an RDB file as UTC.
    if in_utc.any():
        stamps[2, in_utc & np.isnan(stamps[2])] = offset
    return cells, stamps


def span_columns(table: Table) -> list[int]:
    """The columns that say when a sample was taken and how it is weighted, besides its dates."""
    moments = spans.moments(table, None, dated_columns(table), clock_columns(table))
    found = [
        *moments[0],
        *moments[1],
        *(spans.duration(table) or ())[:1],
        *spans.weighting_columns(table),
    ]
    return [k for k in found if k is not None and k not in table.declared]


def _time_cells(table: Table, column: int | None, reading: Reading) -> dict[str, Any]:
    """The cells of the times, by their part. They are parsed once the rows are chosen."""
    start, end = spans.moments(table, column, dated_columns(table), clock_columns(table))
    names = table.names
    found: dict[str, Any] = {}
    for side, moment in (("start", start), ("end", end)):
        parts = dict(zip(("", " clock", " zone"), moment, strict=True))
        found |= {side + part: table.cells[k] for part, k in parts.items() if k is not None}
        if moment.clock is not None:
            found[f"{side} clock"] = _clocks(table, moment.clock)
        if (clocks := table.clock(moment.date)) is not None:
            found[f"{side} clock"] = clocks
    if start.zone is None:
        known = dates.zone_hours(reading)
        if zone := spans.named_zone(table, start[:2], known) or spans.heading_zone(table, known):
            found["start zone"] = found["end zone"] = pd.Categorical.from_codes(
                np.zeros(len(table.cells), np.int8), [zone]
            )
    if start.date is not None and (own_zone := getattr(found["start"].dtype, "tz", None)):
        if "tzcd" in table.keys:  # dataretrieval marks the local times of an RDB file as UTC.
            found["start"] = found["start"].dt.tz_localize(None)
        else:
            reading.zone = own_zone
    if reading.kind != "samples":
        return {name: cells for name, cells in found.items() if name == "start zone"}
    if start.date is None:
        found["start"] = _joined_dates(table)
    elif column is not None and column not in (start.date, end.date):
        own, other = as_text(found["start"]), as_text(table.cells[column])
        found["start"] = own.where(own.str.strip() != "", other)
    if "start clock" not in found and (hours := _clocks(table, None)) is not None:
        found["start clock"] = hours
    if (length := spans.duration(table)) and spans.is_duration(table, *length):
        found["duration"], found["duration unit"] = table.cells[length[0]], length[1]
        if end.date is None and start.date is not None and spans.is_end(names[start.date]):
            found["dated by end"] = "yes"
    if reading.times or {"end", "end clock", "duration"} & set(found):
        weightings = spans.weighting_columns(table)
        for k in {*weightings, *spans.method_columns(table)}:
            labels = trimmed(table.cells[k])
            if table.keys[k] == "samptypecd":
                labels = labels.replace({"H": "composite"})
            labels = labels + "-weighted" if k in weightings else labels
            found["method"] = labels + ";" + found.get("method", "")
        if weightings and end.date is not None and names[end.date] == "end":
            found["own form"] = "yes"  # That of `read_samples` itself, whose ends are exact.
    return found


def dated_rows(
    table: Table, reading: Reading, column: int | None = None, never_utc: bool = False
) -> tuple[Table, pd.DataFrame]:
    """The rows that have a date, with the local ``day`` and ``second`` and the cells of the times.

    Where the user selects from the file, faulty rows stay, with their ``fault``, since they may
    not be among those selected.
    """
    if column is None or reading.date_column is not None:
        column = _date_column(table, reading)
    try:
        cells, stamps = _stamps(table, column, reading)
    except InputError:
        if reading.site is None:
            raise
        # Other sites help to settle how dates are written, unless they write them otherwise.
        cells, stamps = _stamps(table := one_site(table, reading), column, reading)
    if (lost := np.isnan(stamps[0])).any():
        table = _account_for(table, stamps[0], cells, reading)
    far, index = dates.outside_limits(stamps[0]), table.cells.index
    faults = {
        row: f"the date {quoted([text])} in row {row} is outside the limits, the years "
        f"{dates.FIRST_YEAR} to {dates.LAST_YEAR}."
        for row, text in as_text(cells[far]).items()
    } | {row: fault for row, fault in table.faults.items() if row in index}
    if faults:
        if (lost | far).all() or not (reading.site or reading.medium or reading.wanted):
            refuse_faults(pd.Series(faults).sort_index(), reading)
        stamps[0, far], lost = np.nan, lost & ~index.isin(faults)
    if lost.all():
        raise reading.error(
            f"no row has a date. Name their column with {reading.option('date_column')}."
        )
    if lost.any():
        table = table.rows(~lost)
        count = len(table.cells)  # Leaving out a footer needs no copy.
        stamps = stamps[:, :count] if lost[count:].all() else stamps.compress(~lost, axis=1)
    local = dates.on_local_clock(stamps, reading, never_utc)
    frame = pd.DataFrame(
        local.T, table.cells.index, ["day", "second", "offset"][: len(local)], copy=False
    )
    if reading.kind == "samples" or reading.times:
        frame = frame.assign(**_time_cells(table, column, reading))
    return table, frame.assign(fault=pd.Series(faults)) if faults else frame
