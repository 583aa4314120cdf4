"""New samples, flow, covariates or readings joined to the old, for ``append``."""

from typing import Any

import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.errors import InputError, listing
from sm_envmodels.base.records import clean_flow, dated_frame, timed_flow
from sm_envmodels.base.timeaxis import joined
from sm_envmodels.flux.record.clock import steps_a_day


def _same_zone(first: pd.DataFrame, second: pd.DataFrame, what: str) -> pd.DataFrame:
    if (first.index.tz is None) != (second.index.tz is None):
        raise InputError(
            f"Only one of the old and the new {what} has a time zone. Use tz_localize."
        )
    return second if first.index.tz is None else second.tz_convert(first.index.tz)


def _joined_spans(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """A composite may start with another sample. Only the same span is a repeat."""
    values = [spans.without_columns(frame) for frame in (first, second)]
    keyed = []
    for frame, own in zip((first, second), values, strict=True):
        ends = frame["end"] if spans.has_columns(frame) else pd.Series(pd.NaT, frame.index)
        labels = (
            frame.index.astype(str) + (" to " + ends.astype(str)).where(ends.notna(), "").to_numpy()
        )
        keyed.append(own.set_axis(labels))
    attrs = joined(keyed[0], keyed[1], "samples").attrs
    both = pd.concat([first, second]).sort_index(kind="stable")
    both.attrs = attrs
    return both


def _in_one_unit(old: Any, new: Any, timed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A flow's name can state a unit, so each part is put in m³/s by its own name."""
    cleaned = map(timed_flow if timed else clean_flow, (old, new))
    (first, said), (second, more) = ((flow.to_frame(), notes) for flow, notes in cleaned)
    first.attrs = {"notes": list(dict.fromkeys([*said, *more])), "units_stated": True}
    second.attrs = first.attrs
    return first, second


def appended(old: Any, new: Any, what: str, timed: bool) -> Any:
    """A value in both would silently count twice. A ``timed`` model keeps the times of day."""
    if new is None or (isinstance(new, pd.Series | pd.DataFrame) and not len(new)):
        return old
    if old is None:
        raise InputError(f"The model has no {what} to add to.")
    timed = timed or spans.has_columns(old) or spans.has_columns(new)
    if what in ("flow", "sensor") and not timed:
        # Samples with times may come later, and then need the flow's own.
        stamps = [dated_frame(part, what, what, True).index for part in (old, new)]
        timed = min(map(steps_a_day, stamps)) > 1 and stamps[0].tz == stamps[1].tz
    first = dated_frame(old, what, "concentration" if what == "samples" else what, timed)
    names = spans.without_columns(first).columns
    if isinstance(new, pd.Series) and new.name is None and len(names) > 1:
        raise InputError(f"Name the new Series of {what}: one of {listing(names)}.")
    second = dated_frame(new, what, names[0], timed)
    if what != "samples" and max(steps_a_day(part.index) for part in (first, second)) == 1:
        timed, (first, second) = False, (dated_frame(part, what, what) for part in (first, second))
    if what == "sensor" and second.shape[1] == 1:
        second.columns = first.columns
    if what == "flow" and not second.columns.equals(first.columns):
        first, second = _in_one_unit(old, new, timed)
    second = _same_zone(first, second, what)
    spanning = any(map(spans.has_columns, (first, second)))
    both = _joined_spans(first, second) if spanning else joined(first, second, what)
    both.attrs = old.attrs | both.attrs
    return both
