"""Weighted sums and differences of several sites' loads."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import InputError, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.flux.answers.loads import interval, ratio

INDEPENDENT = Notice(
    "The sites' errors are taken to be independent. Where their samples miss the same storms, a "
    "sum is less sure than this, and a difference surer.",
    "sites_independent",
)
_KEYS = ["constituent", "period"]


def checked_weights(names: Sequence[Any], weights: Mapping[Any, float] | None) -> dict[Any, float]:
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
    weights = checked_weights(list(tables), weights)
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
