"""The methods side by side: their loads, and their errors on samples that were left out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, warn
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.conventional.catalogue import Catalogue, check_options
from sm_envmodels.conventional.method import Loads, Method, load_table
from sm_envmodels.conventional.names import TITLES, method_name, title
from sm_envmodels.conventional.record import samples_of
from sm_envmodels.flux.answers.loads import ratio
from sm_envmodels.flux.engine.grid import GRAB
from sm_envmodels.flux.questions.fit import fit_of
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.results import FluxResults

#: Fewer left-out samples than this give no error.
_FEWEST = 10
#: The columns of `FluxResults.loads` that every method has.
_SHARED = ("load", "se", "lower", "upper", "cv", "n_samples", "days", "complete")


class _Refused:
    """In place of a method that cannot run."""

    variant = ""

    def __init__(self, name: str, reason: str, count: int) -> None:
        self.name, self._reason, self._count = name, reason, count

    def loads(self, periods: Periods, alpha: float) -> Loads:
        return Loads(np.full(len(periods.labels), np.nan), reason=self._reason)

    def left_out(self) -> Array:
        return np.full(self._count, np.nan)


def left_out_errors(
    record: Record, name: str, by_day: Mapping[str, Array], months: Sequence[int]
) -> pd.DataFrame:
    """Each method's error and bias in percent of the sampled load, all on the same samples.

    ``by_day`` has each method's prediction of the sample of each day. The days with several samples
    are not used, since not every method can leave all of them out.
    """
    own, dates = record.samples[name], record.flow.index
    alone = record.counts[name].to_numpy()[own.day] == 1
    own = own[alone & dates.month.isin(months)[own.day]]
    water = own.overlaps(record.grid) @ record.kg_per_concentration
    water /= np.where(own.weighting == GRAB, record.grid.length[own.cells(record.grid)[0]], 1)
    predicted = pd.DataFrame({method: days[own.day] for method, days in by_day.items()})[water > 0]
    # One method that can predict few samples must not take the others' samples away.
    scored = predicted.loc[:, predicted.notna().mean() >= 0.5].dropna()
    own, water = own[scored.index], water[scored.index]
    lower, upper = np.exp([own.lower, own.upper])
    misses = scored - np.clip(scored.to_numpy(), lower[:, None], upper[:, None])
    total = water @ (lower + np.exp(own.values)) / 2 if len(own) >= _FEWEST else np.nan
    columns = {"error_percent": water @ misses.abs(), "bias_percent": water @ misses}
    table = (100 * pd.DataFrame(columns) / total).assign(n_left_out=len(own))
    return table.reindex(list(by_day)).fillna({"n_left_out": 0}).astype({"n_left_out": int})


def _by_day(record: Record, days: Array, predicted: Array) -> Array:
    """The mean of each day's predictions."""
    count = len(record.flow)
    return ratio(np.bincount(days, predicted, count), np.bincount(days, minlength=count))


def _titled(notices: Sequence[Notice], method: str) -> None:
    for notice in notices:
        text = f"{title(method)}: {notice}"
        warn(Notice(text, notice.code, notice.constituent, notice.periods))


def _warn_of_terms(record: Record, methods: Sequence[str]) -> None:
    if len(record.method_changes) and methods:
        text = (
            "The other methods take the samples as they were measured, and know of no change of "
            "the laboratory's method. The model's loads are on the scale of the latest method."
        )
        warn(Notice(text, "others_ignore_method_change"))


def comparison(
    results: FluxResults,
    own: pd.DataFrame,
    period: str,
    units: str,
    alpha: float,
    start_month: int,
    months: Any,
    options: Mapping[str, Any],
    methods: Any = None,
) -> pd.DataFrame:
    """The table of `FluxResults.compare_methods`. ``own`` has the model's loads, with details."""
    fit, given = fit_of(results), [methods] if isinstance(methods, str) else methods
    methods = list(dict.fromkeys(map(method_name, TITLES if given is None else given)))
    check_options(options, methods)
    record, asked = fit.record, {"start_month": start_month, "months": months}
    catalogue = Catalogue(record, fit.arguments, options)
    years = Periods(record.flow.index, "water_year" if "water" in period else "year", **asked)
    _warn_of_terms(record, methods)
    predicted = {
        name: {fit.spec: _by_day(record, record.flow.index.get_indexer(r["day"]), r["predicted"])}
        for name, r in results.loo_residuals().groupby("constituent")
    }

    def fitted(method: str, name: str) -> Method:
        days = samples_of(record, name).day
        try:
            found = catalogue.fit(method, name, years)
        except InputError as error:
            found = _Refused(method, str(error), len(days))
        predicted[name][method] = _by_day(record, days, found.left_out())
        return found

    own = own.reset_index(drop=True)
    shared = ["constituent", "period", *_SHARED, *(n for n in ("years", "units") if n in own)]
    shared += ["caution", "method", "variant", "reason"]
    tables = [own.assign(method=fit.spec, variant="", reason="")[shared]]
    for method in methods:
        with WarningLog() as log, single_threaded():
            each = [fitted(method, name) for name in record.constituents]
            table = load_table(record, each, period, units, alpha, details=True, **asked)
        tables.append(table[shared].copy())
        _titled(log.messages, method)
    for table in tables:
        load = table["load"]
        table["ratio"] = ratio(load.to_numpy(), own["load"].to_numpy())
        table["outside"] = (load < own["lower"] * (1 - 1e-6)) | (load > own["upper"] * (1 + 1e-6))
    tables[0]["outside"] = False
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    errors = {
        name: left_out_errors(record, name, predicted[name], years.months) for name in predicted
    }
    table = table.join(pd.concat(errors), on=["constituent", "method"])
    table.insert(2, "method", table.pop("method"))
    return table
