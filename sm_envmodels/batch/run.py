"""`batch_loads`: run the sites, keep what finishes, and write the combined tables."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sm_envmodels.base.errors import InputError, counted, listing, warn
from sm_envmodels.base.files import csv_text, write_atomically
from sm_envmodels.base.notices import Notice
from sm_envmodels.base.parallel import cluster, parallel_map
from sm_envmodels.batch.columns import without_misfits
from sm_envmodels.batch.records import RECORD_FORMAT, stored
from sm_envmodels.batch.results import BatchResults
from sm_envmodels.batch.sites import Site, list_sites, site_weights, with_layout
from sm_envmodels.batch.work import run_site
from sm_envmodels.report.options import TABLES
from sm_envmodels.report.river import FILES
from sm_envmodels.report.settings import Settings
from sm_envmodels.report.total import total_table

_STATUS, _TOTAL = "status.csv", "total.csv"


def _paths(folder: Path, site: Site) -> tuple[Path, Path]:
    return folder / "records" / f"{site.stem}.json", folder / "reports" / f"{site.stem}.html"


def _draws(folder: Path, site: Site) -> Path:
    return folder / "draws" / f"{site.stem}.json"


def _refuse_overwriting(folder: Path, inputs: Sequence[str], total: bool) -> None:
    names = *TABLES.values(), _STATUS, *[_TOTAL] * total
    outputs = {(folder / name).resolve() for name in names}
    if clashes := [path for path in inputs if Path(path).resolve() in outputs]:
        raise InputError(
            f"The output would overwrite the input {listing(clashes)}. Choose another folder."
        )


def _status_row(folder: Path, site: Site, status: str, reason: str) -> list[str]:
    if status == "failed":
        return [site.name, status, reason, "", ""]
    record, report = _paths(folder, site)
    warnings = " ".join([*site.notes, *json.loads(record.read_bytes())["warnings"]])
    return [site.name, status, "", warnings, report.relative_to(folder).as_posix()]


def _run(
    folder: Path, sites: list[Site], settings: Settings, total: bool, **how: Any
) -> dict[str, tuple[str, str]]:
    """Each site's status and reason. Its files are written as soon as it is finished."""
    outcomes, tasks = {}, [(site, settings, total) for site in sites]
    finished = parallel_map(run_site, tasks, description="Sites", **how)
    for site, result in zip(sites, finished, strict=True):
        record, report = _paths(folder, site)
        # The record goes first and comes back last, so it never vouches for another page.
        record.unlink(missing_ok=True)
        _draws(folder, site).unlink(missing_ok=True)
        if "error" in result:
            report.unlink(missing_ok=True)
            outcomes[site.name] = "failed", result["error"]
        else:
            write_atomically(report, result.pop("page"))
            if draws := result.pop("draws"):
                write_atomically(_draws(folder, site), draws)
            write_atomically(record, json.dumps(result))
            outcomes[site.name] = "done", ""
    return outcomes


def _set_aside(folder: Path, site: Site, version: int) -> None:
    """Keep the record and page of an earlier format, when a run has to redo their site."""
    aside = folder / f"format{version}"
    for path, copy in zip(_paths(folder, site), _paths(aside, site), strict=True):
        if path.is_file():
            copy.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(copy, path.read_bytes())


def _add_up(
    folder: Path, sites: list[Site], weights: dict[str, float], settings: Settings
) -> pd.DataFrame | str:
    """Write the total of the finished ``sites``, or warn why there is none."""
    try:
        table = total_table({site.name: _draws(folder, site) for site in sites}, weights, settings)
    except InputError as error:
        warn(Notice(f"There is no total. {error}", "no_total"))
        return str(error)
    write_atomically(folder / _TOTAL, csv_text(table))
    return table


def _found_in(
    folder: Path, listed: list[Site], chosen: Settings, weights: dict[str, float]
) -> tuple[dict[str, tuple[str, str]], list[Site], dict[str, int]]:
    """The sites that are unchanged, those to run, and the formats of earlier releases' records."""
    outcomes, waiting, earlier = {}, [], {}
    for site in listed:
        record, report = _paths(folder, site)
        version, is_same = stored(record, site, chosen)
        # Even if it no longer matches, since this release could not make its numbers again.
        if version and version < RECORD_FORMAT:
            earlier[site.name] = version
        lacks_draws = site.name in weights and not _draws(folder, site).is_file()
        if is_same and report.is_file() and not lacks_draws:
            outcomes[site.name] = "unchanged", ""
        else:
            waiting.append(site)
    return outcomes, waiting, earlier


def _warn_of_earlier(folder: Path, earlier: dict[str, int], are_kept: bool) -> None:
    if are_kept:
        warn(
            Notice(
                "These are the results of an earlier release, whose default model was different. "
                "For those of this one, choose a new folder.",
                "earlier_release",
            ),
            UserWarning,
        )
    elif earlier:
        aside = (folder / f"format{version}" for version in sorted(set(earlier.values())))
        warn(
            Notice(
                f"The results of an earlier release for {counted(len(earlier), 'site')} were "
                "computed again, so that all come from one model. The old ones are in "
                f"{listing(aside)}.",
                "earlier_release_redone",
            ),
            UserWarning,
        )


