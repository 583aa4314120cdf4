"""``sm-envmodels check``: what the readers understood, without a fit."""

import argparse
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sm_envmodels.base.errors import (
    DataWarning,
    InputError,
    check_positive,
    counted,
    listing,
    one_line,
    warn,
)
from sm_envmodels.base.files import write_atomically
from sm_envmodels.base.notices import with_code
from sm_envmodels.base.records import (
    Samples,
    censored_counts,
    clean_flow,
    clean_samples,
    sample_rows,
)
from sm_envmodels.base.spans import has_composites
from sm_envmodels.base.units import check_runoff
from sm_envmodels.cli.inputs import reader_options
from sm_envmodels.io.readers import read_flow, read_samples
from sm_envmodels.io.saved.draft import draft_layout
from sm_envmodels.io.saved.write import layout_text
from sm_envmodels.report.options import in_flags
from sm_envmodels.report.river import Timed, has_steps, has_times, pairing


def _section(title: str, lines: Iterable[str]) -> None:
    print(one_line(title))
    for line in dict.fromkeys(lines):
        print(f"  {one_line(line)}")
    print()


def _cleaned(samples: pd.DataFrame) -> Samples:
    """By the day, or where they have times, sample by sample."""
    clean = partial(sample_rows, times=True) if has_times(samples) else clean_samples
    try:
        return clean(samples)
    except InputError as error:
        warn(f"A fit would stop here: {error}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return clean(samples, "drop")


def _days(samples: Samples, read: pd.DataFrame) -> pd.DataFrame:
    """The ``first`` and ``last`` day of each row of the samples."""
    first = last = samples.lower.index.tz_localize(None).normalize()
    if has_composites(read):
        ends = pd.DatetimeIndex(read.sort_index(kind="stable")["end"]).tz_localize(None)
        last = (ends - pd.Timedelta(seconds=1)).normalize().where(ends.notna(), first)
    return pd.DataFrame({"first": first, "last": last})


def _constituents(samples: Samples, days: pd.DataFrame, counted_as: str) -> pd.DataFrame:
    """A row for each constituent. A limit stands for a value that is known only by it."""
    values = samples.upper.where(np.isfinite(samples.upper), samples.lower)
    counts, rows = censored_counts(samples.lower, samples.upper), []
    for name, column in values.items():
        found, own = column.dropna(), days[column.notna().to_numpy()]
        gap = (own["first"] - own["last"].cummax().shift()).max()
        rows.append(
            {
                "constituent": one_line(name),
                "unit": one_line(samples.measures[name].unit),
                "first": listing(own["first"][:1]) or "-",
                "last": listing(own["last"].nlargest(1)) or "-",
                counted_as: len(found),
                **counts.loc[name],
                "lowest": found.min(),
                "median": found.median(),
                "highest": found.max(),
                "longest gap": f"{max(gap.days, 0)} d" if len(found) > 1 else "-",
            }
        )
    return pd.DataFrame(rows)


def _zone(data: Any) -> list[str]:
    """The reader names a zone that it finds."""
    is_unzoned = data.index.tz is None and not data.index.is_normalized
    return ["The times state no zone."] * is_unzoned


def _day_means(flow: pd.Series) -> pd.Series:
    means = flow.groupby(flow.index.tz_localize(None).normalize()).mean()
    means.attrs = flow.attrs
    return means


def _flow_facts(flow: pd.Series, area: float | None) -> list[str]:
    missing = flow.isna().to_numpy()
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    gaps = "No gaps."
    if len(edges):
        start, end = edges[np.argmax(edges[:, 1] - edges[:, 0])]
        gaps = (
            f"{counted(int(missing.sum()), 'day')} missing, in {counted(len(edges), 'gap')}; the "
            f"longest is {counted(end - start, 'day')} from {listing([flow.index[start]])}."
        )
    facts = [
        f"{listing(flow.index[:1])} to {listing(flow.index[-1:])}: {counted(len(flow), 'day')}.",
        gaps,
        f"By day, in m³/s: lowest {flow.min():.4g}, median {flow.median():.4g}, "
        f"mean {flow.mean():.4g}, highest {flow.max():.4g}.",
    ]
    if area is not None:
        facts.append(f"The runoff is {check_runoff(flow, area):,.0f} mm a year.")
    return facts


def _overlap(spans: pd.DataFrame, flow: pd.Series) -> list[str]:
    each = (np.arange(*own) for own in spans.to_numpy("datetime64[D]") + [0, 1])
    days = pd.DatetimeIndex(np.unique(np.concatenate([np.array([], "datetime64[D]"), *each])))
    sampled = flow.reindex(days).dropna()
    if sampled.empty:
        warn("A fit would stop here: no sample falls on a day with flow.")
        return []
    facts = [f"{len(sampled)} of {counted(len(days), 'sampled day')} have a flow."]
    if len(lacking := days.difference(sampled.index)):
        facts.append(f"Without one: {listing(lacking)}.")
    higher = counted(int((flow > sampled.max()).sum()), "day")
    facts.append(f"The wettest sampled day has {sampled.max():.4g} m³/s, exceeded on {higher}.")
    return facts


def _show(
    arguments: argparse.Namespace, for_samples: dict[str, Any], for_flow: dict[str, Any]
) -> None:
    """The samples are shown before the flow is read, so that a fault there does not hide them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)

        def marked(notes: list[str]) -> list[str]:
            warned = [str(warning.message) for warning in caught]
            caught.clear()
            said = [*warned, *with_code(notes, "how_read")]  # The other notes say as much.
            return [n for n in notes if n not in said] + [f"Warning: {w}" for w in warned]

        read = read_samples(arguments.samples, **for_samples, times=True)
        samples = _cleaned(read)
        _section(f"Samples: {arguments.samples}", marked(samples.notes + _zone(read)))
        days = _days(samples, read)
        table = _constituents(samples, days, "samples" if has_times(read) else "days")
        print(table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"), end="\n\n")
        if arguments.flow is not None:
            timed = Timed.of(read_flow, arguments.flow, for_flow)
            is_used = has_times(read) and has_steps(timed.data)
            given = timed.kept(is_used or timed.data.index.name == "date")
            flow, notes = clean_flow(_day_means(given) if is_used else given)
            facts = notes + _zone(given) + _flow_facts(flow, for_flow.get("area"))
            _section(f"Flow: {arguments.flow}", marked(facts))
            sampled = days[samples.lower.notna().any(axis=1).to_numpy()]
            facts = [pairing(read, timed.data), *_overlap(sampled, flow)]
            _section("Together", map(in_flags, marked(facts)))


def _check_target(arguments: argparse.Namespace) -> None:
    """A layout is made by reading the files again, which a pipe does not allow."""
    paths = [arguments.samples, arguments.flow, arguments.layout, arguments.samples_header_file]
    inputs, target = [Path(path).expanduser() for path in paths if path], arguments.save_layout
    place = Path(target).expanduser().resolve()
    if place in map(Path.resolve, inputs):
        raise InputError(f"--save-layout {target} would overwrite another file of this run.")
    if place.is_dir() or not place.parent.is_dir():
        raise InputError(f"--save-layout {target} must name a file in a folder that exists.")
    if any(path.exists() and not path.is_file() for path in inputs):
        raise InputError("--save-layout needs the samples and the flow as files.")


def _save(arguments: argparse.Namespace, options: dict[str, dict[str, Any]]) -> None:
    paths = {kind: path for kind in options if (path := getattr(arguments, kind))}
    layouts = {k: draft_layout(k, path, options[k] | {"times": True}) for k, path in paths.items()}
    write_atomically(Path(arguments.save_layout).expanduser(), layout_text(layouts))
    is_open = any(table != "warnings" for each in layouts.values() for table, _ in each.doubts)
    advice = "Settle each line marked DOUBT" if is_open else "Check it"
    print(one_line(f"The layout is in {arguments.save_layout}. {advice}, and give it as --layout."))


def run(arguments: argparse.Namespace) -> int:
    """Where a reader stops, the best layout is still saved."""
    for_samples, for_flow = reader_options(arguments)
    for name in ("area", "gauge_area"):  # The flow is shown as it is at the gauge.
        if (area := getattr(arguments, name)) is not None:
            check_positive(name, area)
            for_flow["area"] = area
    if arguments.save_layout:
        _check_target(arguments)
    stop = None
    try:
        _show(arguments, for_samples, for_flow)
    except InputError as error:
        stop = error
    if arguments.save_layout:
        _save(arguments, {"samples": for_samples, "flow": for_flow})
    if stop:
        raise stop
    return 0
