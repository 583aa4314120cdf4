"""What the commands for one river share: its files, the work, and the form of the output."""

import argparse
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from sm_envmodels.base.errors import InputError, one_line
from sm_envmodels.base.files import describe_file
from sm_envmodels.cli.inputs import reader_options
from sm_envmodels.cli.settings import chosen_settings, driver_options
from sm_envmodels.report.findings import Findings
from sm_envmodels.report.options import in_flags
from sm_envmodels.report.page import render
from sm_envmodels.report.river import FILES, River, read_river, with_drivers
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.study import study


def _check_paths(arguments: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail, or do harm, after the fit."""
    if arguments.example and arguments.samples:
        raise InputError("Give either SAMPLES and FLOW, or --example.")
    if not arguments.example and arguments.flow is None:
        raise InputError("Give the files SAMPLES and FLOW, or --example.")
    given = {name: path for name, path in vars(arguments).items() if path is not None}
    for kind, options in driver_options(arguments).items():
        if options and kind not in given:
            raise InputError(f"The options for reading --{kind} need its file.")
    inputs = (given[name] for name in (*FILES, "samples_header_file", "layout") if name in given)
    taken = {Path(path).expanduser().resolve() for path in inputs}
    for name in (name for name in ("out", "report", "plot") if name in given):
        target = Path(given[name]).resolve()
        if target in taken:
            raise InputError(f"--{name} {given[name]} would overwrite another file of this run.")
        if target.is_dir() or not target.parent.is_dir():
            raise InputError(f"--{name} {given[name]} must name a file in a folder that exists.")
        taken.add(target)


def findings(arguments: argparse.Namespace) -> Findings:
    settings, paths = Settings(**chosen_settings(arguments)), vars(arguments)
    _check_paths(arguments)
    options = dict(zip(("samples", "flow"), reader_options(arguments), strict=True))
    options |= driver_options(arguments)

    def read() -> River:
        if not arguments.example:
            return read_river(paths, options, settings.spec, settings.gauge_area or settings.area)
        from sm_envmodels.datasets.river import simulate_river

        return with_drivers(*simulate_river()[:2], paths, options)

    return study(read, settings, bool(arguments.report), arguments.jobs, arguments.progress)


def page(arguments: argparse.Namespace, found: Findings) -> str:
    paths = vars(arguments)
    sources = {
        title: describe_file(paths[kind]) for kind, title in FILES.items() if paths.get(kind)
    }
    if arguments.layout and not arguments.example:
        sources["Layout file"] = describe_file(arguments.layout)
    if arguments.example:
        return render(found, "Loads of a simulated river", {"Data": "Simulated", **sources})
    return render(found, f"Loads from {Path(arguments.samples).name}", sources)


def print_tables(
    found: Findings, key: str, readable: Callable[[pd.DataFrame], pd.DataFrame]
) -> None:
    for name, rows in found.tables[key].groupby("constituent", sort=False):
        shown = readable(rows).map(one_line).rename(columns=one_line)
        shown.insert(0, "constituent", one_line(name))
        print(f"\n{shown.to_string(index=False)}")


def print_lines(lines: Iterable[str]) -> None:
    if distinct := list(dict.fromkeys(lines)):
        print("", *map(in_flags, distinct), sep="\n")


def print_warnings(found: Findings) -> None:
    for message in found.warnings:
        print(f"sm-envmodels: warning: {in_flags(message)}", file=sys.stderr)


def print_checks(found: Findings) -> None:
    failed = (check for check in found.checks if not check.passed)
    print_lines(f"Take care: {check.topic}. {check.finding}" for check in failed)
