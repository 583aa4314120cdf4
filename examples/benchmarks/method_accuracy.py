"""Every method on rivers whose loads are known, and how far the error on left-out samples tells.

    python examples/benchmarks/method_accuracy.py FOLDER [--designs monthly,storm] [--repeats 1]

WRTDS runs with min_samples lowered where a record has too few samples for its default.
"""

from itertools import combinations

import dense_records
import numpy as np
import pandas as pd

import sm_envmodels as sme

RECORD = ["river", "constituent", "design", "repeat"]


def run(labels, samples, flow, truth):
    least = min(100, len(samples) - 10)
    table = (
        sme.FluxModel(samples, flow)
        .fit()
        .compare_methods("water_year", draws=200, min_samples=least, min_detected=least // 2)
    )
    table = table.assign(truth=table["period"].map(truth), **labels)
    # Every method is scored on the same years.
    return table[table.groupby("period")["load"].transform(lambda s: s.notna().all())].dropna(
        subset="truth"
    )


def by_method(rows):
    groups = rows.groupby("method", sort=False)
    covered = rows["truth"].between(rows["lower"], rows["upper"]).where(rows["se"].notna())
    marked, ratio = 100.0 * (rows["caution"] != ""), rows["load"] / rows["truth"]
    columns = {
        "loads": groups.size(),
        "median error %": groups["miss"].agg(lambda miss: miss.abs().median()),
        "mean error %": groups["miss"].agg(lambda miss: miss.abs().mean()),
        "median left-out error %": groups["error_percent"].median(),
        "cover %": 100 * covered.astype(float).groupby(rows["method"]).mean(),
        "far off marked %": marked.mask(ratio.between(0.5, 2)).groupby(rows["method"]).mean(),
        "close marked %": marked.where(ratio.between(0.8, 1.2)).groupby(rows["method"]).mean(),
    }
    return pd.DataFrame(columns).loc[rows["method"].unique()]


def agreement(rows):
    """Of the pairs of methods on one record: how often the left-out error names the better."""
    records = rows.assign(miss=rows["miss"].abs()).groupby([*RECORD, "method"])
    true, left_out = (records[name].mean().unstack() for name in ("miss", "error_percent"))
    pairs = pd.concat(
        pd.DataFrame({"gap": np.log(left_out[a] / left_out[b]), "true": true[a] - true[b]})
        for a, b in combinations(true, 2)
    ).dropna()
    apart = pd.cut(100 * np.expm1(pairs["gap"].abs()), [0, 10, 25, 50, np.inf])
    right = (100 * (pairs["gap"] * pairs["true"] > 0)).groupby(apart, observed=True)
    best = (left_out.idxmin(axis=1) == true.idxmin(axis=1)).mean()
    times = (left_out / true).stack().quantile([0.1, 0.5, 0.9]).round(1).tolist()
    print(f"\n{len(true)} records. The lowest left-out error names the best method in {best:.0%}.")
    print(f"The left-out error over the yearly loads' error (10%, median, 90%): {times}")
    print("\nBy how far two methods' left-out errors are apart, in percent:")
    print(right.agg(**{"pairs": "size", "better method named %": "mean"}).round().to_string())


def main():
    options = dense_records.parser(__doc__, ("monthly", "storm"), repeats=1).parse_args()
    rows = dense_records.over_cases(run, options).reset_index(drop=True)
    rows["miss"] = 100 * (rows["load"] / rows["truth"] - 1)
    print(by_method(rows).round(1).to_string())
    agreement(rows)


if __name__ == "__main__":
    main()
