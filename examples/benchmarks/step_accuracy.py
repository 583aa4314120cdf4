"""A simulated fall of 70%, laid on the second half of real rivers' samples.

    python examples/benchmarks/step_accuracy.py FOLDER

The rivers wander as real ones do. Any step of their own on that date counts as an error.
"""

import numpy as np
from dense_records import over_cases, parser

import sm_envmodels as sme


def run(labels, samples, flow, truth):
    date = samples.index[len(samples) // 2]
    model = sme.FluxModel(samples * np.where(samples.index < date, 1, 0.3), flow, breaks=date)
    return model.fit().steps(draws=400).assign(**labels)


if __name__ == "__main__":
    found = over_cases(run, parser(__doc__, ["monthly", "storm"], 1).parse_args())
    found["covered"] = 100 * ((found["percent_lower"] < -70) & (found["percent_upper"] > -70))
    columns = {"date": "count", "percent": "median", "covered": "mean"}
    print(found.groupby("quantity").agg(columns).rename(columns={"date": "steps"}).round(1))
