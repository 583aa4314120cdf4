"""Quick ridge regressions, which shape the terms of breaks and sensors before the fit."""

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.flux.engine.conditions import Conditions, soft_cap
from sm_envmodels.flux.specs.hydrograph import RISE


def weather_terms(now: Conditions) -> Array:
    """Flow first, then a curve in it, and season and flow history at low and high flow."""
    bumps = np.exp(-((now.capped[:, None] - np.linspace(-2, 2, 7)) ** 2))
    both = np.column_stack([now.season, soft_cap(now.history[:, : RISE + 1], 3)])
    return np.column_stack([soft_cap(now.level, 4), bumps, both, both * now.wet[:, None]])


def ridge(terms: Array, values: Array) -> tuple[Array, float]:
    """Coefficients with the noise's size as prior, beside a free constant; the log evidence."""
    terms, values = terms - terms.mean(axis=0), values - values.mean()
    products = terms.T @ terms + np.eye(terms.shape[1])
    slopes = np.linalg.solve(products, terms.T @ values)
    left = values @ (values - terms @ slopes)
    return slopes, -(np.linalg.slogdet(products)[1] + (len(values) - 1) * np.log(left)) / 2
