"""`RecursiveMixedModel`: a response by site, depth and time."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base import compat
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    DataWarning,
    InputError,
    check_choice,
    check_count,
    reported,
    unavailable,
)
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.model import EnvModel
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.parameters import Kind
from sm_envmodels.base.timeaxis import check_step_numbers
from sm_envmodels.mixed import checks, em, search, selection, tables
from sm_envmodels.mixed.censoring import likelihood_of
from sm_envmodels.mixed.conditional import SETTLED, Conditional
from sm_envmodels.mixed.formula import captured
from sm_envmodels.mixed.likelihood import Likelihood, Point
from sm_envmodels.mixed.panel import LAYER, Layout, joined, layer_order, long_table, loss_sentence
from sm_envmodels.mixed.parameters import Parameters
from sm_envmodels.mixed.record import Record
from sm_envmodels.mixed.results import MixedResults
from sm_envmodels.mixed.smoother import split_theta
from sm_envmodels.mixed.validation import Validation, split_record


class RecursiveMixedModel(EnvModel):
    r"""The recursive linear mixed model of Fried (2003).

    At time :math:`t`, layer :math:`u` and site :math:`s`, the paper's model (2) is

    .. math::
        y_{t,u,s} &= x_{t,u,s}'\beta_u + \alpha_u y_{t,u-1,s} + w_{t,0} + w_{t,u}
        + \epsilon_{t,u,s} \\
        w_{t,j} &= \gamma_j w_{t-1,j} + \delta_{t,j}

    Its model (1) has no :math:`w_{t,0}`, and :math:`\gamma = 0`. Build either with `from_formula`.

    Parameters
    ----------
    formula : str
        As in ``"np.log(doc) ~ C(site) + al + ca"``. Each layer gets its own coefficients.
    data : DataFrame
        One row for each time, site and layer. Missing rows and missing values are allowed.
        A response such as ``"<0.05"`` or ``">200"`` is taken as censored.
    time, site : str
        Columns of ``data``. Times are dates, or whole step numbers.
    layer : str, optional
        The column of depths. Without it there is one layer, named 1.
    period : float, optional
        Steps in a year. Without ``freq`` it also sets the grid: 12 (the default) is monthly, 26
        two-weekly, 36 ten-daily and 52 weekly.
    freq : str, optional
        The step in days, weeks or months: ``"10D"``, ``"2W"``, ``"MS"``, ``"QS"``.
    spec : {"extended", "basic"}
        The paper's model (2), or its model (1), which has no common effect and no AR(1) terms.
    layers : list, optional
        The layers to use, from the top down. The default is all of them, in sorted order.
    seasonal : bool
        Give each layer a yearly sine and cosine.
    nonpositive : {"raise", "censor", "drop"}
        What to do with a response that cannot be logged. "censor" takes zero or less as a
        non-detect below the lowest positive value.
    namespace : dict, optional
        What the formula names besides columns, ``np`` and ``pd``. `from_formula` fills it in.
    basis : DataFrame, optional
        Earlier data whose grid, levels, centres and knots are kept, so that the parameters mean
        what they meant there. ``append`` and ``apply`` set it.
    calendar : bool
        Where the dates fall on the same days of each year or month, as with 52 weeks or 36
        ten-day periods to the year, take those as the steps. False keeps steps of equal length.

    Notes
    -----
    The parameters of layer L are ``TERM.L``, ``sin.L``, ``cos.L``, ``alpha.L``, ``gamma.L``,
    ``sigma2.effect.L`` (the innovation variance) and ``sigma2.obs.L``. The common effect has
    ``gamma.common`` and ``sigma2.effect.common``; a model of one layer has no common effect.

    statsmodels' filter runs on each layer's mean at each step, which is all that the rows say
    about the random effects. So ``endog``, ``nobs`` and the ``forecasts`` arrays go by step.

    ``fit(cov_type="jackknife")`` gives standard errors from leaving out each site in turn. They
    hold where a site's rows are not independent. A fit warns of that, and of influential rows.

    References
    ----------
    Fried, R. H. (2003). An investigation of humus disintegration by spatial-temporal regression
    analysis. Technical Report 2003,18, SFB 475, Universität Dortmund.
    https://hdl.handle.net/10419/49361

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> soil = sme.datasets.simulate_soil(sites=10, steps=80, active=["al"])
    >>> model = sme.RecursiveMixedModel.from_formula(
    ...     "np.log(doc) ~ C(site) + al", soil.data, time="date", site="site", layer="depth",
    ...     period=26,
    ... )
    >>> results = model.fit(cov_type="jackknife")
    >>> lower, upper = results.conf_int().loc["al.1"]
    >>> bool(0 < lower < soil.params["al.1"] < upper)
    True
    """

    _results_class = MixedResults
    _data_names = ("data",)

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        time: str,
        site: str,
        layer: str | None = None,
        period: float | None = None,
        freq: str | None = None,
        spec: str = "extended",
        layers: Sequence[Any] | None = None,
        seasonal: bool = True,
        nonpositive: str = "raise",
        namespace: Mapping[str, Any] | None = None,
        basis: pd.DataFrame | None = None,
        calendar: bool = True,
    ) -> None:
        check_choice("spec", spec, ("extended", "basic"))
        check_choice("seasonal", seasonal, (True, False))
        check_choice("calendar", calendar, (True, False))
        check_choice("nonpositive", nonpositive, ("raise", "censor", "drop"))
        table = long_table(data, time, site, layer)
        first = table if basis is None else long_table(basis, time, site, layer)
        self.formula, self.spec = formula, spec
        self._notes: list[str] = []
        self.layers = layer_order(first[LAYER if layer is None else layer], layers, self._notes)
        self._arguments = {
            "formula": formula,
            "data": table,
            "time": time,
            "site": site,
            "layer": layer,
            "period": period,
            "freq": freq,
            "spec": spec,
            "layers": None if layers is None else self.layers,
            "seasonal": bool(seasonal),
            "nonpositive": nonpositive,
            "namespace": dict(namespace) if namespace else None,
            "basis": None if basis is None else first,
            "calendar": bool(calendar),
        }
        layout = Layout(first, self._arguments | {"layers": self.layers})
        check_step_numbers(pd.Index(table[time]), self._notes, layout.period * layout.seasonal)
        if layout.sparse:
            text = (
                "The dates are a year apart, but the steps are months, and so gamma is from month "
                "to month. Pass freq='YS' for steps of a year."
            )
            reported(Notice(text, "once_a_year"), self._notes)
        record = Record.first_of(layout, first, self._notes if basis is None else [])
        if basis is not None:
            record = Record(layout, *layout.usable(table, self._notes))
        self._record, self._parameters = record, Parameters(record, spec)
        self._grid = layout.grid
        if basis is None:
            record.check_estimable()
        if sentence := loss_sentence(record.lost):
            reported(sentence, self._notes)
        for sentence in checks.lost_nondetects(record):
            reported(sentence, self._notes)
        means = np.where(record.counts > 0, record.cell_means(record.rows.response), np.nan)
        names = [layout.layer_name(i) for i in range(len(self.layers))]
        super().__init__(pd.DataFrame(means, record.index, names), k_states=len(self.state_names))
        self["design"], self["selection"] = self._parameters.loadings, np.eye(self.k_states)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: pd.DataFrame,
        *,
        time: str,
        site: str,
        layer: str | None = None,
        **options: Any,
    ) -> "RecursiveMixedModel":
        """Build the model.

        The formula may use the caller's functions and constants, which ``save`` stores too.

        Parameters
        ----------
        formula, data, time, site, layer, **options
            As for the class.

        Returns
        -------
        RecursiveMixedModel
        """
        frame = inspect.currentframe()
        if "namespace" not in options and frame and frame.f_back:
            scope = {**frame.f_back.f_globals, **frame.f_back.f_locals}
            columns = [*getattr(data, "columns", []), time, site, layer]
            options["namespace"] = captured(formula, columns, scope)
        return cls(formula, data, time=time, site=site, layer=layer, **options)

    @staticmethod
    def _from_format(version: int, arguments: dict[str, Any]) -> dict[str, Any]:
        """A model stored without ``calendar`` had steps of equal length."""
        return {"calendar": False} | arguments

    def __reduce__(self) -> tuple[Any, ...]:
        restore, (*head, arguments) = super().__reduce__()
        if arguments["namespace"]:
            from joblib import wrap_non_picklable_objects

            # Plain pickle stores a function by name, which a new process may not know.
            by_value = wrap_non_picklable_objects(arguments["namespace"], keep_wrapper=False)
            arguments = arguments | {"namespace": by_value}
        return restore, (*head, arguments)

    def _kept(self) -> dict[str, Any]:
        return {"layers": self.layers, "basis": None}

    def _appended(self, **new: Any) -> dict[str, Any]:
        return {"data": joined(self._arguments["data"], new.get("data"), self._record.layout)}

    def _successor(self, data: dict[str, Any], refit: bool) -> "RecursiveMixedModel":
        basis = self._arguments["data" if self._arguments["basis"] is None else "basis"]
        return self.clone(**data, basis=None if refit else basis)

    @property
    def _kinds(self) -> list[Kind]:
        return self._parameters.kinds

    @property
    def param_names(self) -> list[str]:
        return list(self._parameters.names)

    @property
    def state_names(self) -> list[str]:
        return list(self._parameters.effects)

    @property
    def start_params(self) -> Array:
        likelihood, held = self._problem({})
        return self._parameters.of(likelihood.at(search.starting_points(likelihood, held)[0]))

    def _problem(self, fixed: Mapping[str, float] | None) -> tuple[Likelihood, Array]:
        """The likelihood with these parameters held, and a ``theta`` that is NaN where free."""
        self._record.check_estimable()
        coefficients, held = self._parameters.held(fixed or {})
        return likelihood_of(self._record, self._parameters.loadings)(coefficients), held

    def update(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Array:
        """Set equation (2) for the layers' means: z = Xβ + Hw + ε, and w(t) = G w(t-1) + δ.

        Parameters
        ----------
        params, transformed, includes_fixed, complex_step
            As in statsmodels.

        Returns
        -------
        ndarray
            All the parameters.
        """
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        self._represent(self._conditional(params))
        return params

    def _conditional(self, params: Array, tolerance: float = SETTLED) -> Conditional:
        parameters = self._parameters
        return Conditional(self._record, parameters.loadings, *parameters.split(params)).settled(
            tolerance
        )

    def _represent(self, state: Conditional) -> None:
        gamma, variance, noise = split_theta(state.theta, self.k_states)
        if self.k_endog == 1 and noise[0] < 1e-12 * self._record.counts.max():
            # statsmodels' filter for one series skips values whose variance is this small.
            raise InputError(
                f"A noise variance of {noise[0]:.1g} is too small. Rescale the response."
            )
        means, covariance, _ = state.layer_means
        self["obs_intercept"] = (np.nan_to_num(self.endog) - means).T
        self["obs_cov"] = covariance.T
        self["transition"], self["state_cov"] = np.diag(gamma), np.diag(variance)
        self.ssm.initialize_known(np.zeros(self.k_states), np.diag(variance / (1 - gamma**2)))

    def loglikeobs(
        self, params: Array, transformed: bool = True, includes_fixed: bool = False, **kwargs: Any
    ) -> Array:
        """Each time step's part of `loglike`, from statsmodels' filter.

        Parameters
        ----------
        params, transformed, includes_fixed
            As in `loglike`.

        Returns
        -------
        ndarray
        """
        state = self._conditional(
            self._checked(self.handle_params(params, transformed, includes_fixed))
        )
        self._represent(state)
        return self.ssm.loglikeobs() + state.layer_means[2]

    def _loglike(self, params: Array) -> float:
        # The height errs only by the square of the tolerance.
        return self._conditional(params, 1e-4).loglike

    @cached_property
    def _whole(self) -> Likelihood:
        return self._problem({})[0]

    def _value_and_score(self, params: Array) -> tuple[float, Array]:
        coefficients, theta = self._parameters.split(params)
        point = self._whole.at(theta, self._whole.shift(coefficients))
        by_shift, by_theta = point.score()
        return point.loglike, self._parameters.join(self._whole.root.T @ by_shift, by_theta)

    score_obs = observed_information_matrix = opg_information_matrix = unavailable(
        "The score is not split by step. Call score() or hessian()."
    )
    impulse_responses = unavailable(
        "A shock decays by its gamma each step, and passes down by alpha. Call simulate()."
    )

    def _starts(self) -> list[Array]:
        """The foot of the highest maximum: a search of every coefficient is too slow for all."""
        likelihood, held = self._problem(self._held())
        starts = search.starting_points(likelihood, held)
        searches = [search.Search(likelihood, start, held) for start in starts]
        best = max(searches, key=lambda each: each.maximize(likelihood, 500, 1e-2).point.loglike)
        return [self._parameters.of(best.maximize(likelihood, 500, tolerance=0.1).point)]

    def _finished(self, point: Point, report: FitReport) -> tuple[Array, FitReport]:
        params, report.at_boundary = self._settled(self._parameters.of(point))
        return params, report

    def _estimate(self, start: Array | None, maxiter: int) -> tuple[Array, FitReport]:
        """Maximize from each start, with the coefficients profiled out."""
        likelihood, held = self._problem(self._held())
        starts = (
            search.starting_points(likelihood, held)
            if start is None
            else [self._parameters.split(start)[1]]
        )
        found = search.local_maxima(likelihood, starts, held, maxiter)
        notes, best = search.agreement([each.point.loglike for each in found]), found[0]
        report = FitReport("Max. likelihood", best.converged, best.iterations, notes=notes)
        return self._finished(best.point, report)

    def _climber(self, mode: Array, free: Array) -> Callable[[Array, Array], tuple[Array, float]]:
        def profile(params: Array, moving: Array) -> tuple[Array, float]:
            fixed = dict(compress(zip(self.param_names, params, strict=True), ~moving))
            theta = self._parameters.split(params)[1]
            try:
                likelihood, held = self._problem(fixed)
                point = search.Search(likelihood, theta, held).maximize(likelihood, 200, 1e-2).point
            except (InputError, np.linalg.LinAlgError):
                return params, -np.inf
            return self._parameters.of(point), point.loglike

        return profile

    def _fitted(
        self, params: Array, report: FitReport, cov_type: str | None = None, disp: bool = False
    ) -> Any:
        results = super()._fitted(params, report, cov_type, disp)
        for sentence in compat.unwrapped(results)._cautions():
            reported(sentence, report.notes)
        return results

    def fit_em(
        self,
        start_params: Array | None = None,
        *,
        maxiter: int = 20_000,
        cov_type: str | None = None,
        disp: bool = False,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> MixedResults:
        """Estimate by the paper's EM algorithm, from the starts of `fit`. It is far slower.

        A run stops when the parameters, or the likelihood, have been still for ten iterations
        (section 3.3). The results' ``em_trace`` holds the log-likelihood of every iteration.

        Parameters
        ----------
        start_params, maxiter, cov_type, disp
            As in `fit`. EM cannot move a variance that starts at zero.
        n_jobs : int
            Processes for the starts; -1 uses every core.
        progress : bool, optional
            Show a progress bar. By default it shows on a terminal or in a notebook.

        Returns
        -------
        MixedResults
        """
        check_count("maxiter", maxiter)
        if self._record.hidden.any():
            raise InputError("The paper's EM algorithm takes no non-detects. Call fit().")
        with single_threaded():
            likelihood, held = self._problem(self._held())
            if start_params is None:
                points = [likelihood.at(each) for each in search.starting_points(likelihood, held)]
            else:
                coefficients, theta = self._parameters.split(
                    self._checked(self.handle_params(start_params))
                )
                points = [likelihood.at(theta, likelihood.shift(coefficients))]
            point, report, trace = em.estimate(
                points, held, self._record.alphas, maxiter, n_jobs=n_jobs, progress=progress
            )
            results = self._fitted(*self._finished(point, report), cov_type, disp)
        compat.unwrapped(results).em_trace = trace
        return results

    def _variant(self, data: pd.DataFrame, **options: Any) -> Any:
        """A clone that does not repeat this model's count of the rows left out."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return self.clone(data, **options)

    def _fit_holding(self, fixed: dict[str, float]) -> Any:
        """Fit with those of another model's fixed parameters that this one has."""
        with self._holding({name: fixed[name] for name in self.param_names if name in fixed}):
            return self.fit()

    def compare_specs(self) -> pd.DataFrame:
        """Fit the basic and the extended model, and set them side by side (Table 2).

        Returns
        -------
        DataFrame
            A column for each spec and layer. The rows are those of
            `MixedResults.variance_components`, each coefficient but the site effects with its
            t statistic, and the whole model's ``llf``, ``aic`` and ``bic``.
        """
        data, columns = self._arguments["data"], {}
        for spec in ("basic", "extended"):
            results = self._variant(data, spec=spec)._fit_holding(self._held())
            columns[spec] = tables.comparison_columns(compat.unwrapped(results))
        return pd.concat(columns, axis=1, names=["spec"])

    def validate(self, holdout: Any = 0.25) -> Validation:
        """Fit to the early part of the record, and predict the rest (section 4.1).

        Parameters
        ----------
        holdout : float, date or step number
            The share of the rows to hold out at the end, or the first time to hold out.

        Returns
        -------
        Validation
        """
        early, late = split_record(self._record, self._arguments["data"], holdout)
        return self._variant(early)._fit_holding(self._held()).validate(late)

    def select_covariates(
        self,
        candidates: Sequence[str],
        *,
        holdout: Any = 0.25,
        max_subsets: int = 4096,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> selection.Selection:
        """Fit every subset of some covariates, and rank them (section 4.3).

        Every subset uses the rows that have all the candidates. BIC comes from a fit to all of
        those rows, and the mean square prediction error from a split as in `validate`.

        Parameters
        ----------
        candidates : list of str
            Terms of the formula, or further columns or terms. Each enters all layers or none.
            The formula's other terms stay in every subset.
        holdout : float, date or step number
            As in `validate`.
        max_subsets : int
            More subsets than this are refused.
        n_jobs : int
            Processes; -1 uses every core. The result does not depend on it.
        progress : bool, optional
            Show a progress bar. By default it shows on a terminal or in a notebook.

        Returns
        -------
        Selection
        """
        return selection.select(self, candidates, holdout, max_subsets, n_jobs, progress)
