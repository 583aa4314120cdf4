"""A river's files, read with their times wherever the model can use those.

``sm-envmodels check`` imports this module, so it loads no model.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sm_envmodels.base import spans
from sm_envmodels.base.errors import InputError, reported, warn
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.flux.record.clock import Clock, steps_a_day, undated
from sm_envmodels.io.daily import read_daily
from sm_envmodels.io.options import Layout, quoted
from sm_envmodels.io.readers import read_flow, read_samples
from sm_envmodels.io.saved.load import load_layout

#: A river's files, and what a page calls them.
FILES = {
    "samples": "Samples file",
    "flow": "Flow file",
    "exog": "Covariates file",
    "sensor": "Sensor file",
    "scenario_flow": "Scenario file",
}
_MOST_UNCHOSEN = 12
#: The options of the flow file that hold for a scenario's too.
_SPELLING = ("units", "date_order", "timezone", "decimal", "encoding", "area")
#: Flow is commonly moved along a river between these ratios of the areas.
_LEAST_RATIO, _MOST_RATIO = 0.5, 1.5


class River(NamedTuple):
    samples: pd.DataFrame
    flow: pd.Series
    exog: pd.DataFrame | None = None
    sensor: pd.DataFrame | None = None
    scenario_flow: pd.Series | None = None

    @property
    def data(self) -> dict[str, Any]:
        """The arguments of `FluxModel`."""
        return {name: data for name, data in self._asdict().items() if name != "scenario_flow"}


class Timed(NamedTuple):
    """A file that was read with its times. Its warnings wait until those are known to be used."""

    data: Any
    warnings: list[Notice]
    read: Callable[..., Any]
    path: Any
    options: Mapping[str, Any]

    @classmethod
    def of(cls, read: Callable[..., Any], path: Any, options: Mapping[str, Any]) -> "Timed":
        with WarningLog() as log:
            data = read(path, **options, times=True)
        return cls(data, log.messages, read, path, options)

    def kept(self, times: bool) -> Any:
        """With its times, or else exactly as it reads by days."""
        index = self.data.index
        is_plain = index.tz is None and index.is_normalized and not self.warnings
        # A pipe can be read only once.
        if not (times or is_plain) and Path(self.path).expanduser().is_file():
            return _by_days(self.read, self.path, self.options)
        for notice in self.warnings:
            warn(notice)
        return self.data


def _by_days(read: Callable[..., Any], path: Any, options: Mapping[str, Any]) -> Any:
    return read(path, **{name: value for name, value in options.items() if name != "weighting"})


def has_times(samples: pd.DataFrame) -> bool:
    return spans.has_composites(samples) or not undated(samples.index).all()


def has_steps(flow: pd.Series) -> bool:
    """Whether it is flow within the day that the model can use. A tide's is not."""
    return steps_a_day(flow.index) > 1 and not (flow < 0).any()


def _flow(path: Any, options: Mapping[str, Any], times: bool) -> pd.Series:
    if not times:
        return read_flow(path, **options)
    timed = Timed.of(read_flow, path, options)
    # A daily file has been read by days already.
    return timed.kept(has_steps(timed.data) or timed.data.index.name == "date")


def _saved(kind: str, options: Mapping[str, Any]) -> Layout:
    """The layout, which is empty if there is none."""
    given = [*options, "weighting"]
    return load_layout(options["layout"], kind, given) if options.get("layout") else Layout()


def _check_width(samples: pd.DataFrame, path: Any, options: Mapping[str, Any]) -> None:
    """A download can hold far more than anyone means to fit."""
    counts = spans.without_columns(samples).count()
    is_chosen = "constituents" in options or "constituents" in _saved("samples", options).settings
    if len(counts) > _MOST_UNCHOSEN and not is_chosen:
        commonest = counts.sort_values(ascending=False, kind="stable").index
        raise InputError(
            f"{path} holds {len(counts)} constituents. Choose with --constituent "
            f"(constituents=), by name or USGS code. The most sampled: {quoted(commonest, 20)}."
        )


