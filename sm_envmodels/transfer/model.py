"""`TransferModel`: monthly load as a function of monthly runoff."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.compat import RNG_KEYWORD
from sm_envmodels.base.errors import InputError, check_choice, check_count, counted, reported, warn
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.model import EnvModel, Estimator
from sm_envmodels.base.parameters import AR, POSITIVE, REAL, Kind
from sm_envmodels.base.rng import generator
from sm_envmodels.base.timeaxis import MONTHS
from sm_envmodels.transfer.estimation import AR_GRID, Regression
from sm_envmodels.transfer.power import PowerLaw, fit_power_law
from sm_envmodels.transfer.record import build_record, continued, following, month_numbers, paired
from sm_envmodels.transfer.results import METHODS, TransferResults
from sm_envmodels.transfer.terms import Terms, missing_terms, quadratic_test


class TransferModel(EnvModel):
    r"""The load-runoff models of Meyer and Harris (1991).

    .. math::
        \ln Y_t = \ln b_0 + b_1 \ln X_t + b_2 (\ln X_t)^2 + u_t, \qquad
        u_t = \gamma u_{t-1} + \epsilon_t, \qquad \epsilon_t \sim N(0, \sigma^2)

    The parameters are ``const`` (:math:`\ln b_0`), ``log_runoff``, ``log_runoff_squared``, ``ar``
    (:math:`\gamma`) and ``sigma2``.

    Parameters
    ----------
    load, runoff : Series or array_like
        Monthly totals in any units, indexed by date or month. A month that is NaN or absent is
        missing. One with zero runoff has zero load, and is missing to the filter.
    degree : {"auto", 1, 2}
        Linear or quadratic in log runoff. ``"auto"`` takes the quadratic term if its p-value under
        maximum likelihood is below 0.00001. The attribute ``degree`` holds the outcome.
    ar : bool
        Include the transfer term (equations 8 and 11), or not (equations 6 and 7).
    seasonal : bool or int
        Add a yearly sine and cosine to the log load, or so many harmonics, up to 5. Their
        parameters are ``sin.1``, ``cos.1`` and so on; the angle is zero in January.
    trend : bool
        Add a straight line in time. ``trend`` is the change in log load in a year, and ``const``
        then refers to January 2000 (without dates, to month 0).
    yearly : bool, optional
        Each value is a year's total, and the index holds the years. ``ar`` is then from year to
        year, and ``const`` refers to 2000. By default whole numbers from 1700 to 2300 are years.

    Notes
    -----
    `fit` takes two more values of ``method``. ``"mle"``, the default, is exact maximum likelihood.
    ``"cls"`` is the paper's conditional least squares on the log scale, which uses only months
    that directly follow an observed one. Both search the whole range of ``ar``, and need no start.

    The paper has no season and no trend. A fit warns if the record needs one that it lacks.

    References
    ----------
    Meyer, D. H. and Harris, J. (1991). Prediction of phosphorus load from non-point sources to
    South African rivers. *Water SA* 17.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> load, runoff, *_ = sme.datasets.simulate_catchment(years=20)
    >>> results = sme.TransferModel(load[:216], runoff[:216], degree=2).fit()
    >>> results.params.index.tolist()
    ['const', 'log_runoff', 'log_runoff_squared', 'ar', 'sigma2']
    >>> results.yearly_loads(runoff[216:]).index.tolist()
    [2019, 2020]
    """

    _results_class, _data_names, _grid = TransferResults, ("load", "runoff"), MONTHS

    def __init__(
        self,
        load: Any,
        runoff: Any,
        degree: int | str = "auto",
        ar: bool = True,
        *,
        seasonal: bool | int = False,
        trend: bool = False,
        yearly: bool | None = None,
    ) -> None:
        check_choice("degree", degree, ("auto", 1, 2))
        check_choice("ar", ar, (True, False))
        check_choice("seasonal", seasonal, (False, True, 2, 3, 4, 5))
        check_choice("trend", trend, (True, False))
        check_choice("yearly", yearly, (None, True, False))
        self.ar = bool(ar)
        self._record = record = build_record(load, runoff, yearly)
        if record.yearly and seasonal:
            raise InputError(
                "The index holds years, and yearly loads have no season. Leave seasonal out, or "
                "pass yearly=False if these are months."
            )
        self._arguments = {
            "load": record.load,
            "runoff": record.runoff,
            "degree": degree if degree == "auto" else int(degree),
            "ar": self.ar,
            "seasonal": int(seasonal),
            "trend": bool(trend),
            "yearly": yearly,
        }
        self._times = month_numbers(record.load.index).astype(float)
        quadratic = Terms(2, int(seasonal), bool(trend), record.yearly)
        self.degree = self._chosen_degree(quadratic) if degree == "auto" else int(degree)
        self._form = replace(quadratic, degree=self.degree)
        self._terms, self._data = self._form.design(record.runoff), self._form.regression(record)
        logs = np.log(record.load.where(record.used)).rename(f"log({record.load.name})")
        super().__init__(logs, k_states=1, initialization="stationary")
        self["design", 0, 0] = self["selection", 0, 0] = 1.0

    @staticmethod
    def _from_format(version: int, arguments: dict[str, Any]) -> dict[str, Any]:
        """A model stored without ``yearly`` took every whole number for a month."""
        return {"yearly": False} | arguments

    def _chosen_degree(self, quadratic: Terms) -> int:
        linear = replace(quadratic, degree=1).regression(self._record)
        linear.check_enough()
        if linear.is_exact():
            return 1
        try:
            taken, note = quadratic_test(quadratic.regression(self._record), self.ar)
        except InputError as error:
            reported(f"The quadratic term could not be tested. {error}", self._record.notes)
            return 1
        self._record.notes.append(note)
        return 2 if taken else 1

    @property
    def param_names(self) -> list[str]:
        return [*self._data.names, *["ar"] * self.ar, "sigma2"]

    @property
    def _kinds(self) -> Sequence[Kind]:
        return [*[REAL] * len(self._data.names), *[AR] * self.ar, POSITIVE]

    @property
    def state_names(self) -> list[str]:
        return ["error"]

    @property
    def _own(self) -> Array:
        """Where the parameters stand in `Regression`'s list, which always has γ."""
        return np.flatnonzero([*[True] * len(self._data.names), self.ar, True])

    def _with_ar(self, values: Array) -> Array:
        """Values by parameter, with zero for γ if the model has none."""
        return values if self.ar else np.insert(values, -1, 0)

    @property
    def start_params(self) -> Array:
        return self._data.fit(self._data.holding(0.0)).point[self._own]

    def update(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Array:
        """Set statsmodels' state-space matrices. The state is the error of the regression."""
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        full = self._with_ar(params)
        self["obs_intercept"] = (self._terms @ full[:-2])[None]
        self["transition", 0, 0], self["state_cov", 0, 0] = full[-2:]
        return params

    def _estimators(self) -> dict[str | None, Estimator]:
        return {name: partial(self._search, name or "mle") for name in (None, *METHODS)}

    def _search(self, method: str, start: Array | None, maxiter: int) -> tuple[Array, FitReport]:
        given = self._checked(self.handle_params(np.full(len(self._own), 0.5)))
        held = self._with_ar(np.where(self._free(), np.nan, given))
        data = replace(self._data, conditional=self.ar and method == "cls")
        found = data.fit(held, maxiter, None if start is None else self._with_ar(start)[-2])
        report = FitReport(METHODS[method], found.converged, found.iterations)
        if np.isnan(held[-2]):
            self._review_ar(found.point[-2], data, report)
        if self._free().all():
            for note in missing_terms(self._form, self._record):
                report.notes.append(note)
                warn(note, SpecificationWarning)
        return found.point[self._own], report

    def _review_ar(self, ar: float, data: Regression, report: FitReport) -> None:
        """Say what the user should know about an estimate of γ."""
        if abs(ar) > AR_GRID[-1] - 1e-6:
            cause = f"The estimate of ar is {np.sign(ar):g}: the errors are not stationary"
            if data.conditional:
                raise InputError(f"{cause}, so least squares has no intercept. Use method='mle'.")
            report.at_boundary.append("ar")
            report.notes.append(f"{cause}. Predictions beyond a few months are unreliable.")
            warn(report.notes[-1], EstimationWarning)
        if not (data.steps == 1).any():
            message = "No two observed months are neighbours, so ar is assumed not to be negative."
            reported(f"{message} Are the data monthly?", report.notes)
        if (skipped := len(data.times) - data.count) > 1:
            count = counted(skipped, "month")
            report.notes.append(f"Least squares conditions on {count} with no load just before.")

    def fit_power_law(self) -> PowerLaw:
        """Fit equation (1) by least squares on the load scale, for comparison.

        Returns
        -------
        PowerLaw
            It has the attributes ``b0`` and ``b1``, and the method ``predict_load(runoff)``.
        """
        Terms(1).regression(self._record).check_enough()
        return fit_power_law(np.exp(self._data.response), np.exp(self._data.design[:, 1]))

    def _kept(self) -> dict[str, Any]:
        return {"degree": self.degree}

    def _appended(self, **new: Any) -> dict[str, Any]:
        if len(new) == 2:
            new["load"], new["runoff"] = paired(**new, first=int(self._times[-1]) + 1)
        return {what: continued(self._arguments[what], new[what], what) for what in new}

    def _future(self, params: Array, steps: int, exog: Any) -> dict[str, Array]:
        unit = "year" if self._record.yearly else "month"
        wanted = f"runoff for the {counted(steps, unit)} after {self._labels[-1]}"
        if exog is None:
            raise InputError(f"This needs the {wanted}: pass runoff=.")
        runoff = following(exog, "runoff", self._labels)
        if len(runoff) != steps or month_numbers(runoff.index)[0] != self._times[-1] + 1:
            raise InputError(
                f"This needs the {wanted}; got {len(runoff)} from {runoff.index[0]}. For other "
                "months, call predict_load(runoff)."
            )
        terms = self._form.design(runoff)
        return {"obs_intercept": (terms @ params[: terms.shape[1]])[None]}

    def simulate(self, params: Array, nsimulations: int | None = None, **options: Any) -> Any:
        """Simulate log loads, as in statsmodels. Months after the record need their ``runoff``.

        Parameters
        ----------
        params : array_like, Series or dict
        nsimulations : int, optional
        **options
            ``runoff``, ``rng``, and those of statsmodels.

        Returns
        -------
        Series or DataFrame
        """
        count = self.nobs if nsimulations is None else nsimulations
        check_count("nsimulations", count)
        form = options.pop("transformed", True), options.pop("includes_fixed", False)
        options["exog"] = runoff = options.pop("runoff", options.get("exog"))
        if (
            runoff is not None
            and options.get("anchor") in (None, "start", 0)
            and count <= self.nobs
        ):
            raise InputError("runoff is for months after the record: pass anchor='end'.")
        options.setdefault(RNG_KEYWORD, generator(options.pop("rng", None)))
        params = self.handle_params(params, *form)
        return MLEModel.simulate(self, params, count, includes_fixed=True, **options)
