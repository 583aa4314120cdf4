"""Signs of a misread layout in the samples themselves, whatever the columns are called."""

import re

import numpy as np

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.io.convert.results import Results
from sm_envmodels.io.layout import columns, vocabulary
from sm_envmodels.io.layout.records import Records, Variable
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.dates import as_dates

#: So many samples on one day, or constituents with one value each, are hardly meant.
_MANY = 6
_MOST_CHECKED = 200
_CLASS = re.compile(r"exceed\w*|above|over|high|compli\w+|meets?|pass\w*|storm\w*|base(flow)?")


def check_shape(quantities: dict[str, Results], reading: Reading) -> None:
    days = np.unique(np.concatenate([part.days for part in quantities.values()]))
    most = max(len(part.rows) for part in quantities.values())
    if len(days) == 1 and most >= _MANY:
        reading.warn(
            f"All {most} samples are dated {listing(as_dates(days))}. If that is the day of an "
            f"analysis or of the export, name the right column with "
            f"{reading.option('date_column')}.",
            "one_day",
        )
    lone = {name: part.days[0] for name, part in quantities.items() if len(part.rows) == 1}
    if len(set(lone.values())) >= _MANY and len(lone) > len(quantities) / 2:
        reading.warn(
            f"{len(lone)} of the {len(quantities)} constituents have one value each "
            f"({quoted(lone, 3)}). If these are the names of samples, say which column names the "
            f"constituents with {reading.option('roles')}, as in 'Parameter=constituent'.",
            "lone_values",
        )


def check_negatives(quantities: dict[str, Results], reading: Reading) -> None:
    """A measurement near zero scatters, and a code or a limit with a minus sign does not."""
    for name, part in quantities.items():
        if (is_negative := part.values < 0).sum() < 3:
            continue
        distinct, counts = np.unique(part.values[is_negative], return_counts=True)
        if counts.max() >= max(3, counts.sum() / 2):
            value = distinct[counts.argmax()]
            days = as_dates(np.unique(part.days[part.values == value]))
            reading.warn(
                f"{name!r} is exactly {value:g}, as read, in {counted(counts.max(), 'sample')} "
                f"({listing(days, 3)}). That looks like a code for a missing value, or a "
                "non-detect written with a minus sign. Make those cells blank, or write them as "
                "'<0.05'.",
                "repeated_negatives",
                name,
                days,
            )


def check_bounds(quantities: dict[str, Results], reading: Reading) -> None:
    """A method's range has one top, or a few. Many different ones are measured values."""
    for name, part in quantities.items():
        above = part.taken((part.signs > 0) & (part.remarks != ""))
        is_told = set(above.remarks) <= {">", *reading.flags}
        if len(np.unique(above.values)) >= _MANY and part.signs.all() and not is_told:
            raise reading.doubt(
                f"no value of {name!r} is measured, and {len(above.rows)} are marked as above a "
                f"method's range ({quoted(np.unique(above.remarks), 3)}). Say what that means with "
                f"{reading.option('flags')}, as in '{above.remarks[0]}=used', or ignore its "
                f"column with {reading.option('roles')}.",
                "flags",
                ["used"],
                above.remarks[:1],
            )


def _are_limits(marked: Array, others: Array) -> bool:
    """Whether values pile up on a few numbers that the others hardly have."""
    distinct = np.unique(marked)
    is_apart = np.isin(others, distinct).sum() <= len(marked) / 2
    is_low = np.median(marked) <= np.quantile(others, 0.75)
    is_few = (
        len(distinct) <= min(4, len(marked) / 3) and flags.at_a_limit(marked, others).mean() >= 0.8
    )
    return bool(is_few and is_apart and is_low)


def _check_answer(
    variable: Variable, values: Array, labels: Array, title: str, reading: Reading
) -> None:
    for label in np.unique(labels[labels != ""]):
        marked, others = values[labels == label], values[labels != label]
        if len(marked) < 3 or len(np.unique(others)) < 3:
            continue
        role = "censored" if label.lower() in columns.BINARY["below"][0] else "detected"
        said = f"{role} of {variable.label}"
        remedy = (
            f"If it marks the non-detects, give '{title}={said}' as {reading.option('roles')}. If "
            f"not, give '{title}=ignore'."
        )
        found = f"{title!r} is {label!r} exactly where {variable.name!r}"
        if _are_limits(marked, others):
            message = f"{found} looks like a detection limit. {remedy}"
            raise reading.doubt(message, "roles", [said], [title])
        # A column such as "exceeds" follows from the values, and marks the highest.
        is_class = vocabulary.has_word(title, _CLASS)
        if marked.max() < others.min() and len(marked) < len(others) >= 8 and not is_class:
            reading.warn(f"{found} is lowest. {remedy}", "unflagged_limits", variable.name)


def check_answers(
    variables: list[Variable], read: list[Results], records: Records, reading: Reading
) -> None:
    """Ask about a column of yes and no that marks what look like non-detects."""
    labels = {variable.label for variable in variables}
    for title, answers in list(records.answers.items())[:_MOST_CHECKED]:
        for variable, results in list(zip(variables, read, strict=True))[:_MOST_CHECKED]:
            used = results.taken(results.lost == "")
            # A trace substance may be all zeros and ones.
            is_value = title in labels and (title == variable.label or variable.name not in title)
            if not (is_value or used.signs.any()):
                marks = answers.reindex(used.rows, fill_value="").to_numpy(object)
                _check_answer(variable, used.values, marks, title, reading)
