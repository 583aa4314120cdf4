"""Composite samples, which are means of concentration and not of the model's values.

With M(mu, v) the mean concentration of a cell whose value has the posterior N(mu, v), a bottle with
the weights w is linearized around that posterior:

    C = sum w M + S sum a (y - mu)        a = w dM/dmu / S        sum a = 1

So it observes z = sum a y, on a scale of its own that passes through (sum w M, sum a mu) with the
slope S. At the fixed point, the estimates in its cells average to what the bottle held.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.grid import GRAB, UNTIMED, reweighted
from sm_envmodels.flux.engine.scale import Scale
from sm_envmodels.flux.engine.steps import SummingSteps
from sm_envmodels.flux.engine.system import Design

if TYPE_CHECKING:
    from sm_envmodels.flux.engine.component import Sampling


class Expected(NamedTuple):
    """The posterior in each sampled cell, and what a bottle adds to it."""

    #: The log concentration at mu, and v.
    logs: Array
    variance: Array
    #: The laboratory's error, as a fraction.
    error: float
    #: The variance of a part of a cell about the whole.
    within: float
    #: The dM/dmu that give the weights a, where they are held still.
    slopes: Array | None = None


def linearized(
    scale: Scale, rows: Design, sampling: "Sampling", expected: Expected
) -> tuple[SummingSteps, Scale]:
    """The steps and the scale of all the samples. ``scale`` is that of the sampled ``rows``."""
    weights, kind = sampling.weights, sampling.samples.weighting
    mean = scale.from_log(expected.logs)
    level, slope = scale.mean_and_slope(mean, expected.variance)
    shares, centre = (
        reweighted(
            weights, (slope if expected.slopes is None else expected.slopes)[weights.indices]
        ),
        weights @ level,
    )
    value, sensitivity = shares @ mean, centre / (weights @ slope)
    error = (expected.error * sensitivity) ** 2
    # A span that ends within a cell holds only a part of it.
    parts = shares.power(2)
    parts.data *= (1 / sampling.samples.overlaps(sampling.grid).data - 1).clip(0, 2)
    error += expected.within * parts.sum(axis=1)
    # A grab without a time may be from any moment of its day.
    anytime = (weights @ mean**2 - (weights @ mean) ** 2).clip(0) + expected.within
    error = np.select([kind == GRAB, kind == UNTIMED], [0, anytime], error)
    steps = SummingSteps(rows, shares, kind == GRAB, error)
    return steps, scale[steps.last].through(kind != GRAB, np.log(centre), value, sensitivity)
