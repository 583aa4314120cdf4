"""The page's pictures, each of one constituent."""

import io
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.diagnostics import autocorrelation
from sm_envmodels.base.plotting import label
from sm_envmodels.flux.answers.standards import FLOW_CLASSES
from sm_envmodels.flux.engine.grid import BY_FLOW, BY_TIME, Samples
from sm_envmodels.flux.plots.answers import duration_points
from sm_envmodels.flux.plots.panels import draw_plan
from sm_envmodels.flux.record.periods import MEANS
from sm_envmodels.flux.record.record import Record
from sm_envmodels.report.analysis import Analysis
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.svg import Layer, Panel, chart, decimal_years
from sm_envmodels.report.tables import distrusted

_BLUE, _PALE, _ORANGE, _GREEN, _RED = "#1f77b4", "#a9cbe4", "#e8790c", "#2a8a2a", "#c62828"
_GREY, _BLACK = "#4d5a65", "#1d252c"
_LAGS = 10


def loads_picture(rows: pd.DataFrame, title: str, interval: str) -> str:
    monthly = isinstance(rows["period"].dtype, pd.PeriodDtype)
    x = decimal_years(rows["period"].dt.to_timestamp()) if monthly else rows["period"].to_numpy()
    load, whole = rows["load"], rows["complete"]
    doubted = load.where(distrusted(rows))
    thin = len(rows) > 100
    layers = [
        Layer("bars", x, rows["lower"], rows["upper"], _PALE, 1 if thin else 3, interval),
        Layer("line", x, load.where(whole), width=0.6),
        Layer("dots", x, load.where(whole), width=3 if thin else 6, label="Load"),
        Layer("cross", x, load.mask(whole), colour=_RED, label="Incomplete period"),
        Layer("ring", x, doubted, colour=_ORANGE, label="Do not rely on it"),
    ]
    if "target" in rows:
        layers.append(Layer("line", x, rows["target"], colour=_GREY, label="Target"))
    return chart(Panel(layers, title, "time" if monthly else "years", "zero"))


def trend_picture(normalized: pd.DataFrame, actual: pd.DataFrame, title: str, interval: str) -> str:
    rows, actual = normalized[normalized["complete"]], actual[actual["complete"]]
    layers = [
        Layer("band", rows["period"], rows["lower"], rows["upper"], "#cfe8cf", label=interval),
        Layer("line", rows["period"], rows["load"], None, _GREEN, 2, "Flow-normalized"),
        Layer("dots", actual["period"], actual["load"], width=6, label="Actual load"),
    ]
    return chart(Panel(layers, title, "years", "zero"))


def _samples(samples: Samples, x: Any, ends: Any = None) -> list[Layer]:
    """A censored sample points away from its limit, or is a bar. ``x`` has each one's place.

    Given the places of their two ``ends``, composites are spans.
    """
    lower, upper = np.exp([samples.lower, samples.upper])
    measured, below, above = lower == upper, lower == 0, np.isinf(upper)
    ranges = (lower < upper) & ~below & ~above
    bottled = np.isin(samples.weighting, [BY_FLOW, BY_TIME])
    grabs, mixed = measured & ~bottled, measured & bottled
    layers = [
        Layer("dots", x[grabs], upper[grabs], None, _BLACK, 3.5, "Samples"),
        Layer("dots", x[mixed], upper[mixed], None, _ORANGE, 3.5, "Composites"),
        Layer("down", x[below], upper[below], None, _RED, 1, "Non-detect limits"),
        Layer("up", x[above], lower[above], None, _RED, 1, "Above range"),
        Layer("bars", x[ranges], lower[ranges], upper[ranges], _RED, label="Ranges"),
    ]
    if ends is not None:
        (start, end), values, hidden = ends, np.exp(samples.values), bottled & ~measured
        layers[1] = Layer(
            "spans", start[mixed], values[mixed], None, _ORANGE, 2, "Composites", end[mixed]
        )
        layers.append(Layer("spans", start[hidden], values[hidden], None, _RED, 1, "", end[hidden]))
    return layers


