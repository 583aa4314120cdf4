"""What a fit of WRTDS answers."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_envmodels.base.errors import check_choice
from sm_envmodels.base.notices import WarningLog, notice_table
from sm_envmodels.base.rng import Seed
from sm_envmodels.base.summary import build_summary
from sm_envmodels.conventional.method import labelled, load_table
from sm_envmodels.conventional.wrtds import plots, trends
from sm_envmodels.conventional.wrtds.bootstrap import Bootstrap
from sm_envmodels.conventional.wrtds.cautions import warn_of_days
from sm_envmodels.conventional.wrtds.methods import Kalman, Plain
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.flux.answers.loads import daily_table
from sm_envmodels.flux.record.periods import Periods


class WRTDSResults:
    """The results of `WRTDS.fit`.

    The tables have the columns of `FluxResults`' methods, which are empty where WRTDS has no such
    number. They add ``method``, and ``variant``, which names the settings that were changed.
    """

    def __init__(self, surfaces: Sequence[Surface]) -> None:
        self._surfaces, self._record = surfaces, surfaces[0].record
        self._plain = [Plain(surface) for surface in surfaces]
        self._kalman = [Kalman(surface) for surface in surfaces]

    def _methods(self, kalman: bool) -> Sequence[Plain]:
        check_choice("kalman", kalman, (True, False))
        return self._kalman if kalman else self._plain

    def loads(
        self,
        period: str = "year",
        units: str = "kg",
        *,
        kalman: bool = False,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        area: float | None = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Each period's load: the sum of `daily`'s. WRTDS gives it no standard error or interval.

        Parameters
        ----------
        period, units, start_month, months, area
            As in `FluxResults.loads`.
        kalman : bool
            WRTDS-K (Zhang and Hirsch 2019), in which the days near a sample follow its residual.
            It is the exact mean of EGRET's random paths, so it needs no seed.
        details : bool
            Adds the flow-weighted mean ``concentration``; ``extrapolated``, the share of the load
            carried on days with more flow than any sampled day; and ``caution``, the reasons not
            to trust the load, if there are any. Those always give a warning.

        Returns
        -------
        DataFrame
            ``constituent, period, load, se, lower, upper, cv, n_samples, days, complete, method,
            variant``, and the ``reason`` why a period has no load. Where ``complete`` is false,
            the load is that of the ``days`` that have flow, and no more.
        """
        record, methods = self._record, self._methods(kalman)
        return load_table(
            record,
            methods,
            period,
            units,
            start_month=start_month,
            months=months,
            area=area,
            details=details,
        )

    def daily(self, units: str = "kg", *, kalman: bool = False) -> pd.DataFrame:
        """Each day's concentration and load.

        A day of zero flow has a load of zero, and no concentration unless it was sampled. Days in
        a long gap in flow have neither.

        Parameters
        ----------
        units, kalman
            As in `loads`. Only under WRTDS-K does a sampled day keep its measured value.

        Returns
        -------
        DataFrame
            ``constituent, date, flow``; ``concentration`` and ``load``, with empty bounds; the
            flags ``sampled``, ``censored`` and ``flow_filled``; ``method`` and ``variant``.
        """
        record, methods = self._record, self._methods(kalman)
        for method in methods:
            method.warn(Periods(record.flow.index, "year"))
            warn_of_days(method.surface, method.concentration)
        cells = np.column_stack([method.concentration for method in methods])[record.grid.day]
        bounded = {"": cells, "_lower": np.nan * cells, "_upper": np.nan * cells}
        table = daily_table(record, bounded, units)
        table.loc[table["flow"] == 0, "load"] = 0.0
        return labelled(table, record, methods)

    def flow_normalized(
        self,
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        draws: int = 0,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        flow_window: int | str | None = None,
        block_days: int = 200,
    ) -> pd.DataFrame:
        """Each period's load and concentration, averaged over the flows of all the record's years.

        Parameters
        ----------
        period : {"year", "water_year", "month"}
        units, start_month, months
            As in `loads`.
        alpha, rng, block_days
            As in `trend`.
        draws : int
            The number of bootstrap samples for the bands, such as 100. Each refits the whole
            surface. With none, ``se`` and the bounds are empty.
        flow_window : int or date, optional
            Average over the flows of only this many years on each side (EGRET's ``windowSide``),
            so that a lasting change in flow counts. Zero takes all years. A date, such as a dam's,
            parts the flows before it from those of that day and after (``flowBreak``).

        Returns
        -------
        DataFrame
            ``constituent, period, load, se, lower, upper``; the mean ``concentration`` of the days
            that flow, with ``concentration_lower`` and ``concentration_upper``; ``n_samples, days,
            complete, method, variant``.
        """
        periods = Periods(self._record.flow.index, period, start_month, months)
        bootstrap = Bootstrap(alpha, draws, rng, block_days)
        table = trends.normalized_table(self._surfaces, periods, flow_window, units, bootstrap)
        return labelled(table, self._record, self._plain)

    def trend(
        self,
        start: int | tuple[int, int],
        end: int | tuple[int, int],
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        draws: int = 100,
        rng: Seed = 0,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        flow_window: int | str | None = None,
        block_days: int = 200,
    ) -> pd.DataFrame:
        """The change in flow-normalized load and concentration from one year to a later one.

        The estimates are those of EGRET's ``runPairs``. A span of years is the mean of its years.
        The intervals come from the block bootstrap of Hirsch, Archfield and De Cicco (2015).

        Parameters
        ----------
        start, end : int or (int, int)
            A year that lies wholly in the flow record, or the first and last of several to average.
        period : {"year", "water_year"}
        units, start_month, months
            As in `loads`.
        alpha : float
            The intervals are meant to hold the change with probability 1 - alpha. EGRETci's main
            interval has ``alpha=0.1``.
        draws : int
            The number of bootstrap samples. With 0, the bounds and ``prob_fall`` are empty.
        rng : int, Generator or None
            The default seed makes calls repeatable.
        flow_window : int or date, optional
            As in `flow_normalized`. It adds ``chemistry_change``, the change had flow been
            stationary (EGRET's CQTC), and ``flow_change``, the rest (QTC); each also in percent
            of ``before``, and with bounds.
        block_days : int
            The length of the blocks of days in which samples are drawn.

        Returns
        -------
        DataFrame
            A row for each ``constituent`` and ``quantity`` (load for a year of 365.25 days, and
            concentration): its ``units``, the years ``start`` and ``end``, the values ``before``
            and ``after``, the ``change`` and the ``percent`` change, each with ``_lower`` and
            ``_upper`` bounds; ``prob_fall``, EGRETci's likelihood of a downward trend; ``method``
            and ``variant``.
        """
        check_choice("period", period, ("year", "water_year"))
        periods = Periods(self._record.flow.index, period, start_month, months)
        bootstrap = Bootstrap(alpha, draws, rng, block_days)
        table = trends.trend_table(
            self._surfaces, periods, (start, end), flow_window, units, bootstrap
        )
        return labelled(table, self._record, self._plain)

    def load_bias(self) -> pd.Series:
        """EGRET's flux bias statistic, in percent: -2.5 here is -0.025 there.

        It is 100 (P - O) / P, where O is the sum of the samples' loads and P the sum of their
        predictions, each made without that sample. A non-detect counts as half its limit.
        `FluxResults.load_bias` divides by O instead, so 20 here would be 25 there.

        Returns
        -------
        Series
            By constituent. It is NaN if a sample cannot be predicted from the others.
        """
        values = {surface.name: 100 * surface.load_bias() for surface in self._surfaces}
        return pd.Series(values, name="load_bias").rename_axis("constituent")

    def _notes(self) -> list[str]:
        with WarningLog() as log:
            self.loads()
        own = [note for surface in self._surfaces for note in surface.notes]
        return list(dict.fromkeys([*self._record.notes, *own, *log.messages]))

    def notices(self) -> pd.DataFrame:
        """The summary's notes on the data, the fit and the yearly loads, as data.

        Returns
        -------
        DataFrame
            A row for each notice: its ``code``, ``constituent``, ``periods`` and ``text``.
        """
        return notice_table(self._notes())

    def summary(self) -> Summary:
        """The settings, checks on each constituent's fit, and notes on the data.

        Returns
        -------
        Summary
        """
        record, first = self._record, self._surfaces[0]
        facts = {
            "Method": "WRTDS",
            "First day": record.flow.index[0].date(),
            "Last day": record.flow.index[-1].date(),
            "Days of flow": record.flow.count(),
            "Grid": f"{len(first.times)} times, {len(first.levels)} flows",
            "Added to flow": f"{first.shift:.3g} m³/s",
        } | {name: str(value) for name, value in asdict(first.settings).items()}
        checks = [
            {
                "samples": len(own := surface.samples),
                "censored": int((own.lower < own.upper).sum()),
                "sd of log": np.nanmedian(surface.daily[1]),
                "load bias %": round(100 * surface.load_bias(), 1),
            }
            for surface in self._surfaces
        ]
        key = (
            "sd of log is the regressions' standard deviation of log concentration, as a median "
            "over the days. load bias % is 100 times EGRET's flux bias statistic."
        )
        tables = {"Checks on the fit": pd.DataFrame(checks, record.constituents)}
        return build_summary("WRTDS results", facts, tables, [*self._notes(), key])

    plot_trend = plots.plot_trend
    plot_contours = plots.plot_contours
