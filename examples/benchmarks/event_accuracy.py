"""Simulated events, laid on real rivers that have no trend of their own.

    python examples/benchmarks/event_accuracy.py FOLDER [--repeats 1]

The rivers are those of change_accuracy.py, cut to twelve years. One event is fivefold for three
months, with monthly samples. The other is tenfold for two months, and sampled every four days.
"""

import numpy as np
import pandas as pd
from change_accuracy import cases, steady_river
from dense_records import KG_PER_DAY, parser, read, scored, seeded, thin, water_year

import sm_envmodels as sme

YEAR = 1997


def loads(samples, flow):
    results = sme.FluxModel(samples, flow).fit()
    named = "event" in set(results.notices()["code"])
    return results.loads("water_year", draws=300).set_index("period"), named


def run(path, name, _, repeat):
    rng = seeded(path.stem, name, "event", repeat)
    flow, daily = (each[:"2002-09"] for each in steady_river(read(path), name, rng))
    days, first = thin(daily, flow, "monthly", rng).index, rng.integers(1, 8)

    def raised(factor, months):
        inside = (flow.index.year == YEAR) & flow.index.month.isin(first + np.arange(months))
        return daily * np.where(inside, factor, 1), flow.index[inside & (flow > 0)]

    spilled = raised(5, 3)[0]
    truth = (KG_PER_DAY * flow * spilled)[water_year(flow.index) == YEAR].sum()
    table, named = loads(spilled[days], flow)
    spilled, inside = raised(10, 2)
    days = days.union(inside[::4])
    (moved, seen), plain = loads(spilled[days], flow), loads(daily[days], flow)[0]
    row = {
        "constituent": name,
        "fivefold: load / truth": table["load"][YEAR] / truth,
        "covered": table["lower"][YEAR] <= truth <= table["upper"][YEAR],
        "named": named,
        "tenfold: named": seen,
        "other years move %": 100
        * abs(moved["load"].drop(YEAR).sum() / plain["load"].drop(YEAR).sum() - 1),
    }
    return pd.DataFrame([row])


if __name__ == "__main__":
    given = parser(__doc__, ["none"], 1, flag="--changes").parse_args()
    found = scored(run, cases(given), given)
    table = pd.concat([found.assign(constituent="all"), found]).groupby("constituent").mean()
    print(table.round(2).to_string())
    print(f"Other years move by at most 5% in {(found['other years move %'] <= 5).mean():.0%}")
