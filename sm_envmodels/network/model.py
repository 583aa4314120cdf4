"""`ClusterLSS`: the linear state-space model of one cluster of sites."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from sm_envmodels.base import compat
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, counted, listing, unavailable, warn
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.model import EnvModel
from sm_envmodels.base.notices import Notice, with_code
from sm_envmodels.base.parallel import parallel_map
from sm_envmodels.base.parameters import CORRELATION, REAL, VARIANCE, Kind, zeroed
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.base.timeaxis import MONTHS, following, month_names
from sm_envmodels.network import moments, search, system
from sm_envmodels.network.likelihood import CollapsedLikelihood
from sm_envmodels.network.record import KEPT_MEANS, appended, build_record, check_estimable
from sm_envmodels.network.results import ClusterResults
from sm_envmodels.network.system import MEAN, NOISE, SHOCKS, TRANSITION, System, spectral_radius

_PROJECTED = "were projected into the parameter space: "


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
    site_levels : bool
        Give each site a level :math:`a_i` of its own, and measure :math:`h` from the site's usual
        value for the calendar month. ``mu.hydro`` is then the effect of unusual rain. In the
        paper's model it also measures how the sites' means follow their basins' areas.

    Attributes
    ----------
    sites : list of str
        The names of the columns, as text.
    seasonal : Series
        The seasonal term in use, by calendar month.
    levels : Series
        Each site's offset from the cluster. They add up to zero, and are zero in the paper's model.

    Notes
    -----
    The states, or calibration factors, are ``hydro`` and ``seasonal``. ``phi.A.B`` is the effect
    of last month's B on A. ``sigma2.hydro``, ``sigma2.seasonal`` and ``rho.hydro.seasonal``
    describe :math:`\epsilon`, and ``sigma2.obs.SITE`` is the variance of :math:`e`.

    References
    ----------
    Gonçalves, A. M. and Costa, M. (2013). Predicting seasonal and hydro-meteorological impact in
    environmental variables modelling via Kalman filtering.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> basin = sme.datasets.simulate_basin(10)
    >>> wide = basin.wide[["mill", "town", "mouth"]]
    >>> results = sme.ClusterLSS(wide, basin.hydro, site_levels=True).fit()
    >>> print(round(results.params["mu.hydro"], 1))
    0.4
    """

    _results_class, _data_names, _grid = ClusterResults, ("wide", "hydro"), MONTHS

    def __init__(
        self,
        wide: pd.DataFrame | pd.Series,
        hydro: pd.DataFrame | pd.Series,
        *,
        seasonal: Any = None,
        site_levels: Any = False,
    ) -> None:
        self._record = record = build_record(wide, hydro, seasonal, site_levels)
        self.sites, self.seasonal = list(record.wide.columns), record.seasonal.copy()
        self._arguments = {
            "wide": record.wide,
            "hydro": record.hydro,
            "seasonal": None if seasonal is None else record.seasonal.tolist(),
            "site_levels": site_levels,
        }
        self.site_levels = isinstance(site_levels, pd.DataFrame) or bool(site_levels)
        self.levels = pd.Series(record.levels, self.sites, name="level", copy=True)
        endog = record.wide.where(record.panel.seen).asfreq("MS")
        super().__init__(endog, k_states=2, k_posdef=2, tolerance=0)
        self["design"] = np.nan_to_num(record.panel.design).transpose(1, 2, 0)
        self["selection"], self["obs_intercept"] = np.eye(2), record.levels.copy()

    @cached_property
    def _likelihood(self) -> CollapsedLikelihood:
        return CollapsedLikelihood(self._record.panel)

    @cached_property
    def param_names(self) -> list[str]:
        return system.param_names(self.sites)

    @property
    def state_names(self) -> list[str]:
        return list(system.STATES)

    @property
    def _kinds(self) -> list[Kind]:
        return [*[REAL] * 6, VARIANCE, VARIANCE, CORRELATION, *[VARIANCE] * len(self.sites)]

    @cached_property
    def _moments(self) -> tuple[System, list[str]]:
        check_estimable(self._record)
        pairs = moments.choose_pairs(self._record.panel)
        return moments.estimate(
            self._record.panel, pairs, moments.default_lags(self.nobs, pairs), 1
        )

    @property
    def start_params(self) -> Array:
        """The moment estimates, projected into the parameter space."""
        return self._moments[0].params()

    @property
    def _least_noise(self) -> float:
        """The likelihood divides by the noise variances, so a search keeps them above this."""
        return 1e-6 * self._record.panel.spread

    @property
    def _own_means(self) -> bool:
        """Whether the seasonal term was estimated, from this record or an earlier one."""
        return self._arguments["seasonal"] is None or bool(
            with_code(self._record.notes, KEPT_MEANS.code)
        )

    def transform_params(self, unconstrained: Array) -> Array:
        return search.constrain(np.asarray(unconstrained), self._least_noise)

    def untransform_params(self, constrained: Array) -> Array:
        return search.unconstrain(np.asarray(constrained), self._least_noise)

    def _checked(self, params: Array) -> Array:
        if not super()._checked(params)[NOISE].real.all():
            raise InputError("Each sigma2.obs must be above zero.")
        if spectral_radius(params[TRANSITION].real.reshape(2, 2)) >= 1:
            raise InputError(
                "The phi parameters are not stationary: an eigenvalue has modulus 1 or more."
            )
        return params

    def _room(self, params: Array) -> Array:
        room, parts = super()._room(params), System.from_params(params)
        room[MEAN] = search.typical_sizes(self._record.panel)[MEAN]
        deviations = np.sqrt(parts.state_cov.diagonal().clip(1e-12 * room[MEAN] ** 2))
        slack = 1 - spectral_radius(parts.transition)
        room[TRANSITION] = slack * np.outer(deviations, 1 / deviations).ravel()
        return room

    def update(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Array:
        """Set statsmodels' state-space matrices to equations (3) and (4)."""
        params = self._checked(self.handle_params(params, transformed, includes_fixed))
        parts = System.from_params(params)
        self["transition"], self["state_cov"] = parts.transition, parts.shock_cov
        self["state_intercept"] = parts.mean - parts.transition @ parts.mean
        self["obs_cov"] = np.diag(parts.noise)
        # statsmodels' own stationary start goes wrong when the two factors differ much in scale.
        self.ssm.initialize_known(parts.mean, parts.state_cov)
        return params

    def _future(self, params: Array, steps: int, exog: Any) -> dict[str, Array]:
        index = following(self._labels, steps)
        design, doubt = self._record.design_at(index, exog)
        if len(unknown := index[np.isfinite(doubt).any(axis=1)]):
            warn(
                f"The hydro factor is unknown in {counted(len(unknown), 'month')} "
                f"({month_names(unknown)}): the forecast uses the calendar month's mean, and "
                "allows for its variance. Pass hydro= to give it."
            )
        return {"design": design.transpose(1, 2, 0)}

    def _loglike(self, params: Array) -> float:
        return self._likelihood.loglike(System.from_params(params))

    def _value_and_score(self, params: Array) -> tuple[float, Array]:
        return self._likelihood.with_score(self._checked(params))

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
            The lags in equation (9), for Φ. The default is the paper's rule, or 8 where
            no two sites make a regular pair.
        shock_lags : int
            The lags in equation (13), for the shock covariance.
        bootstrap : int
            The number of block-bootstrap samples for standard errors. With 0 there are none.
        rng : int, Generator or None
        n_jobs : int
            Processes for the bootstrap. The result does not depend on it.

        Returns
        -------
        ClusterResults
        """
        if self._held():
            raise NotImplementedError("The moment estimators cannot hold parameters. Call fit().")
        check_estimable(self._record)
        notes: list[str] = []
        panel = self._record.panel
        chosen = moments.regular_pairs(panel, self.sites, pairs, notes)
        lags = moments.default_lags(self.nobs, chosen) if lags is None else lags
        for name, value in (("lags", lags), ("shock_lags", shock_lags)):
            check_count(name, value)
            if value > self.nobs - 2:
                raise InputError(f"{name} can be at most {self.nobs - 2} for this record.")
        if bootstrap != 0:
            check_count("bootstrap", bootstrap, 20)
        found, projected = moments.estimate(panel, chosen, lags, shock_lags)
        if projected:
            notes.append(f"The moment estimates {_PROJECTED}{'; '.join(projected)}. Prefer fit().")
        if notes:
            warn(" ".join(notes), EstimationWarning)
        named = listing((f"{self.sites[a]} and {self.sites[b]}" for a, b in chosen), 20)
        notes.append(f"Phi uses {lags} lags." + (f" The pairs are {named}." if chosen else ""))
        if lags > 10:
            notes.append("So many lags bias Phi towards zero, which standard errors do not show.")
        results = self._fitted(found.params(), FitReport("Moments", notes=notes), "none")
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
        compat.unwrapped(results).cov_type = "bootstrap"
        results._keep_covariance(np.cov(draws, rowvar=False))
        return results

    def _starts(self) -> list[Array]:
        """The moment estimates and plain guesses, where they exist with the parameters held."""
        starts, persistences = [self.start_params], [0.3, 0.9] + [0.0] * bool(self._held())
        starts += [search.plain_start(self._record.panel, ar) for ar in persistences]
        starts = [self.handle_params(start) for start in starts]
        stationary = [s for s in starts if spectral_radius(s[TRANSITION].reshape(2, 2)) < 1]
        return [self._checked(start) for start in stationary or starts]

    def _estimate(self, start: Array | None, maxiter: int) -> tuple[Array, FitReport]:
        check_estimable(self._record)
        starts, notes = self._starts() if start is None else [start], []
        if start is None and (projected := "; ".join(self._moments[1])):
            notes.append(f"The moment estimates, one start of the search, {_PROJECTED}{projected}.")
        first = search.best_maximum(self, starts, maxiter)
        best = search.higher_peak(self, first, maxiter) if start is None else first
        if best is not first:
            other = listing(f"{value:.2f}" for value in first.point[TRANSITION])
            text = (
                f"The likelihood has another peak, {best.value - first.value:.2g} lower, with phi "
                f"at {other}. Read phi and the shocks by their intervals, not their estimates."
            )
            notes.append(Notice(text, search.SEVERAL_PEAKS))
        params, edges = self._settled(best.point)
        return params, FitReport("Max. likelihood", best.converged, best.iterations, edges, notes)

    def _settled(self, params: Array) -> tuple[Array, list[str]]:
        """A noise variance is on the edge at its floor, and Φ at a unit root or with no shocks."""
        params, edges = super()._settled(params)
        least, flags = np.zeros(len(params)), np.isin(self.param_names, edges)
        least[NOISE], sites = self._least_noise, np.arange(len(params))[NOISE]
        trial = zeroed(lambda p: self._loglike(np.where(p == 0, least, p)), params, sites)
        flags[NOISE] = trial[NOISE] == 0
        radius = spectral_radius(params[TRANSITION].reshape(2, 2))
        flags[TRANSITION] = radius > search.EDGE or not params[SHOCKS].any()
        return params, np.array(self.param_names)[flags & self._free()].tolist()

    def _fitted(self, *args: Any, **kwargs: Any) -> Any:
        results = super()._fitted(*args, **kwargs)
        for advice in results._advice:
            warn(advice, SpecificationWarning)
        return results

    def _appended(self, **new: Any) -> dict[str, Any]:
        return appended(self._record, **new)

    def _successor(self, data: dict[str, Any], refit: bool) -> "ClusterLSS":
        """Estimated monthly means and levels are kept, or made again, with the parameters."""
        model = self.clone(
            **data,
            seasonal=None if refit and self._own_means else self._record.seasonal,
            site_levels=self.site_levels and (bool(refit) or self._record.centres),
        )
        if self._own_means and not refit:
            model._record.notes.append(KEPT_MEANS)
            model._record.wide.attrs["notes"].append(KEPT_MEANS)
        if set(model.sites) != set(self.sites):
            raise InputError(f"The data must have the model's sites: {listing(self.sites)}.")
        return model

    impulse_responses = unavailable(
        "A shock's effect depends on each month's rain. The calibration factors respond by "
        "powers of the phi params; call calibration_factors() for their path."
    )
