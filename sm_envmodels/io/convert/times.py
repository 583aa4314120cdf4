"""When each sample was taken: a grab's moment, or a composite's span and its weighting."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sm_envmodels.base.arrays import Array
from sm_envmodels.base.errors import InputError, counted, listing
from sm_envmodels.io.convert.zones import on_one_clock, with_zones
from sm_envmodels.io.layout.records import Records, refuse_faults
from sm_envmodels.io.layout.spans import SECONDS
from sm_envmodels.io.options import WEIGHTINGS, Reading
from sm_envmodels.io.text import dates
from sm_envmodels.io.text.cells import as_text
from sm_envmodels.io.text.dates import DAY

_HOUR = 3600
#: A shorter span may be only the visit to the site, or the wade across the river.
_VISIT = 6 * _HOUR
#: Composites of unstated weighting are a question once they are this share of the samples.
_FEW = 0.05
_LINKED = r"[ _-]?(?:weight|proport|pac|compos|integr|based|series)"
#: A "base flow composite" says when it was taken, and "not flow-weighted" only what it is not.
_UNSAID = re.compile(
    r"(?i)(?:base|storm|low|high)[ _-]?flow(?![ _-]?(?:weight|proport|pac))"
    r"|\bno[nt][ _-]?(?:flow|time)"
)
_SAYS = {
    "flow": rf"(?i)(?:flow|volume|discharge){_LINKED}|(?:fluss|mengen)prop|by (?:flow|volume)",
    "time": rf"(?i)time{_LINKED}|zeitprop|by time",
    "composite": r"(?i)(?<!spatial )(?<!vertical )(?<!depth )(?<!non-)composite|mischprobe",
    "grab": r"(?i)\bgrab\b|stichprobe",
}
_HAS_CLOCK = r":|\d{8}[Tt/_ ]?\d\d|^\d{5}[.,]\d*[1-9]"
_LENGTH = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]*)")


class _Moments(NamedTuple):
    """Seconds since 1970 on the wall clock and ahead of UTC, and whether a time was written."""

    wall: Array
    offsets: Array
    is_written: Array
    #: False for a date alone, and for a midnight that only fills the place of a time.
    is_timed: Array


def _texts(cells: pd.DataFrame, name: str) -> pd.Series:
    if name not in cells:
        return pd.Series("", cells.index, object)
    return as_text(cells[name]).fillna("").str.strip().replace(["NA", "NaN", "NaT", "-"], "")


def _moments(cells: pd.DataFrame, reading: Reading) -> tuple[_Moments, _Moments]:
    """The starts and the ends, which are parsed together since they are written alike."""
    count, sides = len(cells), ("start", "end")
    days, clocks, zones = (
        pd.concat([_texts(cells, side + part) for side in sides], ignore_index=True).astype(object)
        for part in ("", " clock", " zone")
    )
    days[count:] = days[count:].mask(days[count:].str.match(dates.DAY_ZERO.pattern), "")
    # A sample with an end and no start was taken at its end.
    lone = np.flatnonzero((days[:count] == "").to_numpy())
    for texts in (days, clocks, zones):
        texts.iloc[lone] = texts.iloc[lone + count].to_numpy()
    if len(reading.orders) == 1:  # The rows that were not chosen helped to settle it.
        reading = replace(reading, date_order=min(reading.orders))
    has_clock = days.str.contains(_HAS_CLOCK).to_numpy(bool, copy=True)
    apart, offsets = dates.parse_clocks(clocks, reading)
    is_apart = (clocks != "").to_numpy() & ~np.isnan(apart)
    if len(odd := clocks[(clocks != "") & ~is_apart].unique()):
        reading.warn(
            f"Times of day that cannot be read ({listing(map(repr, odd), 3)}) are passed over, so "
            "those samples have only their date.",
            "times_unread",
        )
    # An end's time without its date is on the day of the start.
    is_undated = (days == "").to_numpy() & is_apart
    day, second, stated = dates.parse_stamps(days, reading)
    if len(unread := np.flatnonzero(np.isnan(day[:count]))):
        day[unread], second[unread], has_clock[unread] = cells["day"].iloc[unread], 0, False
        reading.warn(
            f"Starts that are not dates ({listing(map(repr, days[unread].unique()), 3)}) are "
            "passed over, and those samples start on the date of their row.",
            "times_unread",
        )
    day = np.where(is_undated, np.tile(day[:count], 2), day)
    is_apart &= ~(second > 0)
    second, stated = (
        np.where(is_apart, apart, second),
        np.where(is_apart & np.isnan(stated), offsets, stated),
    )
    wall = day * DAY + second
    if "end" not in cells:
        wall[count:] += DAY * (wall[count:] < wall[:count])
    stated = with_zones(stated, wall, zones, reading)
    is_written = has_clock | is_apart
    # Many programs write 00:00 where the time is not known.
    timed = np.unique(wall[second > 0])
    near = np.searchsorted(timed, wall + DAY / 2, "right") > np.searchsorted(timed, wall - DAY / 2)
    by_night = ((second > 0) & ((second < 5 * _HOUR) | (second > 21 * _HOUR))).any()
    has_bare_dates = len(timed) and not is_written[:count].all()
    is_timed = (second > 0) | is_written & (near | by_night | bool(has_bare_dates))
    whole = _Moments(wall, stated, is_written, is_timed)
    return _Moments(*(own[:count] for own in whole)), _Moments(*(own[count:] for own in whole))


def _durations(cells: pd.DataFrame, is_needed: Array, reading: Reading) -> Array:
    """Each row's seconds. One that cannot be read is an error where the row needs it."""

    def seconds(text: str, unit: str) -> float:
        if (match := _LENGTH.fullmatch(text.lower())) and (match[2] or unit) in SECONDS:
            return float(match[1].replace(",", ".")) * SECONDS[match[2] or unit]
        if ":" in text:
            spelled = text + ":00" * (text.count(":") == 1)
            return pd.to_timedelta(spelled, errors="coerce") / pd.Timedelta(seconds=1)
        return np.nan

    texts = _texts(cells, "duration")
    found = np.array(list(map(seconds, texts, _texts(cells, "duration unit"))), float)
    if len(odd := texts[(texts != "") & np.isnan(found)]):
        problem = f"the duration {odd.iloc[0]!r} in row {odd.index[0]} is not a number with a known"
        remedy = (
            "Put the unit in the column's name, as in 'duration (h)', or ignore the column with "
            f"{reading.option('roles')}."
        )
        if is_needed[cells.index.isin(odd.index)].any():
            raise reading.error(f"{problem} unit. {remedy}")
        reading.warn(
            f"In the samples file, {problem} unit, so that sample is taken as a grab. {remedy}",
            "span_unknown",
        )
    return np.round(found)


