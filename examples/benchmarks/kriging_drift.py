"""Kriging with an external drift beside ordinary kriging: bias, coverage, time and memory.

python examples/benchmarks/kriging_drift.py [RECORDS]

All data are simulated.
"""

import runpy
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import peak_megabytes, report, seconds, sized

import sm_envmodels as sme

MODEL = sme.Variogram(model="exponential", nugget=10, partial_sill=200, range=30)
warnings.simplefilter("ignore", sme.DataWarning)


def accuracy(count):
    for name, make in runpy.run_path(Path(__file__).parent / "coverage/spatial.py")[
        "HILLS"
    ].items():
        rows = {"ordinary": [], "drift": []}
        for *data, truth, heights in map(make, range(count)):
            for found, drift in zip(rows.values(), (None, heights), strict=True):
                mean, variance = sme.areal_rainfall(*data, return_variance=True, drift=drift)
                inside = (mean - truth) ** 2 <= 1.96**2 * variance
                found.append(
                    pd.DataFrame({"bias": mean.mean() / truth.mean() - 1, "cover": inside.mean()})
                )
        table = pd.concat({key: sum(found) / count for key, found in rows.items()}, axis=1)
        print(name, (100 * table).round(1), sep="\n", flush=True)


def places(count, seed):
    cells = np.random.default_rng(seed).random((count, 3)) * [200, 200, 1000]
    return pd.DataFrame(cells, columns=["x_km", "y_km", "h"])


def to_points(count, drift):
    values = np.random.default_rng(0).uniform(50, 100, 200)
    sme.point_krige(values, places(200, 1), places(count, 2), MODEL, drift=drift)


def speed():
    hills = sme.datasets.simulate_hills(sized(15, 1))
    data, grid = (hills.rain, hills.gauges, hills.basins), {"elevation": hills.terrain}
    points = {"north": hills.terrain.query("y > 35"), "south": hills.terrain.query("y < 5")}
    rain, gauges, month = *data[:2], hills.rain.dropna().iloc[0]
    calls = {
        "areal_rainfall, outlines and a grid": (partial(sme.areal_rainfall, *data), grid),
        "the same, with variances": (
            partial(sme.areal_rainfall, *data, return_variance=True),
            grid,
        ),
        "the same, variogram given": (partial(sme.areal_rainfall, *data, MODEL), grid),
        "areal_rainfall, points, variogram given": (
            partial(sme.areal_rainfall, rain, gauges, points, MODEL),
            "elevation",
        ),
        "block_krige": (
            partial(sme.block_krige, month, gauges, points["north"], MODEL),
            "elevation",
        ),
        "validate_kriging": (
            partial(sme.validate_kriging, rain.iloc[:, : sized(20, 4)], gauges),
            "elevation",
        ),
        "point_krige, 200 gauges to 62,500 points": (partial(to_points, sized(62_500, 10)), "h"),
    }
    # Ordinary kriging would spend time on testing a column that is named like a height.
    for name, (call, drift) in calls.items():
        flat = [gauges[["x", "y"]] if part is gauges else part for part in call.args]
        plain = partial(call.func, *flat, **call.keywords, drift=None)
        report(
            f"Drift / ordinary, {name}", seconds(partial(call, drift=drift)), seconds(plain), "<= 2"
        )


if __name__ == "__main__":
    for drift in (None, "h"):
        peak = peak_megabytes(partial(to_points, sized(1_000_000, 10), drift))
        print(f"A million points from 200 gauges, drift={drift}: {peak:.0f} MB (target: <= 500)")
    speed()
    accuracy(int(sys.argv[1]) if len(sys.argv) > 1 else 24)
