"""How often WRTDS's bootstrap holds a known change, beside FluxModel on the same records.

    python examples/benchmarks/wrtds_coverage.py FOLDER [--every 3]

The records and changes are those of change_accuracy.py, of which every third is run. Changes are in
100 log(last / first), and the intervals are 95%. See dense_records.py for FOLDER.
"""

from itertools import islice

import dense_records
import numpy as np
import pandas as pd
from change_accuracy import CHANGES, FIRST, LAST, cases, change, steady_river
from timing import sized

import sm_envmodels as sme


def run(path, name, kind, repeat):
    rng = dense_records.seeded(path.stem, name, kind, repeat)
    flow, steady = steady_river(dense_records.read(path), name, rng)
    (factor, questions), days = CHANGES[kind], flow.index

    def river(year=None):
        """As it was, or had it stayed as in one year."""
        moved = 0 if year is None else year - dense_records.water_year(days).to_numpy()
        time = np.linspace(0, 1, len(days)) + moved / (LAST - FIRST + 1)
        return steady * factor(time, days.month, flow.rank(pct=True).to_numpy())

    pool = river()[flow > 0].sample(frac=1, random_state=rng)
    samples, rows = pool.groupby(pool.index.to_period("M")).head(1).sort_index(), []
    for model, draws in ((sme.WRTDS, sized(100, 2)), (sme.FluxModel, sized(300, 2))):
        results = model(samples, flow).fit()
        for asked, (end, months) in questions.items():
            table = results.trend(FIRST, end, "water_year", months=months, draws=draws, rng=rng)
            found = 100 * np.log1p(table[["percent", "percent_lower", "percent_upper"]] / 100)
            rows.append(
                found.set_axis(["trend", "lower", "upper"], axis=1).assign(
                    truth=change(river, flow, end, months),
                    method=model.__name__,
                    quantity=table["quantity"],
                    change=kind + asked,
                    river=path.stem,
                    constituent=name,
                )
            )
    return pd.concat(rows)


def summary(rows):
    found = {"trends": len(rows) // 2}
    for method, own in rows.groupby("method", sort=False):
        found[f"{method} cover %"] = 100 * own.truth.between(own.lower, own.upper).mean()
        found[f"{method} width"] = (own.upper - own.lower).median()
        found[f"{method} error"] = (own.trend - own.truth).abs().mean()
    return pd.Series(found)


if __name__ == "__main__":
    parser = dense_records.parser(__doc__, CHANGES, flag="--changes")
    parser.add_argument("--every", type=int, default=3)
    given = parser.parse_args()
    found = dense_records.scored(run, islice(cases(given), 0, None, given.every), given)
    dense_records.print_table(found, summary, "change", "quantity")
