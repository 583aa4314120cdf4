"""What every method gives for one constituent, and the table of loads that is made of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_fraction, check_positive
from sm_envmodels.base.units import check_runoff
from sm_envmodels.flux.answers.loads import load_columns
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record

NO_FLOW = "The period has no day with flow."


class Loads(NamedTuple):
    """By period, in kg. A method that has no standard error or interval leaves them NaN."""

    load: Array
    se: Any = np.nan
    lower: Any = np.nan
    upper: Any = np.nan
    #: Why a period has no load, or no standard error; otherwise empty.
    reason: Any = ""
    #: The share of the load at more flow than any sample had, and the reasons not to trust it.
    extrapolated: Any = np.nan
    caution: Any = ""


class Method(Protocol):
    """One method for one constituent. Its constructor raises `InputError` if it cannot run."""

    #: The value of the column ``method``, such as "wrtds_k".
    name: str
    #: The choices that were made, in a few words, such as "model 9, AMLE".
    variant: str

    def loads(self, periods: Periods, alpha: float) -> Loads:
        """Over the days that have flow. For a mean of years, ``periods.weights`` averages them."""
        ...

    def left_out(self) -> Array:
        """The concentration of each of `samples_of`, as predicted without the samples of its day.

        It is NaN where the method cannot say.
        """
        ...


def load_table(
    record: Record,
    methods: Sequence[Method],
    period: str = "year",
    units: str = "kg",
    alpha: float = 0.05,
    *,
    start_month: int = 10,
    months: Sequence[int] | None = None,
    area: float | None = None,
    details: bool = False,
) -> pd.DataFrame:
    """The columns of `FluxResults.loads`, then ``method``, ``variant`` and ``reason``.

    There is a method for each constituent.
    """
    check_fraction("alpha", alpha)
    record.factors(units)  # A wrong unit is refused before the methods run.
    periods = Periods.of(record.flow, period, start_month, months)
    if area is not None:
        check_positive("area", area)
        check_runoff(record.flow, area)
    each = [own.loads(periods, alpha) for own in methods]
    flows = record.days_with_flow(periods)[:, None] > 0
    *numbers, reason, extrapolated, caution = (
        np.column_stack([np.broadcast_to(own, len(flows)) for own in field])
        for field in zip(*each, strict=True)
    )
    known = flows & ~np.isnan(numbers[0])
    kg = [np.where(known, own, np.nan) for own in numbers]
    columns = load_columns(record, periods, kg, units, area, details)
    if details:
        columns |= {"extrapolated": np.where(kg[0] > 0, extrapolated, np.nan), "caution": caution}
    table = record.with_units(record.table("period", periods.labels, columns), units)
    return labelled(table, record, methods).assign(
        reason=np.where(flows, reason, NO_FLOW).T.ravel()
    )


def labelled(table: pd.DataFrame, record: Record, methods: Sequence[Method]) -> pd.DataFrame:
    """A table by constituent, with the columns that name its method."""
    own = [methods[record.constituents.index(name)] for name in table["constituent"]]
    return table.assign(method=[m.name for m in own], variant=[m.variant for m in own])
