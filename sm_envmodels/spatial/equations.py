"""The kriging equations of section 4.1, and an external drift, solved for many months at once.

``between`` holds the semivariances among the gauges, and ``towards`` those from each gauge to each
target, which is a point or the mean over a block. A drift has a column for each of its terms, with
values of the order of one.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import reported
from sm_envmodels.spatial.variogram import Variogram

_BLOCK = 2_000_000
#: Weights add up to one. Where their sizes add up to more than this, they magnify gauge errors.
_LARGE_WEIGHTS = 5.0
#: Beyond so many points, a block's own semivariance is taken between groups of neighbours.
_MOST_POINTS = 5000


def conditioning(variogram: Variogram, distances: Array) -> float:
    """The least variance of a contrast between gauges, over the greatest semivariance."""
    between = variogram(distances)
    if not between.any():
        return 1.0
    centred = between - between.mean(axis=0) - between.mean(axis=1)[:, None] + between.mean()
    # Centring leaves one eigenvalue at zero.
    return float(np.linalg.eigvalsh(-centred)[1] / between.max())


def solvable(variogram: Variogram, distances: Array, notes: list[str]) -> Variogram:
    """The variogram, with a small nugget added if the equations are singular without one."""
    if variogram.nugget > 1e-9 * variogram.sill or conditioning(variogram, distances) > 1e-11:
        return variogram
    nugget = 1e-6 * float(variogram(distances).max())
    reported(
        f"The kriging equations are singular with this {variogram.model} variogram, so its nugget "
        f"was raised to {nugget:.3g}. Give it a realistic nugget.",
        notes,
    )
    return replace(variogram, nugget=nugget)


def check_weights(magnification: float, notes: list[str]) -> None:
    if magnification > _LARGE_WEIGHTS:
        reported(
            f"The sizes of the kriging weights add up to as much as {magnification:.3g}, so small "
            "errors at the gauges become large ones. Use a variogram with a larger nugget.",
            notes,
        )


def _solve(between: Array, targets: Array, present: Array) -> Array:
    """The gauges' part of the solution, for each set of gauges and its right-hand sides."""
    size = len(between)
    bordered = np.ones((size + 1, size + 1))
    # A variogram that is zero everywhere prefers no gauge: a pure nugget weighs them equally.
    bordered[:size, :size] = between if between.any() else 1 - np.eye(size)
    bordered[size, size] = 0
    kept = np.column_stack([present, present.any(axis=1)])
    solutions = targets * kept[..., None]
    for rows in np.array_split(np.arange(len(kept)), len(kept) * size**2 // _BLOCK + 1):
        # An absent gauge's equation becomes "weight = 0", so every system has the same size.
        matrices, (sets, absent) = np.tile(bordered, (len(rows), 1, 1)), np.nonzero(~kept[rows])
        matrices[sets, absent] = matrices[sets, :, absent] = 0
        matrices[sets, absent, absent] = 1
        solutions[rows] = np.linalg.solve(matrices, solutions[rows])
    return solutions[:, :size]


def estimable(drift: Array, present: Array) -> Array:
    """Which sets of gauges differ enough in the drift (gauge, term) to give its slopes."""
    terms, count = drift.shape[1], present.sum(axis=1).clip(1)[:, None, None]
    products = present @ (drift[:, :, None] * drift[:, None]).reshape(len(drift), terms**2)
    sums = present @ drift
    scatter = products.reshape(-1, terms, terms) - sums[:, :, None] * sums[:, None] / count
    return (scatter[:, 0] if terms == 1 else np.linalg.eigvalsh(scatter))[:, 0] > 1e-10


def kriging_weights(
    between: Array, towards: Array, present: Array, drift: tuple[Array, Array] | None = None
) -> tuple[Array, float]:
    """The weights λ (month, gauge, target) of the gauges ``present``; NaN where too few are.

        Σ_j λ_j γ(s_i, s_j) + m + f_i' μ = γ(s_i, target),    Σ_j λ_j = 1,    Σ_j λ_j f_j = f

    ``drift`` is f at the gauges and at the targets; ordinary kriging has none. The equations are
    solved once for each set of gauges that reports. Also returned is the greatest Σ |λ| of
    ordinary kriging, which tests the variogram: a drift needs large weights to extrapolate.
    """
    scale, count = between.max() or 1.0, towards.shape[1]
    own = np.zeros((len(between), 0)) if drift is None else drift[0]
    sides = np.zeros((len(between) + 1, count + own.shape[1]))
    sides[:-1, :count], sides[-1, :count], sides[:-1, count:] = towards / scale, 1, own
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, first, member = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    solved, usable = _solve(between / scale, sides, present[first]), present[first].any(axis=1)
    weights, contrasts = solved[..., :count], solved[..., count:]
    magnification = float((np.ones(len(between)) @ np.abs(weights)).max())
    if drift is not None:
        # The ordinary weights miss the target's drift. The slopes' estimator makes up for that.
        usable, reached = estimable(own, present[first]), own.T @ solved
        information = np.where(usable[:, None, None], reached[..., count:], np.eye(own.shape[1]))
        missed = drift[1].T - reached[..., :count]
        weights = weights + contrasts @ (np.linalg.inv(information) @ missed)
    weights[~usable] = np.nan
    return weights[member], magnification


def precision_times(between: Array, columns: Array, present: Array) -> Array:
    """Each month's precision of contrasts between its gauges, times (month, gauge, column)."""
    scale = between.max() or 1.0
    # With the values as the target, the kriging equations give their precision times the values.
    return -_solve(between / scale, np.pad(columns, [(0, 0), (0, 1), (0, 0)]), present) / scale


def generalized_squares(between: Array, values: Array) -> Array:
    """Each month's generalized sum of squares about its mean.

    It is χ² with one degree of freedom less than the month has gauges, if the variogram is right.
    """
    centred = np.nan_to_num(values - np.fmin.reduce(values, axis=1, keepdims=True))
    weighted = precision_times(between, centred[..., None], np.isfinite(values))
    return (weighted[..., 0] * centred).sum(axis=1)


def error_variance(weights: Array, between: Array, towards: Array, within: Any = 0.0) -> Array:
    """The variance (month, target) of the error of any weights that add up to one.

    σ² = 2 Σ_i λ_i γ(s_i, target) - Σ_ij λ_i λ_j γ(s_i, s_j) - γ(target, target)

    For weights that reproduce a drift, this includes the error of its slopes.
    """
    return ((weights * (2 * towards - between @ weights)).sum(axis=1) - within).clip(0)


def in_parts(points: int, gauges: int) -> list[slice]:
    """Runs of points whose distances to the gauges take little memory, or no more than theirs."""
    size = max(_BLOCK // (2 * gauges), gauges)
    return [slice(start, start + size) for start in range(0, points, size)]


def block_means(variograms: Iterable[Variogram], xy: Array, grids: list[Array]) -> dict[Any, Array]:
    """For each variogram, γ(s_i, block) from the gauges at ``xy`` to the blocks' points."""
    points, sizes = np.vstack(grids), [len(grid) for grid in grids]
    member = np.repeat(np.arange(len(grids)), sizes)
    sums = {variogram: np.zeros((len(xy), len(grids))) for variogram in variograms}
    for part in in_parts(len(points), len(xy)):
        apart, (blocks, starts) = cdist(xy, points[part]), np.unique(member[part], True)
        for variogram, total in sums.items():
            total[:, blocks] += np.add.reduceat(variogram._with_nugget(apart), starts, axis=1)
    return {variogram: total / sizes for variogram, total in sums.items()}


def _grouped(points: Array) -> tuple[Array, Array]:
    """The centres of the points in each cell of a 60 by 60 grid, and their shares."""
    low, extent = points.min(axis=0), np.ptp(points, axis=0)
    cells = ((points - low) / np.where(extent > 0, extent, 1) * 59.999).astype(int) @ [60, 1]
    count, *sums = (np.bincount(cells, part) for part in (None, *points.T))
    used = count > 0
    return np.column_stack(sums)[used] / count[used, None], count[used] / len(points)


def within_block(variogram: Variogram, points: Array) -> float:
    """The mean semivariance inside a block. The nugget averages out of the block's variance."""
    shares = np.full(len(points), 1 / len(points))
    if len(points) > _MOST_POINTS:
        points, shares = _grouped(points)
    size = _BLOCK // len(points)
    parts = (slice(start, start + size) for start in range(0, len(points), size))
    return float(
        sum(shares[p] @ variogram._with_nugget(cdist(points[p], points)) @ shares for p in parts)
    )