def read_river(
    paths: Mapping[str, Any],
    options: Mapping[str, dict[str, Any]],
    spec: str,
    gauge_area: float | None = None,
) -> River:
    """Both are by the fields of `River`. The paper's specs go by days.

    ``gauge_area`` is the catchment at the gauge, for flow that is given as a depth.
    """
    options = {**options, "flow": options["flow"] | {"area": gauge_area}}
    given = paths["samples"], options["samples"]
    timed = Timed.of(read_samples, *given) if spec == "adaptive" else None
    samples = timed.data if timed else _by_days(read_samples, *given)
    _check_width(samples, *given)
    flow = _flow(paths["flow"], options["flow"], bool(timed) and has_times(samples))
    if timed:
        samples = timed.kept(has_steps(flow) or spans.has_composites(samples))
    return with_drivers(samples, flow, paths, options)


def _scenario(path: Any, options: Mapping[str, Any], times: bool) -> pd.Series:
    """It is written as the flow file is, and has that one's unit if neither states any."""
    saved = _saved("flow", options)
    spelling = {name: value for name, value in options.items() if name in _SPELLING}
    spelling.setdefault("timezone", saved.settings.get("timezone"))
    with WarningLog() as log:
        scenario = _flow(path, spelling, times)
    unit = None if scenario.attrs["units_stated"] else saved.unstated_unit()
    if unit and Path(path).expanduser().is_file():
        return _scenario(path, {**options, "units": unit}, times)
    for notice in log.messages:
        warn(of_scenario(notice))
    return scenario


def with_drivers(
    samples: pd.DataFrame, flow: pd.Series, paths: Mapping[str, Any], options: Mapping[str, Any]
) -> River:
    """With the river's other files. A sensor and a scenario keep their times if the flow does."""
    times, others = has_steps(flow), dict[str, Any]()
    for kind in (kind for kind in ("exog", "sensor") if paths.get(kind)):
        own = times and kind == "sensor"
        others[kind] = read_daily(kind, paths[kind], times=own, **options[kind])
    if path := paths.get("scenario_flow"):
        others["scenario_flow"] = scenario = _scenario(path, options["flow"], times)
        if flow.attrs.get("units_stated") and not scenario.attrs["units_stated"]:
            text = "The flow file states its unit, but the scenario's does not: m³/s is assumed."
            warn(Notice(text, "flow_unit_assumed"))
    return River(samples, flow, **others)


def of_scenario(notice: Notice) -> Notice:
    return Notice(f"In the scenario: {notice}", notice.code, notice.constituent, notice.periods)


def at_site(river: River, area: float | None, gauge_area: float | None) -> River:
    """With the gauge's flow, and a scenario's, scaled by the ratio of the two catchments."""
    if gauge_area is None:
        return river
    if area is None:
        raise InputError("gauge_area= needs the site's own catchment too, as area= (--area).")
    ratio, notes = area / gauge_area, list(river.flow.attrs.get("notes", []))
    text = (
        f"The gauge's flow is multiplied by {ratio:.4g}, the ratio of the site's catchment "
        f"({area:,.10g} km²) to the gauge's ({gauge_area:,.10g} km²). The intervals do not allow "
        "for the error of that."
    )
    notes.append(Notice(text, "flow_scaled"))
    if not _LEAST_RATIO <= round(ratio, 9) <= _MOST_RATIO:
        text = (
            f"The ratio of the areas, {ratio:.3g}, is outside {_LEAST_RATIO} to {_MOST_RATIO}. "
            "So far along a river, runoff and the timing of floods may differ much."
        )
        reported(Notice(text, "gauge_far_away"), notes)
    flow, scenario = river.flow * ratio, river.scenario_flow
    flow.attrs = river.flow.attrs | {"notes": notes}
    return river._replace(flow=flow, scenario_flow=None if scenario is None else scenario * ratio)


def pairing(samples: pd.DataFrame, flow: pd.Series) -> str:
    """What a fit makes of the times."""
    if (per_day := steps_a_day(flow.index)) == 1:
        return "The flow is daily."
    step = f"The flow has a step of {1440 / per_day:g} minutes"
    if not has_times(samples):
        return f"{step}. The samples have no times, so a fit takes each day's mean flow."
    if not has_steps(flow):
        return f"{step}. It reverses, so a fit takes each day's net flow."
    # It warns if only one of the two states a zone.
    Clock.of(samples.index, flow.index, [])
    return f"{step}, and a fit pairs each sample with the flow of its time."
