"""Weighted sums and differences of several sites' loads."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_envmodels.base.errors import InputError, check_fraction, listing, warn
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.flux.answers.loads import interval, load_draws, ratio
from sm_envmodels.flux.record.periods import MEANS, Periods

INDEPENDENT = Notice(
    "The sites' errors are taken to be independent. Where their samples miss the same storms, a "
    "sum is less sure than this, and a difference surer.",
    "sites_independent",
)
_KEYS = ["constituent", "period"]


def _checked_weights(names: Sequence[Any], weights: Mapping[Any, float] | None) -> dict[Any, float]:
    given = dict.fromkeys(names, 1.0) if weights is None else dict(weights)
    if odd := set(given) ^ set(names):
        raise InputError(
            f"weights must name every site and no other: see {listing(sorted(map(str, odd)))}."
        )
    if not all(isinstance(each, Real) and np.isfinite(float(each)) for each in given.values()):
        raise InputError(f"Each of weights must be a number; got {given!r}.")
    return given


def combined(
    tables: Mapping[Any, pd.DataFrame],
    draws: Mapping[Any, Any],
    weights: Mapping[Any, float] | None,
    alpha: float,
) -> pd.DataFrame:
    """From each site's table of loads, and independent draws with a row for each of its rows."""
    weights = _checked_weights(list(tables), weights)
    sites = {
        name: table.reset_index(drop=True).reset_index().set_index(_KEYS)
        for name, table in tables.items()
    }
    every = pd.concat(sites.values())
    usable = every["complete"].groupby(level=_KEYS, sort=False).sum() == len(sites)
    if "units" in every and (every["units"].fillna("").groupby(level=_KEYS).nunique() > 1).any():
        raise InputError("The sites have a constituent of one name in different units.")
    if not usable.any():
        raise InputError(
            "No constituent and period is complete at every site, so there is nothing to combine. "
            "Check the constituents' names and the years of flow."
        )
    for name, left in usable[~usable].groupby(level=0, sort=False):
        periods = left.index.get_level_values(1)
        text = f"Left out {name} in {listing(periods)}, which is not complete at every site."
        warn(Notice(text, "not_at_every_site", name, periods))
    rows = {name: site.loc[usable.index[usable]] for name, site in sites.items()}
    load = sum(weights[name] * own["load"] for name, own in rows.items())
    drawn = sum(weights[name] * np.asarray(draws[name])[own["index"]] for name, own in rows.items())
    first, se = next(iter(rows.values())), np.std(drawn, axis=1, ddof=1)
    lower, upper = interval(np.asarray(drawn), alpha)
    table = pd.DataFrame({"load": load, "se": se, "lower": lower, "upper": upper})
    table["cv"] = ratio(se, table["load"].abs().to_numpy())
    table["n_samples"] = sum(own["n_samples"] for own in rows.values())
    table = table.join(
        first[[name for name in ("days", "complete", "years", "units") if name in first]]
    )
    table = table.reset_index()
    table.attrs["notes"] = [INDEPENDENT]
    return table


def _common_years(sites: Mapping[Any, Any], own: dict[Any, Periods]) -> dict[Any, Periods]:
    """For a mean: over the years that are complete at every site."""
    whole = [set(p.labels[p.complete(sites[name]._record.flow)]) for name, p in own.items()]
    if not (common := set.intersection(*whole)):
        raise InputError("No year is complete at every site, so there is no mean of whole years.")
    return {name: periods.mean(periods.labels.isin(common)) for name, periods in own.items()}


def combine_loads(
    sites: Mapping[str, Any],
    weights: Mapping[str, float] | None = None,
    period: str = "year",
    units: str = "kg",
    alpha: float = 0.05,
    draws: int = 1000,
    rng: Seed = 0,
    *,
    start_month: int = 10,
    months: Sequence[int] | None = None,
) -> pd.DataFrame:
    """A region's total load, or what a lake retains, with an interval.

    Each site is drawn with a seed of its own, so the sites' errors are taken to be independent. A
    period that is not complete at every site is left out, with a warning.

    Parameters
    ----------
    sites : dict
        Fitted `FluxResults`, by name.
    weights : dict, optional
        Each site's factor: 1 by default, and -1 to take its load off.
    period, units, alpha, draws, rng, start_month, months
        As in `FluxResults.loads`. A mean is over the years that are complete at every site.

    Returns
    -------
    DataFrame
        The columns of `FluxResults.loads`. ``attrs["notes"]`` says what is assumed.

    Examples
    --------
    >>> import sm_envmodels as sme
    >>> rivers = {name: sme.datasets.simulate_river(years=3, rng=i) for i, name in enumerate("AB")}
    >>> sites = {k: sme.FluxModel(r.samples["tn"], r.flow).fit() for k, r in rivers.items()}
    >>> sme.combine_loads(sites, weights={"A": 1, "B": -1})["period"].tolist()
    [2001, 2002, 2003]
    """
    if (
        not isinstance(sites, Mapping)
        or not sites
        or not all(hasattr(s, "_load_table") for s in sites.values())
    ):
        raise InputError("sites must be a dict of the results of FluxModel(...).fit(), by name.")
    if len({id(site._record) for site in sites.values()}) < len(sites):
        raise InputError("One fit stands under two names. Give it once, with a weight.")
    _checked_weights(list(sites), weights)
    check_fraction("alpha", alpha)
    own = {
        n: Periods.of(s._record.flow, MEANS.get(period, period), start_month, months)
        for n, s in sites.items()
    }
    own = _common_years(sites, own) if period in MEANS else own
    tables, drawn = {}, {}
    for (name, site), stream in zip(sites.items(), streams(rng, len(sites)), strict=True):
        record = site._record
        values = load_draws(record, site._parts, own[name], draws, stream)
        options = {"units": units, "alpha": alpha, "area": None, "details": False, "target": None}
        with WarningLog() as log:
            tables[name] = site._load_table(period, start_month, own[name], values, **options)[0]
        for said in log.messages:
            warn(
                Notice(f"At {name}: {said}", said.code, said.constituent, said.periods),
                ModelWarning,
            )
        drawn[name] = (
            (values * record.factors(units)[:, None]).transpose(1, 0, 2).reshape(-1, draws)
        )
    return combined(tables, drawn, weights, alpha)
