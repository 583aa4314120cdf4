"""A constituent's cells, flags and limits as numbers that are measured, bounded or lost."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.readings import missing_codes
from sm_envmodels.io.layout.records import Records, Variable, spelled_rows
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text import flags
from sm_envmodels.io.text.dates import as_dates
from sm_envmodels.io.text.numbers import Numbers, declared_codes

_WHY_LOST = {
    "rejected": "that the file marks as rejected",
    "control": "of quality-control samples",
    "coded": "given as a code for missing data",
    "unlimited": "with no number or limit, such as non-detects; without them the mean is too high",
    "unreadable": "not readable as a number",
}
_DETECTION = re.compile(r"(?i)lod|mdl|\bdl|detect")
#: An unknown flag is a question once this share of its values look like limits.
_LIKE_LIMITS = 0.8


class Results(NamedTuple):
    """The filled rows of a constituent. ``lost`` is a key of `_WHY_LOST`, or blank."""

    rows: Array
    days: Array
    values: Array
    #: The bottom of a range, whose top is the value; otherwise NaN.
    lower: Array
    signs: Array
    lost: Array
    texts: Array
    remarks: Array

    def taken(self, which: Array) -> "Results":
        return Results(*(column[which] for column in self))

    def scaled(self, factor: float) -> "Results":
        return self._replace(values=self.values * factor, lower=self.lower * factor)

    @classmethod
    def joined(cls, parts: list["Results"]) -> "Results":
        if len(parts) == 1:
            return parts[0]
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return whole.taken(np.argsort(whole.rows, kind="stable"))

    def cells(self) -> Array:
        """Floats, or floats and texts such as "<0.05" and "0.8 to 1.2" where some are bounds."""
        bounded = np.flatnonzero((self.signs != 0) | ~np.isnan(self.lower))
        cells = self.values.astype(object) if len(bounded) else self.values
        for k in bounded:
            start = {-1: "<", 1: ">"}.get(self.signs[k]) or f"{self.lower[k]:.12g} to "
            cells[k] = f"{start}{self.values[k]:.12g}"
        return cells


def _limit(variable: Variable, values: Array, texts: Array, records: Records) -> Array:
    """Each row's limit: the one that its text names or its value equals, or else the highest."""
    limits = {name: records.parse(cells).values for name, cells in variable.limits.items()}
    limit = np.fmax.reduce(list(limits.values()))
    if len(limits) > 1:
        says_detection = np.array([bool(_DETECTION.search(text)) for text in texts], bool)
        for name, own in limits.items():
            is_named = says_detection & bool(_DETECTION.search(name)) & ~np.isnan(own)
            limit = np.where(is_named | (own == values), own, limit)
    return limit


def _between(numbers: Numbers, low: Array, variable: Variable, reading: Reading) -> Numbers:
    """A column of upper bounds and one of lower bounds as values, non-detects and ranges."""
    high = numbers.values
    if (wrong := (low > high) & (high > 0)).any():
        raise reading.row_error(
            f"the lower bound of {variable.name!r} is above its upper bound in row "
            f"{listing(variable.cells.index[wrong])}.",
            spelled_rows(variable.cells.index[wrong].to_numpy()),
        )
    is_below, is_above = (high > 0) & ~(low > 0), np.isnan(high) & (low > 0) & ~numbers.unreadable
    if is_above.any():
        reading.warn(
            f"{variable.name!r} has no upper bound in row "
            f"{listing(variable.cells.index[is_above])}, so it is taken to be above its lower one.",
            "no_upper_bound",
            variable.name,
        )
    signs = np.select([is_below, is_above], [-1, 1], numbers.signs)
    lower = np.where((low > 0) & (low < high), low, np.nan)
    return Numbers(np.where(is_above, low, high), signs, numbers.unreadable, lower)


