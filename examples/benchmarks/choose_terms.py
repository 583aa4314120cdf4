"""Score each choice in the adaptive model by changing it alone, with whole basins left out.

    python examples/benchmarks/choose_terms.py FOLDER [CHANGE ...] [--repeats 2]

A change that lowers the ratio and keeps the coverage belongs in the next edition. To try a new
term, add it to ``Weather.blocks`` and name it here. See dense_records.py for FOLDER. Each
change takes about two minutes of processor time.
"""

from dataclasses import replace
from functools import cache

import dense_records
import learn_patterns
import pandas as pd
import wide_accuracy

from sm_envmodels.flux.specs.catalogue import CURRENT, EDITIONS

NOW, FIRST = EDITIONS[CURRENT], EDITIONS[1]
CHANGES = {
    "none": {},
    "log_scale": {"power": 0},
    "fourth_root": {"power": 1 / 4},
    "square_root": {"power": 1 / 2},
    "no_patterns": {"patterns": None, "slope": 1, "groups": 1},
    "no_further_terms": {"terms": ()},
    **{f"no_{term}": {"terms": tuple(t for t in NOW.terms if t != term)} for term in NOW.terms},
    "later_wetness": {"middle": FIRST.middle, "steepness": FIRST.steepness},
    "additive_trend": {"trend": None, "shifts": None, "events": None},
    "no_shifts": {"shifts": None},
    "short_reach": {"reach": FIRST.reach},
    "plain_short_spell": {
        "stormy_spell": (1, 0),
        "spells": NOW.spells | {"spell_short": (0.04, 4)},
    },
    "growing_noise": {"level_noise": False, "noise_slopes": FIRST.noise_slopes},
    "no_screening": {"outliers": None},
    "no_calibration": {"tails": None},
    "no_heavy_tail": {"tails": EDITIONS[2].tails},
}


def main():
    parser = dense_records.parser(__doc__)
    parser.add_argument("changes", nargs="*", help=", ".join(CHANGES))
    options = parser.parse_args()

    @cache
    def learned(**shape):
        return learn_patterns.coefficients(options.folder, **shape)

    scores = {}
    for name in options.changes or CHANGES:
        editions = edition = replace(NOW, **CHANGES[name])
        if edition.patterns is not None:
            # Patterns are learned again only where the terms themselves differ.
            shape = {k: getattr(edition, k) for k in ("power", "terms", "middle", "steepness")}
            editions = wide_accuracy.without_each_basin(edition, learned(**shape))
        rows = wide_accuracy.scored_rows(editions, options)
        scores[name] = wide_accuracy.summary(rows)
    print(pd.DataFrame(scores).T.round(3).to_string())


if __name__ == "__main__":
    main()
