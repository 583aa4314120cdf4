"""The public model and results of LOADEST."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from sm_envmodels.base.errors import check_fraction, listing, warn
from sm_envmodels.base.notices import Notice, notice_table
from sm_envmodels.base.sample_flow import has_sample_flow
from sm_envmodels.base.summary import build_summary
from sm_envmodels.base.units import KG_PER_DAY
from sm_envmodels.conventional.loadest import diagnostics
from sm_envmodels.conventional.loadest.calibration import with_own_flow
from sm_envmodels.conventional.loadest.regression import Regression
from sm_envmodels.conventional.loadest.terms import TERMS, check_model
from sm_envmodels.conventional.method import labelled, load_table
from sm_envmodels.conventional.record import read_record
from sm_envmodels.flux.record.cells import CellRules

#: LOADEST sums every reading of flow. Cells of nearly steady flow give that sum within 0.1%.
CELLS = CellRules(movement=0.03, cuts_a_day=6)


class LOADEST:
    r"""The nine regressions of the USGS program LOADEST (Runkel, Crawford and Cohn, 2004).

    Model 9 has every term, and the others have some of them:

    .. math:: \ln L = a_0 + a_1 \ln Q + a_2 (\ln Q)^2 + a_3 \sin 2\pi t + a_4 \cos 2\pi t
              + a_5 t + a_6 t^2,

    where :math:`L` is the load in kg a day, and log flow and decimal time are centred. Loads are
    estimated by the MVUE, or by adjusted maximum likelihood (AMLE) if there are non-detects.

    Parameters
    ----------
    samples : DataFrame or Series
        Concentrations in mg/L by date, as for `FluxModel`. Each constituent is fitted on its own.
    flow : Series
        Flow in m³/s, over the period whose loads are wanted.
    model : int, optional
        From 1 to 9. By default, or with 0, each constituent gets the model with the lowest AIC.
    sample_flow : Series or array, optional
        The flow in m³/s at which each row of ``samples`` was taken. Samples outside the period of
        ``flow`` are then used too. Those read from a LOADEST calibration file have theirs already.
    nonpositive : {"raise", "censor", "drop"}
        What to do with concentrations of zero or less.
    max_gap : int
        Gaps in flow of up to this many days are filled.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=4)
    >>> res = sme.LOADEST(river.samples["tp"], river.flow, model=4).fit()
    >>> res.params.index.tolist()
    ['const', 'lnQ', 'sin', 'cos']
    >>> res.loads()["variant"].iloc[0]
    'model 4, MVUE'
    """

    def __init__(
        self,
        samples: pd.DataFrame | pd.Series,
        flow: pd.Series,
        model: int | None = None,
        *,
        sample_flow: Any = None,
        nonpositive: str = "raise",
        max_gap: int = 7,
    ) -> None:
        check_model(model)
        has_own = sample_flow is not None or has_sample_flow(samples)
        self._model = model
        self._record = record = read_record(samples, flow, nonpositive, max_gap, has_own, CELLS)
        self._own = with_own_flow(samples, record, record.notes, nonpositive, sample_flow)

    def fit(self) -> "LOADESTResults":
        """Fit the models, and warn where LOADEST's rules say that the result should not be used.

        Returns
        -------
        LOADESTResults
        """
        record = self._record
        each = [Regression(record, k, self._model, self._own.get(k)) for k in record.constituents]
        return LOADESTResults(self, each)


class LOADESTResults:
    """The regressions that `LOADEST.fit` chose, and their loads."""

    def __init__(self, model: LOADEST, regressions: list[Regression]) -> None:
        self.model, self._record, self._regressions = model, model._record, regressions

    def _by_term(self, column: str) -> pd.DataFrame:
        each = {own.constituent: diagnostics.coefficients(own)[column] for own in self._regressions}
        return pd.DataFrame(each).reindex(TERMS).dropna(how="all")

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients by term and constituent. NaN where a model lacks the term."""
        return self._by_term("coef")

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        return self._by_term("std err")

    @property
    def aic(self) -> pd.DataFrame:
        """Each model's AIC per sample, as LOADEST prints it. NaN if it could not be fitted."""
        each = {own.constituent: own.criteria["AIC"] for own in self._regressions}
        return pd.DataFrame(each).rename_axis("model")

    def loads(
        self,
        period: str = "year",
        units: str = "kg",
        alpha: float = 0.05,
        *,
        start_month: int = 10,
        months: Sequence[int] | None = None,
        area: float | None = None,
        details: bool = False,
    ) -> pd.DataFrame:
        """Each period's load, with LOADEST's standard error of prediction and its interval.

        Parameters
        ----------
        period, units, alpha, start_month, months, area
            As in `FluxResults.loads`.
        details : bool
            Adds the flow-weighted mean ``concentration`` with its bounds; ``extrapolated``, the
            share of the load that is carried at more flow than any sample had; and ``caution``,
            the reasons not to trust the load.

        Returns
        -------
        DataFrame
            The columns of `FluxResults.loads`, then ``method``, ``variant`` (the model and the
            estimator) and ``reason`` (why a number is missing). LOADEST prints ``load / days``.
        """
        record, each = self._record, self._regressions
        options: dict[str, Any] = {"start_month": start_month, "months": months, "area": area}
        return load_table(record, each, period, units, alpha, details=details, **options)

    def daily(self, units: str = "kg", alpha: float = 0.05) -> pd.DataFrame:
        """Each day's concentration and load, with bounds. A sampled day has its estimate too.

        Parameters
        ----------
        units, alpha
            As in `loads`.

        Returns
        -------
        DataFrame
            The columns of `FluxResults.daily`, then ``method`` and ``variant``.
        """
        check_fraction("alpha", alpha)
        record, factors = self._record, self._record.factors(units)
        flow, each = (
            record.flow.to_numpy()[:, None],
            [r.loads(None, alpha) for r in self._regressions],
        )
        kg = {
            end: np.column_stack([own[field] for own in each]) + 0 * flow
            for end, field in (("", 0), ("_lower", 2), ("_upper", 3))
        }
        volume = KG_PER_DAY * np.where(flow > 0, flow, np.nan)
        columns = {
            "flow": flow,
            **{f"concentration{end}": load / volume for end, load in kg.items()},
            **{f"load{end}": load * factors for end, load in kg.items()},
            "sampled": record.sampled.to_numpy(),
            "censored": record.censored.to_numpy(),
            "flow_filled": record.filled,
        }
        table = record.with_units(record.table("date", record.flow.index, columns), units)
        for notice in self._concentration_notices():
            warn(notice)
        missing = table[table["flow"].notna() & table["load_upper"].isna()]
        for name, days in missing.groupby("constituent", sort=False)["date"]:
            diagnostics.warn_of_missing(str(name), days)
        return labelled(table, record, self._regressions)

    def _concentration_notices(self) -> list[Notice]:
        return [
            n for own in self._regressions for n in diagnostics.bias_notices(own, "concentration")
        ]

    def _notes(self) -> list[str]:
        notes = [*self._record.notes, *(note for own in self._regressions for note in own.notes)]
        return list(dict.fromkeys([*notes, *self._concentration_notices()]))

    def notices(self) -> pd.DataFrame:
        """The notes of `summary`, as data.

        Returns
        -------
        DataFrame
            ``code, constituent, periods, text``.
        """
        return notice_table(self._notes())

    def summary(self) -> Summary:
        """For each constituent: the models' criteria, the coefficients and the bias diagnostics.

        Returns
        -------
        Summary
        """
        record = self._record
        tables: dict[str, pd.DataFrame] = {}
        within = record.grid.per_day > 1
        of_record = "Of their time" if within else "Of their day"
        facts = {
            "Loads from": listing(record.flow.index[:1]),
            "Loads to": listing(record.flow.index[-1:]),
            "Model": "As given" if self.model._model else "Lowest AIC",
            "Flow": "Within the day" if within else "Daily",
            "Samples' flow": "Their own" if self.model._own else of_record,
        }
        for own, unit in zip(self._regressions, record.load_units("kg"), strict=True):
            name, samples = own.constituent, own.samples
            fit = {
                "Samples": len(samples.flow),
                "Uncensored samples": int((samples.lower == samples.upper).sum()),
                "Sampled": " to ".join(listing([day]) for day in own.dates(samples.time[[0, -1]])),
                "Centre of decimal time": f"{own.centres[1]:.3f}",
                "Centre of ln Q, for m³/s": f"{own.centres[0]:.4f}",
                "Centre of ln Q, for ft³/s": f"{own.centres[0] - 3 * np.log(0.3048):.4f}",
                **{k: f"{v:.4f}" for k, v in diagnostics.residual_statistics(own).items()},
            }
            terms = diagnostics.coefficients(own)
            shown = terms.map("{:.4f}".format).assign(t=terms["t"].round(2), P=terms["P"])
            tables |= {
                f"{name}: {own.variant}": pd.Series(fit, dtype=object).to_frame(""),
                f"{name}: criteria of the models": own.criteria.map("{:.3f}".format, "ignore"),
                f"{name}: coefficients of ln load, in {unit} a day": shown.set_axis(
                    [f"a{k} {term}" for k, term in enumerate(terms.index)]
                ),
                f"{name}: bias diagnostics": diagnostics.bias(own),
            }
        return build_summary("LOADEST", facts, tables, self._notes())
