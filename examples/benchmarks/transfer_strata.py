"""How close `stratified_loads` comes to known yearly loads.

    python examples/benchmarks/transfer_strata.py FOLDER

Each subfolder is a river, with ``flow.csv``, sample files ``monthly_*.csv`` and ``storm_*.csv``,
and ``truth.csv`` with the columns ``constituent, water_year, load_kg``.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import sm_envmodels as sme

SETTINGS = [(strata, scale) for scale in ("log", "linear") for strata in (3, 5, 10, 20)]


def percent_errors(river):
    flow = pd.read_csv(river / "flow.csv", index_col=0, parse_dates=True)
    truth = pd.read_csv(river / "truth.csv", index_col=[0, 1])["load_kg"]
    for path in sorted([*river.glob("monthly_*.csv"), *river.glob("storm_*.csv")]):
        samples = pd.read_csv(path, index_col=0, parse_dates=True)
        for strata, scale in SETTINGS:
            months = sme.stratified_loads(samples, flow, strata=strata, scale=scale)
            years = months[samples.columns].groupby((months.index + 3).year).sum(min_count=12)
            errors = 100 * (years.unstack().reindex(truth.index) / truth - 1)
            yield pd.DataFrame({"scale": scale, "strata": strata, "error": errors.to_numpy()})


def main(folder):
    warnings.simplefilter("ignore", sme.DataWarning)
    rivers = sorted(path.parent for path in Path(folder).glob("*/truth.csv"))
    errors = pd.concat(table for river in rivers for table in percent_errors(river))
    by_setting = errors.groupby(["scale", "strata"])["error"]
    print(by_setting.agg(years="count", bias="mean", error=lambda e: e.abs().mean()).round(1))


if __name__ == "__main__":
    main(*sys.argv[1:])
