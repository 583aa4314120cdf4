"""Both stages as one large Gaussian, written without the package's algebra."""

import numpy as np
from scipy import stats
from scipy.linalg import block_diag


def condition(values, designs, transition, state_covs, obs_cov, mean, initial_cov):
    """Moments of the states and then the values of all steps, given the data; and its density."""
    steps, size = len(values), len(transition)
    paths = np.zeros((steps * size, (steps + 1) * size))
    for t in range(steps):
        for s in range(t + 2):
            block = np.linalg.matrix_power(transition, t + 1 - s)
            paths[t * size : (t + 1) * size, s * size : (s + 1) * size] = block
    stacked = np.vstack([paths, block_diag(*designs) @ paths])
    centre = stacked[:, :size] @ mean
    cov = stacked @ block_diag(initial_cov, *state_covs) @ stacked.T
    cov[steps * size :, steps * size :] += np.kron(np.eye(steps), obs_cov)
    data = values[np.isfinite(values)]
    seen = steps * size + np.flatnonzero(np.isfinite(values))
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    loglike = stats.multivariate_normal(centre[seen], cov[np.ix_(seen, seen)]).logpdf(data)
    return centre + weights @ (data - centre[seen]), cov - weights @ cov[seen], loglike


def evolution(regressors, observed, initial, discount, dynamic):
    """W_t by the textbook recursion, held through gaps."""
    covariance, result = initial.copy(), []
    for t, row in enumerate(regressors):
        if t == 0 or observed[t - 1]:
            step = np.zeros_like(initial)
            if isinstance(discount, tuple):
                blocks = zip((slice(1), slice(1, dynamic)), discount, strict=True)
            else:
                blocks = [(slice(dynamic), discount)]
            for block, delta in blocks:
                step[block, block] = covariance[block, block] * (1 - delta) / delta
        result.append(step)
        covariance = covariance + step
        if observed[t]:
            covariance = np.linalg.inv(np.linalg.inv(covariance) + np.outer(row, row))
    return np.array(result)


class UnitNormals:
    """Stands in for a generator: its normals are all zero but one, which is 1.

    A Gaussian draw is affine in its normals, so these give its mean and covariance exactly.
    """

    def __init__(self, position):
        self.position, self.used = position, 0

    def standard_normal(self, shape):
        numbers = self.used + np.arange(np.prod(shape)).reshape(shape)
        self.used += numbers.size
        return 1.0 * (numbers == self.position)


def exact_moments(draw):
    counter = UnitNormals(-1)
    mean = draw(counter)
    root = np.array([draw(UnitNormals(k)) - mean for k in range(counter.used)])
    return mean, root.T @ root


def gappy(random, steps, series):
    """Values with partly missing rows, a gap, and a missing last row."""
    values = random.standard_normal((steps, series))
    values[random.random(values.shape) < 0.25] = np.nan
    values[0] = 0.5
    values[3:6] = values[-1] = np.nan
    return values
