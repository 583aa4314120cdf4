"""Fit and loads with twelve years of simulated 15-minute flow, against the same by days.

python examples/benchmarks/timed_speed.py
"""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from timing import peak_megabytes, seconds, sized

import sm_envmodels as sme


def recede(values, steps):
    keep = np.exp(-1 / steps)
    return lfilter([1 - keep], [1, -keep], values)


def records():
    """Flow, twenty timed grabs a year, and a composite by flow of every week."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2001", periods=96 * 365 * sized(12, 1), freq="15min")
    rain = rng.exponential(1, len(times)) * (rng.random(len(times)) < 1 / 600)
    flow = pd.Series(0.05 + 240 * recede(recede(rain, 12), 40) + 160 * recede(rain, 2000), times)
    tp = 0.05 * flow**0.6 * np.exp(6 * recede(rng.standard_normal(len(times)), 400))
    weekly = (tp * flow).resample("7D").sum() / flow.resample("7D").sum()
    bottles = pd.DataFrame({"tp": weekly, "end": weekly.index.shift(7, "D"), "weighting": "flow"})
    return flow, tp.rename("tp")[45 :: 96 * 18], bottles[:-1]


def loads(samples, flow):
    with warnings.catch_warnings(action="ignore"):
        sme.FluxModel(samples, flow).fit().loads()


def composites():
    flow, _, bottles = records()
    loads(bottles, flow)


if __name__ == "__main__":
    flow, grabs, bottles = records()
    daily, middles = flow.resample("D").mean(), bottles["tp"].shift(3, "D")
    for name, timed, by_day in (("Grabs", grabs, grabs), ("Composites", bottles, middles)):
        fine = seconds(lambda samples=timed: loads(samples, flow), 3)
        plain = seconds(lambda samples=by_day: loads(samples, daily), 3)
        print(f"{name}: {fine:.2f} s / {plain:.2f} s by days = {fine / plain:.1f}")
    print(f"Peak memory with composites: {peak_megabytes(composites):.0f} MB")
