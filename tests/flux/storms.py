"""A simulated flashy stream, hour by hour, and ways to sample it."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.signal import lfilter

HOUR = pd.Timedelta(hours=1)


def recede(values, hours):
    keep = np.exp(-1 / hours)
    return lfilter([1 - keep], [1, -keep], values)


@cache
def stream(years=2, seed=0):
    """Flow, and a concentration that rises with it and is higher on the rise."""
    rng = np.random.default_rng(seed)
    hours = pd.date_range("2001", f"{2001 + years}", freq="h", inclusive="left", unit="us")
    rain = rng.exponential(1, len(hours)) * (rng.random(len(hours)) < 1 / 150)
    flow = pd.Series(0.05 + 60 * recede(recede(rain, 3), 8) + 40 * recede(rain, 500), hours)
    spells = 0.15 * np.sqrt(200) * recede(rng.standard_normal(len(hours)), 100)
    rise = np.tanh(np.log(flow).diff(4).fillna(0))
    tp = 0.05 * (flow / flow.median()) ** 0.6 * np.exp(0.3 * rise + spells)
    return flow.rename("flow"), tp.rename("tp")


def yearly(flow, tp):
    return (3.6 * flow * tp).groupby(flow.index.year).sum().to_numpy()


def composites(flow, tp, weighting, days=7, first="2001-01-01 00:00"):
    edges = pd.date_range(first, flow.index[-1] + HOUR, freq=f"{days}D").union(
        [flow.index[-1] + HOUR]
    )
    weights, bottle = flow ** (weighting == "flow"), pd.cut(flow.index, edges, right=False)
    values = (weights * tp).groupby(bottle, observed=True).sum() / weights.groupby(
        bottle, observed=True
    ).sum()
    return pd.DataFrame(
        {"tp": values.to_numpy(), "end": edges[1:], "weighting": weighting}, edges[:-1]
    )


def grabs(flow, tp):
    """Fortnightly at 11:00, and every fifth hour of the highest flows."""
    peaks = tp[flow > flow.quantile(0.985)][::5]
    return tp[11 :: 24 * 14].combine_first(peaks)
