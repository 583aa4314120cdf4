"""Arguments, errors and exit codes. Heavy libraries load only once a command runs."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from sm_envmodels._version import __version__
from sm_envmodels.base.errors import InputError
from sm_envmodels.cli.inputs import add_input_options
from sm_envmodels.cli.settings import (
    add_methods,
    add_model,
    add_periods,
    add_plan,
    add_standard,
    add_trend,
)
from sm_envmodels.report.options import SETTINGS, TABLES, in_flags


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sm-envmodels: error: {message} (see '{self.prog} --help')\n")


def _add_river(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("samples", nargs="?", metavar="SAMPLES", help="dates and concentrations")
    add("flow", nargs="?", metavar="FLOW", help="dates and flow, daily or within the day")
    add("--example", action="store_true", help="use a built-in simulated river")
    add("--out", metavar="CSV", help="also write the table to this file")
    add("--report", metavar="HTML", help="write a page with the answers, checks, tables and plots")
    add("--jobs", type=int, metavar="N", help="processes (default: as many as save time)")
    add("--area", type=float, metavar="KM2", help="catchment area, for yields and flow in mm/d")
    add("--gauge-area", type=float, metavar="KM2", help="scale the flow by --area over this")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sm-envmodels",
        description="River loads with intervals, from water samples and flow.",
        epilog="To try it: sm-envmodels loads --example --report loads.html",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    loads = commands.add_parser(
        "loads",
        help="estimate one river's loads, trends and steps",
        usage="%(prog)s (SAMPLES FLOW | --example) [options]",
        description="Each period's load with a 95% interval, then the answer and any failed check.",
        allow_abbrev=False,
    )
    _add_river(loads)
    add = loads.add_argument
    add("--scenario-flow", metavar="FILE", help="add the loads under these other flows")
    add(
        "--table",
        choices=[name.replace("_", "-") for name in TABLES],
        type=lambda text: text.replace("_", "-"),
        default="loads",
        metavar="NAME",
        help=f"for --out: {', '.join(TABLES).replace('_', '-')} (default: loads)",
    )
    plan = commands.add_parser(
        "plan",
        help="find how many samples a river needs",
        usage="%(prog)s (SAMPLES FLOW | --example) [options]",
        description="The error to expect in a year's load, for each number of routine and storm "
        "samples, judged from the samples so far.",
        allow_abbrev=False,
    )
    _add_river(plan)
    plan.add_argument("--plot", metavar="FILE", help="draw the errors, as .png, .svg or .pdf")
    plan.set_defaults(plan=True)
    batch = commands.add_parser(
        "batch",
        help="estimate loads at many sites",
        usage="%(prog)s SITES --out DIR [options]",
        description="The options hold for every site. Further columns of the table give a site its "
        f"own: sensor, exog, scenario_flow, weight, {', '.join(SETTINGS)}, and any such as "
        "flow_units.",
        allow_abbrev=False,
    )
    add = batch.add_argument
    add("sites", metavar="SITES", help="a table with the columns site, samples and flow")
    add("--out", metavar="DIR", required=True, help="the folder for the tables and reports")
    add("--jobs", type=int, default=-1, metavar="N", help="processes (default: one for each core)")
    add("--total", action="store_true", help="add up the sites, each times its weight (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    check = commands.add_parser(
        "check",
        help="show what is understood of the files, without fitting",
        usage="%(prog)s SAMPLES [FLOW] [options]",
        allow_abbrev=False,
    )
    add = check.add_argument
    add("samples", metavar="SAMPLES", help="dates and concentrations")
    add("flow", nargs="?", metavar="FLOW", help="dates and flow, daily or within the day")
    add("--area", type=float, metavar="KM2", help="catchment area, to check the runoff")
    add("--gauge-area", type=float, metavar="KM2", help="that of the gauge, if it is elsewhere")
    add_input_options(check, can_save=True)
    for command in (loads, plan, batch):
        shown = argparse.BooleanOptionalAction
        command.add_argument("--progress", action=shown, help="default: on a terminal")
        add_periods(command, years_only=command is plan)
        if command is not plan:
            add_trend(command)
            add_standard(command)
            add_methods(command)
        add_plan(command, optional=command is not plan)
        add_model(command, files=command is not batch)
        add_input_options(command)
    return parser


def _command(name: str, is_program: bool) -> ModuleType:
    """The libraries' many objects live to the end, so a program need not collect them."""
    if is_program:
        gc.disable()
    module = import_module(f"sm_envmodels.cli.{name}")
    if is_program:
        gc.freeze()
        gc.enable()
    return module


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        status = _command(arguments.command, is_program=argv is None).run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("sm-envmodels: interrupted", file=sys.stderr)
        return 130
    except (InputError, OSError) as error:
        print(f"sm-envmodels: error: {in_flags(error)}", file=sys.stderr)
        return 1
    return status
