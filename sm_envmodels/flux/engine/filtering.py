"""The augmented Kalman filter on the samples (Durbin and Koopman 2012, sections 5.7 and 7.3).

statsmodels' compiled filter gives the gains, one observed value at a time, with the transition
and shocks of the whole gap between values. The gains do not depend on the data, so the recursions
then run for any number of data columns at once. Filtering the regressors in
this way integrates their coefficients out exactly, which stays accurate where the exact diffuse
filter does not: with nearly collinear flow terms.

The symbols are those of their chapter 4: Z the loadings, H the noise, and T and Q the moves
up to the next step. Their r and N of time t - 1 stand at step t here.

Arrays of data have the shape (steps, columns), and arrays of states (steps, states, columns).
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.recursions import recurse
from sm_envmodels.flux.engine.steps import Moves, Steps, after_empty_step
from sm_envmodels.flux.engine.system import System


def _next_step(values: Array) -> Array:
    """The values of the following step, with zeros after the last."""
    return np.concatenate([values[1:], np.zeros_like(values[:1])])


def _weighted(weights: Array, states: Array) -> Array:
    """Each step's weighted sum over the states."""
    return (weights.astype(states.dtype, copy=False)[:, None, :] @ states)[:, 0]


class Gains:
    """The part of the filter that does not depend on the observed values.

    ``state_cov``, ``error_variance``, ``score_cov``, ``gain`` and ``carry`` are P, F, N, K and L.
    ``extra_variance`` is added to each value's noise: a pseudo-observation's, or a doubt.
    """

    def __init__(
        self, steps: Steps, system: System, extra_variance: Array, moves: Moves | None = None
    ) -> None:
        self.steps, self.system, self.moves = steps, system, moves or steps.moves(system)
        self.state_cov, self.error_variance, self.score_cov = steps.variances(
            self.moves, extra_variance
        )
        if not (self.error_variance > 0).all():
            raise np.linalg.LinAlgError("A forecast error has no variance.")
        self.update = np.einsum("nab,nb->na", self.state_cov, steps.loadings)
        self.update /= self.error_variance[:, None]
        self.gain = np.einsum("nab,nb->na", self.moves.transition, self.update)
        self.carry = self.moves.transition - self.gain[:, :, None] * steps.loadings[:, None, :]

    def forward(self, columns: Array) -> tuple[Array, Array]:
        """The filter's predicted states and forecast errors, for each data column y.

        a[t + 1] = L[t] a[t] + K[t] y[t]        v[t] = y[t] - Z a[t]
        """
        gain = self.gain.astype(columns.dtype, copy=False)
        terms = np.empty((*gain.shape, columns.shape[1]), gain.dtype)
        terms[0] = 0
        np.multiply(gain[:-1, :, None], columns[:-1, None], out=terms[1:])
        states = recurse(after_empty_step(self.carry[:-1]), terms)
        return states, columns - _weighted(self.steps.loadings, states)

    def backward(self, errors: Array) -> Array:
        """The smoother's scores. The smoothed state is a[t] + P[t] r[t].

        r[t] = Z' v[t] / F[t] + L[t]' r[t + 1]
        """
        scaled = (self.steps.loadings / self.error_variance[:, None]).astype(errors.dtype)
        terms = scaled[:, :, None] * errors[:, None]
        return recurse(self.carry[::-1].transpose(0, 2, 1), terms[::-1])[::-1]

    def smoothed(self, values: Array) -> tuple[Array, Array, Array]:
        """States, errors and scores for values shaped (values, columns) that hold no regression."""
        states, errors = self.forward(after_empty_step(values))
        return states, errors, self.backward(errors)

    @cached_property
    def smoothing_error_variance(self) -> Array:
        """D[t] = 1 / F[t] + K[t]' N[t + 1] K[t]."""
        spread = np.einsum("nab,nb->na", _next_step(self.score_cov), self.gain)
        return 1 / self.error_variance + (spread * self.gain).sum(1)

    def smoothing_errors(self, errors: Array, scores: Array) -> Array:
        """u[t] = v[t] / F[t] - K[t]' r[t + 1]: the values' inverse covariance, times a column."""
        scaled = errors / self.error_variance[:, None]
        scaled[:-1] -= _weighted(self.gain[:-1], scores[1:])
        return scaled


