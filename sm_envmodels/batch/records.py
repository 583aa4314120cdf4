"""A site's record: its tables as JSON, with the checksum that lets a run resume."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sm_envmodels._version import __version__
from sm_envmodels.base.errors import InputError
from sm_envmodels.base.files import describe_file
from sm_envmodels.base.storage import FORMAT_VERSION
from sm_envmodels.batch.sites import Site
from sm_envmodels.io.formats.loadest import header_path
from sm_envmodels.io.options import Reading
from sm_envmodels.report.findings import Findings, as_columns
from sm_envmodels.report.options import TABLES
from sm_envmodels.report.river import FILES
from sm_envmodels.report.settings import Settings

#: Each format has a new default model. Format 1 has the first two of `TABLES`, and 2 four.
RECORD_FORMAT = 3
#: The settings that format 3 gained. They are part of its checksum only where they are given.
_ADDED = ("method", "compare", "method_options")
#: The settings that formats 2 and 1 lacked.
_SINCE_3 = ("method_changes", "gauge_area", "threshold", "below", "allowed", "statistic")
_SINCE_2 = ("breaks", "months", "target", "reduction", "flow_window", "include_exog", "plan")


def site_sources(site: Site) -> dict[str, str]:
    for kind in ("samples", "flow"):
        if kind not in site.paths:
            raise InputError(f"The table names no {kind} file.")
    sources = {FILES[kind]: describe_file(path) for kind, path in site.paths.items()}
    given = site.options["samples"].get("header_file")
    if header := header_path(Reading("samples", site.paths["samples"], header_file=given)):
        sources["LOADEST header file"] = describe_file(header)
    layouts = (site.options[kind].get("layout") for kind in ("samples", "flow"))
    if described := dict.fromkeys(map(describe_file, filter(None, layouts))):
        sources["Layout file"] = ", ".join(described)
    return sources


def _checksum(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _fingerprint(site: Site, settings: Settings, sources: dict[str, str]) -> str:
    """The format of saved results is part of it, since that rises whenever a model changes."""
    asked = site.name, site.cells, site.options, _without(settings, ()) or asdict(settings)
    return _checksum(__version__, FORMAT_VERSION, sources, asked)


def _without(settings: Settings, later: tuple[str, ...]) -> dict[str, Any] | None:
    """As an earlier format has them; None where something is asked that it cannot hold."""
    chosen = asdict(settings)
    values = [chosen.pop(name) for name in (*later, *_ADDED)]
    return chosen if all(value is None for value in values) else None


def _first_fingerprint(site: Site, settings: Settings, sources: dict[str, str]) -> str | None:
    chosen, cells = _without(settings, _SINCE_2 + _SINCE_3), dict(site.cells)
    asked = site.name, cells.pop("area", ""), site.options["samples"], site.options["flow"], chosen
    return None if cells or chosen is None else _checksum("0.1.0", sources, asked)


def _second_fingerprint(site: Site, settings: Settings, sources: dict[str, str]) -> str | None:
    chosen = _without(settings, _SINCE_3)
    asked = site.name, site.cells, site.options, chosen
    return None if chosen is None else _checksum("0.2.0", 2, sources, asked)


def stored(path: Path, site: Site, settings: Settings) -> tuple[int | None, bool]:
    """The record's format, and whether it was made from the same files with the same settings."""
    makers = {1: _first_fingerprint, 2: _second_fingerprint, RECORD_FORMAT: _fingerprint}
    version = None
    try:
        record = json.loads(path.read_bytes())
        version = int(record["format"])
        make = makers[record["format"]]
        return version, record["fingerprint"] == make(site, settings, site_sources(site))
    except (OSError, ValueError, KeyError, TypeError):
        return version, False


def new_record(
    site: Site, settings: Settings, sources: dict[str, str], found: Findings
) -> dict[str, Any]:
    """``settings`` are those of the whole run."""
    asked = set(found.tables) - (
        set() if found.settings.asks_trend else {"trend", "trend_breakdown"}
    )
    return {
        "format": RECORD_FORMAT,
        "site": site.name,
        "fingerprint": _fingerprint(site, settings, sources),
        "warnings": [f"{c.topic}: {c.finding}".removeprefix("Warning: ") for c in found.concerns],
        **{key: as_columns(found.to_save(key)) if key in asked else None for key in TABLES},
    }
