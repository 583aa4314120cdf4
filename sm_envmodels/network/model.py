"""`ClusterLSS`: the linear state-space model of one cluster of sites."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_choice, check_count, counted, listing, warn
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.model import EnvModel
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.base.results import EnvResultsWrapper
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.network import estimation, moments, system
from sm_envmodels.network.likelihood import CollapsedLikelihood
from sm_envmodels.network.record import build_record, check_estimable
from sm_envmodels.network.results import ClusterResults
from sm_envmodels.network.system import NOISE, SHOCKS, TRANSITION, System

#: The two factors' autocorrelations at the starts that `fit` tries after the moment estimates.
_PERSISTENCE = [(0.3, 0.3), (0.9, 0.9)]


class ClusterLSS(EnvModel):
    r"""Water quality at a cluster of sites, as a regression whose two coefficients vary.

    These are equations (3) and (4) of Gonçalves and Costa:

    .. math::
        Y_{i,t} &= h_{i,t}\,\beta_{h,t} + s_t\,\beta_{s,t} + e_{i,t} \\
        \beta_t &= \mu + \Phi (\beta_{t-1} - \mu) + \epsilon_t

    Parameters
    ----------
    wide : DataFrame or Series
        The values by date, a column for each site, with NaN for missing ones. Several in a month
        are averaged.
    hydro : DataFrame or Series
        The factor :math:`h` by date, as from `hydro_factor`, with a column for each site. Other
        columns are ignored, and a Series serves all sites. Later months are kept for forecasts.
    seasonal : array_like, optional
        The seasonal term :math:`s` for calendar months 1 to 12. By default it is the mean of the
        sites' monthly means.

    Attributes
    ----------
    sites : list of str
        The names of the columns, as text.
    seasonal : Series
        The seasonal term in use, by calendar month.

    Notes
    -----
    The states, or calibration factors, are ``hydro`` and ``seasonal``. ``phi.A.B`` is the effect
    of last month's B on A. ``sigma2.hydro``, ``sigma2.seasonal`` and ``rho.hydro.seasonal``
    describe :math:`\epsilon`, and ``sigma2.obs.SITE`` is the variance of :math:`e`.
    """

    def __init__(
        self,
        wide: pd.DataFrame | pd.Series,
        hydro: pd.DataFrame | pd.Series,
        *,
        seasonal: Any = None,
    ) -> None:
        self._record = record = build_record(wide, hydro, seasonal)
        self.sites, self.seasonal = list(record.wide.columns), record.seasonal.copy()
        self._arguments = {
            "wide": record.wide,
            "hydro": record.hydro,
            "seasonal": None if seasonal is None else record.seasonal.tolist(),
        }
        self._param_names = system.param_names(self.sites)
        months = pd.DatetimeIndex(record.wide.index, freq="MS")
        endog = pd.DataFrame(record.panel.values, months, self.sites)
        super().__init__(endog, k_states=2, k_posdef=2, tolerance=0)
        self["design"] = np.nan_to_num(record.panel.design).transpose(1, 2, 0)
        self["selection"] = np.eye(2)

    @cached_property
    def _likelihood(self) -> CollapsedLikelihood:
        return CollapsedLikelihood(self._record.panel)

    @property
    def _res_classes(self) -> dict[str, tuple[type, type]]:
        return {"fit": (ClusterResults, EnvResultsWrapper)}

    @property
    def state_names(self) -> list[str]:
        return list(system.STATES)

    @property
    def start_params(self) -> Array:
        """The moment estimates, projected into the parameter space."""
        check_estimable(self._record)
        return self._default_moments()[0].params()

    def _default_moments(self) -> tuple[System, list[str]]:
        pairs = moments.choose_pairs(self._record.panel)
        lags = moments.default_lags(self.nobs, pairs)
        return moments.estimate(self._record.panel, pairs, lags, 1)

    def transform_params(self, unconstrained: Array) -> Array:
        return estimation.constrain(np.asarray(unconstrained))

    def untransform_params(self, constrained: Array) -> Array:
        return estimation.unconstrain(np.asarray(constrained))

    def _fault(self, params: Array) -> str | None:
        """What puts the parameters outside their space, if anything does."""
        params = params.real
        wrong = ~np.isfinite(params)
        wrong[SHOCKS] |= params[SHOCKS] < 0
        wrong[NOISE] |= params[NOISE] <= 0
        wrong[system.CORRELATION] |= abs(params[system.CORRELATION]) > 1
        if wrong.any():
            return f"These are out of range: {listing(np.array(self.param_names)[wrong])}."
        if system.spectral_radius(params[TRANSITION].reshape(2, 2)) >= 1:
            return "The phi parameters are not stationary: an eigenvalue has modulus 1 or more."
        return None

    def _checked(self, params: Array) -> Array:
        if fault := self._fault(params):
            raise InputError(fault)
        return params

    def update(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Array:
        """Set statsmodels' state-space matrices."""
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        parts = System.from_params(params)
        self["transition"], self["state_cov"] = parts.transition, parts.shock_cov
        self["state_intercept"] = parts.mean - parts.transition @ parts.mean
        self["obs_cov"] = np.diag(parts.noise)
        # statsmodels' own stationary start goes wrong when the two factors differ much in scale.
        self.ssm.initialize_known(parts.mean, parts.state_cov)
        return params

    def loglike(
        self, params: Array, transformed: bool = True, includes_fixed: bool = False, **kwargs: Any
    ) -> float:
        """The Gaussian log-likelihood, at a cost that is linear in the number of sites."""
        if kwargs or np.iscomplexobj(params):
            return super().loglike(
                params, transformed=transformed, includes_fixed=includes_fixed, **kwargs
            )
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        return self._likelihood.loglike(System.from_params(params))

    def score(
        self, params: Array, transformed: bool = True, includes_fixed: bool = False, **kwargs: Any
    ) -> Array:
        """The gradient of `loglike`, from one pass of the smoother."""
        if kwargs or not transformed:
            return super().score(
                params, transformed=transformed, includes_fixed=includes_fixed, **kwargs
            )
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        gradient = estimation.score(self._likelihood, params)
        return gradient if includes_fixed else gradient[self._free()]

    def _free(self) -> Array:
        return ~np.isin(self.param_names, list(self._held()))

    def _pairs(self, pairs: Any, notes: list[str]) -> list[moments.Pair]:
        """The regular pairs among the user's, or among the paper's kind."""
        panel = self._record.panel
        if pairs is None:
            chosen = moments.choose_pairs(panel)
        else:
            names = [[str(site) for site in np.ravel(pair)] for pair in pairs]
            if not names or any(len(n) != 2 or len(set(n) & set(self.sites)) != 2 for n in names):
                raise InputError(f"pairs must be pairs of the sites {listing(self.sites)}.")
            chosen = []
            for first, second in names:
                pair = self.sites.index(first), self.sites.index(second)
                if moments.regular_months(panel, pair)[1]:
                    chosen.append(pair)
                else:
                    notes.append(f"Left out the near-singular pair {first} and {second}.")
        lost = sum(
            int(
                panel.seen[:, pair].all(axis=1).sum() - moments.regular_months(panel, pair)[0].sum()
            )
            for pair in chosen
        )
        if lost:
            notes.append(f"Left out {counted(lost, 'near-singular month')} of the pairs.")
        if not chosen:
            notes.append(
                "No two sites differ enough in their hydro factors for the paper's pairs, so the "
                "moments come from products of regression residuals."
            )
        return chosen

    def fit_moments(
        self,
        *,
        pairs: Sequence[tuple[str, str]] | None = None,
        lags: int | None = None,
        shock_lags: int = 1,
        bootstrap: int = 0,
        rng: Seed = 0,
        n_jobs: int = 1,
    ) -> ClusterResults:
        """Estimate the parameters by the paper's distribution-free method of moments.

        Estimates outside the parameter space are projected into it, with a warning.

        Parameters
        ----------
        pairs : list of tuples, optional
            The pairs of sites whose estimates are averaged. By default each site is paired with
            the one whose factor differs most from its own.
        lags : int, optional
            The lags in equation (9), for Φ. The default is the paper's rule.
        shock_lags : int
            The lags in equation (13), for the shock covariance.
        bootstrap : int
            The number of block-bootstrap samples for standard errors. With 0 there are none.
        rng : int, Generator or None
        n_jobs : int
            Processes for the bootstrap. The result does not depend on it.
        """
        if self._held():
            raise NotImplementedError("The moment estimators cannot hold parameters. Call fit().")
        check_estimable(self._record)
        notes: list[str] = []
        panel, chosen = self._record.panel, self._pairs(pairs, notes)
        lags = moments.default_lags(self.nobs, chosen) if lags is None else lags
        for name, value in (("lags", lags), ("shock_lags", shock_lags)):
            check_count(name, value)
            if value > self.nobs - 2:
                raise InputError(f"{name} can be at most {self.nobs - 2} for this record.")
        if bootstrap != 0:
            check_count("bootstrap", bootstrap, 20)
        found, projected = moments.estimate(panel, chosen, lags, shock_lags)
        if projected:
            notes.append(f"The moment estimates {_projection(projected)} Prefer fit().")
        if notes:
            warn(" ".join(notes), EstimationWarning)
        named = listing((f"{self.sites[a]} and {self.sites[b]}" for a, b in chosen), 20)
        notes.append(f"Phi uses {lags} lags." + (f" The pairs are {named}." if chosen else ""))
        if lags > 10:
            notes.append("So many lags bias Phi towards zero, which standard errors do not show.")
        results = self._results_at(found.params(), FitReport("Moments", notes=notes), "none")
        if not bootstrap:
            notes.append("For standard errors, call fit_moments(bootstrap=200).")
            return results
        seeds = streams(rng, bootstrap)
        tasks = [
            (panel, chosen, lags, shock_lags, seeds[n : n + 20]) for n in range(0, bootstrap, 20)
        ]
        parts = parallel_map(moments.bootstrap, tasks, n_jobs=n_jobs, description="Bootstrap")
        draws = [draw for part in parts for draw in part]
        notes.append(f"Standard errors are from {len(draws)} block-bootstrap samples.")
        results._results.cov_type = "bootstrap"
        results._results._keep_covariance(np.cov(draws, rowvar=False))
        return results

    def _starts(self, notes: list[str]) -> list[Array]:
        panel, (found, projected) = self._record.panel, self._default_moments()
        if projected:
            notes.append(f"The moment estimates, one start of the search, {_projection(projected)}")
        plain = [estimation.plain_start(panel, ar) for ar in _PERSISTENCE]
        if self._held():
            plain.append(estimation.plain_start(panel, (0.0, 0.0)))
        starts = [self.handle_params(start) for start in (found.params(), *plain)]
        return [start for start in starts if not self._fault(start)] or [self._checked(starts[-1])]

    def fit(
        self,
        start_params: Array | None = None,
        *,
        maxiter: int = 500,
        cov_type: str | None = None,
        disp: bool = False,
    ) -> ClusterResults:
        """Estimate the parameters by maximum likelihood, with Φ kept stationary.

        Parameters
        ----------
        start_params : array_like, optional
            Search from here only. By default the search starts from the moment estimates and
            from two plain guesses, and the best end is kept. It is never below any start.
        maxiter : int
            The most iterations of each search. Reaching it gives a `ConvergenceWarning`.
        cov_type : {"approx", "none"}, optional
            Standard errors come from the Hessian, on first use, unless this is "none".
        disp : bool
            Print how the search ended.
        """
        check_count("maxiter", maxiter)
        check_choice("cov_type", cov_type, (None, "approx", "none"))
        check_estimable(self._record)
        notes: list[str] = []
        panel, free = self._record.panel, self._free()
        with single_threaded():
            if start_params is None:
                starts = self._starts(notes)
            else:
                starts = [self._checked(self.handle_params(start_params))]
            ends = [estimation.climb(self._likelihood, panel, s, free, maxiter) for s in starts]
            best = max(ends, key=lambda end: end.loglike + 1e-3 * end.converged)
            edges = np.array(self.param_names)[estimation.at_boundary(best.params, panel) & free]
            report = FitReport(
                "Max. likelihood", best.converged, best.iterations, edges.tolist(), notes
            )
            return self._fitted(best.params, report, cov_type, disp)

    def clone(self, wide: Any, hydro: Any = None, **options: Any) -> "ClusterLSS":
        """The same model for other values, and for other factors if they are given."""
        hydro = self._arguments["hydro"] if hydro is None else hydro
        return type(self)(**{**self._arguments, "wide": wide, "hydro": hydro, **options})

    def simulate(self, params: Array, nsimulations: int | None = None, **options: Any) -> Any:
        """Simulate at these parameters: see `ClusterResults.simulate`."""
        return self.smooth(params).simulate(nsimulations, **options)

    def impulse_responses(self, *args: Any, **kwargs: Any) -> Any:
        """Not available: a shock's effect on the sites depends on each month's rain."""
        raise NotImplementedError(
            "A shock's effect depends on each month's rain. The calibration factors respond by "
            "powers of the phi params; call calibration_factors() for their path."
        )


def _projection(steps: list[str]) -> str:
    return f"were projected into the parameter space: {'; '.join(steps)}."
