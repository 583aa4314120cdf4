"""Yearly loads against the truth, and against WRTDS-K, on rivers sampled almost daily.

    python examples/benchmarks/load_accuracy.py FOLDER [--spec helske] [--censor 0.4]

FOLDER has a folder for each record, holding flow.csv, thinned samples (monthly_*.csv and
storm_*.csv), truth.csv (constituent, water_year, load_kg) and wrtds.csv (samples, constituent,
water_year, wrtds_k_kg).
"""

import argparse
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import sm_envmodels as sme


def censor(column, share):
    limit = column.quantile(share)
    return column.astype(object).mask(column < limit, f"<{limit}")


def estimate(path, spec, censored_share):
    samples = sme.read_samples(path)
    if censored_share:
        samples = samples.apply(censor, share=censored_share)
    results = sme.FluxModel(samples, sme.read_flow(path.parent / "flow.csv"), spec).fit()
    table = results.loads("water_year").rename(columns={"period": "water_year"})
    wrtds = pd.read_csv(path.parent / "wrtds.csv")
    table = table.merge(pd.read_csv(path.parent / "truth.csv"))
    table = table.merge(wrtds[wrtds["samples"] == path.stem])
    river = path.parent.name.rstrip("_0123456789")
    return table.assign(river=river, design=path.stem.split("_")[0])


def scores(rows):
    ours, theirs = (100 * (rows[name] / rows["load_kg"] - 1) for name in ("load", "wrtds_k_kg"))
    return pd.Series(
        {
            "loads": len(rows),
            "error %": ours.abs().mean(),
            "WRTDS-K %": theirs.abs().mean(),
            "ratio": ours.abs().mean() / theirs.abs().mean(),
            "bias %": ours.mean(),
            "coverage %": 100 * rows["load_kg"].between(rows["lower"], rows["upper"]).mean(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--spec", default="adaptive")
    parser.add_argument("--censor", type=float, default=0, help="share made non-detects")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    paths = sorted([*options.folder.glob("*/monthly_*.csv"), *options.folder.glob("*/storm_*.csv")])
    tasks = (delayed(estimate)(path, options.spec, options.censor) for path in paths)
    table = pd.concat(Parallel(options.jobs)(tasks))
    rows = {"all": scores(table)}
    for keys in (["constituent", "design"], ["river"], ["river", "constituent"]):
        rows |= {", ".join(key): scores(group) for key, group in table.groupby(keys)}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
