"""The search for a component's parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.fitting import maximize
from sm_envmodels.base.parameters import AR, CORRELATION, VARIANCE, zeroed
from sm_envmodels.flux.engine.censoring import Posterior
from sm_envmodels.flux.engine.component import Component
from sm_envmodels.flux.engine.spec import Spec


@dataclass(frozen=True)
class Estimate:
    params: Array
    objective: float
    converged: bool
    iterations: int
    at_boundary: tuple[str, ...] = ()


def _slope(component: Component, params: Array, free: Array, at: Posterior, moving: Array) -> Array:
    """Of the log posterior, in the free parameters."""
    spec = component.spec
    score = spec.score(params, at.solution.gradient()) * moving
    return spec.free_score(free, score) + spec.log_prior(free)[1]


def newton_step(
    component: Component, params: Array, at: Posterior, moving: Array
) -> tuple[Array, Array]:
    """Better free parameters, by the average information; and a root of their covariance."""
    free, axes = component.spec.unconstrain(params), component.quick_root(params, moving, at)
    move = axes @ (_slope(component, params, free, at, moving) @ axes)
    return free + move / max(1, np.abs(move).max()), axes


def _climb(component: Component, start: Array, held: dict[str, float], maxiter: int) -> Estimate:
    """BFGS, in steps of about one standard error."""
    spec, inference = component.spec, component.spec.inference
    moving = np.array([name not in held for name in spec.param_names])
    values = np.array([held.get(name, 0.0) for name in spec.param_names])
    last: Any = component.near

    def params_at(free: Array) -> Array:
        return np.where(moving, spec.constrain(free), values)

    origin, steps = spec.unconstrain(start), min(inference.newton_steps, maxiter)
    axes = np.diag(spec.step_scale(len(component.sampling.samples)))[:, moving]
    for _ in range(steps):
        last = component.posterior(params_at(origin), last, 0.05)
        moved, axes = newton_step(component, params_at(origin), last, moving)
        origin = np.where(moving, moved, origin)

    def objective(point: Array) -> tuple[float, Array]:
        nonlocal last
        free = origin + axes @ point
        last = component.posterior(params := params_at(free), last, inference.roughness)
        slope = _slope(component, params, free, last, moving)
        return last.loglike + spec.log_prior(free)[0], slope @ axes

    found = maximize(
        objective, np.zeros(moving.sum()), maxiter=maxiter - steps, tolerance=inference.tolerance
    )
    params = params_at(origin + axes @ found.point)
    return Estimate(params, found.value, found.converged, steps + found.iterations)


def _vanishing(component: Component, params: Array, held: dict[str, float]) -> list[str]:
    """Variances that the likelihood does not need. The paper's section 4.3 refits without them."""
    names = np.array(component.spec.param_names)
    tried = component.spec.of_kind(VARIANCE) & ~np.isin(names, list(held))
    if not tried.any():
        return []
    near = component.posterior(params)
    params = zeroed(lambda p: component.posterior(p, near).loglike, params, np.flatnonzero(tried))
    return names[tried & (params == 0)].tolist()


def _inside(spec: Spec, params: Array) -> Array:
    """Move a start off the edges, where the search could not leave them."""
    inside = np.where(spec.of_kind(VARIANCE) & (params == 0), 0.1 * spec.starts[0], params)
    inside = np.where(spec.of_kind(AR), inside.clip(-1 + 1e-9, 1 - 1e-9), inside)
    return np.where(spec.of_kind(CORRELATION), 0.999 * inside, inside)


def search(
    component: Component, start: Array | None, fixed: dict[str, float], maxiter: int
) -> Estimate:
    """The best of the searches from each start, refitted until no more variances vanish."""
    spec, idle = component.spec, set()
    fixed = {name: value for name, value in fixed.items() if name in spec.param_names}
    for name in (name for name, value in fixed.items() if value == 0):
        idle.update(spec.idle_with(name))
    held = dict.fromkeys(idle, 0.0) | fixed
    starts = component.starts if start is None else [_inside(spec, start)]
    best = max((_climb(component, s, held, maxiter) for s in starts), key=lambda e: e.objective)
    if not np.isfinite(best.objective):
        raise InputError(
            f"The model of {', '.join(spec.series)} has no likelihood at its starting values. "
            "Check the fixed parameters and start_params."
        )
    while best.iterations < maxiter and (vanishing := _vanishing(component, best.params, held)):
        for name in vanishing:
            held = dict.fromkeys([name, *spec.idle_with(name)], 0.0) | held
        again = _climb(component, _inside(spec, best.params), held, maxiter - best.iterations)
        best = replace(again, iterations=best.iterations + again.iterations)
    limited = spec.of_kind(AR, CORRELATION) & (np.abs(best.params) > 1 - 1e-5)
    edge = [
        name
        for name, at_limit in zip(spec.param_names, limited, strict=True)
        if (name in held or at_limit) and name not in fixed
    ]
    return replace(best, at_boundary=tuple(edge))
