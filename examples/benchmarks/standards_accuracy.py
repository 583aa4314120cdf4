"""Days above a threshold, and means and percentiles of concentration, against the dense records.

    python examples/benchmarks/standards_accuracy.py FOLDER [--designs monthly] [--repeats 1]

The threshold is each record's 90th percentile. The truth is that of the water years with a value on
nine days in ten. The ratio is our mean absolute error over that of the samples' own statistic.
"""

import numpy as np
import pandas as pd
from dense_records import cases, over_rivers, parser, print_table, read, water_year

import sm_envmodels as sme

STATISTICS = {"mean": "mean", "median": "median", "90th percentile": 0.9}


def by_year(values, question, threshold):
    years = values.groupby(water_year(values.index))
    if question == "exceedance":
        return years.agg(lambda own: (own > threshold).mean())
    return years.mean() if question == "mean" else years.quantile(0.9 if "90" in question else 0.5)


def river(path, options):
    table, rows = read(path), []
    for labels, samples, flow, _ in cases([path], options.designs, options.repeats):
        name = labels["constituent"]
        dense = table.get(f"{name}_grab", table[name])[flow > 0].dropna()
        counts, threshold = dense.groupby(water_year(dense.index)).size(), dense.quantile(0.9)
        results = sme.FluxModel(samples, flow).fit()
        found = {"exceedance": results.exceedance(threshold, "water_year", draws=256)}
        for question, statistic in STATISTICS.items():
            found[question] = results.concentrations("water_year", statistic, draws=256)
        for question, own in found.items():
            own = own.set_index("period").iloc[:, 1:4].set_axis(["ours", "lower", "upper"], axis=1)
            own["truth"] = by_year(dense, question, threshold)[counts > 0.9 * 365]
            own["samples"] = by_year(samples, question, threshold)
            rows.append(own.dropna().assign(question=question, **labels))
    return pd.concat(rows) if rows else pd.DataFrame()


def summary(rows):
    shares = (rows["question"] == "exceedance").to_numpy()
    errors = rows[["ours", "samples"]].sub(rows["truth"], axis=0)
    errors = 100 * errors.div(np.where(shares, 1, rows["truth"]), axis=0)
    return pd.Series(
        {
            "years": len(rows),
            "error": errors["ours"].abs().mean(),
            "ratio": errors["ours"].abs().mean() / errors["samples"].abs().mean(),
            "bias": errors["ours"].mean(),
            "cover %": 100 * rows["truth"].between(rows["lower"], rows["upper"]).mean(),
        }
    )


if __name__ == "__main__":
    every = over_rivers(river, parser(__doc__, ["monthly"], 1).parse_args())
    print_table(every, summary, "question", every["question"] + ", " + every["constituent"])
