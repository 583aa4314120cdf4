"""Non-detects, by expectation propagation (Minka 2001).

Each censored value is replaced by a pseudo-observation with extra noise, which is chosen so
that the Gaussian posterior of that value has the mean and variance of its leave-one-out
prediction truncated to its limits. This is exact for one censored value and very close for many.
At the fixed point the likelihood's gradient is the Gaussian one with those held still.
"""

from dataclasses import dataclass

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.truncated import TruncatedNormal
from sm_envmodels.flux.engine.filtering import Gains, Solution
from sm_envmodels.flux.engine.steps import Steps
from sm_envmodels.flux.engine.system import System

_MAX_SWEEPS = 500
#: A limit far above the prediction says nothing. Its pseudo-observation's variance is capped at
#: this many times the prediction's, so that the two can still be told apart in floating point.
_MAX_VARIANCE_RATIO = 1e7


@dataclass(frozen=True)
class Posterior:
    """The model given its samples, at one set of parameters."""

    solution: Solution
    loglike: float
    #: Measured values and pseudo-observations, and their extra variance (a doubt, if measured).
    values: Array
    extra_variance: Array
    #: Which values are censored, and the distribution of those given everything.
    censored: Array
    hidden: TruncatedNormal

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Each sample's prediction from the others: mean, variance, and that given coefficients."""
        error, total = self.solution.leave_one_out()
        local = self.solution.leave_one_out_local_variance() - self.extra_variance
        return self.values - error, total - self.extra_variance, local.clip(0)


def _site(centre: Array, variance: Array, mean: Array, narrowed: Array) -> tuple[Array, Array]:
    """The observation that turns the prediction N(centre, variance) into N(mean, narrowed).

    precision = 1 / narrowed - 1 / variance
    precision * value = precision * mean + (mean - centre) / variance
    """
    precision = np.maximum(1 / narrowed - 1 / variance, 1 / (_MAX_VARIANCE_RATIO * variance))
    return precision, precision * mean + (mean - centre) / variance


def limits(lower: Array, upper: Array) -> Array:
    """The measured values, with its limit standing for a censored one."""
    return np.where(np.isfinite(upper), upper, lower)


class Observations:
    """Values between bounds, which are equal for a measured one. ``outliers`` say nothing."""

    def __init__(
        self, steps: Steps, lower: Array, upper: Array, outliers: Array | bool = False
    ) -> None:
        self.steps = steps
        self.lower, self.upper = lower, upper
        self.outliers = np.broadcast_to(outliers, lower.shape)
        self.censored = (lower < upper) & ~self.outliers
        self.limits = limits(lower, upper)
        #: The variance that is added to each measured value's noise.
        self.doubt = 1e4 * self.outliers * (1 + (self.limits - np.median(self.limits)) ** 2)

    def posterior(
        self, system: System, near: Posterior | None = None, tolerance: float = 1e-7
    ) -> Posterior:
        """Condition on the samples. ``near``, a posterior at nearby parameters, saves sweeps."""
        censored = self.censored
        lower, upper = self.lower[censored], self.upper[censored]
        values = self.limits.copy()
        extra = np.where(censored, np.var(values[~self.outliers]) + 1e-3, self.doubt)
        if near is not None:
            known = censored & near.censored
            values[known], extra[known] = near.values[known], near.extra_variance[known]
        step, last_move, moves = 1.0, np.zeros(len(lower)), self.steps.moves(system)
        for _ in range(_MAX_SWEEPS):
            solution = Solution(Gains(self.steps, system, extra, moves), values)
            if not censored.any():
                nothing = TruncatedNormal(lower, lower, lower, upper)
                return Posterior(solution, solution.loglike, values, extra, censored, nothing)
            error, total = (part[censored] for part in solution.leave_one_out())
            centre = values[censored] - error
            variance = np.maximum(total - extra[censored], 1e-12 * total)
            hidden = TruncatedNormal(centre, np.sqrt(variance), lower, upper)
            mean, narrowed = hidden.moments()
            now_mean, now_variance = (
                centre + error * variance / total,
                variance * extra[censored] / total,
            )
            move = (mean - now_mean) / hidden.scale
            change = max(
                np.max(np.abs(move)),
                np.max(np.abs(narrowed - now_variance) / variance) - 1 / _MAX_VARIANCE_RATIO,
            )
            if change < tolerance:
                pseudo = -0.5 * (np.log(2 * np.pi * total) + error**2 / total)
                loglike = solution.loglike + float(np.sum(hidden.log_mass() - pseudo))
                return Posterior(solution, loglike, values, extra, censored, hidden)
            if not np.isfinite(change):
                break
            # They all move at once, so neighbours can overshoot together: then slow down.
            overshot = move @ last_move < -0.3 * (last_move @ last_move)
            step, last_move = max(step * 0.6, 0.1) if overshot else min(step * 1.1, 1.0), move
            target, pull = _site(centre, variance, mean, narrowed)
            precision = (1 - step) / extra[censored] + step * target
            pull = (1 - step) * values[censored] / extra[censored] + step * pull
            values[censored], extra[censored] = pull / precision, 1 / precision
        raise np.linalg.LinAlgError("The pseudo-observations for the non-detects did not settle.")
