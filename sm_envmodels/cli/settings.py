"""The options that choose the model and the questions, for one site or many."""

import argparse
from typing import Any

from sm_envmodels.base.errors import InputError
from sm_envmodels.cli.inputs import DRIVER_OPTIONS
from sm_envmodels.io.options import flag
from sm_envmodels.report.options import TITLES, from_text, method_options

# Repeated from the flux family, which --help must not import. A test keeps the two alike.
SPECS = ("adaptive", "helske", "regression", "random_walk", "single_flow", "local_level")
_PERIODS = ("year", "water-year", "month", "mean-year", "mean-water-year")
_DRIVERS = {
    "exog": "daily covariates, such as temperature; a trend holds them fixed",
    "sensor": "a surrogate, such as turbidity, with gaps of any length",
}
_PLAN = ("routine", "storm", "precision", "storm_cost", "composites", "composite_cost")
_SINGLE = ("trend", "flow_window", "allowed", "statistic")


class _Typed(argparse.Action):
    """Words that are read as a cell of the table of sites is. Repeats of a flag add to them."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option: Any = None) -> None:
        given = vars(namespace).setdefault(f"{self.dest}_words", [])
        earlier = [] if self.dest in _SINGLE else given
        given[:] = [*earlier, *([words] if isinstance(words, str) else words)]
        try:
            setattr(namespace, self.dest, from_text(self.dest, "|".join(given)) if given else True)
        except InputError as error:
            parser.error(str(error).replace(self.dest, option, 1).replace("|", " "))


def add_model(parser: argparse.ArgumentParser, files: bool = True) -> None:
    """Without ``files``, the covariates and the sensor are named in the table of sites."""
    more = "For --exog and --sensor, options such as --sensor-date-order work as for the flow file."
    add = parser.add_argument_group("the model", more if files else None).add_argument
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
        help="fill gaps in flow and covariates up to this long (default: 7)",
    )
    add(
        "--breaks",
        action=_Typed,
        nargs="+",
        metavar="DATE",
        help="estimate a step on each of these days, such as an upgrade on 2007-01-01",
    )
    add(
        "--method-changes",
        action=_Typed,
        nargs="+",
        metavar="DATE",
        help="the first days of a new laboratory or method, whose steps trends leave out",
    )
    for kind, text in _DRIVERS.items():
        if files:
            add(f"--{kind}", metavar="FILE", help=text)
        for name in DRIVER_OPTIONS:
            which = "the columns to read, as A|B" if kind == "exog" else "the column to read"
            add(
                flag(kind, name),
                metavar="NAME",
                help=which if name == "column" else argparse.SUPPRESS,
            )
    add("--seed", type=int, default=0, metavar="N", help="for the random draws (default: 0)")


def add_methods(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the agencies' methods").add_argument
    add(
        "--method",
        choices=[name.replace("_", "-") for name in TITLES],
        type=lambda text: text.lower().replace("_", "-"),
        metavar="NAME",
        help=f"give the loads by this method: {', '.join(TITLES).replace('_', '-')}",
    )
    add("--compare", action="store_true", help="set all of them beside the model's loads")
    add(
        "--method-options",
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="their settings, such as min_samples=60, model=9, nondetects=zero or strata=2",
    )


def add_periods(parser: argparse.ArgumentParser, years_only: bool = False) -> None:
    add = parser.add_argument_group("the loads").add_argument
    add(
        "--period",
        choices=_PERIODS[: 2 if years_only else None],
        default="year",
        type=lambda text: text.replace("_", "-"),
        metavar="PERIOD",
        help=f"{', '.join(_PERIODS[: 2 if years_only else None])} (default: year)",
    )
    add("--start-month", type=int, default=10, metavar="M", help="of the water year (default: 10)")
    add("--months", action=_Typed, nargs="+", metavar="M", help="only these, as 3-7 or Nov-Feb")
    if years_only:
        return
    add("--units", choices=("kg", "t", "lb"), default="kg", help="of the loads (default: kg)")
    add(
        "--target",
        action=_Typed,
        nargs="+",
        metavar="[NAME=]LOAD",
        help="add the probability that each load was no higher than this",
    )


def add_standard(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a standard for the concentration").add_argument
    add(
        "--threshold",
        action=_Typed,
        nargs="+",
        metavar="[NAME=]MG/L",
        help="add the share of days above this, and the cut in load that is needed",
    )
    add(
        "--below",
        action=_Typed,
        nargs="*",
        metavar="NAME",
        help="the threshold is a lower limit, as for oxygen (with no name, for all)",
    )
    add("--allowed", action=_Typed, metavar="SHARE", help="of days beyond it, as 10%% or 0.1")
    add(
        "--statistic",
        action=_Typed,
        metavar="WHICH",
        help="add each period's mean, median, geometric-mean, or a percentile such as 90%%",
    )


def add_trend(parser: argparse.ArgumentParser) -> None:
    about = "Without --trend, the others go from the first to the last whole year with samples."
    add = parser.add_argument_group("the trend", about).add_argument
    add(
        "--trend",
        action=_Typed,
        nargs=2,
        metavar=("START", "END"),
        help="add the flow-normalized change between two years, or means such as 1990-1994",
    )
    add(
        "--reduction",
        action=_Typed,
        nargs="+",
        metavar="[NAME=]PERCENT",
        help="add the probability of a fall at least this large",
    )
    add(
        "--flow-window",
        action=_Typed,
        metavar="YEARS",
        help="count a lasting change in flow: the years on each side (7 is usual), or its date",
    )
    add(
        "--include-exog",
        action=_Typed,
        nargs="*",
        metavar="NAME",
        help="count these covariates' own change (with no name, that of all)",
    )


def add_plan(parser: argparse.ArgumentParser, optional: bool = True) -> None:
    add = parser.add_argument_group("sampling plans").add_argument
    if optional:
        add("--plan", action="store_true", help="add the expected error of each sampling plan")
    add("--routine", type=int, nargs="+", metavar="N", help="samples a year (default: 6 12 26 52)")
    add("--storm", type=int, nargs="+", metavar="N", help="more in storms (default: 0 4 8 16)")
    add("--precision", type=float, metavar="PERCENT", help="find the cheapest plan for this error")
    add("--storm-cost", type=float, metavar="X", help="in routine samples (default: 1)")
    add("--composites", type=int, nargs="+", metavar="N", help="an autosampler's bottles a year")
    add("--composite-cost", type=float, metavar="X", help="in routine samples (default: 1)")


def _given(arguments: argparse.Namespace, *names: str, prefix: str = "") -> dict[str, Any]:
    values = {name: getattr(arguments, prefix + name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def driver_options(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """The options for reading the covariates and the sensor."""
    return {kind: _given(arguments, *DRIVER_OPTIONS, prefix=f"{kind}_") for kind in _DRIVERS}


def chosen_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    names = "spec nonpositive max_gap breaks start_month months units area target trend reduction"
    names += " flow_window include_exog method_changes gauge_area threshold below allowed statistic"
    names += " method compare"
    plan = _given(arguments, *_PLAN)
    return {
        **_given(arguments, *names.split()),
        "period": arguments.period.replace("-", "_"),
        "rng": arguments.seed,
        "method_options": method_options(getattr(arguments, "method_options", None) or []),
        "plan": plan if plan or arguments.plan else None,
    }
