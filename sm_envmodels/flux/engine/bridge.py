"""From the samples to every cell: the conditional mean and variance, the paper's equation (3)."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.filtering import Solution
from sm_envmodels.flux.engine.system import Design, across_gaps


class Bridge:
    """Predicts the rows of a design from the filter's steps on either side of each.

    At a time between steps t and t + 1, with a and P the filtered state and its covariance carried
    forward from step t, and T the decay from then to step t + 1,

        smoothed state = a + P T r[t + 1]
        its covariance = P - P T N[t + 1] T P

    The mean is linear in a and r, so one sparse matrix serves any number of data columns. ``own``
    gives the places of the sampled rows among the targets, if they are there.
    """

    def __init__(self, solution: Solution, targets: Design, own: Array | None = None) -> None:
        self.solution, self.targets = solution, targets
        gains = solution.gains
        steps, system, loadings = gains.steps, gains.system, targets.loadings
        before, count, states = steps.before(targets.time), len(steps.time), len(system.ar)
        self._after = np.minimum(before + 1, count - 1)
        since, piled = across_gaps(system, targets.time - steps.time[before])
        until, _ = across_gaps(system, (steps.time[self._after] - targets.time).clip(0))
        explained = gains.update[:, :, None] * gains.update[:, None, :]
        filtered_cov = gains.state_cov - explained * gains.error_variance[:, None, None]
        behind = since * loadings
        with_state = np.einsum(
            "tab,tb->ta", filtered_cov[..., :states].take(before, axis=0), behind
        )
        covariance = since * with_state[:, :states] + np.einsum("tab,tb->ta", piled, loadings)
        self._filtered_variance = (covariance * loadings).sum(1) + targets.noise_variance(system)
        gathering = gains.moves.transition[:, states:].take(before, axis=0)
        with_sums = steps.with_sums(system, targets, own)
        with_sums += np.einsum("tab,tb->ta", gathering, with_state)
        self._ahead = np.hstack([until * covariance, with_sums]) * (before < self._after)[:, None]
        size = self._ahead.shape[1]
        positions = np.column_stack([before, count + self._after])[:, :, None] * size
        #: From `stacked` to the states' part of each row.
        self.weights = sparse.csr_array(
            (
                np.hstack([behind, 0 * with_sums, self._ahead]).ravel(),
                (positions + np.arange(size)).ravel(),
                np.arange(len(targets) + 1) * 2 * size,
            ),
            shape=(len(targets), 2 * count * size),
        )

    def stacked(self, states: Array, errors: Array, scores: Array, dtype: Any = float) -> Array:
        """Every step's a, and then every step's r, for each data column."""
        update = self.solution.gains.update.astype(states.dtype, copy=False)
        filtered = states + errors[:, None] * update[:, :, None]
        return np.concatenate([filtered, scores], dtype=dtype).reshape(-1, states.shape[2])

    @cached_property
    def of_coefficients(self) -> Array:
        """`stacked` for the regressors, in the solution's independent combinations."""
        fit = self.solution
        return self.stacked(fit.states[..., 1:], fit.errors[:, 1:], fit.scores[..., 1:])

    def mean(self) -> Array:
        coefficients, states, errors, scores = self.solution.refit(self.solution.values[:, None])
        state_part = self.weights @ self.stacked(states, errors, scores)
        return (self.targets.regressors @ coefficients + state_part)[:, 0]

    def shifts(self, changes: Array, less: Array | float = 0.0) -> tuple[Array, Array]:
        """How far the means move, in single precision, for each column of changes in the values.

        The regression at the coefficients ``less`` is taken off. The coefficients' moves follow.
        """
        coefficients, states, errors, scores = self.solution.refit(changes)
        shifts = self.weights.astype(np.float32) @ self.stacked(states, errors, scores, np.float32)
        shifts += self.targets.single_regressors @ (coefficients - less).astype(np.float32)
        return shifts, coefficients - less

    @cached_property
    def local_variance(self) -> Array:
        """The variance that would remain if the coefficients were known."""
        score_cov = self.solution.gains.score_cov[self._after]
        reduction = (np.einsum("tab,tb->ta", score_cov, self._ahead) * self._ahead).sum(1)
        return (self._filtered_variance - reduction).clip(0)

    @cached_property
    def coefficient_variance(self) -> Array:
        own = self.targets.regressors @ self.solution.coefficient_root
        return ((own - self.weights @ self.of_coefficients) ** 2).sum(1)

    def variance(self) -> Array:
        """The whole variance of a value that was not measured."""
        return self.local_variance + self.coefficient_variance