def _results(variable: Variable, records: Records, codes: list[float], reading: Reading) -> Results:
    cells, numbers = variable.cells.to_numpy(), records.parse(variable.cells)
    if variable.lower is not None:
        numbers = _between(numbers, records.parse(variable.lower).values, variable, reading)
    values, signs, lost = numbers.values, numbers.signs, np.full(len(cells), "", object)
    remarks, is_present = lost.copy(), np.zeros(len(cells), bool)
    is_coded = missing_codes(values) if variable.kind != "other" else np.zeros(len(cells), bool)
    is_coded |= np.isin(values, codes) if codes else False
    if variable.remarks is not None:
        remarks = variable.remarks.to_numpy(object)
        marks = flags.Flags.of(remarks, records.dialect, reading)
        marks.record(variable.marked_in, reading)
        signs, is_present = (
            np.where(signs != 0, signs, marks.signs()),
            marks.meaning("unquantified"),
        )
    texts = np.where(cells == "", remarks, cells)
    if variable.limits:
        given = np.where(is_coded, np.nan, values)
        limit = _limit(variable, given, texts, records)
        if not signs.any() and variable.remarks is None and (count := (given <= limit).sum()):
            reading.warn(
                f"{variable.name!r} is at or below its detection limit in {counted(count, 'row')} "
                "with no flag, taken as measured. Write a non-detect as '<0.05'.",
                "unflagged_limits",
                variable.name,
            )
        takes_limit = (signs < 0) & ~((numbers.signs != 0) & (given > 0)) & (limit > 0)
        values, is_coded = (
            np.where(takes_limit, np.fmax(given, limit), values),
            is_coded & ~takes_limit,
        )
    is_blank = np.isnan(values)
    lost[is_blank & numbers.unreadable] = "unreadable"
    lost[is_blank & ((signs != 0) | is_present)] = "unlimited"
    lost[is_coded] = "coded"
    if variable.remarks is not None:
        for fate in ("control", "rejected"):
            marked = marks.meaning(fate) & (cells != "")
            lost[marked], texts[marked] = fate, remarks[marked]
    lower = numbers.lower
    if variable.unit and variable.unit.kind == "samples" and variable.unit.size != 1:
        values, lower = variable.unit.convert(values), variable.unit.convert(lower)
    rows, days = variable.cells.index.to_numpy(), records.days(variable.cells.index)
    results = Results(rows, days, values, lower, signs, lost, texts, remarks)
    return results.taken((lost != "") | ~is_blank)


def _account_for_flags(
    variables: list[Variable], read: list[Results], records: Records, reading: Reading
) -> None:
    """Name the flags that are not known, and ask about those beside what may be limits."""
    found: dict[str, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
    totals: dict[str, int] = defaultdict(int)
    for variable, results in zip(variables, read, strict=True):
        if variable.remarks is not None:
            used = results.taken((results.lost == "") & (results.signs == 0))
            totals[variable.marked_in] += len(used.rows)
            marks = flags.Flags.of(used.remarks, records.dialect, reading)
            for code, rows in marks.rows_of("unknown").items():
                at_limit = flags.at_a_limit(used.values[rows], used.values[~rows])
                # Where another flag marks the non-detects, this one hardly does.
                found[variable.marked_in][code].append(at_limit & (results.signs >= 0).all())
    for source, by_code in found.items():
        likeness = {code: np.concatenate(parts) for code, parts in by_code.items()}
        count = min(sum(map(len, likeness.values())), totals[source])
        doubtful = [code for code, at_limit in likeness.items() if at_limit.mean() >= _LIKE_LIMITS]
        if doubtful and not records.dialect:
            raise reading.doubt(
                f"the flag {quoted(doubtful)} in {source} is not known, and the values that have "
                f"it look like detection limits. {flags.remedy(doubtful, reading)}.",
                "flags",
                ["below"],
                doubtful,
            )
        if len(likeness) == 1 and count == totals[source]:
            reading.note(f"Every measured value has the flag {quoted(likeness)} in {source}.")
        else:
            flags.warn_of_unknown(list(likeness), source, count, reading)


def read_results(variables: list[Variable], records: Records, reading: Reading) -> list[Results]:
    codes = declared_codes(records.titles)
    read = [_results(variable, records, codes, reading) for variable in variables]
    _account_for_flags(variables, read, records, reading)
    return read


def report_results(results: dict[str, Results], records: Records, reading: Reading) -> None:
    """Count what was lost, and the values that are used despite a remark."""
    every = Results(*map(np.concatenate, zip(*results.values(), strict=True)))
    names = np.repeat(
        np.array(list(results), object), [len(part.rows) for part in results.values()]
    )
    for reason, why in _WHY_LOST.items():
        if (lost := every.lost == reason).any():
            # An agency's code for a rejected result is beyond doubt.
            is_sure = reason in ("rejected", "control") and records.dialect
            days = as_dates(np.unique(every.days[lost]))
            (reading.note if is_sure else reading.warn)(
                f"Left out {counted(int(lost.sum()), 'result')} "
                f"({quoted(pd.unique(every.texts[lost]), 3)}) {why}: "
                f"{quoted(pd.unique(names[lost]), 3)} on {listing(days)}.",
                "results_left_out",
                periods=days,
            )
    remarks = every.remarks[(every.lost == "") & (every.signs == 0)]
    marks = flags.Flags.of(remarks, records.dialect, reading)
    if (suspect := marks.meaning("suspect")).any():
        codes = list(marks.rows_of("suspect"))
        reading.warn(
            f"The file doubts {counted(int(suspect.sum()), 'value')} ({quoted(codes, 4)}), used as "
            f"they stand. To leave them out, give '{codes[0]}=rejected' as "
            f"{reading.option('flags')}.",
            "suspect_values",
        )
    if len(other := remarks[marks.meaning("used", "unquantified") & (remarks != "=")]):
        reading.note(
            f"Values with other remarks ({quoted(pd.unique(other), 4)}) are used as they stand: "
            f"{len(other)} in all."
        )
