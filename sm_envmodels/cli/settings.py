"""The options that choose the model and the table, for one site or many."""

import argparse
from typing import Any

# Repeated from the flux family, which --help must not import. A test keeps the two alike.
SPECS = ("adaptive", "helske", "regression", "random_walk", "single_flow", "local_level")


def add_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the loads").add_argument
    add(
        "--period",
        choices=("year", "water-year", "month"),
        default="year",
        type=lambda text: text.replace("_", "-"),
        help="default: year",
    )
    add("--start-month", type=int, default=10, metavar="M", help="of the water year (default: 10)")
    add("--units", choices=("kg", "t", "lb"), default="kg", help="of the loads (default: kg)")
    add(
        "--trend",
        type=int,
        nargs=2,
        metavar=("START", "END"),
        help="add the flow-normalized change between two years",
    )
    add("--spec", choices=SPECS, default=SPECS[0], help="the model (default: %(default)s)")
    add(
        "--nonpositive",
        choices=("raise", "censor", "drop"),
        default="raise",
        help="what to do with concentrations of zero or less (default: raise an error)",
    )
    add(
        "--max-gap",
        type=int,
        default=7,
        metavar="DAYS",
        help="fill gaps in flow up to this long (default: 7)",
    )
    add("--seed", type=int, default=0, metavar="N", help="for the intervals (default: 0)")


def chosen_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("spec", "nonpositive", "max_gap", "start_month", "units")
    return {
        **{name: getattr(arguments, name) for name in names},
        "period": arguments.period.replace("-", "_"),
        "rng": arguments.seed,
        "trend": None if arguments.trend is None else tuple(arguments.trend),
    }
