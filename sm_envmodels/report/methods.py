"""One river's findings by one of the agencies' methods, in place of the model."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, listing, warn
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.sample_flow import has_sample_flow
from sm_envmodels.conventional.catalogue import Catalogue, options_of
from sm_envmodels.conventional.loadest.model import LOADEST
from sm_envmodels.conventional.method import Method, load_table
from sm_envmodels.conventional.names import TITLES, title
from sm_envmodels.conventional.wrtds.results import WRTDSResults
from sm_envmodels.flux.record.record import Record
from sm_envmodels.report.analysis import sampled_years
from sm_envmodels.report.checks import flow_check
from sm_envmodels.report.findings import Findings, caution_of_mean, inputs_of
from sm_envmodels.report.pictures import loads_picture, trend_picture
from sm_envmodels.report.river import River
from sm_envmodels.report.settings import Settings

_CAUTION = Notice("a warning gives the reason", "caution")
#: What only the model can answer; and what it uses, if the methods are compared with it.
_QUESTIONS = ("target", "reduction", "include_exog", "threshold", "statistic", "plan")
_TERMS = ("spec", "breaks", "method_changes", "exog", "sensor")


def _check_unused(river: River, settings: Settings, method: str, strict: bool) -> Settings:
    """Unless ``strict``, a warning does for what the method cannot use."""
    given = river._asdict() | vars(settings)
    given["spec"] = None if settings.spec == Settings.spec else settings.spec
    names = [*_QUESTIONS, "scenario_flow", *_TERMS * (not settings.compare)]
    names += [] if method.startswith("wrtds") else ["trend", "flow_window"]
    if not (unused := [name for name in names if given[name] is not None]):
        return settings
    text = f"{title(method)} cannot use {listing(f'{name}=' for name in unused)}"
    if strict:
        raise InputError(f"{text}. Leave that out, or leave out method= to use the model.")
    warn(Notice(f"{text}, which is ignored.", "unused_by_method"))
    return settings.without(*unused)


def warn_of_own_flows(river: River, settings: Settings) -> None:
    uses_them = settings.compare or settings.method == "loadest"
    if uses_them and settings.gauge_area and has_sample_flow(river.samples):
        text = (
            "LOADEST takes the flows in the calibration file as they are, and gauge_area= does not "
            "scale them. If they are the gauge's too, its loads are wrong: scale them in the file."
        )
        warn(Notice(text, "sample_flow_differs"))


def _options(settings: Settings, method: str) -> dict[str, Any]:
    return options_of(method, settings.method_options or {}) | settings.of("nonpositive", "max_gap")


def _loads(record: Record, each: Sequence[Method], settings: Settings) -> dict[str, pd.DataFrame]:
    """As `Analysis` has them: the loads as asked, by year, and their mean if a year is whole."""

    @cache
    def table(period: str) -> pd.DataFrame:
        options = settings.of("units", "alpha", "start_month", "months", "area")
        rows = load_table(record, each, period, details=True, **options)
        # A total of several sites adds up draws, and these methods have none.
        marks = [(_CAUTION,) * bool(text) for text in rows["caution"]]
        return rows.assign(marks=marks, draws=list(np.full((len(rows), 2), np.nan)))

    tables = {"loads": table(settings.period)}
    with WarningLog(), suppress(InputError):
        tables["yearly"] = yearly = table(settings.year)
        # A plain method has no mean if a year has no samples. The answer takes the other years.
        whole = yearly[yearly["complete"] & yearly["load"].notna()].groupby("constituent")
        mean = table(f"mean_{settings.year}").set_index("constituent")
        doubts = whole["caution"].agg(caution_of_mean)
        others = pd.DataFrame({"load": whole["load"].mean(), "caution": doubts})
        mean.update(others[others.index.isin(mean.index[mean["load"].isna()])])
        tables["mean"] = mean.reset_index()
    return tables


def _trends(catalogue: Catalogue, settings: Settings) -> dict[str, pd.DataFrame]:
    asked = settings.of("units", "alpha", "rng", "start_month", "months", "flow_window")
    names, asked["period"] = catalogue.record.constituents, settings.year
    results = WRTDSResults([catalogue.surface(name) for name in names])
    with WarningLog():
        normalized = results.flow_normalized(**asked)
    spans = sampled_years(normalized) if settings.trend is None else {tuple(settings.trend): names}
    trends = []
    for (start, end), own in spans.items():
        with WarningLog() as log:
            table = results.trend(start, end, **asked)
        trends.append(table[table["constituent"].isin(own)])
        for notice in (n for n in log.messages if n.constituent in (None, *own)):
            warn(notice)
    found = {"trend": pd.concat(trends, ignore_index=True)} if trends else {}
    return {"normalized": normalized} | found


def _summaries(
    catalogue: Catalogue, river: River, settings: Settings, method: str
) -> dict[str, str]:
    names = catalogue.record.constituents
    results: Any = None
    with WarningLog():
        if method == "loadest":
            results = LOADEST(river.samples, river.flow, **_options(settings, method)).fit()
        elif method.startswith("wrtds"):
            results = WRTDSResults([catalogue.surface(name) for name in names])
        return {} if results is None else {", ".join(names): str(results.summary())}


def _pictures(found: Findings, name: str) -> dict[str, str]:
    rows, settings = found.rows(name), found.settings
    label, interval = f"Load ({found.load_unit(name)})", f"{settings.level} interval"
    by_period = rows["loads" if settings.period == "month" else "yearly"]
    pictures = {"loads": loads_picture(by_period, label, interval)}
    if "normalized" in rows:
        pictures["trend"] = trend_picture(rows["normalized"], rows["yearly"], label, interval)
    return pictures


def by_method(river: River, settings: Settings, page: bool, strict: bool) -> Findings:
    """It warns as it goes. A ``page`` of WRTDS has its trend unasked."""
    method = str(settings.method)
    settings = _check_unused(river, settings, method, strict)
    warn_of_own_flows(river, settings)
    catalogue = Catalogue.read(method, river.samples, river.flow, **_options(settings, method))
    record = catalogue.record
    try:
        each = [catalogue.fit(method, name) for name in record.constituents]
    except InputError as error:
        others = " To go on with the others, choose them with --constituent."
        raise InputError(f"{error}{others * (len(record.constituents) > 1)}") from error
    tables = _loads(record, each, settings)
    no_trend = f"{title(method)} has none. WRTDS and the default model have one."
    if method.startswith("wrtds") and (page or settings.asks_trend):
        no_trend = "Fewer than two whole years were sampled."
        try:
            tables |= _trends(catalogue, settings)
        except InputError as error:
            if settings.asks_trend:
                raise
            no_trend = str(error)
    by_period = tables["loads" if settings.period == "month" else "yearly"]
    variants = [
        f"The loads of {name} are by {TITLES[method]}, with {own.variant}."
        for name, own in zip(record.constituents, each, strict=True)
        if own.variant
    ]
    found = Findings(
        *(settings, record.measures, tables, [flow_check(record, settings, by_period)]),
        warnings=[],
        notes=[*variants, *record.notes],
        no_trend=no_trend,
        params=np.zeros(0),
        inputs=inputs_of(record),
    )
    if not page:
        return found
    pictures = {name: _pictures(found, name) for name in record.constituents}
    return replace(
        found, pictures=pictures, summaries=_summaries(catalogue, river, settings, method)
    )
