"""The expected values of non-detects, for `stratified_loads`."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.fitting import maximize
from sm_envmodels.base.truncated import TruncatedNormal


def expected_concentrations(lower: Array, upper: Array, flow: Array, name: str) -> Array:
    """Concentrations, with its expected value for each that is known only between bounds.

    The expectation is under a lognormal regression on log flow, fitted by maximum likelihood to
    the measured and the censored values together.
    """
    censored = lower < upper
    with np.errstate(divide="ignore"):
        low, high = np.log(lower), np.log(upper)
    design = np.column_stack([np.ones(len(flow)), np.log(flow) - np.log(flow).mean()])

    def distribution(point: Array) -> TruncatedNormal:
        centre = design[censored] @ point[:2]
        return TruncatedNormal(centre, np.exp(point[2]), low[censored], high[censored])

    def loglike_and_score(point: Array) -> tuple[float, Array]:
        unknown, scale = distribution(point), np.exp(point[2])
        logs, variances = high.copy(), np.zeros(len(high))
        logs[censored], variances[censored] = unknown.moments()
        errors = (logs - design @ point[:2]) / scale
        value = unknown.log_mass().sum() - np.sum(errors[~censored] ** 2 / 2 + point[2])
        spread_score = np.sum(errors**2 + variances / scale**2 - 1)
        return value, np.append(design.T @ errors / scale, spread_score)

    limits = np.where(np.isfinite(high), high, low)
    spread = limits.std()
    start = np.array([limits.mean(), 0, np.log(spread)])
    steps = np.array([spread, spread / design[:, 1].std(), 1]) / np.sqrt(len(flow))
    found = maximize(loglike_and_score, start, maxiter=500, step_scale=steps)
    if not found.converged:
        raise InputError(
            f"The detected values of {name} are too few or too alike to say what its non-detects "
            "hold. Leave that constituent out."
        )
    values = upper.copy()
    values[censored] = distribution(found.point).mean_of_exp()
    return values
