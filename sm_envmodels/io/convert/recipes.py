"""Constituents that are made of others: sums such as ``TKN+NOx``, and joins such as ``new|old``."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.unit_names import IONS
from sm_envmodels.io.convert.results import Results
from sm_envmodels.io.convert.which_samples import Recipe
from sm_envmodels.io.layout.records import Records
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.dates import as_dates

#: Old and new values of the same days should agree within this factor.
_ALIKE = 1.5
#: A column names the samples if the parts of this share of them have the same label in it.
_SHARED = 0.8
_AS_ELEMENT = re.compile(r"[-_ \d]([NP])$")


class Column(NamedTuple):
    """A column of the output. Its ``unit`` is blank for mg/L."""

    name: str
    unit: str
    basis: str
    results: Results


def _on_one_basis(columns: dict[str, Column], asked: str, reading: Reading) -> dict[str, Column]:
    """Ions become their element, where the parts are stated on different bases."""
    if len({column.unit for column in columns.values()}) > 1:
        units = quoted(dict.fromkeys(column.unit or "mg/L" for column in columns.values()))
        raise reading.error(f"the parts of {asked!r} are in different units ({units}).")
    bases = {column.basis for column in columns.values()}
    elements = {IONS[basis][0] if basis in IONS else basis for basis in bases}
    if len(bases) == 1 or len(bases - {""}) == 1 and bases.isdisjoint(IONS):
        return columns
    if "" in elements:  # A name such as NO2-N states its basis too.
        named = (_AS_ELEMENT.search(c.name) for c in columns.values() if not c.basis)
        elements = elements - {""} | {match[1] if match else "" for match in named}
    if len(elements) > 1:
        shown = listing(f"{name} as {c.basis or 'nothing stated'}" for name, c in columns.items())
        raise reading.error(
            f"the parts of {asked!r} are not on one basis: {shown}. Give each its basis, as in "
            "'mg/L as N', in the file or in a layout."
        )
    converted = dict(columns)
    for name, column in columns.items():
        if column.basis in IONS:
            element, share = IONS[column.basis]
            results = column.results.scaled(share)
            renamed = column.name.replace(f" as {column.basis}", f" as {element}")
            converted[name] = Column(renamed, "", element, results)
            reading.note(f"For {asked!r}, {name!r} was converted from {column.basis} to {element}.")
    return converted


def _bounds(results: Results) -> tuple[Array, Array]:
    lower = np.where(np.isnan(results.lower), results.values, results.lower)
    return np.where(results.signs < 0, 0, lower), np.where(
        results.signs > 0, np.inf, results.values
    )


def _identifiers(parts: list[Results], times: pd.Series, records: Records) -> pd.Series | None:
    """The column that best tells replicates apart, and has the same labels for every part."""
    found, least = [], _SHARED * min(len(part.rows) for part in parts)
    for _, cells in records.cells.reindex(times.index).items():
        labels = as_text(cells).fillna("")
        keys = [list(zip(times.loc[p.rows], labels.loc[p.rows], strict=True)) for p in parts]
        shared = [label for _, label in set.intersection(*map(set, keys)) if label]
        split = sum(len(set(own)) - len(dict(own)) for own in keys)
        if split and len(shared) >= least:
            found.append((split, labels.nunique(), labels))
    return max(found, key=lambda each: each[:2])[2] if found else None


def _samples(parts: list[Results], name: str, records: Records, reading: Reading) -> list[pd.Index]:
    """A key for each result's sample: its row, or else its time and its label or place there."""
    whole = set.intersection(*(set(part.rows.tolist()) for part in parts))
    stamps = records.stamps.loc[np.unique(np.concatenate([part.rows for part in parts]))]
    cells = stamps.filter(["day", "second", "start clock", "end", "end clock"]).apply(as_text)
    times = cells.fillna("").groupby(list(cells)).ngroup()
    own = [times.loc[part.rows] for part in parts]
    is_repeated = times.isin(pd.concat([each[each.duplicated()] for each in own]))
    if is_repeated.any() and (labels := _identifiers(parts, times, records)) is not None:
        times = times.groupby([times, labels.where(is_repeated, "")]).ngroup()
    times = times.mask(times.index.isin(whole), -1 - times.index.to_numpy())
    own = [times.loc[part.rows] for part in parts]
    counts = pd.concat([each.value_counts() for each in own], axis=1).dropna()
    # Where most samples have a row of their own, parts in two rows may be of two samples.
    is_unsure = (counts.nunique(axis=1) > 1) | (counts.index >= 0) & (2 * len(whole) > len(counts))
    if len(days := as_dates(np.unique(stamps["day"][times.isin(counts.index[is_unsure])]))):
        reading.warn(
            f"On {counted(len(days), 'day')} the file does not show which parts of {name!r} are of "
            f"one sample, so they are paired in its order: {listing(days)}. If that is wrong, "
            f"leave those rows out with {reading.option('skip_rows')}.",
            "parts_paired",
            periods=days,
        )
    return [pd.MultiIndex.from_arrays([each, each.groupby(each).cumcount()]) for each in own]


