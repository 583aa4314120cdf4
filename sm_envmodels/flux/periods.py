"""Years, water years and months on a daily grid."""

import numpy as np
import pandas as pd
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import check_choice


class Periods:
    """The periods that a run of days touches. A water year is named by the year of its end."""

    def __init__(self, dates: pd.DatetimeIndex, period: str, start_month: int = 10) -> None:
        check_choice("period", period, ("year", "water_year", "month"))
        check_choice("start_month", start_month, range(1, 13))
        months = dates.to_numpy().astype("datetime64[M]").astype(int)
        length = 1 if period == "month" else 12
        lead = (13 - start_month) % 12 if period == "water_year" else 0
        numbers, self.starts = np.unique((months + lead) // length, return_index=True)
        first = (numbers * length - lead).astype("datetime64[M]")
        after = first + np.timedelta64(length, "M")
        #: The days in each whole period, whether or not the record has them all.
        self.whole_days = (after.astype("datetime64[D]") - first.astype("datetime64[D]")).astype(
            int
        )
        self.labels = dates[self.starts].to_period("M") if length == 1 else pd.Index(numbers + 1970)

    def summing(self, weights: Array) -> sparse.csr_array:
        """The matrix that gives each period's weighted sum of the days."""
        days = len(weights)
        return sparse.csr_array((weights, np.arange(days), np.append(self.starts, days)))

    def total(self, daily: Array) -> Array:
        """Sums over each period, along the first axis."""
        return np.add.reduceat(daily * 1 if daily.dtype == bool else daily, self.starts, axis=0)
