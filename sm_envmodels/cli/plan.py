"""``sm-envmodels plan``."""

import argparse
from pathlib import Path

from sm_envmodels.base.errors import InputError
from sm_envmodels.base.files import csv_text, write_atomically
from sm_envmodels.cli import river
from sm_envmodels.report.answers import cheapest, cheapest_for_all
from sm_envmodels.report.pictures import plan_figure
from sm_envmodels.report.tables import plan_heading, plan_key, readable_plan


def run(arguments: argparse.Namespace) -> int:
    kind, precision = Path(arguments.plot or "").suffix.lower()[1:], arguments.precision
    if arguments.plot and kind not in ("png", "svg", "pdf"):
        raise InputError(f"--plot {arguments.plot} must end in .png, .svg or .pdf.")
    found = river.findings(arguments)
    plans, season = found.to_save("plan"), found.settings.season
    if arguments.plot:
        write_atomically(arguments.plot, plan_figure(plans, precision, kind))
    if arguments.report:
        write_atomically(arguments.report, river.page(arguments, found))
    if arguments.out:
        write_atomically(arguments.out, csv_text(plans))
    river.print_warnings(found)
    simulated = "a simulated river, " if arguments.example else ""
    print(f"{plan_heading(season)} ({simulated}{found.settings.spec} model)")
    river.print_tables(found, "plan", readable_plan)
    river.print_lines([plan_key(plans), *found.remarks])
    best = ["Give --precision to find the cheapest plan for a wanted error."]
    if precision is not None:
        best = [f"{n}: {cheapest(found.rows(n)['plan'], precision)}" for n in found.measures]
    river.print_lines(filter(None, [*best, cheapest_for_all(found)]))
    river.print_checks(found)
    return 0
