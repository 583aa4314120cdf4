"""A spec joined to its samples: the likelihood, its analytic score, and the search."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import is_semidefinite
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.fitting import complex_step, maximize
from sm_envmodels.flux.censoring import Observations, Posterior
from sm_envmodels.flux.filtering import Solution
from sm_envmodels.flux.spec import Drivers, Spec

#: Variances below this are fixed at zero and the rest refitted (the paper's section 4.3).
ZERO_VARIANCE = 1e-8


@dataclass(frozen=True)
class Estimate:
    params: Array
    objective: float
    converged: bool
    iterations: int
    at_boundary: tuple[str, ...] = ()


class Component:
    """Series that are fitted together. ``lower`` and ``upper`` bound their logs on each day."""

    def __init__(
        self, spec: Spec, drivers: Drivers, lower: pd.DataFrame, upper: pd.DataFrame
    ) -> None:
        self.spec = spec
        self.design = spec.design(drivers)
        low, high = (bound[spec.series].to_numpy().ravel() for bound in (lower, upper))
        #: The rows of the design that were sampled.
        self.observed = np.flatnonzero(~np.isnan(low))
        self.observations = Observations(
            self.design[self.observed], low[self.observed], high[self.observed]
        )

    def check(self, params: Array) -> None:
        """Refuse parameters outside their ranges, by name."""
        for name, kind, value in zip(self.spec.param_names, self.spec.kinds, params, strict=True):
            rule, holds = {
                "variance": ("zero or more", 0 <= value < np.inf),
                "positive": ("above zero", 0 < value < np.inf),
                "ar": ("between -1 and 1", abs(value) < 1),
                "correlation": ("between -1 and 1", abs(value) <= 1),
                "real": ("finite", np.isfinite(value)),
            }[kind]
            if not holds:
                raise InputError(f"{name} must be {rule}; got {value}.")

    def posterior(
        self, params: Array, near: Posterior | None = None, tolerance: float = 1e-7
    ) -> Posterior:
        system = self.spec.system(params)
        if not np.isfinite(system.flat()).all() or not is_semidefinite(system.shock_cov):
            raise np.linalg.LinAlgError("The correlations do not form a correlation matrix.")
        return self.observations.posterior(system, near, tolerance)

    def score(self, params: Array, near: Posterior | None = None) -> Array:
        gradient = self.posterior(params, near).solution.gradient()
        return self.spec.score(params, gradient)

    def laplace_root(self, params: Array, moving: Array, near: Posterior) -> Array:
        """R such that R R' is the covariance of the free parameters' normal approximation."""
        spec = self.spec
        mode, width = spec.unconstrain(params), spec.prior_width

        def slope(free: Array, solution: Solution) -> Array:
            score = spec.score(spec.constrain(free), solution.gradient())
            return complex_step(spec.constrain, free) @ score

        def change(position: int) -> Array:
            step = 0.002 * width[position]
            free = mode + step * (np.arange(len(mode)) == position)
            moved = self.posterior(spec.constrain(free), near, 1e-6)
            return (slope(free, moved.solution) - at_mode) / step

        # The spec gives its first rows in closed form. Differences of the score give the rest.
        at_mode, hessian = slope(mode, near.solution), np.zeros((len(mode),) * 2)
        leading = spec.leading_hessian(params, near.solution)
        known = len(leading)
        for position in (known + np.flatnonzero(moving[known:])).tolist():
            hessian[position] = change(position)
        hessian[:known] = np.hstack([leading, hessian[known:, :known].T])
        axes = np.diag(width)[:, moving]
        values, vectors = np.linalg.eigh(-axes.T @ (hessian + hessian.T) @ axes / 2)
        # In these units the prior's curvature is 1. No direction is left wider than the prior.
        return axes @ vectors / np.sqrt(1 + values.clip(0))

    def _climb(self, start: Array, held: dict[str, float], maxiter: int) -> Estimate:
        spec = self.spec
        moving = np.array([name not in held for name in spec.param_names])
        values = np.array([held.get(name, 0.0) for name in spec.param_names])
        origin = spec.unconstrain(start)
        last: Posterior | None = None

        def widened(point: Array) -> Array:
            free = origin.astype(point.dtype)
            free[moving] = point
            return free

        def params_at(point: Array) -> Array:
            return np.where(moving, spec.constrain(widened(point)), values)

        def objective(point: Array) -> tuple[float, Array]:
            nonlocal last
            params = params_at(point)
            last = self.posterior(params, last, tolerance=1e-5)
            score = spec.score(params, last.solution.gradient())
            slope = complex_step(params_at, point).reshape(len(point), len(score)) @ score
            prior, prior_slope = spec.log_prior(widened(point))
            return last.loglike + prior, slope + prior_slope[moving]

        found = maximize(
            objective,
            origin[moving],
            maxiter=maxiter,
            tolerance=1e-2 if spec.bayesian else 1e-3,
            step_scale=spec.step_scale[moving],
        )
        return Estimate(params_at(found.point), found.value, found.converged, found.iterations)

    def _vanishing(self, best: Estimate, held: dict[str, float]) -> list[str]:
        """Variances under the paper's threshold, or that the likelihood would rather lose."""
        names, params = [], best.params
        near = self.posterior(params)
        for position, name in enumerate(self.spec.param_names):
            if name in held or self.spec.idle_with(name) is None:
                continue
            trial = np.where(np.arange(len(params)) == position, 0.0, params)
            try:
                with np.errstate(all="ignore"):
                    loss = near.loglike - self.posterior(trial, near).loglike
            except np.linalg.LinAlgError:
                continue
            # Where a tiny variance still matters, the series is on a tiny scale: keep it.
            if loss < (2.0 if params[position] < ZERO_VARIANCE else 1e-6):
                names.append(name)
                params = trial
        return names

    def _inside(self, params: Array) -> Array:
        """Move a start off the edges, where the search could not leave them."""
        kinds, default = self.spec.kinds, self.spec.starts[0]
        inside = np.where((kinds == "variance") & (params == 0), 0.1 * default, params)
        inside = np.where(kinds == "ar", inside.clip(-1 + 1e-9, 1 - 1e-9), inside)
        return np.where(kinds == "correlation", 0.999 * inside, inside)

    def fit(self, start: Array | None, fixed: dict[str, float], maxiter: int) -> Estimate:
        """The best of the searches from each start, refitted until no more variances vanish."""
        spec, idle = self.spec, set()
        fixed = {name: value for name, value in fixed.items() if name in spec.param_names}
        for name in (name for name, value in fixed.items() if value == 0):
            idle.update(spec.idle_with(name) or [])
        held = dict.fromkeys(idle, 0.0) | fixed
        starts = spec.starts if start is None else [self._inside(start)]
        best = max((self._climb(s, held, maxiter) for s in starts), key=lambda e: e.objective)
        if not np.isfinite(best.objective):
            raise InputError(
                f"The model of {', '.join(spec.series)} has no likelihood at its starting values. "
                "Check the fixed parameters and start_params."
            )
        while best.iterations < maxiter and (vanishing := self._vanishing(best, held)):
            for name in vanishing:
                held = dict.fromkeys([name, *(spec.idle_with(name) or [])], 0.0) | held
            again = self._climb(self._inside(best.params), held, maxiter - best.iterations)
            best = replace(again, iterations=best.iterations + again.iterations)
        limited = np.isin(spec.kinds, ["ar", "correlation"]) & (np.abs(best.params) > 1 - 1e-5)
        edge = [
            name
            for name, at_limit in zip(spec.param_names, limited, strict=True)
            if (name in held or at_limit) and name not in fixed
        ]
        return replace(best, at_boundary=tuple(edge))
