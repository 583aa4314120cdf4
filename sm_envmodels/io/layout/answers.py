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

_CENSORING = re.compile("censor|(?<!per)cen(?![ts])|cens(?!us)")
_UPWARDS = {"right", "upper", "high", "gt", "above", "over"}
#: Words that leave a name's meaning as it is, unlike the second of "Below dam".
_PLAIN = re.compile(
    r"no[nt]?|yes|was|the|or|of|result|value|conc\w*|sample|ind\w*|level|thresh\w+|limits|method"
    r"|(?:detect|quant|report)\w*|lab\w*|field|trip|left|(?!ok)[a-z]\w?|\d+"
)
#: Words for places and for things seen in the field, which are never a laboratory's limit.
_NO_LIMIT = re.compile(
    r"dam|weir|bridge|outfall|confluence|falls|plant|town|bank\w*|surface|ice|thermocline|freezing"
    r"|normal|average|flow|odou?r|smell|foam|sheen|algae|bloom|rain|fish"
)


def _groups(cells: list[Array], is_marked: Array, names: pd.Series | None) -> Groups:
    rows = [np.s_[:]] if names is None else names.groupby(names.to_numpy()).indices.values()
    parts = [(values[own], is_marked[own]) for values in cells for own in rows]
    return [(v[marks], v[~marks & ~np.isnan(v)]) for v, marks in parts if marks.any()]


def _share_at_limits(groups: Groups) -> float:
    """Of the marked values, those that are blank or look like limits."""
    found = [
        flags.at_a_limit(marked, others if len(others) else np.array([np.inf])) | ~(marked > 0)
        for marked, others in groups
    ]
    return float(np.concatenate(found).mean())


def _height(groups: Groups) -> float:
    """The share of the other values that lie below a marked one, on average. A blank is lowest."""
    found = [
        np.searchsorted(np.sort(others), np.nan_to_num(marked)) / max(len(others), 1)
        for marked, others in groups
    ]
    return float(np.concatenate(found).mean())


def _variety(groups: Groups, side: int) -> tuple[int, float]:
    """The number of different values among the marked (0) or the others (1), and their share."""
    parts = [group[side][group[side] > 0] for group in groups]
    distinct = sum(len(np.unique(part)) for part in parts)
    return distinct, distinct / max(sum(map(len, parts)), 1)


def _is_inverted(groups: Groups) -> bool:
    """Whether the marked values vary as measurements do, and the others are few or all lower."""
    (count, share), (other_count, other_share) = _variety(groups, 0), _variety(groups, 1)
    is_piled = 0 < other_share <= 0.5 and count > other_count
    is_high = count >= 3 * other_count and _height(groups) >= 0.6
    is_highest = share > 0.5 and _height(groups) == 1
    return count >= 5 and (is_highest or is_piled and (is_high or share >= 2 * other_share))


def _other_words(table: Table, column: int, values: list[int]) -> set[str]:
    """What a column's name says besides its role and its values' names."""
    own = {word for k in values for word in vocabulary.words(table.names[k])}
    words = set(columns.unmarked_words(table.names[column])) - own
    return {w for w in words if w in _UPWARDS or not vocabulary.is_substance(w)}


def _check_direction(
    groups: Groups, is_marked: Array, title: str, role: str, reading: Reading
) -> None:
    """Non-detects are seldom the highest values, unless an older method had a high limit."""
    found = f"{title!r} seems to name the non-detects, but the values that it marks are"
    if _is_inverted(groups):
        opposite = "detected" if role == "below" else "censored"
        raise reading.doubt(
            f"{found} as varied as measurements. Say what it is with {reading.option('roles')}, as "
            f"in '{title}={opposite}'. Yes is a non-detect under 'censored', and no is one under "
            "'detected'.",
            "roles",
            [opposite],
            [title],
        )
    is_mixed = np.diff(is_marked).sum() > 4 and sum(len(others) for _, others in groups) >= 8
    if is_mixed and _height(groups) == 1:
        reading.warn(
            f"{found} the highest. If they are above a method's range, give the column the role "
            "'above range' in a layout, or write them as '>10'.",
            "column_assumed",
        )


def _warn_of_guess(title: str, role: str, reading: Reading) -> None:
    reading.warn(
        f"{title!r} is taken to mark non-detects, but neither its name nor the values that it "
        "marks make that sure. Say what it is with "
        f"{reading.option('roles')}: '{title}={'censored' if role == 'below' else role}' or "
        f"'{title}=ignore'.",
        "column_assumed",
    )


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
    is_censoring = bool(_CENSORING.search(table.keys[column]))
    is_upwards = role == "below" and is_censoring and words & _UPWARDS
    if not groups:
        return "above" if is_upwards else role
    is_low, are_limits = _height(groups) < 0.25, _share_at_limits(groups) >= 0.5
    if is_upwards and not (is_low and are_limits):
        return "above"
    is_plain = is_censoring or all(map(_PLAIN.fullmatch, words))
    if role == "blank":
        return role if is_plain or is_low or flags.is_control(title) else "text"
    if is_plain:
        _check_direction(groups, is_marked, title, role, reading)
    if is_plain or are_limits:
        return role
    if not is_low and any(map(_NO_LIMIT.fullmatch, words)):
        return "text"
    # Limits may vary as much as values do, so the values alone cannot show that it is a label.
    _warn_of_guess(title, role, reading)
    return role
