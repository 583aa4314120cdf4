"""The error that a fit to monthly samples foretells for each design, against that measured.

python examples/benchmarks/plan_accuracy.py FOLDER
"""

import pandas as pd
from dense_records import cases, over_rivers, parser

import sm_envmodels as sme

PLANS = {"bimonthly": (6, 0), "monthly": (12, 0), "storm": (12, 8), "weekly": (52, 0)}


def river(path, options):
    plans, rows = {}, []
    for labels, samples, flow, truth in cases([path], options.designs, options.repeats):
        results = sme.FluxModel(samples, flow).fit()
        if (labels["design"], labels["repeat"]) == ("monthly", 0):
            table = results.plan_sampling([6, 12, 52], [0, 8], period="water_year")
            plans[labels["constituent"]] = table.set_index(["routine", "storm"])["error_percent"]
        loads = results.loads("water_year", draws=2).set_index("period")["load"]
        rows.append(labels | {"measured": 100 * (loads / truth - 1).abs().mean()})
    return pd.DataFrame(
        row | {"foretold": plans[row["constituent"]][PLANS[row["design"]]]}
        for row in rows
        if row["constituent"] in plans
    )


if __name__ == "__main__":
    given = parser(__doc__, PLANS, 1).parse_args()
    found = over_rivers(river, given)
    means = found.groupby(["design", "constituent", "river"])[["foretold", "measured"]].mean()
    for key in ("design", "constituent"):
        ratios = (means["foretold"] / means["measured"]).groupby(key)
        print(ratios.describe(percentiles=[0.1, 0.5, 0.9]).iloc[:, [0, 4, 5, 6]].round(2), "\n")
