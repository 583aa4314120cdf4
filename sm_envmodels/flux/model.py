"""`FluxModel`: river loads from sparse samples and daily flow."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, unavailable
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.model import EnvModel
from sm_envmodels.base.parameters import Kind
from sm_envmodels.base.records import ASSUMED
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.search import search
from sm_envmodels.flux.engine.statespace import Layout
from sm_envmodels.flux.record.build import build_record
from sm_envmodels.flux.record.joining import appended
from sm_envmodels.flux.results import FluxResults
from sm_envmodels.flux.specs.carried import by_name, for_days
from sm_envmodels.flux.specs.catalogue import CURRENT, EDITIONS, SPECS, build_components
from sm_envmodels.flux.specs.earlier.editions import LATER_PARAMS
from sm_envmodels.flux.specs.editions import Edition


class FluxModel(EnvModel):
    r"""A state-space model of log concentration, for estimating river loads.

    The default, ``spec="adaptive"``, adds smooth effects of flow, season, recent flow and time to
    short-lived departures, and shrinks each effect as far as the samples call for. It needs no
    tuning, and may improve from release to release.

    With ``spec="helske"``, each constituent follows equation (7) of Helske et al. (2013),

    .. math::
        y_t = \mu + \alpha_t + \beta_{1,t} \log(1 + q_t) + \beta_{2,t} / \log(2 + q_t) + \epsilon_t

    where :math:`\alpha` is AR(1), each :math:`\beta` is a random walk, and the shocks to
    :math:`\alpha` and the noise are correlated between constituents.

    Parameters
    ----------
    samples : DataFrame or Series
        Concentrations in mg/L by date, one column for each constituent. A non-detect is the text
        ``"<0.05"``. A composite is a row whose index is its start, with its ``end`` (not included;
        NaT for a grab) and its ``weighting``, "flow" or "time", in columns of those names.
    flow : Series
        Flow in m³/s, by date. Where the samples have times of day, the default spec uses flow
        within the day at its own step.
    spec : str
        ``"adaptive"``, ``"helske"``, or one of that paper's alternatives: ``"regression"``,
        ``"random_walk"``, ``"single_flow"`` and ``"local_level"``.
    exog : DataFrame or Series, optional
        Further daily covariates. Each gets a constant coefficient for each constituent.
    nonpositive : {"raise", "censor", "drop"}
        What to do with concentrations of zero or less. ``"censor"`` makes them non-detects at
        the constituent's lowest positive value.
    max_gap : int
        Gaps in flow and in ``exog`` of up to this many days are filled. Longer ones in flow leave
        their periods incomplete.
    breaks : date or sequence of dates, optional
        The first days of lasting changes, such as a treatment plant's upgrade. Each gets a step,
        which `FluxResults.steps` reports.
    sensor : Series, optional
        A surrogate such as turbidity, in its own units and with gaps of any length.
    method_changes : date or sequence of dates, optional
        The first days of a new laboratory or method. Each gets a step that trends leave out, and
        loads and concentrations are put on the scale of the latest method.

    Notes
    -----
    The model's time steps are the sample days; its parameters are per day. The regression
    coefficients are integrated out of the likelihood. The arrays inherited from statsmodels, such
    as ``fittedvalues`` and ``states``, take those coefficients at their estimates, as ``SARIMAX``
    does with ``exog``. Loads, ``daily()`` and the plots include their uncertainty.

    References
    ----------
    Helske, J., Nyblom, J., Ekholm, P. and Meissner, K. (2013). Estimating aggregated nutrient
    fluxes in four Finnish rivers via Gaussian state space models. Environmetrics 24(4), 237-247.
    doi:10.1002/env.2204

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=3)
    >>> res = sme.FluxModel(river.samples["tn"], river.flow).fit()
    >>> res.loads(units="t")[["constituent", "period", "n_samples", "complete"]]
      constituent  period  n_samples  complete
    0          tn    2001         17      True
    1          tn    2002         19      True
    2          tn    2003         18      True
    """

    _results_class = FluxResults
    _data_names = ("samples", "flow", "exog")

    def __init__(
        self,
        samples: pd.DataFrame | pd.Series,
        flow: pd.Series,
        spec: str = "adaptive",
        *,
        exog: pd.DataFrame | pd.Series | None = None,
        nonpositive: str = "raise",
        max_gap: int = 7,
        breaks: Any = None,
        sensor: pd.Series | pd.DataFrame | None = None,
        method_changes: Any = None,
        _edition: int | Edition = CURRENT,
        _by_day: bool = False,
    ) -> None:
        check_choice("spec", spec, SPECS)
        self.spec = spec
        self._edition = EDITIONS[_edition] if isinstance(_edition, int) else _edition
        rules = self._edition.cells if spec == "adaptive" else None
        self._record = record = build_record(
            samples,
            flow,
            nonpositive=nonpositive,
            max_gap=max_gap,
            rules=replace(rules, finest=1) if rules and _by_day else rules,
            exog=exog,
            sensor=sensor,
            breaks=breaks,
            method_changes=method_changes,
        )
        self._components = build_components(self._record, spec, self._edition)
        self._arguments = {
            "samples": samples.copy(),
            "flow": flow.copy(),
            "spec": spec,
            "exog": None if exog is None else exog.copy(),
            "nonpositive": nonpositive,
            "max_gap": max_gap,
            "breaks": [str(day.date()) for day in record.flow.index[record.breaks]],
            "sensor": None if sensor is None else sensor.copy(),
            "method_changes": [str(day.date()) for day in record.flow.index[record.method_changes]],
        }
        if _edition != CURRENT:
            self._arguments["_edition"] = _edition
        if _by_day:
            self._arguments["_by_day"] = True
        self._last: dict[Component, tuple[Array, Posterior]] = {}
        self.constituents = self._record.constituents
        self._series = [name for part in self._components for name in part.spec.series]
        self._layout = layout = Layout(self._components, record.times)
        self._scales = layout.scales()
        logs = layout.by_step([part.sampling.samples.values for part in self._components])
        endog = pd.DataFrame(logs, layout.labels, self._series)
        super().__init__(endog, k_states=len(self.state_names))

    def _logs(self, values: Array) -> Array:
        """From the model's scale, with the series along the second axis."""
        return np.stack([s.to_log(values[:, i]) for i, s in enumerate(self._scales)], axis=1)

    @classmethod
    def _from_format(cls, version: int, arguments: dict[str, Any]) -> dict[str, Any]:
        """Arguments that rebuild a stored model as it was."""
        if version > 2:
            return arguments
        if version == 2:
            return {"_edition": 2} | arguments
        # Format 1 took every flow as m³/s, whatever its name, and had the first adaptive model.
        flow = arguments["flow"].copy()
        if not flow.attrs.get("units_stated"):
            flow.attrs = {"units_stated": True, "notes": [*flow.attrs.get("notes", []), ASSUMED]}
        if isinstance(flow, pd.Series):
            flow.name = "flow"
        else:
            flow.columns = [name if str(name).lower() == "date" else "flow" for name in flow]
        return arguments | {"flow": flow, "_edition": 1}

    @property
    def param_names(self) -> list[str]:
        return [name for part in self._components for name in part.spec.param_names]

    @property
    def state_names(self) -> list[str]:
        return self._layout.state_names

    @property
    def start_params(self) -> Array:
        return self._starts()[0]

    @property
    def _kinds(self) -> list[Kind]:
        return [kind for part in self._components for kind in part.spec.kinds]

    def _starts(self) -> list[Array]:
        starts = zip(*(part.starts for part in self._components), strict=True)
        return [np.concatenate(each) for each in starts]

    def handle_params(
        self,
        params: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        return_jacobian: bool = False,
    ) -> Any:
        """Accept parameters by name or by position, and also those of a related model.

        That is an earlier edition, or a fit to flow of another step. The parameters that it lacked
        take their starting values. In a daily record, its scatter within the day counts as noise.

        Parameters
        ----------
        params, transformed, includes_fixed, return_jacobian
            As in statsmodels.

        Returns
        -------
        ndarray
        """
        params = self._as_own(params, transformed, {} if includes_fixed else self._held())
        return super().handle_params(params, transformed, includes_fixed, return_jacobian)

    def _as_own(self, params: Any, transformed: bool, held: Collection[str] = ()) -> Any:
        names = self.param_names
        if (given := by_name(params, names, held)) is None:
            return params
        own = for_days(given, self._components, transformed)
        if later := [
            n for n in names if n.startswith(LATER_PARAMS) and n not in {*own.index, *held}
        ]:
            starts = (
                self.start_params if transformed else self.untransform_params(self.start_params)
            )
            own = pd.concat([own, pd.Series(starts, names)[later]])
        return own

    def _whole(self, params: Any, transformed: bool) -> Any:
        """Values of another number than the model's are a related model's, or an error."""
        if np.size(params) == len(self.param_names):
            return params
        return super().handle_params(self._as_own(params, transformed), includes_fixed=True)

    def fix_params(self, params: Mapping[str, float]) -> Any:
        return super().fix_params(
            for_days(pd.Series(params, dtype=float), self._components).to_dict()
        )

    fix_params.__doc__ = EnvModel.fix_params.__doc__

    def _split(self, params: Array) -> Iterator[tuple[Component, Array]]:
        ends = np.cumsum([len(part.spec.param_names) for part in self._components])
        return zip(self._components, np.split(np.asarray(params), ends[:-1]), strict=True)

    def transform_params(self, unconstrained: Array) -> Array:
        return np.concatenate(
            [
                p.spec.constrain(own * 1.0)
                for p, own in self._split(self._whole(unconstrained, False))
            ]
        )

    def untransform_params(self, constrained: Array) -> Array:
        return np.concatenate(
            [p.spec.unconstrain(own) for p, own in self._split(self._whole(constrained, True))]
        )

    def _posteriors(self, params: Array) -> list[Posterior]:
        """Each component's posterior. The last is kept, for a component that has not moved."""
        for part, own in self._split(self._checked(params)):
            try:
                if part not in self._last or not np.array_equal(own, self._last[part][0]):
                    self._last[part] = own.copy(), part.posterior(own)
            except np.linalg.LinAlgError as error:
                raise InputError(f"The model is degenerate at these parameters: {error}") from error
        return [self._last[part][1] for part in self._components]

    def _loglike(self, params: Array) -> float:
        """That of the log concentrations, with the coefficients integrated out."""
        return sum(posterior.loglike for posterior in self._posteriors(params))

    def _value_and_score(self, params: Array) -> tuple[float, Array]:
        posteriors = self._posteriors(params)
        pairs = zip(self._split(params), posteriors, strict=True)
        scores = [part.spec.score(own, p.solution.gradient()) for (part, own), p in pairs]
        return sum(p.loglike for p in posteriors), np.concatenate(scores)

    def _log_prior(self, unconstrained: Array) -> tuple[float, Array]:
        priors = [part.spec.log_prior(own) for part, own in self._split(unconstrained)]
        return sum(value for value, _ in priors), np.concatenate([slope for _, slope in priors])

    def loglikeobs(
        self, params: Array, transformed: bool = True, includes_fixed: bool = False
    ) -> Array:
        """Each sample day's part of `loglike`, the coefficients' part being shared evenly."""
        given = super().loglikeobs(params, transformed, includes_fixed)
        return given + (self.loglike(params, transformed, includes_fixed) - given.sum()) / self.nobs

    score_obs = observed_information_matrix = opg_information_matrix = unavailable(
        "The score does not split by day. Call score() or hessian()."
    )
    impulse_responses = unavailable(
        "The steps are uneven. A shock decays by the ar params each day. Call simulate()."
    )

    def update(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Array:
        """Set statsmodels' state-space matrices, on the sample days."""
        params = self.handle_params(params, transformed, includes_fixed)
        posteriors = self._posteriors(params)
        # The filter works on the model's scale, and endog keeps the logs.
        self.endog = values = self._layout.by_step([posterior.values for posterior in posteriors])
        self.initialize_statespace()
        self.endog = self._logs(values)
        matrices, start_cov = self._layout.matrices(posteriors)
        for name, matrix in matrices.items():
            self[name] = matrix
        self.ssm.initialize_known(np.zeros(self.k_states), start_cov)
        return params

    def _estimate(self, start: Array | None, maxiter: int) -> tuple[Array, FitReport]:
        estimates = [
            search(part, None if start is None else own, self._held(), maxiter)
            for part, own in self._split(self.start_params if start is None else start)
        ]
        report = FitReport(
            method=self._components[0].spec.inference.method,
            converged=all(estimate.converged for estimate in estimates),
            iterations=max(estimate.iterations for estimate in estimates),
            at_boundary=[name for estimate in estimates for name in estimate.at_boundary],
        )
        return np.concatenate([estimate.params for estimate in estimates]), report

    def _optimized(
        self, start: Array | None, maxiter: int | None, method: str, **options: Any
    ) -> tuple[Array, FitReport]:
        """One component at a time, since they share no parameter."""
        if len(self._components) == 1:
            return super()._optimized(start, maxiter, method, **options)
        params, reports = self.start_params if start is None else start, []
        for part in self._components:
            others = pd.Series(params, self.param_names).drop(part.spec.param_names)
            with self.fix_params(others.to_dict() | self._held()):
                params, report = super()._optimized(params, maxiter, method, **options)
            reports.append(report)
        report.converged = all(each.converged for each in reports)
        report.iterations = max(each.iterations for each in reports)
        return params, report

    def _drivers(self, flow: Any, exog: Any) -> tuple[Any, Any]:
        """Flow and covariates apart, where ``exog`` brings all the drivers as in statsmodels."""
        covariates = self._record.grid.exog.columns
        if flow is None and covariates.empty:
            return exog, None
        if flow is None and "flow" in getattr(exog, "columns", ()) and "flow" not in covariates:
            return exog["flow"], exog.drop(columns="flow")
        return flow, exog

    def _appended(self, **new: Any) -> dict[str, Any]:
        new["flow"], new["exog"] = self._drivers(new.get("flow"), new.get("exog"))
        names = (*self._data_names, "sensor")
        timed = self._record.timed
        return {
            k: appended(self._arguments[k], new.get(k), k, timed and k != "exog") for k in names
        }

    def _successor(self, data: dict[str, Any], refit: bool) -> Self:
        samples, exog, names = data.get("samples"), data.get("exog"), self.constituents
        if isinstance(samples, pd.DataFrame):
            # The correlations are named by the order of the columns.
            ranks = [names.index(n) if n in names else -1 for n in map(str, samples.columns)]
            data["samples"] = samples.iloc[:, np.argsort(ranks, kind="stable")]
        if "flow" in getattr(exog, "columns", [getattr(exog, "name", None)]):
            data["flow"], data["exog"] = self._drivers(data.get("flow"), exog)
        model = self.clone(**data)
        if refit or model._record.grid.per_day == 1 or self._record.grid.per_day > 1:
            return model
        # Parameters that were fitted to days do not serve for hours.
        return self.clone(**data, _by_day=True)
