"""One self-contained HTML page for one river."""

import base64
import os
from collections.abc import Mapping
from dataclasses import asdict
from importlib import resources
from typing import Any

from sm_envmodels._version import __version__
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.files import csv_text, write_atomically
from sm_envmodels.base.notices import notice_of, with_code
from sm_envmodels.flux.questions.fit import fit_of
from sm_envmodels.flux.results import FluxResults
from sm_envmodels.report import tables
from sm_envmodels.report.answers import answer, cheapest_for_all
from sm_envmodels.report.comparison import (
    COMPARED,
    comparison_key,
    comparison_pictures,
    differences,
)
from sm_envmodels.report.findings import Findings
from sm_envmodels.report.pictures import plan_picture
from sm_envmodels.report.settings import MODEL, Settings
from sm_envmodels.report.study import study_results


def _section(found: Findings, name: str) -> dict[str, Any]:
    rows, units, unit = found.rows(name), found.load_unit(name), found.measures[name].unit
    loads = [key for key in ("loads", "scenario") if key in rows]
    shown = {
        key: read(rows[key]) for key, read in (tables.READABLE | COMPARED).items() if key in rows
    }
    shown |= {key: tables.readable_loads(rows[key], unit) for key in loads}
    pictures = found.pictures[name]
    if "plan" in rows:
        precision = found.settings.plan.get("precision")
        pictures = pictures | {"plan": plan_picture(rows["plan"], precision)}
    if "comparison" in rows:
        label = f"Load ({units})"
        pictures = pictures | comparison_pictures(rows["comparison"], label, found.settings)
    files = {}
    for key in {*shown, "normalized"} & set(rows):
        table = found.to_save(key)
        text = csv_text(table[table["constituent"] == name]).encode(errors="replace")
        files[key] = "data:text/csv;charset=utf-8;base64," + base64.b64encode(text).decode()
    return {
        "name": name,
        "answer": answer(found, name),
        "captions": tables.captions(found.settings, units),
        "keys": {key: tables.loads_key(rows[key], units, unit) for key in loads},
        "tables": shown,
        "pictures": pictures,
        "files": files,
        "differences": list(differences(rows["comparison"])) if "comparison" in rows else [],
        "comparison_notes": [
            n for n in found.comparison_notes if notice_of(n).constituent in (name, None)
        ],
    }


def render(found: Findings, title: str, sources: Mapping[str, str]) -> str:
    """The page. ``sources`` describes the input files."""
    from jinja2 import Environment, StrictUndefined

    chosen = {name: value for name, value in asdict(found.settings).items() if value is not None}
    if not any(measure.is_mass for measure in found.measures.values()):
        del chosen["units"]
    if found.settings.method and not found.settings.compare:
        del chosen["spec"], chosen["draws"]
    inputs = {**sources, **found.inputs, "Software": f"sm-envmodels {__version__}"}
    inputs["Settings"] = ", ".join(f"{name}={value}" for name, value in chosen.items())
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(source)
    return template.render(
        title=title,
        found=found,
        passed=[check for check in found.checks if check.passed],
        sections=[_section(found, name) for name in found.measures],
        one_plan=cheapest_for_all(found),
        plan_key=tables.plan_key(found.tables.get("plan", ())),
        comparison_key=comparison_key(found.settings),
        scaled=with_code(found.notes, "flow_scaled"),
        how_read=with_code(found.notes, "how_read"),
        inputs=inputs,
    )


def write_report(
    results: FluxResults, path: str | os.PathLike[str], title: str, **options: Any
) -> None:
    """The work of `FluxResults.report`."""
    if given := sorted(set(options) & set(MODEL)):
        raise InputError(f"{given[0]} belongs to the model: pass it to FluxModel, and fit again.")
    if options.get("method"):
        raise InputError("This page is the model's. Pass compare=True to add the other methods.")
    if "gauge_area" in options:
        raise InputError("Multiply the flow by area / gauge_area yourself, and fit again.")
    made_with = {name: fit_of(results).arguments[name] for name in MODEL}
    made_with |= {name: made_with[name] or None for name in ("breaks", "method_changes")}
    scenario = options.pop("scenario_flow", None)
    found = study_results(results, Settings(**made_with, **options), scenario)
    write_atomically(path, render(found, title, {}))
