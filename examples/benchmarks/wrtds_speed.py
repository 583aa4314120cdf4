"""Our WRTDS against the plain vectorised one in wrtds_k.py, on the same record.

    python examples/benchmarks/wrtds_speed.py SAMPLES.csv FLOW.csv

The first constituent is used. The baseline knows no non-detects and one sample a day, so it gets
the limits as values and each day's mean. Ours starts from the samples each time, and gives the
yearly loads of both methods, or a trend from the first to the last sampled water year.
"""

import sys
import warnings

import pandas as pd
import wrtds_k
from timing import report, seconds, sized

import sm_envmodels as sme


def main(samples_path, flow_path):
    samples, flow = sme.read_samples(samples_path).iloc[:, 0].dropna(), sme.read_flow(flow_path)
    censored = samples.astype(str).str.startswith("<")
    plain = pd.to_numeric(samples.astype(str).str.lstrip("<>")).groupby(level=0).mean()
    settings = sized({}, {"min_samples": 30, "min_detected": 20})

    def fit():
        return sme.WRTDS(samples, flow, **settings).fit()

    def loads():
        results = fit()
        return results.loads("water_year"), results.loads("water_year", kalman=True)

    years = loads()[0].query("complete and n_samples > 0")["period"].iloc[[0, -1]]
    print(f"{len(samples)} samples, {censored.mean():.0%} non-detects, {len(flow)} days")
    baseline = seconds(lambda: wrtds_k.concentrations(plain, flow), 5)
    report("Fit and loads", seconds(loads, 5), baseline, "5" if censored.mean() > 0.01 else "1.5")
    trend = seconds(lambda: fit().trend(*years, "water_year", draws=sized(100, 2)))
    report("Fit and a trend with 100 bootstrap samples", trend, baseline, "15")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=sme.DataWarning):
        main(*sys.argv[1:])
