"""Rivers that were measured almost daily: their true loads, and their thinning to usual sampling.

A benchmark's FOLDER has a CSV file for each river: the date, the daily ``flow`` in m³/s, and a
column of daily mean concentrations for each constituent. A column NAME_grab holds one real sample
of the day, and is what gets thinned where it exists. One file may stand for the folder.
"""

import argparse
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

KG_PER_DAY = 86.4
DESIGNS = ("bimonthly", "monthly", "storm", "weekly")


def parser(description, designs=DESIGNS, repeats=2, flag="--designs"):
    found = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    found.add_argument("folder", type=Path)
    found.add_argument(
        flag, default=list(designs), type=lambda text: text.split(","), help=",".join(designs)
    )
    found.add_argument("--repeats", type=int, default=repeats)
    found.add_argument("--jobs", type=int, default=2)
    found.add_argument("--out", help="a CSV file for every row")
    return found


def files(folder, pattern="*.csv"):
    paths = [Path(folder)] if Path(folder).is_file() else sorted(Path(folder).glob(pattern))
    if not paths:
        raise SystemExit(f"{folder} has no file {pattern}.")
    return paths


def read(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def constituents(table):
    return [name for name in table.columns[1:] if not name.endswith("_grab")]


def seeded(*labels):
    """A generator that depends on the case alone, whichever others are run."""
    return np.random.default_rng(zlib.crc32(" ".join(map(str, labels)).encode()))


def water_year(dates):
    return dates.year + (dates.month >= 10)


def completed(measured, flow):
    """Every step's concentration: a rating curve with interpolated residuals."""
    level, known = np.log(flow + 1e-3 * flow.mean()), measured > 0
    curve = np.polyval(np.polyfit(level[known], np.log(measured[known]), 2), level)
    return np.exp(
        curve + (np.log(measured.where(known)) - curve).interpolate(limit_direction="both")
    )


def true_loads(measured, flow):
    """Of the whole water years that have 85% of their flow on measured days."""
    daily = measured.fillna(completed(measured, flow)) * flow * KG_PER_DAY
    days = pd.DataFrame({"truth": daily, "flow": flow, "seen": flow * measured.notna(), "days": 1})
    years = days.groupby(water_year(flow.index)).sum()
    return years.truth[(years.days >= 365) & (years.seen >= 0.85 * years.flow) & (years.truth > 0)]


def thin(grabs, flow, design, rng):
    """One sample in each period. 'storm' is monthly, and eight a year from the wettest fifth."""
    pool = grabs[(grabs > 0) & (flow > 0)].sample(frac=1, random_state=rng)
    month = pool.index.year * 12 + pool.index.month
    period = {"bimonthly": month // 2, "weekly": (pool.index - flow.index[0]).days // 7}.get(
        design, month
    )
    picked = pool.groupby(period).head(1)
    if design == "storm":
        wet = pool[flow[pool.index] > flow.quantile(0.8)].drop(picked.index, errors="ignore")
        picked = pd.concat([picked, wet.groupby(water_year(wet.index)).head(8)])
    return picked.sort_index()


def cases(paths, designs, repeats):
    """Each case's labels, samples, flow and true loads."""
    for path in paths:
        table = read(path)
        for name in constituents(table):
            truth = true_loads(table[name], table.flow)
            for design in designs:
                for repeat in range(repeats):
                    labels = {
                        "river": path.stem,
                        "constituent": name,
                        "design": design,
                        "repeat": repeat,
                    }
                    rng = seeded(*labels.values())
                    samples = thin(table.get(f"{name}_grab", table[name]), table.flow, design, rng)
                    if len(samples) >= 30 and len(truth):
                        yield labels, samples.rename(name), table.flow, truth


def _quietly(function, values):
    with warnings.catch_warnings(action="ignore"):
        return function(*values)


def scored(function, work, options):
    """The tables that ``function`` gives for each tuple of arguments, as one."""
    tables = Parallel(options.jobs)(delayed(_quietly)(function, values) for values in work)
    if not tables:
        raise SystemExit(f"No record in {options.folder} is long and dense enough.")
    rows = pd.concat(tables, ignore_index=True)
    if options.out:
        rows.to_csv(options.out, index=False)
    return rows


def over_cases(function, options):
    return scored(function, cases(files(options.folder), options.designs, options.repeats), options)


def over_rivers(function, options, pattern="*.csv"):
    return scored(function, ((path, options) for path in files(options.folder, pattern)), options)


def print_table(rows, summary, *keys):
    """The summary of all the rows, and then that of each group."""
    parts = [rows.groupby(key, sort=False)[rows.columns].apply(summary) for key in keys]
    print(pd.concat([summary(rows).to_frame("all").T, *parts]).round(3).to_string())
