"""Columns that were not used but split the rows into groups, which may be separate records."""

import re

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.io.layout import vocabulary
from sm_envmodels.io.layout.records import Records
from sm_envmodels.io.options import Reading, quoted

#: Samples of one time that typically differ by more than this factor are not replicates.
_REPLICATES = 1.25
#: Groups of other times are distinct if they are this far apart, and explain this much variance.
_APART, _EXPLAINED = 3.0, 0.6
_SHARED, _STACKED = "share dates", "come one after another for the same period"
_MOST_CHECKED, _MOST_ROWS = 50, 200_000


def _evidence(rows: pd.DataFrame, tolerance: float) -> tuple[str, bool] | None:
    """How the groups of one quantity stand to each other, and whether they are surely distinct."""
    count, groups = len(rows), rows["label"].nunique()
    if groups < 2:
        return None
    if 3 * groups > 2 * count:
        # A label for each row is an identifier, unless the rows are few and the labels are words.
        is_named = groups <= 4 and not any(re.search(r"\d", label) for label in set(rows["label"]))
        return ("have a row or two each", False) if is_named else None
    positive = rows[rows["value"] > 0]
    logs = positive.assign(value=np.log(positive["value"]))
    shared = (
        logs.groupby(["time", "label"])["value"].mean().groupby(level=0).agg(["size", "min", "max"])
    )
    shared = shared[shared["size"] > 1]
    if 4 * shared["size"].sum() >= count:
        return _SHARED, bool((shared["max"] - shared["min"]).median() > np.log(tolerance))
    spans = rows.groupby("label")["time"].agg(["min", "max"]).sort_values("min")
    if not (spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]).any():
        return "follow each other in time", False
    by_label = logs.groupby("label")["value"]
    within = ((logs["value"] - by_label.transform("mean")) ** 2).sum() / max(len(logs) - groups, 1)
    means = by_label.mean()
    if (
        means.max() - means.min() > np.log(_APART)
        and within < (1 - _EXPLAINED) * logs["value"].var()
    ):
        return "have values far apart", True
    labels = rows["label"].to_numpy()
    if (labels[1:] != labels[:-1]).sum() < groups and count >= 3 * groups - 1:
        return _STACKED, True
    return "alternate", False


def _strongest(
    records: Records, labels: pd.Series, quantities: list[tuple[Array, Array]], tolerance: float
) -> tuple[str, bool] | None:
    found = []
    for index, values in quantities[:_MOST_CHECKED]:
        if len(index) > _MOST_ROWS:  # Whole days from all along a long record show as much.
            kept = records.days(pd.Index(index)).astype(int) % (len(index) // _MOST_ROWS + 1) == 0
            index, values = index[kept], values[kept]
        stamps = records.stamps.loc[index]
        times = stamps["day"] + stamps["second"] / 86400
        rows = pd.DataFrame({"label": labels.loc[index], "time": times, "value": values})
        if evidence := _evidence(rows[(rows["label"] != "") & ~np.isnan(values)], tolerance):
            found.append(evidence)
    return max(found, key=lambda evidence: evidence[1], default=None)


def _verdict(title: str, names: list[str], how: str, is_sure: bool, has_site: bool) -> str:
    """What to do about the groups: "nothing", "note", "warn" or "ask"."""
    # Any count or grade splits the rows in some way.
    is_grade = all(n.isdigit() and len(n) < 3 for n in names) and how not in (_SHARED, _STACKED)
    # Rows that were appended to those of a named site, or from another source, need not differ.
    is_source = vocabulary.has_word(title, vocabulary.SOURCE)
    is_alike = is_grade or not is_sure or how == _STACKED
    are_quantities = all(map(vocabulary.is_quantity, names))
    rules = (
        ("nothing", is_grade and not is_sure),
        ("note", is_source and is_alike and has_site),
        ("ask", are_quantities or vocabulary.DETAIL.fullmatch(vocabulary.key(title))),
        ("warn", is_grade or not is_sure or is_source + is_alike + has_site >= 2),
    )
    return next((verdict for verdict, holds in rules if holds), "ask")


def check_groups(records: Records, quantities: list[tuple[Array, Array]], reading: Reading) -> None:
    """Refuse, or warn of, pooling across a column. Each quantity is its rows and their values."""
    if len(records.groupings) > _MOST_CHECKED:
        reading.warn(
            f"{len(records.groupings)} unused columns of the {reading.kind} file split its rows "
            f"into groups, and only the first {_MOST_CHECKED} were checked for sites.",
            "mixed_rows",
        )
    for title, labels in list(records.groupings.items())[:_MOST_CHECKED]:
        names = [name for name in labels.unique() if name]
        # Replicates are lettered or numbered, and a gauge has none.
        may_repeat = reading.kind == "samples" and all(len(name) <= 2 for name in names)
        if not (
            found := _strongest(records, labels, quantities, _REPLICATES if may_repeat else 1.001)
        ):
            continue
        verdict = _verdict(title, names, *found, bool(reading.sites))
        finding = f"differ in {title!r} ({quoted(names, 4)}), in groups that {found[0]}"
        remedy = (
            f"If these are sites, choose one with {reading.option('site')}. Otherwise say what the "
            f"column is with {reading.option('roles')}, as in '{title}=constituent', or "
            f"'{title}=ignore' to read them together."
        )
        if verdict == "ask":
            raise reading.doubt(f"the rows {finding}. {remedy}", "roles", ["ignore"], [title])
        if verdict == "warn":
            reading.warn(
                f"Rows of the {reading.kind} file {finding}. They are read together. {remedy}",
                "mixed_rows",
            )
        elif verdict == "note":
            reading.note(f"Rows from {quoted(names, 4)} in {title!r} are read together.")


def check_repeats(quantities: dict[str, tuple[Array, Array]], reading: Reading) -> None:
    """Warn where nearly every day has samples far apart, though no column tells why."""
    for name, (days, values) in list(quantities.items())[:_MOST_CHECKED]:
        if len(days) < 4 or 1.8 * len(np.unique(days)) > len(days):
            continue
        by_day = pd.Series(values).where(values > 0).groupby(days)
        if (by_day.size() > 1).mean() >= 0.8 and (by_day.max() / by_day.min()).median() > _APART:
            reading.warn(
                f"Nearly every day has several values of {name!r} that are far apart. They are "
                f"read together: if they are of several sites, see {reading.option('site')} and "
                f"{reading.option('roles')}.",
                "mixed_rows",
                name,
            )
            return
