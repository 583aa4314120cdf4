"""One river from its files to its findings, which the command, the batch and the page present.

The adaptive spec's constituents are independent, so each is fitted and drawn on its own, here or in
another process. Each keeps its random stream in the model of them all, and so its numbers.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, check_choice, counted, listing, one_line, warn
from sm_envmodels.base.notices import Notice, WarningLog, notice_of
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.base.summary import build_summary
from sm_envmodels.base.units import Measure
from sm_envmodels.flux.checks import outliers
from sm_envmodels.flux.model import FluxModel
from sm_envmodels.io.daily import read_daily
from sm_envmodels.io.options import quoted
from sm_envmodels.io.readers import read_flow, read_samples
from sm_envmodels.report.analysis import Analysis, once_warned
from sm_envmodels.report.checks import Check, merged, run_checks
from sm_envmodels.report.pictures import pictures
from sm_envmodels.report.settings import MODEL, Settings
from sm_envmodels.report.tables import FLAGS

#: A river's files, and what a page calls them.
FILES = {
    "samples": "Samples file",
    "flow": "Flow file",
    "exog": "Covariates file",
    "sensor": "Sensor file",
}
_MOST_UNCHOSEN = 12
#: Rough costs, as days of flow: of a constituent, of each sample, and of starting a process.
_CONSTITUENT, _SAMPLE, _PROCESS = 2_000, 8, 20_000


class River(NamedTuple):
    samples: pd.DataFrame
    flow: pd.Series
    exog: pd.DataFrame | None = None
    sensor: pd.DataFrame | None = None


@dataclass(frozen=True)
class Findings:
    """Plain tables and text, without the model."""

    settings: Settings
    measures: dict[str, Measure]
    #: Those of `Analysis`, and the sampling "plan".
    tables: dict[str, pd.DataFrame]
    checks: list[Check]
    warnings: list[str]
    notes: list[str]
    no_trend: str
    params: Any
    #: For the page only.
    pictures: dict[str, dict[str, str]] = field(default_factory=dict)
    summaries: dict[str, str] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)

    def rows(self, name: str) -> dict[str, pd.DataFrame]:
        """One constituent's part of each table that has it."""
        own = {key: table[table["constituent"] == name] for key, table in self.tables.items()}
        return {key: rows for key, rows in own.items() if len(rows)}

    def load_unit(self, name: str) -> str:
        return self.measures[name].load_unit(self.settings.units)

    @property
    def heading(self) -> str:
        units = " and ".join(dict.fromkeys(map(self.load_unit, self.measures)))
        return self.settings.heading(units)

    @property
    def concerns(self) -> list[Check]:
        """The failed checks, and the warnings that none of them repeats."""
        failed = [check for check in self.checks if not check.passed]
        said = {notice for check in failed for notice in check.notices}
        # The check of gaps counts only those in the months that were asked for.
        others = (w for w in self.warnings if w not in said and notice_of(w).code != "flow_gaps")
        return failed + [Check.of("Warning", [warning], "") for warning in others]

    @property
    def remarks(self) -> list[str]:
        """The notes that are no concern."""
        said = {notice for check in self.concerns for notice in check.notices}
        return [note for note in self.notes if note not in said]

    def to_save(self, key: str) -> pd.DataFrame:
        """A table as it is written to a file, where it must say what it is of."""
        if "load" in (table := self.tables[key]):
            table = table.drop(columns=["units", *FLAGS], errors="ignore")
            # Programs may read a file of loads by position, so newer columns follow the units.
            at = table.columns.get_loc("caution") if "caution" in table else table.shape[1]
            table.insert(at, "units", table["constituent"].map(self.load_unit))
        season = self.settings.season
        return table.assign(months=season) if season and key != "steps" else table


