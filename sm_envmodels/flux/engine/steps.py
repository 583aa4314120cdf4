"""The filter's steps: one for each observed value, with the moves of the state between them.

Step 0 is an empty step at time 0, so that every time has a step at or before it. T and Q are the
transition and the covariance of the shocks from a step to the next.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE_COV, KalmanSmoother

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.compat import run_filter, run_smoother
from sm_envmodels.flux.engine.grid import row_ends
from sm_envmodels.flux.engine.pieces import Moments, Pieces
from sm_envmodels.flux.engine.system import Design, System, across_gaps, gap_gradient, initial_cov


def after_empty_step(values: Array, fill: float = 0) -> Array:
    return np.concatenate([np.full((1, *values.shape[1:]), fill, values.dtype), values])


class Moves(NamedTuple):
    """T and Q at each step, the first state's covariance, and each value's noise variance."""

    transition: Array
    shock_cov: Array
    start_cov: Array
    noise: Array


class Steps:
    """Values that are each one row of a design, in order of time, bound to a statsmodels filter."""

    #: The rows that the values depend on, and the last of them for each value.
    rows: Design
    last: Array
    #: Which values are a row by itself, and each one's variance beside that of its rows.
    pinned: Array
    error: Array

    def __init__(self, design: Design) -> None:
        self.rows, self.last = design, np.arange(len(design))
        self.pinned, self.error = np.full(len(design), True), np.zeros(len(design))
        self._bind(design, design.loadings)

    def _bind(self, design: Design, loadings: Array) -> None:
        #: A row for each value.
        self.design = design
        self.time = after_empty_step(design.time)
        self.gaps = np.diff(self.time, append=self.time[-1])
        self.loadings = after_empty_step(loadings)
        self.regressors = after_empty_step(design.regressors)
        count, size = self.loadings.shape
        self._ssm = KalmanSmoother(1, size, size, nobs=count, tolerance=0)
        self._ssm.bind(np.zeros((count, 1)))
        self._ssm["design"] = self.loadings.T[None]
        self._ssm["selection"] = np.eye(size)

    @property
    def weights(self) -> sparse.csr_array:
        """From `rows` to the values."""
        return sparse.eye_array(len(self.rows), format="csr")

    def observe(self, rows: Array) -> Array:
        return rows

    def spread(self, values: Array) -> Array:
        """The transpose of `observe`."""
        return values

    def moves(self, system: System) -> Moves:
        decay, gap_cov = across_gaps(system, self.gaps)
        transition = decay[:, :, None] * np.eye(len(system.ar))
        return Moves(transition, gap_cov, initial_cov(system), self.rows.noise_variance(system))

    def gradient(self, system: System, by: Moves) -> tuple[Array, Array, Array]:
        """Carry a gradient back through `moves`, to ``ar``, ``shock_cov`` and the rows' noise."""
        own = slice(len(system.ar))
        by_decay = np.einsum("naa->na", by.transition[:, own, own])
        by_cov = by.shock_cov[:, own, own], by.start_cov[own, own]
        return *gap_gradient(system, self.gaps, by_decay, *by_cov), by.noise

    def before(self, time: Array) -> Array:
        """The step from which each time is predicted."""
        return np.searchsorted(self.time, time, side="right") - 1

    def with_sums(self, system: System, targets: Design, own: Array | None) -> Array:
        """Each target's covariance with the accumulators' gain up to the next step."""
        return np.empty((len(targets), 0))

    def variances(self, moves: Moves, extra_variance: Array) -> tuple[Array, Array, Array]:
        """P, F and N at each step, from statsmodels' filter and smoother.

        F[t] = Z P[t] Z' + H            K[t] = T P[t] Z' / F[t]        L[t] = T - K[t] Z
        P[t + 1] = T P[t] L[t]' + Q     N[t] = Z' Z / F[t] + L[t]' N[t + 1] L[t]
        """
        ssm = self._ssm
        ssm["transition"] = moves.transition.transpose(1, 2, 0)
        ssm["state_cov"] = moves.shock_cov.T
        ssm["obs_cov"] = after_empty_step(moves.noise + extra_variance, 1)[None, None]
        ssm.initialize_known(np.zeros(len(moves.start_cov)), moves.start_cov)
        filtered, smoothed = run_filter(ssm), run_smoother(ssm, SMOOTHER_STATE_COV)
        return (
            np.array(np.asarray(filtered.predicted_state_cov).T[:-1]),
            np.array(np.asarray(filtered.forecast_error_cov)[0, 0]),
            np.array(np.asarray(smoothed.scaled_smoothed_estimator_cov).T[:-1]),
        )


