"""The input rules of `FluxModel`, with every sample kept on its own as these methods want it."""

from typing import Any

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, reported
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.engine.grid import BY_FLOW, BY_TIME
from sm_envmodels.flux.record.build import build_record
from sm_envmodels.flux.record.cells import CellRules
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.record.timed import Bottles

#: These notes say how `FluxModel` treats the samples, which the methods here do in their own ways.
_OF_THE_MODEL = ("several_samples", "timed_samples", "composites")


def read_record(
    samples: Any,
    flow: Any,
    nonpositive: str = "raise",
    max_gap: int = 7,
    own_flow: bool = False,
    rules: CellRules | None = None,
) -> Record:
    record = build_record(
        samples,
        flow,
        nonpositive=nonpositive,
        max_gap=max_gap,
        rules=rules or CellRules(),
        own_flow=own_flow,
    )
    record.notes[:] = [n for n in record.notes if getattr(n, "code", "") not in _OF_THE_MODEL]
    return record


def samples_of(record: Record, name: str) -> Bottles:
    """One constituent's, in the order of time. The bounds are concentrations, not their logs."""
    own = record.bottles.column(record.constituents.index(name))
    return own[np.argsort(own.start + own.end, kind="stable")]


def is_composite(samples: Bottles) -> Array:
    return np.isin(samples.weighting, (BY_FLOW, BY_TIME))


def daily_flows(record: Record, name: str, method: str, notes: list[str]) -> Array:
    """For a regression on daily flow: the flow of each sample's day.

    A composite's is the mean over its days, weighted as its concentration is. At the plain mean, a
    flood's concentration would be paired with a modest flow, and the loads would be far too high.
    """
    own = samples_of(record, name)
    flow, long = record.flow.to_numpy()[own.day], own.end - own.start > 1.5
    if long.any():
        shares = own[long].overlaps(record.grid).multiply(record.grid.length)
        daily = np.nan_to_num(record.flow.to_numpy())[record.grid.day]
        water = np.nan_to_num(record.cell_flow)
        by_flow = shares @ (water * daily) / (shares @ water).clip(1e-300)
        by_time = shares @ water / shares.sum(axis=1)
        flow[long] = np.where(own.weighting[long] == BY_FLOW, by_flow, by_time)
        text = (
            f"{name} has {counted(int(long.sum()), 'composite')} of several days, and {method} has "
            "no rule for composites. Each counts as a grab sample on its middle day, at its mean "
            "flow, which can bias the loads. The default model and the plain methods weigh "
            "composites by their volumes."
        )
        reported(Notice(text, "composites_as_grabs", name), notes)
    return flow
