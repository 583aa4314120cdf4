"""How often the 95% intervals of `ClusterLSS` hold the truth, on simulated 15-year records."""

import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

import sm_envmodels as sme

ANGLE = 2 * np.pi * np.arange(12) / 12
SEASON = 8 + 1.5 * np.cos(ANGLE)
PLAIN = np.r_[0.3, 1, 0.7, 0, 0, 0.6, 0.02, 0.003, 0, 0.3, 0.4, 0.3, 0.5]
PERSISTENT = np.r_[0.3, 1, 0.9, 0, 0, 0.9, 0.01, 0.001, -0.5, 0.3, 0.4, 0.3, 0.5]
#: The seasonal term's level and swing, and the parameters, of `simulate_basin`'s clusters.
BASIN = {
    1: (9.8, 1.0, np.r_[0.15, 1, 0.7, 0, 0, 0.6, 0.1**2, 0.03**2, 0, 0.2, 0.3, 0.15, 0.25, 0.2]),
    2: (7.2, 1.6, np.r_[0.5, 1, 0.7, 0, 0, 0.6, 0.15**2, 0.055**2, 0, 0.4, 0.5, 0.3]),
}
GROUPS = {"mu": slice(2), "phi": slice(2, 6), "shocks": slice(6, 9), "noise": slice(9, None)}


def record(seed, truth, offsets=0.0):
    """16 years at four sites, with 8% of the values missing: values, factors and states."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("2001-01-01", periods=192, freq="MS")
    wet = np.tile(0.5 * np.cos(ANGLE - ANGLE[1]), 16) + random.normal(0, 0.5, 192)
    hydro = wet[:, None] + [0.7, 1.3, 2.0, 2.7] + random.normal(0, 0.05, (192, 4))
    cross = truth[8] * np.sqrt(truth[6] * truth[7])
    states = random.multivariate_normal([0, 0], [[truth[6], cross], [cross, truth[7]]], 292)
    for month in range(1, 292):
        states[month] += truth[2:6].reshape(2, 2) @ states[month - 1]
    states = states[100:] + truth[:2]
    values = hydro * states[:, :1] + np.tile(SEASON, 16)[:, None] * states[:, 1:]
    values += random.normal(0, np.sqrt(truth[9:]), values.shape) + random.normal(0, offsets, 4)
    wide = pd.DataFrame(values, dates).mask(random.random(values.shape) < 0.08)
    return wide.rename(columns=str), pd.DataFrame(hydro, dates), states[:180]


def parameters(results, truth, name="conf_int", **options):
    """A missing interval counts as a miss."""
    lower, upper = results.conf_int(**options).to_numpy().T
    inside = (lower <= truth) & (truth <= upper)
    return {f"{name}: {group}": inside[part].mean() for group, part in GROUPS.items()}


def rain_effect(results, truth):
    lower, upper = results.conf_int(cols=["mu.hydro"]).iloc[0]
    return {"conf_int: mu.hydro": lower <= truth <= upper}


def bands(results, states, name="calibration_factors", **options):
    found, shares = results.calibration_factors(**options), {}
    for factor, truth in zip(("hydro", "seasonal"), np.transpose(states), strict=True):
        inside = (found[f"{factor}_lower"] <= truth) & (truth <= found[f"{factor}_upper"])
        shares[f"{name}: {factor}"] = inside.mean()
    return shares


def forecasts(results, wide):
    forecast = results.get_forecast(12)
    errors = ((wide.iloc[180:] - forecast.predicted_mean) / forecast.se_mean).stack().dropna()
    return {"get_forecast, 1 to 12 months": (errors.abs() < 1.96).mean()}


def given_season(seed):
    wide, hydro, states = record(seed, PLAIN)
    results = sme.ClusterLSS(wide.iloc[:180], hydro, seasonal=SEASON).fit()
    profiled = parameters(results, PLAIN, "profile", method="profile")
    return parameters(results, PLAIN) | bands(results, states) | profiled


def persistent(seed):
    wide, hydro, states = record(seed, PERSISTENT)
    results = sme.ClusterLSS(wide.iloc[:180], hydro, seasonal=SEASON).fit()
    lower, upper = results.conf_int(cols=[0, 1], method="profile").to_numpy().T
    profiled = {"profile: mu": np.mean((lower <= PERSISTENT[:2]) & (upper >= PERSISTENT[:2]))}
    return parameters(results, PERSISTENT) | bands(results, states) | profiled


def basin(seed):
    found, cluster = sme.datasets.simulate_basin(change=0, rng=seed), 1 + seed % 2
    level, swing, truth = BASIN[cluster]
    wide, states = found.wide.loc[:, found.clusters == cluster], found.factors[cluster].to_numpy()
    results = sme.ClusterLSS(wide, found.hydro, seasonal=level + swing * np.cos(ANGLE)).fit()
    plain = bands(results, states, "the filter's own bands", parameter_uncertainty=False)
    return parameters(results, truth) | bands(results, states) | plain


def monthly_means(seed):
    """The true seasonal factor is restated for the seasonal term that was estimated."""
    wide, hydro, states = record(seed, PLAIN)
    results = sme.ClusterLSS(wide.iloc[:180], hydro).fit()
    states[:, 1] *= np.tile(SEASON / results.model.seasonal, 15)
    return rain_effect(results, PLAIN[0]) | bands(results, states) | forecasts(results, wide)


def with_offsets(seed, effect, site_levels=True):
    wide, hydro, _ = record(seed, np.r_[effect, PLAIN[1:]], offsets=0.5)
    results = sme.ClusterLSS(wide.iloc[:180], hydro, site_levels=site_levels).fit()
    return rain_effect(results, effect) | (forecasts(results, wide) if effect else {})


def moments(seed):
    wide, hydro, _ = record(seed, PLAIN)
    model = sme.ClusterLSS(wide.iloc[:180], hydro, seasonal=SEASON)
    return parameters(model.fit_moments(bootstrap=40, rng=seed), PLAIN, "fit_moments")


#: Each setting's study, and its number of records as a multiple of ``replicates``.
STUDIES = {
    "four sites, seasonal term given": (given_season, 1),
    "the same, Φ = 0.9 I": (persistent, 1),
    "simulate_basin, seasonal term given": (basin, 1),
    "four sites, monthly means": (monthly_means, 1),
    "site offsets, no rain effect, site_levels=True": (lambda seed: with_offsets(seed, 0.0), 2),
    "site offsets, a rain effect, site_levels=True": (lambda s: with_offsets(1000 + s, 0.3), 2),
    "site offsets, no rain effect, the paper's model": (lambda s: with_offsets(s, 0.0, False), 0.5),
    "four sites, bootstrap=40": (moments, 0.5),
}


def study(setting, replicates):
    (function, multiple), shares = STUDIES[setting], defaultdict(list)
    for seed in range(max(round(multiple * replicates), 1)):
        with warnings.catch_warnings():
            for category in (EstimationWarning, SpecificationWarning):
                warnings.simplefilter("ignore", category)
            for interval, share in function(seed).items():
                shares[interval].append(share)
    return [
        {"interval": name, "setting": setting, "coverage": np.mean(found), "records": len(found)}
        for name, found in shares.items()
    ]


def rows(replicates: int | None = None) -> list[dict]:
    return [row for setting in STUDIES for row in study(setting, replicates or 50)]


if __name__ == "__main__":
    print(pd.DataFrame(rows()).round(3).to_string(index=False))
