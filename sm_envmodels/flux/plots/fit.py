"""Plots of the fit: the samples against flow and time, and the estimated effects."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.errors import InputError, check_choice, check_fraction
from sm_envmodels.base.plotting import get_panels, label, plain_log_ticks
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.grid import BY_FLOW, BY_TIME
from sm_envmodels.flux.engine.system import Design
from sm_envmodels.flux.plots.panels import (
    axis_label,
    draw_samples,
    finished,
    panels_of,
)
from sm_envmodels.flux.specs.effects import Effects
from sm_envmodels.flux.specs.helske import FLOW_TERMS

if TYPE_CHECKING:
    from sm_envmodels.flux.results import FluxResults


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

    record, panels = results._fit.record, panels_of(results._fit.record, constituent, ax)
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
    part, dates = results._fit.parts[0], results._fit.record.flow.index
    spec, names = part.spec, results._fit.record.constituents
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
    names = results._fit.record.constituents
    name = names[0] if constituent is None else constituent
    check_choice("constituent", name, names)
    if results.model.spec != "adaptive":
        raise InputError("Only spec='adaptive' has these effects. Call plot_coefficients().")
    effects, panels = (
        Effects(results._fit.record, results._fit.parts[names.index(name)]),
        get_panels(ax, 3),
    )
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


def _by_cell(results: "FluxResults", alpha: float) -> pd.DataFrame:
    """The columns of ``daily`` that `plot_fit` draws, at the middle of each cell."""
    record, parts, bounded = results._fit.record, results._fit.parts, results._fit.bounded(alpha)
    flows = record.cell_flow[:, None] > 0
    columns = {f"concentration{end}": np.where(flows, v, np.nan) for end, v in bounded.items()}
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
        _by_cell(results, alpha)
        if results._fit.record.grid.per_day > 1
        else results.daily(alpha=alpha)
    )
    start, end = (str(b) if isinstance(b, int | np.integer) else b for b in (start, end))
    panels = panels_of(results._fit.record, constituent, ax)
    for name, panel in panels.items():
        rows = table[table["constituent"] == name].set_index("date").loc[start:end]
        samples, record = results._fit.converted.samples[name], results._fit.record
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
        panel.set(yscale="log", ylabel=axis_label(results._fit.record, name))
        # A band that reaches nearly to zero would take up the whole log axis.
        panel.set_ylim(bottom=np.fmax(panel.get_ylim()[0], floor))
        plain_log_ticks(panel.yaxis)
    return finished(panels)
