"""A file of covariates or of a sensor's readings, as daily means or at their own times."""

from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.numbers import without_codes
from sm_envmodels.io.convert.groups import check_groups
from sm_envmodels.io.convert.zones import on_one_clock, with_zones
from sm_envmodels.io.layout.records import Records, Variable
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.readers import Source, new_reading, records_of, report
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.dates import DAY, as_dates
from sm_envmodels.io.text.numbers import declared_codes


def _chosen(records: Records, column: str | None, reading: Reading) -> list[Variable]:
    labels = dict.fromkeys(variable.label for variable in records.variables)
    if column is None:
        found = [v for v in records.variables if not v.on_request]
        if reading.kind == "sensor":
            found = [v for v in found if v.kind != "flow"]
    else:
        found = []
        for name in column.split("|"):
            if not (own := [v for v in records.variables if v.answers_to(name)]):
                raise reading.choice(f"there is no column {name!r} with numbers", labels, "column")
            found += own
    if not found or (reading.kind == "sensor" and len({v.label for v in found}) > 1):
        raise reading.choice("it is not plain which column to read", labels, "column")
    _refuse_twins(found, reading)
    records.check(found, reading)
    return found


def _refuse_twins(found: list[Variable], reading: Reading) -> None:
    for variable in found:
        same = [v for v in found if v.label == variable.label and v is not variable]
        if any(
            v.unit != variable.unit or v.cells.index.isin(variable.cells.index).any() for v in same
        ):
            raise reading.error(
                f"{variable.label!r} comes in several columns or units. Keep one, or ignore the "
                f"others with {reading.option('roles')}."
            )


def _values(variable: Variable, records: Records, reading: Reading) -> pd.Series:
    numbers, cells = records.parse(variable.cells), variable.cells
    values = np.where(
        np.isin(numbers.values, declared_codes(records.titles)), np.nan, numbers.values
    )
    values = without_codes(values, variable.label, reading.notes).ravel()
    if variable.remarks is not None:
        marks = flags.Flags.of(as_text(variable.remarks).to_numpy(), records.dialect, reading)
        values[marks.meaning("rejected")] = np.nan
    days = as_dates(records.days(cells.index))
    if (unread := numbers.unreadable).any():
        reading.warn(
            f"{variable.label} is text ({quoted(as_text(cells[unread]).unique(), 3)}) in "
            f"{counted(int(unread.sum()), 'row')}, treated as missing: "
            f"{listing(days[unread].unique())}.",
            "results_left_out",
            periods=days[unread].unique(),
        )
    check_groups(records, [(cells.index.to_numpy(), values)], reading)
    stamps = records.stamps.loc[cells.index]
    if not (reading.times and stamps["second"].nunique() > 1):
        return pd.Series(values, days)
    wall, offsets = (stamps["day"] * DAY + stamps["second"]).to_numpy(), stamps["offset"].to_numpy()
    if "start zone" in stamps:
        offsets = with_zones(offsets, wall, stamps["start zone"], reading)
    return pd.Series(values, on_one_clock(wall, offsets, reading))


def read_daily(kind: str, path: Source, column: str | None = None, **options: Any) -> pd.DataFrame:
    """``kind`` is "exog", for any number of columns, or "sensor". The options are `read_flow`'s."""
    reading = new_reading(kind, path, **options)
    records = records_of(path, reading)
    parts: dict[str, list[pd.Series]] = {}
    for variable in _chosen(records, column, reading):
        # A column with no name of its own is called a concentration by the other readers.
        name = variable.label if variable.name == "concentration" else variable.name
        name = variable.label if name in parts and kind == "exog" else name
        parts.setdefault(name, []).append(_values(variable, records, reading))
    frame = pd.DataFrame(
        {name: pd.concat(own).groupby(level=0).mean() for name, own in parts.items()}
    )
    report(frame, reading)
    return frame
