"""`combine_loads`: the loads of several fitted sites, added up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from sm_envmodels.base.errors import (
    InputError,
    check_fraction,
    warn,
)
from sm_envmodels.base.notices import Notice, WarningLog
from sm_envmodels.base.rng import Seed, streams
from sm_envmodels.flux.answers.sums import checked_weights, combined
from sm_envmodels.flux.questions.fit import Fit
from sm_envmodels.flux.record.periods import MEANS, Periods


def _common_years(fits: Mapping[Any, Fit], own: dict[Any, Periods]) -> dict[Any, Periods]:
    """For a mean: over the years that are complete at every site."""
    whole = [set(p.labels[p.complete(fits[name].record.flow)]) for name, p in own.items()]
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
    if not isinstance(sites, Mapping) or {hasattr(s, "_fit") for s in sites.values()} != {True}:
        raise InputError("sites must be a dict of the results of FluxModel(...).fit(), by name.")
    fits: dict[Any, Fit] = {name: site._fit for name, site in sites.items()}
    if len({id(fit.record) for fit in fits.values()}) < len(fits):
        raise InputError("One fit stands under two names. Give it once, with a weight.")
    checked_weights(list(fits), weights)
    check_fraction("alpha", alpha)
    years = MEANS.get(period, period)
    own = {n: Periods.of(fit.record.flow, years, start_month, months) for n, fit in fits.items()}
    own = _common_years(fits, own) if period in MEANS else own
    tables, drawn = {}, {}
    for (name, fit), stream in zip(fits.items(), streams(rng, len(fits)), strict=True):
        values = fit.load_draws(own[name], draws, stream)
        with WarningLog() as log:
            tables[name] = fit.load_table(
                period, start_month, own[name], values, units=units, alpha=alpha
            )[0]
        for said in log.messages:
            notice = Notice(f"At {name}: {said}", said.code, said.constituent, said.periods)
            warn(notice, ModelWarning)
        drawn[name] = np.concatenate((values * fit.record.factors(units)[:, None]).swapaxes(0, 1))
    return combined(tables, drawn, weights, alpha)
