"""`DiscountRegression`: stage 2, the changing effect of predictors on several series."""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    listing,
    unavailable,
    warn,
)
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.base.rng import Seed, generator, streams
from sm_envmodels.base.storage import FORMAT_VERSION, restore_model
from sm_envmodels.base.timeaxis import following
from sm_envmodels.dlm import checks, discounting, reference
from sm_envmodels.dlm.batches import BATCH_CELLS, Batch, Discount, forecast_errors, run_batches
from sm_envmodels.dlm.comparison import DiscountComparison, likelihood_table
from sm_envmodels.dlm.equations import regressors_of, slopes_of, wave_names, waves
from sm_envmodels.dlm.model import DLM
from sm_envmodels.dlm.predictors import (
    aligned,
    check_predictors,
    evenly,
    future_means,
    joined_predictors,
    matching_predictors,
    read_predictors,
)
from sm_envmodels.dlm.priors import prior_name, regression_priors, rough_variances
from sm_envmodels.dlm.record import check_series, check_switches, on_grid, season_length
from sm_envmodels.dlm.stages import RegressionPosterior


def _checked(discount: Any) -> Discount:
    is_pair = isinstance(discount, tuple | list) and len(discount) == 2
    for value in discount if is_pair else [discount]:
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
            raise InputError(
                "discount must lie in (0, 1], or be a pair of such numbers for the intercept and "
                f"the slopes; got {discount!r}."
            )
    return (float(discount[0]), float(discount[1])) if is_pair else float(discount)


