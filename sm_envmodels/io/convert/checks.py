"""The last stage: whether a record can be true, whatever format or frame it came from."""

import datetime
import re

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import counted, listing
from sm_envmodels.base.unit_names import Unit
from sm_envmodels.io.convert.results import Results
from sm_envmodels.io.layout import substances, vocabulary
from sm_envmodels.io.layout.records import Variable, spelled_rows
from sm_envmodels.io.layout.rows import SURFACE
from sm_envmodels.io.options import Reading, quoted
from sm_envmodels.io.text.dates import as_dates

_MILLIGRAMS = Unit("mg/L", "samples")
_UNITS = {"g/L": 1e3, "mg/L": 1.0, "µg/L": 1e-3, "ng/L": 1e-6}
#: The salinity of the sea, and a little more, in psu or g/L.
_SEA = 45
_FEW = 5
#: Lone values this many days apart, this many times in a row, are not a daily record with gaps.
_APART, _IN_A_ROW = 5, 6
_WEEK, _MONTH, _YEAR = 7, 28, 366
_EXTREMES = re.compile(
    r"(?i)daily (?:m(?:ax|in)im\w+|peak)|m(?:ax|in)imum daily|tagesm(?:ax|in)i\w+"
    r"|,m(?:ax|in),tag"
)


def today() -> int:
    return (datetime.date.today() - datetime.date(1970, 1, 1)).days


def _check_apart(days: Array, reading: Reading) -> None:
    """Warn of a spreadsheet's day zero, and of a record that two-digit years have cut in two."""
    steps = np.diff(days)
    if len(steps) >= _FEW and steps.max() > 70 * _YEAR:
        before, after = (listing([day]) for day in as_dates(days[steps.argmax() :][:2]))
        reading.warn(
            f"The {reading.kind} file has no value between {before} and {after}. Look for a blank "
            "that became a date, or for two-digit years in the wrong century.",
            "dates_apart",
        )


def check_dates(rows: Array, days: Array, reading: Reading) -> None:
    """Warn of values in the future. Ask where they stray from the others and may be misread."""
    tomorrow = today() + 1  # It may be that at the river.
    distinct = np.unique(days)
    _check_apart(distinct[distinct <= tomorrow], reading)
    if not (is_future := days > tomorrow).any():
        return
    steps, ahead = np.diff(distinct), distinct[1:] > tomorrow
    if reading.kind == "samples":
        usual = min(steps[~ahead].max(initial=0), _YEAR)
        runs_on = distinct[0] <= tomorrow and steps[ahead].max() <= 2 * usual
        is_meant = runs_on or not reading.has_day_numbers
    else:
        own = steps[ahead]
        is_meant = len(own) > 1 and own.mean() < 1.5 * np.median(steps) and own.max() <= _YEAR
    future = as_dates(distinct[distinct > tomorrow])
    found = f"{counted(len(future), 'date')} in the future ({listing(future, 3)})"
    if not (is_meant or reading.date_order):
        raise reading.row_error(
            f"there are values on {found}. If the dates are meant, confirm how they are written "
            f"with {reading.option('date_order')}.",
            spelled_rows(np.unique(rows[is_future])),
        )
    reading.warn(f"The {reading.kind} file has values on {found}.", "future_dates", periods=future)


def _are_months(days: Array) -> bool:
    dates = as_dates(days)
    places = np.bincount(np.where(dates.is_month_end, 0, dates.day))
    return 28 <= np.median(np.diff(days)) <= 31 and places.max() >= 0.8 * len(days)


def _lone_runs(steps: Array) -> tuple[int, int] | None:
    """The first and last of the flows that stand alone or in twos and threes, again and again."""
    for apart, count, company in ((_APART, _IN_A_ROW, 1), (_MONTH, 3, 1), (14, _IN_A_ROW, 3)):
        gaps = np.flatnonzero(steps >= apart)
        firsts, lasts = gaps[: max(len(gaps) + 1 - count, 0)], gaps[count - 1 :]
        if (is_run := lasts - firsts <= company * (count - 1)).any():
            return firsts[is_run][0], lasts[is_run][-1] + 1
    return None


def check_repeated_means(flow: pd.Series, reading: Reading) -> None:
    """Warn of a daily record that changes only from one month to the next."""
    known = flow.dropna()
    months, values = known.index.month.to_numpy(), known.to_numpy()
    changes = values[1:] != values[:-1]
    if 3 <= changes.sum() < len(values) / 20 and (months[1:] != months[:-1])[changes].all():
        reading.warn(
            "The flow changes only from one month to the next, as means of months or years do. "
            "Loads need daily flow, as those hide the floods.",
            "flow_not_daily",
        )


def check_heading(titles: list[str], label: str, reading: Reading) -> None:
    """Warn where only the heading says that the flows are each day's highest or lowest."""
    heading = " ".join([*titles[:200], label])
    if (said := _EXTREMES.search(heading)) and not re.search("(?i)mean|average|mittel", heading):
        reading.warn(
            f"The heading of the flow file says {said[0]!r}, but {label!r} is taken as the mean "
            f"flow. If it is, confirm it with {reading.option('column')}.",
            "flow_not_daily",
        )


