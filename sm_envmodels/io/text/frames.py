"""A pandas object as a table of cells, so that it is read by the same rules as a file."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.source import check_cells
from sm_envmodels.io.text.table import Table
from sm_envmodels.io.text.workbook import cell_text


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return ":".join(map(str, value))
    if isinstance(value, pd.Interval):
        return f"{cell_text(value.left)} to {cell_text(value.right)}"
    return "" if pd.isna(value) is True else cell_text(value)


def _cells(column: pd.Series, reading: Reading) -> pd.Series:
    """Text, except for times, and for the numbers of what may be a long record of flow."""
    if isinstance(column.dtype, pd.PeriodDtype) and re.search(
        r"\[\d*(?:D|h|min|s)\]", str(column.dtype)
    ):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return column
    if column.dtype.kind == "f" and reading.kind == "flow":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    try:
        which, distinct = pd.factorize(column)
    except TypeError:  # Lists of qualifiers, or of coordinates.
        which, distinct = np.arange(len(column)), column
    if column.dtype == np.float32:
        distinct = np.asarray(distinct, np.float32).astype(str).astype(float)
    texts = np.array([*map(_text, distinct), ""], object)
    return pd.Series(texts[which], column.index, object)


def frame_table(data: pd.DataFrame | pd.Series, reading: Reading) -> Table:
    if isinstance(data, pd.Series):
        unnamed = "flow" if reading.kind == "flow" else "concentration"
        data = data.to_frame(unnamed if data.name is None else data.name)
    if data.empty:
        raise reading.error("there are no rows of data.")
    check_cells(len(data), data.shape[1], reading)
    frame = pd.DataFrame(data).set_axis(pd.RangeIndex(1, len(data) + 1))
    frame.attrs = {}  # pandas would copy them for every column.
    columns = []
    for level, name in enumerate(data.index.names):
        values = data.index.get_level_values(level)
        if name is None and values.dtype.kind in "iuf" or name is not None and name in data.columns:
            continue  # Row numbers, or a column that is also the index.
        is_dated = values.dtype.kind == "M" or isinstance(values, pd.PeriodIndex)
        columns.append((name or ("date" if is_dated else ""), pd.Series(values, frame.index)))
    columns += frame.items()
    names = [
        " ".join(str(part) for part in (name if isinstance(name, tuple) else [name]) if part != "")
        for name, _ in columns
    ]
    cells = {k: _cells(column, reading) for k, (_, column) in enumerate(columns)}
    return Table(names, pd.DataFrame(cells), delimiter="")