def _at_the_visit(start: _Moments, end: _Moments, is_said: Array, is_told: bool) -> _Moments:
    """The starts, where the only time of a day's visit may stand in the column of its end."""
    are_fillers = not (is_told or (start.wall % DAY > 0).any())
    is_late = (~start.is_written | are_fillers) & ~is_said & end.is_written
    is_late &= (start.wall < end.wall) & (end.wall < start.wall + DAY - _HOUR)
    return _Moments(*(np.where(is_late, *pair) for pair in zip(end, start, strict=True)))


def _ends(
    start: _Moments, end: _Moments, is_said: Array, is_own: Array, is_agency: bool
) -> tuple[Array, Array]:
    """The moment after each sample's last, or NaN, and whether the file gives it exactly."""
    first, last = start.wall, end.wall
    # A date alone includes its whole day. Midnight does not, if the next bottle starts then.
    is_chained = np.isin(last[last > first], first).mean() > 0.5 if (last > first).any() else False
    is_exact = end.is_timed | end.is_written & (is_chained | is_own)
    # Databases fill an unknown end with the start or the last minute of the day.
    midnight = first // DAY * DAY
    if is_agency or not (last % DAY > 0).any():
        is_exact &= ~((last == midnight) & (last < first))
    if is_agency:
        is_filler = (first == midnight) & (last >= first + DAY - 60) & (last < first + DAY)
        last = np.where(is_filler & ~is_said, first, last)
    is_one_day = ~is_exact & (last == midnight)
    return np.where(is_one_day & ~is_said, np.nan, np.where(is_exact, last, last + DAY)), is_exact


