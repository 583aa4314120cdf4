"""The tables that answer the settings' questions, for one fitted model."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_envmodels.base.errors import InputError, warn
from sm_envmodels.base.notices import Notice, WarningLog, with_code
from sm_envmodels.base.rng import LaterStreams
from sm_envmodels.base.units import check_runoff
from sm_envmodels.flux import trends
from sm_envmodels.flux.loads import load_draws
from sm_envmodels.flux.periods import Periods
from sm_envmodels.report.settings import Settings


def once_warned() -> warnings.catch_warnings:
    """For what follows the loads, which have given the warnings about the fit."""
    return warnings.catch_warnings(action="ignore", category=ModelWarning)


def _goal(given: Any, names: list[str]) -> Any:
    """A target or a reduction for these constituents. One that has none gets no probability."""
    if not isinstance(given, dict):
        return given
    return {name: value for name, value in given.items() if name in names} or None


def _loads(
    results: Any, settings: Settings, rng: Any
) -> tuple[dict[str, pd.DataFrame], list[Notice]]:
    """The loads as asked, by year, and their mean if a year is whole; and their warnings."""
    record, start = results._record, settings.start_month
    if settings.area is not None:
        check_runoff(record.flow, settings.area)
    names = {"loads": settings.period, "yearly": settings.year, "mean": f"mean_{settings.year}"}
    grids = {settings.period: Periods.of(record.flow, settings.period, start, settings.months)}
    for period in names.values():
        with suppress(InputError):
            grids.setdefault(period, Periods.of(record.flow, period, start, settings.months))
    every = load_draws(
        record, results._parts, Periods.stacked([*grids.values()]), settings.draws, rng
    )
    ends = np.cumsum([len(periods.labels) for periods in grids.values()])
    target, tables, said = _goal(settings.target, record.constituents), {}, {}
    for (period, periods), drawn in zip(grids.items(), np.split(every, ends[:-1]), strict=True):
        options = settings.of("units", "alpha", "area") | {"details": True}
        options["target"] = None if settings.period == "month" != period else target
        with WarningLog() as log:
            table, flags = results._load_table(period, start, periods, drawn, **options)
        flagged = {why.code: own.T.ravel() for why, own in flags.items()}
        tables[period], said[period] = table.assign(**flagged), log.messages
    # The answer quotes the others with their cautions, so only the table that was asked for warns.
    for notice in said[settings.period]:
        warn(notice, ModelWarning)
    checked = said[settings.period] + (said[settings.year] if settings.period != "month" else [])
    return {key: tables[name] for key, name in names.items() if name in tables}, checked


def _sampled_years(normalized: pd.DataFrame) -> dict[tuple[int, int], list[str]]:
    """The constituents by their first and last whole years with samples."""
    usable = normalized[normalized["complete"] & (normalized["n_samples"] > 0)]
    spans: dict[tuple[int, int], list[str]] = {}
    for name, years in usable.groupby("constituent", sort=False)["period"]:
        if len(years) > 1:
            spans.setdefault((years.min(), years.max()), []).append(name)
    return spans


def _trends(results: Any, settings: Settings, rng: Any, page: bool) -> dict[str, pd.DataFrame]:
    """The tables of ``flow_normalized`` and ``trend``, from one set of draws."""
    record, units, alpha = results._record, settings.units, settings.alpha
    periods = Periods(record.flow.index, settings.year, settings.start_month, settings.months)
    question = results._question(
        periods, settings.flow_window, settings.include_exog, settings.draws, rng
    )
    asked, names, tables, rows = (record, results._parts, question), record.constituents, {}, []
    if page or settings.trend is None:
        # The trend below warns of covariates too, for the years that it compares.
        with WarningLog() as log:
            tables["normalized"] = trends.normalized_table(*asked, units, alpha, None)
        for notice in with_code(log.messages, "window_spans_record"):
            warn(notice)
    given = settings.trend
    spans = _sampled_years(tables["normalized"]) if given is None else {(given[0], given[1]): names}
    for years, own in spans.items():
        with WarningLog() as log:
            table = trends.trend_table(
                *asked, years, units, alpha, _goal(settings.reduction, names)
            )
        rows.append(table[table["constituent"].isin(own)])
        for notice in log.messages:
            if notice.constituent in (None, *own):
                warn(notice)
    return tables | ({"trend": pd.concat(rows, ignore_index=True)} if rows else {})


@dataclass(frozen=True)
class Analysis:
    results: Any
    settings: Settings
    #: "loads" and "yearly"; and where they exist, "mean", "normalized", "trend" and "steps".
    #: A table of loads has a column of flags for each caution, named by its code.
    tables: dict[str, pd.DataFrame]
    #: Why a constituent has no trend, should it have none.
    no_trend: str
    #: The warnings about the loads that are checked.
    notices: list[Notice]

    @classmethod
    def of(
        cls,
        results: Any,
        settings: Settings,
        page: bool = False,
        first: int = 0,
        tell: Callable[[str], Any] = str,
    ) -> "Analysis":
        """A ``page`` has trends unasked. ``first`` counts the constituents fitted before these."""
        rng, no_trend = (
            LaterStreams(settings.rng, first),
            "Fewer than two whole years were sampled.",
        )
        tell("loads")
        tables, notices = _loads(results, settings, rng)
        if page or settings.asks_trend:
            tell("trend")
            try:
                with once_warned():
                    tables |= _trends(results, settings, rng, page)
            except InputError as error:
                if settings.asks_trend:
                    raise
                no_trend = str(error)
        if len(results._record.breaks):
            with once_warned():
                tables["steps"] = results.steps(settings.alpha, settings.draws, rng)
        return cls(results, settings, tables, no_trend, notices)
