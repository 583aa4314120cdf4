"""The bias of LOADEST's yearly load, and how often its 95% interval holds the true load.

    python examples/benchmarks/loadest_errors.py [records for each row, or FOLDER]

The records are simulated from model 4: three years of flow, and a sample every 30 days. A FOLDER
holds real records instead, as for load_accuracy.py.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_envmodels as sme

CASES = {
    "MVUE": {},
    "MVUE, model chosen by AIC": {"model": None},
    "AMLE, 30% non-detects": {"censored": 0.3},
    "AMLE, 60% non-detects": {"censored": 0.6},
    "MVUE, errors with a daily correlation of 0.95": {"correlation": 0.95},
}
DAYS = pd.date_range("2001-01-01", "2003-12-31")


def persistent(rng, correlation):
    shocks = rng.normal(0, np.sqrt(1 - correlation**2), len(DAYS) + 200)
    return lfilter([1], [1, -correlation], shocks)[200:]


def middle_year(rng, model=4, censored=0.0, correlation=0.0):
    """The estimate over the expected load, and whether the interval holds the true load."""
    flow = pd.Series(10 * np.exp(persistent(rng, 0.9)), DAYS)
    median = 0.1 * flow**0.4 * np.exp(0.4 * np.sin(2 * np.pi * DAYS.day_of_year.to_numpy() / 365))
    true = median * np.exp(0.7 * persistent(rng, correlation))
    samples, limit = true.iloc[15::30].astype(object), true.quantile(censored)
    samples = samples.where(samples >= limit, f"<{limit}")
    row = sme.LOADEST(samples, flow, model).fit().loads().iloc[1]
    expected, load = (86.4 * (flow * c)["2002"].sum() for c in (median * np.exp(0.7**2 / 2), true))
    return row["load"] / expected, row["lower"] <= load <= row["upper"]


def errors(case, count, seed=0):
    rng, found = np.random.default_rng(seed), []
    for _ in range(count):
        try:
            found.append(middle_year(rng, **case))
        except sme.InputError:  # Too few values were detected.
            continue
    ratios, covered = np.array(found).T
    return {
        "bias %": 100 * (np.nanmean(ratios) - 1),
        "its standard error": 100 * np.nanstd(ratios) / np.sqrt(len(ratios)),
        "coverage %": 100 * covered.mean(),
        "no load": count - np.isfinite(ratios).sum(),
    }


def real(folder):
    """Water-year loads from thinned samples, against those from nearly daily samples."""
    found = []
    for path in [*folder.glob("*/monthly_*.csv"), *folder.glob("*/storm_*.csv")]:
        res = sme.LOADEST(sme.read_samples(path), sme.read_flow(path.with_name("flow.csv"))).fit()
        truth = pd.read_csv(path.with_name("truth.csv")).rename(columns={"water_year": "period"})
        found.append(res.loads("water_year").merge(truth))
    loads = pd.concat(found)
    errors = 100 * (loads["load"] / loads["load_kg"] - 1)
    return {
        "loads": len(loads),
        "median absolute error %": errors.abs().median(),
        "mean absolute error %": errors.abs().mean(),
        "coverage %": 100 * loads["load_kg"].between(loads["lower"], loads["upper"]).mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sme.DataWarning)
    given = sys.argv[1] if len(sys.argv) > 1 else "1000"
    if given.isdigit():
        rows = {name: errors(case, int(given)) for name, case in CASES.items()}
    else:
        rows = {"Model chosen by AIC": real(Path(given))}
    print(pd.DataFrame(rows).T.round(1).to_string())
