"""`ClusterResults`: calibration factors, accuracy and checks of a fitted `ClusterLSS`."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.stattools import levinson_durbin

from sm_envmodels.base import compat
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.diagnostics import autocorrelation
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    unavailable,
)
from sm_envmodels.base.fitting import FitReport
from sm_envmodels.base.notices import with_code
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.prediction import Prediction
from sm_envmodels.base.results import EnvResults
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.base.timeaxis import days_of, following
from sm_envmodels.network import change, plots, search
from sm_envmodels.network.levels import levels_pvalue
from sm_envmodels.network.posterior import sample_systems
from sm_envmodels.network.record import MIN_MONTHS
from sm_envmodels.network.system import DYNAMICS, MEAN, NOISE, STATES, System, spectral_radius

CAVEAT = (
    "Forecast intervals take the parameters and the seasonal term as known, so they run a little "
    "narrow."
)
#: The sites are said to have levels of their own below this p-value.
_SURELY = 1e-4


def _partial_autocorrelation(correlations: Array) -> Array:
    """NaN from the first lag at which gaps leave no valid autocorrelation function."""
    with np.errstate(all="ignore"):
        partial = levinson_durbin(np.r_[1, correlations], len(correlations), isacov=True)[2][1:]
    return np.where(np.logical_and.accumulate(np.abs(partial) <= 1), partial, np.nan)


def accuracy_table(accuracy: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """`ClusterResults.accuracy` with a title and short headings, for a summary."""
    title = "Accuracy of one-step and filtered predictions, and of ordinary regression"
    headings = [f"{a} {b}" for a in ("R2", "RMSE") for b in ("step", "filt.", "regr.")]
    return {title: accuracy.set_axis(headings, axis=1)}


class ClusterResults(EnvResults):
    """A fitted `ClusterLSS`."""

    df_model: int
    _hessian_step = 1e-5
    plot_predictions = plots.plot_predictions
    plot_factors = plots.plot_factors
    plot_correlations = plots.plot_correlations
    get_smoothed_decomposition = unavailable(
        "Call calibration_factors(information_set='smoothed')."
    )

    def __init__(self, model: Any, params: Array, results: Any, **options: Any) -> None:
        super().__init__(model, params, results, **options)
        self._record, self._system = model._record, System.from_params(params)
        self._draws: dict[int, list[System]] = {}
        levels = model.site_levels * (len(model.sites) - 1)
        self.df_model += levels
        self.df_resid -= levels
        # statsmodels' filter fails silently on extreme scales, where the collapsed one does not.
        if not np.isclose(results.llf, model._likelihood.loglike(self._system), 1e-6, 1e-3):
            raise InputError(
                "The values are too large or too small for the filter to stay accurate. Change "
                "their unit so that they are nearer to 1."
            )

    def _states_given(self, information_set: str) -> tuple[Array, Array]:
        """The calibration factors' means and variances, by month."""
        check_choice("information_set", information_set, ("predicted", "filtered", "smoothed"))
        mean, cov = (getattr(self, f"{information_set}_state{end}") for end in ("", "_cov"))
        if mean is None:
            raise InputError("These results hold no smoothed states. Call smooth() or fit().")
        return mean.T[: self.nobs], np.diagonal(cov)[: self.nobs]

    def _prediction_from(self, raw: Any, labels: pd.Index, exog: Any, **options: Any) -> Any:
        """NaN in months of the record without a factor; after it, with that factor's variance."""
        plain = super()._prediction_from(raw, labels, exog, **options)
        blank = 0 * self._record.hydro.reindex(labels).to_numpy()
        doubt = np.zeros_like(blank)
        if (steps := raw.end - self.nobs) > 0:
            ahead = min(steps, len(labels))
            variance = self._record.design_at(following(self.model._labels, steps), exog)[1]
            square = raw.predicted_state[0] ** 2 + raw.predicted_state_cov[0, 0]
            blank[-ahead:] = 0
            doubt[-ahead:] = np.nan_to_num(variance[-ahead:]) * square[-ahead:, None]
        return Prediction(plain._mean + blank, plain._variance + blank + doubt)

    def _simulated(self, steps: range, count: int, exog: Any, rng: np.random.Generator) -> Array:
        """Unknown factors are drawn, for all sites together, from their calendar month's spread."""
        design, doubt = self._record.design_at(self._labels_of(steps[0], steps[-1]), exog)
        design, normal = (
            design[..., None].repeat(count, 3),
            rng.standard_normal((len(steps), 1, count)),
        )
        design[:, :, 0] += np.sqrt(np.nan_to_num(doubt))[..., None] * normal
        values = self._system.simulate(design, count, rng, self._first_state(steps[0]))
        return values + self._record.levels[:, None]

    def _fitted(self, information_set: str) -> Array:
        states = self._states_given(information_set)[0]
        return (self._record.panel.design @ states[..., None])[..., 0] + self._record.levels

    @cached_property
    def fittedvalues(self) -> Array:
        """The one-step predictions; NaN in months without a hydro factor."""
        fitted = self._fitted("predicted")
        return fitted[:, 0] if fitted.shape[1] == 1 else fitted

    @cached_property
    def _broad_peak(self) -> "ClusterResults | None":
        """The results at the peak of the plain starts, if the fit found a higher one.

        A peak that those starts miss is narrow. It holds little of the posterior, a chain that
        starts there is slow to leave, and its curvature understates the doubt.
        """
        model = self.model
        if with_code(self.fit_report.notes, search.SEVERAL_PEAKS):
            with suppress(InputError), single_threaded():
                params, edges = model._settled(
                    search.best_maximum(model, model._starts(), 500).point
                )
                results = model._results_at(params, FitReport("Max. likelihood", at_boundary=edges))
                model.update(self.params)
                return compat.unwrapped(results)
        return None

    def _plausible_systems(self, rng: Seed) -> list[System]:
        """Draws of the parameters, kept for a whole-number seed. Empty if they count as known."""
        panel = self._record.panel
        given = self.fit_report.method == FitReport().method or self.fixed_params
        if given or panel.months < MIN_MONTHS:
            return []
        if self._broad_peak is not None:
            return self._broad_peak._plausible_systems(rng)
        if isinstance(rng, int) and rng in self._draws:
            return self._draws[rng]
        everything = np.ones(len(self.params), bool)
        with single_threaded():
            mode = search.local_maximum(self.model, self.params, everything, 200).point
            draws = sample_systems(panel, System.from_params(mode), generator(rng))
        if isinstance(rng, int):
            self._draws[rng] = draws
        return draws

    def calibration_factors(
        self,
        alpha: float = 0.05,
        *,
        information_set: str = "filtered",
        parameter_uncertainty: bool = True,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """The two coefficients by month, with bands.

        Compare the ``seasonal`` factor with ``mu.seasonal``, not with 1: the monthly means
        include the usual effect of rain.

        Parameters
        ----------
        alpha : float
        information_set : {"filtered", "smoothed", "predicted"}
            Use the values up to the month (equation 6), all, or those up to the month before.
        parameter_uncertainty : bool
            Widen the bands for the error in the parameters, by sampling them given the record.
            Without it they are the filter's own, which are often much too narrow. Parameters
            count as known after ``smooth``, where any are fixed, and with under 24 months.
        rng : int, Generator or None
            For that sampling. The factors themselves do not depend on it.

        Returns
        -------
        DataFrame
            ``hydro`` and ``seasonal``, each followed by its ``_se``, ``_lower`` and ``_upper``.
        """
        check_fraction("alpha", alpha)
        mean, variance = self._states_given(information_set)
        systems = self._plausible_systems(rng)[::4] if parameter_uncertainty else []
        paths = [self.model._likelihood.states(system, information_set) for system in systems]
        if paths:
            variance = np.mean([own + (path - mean) ** 2 for path, own in paths], axis=0)
        columns: dict[str, Array] = {}
        for position, state in enumerate(STATES):
            value, error = mean[:, position], np.sqrt(variance[:, position].clip(0))
            reach = stats.norm.isf(alpha / 2) * error
            parts = {"": value, "_se": error, "_lower": value - reach, "_upper": value + reach}
            columns |= {state + ending: part for ending, part in parts.items()}
        return pd.DataFrame(columns, self.model._labels)

    def _regression(self) -> Array:
        return self._record.panel.design @ self._record.panel.coefficients + self._record.levels

    def accuracy(self) -> pd.DataFrame:
        """R² and RMSE by site (the paper's Table 6), beside those of ordinary regression.

        R² is the squared correlation of values and predictions. The regression has the same two
        covariates, with constant coefficients for the cluster. A filtered prediction has seen
        the value that it predicts, so only the one-step columns measure forecasting.

        Returns
        -------
        DataFrame
            ``r2_`` and ``rmse_`` for each of ``one_step``, ``filtered`` and ``regression``.
        """
        observed = pd.DataFrame(self.model.endog, columns=pd.Index(self.model.sites, name="site"))
        predictions = {
            "one_step": self._fitted("predicted"),
            "filtered": self._fitted("filtered"),
            "regression": self._regression(),
        }
        r2, rmse, actual = {}, {}, observed - observed.mean()
        for name, values in predictions.items():
            predicted = 0 * observed + values
            centred = predicted - predicted.mean()
            r2[f"r2_{name}"] = (
                (actual * centred).sum() ** 2 / (actual**2).sum() / (centred**2).sum()
            )
            rmse[f"rmse_{name}"] = ((observed - predicted) ** 2).mean() ** 0.5
        return pd.DataFrame(r2 | rmse)

    def residual_correlations(self, lags: int = 24, *, regression: bool = False) -> pd.DataFrame:
        """The autocorrelations (ACF) and partial ones (PACF) of the standardized one-step errors.

        Parameters
        ----------
        lags : int
            The greatest lag, in months.
        regression : bool
            Use the residuals of ordinary regression.

        Returns
        -------
        DataFrame
            ``acf``, ``pacf`` and the number of observed ``pairs``, by site and lag.
        """
        check_count("lags", lags)
        if lags >= self.nobs:
            raise InputError(f"lags must be below the number of months, {self.nobs}.")
        residuals = self.standardized_residuals.to_numpy()
        if regression:
            residuals = self.model.endog - self._regression()
        tables = {}
        for site, series in zip(self.model.sites, residuals.T, strict=True):
            acf, pairs = autocorrelation(series, lags)
            columns = {"acf": acf, "pacf": _partial_autocorrelation(acf), "pairs": pairs}
            tables[site] = pd.DataFrame(columns, range(1, lags + 1))
        return pd.concat(tables, names=["site", "lag"])

    def detect_change(
        self,
        alpha: float = 0.05,
        *,
        start: Any = None,
        min_months: int = 6,
        draws: int = 999,
        rng: Seed = 0,
    ) -> change.Change:
        """Test for one lasting step in the seasonal calibration factor, and date it.

        Parameters
        ----------
        alpha : float
            The chance of a false alarm in this one call. Calling every month adds up the chances.
        start : date, optional
            The earliest month in which the step may fall, such as the first one appended.
        min_months : int
            The least number of months with values before the step, and from it on.
        draws : int
            Records simulated from the fitted model, for the p-value.
        rng : int, Generator or None

        Returns
        -------
        Change
            With ``flagged``, ``date``, ``size``, ``se``, ``statistic``, ``threshold``, ``pvalue``
            and ``profile``.
        """
        check_fraction("alpha", alpha)
        check_count("min_months", min_months)
        check_count("draws", draws, int(np.ceil(1 / alpha)))
        with single_threaded():
            return change.detect(
                self._record.panel,
                self._system,
                self.model._labels,
                start=None if start is None else days_of(start, "start")[0].replace(day=1),
                min_months=min_months,
                alpha=alpha,
                draws=draws,
                stream=generator(rng),
            )

    # Inference and summary

    def conf_int(self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald") -> Array:
        """Intervals for the parameters, which stay inside their ranges.

        Records of ordinary length settle Φ and the shocks too poorly for either method to cover
        as it should. So their intervals are widened to hold the central part of their posterior.

        Parameters
        ----------
        alpha : float
            Each interval holds its parameter with probability 1 - alpha.
        cols : list of str or int, optional
            Only these parameters, by name or position.
        method : {"wald", "profile"}
            Start from the standard errors, or from the profile likelihood, which is slower.

        Returns
        -------
        DataFrame
            Lower bounds in column 0 and upper in column 1.
        """
        bounds, chosen = super().conf_int(alpha, cols, method=method), self._positions(cols)
        loose = np.isin(chosen, DYNAMICS)
        if loose.any() and self._widens:
            draws = [system.params() for system in self._plausible_systems(0)]
            ends = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
            every = np.column_stack([bounds, ends.T[chosen], self.params[chosen]])
            if self._broad_peak is not None:
                every = np.column_stack([every, self._broad_peak.conf_int(alpha)[chosen]])
            every = every[loose]
            bounds[loose] = np.column_stack([np.nanmin(every, 1), np.nanmax(every, 1)])
        return bounds

    @property
    def _stretch(self) -> Array:
        """The factor on each standard error for degrees of freedom, as n / (n - k) in regression.

        With site levels μ rests on the months alone, and the monthly means and the factors'
        parameters use some of those up. The paper's model is left as it is.
        """
        months, stretch = max(self._record.panel.months, MIN_MONTHS), np.ones(len(self.params))
        if self.model.site_levels:
            stretch[MEAN] = np.sqrt(months / (months - NOISE.start - 12 * self.model._own_means))
        return stretch

    def _hessian(self, free: Array) -> Array:
        return super()._hessian(free) / np.outer(self._stretch[free], self._stretch[free])

    def _profile_reach(self, alpha: float) -> Array:
        return super()._profile_reach(alpha) * self._stretch

    @property
    def _widens(self) -> bool:
        return self.cov_type == "approx" and bool(self._plausible_systems(0))

    @cached_property
    def _advice(self) -> list[str]:
        """The option that these data need, if they need one."""
        panel, system = self._record.panel, self._system
        if (
            self.model.site_levels
            or panel.months < MIN_MONTHS
            or not (panel.sizes * panel.spread).all()
        ):
            return []
        if self.fit_report.method != "Max. likelihood" or self.fixed_params:
            # Such parameters may be far from these data's, so the test takes a generous noise.
            system = System.from_params(search.plain_start(panel, 0.5))
            system = replace(system, noise=2 * system.noise)
        if levels_pvalue(panel, system, self.model._labels.month.to_numpy()) > _SURELY:
            return []
        return [
            "The sites have levels of their own, which this model lacks. So mu.hydro may measure "
            "differences between sites, through their basins' areas, and not the effect of rain. "
            "Pass site_levels=True."
        ]

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {
            "Sites": len(self.model.sites),
            "Largest root of Phi": float(spectral_radius(self._system.transition)),
            "One-step RMSE": self.mse**0.5,
            "Regression RMSE": self._record.panel.spread**0.5,
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables = super()._tables(alpha)
        if self.model.site_levels:
            tables["Site levels"] = self.model.levels.to_frame("offset from the cluster")
        return tables | accuracy_table(self.accuracy())

    def _key(self) -> list[str]:
        widened = (
            "The intervals for phi and the shocks are widened to hold their posterior's. Their "
            "standard errors alone run small."
        )
        return [widened] * self._widens + [CAVEAT]

    def _notes(self) -> list[str]:
        notes = [*self._advice, *super()._notes(), *self._record.notes]
        if self.fixed_params:
            notes.append(
                "With fixed parameters, the factors' bands take all parameters as known, and the "
                "intervals for phi run narrow."
            )
        if spectral_radius(self._system.transition) > 0.8:
            notes.append(
                "The factors drift slowly, so their means are less sure than the intervals for mu "
                "say. Call conf_int(method='profile')."
            )
        if self.mse > self._record.panel.spread:
            notes.append("The one-step predictions are no better than ordinary regression's fit.")
        return notes
