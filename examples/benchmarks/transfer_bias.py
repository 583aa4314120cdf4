"""Each correction's bias out of sample, and the coverage of the intervals, by simulation.

    python examples/benchmarks/transfer_bias.py [RECORDS]

A model is fitted to the first part of each simulated record and predicts the next 50 years: one
step ahead, and from runoff alone. Bias is that of the total over all records, with its standard
error in the last column. Error is the root mean square of each record's error in its total.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_envmodels as sme

CORRECTIONS = ["none", "lognormal", "smearing", "k0"]
#: Years fitted, degree fitted, and the kind of shocks. The true curve is always quadratic.
CASES = {
    "normal errors": (20, 2, "normal"),
    "normal errors, 4 years": (4, 2, "normal"),
    "skewed errors": (20, 2, "skewed"),
    "errors grow with runoff": (20, 2, "growing"),
    "curvature left out": (20, 1, "normal"),
}


def simulate(years, shocks, rng):
    catchment = sme.datasets.simulate_catchment(years, rng=rng)
    logs = np.log(catchment.runoff)
    standard = rng.standard_normal(len(logs))
    if shocks == "skewed":
        standard = (rng.gamma(2, size=len(logs)) - 2) / np.sqrt(2)
    if shocks == "growing":
        standard *= np.exp(0.25 * (logs.to_numpy() - 2))
    const, slope, curvature, ar, sigma2 = catchment.params
    errors = lfilter([np.sqrt(sigma2)], [1, -ar], standard)
    return np.exp(const + slope * logs + curvature * logs**2 + errors), catchment.runoff


def trial(years, degree, shocks, rng):
    load, runoff = simulate(years + 50, shocks, rng)
    past, future = slice(12 * years), slice(12 * years, None)
    results = sme.TransferModel(load[past], runoff[past], degree).fit()
    later, truth = results.append(load[future], runoff[future]), load[future]
    for horizon, scenario in (("one step", False), ("runoff alone", True)):
        totals = {
            name: later.predict_load(correction=name, scenario=scenario)[future].sum()
            for name in CORRECTIONS
        }
        bounds = later.load_intervals(scenario=scenario)[future]
        covered = truth.between(bounds["lower"], bounds["upper"]).mean()
        yield {"horizon": horizon, "truth": truth.sum(), "coverage": covered, **totals}


def main(records=300):
    warnings.simplefilter("ignore", sme.DataWarning)
    rng, bias, error = np.random.default_rng(0), {}, {}
    for case, settings in CASES.items():
        trials = pd.DataFrame(row for _ in range(records) for row in trial(*settings, rng))
        for horizon, rows in trials.groupby("horizon"):
            misses = 100 * rows[CORRECTIONS].sub(rows["truth"], axis=0) / rows["truth"].mean()
            bias[horizon, case] = {**misses.mean(), "se": misses.sem().max()}
            error[horizon, case] = {
                **(misses**2).mean() ** 0.5,
                "95% coverage": 100 * rows["coverage"].mean(),
            }
    for title, table in (("Bias, %", bias), ("Error, %", error)):
        print(title, pd.DataFrame(table).T.sort_index(level=0).round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