def coefficient_posterior(errors: Array, variance: Array, precision: Array) -> tuple[Array, Array]:
    """The coefficients' mean b, and the triangular root R of their covariance R R'.

    With v the forecast errors of the values (column 0) and V those of the regressors,

        inverse of R R' = diag(precision) + sum V[t]' V[t] / F[t]
        b = R R' sum V[t]' v[t] / F[t]
    """
    products = (errors.T / variance) @ errors
    factor = np.linalg.cholesky(products[1:, 1:] + np.diag(precision))
    root = linalg.lapack.dtrtri(factor, lower=1)[0].T
    return root @ (products[0, 1:] @ root), root


def log_likelihood(
    errors: Array, variance: Array, b: Array, root: Array, precision: Array
) -> float:
    """The log density of the values, with the coefficients integrated out.

    With e = v - V b, and the coefficients with a flat prior left out of the last sum,

        log L = log |R| - sum(log 2 pi F[t] + e[t]² / F[t]) / 2
                        - sum(precision b² - log precision) / 2
    """
    given = np.sum(np.log(2 * np.pi * variance) + errors**2 / variance)
    prior = precision @ b**2 - np.log(precision[precision > 0]).sum()
    return float(np.log(np.diag(root)).sum() - (given + prior) / 2)


class Solution:
    """The Gaussian model given its observed values: likelihood, score and posterior.

    Column 0 of ``states``, ``errors`` and ``scores`` belongs to the values less the fitted
    regression. The other columns belong to ``regressors @ coefficient_root``, so that a sum of
    squares over them is a variance due to the coefficients.
    """

    def __init__(self, gains: Gains, values: Array) -> None:
        self.gains, self.system, self.values = gains, gains.system, values
        columns = np.column_stack([after_empty_step(values), gains.steps.regressors])
        self._states, errors = gains.forward(columns)
        self.coefficients, self.coefficient_root = coefficient_posterior(
            errors, gains.error_variance, self.system.prior_precision
        )
        self._mixing = np.zeros((columns.shape[1],) * 2)
        self._mixing[:, 0] = np.append(1, -self.coefficients)
        self._mixing[1:, 1:] = self.coefficient_root
        self.errors = errors @ self._mixing

    @property
    def loglike(self) -> float:
        return log_likelihood(
            self.errors[1:, 0],
            self.gains.error_variance[1:],
            self.coefficients,
            self.coefficient_root,
            self.system.prior_precision,
        )

    def with_extra_variance(self, extra_variance: Array) -> "Solution":
        gains = Gains(self.gains.steps, self.system, extra_variance, self.gains.moves)
        return Solution(gains, self.values)

    @cached_property
    def states(self) -> Array:
        return np.tensordot(self._states, self._mixing, 1)

    @cached_property
    def scores(self) -> Array:
        return self.gains.backward(self.errors)

    @cached_property
    def _smoothing_errors(self) -> tuple[Array, Array]:
        """Durbin and Koopman's u and D, with the coefficients integrated out."""
        gains = self.gains
        scaled = gains.smoothing_errors(self.errors, self.scores)
        return scaled[1:, 0], (gains.smoothing_error_variance - (scaled[:, 1:] ** 2).sum(1))[1:]

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value less its prediction from all the others, u / D, and its variance, 1 / D."""
        scaled, variance = self._smoothing_errors
        # A value that alone decides a diffuse coefficient cannot be predicted by the others.
        variance = np.maximum(variance, 1e-12 / self.gains.error_variance[1:])
        return scaled / variance, 1 / variance

    def leave_one_out_local_variance(self) -> Array:
        """The variance in `leave_one_out` that would remain if the coefficients were known."""
        return 1 / self.gains.smoothing_error_variance[1:]

    def gradient(self) -> System:
        """The log-likelihood's derivatives (Koopman and Shephard 1992), from one smoother pass.

        By Q[t]: (r[t + 1] r[t + 1]' - N[t + 1]) / 2        By H[t]: (u[t]² - D[t]) / 2
        """
        gains, system = self.gains, self.system
        scores = self.scores
        by_cov = (scores @ scores.transpose(0, 2, 1) - gains.score_cov) / 2
        # By T[t]: r[t + 1] smoothed state[t]' - N[t + 1] L[t] P[t].
        lagged = scores[1:] @ scores[:-1].transpose(0, 2, 1)
        lagged -= gains.score_cov[1:] @ gains.carry[:-1]
        by_transition = np.zeros_like(by_cov)
        by_transition[:-1] = lagged @ gains.state_cov[:-1]
        by_transition[:-1] += scores[1:] @ self.states[:-1].transpose(0, 2, 1)
        scaled, variance = self._smoothing_errors
        by = Moves(by_transition, _next_step(by_cov), by_cov[0], (scaled**2 - variance) / 2)
        by_ar, by_shock_cov, by_noise = gains.steps.gradient(system, by)
        precision = system.prior_precision
        second_moment = self.coefficients**2 + (self.coefficient_root**2).sum(1)
        by_precision = (1 / np.where(precision > 0, precision, np.inf) - second_moment) / 2
        rows = gains.steps.rows
        by_weights = (by_noise * rows.noise_variance(system)) @ rows.noise_terms
        return System(by_ar, by_shock_cov, by_precision, by_weights)

    def smoothing_errors(self) -> Array:
        return self._smoothing_errors[0]

    def smoothed_states(self) -> Array:
        """a[t] + P[t] r[t] at each observed value."""
        return (self.states[..., :1] + self.gains.state_cov @ self.scores[..., :1])[1:, :, 0]

    def average_information(self, working: Array) -> Array:
        """The mean of observed and expected information (Gilmour, Thompson and Cullis 1995).

        With K the values' covariance, a column of ``working`` is dK u for one parameter, and

            information = working' inverse(K) working / 2
        """
        variance = self.gains.error_variance
        errors = self.gains.forward(after_empty_step(working))[1]
        whitened = (self.errors[:, 1:].T / variance) @ errors
        return ((errors.T / variance) @ errors - whitened.T @ whitened) / 2

    def precision_hessian(self) -> Array:
        """The log-likelihood's second derivatives in the coefficients' prior precisions."""
        cov, mean = self.coefficient_root @ self.coefficient_root.T, self.coefficients
        precision = self.system.prior_precision
        own = np.diag(np.where(precision > 0, precision, np.inf) ** -2)
        return (cov**2 - own) / 2 + np.outer(mean, mean) * cov

    def refit(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Coefficients, states, errors and scores for other values, shaped (values, columns)."""
        gains, terms = self.gains, self.errors[:, 1:]
        states, errors = gains.forward(after_empty_step(values))
        whitened = (terms.T / gains.error_variance) @ errors
        coefficients = self.coefficient_root @ whitened
        states -= self._states[:, :, 1:] @ coefficients
        errors -= terms @ whitened
        return coefficients, states, errors, gains.backward(errors)

    def coefficient_errors(self, errors: Array, coefficients: Array) -> Array:
        """The error in estimating ``coefficients``, in units of the columns of R.

        ``errors`` are the forecast errors v of the values' other parts:

            R' (sum V[t]' v[t] / F[t] - precision * coefficients)
        """
        pull = self.coefficient_root.T * self.system.prior_precision
        return (self.errors[:, 1:].T / self.gains.error_variance) @ errors - pull @ coefficients

    def smoothing_errors_less(self, errors: Array, scores: Array, whitened: Array) -> Array:
        """The u of values without regression, once these `coefficient_errors` are made."""
        terms = self.gains.smoothing_errors(self.errors, self.scores)[1:, 1:]
        return self.gains.smoothing_errors(errors, scores)[1:] - terms @ whitened

    def smoothing_errors_given(self, values: Array) -> Array:
        return self.gains.smoothing_errors(*self.refit(values)[2:])[1:]
