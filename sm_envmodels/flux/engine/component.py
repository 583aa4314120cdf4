"""A spec joined to its samples: the likelihood, its score and its curvature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import is_semidefinite
from sm_envmodels.flux.engine.censoring import Observations, Posterior
from sm_envmodels.flux.engine.composites import Expected, linearized
from sm_envmodels.flux.engine.conditions import Conditions, Gauge
from sm_envmodels.flux.engine.grid import GRAB, Grid, Samples
from sm_envmodels.flux.engine.spec import Spec
from sm_envmodels.flux.engine.steps import Steps
from sm_envmodels.flux.engine.system import Design


@dataclass(frozen=True)
class Sampling:
    """The samples of some series on a grid, in the filter's order: by last cell, then by series."""

    grid: Grid
    #: It gives the conditions in every cell. ``seen`` has those in the cells that were sampled.
    hydrograph: Gauge
    seen: Conditions
    samples: Samples
    #: Each sample's series, by position.
    series: Array
    #: The sampled rows among those of every cell and series, and among those of ``seen``.
    rows: Array
    seen_rows: Array
    #: From the concentrations in those rows to the samples'.
    weights: sparse.csr_array

    @classmethod
    def of(cls, grid: Grid, hydrograph: Gauge, tables: Sequence[Samples]) -> "Sampling":
        count, samples = len(tables), Samples.joined(tables)
        series = np.arange(count).repeat([len(table) for table in tables])
        order = np.lexsort([series, samples.cells(grid)[1]])
        samples, series = samples[order], series[order]
        weights = samples.operator(grid)
        rows, columns = np.unique(
            weights.indices * count + series.repeat(np.diff(weights.indptr)), return_inverse=True
        )
        cells, places = np.unique(rows // count, return_inverse=True)
        weights = sparse.csr_array((weights.data, columns, weights.indptr))
        seen_rows = places * count + rows % count
        return cls(
            grid, hydrograph, hydrograph.now[cells], samples, series, rows, seen_rows, weights
        )

    @property
    def has_spans(self) -> bool:
        return bool((self.samples.weighting != GRAB).any())

    @cached_property
    def flow(self) -> Array:
        """Each sample's flow, averaged as its concentration is."""
        count = self.series.max() + 1
        return self.weights @ self.grid.flow[self.rows // count]


class Component:
    """Series that are fitted together. ``outliers`` are samples that say nothing of other times.

    Composites are linearized around what is ``expected`` in their cells.
    """

    def __init__(
        self,
        spec: Spec,
        sampling: Sampling,
        outliers: Array | bool = False,
        expected: Expected | None = None,
        rows: Design | None = None,
    ) -> None:
        self.spec, self.sampling, self.expected = spec, sampling, expected
        #: The rows of `design` that were sampled.
        self.observed = sampling.rows
        rows = spec.design(sampling.seen)[sampling.seen_rows] if rows is None else rows
        #: The samples' scale.
        steps, self.scale = (
            linearized(spec.scale.at(rows), rows, sampling, expected)
            if expected is not None
            else (Steps(rows), spec.scale.at(rows))
        )
        low, high = sampling.samples.lower, sampling.samples.upper
        bounds = self.scale.from_log(low), self.scale.from_log(high)
        self.observations = Observations(steps, *bounds, outliers)
        #: Turns the likelihood of the model's values into that of log concentration.
        self.log_jacobian = float(self.scale[low == high].log_slope(low[low == high]).sum())
        #: Where the search starts, and a posterior near there.
        self.starts = spec.starts
        self.near: Posterior | None = None
        #: Whether outliers were looked for, and the concentration that each was held against.
        self.screened = False
        self.contradicted = np.full(len(low), np.nan)

    @cached_property
    def design(self) -> Design:
        """A row for each cell and series."""
        return self.spec.design(self.sampling.hydrograph.now)

    def around(self, expected: Expected) -> "Component":
        """With the composites linearized anew."""
        old = self.observations
        new = Component(self.spec, self.sampling, old.outliers, expected, old.steps.rows)
        new.observations.doubt, new.contradicted = old.doubt, self.contradicted
        new.design, new.screened = self.design, self.screened
        return new

    def posterior(
        self, params: Array, near: Posterior | None = None, tolerance: float = 1e-7
    ) -> Posterior:
        system = self.spec.system(params)
        if not np.isfinite(system.flat()).all() or not is_semidefinite(system.shock_cov):
            raise np.linalg.LinAlgError("The correlations do not form a correlation matrix.")
        posterior = self.observations.posterior(system, near, tolerance)
        return replace(posterior, loglike=posterior.loglike + self.log_jacobian)

    def score(self, params: Array, near: Posterior | None = None) -> Array:
        gradient = self.posterior(params, near).solution.gradient()
        return self.spec.score(params, gradient)

    def _axes(self, information: Array, moving: Array) -> tuple[Array, Array]:
        """A root of the posterior covariance along its principal axes, and those axes."""
        widths = np.diag(self.spec.prior_width)[:, moving]
        values, vectors = np.linalg.eigh(widths.T @ information @ widths)
        # In these units the prior's curvature is 1. No direction is left wider than the prior.
        return widths @ vectors / np.sqrt(1 + values.clip(0)), vectors

    def laplace_root(self, params: Array, moving: Array, near: Posterior) -> Array:
        """R such that R R' is the covariance of the free parameters' normal approximation."""
        spec = self.spec
        mode, steps = spec.unconstrain(params), 0.002 * np.diag(spec.prior_width)

        def slope(free: Array, at: Posterior) -> Array:
            return spec.free_score(free, spec.score(spec.constrain(free), at.solution.gradient()))

        # The spec gives its first rows in closed form. Differences of the score give the rest.
        at_mode, hessian = slope(mode, near), np.zeros((len(mode),) * 2)
        leading = spec.leading_hessian(near.solution)
        known = len(leading)
        for i in (known + np.flatnonzero(moving[known:])).tolist():
            moved = self.posterior(spec.constrain(mode + steps[i]), near, 1e-6)
            hessian[i] = (slope(mode + steps[i], moved) - at_mode) / steps[i, i]
        hessian[:known] = np.hstack([leading, hessian[known:, :known].T])
        return self._axes(-(hessian + hessian.T) / 2, moving)[0]

    def quick_root(self, params: Array, moving: Array, at: Posterior) -> Array:
        """Nearly `laplace_root`, from one pass of the filter in place of two for each parameter.

        It is turned back from the principal axes, which can flip at a rounding error.
        """
        working = self.spec.working_values(params, at.solution)
        root, vectors = self._axes(at.solution.average_information(working), moving)
        return root @ vectors.T