def slots(first: Array, last: Array) -> Array:
    """An accumulator for each span of rows, in order of ``last``. Spans that overlap get two."""
    found, busy = np.empty(len(first), int), list[int]()
    for span, (begin, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
        slot = next((i for i, until in enumerate(busy) if until < begin), len(busy))
        found[span], busy[slot : slot + 1] = slot, [end]
    return found


class SummingSteps(Steps):
    """Values that are weighted means of the rows of one series, in order of their last rows.

    The state gains accumulators. Each gathers a value's rows, noise included, is observed after
    the last of them, and is then emptied.
    """

    def __init__(self, rows: Design, weights: sparse.csr_array, pinned: Array, error: Array):
        self.rows, self._weights, self.pinned, self.error = rows, weights, pinned, error
        first, self.last = row_ends(weights)
        self.slot = slots(first, self.last)
        #: Each row's weight in each accumulator.
        self.gathered = np.zeros((self.slot.max() + 1, len(rows)))
        self.gathered[self.slot.repeat(np.diff(weights.indptr)), weights.indices] = weights.data
        # Where several values end on one row, the first one's step takes the piece.
        ends, self._taking = np.unique(self.last, return_index=True)
        self._pieces = Pieces(rows.time, ends, self.gathered)
        self._observed = np.eye(len(self.gathered))[self.slot]
        design = rows.averaged(weights).at(rows.time[self.last])
        self._bind(design, np.hstack([0 * design.loadings, self._observed]))

    @property
    def weights(self) -> sparse.csr_array:
        return self._weights

    def observe(self, rows: Array) -> Array:
        return self._weights @ rows

    def spread(self, values: Array) -> Array:
        return values @ self._weights

    def moves(self, system: System) -> Moves:
        own, size, sums = super().moves(system), len(system.ar), len(self.gathered)
        found = self._pieces.moments(system.ar, system.shock_cov, self.rows.loadings.T, own.noise)
        transition, cov = (np.pad(m, [(0, 0), (0, sums), (0, sums)]) for m in own[:2])
        transition[1:, size:, size:] = (1 - self._observed)[:, :, None] * np.eye(sums)
        transition[self._taking, size:, :size] = found.kept.T
        cov[self._taking, size:, :size] = found.shared.T
        cov[:, :size, size:] = cov[:, size:, :size].transpose(0, 2, 1)
        cov[self._taking, size:, size:] = found.variance.T
        return Moves(transition, cov, block_diag(own.start_cov, np.zeros((sums, sums))), self.error)

    def gradient(self, system: System, by: Moves) -> tuple[Array, Array, Array]:
        by_ar, by_cov, _ = super().gradient(system, by)
        size, cov = len(system.ar), by.shock_cov[self._taking]
        by_kept = by.transition[self._taking, size:, :size].T
        pulls = Moments(by_kept, 2 * cov[:, size:, :size].T, cov[:, size:, size:].T)
        more = self._pieces.gradient(system.ar, system.shock_cov, self.rows.loadings.T, pulls)
        return by_ar + more[0], by_cov + more[1], more[2]

    def before(self, time: Array) -> Array:
        return np.searchsorted(self.time[1:], time, side="left")

    def with_sums(self, system: System, targets: Design, own: Array | None) -> Array:
        """``own`` gives the places of `rows` among the targets, whose noise is then theirs."""
        count, rows = len(self.rows), self.rows
        # A target goes before a row of the same time, so that it lies in that row's piece.
        time = np.append(targets.time, rows.time)
        order = np.argsort(time, kind="stable")
        place = np.argsort(order)
        ends = place[len(targets) + np.unique(self.last)]
        weights = np.zeros((len(self.gathered), len(time)))
        weights[:, place[-count:]] = self.gathered
        loadings = np.vstack([targets.loadings, rows.loadings])[order].T
        pieces = Pieces(time[order], np.union1d(ends, len(time) - 1), weights)
        found = pieces.covariances(system.ar, system.shock_cov, loadings).T[place[:-count]]
        if own is not None:
            found[own] += (self.gathered * rows.noise_variance(system)).T
        return found