def _write_tables(folder: Path, results: BatchResults, chosen: Settings) -> None:
    for key, name in TABLES.items():
        columns, asked = results._columns(key), key == "trend" and chosen.asks_trend
        # A table from an earlier run is emptied, as it would no longer match the loads.
        if columns or asked or key == "loads" or (folder / name).exists():
            write_atomically(folder / name, results._csv(key, columns or ["site"]))


def batch_loads(
    sites: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str],
    *,
    samples_options: Mapping[str, Any] | None = None,
    flow_options: Mapping[str, Any] | None = None,
    exog_options: Mapping[str, Any] | None = None,
    sensor_options: Mapping[str, Any] | None = None,
    total: bool = False,
    n_jobs: int = -1,
    scheduler: str | None = None,
    progress: bool | None = None,
    layout: str | os.PathLike[str] | None = None,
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
        files ``sensor``, ``exog`` and ``scenario_flow``; its own settings, such as ``area``,
        ``gauge_area``, ``breaks`` or ``threshold``; its ``weight`` in a total; and its readers'
        options, such as ``flow_units`` or ``samples_weighting``.
    out : path
        The folder for ``loads.csv``, ``status.csv``, any other tables, ``reports`` and ``records``.
    samples_options, flow_options : dict, optional
        Options of `read_samples` and `read_flow` for every site.
    exog_options, sensor_options : dict, optional
        For those files, the options of `read_flow` but ``units``.
    total : bool
        Also write ``total.csv``: the sum of the sites' loads, each times its ``weight``, for the
        periods that are complete at all of them. Their errors are taken to be independent.
    n_jobs : int
        Processes; -1 for one on each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers can read the input files.
    progress : bool, optional
        By default the bar shows on a terminal or in a notebook.
    layout : path, optional
        A layout file for the samples and the flow of every site, as for `read_samples`.
    **settings
        ``spec``, ``nonpositive``, ``max_gap``, ``breaks`` and ``method_changes`` as for
        `FluxModel`, and the options of `FluxResults.report`, such as ``period``, ``months``,
        ``trend``, ``threshold``, ``plan`` and ``compare``. ``method`` gives the loads by one of
        the methods of `conventional_loads`, with its options in the dict ``method_options``.

    Returns
    -------
    BatchResults

    Warns
    -----
    DataWarning
        If any site failed, a cell does not fit its column, or a total lacks periods or cannot be
        given.
    UserWarning
        If the folder holds results of an earlier release, which are never mixed with new ones.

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
    both = (with_layout(layout, own) for own in (samples_options, flow_options))
    given = *both, exog_options, sensor_options
    listed = list_sites(sites, {kind: own or {} for kind, own in zip(FILES, given, strict=False)})
    listed = without_misfits(listed, chosen)
    table = [] if isinstance(sites, pd.DataFrame) else [os.fspath(sites)]
    inputs = [*table, *(path for site in listed for path in site.paths.values())]
    _refuse_overwriting(folder, inputs, total)
    weights = site_weights(listed) if total else {}
    outcomes, waiting, earlier = _found_in(folder, listed, chosen, weights)

    def run(some: list[Site]) -> None:
        for site in (site for site in some if site.name in earlier):
            _set_aside(folder, site, earlier[site.name])
        outcomes.update(_run(folder, some, chosen, total, n_jobs=n_jobs, progress=progress))

    with cluster(scheduler):
        # An earlier total would not match the loads. Without draws, that file is not a batch's.
        if (folder / "draws").is_dir():
            (folder / _TOTAL).unlink(missing_ok=True)
        for part in ("records", "reports", *["draws"] * total):
            (folder / part).mkdir(parents=True, exist_ok=True)
        kept = [site for site in listed if site.name in earlier and site.name in outcomes]
        run(waiting)
        finished = sum(status != "failed" for status, _ in outcomes.values())
        if kept and (finished > len(kept) or len({earlier[site.name] for site in kept}) > 1):
            run(kept)
            kept = []
    _warn_of_earlier(folder, earlier, bool(kept))
    rows = [_status_row(folder, site, *outcomes[site.name]) for site in listed]
    status = pd.DataFrame(rows, columns=["site", "status", "reason", "warnings", "report"])
    good = [site for site in listed if outcomes[site.name][0] != "failed"]
    results = BatchResults(status, [_paths(folder, site)[0] for site in good])
    _write_tables(folder, results, chosen)
    write_atomically(folder / _STATUS, csv_text(status))
    if total:
        results._total = _add_up(folder, good, weights, chosen)
    if len(failed := status["site"][status["status"] == "failed"]):
        warn(
            Notice(
                f"{counted(len(failed), 'site')} failed ({listing(failed)}): see "
                f"{folder / _STATUS}.",
                "sites_failed",
            )
        )
    return results
