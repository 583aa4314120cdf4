"""Clocks, zones and ends as loggers and databases write them. All the files are invented."""

import datetime

import openpyxl
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples
from tests.io.test_times import WQX, spans

HOURS = pd.date_range("2020-07-01", periods=48, freq="h")


def hourly(head, spelling="%Y-%m-%d %H:%M"):
    rows = (f"{time:{spelling}},{time.day}\n" for time in HOURS)
    return f"{head},Flow (m3/s)\n" + "".join(rows)


@pytest.mark.parametrize(
    ("head", "name", "zone", "utc"),
    [
        ('"Date Time, GMT-05:00"', "", None, "2020-07-01 05:00"),
        ("Timestamp (UTC+12:00)", "", "Pacific/Auckland", "2020-06-30 12:00"),
        ("# Time zone: UTC\nTimestamp", "", "America/Chicago", "2020-07-01 00:00"),
        ("All times are in EST\nTimestamp", "", "America/New_York", "2020-07-01 05:00"),
        ("Retrieved 14:00 EST\nTimestamp", "", "America/Chicago", "2020-07-01 05:00"),
        ("Time (LST)", "", "America/Chicago", "2020-07-01 06:00"),
        ("Timestamp", " CST", "Asia/Shanghai", "2020-06-30 16:00"),
        ("Timestamp", " CST", None, "2020-07-01 06:00"),
        ("Timestamp", " EST", "Australia/Brisbane", "2020-06-30 14:00"),
    ],
)
def test_a_zone_counts_wherever_it_is_stated(write, head, name, zone, utc):
    flow = read_flow(write(hourly(head, "%Y-%m-%d %H:%M" + name)), times=True, timezone=zone)
    assert flow.index[0] == pd.Timestamp(utc, tz="UTC") and len(flow) == 48


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_an_offset_from_utc_is_not_utc(write, zone):
    assert read_flow(write(hourly('"Date Time, GMT-05:00"')), timezone=zone).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("head", "spelling"),
    [
        ("Date,Time", "%Y-%m-%d,%H"),
        ("Date,Time", "%Y-%m-%d,%Hh%M"),
        ("Date,Time", "%Y-%m-%d,%I %p"),
        ("Date,Time,AM/PM", "%Y-%m-%d,%I:%M,%p"),
        ("Date,Time", "%Y-%m-%d,0 days %H:%M:%S"),
        ("Date,DateTime", "%Y-%m-%d,%Y-%m-%d %H:%M"),
        ("Year,DOY,Hour", "%Y,%j,%H%M"),
    ],
)
def test_spellings_of_the_time(write, head, spelling):
    text = hourly(head, spelling)
    assert read_flow(write(text), times=True).index.tolist() == HOURS.tolist()
    samples = read_samples(write(text.replace("Flow (m3/s)", "TP (mg/L)")), times=True)
    assert samples.index.floor("min").tolist() == HOURS.tolist()


@pytest.mark.parametrize(
    "times",
    [
        ("9.25", "18.75"),
        ("9.15", "18.45"),
        ("915", "1845"),
        ("0.385417", "0.78125"),
        ("1900-01-01 09:15:00", "1900-01-01 18:45:00"),
    ],
)
def test_times_as_numbers(write, times):
    path = write("Date,Time,TP\n2020-01-13,{},.1\n2020-02-13,{},.2\n".format(*times))
    assert spans(read_samples(path, times=True)) == ["2020-01-13 09:15:00", "2020-02-13 18:45:00"]


@pytest.mark.parametrize("code", ["h:mm", "[h]:mm"])
def test_a_workbooks_last_hour_ends_its_day(tmp_path, code):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Flow"])
    for hour in range(1, 25):
        book.active.append([datetime.date(2020, 7, 1), hour / 24, hour])
        book.active.cell(hour + 1, 2).number_format = code
    book.save(path := tmp_path / "hourly.xlsx")
    assert read_flow(path, times=True).to_dict() == {HOURS[k]: k for k in range(1, 25)}


