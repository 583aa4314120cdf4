"""Whether a column of yes and no means what its name suggests, judged by the values it marks."""

import re

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.io.layout import columns, vocabulary
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.numbers import NumberParser
from sm_envmodels.io.text.table import Table, trimmed

#: The values that a column marks, and the others, for each quantity.
Groups = list[tuple[Array, Array]]

_UPWARDS = {"right", "upper", "high", "gt", "above", "over"}
#: Words that leave a name's meaning as it is, unlike the second of "Below dam".
_PLAIN = re.compile(
    r"no[nt]?|yes|was|the|or|of|result|value|conc\w*|sample|ind\w*|level|thresh\w+|limits|method"
    r"|(?:detect|quant|report)\w*|lab\w*|field|trip|left|[a-z]\w?|\d+"
)


def _groups(cells: list[Array], is_marked: Array, names: pd.Series | None) -> Groups:
    rows = [np.s_[:]] if names is None else names.groupby(names.to_numpy()).indices.values()
    parts = [(values[own], is_marked[own]) for values in cells for own in rows]
    return [(v[marks], v[~marks & ~np.isnan(v)]) for v, marks in parts if marks.any()]


def _share_at_limits(groups: Groups) -> float:
    """Of the marked values, those that are blank or look like limits."""
    found = [flags.at_a_limit(marked, others) | ~(marked > 0) for marked, others in groups]
    return float(np.concatenate(found).mean())


def _share_above(groups: Groups, quantile: float) -> float:
    found = [m > np.quantile(others, quantile) if len(others) else m < 0 for m, others in groups]
    return float(np.concatenate(found).mean())


def _is_inverted(groups: Groups) -> bool:
    """Whether the marked values are high and varied, and the others are few or all lower."""
    count = sum(len(marked) for marked, _ in groups)
    varied = sum(len(np.unique(marked[marked > 0])) for marked, _ in groups)
    rest = sum(len(others) for _, others in groups)
    rest_varied = sum(len(np.unique(others)) for _, others in groups)
    is_piled = 2 * rest_varied <= rest and varied >= 3 * rest_varied
    is_high = _share_above(groups, 0.5) >= 0.6 if is_piled else _share_above(groups, 1) == 1
    return varied >= 5 and (is_piled or 2 * varied > count) and is_high


def _other_words(table: Table, column: int, values: list[int]) -> set[str]:
    """What a column's name says besides its role and its values' names."""
    own = {word for k in values for word in vocabulary.words(table.names[k])}
    words = set(columns.unmarked_words(table.names[column])) - own
    return {w for w in words if w in _UPWARDS or not vocabulary.is_substance(w)}


def checked_role(
    table: Table,
    column: int,
    role: str,
    values: list[int],
    names: pd.Series | None,
    parse: NumberParser,
    reading: Reading,
) -> str:
    """The role of a column that marks ``values``, which is "text" if it is only a label."""
    title, words = table.title(column), _other_words(table, column, values)
    is_marked = trimmed(table.cells[column]).str.lower().isin(columns.BINARY[role][0]).to_numpy()
    groups = _groups([parse(table.column(k)).values for k in values], is_marked, names)
    is_censoring = "cen" in table.keys[column]
    if role == "below" and is_censoring and words & _UPWARDS:
        return "above" if not groups or _share_above(groups, 0.5) >= 0.5 else role
    if not groups:
        return role
    remedy = f"Say what it is with {reading.option('roles')}, as in '{title}="
    is_plain = is_censoring or all(w != "ok" and _PLAIN.fullmatch(w) for w in words)
    if is_plain and role != "blank" and _is_inverted(groups):
        opposite = "detected" if role == "below" else "censored"
        raise reading.doubt(
            f"by its name {title!r} marks the non-detects, but the values that it marks are high "
            f"and varied. {remedy}{opposite}'. Yes is a non-detect under 'censored', and no is one "
            "under 'detected'.",
            "roles",
            [opposite],
            [title],
        )
    is_low = _share_above(groups, 0.25) < 0.4
    if is_plain or (is_low if role == "blank" else _share_at_limits(groups) >= 0.5):
        return role
    if role != "blank" and (is_low or is_marked.sum() < 3):
        reading.warn(
            f"{title!r} is taken as a label, since the values that it marks do not look like "
            f"detection limits. {remedy}{'censored' if role == 'below' else role}' or "
            f"'{title}=ignore'.",
            "column_assumed",
        )
    return "text"
