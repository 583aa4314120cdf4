"""The coverage of every 95% interval in the network, kriging, mixed, DLM and transfer families.

    python examples/benchmarks/interval_coverage.py [FAMILY ...] [--replicates N] [--csv FILE]

Each family simulates its own records, in a file of the folder ``coverage``. With ``--csv``, their
rows replace those of the same families in that file, such as ``docs/coverage.csv``.
"""

import argparse
import runpy
from pathlib import Path

import pandas as pd

FAMILIES = {path.stem: path for path in sorted(Path(__file__).with_name("coverage").glob("*.py"))}
ENOUGH = 0.92


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)}; by default all")
    parser.add_argument("--replicates", type=int, help="records for each setting")
    parser.add_argument("--csv", type=Path, help="the file of rows to bring up to date")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")
    rows = [
        {"family": family, **row}
        for family in arguments.families or FAMILIES
        for row in runpy.run_path(str(FAMILIES[family]))["rows"](arguments.replicates)
    ]
    table = pd.DataFrame(rows, columns=["family", "interval", "setting", "coverage", "records"])
    print(table.to_string(index=False, float_format="{:.1%}".format))
    print(f"\n{(table['coverage'] < ENOUGH).sum()} of {len(table)} rows are below {ENOUGH:.0%}.")
    if arguments.csv:
        if arguments.csv.exists():
            kept = pd.read_csv(arguments.csv)
            table = pd.concat([kept[~kept["family"].isin(table["family"])], table])
        table = table.sort_values("family", kind="stable")
        table.to_csv(arguments.csv, index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
