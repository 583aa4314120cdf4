"""The block bootstrap of Hirsch, Archfield and De Cicco (2015)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, check_fraction, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import progress_bar
from sm_envmodels.base.rng import Seed
from sm_envmodels.conventional.wrtds.cautions import warn_of_draws
from sm_envmodels.conventional.wrtds.surface import Surface
from sm_envmodels.conventional.wrtds.windows import lognormal_mean


def block_counts(day: Array, block_days: int, rng: np.random.Generator) -> Array:
    """How many times each sample is in one bootstrap sample of the same size.

    A block may start before the first sample or end after the last, so that the samples at the
    ends are as likely as any. The last block is cut short.
    """
    counts, wanted = np.zeros(len(day)), len(day)
    while wanted:
        start = rng.integers(day[0] - block_days + 1, day[-1] + 1)
        first, after = day.searchsorted([start, start + block_days])
        taken = min(after - first, wanted)
        counts[first : first + taken] += 1
        wanted -= taken
    return counts


@dataclass(frozen=True)
class Bootstrap:
    alpha: float
    draws: int
    rng: Seed
    block_days: int

    def __post_init__(self) -> None:
        check_fraction("alpha", self.alpha)
        check_count("draws", self.draws, least=0)
        check_count("block_days", self.block_days)
        if 0 < self.draws < (needed := int(np.ceil(2 / self.alpha - 1 - 1e-9))):
            text = (
                f"A {100 * (1 - self.alpha):g}% interval needs draws={needed} or more. With "
                f"{self.draws}, its bounds are the lowest and the highest of them, and too close."
            )
            warn(Notice(text, "few_draws"))

    def values(self, surface: Surface, matrix: sparse.csr_array, rng: np.random.Generator) -> Array:
        """``matrix`` times the grid's concentrations, then times those of each bootstrap sample.

        The shape is (rows, 1 + draws). Only the regressions that the matrix uses are refitted.
        """
        own, points = surface.samples, np.unique(matrix.indices)
        matrix, grids = matrix[:, points], np.tile(surface.grid[points, 2:], 1 + self.draws)
        if not self.draws or not len(points):
            return matrix @ grids
        if 2 * self.block_days > (span := own.day[-1] - own.day[0] + 1):
            raise InputError(
                f"block_days={self.block_days} is too long for a bootstrap: the samples of "
                f"{surface.name} span only {span} days."
            )
        draws = range(1, 1 + self.draws)
        for draw in progress_bar(self.draws, "Bootstrap", None, draws, delay=2, leave=False):
            count = block_counts(own.day, self.block_days, rng)
            drawn = replace(own, count=count)[count > 0]
            grids[:, draw] = lognormal_mean(*surface.refit(drawn, points))
        warn_of_draws(surface, matrix, grids[:, 1:], self.alpha)
        values = matrix @ grids
        failed = np.isnan(values[~np.isnan(values[:, 0])]).any(axis=0)
        if failed.any():
            hopeless = 2 * failed.sum() > self.draws
            text = (
                f"In {failed.sum()} of the {self.draws} bootstrap samples of {surface.name}, a "
                "regression cannot be solved. "
            ) + ("There is no interval." if hopeless else "The intervals leave those samples out.")
            warn(Notice(text, "refits_left_out", surface.name))
            return values[:, :1] if hopeless else values[:, ~failed]
        return values

    def bounds(self, values: Array) -> Array:
        """Over the last axis, after the estimate; NaN without draws. They are R's type 6."""
        if values.shape[-1] == 1:
            return np.full((2, *values.shape[:-1]), np.nan)
        shares = [self.alpha / 2, 1 - self.alpha / 2]
        return np.quantile(values[..., 1:], shares, axis=-1, method="weibull")


def reflected(values: Array) -> Array:
    """The bias correction: each draw is mirrored in the estimate, which comes first and stays."""
    return 2 * values[..., :1] - values


def reflected_logs(values: Array) -> Array:
    """The same on the log scale. Zero stays zero."""
    return values[..., :1] * (values[..., :1] / np.where(values == 0, 1, values))
