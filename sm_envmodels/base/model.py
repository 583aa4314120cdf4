"""The parent of every model in the package. A family states its model; the rest is here."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial, partialmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.tools.numdiff import approx_fprime_cs
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base import compat, parameters
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    listing,
    unavailable,
    warn,
)
from sm_envmodels.base.fitting import FitReport, complex_step, hessian_from_score
from sm_envmodels.base.information import harvey_information, slopes
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.optimizers import OPTIMIZERS, optimize
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.results import EnvResultsWrapper
from sm_envmodels.base.storage import FORMAT_VERSION, restore_model
from sm_envmodels.base.surface import Surface, climber
from sm_envmodels.base.timeaxis import Grid

Estimator = Callable[[Array | None, int], tuple[Array, FitReport]]


class EnvModel(compat.Model):
    """An `MLEModel` that can be stored, and whose fit reports how it went.

    ``docs/architecture.md`` lists what a subclass states.
    """

    _wrapper_class: ClassVar[type] = EnvResultsWrapper
    #: The constructor's leading arguments: the response, then its drivers, if any.
    _data_names: ClassVar[tuple[str, ...]] = ("endog",)
    #: The keyword arguments that rebuild the model: copies of pandas objects, and plain values.
    _arguments: dict[str, Any]
    #: Where a time step is a stretch of time, the grid that says which dates it holds.
    _grid: Grid | None = None
    #: Whether the user set the first state or the burn, which only statsmodels' filter knows of.
    _start_was_set = False

    def __reduce__(self) -> tuple[Any, ...]:
        if self._start_was_set:
            text = "The initialization and the burn that were set are not stored with the model."
            warn(Notice(text, "not_stored"), UserWarning)
        kind = type(self)
        ours = kind.__module__.startswith("sm_envmodels.")
        return restore_model, (FORMAT_VERSION, kind.__name__ if ours else kind, self._arguments)

    # Parameters

    @property
    def _kinds(self) -> Sequence[parameters.Kind]:
        return [parameters.REAL] * len(self.param_names)

    def transform_params(self, unconstrained: Array) -> Array:
        """Map any real numbers to parameters in range."""
        return parameters.constrain(self._kinds, unconstrained)

    def untransform_params(self, constrained: Array) -> Array:
        """The inverse of `transform_params`."""
        return parameters.unconstrain(self._kinds, constrained)

    def transform_jacobian(self, unconstrained: Array, approx_centered: bool = False) -> Array:
        """The derivatives of `transform_params`: a row for each parameter.

        Parameters
        ----------
        unconstrained : array_like
        approx_centered : bool
            Not used: the derivatives are exact to rounding.

        Returns
        -------
        ndarray
        """
        return complex_step(self.transform_params, np.asarray(unconstrained, float)).T

    def _checked(self, params: Array) -> Array:
        """All the parameters, or an error that names those out of range."""
        parameters.check_ranges(self._kinds, self.param_names, params)
        return params

    def _room(self, params: Array) -> Array:
        return parameters.room(self._kinds, params)

    def _free(self) -> Array:
        """Flags for the parameters that `fix_params` does not hold."""
        held = self._held()
        return np.array([name not in held for name in self.param_names])

    def _holding(self, fixed: dict[str, float] | None) -> AbstractContextManager[Any]:
        return self.fix_params(fixed) if fixed else nullcontext()

    def handle_params(
        self,
        params: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        return_jacobian: bool = False,
    ) -> Any:
        """Accept parameters by name, in any order, as well as by position.

        Parameters
        ----------
        params, transformed, includes_fixed
            As in `loglike`.
        return_jacobian : bool
            Also give `transform_jacobian`, or None if ``transformed``.

        Returns
        -------
        ndarray
            All the parameters, in the model's order.
        """
        names, held = self.param_names, {} if includes_fixed else self._held()
        free = [name for name in names if name not in held]
        if isinstance(params, dict):
            params = pd.Series(params, dtype=float)
        if isinstance(params, pd.Series) and not pd.api.types.is_numeric_dtype(params.index):
            unknown, missing = params.index.difference(names), set(free) - set(params.index)
            if len(unknown) or missing:
                raise InputError(
                    f"The parameters do not match the model's. Unknown: "
                    f"{listing(unknown) or 'none'}. Missing: {listing(sorted(missing)) or 'none'}."
                )
            params = params[free]
        elif np.size(params) == len(names) and held:
            params = np.asarray(params)[self._free()]
        if np.size(params) != len(free):
            raise InputError(f"Expected {len(free)} parameters, got {np.size(params)}.")
        if return_jacobian and transformed:
            return super().handle_params(params, transformed, includes_fixed), None
        return super().handle_params(params, transformed, includes_fixed, return_jacobian)

    # The likelihood

    def _loglike(self, params: Array) -> float:
        """The log-likelihood at all the parameters, checked already, by the fastest means."""
        return super().loglike(params, includes_fixed=True)

    def _value_and_score(self, params: Array) -> tuple[float, Array]:
        """`_loglike`, and its gradient in every parameter. By default that is by complex step."""
        options = {"includes_fixed": True, "complex_step": True}
        steps = 1e-10 * np.where(params == 0, 1, np.abs(params))
        score = approx_fprime_cs(params, super().loglike, steps, kwargs=options)
        return self._loglike(params), np.ravel(score)

    def _log_prior(self, unconstrained: Array) -> tuple[float, Array]:
        """The log prior of all the unconstrained parameters, and its gradient."""
        return 0.0, np.zeros(len(unconstrained))

    def loglike(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
        **kwargs: Any,
    ) -> float:
        """The log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
        transformed : bool
            False if ``params`` are the unconstrained numbers of `untransform_params`.
        includes_fixed : bool
            Take the fixed parameters from ``params`` too.
        complex_step : bool
            Not used: complex parameters are recognised.

        Returns
        -------
        float
        """
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        if np.iscomplexobj(params):
            return self.loglikeobs(params, includes_fixed=True, complex_step=True).sum()
        return self._loglike(params)

    def score(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        *how: Any,
        **kwargs: Any,
    ) -> Array:
        """The gradient of `loglike`.

        Parameters
        ----------
        params, transformed, includes_fixed
            As in `loglike`.
        *how
            statsmodels' choice of differences, which is not used.

        Returns
        -------
        ndarray
        """
        full, jacobian = self.handle_params(params, transformed, includes_fixed, True)
        score, free = self._value_and_score(self._checked(full))[1], self._free() | includes_fixed
        return (score if transformed else jacobian.T @ np.where(free, score, 0))[free]

    def _around(
        self, params: Array, transformed: bool, includes_fixed: bool
    ) -> tuple[Array, Array, dict[str, bool]]:
        """A point, steps for differences around it, and the options that say what it holds."""
        full = self._checked(self.handle_params(params, transformed, includes_fixed))
        free, point, room = self._free() | includes_fixed, full, self._room(full)
        if not transformed:
            point = self.untransform_params(full)
            room = np.abs(point).clip(1e-2)
        form = {"transformed": transformed, "includes_fixed": includes_fixed}
        return point[free], 1e-5 * room[free], form

    def hessian(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        *how: Any,
        **kwargs: Any,
    ) -> Array:
        """The second derivatives of `loglike`, per time step as in statsmodels.

        Parameters
        ----------
        params, transformed, includes_fixed
            As in `loglike`. As in statsmodels, the third may instead be the method: "approx", "oim"
            or "opg".
        *how
            As in `score`.

        Returns
        -------
        ndarray
        """
        if isinstance(includes_fixed, str):
            kwargs["method"], includes_fixed = includes_fixed, False
        point, steps, form = self._around(params, transformed, includes_fixed)
        method = kwargs.get("method", kwargs.get("hessian_method", "approx"))
        check_choice("method", method, ("approx", "oim", "opg"))
        if method != "approx":
            own = (
                self.opg_information_matrix if method == "opg" else self.observed_information_matrix
            )
            return -own(point, **form)
        if not steps.all():
            edge = np.array(self.param_names)[self._free() | includes_fixed][steps == 0]
            raise InputError(
                f"{listing(edge)} is at the edge of its range, where there is no Hessian. Call "
                "cov_params() on the results."
            )
        return hessian_from_score(lambda at: self.score(at, **form), point, steps) / self.nobs

    def score_obs(
        self,
        params: Array,
        method: str = "approx",
        transformed: bool = True,
        includes_fixed: bool = False,
        approx_complex_step: bool | None = None,
        approx_centered: bool = False,
        **kwargs: Any,
    ) -> Array:
        """Each time step's part of `score`; NaN for a parameter on the edge of its range.

        Parameters
        ----------
        params, transformed, includes_fixed
            As in `loglike`.
        method, approx_complex_step, approx_centered
            Not used: the derivatives are central differences.

        Returns
        -------
        ndarray
        """
        point, steps, form = self._around(params, transformed, includes_fixed)
        return slopes(lambda at: self.loglikeobs(at, **form), point, steps).T

    def opg_information_matrix(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        approx_complex_step: bool | None = None,
        **kwargs: Any,
    ) -> Array:
        """The mean outer product of `score_obs`.

        Parameters
        ----------
        params, transformed, includes_fixed, approx_complex_step
            As in `score_obs`.

        Returns
        -------
        ndarray
        """
        scores = self.score_obs(params, transformed=transformed, includes_fixed=includes_fixed)
        return scores.T @ scores / self.nobs

    def observed_information_matrix(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        approx_complex_step: bool | None = None,
        approx_centered: bool = False,
        **kwargs: Any,
    ) -> Array:
        """The information from the one-step errors' first derivatives, per time step.

        Parameters
        ----------
        params, transformed, includes_fixed, approx_complex_step, approx_centered
            As in `score_obs`.

        Returns
        -------
        ndarray
        """
        point, steps, form = self._around(params, transformed, includes_fixed)
        run = partial(self.filter, return_ssm=True, **form)
        return harvey_information(run, point, steps) / self.nobs

    information = unavailable("Call hessian(), or cov_params() on the results.")
    predict = unavailable("Call smooth(params).get_prediction().")
    from_formula = staticmethod(unavailable("This model takes no formula. Call its class."))

    # The first steps

    def _set_on_filter(self, name: str, *values: Any, **named: Any) -> None:
        """Set the first state or the burn, or warn that this model does not let them count."""
        counts, is_burn = type(self)._loglike is EnvModel._loglike, name == "loglikelihood_burn"
        if counts and is_burn:
            (self.ssm.loglikelihood_burn,) = values
        elif counts:
            setter = partial(setattr, self.ssm, name)
            (setter if name == "initialization" else getattr(self.ssm, name))(*values, **named)
            given = self.ssm.initialization
            self.update(self.start_params, includes_fixed=True)
            counts = self.ssm.initialization is given
        self._start_was_set |= counts
        if not counts and (not is_burn or values[0]):
            cause = (
                "counts every observed value. Call clone() with NaN for those to leave out"
                if is_burn
                else "sets its own first state"
            )
            warn(Notice(f"That has no effect: this model {cause}.", "no_effect"), UserWarning)

    initialize_known = partialmethod(_set_on_filter, "initialize_known")
    initialize_stationary = partialmethod(_set_on_filter, "initialize_stationary")
    initialize_approximate_diffuse = partialmethod(_set_on_filter, "initialize_approximate_diffuse")
    initialization = property(
        lambda self: self.ssm.initialization,
        lambda self, value: self._set_on_filter("initialization", value),
    )
    loglikelihood_burn = property(
        lambda self: self.ssm.loglikelihood_burn,
        lambda self, value: self._set_on_filter("loglikelihood_burn", value),
    )

    # Fitting

    def _estimate(self, start: Array | None, maxiter: int) -> tuple[Array, FitReport]:
        """The family's own search, from all the parameters or else from its own starts."""
        return self._optimized(start, maxiter, "bfgs")

    def _estimators(self) -> dict[str | None, Estimator]:
        """The family's own searches, by the name that ``method`` gives them."""
        return {None: self._estimate}

    def _starts(self) -> list[Array]:
        """Where statsmodels' optimizers start. It raises if the data cannot be fitted."""
        return [self.start_params]

    def _settled(self, params: Array) -> tuple[Array, list[str]]:
        """The estimates with their negligible variances at zero, and the names on an edge.

        A parameter that such a zero leaves without effect counts as on the edge.
        """
        kinds, free = self._kinds, self._free()

        def loglike(point: Array) -> float:
            return self.loglike(point, includes_fixed=True)

        vanishing = free & [kind.may_vanish for kind in kinds]
        params = parameters.zeroed(loglike, params, np.flatnonzero(vanishing))
        bounded = np.array([kind.scale == "atanh" for kind in kinds])
        edge = (vanishing & (params == 0)) | (bounded & (np.abs(params) > 1 - 1e-5))
        top = loglike(params)
        for i in np.flatnonzero(bounded & ~edge & edge.any()):
            halved = np.where(np.arange(len(params)) == i, params / 2, params)
            edge[i] = abs(Surface(self, halved, free & False).value(np.zeros(0)) - top) < 1e-9
        return params, np.array(self.param_names)[edge & free].tolist()

    def _climber(self, mode: Array, free: Array) -> Callable[[Array, Array], tuple[Array, float]]:
        """For profile intervals: from (parameters, flags of those that move) to their maximum."""
        return climber(self, mode, free)

    def _optimized(
        self, start: Array | None, maxiter: int | None, method: str, **options: Any
    ) -> tuple[Array, FitReport]:
        """The best end of one of statsmodels' optimizers."""
        starts, ends = self._starts(), []
        for params in starts if start is None else [start]:
            surface = Surface(self, self.handle_params(params), self._free())
            found = optimize(
                surface.value, surface.value_and_slope, surface.start, method, maxiter, **options
            )
            ends.append((found, surface.params_at(found.point)))
        best, params = max(ends, key=lambda end: end[0].value + 1e-3 * end[0].converged)
        if not np.isfinite(best.value):
            raise InputError("There is no likelihood at the start. Check the parameters given.")
        params, edge = self._settled(params)
        has_prior = self._log_prior(np.ones(len(params)))[0] != 0
        name = "Posterior mode" if has_prior else "Max. likelihood"
        note = f"The search was by statsmodels' optimizer {method!r}."
        return params, FitReport(name, best.converged, best.iterations, edge, [note])

    def fit(
        self,
        start_params: Any = None,
        *,
        method: str | None = None,
        maxiter: int | None = None,
        cov_type: str | None = None,
        disp: bool = False,
        return_params: bool = False,
        transformed: bool = True,
        includes_fixed: bool = False,
        full_output: bool = True,
        **options: Any,
    ) -> Any:
        """Estimate the parameters by maximum likelihood, with the prior where the model has one.

        Parameters
        ----------
        start_params : array_like, Series or dict, optional
            Search from here only. By default the best of the model's own starts is kept.
        method : {"lbfgs", "bfgs", "powell", "nm"}, optional
            Run that optimizer of statsmodels on `loglike`. The default is the model's own search,
            which is faster.
        maxiter : int, optional
            The most iterations of each search. Reaching it gives a `ConvergenceWarning`.
        cov_type : str, optional
            Standard errors come from the Hessian ("approx"), on first use, unless this is "none".
        disp : bool
            Print how the search ended.
        return_params : bool
            Return only the estimates, as an array.
        transformed, includes_fixed, full_output : bool
            As in statsmodels.
        **options
            For statsmodels' optimizer, such as ``callback`` or ``gtol``.

        Returns
        -------
        results or ndarray
        """
        own = self._estimators()
        check_choice("method", method, [*own, *OPTIMIZERS])
        check_choice("cov_type", cov_type, (None, *self._results_class._cov_types))
        if maxiter is not None:
            check_count("maxiter", maxiter)
        known = ["callback", "maxfun", *OPTIMIZERS[method]] if method in OPTIMIZERS else []
        if unknown := set(options) - set(known):
            raise TypeError(f"fit(method={method!r}) does not take {listing(sorted(unknown))}.")
        start = start_params
        if start is not None:
            start = self._checked(self.handle_params(self.handle_params(start, transformed)))
        with single_threaded():
            if self._start_was_set and method in (None, "mle"):
                params, report = self._optimized(start, maxiter, "bfgs")
            elif method in own:
                params, report = own[method](start, maxiter or 500)
            else:
                params, report = self._optimized(start, maxiter, str(method), **options)
            results = self._fitted(params, report, cov_type, disp)
        return np.array(results.params) if return_params else results

    def _results_at(self, params: Array, report: FitReport, cov_type: str | None = None) -> Any:
        results = self.smooth(params, includes_fixed=True, cov_type=cov_type)
        compat.unwrapped(results).fit_report = report
        return results

    def _fitted(
        self, params: Array, report: FitReport, cov_type: str | None = None, disp: bool = False
    ) -> Any:
        """Results at the estimates, with a warning if the search did not converge."""
        if not report.converged:
            warn(
                Notice(
                    f"The fit did not converge in {report.iterations} iterations, so the estimates "
                    "may be wrong. Raise maxiter, or give start_params.",
                    "not_converged",
                ),
                ConvergenceWarning,
            )
        if disp:
            outcome = "Converged" if report.converged else "Did not converge"
            print(f"{outcome} in {report.iterations} iterations.")
        return self._results_at(params, report, cov_type)

    def _restore_results(self, state: dict[str, Any]) -> Any:
        """The inverse of `EnvResults._stored_state`."""
        params = np.array([state["params"][name] for name in self.param_names])
        with self._holding(state["fixed"]):
            results = self._results_at(params, FitReport(**state["report"]))
        compat.unwrapped(results)._restore(state)
        return results

    # Other data

    def _named(self, values: Sequence[Any], named: dict[str, Any], *rest: str) -> dict[str, Any]:
        """Arguments by the constructor's names, which ``endog`` and ``exog`` may stand for."""
        names = (*self._data_names, *rest)
        if len(values) > len(names):
            raise TypeError(f"Too many arguments: the first ones are {', '.join(names)}.")
        aliases = dict(zip(("endog", "exog"), self._data_names, strict=False))
        given = dict(zip(names, values, strict=False))
        for key, value in named.items():
            name = key if key in names else aliases.get(key, key)
            if given.get(name) is not None and value is not None:
                raise InputError(f"{name} was given twice.")
            given[name] = given.get(name) if value is None else value
        return {k: v for k, v in given.items() if v is not None or k not in self._data_names}

    def _kept(self) -> dict[str, Any]:
        """Arguments that a clone takes in place of the model's own, such as a choice it made."""
        return {}

    def clone(self, *data: Any, **options: Any) -> Self:
        """The same model for other data.

        Parameters
        ----------
        *data
            The constructor's leading arguments. ``endog`` and ``exog`` may name the first two.
            One that is left out stays as it is.
        **options
            Any other arguments of the constructor to change.

        Returns
        -------
        model
        """
        return type(self)(**self._arguments | self._kept() | self._named(data, options))

    def _appended(self, **new: Any) -> dict[str, Any]:
        """The data by name, with the new joined to the old."""
        raise NotImplementedError("Call apply() with the whole record.")

    def _successor(self, data: dict[str, Any], refit: bool) -> Self:
        """The model that ``append`` and ``apply`` carry the parameters to."""
        return self.clone(**data)

    def simulate(self, params: Array, nsimulations: int | None = None, **options: Any) -> Any:
        """Simulate at these parameters. The options are those of the results' ``simulate``.

        Parameters
        ----------
        params : array_like, Series or dict
        nsimulations : int, optional
        **options

        Returns
        -------
        DataFrame or Series
        """
        form = options.pop("transformed", True), options.pop("includes_fixed", False)
        return self.smooth(params, *form).simulate(nsimulations, **options)
