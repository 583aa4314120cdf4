"""The whole analysis of Strock et al. on the Narragansett Bay weekly record.

    python examples/benchmarks/dlm_narragansett.py WEEKLY.csv OUTPUT_FOLDER [--priors paper]

The file needs the columns date, chl_lt20, chl_gt20, nh4 and no3_no2. The posteriors and the
figures go to the folder.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from timing import sized

import sm_envmodels as sme

PAIRS = {"nitrogen": ["nh4", "no3_no2"], "chlorophyll": ["chl_lt20", "chl_gt20"]}
PERIODS = {"before": ("2003", "2004"), "after": ("2013", "2019")}
MARKS = ["2005", "2012-12-31"]


def log_din(draws):
    return np.logaddexp(draws["nh4"], draws["no3_no2"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("weekly")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--priors", choices=["scaled", "paper"], default="scaled")
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    table = pd.read_csv(options.weekly, index_col="date", parse_dates=True)
    logs = np.log(table.where(table > 0))
    record = logs.loc[:"2019-03"]
    # The file has 52 rows to a year.
    shared = {"period": 52, "priors": options.priors}
    few, orders = sized(({}, {}), ({"draws": 8, "burn": 0}, {"max_ar": 1, "max_ma": 0}))

    def save(ax, name):
        np.ravel(ax)[0].figure.savefig(options.folder / f"{name}.png")
        plt.close("all")

    stage1 = {}
    for seed, (name, columns) in enumerate(PAIRS.items()):
        model = sme.SeasonalDLM(record[columns], **shared)
        stage1[name] = model.sample(options.draws, rng=seed, n_jobs=options.jobs)
        stage1[name].save(options.folder / f"{name}.npz")
        print(stage1[name].summary(), stage1[name].compare_periods(**PERIODS), sep="\n")
        for column in columns:
            save(stage1[name].plot_components(column, marks=MARKS), column)
        whole = sme.SeasonalDLM(logs[columns], **shared)
        for ar in (False, True):
            print(whole.clone(ar=ar).compare_arima("2019-09", **orders, n_jobs=options.jobs))

    nitrogen = sme.load_posterior(options.folder / "nitrogen.npz")
    imputed = nitrogen.predictor(log_din, component="imputed")
    print(stage1["chlorophyll"].cross_correlations(imputed, 3))
    save(stage1["chlorophyll"].plot_cross_correlations(imputed, "chl_gt20"), "correlations")

    cells, din = record[PAIRS["chlorophyll"]], nitrogen.predictor(log_din, name="log_din")
    grid = sme.DiscountRegression(cells, din, **shared).compare_discounts(
        **few, rng=2, n_jobs=options.jobs
    )
    print(grid.summary())
    save(grid.plot(), "discounts")
    model = sme.DiscountRegression(cells, din, grid.best, **shared)
    stage2 = model.sample(rng=3, n_jobs=options.jobs)
    print(stage2.summary(), stage2.compare_periods(**PERIODS, component="slope"), sep="\n")
    print(
        model.compare_arima("2018-10", **orders, n_jobs=options.jobs),
        model.fit().summary(),
        sep="\n",
    )
    for column in cells:
        save(stage2.plot_components(column, marks=MARKS), f"regression_{column}")
    save(stage2.plot_annual_cycle("slope", "chl_gt20"), "slope_by_week")


if __name__ == "__main__":
    main()
