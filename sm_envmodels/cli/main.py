"""Arguments, errors and exit codes. Heavy libraries load only once a command runs."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from sm_envmodels._version import __version__
from sm_envmodels.base.errors import InputError
from sm_envmodels.cli.inputs import add_input_options

_SPECS = ("adaptive", "helske", "regression", "random_walk", "single_flow", "local_level")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sm-envmodels: error: {message} (see '{self.prog} --help')\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sm-envmodels",
        description="River loads with intervals, from water samples and daily flow.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    loads = commands.add_parser("loads", help="estimate one river's loads", allow_abbrev=False)
    add = loads.add_argument
    add("samples", nargs="?", metavar="SAMPLES", help="dates and concentrations")
    add("flow", nargs="?", metavar="FLOW", help="dates and daily flow")
    add("--example", action="store_true", help="use a built-in simulated river")
    add(
        "--period",
        choices=("year", "water-year", "month"),
        default="year",
        type=lambda text: text.replace("_", "-"),
        help="default: year",
    )
    add("--start-month", type=int, default=10, metavar="M", help="of the water year (default: 10)")
    add("--spec", choices=_SPECS, default=_SPECS[0], help="the model (default: %(default)s)")
    add("--units", choices=("kg", "t", "lb"), default="kg", help="of the loads (default: kg)")
    add("--area", type=float, metavar="KM2", help="catchment area, to add yields per km2")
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
    add("--out", metavar="CSV", help="also write the table to this file")
    add_input_options(loads)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        from sm_envmodels.cli.loads import run

        run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[union-attr]
        print(f"sm-envmodels: error: {' '.join(message.split())}", file=sys.stderr)
        return 1
    return 0
