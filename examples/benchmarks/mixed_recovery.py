"""Recovery, coverage and selection on records simulated with Table 2 of Fried (2003).

python examples/benchmarks/mixed_recovery.py [RECORDS]
"""

import sys

import pandas as pd
from mixed_speed import IONS, build

import sm_envmodels as sme


def main(records="60"):
    estimates, covered, predicted = [], [], []
    for seed in range(int(records)):
        soil = sme.datasets.simulate_soil(active=IONS, rng=seed)
        model, truth = build(soil.data), soil.params
        results = model.fit()
        lower, upper = results.conf_int().loc[truth.index].T.to_numpy()
        estimates.append(results.params[truth.index])
        covered.append(truth.between(lower, upper).astype(float).where(results.bse.notna()))
        predicted.append(model.validate().summary()["coverage"])
    estimates, covered = pd.DataFrame(estimates), pd.DataFrame(covered)
    columns = {"truth": truth, "mean": estimates.mean(), "its se": estimates.sem()}
    print(pd.DataFrame(columns | {"coverage": covered.mean(), "intervals": covered.count()}))
    coefficients = covered.loc[:, ~covered.columns.str.startswith(("gamma", "sigma2"))]
    print(f"Coverage of the coefficients' 95% intervals: {coefficients.mean().mean():.3f}")
    print(f"Coverage of held-out rows: {pd.DataFrame(predicted).mean().round(3).to_dict()}")

    soil = sme.datasets.simulate_soil()
    selection = build(soil.data).select_covariates(IONS, n_jobs=1)
    print("True covariates:", [ion for ion in IONS if soil.params[f"{ion}.1"]])
    print("By BIC:", selection.best("bic"), "By MSPE:", selection.best("mspe"))


if __name__ == "__main__":
    main(*sys.argv[1:])
