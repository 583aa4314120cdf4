"""Small charts as SVG text. A page needs dozens, and matplotlib would take most of its time."""

import base64
from calendar import month_abbr
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import one_line

WIDTH = 640
#: A chart shrinks with a narrow screen, so its letters are made larger there.
_STYLE = (
    "text{font:13px system-ui,sans-serif;fill:#1d252c}"
    "path{fill:none;stroke-linecap:round;stroke-linejoin:round}"
    "@media(max-width:480px){text{font-size:19px}}"
)
_SHAPES = {
    "dots": "h0",
    "down": "m-3-2h6l-3 5z",
    "up": "m-3 2h6l-3-5z",
    "cross": "m-3-3l6 6m0-6l-6 6",
}
_SHAPES["ring"] = "m-8 0a8 8 0 1 0 16 0a8 8 0 1 0-16 0"
#: The width that a label of the horizontal axis needs, by its scale.
_TICK_ROOM = {"linear": 45, "log": 70, "years": 70, "time": 70}


class Layer(NamedTuple):
    """A "line"; a "band" or "bars" from ``y`` to ``top``; "spans" from ``x`` to ``right``; or
    one of `_SHAPES`."""

    kind: str
    x: Any
    y: Any
    top: Any = None
    colour: str = "#1f77b4"
    width: float = 1.5
    label: str = ""
    right: Any = None


class Panel(NamedTuple):
    """A scale is "linear", "log", "zero" (linear from 0), "years", or "time" (years and months)."""

    layers: Sequence[Layer]
    title: str
    x_scale: str = "linear"
    y_scale: str = "linear"
    x_label: str = ""
    #: Labels by their places, instead of the horizontal axis's numbers.
    x_names: Mapping[float, str] | None = None


def decimal_years(dates: Any) -> Array:
    days = pd.DatetimeIndex(dates)
    return (days.year + (days.day_of_year - 0.5) / (365 + days.is_leap_year)).to_numpy()


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value + 0.0:.4g}".replace("e+", "e")


