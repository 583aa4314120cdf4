"""The parent of every model in the package."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning
from statsmodels.tsa.statespace.mlemodel import MLEModel

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing, warn
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.storage import FORMAT_VERSION, restore_model


class EnvModel(MLEModel):
    """An `MLEModel` that can be stored, and whose fit reports how it went.

    A subclass sets ``_arguments`` to the keyword arguments that rebuild it (copies of the user's
    pandas objects, and plain values), names its results class in ``_res_classes``, and ends its
    ``fit`` with ``return self._fitted(params, report)``.
    """

    _arguments: dict[str, Any]
    _index_generated: bool

    def __init__(self, endog: pd.DataFrame | pd.Series, k_states: int, **kwargs: Any) -> None:
        with warnings.catch_warnings():
            # Our models handle dates without a frequency themselves.
            warnings.simplefilter("ignore", ValueWarning)
            super().__init__(endog, k_states=k_states, **kwargs)
        if self._index_generated:
            self._index, self._index_generated = endog.index, False

    def _get_index_with_final_state(self) -> pd.Index:
        if isinstance(self._index, pd.DatetimeIndex) and self._index.freq is None:
            return self._index.append(self._index[-1:] + pd.Timedelta(days=1))
        return super()._get_index_with_final_state()

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        ours = kind.__module__.startswith("sm_envmodels.")
        return restore_model, (FORMAT_VERSION, kind.__name__ if ours else kind, self._arguments)

    def handle_params(
        self,
        params: Any,
        transformed: bool = True,
        includes_fixed: bool = False,
        return_jacobian: bool = False,
    ) -> Any:
        """Accept parameters by name, in any order, as well as by position."""
        names = self.param_names
        free = names if includes_fixed else [n for n in names if n not in self._held()]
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
        elif np.size(params) == len(names) and len(free) < len(names):
            params = np.asarray(params)[[name in free for name in names]]
        if np.size(params) != len(free):
            raise InputError(f"Expected {len(free)} parameters, got {np.size(params)}.")
        if return_jacobian and transformed:
            return super().handle_params(params, transformed, includes_fixed), None
        return super().handle_params(params, transformed, includes_fixed, return_jacobian)

    @contextmanager
    def fix_params(self, params: Mapping[str, float]) -> Iterator[None]:
        """Hold parameters at given values within a ``with`` block, as in statsmodels."""
        with super().fix_params(params):
            # statsmodels lists these from a set, which scrambles them when few of many are free.
            self._free_params_index.sort()
            yield

    def _held(self) -> dict[str, float]:
        """The parameters that `fix_params` holds now."""
        return dict(self._fixed_params) if self._has_fixed_params else {}

    def _holding(self, fixed: dict[str, float] | None) -> AbstractContextManager[Any]:
        return self.fix_params(fixed) if fixed else nullcontext()

    def _results_at(self, params: Array, report: FitReport, cov_type: str | None = None) -> Any:
        results = self.smooth(params, includes_fixed=True, cov_type=cov_type)
        results._results.fit_report = report
        return results

    def _fitted(
        self, params: Array, report: FitReport, cov_type: str | None = None, disp: bool = False
    ) -> Any:
        """Results at the estimates, with a warning if the search did not converge."""
        if not report.converged:
            warn(
                f"The fit did not converge in {report.iterations} iterations, so the estimates "
                "may be wrong. Raise maxiter, or give start_params.",
                ConvergenceWarning,
            )
        if disp:
            outcome = "Converged" if report.converged else "Did not converge"
            print(f"{outcome} in {report.iterations} iterations.")
        return self._results_at(params, report, cov_type)

    def _restore_results(self, state: dict[str, Any]) -> Any:
        """The inverse of `EnvResults._stored_state`."""
        params = np.array([state["params"][name] for name in self.param_names])
        report = FitReport(**state["report"])
        with self._holding(state["fixed"]):
            results = self._results_at(params, report)
        results._results.cov_type = state["cov_type"]
        if state["covariance"] is not None:
            results._results._keep_covariance(np.array(state["covariance"]))
        return results
