"""The ordinary kriging equations, solved for many sets of gauges at once."""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.records import reported
from sm_envmodels.spatial.variogram import Variogram

_BLOCK = 2_000_000
#: Weights add up to one. Where their sizes add up to more than this, they magnify gauge errors.
_WILD_WEIGHTS = 5.0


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
    if magnification > _WILD_WEIGHTS:
        reported(
            f"The sizes of the kriging weights add up to as much as {magnification:.3g}, so small "
            "errors at the gauges become large ones. Use a variogram with a larger nugget.",
            notes,
        )


def solve(between: Array, towards: Array, present: Array) -> tuple[Array, Array]:
    """Kriging weights (set, gauge, target) and variances (set, target).

    ``between`` holds the semivariances among the gauges, ``towards`` those from each gauge to
    each target, and ``present`` a row of flags for each set of gauges. A block's own mean
    semivariance is still to be taken from its variance.
    """
    size, scale = len(between), between.max()
    bordered = np.ones((size + 1, size + 1))
    # A variogram that is zero everywhere prefers no gauge: a pure nugget weighs them equally.
    bordered[:size, :size] = between / scale if scale else 1 - np.eye(size)
    bordered[size, size] = 0
    scale = scale or 1.0
    target = np.vstack([towards / scale, np.ones(towards.shape[1])])
    weights, variances = [], []
    step = max(_BLOCK // (size + 1) ** 2, 1)
    for start in range(0, len(present), step):
        flags = present[start : start + step]
        kept = np.column_stack([flags, np.ones(len(flags), bool)])[:, :, None]
        # An absent gauge's equation becomes "weight = 0", so every system has the same size.
        matrices, (sets, absent) = np.tile(bordered, (len(flags), 1, 1)), np.nonzero(~flags)
        matrices[sets, absent] = matrices[sets, :, absent] = 0
        matrices[sets, absent, absent] = 1
        solution = np.linalg.solve(matrices, target * kept)
        weights.append(solution[:, :size])
        variances.append(np.einsum("sgt,gt->st", solution, target) * scale * bool(towards.any()))
    return np.concatenate(weights), np.concatenate(variances)


def krige_months(between: Array, towards: Array, values: Array) -> tuple[Array, Array, float]:
    """Estimates and variances (month, target), and the greatest sum of the weights' sizes.

    The equations are solved once for each set of gauges that reports. A month without gauges
    gets NaN.
    """
    present = np.isfinite(values)
    months = np.flatnonzero(present.any(axis=1))
    estimates, variances = np.full((2, len(values), towards.shape[1]), np.nan)
    if not months.size:
        return estimates, variances, 0.0
    packed = np.ascontiguousarray(np.packbits(present[months], axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, member = np.unique(keys, return_index=True, return_inverse=True)
    weights, variance = solve(between, towards, present[months[first]])
    filled = np.where(present, values, 0.0)[months, None]
    estimates[months], variances[months] = (filled @ weights[member])[:, 0], variance[member]
    return estimates, variances, float(np.abs(weights).sum(axis=1).max())


def within_block(variogram: Variogram, points: Array) -> float:
    """The mean semivariance inside a block. The nugget averages out of the block's variance."""
    parts = np.array_split(points, len(points) ** 2 // _BLOCK + 1)
    total = sum(variogram._with_nugget(cdist(part, points)).sum() for part in parts)
    return float(total / len(points) ** 2)
