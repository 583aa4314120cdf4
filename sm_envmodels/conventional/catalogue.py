"""Any of the methods by its name, and `conventional_loads`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from sm_envmodels.base.notices import WarningLog
from sm_envmodels.base.sample_flow import has_sample_flow
from sm_envmodels.conventional import wrtds
from sm_envmodels.conventional.interpolation import Interpolation
from sm_envmodels.conventional.loadest.calibration import Calibration, with_own_flow
from sm_envmodels.conventional.loadest.model import CELLS
from sm_envmodels.conventional.loadest.regression import Regression
from sm_envmodels.conventional.loadest.terms import check_model
from sm_envmodels.conventional.method import Method, load_table
from sm_envmodels.conventional.names import OPTIONS, check_names, method_name
from sm_envmodels.conventional.plain import check_nondetects
from sm_envmodels.conventional.ratio import Beale, FlowWeighted, check_strata
from sm_envmodels.conventional.record import read_record
from sm_envmodels.flux.record.periods import Periods
from sm_envmodels.flux.record.record import Record


def options_of(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in OPTIONS[method]}


def check_options(options: Mapping[str, Any], methods: Sequence[str]) -> None:
    """Before any work, so that a wrong option is not taken for a method that cannot run."""
    check_names(options, methods)
    wrtds.Settings(**options_of("wrtds", options))
    check_model(options.get("model"))
    check_strata(options.get("strata"))
    check_nondetects(options.get("nondetects", "half"))


class Catalogue:
    """The methods on one record. WRTDS and WRTDS-K share their fit."""

    def __init__(
        self, record: Record, inputs: Mapping[str, Any], options: Mapping[str, Any]
    ) -> None:
        """``inputs`` has the arguments of `FluxModel` from which the record was made."""
        self.record, self._options = record, options
        self._inputs = [inputs[name] for name in ("samples", "flow", "nonpositive", "max_gap")]
        self._surfaces: dict[str, wrtds.Surface] = {}

    @classmethod
    def read(
        cls, method: str, samples: Any, flow: Any, nonpositive: str, max_gap: int, **options: Any
    ) -> "Catalogue":
        check_options(options, [method])
        has_own = options.get("sample_flow") is not None or has_sample_flow(samples)
        inputs = {"samples": samples, "flow": flow, "nonpositive": nonpositive, "max_gap": max_gap}
        return cls(read_record(**inputs, own_flow=method == "loadest" and has_own), inputs, options)

    @cached_property
    def _calibration(self) -> tuple[Record, dict[str, Calibration]]:
        """The record as LOADEST takes it, and the samples with their own flows if they have any."""
        record, (samples, flow, nonpositive, max_gap) = self.record, self._inputs
        if record.grid.per_day > 1:
            with WarningLog():
                record = read_record(samples, flow, nonpositive, max_gap, True, CELLS)
        given = self._options.get("sample_flow")
        return record, with_own_flow(samples, record, [], nonpositive, given)

    def surface(self, name: str) -> wrtds.Surface:
        if name not in self._surfaces:
            settings = wrtds.Settings(**options_of("wrtds", self._options))
            self._surfaces[name] = wrtds.Surface(self.record, name, settings)
        return self._surfaces[name]

    def fit(self, method: str, name: str, years: Periods | None = None) -> Method:
        """For the constituent ``name``. A ratio predicts a sample from the rest of its year."""
        record, options = self.record, options_of(method, self._options)
        if method in ("wrtds", "wrtds_k"):
            return (wrtds.Plain if method == "wrtds" else wrtds.Kalman)(self.surface(name))
        if method == "loadest":
            record, own = self._calibration
            return Regression(record, name, options.get("model"), own.get(name))
        if method == "interpolation":
            return Interpolation(record, name, **options)
        return (Beale if method == "beale" else FlowWeighted)(record, name, **options, years=years)


def conventional_loads(
    samples: pd.DataFrame | pd.Series,
    flow: pd.Series,
    method: str = "beale",
    period: str = "year",
    units: str = "kg",
    alpha: float = 0.05,
    *,
    start_month: int = 10,
    months: Sequence[int] | None = None,
    area: float | None = None,
    details: bool = False,
    nonpositive: str = "raise",
    max_gap: int = 7,
    **options: Any,
) -> pd.DataFrame:
    """Each period's load by one of the methods that monitoring programmes prescribe.

    Parameters
    ----------
    samples, flow, nonpositive, max_gap
        As for `FluxModel`.
    method : str
        One of the plain methods: "interpolation" (linear in time, as HELCOM uses),
        "flow_weighted" (the flow-weighted mean concentration times the volume, as OSPAR uses) and
        "beale" (Beale's ratio). Or a regression: "loadest", "wrtds" and "wrtds_k".
    period, units, alpha, start_month, months, area, details
        As in `FluxResults.loads`.
    **options
        The plain methods take ``nondetects``, which counts a non-detect as "zero", as "half" its
        limit (the default) or as its "limit". Beale's ratio takes ``strata``: a number of strata
        with equally many days of each period, or a list of the flows in m³/s that part them. The
        regressions take the settings of `LOADEST` and `WRTDS`, such as ``model=9``.

    Returns
    -------
    DataFrame
        The columns of `FluxResults.loads`; ``method`` and its ``variant``; and the ``reason`` why a
        number is missing. Only Beale's ratio and LOADEST have a standard error and an interval.
        Under the plain methods, a period without samples has no load.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=3)
    >>> table = sme.conventional_loads(river.samples["tp"][:"2002"], river.flow, "beale")
    >>> table[["period", "method", "reason"]].to_numpy().tolist()[1:]
    [[2002, 'beale', ''], [2003, 'beale', 'The period has no sample at a time with flow.']]
    """
    method = method_name(method)
    catalogue = Catalogue.read(method, samples, flow, nonpositive, max_gap, **options)
    record = catalogue.record
    each = [catalogue.fit(method, name) for name in record.constituents]
    chosen: dict[str, Any] = {"start_month": start_month, "months": months, "area": area}
    return load_table(record, each, period, units, alpha, details=details, **chosen)
