"""Yearly loads of dense records against the truth and WRTDS-K, with whole basins left out.

    python examples/benchmarks/wide_accuracy.py FOLDER [--more FOLDER] [--shipped] [--figure PNG]

Each river is fitted with patterns learned from the other basins alone. --shipped takes the
package's own, which have seen every river. See dense_records.py for FOLDER.

The ratio is our mean absolute percentage error over WRTDS-K's, for each river, constituent and
design, and then the geometric mean, so that no one blow-up on either side decides it. The interval
score is the 95% interval's width on the log scale, plus 40 times any miss.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import dense_records
import learn_patterns
import numpy as np
import pandas as pd
import wrtds_k
from dense_records import KG_PER_DAY, water_year

import sm_envmodels as sme
from sm_envmodels.flux.specs.catalogue import CURRENT, EDITIONS

#: Rivers that share a basin with another, by the start of their names.
BASINS = {"wi_": "yahara", "in_": "kankakee", "de_": "selke", "oh_blanchard": "oh_maumee"}
# The Alpine gauges that go by number count as one basin, with the Inn.
BASINS |= {"at_2": "at_inn"}
NAMES = {
    "sediment": "Sediment",
    "tp": "Total phosphorus",
    "srp": "Soluble phosphorus",
    "no3": "Nitrate",
    "cl": "Chloride",
    "ec": "Conductivity",
}


def basin(river):
    return next((name for start, name in BASINS.items() if river.startswith(start)), river)


def without_each_basin(edition, coefficients):
    """By basin, the edition with patterns that were learned from all the other basins."""
    basins = coefficients.index.get_level_values(0).map(basin)
    return {
        name: replace(edition, patterns=learn_patterns.patterns(coefficients[basins != name]))
        for name in basins.unique()
    }


def run(editions, labels, samples, flow, truth):
    edition = editions[basin(labels["river"])] if isinstance(editions, dict) else editions
    results = sme.FluxModel(samples, flow, _edition=edition).fit()
    loads = results.loads("water_year", draws=400, details=True).set_index("period")
    daily = wrtds_k.concentrations(samples, flow).mul(flow * KG_PER_DAY, axis=0)
    rows = truth.to_frame().join(daily.groupby(water_year(flow.index)).sum())
    rows = rows.join(loads[["load", "lower", "upper", "cv", "caution"]])
    rows["floods"] = any(warns for _, warns in results._fit.floods)
    assert rows.notna().all(axis=None), labels
    return rows.rename_axis("water_year").reset_index().assign(**labels)


def scored_rows(editions, options):
    """A row for each load, with its truth. ``editions`` is one edition, or one for each basin."""
    return dense_records.over_cases(partial(run, editions), options)


def summary(rows):
    errors = rows[["load", "wrtds_k"]].div(rows.truth, axis=0) - 1
    by_record = errors.abs().groupby([rows.river, rows.constituent, rows.design]).mean()
    ratios = by_record.load / by_record.wrtds_k
    width = np.log(rows.upper / rows.lower)
    miss = np.log(rows.lower / rows.truth).clip(lower=0) + np.log(rows.truth / rows.upper).clip(
        lower=0
    )
    return pd.Series(
        {
            "loads": len(rows),
            "error %": 100 * errors.load.abs().mean(),
            "WRTDS-K %": 100 * errors.wrtds_k.abs().mean(),
            "ratio": np.exp(np.log(ratios).mean()),
            "records won %": 100 * (ratios < 1).mean(),
            "worst ratio": ratios.max(),
            "bias %": 100 * errors.load.mean(),
            "most too high": (rows.load / rows.truth).max(),
            "cover %": 100 * (miss == 0).mean(),
            "interval score": (width + 40 * miss).mean(),
        }
    )


def warnings_given(rows):
    ratio, warned = rows["load"] / rows["truth"], rows["caution"] != ""
    kinds = {
        "off by more than a factor of two": ~ratio.between(0.5, 2),
        "within 20%": ratio.between(0.8, 1.2),
    }
    for kind, chosen in kinds.items():
        print(f"Loads {kind}: {chosen.sum()}, with a warning {warned[chosen].mean():.1%}")
        print(f"  or one of few sampled floods {(warned | rows['floods'])[chosen].mean():.1%}")
    print(f"The largest cv: {rows['cv'].max():.2f}")


def figure(rows, path):
    import matplotlib.pyplot as plt

    errors = 100 * (rows[["load", "wrtds_k"]].div(rows["truth"], axis=0) - 1).abs()
    errors = errors.groupby([rows["constituent"], rows["river"], rows["design"]]).mean()
    fig, ax = plt.subplots(figsize=(6.4, 5.2), layout="constrained")
    for (key, name), marker in zip(NAMES.items(), "os^vDP", strict=True):
        if key in errors.index:
            own = errors.loc[key]
            ax.plot(own["wrtds_k"], own["load"], marker, markersize=4.5, alpha=0.75, label=name)
    ends = errors.min(axis=None) / 1.4, errors.max(axis=None) * 1.4
    ax.plot(ends, ends, color="0.3", linewidth=0.8)
    wins = (errors["load"] < errors["wrtds_k"]).sum()
    text = {"transform": ax.transAxes, "color": "0.25"}
    ax.text(0.97, 0.04, f"sm-envmodels closer: {wins} records", ha="right", **text)
    ax.text(0.42, 0.93, f"WRTDS-K closer: {len(errors) - wins} records", **text)
    ax.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    ax.set(xlabel="Error of WRTDS-K (%)", ylabel="Error of sm-envmodels (%)")
    ax.set_title(f"Mean error of yearly loads on {rows['river'].nunique()} rivers")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.legend(loc="upper left", frameon=False)
    fig.savefig(path, dpi=110)


def main():
    parser = dense_records.parser(__doc__)
    parser.add_argument("--more", help="a second FOLDER, whose rivers are also scored apart")
    parser.add_argument("--shipped", action="store_true")
    parser.add_argument("--figure")
    options = parser.parse_args()
    editions, folders = EDITIONS[CURRENT], [options.folder, *filter(None, [options.more])]
    if not options.shipped:
        editions = without_each_basin(
            editions, pd.concat(map(learn_patterns.coefficients, folders))
        )
    parts = []
    for folder in folders:
        options.folder = folder
        parts.append(scored_rows(editions, options).assign(folder=Path(folder).name))
    rows = pd.concat(parts, ignore_index=True)
    dense_records.print_table(rows, summary, "folder", "constituent", "design", "river")
    warnings_given(rows)
    if options.figure:
        figure(rows, options.figure)


if __name__ == "__main__":
    main()
