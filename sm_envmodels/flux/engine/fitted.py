"""A fitted component's concentration in every cell: estimates, bounds and draws."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import stats

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.bridge import Bridge
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.draws import Sampler
from sm_envmodels.flux.engine.grid import BY_FLOW
from sm_envmodels.flux.engine.system import Design

#: Draws are made in blocks of about this many values, which bounds the memory.
_BLOCK_VALUES = 1_000_000
#: Composites are linearized again at the estimates, up to this many times, until their loads move
#: by less than this share.
_SETTLING, _SETTLED = 8, 0.002


class FittedComponent:
    """A component at its estimates. Its arrays have the shape (cells, series).

    With a ``scenario``, the rows are that design's, and no sample lies among them.
    """

    def __init__(
        self,
        component: Component,
        params: Array,
        posterior: Posterior,
        fixed: dict[str, float],
        scenario: Design | None = None,
    ) -> None:
        self.component, self.params, self.posterior = component, params, posterior
        self.spec, self.sampling, self.fixed = component.spec, component.sampling, fixed
        self.observations, self.solution = component.observations, posterior.solution
        self.system, self.steps = self.solution.system, self.observations.steps
        self._moving = np.array([name not in fixed for name in self.spec.param_names])
        self.design = component.design if scenario is None else scenario
        self.scale = self.spec.scale.at(self.design)
        self.unsettled = False
        #: The rows that were sampled.
        self.observed = component.observed if scenario is None else None
        #: Which samples are a row by themselves, and those rows.
        self.pinned = self.steps.pinned & (scenario is None)
        self.pinned_rows = component.observed[self.steps.last[self.pinned]]

    @classmethod
    def settled(
        cls, component: Component, params: Array, posterior: Posterior, fixed: dict[str, float]
    ) -> "FittedComponent":
        """With estimates that add up to what each composite held, at these very parameters.

        The weights within each are held still: if they moved too, the passes could swing apart.
        """
        part, rows, old = (
            cls(component, params, posterior, fixed),
            component.observed,
            component.expected,
        )
        if old is None:
            return part
        scale, weights = part.scale[rows], component.sampling.weights
        slopes = scale.mean_and_slope(scale.from_log(old.logs), old.variance)[1]
        held, move = weights @ scale.mean(part.mean[rows], part.local_variance[rows]), np.inf
        for _ in range(_SETTLING):
            logs, variance = scale.to_log(part.mean[rows]), part.local_variance[rows]
            moved = component.around(old._replace(logs=logs, variance=variance, slopes=slopes))
            part = cls(moved, params, moved.posterior(params, part.posterior, 1e-4), fixed)
            last, held = held, weights @ scale.mean(part.mean[rows], part.local_variance[rows])
            if (
                move := np.abs(held - last) @ part.sampling.flow / (held @ part.sampling.flow)
            ) < _SETTLED:
                break
        part.unsettled = move > 10 * _SETTLED
        return part

    def under(self, scenario: Design) -> "FittedComponent":
        return FittedComponent(self.component, self.params, self.posterior, self.fixed, scenario)

    def by_cell(self, rows: Array) -> Array:
        return rows.reshape(-1, len(self.spec.series), *rows.shape[1:])

    def shown_coefficients(self) -> dict[str, tuple[Array, float]]:
        """Their values and standard errors."""
        fit = self.solution
        return {
            name: (
                weights @ fit.coefficients,
                float(np.linalg.norm(weights @ fit.coefficient_root)),
            )
            for name, weights in self.spec.shown().items()
        }

    @cached_property
    def bridge(self) -> Bridge:
        return Bridge(self.solution, self.design, self.observed)

    @cached_property
    def mean(self) -> Array:
        """Each row's conditional mean on the model's scale, had it not been a sample itself."""
        return self.bridge.mean()

    @cached_property
    def tail_errors(self) -> tuple[Array, ...]:
        return self.spec.calibration.errors(self)

    @cached_property
    def heaviness(self) -> float:
        return self.spec.calibration.heaviness(self)

    @cached_property
    def excess(self) -> Array:
        return self.spec.calibration.excess(self)

    def scatter(self, design: Design) -> Array:
        """The factor on each row's variance, wherever that decides a mean."""
        return self.spec.calibration.scatter(self.excess[1], design)

    @cached_property
    def bottled(self) -> Array:
        """Which rows lie in a composite by flow. It fixes their load, and needs no calibration."""
        found = np.full(len(self.design), False)
        if self.observed is not None:
            counting = (self.sampling.samples.weighting == BY_FLOW) & ~self.observations.outliers
            found[self.observed] = counting @ self.sampling.weights > 0
        return found

    @cached_property
    def widening(self) -> Array:
        """The factor on the variance of each of the design's rows, for its bounds and draws."""
        return np.where(self.bottled, 1, self.spec.calibration.scatter(self.excess[0], self.design))

    @cached_property
    def local_variance(self) -> Array:
        """Each row's variance if the coefficients were known, for its mean."""
        return self.bridge.local_variance * np.where(self.bottled, 1, self.scatter(self.design))

    def unsampled_estimate(self, mean: Array, variance: Array, local_variance: Array) -> Array:
        """The conditional mean of the samples' concentrations, the paper's equation (4)."""
        bayesian = self.spec.inference.bayesian
        return self.component.scale.mean(mean, local_variance if bayesian else variance)

    @cached_property
    def laboratory(self) -> Array:
        """The regressors of the terms that loads leave out, on the log scale."""
        return self.design.regressors[:, self.spec.measuring] / self.design.sensitivity[:, None]

    def conversion(self, coefficients: Array) -> Array:
        """Each row's factor onto the scale of the latest method, for each column of these."""
        return np.exp(-self.laboratory @ coefficients[self.spec.measuring])

    @cached_property
    def sample_conversion(self) -> Array:
        """Each sample's factor onto the scale of the latest method."""
        rows, measuring = self.steps.rows, self.spec.measuring
        logs = rows.regressors[:, measuring] @ self.solution.coefficients[measuring]
        return np.exp(-(self.sampling.weights @ (logs / rows.sensitivity)))

    @cached_property
    def sample_means(self) -> Array:
        """Each sample's concentration: as measured, or its mean between its limits."""
        scale, posterior = self.component.scale, self.posterior
        found = scale.concentration(self.observations.limits)
        found[posterior.censored] = scale[posterior.censored].truncated_mean(posterior.hidden)
        return found

    def _with_samples(self, unsampled: Array, sampled: Array) -> Array:
        unsampled[self.pinned_rows] = sampled[self.pinned]
        return self.by_cell(unsampled * self.conversion(self.solution.coefficients))

    @cached_property
    def concentration(self) -> Array:
        bayesian = self.spec.inference.bayesian
        variance = self.local_variance if bayesian else self.bridge.variance()
        return self._with_samples(self.scale.mean(self.mean, variance), self.sample_means)

    @cached_property
    def undoubted(self) -> Array:
        """`concentration`, had every sample but the outliers counted in full."""
        seen = self.observations
        doubt = seen.doubt * ~seen.outliers
        if not doubt.any():
            return self.concentration
        # The same fit, with each doubted value moved by its doubt times its smoothing error.
        solution = self.solution.with_extra_variance(self.posterior.extra_variance - doubt)
        mean = (
            self.mean
            + self.bridge.shifts(
                doubt[:, None] * solution.smoothing_errors_given(solution.values[:, None])
            )[0][:, 0]
        )
        return self._with_samples(self.scale.mean(mean, self.local_variance), self.sample_means)

    @cached_property
    def deviation(self) -> Array:
        """Each row's standard deviation, had it not been a sample itself."""
        return np.sqrt(self.bridge.variance() * self.widening)

    def quantile(self, probability: float) -> Array:
        normal, values = stats.norm.ppf(probability), self.observations.limits.copy()
        values[self.posterior.censored] = self.posterior.hidden.from_normal(normal)
        unsampled = self.scale.concentration(self.mean + normal * self.deviation)
        found = self._with_samples(unsampled, self.component.scale.concentration(values))
        # The conversion's own error is taken as independent of the rest, on the log scale.
        root = self.solution.coefficient_root[self.spec.measuring]
        if len(root):
            error = self.by_cell(np.linalg.norm(self.laboratory @ root, axis=1)) * normal
            median = self.concentration if probability == 0.5 else self.quantile(0.5)
            found = median * np.exp(np.sign(normal) * np.hypot(np.log(found / median), error))
        return found

    @cached_property
    def free_root(self) -> Array:
        """A square root of the free parameters' posterior covariance, for a Bayesian spec."""
        return self.component.laplace_root(self.params, self._moving, self.posterior)

    @cached_property
    def quick_root(self) -> Array:
        return self.component.quick_root(self.params, self._moving, self.posterior)

    def draw_rows(
        self, design: Design, observed: Array, count: int, rng: np.random.Generator
    ) -> Iterator[tuple[Posterior, Array, Array]]:
        """Blocks of draws of a design's rows and of the coefficients, each with its posterior."""
        size, inference = 2 * max(_BLOCK_VALUES // (2 * len(self.design)), 16), self.spec.inference
        for posterior, share in inference.posteriors(self, count, rng):
            sampler = Sampler(posterior, design, observed, inference.times(design))
            for done in range(0, share, size):
                wanted = min(size, share - done)
                values, coefficients = sampler.draw((wanted + 1) // 2, rng)
                yield posterior, values[:, :wanted], coefficients[:, :wanted]

    def draw(
        self, count: int, rng: np.random.Generator, calibrated: bool = False
    ) -> Iterator[Array]:
        """Blocks of concentration draws, shaped (cells, series, draws)."""
        design, observed, own = self.design, self.observed, len(self.design)
        if observed is None:
            design = Design.joined([design, self.steps.rows])
            observed = np.arange(own, len(design))
        if calibrated:
            upward = self.spec.calibration.upward_stretch(self.scale, self.mean)
            factors = np.sqrt(self.widening) * [np.ones(own), np.where(self.bottled, 1, upward)]
            factors[:, self.pinned_rows] = 1
            mean, down, up = (each.astype(np.float32)[:, None] for each in (self.mean, *factors))
        for _, values, coefficients in self.draw_rows(design, observed, count, rng):
            values = values[:own]
            if calibrated:
                values = mean + np.maximum(down * (values - mean), up * (values - mean))
            found = self.scale.concentration(values)
            yield self.by_cell(
                found * self.conversion(coefficients) if self.laboratory.size else found
            )
