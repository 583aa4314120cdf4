"""Yearly loads, with intervals that include the error in the parameters.

Each draw takes the parameters from their posterior under flat priors on the coefficients, γ and
ln σ², and then the unknown months' errors given the observed ones.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import reported
from sm_envmodels.base.notices import with_code
from sm_envmodels.base.timeaxis import is_dated
from sm_envmodels.transfer.estimation import Regression
from sm_envmodels.transfer.loads import Outlook
from sm_envmodels.transfer.record import FROM_STRATA, month_numbers

#: The midpoints of equal cells in arcsin γ, which are finest where the posterior is narrowest.
_AR_CELLS = np.sin(np.pi * (np.arange(200) - 99.5) / 200)


def parameter_draws(data: Regression, held: Array, count: int, rng: np.random.Generator) -> Array:
    """Columns of coefficients, γ and σ². ``held`` is NaN for those that are drawn.

    With S the least sum of squares and R'R the whitened terms' cross-product, γ has the density
    |V|^(-1/2) |R|^(-1) S^(-df/2). Given γ, S / σ² is χ² and the coefficients are normal.
    """
    free, known = np.isnan(held[:-2]), np.nan_to_num(held[:-2])
    df, fits, heights = data.count - free.sum(), [], []
    for ar in _AR_CELLS if np.isnan(held[-2]) else held[-2:-1]:
        response, design, log_determinant = data.whitened(ar)
        table = np.column_stack([design[:, free], response - design @ known])
        root = np.asarray(np.linalg.qr(table, mode="r"))
        squares, volume = root[-1, -1] ** 2, np.log(np.abs(np.diag(root)[:-1])).sum()
        misfit = df * np.log(squares) if np.isnan(held[-1]) else squares / held[-1]
        heights.append((np.log1p(-(ar**2)) - log_determinant - misfit) / 2 - volume)
        fits.append((ar, root[:-1], squares))
    weights = np.exp(heights - np.max(heights))
    sizes, parts = rng.multinomial(count, weights / weights.sum()), []
    for cell in np.flatnonzero(sizes).tolist():
        (ar, root, squares), size = fits[cell], sizes[cell]
        part = np.repeat(np.r_[known, ar, held[-1]][:, None], size, axis=1)
        if np.isnan(held[-1]):
            part[-1] = squares / rng.chisquare(df, size)
        normal = rng.standard_normal((len(root), size)) * np.sqrt(part[-1])
        part[:-2][free] = np.linalg.solve(root[:, :-1], root[:, -1:] + normal)
        parts.append(part)
    return np.hstack(parts)


def between(params: Array, before: tuple[float, Array], after: tuple[float, Array]) -> Array:
    """The mean and variance of an AR(1) error, given its values some months before and after.

    With a = γ^h and b = γ^k for those distances, the mean is (a (1 - b²) u + b (1 - a²) v) /
    (1 - a² b²), and the variance is σ² (1 - a²) (1 - b²) / ((1 - γ²) (1 - a² b²)).
    """
    (ar, variance), (back, earlier), (ahead, later) = params[-2:], before, after
    a, b = ar**back, ar**ahead
    mean = (a * (1 - b**2) * earlier + b * (1 - a**2) * later) / (1 - (a * b) ** 2)
    return np.array([mean, variance / (1 - ar**2) * (1 - a**2) * (1 - b**2) / (1 - (a * b) ** 2)])


def _neighbour(data: Regression, params: Array, time: float, side: int) -> tuple[float, Array]:
    """The distance to the nearest observed month on one side (-1 or 1), and its error."""
    row = np.searchsorted(data.times, time) - (side < 0)
    if not 0 <= row < len(data.times):
        return np.inf, 0 * params[0]
    return abs(data.times[row] - time), data.response[row] - data.design[row] @ params[:-2]


def yearly_table(
    view: Outlook,
    params: Array,
    correction: str,
    alpha: float,
    start_month: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Sum the observed loads and the predicted ones. ``params`` has a column for each draw."""
    model, estimates, runoff = view.results.model, view.results._full_params, view.runoff
    data = model._data
    if view.scenario:
        data = replace(data, times=data.times[:0], response=data.response[:0])
    times, design = month_numbers(runoff.index), model._form.design(runoff)
    observed = np.isin(times, data.times)
    # Dated months are numbered from 1, and a year is named by the one in which it ends.
    years = (times - is_dated(runoff.index) + (13 - start_month) % 12) // 12
    years, length = (times, 12) if model._record.yearly else (years, 1)
    row = years - years[0]
    loads = np.where(runoff == 0, 0.0, np.nan)
    loads[observed] = np.exp(data.response[np.isin(data.times, times)])
    totals = np.outer(np.bincount(row, np.nan_to_num(loads)), np.ones(params.shape[1]))
    factors, drawn = view.log_factors(correction), (-np.inf, 0 * params[0])
    for i in np.flatnonzero(~observed & (runoff > 0)):
        time = times[i]
        mean, variance = between(
            estimates, *(_neighbour(data, estimates, time, s) for s in (-1, 1))
        )
        # A later load narrows a month's error, and so its correction.
        shift = mean + factors[i] * variance / view.ahead.variance[i]
        loads[i] = np.exp(design[i] @ estimates[:-2] + shift)
        earlier = _neighbour(data, params, time, -1), (time - drawn[0], drawn[1])
        nearest = min(earlier, key=lambda neighbour: neighbour[0])
        mean, variance = between(params, nearest, _neighbour(data, params, time, 1))
        drawn = time, mean + np.sqrt(variance) * rng.standard_normal(len(mean))
        totals[row[i]] += np.exp((design[i] @ params[:-2] + drawn[1]).clip(max=700))
    months, given = (
        length * np.bincount(row, x).astype(int) for x in (np.isfinite(loads), observed)
    )
    lower, upper = np.quantile(totals, [alpha / 2, 1 - alpha / 2], axis=1)
    columns = {"load": np.bincount(row, np.nan_to_num(loads)), "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, pd.Index(np.unique(years), name="year"))
    table.loc[months == 0] = np.nan
    table = table.assign(months=months, observed=given, complete=months == 12)
    table.attrs = {"notes": view.notes(loads, correction)}
    if with_code(model._record.notes, FROM_STRATA.code):
        reported(
            "The monthly loads are estimates by stratified_loads(), taken here as exact, so these "
            "intervals are too narrow. FluxModel gives yearly loads with the samples' error.",
            table.attrs["notes"],
        )
    return table
