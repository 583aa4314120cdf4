"""The time grid, the samples, and the one operator that lays samples on a grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.rows import Rows


@dataclass(frozen=True)
class Grid:
    """Days, cut into cells of whole steps. With daily flow, a step and a cell are a day.

    Long gaps in flow are bridged here, and give no load.
    """

    dates: pd.DatetimeIndex
    #: Steps in a day.
    per_day: int
    #: Each cell's first step, and then the step after the last. No cell passes midnight.
    edges: Array
    #: Each cell's mean flow.
    flow: Array
    #: By day.
    exog: pd.DataFrame

    @classmethod
    def daily(cls, dates: pd.DatetimeIndex, flow: Array, exog: pd.DataFrame) -> "Grid":
        return cls(dates, 1, np.arange(len(dates) + 1), flow, exog)

    @cached_property
    def time(self) -> Array:
        """Each cell's middle step."""
        return (self.edges[:-1] + self.edges[1:] - 1) // 2

    @cached_property
    def day(self) -> Array:
        return self.edges[:-1] // self.per_day

    @cached_property
    def length(self) -> Array:
        """In days."""
        return np.diff(self.edges) / self.per_day

    def first_cells(self, days: Array) -> Array:
        return np.searchsorted(self.day, days)

    def day_sums(self, values: Array) -> Array:
        """Along the first axis."""
        if self.per_day == 1:
            return values
        return np.add.reduceat(values, self.first_cells(np.arange(len(self.dates))), axis=0)

    def day_means(self, values: Array, by_flow: bool = True) -> Array:
        """Along the first axis. A dry day's is its mean over time."""
        if self.per_day == 1:
            return values
        weights = self.length * (self.flow + 1e-12 * self.flow.max() if by_flow else 1)
        weights = weights / self.day_sums(weights)[self.day]
        return self.day_sums((weights * values.T).T)

    def followed_by(self, later: "Grid") -> "Grid":
        """With a grid of the same step, or of days, that starts on the next day."""
        edges = self.edges[-1] + later.edges[1:] * (self.per_day // later.per_day)
        return Grid(
            self.dates.append(later.dates),
            self.per_day,
            np.append(self.edges, edges),
            np.append(self.flow, later.flow),
            pd.concat([self.exog, later.exog]),
        )


#: What a sample is a mean over: the cell that it lies in, or its span by flow or by time. A grab
#: that has a date but no time, on a grid that needs one, stands for its day.
GRAB, BY_FLOW, BY_TIME, UNTIMED = range(4)


@dataclass(frozen=True)
class Spans(Rows):
    """When some samples were taken, in days since the record's first midnight, and their bounds."""

    start: Array
    #: Not included. A grab's is its start.
    end: Array
    weighting: Array
    #: Equal where the concentration was measured.
    lower: Array
    upper: Array

    @property
    def day(self) -> Array:
        """The day that holds each one's middle."""
        return ((self.start + self.end) / 2).astype(int)

    @property
    def censored(self) -> Array:
        return self.lower < self.upper

    def cells(self, grid: Grid) -> tuple[Array, Array]:
        """The first and the last cell of each."""
        # Times have a microsecond's precision, and must not slip over an edge by rounding.
        first = np.searchsorted(grid.edges, self.start * grid.per_day + 1e-7, "right") - 1
        last = np.searchsorted(grid.edges, self.end * grid.per_day - 1e-7, "left") - 1
        return first, np.maximum(first, last)

    def overlaps(self, grid: Grid) -> sparse.csr_array:
        """The share of each cell (a column) that lies in each sample. A grab has its whole cell."""
        first, last = self.cells(grid)
        counts = last - first + 1
        starts, own = np.append(0, counts.cumsum()), np.arange(len(self)).repeat(counts)
        cells = np.arange(starts[-1]) + (first - starts[:-1])[own]
        begin, finish = grid.edges[cells] / grid.per_day, grid.edges[cells + 1] / grid.per_day
        inside = np.minimum(finish, self.end[own]) - np.maximum(begin, self.start[own])
        shares = np.where(self.weighting[own] == GRAB, 1, inside / (finish - begin))
        return sparse.csr_array((shares, cells, starts), shape=(len(self), len(grid.flow)))

    def operator(self, grid: Grid) -> sparse.csr_array:
        """The matrix that gives each sample's concentration from those of the cells."""
        weights = self.overlaps(grid)
        by_flow = (self.weighting == BY_FLOW).repeat(np.diff(weights.indptr))
        flow = grid.flow[weights.indices] + 1e-9 * grid.flow.max()
        return reweighted(weights, grid.length[weights.indices] * np.where(by_flow, flow, 1))


@dataclass(frozen=True)
class Samples(Spans):
    """One constituent's samples. The bounds are on log concentration."""

    @classmethod
    def daily(cls, lower: Array, upper: Array) -> "Samples":
        """From bounds on each day of the record, which are NaN where it was not sampled."""
        days = np.flatnonzero(~np.isnan(lower))
        return cls(1.0 * days, 1.0 * days, np.full(len(days), GRAB), lower[days], upper[days])

    @property
    def values(self) -> Array:
        """Log concentrations, with its limit standing for a censored one."""
        return np.where(np.isfinite(self.upper), self.upper, self.lower)


def row_ends(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """The first and the last column that each row holds."""
    return matrix.indices[matrix.indptr[:-1]], matrix.indices[matrix.indptr[1:] - 1]


def reweighted(weights: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """Each stored entry times its factor, and each row scaled to a sum of one."""
    data = weights.data * factors
    data = data / np.add.reduceat(data, weights.indptr[:-1]).repeat(np.diff(weights.indptr))
    return sparse.csr_array((data, weights.indices, weights.indptr), shape=weights.shape)
