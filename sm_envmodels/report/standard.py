"""The tables that hold a river against a standard for its concentration."""

from typing import Any

import pandas as pd

from sm_envmodels.flux.questions.fit import fit_of
from sm_envmodels.flux.results import FluxResults
from sm_envmodels.report.settings import Settings, for_names


def standard_tables(
    results: FluxResults, settings: Settings, rng: Any, has_mean: bool
) -> dict[str, pd.DataFrame]:
    """As asked: "exceedance", with the whole years "pooled"; "load_duration"; "concentrations"."""
    names = fit_of(results).record.constituents
    given = for_names(settings.threshold, names)
    limits = dict.fromkeys(names, given) if not isinstance(given, dict | None) else given or {}
    common = settings.of("alpha", "draws", "months") | {"rng": rng}
    by_period = common | settings.of("start_month")
    periods = {"exceedance": settings.period}
    if has_mean:
        periods["pooled"] = f"mean_{settings.year}"
    found: dict[str, list[pd.DataFrame]] = {}
    for below in (False, True):
        if not (own := {n: v for n, v in limits.items() if settings.is_floor(n) == below}):
            continue
        asked: dict[str, Any] = by_period | {"below": below, "allowed": settings.allowed}
        shares = {p: results.exceedance(own, p, **asked) for p in dict.fromkeys(periods.values())}
        for key, period in periods.items():
            found.setdefault(key, []).append(shares[period].assign(below=below))
        # No cut in load mends a concentration that is too low.
        if not below:
            table = results.load_duration(own, settings.units, allowed=settings.allowed, **common)
            found["load_duration"] = [table]
    if settings.statistic is not None:
        table = results.concentrations(
            settings.period, settings.statistic, target=limits or None, **by_period
        )
        if limits:
            is_floor = table["constituent"].map(settings.is_floor).astype(bool)
            met = table.pop("prob_target")
            table = table.rename(columns={"target": "threshold"})
            table["prob_met"] = met.mask(is_floor, 1 - met)
        found["concentrations"] = [table.assign(statistic=settings.statistic_name)]
    return {key: pd.concat(tables, ignore_index=True) for key, tables in found.items()}
