"""One site's work."""

import gc
import io
import threading
from contextlib import redirect_stderr
from dataclasses import replace
from typing import Any

from sm_envmodels.base.errors import InputError, one_line, warn
from sm_envmodels.base.notices import WarningLog
from sm_envmodels.batch.columns import own_settings, within_record
from sm_envmodels.batch.records import new_record, site_sources
from sm_envmodels.batch.sites import Site
from sm_envmodels.report.page import render
from sm_envmodels.report.river import River, read_river
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.study import study
from sm_envmodels.report.total import draws_text

#: Warning filters belong to the process, so a Dask worker's threads would mix up their sites'.
_ONE_AT_A_TIME = threading.Lock()


def _succeed(site: Site, settings: Settings, total: bool) -> dict[str, Any]:
    # Taken before the files are read, so that a file changed meanwhile is read again next time.
    sources, own = site_sources(site), own_settings(site, settings)
    # The sites of one run need not have the same constituents, or all have covariates.
    if not site.paths.get("exog") and "include_exog" not in site.cells:
        own = replace(own, include_exog=None)
    with WarningLog() as log:
        river = read_river(site.paths, site.options, own.spec, own.gauge_area or own.area)
        own = within_record(site, own, settings, river.flow)

    def read() -> River:
        for notice in log.messages:
            warn(notice)
        return river

    # A site shows no progress of its own.
    with redirect_stderr(io.StringIO()):
        found = study(read, own, page=True, strict=False)
    page = render(found, f"Loads at {site.name}", sources)
    return new_record(site, settings, sources, found) | {
        "page": page,
        "draws": draws_text(found) if total else None,
    }


def run_site(task: tuple[Site, Settings, bool]) -> dict[str, Any]:
    """The site's record, page and draws, or its ``error``. It writes nothing, so it can repeat."""
    try:
        with _ONE_AT_A_TIME:
            return _succeed(*task)
    except (InputError, OSError) as error:
        return {"error": one_line(error)}
    except Exception as error:
        # Even a fault of ours at one site must not cost the other sites their results.
        return {"error": f"Unexpected {type(error).__name__}: {one_line(error)}"}
    finally:
        # Results hold cycles, which would otherwise pile up from site to site.
        gc.collect()