@pytest.mark.parametrize("column", ["High tide", "Duration"])
def test_other_clocks_do_not_time_the_sample(write, column):
    path = write(f"Date,{column},TP\n2020-01-13,12:10,.1\n")
    assert read_samples(path, times=True, weighting="time").index[0] == pd.Timestamp("2020-01-13")


@pytest.mark.parametrize("mark", "/.")
def test_rows_that_are_not_read_still_settle_the_order_of_dates(write, mark):
    text = "Site,Date,TP\nA,01/02/2020,1\nA,03/04/2020,2\nB,04/25/2020,2\n".replace("/", mark)
    days = read_samples(write(text), site="A", times=True).index
    assert days.strftime("%m-%d").tolist() == ["01-02", "03-04"]


@pytest.mark.parametrize("head", ["Startdatum,Slutdatum", "Deployed,Collected", "Date,Swapped"])
def test_ends_under_other_names(write, head):
    edges = [f"2020-01-{day} 09:00:00" for day in (13, 20, 27)]
    path = write(f"{head},TP\n{edges[0]},{edges[1]},.1\n{edges[1]},{edges[2]},.2\n")
    assert spans(read_samples(path, times=True, weighting="time")) == [
        f"{edges[k]} / {edges[k + 1]} / time" for k in (0, 1)
    ]
    with pytest.warns(DataWarning, match="2 composites"):
        read_samples(path)


@pytest.mark.parametrize(
    ("start", "end"),
    [("09:00", "2020-01-13,00:00"), ("09:00", "1900-01-01,"), ("00:00", "2020-01-13,23:59")],
)
def test_an_agencys_filler_is_no_end(write, start, end):
    path = write(WQX + f"Sample-Routine,2020-01-13,{start},CST,{end},CST,,Phosphorus,.1,mg/l\n")
    assert read_samples(path, times=True)["end"].isna().all() and len(read_samples(path)) == 1


@pytest.mark.parametrize("kind", ["Baseflow composite", "Non-flow-weighted composite"])
def test_a_word_for_flow_is_not_always_a_weighting(write, kind):
    path = write(f"Start,End,Type,TP\n2020-01-13,2020-01-19,{kind},.1\n")
    with pytest.raises(InputError, match="by flow or by time"):
        read_samples(path, times=True)
    assert read_samples(path, times=True, weighting="time")["weighting"].tolist() == ["time"]


def test_a_weighting_that_the_file_overrules_warns(write):
    path = write("Start,End,Type,TP\n2020-01-13,2020-01-19,Storm flow-weighted,.1\n")
    with pytest.warns(DataWarning, match="no effect"):
        assert read_samples(path, times=True, weighting="time")["weighting"].tolist() == ["flow"]


@pytest.mark.parametrize("number", ["#", '"#"'])
def test_a_loggers_export(write, number):
    rows = (f"{k + 1},{time:%Y-%m-%d %I:%M:%S %p},{k + 100}\n" for k, time in enumerate(HOURS))
    head = f'"Plot Title: weir"\n{number},"Date Time, GMT-06:00","Flow, L/s"\n'
    flow = read_flow(write(head + "".join(rows)), times=True)
    assert flow.index[0] == pd.Timestamp("2020-07-01 06:00", tz="UTC")
    assert flow.tolist() == pytest.approx([(k + 100) / 1000 for k in range(48)])


@pytest.mark.parametrize("kinds", [("Baseflow", "Stormflow"), ("Flow-weighted",) * 2])
def test_a_kind_of_sample_is_no_constituent(write, kinds):
    text = "Date,Type,Tot-P (mg/L)\n2020-01-13,{},.1\n2020-02-13,{},.2\n".format(*kinds)
    assert read_samples(write(text)).to_dict("list") == {"Tot-P": [0.1, 0.2]}