def read_river(paths: Mapping[str, Any], options: Mapping[str, dict[str, Any]]) -> River:
    """Both are by the fields of `River`. A download can hold far more than anyone means to fit."""
    samples = read_samples(paths["samples"], **options["samples"])
    if samples.shape[1] > _MOST_UNCHOSEN and "constituents" not in options["samples"]:
        commonest = samples.count().sort_values(ascending=False, kind="stable").index
        raise InputError(
            f"{paths['samples']} holds {samples.shape[1]} constituents. Choose with --constituent "
            f"(constituents=), by name or USGS code. The most sampled: {quoted(commonest, 20)}."
        )
    return River(
        samples, read_flow(paths["flow"], **options["flow"]), **read_drivers(paths, options)
    )


def read_drivers(paths: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    given = (kind for kind in ("exog", "sensor") if paths.get(kind))
    return {kind: read_daily(kind, paths[kind], **options[kind]) for kind in given}


def _distinct(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(item for each in lists for item in each))


def _summary(results: Any, alpha: float) -> str:
    """The adaptive spec's is cut short: its parameters' errors would cost as much as the fit."""
    if not results._parts[0].spec.inference.bayesian:
        return str(results.summary(alpha))
    tables = {
        "Parameters": pd.DataFrame({"coef": np.asarray(results.params)}, results.model.param_names),
        "Means and coefficients": results.coefficients(alpha),
        "Residual diagnostics": results._diagnostic_table(),
    }
    notes = [*results._key(), "In Python, summary() adds the parameters' standard errors."]
    return str(build_summary("FluxModel results", results._facts(), tables, notes))


def _findings(
    results: Any, settings: Settings, page: bool, first: int, tell: Callable[[str], Any]
) -> Findings:
    with WarningLog() as log:
        analysis = Analysis.of(results, settings, page, first, tell)
        tell("checks")
        checks, record = run_checks(analysis), results._record
    said = {*record.notes, *outliers(record, results._parts)}
    notes = [note for note in results._notes() if note not in said]
    found = Findings(
        *(settings, record.measures, analysis.tables, checks),
        warnings=[*log.messages],
        notes=notes,
        no_trend=analysis.no_trend,
        params=np.asarray(results.params),
    )
    if not page:
        return found
    with WarningLog():
        summary = {", ".join(record.constituents): _summary(results, settings.alpha)}
        return replace(found, pictures=pictures(analysis), summaries=summary)


def _alone(
    river: River, settings: Settings, page: bool, position: int, tell: Callable[[str], Any] = str
) -> Findings:
    """The findings of the constituent at this position."""
    samples = river.samples.iloc[:, [position]]
    # The model of them all has given the warnings about the data.
    with WarningLog():
        model = FluxModel(**river._replace(samples=samples)._asdict(), **settings.of(*MODEL))
    return _fitted(model, settings, page, position, tell)


def _fitted(
    model: FluxModel, settings: Settings, page: bool, first: int, tell: Callable[[str], Any]
) -> Findings:
    tell("fit")
    with WarningLog() as log:
        results = model.fit()
    found = _findings(results, settings, page, first, tell)
    return replace(found, warnings=_distinct([log.messages, found.warnings]))


def _together(parts: list[Findings]) -> Findings:
    """The findings of constituents that were fitted apart."""

    def sentences(kind: str) -> list[str]:
        """One that holds for only some constituents, and is about none, gets their name."""
        shared = set.intersection(*(set(getattr(part, kind)) for part in parts))
        return _distinct(
            [
                each
                if each in shared or each.constituent
                else Notice(f"{name}: {each}", each.code, name, each.periods)
            ]
            for part in parts
            for name in part.measures
            for each in map(notice_of, getattr(part, kind))
        )

    def union(kind: str) -> dict[str, Any]:
        return {key: value for part in parts for key, value in getattr(part, kind).items()}

    tables = {
        key: pd.concat([p.tables[key] for p in parts if key in p.tables], ignore_index=True)
        for key in union("tables")
    }
    return replace(
        parts[0],
        tables=tables,
        checks=merged(check for part in parts for check in part.checks),
        params=np.concatenate([part.params for part in parts]),
        warnings=sentences("warnings"),
        notes=sentences("notes"),
        measures=union("measures"),
        pictures=union("pictures"),
        summaries=union("summaries"),
    )


def _inputs(model: FluxModel) -> dict[str, str]:
    record = model._record
    flow = record.flow
    inputs = {
        "Days sampled": ", ".join(f"{name} {n}" for name, n in record.sampled.sum().items()),
        "Flow": f"{flow.index[0].date()} to {flow.index[-1].date()}, mean {flow.mean():.4g} m³/s",
    }
    if dry := int((flow == 0).sum()):
        inputs["Dry bed"] = f"{counted(dry, 'day')}, with no load and no concentration"
    if record.grid.exog.shape[1]:
        inputs["Covariates"] = ", ".join(record.grid.exog.columns)
    return inputs


def _check_names(model: FluxModel, settings: Settings, strict: bool = True) -> None:
    if settings.include_exog is True and model._record.grid.exog.columns.empty:
        raise InputError("There are no covariates for include_exog= to count.")
    for what, given in settings.of("target", "reduction").items():
        for name in given if isinstance(given, dict) else ():
            if strict:
                check_choice(f"Each name in {what}", name, model.constituents)
            elif name not in model.constituents:
                warn(
                    Notice(
                        f"The {what} for {name} is not used: the samples have no such constituent.",
                        "unused_goal",
                        name,
                    )
                )


def _completed(found: Findings, model: FluxModel, results: Any = None) -> Findings:
    """With what belongs to all the constituents at once."""
    settings, tables = found.settings, dict(found.tables)
    with WarningLog() as log, once_warned():
        if settings.plan is not None:
            options = settings.of("start_month", "months", "rng") | settings.plan
            whole = model.smooth(found.params) if results is None else results
            tables["plan"] = whole.plan_sampling(period=settings.year, **options)
        for name in found.measures:
            if settings.asks_trend and "trend" not in found.rows(name):
                warn(Notice(f"{name} has no trend. {found.no_trend}", "no_trend", name))
    return replace(
        found,
        tables=tables,
        warnings=_distinct([found.warnings, log.messages]),
        notes=_distinct([model._record.notes, found.notes]),
        inputs=_inputs(model),
    )


def study_results(results: Any, settings: Settings) -> Findings:
    """The findings of a model that is fitted already, for its page."""
    _check_names(results.model, settings)
    return _completed(_findings(results, settings, True, 0, str), results.model, results)


def _worth_processes(count: int, days: int, samples: float) -> int:
    """How many processes to use: one, unless more would save more time than they take to start."""
    from joblib import cpu_count

    processes, each = min(cpu_count(), count), _CONSTITUENT + days + _SAMPLE * samples
    return processes if (count - -(-count // processes)) * each > _PROCESS else 1


def study(
    read: Callable[[], River],
    settings: Settings,
    page: bool,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    strict: bool = True,
) -> Findings:
    """Read, fit and answer.

    ``n_jobs=None`` uses several processes only where that pays. Unless ``strict``, a target for a
    constituent that the river lacks gives only a warning.
    """
    from tqdm import tqdm

    hidden = None if progress is None else not progress
    line = tqdm(desc="Reading", bar_format="{desc} ({elapsed})", leave=False, disable=hidden)

    def teller(what: str) -> Callable[[str], Any]:
        return lambda step: line.set_description_str(one_line(f"{what}: {step}"))

    with single_threaded(), line:
        with WarningLog() as log:
            river = read()
            model = FluxModel(**river._asdict(), **settings.of(*MODEL))
            _check_names(model, settings, strict)
        names, work = model.constituents, partial(_alone, river, settings, page)
        count, samples = len(names), model._record.sampled.sum().mean()
        jobs = _worth_processes(count, len(river.flow), samples) if n_jobs is None else n_jobs
        if len(model._components) == 1:
            found = _fitted(model, settings, page, 0, teller(listing(names, 3)))
        elif jobs == 1:
            steps = enumerate(f"{k} of {count}, {name}" for k, name in enumerate(names, 1))
            found = _together([work(position, teller(what)) for position, what in steps])
        else:
            line.close()
            each = parallel_map(
                work, range(count), n_jobs=jobs, progress=progress, description="Constituents"
            )
            found = _together(list(each))
    return _completed(replace(found, warnings=_distinct([log.messages, found.warnings])), model)
