"""How often seasonal Kendall finds a false trend, and how often its intervals hold the slope.

    python examples/benchmarks/kendall_errors.py [records for each row]

The records are simulated: monthly samples, a tenth of them missing, with a seasonal wave and
lognormal errors. The trend is a fall of 3% a year for `percent`, and a straight line for `slope`.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import sm_envmodels as sme

#: Each case: how its record differs from the plain one, and the options of the test.
CASES = {
    "Independent": ({}, {}),
    "Independent, serial=False": ({}, {"serial": False}),
    "Independent, 6 years": ({"years": 6}, {}),
    "Correlation 0.5": ({"correlation": 0.5}, {}),
    "Correlation 0.5, serial=False": ({"correlation": 0.5}, {"serial": False}),
    "Correlation 0.8": ({"correlation": 0.8}, {}),
    "Falling limit": ({"limits": True}, {}),
    "Falling limit, two samples a month": ({"limits": True, "each": 2}, {}),
    "Trend in flow, not adjusted": ({"flow": True}, {}),
    "Trend in flow, adjusted": ({"flow": True}, {"adjust": True}),
    "Trend in flow and falling limit, adjusted": ({"flow": True, "limits": True}, {"adjust": True}),
}


def simulate(
    rng, percent=0.0, slope=0.0, years=15, correlation=0.0, limits=False, flow=False, each=1
):
    """Samples and daily flow. The limit hides 60% of the early values, and 10% of the late."""
    days = pd.date_range("2001-01-01", f"{2000 + years}-12-31")
    dates = days[days.day.isin([10, 20][:each])]
    time = np.asarray(dates.year + dates.day_of_year / 365.25 - 2001 - years / 2)
    shocks = rng.normal(0, 0.4 * np.sqrt(1 - correlation**2), len(dates) + 50)
    logs = lfilter([1], [1, -correlation], shocks)[50:] + 0.3 * np.sin(2 * np.pi * time)
    daily = pd.Series(
        np.exp(rng.normal(0, 0.6, len(days)) + np.linspace(-0.6, 0.6, len(days))), days
    )
    values = np.exp(logs) * (1 + percent / 100) ** time + slope * (time - years / 2)
    if flow:
        values *= np.sqrt(daily[dates] / daily[dates].median()).to_numpy()
    cells = pd.Series(values, dates, object, "tp")
    if limits:
        limit = np.quantile(values, [0.6, 0.3, 0.1])[
            (3 * time / years + 1.5).astype(int).clip(0, 2)
        ]
        cells = cells.where(values >= limit, [f"<{each}" for each in limit])
    return cells[rng.random(len(dates)) > 0.1], daily


def tested(rng, record, options, **trend):
    samples, flow = simulate(rng, **trend, **record)
    given = {name: value for name, value in options.items() if name != "adjust"}
    return sme.seasonal_kendall(samples, flow if "adjust" in options else None, **given).iloc[0]


def rates(record, options, count, seed=0):
    """In percent of the records, but for the median of the estimated trend."""
    rng = np.random.default_rng(seed)
    none, falling, straight = (
        pd.DataFrame([tested(rng, record, options, **trend) for _ in range(count)])
        for trend in ({}, {"percent": -3}, {"slope": -0.03})
    )
    return {
        "false trends": 100 * (none["pvalue"] < 0.05).mean(),
        "trend found": 100 * ((falling["pvalue"] < 0.05) & (falling["tau"] < 0)).mean(),
        "median percent": falling["percent"].median(),
        "percent covered": 100
        * ((falling["percent_lower"] <= -3) & (falling["percent_upper"] >= -3)).mean(),
        "slope covered": 100 * ((straight["lower"] <= -0.03) & (straight["upper"] >= -0.03)).mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sme.DataWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    table = pd.DataFrame({name: rates(*case, count) for name, case in CASES.items()}).T
    print(table.round(1).to_string())
