"""All subsets of some covariates, by BIC and prediction error (the paper's section 4.3)."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import (
    InputError,
    check_choice,
    check_count,
    counted,
    listing,
    reported,
    warn,
)
from sm_envmodels.base.parallel import parallel_map, single_threaded
from sm_envmodels.mixed import search, tables
from sm_envmodels.mixed.censoring import likelihood_of
from sm_envmodels.mixed.formula import parse
from sm_envmodels.mixed.likelihood import Collapsed, Likelihood
from sm_envmodels.mixed.record import Record
from sm_envmodels.mixed.search import Estimate, Search
from sm_envmodels.mixed.validation import held_out_record, outlier_notes, split_record

_MAXITER = 500
#: Subsets in one parallel task.
_BATCH = 16
#: With no more subsets than this, each is searched from every start.
_FEW = 8


class _Sample:
    """The subsets of one model, each searched from the maxima of the largest and the smallest."""

    def __init__(self, model: Any, terms: Sequence[Any], fixed: dict[str, float]) -> None:
        self._holding = likelihood_of(model._record, model._parameters.loadings)
        self._coefficients, self.held = model._parameters.held(fixed)
        owners = model._record.terms
        #: Which coefficients belong to each candidate.
        self.columns = np.array([[owner == term for owner in owners] for term in terms])
        largest, smallest = (self.likelihood(np.full(len(terms), used)) for used in (True, False))
        own = self._maxima(largest)
        #: Searches that lead to the same maximum of the largest model.
        self._basins = [[each] for each in own.values()]
        for each in self._maxima(smallest).values():
            gaps = np.abs(np.array(list(own)) - each.maximize(largest, _MAXITER).point.loglike)
            basin = self._basins[gaps.argmin()]
            if gaps.min() < search.SAME_HEIGHT and len(basin) == 1:
                basin.append(each)
            else:
                self._basins.append([each])

    def _maxima(self, likelihood: Likelihood) -> dict[float, Search]:
        starts = search.starting_points(likelihood, self.held)
        return search.from_each_maximum(likelihood, starts, self.held, _MAXITER)

    def likelihood(self, subset: Array) -> Likelihood:
        held = np.where(self.columns[~subset].any(axis=0), 0.0, self._coefficients)
        return self._holding(held)

    def fit(self, subset: Array, every_start: bool) -> Estimate:
        likelihood = self.likelihood(subset)
        nearest = (max(basin, key=lambda s: s.height(likelihood)) for basin in self._basins)
        found = [each.maximize(likelihood, _MAXITER, 3e-3) for each in nearest]
        if every_start:
            starts = search.starting_points(likelihood, self.held)
            found += search.local_maxima(likelihood, starts, self.held, _MAXITER)
        return max(found, key=lambda estimate: estimate.point.loglike)


class _Score(NamedTuple):
    llf: float
    parameters: int
    coefficients: Array
    #: Each layer's sum of squared prediction errors.
    errors: Array
    converged: bool


class _Scorer(NamedTuple):
    whole: _Sample
    early: _Sample
    late: list[Collapsed]
    #: The steps from the early rows' last to each step of the late ones.
    ahead: Array

    def score(self, subset: Array, every_start: bool = False) -> _Score:
        best, converged, _ = self.whole.fit(subset, every_start)
        trained, also_converged, _ = self.early.fit(subset, every_start)
        smoother, errors = trained.smoother, []
        effects = (trained.units[-1] * smoother.gamma ** self.ahead[:, None]) @ smoother.reach.T
        ends = np.cumsum([layer.means.shape[1] - 1 for layer in self.late])[:-1]
        coefficients = np.split(trained.likelihood.coefficients(trained.shift), ends)
        for layer, values, effect in zip(self.late, coefficients, effects.T, strict=True):
            weights = np.append(-values, 1)
            between = layer.counts @ (layer.means @ weights - effect) ** 2
            errors.append(between + ((layer.scatter @ weights) ** 2).sum())
        count = len(best.shift) + int(np.isnan(self.whole.held).sum())
        values = best.likelihood.coefficients(best.shift)
        return _Score(best.loglike, count, values, np.array(errors), converged and also_converged)

    def score_batch(self, subsets: Array) -> list[_Score]:
        return [self.score(subset) for subset in subsets]


class Selection:
    """Every subset of the candidates, ranked. Smaller is better for both criteria.

    Attributes
    ----------
    table : DataFrame
        A row for each subset, in order of BIC: ``covariates`` (a tuple), ``size``, ``llf``,
        ``bic``, ``mspe``, ``mspe.L`` for each layer L, ``rank_bic``, ``rank_mspe`` and
        ``converged``. In the index, candidate i adds 2**i, like the paper's Id.
    best_by_size : DataFrame
        Table 3: the best subsets of each size by either criterion, with a row for each layer that
        holds its prediction error and its coefficients.
    notes : list of str
        The rows used and held out, and any cautions.
    """

    def __init__(self, table: pd.DataFrame, best_by_size: pd.DataFrame, notes: list[str]) -> None:
        self.table, self.best_by_size, self.notes = table, best_by_size, notes

    def best(self, criterion: str = "bic") -> list[str]:
        """The covariates of the best subset.

        Parameters
        ----------
        criterion : {"bic", "mspe"}

        Returns
        -------
        list of str
        """
        check_choice("criterion", criterion, ("bic", "mspe"))
        return list(self.table["covariates"][self.table[criterion].idxmin()])

    def __repr__(self) -> str:
        winners = [
            f"Best by {name.upper()}: {', '.join(self.best(name)) or 'no covariate'}"
            for name in ("bic", "mspe")
        ]
        shown = self.best_by_size.to_string(
            float_format="{:.4g}".format, formatters={"bic": "{:.1f}".format}, na_rep="-"
        )
        return "\n".join([shown, *winners, *self.notes])


def _candidate_terms(model: Any, candidates: Sequence[str], max_subsets: int) -> list[Any]:
    check_count("max_subsets", max_subsets)
    if not candidates or not all(isinstance(name, str) for name in candidates):
        raise InputError(f"candidates must be a list of covariates' names; got {candidates!r}.")
    if 2 ** len(candidates) > max_subsets:
        raise InputError(
            f"{len(candidates)} candidates make {2 ** len(candidates)} subsets, more than "
            f"max_subsets={max_subsets}. Name fewer, or raise it."
        )
    terms = []
    for name in candidates:
        quoted = name in model._arguments["data"].columns and not name.isidentifier()
        description = parse(f"0 + Q({name!r})" if quoted else f"0 + {name}")
        found = description.rhs_termlist
        if description.lhs_termlist or len(found) != 1 or not found[0].factors:
            raise InputError(f"A candidate must be one column or one term, and {name!r} is not.")
        if found[0] in terms:
            raise InputError(f"The candidate {name} is named twice.")
        terms += found
    return terms


def _largest_model(model: Any, terms: list[Any], notes: list[str]) -> Any:
    """The model with every candidate, whose rows all subsets share."""
    added = [term.name() for term in terms if term not in model._record.layout.formula.terms]
    largest = model._variant(model._arguments["data"], formula=" + ".join([model.formula, *added]))
    formula = largest._record.layout.formula
    # patsy codes a categorical term by what else is in the formula, so its columns would change.
    for term, other in product(terms, filter(formula.is_categorical, formula.terms)):
        no_intercept = term == other and all(each.factors for each in formula.terms)
        if set(term.factors) < set(other.factors) or no_intercept:
            raise InputError(
                f"{term.name()} cannot be a candidate: it stands in for the intercept, or is part "
                "of an interaction with a categorical term."
            )
    if lost := len(model._record.rows) - len(largest._record.rows):
        reported(f"Left out {counted(lost, 'more row')}, for lack of {listing(added, 12)}.", notes)
    return largest


def _every_subset(count: int) -> Array:
    """Row i holds the binary digits of i."""
    return (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1


def select(
    model: Any, candidates: Any, holdout: Any, max_subsets: int, n_jobs: int, progress: bool | None
) -> Selection:
    several = np.iterable(candidates) and not isinstance(candidates, str)
    candidates = list(candidates) if several else [candidates]
    terms = _candidate_terms(model, candidates, max_subsets)
    notes: list[str] = []
    largest = _largest_model(model, terms, notes)
    record = largest._record
    early_rows, late_rows = split_record(record, largest._arguments["data"], holdout)
    training = largest._variant(early_rows)
    with single_threaded():
        whole, early = (_Sample(each, terms, model._held()) for each in (largest, training))
    subsets = _every_subset(len(terms))
    trained = early.fit(subsets[-1], False).point
    fitted = training._conditional(training._parameters.of(trained))
    late = held_out_record(fitted, late_rows, notes)
    ahead = np.arange(late.first, late.last + 1) - training._record.last
    scorer = _Scorer(whole, early, late.collapsed, ahead)
    batches = [subsets[start : start + _BATCH] for start in range(0, len(subsets), _BATCH)]
    # For one batch, starting processes would take longer than the fits.
    workers = 1 if n_jobs == -1 and len(batches) == 1 else n_jobs
    run = partial(parallel_map, n_jobs=workers, progress=progress)
    done = run(scorer.score_batch, batches, description=f"{len(subsets)} subsets")
    scores = [score for batch in done for score in batch]
    names = [tuple(name for name, used in zip(candidates, s, strict=True) if used) for s in subsets]
    # A subset may have a maximum that the largest and smallest lack, so winners get every start.
    searched = {0, len(subsets) - 1}
    while True:
        table = _ranked(names, scores, len(record.rows), late.counts.sum(axis=0), model.layers)
        winners = table.groupby("size")[["bic", "mspe"]].idxmin().to_numpy().ravel()
        pending = sorted(set(table.index if len(subsets) <= _FEW else winners) - searched)
        if not pending:
            break
        task = partial(scorer.score, every_start=True)
        better = run(task, list(subsets[pending]), description="Best subsets")
        for subset, score in zip(pending, better, strict=True):
            scores[subset] = score
        searched.update(pending)
    notes.insert(
        0,
        f"Every subset uses the same {len(record.rows)} rows. The prediction error is of the "
        f"{len(late.rows)} from {listing(late.index[:1])} on, after a fit to the earlier ones.",
    )
    for note in outlier_notes(late, late.rows.response - late.regression(fitted.coefficients)):
        notes.append(f"With every candidate in the model: {note}")
    if failed := int((~table["converged"]).sum()):
        notes.append(f"The fit did not converge for {counted(failed, 'subset')}.")
        warn(notes[-1], ConvergenceWarning)
    return Selection(table, _best_by_size(table, scores, whole.columns, record), notes)


def _best_by_size(
    table: pd.DataFrame, scores: list[_Score], columns: Array, record: Record
) -> pd.DataFrame:
    shown, blocks = ~tables.site_effects(record), {}
    subsets = _every_subset(len(columns))
    for size, group in table.groupby("size"):
        for subset in dict.fromkeys([group["bic"].idxmin(), group["mspe"].idxmin()]):
            row, absent = table.loc[subset], columns[~subsets[subset]].any(axis=0)
            values = np.where(absent, np.nan, scores[subset].coefficients)
            head = {
                "best_by": ", ".join(n for n in ("bic", "mspe") if group[n].idxmin() == subset),
                "bic": row["bic"],
                "mspe": [row[f"mspe.{layer}"] for layer in record.layout.layers],
            }
            block = tables.by_layer(record, values, shown).T
            blocks[size, subset] = pd.concat([pd.DataFrame(head, block.index), block], axis=1)
    return pd.concat(blocks, names=["size", "subset"])


def _ranked(
    names: list[tuple[str, ...]], scores: list[_Score], rows: int, late: Array, layers: list[Any]
) -> pd.DataFrame:
    llf, parameters, _, errors, converged = map(np.array, zip(*scores, strict=True))
    table = pd.DataFrame({"covariates": names, "size": list(map(len, names)), "llf": llf})
    table["bic"] = parameters * np.log(rows) - 2 * llf
    table["mspe"] = errors.sum(axis=1) / late.sum()
    table[[f"mspe.{layer}" for layer in layers]] = errors / np.where(late > 0, late, np.nan)
    for name in ("bic", "mspe"):
        table[f"rank_{name}"] = table[name].rank(method="first").astype(int)
    return table.assign(converged=converged).rename_axis("subset").sort_values("rank_bic")
