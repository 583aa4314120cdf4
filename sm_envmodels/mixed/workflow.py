"""What can be done with a `RecursiveMixedModel`: fit, compare, validate and select."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import DataWarning, check_count, warn
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.mixed import estimation, selection, tables
from sm_envmodels.mixed.em import run_em
from sm_envmodels.mixed.likelihood import Point
from sm_envmodels.mixed.results import MixedResults
from sm_envmodels.mixed.selection import Selection
from sm_envmodels.mixed.validation import Validation, split_record


class MixedWorkflow:
    """The methods of `RecursiveMixedModel` that estimate."""

    def _finished(self: Any, point: Point, held: Array, report: FitReport, *options: Any) -> Any:
        point, parameters = estimation.settled(point, held), self._parameters
        edge = parameters.join(
            np.zeros(parameters.coefficient_count), np.isnan(held) & (point.theta == 0)
        )
        report.at_boundary = [parameters.names[i] for i in np.flatnonzero(edge)]
        return self._fitted(parameters.of(point), report, *options)

    def _given_start(self: Any, start_params: Any) -> tuple[Array, Array]:
        params = self.handle_params(start_params)
        self._parameters.check(params)
        return self._parameters.split(params)

    def fit(
        self: Any,
        start_params: Array | None = None,
        *,
        maxiter: int = 500,
        cov_type: str | None = None,
        disp: bool = False,
    ) -> MixedResults:
        """Maximize the likelihood directly, with the coefficients profiled out.

        Parameters
        ----------
        start_params : array_like, optional
            Search from these variances and AR coefficients only. By default the best of several
            starts is kept, since the likelihood often has more than one maximum.
        maxiter : int
            The most iterations of each search. Reaching it gives a `ConvergenceWarning`.
        cov_type : {"approx", "none"}, optional
            Standard errors come from the Hessian, on first use, unless this is "none".
        disp : bool
            Print how the search ended.
        """
        check_count("maxiter", maxiter)
        with single_threaded():
            likelihood, held = self._problem(self._held())
            if start_params is None:
                starts = estimation.starting_points(likelihood, held)
            else:
                starts = [self._given_start(start_params)[1]]
            found = estimation.local_maxima(likelihood, starts, held, maxiter)
            notes = _agreement([estimate.point.loglike for estimate in found])
            best = found[0]
            report = FitReport("Max. likelihood", best.converged, best.iterations, notes=notes)
            return self._finished(best.point, held, report, cov_type, disp)

    def fit_em(
        self: Any,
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
        """
        check_count("maxiter", maxiter)
        with single_threaded():
            likelihood, held = self._problem(self._held())
            if start_params is None:
                thetas = estimation.starting_points(likelihood, held)
                starts = [(theta, likelihood.at(theta).shift) for theta in thetas]
            else:
                coefficients, theta = self._given_start(start_params)
                starts = [(theta, likelihood.shift(coefficients))]
            alphas = self._parameters.alphas
            task = partial(run_em, likelihood=likelihood, held=held, alphas=alphas, maxiter=maxiter)
            runs = list(
                parallel_map(task, starts, n_jobs=n_jobs, progress=progress, description="EM")
            )
            best = max(runs, key=lambda run: run.trace[-1])
            notes = _agreement([run.trace[-1] for run in runs])
            point = likelihood.at(best.theta, best.shift)
            if best.converged:
                # The rule sees small steps, and EM can take those far from a maximum.
                top = estimation.Search(likelihood, best.theta, held).climb(likelihood, 500).point
                if (gap := top.loglike - point.loglike) > estimation.SAME_HEIGHT:
                    notes.append(f"EM stopped {gap:.3g} below a maximum, which fit() reaches.")
                    warn(notes[-1], ConvergenceWarning)
            report = FitReport("EM", best.converged, len(best.trace) - 1, notes=notes)
            results = self._finished(point, held, report, cov_type, disp)
        trace = pd.DataFrame({i: pd.Series(run.trace) for i, run in enumerate(runs)})
        results._results.em_trace = trace.rename_axis(index="iteration", columns="start")
        return results

    def _restore_results(self: Any, state: dict[str, Any]) -> Any:
        results = super()._restore_results(state)  # type: ignore[misc]
        results._results.em_trace = state["em_trace"]
        results._results._earlier_covariance = state["earlier_covariance"]
        return results

    def _variant(self: Any, data: pd.DataFrame, **options: Any) -> Any:
        """A clone that does not repeat this model's count of the rows left out."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return self.clone(data, **options)

    def _fit_holding(self: Any, fixed: dict[str, float]) -> Any:
        """Fit with those of another model's fixed parameters that this one has."""
        with self._holding({name: fixed[name] for name in self.param_names if name in fixed}):
            return self.fit()

    def compare_specs(self: Any) -> pd.DataFrame:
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
            columns[spec] = tables.comparison_columns(results._results)
        return pd.concat(columns, axis=1, names=["spec"])

    def validate(self: Any, holdout: Any = 0.25) -> Validation:
        """Fit to the early part of the record, and predict the rest (section 4.1).

        Parameters
        ----------
        holdout : float, date or step number
            The share of the rows to hold out at the end, or the first time to hold out.
        """
        early, late = split_record(self._record, self._arguments["data"], holdout)
        return self._variant(early)._fit_holding(self._held()).validate(late)

    def select_covariates(
        self: Any,
        candidates: Sequence[str],
        *,
        holdout: Any = 0.25,
        max_subsets: int = 4096,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> Selection:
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
        """
        return selection.select(self, candidates, holdout, max_subsets, n_jobs, progress)


def _agreement(heights: list[float]) -> list[str]:
    """A note, if the starts ended at different heights."""
    lower = [height for height in heights if height < max(heights) - estimation.SAME_HEIGHT]
    if not lower:
        return []
    return [
        f"{len(heights) - len(lower)} of {len(heights)} starts reached this maximum. The best of "
        f"the others ended at a log-likelihood of {max(lower):.3f}."
    ]
