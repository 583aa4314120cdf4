"""``sm-envmodels loads``."""

import argparse

import pandas as pd

from sm_envmodels.base.errors import InputError, one_line
from sm_envmodels.base.files import csv_text, write_atomically
from sm_envmodels.cli import river
from sm_envmodels.report import tables
from sm_envmodels.report.answers import answer, cheapest_for_all
from sm_envmodels.report.comparison import COMPARED, comparison_key, differences
from sm_envmodels.report.findings import Findings

_NEEDS = {
    "trend": "--trend",
    "trend_breakdown": "--trend",
    "steps": "--breaks or --method-changes",
    "plan": "--plan",
    "exceedance": "--threshold",
    "concentrations": "--statistic",
    "load_duration": "a --threshold that is an upper limit",
    "scenario": "--scenario-flow",
    "comparison": "--compare",
}


def _print(found: Findings, of_what: str) -> None:
    settings, measures = found.settings, found.measures
    print(one_line(f"Loads{of_what} {found.heading} ({settings.estimator})"))
    is_mixed = len(set(map(found.load_unit, measures))) > 1

    def loads(rows: pd.DataFrame) -> pd.DataFrame:
        name = rows["constituent"].iloc[0]
        shown = tables.readable_loads(rows, measures[name].unit)
        return shown.assign(units=found.load_unit(name)) if is_mixed else shown

    river.print_tables(found, "loads", loads)
    units = " and ".join(dict.fromkeys(map(found.load_unit, measures)))
    captions = tables.captions(settings, units)
    # A page has a trend unasked, and the breakdown is for its picture.
    hidden = ("trend_breakdown", "" if settings.asks_trend else "trend")
    for name, readable in ({"scenario": loads} | tables.READABLE | COMPARED).items():
        if name in found.tables and name not in hidden:
            print(f"\n{one_line(captions[name])}")
            river.print_tables(found, name, readable)
    key = [
        line
        for table in (found.tables[name] for name in ("loads", "scenario") if name in found.tables)
        for name, measure in measures.items()
        for line in tables.loads_key(table, found.load_unit(name), measure.unit)
    ]
    if "plan" in found.tables:
        key.append(tables.plan_key(found.tables["plan"]))
    if "comparison" in found.tables:
        key += [*comparison_key(settings), *found.comparison_notes]
    river.print_lines([*key, *found.remarks])
    for name in measures:
        river.print_lines(f"{name}: {text}" for text in answer(found, name, settings.asks_trend))
        if (rows := found.rows(name).get("comparison")) is not None:
            river.print_lines(f"{name}: {text}" for text in differences(rows))
    river.print_lines(filter(None, [cheapest_for_all(found)]))
    river.print_checks(found)


def run(arguments: argparse.Namespace) -> int:
    """Files and warnings wait until all is computed, so that a failure is one line and no more."""
    table = arguments.table.replace("-", "_")
    if table != "loads" and not arguments.out:
        raise InputError("--table chooses what --out writes: give that file too.")
    found = river.findings(arguments)
    if table not in found.tables:
        raise InputError(f"There is no table {arguments.table}. It needs {_NEEDS[table]}.")
    if arguments.report:
        write_atomically(arguments.report, river.page(arguments, found))
    if arguments.out:
        write_atomically(arguments.out, csv_text(found.to_save(table)))
    river.print_warnings(found)
    _print(found, " of a simulated river" if arguments.example else "")
    return 0