class DiscountRegression(DLM):
    r"""A regression whose intercept and slopes drift, with a static season.

    This is stage 2 of Strock et al., their equations (3) and (5):

    .. math::
        y_t = \Theta_t' F_t + v_t, \quad v_t \sim N(0, V); \qquad
        \Theta_t = \Theta_{t-1} + \Omega_t, \quad \Omega_t \sim N(0, W_t \otimes V)

    For the intercept and the slopes :math:`W_t = C_{t-1} (1 - \delta) / \delta`, where
    :math:`C_{t-1} \otimes V` is their filtered covariance. Through a gap W keeps its first value.

    `sample` carries the uncertainty of the predictors. `fit` estimates V by maximum likelihood,
    with the predictors at their mean. A `SpecificationWarning` says when the data need
    ``calibrate`` or ``slope_harmonics``.

    Parameters
    ----------
    endog : DataFrame or Series
        One column for each response, on evenly spaced dates. Cells may be empty.
    predictors : DataFrame, Series or dict
        Draws from `SeasonalPosterior.predictor` (several may be joined by ``pd.concat`` on
        ``axis=1``), or fixed predictors as a Series or named columns. In a dict by name, a Series
        is fixed and a DataFrame has a column for each draw. So has a frame of 20 or more numbered
        columns. They must cover the response's dates.
    discount : float or pair of float
        δ in (0, 1]; 1 gives a static regression. A pair is for the intercept and for the slopes.
    period : float, optional
        The length of the season in steps. By default one year.
    harmonics : int
        The number of static harmonics.
    priors : {"scaled", "paper"} or dict
        ``"scaled"`` priors follow the scale of the data. A dict replaces some of them: ``obs_df``,
        ``obs_scale``, ``initial_mean`` and ``initial_variance``.
    calibrate : bool
        Keep the noise in the predictors' draws from pulling the slopes towards zero. The intervals
        still carry that noise. It has no effect on fixed predictors, or on `fit`.
    slope_harmonics : int
        Give each slope a static season of this many harmonics, beside its drift.
    centre : bool, optional
        Take the level and the season at the predictors' means, not at zero. By default that is so
        for a pair of discounts and for ``slope_harmonics``, whose results would otherwise depend
        on where a predictor's zero lies: for a logged predictor, on its units.

    References
    ----------
    Strock, J., Puggioni, G. and Menden-Deuer, S. Two-stage multivariate dynamic linear models to
    extract environmental and climate signals in coastal ecosystem data.

    Examples
    --------
    >>> import numpy as np
    >>> import sm_envmodels as sme
    >>> logs = np.log(sme.datasets.simulate_estuary(4).samples)
    >>> stage1 = sme.SeasonalDLM(logs["no3"], harmonics=2).sample(100, 50, 1, rng=0)
    >>> model = sme.DiscountRegression(logs["large"], stage1.predictor("no3"), calibrate=True)
    >>> model.sample(100, rng=0).components
    ['level', 'season', 'signal', 'imputed', 'slope.no3']
    """

    _data_names = ("endog", "predictors")

    def __init__(
        self,
        endog: pd.DataFrame | pd.Series,
        predictors: Any,
        discount: Discount = 0.95,
        *,
        period: float | None = None,
        harmonics: int = 1,
        priors: str | dict[str, Any] = "scaled",
        calibrate: bool = False,
        slope_harmonics: int = 0,
        centre: bool | None = None,
    ) -> None:
        notes: list[str] = []
        self.discount, self._predictors = _checked(discount), read_predictors(predictors, notes)
        frame = on_grid(endog, notes)
        check_series(frame, 2)
        frame, self._draws = aligned(frame, self._predictors, notes)
        dynamic = 1 + len(self._draws)
        check_count("harmonics", harmonics, 0)
        check_count("slope_harmonics", slope_harmonics, 0)
        self.period = season_length(frame.index, period, max(harmonics, slope_harmonics), notes)
        self.harmonics, self.slope_harmonics = harmonics, slope_harmonics
        needed = isinstance(self.discount, tuple) or slope_harmonics > 0
        centred = needed if centre is None else centre
        check_switches(calibrate=calibrate, centre=centred)
        self.calibrate = bool(calibrate)
        check_series(frame, dynamic + 2 * harmonics + 2 * slope_harmonics * (dynamic - 1) + 3)
        values, observed = frame.to_numpy(), frame.notna().any(axis=1).to_numpy()
        self._waves = self._waves_at(np.arange(len(frame)))
        self._means = np.column_stack([draws.mean(axis=1) for draws in self._draws])
        named = pd.DataFrame(self._means[observed], columns=list(self._predictors))
        check_predictors(named, self._waves[0][observed])
        self._average = named.mean().to_numpy()
        self._origin = self._average * centred
        self._regressors = regressors = np.nan_to_num(self._rows(self._means, 0))
        noise = rough_variances(values, regressors[:, :, 0], list(frame.columns))[1]
        self._priors = regression_priors(
            priors, values, noise, regressors[:, :, 0], dynamic, 2 * slope_harmonics
        )
        rates = discounting.growth_rates(self.discount, dynamic)
        evolution = discounting.discounted(
            regressors, observed, self._priors.initial_variance, rates
        )[0]
        products, rows = discounting.complete_row_products(
            values, regressors, evolution, self._priors
        )
        size = regressors.shape[1]
        self._evolution = np.zeros((size, size, len(frame) + 1))
        self._evolution[:dynamic, :dynamic] = evolution[..., 0].transpose(1, 2, 0)
        self._arguments = {
            "endog": endog.copy(),
            "predictors": self._predictors,
            "discount": self.discount,
            "period": period,
            "harmonics": harmonics,
            "priors": deepcopy(priors),
            "calibrate": self.calibrate,
            "slope_harmonics": slope_harmonics,
            "centre": centre,
        }
        typical = {"obs": (noise + np.diag(products[0])) / (1 + rows)}
        super().__init__(frame, size * frame.shape[1], typical, notes)
        self["transition"] = np.eye(self.k_states)
        self["design"] = self._design(self._means, 0)
        self._settings = {"period": self.period, "harmonics": int(harmonics)}
        self._settings["discount"] = np.asarray(self.discount).tolist()
        options = {"slope_harmonics": int(slope_harmonics), "calibrate": self.calibrate}
        self._settings |= {k: v for k, v in (options | {"centre": bool(centred)}).items() if v}
        if any(draws.shape[1] > 1 for draws in self._draws):
            note = "The predictors are taken at their mean. sample() carries their uncertainty."
            self._fit_notes = (note,)

    @property
    def state_names(self) -> list[str]:
        slopes = [f"slope.{name}" for name in self._predictors]
        seasonal = [f"{w}.{slope}" for slope in slopes for w in wave_names(self.slope_harmonics)]
        parts = ["level", *slopes, *wave_names(self.harmonics), *seasonal]
        return [f"{part}.{name}" for name in self._series for part in parts]

    def _waves_at(self, steps: Array) -> tuple[Array, Array]:
        """The waves of the response's season, and of the slopes'."""
        season = waves(steps + 1, self.period, self.harmonics)
        return season, waves(steps + 1, self.period, self.slope_harmonics)

    def _rows(self, means: Array, first: int) -> Array:
        """F_t from this step on, as one draw; NaN where a predictor is unknown."""
        season = self._waves_at(first + np.arange(len(means)))
        return regressors_of((means - self._origin)[:, :, None], *season)

    def _design(self, means: Array, first: int) -> Array:
        return np.kron(np.eye(self.k_endog)[:, :, None], self._rows(means, first)[:, :, 0].T)

    def _future(self, params: Array, steps: int, exog: Any) -> dict[str, Array]:
        index, known = following(self._frame.index, steps), self._predictors
        if isinstance(exog, np.ndarray | list | float | int):
            if np.size(exog) != steps * len(known) or np.shape(exog)[1:] not in [(), (len(known),)]:
                raise InputError(f"exog needs {listing(known)} for each of {steps} steps.")
            exog = dict(pd.DataFrame(np.reshape(exog, (steps, -1)), index, list(known)))
        source = known if exog is None else matching_predictors(known, exog)
        means = future_means(source, self._frame.index[-1], index)
        return {"design": self._design(means, self.nobs)}

    def _restore_results(self, state: dict[str, Any]) -> Any:
        """Results of format 1 were fitted with the level at the predictors' zero."""
        if "knows_centre" in state or not self._origin.any():
            return super()._restore_results(state)
        model = restore_model(FORMAT_VERSION, type(self), self._arguments | {"centre": False})
        return model._restore_results(state)

    def _appended(self, endog: Any = None, **drivers: Any) -> dict[str, Any]:
        joined = {name: joined_predictors(self._predictors, new) for name, new in drivers.items()}
        return super()._appended(endog, **joined)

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
        obs_cov = self._covariances(params)["obs"]
        self["obs_cov"] = obs_cov
        self["state_cov"] = np.kron(obs_cov[:, :, None], self._evolution[:, :, 1:])
        spread = np.kron(obs_cov, self._priors.initial_variance + self._evolution[:, :, 0])
        self.ssm.initialize_known(self._priors.initial_mean.T.ravel(), spread)
        return params

    impulse_responses = unavailable("A shock's effect varies with the predictors. Call sample().")

    def _advice(self, params: Array) -> list[str]:
        if self.slope_harmonics or not self.harmonics or self._frame.count().min() < 30:
            return []
        dynamic, centred = 1 + len(self._draws), np.nan_to_num(self._means - self._average)
        products = (centred[:, :, None] * self._waves[0][:, None, :2]).reshape(self.nobs, -1)
        evolution = self._evolution[:dynamic, :dynamic].transpose(2, 0, 1)[..., None]
        system = self._regressors, products, evolution, self._priors.initial_variance
        deviations = self._frame - self._regressors[:, :, 0] @ self._priors.initial_mean
        draws = np.stack([own[:, evenly(own.shape[1], 50)] for own in self._draws], axis=1)
        errors = np.nan_to_num(draws - self._means[:, :, None])
        effects = np.einsum("tkc,tkn->ctn", self._smoothed_slopes(params), errors)
        chances = {
            name: checks.chance_of_products(deviations[name].to_numpy(), own, *system)
            for name, own in zip(self._series, effects, strict=True)
        }
        return checks.seasonal_slopes(chances)

    def _smoothed_slopes(self, params: Array) -> Array:
        """By step, predictor and series, with the predictors at their mean."""
        states = self.smooth(params, return_ssm=True).smoothed_state.T
        by_regressor = states.reshape(self.nobs, self.k_endog, -1).swapaxes(1, 2)
        return slopes_of(by_regressor, len(self._draws), self._waves[1])

    def _shrinkage(self, posterior: RegressionPosterior) -> list[str]:
        if self.calibrate or all(draws.shape[1] == 1 for draws in self._draws):
            return []
        unshrunk = self._smoothed_slopes(self.start_params).mean(axis=0)
        means = posterior._mean_slopes()
        draws = np.column_stack([own.ravel() for own in means.values()])
        return checks.shrunken_slopes(draws, unshrunk.T.ravel(), list(means))

    def _sweeps(self, burn: int) -> tuple[int, list[str]]:
        """The sweeps for each draw, and the notes with a warning if those are too few."""
        check_count("burn", burn, 0)
        self._check_nothing_held()
        self._priors.check_posterior_exists(self._frame.to_numpy())
        needed, notes = discounting.sweeps_needed(self._frame.to_numpy()), [*self._data_notes]
        if needed > burn:
            advice = f"Pass burn={needed:g}" if needed < np.inf else "Model the series separately"
            notes.append(
                f"So many rows are partly missing that {burn} sweeps do not bring V to its "
                f"posterior, and the intervals may be wrong. {advice}."
            )
            warn(notes[-1], ConvergenceWarning)
        return int(min(needed, burn)), notes

    def _batches(
        self, discount: Discount, count: int, sweeps: int, rng: Seed, engine: str = "fast"
    ) -> Iterator[Batch]:
        check_choice("engine", engine, ("fast", "statsmodels"))
        smoother = (reference if engine == "statsmodels" else discounting).draw_states
        means = (self._means - self._origin)[:, :, None] if self.calibrate else None
        shared = means, self._waves, discount, self._priors, sweeps, smoother
        values = self._frame.to_numpy()
        most = int(np.clip(BATCH_CELLS // (values.size * self.k_states), 8, 1000))
        parts = np.array_split(np.arange(count), -(-count // most))
        for part, random in zip(parts, streams(rng, len(parts)), strict=True):
            chosen = [draws[:, evenly(draws.shape[1], count)[part]] for draws in self._draws]
            predictors = np.stack(chosen, axis=1) - self._origin[:, None]
            yield Batch(values, predictors, *shared, random)

    def sample(
        self,
        draws: int = 1000,
        burn: int = 100,
        chains: int = 2,
        *,
        rng: Seed = None,
        n_jobs: int = -1,
        progress: bool | None = None,
        engine: str = "fast",
    ) -> RegressionPosterior:
        """Draw from the posterior, with another draw of the predictors for each.

        Given its predictors each draw is independent of the others, and nothing flows back to
        stage 1. The predictor draws are taken in order, evenly spread over those given.

        Parameters
        ----------
        draws : int
            The draws in each chain.
        burn : int
            The most Gibbs sweeps before each draw. Only partly missing rows call for any, and
            fewer are run when they suffice.
        chains : int
        rng : int, Generator or None
            The same seed gives the same draws, whatever ``n_jobs`` is.
        n_jobs : int
            Processes; -1 uses every core.
        progress : bool, optional
            Show a progress bar. By default, only on a terminal or in a notebook.
        engine : {"fast", "statsmodels"}
            ``"statsmodels"`` draws the coefficients through statsmodels' simulation smoother. It
            is slow, and serves for teaching and as the reference.

        Returns
        -------
        RegressionPosterior
        """
        check_count("draws", draws)
        check_count("chains", chains)
        sweeps, notes = self._sweeps(burn)
        batches = list(self._batches(self.discount, chains * draws, sweeps, rng, engine))
        arrays = run_batches(batches, chains, draws, n_jobs, progress)
        arrays["offsets"] = self._average - self._origin
        settings = self._settings | {
            "priors": prior_name(self._arguments["priors"]),
            "predictors": list(self._predictors),
        }
        posterior = RegressionPosterior(self._frame, arrays, settings, notes)
        advice = self._shrinkage(posterior) + self._advice(self.start_params)
        posterior._notes += self._advised(advice)
        return posterior

    def compare_lags(
        self, lags: int | Iterable[int] = 8, *, predictor: str | None = None
    ) -> pd.DataFrame:
        """The likelihood with the predictors taken so many steps earlier.

        Each lag is fitted to the same rows, with the predictors at their mean.

        Parameters
        ----------
        lags : int or list of int
            The lags to try, or the highest. They add to any lag that the predictors have already.
        predictor : str, optional
            Lag only this predictor. By default all move together.

        Returns
        -------
        DataFrame
            By lag: the maximum ``loglike``, the standard error ``se`` of its distance from the
            best, and ``plausible``, which says that it is within two of those. The best lag is
            ``table["loglike"].idxmax()``.
        """
        check_choice("predictor", predictor, [None, *self._predictors])
        grid = list(lags) if isinstance(lags, Iterable) else [lags]
        for lag in grid:
            check_count("lags", lag, 0)
        grid = sorted(set(grid)) if isinstance(lags, Iterable) else list(range(lags + 1))
        if not grid or 2 * grid[-1] > self.nobs:
            raise InputError(f"lags must lie from 0 to half the record's steps; got {lags!r}.")
        means = pd.DataFrame(self._means, self._frame.index, list(self._predictors))
        moved = [name for name in means if predictor in (None, name)]
        shifted = [means.assign(**means[moved].shift(lag)).iloc[grid[-1] :] for lag in grid]
        known = pd.concat(shifted, axis=1).notna().all(axis=1)
        response = self._frame.iloc[grid[-1] :].where(known, axis=0).loc[known.idxmax() :]
        with single_threaded():
            models = (self.clone(response, dict(x), period=self.period) for x in shifted)
            terms = [model.loglikeobs(model._best(None, 100)[1]) for model in models]
        return likelihood_table(np.array(terms), pd.Index(grid, name="lag"))

    def compare_discounts(
        self,
        discounts: Iterable[Discount] = (0.8, 0.85, 0.9, 0.95, 0.99, 0.999),
        draws: int = 500,
        *,
        burn: int = 100,
        rng: Seed = None,
        n_jobs: int = -1,
        progress: bool | None = None,
    ) -> DiscountComparison:
        """The distribution of the one-step forecast error at each discount: the paper's Table 3.

        Parameters
        ----------
        discounts : list of float, or of pairs
        draws : int
            Every discount gets the same draws of the predictors.
        burn, rng, n_jobs, progress
            As in `sample`.

        Returns
        -------
        DiscountComparison
        """
        check_count("draws", draws)
        grid = [_checked(d) for d in discounts] if isinstance(discounts, Iterable) else []
        if not grid or len(set(grid)) < len(grid):
            raise InputError(f"discounts must list distinct discounts; got {discounts!r}.")
        sweeps, seed = self._sweeps(burn)[0], int(generator(rng).integers(2**63))
        batches: list[Batch] = []
        for value in grid:
            # A pair of discounts has another origin than a single one.
            alike = type(value) is type(self.discount)
            model = self if alike else self.clone(self._frame, discount=value, period=self.period)
            batches += model._batches(value, draws, sweeps, seed)
        errors = parallel_map(
            forecast_errors, batches, n_jobs=n_jobs, progress=progress, description="Discounts"
        )
        columns = pd.Index(grid, name="discount", tupleize_cols=False)
        tables = np.hstack(list(errors)).reshape(2, -1, draws)
        index = pd.RangeIndex(draws, name="draw")
        return DiscountComparison(*(pd.DataFrame(table.T, index, columns) for table in tables))