def _added(
    parts: list[Results], name: str, records: Records, reading: Reading
) -> tuple[Results, Array]:
    """The sum of each sample that has every part, and the days of the others.

    A non-detect adds from zero to its limit.
    """
    keys = _samples(parts, name, records, reading)
    shared = keys[0]
    for key in keys[1:]:
        shared = shared[shared.isin(key)]
    taken = [part.taken(key.get_indexer(shared)) for part, key in zip(parts, keys, strict=True)]
    # Rounding keeps 0.1 + 0.2 from becoming 0.30000000000000004.
    lower, upper = (
        np.array([float(f"{total:.12g}") for total in own])
        for own in np.sum([_bounds(part) for part in taken], axis=0)
    )
    signs = np.select([np.isinf(upper), (lower <= 0) & (lower < upper)], [1, -1], 0)
    is_range = (signs == 0) & (lower < upper)
    reading.note(
        f"{name!r} is the sum of its parts in {counted(len(shared), 'sample')}. In "
        f"{int((lower < upper).sum())} of them a part is known only by a limit, so the sum is "
        "known only between bounds."
    )
    lone = [part.days[~key.isin(shared)] for part, key in zip(parts, keys, strict=True)]
    return taken[0]._replace(
        values=np.where(signs > 0, lower, upper),
        lower=np.where(is_range, lower, np.nan),
        signs=signs,
    ), np.unique(np.concatenate(lone))


def _check_overlap(new: Results, old: Results, names: str, reading: Reading) -> None:
    measured = (part.taken((part.signs == 0) & (part.values > 0)) for part in (new, old))
    first, second = (pd.Series(part.values).groupby(part.days).mean() for part in measured)
    ratios = (first / second).dropna()
    if len(ratios) >= 3 and not 1 / _ALIKE <= ratios.median() <= _ALIKE:
        reading.warn(
            f"On the {len(ratios)} days that {names} share, the first is typically "
            f"{ratios.median():.3g} times the second. Are they one quantity, in one unit?",
            "series_joined",
        )


def _joined(sums: dict[str, Results], reading: Reading) -> Results:
    """Each day from the first that has it."""
    (first, whole), *others = sums.items()
    for name, part in others:
        _check_overlap(whole, part, f"{first!r} and {name!r}", reading)
        new = part.taken(~np.isin(part.days, whole.days))
        reading.note(
            f"{first!r} takes {counted(len(new.rows), 'value')} from {name!r}, on the days that it "
            "lacks. If the method changed with the name, give that date to the model as "
            "method_changes=."
        )
        whole = Results.joined([whole, new])
    return whole


def made(recipe: Recipe, parts: dict[str, Column], records: Records, reading: Reading) -> Column:
    """The column of a recipe, which is named after the first of its sums."""
    asked = "|".join(map("+".join, recipe))
    present = [terms for terms in recipe if set(terms) <= set(parts)]
    own = _on_one_basis({n: parts[n] for terms in present for n in terms}, asked, reading)
    sums, lone = {}, [np.zeros(0)]
    for terms in present:
        name, results = "+".join(terms), [own[term].results for term in terms]
        sums[name] = results[0]
        if len(terms) > 1:
            sums[name], days = _added(results, name, records, reading)
            lone.append(days)
    whole, first = _joined(sums, reading), own[present[0][0]]
    if not len(whole.rows):
        raise reading.error(f"no sample has a usable value of every part of {asked!r}.")
    # Where another sum or constituent serves a day, nothing is lost.
    days = np.unique(np.concatenate(lone))
    if len(days := as_dates(np.setdiff1d(days, whole.days) if len(recipe) > 1 else days)):
        reading.warn(
            f"On {counted(len(days), 'day')} a sample has only some parts of {asked!r}, and gets "
            f"no sum: {listing(days)}.",
            "results_left_out",
            periods=days,
        )
    if len(recipe[0]) == 1 and recipe[0] in present:
        return first._replace(results=whole)
    basis = f" as {first.basis}" * (first.basis in IONS)
    name = "+".join(recipe[0]) + (f" ({first.unit})" if first.unit else basis)
    return first._replace(name=name, results=whole)
