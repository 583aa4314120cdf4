"""The thinning experiment of the paper's section 2.2 (Tables 4 to 6)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, check_count, check_fraction, warn
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.parallel import parallel_map
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.base.spans import has_composites
from sm_envmodels.flux.answers.loads import ratio
from sm_envmodels.flux.engine.fitted import FittedComponent
from sm_envmodels.flux.engine.search import search
from sm_envmodels.flux.record.record import Record
from sm_envmodels.flux.specs.catalogue import build_components
from sm_envmodels.flux.specs.editions import Edition


@dataclass(frozen=True)
class _Refit:
    """A spec, with each component's start and the parameters that the user fixed."""

    spec: str
    edition: Edition
    starts: list[Array] | None
    fixed: dict[str, float]

    def concentration(self, record: Record) -> Array:
        columns = []
        for position, component in enumerate(build_components(record, self.spec, self.edition)):
            start = None if self.starts is None else self.starts[position]
            estimate = search(component, start, self.fixed, maxiter=500)
            if not estimate.converged:
                raise InputError("The fit did not converge.")
            posterior = component.posterior(estimate.params)
            columns.append(
                FittedComponent(component, estimate.params, posterior, self.fixed).concentration
            )
        return record.stacked(columns)


def _replicate(task: tuple[Record, list[_Refit], int, np.random.Generator]) -> Array:
    """The removed days' load: measured in row 0, then as each model predicts it (NaN if not)."""
    record, refits, count, rng = task
    days = rng.choice(np.flatnonzero(record.sampled.any(axis=1)), count, replace=False)
    measured = np.zeros(record.sampled.shape)
    for column, own in zip(measured.T, record.samples.values(), strict=True):
        column[own.day] = np.exp(own.values) * ~own.censored
    weights = record.kg_per_concentration[days, None] * (measured[days] > 0)
    rows = [(weights * measured[days]).sum(axis=0)]
    for refit in refits:
        try:
            rows.append((weights * refit.concentration(record.without(days))[days]).sum(axis=0))
        except InputError:
            rows.append(np.full(len(record.constituents), np.nan))
    return np.array(rows)


def thinning_experiment(
    results: Any,
    fractions: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5),
    replicates: int = 100,
    *,
    units: str = "kg",
    rng: Seed = 0,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Remove sample days at random, refit, and compare the removed days' load with its prediction.

    If the model is right, the relative error falls as more days are removed. Ordinary regression
    is fitted to the same thinned records. Removed censored values have no known load to compare.
    Timed samples and flow within the day are taken by the day.

    Parameters
    ----------
    results : FluxResults
    fractions : sequence of float
        The shares of sample days to remove.
    replicates : int
        Refits for each share. The paper has 2,000.
    units : {"kg", "t", "lb"}
    rng : int, Generator or None
        The result does not depend on ``n_jobs``.
    n_jobs : int
        Processes; -1 for one on each core.
    progress : bool, optional
        By default the bar shows on a terminal or in a notebook.

    Returns
    -------
    DataFrame
        A row for each ``spec``, ``constituent`` and ``fraction``: the days ``removed``, the mean
        relative error ``mre`` in percent (equation 6), the mean absolute error ``mae`` and the
        ``mean_error``, each with its standard error, and the ``replicates`` that could be fitted.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> river = sme.datasets.simulate_river(years=3)
    >>> res = sme.FluxModel(river.samples["tn"], river.flow, "regression").fit()
    >>> sme.thinning_experiment(res, [0.1, 0.5], replicates=5, n_jobs=1)["removed"].tolist()
    [5, 27]
    """
    if not hasattr(results, "_fit"):
        raise InputError("thinning_experiment takes the results of FluxModel(...).fit().")
    if has_composites(results._fit.arguments["samples"]):
        raise InputError(
            "thinning_experiment removes days, and so needs grab samples. For composites, call "
            "loo_residuals() or plan_sampling()."
        )
    if results._fit.record.timed:
        with WarningLog():
            results = results._carried_to(results.model.clone(_by_day=True), False, None)
    record, factor = results._fit.record, results._fit.record.factors(units)
    check_count("replicates", replicates, least=2)
    shares = np.atleast_1d(fractions).tolist()
    for share in shares or [None]:
        check_fraction("Each fraction", share)
    counts = [max(round(share * record.sampled.any(axis=1).sum()), 1) for share in shares]
    starts = [part.params for part in results._fit.parts]
    refits = [_Refit(results.model.spec, results._fit.edition, starts, results._held())]
    if results.model.spec != "regression":
        refits.append(_Refit("regression", results._fit.edition, None, {}))
    seeded = zip(np.repeat(counts, replicates), streams(rng, len(counts) * replicates), strict=True)
    tasks = [(record, refits, count, stream) for count, stream in seeded]
    mapped = parallel_map(
        _replicate, tasks, n_jobs=n_jobs, progress=progress, description="Thinning"
    )
    totals = factor * np.array(list(mapped)).reshape(len(counts), replicates, len(refits) + 1, -1)
    failed = int(np.isnan(totals).any(axis=3).sum())
    if failed:
        warn(
            Notice(
                f"{failed} refits had too few samples or did not converge, and were left out.",
                "refits_left_out",
            )
        )
    rows = []
    for position, refit in enumerate(refits, 1):
        for column, name in enumerate(record.constituents):
            for share, count, block in zip(shares, counts, totals, strict=True):
                truth = block[:, 0, column]
                error = pd.Series(block[:, position, column] - truth)
                row = {"spec": refit.spec, "constituent": name, "fraction": share, "removed": count}
                scores = {
                    "mre": 100 * ratio(error.abs(), truth),
                    "mae": error.abs(),
                    "mean_error": error,
                }
                for score, values in scores.items():
                    row |= {score: values.mean(), f"{score}_se": values.sem()}
                rows.append(row | {"replicates": error.count()})
    return record.with_units(pd.DataFrame(rows), units)
