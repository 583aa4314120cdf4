"""However a file states its zone, it gives the instants that `zoneinfo` does. All are invented."""

import datetime
from contextlib import nullcontext
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

pytestmark = pytest.mark.filterwarnings("ignore:.*(only part of|those of UTC|other side of UTC)")

RIVERS = ["America/Chicago", "America/St_Johns", "Asia/Kathmandu", "Australia/Adelaide", "UTC"]
MINUTES = [-600, -480, -300, -210, -180, -60, 0, 60, 210, 330, 345, 570, 720, 765]
STARTS = st.integers(0, 400).map(lambda k: pd.Timestamp("2021-01-01 07:00Z") + pd.Timedelta(days=k))


def clock(minutes, mark=":", width=2):
    hours, rest = divmod(abs(minutes), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:0{width}}{mark}{rest:02}"


OFFSETS = [
    lambda m: f"UTC{clock(m)}",
    lambda m: f"GMT {clock(m, '')}",
    lambda m: f"UTC{clock(m, ':', 1)}".replace("-", "−"),
    lambda m: f"UTC{m / 60:+g}",
]
IN_A_CELL = [clock, lambda m: f"{m / 60:g}", lambda m: f"{m / 60:.2f}", lambda m: clock(m, "")]
#: Each gives the heading, the name of the times, and what follows them in the header and a row.
PLACES = [
    lambda zone: (f"# Time zone: {zone}\n", "Time", "", ""),
    lambda zone: (f"All times are in {zone}.\n", "Time", "", ""),
    lambda zone: ("", f"Time ({zone})", "", ""),
    lambda zone: ("", "Time", ",Time zone", f",{zone}"),
]


def text(place, zone, instants, value):
    heading, name, more, cells = place
    walls = (f"{time.to_pydatetime().astimezone(zone):%Y-%m-%d %H:%M}" for time in instants)
    rows = "".join(f"{wall}{cells},{k + 1}.5\n" for k, wall in enumerate(walls))
    return f"{heading}{name}{more},{value}\n{rows}"


def check(folder, place, zone, start, river):
    """With times, the instants; by days, the river's own days."""
    instants = pd.date_range(start, periods=60, freq="h")
    local = [time.to_pydatetime().astimezone(ZoneInfo(river or "UTC")).date() for time in instants]
    (path := folder / "flow.csv").write_text(text(place, zone, instants, "Q (m3/s)"), "utf-8")
    assert read_flow(path, times=True, timezone=river).index.tolist() == instants.tolist()
    if river:
        assert read_flow(path, timezone=river).index.date.tolist() == sorted(set(local))
    # A sample at exactly midnight moves by a second, and one in the double hour is in doubt.
    some = instants[::7] + pd.Timedelta(minutes=7)
    walls = [time.to_pydatetime().astimezone(zone) for time in some]
    assume(all(wall.replace(fold=1 - wall.fold).utcoffset() == wall.utcoffset() for wall in walls))
    path.write_text(text(place, zone, some, "TP (ug/L)"), "utf-8")
    assert read_samples(path, times=True, timezone=river).index.tolist() == some.tolist()
    if river:
        days = [wall.astimezone(ZoneInfo(river)).date() for wall in walls]
        assert read_samples(path, timezone=river).index.date.tolist() == days


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("zones")


def fixed(minutes):
    return datetime.timezone(datetime.timedelta(minutes=minutes))


river_zones, offsets = st.sampled_from([None, *RIVERS]), st.sampled_from(MINUTES)
quick = settings(max_examples=25, derandomize=True, deadline=None)


@quick
@given(st.sampled_from(PLACES), st.sampled_from(OFFSETS), offsets, STARTS, river_zones)
def test_an_offset_in_any_place(folder, place, spelled, minutes, start, river):
    check(folder, place(spelled(minutes)), fixed(minutes), start, river)


@quick
@given(st.sampled_from(IN_A_CELL), offsets, STARTS, river_zones)
def test_a_column_of_offsets(folder, spelled, minutes, start, river):
    check(folder, ("", "Time", ",UTCOffset", f",{spelled(minutes)}"), fixed(minutes), start, river)


