"""Trends on simulated rivers: a known fall, and a rise in flow alone.

python examples/benchmarks/trend_recovery.py [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd

import sm_envmodels as sme


def cases(seed):
    """Samples, flow, and the true change in percent from 2002 to 2011."""
    river = sme.datasets.simulate_river(years=12, trend=-0.03, rng=seed)
    yield "3% fall a year", river.samples["tp"], river.flow, 100 * np.expm1(-0.03 * 9)
    flow = river.flow * np.geomspace(1, 2, len(river.flow))
    days, noise = (
        river.samples.index,
        np.random.default_rng(seed).normal(0, 0.25, len(river.samples)),
    )
    yield "flow doubles", (flow[days] ** 0.5 * np.exp(noise)).rename("tp"), flow, 0.0


def main(replicates=40):
    rows = []
    for seed in range(int(replicates)):
        for case, samples, flow, truth in cases(seed):
            found = sme.FluxModel(samples, flow).fit().trend(2002, 2011, rng=seed).iloc[0]
            low, high = found["percent_lower"], found["percent_upper"]
            rows.append([case, truth, found["percent"], low < truth < high, not low < 0 < high])
    table = pd.DataFrame(rows, columns=["case", "true %", "estimated %", "covered", "excludes 0"])
    print(table.groupby("case").mean().round(3))


if __name__ == "__main__":
    main(*sys.argv[1:])
