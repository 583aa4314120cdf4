"""Speed of the adaptive model against WRTDS-K, from the PyPI package wrtds (install it first).

python examples/benchmarks/adaptive_speed.py SAMPLES.csv FLOW.csv
"""

import sys
import warnings

import pandas as pd
from timing import report, seconds
from wrtds import WRTDS

import sm_envmodels as sme


def ours(samples, flow):
    sme.FluxModel(samples, flow).fit().loads()


def theirs(samples, flow):
    for _, column in samples.items():
        values = column.dropna()
        daily = pd.DataFrame({"Date": flow.index, "Q": flow.to_numpy()})
        sample = pd.DataFrame(
            {"Date": values.index, "ConcLow": values.values, "ConcHigh": values.values}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            WRTDS(daily, sample).fit().kalman()


def main(samples_path, flow_path):
    samples, flow = sme.read_samples(samples_path), sme.read_flow(flow_path)
    once = seconds(lambda: ours(samples, flow))
    report(
        "WRTDS-K / fit and intervals",
        seconds(lambda: theirs(samples, flow)),
        once,
        "at least 15",
    )
    span = pd.Timedelta(days=len(flow))
    longer = [pd.concat(data.shift(i, span) for i in range(10)) for data in (samples, flow)]
    report("Ten times the record / once", seconds(lambda: ours(*longer), 1), once, "about 10")


if __name__ == "__main__":
    main(*sys.argv[1:])
