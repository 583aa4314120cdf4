"""The weighted sum of several sites' loads, from the draws that each has stored."""

import base64
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, listing, warn
from sm_envmodels.base.notices import Notice
from sm_envmodels.conventional.catalogue import options_of
from sm_envmodels.flux.answers.sums import INDEPENDENT, combined
from sm_envmodels.flux.record.periods import MEANS, span_name
from sm_envmodels.report.findings import Findings, as_columns, caution_of_mean
from sm_envmodels.report.settings import Settings

_KEYS = ["constituent", "period"]
_COLUMNS = [*_KEYS, "load", "n_samples", "days", "complete", "units", "caution"]
_NO_INTERVAL = "A total by this method is the sum of the sites' loads, and has no interval."
#: A site's table of loads, and its draws with a row for each of the table's.
Drawn = tuple[pd.DataFrame, Array]


def draws_text(found: Findings) -> str:
    """A site's part of a total. A mean needs its years, since the other sites may have fewer."""
    table = found.tables["yearly" if found.settings.period in MEANS else "loads"]
    values = np.stack(table["draws"].tolist()).astype("<f8")
    table = table.assign(units=table["constituent"].map(found.load_unit))
    table["complete"] &= table["load"].notna()
    stored = {"months": found.settings.season, "loads": as_columns(table[_COLUMNS])}
    return json.dumps(stored | {"draws": base64.b64encode(values.tobytes()).decode()})


def _drawn(stored: dict[str, Any], name: str, seed: int) -> Drawn:
    """The sites share a seed, so each one's draws are put in an order of its own."""
    table = pd.DataFrame(stored["loads"])
    values = np.frombuffer(base64.b64decode(stored["draws"]), "<f8").reshape(len(table), -1)
    order = np.random.default_rng([seed, *name.encode(errors="replace")])
    return table, values[:, order.permutation(values.shape[1])]


def _means(sites: dict[str, Drawn]) -> dict[str, Drawn]:
    """Over the years that are complete at every site."""
    every = pd.concat([table for table, _ in sites.values()])
    counts = every.groupby(_KEYS, sort=False)["complete"].sum()
    if not len(common := counts.index[counts == len(sites)]):
        return sites
    if lacking := sorted(set(every["constituent"]) - set(common.get_level_values(0))):
        text = f"Left out {listing(lacking)}, of which no year is complete at every site."
        warn(Notice(text, "not_at_every_site"))
    found = {}
    for name, (table, values) in sites.items():
        groups = table[table.set_index(_KEYS).index.isin(common)].groupby("constituent", sort=False)
        means = groups.agg(
            period=("period", lambda years: str(span_name(pd.Index(years)))),
            load=("load", "mean"),
            n_samples=("n_samples", "sum"),
            days=("days", "mean"),
            complete=("complete", "all"),
            years=("period", "size"),
            units=("units", "first"),
            caution=("caution", caution_of_mean),
        )
        drawn = np.array([values[rows.index].mean(axis=0) for _, rows in groups])
        found[name] = means.reset_index(), drawn
    return found


def total_table(
    paths: Mapping[str, Path], weights: Mapping[str, float], settings: Settings
) -> pd.DataFrame:
    """``paths`` are the files of `draws_text`, for the sites that finished."""
    if failed := [name for name in weights if name not in paths]:
        raise InputError(f"It would lack {listing(failed)}, which failed.")
    sites, seasons = {}, set()
    for name in weights:
        try:
            stored = json.loads(paths[name].read_bytes())
            sites[name] = _drawn(stored, name, settings.rng)
        except (ValueError, KeyError) as error:
            raise InputError(f"{paths[name]} is damaged. Delete it, and run again.") from error
        seasons.add(stored["months"])
    if len(seasons) > 1:
        raise InputError("The sites' loads are of different months.")
    sites = _means(sites) if settings.period in MEANS else sites
    tables = {name: table for name, (table, _) in sites.items()}
    draws = {name: values for name, (_, values) in sites.items()}
    total = combined(tables, draws, weights, settings.alpha)
    doubts = pd.concat(
        [
            own.assign(caution=f"at {name}, " + own["caution"])[own["caution"] != ""]
            for name, own in tables.items()
        ]
    )
    cautions = doubts.groupby(_KEYS)["caution"].agg("; ".join).to_dict()
    total["caution"] = [cautions.get(tuple(key), "") for key in total[_KEYS].to_numpy()]
    total["sites"], total["assumed"] = len(sites), str(INDEPENDENT)
    if settings.method is not None:
        options = options_of(settings.method, settings.method_options or {}).items()
        variant = ", ".join(f"{name}={value}" for name, value in options) or "default settings"
        total = total.assign(assumed=_NO_INTERVAL, method=settings.method, variant=variant)
    season = seasons.pop()
    return total.assign(months=season) if season else total
