"""The model as one dense Gaussian, written without the package."""

import numpy as np
import pandas as pd
from scipy import stats

import sm_envmodels as sme

KEYS = {"time": "t", "site": "site", "layer": "depth"}


def small_panel(seed=0, layers=3, sites=5, steps=30, seen=0.8):
    """Simulated rows in shuffled order, with empty steps, each under an observed upper row."""
    rng, rows = np.random.default_rng(seed), []
    effects, level = np.zeros(layers + 1), rng.normal(size=(layers, sites))
    for t in range(1, steps + 1):
        effects = np.linspace(0.7, 0.4, layers + 1) * effects + 0.4 * rng.normal(size=layers + 1)
        for site in range(sites if t % 7 != 3 else 0):
            y = 0.0
            for layer in range(layers):
                if rng.random() > seen:
                    break
                x, z = rng.normal(size=2)
                y = 0.5 * y + level[layer, site] + 0.6 * x + effects[0] + effects[layer + 1]
                y += 0.3 * np.sin(2 * np.pi * t / 12) + 0.3 * rng.normal()
                rows.append((t, f"s{site}", layer + 1, x, z, y))
    frame = pd.DataFrame(rows, columns=["t", "site", "depth", "x", "z", "y"])
    return frame.sample(frac=1, random_state=seed)


def build(data, formula="y ~ C(site) + x", **options):
    return sme.RecursiveMixedModel.from_formula(formula, data, **KEYS, **{"period": 12} | options)


def regressors(data, names):
    """A column for each named coefficient."""
    t, site, depth, x, y = (data[name].to_numpy() for name in ("t", "site", "depth", "x", "y"))
    response = dict(zip(zip(t, site, depth + 1, strict=True), y, strict=True))
    above = np.array([response.get(place, 0) for place in zip(t, site, depth, strict=True)])
    angle = 2 * np.pi * t / 12
    columns = {"Intercept": 1, "x": x, "sin": np.sin(angle), "cos": np.cos(angle), "alpha": above}
    columns |= {f"C(site)[T.s{i}]": site == f"s{i}" for i in range(25)}
    parts = (name.rsplit(".", 1) for name in names)
    return np.column_stack([1.0 * columns[a] * (depth == int(b)) for a, b in parts])


def coefficients(params):
    return params[~params.index.str.startswith(("gamma", "sigma2"))]


def effect_covariance(params, effect, first, second):
    gamma = params.get(f"gamma.{effect}", 0.0)
    lag = np.abs(np.subtract.outer(np.asarray(first), np.asarray(second)))
    return params.get(f"sigma2.effect.{effect}", 0.0) / (1 - gamma**2) * gamma**lag


def covariance(data, params):
    total = effect_covariance(params, "common", data["t"], data["t"])
    for layer in data["depth"].unique():
        own = (data["depth"] == layer).to_numpy()
        total += np.outer(own, own) * effect_covariance(params, layer, data["t"], data["t"])
        total += np.diag(own * params[f"sigma2.obs.{layer}"])
    return total


def residuals(data, params):
    beta = coefficients(params)
    return data["y"].to_numpy() - regressors(data, beta.index) @ beta.to_numpy()


def loglike(data, params):
    root = stats.Covariance.from_cholesky(np.linalg.cholesky(covariance(data, params)))
    return stats.multivariate_normal.logpdf(residuals(data, params), cov=root)


def predict(old, new, params):
    """Means and covariance of the new rows given the old, with the upper responses as known."""
    both, count = pd.concat([old, new]), len(old)
    joint, error = covariance(both, params), residuals(both, params)
    weights = np.linalg.solve(joint[:count, :count], joint[:count, count:]).T
    mean = new["y"].to_numpy() - error[count:] + weights @ error[:count]
    return mean, joint[count:, count:] - weights @ joint[:count, count:]
