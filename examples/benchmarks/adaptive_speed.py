"""Build, fit and loads with intervals, against a plain vectorised WRTDS-K without any.

    python examples/benchmarks/adaptive_speed.py SAMPLES.csv FLOW.csv

The first constituent is used.
"""

import sys

import numpy as np
import pandas as pd
import wrtds_k
from timing import peak_megabytes, seconds, sized

import sm_envmodels as sme


def ours(samples, flow):
    sme.FluxModel(samples, flow).fit().loads()


def century():
    river = sme.datasets.simulate_river(years=sized(100, 3), samples_per_year=20, trend=0)
    sme.FluxModel(river.samples["tp"], river.flow).fit().loads(draws=sized(10_000, 4))


def main(samples_path, flow_path):
    samples, flow = sme.read_samples(samples_path).iloc[:, 0].dropna(), sme.read_flow(flow_path)
    limit, span = samples.quantile(0.4), pd.Timedelta(days=len(flow))
    censored = samples.astype(object).mask(samples < limit, f"<{limit}")
    longer = [pd.concat(data.shift(i, span) for i in range(10)) for data in (samples, flow)]
    calls = {
        "baseline": lambda: wrtds_k.concentrations(samples, flow),
        "ours": lambda: ours(samples, flow),
        "ours with 40% non-detects": lambda: ours(censored, flow),
        "ours on ten times the record": lambda: ours(*longer),
    }
    least = {name: seconds(call, 5) for name, call in calls.items()}
    for top, bottom in zip(list(calls)[1:], ("baseline", "baseline", "ours"), strict=True):
        ratio = least[top] / least[bottom]
        print(f"{top} / {bottom}: {least[top]:.3g} s / {least[bottom]:.3g} s = {ratio:.2f}")
    results = sme.FluxModel(samples, flow).fit()
    bounds = np.log([results.loads(rng=seed)[["lower", "upper"]] for seed in range(sized(20, 2))])
    lower, upper = 100 * bounds.std(axis=0, ddof=1).mean(axis=0)
    print(f"From seed to seed, lower bounds vary by {lower:.2f}% and upper by {upper:.2f}%")
    print(f"Peak memory for 100 years and 10,000 draws: {peak_megabytes(century):.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
