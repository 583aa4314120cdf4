"""How far one sample in the wrong unit moves the other years' loads of a monthly record.

    python examples/benchmarks/wild_sample.py FOLDER [--factor 1000]

In each record, one sample is multiplied by the factor and then divided by it: a random one, and
the one at the highest flow. See dense_records.py for FOLDER.
"""

import argparse

import numpy as np
import pandas as pd
from dense_records import cases, files

import sm_envmodels as sme
from sm_envmodels.base.notices import WarningLog, with_code


def fitted(samples, flow):
    with WarningLog() as log:
        loads = sme.FluxModel(samples, flow).fit().loads("water_year", draws=2)
    outliers = with_code(log.messages, "outlier")
    return loads.set_index("period")["load"], [day for each in outliers for day in each.periods]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder")
    parser.add_argument("--factor", type=float, default=1000)
    options = parser.parse_args()
    rng, rows = np.random.default_rng(0), []
    for labels, samples, flow, truth in cases(files(options.folder), ["monthly"], 1):
        right = fitted(samples, flow)[0][truth.index]
        days = {"random": rng.choice(samples.index), "highest flow": flow[samples.index].idxmax()}
        for which, day in days.items():
            day = pd.Timestamp(day)
            for factor in (options.factor, 1 / options.factor):
                loads, said = fitted(samples.mask(samples.index == day, samples * factor), flow)
                moved = 100 * (loads / right - 1).abs().drop(
                    day.year + (day.month >= 10), errors="ignore"
                )
                found = {
                    "median": moved.median(),
                    "worst": moved.max(),
                    "named": day in said,
                }
                rows.append(labels | {"sample": which, "factor": factor} | found)
    table = pd.DataFrame(rows)
    summary = table.groupby(["sample", "factor"]).agg(
        median_move=("median", "median"),
        median_of_worst=("worst", "median"),
        worst_move=("worst", "max"),
        named=("named", "mean"),
    )
    print(summary.round(2).to_string(), table.nlargest(8, "worst").round(2).to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