def _are_a_samplers(first: Array, last: Array, is_long: Array, is_loose: bool) -> bool:
    """Whether most samples last long, and one after another, as a sampler's bottles do.

    Where a column's name ``is_loose``, each must also end as the next one starts.
    """
    starts, which = np.unique(first[is_long], return_index=True)
    pauses = starts[1:] - last[is_long][which][:-1]
    if (
        is_loose
        and len(pauses)
        and 2 * ((pauses >= -DAY) & (pauses <= _VISIT)).sum() <= len(pauses)
    ):
        return False
    return 2 * len(starts) > len(np.unique(first)) and 2 * (pauses < -DAY).sum() <= len(pauses)


def _are_visits(lengths: Array) -> bool:
    """Whether several composites are all so short that they were made across the river."""
    return len(lengths) > 2 and bool(((lengths >= 0) & (lengths <= _HOUR)).all())


def _is_past_noon(first: Array, last: Array, has_end_dates: bool) -> Array:
    """Which rows are short visits on a clock of twelve hours, such as from 12:45 to 1:15."""
    start, end = first % DAY, last % DAY
    is_same_day = (last // DAY == first // DAY) | (not has_end_dates)
    visit = end + DAY / 2 - start
    return is_same_day & (end >= _HOUR) & (start < 13 * _HOUR) & (visit <= _VISIT / 2)


def _faults(cells: pd.DataFrame, end: _Moments, last: Array, length: Array) -> pd.Series:
    ends, faults = _texts(cells, "end"), pd.Series(np.nan, cells.index, object)
    faults[length < 0] = "ends before it starts"
    has_end = (ends != "") & ~ends.str.match(dates.DAY_ZERO.pattern)
    faults[has_end.to_numpy(bool) & np.isnan(end.wall)] = "has an end that is not a date"
    faults[dates.outside_limits(last // DAY)] = "ends outside the limits of dates"
    return faults


def _heading_weighting(titles: list[str]) -> str | None:
    heading = " ".join(titles)
    said = [name for name in WEIGHTINGS if re.search(_SAYS[name].replace("|series", ""), heading)]
    return said[0] if len(said) == 1 else None


def _spans(cells: pd.DataFrame, records: Records, reading: Reading) -> pd.DataFrame:
    """Each row's ``start`` and ``end`` with their offsets. A grab has no end.

    A composite takes the row's own word, a weighting, or long spans on most rows. A row whose end
    is passed over for lack of these ``is_doubtful``.
    """
    start, end = _moments(cells, reading)
    how = _texts(cells, "method").str.replace(_UNSAID, "", regex=True)
    says = {name: how.str.contains(words).to_numpy(bool) for name, words in _SAYS.items()}
    is_told = bool(reading.weighting or _heading_weighting(records.titles))
    if not is_told and _are_visits((end.wall - start.wall)[says["composite"] & end.is_timed]):
        says["composite"] = says["composite"] & ~end.is_timed
    is_said = says["flow"] | says["time"] | says["composite"]
    is_own, is_agency = _texts(cells, "own form").to_numpy() != "", bool(records.dialect)
    start = _at_the_visit(start, end, is_said, is_told)
    first, (last, is_exact) = start.wall, _ends(start, end, is_said, is_own, is_agency)
    offsets = np.where(np.isnan(end.offsets), start.offsets, end.offsets)
    lengths = _durations(cells, is_said | is_told, reading)
    is_lasting = np.isnan(end.wall) & (lengths > 0)
    if "dated by end" in cells:
        last = np.where(is_lasting, first + DAY * ~start.is_timed, last)
        first = np.where(is_lasting, last - lengths, first)
    else:
        last = np.where(is_lasting, first + lengths, last)
    length = last - first - np.nan_to_num(offsets - start.offsets)
    is_past_noon = _is_past_noon(first, end.wall, "end" in cells)
    is_long = (length >= np.where(says["grab"], DAY, _VISIT)) & (is_told | ~is_past_noon)
    is_spanned, is_loose = is_long | is_said & (length > 0), "loose" in cells
    are_usual = _are_a_samplers(first, last, is_spanned, is_loose and not is_said.any())
    # The date of the next visit also is the start of the next sample.
    are_usual = is_told or are_usual and ("planned end" not in cells or is_said.any())
    # So are a few among grabs that have no end at all, or in an agency's own fields.
    are_few = len(np.unique(first[is_long & ~is_said])) < _FEW * len(np.unique(first))
    are_alone = is_agency or np.isnan(np.fmax(end.wall, lengths)[~is_long]).all()
    is_taken = are_usual or are_few and are_alone
    # Among long composites, a short span is a short composite.
    are_short_too = are_usual and not is_agency and (reading.weighting or (length >= _VISIT).any())
    is_short = (length > 0) & (is_said | bool(are_short_too) & ~says["grab"])
    is_composite = is_short | is_long & is_taken
    faults = _faults(cells, end, last, length)
    if reading.times:
        wrong = faults[is_said | are_usual & (is_told | ~is_past_noon)].dropna()
        told = [f"the sample in row {row} {fault}." for row, fault in wrong.items()]
        refuse_faults(pd.Series(told, wrong.index), reading)
    spans = {
        "start": first,
        "start offset": np.where(start.is_timed | is_own, start.offsets, np.nan),
        "is_timed": start.is_timed,
        "end": np.where(is_composite, last, np.nan),
        "end offset": np.where(is_exact | is_lasting & start.is_timed, offsets, np.nan),
        "weighting": np.select(
            [~is_composite, says["flow"] == says["time"], says["flow"]], ["", "?", "flow"], "time"
        ),
        "zone": start.offsets,
        "is_said": is_said,
        "is_doubtful": ~is_composite & ~is_past_noon & (is_long | faults.notna() & reading.times),
    }
    if "dated by end" in cells:
        spans["start"] = np.where(is_composite, first, start.wall)
    return pd.DataFrame(spans, cells.index)


def _warn_of_ends(spans: pd.DataFrame, reading: Reading) -> None:
    if len(starts := spans["start"][spans["is_doubtful"]].unique()):
        days = dates.as_dates(np.unique(starts // DAY))
        reading.warn(
            f"The end of {counted(len(starts), 'sample')} is far from the start, or is faulty: "
            f"{listing(days, 3)}. Each is taken as a grab, since the file does not say composite "
            "and does not show spans that follow each other. If they are "
            f"composites, give {reading.option('weighting')}"
            f"{'' if reading.times else ', and in Python also times=True'}.",
            "span_lost",
            periods=days,
        )


def _weightings(spans: pd.DataFrame, titles: list[str], reading: Reading) -> pd.Series:
    weighting, is_unsaid = spans["weighting"].astype(object), spans["weighting"] == "?"
    chosen = reading.weighting or _heading_weighting(titles)
    if reading.weighting and (stated := set(weighting) - {""}).isdisjoint({"?", chosen}) and stated:
        reading.warn(
            f"The samples file says that its composites are weighted by {min(stated)}, so "
            f"{reading.option('weighting')} has no effect.",
            "weighting_ignored",
        )
    if is_unsaid.any() and chosen is None:
        count, total = spans["start"][is_unsaid].nunique(), spans["start"].nunique()
        problem = (
            f"does not say whether {counted(count, 'composite')} of its {total} samples were "
            "weighted by flow or by time"
        )
        if count >= _FEW * total:
            grabs = (
                "If they are grabs, ignore the column of their ends or durations with "
                f"{reading.option('roles')}"
            )
            raise reading.choice(f"the file {problem}. {grabs}", WEIGHTINGS, "weighting")
        reading.warn(
            f"The samples file {problem}. Flow is assumed: see {reading.option('weighting')}.",
            "weighting_assumed",
        )
    return weighting.mask(is_unsaid, chosen or "flow").mask(weighting == "")


def sample_times(records: Records, rows: Array, reading: Reading) -> pd.DataFrame:
    """The ``start``, ``end`` and ``weighting`` of some rows."""
    spans = _spans(records.stamps.loc[rows], records, reading)
    weighting, is_composite = _weightings(spans, records.titles, reading), spans["end"].notna()
    _warn_of_ends(spans, reading)
    if len(lost := spans["start"][spans["is_said"] & ~is_composite].unique()):
        # In an agency's file, a composite may also be one across the river.
        (reading.note if records.dialect else reading.warn)(
            f"{counted(len(lost), 'composite')} with no end or duration, taken as a grab: "
            f"{listing(dates.as_dates(np.unique(lost // DAY)))}.",
            "span_unknown",
        )
    if reading.zone is None and spans["start offset"].isna().all() and spans["zone"].notna().any():
        reading.zone = on_one_clock(spans["start"].to_numpy(), spans["zone"].to_numpy(), reading).tz
    wall, offsets = (
        np.r_[spans[f"start{part}"], spans[f"end{part}"][is_composite]] for part in ("", " offset")
    )
    times = on_one_clock(wall, offsets, reading)
    starts, ends = times[: len(spans)], pd.Series(times[len(spans) :], spans.index[is_composite])
    # A grab at exactly midnight would be one of which only the day is known.
    local = starts.tz_localize(None)
    is_midnight = (local == local.normalize()) & (spans["is_timed"] & ~is_composite).to_numpy()
    starts += pd.to_timedelta(is_midnight.astype(int), "s")
    frame = pd.DataFrame({"start": starts, "weighting": weighting}, spans.index).assign(end=ends)
    kinds = spans.assign(weighting=weighting).drop_duplicates(["start", "end", "weighting"])
    is_grab = kinds["end"].isna()
    counts = {
        "timed grab": (is_grab & kinds["is_timed"]).sum(),
        "untimed grab": (is_grab & ~kinds["is_timed"]).sum(),
        **{f"{w}-weighted composite": (kinds["weighting"] == w).sum() for w in WEIGHTINGS},
    }
    found = (counted(n, what) for what, n in counts.items() if n)
    reading.note(f"The samples are {listing(found)}.")
    return frame[["start", "end", "weighting"]]


def warn_of_spans(records: Records, rows: Array, reading: Reading) -> None:
    """Say that composites are taken as grabs, where the times are not kept."""
    if not {"end", "end clock", "duration"} & set(records.stamps):
        return
    quiet = replace(reading, notes=[], warnings=[])
    try:
        spans = _spans(records.stamps.loc[rows], records, quiet)
        starts = spans.dropna(subset="end")["start"].unique()
        _warn_of_ends(spans, reading)
    except InputError:  # There are spans, though they cannot be read.
        starts = DAY * np.unique(records.days(pd.Index(rows)))
    if len(starts):
        days = dates.as_dates(np.unique(starts // DAY))
        reading.warn(
            f"The samples file has {counted(len(starts), 'composite')}, each taken as a grab on "
            f"one day, which can bias the loads: {listing(days, 3)}. Read it with times=True.",
            "span_lost",
            periods=days,
        )
