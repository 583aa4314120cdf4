"""The daily values behind `stratified_loads`: flow across short gaps, and non-detects."""

import numpy as np
import pandas as pd
from scipy import optimize

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing
from sm_envmodels.base.fitting import maximize
from sm_envmodels.base.records import reported
from sm_envmodels.base.truncated import TruncatedNormal


def _local_level(values: Array) -> Array:
    """The smoothed level, at the share of noise in the variance that is most likely."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    model = UnobservedComponents(values, "local level", use_exact_diffuse=True)
    model.ssm.filter_concentrated = True
    noise = optimize.minimize_scalar(
        lambda share: -model.loglike([share, 1 - share]), bounds=(0, 1), method="bounded"
    ).x
    return model.smooth([noise, 1 - noise], return_ssm=True).smoothed_state[0]


def with_short_gaps_filled(flow: pd.Series, max_gap: int, notes: list[str]) -> pd.Series:
    """Fill gaps of up to ``max_gap`` days by a local level model of log flow."""
    missing = flow.isna()
    long = missing & (missing.groupby((~missing).cumsum()).transform("sum") > max_gap)
    if long.any():
        months = flow.index[long].to_period("M").unique()
        reported(
            f"Flow is missing on {counted(int(long.sum()), 'day')} in gaps of more than {max_gap} "
            f"days. Their months have no load: {listing(months)}.",
            notes,
        )
    if not (short := missing & ~long).any():
        return flow
    notes.append(
        f"The local level model filled {counted(int(short.sum()), 'day')} of missing flow: "
        f"{listing(flow.index[short])}."
    )
    # A hundredth of the usual flow is added so that dry days have a logarithm.
    offset = flow[flow > 0].median() / 100
    level = np.exp(_local_level(np.log(flow.to_numpy() + offset))) - offset
    return flow.mask(short, level.clip(0))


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
