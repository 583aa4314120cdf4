"""One river from its files to its findings.

The adaptive spec's constituents are independent, so each is fitted and drawn on its own, here or in
another process. Each keeps its random stream in the model of them all, and so its numbers. With
times or composites they share the cells that all their samples cut, and are fitted together.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sm_envmodels.base.errors import InputError, check_choice, listing, one_line, warn
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.flux.model import FluxModel
from sm_envmodels.flux.questions.fit import record_of
from sm_envmodels.flux.questions.summary import brief, notes_of
from sm_envmodels.flux.results import FluxResults
from sm_envmodels.report.analysis import Analysis, compared, once_warned
from sm_envmodels.report.checks import run_checks
from sm_envmodels.report.findings import Findings, distinct, inputs_of, together
from sm_envmodels.report.methods import by_method, warn_of_own_flows
from sm_envmodels.report.pictures import pictures
from sm_envmodels.report.river import River, at_site
from sm_envmodels.report.settings import MODEL, Settings

#: Rough costs, as days of flow: of a constituent, of each sample, and of starting a process.
_CONSTITUENT, _SAMPLE, _PROCESS = 2_000, 8, 20_000


def _findings(
    results: FluxResults,
    settings: Settings,
    page: bool,
    first: int,
    tell: Callable[[str], Any],
    scenario: Any,
) -> Findings:
    with WarningLog() as log:
        analysis = Analysis.of(results, settings, page, first, tell, scenario)
        tell("checks")
        checks, record = run_checks(analysis), analysis.fit.record
    said = {*record.notes, *analysis.fit.outliers()}
    notes = [note for note in notes_of(results) if note not in said]
    found = Findings(
        *(settings, record.measures, analysis.tables, checks),
        warnings=[*log.messages],
        notes=notes,
        no_trend=analysis.no_trend,
        params=np.asarray(results.params),
    )
    if settings.compare:
        tell("other methods")
        tables, others = compared(results, settings, analysis.tables["loads"])
        found = replace(found, tables=found.tables | tables, comparison_notes=[*others])
    if not page:
        return found
    with WarningLog():
        summary = {", ".join(record.constituents): brief(results, settings.alpha)}
        return replace(found, pictures=pictures(analysis), summaries=summary)


def _alone(
    river: River, settings: Settings, page: bool, position: int, tell: Callable[[str], Any] = str
) -> Findings:
    """The findings of the constituent at this position."""
    samples = river.samples.iloc[:, [position]]
    # The model of them all has given the warnings about the data.
    with WarningLog():
        model = FluxModel(**river._replace(samples=samples).data, **settings.of(*MODEL))
    return _fitted(model, settings, page, position, tell, river.scenario_flow)


def _fitted(
    model: FluxModel,
    settings: Settings,
    page: bool,
    first: int,
    tell: Callable[[str], Any],
    scenario: Any,
) -> Findings:
    tell("fit")
    with WarningLog() as log:
        results = model.fit()
    found = _findings(results, settings, page, first, tell, scenario)
    return replace(found, warnings=distinct([log.messages, found.warnings]))


def _check_names(model: FluxModel, settings: Settings, strict: bool = True) -> None:
    if settings.include_exog is True and record_of(model).grid.exog.columns.empty:
        raise InputError("There are no covariates for include_exog= to count.")
    if strict and settings.threshold is None and (settings.below or settings.allowed is not None):
        raise InputError("below= and allowed= describe a standard: give its threshold= too.")
    for what, given in settings.of("target", "reduction", "threshold", "below").items():
        for name in given if isinstance(given, dict | list) else ():
            if strict:
                check_choice(f"Each name in {what}", name, model.constituents)
            elif name not in model.constituents:
                warn(
                    Notice(
                        f"The {what.replace('below', 'lower limit')} for {name} is not used: the "
                        "samples have no such constituent.",
                        "unused_goal",
                        name,
                    )
                )


def _completed(found: Findings, model: FluxModel, results: FluxResults | None = None) -> Findings:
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
        warnings=distinct([found.warnings, log.messages]),
        notes=distinct([record_of(model).notes, found.notes]),
        inputs=inputs_of(record_of(model)),
    )


def study_results(results: FluxResults, settings: Settings, scenario: Any = None) -> Findings:
    """The findings of a model that is fitted already, for its page."""
    _check_names(results.model, settings)
    found = _findings(results, settings, True, 0, str, scenario)
    return _completed(found, results.model, results)


def _worth_processes(count: int, days: int, samples: float) -> int:
    """How many processes to use: one, unless more would save more time than they take to start."""
    from joblib import cpu_count

    processes, each = min(cpu_count(), count), _CONSTITUENT + days + _SAMPLE * samples
    return processes if (count - -(-count // processes)) * each > _PROCESS else 1


def _beside_the_model(found: Findings, river: River, n_jobs: int | None, progress: Any) -> Findings:
    """The findings of one of the agencies' methods, with the comparison of them all."""
    unasked = "method trend reduction flow_window include_exog threshold statistic plan"
    settings = found.settings.without(*unasked.split())
    try:
        own = study(
            lambda: river._replace(scenario_flow=None), settings, False, n_jobs, progress, False
        )
    except InputError as error:
        notice = Notice(
            f"There is no comparison, as the model cannot run. {error}", "no_comparison"
        )
        return replace(found, warnings=[*found.warnings, notice])
    tables = found.tables | {key: own.tables[key] for key in ("comparison", "method_errors")}
    return replace(found, tables=tables, comparison_notes=own.comparison_notes)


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

    if settings.method is not None:
        with WarningLog() as log, single_threaded():
            given = read()
            found = by_method(
                at_site(given, settings.area, settings.gauge_area), settings, page, strict
            )
        found = replace(found, warnings=[*log.messages])
        return _beside_the_model(found, given, n_jobs, progress) if settings.compare else found
    hidden = None if progress is None else not progress
    line = tqdm(desc="Reading", bar_format="{desc} ({elapsed})", leave=False, disable=hidden)

    def teller(what: str) -> Callable[[str], Any]:
        return lambda step: line.set_description_str(one_line(f"{what}: {step}"))

    with single_threaded(), line:
        with WarningLog() as log:
            river = at_site(read(), settings.area, settings.gauge_area)
            model = FluxModel(**river.data, **settings.of(*MODEL))
            _check_names(model, settings, strict)
            warn_of_own_flows(river, settings)
        names, work = model.constituents, partial(_alone, river, settings, page)
        count, samples = len(names), record_of(model).sampled.sum().mean()
        jobs = _worth_processes(count, len(river.flow), samples) if n_jobs is None else n_jobs
        if count == 1 or settings.spec != "adaptive" or record_of(model).timed:
            tell = teller(listing(names, 3))
            found = _fitted(model, settings, page, 0, tell, river.scenario_flow)
        elif jobs == 1:
            steps = enumerate(f"{k} of {count}, {name}" for k, name in enumerate(names, 1))
            found = together([work(position, teller(what)) for position, what in steps])
        else:
            line.close()
            each = parallel_map(
                work, range(count), n_jobs=jobs, progress=progress, description="Constituents"
            )
            found = together(list(each))
    return _completed(replace(found, warnings=distinct([log.messages, found.warnings])), model)
