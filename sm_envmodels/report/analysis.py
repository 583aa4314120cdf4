"""The tables that answer the settings' questions, for one fitted model."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, warn
from sm_envmodels.base.notices import Notice, WarningLog, with_code
from sm_envmodels.base.rng import LaterStreams
from sm_envmodels.base.units import check_runoff
from sm_envmodels.conventional.compare import comparison
from sm_envmodels.flux.answers import trends
from sm_envmodels.flux.questions.fit import Fit, fit_of
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.results import FluxResults
from sm_envmodels.report.comparison import method_errors
from sm_envmodels.report.river import of_scenario
from sm_envmodels.report.settings import Settings, for_names
from sm_envmodels.report.standard import standard_tables
from sm_envmodels.report.tables import caution_codes


def once_warned() -> warnings.catch_warnings:
    """For what follows the loads, which have given the warnings about the fit."""
    return warnings.catch_warnings(action="ignore", category=ModelWarning)


def _marks(fit: Fit, periods: Periods, flags: dict[Notice, Array]) -> list[tuple[Notice, ...]]:
    """For each row of a table of loads, its cautions and the other notices that bear on it."""
    flags, sampled = dict(flags), fit.source or fit
    dates, names = fit.record.flow.index, np.array(fit.record.constituents)
    for event in sampled.oddities()[1]:
        days = periods.total((dates >= event.periods[0]) & (dates <= event.periods[-1]))
        flags[event] = np.outer(days > 0, names == event.constituent)
    # Missed floods bias a record's total. Any one year's bounds allow for them.
    for floods in (notice for notice, warns in sampled.floods if warns and periods.years > 1):
        flags[floods] = np.outer([True], names == floods.constituent)
    rows = np.column_stack([own.T.ravel() for own in flags.values()])
    return [tuple(compress(flags, row)) for row in rows]


def _loads(
    fit: Fit, settings: Settings, rng: Any
) -> tuple[dict[str, pd.DataFrame], dict[str, list[Notice]]]:
    """The loads as asked, by year, and their mean if a year is whole; and the warnings of each."""
    record, start = fit.record, settings.start_month
    names = {"loads": settings.period, "yearly": settings.year, "mean": f"mean_{settings.year}"}
    grids = {settings.period: Periods.of(record.flow, settings.period, start, settings.months)}
    for period in names.values():
        with suppress(InputError):
            grids.setdefault(period, Periods.of(record.flow, period, start, settings.months))
    every = fit.load_draws(Periods.stacked([*grids.values()]), settings.draws, rng)
    ends = np.cumsum([len(periods.labels) for periods in grids.values()])
    target, tables, said = for_names(settings.target, record.constituents), {}, {}
    factors = record.factors(settings.units)[:, None]
    for (period, periods), drawn in zip(grids.items(), np.split(every, ends[:-1]), strict=True):
        options = settings.of("units", "alpha", "area") | {"details": True}
        options["target"] = None if settings.period == "month" != period else target
        with WarningLog() as log:
            table, flags = fit.load_table(period, start, periods, drawn, **options)
        marks = _marks(fit, periods, flags)
        draws = list(np.concatenate((drawn * factors).swapaxes(0, 1)))
        tables[period], said[period] = table.assign(marks=marks, draws=draws), log.messages
    kept = {key: name for key, name in names.items() if name in tables}
    return {k: tables[name] for k, name in kept.items()}, {k: said[n] for k, n in kept.items()}


def _scenario(fit: Fit, settings: Settings, rng: Any, flow: Any) -> dict[str, pd.DataFrame]:
    """The loads under other flows, and their mean."""
    try:
        with WarningLog() as log:
            scenario = fit.under(flow, fit.arguments["exog"])
        tables, said = _loads(scenario, settings, rng)
    except InputError as error:
        raise InputError(f"In the scenario: {error}") from error
    codes = caution_codes(tables["loads"])
    for notice in (*log.messages, *with_code(said["loads"], *codes)):
        warn(of_scenario(notice), ModelWarning)
    keys = {"loads": "scenario", "mean": "scenario_mean"}
    return {name: tables[key] for key, name in keys.items() if key in tables}


def sampled_years(normalized: pd.DataFrame) -> dict[tuple[int, int], list[str]]:
    """The constituents by their first and last whole years with samples."""
    usable = normalized[normalized["complete"] & (normalized["n_samples"] > 0)]
    spans: dict[tuple[int, int], list[str]] = {}
    for name, years in usable.groupby("constituent", sort=False)["period"]:
        if len(years) > 1:
            spans.setdefault((years.min(), years.max()), []).append(name)
    return spans


def _trends(
    results: FluxResults, settings: Settings, rng: Any, page: bool
) -> dict[str, pd.DataFrame]:
    """The tables of ``flow_normalized`` and ``trend``, from one set of draws, and the breakdown."""
    fit, units, alpha = fit_of(results), settings.units, settings.alpha
    periods = Periods(fit.record.flow.index, settings.year, settings.start_month, settings.months)
    question = fit.question(
        periods, settings.flow_window, settings.include_exog, settings.draws, rng
    )
    names, tables = fit.record.constituents, {}
    rows: dict[str, list[pd.DataFrame]] = {}
    if page or settings.trend is None:
        # The trend below warns of covariates too, for the years that it compares.
        with WarningLog() as log:
            tables["normalized"] = trends.normalized_table(question, units, alpha, None)
        for notice in with_code(log.messages, "window_spans_record"):
            warn(notice)
    given = settings.trend
    spans = sampled_years(tables["normalized"]) if given is None else {(given[0], given[1]): names}
    for years, own in spans.items():
        with WarningLog() as log:
            table = trends.trend_table(
                question, years, units, alpha, for_names(settings.reduction, names)
            )
        with WarningLog():
            options = settings.of("alpha", "draws", "start_month", "months", "include_exog")
            parts = results.trend_breakdown(years[0], years[1], settings.year, rng=rng, **options)
        for key, each in (("trend", table), ("trend_breakdown", parts)):
            rows.setdefault(key, []).append(each[each["constituent"].isin(own)])
        for notice in log.messages:
            if notice.constituent in (None, *own):
                warn(notice)
    return tables | {key: pd.concat(each, ignore_index=True) for key, each in rows.items()}


def compared(
    results: FluxResults, settings: Settings, loads: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], list[Notice]]:
    """The tables of the agencies' methods beside these loads, and those methods' warnings."""
    asked = settings.of("period", "units", "alpha", "start_month", "months")
    with WarningLog() as log:
        table = comparison(results, loads, **asked, options=settings.method_options or {})
    return {"comparison": table, "method_errors": method_errors(table)}, log.messages


@dataclass(frozen=True)
class Analysis:
    results: FluxResults
    settings: Settings
    #: "loads" and "yearly"; and where they exist, "mean", "normalized", "trend",
    #: "trend_breakdown", "steps", "scenario", "scenario_mean", and those of `standard_tables`.
    #: Each row of a table of loads also has its "marks" and its "draws".
    tables: dict[str, pd.DataFrame]
    #: Why a constituent has no trend, should it have none.
    no_trend: str
    #: The warnings about the loads that are checked.
    notices: list[Notice]

    @property
    def fit(self) -> Fit:
        return fit_of(self.results)

    @classmethod
    def of(
        cls,
        results: FluxResults,
        settings: Settings,
        page: bool = False,
        first: int = 0,
        tell: Callable[[str], Any] = str,
        scenario: Any = None,
    ) -> "Analysis":
        """A ``page`` has trends unasked. ``first`` counts the constituents fitted before these."""
        rng: Any = LaterStreams(settings.rng, first)
        no_trend = "Fewer than two whole years were sampled."
        tell("loads")
        fit = fit_of(results)
        record = fit.record
        if settings.area is not None:
            check_runoff(record.flow, settings.area)
        tables, said = _loads(fit, settings, rng)
        # The answer quotes the others with their cautions, so only the table asked for warns.
        for notice in said["loads"]:
            warn(notice, ModelWarning)
        notices = said["loads"] + (said["yearly"] if settings.period != "month" else [])
        if scenario is not None:
            tell("scenario")
            tables |= _scenario(fit, settings, rng, scenario)
        if settings.threshold is not None or settings.statistic is not None:
            tell("standard")
            with once_warned():
                tables |= standard_tables(results, settings, rng, "mean" in tables)
        if page or settings.asks_trend:
            tell("trend")
            try:
                with once_warned():
                    tables |= _trends(results, settings, rng, page)
            except InputError as error:
                if settings.asks_trend:
                    raise
                no_trend = str(error)
        if len(record.breaks) + len(record.method_changes):
            with once_warned():
                tables["steps"] = results.steps(settings.alpha, settings.draws, rng)
        return cls(results, settings, tables, no_trend, notices)
