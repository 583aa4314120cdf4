"""The likelihood and its gradient, at a cost that is linear in the number of sites.

Each month's values say no more about the two states than their weighted mean does, with their
weighted slope on the sites' factors. The filter runs on those two numbers, and the rest of the
likelihood is that of the residuals from the slope. The filter is the paper's:

    Ŷ_(t|t-1) = A_t β_(t|t-1)                                    (5)
    β_(t|t) = β_(t|t-1) + K_t (Y_t - Ŷ_(t|t-1))                  (6)
    K_t = P_(t|t-1) A_t' (A_t P_(t|t-1) A_t' + Σ_e)⁻¹            (7)
"""

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother

from sm_envmodels.base.arrays import Array
from sm_envmodels.network.record import Panel
from sm_envmodels.network.system import CORRELATION, SHOCKS, System, lyapunov


class CollapsedLikelihood:
    """statsmodels' filter on two values a month, whatever the number of sites."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._covariates = np.ascontiguousarray(panel.seen_design.transpose(2, 0, 1))
        self._counts = panel.seen.sum(axis=0)
        self._months = len(panel.values)
        # Centring within each month keeps the sums of squares below from cancelling.
        both = np.array([self._covariates[0], panel.filled])
        self._centres = both.sum(axis=2) / panel.seen.sum(axis=1).clip(1)
        h, y = (both - self._centres[..., None]) * panel.seen
        self._products = np.array([panel.seen, h, y, h * h, h * y])
        self._squares = (y * y).sum(axis=0)
        self._ssm = ssm = kalman_smoother.KalmanSmoother(2, 2, nobs=self._months)
        ssm.bind(np.zeros((self._months, 2)))
        ssm["obs_cov"] = ssm["selection"] = np.eye(2)
        ssm.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
        # The rows are scaled to unit noise, and no month may be taken for a steady state.
        ssm.tolerance = 0

    def _collapse(self, system: System) -> float:
        """Set the filter's matrices, and return the part of the likelihood that it leaves out."""
        weights = 1 / system.noise
        total, h, y, hh, hy = self._products @ weights
        mean_h, mean_y = np.array([h, y]) / np.where(total > 0, total, 1)
        scatter = hh - h * mean_h
        # A month with no site, one site or equal factors gets rows of zeros: no information.
        level, slope = np.sqrt(total), np.sqrt(np.where(scatter > 1e-13 * hh, scatter, 0))
        along = (hy - h * mean_y) / np.where(slope > 0, slope, np.inf)
        rest = self._squares @ weights - y @ mean_y - along @ along
        centre_h, centre_y = self._centres
        design = np.array([level * [centre_h + mean_h, self._panel.season], [slope, 0 * slope]])
        ssm = self._ssm
        ssm["design"] = design
        # The data stay bound as zeros, and the month's two numbers enter through the intercept.
        ssm["obs_intercept"] = system.mean @ design - [level * (centre_y + mean_y), along]
        ssm["transition"], ssm["state_cov"] = system.transition, system.shock_cov
        ssm.initialize_known(np.zeros(2), system.state_cov)
        constant = (self._counts.sum() - 2 * self._months) * np.log(2 * np.pi)
        return -0.5 * float(constant + self._counts @ np.log(system.noise) + rest)

    def collapsed(self, system: System) -> tuple[Array, Array]:
        """The design (month, 2, factor) of each month's two numbers, and those less their means."""
        self._collapse(system)
        return self._ssm["design"].transpose(2, 0, 1).copy(), -self._ssm["obs_intercept"].T

    def loglike(self, system: System) -> float:
        return self._collapse(system) + float(self._ssm.loglike())

    def states(self, system: System, information_set: str) -> tuple[Array, Array]:
        """The factors' predicted, filtered or smoothed means and variances, by month."""
        self._collapse(system)
        smoothed = self._ssm.smooth()
        mean, cov = (getattr(smoothed, f"{information_set}_state{end}") for end in ("", "_cov"))
        return mean.T[: self._months] + system.mean, np.diagonal(cov)[: self._months].copy()

    def _errors(self, factors: Array) -> Array:
        hydro, season = self._covariates
        return self._panel.filled - hydro * factors[:, :1] - season * factors[:, 1:]

    def smoothed_errors(self, system: System) -> Array:
        """The mean of e given all values. Over the noise, it is their precision times Y - A μ."""
        return self._errors(self.states(system, "smoothed")[0])

    def with_score(self, params: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient, which is NaN for a shock variance of zero.

        The derivatives come from the smoother's r and N (Durbin and Koopman, section 7.3.3),
        which need no inverse of the shock covariance, so that may be singular.
        """
        outside = self._collapse(system := System.from_params(params))
        smoothed, transition = self._ssm.smooth(), system.transition
        state, state_cov = smoothed.smoothed_state, smoothed.smoothed_state_cov
        r, n = smoothed.scaled_smoothed_estimator, smoothed.scaled_smoothed_estimator_cov
        r_first = smoothed.scaled_smoothed_estimator_presample
        n_first = smoothed.scaled_smoothed_estimator_cov_presample
        # The first state's covariance depends on Φ and on the shocks too.
        initial = lyapunov(transition.T, (np.outer(r_first, r_first) - n_first) / 2)
        carried = np.tensordot(transition, smoothed.filtered_state_cov, 1)
        by_transition = r @ state.T - np.einsum("ijt,jkt->ik", n, carried)
        by_transition += 2 * initial @ transition @ system.state_cov
        by_shocks = (r @ r.T - n.sum(axis=2)) / 2 + initial
        hydro, season = self._covariates
        error = self._errors(state.T + system.mean)
        squares = (error**2).sum(axis=0) + state_cov[0, 0] @ hydro**2
        squares += 2 * state_cov[0, 1] @ (hydro * season) + state_cov[1, 1] @ season**2
        by_noise = (squares / system.noise - self._counts) / (2 * system.noise)
        by_mean = np.tensordot(self._covariates, error / system.noise, 2)
        sd, cross = np.sqrt(params[SHOCKS]), by_shocks[0, 1] + by_shocks[1, 0]
        through_cross = cross * params[CORRELATION] * sd[::-1] / np.where(sd > 0, 2 * sd, np.nan)
        by_shocks = np.r_[by_shocks.diagonal() + through_cross, cross * sd.prod()]
        score = np.concatenate([by_mean, by_transition.ravel(), by_shocks, by_noise])
        return outside + float(smoothed.llf_obs.sum()), score