def check_step(days: Array, label: str, reading: Reading) -> None:
    """Flows that stand far apart may be means of months or years, or peaks."""
    steps = np.diff(days)
    if len(days) < 2 or len(days) == 2 and not (_are_months(days) or steps[0] > _YEAR / 2):
        return
    usual = np.quantile(steps, 0.5, method="lower")
    if usual < 2 or len(days) < _IN_A_ROW and usual < _APART:
        if (ends := _lone_runs(steps)) is None:
            return
        first, last = as_dates(days[list(ends)])
        found = f"From {listing([first])} to {listing([last])} flows stand many days apart"
    elif _are_months(days):
        found = "The flow has one value a month"
    else:
        found = f"The flow's values are usually {usual:.0f} days apart"
        if not (reading.wanted or reading.is_fixed) and len(days) > 2 and usual > _WEEK:
            raise reading.doubt(
                f"{found.lower()}, as annual peaks, means of longer periods and spot gaugings "
                "are. Loads need daily flow. If each is its own day's mean, confirm it by giving "
                f"{label!r} as {reading.option('column')}.",
                "column",
            )
    then = "The model fills the days between" if 2 <= usual <= _WEEK else "Loads need daily flow"
    reading.warn(
        f"{found}. Each value is taken as the flow of its own day, which is wrong for the mean or "
        f"the peak of a longer period. {then}.",
        "flow_not_daily",
    )


def _measured(results: Results) -> Array:
    """The positive values, or failing those the limits."""
    usable = (results.lost == "") & (results.values > 0)
    measured = usable & (results.signs == 0)
    return results.values[measured if measured.any() else usable]


def _check_size(variable: Variable, values: Array, reading: Reading) -> bool:
    """Warn of a substance far outside what rivers hold, with the unit that would mend it."""
    low, high = substances.plausible(variable.name)
    median = np.median(values)
    names = {each.name for each in substances.named_in(variable.name)}
    unit, is_stated = variable.unit or _MILLIGRAMS, variable.unit is not None
    if names == {"salinity"} and not is_stated and median < _SEA:
        likely = "psu or g/L"
    elif low <= median <= high:
        return False
    elif len(values) < _FEW and ((values > low / 10) & (values < 10 * high)).any():
        return False  # A few samples may all be of one flood or spill.
    elif names == {"oxygen"} and median < 200:
        likely = "percent of saturation"
    else:
        written = median / float(unit.size)
        fitting = [label for label, size in _UNITS.items() if low <= written * size <= high]
        likely = fitting[0 if median > high else -1] if fitting else "another unit"
    remedy = (
        "Correct the unit"
        if is_stated
        else f"Set {reading.option('units')}, or put the unit in its name"
    )
    reading.warn(
        f"{variable.name!r} is typically {median:,.6g} mg/L as read, which is unlikely in a river. "
        f"Is it in {likely} and not {unit.label}? {remedy}.",
        "unlikely_concentration",
        variable.name,
    )
    return True


def _is_unknown(variable: Variable, among: int) -> bool:
    """``among`` counts the substances in the table, beside which S is sulphur and not the stage."""
    if among < 2 and re.fullmatch("[BCFSUV]|SE|se", variable.name):
        return not variable.is_declared
    is_plain = re.fullmatch(r"conc(entrations?|high|ave)?\d*", vocabulary.key(variable.label))
    is_known = is_plain or (
        vocabulary.is_substance(variable.name)
        and not vocabulary.is_about_a_substance(variable.name)
    )
    return not variable.is_declared and (variable.kind is not None or not is_known)


def _warn_of_unknown(unknown: list[Variable], reading: Reading) -> None:
    reading.warn(
        f"{quoted(dict.fromkeys(v.name for v in unknown), 30)}: no unit is stated, and the name is "
        f"not that of a known substance. It is taken as a concentration in "
        f"{unknown[0].unit or _MILLIGRAMS}. Name what to read with "
        f"{reading.option('constituents')}, and its unit with {reading.option('units')}, or say "
        "both in a layout (--save-layout).",
        "unknown_constituent",
    )


def _warn_of_neighbours(medians: dict[str, float], given: list[Variable], reading: Reading) -> None:
    """Warn of substances with no unit, where that of another column would fit them too."""
    stated = {v.unit for v in given if v.unit and v.unit.kind == "samples" and v.unit.size != 1}
    ranges = {name: substances.plausible(name) for name in medians if stated}
    beside = [
        name
        for name, (low, high) in ranges.items()
        if any(10 * low <= medians[name] * unit.size <= high for unit in stated)
    ]
    if beside:
        reading.warn(
            f"No unit was stated for {quoted(beside, 4)}: mg/L is assumed, though other columns "
            f"are in {listing(sorted({unit.label for unit in stated}))}. Confirm or change it with "
            f"{reading.option('units')}.",
            "unit_beside",
        )


def check_concentrations(
    given: list[Variable], variables: list[Variable], read: list[Results], reading: Reading
) -> None:
    """``given`` are the variables before a unit from outside the table was filled in."""
    known = sum(not _is_unknown(variable, 0) for variable in given)
    is_mixed = reading.wanted is None and known > 0 and not reading.is_fixed
    unknown, medians, is_river = [], {}, SURFACE.fullmatch(reading.medium or "")
    for bare, variable, results in zip(given, variables, read, strict=True):
        if variable.unit and variable.unit.kind != "samples" or (results.lost != "").all():
            continue
        values = _measured(results)
        is_unlikely = len(values) and is_river and _check_size(variable, values, reading)
        if not bare.unit and _is_unknown(bare, known) and (variable.unit is None or is_mixed):
            unknown.append(variable)
        elif not (variable.unit or is_unlikely):
            medians[variable.name] = np.median(values) if len(values) else 0
    if unknown:
        _warn_of_unknown(unknown, reading)
    _warn_of_neighbours(medians, given, reading)
