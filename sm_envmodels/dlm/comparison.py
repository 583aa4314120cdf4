"""The choice of a discount factor by forecast error."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_envmodels.base.plotting import get_axes
from sm_envmodels.base.summary import build_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DiscountComparison:
    """The result of `DiscountRegression.compare_discounts`.

    Attributes
    ----------
    rmsfe : DataFrame
        The root mean squared one-step forecast error over all series, by draw and discount.
    probabilities : DataFrame
        The probability that the row's RMSFE exceeds the column's.
    best : float or pair of float
        The discount with the least mean RMSFE.
    """

    def __init__(self, rmsfe: pd.DataFrame) -> None:
        self.rmsfe = rmsfe
        values = rmsfe.to_numpy()
        exceeds = np.mean(values[:, :, None] > values[:, None], axis=0)
        self.probabilities = pd.DataFrame(exceeds, rmsfe.columns, rmsfe.columns)
        self.best: Any = rmsfe.columns.tolist()[values.mean(axis=0).argmin()]

    def summary(self) -> Summary:
        """Each discount's RMSFE with its 95% interval, and the pairwise probabilities."""
        values = self.rmsfe.to_numpy()
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        errors = {"mean": values.mean(axis=0), "[0.025": lower, "0.975]": upper}
        tables = {
            "RMSFE": pd.DataFrame(errors, self.rmsfe.columns),
            "P(row's RMSFE > column's)": self.probabilities.round(3),
        }
        note = (
            "The RMSFE varies with the draws of the predictors and of V only. These probabilities "
            "do not say how the discounts would rank on another record."
        )
        facts = {"Best discount": self.best, "Draws": len(values)}
        return build_summary("Discount factors", facts, tables, [note])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The distribution of the RMSFE at each discount."""
        ax = get_axes(ax)
        ax.boxplot(self.rmsfe.to_numpy(), whis=(2.5, 97.5), showfliers=False)
        ax.set_xticks(range(1, self.rmsfe.shape[1] + 1), list(map(str, self.rmsfe.columns)))
        ax.set(xlabel="Discount factor", ylabel="One-step RMSFE")
        return ax
