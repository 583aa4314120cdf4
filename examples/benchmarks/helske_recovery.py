"""Recovery of the paper's Table 3 parameters, and coverage, on simulated records.

python examples/benchmarks/helske_recovery.py [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd
from timing import sized

import sm_envmodels as sme

PAIMIONJOKI = {
    "ar.tp": 0.98,
    "sigma2.level.tp": 5.4e-3,
    "sigma2.logq.tp": 1.3e-7,
    "sigma2.invlogq.tp": 1.4e-6,
    "sigma2.obs.tp": 3.1e-2,
    "ar.tn": 0.98,
    "sigma2.level.tn": 8.3e-3,
    "sigma2.logq.tn": 0.0,
    "sigma2.invlogq.tn": 2.9e-6,
    "sigma2.obs.tn": 3.0e-2,
    "rho.level.tp.tn": 0.58,
    "rho.obs.tp.tn": 0.26,
}


def main(replicates=60):
    river = sme.datasets.simulate_river(years=sized(26, 3), samples_per_year=26)
    source = sme.FluxModel(river.samples, river.flow, "helske").smooth(PAIMIONJOKI)
    truth, estimates, inside, covered = pd.Series(PAIMIONJOKI), [], [], []
    for seed in range(int(replicates)):
        daily = np.exp(source.simulate(daily=True, rng=seed))
        results = sme.FluxModel(daily.loc[river.samples.index], river.flow, "helske").fit()
        bounds, loads = results.conf_int(), results.loads(rng=seed)
        estimates.append(results.params)
        inside.append((1.0 * truth.between(bounds[0], bounds[1])).where(bounds[0].notna()))
        true = daily.mul(86.4 * river.flow, axis=0).resample("YS").sum().to_numpy().T.ravel()
        covered.extend((loads["lower"] < true) & (true < loads["upper"]))
    estimates = pd.DataFrame(estimates)
    columns = {"truth": truth, "mean": estimates.mean(), "sd": estimates.std()}
    print(pd.DataFrame(columns | {"coverage": pd.DataFrame(inside).mean()}))
    print(f"95% intervals cover {np.mean(covered):.1%} of {len(covered)} yearly loads")


if __name__ == "__main__":
    main(*sys.argv[1:])
