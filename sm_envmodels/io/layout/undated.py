"""What the rows without a date are: units, limits, titles, totals or faults."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.unit_names import is_unit, unit_in_cell
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.header import is_comment
from sm_envmodels.io.layout.rows import site_columns
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import dates
from sm_envmodels.io.text.cells import as_text, with_texts
from sm_envmodels.io.text.numbers import is_number
from sm_envmodels.io.text.table import Table


def _with_units(table: Table, row: int, units: dict[int, str], reading: Reading) -> Table | None:
    if not all(any(map(is_number, table.sample(k))) for k in units if is_unit(units[k])):
        return None  # A result that has lost its date, beside its column of units.
    for k, text in units.items():
        if is_unit(text) and unit_in_cell(table.units.get(k, "")) not in (None, unit_in_cell(text)):
            raise reading.row_error(
                f"row {row} gives {table.title(k)!r} another unit, {text!r}. Split the file there.",
                f"{row}-",
            )
    return replace(table, units=units | {k: text for k, text in table.units.items() if text})


def _with_row(
    table: Table, row: int, stamp: str, cells: list[str], reading: Reading
) -> Table | None:
    """The table with a row that gives units or limits taken in, or None for any other row."""
    first = next(filter(None, cells))
    label = stamp if stamp and stamp in cells and not vocabulary.row_label(first) else first
    kind, place = vocabulary.row_label(label), cells.index(label)
    rest = {k: cell for k, cell in enumerate(cells) if cell and (k != place or not kind)}
    if kind == "limits" and any(map(is_number, rest.values())):
        if table.limits.get(label, cells) != cells:
            problem = f"row {row} gives other limits. Put them in a column of their own."
            raise reading.row_error(problem, f"{row}-")
        return replace(table, limits={**table.limits, label: cells})
    if any(is_number(cell) and cell != "1" for cell in rest.values()):
        return None
    is_units = rest and (kind == "units" or any(map(is_unit, rest.values())))
    return _with_units(table, row, rest, reading) if is_units else None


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


def _check_header(table: Table, row: int, cells: list[str], reading: Reading) -> None:
    keys = [key and vocabulary.key(cell) for cell, key in zip(cells, table.keys, strict=True)]
    if keys != table.keys:
        problem = f"a second table, with other columns, starts at row {row}."
        raise reading.row_error(problem, f"{row}-")


def _warn_of_rows(rows: dict[int, str], reading: Reading) -> None:
    if rows:
        reading.warn(
            f"Left out {counted(len(rows), 'row')} of the {reading.kind} file with no date "
            f"(row {listing(rows)}), starting {quoted(rows.values(), 2)}.",
            "rows_left_out",
        )


def account_for(table: Table, days: Array, stamps: pd.Series, reading: Reading) -> Table:
    """Take in or count the rows without a date, and find fault with those meant to have one."""
    lost, rows, breaks, texts, faults = np.isnan(days), {}, {}, [], dict(table.faults)
    block, order = table.cells[lost], f" in the order {reading.date_order!r}"
    if any(dtype != np.dtype(object) for dtype in block.dtypes):
        block = block.apply(with_texts, texts=table.texts)
    for place, (row, stamp), raw in zip(
        np.flatnonzero(lost).tolist(), as_text(stamps[lost]).items(), block.to_numpy(), strict=True
    ):
        if not any(cells := [cell.strip() for cell in raw]):
            continue
        filled = list(filter(None, cells))
        if is_comment(cells[0]):
            texts.append(" ".join(filled).lstrip("# "))
            breaks[place] = row
        elif vocabulary.key(stamp) in filter(None, table.keys):
            _check_header(table, row, cells, reading)
        elif len(filled) > 1 and dates.starts_like_date(stamp):
            faults[row] = (
                f"{quoted([stamp])} in row {row} is not a date{order * bool(reading.date_order)}, "
                "or its time is not valid."
            )
        elif (wider := _with_row(table, row, stamp.strip(), cells, reading)) is not None:
            table = wider
        elif vocabulary.row_label(filled[0]) == "about" and lost[:place].all():
            reading.note(
                f"Row {row} of the {reading.kind} file ({filled[0]!r}) describes the columns."
            )
        else:
            rows[row] = filled[0]
            if not any(map(is_number, filled)):
                texts.append(" ".join(filled))
                breaks[place] = row
    if breaks and not site_columns(table) and len(set(days[~lost])) > 0.3 * (~lost).sum():
        _refuse_stacks(days, breaks, reading)
    _warn_of_rows(rows, reading)
    return replace(table, titles=[*table.titles, *texts[:200]], faults=faults)
