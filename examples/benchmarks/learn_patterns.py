"""Learn the adaptive model's patterns from rivers that were measured almost daily.

    python examples/benchmarks/learn_patterns.py FOLDER... OUT.csv

FOLDER has a CSV file for each river: date, flow, and a column for each constituent. Where a column
NAME_grab exists, it stands for NAME. Each record is thinned and fitted without patterns. The
patterns are the leading principal axes, about zero, of the coefficients over the samples' spread.

A released table never changes: give a new one a new name, and an edition of its own.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import dense_records
import numpy as np
import pandas as pd

import sm_envmodels as sme
from sm_envmodels.flux.specs.catalogue import EDITIONS

PATTERNS = 20
#: The edition whose fits the shipped tables were learned from.
LEARNER = 2
#: Daily values would teach the changes from one day to the next, which sparse samples never see.
SAMPLES_A_YEAR = 100
CREDIT = """\
# Principal axes of the coefficients of {records} records of {rivers} rivers: learn_patterns.py.
# The records are those of the Heidelberg Tributary Loading Program (National Center for Water
# Quality Research, doi:10.5281/zenodo.6606949), the U.S. Geological Survey, the California
# Department of Water Resources, the Water Survey of Canada, the Hydrographischer Dienst in
# Österreich, and UFZ, TERENO and LHW Sachsen-Anhalt (Yang et al. 2018, doi:10.1029/2017WR022380).
"""


def thinned(values, flow):
    """Evenly in the running sum of the root of flow, so that high flows are well represented."""
    values = values[(values > 0) & (flow > 0)]
    weight = np.sqrt(flow[values.index])
    chance = (weight / weight.mean() * SAMPLES_A_YEAR / 365).clip(upper=1)
    return values[np.diff(np.round(chance.cumsum()), prepend=0) > 0]


def coefficients(folder, **shape):
    """A row for each river and constituent, and a column for each term.

    With ``slope=1``, the prior deviation of the slope on flow is the samples' spread.
    """
    plain, rows = replace(EDITIONS[LEARNER], patterns=None, slope=1, groups=1, **shape), {}
    for path in dense_records.files(folder):
        table = pd.read_csv(path, index_col=0, parse_dates=True)
        for name in (column for column in table.columns[1:] if not column.endswith("_grab")):
            samples = thinned(table.get(f"{name}_grab", table[name]), table["flow"]).rename("c")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sme.DataWarning)
                (part,) = sme.FluxModel(samples, table["flow"], _edition=plain).fit()._fit.parts
            terms = [term.removesuffix(".c") for term in part.spec.coefficient_names]
            weather = part.spec.terms[0]
            found = pd.Series(part.solution.coefficients / weather.fixed["flow_slope"], terms)
            rows[path.stem, name] = found[weather.patterned]
    return pd.DataFrame(rows).T


def patterns(rows, count=PATTERNS):
    """Each term counts in units of its usual size."""
    sizes = np.sqrt(
        [EDITIONS[LEARNER].shares.get(term.rstrip("0123456789"), 0.09) for term in rows.columns]
    )
    _, lengths, axes = np.linalg.svd(rows / sizes / np.sqrt(len(rows)), full_matrices=False)
    table = (lengths[:, None] * axes * sizes)[:count].T
    table *= np.where(table[0] < 0, -1, 1)
    names = [f"pattern{i + 1}" for i in range(table.shape[1])]
    return pd.DataFrame(table, rows.columns.rename("term"), names).round(4)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+")
    parser.add_argument("out", type=Path)
    options = parser.parse_args()
    rows = pd.concat(map(coefficients, options.folders)).sort_index(level=0, sort_remaining=False)
    credit = CREDIT.format(records=len(rows), rivers=len(rows.index.unique(0)))
    options.out.write_text(credit + patterns(rows).to_csv(float_format="%.4f"), encoding="utf-8")


if __name__ == "__main__":
    main()