def _fit(record: Record, name: str, days: pd.DataFrame, title: str, interval: str) -> str:
    # In a record by days a sampled day's band has no width, which would comb the picture.
    x, between = decimal_years(days["date"]), ~days["sampled"].to_numpy() | record.timed
    band = days.loc[between, ["concentration_lower", "concentration_upper"]].to_numpy().T
    layers = [
        Layer("band", x[between], band[0], band[1], "#cfe2f1", label=interval),
        Layer("line", x, days["concentration"], width=0.6, label="Estimate"),
    ]
    own, midnights = record.samples[name], np.append(x, x[-1] + 1 / 365) - 0.5 / 365
    ends = np.interp([own.start, own.end], np.arange(len(midnights)), midnights)
    return chart(Panel(layers + _samples(own, x[own.day], ends), title, "time", "log"))


def _breakdown(rows: pd.DataFrame, interval: str) -> str:
    panels = []
    for by in ("month", "flow"):
        own = rows[rows["by"] == by][:: 1 if by == "month" else -1]
        x, names = np.arange(len(own)), own["group"].replace({"middle": "mid"})
        names = names.str[0] if by == "month" else names
        # The other panel's bounds are drawn with no width, so that the two share one scale.
        layers = [
            Layer(
                "bars", np.zeros(len(rows)), rows["percent_lower"], rows["percent_upper"], width=0
            ),
            Layer("dots", np.zeros(len(rows)), rows["percent"], width=0),
            Layer("line", [-0.5, len(own) - 0.5], [0, 0], None, _GREY, 1),
            Layer(
                "bars",
                x,
                own["percent_lower"],
                own["percent_upper"],
                "#a5d3a5",
                3,
                interval * (by == "month"),
            ),
            Layer("dots", x, own["percent"], None, _GREEN, 6),
        ]
        panels.append(Panel(layers, f"Change (%) by {by}", x_names=dict(enumerate(names))))
    return chart(*panels, height=240)


def _duration(
    record: Record, name: str, own: dict[str, pd.DataFrame], settings: Settings, interval: str
) -> str:
    rows, edges = own["load_duration"], np.array([0, *FLOW_CLASSES.values()])
    days, samples, ranks = duration_points(
        record, name, own["daily"], rows["threshold"].iloc[0], settings.units, settings.months
    )
    middles = (edges[1:] + edges[:-1]) / 2
    layers = [
        Layer("dots", days["rank"], days["load"], None, _PALE, 3, "Daily estimates"),
        *_samples(samples, ranks),
        Layer("line", days["rank"], days["allowed"], None, _RED, 2, "Allowed"),
        Layer("spans", edges[:-1], rows["load"], None, _GREEN, 2.5, "Mean of the class", edges[1:]),
        Layer("bars", middles, rows["load_lower"], rows["load_upper"], _GREEN, 2.5, interval),
    ]
    title = f"Load ({record.measures[name].load_unit(settings.units)} a day)"
    return chart(
        Panel(
            layers, title, "linear", "log", "Days with more flow (%)", {e: str(e) for e in edges}
        ),
        height=340,
    )


def _rating(record: Record, name: str, days: pd.DataFrame, title: str) -> str:
    flow = days["flow"].where(days["flow"] > 0).to_numpy()
    estimates = days["concentration"].mask(days["sampled"])
    layers = [Layer("dots", flow, estimates, None, _PALE, 3, "Daily estimates")]
    own = record.samples[name]
    sampled = record.flow_of(own)
    return chart(
        Panel(
            layers + _samples(own, np.where(sampled > 0, sampled, np.nan)),
            title,
            "log",
            "log",
            "Flow (m³/s)",
        )
    )


def _diagnostics(residuals: pd.Series) -> str:
    values, times = residuals.to_numpy(), decimal_years(residuals.index)
    density, edges = np.histogram(values, bins="sqrt", density=True)
    grid = np.linspace(min(edges[0], -3.5), max(edges[-1], 3.5), 80)
    normal, ordered = stats.probplot(values, fit=False)
    correlation, pairs = autocorrelation(values, _LAGS)
    lags, reach = np.arange(1, _LAGS + 1), 1.96 / np.sqrt(pairs.clip(4))
    middles, width = (edges[1:] + edges[:-1]) / 2, 200 * (edges[1] - edges[0]) / np.ptp(grid)

    def guide(x: Any, y: Any) -> Layer:
        return Layer("line", x, y, colour=_ORANGE)

    in_time = [Layer("dots", times, values, width=3), guide(times[[0, -1]], [0, 0])]
    histogram = [Layer("bars", middles, 0 * density, density, _PALE, round(width, 1))]
    histogram.append(guide(grid, stats.norm.pdf(grid)))
    quantiles = [Layer("dots", normal, ordered, width=3), guide(normal, normal)]
    memory = [Layer("bars", lags, 0 * lags, correlation), Layer("dots", lags, correlation, width=5)]
    return chart(
        Panel(in_time, "Standardized residuals", "time"),
        Panel(histogram, "Histogram", y_scale="zero"),
        Panel(quantiles, "Normal Q-Q"),
        Panel([*memory, guide(lags, reach), guide(lags, -reach)], "Autocorrelation, by lag"),
        height=200,
    )


