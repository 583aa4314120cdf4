"""The plots of `WRTDSResults`. Each takes ``ax``, returns it, and never calls ``show``."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice
from sm_envmodels.base.plotting import label, plain_log_ticks
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.flux.answers.loads import ratio
from sm_envmodels.flux.plots.panels import axis_label, finished, panels_of
from sm_envmodels.flux.record.periods import Periods

if TYPE_CHECKING:
    from sm_envmodels.conventional.wrtds.results import WRTDSResults


def plot_trend(
    results: "WRTDSResults",
    constituent: str | None = None,
    ax: Any = None,
    *,
    period: str = "year",
    units: str = "kg",
    quantity: str = "load",
    kalman: bool = False,
    **options: Any,
) -> Any:
    """Each whole year's value as a point, and the flow-normalized values as a line.

    This is EGRET's ``plotFluxHist`` or ``plotConcHist``.

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    period : {"year", "water_year"}
    quantity : {"load", "concentration"}
        A year's concentration is the mean of its days that flow.
    units, kalman
        As in `loads`.
    **options
        As in `flow_normalized`. With ``draws``, the line has a band.

    Returns
    -------
    Axes or array of Axes
    """
    from matplotlib.ticker import MaxNLocator

    check_choice("period", period, ("year", "water_year"))
    check_choice("quantity", quantity, ("load", "concentration"))
    record, methods = results._record, results._methods(kalman)
    normalized = results.flow_normalized(period, units, **options)
    periods = Periods(
        record.flow.index, period, options.get("start_month", 10), options.get("months")
    )
    panels, flowing = panels_of(record, constituent, ax), (record.flow > 0).to_numpy()
    for name, panel in panels.items():
        method = methods[column := record.constituents.index(name)]
        actual = method.loads(periods, 0.05).load * record.factors(units)[column]
        if quantity == "concentration":
            sums = periods.total(np.where(flowing, method.concentration, 0))
            actual = ratio(sums, periods.total(flowing))
        actual = np.where(periods.complete(record.flow), actual, np.nan)
        panel.plot(periods.labels, actual, "o", markersize=4, label=method.title)
        rows = normalized[(normalized["constituent"] == name) & normalized["complete"]]
        panel.plot(rows["period"], rows[quantity], color="C2", label="Flow-normalized")
        bounds = [rows[f"{quantity}_{end}".removeprefix("load_")] for end in ("lower", "upper")]
        if bounds[0].notna().any():
            text = f"{100 * (1 - options.get('alpha', 0.05)):g}% interval"
            panel.fill_between(rows["period"], *bounds, color="C2", alpha=0.2, label=text)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        text = axis_label(record, name, units if quantity == "load" else None)
        panel.set(
            xlabel=periods.noun.capitalize(), ylabel=text, ylim=(0, 1.05 * panel.get_ylim()[1])
        )
    return finished(panels)


def _usual_flows(surface: Surface) -> Array:
    """For each day, the 5th and 95th percentile of the log flows within 30 days of its season."""
    season, middles = surface.time % 1, (np.arange(52) + 0.5) / 52
    bounds = []
    for middle in middles:
        near = np.abs((season - middle + 0.5) % 1 - 0.5) < 30 / 365
        bounds.append(pd.Series(surface.level[near]).quantile([0.05, 0.95]))
    return np.array([np.interp(season, middles, own, period=1) for own in np.transpose(bounds)])


def plot_contours(
    results: "WRTDSResults",
    constituent: str | None = None,
    ax: Any = None,
    *,
    years: tuple[int, int] | None = None,
    flows: tuple[float, float] | None = None,
    levels: Any = None,
) -> Any:
    """The fitted concentration by time and flow, as in EGRET's ``plotContours``.

    Two lines mark the 5th and the 95th percentile of flow in each season. The surface says little
    about the flows outside them.

    Parameters
    ----------
    constituent : str, optional
        By default, a panel for each.
    ax : Axes or sequence of Axes, optional
        One for each panel.
    years : (int, int), optional
        The first and the last calendar year. By default, the span of the samples.
    flows : (float, float), optional
        The lowest and the highest flow in m³/s. By default, just outside the two lines.
    levels : sequence of float, optional
        The concentrations at which the colour changes, in rising order.

    Returns
    -------
    Axes or array of Axes
    """
    from matplotlib.ticker import MaxNLocator

    if levels is not None and (np.size(levels) < 2 or not (np.diff(levels) > 0).all()):
        raise InputError(f"levels must be two or more numbers in rising order; got {levels!r}.")
    record, panels = results._record, panels_of(results._record, constituent, ax)
    for name, panel in panels.items():
        surface = results._surfaces[record.constituents.index(name)]
        usual, span = _usual_flows(surface), surface.samples.time[[0, -1]]
        if years is not None:
            span = _within("years", years, surface.times[[0, -1]], 1)
        heights = np.array([np.nanmin(usual) - 0.05, np.nanmax(usual) + 0.05])
        if flows is not None:
            heights = np.log(_within("flows", flows, np.exp(surface.levels[[0, -1]])))
        times = np.linspace(span[0], span[1], max(int(32 * np.ptp(span)), 64))
        logs = np.linspace(
            max(heights[0], surface.levels[0]), min(heights[1], surface.levels[-1]), 60
        )
        time, level = np.meshgrid(times, logs)
        values = surface.at(time.ravel(), level.ravel())[2].reshape(time.shape)
        # A corner that no flow reaches must not take up the whole scale.
        ticks = MaxNLocator(10).tick_values(*np.nanquantile(values, [0, 0.99]))
        own = np.asarray(ticks if levels is None else levels, float)
        beyond = np.nanmin(values) < own[0], np.nanmax(values) > own[-1]
        extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
        filled = panel.contourf(times, np.exp(logs), values, own, cmap="YlGnBu", extend=extend)
        panel.figure.colorbar(filled, ax=panel, label=axis_label(record, name))
        lines = panel.plot(surface.time, np.exp(usual.T), color="k", linewidth=0.5)
        lines[0].set_label("5th and 95th percentile of flow")
        panel.set(yscale="log", xlim=span, ylim=np.exp(logs[[0, -1]]))
        panel.set(xlabel="Year", ylabel="Flow (m³/s)", title=label(f"{name} by WRTDS"))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        panel.xaxis.set_major_formatter("{x:g}")
        plain_log_ticks(panel.yaxis)
    return finished(panels)


def _within(name: str, given: Any, ends: Array, length: int = 0) -> Array:
    """The part of a (first, last) pair that lies between the ends. The last has a ``length``."""
    pair = np.asarray(given)
    if pair.shape == (2,) and pair.dtype.kind in "iuf":
        first, after = (pair + [0, length]).clip(*ends)
        if first < after:
            return np.array([first, after])
    raise InputError(
        f"{name} must be a pair in rising order, between {ends[0]:.4g} and "
        f"{ends[1] - length:.4g}; got {given!r}."
    )
