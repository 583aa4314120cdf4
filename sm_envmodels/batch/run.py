"""`batch_loads`: run the sites, keep what finishes, and write the combined tables."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sm_envmodels.base.errors import InputError, counted, listing, warn
from sm_envmodels.base.files import csv_text, write_atomically
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import cluster, parallel_map
from sm_envmodels.batch.records import RECORD_FORMAT, TABLES, matching_format
from sm_envmodels.batch.sites import Site, list_sites
from sm_envmodels.batch.work import run_site
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.study import FILES

_STATUS = "status.csv"
#: Where the records and pages of format 1 go, when a run has to redo their sites.
_EARLIER = "format1"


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
            if record.get(key) is not None:
                yield pd.DataFrame({"site": record["site"], **record[key]})

    def _combined(self, key: str) -> pd.DataFrame:
        return pd.concat(list(self._tables(key)) or [pd.DataFrame({"site": []})], ignore_index=True)

    def loads(self) -> pd.DataFrame:
        """Every finished site's loads, read from the folder.

        Returns
        -------
        DataFrame
            ``site``, the columns of `FluxResults.loads` with its details, and ``units``.
        """
        return self._combined("loads")

    def trends(self) -> pd.DataFrame:
        """The trend of every finished site for which one was asked.

        Returns
        -------
        DataFrame
            ``site``, and the columns of `FluxResults.trend`.
        """
        return self._combined("trend")

    def steps(self) -> pd.DataFrame:
        """The steps of every finished site that has breaks.

        Returns
        -------
        DataFrame
            ``site``, and the columns of `FluxResults.steps`.
        """
        return self._combined("steps")

    def plans(self) -> pd.DataFrame:
        """Every finished site's sampling plans, if they were asked for.

        Returns
        -------
        DataFrame
            ``site``, and the columns of `FluxResults.plan_sampling`.
        """
        return self._combined("plan")

    def _columns(self, key: str) -> list[str]:
        """Those of any site, since only some may have yields or targets."""
        layouts = dict.fromkeys(tuple(table.columns) for table in self._tables(key))
        return list(dict.fromkeys(sum(sorted(layouts, key=len, reverse=True), ())))

    def _csv(self, key: str, columns: list[str]) -> Iterator[str]:
        """A combined table, one site at a time."""
        yield csv_text(pd.DataFrame(columns=columns))
        for table in self._tables(key):
            yield csv_text(table.reindex(columns=columns), header=False)


def _paths(folder: Path, site: Site) -> tuple[Path, Path]:
    return folder / "records" / f"{site.stem}.json", folder / "reports" / f"{site.stem}.html"


def _refuse_overwriting(folder: Path, inputs: Sequence[str]) -> None:
    outputs = {(folder / name).resolve() for name in (*TABLES.values(), _STATUS)}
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


def _run(
    folder: Path, sites: list[Site], settings: Settings, **how: Any
) -> dict[str, tuple[str, str]]:
    """Each site's status and reason. Its files are written as soon as it is finished."""
    outcomes, tasks = {}, [(site, settings) for site in sites]
    finished = parallel_map(run_site, tasks, description="Sites", **how)
    for site, result in zip(sites, finished, strict=True):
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
    return outcomes


def _set_aside(folder: Path, site: Site) -> None:
    for path, copy in zip(_paths(folder, site), _paths(folder / _EARLIER, site), strict=True):
        if path.is_file():
            copy.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(copy, path.read_bytes())