def pictures(analysis: Analysis) -> dict[str, dict[str, str]]:
    """Each constituent's pictures by their subject, as data addresses."""
    results, settings, record = analysis.results, analysis.settings, analysis.fit.converted
    tables, found = analysis.tables | {"daily": results.daily(settings.units, settings.alpha)}, {}
    interval = f"{settings.level} interval"
    for name, measure in record.measures.items():
        own = {key: table[table["constituent"] == name] for key, table in tables.items()}
        load = f"Load ({measure.load_unit(settings.units)})"
        concentration = f"Concentration ({measure.unit})"
        found[name] = {
            "loads": loads_picture(
                own["loads" if settings.period == "month" else "yearly"], load, interval
            ),
            "fit": _fit(record, name, own["daily"], concentration, interval),
            "rating": _rating(record, name, own["daily"], concentration),
        }
        if len(residuals := results.standardized_residuals[name].dropna()) >= 3:
            found[name]["diagnostics"] = _diagnostics(residuals)
        if "normalized" in own:
            found[name]["trend"] = trend_picture(own["normalized"], own["yearly"], load, interval)
        if len(own.get("trend_breakdown", ())):
            found[name]["trend_breakdown"] = _breakdown(own["trend_breakdown"], interval)
        if len(own.get("load_duration", ())):
            found[name]["load_duration"] = _duration(record, name, own, settings, interval)
        if "scenario" in own and settings.period not in MEANS:
            found[name]["scenario"] = loads_picture(own["scenario"], load, interval)
    return found


def plan_picture(rows: pd.DataFrame, precision: float | None) -> str:
    """One constituent's rows of a table of sampling plans."""
    layers, colours = [], cycle([_BLUE, _ORANGE, _GREEN, _RED, "#8e5bb5", "#8c564b", "#17a2b2"])
    bottled = rows.get("composites", 0 * rows["routine"]) > 0
    rows = rows.assign(routine=rows["routine"] + rows.get("composites", 0))
    if bottled.any():
        x, y = rows["routine"][bottled], rows["error_percent"][bottled]
        layers += [
            Layer("line", x, y, None, _BLACK, label="Composites"),
            Layer("dots", x, y, None, _BLACK, 6),
        ]
    for (storm, own), colour in zip(rows[~bottled].groupby("storm"), colours, strict=False):
        text, x, y = f"With {storm} in storms", own["routine"], own["error_percent"]
        layers.append(Layer("line", x, y, None, colour, label=text if storm else "Routine only"))
        layers.append(Layer("dots", x, y, None, colour, 6))
    if precision is not None:
        ends, best = [rows["routine"].min(), rows["routine"].max()], rows[rows["cheapest"]]
        layers.append(Layer("line", ends, [precision] * 2, None, _GREY, 1, "Wanted"))
        layers.append(
            Layer("ring", best["routine"], best["error_percent"], None, _GREY, 2, "Cheapest")
        )
    counted = f"Routine samples{' or composites' * bool(bottled.any())} a year"
    return chart(Panel(layers, "Expected error (%)", "years", "zero", counted))


def plan_figure(table: pd.DataFrame, precision: float | None, kind: str) -> bytes:
    """The plot of `FluxResults.plot_sampling_plan`, as a file's content."""
    from matplotlib.figure import Figure

    groups, content = table.groupby("constituent", sort=False), io.BytesIO()
    figure = Figure(figsize=(8, 0.4 + 3 * len(groups)), layout="constrained")
    for (name, rows), ax in zip(groups, np.ravel(figure.subplots(len(groups))), strict=True):
        draw_plan(ax, rows, precision)
        ax.set_title(label(name))
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.savefig(content, format=kind, dpi=150)
    return content.getvalue()
