"""The samples that a regression is fitted to, each with its time and its flow."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing, reported
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.records import dated_frame, sample_rows
from sm_envmodels.base.sample_flow import has_sample_flow, sample_flows
from sm_envmodels.conventional.record import daily_flows, is_composite, samples_of
from sm_envmodels.flux.record.clock import days_since, undated
from sm_envmodels.flux.record.record import Record


class Calibration(NamedTuple):
    """One constituent's, in the order of time. The bounds are concentrations."""

    #: In days since the record's first midnight.
    time: Array
    flow: Array
    lower: Array
    upper: Array

    def taken(self, which: Array) -> "Calibration":
        return Calibration(*(column[which] for column in self))

    def places_of(self, other: "Calibration") -> Array:
        """Where each of the other's samples is among these, by its day and value; or -1."""

        def keys(own: Calibration) -> pd.MultiIndex:
            table = pd.DataFrame({"day": np.floor(own.time), "low": own.lower, "high": own.upper})
            return pd.MultiIndex.from_frame(table.assign(nth=table.groupby([*table]).cumcount()))

        return keys(self).get_indexer(keys(other))


def in_record(record: Record, name: str, notes: list[str]) -> Calibration:
    """`samples_of`, with the record's flow. A sample that has only a date is at noon."""
    own, flow = samples_of(record, name), daily_flows(record, name, "LOADEST", notes)
    time = (own.start + own.end) / 2
    if record.grid.per_day == 1:
        time = np.where(is_composite(own), time, own.day + 0.5)
    elif len(own):
        flow = np.where(own.end - own.start > 1.5, flow, record.flow_of(own))
    return Calibration(time, flow, own.lower, own.upper)


def _check_scale(own: Array, daily: Array, record: Record, name: str, notes: list[str]) -> None:
    """Flows in another unit, or from another gauge, would give wrong loads from a good fit."""
    both = (own > 0) & (daily > 0)
    if both.any():
        ratio, most, of = np.median(own[both] / daily[both]), 2, "on the same days"
    else:
        ratio, most, of = np.median(own[own > 0]) / record.flow.mean(), 15, "on average"
    if not 1 / most < ratio < most:
        text = (
            f"The flows of the samples of {name} are typically {ratio:.3g} times the flow record "
            f"{of}. If their units or their gauges differ, the loads are wrong."
        )
        reported(Notice(text, "sample_flow_differs", name), notes)


def with_own_flow(
    samples: Any, record: Record, notes: list[str], nonpositive: str, sample_flow: Any = None
) -> dict[str, Calibration]:
    """Each constituent's samples with their own flows, also outside the record; or nothing."""
    if sample_flow is None and not has_sample_flow(samples):
        return {}
    if spans.has_composites(samples):
        raise InputError("A composite cannot have a flow of its own. Leave out sample_flow.")
    with WarningLog():  # The record has reported on these rows.
        rows = sample_rows(samples, nonpositive, times=True)
    stamps = dated_frame(samples, "samples", "concentration", times=True).index
    dates = stamps.tz_localize(None).normalize()
    time = days_since(dates, record.flow.index[0]) + 0.5
    if record.grid.per_day > 1:
        clock = days_since(record.clock.times(stamps), record.flow.index[0])
        time = np.where(undated(stamps), time, clock)
    daily, found = record.flow.reindex(dates).to_numpy(), {}
    for name, own in sample_flows(samples, sample_flow, record.constituents, notes).items():
        lower, upper = rows.lower[name].to_numpy(), rows.upper[name].to_numpy()
        sampled, flow = ~np.isnan(lower), np.where(np.isnan(own), daily, own)
        if (own[sampled] > 0).any():
            _check_scale(own[sampled], daily[sampled], record, name, notes)
        for lacking, code, what in (
            (
                np.isnan(own) & ~np.isnan(daily),
                "sample_flow_missing",
                "the day's mean flow is used",
            ),
            (
                np.isnan(flow),
                "samples_without_flow",
                "the day has none either, so they are left out",
            ),
        ):
            if len(days := dates[sampled & lacking]):
                text = (
                    f"{name} has {counted(len(days), 'sample')} with no flow of their own, and "
                    f"{what}: {listing(days)}."
                )
                reported(Notice(text, code, name, days), notes)
        found[name] = Calibration(time, flow, lower, upper).taken(sampled & ~np.isnan(flow))
    return found
