"""`MixedResults`: a fitted `RecursiveMixedModel`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base import compat, timeaxis
from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    check_fraction,
    listing,
    unavailable,
)
from sm_envmodels.base.notices import with_code
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.prediction import Prediction
from sm_envmodels.base.results import EnvResults, EnvResultsWrapper
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.mixed import checks, jackknife, plots, prediction, search, tables
from sm_envmodels.mixed.conditional import Conditional
from sm_envmodels.mixed.correlations import space_time_correlations
from sm_envmodels.mixed.influence import Influence
from sm_envmodels.mixed.panel import Rows
from sm_envmodels.mixed.record import Record
from sm_envmodels.mixed.validation import Validation, held_out_record


class MixedResults(EnvResults):
    """A fitted `RecursiveMixedModel`.

    Values for single rows are indexed by time, site and layer, in the order of the data, and are
    on the scale of the formula's response. The residual tests and ``plot_diagnostics`` look at the
    one-step errors of each layer's mean.

    Attributes
    ----------
    em_trace : DataFrame or None
        After ``fit_em``, the log-likelihood by iteration, with a column for each start.
    """

    _cov_types = ("approx", "jackknife", "none")

    def __init__(self, model: Any, params: Array, results: Any, **options: Any) -> None:
        super().__init__(model, params, results, **options)
        self._record: Record = model._record
        self._coefficients, self._theta = model._parameters.split(params)
        self.em_trace: pd.DataFrame | None = None
        self._earlier_covariance: pd.DataFrame | None = None
        self.nobs_effective = len(self._record.rows)
        self.df_resid = self.nobs_effective - self.df_model
        layers = zip(self._record.members, self._record.by_layer(self._free), strict=True)
        self._unbiasing = [len(own) / max(len(own) - int(free.sum()), 1) for own, free in layers]
        self._use_t_with(
            jackknife.degrees_of_freedom(self._record) if self.cov_type == "jackknife" else None
        )

    def _use_t_with(self, degrees: int | None) -> None:
        self._degrees = degrees
        self.use_t, self.df_resid_inference = degrees is not None, degrees or self.df_resid

    def _stored_state(self) -> dict[str, Any]:
        own = {"em_trace": self.em_trace, "earlier_covariance": self._earlier_covariance}
        return (
            super()._stored_state() | own | {"degrees": self._degrees, "unbiasing": self._unbiasing}
        )

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.em_trace, self._earlier_covariance = state["em_trace"], state["earlier_covariance"]
        self._use_t_with(state.get("degrees"))
        self._unbiasing = state.get("unbiasing", self._unbiasing)

    @cached_property
    def _state(self) -> Conditional:
        return self.model._conditional(self.params)

    @cached_property
    def _completed(self) -> tuple[Conditional, Any]:
        """What the checks of residuals look at: a record without non-detects, and its filter."""
        state = self._state.completed()
        if state is self._state:
            return state, self.filter_results
        self.model._represent(state)
        filtered = self.model.ssm.filter()
        self.model._represent(self._state)
        return state, filtered

    @cached_property
    def llf_obs(self) -> Array:
        """Each time step's part of `llf`."""
        return self.filter_results.llf_obs + self._state.layer_means[2]

    @cached_property
    def llf(self) -> float:
        """The log-likelihood of all rows."""
        return float(self.filter_results.llf + self._state.layer_means[2].sum())

    # Rows

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """Each row's prediction from the earlier steps and the response above it."""
        return self.get_prediction().predicted_mean

    @cached_property
    def resid(self) -> pd.Series:
        """Each row's response less its fitted value. A non-detect counts as its expected value."""
        return self._record.rows.response + self._state.excess[0] - self.fittedvalues

    @cached_property
    def standardized_residuals(self) -> pd.DataFrame:
        """The one-step errors of each layer's mean, over their standard deviations."""
        filtered = self._completed[1]
        deviation = (
            np.where(self._record.counts > 0, np.diagonal(filtered.forecasts_error_cov), np.nan)
            ** 0.5
        )
        return pd.DataFrame(
            filtered.forecasts_error.T / deviation, self._record.index, self._series_names
        )

    def _table(self, data: Any) -> pd.DataFrame:
        return self._record.layout.read(data)

    def _predicted(
        self, rows: Rows, upper: Array, signal_only: bool, effects: prediction.Effects | None = None
    ) -> pd.DataFrame:
        """Means and variances. By default they use all rows, with the coefficients' error."""
        state, covariance = self._state, np.zeros(0)
        if effects is None:
            effects, covariance = prediction.smoothed_effects(state), self._coefficient_covariance
        mean, variance = prediction.predict(state, effects, rows, upper, covariance)
        variance -= state.noise[rows.layer] * signal_only
        return pd.DataFrame({"mean": mean, "variance": variance}, self._record.layout.labels(rows))

    def _prediction(self, moments: pd.DataFrame) -> Prediction:
        name = self._record.layout.formula.response_name
        return Prediction(*(column.to_frame(name) for _, column in moments.items()))

    def _coming(self, last: int | None, exog: Any) -> tuple[Rows, Array]:
        """The rows after the record, up to this position, and the responses above them."""
        steps = None if last is None else last + 1 - self.nobs
        table = prediction.coming_rows(
            self._record, steps, None if exog is None else self._table(exog)
        )
        return prediction.predictable(self._state, table)

    def _effects(self, information_set: str, last: int | None) -> prediction.Effects:
        check_choice("information_set", information_set, ("predicted", "filtered", "smoothed"))
        moments = [getattr(self, f"{information_set}_state{end}") for end in ("", "_cov")]
        if moments[0] is None:
            raise InputError("These results hold no smoothed states. Call smooth() or fit().")
        stop = None if last is None else last + 1
        return prediction.filtered_effects(*(part[..., :stop] for part in moments))

    def get_prediction(  # type: ignore[override]
        self,
        start: Any = None,
        end: Any = None,
        dynamic: Any = False,
        information_set: str = "predicted",
        signal_only: bool = False,
        *,
        exog: Any = None,
        **named: Any,
    ) -> Prediction:
        """Predictions by time, site and layer, on the scale of the formula's response.

        A row of the record is predicted from the earlier steps and the response above it, taking
        the parameters as known. Later rows are predicted as by `get_forecast`.

        Parameters
        ----------
        start, end : int or date, optional
            The first and last step, by position or date. By default, the record.
        dynamic : bool, int or date
            Use no response from this step on: from ``start`` if true, or so many steps after it.
        information_set : {"predicted", "filtered", "smoothed"}
            Take the random effects from the steps before each row's, up to it, or from all.
        signal_only : bool
            Leave a row's own noise out of its variance.
        exog : DataFrame, optional
            The rows after the record, if ``end`` lies there. Without ``start`` and ``end``, any
            rows to predict from the whole record, which may fill its gaps. A frame given first is
            taken as ``exog``.

        Returns
        -------
        Prediction
            With ``predicted_mean``, ``se_mean``, ``conf_int()`` and ``summary_frame()``.
        """
        if named:
            raise TypeError(f"Unexpected argument {listing(named)}.")
        if isinstance(start, pd.DataFrame) and exog is None:
            start, exog = None, start
        record, state = self._record, self._state
        first, last = timeaxis.span(record.index, start, end, record.layout.grid)
        if dynamic is None or isinstance(dynamic, bool | np.bool_):
            cut = first if dynamic else None
        else:
            ahead = first if isinstance(dynamic, int | np.integer) else 0
            cut = timeaxis.position(record.index, dynamic, "dynamic", record.layout.grid) + ahead
        if cut is not None and (cut < first or information_set != "predicted"):
            raise InputError("dynamic needs information_set='predicted', and a step from start on.")
        effects = self._effects(information_set, cut)
        if exog is not None and last < self.nobs:
            if start is not None or end is not None or cut is not None:
                raise InputError(
                    "The rows of exog say which times to predict: omit start, end and dynamic."
                )
            given = prediction.predictable(state, self._table(exog))
            return self._prediction(self._predicted(*given, signal_only))
        sources: list[Any] = [(record.rows, prediction.recorded_above(state, record.rows), effects)]
        if last >= self.nobs:
            sources.append(
                (*self._coming(last, exog), None if cut is None or cut >= self.nobs else effects)
            )
        parts = []
        for rows, upper, known in sources:
            step = rows.step - record.first
            kept, upper = (
                (step >= first) & (step <= last),
                np.where(step < (np.inf if cut is None else cut), upper, np.nan),
            )
            parts.append(self._predicted(rows[kept], upper[:, kept], signal_only, known))
        return self._prediction(pd.concat([part for part in parts if len(part)] or parts))

    def get_forecast(self, steps: Any = None, exog: Any = None, **options: Any) -> Prediction:
        """New measurements after the record, by time, site and layer.

        The variance covers the noise, the random effects and the coefficients. A lower layer uses
        the response above it where ``exog`` holds a measured one. Otherwise it uses the forecast of
        the row above, and takes on that forecast's uncertainty.

        Parameters
        ----------
        steps : int or date, optional
            How many steps ahead to give, or the last one. The default is all that ``exog`` holds.
        exog : DataFrame
            Rows like the model's data, with or without the response. It may be left out if the
            formula has no covariates.
        **options
            ``signal_only``, as in `get_prediction`.

        Returns
        -------
        Prediction
        """
        signal_only = options.pop("signal_only", False)
        if options:
            raise TypeError(f"Unexpected argument {listing(options)}.")
        if isinstance(steps, str | np.datetime64) or hasattr(steps, "year"):
            steps = timeaxis.position(self._record.index, steps, "end", self.model._grid)
        elif steps is not None:
            check_count("steps", steps)
            steps += self.nobs - 1
        return self._prediction(self._predicted(*self._coming(steps, exog), signal_only))

    def validate(self, data: pd.DataFrame) -> Validation:
        """Predict measured rows that the fit did not see, and compare (section 4.1).

        Parameters
        ----------
        data : DataFrame
            Rows like the model's data, with their responses.

        Returns
        -------
        Validation
        """
        notes: list[str] = []
        record = held_out_record(self._state, self._table(data), notes)
        upper = np.outer([1, 0], record.rows.response[record.above])
        mean, variance = self._predicted(record.rows, upper, False).to_numpy().T
        return Validation(EnvResultsWrapper(self), record, mean, variance, notes)

    def _carried_to(self, model: Any, refit: bool, fit_kwargs: dict[str, Any] | None) -> Any:
        if refit:
            kept = {"cov_type": self.cov_type} if self._degrees else {}
            return super()._carried_to(model, refit, kept | (fit_kwargs or {}))
        results, names = super()._carried_to(model, refit, fit_kwargs), self.model.param_names
        carried = compat.unwrapped(results)
        # Predictions need it, even where cov_type is "none".
        carried._earlier_covariance = pd.DataFrame(self.cov_params_approx, names, names)
        carried._use_t_with(self._degrees)
        carried._unbiasing = self._unbiasing
        return results

    get_smoothed_decomposition = unavailable("Call random_effects().")

    def simulate(
        self,
        nsimulations: int | None = None,
        *,
        anchor: Any = "start",
        repetitions: int | None = None,
        exog: Any = None,
        rng: Seed = None,
        **options: Any,
    ) -> pd.Series | pd.DataFrame:
        """Simulate new responses for the record's rows, with their covariates, or for later rows.

        Each lower layer follows the simulated response above it. No value is censored.

        Parameters
        ----------
        nsimulations : int, optional
            The number of time steps. By default, to the end of the record or of ``exog``.
        anchor : {"start", "end"}, int or date
            A new record, a continuation of the one observed, or a branch from it at this step.
        repetitions : int, optional
            Simulate several records, as the columns of a frame.
        exog : DataFrame, optional
            The rows after the record, as in `get_forecast`.
        rng : int, Generator or None
            ``random_state`` is another name for it.

        Returns
        -------
        Series or DataFrame
            Indexed by time, site and layer.
        """
        record, stream = self._record, generator(options.pop("random_state", rng))
        if options:
            raise TypeError(f"Unexpected argument {listing(options)}.")
        count = 1 if repetitions is None else repetitions
        check_count("nsimulations", 1 if nsimulations is None else nsimulations)
        check_count("repetitions", count)
        anchor = {None: 0, "start": 0, "end": self.nobs}.get(anchor, anchor)
        first = timeaxis.position(record.index, anchor, "anchor", record.layout.grid)
        if not 0 <= first <= self.nobs:
            raise InputError("anchor must be 'start', 'end' or a step of the record.")
        last = None if nsimulations is None else first + nsimulations - 1
        rows = record.rows[record.step >= first]
        if exog is not None or max(first, last or 0) >= self.nobs:
            coming = self._coming(last, exog)[0]
            rows = rows.followed_by(coming[coming.supported(coming.layer == 0)])
        values = prediction.simulate(
            self._state, rows, record.first + first, self._first_state(first), count, stream
        )
        frame = pd.DataFrame(values, record.layout.labels(rows))
        frame = frame if last is None else frame[rows.step - record.first <= last]
        name = record.layout.formula.response_name
        return frame[0].rename(name) if repetitions is None else frame

    # Residuals and influence

    def get_influence(self) -> Influence:
        """How far each row, and each site, moves the coefficients.

        Returns
        -------
        Influence
            With ``summary_frame()``, ``dfbetas``, ``without_site`` and ``plot_influence()``.
        """
        if self._earlier_covariance is not None:
            raise InputError(
                "These estimates came from other rows. Pass refit=True, or ask the first fit."
            )
        self._record.check_estimable()
        with single_threaded():
            return Influence(self._state, self._free, self.model.param_names[: len(self._free)])

    def plot_boxplots(self, steps: int | None = None, ax: plots.Panels = None) -> Array:
        """Boxplots of the one-step residuals by site and by time (section 4.1).

        The boxes should centre on zero and be of like height. By time, each also moves with its
        step's random effect.

        Parameters
        ----------
        steps : int, optional
            Time steps to a box. The default keeps to 50 boxes.
        ax : array of Axes, optional
            A row for each layer, and two columns.

        Returns
        -------
        ndarray of Axes
        """
        (state, filtered), record = self._completed, self._record
        effects = (state.loadings @ filtered.predicted_state)[record.rows.layer, record.step]
        residuals = pd.Series(state.residuals - effects)
        return plots.boxplots(residuals, record.rows, record.layout, steps, ax)

    def space_time_correlations(self, lags: int = 2, *, positions: Any = None) -> pd.DataFrame:
        """Empirical correlations of the response less the regression (Table 1).

        Parameters
        ----------
        lags : int
            The longest lag, in steps. The second of each pair is the later one.
        positions : DataFrame, Series or dict, optional
            Each site's ``position``, and in a frame its ``line``. Pairs of sites on the same line
            are then pooled by their two positions, as in the paper. By default all pairs are
            pooled into ``"same"`` and ``"different"`` sites.

        Returns
        -------
        DataFrame
            ``correlation`` and the number of ``pairs``, by ``layer``, ``other_layer``, ``lag``,
            and either ``sites`` or ``position`` and ``other_position``.
        """
        residuals, layers = self._completed[0].residuals, self.model.layers
        return space_time_correlations(self._record.rows, residuals, layers, lags, positions)

    # Random effects

    def variance_components(self) -> pd.DataFrame:
        """A column for each layer, as in the head of Table 2.

        ``total_variance`` is the paper's σ², given the layer above. ``uniform_correlation`` is
        its ρ, between any two sites at one time. The other rows are the parameters behind them.

        Returns
        -------
        DataFrame
        """
        return tables.variance_components(self._state)

    def random_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The smoothed random effects: ``mean``, ``se``, ``lower``, ``upper`` by effect and time.

        Unlike ``states.smoothed_cov``, ``se`` includes the uncertainty of the coefficients.

        Parameters
        ----------
        alpha : float
            The intervals hold 1 - alpha.

        Returns
        -------
        DataFrame
        """
        check_fraction("alpha", alpha)
        record = self._record
        mean, covariance, slope = prediction.smoothed_effects(self._state)
        variance = ((slope @ self._coefficient_covariance) * slope).sum(axis=2)
        se = np.sqrt(variance + np.diagonal(covariance, axis1=1, axis2=2)).T.ravel()
        mean, reach = mean.T.ravel(), stats.norm.isf(alpha / 2) * se
        index = pd.MultiIndex.from_product(
            [self.model.state_names, record.index], names=["effect", record.index.name]
        )
        columns = {"mean": mean, "se": se, "lower": mean - reach, "upper": mean + reach}
        return pd.DataFrame(columns, index)

    def plot_random_effects(self, alpha: float = 0.05, ax: plots.Panels = None) -> Array:
        """One panel for each smoothed random effect, with its interval.

        Parameters
        ----------
        alpha : float
        ax : array of Axes, optional
            One for each effect.

        Returns
        -------
        ndarray of Axes
        """
        return plots.random_effects(self.random_effects(alpha), self._record.layout, ax)

    # Inference and summary

    @cached_property
    def cov_params_approx(self) -> Array:
        """The inverse of the observed information, whatever ``cov_type`` is."""
        if self._earlier_covariance is not None:
            return self._earlier_covariance.to_numpy()
        size = self.model.k_states
        with single_threaded():
            likelihood, held = self.model._problem(self._held())
            point = likelihood.at(self._theta, likelihood.shift(self._coefficients))
            free = np.isnan(held) & (self._theta > 0)
            free[:size] &= self._theta[size : 2 * size] > 0
            own, across, of_theta = search.covariance(point, np.flatnonzero(free))
        estimated = np.flatnonzero(self.model._parameters.join(np.isnan(likelihood.held), free))
        covariance = np.full((len(self.params),) * 2, np.nan)
        covariance[np.ix_(estimated, estimated)] = np.block([[own, across], [across.T, of_theta]])
        return covariance

    @property
    def _free(self) -> Array:
        """Flags for the coefficients that were estimated."""
        return np.isnan(self.model._parameters.held(self._held())[0])

    @property
    def _coefficient_covariance(self) -> Array:
        count = len(self._coefficients)
        covariance = self.cov_params_default if self._degrees else self.cov_params_approx
        return np.nan_to_num(covariance[:count, :count])

    @cached_property
    def cov_params_default(self) -> Array:
        """The covariance that ``cov_type`` names; NaN for fixed and boundary parameters."""
        if self.cov_type == "none":
            return np.full((len(self.params),) * 2, np.nan)
        if self.cov_type == "approx" or not self._free.any():
            return self.cov_params_approx
        with single_threaded():
            return jackknife.covariance(self._state, self._free, self.cov_params_approx)

    @cached_property
    def pvalues(self) -> Array:
        """Two-sided p-values; with the jackknife, from Student's t."""
        return 2 * self._reference.sf(np.abs(self.zvalues))

    @property
    def _reference(self) -> Any:
        return stats.t(self._degrees) if self._degrees else stats.norm

    def _wald_intervals(self, alpha: float) -> Array:
        """Student's t serves the jackknife's coefficients.

        Maximum likelihood divides a layer's squared noise by its n rows, of which p coefficients
        have used up as many. The interval of that variance is scaled by n / (n - p).
        """
        bounds, count = super()._wald_intervals(alpha), len(self._coefficients)
        reach = np.outer(self.bse, [-1, 1]) * self._reference.isf(alpha / 2)
        bounds[:count] = (self.params[:, None] + reach)[:count]
        noise = slice(-self.model.k_endog, None)
        bounds[noise] *= np.array(self._unbiasing)[:, None]
        bounds[noise, 0] = np.minimum(bounds[noise, 0], self.params[noise])
        return bounds

    def _profile_reach(self, alpha: float) -> Array:
        if self._degrees:
            raise InputError(
                "Profile intervals rest on the model's likelihood, which the jackknife distrusts. "
                "Call conf_int() without method, or fit() without cov_type."
            )
        return super()._profile_reach(alpha)

    def _facts(self) -> dict[str, Any]:
        record = self._record
        return super()._facts() | {
            "Model": f"Recursive ({self.model.spec})",
            "Response": record.layout.formula.response_name,
            "Sites": len(set(record.rows.site)),
            "Time steps": len(record.index),
            "Empty steps": int((~record.counts.any(axis=1)).sum()),
            "Step": str(record.layout.grid),
            "Rows left out": sum(record.lost.values()),
            "Censored rows": int(record.hidden.sum()),
            "Standard errors": "jackknife" if self._degrees else "model",
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        test = "P>|t|" if self._degrees else "P>|z|"
        return tables.summary_tables(self, self._parameter_table(alpha), test)

    def _cautions(self) -> list[str]:
        """What a fit warns of."""
        signs = checks.site_autocorrelation(self._completed[0])
        try:
            influence = self.get_influence()
            rows, signs = influence._row_notes(), signs + influence._site_notes()
        except InputError as error:
            rows = [f"No row was checked for its influence. {error}"]
        return rows + ([] if self._degrees else checks.dependence(signs))

    def _notes(self) -> list[str]:
        notes = [*super()._notes(), *self.model._notes]
        if self._degrees:
            notes.append(
                "The coefficients' standard errors come from leaving out each site in turn, and "
                f"their intervals from Student's t with {self._degrees} degrees of freedom. The "
                "variances, and coefficients that need one particular site, keep the model's."
            )
        elif not with_code(notes, "dependent_rows"):
            # Results that come from smooth() or from other rows have had no such warning.
            found = checks.dependence(checks.site_autocorrelation(self._completed[0]))
            notes = list(dict.fromkeys([*notes, *found]))
        notes += [*checks.limits(self._record), *checks.season_slip(self._record)]
        return [*notes, "The diagnostics are of the one-step errors of each layer's mean."]
