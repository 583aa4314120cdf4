"""How near `ClusterLSS` comes to the truth, on records simulated from the model.

python examples/benchmarks/network_recovery.py alarms|levels|moments|peaks [RECORDS]

Every record is fitted afresh, with its own monthly means, as a user's would be.
"""

import runpy
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    SpecificationWarning,
)
from timing import report, sized

import sm_envmodels as sme
from sm_envmodels.network import search

TRUTH = np.r_[0.3, 1, 0.7, 0, 0, 0.6, 0.02, 0.003, 0, 0.3, 0.4, 0.3, 0.5]
SEASON = 8 + 1.5 * np.cos(2 * np.pi * np.arange(12) / 12)
STATIONARY_SD = (0.003 / (1 - 0.6**2)) ** 0.5


def record(months, seed):
    """Four sites with 8% of their values missing."""
    random = np.random.default_rng(seed)
    dates = pd.date_range("1900-01-01", periods=months, freq="MS", unit="us")
    wet = 0.5 * np.cos(2 * np.pi * (dates.month.to_numpy() - 2) / 12) + random.normal(
        0, 0.5, months
    )
    hydro = pd.DataFrame(wet[:, None] + [0.7, 1.3, 2.0, 2.7], dates)
    hydro += random.normal(0, 0.05, hydro.shape)
    wide = sme.ClusterLSS(hydro, hydro, seasonal=SEASON).simulate(TRUTH, rng=random)
    return wide.mask(random.random(wide.shape) < 0.08), hydro


def alarms(count):
    for step, records in ((0, count), (2, count // 4), (3, count // 4)):
        found = []
        for seed in range(records):
            wide, hydro = record(180, seed)
            wide.iloc[108:] += step * STATIONARY_SD * np.tile(SEASON, 6)[:, None]
            found.append(sme.ClusterLSS(wide, hydro).fit().detect_change(draws=199, rng=seed))
        flagged = [change for change in found if change.flagged]
        line = f"Step of {step} sd: {len(flagged)} of {records} flagged at 5%"
        if step:
            near = sum(abs((change.date - wide.index[108]).days) < 100 for change in flagged)
            line += f", {near} of them dated within 3 months"
        print(line, flush=True)


def levels(count):
    for spread in (0, 0.5):
        warned = 0
        for seed in range(count):
            wide, hydro = record(180, seed)
            wide += np.random.default_rng([1, seed]).normal(0, spread, 4)
            with warnings.catch_warnings(record=True, action="always") as caught:
                sme.ClusterLSS(wide, hydro).fit()
            warned += any(warning.category is SpecificationWarning for warning in caught)
        print(f"Site offsets of sd {spread}: {warned} of {count} fits ask for site levels")


def moments(count):
    for months in sized((140, 5000, 50000), [140]):
        models = [
            sme.ClusterLSS(*record(months, seed), seasonal=SEASON)
            for seed in range(count if months == 140 else count * 500 // months + 3)
        ]
        table = {}
        for rule, lags in (("paper's lags", None), ("2 lags", 2)):
            errors = pd.DataFrame([model.fit_moments(lags=lags).params for model in models]) - TRUTH
            table |= {(rule, "bias"): errors.mean(), (rule, "sd"): errors.std()}
        if months == 140:
            errors = [model.fit_moments(bootstrap=sized(60, 20)).bse for model in models[:20]]
            table["paper's lags", "bootstrap se"] = pd.DataFrame(errors).mean()
        print(f"{len(models)} records of {months} months:", pd.DataFrame(table).round(4), sep="\n")


def peaks(count):
    """How often a profile passes a higher peak than the fit's, and what the wide search costs."""
    passed, raised, seconds = 0, 0, np.zeros(2)
    # The records on which the intervals' coverage is measured.
    simulated = runpy.run_path(Path(__file__).parent / "coverage/network.py")["record"]
    for seed in range(count):
        wide, hydro, _ = simulated(seed, TRUTH)
        plain, model = (
            sme.ClusterLSS(wide[: sized(180, 30)], hydro, seasonal=SEASON) for _ in range(2)
        )
        start = time.process_time()
        with mock.patch.object(search, "higher_peak", lambda model, best, maxiter: best):
            lower = plain.fit().llf
        between, results = time.process_time(), model.fit()
        seconds += between - start, time.process_time() - between
        with warnings.catch_warnings(record=True, action="always") as caught:
            results.conf_int(method="profile")
        passed += any(warning.category is ConvergenceWarning for warning in caught)
        raised += results.llf > lower + 0.05
    print(f"Of {count} fits, the wide search raised {raised}, and a profile passed {passed}")
    report("fit / fit from its first three starts alone", *seconds[::-1], "<= 3")


if __name__ == "__main__":
    warnings.simplefilter("ignore", EstimationWarning)
    studies = {"alarms": alarms, "levels": levels, "moments": moments, "peaks": peaks}
    studies[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 100)
