"""Loads of total phosphorus with daily sediment as the sensor, against those without it.

    python examples/benchmarks/sensor_accuracy.py FOLDER [--repeats 2]

A fifth of the sensor's months are removed. The useless sensor is the same series in reverse.
It takes the files oh_*.csv of FOLDER: see dense_records.py.
"""

import numpy as np
import pandas as pd
from dense_records import cases, over_rivers, parser, read

import sm_envmodels as sme


def river(path, options):
    sediment, rows = read(path)["sediment"], []
    every = cases([path], options.designs, options.repeats)
    for labels, samples, flow, truth in (c for c in every if c[0]["constituent"] == "tp"):
        month, rng = flow.index.to_period("M"), np.random.default_rng(labels["repeat"])
        lost = rng.permutation(month.unique())[: month.nunique() // 5]
        sensors = {
            "none": None,
            "sediment": sediment.mask(month.isin(lost)),
            "useless": sediment[::-1].set_axis(flow.index),
        }
        for name, sensor in sensors.items():
            loads = sme.FluxModel(samples, flow, sensor=sensor).fit().loads("water_year", draws=400)
            loads = loads.set_index("period").loc[truth.index]
            error, covered = (
                (loads["load"] / truth - 1).abs(),
                truth.between(loads["lower"], loads["upper"]),
            )
            rows.append(
                labels
                | {
                    "sensor": name,
                    "error %": 100 * error.mean(),
                    "coverage %": 100 * covered.mean(),
                }
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    given = parser(__doc__, ["monthly"], 1).parse_args()
    found = over_rivers(river, given, "oh_*.csv")
    errors = found.pivot_table("error %", "river", "sensor")
    ratios = errors.div(errors["none"], axis=0)
    table = found.groupby("sensor")[["error %", "coverage %"]].mean()
    print(table.assign(ratio=np.exp(np.log(ratios).mean())).round(2), ratios.round(2), sep="\n\n")
