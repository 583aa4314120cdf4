"""`batch_loads`: run the sites, keep what finishes, and write the combined tables."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sm_envmodels.base.errors import InputError, counted, listing, warn
from sm_envmodels.base.files import csv_text, write_atomically
from sm_envmodels.base.parallel import cluster, parallel_map
from sm_envmodels.batch.sites import Site, list_sites
from sm_envmodels.batch.work import is_current, run_site
from sm_envmodels.report.analysis import Settings

_TABLES = {"loads": "loads.csv", "trend": "trends.csv"}
_STATUS = "status.csv"


class BatchResults:
    """What a batch did.

    Attributes
    ----------
    status : DataFrame
        A row for each ``site``: its ``status`` ("done", "unchanged" or "failed"), the ``reason``
        for a failure, its ``warnings``, and the path of its ``report`` inside the folder.
    """

    def __init__(self, status: pd.DataFrame, records: Sequence[Path]) -> None:
        self.status = status
        self._records = records

    def _tables(self, key: str) -> Iterator[pd.DataFrame]:
        for path in self._records:
            record = json.loads(path.read_bytes())
            if record[key] is not None:
                yield pd.DataFrame({"site": record["site"], **record[key]})

    def _combined(self, key: str) -> pd.DataFrame:
        return pd.concat(list(self._tables(key)) or [pd.DataFrame({"site": []})], ignore_index=True)

    def loads(self) -> pd.DataFrame:
        """Every finished site's loads, read from the folder."""
        return self._combined("loads")

    def trends(self) -> pd.DataFrame:
        """Every finished site's trend, if one was asked for."""
        return self._combined("trend")

    def _csv(self, key: str) -> Iterator[str]:
        """A combined table, one site at a time. Only some sites may have yields."""
        columns = max(
            (list(table.columns) for table in self._tables(key)), key=len, default=["site"]
        )
        yield csv_text(pd.DataFrame(columns=columns))
        for table in self._tables(key):
            yield csv_text(table.reindex(columns=columns), header=False)


def _paths(folder: Path, site: Site) -> tuple[Path, Path]:
    return folder / "records" / f"{site.stem}.json", folder / "reports" / f"{site.stem}.html"


def _refuse_overwriting(folder: Path, inputs: Sequence[str]) -> None:
    outputs = {(folder / name).resolve() for name in (*_TABLES.values(), _STATUS)}
    if clashes := [path for path in inputs if Path(path).resolve() in outputs]:
        raise InputError(
            f"The output would overwrite the input {listing(clashes)}. Choose another folder."
        )


def _status_row(folder: Path, site: Site, status: str, reason: str) -> list[str]:
    if status == "failed":
        return [site.name, status, reason, "", ""]
    record, report = _paths(folder, site)
    warnings = " ".join(json.loads(record.read_bytes())["warnings"])
    return [site.name, status, "", warnings, report.relative_to(folder).as_posix()]


def batch_loads(
    sites: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str],
    *,
    samples_options: Mapping[str, Any] | None = None,
    flow_options: Mapping[str, Any] | None = None,
    n_jobs: int = -1,
    scheduler: str | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> BatchResults:
    """Estimate loads at many sites, and write one table and each site's report.

    A site that fails is listed with its reason, and the others go on. Running again redoes only
    the sites that are unfinished, or whose files or settings have changed.

    Parameters
    ----------
    sites : path or DataFrame
        The columns ``site``, ``samples`` and ``flow``, the last two being paths from the table's
        own folder (for a DataFrame, from the current one). Optional columns give a site's
        ``area`` and its readers' options, such as ``flow_units`` or ``samples_date_order``.
    out : path
        The folder for ``loads.csv``, ``status.csv``, ``trends.csv``, ``reports`` and ``records``.
    samples_options, flow_options : dict, optional
        Options of `read_samples` and `read_flow` for every site.
    n_jobs : int
        Processes; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers can read the input files.
    progress : bool, optional
        By default the bar shows on a terminal or in a notebook.
    **settings
        ``spec``, ``nonpositive`` and ``max_gap`` as for `FluxModel`; ``period``, ``start_month``,
        ``units``, ``alpha``, ``draws`` and ``rng`` (a whole number) as for ``loads``; and
        ``trend``, a pair of years.

    Warns
    -----
    DataWarning
        If any site failed.
    """
    chosen, folder = Settings(**settings), Path(out).expanduser().absolute()
    listed = list_sites(sites, {"samples": samples_options or {}, "flow": flow_options or {}})
    table = [] if isinstance(sites, pd.DataFrame) else [os.fspath(sites)]
    _refuse_overwriting(folder, [*table, *(p for s in listed for p in (s.samples, s.flow))])
    outcomes, waiting = {}, []
    for site in listed:
        record, report = _paths(folder, site)
        if report.is_file() and is_current(record, site, chosen):
            outcomes[site.name] = "unchanged", ""
        else:
            waiting.append(site)
    with cluster(scheduler):
        for part in ("records", "reports"):
            (folder / part).mkdir(parents=True, exist_ok=True)
        tasks = [(site, chosen) for site in waiting]
        finished = parallel_map(
            run_site, tasks, n_jobs=n_jobs, progress=progress, description="Sites"
        )
        for site, result in zip(waiting, finished, strict=True):
            record, report = _paths(folder, site)
            # The record goes first and comes back last, so it never vouches for another page.
            record.unlink(missing_ok=True)
            if "error" in result:
                report.unlink(missing_ok=True)
                outcomes[site.name] = "failed", result["error"]
            else:
                write_atomically(report, result.pop("page"))
                write_atomically(record, json.dumps(result))
                outcomes[site.name] = "done", ""
    rows = [_status_row(folder, site, *outcomes[site.name]) for site in listed]
    status = pd.DataFrame(rows, columns=["site", "status", "reason", "warnings", "report"])
    good = [_paths(folder, site)[0] for site in listed if outcomes[site.name][0] != "failed"]
    results = BatchResults(status, good)
    for key, name in _TABLES.items():
        # A table of trends from an earlier run is emptied, as it would no longer match the loads.
        if key == "loads" or chosen.trend is not None or (folder / name).exists():
            write_atomically(folder / name, results._csv(key))
    write_atomically(folder / _STATUS, csv_text(status))
    if len(failed := status["site"][status["status"] == "failed"]):
        warn(f"{counted(len(failed), 'site')} failed ({listing(failed)}): see {folder / _STATUS}.")
    return results
