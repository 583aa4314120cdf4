"""`SeasonalDLM`: stage 1, the level and the changing season of several series."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import square_root
from sm_envmodels.base.errors import check_choice, check_count
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.dlm import checks, equations, reference
from sm_envmodels.dlm.chains import Job, dispersed_chain, run_chains
from sm_envmodels.dlm.filtering import Blocks, Filter
from sm_envmodels.dlm.model import DLM
from sm_envmodels.dlm.priors import drift_scales, prior_name, rough_variances, seasonal_priors
from sm_envmodels.dlm.record import check_series, check_switches, on_grid, season_length
from sm_envmodels.dlm.stages import SeasonalPosterior


def _root(covariance: Array) -> Array:
    """Taken from the correlations, so that series in small units keep their digits."""
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    root = square_root(covariance / np.outer(scale, scale))
    return np.sqrt(np.diag(covariance))[:, None] * root


class SeasonalDLM(DLM):
    r"""A random-walk level and drifting Fourier harmonics for each of several series.

    This is stage 1 of Strock et al., their equations (2) and (4):

    .. math::
        y_t = F \theta_t + v_t, \quad v_t \sim N(0, V); \qquad
        \theta_t = G \theta_{t-1} + w_t, \quad w_t \sim N(0, W)

    `sample` draws full matrices V and W. `fit` estimates a structured W, in which a series'
    harmonics share one variance, and only like components of different series are correlated. A
    `SpecificationWarning` says when the data need ``slope`` or ``ar``.

    Parameters
    ----------
    endog : DataFrame or Series
        One column for each series, on evenly spaced dates, already on the scale to be modelled
        (usually logs). Cells may be empty, and rows may be left out.
    period : float, optional
        The length of the season in steps, which need not be whole. By default one year.
    harmonics : int
        The number of harmonics; 0 for no season.
    priors : {"scaled", "paper"} or dict
        ``"scaled"`` priors are proper and follow the scale of the data. A dict replaces some of
        them: ``obs_df``, ``obs_scale``, ``state_df``, ``state_scale``, ``initial_mean`` and
        ``initial_variance``. `fit` uses only the last two.
    slope : bool
        Give each level a slope, itself a random walk, so that forecasts continue a trend.
    ar : bool
        Add an AR(1) state to each series, for swings that die away. The level then holds only
        lasting change.

    References
    ----------
    Strock, J., Puggioni, G. and Menden-Deuer, S. Two-stage multivariate dynamic linear models to
    extract environmental and climate signals in coastal ecosystem data.

    Examples
    --------
    >>> import numpy as np
    >>> import sm_envmodels as sme
    >>> logs = np.log(sme.datasets.simulate_estuary(6, fall=2).samples["large"])
    >>> posterior = sme.SeasonalDLM(logs, harmonics=1, ar=True).sample(100, 50, 1, rng=0)
    >>> bool(posterior.compare_periods("2003", "2008").loc["large", "prob_lower"] > 0.9)
    True
    """

    def __init__(
        self,
        endog: pd.DataFrame | pd.Series,
        period: float | None = None,
        harmonics: int = 5,
        *,
        priors: str | dict[str, Any] = "scaled",
        slope: bool = False,
        ar: bool = False,
    ) -> None:
        notes: list[str] = []
        frame = on_grid(endog, notes)
        self.period = season_length(frame.index, period, harmonics, notes)
        self.harmonics = harmonics
        check_switches(slope=slope, ar=ar)
        self.slope, self.ar = bool(slope), bool(ar)
        form = harmonics, self.slope, self.ar
        self._state_parts = parts = equations.state_parts(*form)
        check_series(frame, len(parts) + 3 + self.ar)
        values, steps = frame.to_numpy(), np.arange(len(frame))
        trend = np.vander(steps / len(frame), 1 + self.slope)
        static = np.hstack([trend, equations.waves(steps, self.period, harmonics)])
        about, noise = rough_variances(values, static, list(frame.columns))
        self._priors = seasonal_priors(priors, values, about, noise, parts)
        design, transition = equations.system_matrices(frame.shape[1], self.period, *form)
        initial = self._priors.initial_mean, self._priors.initial_variance
        ar_states = np.flatnonzero(np.tile(parts, frame.shape[1]) == "ar").tolist()
        self._blocks = Blocks(values, design, transition, *initial, ar_states)
        self._arguments = {
            "endog": endog.copy(),
            "period": period,
            "harmonics": harmonics,
            "priors": deepcopy(priors),
            "slope": self.slope,
            "ar": self.ar,
        }
        self._settings = {"period": self.period, "harmonics": int(harmonics)}
        self._settings |= {name: True for name in ("slope", "ar") if name in parts}
        typical = drift_scales(about, len(frame)) | {"level": 0.02 * about, "season": 0.001 * about}
        typical = {part: own for part, own in typical.items() if part in parts}
        super().__init__(frame, len(transition), typical | {"obs": noise}, notes)
        self["design"] = design

    @property
    def state_names(self) -> list[str]:
        return equations.state_names(self._series, self.harmonics, self.slope, self.ar)

    def _patterns(self) -> dict[str, Array]:
        """For each part of W, the matrix that picks out its states within a series."""
        return {p: np.diag(1.0 * (self._state_parts == p)) for p in self._typical if p != "obs"}

    def _obs_and_state_cov(self, params: Array) -> tuple[Array, Array]:
        parts = self._covariances(params)
        state = [np.kron(parts[part], pattern) for part, pattern in self._patterns().items()]
        return parts["obs"], np.sum(state, axis=0)

    def update(
        self,
        params: Array,
        transformed: bool = True,
        includes_fixed: bool = False,
        complex_step: bool = False,
    ) -> Array:
        """Set statsmodels' state-space matrices.

        Parameters
        ----------
        params, transformed, includes_fixed, complex_step
            As in statsmodels' ``MLEModel.update``.

        Returns
        -------
        ndarray
        """
        params = self.handle_params(params, transformed, includes_fixed)
        obs_cov, state_cov = self._obs_and_state_cov(params)
        transition, own = self._blocks.transition.astype(params.dtype), self._blocks.ar_states
        transition[own, own] = params[self._ar]
        self["obs_cov"], self["state_cov"], self["transition"] = obs_cov, state_cov, transition
        # The prior is on the state before the first step, and statsmodels starts at the first.
        spread = transition * self._priors.initial_variance @ transition.T + state_cov
        self.ssm.initialize_known(transition @ self._priors.initial_mean, spread)
        return params

    def _filter(self, params: Array) -> Filter:
        obs_cov, state_cov = self._obs_and_state_cov(params)
        # Without noise, or shocks to an AR state, the state's covariance has no Cholesky factor.
        obs_cov += np.diag(1e-11 * self._typical["obs"])
        own = self._blocks.ar_states
        state_cov[own, own] += 1e-11 * self._typical.get("ar", 0)
        return Filter(self._blocks.at(params[self._ar]), _root(obs_cov), _root(state_cov))

    def _value_and_score(self, params: Array) -> tuple[float, Array]:
        if self._start_was_set:
            return super()._value_and_score(params)
        filtered = self._filter(params)
        in_obs, in_state, in_ar = filtered.gradients()
        in_state = in_state.reshape((self.k_endog, len(self._state_parts)) * 2)
        slopes = [np.einsum("aibj,ij->ab", in_state, own) for own in self._patterns().values()]
        score = []
        for slope, covariance, (variances, _) in zip(
            [*slopes, in_obs], self._covariances(params).values(), self._parts(params), strict=True
        ):
            total = (slope * covariance).sum(axis=1)
            score.append(np.divide(total, variances, np.diag(slope).copy(), where=variances > 0))
            in_pairs = 2 * slope * np.sqrt(np.outer(variances, variances))
            score.append(in_pairs[np.triu_indices(self.k_endog, 1)])
        return filtered.loglike, np.concatenate([*score, in_ar])

    def _starts(self) -> list[Array]:
        """Short-lived swings can go to the level or to the season, and each may be a maximum.

        An AR state takes them from both. Its maxima differ only where it is hardly needed, and
        little, so several series, which are slow to fit, get one start.
        """
        starts, shares = [], [(10, 0.1), (0.1, 5)] if self.harmonics else [(1, 1)]
        for level, season in shares[-1:] if self.ar and self.k_endog > 1 else shares:
            starts.append(self.start_params)
            for (variances, _), part in zip(self._parts(starts[-1]), self._typical, strict=True):
                variances *= {"level": level, "season": season}.get(part, 1)
        return starts

    def _gains_from_lines(self, params: Array) -> dict[str, float]:
        """The level's variance has grown to follow any trend, so smaller ones are tried too."""
        fitted, gains = self._filter(params).loglike, {}
        for column, name in enumerate(self._series):
            shrunk = np.where(np.arange(len(params)) == column, np.c_[[1, 0.3, 0.1, 0.001]], 1)
            lines = [checks.loglike_with_line(self._filter(own), column) for own in shrunk * params]
            gains[name] = max(lines) - fitted
        return gains

    def _advice(self, params: Array) -> list[str]:
        advice = [] if self.slope else checks.steady_trend(self._gains_from_lines(params))
        if advice or self.ar or self._frame.count().min() < len(self._state_parts) + 5:
            return advice
        # A user's priors have no place for the AR state, so both sides take the default ones.
        plain, larger = (self.clone(self._frame, priors="scaled", ar=ar) for ar in (False, True))
        start = pd.Series(larger.start_params, larger.param_names)
        start.update(pd.Series(params, self.param_names) * np.where(self._is_noise, 0.8, 0.1))
        # A few iterations give a lower bound, which is enough.
        gain = larger._search(start.to_numpy(), 12)[0] - plain._filter(params).loglike
        return advice + checks.passing_swings(gain, len(start) - len(params))

    def sample(
        self,
        draws: int = 4000,
        burn: int = 500,
        chains: int = 2,
        *,
        thin: int = 1,
        rng: Seed = None,
        n_jobs: int = -1,
        progress: bool | None = None,
        engine: str = "fast",
    ) -> SeasonalPosterior:
        """Draw from the posterior by Hamiltonian Monte Carlo, starting near `fit`'s estimate.

        Parameters
        ----------
        draws : int
            The draws kept from each chain.
        burn : int
            The iterations before those, which also tune the sampler.
        chains : int
        thin : int
            Iterations for each draw kept. Thinning saves memory.
        rng : int, Generator or None
            The same seed gives the same draws, whatever ``n_jobs`` is.
        n_jobs : int
            Processes for the chains; -1 uses every core.
        progress : bool, optional
            Show a progress bar. By default, only on a terminal or in a notebook.
        engine : {"fast", "statsmodels"}
            ``"statsmodels"`` draws the states through statsmodels' simulation smoother. It is
            slow, and serves for teaching and as the reference.

        Returns
        -------
        SeasonalPosterior
        """
        for name, value in (("draws", draws), ("chains", chains), ("thin", thin)):
            check_count(name, value)
        check_count("burn", burn, 0)
        self._check_nothing_held()
        self._priors.check_posterior_exists(self._blocks.record)
        check_choice("engine", engine, ("fast", "statsmodels"))
        with single_threaded():
            _, params, _ = self._best(None, 100)
            notes = self._data_notes + self._advised(self._advice(params))
            start = *self._obs_and_state_cov(params), params[self._ar], self._priors
            starts = [dispersed_chain(*start, random) for random in streams(rng, chains)]
        smoother = reference.draw_path if engine == "statsmodels" else Filter.draw
        parts = np.tile(self._state_parts, self.k_endog)
        job = Job(self._blocks, parts, self._priors, burn, thin, smoother)
        arrays = run_chains(job, starts, draws, n_jobs, progress)
        settings = self._settings | {
            "priors": prior_name(self._arguments["priors"]),
            "burn": int(burn),
            "thin": int(thin),
        }
        return SeasonalPosterior(self._frame, arrays, settings, notes)
