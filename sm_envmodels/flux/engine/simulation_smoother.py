"""Draws by statsmodels' simulation smoother on the daily grid, as in the paper's section 2.2.

This is the slow and plain way, kept for teaching and as the reference for the fast one.
"""

from collections.abc import Iterator

import numpy as np
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.covariance import square_root
from sm_envmodels.base.errors import InputError
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.system import initial_cov

#: The prior deviation that stands for a flat prior, on terms of unit size.
_VAGUE = 1e3


def _scaled_terms(part: FittedComponent) -> Array:
    """Regressors that span the same effects, with independent standard normal coefficients.

    The paper's flow terms are nearly collinear, which spoils the exact diffuse filter. So the
    terms with a flat prior are made orthogonal on the sample days, and given a very wide one.
    """
    terms, precision = part.design.regressors, part.system.prior_precision
    flat = terms[:, precision == 0]
    triangle = np.linalg.qr(flat[part.component.observed], mode="r") / np.sqrt(
        len(part.component.observed)
    )
    shrunk = terms[:, precision > 0] / np.sqrt(precision[precision > 0])
    return np.hstack([_VAGUE * flat @ np.linalg.inv(triangle), shrunk])


def daily_model(part: FittedComponent) -> tuple[MLEModel, Array]:
    """The paper's equations (1) and (2), and a square root of the first state's covariance.

    The state holds the noise and the coefficients too. A non-detect enters as its stand-in.
    """
    system, design = part.system, np.hstack([part.design.loadings, _scaled_terms(part)])
    moving, size = len(system.ar), design.shape[1]
    values, extra = np.full(len(design), np.nan), np.zeros(len(design))
    values[part.component.observed], extra[part.component.observed] = (
        part.posterior.values,
        part.posterior.extra_variance,
    )
    model = MLEModel(part.by_cell(values), k_states=size, k_posdef=moving)
    model["design"] = part.by_cell(design).transpose(1, 2, 0)
    model["obs_cov"] = part.by_cell(extra).T * np.eye(model.k_endog)[:, :, None]
    model["transition"] = np.diag(np.append(system.ar, np.ones(size - moving)))
    # Roots go in the selection, since statsmodels' Cholesky factors fail on a variance of zero.
    model["selection"] = np.eye(size, moving) @ square_root(system.shock_cov)
    model["state_cov"] = np.eye(moving)
    root = np.eye(size)
    root[:moving, :moving] = square_root(initial_cov(system))
    model.initialize_known(np.zeros(size), root @ root.T)
    return model, root


def smoother_draws(part: FittedComponent, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Antithetic pairs of concentration draws, shaped (days, series, 2)."""
    if part.spec.inference.bayesian:
        raise InputError("engine='statsmodels' serves the paper's specs, such as spec='helske'.")
    if part.observed is None or part.laboratory.size:
        raise InputError("engine='statsmodels' takes neither flow= nor method_changes.")
    model, root = daily_model(part)
    smoother, posterior = model.simulation_smoother(SIMULATION_STATE), part.posterior
    noise = np.sqrt(np.diagonal(model["obs_cov"]))

    def draw(scale: float) -> Array:
        smoother.simulate(
            measurement_disturbance_variates=(scale * noise * rng.normal(size=noise.shape)).ravel(),
            state_disturbance_variates=scale * rng.normal(size=model.nobs * model.ssm.k_posdef),
            initial_state_variates=scale * root @ rng.normal(size=len(root)),
            pretransformed_measurement_disturbance_variates=True,
            pretransformed_initial_state_variates=True,
        )
        return np.einsum("sat,at->ts", model["design"], smoother.simulated_state).ravel()

    mean, hidden = draw(0), part.component.observed[posterior.censored]
    for done in range(0, count, 2):
        errors = np.outer([1, -1][: count - done], draw(1) - mean)
        logs, normal = mean + errors, errors[:, hidden] / np.sqrt(posterior.hidden.moments()[1])
        logs[:, part.component.observed] = posterior.values
        logs[:, hidden] = posterior.hidden.from_normal(normal)
        yield part.by_cell(np.exp(logs.T))
