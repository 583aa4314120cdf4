"""The plots of `FluxResults`. Each takes ``ax``, returns it, and never calls ``show``."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.errors import InputError, check_choice, check_fraction
from sm_envmodels.base.plotting import get_axes, get_panels, label, plain_log_ticks
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.grid import BY_FLOW, BY_TIME, Samples
from sm_envmodels.flux.engine.system import Design
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.effects import Effects
from sm_envmodels.flux.specs.helske import FLOW_TERMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sm_envmodels.flux.results import FluxResults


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


def plot_rating(results: "FluxResults", constituent: str | None = None, ax: Any = None) -> Any:
    """Log concentration against log(1 + flow), with LOWESS and least squares (Figure 1).

    The curves describe the measured values alone; they are not the fitted model.

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.

    Returns
    -------
    Axes or array of Axes
    """
    from statsmodels.nonparametric.smoothers_lowess import lowess

    record, panels = results._record, panels_of(results._record, constituent, ax)
    for name, panel in panels.items():
        samples = record.samples[name]
        flow = record.flow_of(samples)
        draw_samples(panel, np.log1p(flow), samples, log=True)
        # A range stands at its middle.
        logs = (samples.lower + samples.upper) / 2
        order = np.argsort(np.where(np.isfinite(logs), flow, np.inf))[: np.isfinite(logs).sum()]
        flow, logs = flow[order], logs[order]
        with np.errstate(all="ignore"):
            panel.plot(*lowess(logs, np.log1p(flow), frac=0.75, it=0).T, label="LOWESS")
        terms = np.column_stack([np.ones(len(flow)), *(f(flow) for f in FLOW_TERMS.values())])
        for count, style, text in ((2, ":", "One flow term"), (3, "--", "Two flow terms")):
            fitted = terms[:, :count] @ np.linalg.lstsq(terms[:, :count], logs, rcond=None)[0]
            panel.plot(np.log1p(flow), fitted, style, label=text)
        panel.set(
            xlabel="log(1 + flow in m³/s)", ylabel=label(f"log({record.measures[name].unit})")
        )
    return finished(panels)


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
    panels = panels_of(results._record, constituent, ax)
    for name, panel in panels.items():
        draw_loads(panel, table[table["constituent"] == name], options.get("alpha", 0.05))
        panel.set(
            xlabel=period.replace("_", " ").capitalize(),
            ylabel=axis_label(results._record, name, units),
        )
    return finished(panels)


def plot_coefficients(results: "FluxResults", ax: Any = None, alpha: float = 0.05) -> Any:
    """The smoothed flow coefficients through time, a panel for each flow term (Figure 3).

    Parameters
    ----------
    ax : Axes or sequence of Axes, optional
        One for each panel.
    alpha : float
        The bands hold 1 - alpha.

    Returns
    -------
    Axes or array of Axes
    """
    check_fraction("alpha", alpha)
    part, dates = results._parts[0], results._record.flow.index
    spec, names = part.spec, results._record.constituents
    terms = [term for term in FLOW_TERMS if f"{term}.{names[0]}" in spec.coefficient_names]
    if not terms:
        raise InputError(f"spec={results.model.spec!r} lacks these terms. See plot_effects().")
    panels = dict(zip(terms, get_panels(ax, len(terms)), strict=True))
    days = np.unique(np.linspace(0, len(dates) - 1, 500).astype(int))
    for term, panel in panels.items():
        for name in names:
            chosen = [
                np.tile(np.array(known) == f"{term}.{name}", (len(days), 1)) * 1.0
                for known in (spec.coefficient_names, spec.state_names)
            ]
            design = Design(days, chosen[0], chosen[1], np.empty((len(days), 0)))
            bridge = Bridge(part.solution, design)
            mean, reach = bridge.mean(), stats.norm.isf(alpha / 2) * np.sqrt(bridge.variance())
            panel.plot(dates[days], mean, label=f" {label(name)}")
            panel.fill_between(dates[days], mean - reach, mean + reach, alpha=0.2)
        formula = "log(1 + flow)" if term == "logq" else "1 / log(2 + flow)"
        panel.set(title=f"Coefficient of {formula}")
    return finished(panels)


def plot_effects(
    results: "FluxResults", constituent: str | None = None, ax: Any = None, alpha: float = 0.05
) -> Any:
    """The adaptive spec's effects of flow, season and time on one constituent's concentration.

    Each is a factor: against the median flow, against the yearly mean, and against the start
    of the record.

    Parameters
    ----------
    constituent : str, optional
        By default, the first.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    alpha : float
        The bands hold 1 - alpha.

    Returns
    -------
    Axes or array of Axes
    """
    from matplotlib.dates import DateFormatter, MonthLocator

    check_fraction("alpha", alpha)
    names = results._record.constituents
    name = names[0] if constituent is None else constituent
    check_choice("constituent", name, names)
    if results.model.spec != "adaptive":
        raise InputError("Only spec='adaptive' has these effects. Call plot_coefficients().")
    effects, panels = Effects(results._record, results._parts[names.index(name)]), get_panels(ax, 3)
    shown = {
        "flow, against the median flow": effects.flow(),
        "season, against the yearly mean": effects.season(),
        "time, against the start": effects.trend(),
    }
    for panel, (title, curves) in zip(panels, shown.items(), strict=True):
        for text, (x, mean, se) in curves.items():
            reach = stats.norm.isf(alpha / 2) * se
            panel.plot(x, np.exp(mean), label=text)
            panel.fill_between(x, np.exp(mean - reach), np.exp(mean + reach), alpha=0.2)
        panel.axhline(1, color="0.4", linewidth=0.8)
        panel.set(title=f"{label(name)}: {title}", ylabel="Factor on concentration")
        if len(curves) > 1:
            panel.legend(fontsize=9)
    panels[0].set(xscale="log", xlabel="Flow (m³/s)")
    plain_log_ticks(panels[0].xaxis)
    panels[1].xaxis.set(major_locator=MonthLocator(), major_formatter=DateFormatter("%b"))
    return panels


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
    panels = panels_of(results._record, constituent, ax)
    for name, panel in panels.items():
        own = normalized["constituent"] == name
        draw_trend(panel, normalized[own], actual[own], options.get("alpha", 0.05), quantity)
        text = axis_label(results._record, name, units if quantity == "load" else None)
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
    table, panels = results.plan_sampling(**options), panels_of(results._record, constituent, ax)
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


def _by_cell(results: "FluxResults", alpha: float) -> pd.DataFrame:
    """The columns of ``daily`` that `plot_fit` draws, at the middle of each cell."""
    check_fraction("alpha", alpha)
    record, parts = results._record, results._parts
    columns = {"concentration": results._concentration}
    for end, share in (("lower", alpha / 2), ("upper", 1 - alpha / 2)):
        columns[f"concentration_{end}"] = record.stacked([part.quantile(share) for part in parts])
    columns = {k: np.where(record.cell_flow[:, None] > 0, v, np.nan) for k, v in columns.items()}
    cells = np.arange(len(record.cell_flow))
    columns["sampled"] = np.column_stack([np.isin(cells, part.pinned_rows) for part in parts])
    return record.table("date", record.times(parts[0].sampling.hydrograph.now.days + 0.5), columns)


def plot_fit(
    results: "FluxResults",
    constituent: str | None = None,
    ax: Any = None,
    *,
    start: Any = None,
    end: Any = None,
    alpha: float = 0.05,
) -> Any:
    """Concentration with its band and the samples, from ``start`` to ``end``.

    It is drawn by day, or within the day where the model uses the flow at its own step.

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    start, end : date or year, optional
    alpha : float
        The band holds 1 - alpha.

    Returns
    -------
    Axes or array of Axes
    """
    table = (
        _by_cell(results, alpha) if results._record.grid.per_day > 1 else results.daily(alpha=alpha)
    )
    start, end = (str(b) if isinstance(b, int | np.integer) else b for b in (start, end))
    panels = panels_of(results._record, constituent, ax)
    for name, panel in panels.items():
        rows = table[table["constituent"] == name].set_index("date").loc[start:end]
        samples, record = results._converted.samples[name], results._record
        samples = samples[
            (record.times(samples.end) >= rows.index.min())
            & (
                record.times(samples.start)
                <= rows.index.max() + pd.Timedelta(days=1 if record.timed else 0)
            )
        ]
        # A sampled day's band has no width, which would comb the picture.
        band = rows.loc[~rows["sampled"], ["concentration_lower", "concentration_upper"]]
        text, floor = f"{100 * (1 - alpha):g}% interval", rows["concentration"].min() / 5
        panel.fill_between(band.index, *band.to_numpy().T, alpha=0.25, linewidth=0, label=text)
        panel.plot(rows["concentration"], linewidth=0.6, label="Estimate")
        spanning = np.isin(samples.weighting, (BY_FLOW, BY_TIME)) & ~samples.censored
        if len(own := samples[spanning]):
            ends = record.times(own.start), record.times(own.end)
            panel.hlines(np.exp(own.values), *ends, color="C1", label="Composites")
        if len(own := samples[~spanning]):
            draw_samples(panel, record.times((own.start + own.end) / 2), own)
        panel.set(yscale="log", ylabel=axis_label(results._record, name))
        # A band that reaches nearly to zero would take up the whole log axis.
        panel.set_ylim(bottom=np.fmax(panel.get_ylim()[0], floor))
        plain_log_ticks(panel.yaxis)
    return finished(panels)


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
