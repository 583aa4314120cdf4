"""The flow at which each sample was taken, where a file or the user gives it.

A reader keeps it in ``attrs["sample_flow"]`` as one text, which pandas can copy, compare and store.
The text holds each row's time and values too, so that a flow finds its sample by what the sample
is, wherever its row has moved.
"""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.numbers import read_numbers
from sm_envmodels.base.records import dated_frame
from sm_envmodels.base.units import flow_size

_KEY = "sample_flow"


def has_sample_flow(samples: Any) -> bool:
    return isinstance(getattr(samples, "attrs", {}).get(_KEY), str)


def _spelled(frame: pd.DataFrame) -> dict[str, Any]:
    cells = {
        name: ["" if pd.isna(cell) else str(cell) for cell in column]
        for name, column in spans.without_columns(frame).items()
    }
    return {"times": frame.index.strftime("%Y%m%d%H%M").tolist(), "cells": cells}


def keep_sample_flow(frame: pd.DataFrame, flow: Array) -> None:
    """Store each row's flow in m³/s with the frame."""
    frame.attrs[_KEY] = json.dumps({**_spelled(frame), "flow": flow.tolist()})


def _matched(
    times: list[str], cells: list[str], stored: dict[str, Any], column: str
) -> tuple[Array, Array, Array]:
    """Each sample's flow; and flags for values that are not the file's, and for flows in doubt."""
    days, same = defaultdict(list), defaultdict(list)
    for time, cell, flow in zip(
        stored["times"], stored["cells"][column], stored["flow"], strict=True
    ):
        days[time[:8]].append((time, cell, flow))
    for row, (time, cell) in enumerate(zip(times, cells, strict=True)):
        if cell and time[:8] in days:
            same[time, cell].append(row)
    flows, (changed, unclear) = np.full(len(times), np.nan), np.full((2, len(times)), False)
    for (time, cell), rows in same.items():
        near = [row for row in days[time[:8]] if row[0] == time] or days[time[:8]]
        exact = [flow for _, value, flow in near if value == cell]
        possible = np.unique(exact or [flow for *_, flow in near])
        # Equal samples may exchange their flows, as long as all of them are still there.
        is_whole = len(exact) == len(rows)
        flows[rows] = exact if is_whole else possible[0]
        changed[rows], unclear[rows] = len(exact) < len(rows), len(possible) > 1 and not is_whole
    return flows, changed, unclear


def _from_file(frame: pd.DataFrame, text: str, name: str, notes: list[str]) -> Array:
    stored, now = json.loads(text), _spelled(frame)
    # A column may have been renamed, so it is known by its values too.
    columns = [name] if name in stored["cells"] else stored["cells"]
    cells = now["cells"].get(name) or next(iter(now["cells"].values()))
    tried = (_matched(now["times"], cells, stored, column) for column in columns)
    flows, changed, unclear = min(tried, key=lambda found: found[1].sum())
    advice = 'Give sample_flow=, or remove attrs["sample_flow"] to use the flow record.'
    if unclear.any():
        raise InputError(
            f"The calibration file has several flows on {listing(frame.index[unclear].unique())}, "
            f"and the samples of {name} were changed there, so their flows are not known. {advice}"
        )
    if changed.any():
        days = frame.index[changed]
        text = (
            f"{name} differs from the calibration file in {counted(len(days), 'sample')}: "
            f"{listing(days)}. Each has the flow that the file gives for its date. Is that wrong? "
        )
        reported(Notice(text + advice, "sample_flow_by_date", name, days), notes)
    return flows


def _from_user(samples: Any, given: Any, notes: list[str]) -> Array:
    """In the order of `dated_frame`."""
    table = pd.DataFrame(samples)
    rows = table.drop(columns=[name for name in table if str(name).lower() != "date"])
    frame = dated_frame(rows.assign(row=np.arange(len(rows))), "samples", "", times=True)
    if isinstance(given, pd.Series) and not given.index.equals(samples.index):
        own = dated_frame(given, "sample_flow", "flow", times=True).iloc[:, 0]
        if own.index.has_duplicates or not frame.index.isin(own.index).any():
            raise InputError(
                "sample_flow must have the index of the samples, or else their times, each once."
            )
        own = own.reindex(frame.index)
    elif np.shape(given) == (len(frame),):
        own = pd.Series(given).iloc[frame["row"].to_numpy()].set_axis(frame.index)
    else:
        raise InputError(
            f"sample_flow must hold a flow for each of the {len(frame)} rows of samples."
        )
    flows = read_numbers(own.rename("sample_flow"), "sample_flow", notes)
    if (flows < 0).any():
        raise InputError(f"sample_flow is negative on {listing(frame.index[flows < 0])}.")
    return flows * (flow_size(str(own.name), flows, notes) or 1.0)


def sample_flows(samples: Any, given: Any, names: list[str], notes: list[str]) -> dict[str, Array]:
    """For each constituent, the flows of the rows of `dated_frame`. NaN where there is none."""
    if given is not None:
        return dict.fromkeys(names, _from_user(samples, given, notes))
    frame = dated_frame(samples, "samples", "concentration", times=True)
    return {name: _from_file(frame, samples.attrs[_KEY], name, notes) for name in names}