def batch_loads(
    sites: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str],
    *,
    samples_options: Mapping[str, Any] | None = None,
    flow_options: Mapping[str, Any] | None = None,
    exog_options: Mapping[str, Any] | None = None,
    sensor_options: Mapping[str, Any] | None = None,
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
        files ``sensor`` and ``exog``; its ``area``, ``breaks``, ``months``, ``target``, ``trend``,
        ``reduction``, ``flow_window`` and ``include_exog``; and its readers' options, such as
        ``flow_units`` or ``sensor_column``.
    out : path
        The folder for ``loads.csv``, ``status.csv``, any other tables, ``reports`` and ``records``.
    samples_options, flow_options : dict, optional
        Options of `read_samples` and `read_flow` for every site.
    exog_options, sensor_options : dict, optional
        For those files, the options of `read_flow` but ``units``.
    n_jobs : int
        Processes; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers can read the input files.
    progress : bool, optional
        By default the bar shows on a terminal or in a notebook.
    **settings
        ``spec``, ``nonpositive``, ``max_gap`` and ``breaks`` as for `FluxModel`, and the options of
        `FluxResults.report`, such as ``period``, ``months``, ``trend`` and ``plan``.

    Returns
    -------
    BatchResults

    Warns
    -----
    DataWarning
        If any site failed.
    UserWarning
        If the folder holds results of the earlier release, which are never mixed with new ones.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=2)
    >>> with tempfile.TemporaryDirectory() as name:
    ...     samples, flow, out = (pathlib.Path(name, n) for n in ("tp.csv", "flow.csv", "out"))
    ...     river.samples["tp"].to_csv(samples)
    ...     river.flow.to_csv(flow)
    ...     sites = pd.DataFrame({"site": ["Mill"], "samples": [samples], "flow": [flow]})
    ...     print(sme.batch_loads(sites, out, draws=100).loads()[["site", "period", "n_samples"]])
       site  period  n_samples
    0  Mill    2001         18
    1  Mill    2002         18
    """
    chosen, folder = Settings(**settings), Path(out).expanduser().absolute()
    given = samples_options, flow_options, exog_options, sensor_options
    listed = list_sites(sites, {kind: own or {} for kind, own in zip(FILES, given, strict=True)})
    table = [] if isinstance(sites, pd.DataFrame) else [os.fspath(sites)]
    _refuse_overwriting(folder, [*table, *(p for site in listed for p in site.paths.values())])
    outcomes, waiting, earlier = {}, [], []
    for site in listed:
        record, report = _paths(folder, site)
        version = matching_format(record, site, chosen)
        if version not in (None, RECORD_FORMAT):
            earlier.append(site)
        if version and report.is_file():
            outcomes[site.name] = "unchanged", ""
        else:
            waiting.append(site)
    with cluster(scheduler):
        for part in ("records", "reports"):
            (folder / part).mkdir(parents=True, exist_ok=True)
        kept = [site for site in earlier if site.name in outcomes]
        for site in (site for site in earlier if site.name not in outcomes):
            _set_aside(folder, site)
        outcomes |= _run(folder, waiting, chosen, n_jobs=n_jobs, progress=progress)
        if kept and sum(status != "failed" for status, _ in outcomes.values()) > len(kept):
            for site in kept:
                _set_aside(folder, site)
            outcomes |= _run(folder, kept, chosen, n_jobs=n_jobs, progress=progress)
            kept = []
    if kept:
        warn(
            Notice(
                "These are the results of an earlier release, whose default model was different. "
                "For those of this one, choose a new folder.",
                "earlier_release",
            ),
            UserWarning,
        )
    elif earlier:
        warn(
            Notice(
                f"The results of an earlier release for {counted(len(earlier), 'site')} were "
                "computed again, so that all come from one model. The old ones are in "
                f"{folder / _EARLIER}.",
                "earlier_release_redone",
            ),
            UserWarning,
        )
    rows = [_status_row(folder, site, *outcomes[site.name]) for site in listed]
    status = pd.DataFrame(rows, columns=["site", "status", "reason", "warnings", "report"])
    good = [_paths(folder, site)[0] for site in listed if outcomes[site.name][0] != "failed"]
    results = BatchResults(status, good)
    for key, name in TABLES.items():
        columns, asked = results._columns(key), key == "trend" and chosen.asks_trend
        # A table from an earlier run is emptied, as it would no longer match the loads.
        if columns or asked or key == "loads" or (folder / name).exists():
            write_atomically(folder / name, results._csv(key, columns or ["site"]))
    write_atomically(folder / _STATUS, csv_text(status))
    if len(failed := status["site"][status["status"] == "failed"]):
        warn(
            Notice(
                f"{counted(len(failed), 'site')} failed ({listing(failed)}): see "
                f"{folder / _STATUS}.",
                "sites_failed",
            )
        )
    return results