@quick
@given(
    st.sampled_from(PLACES),
    st.sampled_from([*RIVERS, "Etc/GMT+5", "Etc/GMT-10", "America/Argentina/Salta", "US/Pacific"]),
    STARTS,
    river_zones,
)
def test_a_name_from_the_database(folder, place, name, start, river):
    check(folder, place(name), ZoneInfo(name), start, river)


@pytest.mark.slow
@quick
@given(offsets, st.sampled_from(["DateTimeUTC", "datetime_utc", "Time (GMT)"]), STARTS, river_zones)
def test_an_offset_is_applied_once(folder, minutes, name, start, river):
    beside = ",UTCOffset", f",{minutes / 60:g}"
    check(folder, ("", name, *beside), datetime.UTC, start, river)
    own = ("# Time zone: UTC+02:00\n", "Time", beside[0], clock(minutes) + beside[1])
    check(folder, own, fixed(minutes), start, river)


HOURS = pd.date_range("2021-01-13", periods=48, freq="h", tz="America/Chicago")


def hourly(write, heading="", name="Time", more="", cells=""):
    place = heading and f"# {heading}\n", name, more, cells
    path = write(text(place, HOURS.tz, HOURS, "Q (m3/s)"))
    return read_flow(path, times=True, timezone="America/Chicago").index.tolist()


@pytest.mark.parametrize(
    "heading",
    [
        "Times are local, not UTC",
        "Times are not in GMT",
        "Time zone: CST/CDT",
        "Times are local standard time (UTC-6), not UTC",
        "Time zone: Central Standard Time (UTC-06:00)",
        "Time in hours, flow est.",
        "Time zone of the logger: GMT-06:00 - fixed",
        "Times are always in CST. 15 minute data",
        "Times are in local standard time",
        "Timezone;-06:00",
    ],
)
def test_a_heading_that_means_the_local_clock(write, heading):
    assert hourly(write, heading) == HOURS.tolist()


@pytest.mark.parametrize(
    "where",
    [
        {"heading": "Times are 6 hours behind UTC"},
        {"heading": "Times are UTC minus 6 hours"},
        {"heading": "Times are local (UTC-5 in summer)"},
        {"heading": "Times are local; ask for a file in UTC"},
        {"heading": "Time zone: converted from UTC"},
        {"heading": "Time zone: UTC, shifted to EST"},
        {"name": "Date.Time..GMT.06.00"},
        {"name": "Time (converted from UTC)"},
        {"more": ",UTCOffset", "cells": ",-6.1"},
    ],
)
def test_what_is_no_exact_zone_is_named_and_not_used(write, where):
    with pytest.warns(DataWarning, match="zone"):
        assert hourly(write, **where) == HOURS.tolist()


@pytest.mark.parametrize("offset", ["-360", "-600", "-21600"])
def test_an_offset_in_other_units(write, offset):
    assert hourly(write, more=",UTCOffset", cells=f",{offset}") == HOURS.tolist()


def test_an_offset_with_the_other_sign_warns(write):
    with pytest.warns(DataWarning, match="other side of UTC from America/Chicago"):
        hourly(write, "Time zone: GMT+6")


@pytest.mark.parametrize("days", [3, 200])
def test_a_logger_on_standard_time_reads_alike_with_or_without_a_spring(write, days):
    instants = pd.date_range("2021-11-05 12:00Z", periods=24 * days, freq="h")
    path = write(text(("", "Time", "", ""), fixed(-360), instants, "Q (m3/s)"))
    with pytest.warns(DataWarning, match="twice") if days == 3 else nullcontext():
        flow = read_flow(path, times=True, timezone="America/Chicago")
    assert flow.index.tolist() == instants.tolist()


def test_a_clock_that_changes_in_spring_may_lose_its_double_hour(write):
    zone = ZoneInfo("America/Chicago")
    instants = pd.date_range("2021-11-05 12:00Z", periods=24 * 200, freq="h")
    instants = instants.drop(pd.Timestamp("2021-11-07 07:00Z"))
    path = write(text(("", "Time", "", ""), zone, instants, "Q (m3/s)"))
    assert read_flow(path, times=True, timezone=zone.key).index.tolist() == instants.tolist()


