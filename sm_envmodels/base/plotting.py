"""Plot helpers. matplotlib is imported only when one is called."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.diagnostics import autocorrelation
from sm_envmodels.base.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def get_axes(ax: "Axes | None", figsize: tuple[float, float] = (8, 4)) -> "Axes":
    """The user's axes, or new ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=figsize, layout="constrained")[1]


def get_panels(ax: "Sequence[Axes] | Axes | None", count: int, height: float = 2.8) -> Array:
    """The user's ``count`` axes, or a new column of them."""
    if ax is None:
        import matplotlib.pyplot as plt

        size = (8, 0.6 + height * count)
        return plt.subplots(count, figsize=size, layout="constrained", squeeze=False)[1][:, 0]
    panels = np.ravel(np.array(ax, dtype=object))
    if len(panels) != count:
        raise InputError(f"This plot has {count} panels, but ax holds {len(panels)} axes.")
    return panels


def label(name: Any) -> str:
    """A user's name as plain text: matplotlib reads ``$`` as mathematics."""
    return str(name).replace("$", r"\$")


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis 0.1, 0.2, 0.5 rather than in powers of ten."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def plot_autocorrelation(residuals: Array, lags: int, ax: "Axes") -> "Axes":
    """A correlogram whose 95% band follows the number of observed pairs at each lag."""
    correlation, pairs = autocorrelation(residuals, lags)
    steps, band = np.arange(1, lags + 1), 1.96 / np.sqrt(pairs.clip(4))
    ax.fill_between(steps, -band, band, color="0.88")
    ax.vlines(steps, 0, correlation)
    ax.plot(steps, correlation, "o", markersize=4)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set(xlabel="Lag", title="Correlogram")
    return ax


def plot_residual_panels(
    residuals: pd.Series, lags: int, fig: "Figure | None", figsize: tuple[float, float] | None
) -> "Figure":
    """Residuals in time, their histogram, a normal Q-Q plot and a correlogram."""
    seen = residuals.dropna()
    if len(seen) < 3:
        raise InputError(f"{residuals.name} has {len(seen)} residuals, too few to plot.")
    if fig is None:
        import matplotlib.pyplot as plt

        fig = plt.figure(figsize=figsize or (9, 6), layout="constrained")
    series, histogram, quantiles, correlogram = fig.subplots(2, 2).ravel()
    times = seen.index.to_timestamp() if isinstance(seen.index, pd.PeriodIndex) else seen.index
    series.plot(times, seen.to_numpy(), ".", markersize=4)
    series.axhline(0, color="0.3", linewidth=0.8)
    series.tick_params(axis="x", labelrotation=30)
    series.set_title(f"Standardized residuals: {label(residuals.name)}")
    grid = np.linspace(min(seen.min(), -3.5), max(seen.max(), 3.5), 200)
    histogram.hist(seen.to_numpy(), bins="sqrt", density=True, color="C0", alpha=0.6)
    histogram.plot(grid, stats.norm.pdf(grid), color="C1")
    histogram.set_title("Histogram and N(0, 1)")
    quantiles.plot(*stats.probplot(seen.to_numpy(), fit=False), ".", markersize=4)
    quantiles.axline((0, 0), slope=1, color="C1")
    quantiles.set(title="Normal Q-Q", xlabel="Normal quantile", ylabel="Residual")
    plot_autocorrelation(residuals.to_numpy(), lags, correlogram)
    return fig
