"""`MixedResults`: a fitted `RecursiveMixedModel`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, check_fraction
from sm_envmodels.base.parallel import single_threaded
from sm_envmodels.base.plotting import get_panels, label
from sm_envmodels.base.results import EnvResults, EnvResultsWrapper
from sm_envmodels.base.rng import Seed, generator
from sm_envmodels.mixed import estimation, tables
from sm_envmodels.mixed.correlations import space_time_correlations
from sm_envmodels.mixed.prediction import Predictor
from sm_envmodels.mixed.record import Record
from sm_envmodels.mixed.updating import MixedUpdating

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MixedResults(MixedUpdating, EnvResults):
    """A fitted `RecursiveMixedModel`.

    Values for single rows are indexed by time, site and layer, in the order of the data, and are
    on the scale of the formula's response. The residual tests and ``plot_diagnostics`` look at the
    one-step errors of each layer's mean.

    Attributes
    ----------
    em_trace : DataFrame or None
        After ``fit_em``, the log-likelihood by iteration, with a column for each start.
    """

    def __init__(self, model: Any, params: Array, results: Any, **options: Any) -> None:
        super().__init__(model, params, results, **options)
        self._record: Record = model._record
        self._coefficients, self._theta = model._parameters.split(params)
        self.em_trace: pd.DataFrame | None = None
        self._earlier_covariance: pd.DataFrame | None = None
        self.nobs_effective = len(self._record.rows)
        self.df_resid = self.nobs_effective - self.df_model

    def _stored_state(self) -> dict[str, Any]:
        own = {"em_trace": self.em_trace, "earlier_covariance": self._earlier_covariance}
        return super()._stored_state() | own

    @cached_property
    def _predictor(self) -> Predictor:
        loadings = self.model._parameters.loadings
        return Predictor(self._record, loadings, self._coefficients, self._theta)

    @cached_property
    def llf_obs(self) -> Array:
        """Each time step's part of `llf`."""
        return self.filter_results.llf_obs + self.model._scatter_loglike(self.params)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood of all rows."""
        return float(self.llf_obs.sum())

    # Rows

    @cached_property
    def _one_step(self) -> tuple[Array, Array]:
        record, fitted, filtered = self._record, self._predictor, self.filter_results
        loadings, cell = fitted.loadings, (record.rows.layer, record.step)
        effects = loadings @ filtered.predicted_state
        spread = np.einsum("ui,ijt,uj->ut", loadings, filtered.predicted_state_cov, loadings)
        mean = record.rows.response - fitted.residuals + effects[cell]
        return mean, spread[cell] + fitted.noise[record.rows.layer]

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """Each row's prediction from the earlier steps and the response above it."""
        return self.get_prediction().predicted_mean

    @cached_property
    def resid(self) -> pd.Series:
        """Each row's response less its fitted value."""
        return self._record.rows.response - self.fittedvalues

    def simulate(
        self, nsimulations: int | None = None, *, repetitions: int | None = None, rng: Seed = None
    ) -> pd.Series | pd.DataFrame:
        """Simulate new responses for the record's rows, with their covariates.

        Each lower layer follows the simulated response above it.

        Parameters
        ----------
        nsimulations : int, optional
            Keep only the rows of this many time steps from the start.
        repetitions : int, optional
            Simulate several records, as the columns of a frame.
        rng : int, Generator or None
        """
        record = self._record
        steps = len(record.index) if nsimulations is None else nsimulations
        count = 1 if repetitions is None else repetitions
        check_count("nsimulations", steps)
        check_count("repetitions", count)
        if steps > len(record.index):
            raise InputError(f"The record has covariates for {len(record.index)} steps only.")
        values = self._predictor.simulate(count, generator(rng))
        frame = pd.DataFrame(values, record.labels)[record.step < steps]
        name = record.layout.formula.response_name
        return frame[0].rename(name) if repetitions is None else frame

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
        residuals, layers = self._predictor.residuals, self.model.layers
        return space_time_correlations(self._record.rows, residuals, layers, lags, positions)

    # Random effects

    def variance_components(self) -> pd.DataFrame:
        """A column for each layer, as in the head of Table 2.

        ``total_variance`` is the paper's σ², given the layer above. ``uniform_correlation`` is
        its ρ, between any two sites at one time. The other rows are the parameters behind them.
        """
        return tables.variance_components(self._predictor)

    def random_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The smoothed random effects: ``mean``, ``se``, ``lower``, ``upper`` by effect and time.

        Unlike ``states.smoothed_cov``, ``se`` includes the uncertainty of the coefficients.
        """
        check_fraction("alpha", alpha)
        record = self._record
        mean, slope, covariance = self._predictor.effects(np.arange(record.first, record.last + 1))
        variance = ((slope @ self._coefficient_covariance) * slope).sum(axis=2)
        se = np.sqrt(variance + np.diagonal(covariance, axis1=1, axis2=2)).T.ravel()
        mean, reach = mean.T.ravel(), stats.norm.isf(alpha / 2) * se
        index = pd.MultiIndex.from_product(
            [self.model.state_names, record.index], names=["effect", record.index.name]
        )
        columns = {"mean": mean, "se": se, "lower": mean - reach, "upper": mean + reach}
        return pd.DataFrame(columns, index)

    def plot_random_effects(
        self, alpha: float = 0.05, ax: "Sequence[Axes] | Axes | None" = None
    ) -> Array:
        """One panel for each smoothed random effect, with its interval."""
        effects, names = self.random_effects(alpha), self.model.state_names
        panels, layout = get_panels(ax, len(names), 2.0), self._record.layout
        for position, (name, panel) in enumerate(zip(names, panels, strict=True)):
            own = effects.loc[name]
            panel.fill_between(own.index, own["lower"], own["upper"], alpha=0.25, linewidth=0)
            panel.plot(own.index, own["mean"].to_numpy(), linewidth=1)
            panel.axhline(0, color="0.3", linewidth=0.8)
            common = position < len(names) - len(layout.layers)
            title = "Common effect" if common else f"Effect of {layout.layer} {name}"
            title += "" if self._predictor.variance[position] else " (its variance is zero)"
            panel.set(title=label(title), ylabel=label(layout.formula.response_name))
        return panels

    # Inference and summary

    def _interval_scales(self) -> list[str]:
        return self.model._parameters.scales

    @cached_property
    def _covariance(self) -> Array:
        if self._earlier_covariance is not None:
            return self._earlier_covariance.to_numpy()
        size = self.model.k_states
        with single_threaded():
            likelihood, held = self.model._problem(self._fixed_params)
            point = likelihood.at(self._theta, likelihood.shift(self._coefficients))
            free = np.isnan(held) & (self._theta > 0)
            free[:size] &= self._theta[size : 2 * size] > 0
            own, across, of_theta = estimation.covariance(point, np.flatnonzero(free))
        estimated = np.flatnonzero(self.model._parameters.join(np.isnan(likelihood.held), free))
        covariance = np.full((len(self.params),) * 2, np.nan)
        covariance[np.ix_(estimated, estimated)] = np.block([[own, across], [across.T, of_theta]])
        return covariance

    @property
    def _coefficient_covariance(self) -> Array:
        count = len(self._coefficients)
        return np.nan_to_num(self._covariance[:count, :count])

    @cached_property
    def cov_params_default(self) -> Array:
        """The inverse of the observed information; NaN for fixed and boundary parameters."""
        if self.cov_type == "none":
            return np.full((len(self.params),) * 2, np.nan)
        return self._covariance

    @property
    def cov_params_approx(self) -> Array:
        """The inverse of the observed information, whatever ``cov_type`` is."""
        return self._covariance

    @property
    def cov_params_oim(self) -> Array:
        """Not available: statsmodels' version needs a series for each site."""
        raise NotImplementedError("Call cov_params(), which inverts the observed information.")

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Intervals that stay in range. A variance that may be zero has zero as lower bound."""
        bounds, scales = super().conf_int(alpha), np.array(self._interval_scales())
        reach = stats.norm.isf(alpha / 2) * self.bse
        # On the log scale no interval could hold zero, which is a likely value for an effect.
        faint = (scales == "log") & (self.params < reach)
        bounds[faint] = np.outer((self.params + reach)[faint], [0, 1])
        return np.where(scales[:, None] == "linear", bounds, bounds.clip(0))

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
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        table, count = self._parameter_table(alpha), len(self._coefficients)
        coefficients = table.iloc[:count].copy()
        coefficients.insert(
            2, "P>|z|", [f"{p:.3f}".replace("nan", "-") for p in self.pvalues[:count]]
        )
        layers = (
            self.variance_components().T.iloc[:, :3].set_axis(self.standardized_residuals.columns)
        )
        return {
            "Coefficients (intercepts and site effects are in params)": coefficients[
                ~tables.site_effects(self._record)
            ],
            "Random effects and noise": table.iloc[count:],
            "Layers": layers.astype({"rows": int}),
        }

    def _notes(self) -> list[str]:
        record = self._record
        notes = [*super()._notes(), *self.model._notes, *tables.site_memory_notes(self._predictor)]
        if record.layout.seasonal:
            notes += record.layout.grid.notes(len(record.index))
        return [*notes, "The diagnostics are of the one-step errors of each layer's mean."]


class MixedResultsWrapper(EnvResultsWrapper):
    """Leaves alone the values by row, to which statsmodels would give the labels of the steps."""

    _wrap_attrs = {k: how for k, how in EnvResultsWrapper._wrap_attrs.items() if how != "rows"}