@pytest.mark.parametrize("half", ["a. m.|p. m.", "a.\xa0m.|p.\xa0m.", "a.m.|p.m.", "AM|PM"])
@pytest.mark.parametrize("head", ["Fecha", "Fecha,Hora"])
def test_clocks_of_twelve_hours(write, half, head):
    times, apart = HOURS.tz_localize(None), "," if "," in head else " "
    rows = (f"{t:%d/%m/%Y}{apart}{t:%I:%M:%S} {half.split('|')[t.hour >= 12]},2\n" for t in times)
    flow = read_flow(write(f"{head},Caudal (m3/s)\n" + "".join(rows)), times=True)
    assert flow.index.tolist() == times.tolist()


def test_a_visit_is_no_offset(write):
    path = write("Date,Time,TP\n2020-01-13,9:05-9:35,.1\n2020-02-13,10:00-11:00,.2\n")
    times = read_samples(path, times=True).index
    assert times.tz is None and times.strftime("%H:%M").tolist() == ["09:05", "10:00"]


def first_sample(write, heading="", name="Time", more="", cells=""):
    rows = "".join(f"2021-01-{day},02:30{cells},0.1\n" for day in (13, 20, 27))
    path = write(f"{heading}\nDate,{name}{more},TP (mg/L)\n{rows}")
    return read_samples(path, times=True, timezone="America/Chicago").index[0]


@pytest.mark.parametrize(
    ("where", "zone"),
    [
        ({"more": ",Time zone", "cells": ",Coordinated Universal Time"}, "Z"),
        ({"more": ",Time zone", "cells": ",Central Time"}, "-06:00"),
        ({"more": ",Time basis", "cells": ",UTC"}, "Z"),
        ({"more": ",offset", "cells": ",-08:00"}, "-08:00"),
        ({"heading": "# Time reference: UTC"}, "Z"),
        ({"heading": "# UTC Offset (hours): -08:00"}, "-08:00"),
        ({"heading": "# Time zone: Central Standard Time"}, "-06:00"),
        ({"heading": "# Exported 2022-01-01 10:00 UTC"}, "-06:00"),
        *(({"name": f"Time ({name})"}, "Z") for name in ("Z", "Zulu", "TU")),
    ],
)
def test_other_ways_to_state_a_zone(write, where, zone):
    assert first_sample(write, **where) == pd.Timestamp(f"2021-01-13 02:30{zone}")


@pytest.mark.parametrize(
    "where",
    [
        {"more": ",Time zone", "cells": ",Pacific Standard Time"},
        {"heading": "# Time zone: Pacific Standard Time"},
        {"heading": "# Note: data are recorded in UTC"},
        {"heading": "# Hourly samples (UTC)"},
    ],
)
def test_a_zone_in_words_is_not_dropped_in_silence(write, where):
    with pytest.warns(DataWarning, match="zone"):
        assert first_sample(write, **where) == pd.Timestamp("2021-01-13 02:30-06:00")


INSTANTS = pd.date_range("2021-07-01 12:00", periods=72, freq="h", tz="America/Chicago")
IN_UTC = INSTANTS.tz_convert("UTC")
TWO_CLOCKS = {"Time UTC": IN_UTC.strftime("%R"), "Time local": INSTANTS.strftime("%R")}


@pytest.mark.parametrize(
    "columns",
    [
        {"Date": INSTANTS.strftime("%F")} | TWO_CLOCKS,
        {"Date": IN_UTC.strftime("%F")} | TWO_CLOCKS,
        {"Date": IN_UTC.strftime("%F"), "Hour (UTC)": IN_UTC.hour},
        {"Year": 2021, "Month": 7, "Day": IN_UTC.day, "Hour (UTC)": IN_UTC.hour},
    ],
)
def test_a_date_goes_with_its_own_clock(columns):
    table = pd.DataFrame(columns | {"Flow (m3/s)": 1.5})
    assert read_flow(table, times=True, timezone="America/Chicago").index.tolist() == list(INSTANTS)


def test_two_clocks_are_a_question_where_the_rows_cannot_tell():
    table = pd.DataFrame({"Date": INSTANTS.strftime("%F")} | TWO_CLOCKS | {"TP": 0.1})[9::24]
    options = {"times": True, "timezone": "America/Chicago"}
    with pytest.raises(InputError, match="'Time UTC=ignore'"):
        read_samples(table, **options)
    found = read_samples(table, roles="Time UTC=ignore", **options)
    assert found.index.tolist() == list(INSTANTS[9::24])
