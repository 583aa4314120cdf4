"""The two readers. ``docs/formats.md`` describes the formats and the rules."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from sm_envmodels.base.errors import InputError, warn
from sm_envmodels.io.convert.flow import flow_series
from sm_envmodels.io.convert.samples import samples_frame
from sm_envmodels.io.layout.heading import given_unit
from sm_envmodels.io.layout.records import Records
from sm_envmodels.io.options import MEANINGS, ROLES, Layout, Reading, local_path, pairs, row_ranges
from sm_envmodels.io.saved.load import OPTIONS, load_layout
from sm_envmodels.io.saved.write import summary
from sm_envmodels.io.stages import read_records, read_table
from sm_envmodels.io.text.frames import frame_table
from sm_envmodels.io.text.zones import time_zone

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series


def new_reading(kind: str, source: Any, layout: Any = None, **given: Any) -> Reading:
    """The options of one call, checked. Those that are ``given`` overrule a layout's."""
    options = {name: value for name, value in given.items() if value is not None}
    # A layout serves a reading by days too, which has no composites.
    unused = [] if options.get("times") else ["weighting"]
    saved = Layout() if layout is None else load_layout(layout, kind, [*options, *unused])
    names = [name for name in OPTIONS.get(kind, ()) if name not in unused]
    options = {name: saved.settings[name] for name in names if name in saved.settings} | options
    if not isinstance(column := options.pop("column", None), str | None):
        raise InputError(f"column must be a column's name; got {column!r}.")
    if "header_file" in options:
        options["header_file"] = local_path(options["header_file"])
    is_frame = isinstance(_unpacked(source), pd.DataFrame | pd.Series)
    reading = Reading(
        kind,
        f"The {kind} frame" if is_frame else local_path(source),
        is_frame,
        wanted=_names(options.pop("constituents", column)),
        roles=pairs("roles", options.pop("roles", None), ROLES),
        flags=saved.flags | pairs("flags", options.pop("flags", None), MEANINGS),
        skip_rows=row_ranges(options.pop("skip_rows", None)),
        layout=saved,
        **options,
    )
    # A faulty option is refused before a large file is read.
    given_unit(reading)
    time_zone(reading)
    return reading


def _unpacked(source: Any) -> Any:
    """dataretrieval gives a frame and its metadata."""
    is_pair = isinstance(source, tuple) and len(source) == 2 and isinstance(source[0], pd.DataFrame)
    return source[0] if is_pair else source


def records_of(source: Any, reading: Reading) -> Records:
    if not reading.is_frame:
        records = read_records(reading)
    elif reading.sheet not in (None, reading.layout.settings.get("sheet")):
        raise reading.error(f"{reading.option('sheet')} is for workbooks, and this is not one.")
    else:
        records = read_table(frame_table(_unpacked(source), reading), reading)
    reading.note(f"The {reading.kind} file is {records.format}.")
    reading.notes.insert(0, reading.notes.pop())
    return records


def result_of(source: Any, reading: Reading) -> Any:
    """The samples or the flow. The notes and warnings stay in ``reading``."""
    records = records_of(source, reading)
    if reading.kind == "samples":
        return samples_frame(records, reading.wanted, reading)
    return flow_series(records, reading.wanted[0] if reading.wanted else None, reading)


def report(result: pd.DataFrame | pd.Series, reading: Reading) -> None:
    if reading.layout.path:
        reading.note(f"The {reading.kind} file was read with the layout {reading.layout.path}.")
    if reading.kind in OPTIONS:
        reading.note(summary(reading), "how_read")
    result.attrs["notes"] = list(dict.fromkeys(reading.notes))
    for sentence in dict.fromkeys(reading.warnings):
        warn(sentence)


def _read(kind: str, source: Any, **options: Any) -> Any:
    reading = new_reading(kind, source, **options)
    report(result := result_of(source, reading), reading)
    return result


