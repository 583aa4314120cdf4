"""Recovery, false warnings and selection on records simulated with Table 2 of Fried (2003).

python examples/benchmarks/mixed_recovery.py [RECORDS]
"""

import sys
import warnings

import pandas as pd
from mixed_speed import CANDIDATES, IONS, STEPS, build

import sm_envmodels as sme


def main(records="45"):
    estimates, warned, slopes = [], 0, []
    for seed in range(int(records)):
        soil = sme.datasets.simulate_soil(steps=STEPS, active=IONS, rng=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimates.append(build(soil.data).fit().params[soil.params.index])
        warned += bool(caught)
    estimates = pd.DataFrame(estimates)
    columns = {"mean": estimates.mean(), "its se": estimates.sem(), "zero": estimates.eq(0).sum()}
    print(pd.DataFrame({"truth": soil.params} | columns))
    print(f"Fits that warned: {warned} of {records}")

    warnings.simplefilter("ignore", sme.DataWarning)
    for seed in range(int(records) // 3):
        data = sme.datasets.simulate_soil(steps=STEPS, active=IONS, nondetects=0.3, rng=seed).data
        tables = {"censored": data, "dropped": data[data["doc"].map(type).eq(float)]}
        fits = {name: build(table).fit().params / soil.params for name, table in tables.items()}
        slopes.append(
            {name: fit.filter(regex="^(al|fe|ca)[.]").mean() for name, fit in fits.items()}
        )
    print("Slope over truth, 30% non-detects:", pd.DataFrame(slopes).agg(["mean", "sem"]), sep="\n")

    soil = sme.datasets.simulate_soil(steps=STEPS)
    selection = build(soil.data).select_covariates(CANDIDATES, n_jobs=1)
    print("True covariates:", [ion for ion in IONS if soil.params[f"{ion}.1"]])
    print("By BIC:", selection.best("bic"), "By MSPE:", selection.best("mspe"))


if __name__ == "__main__":
    main(*sys.argv[1:])
