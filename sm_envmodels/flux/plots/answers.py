"""Plots of the answers: loads, trends, load duration and sampling plans."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import check_choice
from sm_envmodels.base.plotting import get_axes, get_panels, label, plain_log_ticks
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.flux.answers.loads import PerConstituent
from sm_envmodels.flux.answers.standards import FLOW_CLASSES, flow_classes, flowing_days
from sm_envmodels.flux.engine.grid import Samples
from sm_envmodels.flux.plots.panels import (
    axis_label,
    draw_loads,
    draw_plan,
    draw_samples,
    draw_trend,
    finished,
    panels_of,
)
from sm_envmodels.flux.record.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sm_envmodels.flux.results import FluxResults


def plot_loads(
    results: "FluxResults",
    constituent: str | None = None,
    ax: Any = None,
    *,
    period: str = "year",
    units: str = "kg",
    **options: Any,
) -> Any:
    """Loads with their intervals (Figure 2).

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    period, units, **options
        As in `loads`.

    Returns
    -------
    Axes or array of Axes
    """
    table = results.loads(period, units, **options)
    panels = panels_of(results._fit.record, constituent, ax)
    for name, panel in panels.items():
        draw_loads(panel, table[table["constituent"] == name], options.get("alpha", 0.05))
        panel.set(
            xlabel=period.replace("_", " ").capitalize(),
            ylabel=axis_label(results._fit.record, name, units),
        )
    return finished(panels)


def plot_trend(
    results: "FluxResults",
    constituent: str | None = None,
    ax: Any = None,
    *,
    period: str = "year",
    units: str = "kg",
    quantity: str = "load",
    **options: Any,
) -> Any:
    """Flow-normalized values of whole periods, with the actual loads.

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    quantity : {"load", "concentration"}
    period, units, **options
        As in `flow_normalized`.

    Returns
    -------
    Axes or array of Axes
    """
    check_choice("quantity", quantity, ("load", "concentration"))
    normalized = results.flow_normalized(period, units, **options)
    shared = {name: options[name] for name in ("start_month", "months") if name in options}
    actual = results.loads(period, units, draws=2, **shared)
    panels = panels_of(results._fit.record, constituent, ax)
    for name, panel in panels.items():
        own = normalized["constituent"] == name
        draw_trend(panel, normalized[own], actual[own], options.get("alpha", 0.05), quantity)
        text = axis_label(results._fit.record, name, units if quantity == "load" else None)
        panel.set(xlabel=period.replace("_", " ").capitalize(), ylabel=text)
    return finished(panels)


def plot_sampling_plan(
    results: "FluxResults", constituent: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """The expected error of a year's load against the number of samples.

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    **options
        As in `plan_sampling`.

    Returns
    -------
    Axes or array of Axes
    """
    table, panels = (
        results.plan_sampling(**options),
        panels_of(results._fit.record, constituent, ax),
    )
    for name, panel in panels.items():
        draw_plan(panel, table[table["constituent"] == name], options.get("precision"))
    return finished(panels)


def plot_cv(
    results: "FluxResults", ax: "Axes | None" = None, *, period: str = "year", **options: Any
) -> "Axes":
    """Each whole period's coefficient of variation against its sample count (Figure 4).

    Parameters
    ----------
    ax : Axes, optional
    period, **options
        As in `loads`.

    Returns
    -------
    Axes
    """
    table, ax = results.loads(period, **options), get_axes(ax)
    for name, rows in table[table["complete"]].groupby("constituent", sort=False):
        text = f" {label(name)} ({results.model.spec})"
        ax.plot(rows["n_samples"], 100 * rows["cv"], "o", alpha=0.7, label=text)
    ax.set(xlabel="Samples in the period", ylabel="Coefficient of variation (%)")
    ax.update_datalim([(0, 0)], updatex=False)
    ax.autoscale_view()
    return finished({"": ax})


def duration_points(
    record: Record, name: str, daily: pd.DataFrame, threshold: float, units: str, months: Any
) -> tuple[pd.DataFrame, Samples, Any]:
    """The days by rising ``rank``, with their ``load`` and the ``allowed`` one; then the samples
    with the logs of their loads for bounds, and their ranks."""
    days, own = flowing_days(record.flow, months), record.samples[name]
    factor = KG_PER_DAY * record.factors(units)[record.constituents.index(name)]
    rows = daily[daily["constituent"] == name].iloc[days]
    rows = rows.assign(
        rank=flow_classes(rows["flow"].to_numpy())[0], allowed=factor * threshold * rows["flow"]
    )
    rows, flow = (
        rows.sort_values("rank"),
        record.flow.to_numpy()[own.day],
    )
    kept = np.isin(own.day, days) & (flow > 0)
    own, logs = own[kept], np.log(factor * flow[kept])
    loads = Samples(own.start, own.end, own.weighting, own.lower + logs, own.upper + logs)
    return rows, loads, np.interp(-flow[kept], -rows["flow"], rows["rank"])


def plot_load_duration(
    results: "FluxResults",
    threshold: PerConstituent,
    constituent: str | None = None,
    ax: Any = None,
    *,
    units: str = "kg",
    months: Sequence[int] | None = None,
    **options: Any,
) -> Any:
    """The allowed load and the river's against the flow's rank, and each class's needed cut.

    Parameters
    ----------
    threshold : float or dict
        The standard's concentration, for all constituents or by name.
    constituent : str, optional
        By default, a panel for each that has a threshold.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    units, months, **options
        As in `load_duration`.

    Returns
    -------
    Axes or array of Axes
    """
    table, record = (
        results.load_duration(threshold, units, months=months, **options),
        results._fit.converted,
    )
    panels = panels_of(record, constituent, ax, list(table["constituent"].unique()))
    daily, edges = results.daily(units), np.array([0, *FLOW_CLASSES.values()])
    middles, level = (edges[1:] + edges[:-1]) / 2, 100 * (1 - options.get("alpha", 0.05))
    for name, panel in panels.items():
        own = table[table["constituent"] == name]
        days, samples, ranks = duration_points(
            record, name, daily, own["threshold"].iloc[0], units, months
        )
        panel.plot(
            days["rank"],
            days["load"],
            ".",
            color="C0",
            alpha=0.15,
            markersize=3,
            label="Daily estimates",
        )
        panel.plot(days["rank"], days["allowed"], color="C3", label="Allowed")
        draw_samples(panel, ranks, samples)
        text = f"Mean load, with its {level:g}% interval"
        panel.hlines(own["load"], edges[:-1], edges[1:], color="C1", linewidth=2, label=text)
        panel.vlines(middles, own["load_lower"], own["load_upper"], color="C1")
        for middle, edge, row in zip(middles, edges[1:], own.itertuples(), strict=True):
            cut = "" if np.isnan(row.cut) else f"cut {row.cut:.0f}%" if row.cut >= 0.5 else "no cut"
            place: dict[str, Any] = {
                "ha": "center",
                "va": "top",
                "transform": panel.get_xaxis_transform(),
            }
            panel.text(middle, 0.98, f"{row.flow_class}\n{cut}", fontsize=8, **place)
            panel.axvline(edge, color="0.8", linewidth=0.8, zorder=0)
        unit = record.measures[name].load_unit(units)
        panel.set(
            yscale="log",
            xlim=(0, 100),
            xlabel="Days with more flow (%)",
            ylabel=label(f"Load ({unit} a day)"),
        )
        low, high = panel.get_ylim()
        panel.set_ylim(top=high * (high / low) ** 0.15)
        plain_log_ticks(panel.yaxis)
    return finished(panels)


def plot_trend_breakdown(
    results: "FluxResults", constituent: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """One constituent's change in concentration by month and by class of flow, with intervals.

    Parameters
    ----------
    constituent : str, optional
        By default, the first.
    ax : sequence of two Axes, optional
    **options
        As in `trend_breakdown`.

    Returns
    -------
    array of Axes
    """
    names = results._fit.record.constituents
    name = names[0] if constituent is None else constituent
    check_choice("constituent", name, names)
    table, panels = results.trend_breakdown(**options), get_panels(ax, 2)
    table, level = table[table["constituent"] == name], 100 * (1 - options.get("alpha", 0.05))
    for panel, by in zip(panels, ("month", "flow"), strict=True):
        rows = table[table["by"] == by][:: 1 if by == "month" else -1]
        places = rows["group"].str[: 3 if by == "month" else None].tolist()
        panel.vlines(places, rows["percent_lower"], rows["percent_upper"], color="C2", alpha=0.6)
        panel.plot(places, rows["percent"], "o", color="C2")
        panel.axhline(0, color="0.4", linewidth=0.8)
        title = f"{label(name)}: change by {by}, with {level:g}% intervals"
        panel.set(title=title, ylabel="Change in concentration (%)")
    return panels