def _names(constituents: str | Iterable[str] | None) -> list[str] | None:
    if constituents is None:
        return None
    is_many = isinstance(constituents, Iterable) and not isinstance(constituents, str)
    names = list(constituents) if is_many else [constituents]
    texts = [name for name in names if isinstance(name, str)]
    if not names or texts != names:
        raise InputError(
            f"constituents must be one or more names or codes, such as ['00665']; got {names}."
        )
    return texts


def read_samples(
    path: Source,
    *,
    constituents: str | Iterable[str] | None = None,
    units: str | None = None,
    site: str | None = None,
    medium: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_file: str | os.PathLike[str] | None = None,
    roles: Mapping[str, str] | str | None = None,
    flags: Mapping[str, str] | str | None = None,
    skip_rows: Iterable[int] | str | None = None,
    times: bool = False,
    weighting: str | None = None,
    layout: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Read water samples from a file or a data frame, as concentrations in mg/L.

    The format is recognised by content: CSV, TSV or Excel (wide or long), Water Quality Portal
    or USGS Samples results, USGS RDB, EGRET's sample file, LOADEST's calibration file and others.
    Whatever could change the numbers is understood or asked about: an option is needed only where
    the file is ambiguous, and the error then names it.

    Parameters
    ----------
    path : str, path, DataFrame or Series
        A local file, or a frame as pandas, dataretrieval or hydrofunctions gives it. A URL is
        never fetched.
    constituents : str or list of str, optional
        The names or USGS parameter codes to read. The default is every concentration.
        ``"TKN+NOx"`` adds two, sample by sample. ``"new|old"`` joins two under the first name: the
        second fills the days that the first lacks.
    units : str, optional
        The unit of the columns that state none, such as ``"ug/L"``. The default is mg/L.
    site : str, optional
        The site to read, where the file holds several.
    medium : str, optional
        The medium to read, where the file holds several. The default is surface water.
    sheet : str, optional
        The name of the workbook's sheet.
    date_column : str, optional
        The column of dates, where several could be it.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/03.
    timezone : str, optional
        The river's zone, such as ``"America/Chicago"``, for times in UTC or with an offset.
    decimal : {".", ","}, optional
        The decimal mark, where 1,234 can be read both ways.
    encoding : str, optional
        The code page of a file that is not Unicode.
    header_file : str or path, optional
        LOADEST's header file. By default it is looked for beside the calibration file.
    roles : dict or str, optional
        What columns are, where the reader cannot tell: ``{"Ort": "site"}`` or ``"Ort=site"``. The
        roles are site, medium, constituent, value, unit, flag, limit and ignore, and for a column
        of yes and no, censored or detected. One that goes with values can name them:
        ``"Code=flag of TP"``.
    flags : dict or str, optional
        What flags mean: ``{"L": "below"}`` or ``"L=below"``. The meanings are below, above,
        rejected and used.
    skip_rows : list of int or str, optional
        Rows to leave out, numbered from 1 as the errors give them: ``[7, 9]`` or ``"7,20-25,90-"``.
    times : bool
        Keep each sample's time, and a composite's span.
    weighting : {"flow", "time"}, optional
        How the composites were weighted, where the file does not say.
    layout : str or path, optional
        A layout file, as ``sm-envmodels check --save-layout`` writes it. It says what each column
        is, so nothing is guessed, and a file that differs from it is refused. Any other option
        overrules it.

    Returns
    -------
    DataFrame
        One column for each constituent, indexed by local day and sorted. Non-detects, values
        above a method's range and ranges are text: ``"<0.05"``, ``">10"`` and ``"0.8 to 1.2"``.
        What is not a mass keeps its unit, in its name: ``"E. coli (CFU/100 mL)"``.
        ``attrs["notes"]`` says what was recognised, converted and left out, and
        ``attrs["units_stated"]`` whether the file or the caller gave a unit.

        With ``times=True`` the index is each sample's start, in a zone if one is stated. It is
        00:00:00 where only the date is known. The last two columns are a composite's ``end``,
        which is not included, and its ``weighting``. Both are missing for a grab.

    Raises
    ------
    InputError
        If the file is ambiguous, unreadable or beyond the limits on size and dates.

    Warns
    -----
    DataWarning
        If results or rows could not be used, or the reading is probably but not surely right.

    Examples
    --------
    >>> import pandas as pd
    >>> import sm_envmodels as sme
    >>> table = pd.DataFrame(
    ...     {"Date": ["15 Jan 2020", "15 Feb 2020"], "TP (ug/L)": [40, 10], "Flag": ["", "ND"]}
    ... )
    >>> sme.read_samples(table)["TP"].tolist()
    [0.04, '<0.01']

    A composite of the first week of a year:

    >>> table = pd.DataFrame({"Start": ["2020-01-01"], "End": ["2020-01-07"], "TP (mg/L)": [0.04]})
    >>> sme.read_samples(table, times=True, weighting="flow")
                  TP        end weighting
    time...
    2020-01-01  0.04 2020-01-08      flow
    """
    return _read(
        "samples",
        path,
        layout=layout,
        roles=roles,
        flags=flags,
        units=units,
        site=site,
        medium=medium,
        constituents=constituents,
        times=times,
        weighting=weighting,
        sheet=sheet,
        date_column=date_column,
        date_order=date_order,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        skip_rows=skip_rows,
        header_file=header_file,
    )


def read_flow(
    path: Source,
    *,
    column: str | None = None,
    units: str | None = None,
    site: str | None = None,
    sheet: str | None = None,
    date_column: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    roles: Mapping[str, str] | str | None = None,
    flags: Mapping[str, str] | str | None = None,
    skip_rows: Iterable[int] | str | None = None,
    times: bool = False,
    layout: str | os.PathLike[str] | None = None,
    area: float | None = None,
) -> pd.Series:
    """Read a river's flow from a file or a data frame, in m³/s: daily, or at the gauge's step.

    The format is recognised by content: CSV, TSV or Excel, USGS RDB or Water Data JSON, EGRET's
    flow file or LOADEST's estimation file. Readings within a day are averaged over time,
    which gives the net flow of a river that reverses with the tide.

    Parameters
    ----------
    path : str, path, DataFrame or Series
        A local file, or a frame as pandas, dataretrieval or hydrofunctions gives it. A URL is
        never fetched.
    column : str, optional
        The column or series of flow, where several could be it. ``"new|old"`` joins two series:
        the second fills the days that the first lacks.
    units : str, optional
        The unit, if the file states none: ``"m3/s"`` (the default), ``"cfs"``, ``"l/s"``,
        ``"m3/d"``, ``"ML/d"``, ``"mm/d"`` and the like.
    site, sheet, date_column, date_order, timezone, decimal, encoding : str, optional
        As for `read_samples`.
    roles, flags, skip_rows : optional
        As for `read_samples`.
    times : bool
        Keep readings within a day at their own times, in a zone if one is stated, and with their
        sign. A daily record is read as without it.
    layout : str or path, optional
        As for `read_samples`. One file describes both.
    area : float, optional
        The gauge's catchment in km². It is used only where the flow is a depth, such as mm/d.

    Returns
    -------
    Series
        Floats for every day from the first in the file to the last, with NaN where the flow is
        missing. ``attrs`` is as for `read_samples`.

    Raises
    ------
    InputError
        If the file is ambiguous, unreadable or beyond the limits on size and dates.

    Warns
    -----
    DataWarning
        With the dates, if a day's flow is negative or a code such as ``Ice``, or a day is only
        partly recorded.

    Examples
    --------
    >>> import pandas as pd
    >>> import sm_envmodels as sme
    >>> usgs = pd.DataFrame({"00060_Mean": [100, 200]}, pd.date_range("2020-01-01", periods=2))
    >>> sme.read_flow(usgs).round(3).tolist()
    [2.832, 5.663]
    """
    return _read(
        "flow",
        path,
        layout=layout,
        area=area,
        roles=roles,
        flags=flags,
        column=column,
        times=times,
        units=units,
        site=site,
        sheet=sheet,
        date_column=date_column,
        date_order=date_order,
        timezone=timezone,
        decimal=decimal,
        encoding=encoding,
        skip_rows=skip_rows,
    )