def ticks(low: float, high: float, scale: str, most: int) -> dict[float, str]:
    """Up to ``most`` round values and their labels. On a log scale, positions are logs."""
    if scale == "log":
        decades = np.arange(np.floor(low), high + 1)
        for parts in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1,)):
            found = (decades[:, None] + np.log10(parts)).ravel()
            if len(found := found[(found >= low) & (found <= high)]) <= most:
                break
        if len(found) < 2:
            return {
                np.log10(v): text for v, text in ticks(10**low, 10**high, "", most).items() if v
            }
        return {value: _number(10**value) for value in found[:: -(-len(found) // most)]}
    least = (high - low) / most
    steps = [size * 10 ** np.floor(np.log10(least)) for size in (1, 2, 5, 10)]
    if scale in ("years", "time") and least < 1:
        steps = [1] if scale == "years" or high - low > 2 else [1 / 12, 1 / 6, 1 / 4, 1 / 2, 1]
    step = next(step for step in steps if step >= least)
    values = np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step
    if scale not in ("years", "time"):
        return {value: _number(value) for value in values}
    dates = (divmod(round(12 * value), 12) for value in values)
    labels = (f"{month_abbr[month + 1]} {year}" if step < 1 else str(year) for year, month in dates)
    return dict(zip(values, labels, strict=True))


class _Axis:
    """From values to the picture, where the axis runs from ``start`` to ``end``."""

    def __init__(self, scale: str, main: list[Any], bounds: list[Any], start: float, end: float):
        self.scale, self.start, self.end = scale, start, end
        main_values, every = (self._scaled(np.hstack([[], *v])) for v in (main, main + bounds))
        main_values = main_values[np.isfinite(main_values)]
        if scale == "zero" or not len(main_values):
            main_values = np.append(main_values, 0)
        low, high = main_values.min(), main_values.max()
        # A vast interval runs off the chart, rather than flatten the estimates.
        room = (high - low) * (0.5 if scale == "log" else 2) or np.inf
        every = np.append(every[np.isfinite(every)], [low, high]).clip(low - room, high + room)
        margin = 0.03 * np.ptp(every) or 0.5
        self.low, self.high = 0 if scale == "zero" else every.min() - margin, every.max() + margin

    def _scaled(self, values: Any) -> Array:
        values = np.asarray(values, float)
        with np.errstate(divide="ignore"):
            return np.log10(values.clip(0)) if self.scale == "log" else values

    def _placed(self, scaled: Any) -> Array:
        return np.interp(scaled, [self.low, self.high], [self.start, self.end])

    def __call__(self, values: Any) -> Array:
        return self._placed(self._scaled(values))

    def ticks(self, room: int) -> list[tuple[Any, str]]:
        found = ticks(
            self.low, self.high, self.scale, max(int(abs(self.end - self.start) / room), 3)
        )
        return [(self._placed(value), text) for value, text in found.items()]


def _points(x: Array, y: Array) -> str:
    return " ".join(map("{:.1f},{:.1f}".format, x.tolist(), y.tolist()))


def _outline(x: Array, y: Array, top: Array, is_band: bool) -> str:
    """A line or a band, broken at missing values. Points too close to tell keep their extremes."""
    known, pieces = np.isfinite(y + top), []
    for first, last in np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2):
        starts = np.flatnonzero(np.diff(np.floor(2 * x[first:last]), prepend=np.nan))
        at, low = x[first:last][starts], np.maximum.reduceat(y[first:last], starts)
        high = np.minimum.reduceat(top[first:last], starts)
        if is_band:
            pieces.append(f"M{_points(np.append(at, at[::-1]), np.append(low, high[::-1]))}z")
        else:
            pieces.append(f"M{_points(at.repeat(2), np.column_stack([low, high]).ravel())}")
    return "".join(pieces)


def _path(layer: Layer, x: Array, y: Array, top: Array, right: Array) -> str:
    style, known = f"stroke:{layer.colour};stroke-width:{layer.width}", np.isfinite(x + y + top)
    if layer.kind in ("line", "band"):
        shape = _outline(x, y, top, layer.kind == "band")
        style = f"fill:{layer.colour}" if layer.kind == "band" else style
    elif layer.kind in _SHAPES:
        # Of thousands of marks, those that would lie on another are left out.
        places = np.column_stack([x, y])[known].round(0 if len(x) > 1000 else 1)
        shape = "".join(f"M{a:g},{b:g}{_SHAPES[layer.kind]}" for a, b in np.unique(places, axis=0))
    elif layer.kind == "spans":
        shape = "".join(map("M{:.1f},{:.1f}H{:.1f}".format, x[known], y[known], right[known]))
    else:
        shape = "".join(map("M{:.1f},{:.1f}V{:.1f}".format, x[known], y[known], top[known]))
        style += ";stroke-linecap:butt"
    return f'<path d="{shape}" style="{style}"/>'


def _text(x: Any, y: Any, text: str, anchor: str = "start") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" dy=".35em" text-anchor="{anchor}"'
    return f"<text {place}>{escape(one_line(text))}</text>"


def _panel(panel: Panel, left: float, top: float, width: float, height: float) -> list[str]:
    layers, bottom = panel.layers, top + height - (54 if panel.x_label else 34)
    bounds = [v for each in layers if each.top is not None for v in (each.y, each.top)]
    main = [each.y for each in layers if each.top is None] or bounds
    y = _Axis(panel.y_scale, main, bounds, bottom, top + 34)
    y_ticks = y.ticks(28)
    start = left + 12 + 10 * max((len(text) for _, text in y_ticks), default=0)
    across = [v for each in layers for v in (each.x, each.right) if v is not None]
    x = _Axis(panel.x_scale, across, [], start, left + width - 30)
    x_ticks = x.ticks(
        105 if panel.x_scale == "time" and x.high - x.low <= 2 else _TICK_ROOM[panel.x_scale]
    )
    if panel.x_names:
        x_ticks = [(x(place), text) for place, text in panel.x_names.items()]

    def path(e: Layer) -> str:
        top, right = e.y if e.top is None else e.top, e.x if e.right is None else e.right
        return _path(e, x(e.x), y(e.y), y(top), x(right))

    grid = "".join(f"M{start},{at:.1f}H{x.end}" for at, _ in y_ticks)
    frame = f"M{start},{y.end}V{bottom}H{x.end}"
    frame += "".join(f"M{at:.1f},{bottom}v4" for at, _ in x_ticks)
    return [
        f'<path d="{grid}" stroke="#e6eaee"/>',
        *map(path, layers),
        f'<path d="{frame}" stroke="#4d5a65"/>',
        *(_text(start - 6, at, text, "end") for at, text in y_ticks),
        *(_text(at, bottom + 16, text, "middle") for at, text in x_ticks),
        _text(left + 2, top + 13, panel.title),
        _text((start + x.end) / 2, bottom + 39, panel.x_label, "middle"),
    ]


def _legend(layers: list[Layer], top: float) -> list[str]:
    drawn = []
    for number, layer in enumerate(layers):
        x, y = 20 + 210 * (number % 3), top + 12 + 24 * (number // 3)
        across = np.array(
            [-9, 9] if layer.kind in ("line", "band") else [-8 * (layer.kind == "spans")]
        )
        reach = np.full(len(across), 0 if layer.top is None else 7)
        drawn.append(_path(layer, x + across, y + reach, y - reach, x - across))
        drawn.append(_text(x + 16, y, layer.label))
    return drawn


def chart(*panels: Panel, height: int = 290) -> str:
    """One panel, or rows of two, with a legend: a data address for an image."""
    columns, parts = min(len(panels), 2), []
    for number, panel in enumerate(panels):
        row, column = divmod(number, columns)
        parts += _panel(panel, column * WIDTH / columns, row * height, WIDTH / columns, height)
    named = [e for p in panels for e in p.layers if e.label and np.isfinite(e.y).any()]
    bottom = height * -(-len(panels) // columns)
    parts += _legend(named, bottom)
    size = WIDTH, bottom + 24 * -(-len(named) // 3)
    box = 'width="{0}" height="{1}" viewBox="0 0 {0} {1}"'.format(*size)
    svg = f'<svg xmlns="http://www.w3.org/2000/svg" {box}><style>{_STYLE}</style>'
    svg += f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>'
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
