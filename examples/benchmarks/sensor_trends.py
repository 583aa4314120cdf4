"""How often a good sensor makes a trend or a step on simulated rivers that have neither.

python examples/benchmarks/sensor_trends.py [RIVERS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import sm_envmodels as sme


def false_alarms(seed):
    river = sme.datasets.simulate_river(12, 12, trend=0, rng=seed)
    noise = np.random.default_rng(seed).lognormal(0, 0.1, len(river.flow))
    for name, sensor in {"none": None, "good": river.concentration["tp"] * noise}.items():
        model = sme.FluxModel(river.samples["tp"], river.flow, sensor=sensor)
        tables = {
            "trend": model.fit().trend(2001, 2012, draws=200),
            "step": model.clone(breaks="2007").fit().steps(draws=200),
        }
        for question, table in tables.items():
            excluded = (table["percent_lower"] > 0) | (table["percent_upper"] < 0)
            yield {"sensor": name, "question": question, "exclude zero %": 100 * excluded.mean()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    rows = pd.DataFrame([row for seed in range(count) for row in false_alarms(seed)])
    print(rows.groupby(["question", "sensor"]).mean().round(1))
