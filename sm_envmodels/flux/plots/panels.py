"""What the plots share: a panel for each constituent, and the marks for samples and tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import check_choice
from sm_envmodels.base.plotting import get_panels, label
from sm_envmodels.flux.engine.grid import Samples
from sm_envmodels.flux.record.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_samples(ax: "Axes", x: Any, samples: Samples, log: bool = False) -> None:
    """A censored one points away from its limit, or is a bar."""
    x, lower, upper = np.asarray(x), samples.lower, samples.upper
    measured, below, above = lower == upper, np.isinf(lower), np.isinf(upper)
    lower, upper = (lower, upper) if log else np.exp([lower, upper])
    ax.plot(
        x[measured], upper[measured], "o", color="k", markersize=2.5, alpha=0.7, label="Samples"
    )
    style: dict[str, Any] = {"color": "C3", "markersize": 4, "markerfacecolor": "none"}
    if below.any():
        ax.plot(x[below], upper[below], "v", label="Non-detect limits", **style)
    if above.any():
        ax.plot(x[above], lower[above], "^", label="Above range", **style)
    if (ranges := ~(measured | below | above)).any():
        ax.vlines(x[ranges], lower[ranges], upper[ranges], color="C3", label="Ranges")


def axis_label(record: Record, name: str, units: str | None = None) -> str:
    """That of a load if ``units`` are given, and otherwise of concentration."""
    measure = record.measures[name]
    return label(
        f"Load ({measure.load_unit(units)})" if units else f"Concentration ({measure.unit})"
    )


def panels_of(
    record: Record, constituent: str | None, ax: Any, names: list[str] | None = None
) -> dict[str, "Axes"]:
    names = names or record.constituents
    if constituent is not None:
        check_choice("constituent", constituent, names)
        names = [constituent]
    panels = dict(zip(names, get_panels(ax, len(names)), strict=True))
    for name, panel in panels.items():
        panel.set_title(label(name))
    return panels


def finished(panels: dict[str, "Axes"]) -> Any:
    """One legend under the last panel. Returns the axes, or an array of them."""
    axes = list(panels.values())
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, names = ax.get_legend_handles_labels()
        entries.update(zip(names, handles, strict=True))
    if entries:
        place: dict[str, Any] = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -0.2),
            "ncols": 4,
        }
        axes[-1].legend(entries.values(), entries, frameon=False, fontsize=9, **place)
    return axes[0] if len(axes) == 1 else np.array(axes)


def _period_axis(ax: "Axes", periods: pd.Series) -> pd.Series:
    from matplotlib.ticker import MaxNLocator

    if isinstance(periods.dtype, pd.PeriodDtype):
        return periods.dt.to_timestamp()
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, nbins="auto"))
    return periods


def draw_trend(
    ax: "Axes", normalized: pd.DataFrame, actual: pd.DataFrame, alpha: float, quantity: str = "load"
) -> None:
    """One constituent's rows of the tables of flow-normalized and of actual loads."""
    rows, actual = normalized[normalized["complete"]], actual[actual["complete"]]
    times, text = _period_axis(ax, rows["period"]), f"{100 * (1 - alpha):g}% interval"
    lower, upper = (rows[f"{quantity}_{end}".removeprefix("load_")] for end in ("lower", "upper"))
    ax.plot(times, rows[quantity], color="C2", label="Flow-normalized")
    ax.fill_between(times, lower, upper, color="C2", alpha=0.2, label=text)
    if quantity == "load":
        ax.plot(_period_axis(ax, actual["period"]), actual["load"], "o", markersize=4, label="Load")
    ax.set_ylim(bottom=0)


def draw_loads(ax: "Axes", rows: pd.DataFrame, alpha: float) -> None:
    """One constituent's rows of a table of loads."""
    times = _period_axis(ax, rows["period"])
    whole, text = rows["complete"], f"{100 * (1 - alpha):g}% interval"
    ax.vlines(times, rows["lower"], rows["upper"], color="C0", alpha=0.6, label=text)
    ax.plot(times, rows["load"].where(whole), "o-", markersize=4, linewidth=0.6, label="Load")
    if not whole.all():
        ax.plot(times[~whole], rows["load"][~whole], "x", color="C3", label="Incomplete period")
    ax.set_ylim(bottom=0)


def draw_plan(ax: "Axes", rows: pd.DataFrame, precision: float | None = None) -> None:
    """One constituent's rows of a table of sampling plans."""
    bottled = rows.get("composites", 0 * rows["routine"])
    rows = rows.assign(routine=rows["routine"] + bottled)
    if bottled.any():
        ax.plot(
            *rows.loc[bottled > 0, ["routine", "error_percent"]].to_numpy().T,
            "ks--",
            markersize=4,
            label="Composites",
        )
    for storm, own in rows[bottled == 0].groupby("storm"):
        text = f"With {storm} in storms" if storm else "Routine only"
        ax.plot(own["routine"], own["error_percent"], "o-", markersize=4, label=text)
    if precision is not None:
        ax.axhline(precision, color="0.4", linewidth=0.8, linestyle="--", label="Wanted")
    if "cheapest" in rows and rows["cheapest"].any():
        best = rows.loc[rows["cheapest"], ["routine", "error_percent"]].to_numpy().T
        ax.plot(*best, "ko", markersize=12, markerfacecolor="none", label="Cheapest")
    ax.set(
        xlabel="Routine samples or composites a year"
        if bottled.any()
        else "Routine samples a year",
        ylabel="Expected error (%)",
        ylim=(0, None),
    )
    ax.set_xticks(rows["routine"].unique())
